"""One question to answer: gain tables, a link budget, devices, costs and a goal."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from irsplan.arrays import Floats
from irsplan.errors import InputError
from irsplan.layout import mounts as fit
from irsplan.layout.rules import MAX_CHOICES
from irsplan.params.layout import DeviceKind
from irsplan.planning.cover import CoverProblem, Marks, required_weight, whole_weights
from irsplan.planning.options import FEWEST, MOST_ENTRIES, Options, build_options
from irsplan.planning.problem import Problem
from irsplan.radio.devices import MOST_DEVICES, Device, Installed, PlacedDevice, beam_of, tiled_surface
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import Emission, kind_of
from irsplan.radio.link_budget import LinkBudget, linear
from irsplan.radio.service import Service, emission, service

Devices = tuple[Installed, ...]

_ENTRIES_PER_S = 1e6  # of cells times states, for each second of the time limit; setting one up takes about 0.1 µs
# What the two processes take at rest; each entry of the problem, with the solvers' copies; and each sector at each cell
_IDLE_BYTES, _ENTRY_BYTES, _SERVICE_BYTES = 6e8, 52, 250


class Hints(NamedTuple):
    """What earlier solves know."""

    plans: tuple[Devices, ...] = ()  # for the same tables; they need not suit this problem
    cost_bound: float = 0.0  # proved for this problem's target


class Outcome(NamedTuple):
    """A method's devices, and what it proved."""

    installed: Devices
    cost_bound: float | None = None  # no plan costs less that covers the target or, if this misses it, as much as this
    most_weight: int | None = None  # no plan (within the budget) covers more


@dataclass(frozen=True)
class Scenario:
    """The defaults are the paper's.

    `site_terms` gives sites, by id, their own cost, tile limit, kinds of device and yearly cost; None is the usual.
    A `catalogue` replaces the surfaces of 1 to `max_tiles` tiles. With drawn `cities`, the cells of `gains` are
    those of each city in turn, so that coverage is the mean over the cities.
    """

    gains: Gains
    link: LinkBudget = field(default_factory=LinkBudget)
    coverage: float = 1.0
    budget: float | None = None  # replaces the coverage target
    site_cost: float = 5
    tile_cost: float = 1
    max_tiles: int = 25
    site_terms: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    unturned_orientation: int = 0  # the index of θ = 0, for the fixed-state baseline
    catalogue: tuple[Device, ...] | None = None
    currency: str | None = None
    frequency_hz: float = 2.8e9  # for the size of a tile
    cities: tuple[Gains, ...] = ()
    on_map: Gains | None = None  # with `cities`: the gains on which fixed beams are aimed
    time_limit_s: float = 120  # which decides how many options can be offered
    years: float = 0  # of running costs
    repeater_spacing_m: float = 0
    kept: Devices = ()  # part of every plan; a budget is for the rest
    previous: tuple[PlacedDevice, ...] = ()  # of equally cheap plans, the nearest to these or to the kept ones wins
    has_candidates: bool = True  # or just the sites of some devices, which show nothing to be out of reach
    forbidden: Marks | None = None  # [device, site, height, orientation], or what broadcasts to that

    @cached_property
    def weight(self) -> Floats:
        """[cell], as whole numbers; all 1 if the cells weigh the same."""
        if not self.gains.cell_weight.any():
            raise InputError("Every cell has a weight of 0, so there is nothing to cover. Give some a weight.")
        return whole_weights(self.gains.cell_weight)

    @property
    def weighted(self) -> bool:
        """Whether the cells' weights differ."""
        return bool((self.weight != 1).any())

    @property
    def total_weight(self) -> int:
        """The weight of all cells."""
        return int(self.weight.sum())

    @property
    def required(self) -> int:
        """The weight to cover; 0 with a budget."""
        return required_weight(self.coverage, self.total_weight) if self.budget is None else 0

    @cached_property
    def mount_cost(self) -> Floats:
        """[site], to buy."""
        return np.array([self.site_cost if cost is None else cost for cost in self._terms(0)], np.float64)

    @cached_property
    def mount_yearly_cost(self) -> Floats:
        """[site]."""
        return np.array([cost or 0 for cost in self._terms(3)], np.float64)

    @cached_property
    def tile_limit(self) -> Floats:
        """[site], infinite where a catalogue's surfaces may have any size."""
        usual = self.max_tiles if self.catalogue is None else math.inf
        return np.array([usual if tiles is None else tiles for tiles in self._terms(1)], np.float64)

    @cached_property
    def devices(self) -> tuple[Device, ...]:
        """What can be bought."""
        count = len(self.catalogue) if self.catalogue is not None else int(self.tile_limit.max(initial=self.max_tiles))
        choices = count * self.gains.exists.size * min(len(self.gains.direct), FEWEST)
        if count > MOST_DEVICES or choices > MAX_CHOICES:
            what, remedy = f"A catalogue of {count} devices", "Shorten it, or set sites.max_count"
            if self.catalogue is None:
                what, remedy = f"A limit of {count} tiles", "Lower the limit and raise surface.elements_per_tile"
            raise InputError(
                f"{what} gives {choices:,} choices of site, state and device; the solvers take {MOST_DEVICES} devices "
                f"and {MAX_CHOICES:,} choices. {remedy}."
            )
        if self.catalogue is not None:
            return self.catalogue
        tile = self.link.elements_per_tile, self.link.loss_db, self.tile_cost, self.frequency_hz
        return tuple(tiled_surface(tiles, *tile) for tiles in range(1, count + 1))

    @cached_property
    def permitted(self) -> Marks:
        """[device, site]: whether the site takes that kind, and that many tiles."""
        kinds, mounts = self._terms(2), self.gains.site_mount
        takes = {
            kind: np.isin(mounts, ("", *kind.mounts))
            & np.array([own is None or kind.name in own for own in kinds], bool)
            for kind in set(map(kind_of, self.devices))
        }
        return np.array([takes[kind_of(device)] & (device.tiles <= self.tile_limit) for device in self.devices])

    @cached_property
    def fits(self) -> Marks:
        """[device, site, height, orientation]: whether it stays clear of walls, roofs and the ground."""
        size_m = np.array([(device.width_m, device.height_m) for device in self.devices], np.float64)
        return np.moveaxis(fit.fits(self.gains.site_room_m, *size_m.T), -1, 0)

    @cached_property
    def allowed(self) -> Marks:
        """[device, site, height, orientation]: whether it may be built."""
        binds = self.gains.site_fit_binds
        return self.gains.exists & self.permitted[:, :, None, None] & (self.fits | ~binds[:, None, None])

    @cached_property
    def offered(self) -> Marks:
        """The same, without what is forbidden and without the sites of the kept devices."""
        offered = self.allowed.copy() if self.forbidden is None else self.allowed & ~self.forbidden
        offered[:, [each.site for each in self.kept]] = False
        is_near = self.too_near([each.site for each in self.kept if kind_of(each.device).keeps_apart])
        offered[np.outer([kind_of(each).keeps_apart for each in self.devices], is_near)] = False
        return offered

    def too_near(self, sites: Sequence[int]) -> Marks:
        """Return [site]: where a repeater would crowd one at another of some sites."""
        at_m = self.gains.site_position_m
        is_near = np.linalg.norm(at_m[:, None] - at_m[list(sites)], axis=2) < self.repeater_spacing_m
        is_near[list(sites), np.arange(len(sites))] = False
        return np.asarray(is_near.any(axis=1))

    def crowded(self, installed: Iterable[Installed]) -> list[Installed]:
        """Return the repeaters that stand too near another, other than kept ones."""
        own = [each for each in installed if kind_of(each.device).keeps_apart]
        is_near = self.too_near([each.site for each in own])
        return [each for each in own if is_near[each.site] and not self.is_kept(each)]

    def offered_to(self, method: str) -> Marks:
        """Return the same for a method. The paper's two baselines are the problem with fewer options."""
        offered, kinds = self.offered, [kind_of(device) for device in self.devices]
        if method == "max-tile":
            elements = np.reshape([device.elements for device in self.devices], (-1, 1, 1, 1))
            passive = np.reshape([kind.is_passive for kind in kinds], elements.shape)
            return offered & (~passive | (elements == (elements * (offered & passive)).max(axis=0)))
        if method == "fixed-state":  # at the lowest height, or the first if the table gives none, and unturned
            lowest = np.nan_to_num(self.gains.site_height_m, nan=np.inf).argmin(axis=1)
            height, turn = np.indices(offered.shape[2:])
            all_round = np.reshape([not kind.faces for kind in kinds], (-1, 1, 1, 1))
            return offered & (height == lowest[:, None, None]) & (all_round | (turn == self.unturned_orientation))
        return offered

    @cached_property
    def options(self) -> Options:
        """Everything that can be added to the kept devices."""
        own = [[device.price + self.years * device.yearly_cost] for device in self.devices]
        costs = self.mount_cost + self.years * self.mount_yearly_cost + np.array(own)
        return build_options(self, costs, _ENTRIES_PER_S * max(2, self.time_limit_s))

    @cached_property
    def before(self) -> Service:
        """What the cells get without devices."""
        return self.service(())

    @cached_property
    def with_kept(self) -> Service:
        """What they get before any is added."""
        return self.service(self.kept) if self.kept else self.before

    def cost(self, installed: Iterable[Installed]) -> float:
        """Return what devices and their mounts cost to buy and to run, without the dust of binary fractions."""
        costs = (self.mount_cost[e.site] + e.device.price + self.years * self.yearly_cost(e) for e in installed)
        return float(f"{math.fsum(costs):.15g}")

    def yearly_cost(self, each: Installed) -> float:
        """Return that of a device and its mount."""
        return float(each.device.yearly_cost + self.mount_yearly_cost[each.site])

    def with_only(self, kind: DeviceKind) -> "Scenario":
        """Return the question in which only one kind may be added."""
        own = np.array([device.kind == kind for device in self.devices])
        forbidden = None if self.forbidden is None else np.broadcast_to(self.forbidden, self.allowed.shape)[own]
        return replace(self, catalogue=tuple(compress(self.devices, own)), forbidden=forbidden)

    def index_of(self, each: Installed) -> tuple[Any, ...]:
        """Return a device's place in `allowed`. One that sends all round has every orientation."""
        turns = slice(each.orientation_index, each.orientation_index + 1) if kind_of(each.device).faces else slice(None)
        return self.devices.index(each.device), each.site, each.height_index, turns

    def is_kept(self, each: Installed) -> bool:
        """Tell whether a device is one of the kept ones."""
        return any(each[:4] == kept[:4] for kept in self.kept)

    def aimed(self, each: Installed) -> Installed:
        """Give lobes to a device with fixed beams that has none yet. A kept one has those that it was ordered with."""
        each = each._replace(beam=each.beam or next((one.beam for one in self.kept if one[:4] == each[:4]), None))
        if each.beam or not self.link.beams_of(each.device):
            return each
        beam = emission(self.on_map or self.gains, self.link, each).beam
        return each if beam is None else each._replace(beam=beam_of(beam[0].tolist()))

    def emissions(self, each: Installed) -> Emission:
        """Return what a device sends, with one place for each city."""
        if not self.cities:
            return emission(self.gains, self.link, each)
        each = self.aimed(each)
        fields = zip(*(emission(city, self.link, each) for city in self.cities), strict=True)
        return Emission._make(np.concatenate(own) if np.ndim(own[0]) else own[0] for own in fields)

    def service(self, installed: Sequence[Installed], emissions: Sequence[Emission] | None = None) -> Service:
        """Return what the cells get in the full model. `emissions` are the devices', if they are known already."""
        return service(self.gains, self.link, installed, emissions or [*map(self.emissions, installed)])

    def covered_weight(self, installed: Sequence[Installed]) -> int:
        """Return the weight that these devices bring to the goal, in the full model."""
        return int(self.weight[self.service(installed).covered].sum())

    def relaxed(self, options: Options) -> CoverProblem:
        """Return the linear relaxation over these options, which are this scenario's or some of them."""
        lack_mw = options.lack_mw(self.with_kept)
        free = (lack_mw <= 0).all(axis=0).any(axis=0) | self.with_kept.covered
        hopeless = (options.most_mw[1] < lack_mw).any(axis=0)
        cells = np.flatnonzero(~free & ~hopeless.all(axis=0) & (self.weight > 0))
        lack_mw[0, hopeless], lack_mw[1:, hopeless] = np.inf, 0
        return CoverProblem(
            profile=options.profile(lack_mw, cells, relaxed=True),
            scale=options.scale,
            cost=options.cost,
            group=options.group,
            weight=self.weight[cells],
            granted=int(self.weight[free].sum()),
            required=self.required,
            budget=self.budget,
        )

    @cached_property
    def problem(self) -> Problem:
        """The same in the paper's terms, for a user's own method."""
        if self.catalogue is not None:
            raise InputError(
                "A method of your own chooses numbers of tiles, and cannot choose from a catalogue. "
                "Remove catalogue.file, or use a built-in method."
            )
        gains, options, served = self.gains, self.options, self.with_kept
        direct_mw, need_mw = served.server_mw[: options.sectors], options.need_mw(served).max(axis=0)
        direct = np.maximum((direct_mw / need_mw).max(axis=0), served.covered)
        # A donor that is not the nearest to its need has further to go.
        per_mw = np.divide(1 - direct, need_mw - direct_mw, out=1 / need_mw, where=direct < 1)
        feed_mw = kind_of(self.devices[0]).donors_mw(gains, self.link)
        tile_mw = feed_mw.max(axis=0) * self.link.elements_per_tile**2.0 / linear(self.link.loss_db)
        onward = gains.onward * self.link.reception(gains)
        fitting = self.offered.sum(axis=0)
        limited = (gains.exists & (fitting < self.tile_limit[:, None, None])).any()
        return Problem(
            direct=direct,
            reflected=tile_mw[..., None] * onward * per_mw[feed_mw.argmax(axis=0)],
            site_cost=self.mount_cost + self.years * self.mount_yearly_cost,
            tile_cost=float(self.tile_cost),
            max_tiles=self.tile_limit.astype(np.int64),
            required_cells=required_weight(self.coverage, gains.cells) if self.budget is None else 0,
            budget=self.budget,
            weight=gains.cell_weight if self.weighted else None,
            coverage=self.coverage,
            fitting_tiles=fitting if limited else None,
        )

    def _terms(self, index: int) -> list[Any]:
        return [(*self.site_terms.get(site_id, ()), *[None] * 4)[index] for site_id in self.gains.site_id.tolist()]


def peak_bytes(cells: int, states: int, sectors: int, devices: Sequence[Device], cities: int = 0) -> float:
    """Return the most memory that a solve takes, with its gains and its worker, for the map or for drawn cities.

    `states` counts the sites' heights and orientations. `benchmarks/limits.py` holds this against measurements.
    """
    kinds, rows = {*map(kind_of, devices)}, cells * max(1, cities)
    legs_bytes = 16 + 12 * sum(not kind.is_passive for kind in kinds)  # for each state and cell, or state and sector
    gains = (
        (1 + 2 * cities) * states * (cells + 2 * sectors) * legs_bytes
    )  # Each city is also held in the joined table.
    sizes = sum(kind_of(device).is_passive for device in devices)
    entries = max(MOST_ENTRIES, len(kinds) * states * (rows + 2 * sizes))
    return _IDLE_BYTES + gains + _ENTRY_BYTES * entries + _SERVICE_BYTES * sectors * rows
