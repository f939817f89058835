"""The map of a model's whole area: the model's own route, with a quicker search, one tile and mast at a time.

A square counts its nearest masts, and nothing else decides what it gets. So its value does not depend on the tiles,
the work grows in step with the area, and a changed sector redoes only the squares that count its mast.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from cachetools import LRUCache
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial.distance import cdist

from irsplan.arrays import Flags, Floats, Indices
from irsplan.console import progress
from irsplan.layout.model import CellGrid, Cells, Layout, site_points, some_cells, some_sites
from irsplan.layout.obstacles import Obstacles, outdoor_cells, used_ground
from irsplan.layout.target import read_target, target_cells
from irsplan.machine.threads import in_threads
from irsplan.mapping.layers import Change, Hole, Layers, StreetMetres, find_holes
from irsplan.model import steps
from irsplan.model.placing import numbered
from irsplan.model.route import Route
from irsplan.params.layout import Grid
from irsplan.planning import items
from irsplan.radio.devices import Device, Installed, PlacedDevice
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import Emission, kind_of
from irsplan.radio.links import masts_of
from irsplan.radio.search import Ends
from irsplan.radio.service import Service, emission, service
from irsplan.store import step
from irsplan.world.model import World

if TYPE_CHECKING:
    from irsplan.model.model import Model

TILE_SQUARES = 128  # along a side
NEAREST_MASTS = 20
DEVICE_RANGE_M = 1000
_KEPT_DEVICES = 200
_NOWHERE = np.zeros((0, 3))


class Ground(NamedTuple):
    """The outdoor squares of an area."""

    squares: Cells
    used: Flags  # [square]


@step("layout")
def ground(world: World, grid: CellGrid, rules: Grid) -> Ground:
    """Place a receiver in each outdoor square."""
    squares = outdoor_cells(Obstacles(world), grid, rules)
    return Ground(squares, used_ground(world, squares))


class _Piece(NamedTuple):
    """The links from one mast to those squares of one tile that count it."""

    sectors: Indices
    squares: Indices


class _Sender(NamedTuple):
    """A device, and what it sends to the squares that it reaches."""

    name: str
    installed: Installed
    squares: Indices  # in order
    sends: Emission

    def towards(self, chosen: Indices) -> Emission:
        """Return what it sends to any squares."""
        place = np.searchsorted(self.squares, chosen).clip(max=len(self.squares) - 1)
        gains: dict[str, Any] = {
            name: np.broadcast_to(gain, self.sends.spread.shape)[:, place] * (self.squares[place] == chosen)
            for name in ("spread", "broadcast", "leak", "unsteered")
            if (gain := getattr(self.sends, name)) is not None
        }
        return self.sends._replace(**gains)


@dataclass(frozen=True, eq=False)
class AreaMap:
    """It needs no target. That of a proposed network is `AreaMap(model.edited(sectors=...))`."""

    model: "Model"
    tile_squares: int = TILE_SQUARES

    @property
    def grid(self) -> CellGrid:
        """The area's."""
        return CellGrid(self.model.params.area.size_m, self.model.params.grid.cell_m)

    @property
    def squares(self) -> Cells:
        """The outdoor ones, in row-major order."""
        return self._ground.squares

    @property
    def used(self) -> Flags:
        """[square]: whether people go there."""
        return self._ground.used

    @cached_property
    def route(self) -> Route:
        """The model's own, with the search for maps."""
        route = self.model.route
        return replace(route, search=route.search.for_maps(ideal=route.losses.propagation.model == "ideal"))

    def layers(self, devices: Sequence[PlacedDevice] = ()) -> Layers:
        """Return the map with any devices."""
        return Layers.of(self.grid, self.squares, self.used, self._served(devices)) if devices else self._bare

    def holes(self, layers: Layers | None = None) -> list[Hole]:
        """Return the holes of some layers, or of the network alone, worst first."""
        return find_holes(layers or self._bare, _street_metres(self.model.world, self.grid), self._weights)

    def gains(self, chosen: NDArray[Any] | slice = slice(None)) -> Floats:
        """Return [sector, square]: the gains without devices, at some of the squares."""
        return np.asarray(self._direct[:, chosen].toarray())

    def gains_with(self, layout: Layout, mounting: steps.Mounting, chosen: NDArray[Any]) -> Gains:
        """Return the gains of a layout's sites too, to some of the squares in place of its own cells."""
        layout = replace(layout, cells=some_cells(self.squares, chosen))
        gains = self.model.store.call(steps.by_sites, self.route, layout, mounting._replace(min_gain_db=None))
        return replace(gains, direct=self.gains(chosen), cell_weight=self.used[chosen].astype(np.float64))

    def service(self, chosen: NDArray[Any], devices: Sequence[PlacedDevice] = ()) -> Service:
        """Return what some of the squares get, with any devices."""
        return self._service(np.arange(len(self.used))[chosen], self._senders(devices))

    def _service(self, chosen: Indices, senders: Sequence[_Sender]) -> Service:
        ids = {"sector_id": self.model.sectors.sector_id, "site_id": np.array([each.name for each in senders], np.str_)}
        gains = Gains.direct_only(self.gains(chosen), sector_offset_db=self.route.radio.sector_offset_db, **ids)
        installed = [each.installed._replace(site=number) for number, each in enumerate(senders)]
        return service(gains, self.model.inputs.link, installed, [each.towards(chosen) for each in senders])

    def _senders(self, devices: Sequence[PlacedDevice]) -> list[_Sender]:
        """Trace each device alone, to the squares that it reaches. Fixed beams without a window are aimed at those."""
        if not devices:
            return []
        (layout, mounting), senders = self.model.placed(devices, cells=self.squares), []
        for number, each in enumerate(devices):
            own = replace(layout, sites=some_sites(layout.sites, np.array([number])))
            if (sender := self._known.get(each)) is None:
                mounted = mounting._replace(azimuth_deg=mounting.azimuth_deg[[number]], kinds=(each.device.kind,))
                reached = self._reached_by(each.device, site_points(own.sites)[0])
                scenario = self.model.inputs.scenario(self.gains_with(own, mounted, reached))
                (installed,) = items.at_own_sites(scenario, [each], numbered(devices)[number : number + 1])
                sends = emission(scenario.gains, scenario.link, installed)
                sender = self._known[each] = _Sender("", installed, reached, sends)
            senders.append(sender._replace(name=str(own.sites.site_id[0])))
        return senders

    def _reached_by(self, device: Device, position_m: Floats) -> Indices:
        """A new server also reaches the squares among whose nearest masts it would be."""
        distance_m = np.linalg.norm(self.squares.position_m - position_m, axis=1)
        reached = distance_m <= max(DEVICE_RANGE_M, distance_m.min())
        if not kind_of(device).is_fed and device.power_dbm is not None:
            reached |= distance_m / 10 ** (device.power_dbm / 20) <= self._shared_out[1]
        return np.flatnonzero(reached)

    @cached_property
    def _known(self) -> LRUCache[PlacedDevice, _Sender]:
        return LRUCache(_KEPT_DEVICES)

    @cached_property
    def _ground(self) -> Ground:
        return self.model.store.call(ground, self.model.world, self.grid, self.model.params.grid)

    @cached_property
    def _bare(self) -> Layers:
        return Layers.of(self.grid, self.squares, self.used, self._served(()))

    def _served(self, devices: Sequence[PlacedDevice]) -> Iterator[tuple[Indices, Service]]:
        senders = self._senders(devices)
        return ((tile, self._service(tile, senders)) for tile in self._tiles)

    @cached_property
    def _tiles(self) -> list[Indices]:
        row, column = ((each - 1) // self.tile_squares for each in (self.squares.row, self.squares.column))
        tile = row * self.grid.count + column
        return [np.flatnonzero(tile == number) for number in np.unique(tile)]

    @cached_property
    def _shared_out(self) -> tuple[list[_Piece], Floats]:
        """The pieces, by mast; and for each square, how far off the last mast that counts may be.

        Nearest means strongest in free space, so that small cells cannot crowd out a tall mast.
        """
        masts_m, mast = masts_of(self.model.sectors.position_m)
        power_dbm, farthest, pieces = np.full(len(masts_m), -np.inf), np.full(len(self.used), np.inf), []
        np.maximum.at(power_dbm, mast, [sector.power_dbm for sector in self.model.inputs.sectors])
        for tile in self._tiles:
            far = cdist(masts_m, self.squares.position_m[tile]) / 10 ** (power_dbm[:, None] / 20)
            if len(masts_m) >= NEAREST_MASTS:
                farthest[tile] = np.partition(far, NEAREST_MASTS - 1, axis=0)[NEAREST_MASTS - 1]
            counts = enumerate(far <= farthest[tile])
            pieces += [_Piece(np.flatnonzero(mast == number), tile[own]) for number, own in counts if own.any()]
        return sorted(pieces, key=lambda piece: piece.sectors[0]), farthest

    @cached_property
    def _direct(self) -> sparse.csc_array:
        """[sector, square]"""
        pieces, entries = self._shared_out[0], {}
        with progress("The map", sum(len(piece.squares) for piece in pieces)) as advance:
            for number, gains in self._worked(pieces):
                at = np.meshgrid(*(each.astype(np.int32) for each in pieces[number]), indexing="ij")
                entries[number] = gains.ravel(), at[0].ravel(), at[1].ravel()
                advance(gains.shape[1])
        shape = len(self.model.inputs.sectors), len(self.used)
        if not entries:
            return sparse.csc_array(shape)
        gain, sector, square = map(np.concatenate, zip(*entries.values(), strict=True))
        return sparse.csc_array((gain, (sector, square)), shape)

    def _worked(self, pieces: Sequence[_Piece]) -> Iterator[tuple[int, Floats]]:
        """Yield each piece's number and gains: from any cluster, and the rest from the store or worked out here."""
        store, route, sectors_m = self.model.store, self.route, self.model.sectors.position_m
        left = dict(enumerate(pieces))

        def asked(piece: _Piece) -> tuple[Indices, Ends]:
            return piece.sectors, Ends(sectors_m[piece.sectors], _NOWHERE, self.squares.position_m[piece.squares])

        def arguments(piece: _Piece) -> tuple[Route, Ends]:
            return _of_sectors(route, piece.sectors), asked(piece)[1]

        if route.scene.scheduler:
            from irsplan.tracing.cluster import on_cluster

            keys = [steps.direct.key(*arguments(piece)) for piece in pieces]
            sent = [number for number, key in enumerate(keys) if key not in store]
            work = partial(_on_worker, replace(route))  # A copy has no cached values.
            found = on_cluster(route.scene.scheduler, work, [asked(left.pop(each)) for each in sent]) if sent else ()
            yield from ((sent[at], store.put(keys[sent[at]], gains, steps.direct.kind)) for at, gains in found)
        own = in_threads(lambda piece: store.call(steps.direct, *arguments(piece)), left.values())
        yield from zip(left, own, strict=True)

    @cached_property
    def _weights(self) -> Floats | None:
        """[row, column]: those of `target.file`, if there is one."""
        params = self.model.params
        if params.target.file is None:
            return None
        drawn = read_target(self.model.inputs.folder, params.target, params.area, self.grid)
        cells, _ = target_cells(self.model.obstacles, self.squares, drawn, params.target, params.grid)
        weights = np.zeros((self.grid.count, self.grid.count))
        np.add.at(weights, (cells.row - 1, cells.column - 1), cells.weight)
        return weights


@lru_cache(maxsize=1)
def _street_metres(world: World, grid: CellGrid) -> StreetMetres:
    """Edited models share their world."""
    return StreetMetres(world.streets, grid)


def _of_sectors(route: Route, sectors: Indices) -> Route:
    """Leave out all other sectors, so that a change of those leaves the key as it is."""
    every = {key: getattr(route, key) for key in ("antennas", "offsets_db", "sector_ids")}
    own: dict[str, Any] = {key: [each[number] for number in sectors if each] for key, each in every.items()}
    return replace(route, **own)


def _on_worker(route: Route, piece: tuple[Indices, Ends]) -> Floats:
    return _of_sectors(route, piece[0]).direct(piece[1])


@dataclass(frozen=True, eq=False)
class Mapped:
    """Each part is worked out when it is first asked for."""

    model: "Model"  # as proposed
    devices: Sequence[PlacedDevice] = ()

    @cached_property
    def today(self) -> Layers:
        """With the network as it is listed, and no device."""
        return self.model.today.map.layers()

    @cached_property
    def layers(self) -> Layers:
        """With the proposed network and the devices."""
        return self.model.map.layers(self.devices)

    @cached_property
    def holes_today(self) -> list[Hole]:
        """Worst first."""
        return self.model.map.holes(self.today) if self.proposal else self.holes

    @cached_property
    def holes(self) -> list[Hole]:
        """Those of `layers`, worst first."""
        return self.model.map.holes(self.layers)

    @cached_property
    def change(self) -> Change:
        """`layers` less `today`."""
        return self.layers.since(self.today)

    @property
    def proposal(self) -> str:
        """What differs from today, in words; empty if nothing does."""
        differs = {
            "the changes": self.model.inputs.sectors != self.model.today.inputs.sectors,
            "the plan": self.devices,
        }
        return " and ".join(words for words, holds in differs.items() if holds)
