"""From traced paths to the links that a receiver sees: antennas and losses are applied, and then paths are pruned."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from irsplan.arrays import Flags, Floats, Indices, Longs
from irsplan.params.propagation import Propagation
from irsplan.params.world import Vegetation
from irsplan.radio.street import Exposure, Shadows, Street, air_db_per_m, free_space_gain, unmapped_m
from irsplan.tracing.paths import PathTable
from irsplan.tracing.settings import Pattern
from irsplan.world.foliage import Foliage, loss_db
from irsplan.world.model import Ground, World
from irsplan.world.skyline import Skyline, knife_edge_db

if TYPE_CHECKING:
    from irsplan.tracing.hills import Hills

SLACK_DB = 4  # a search is deep enough for a link budget that is this much better
_STEP_DB = 10
_STEP_OFFSET_DB = 2  # puts the paper's link budget, 177 dB, in the middle of a step
_SLANT = math.tan(math.radians(10))  # scattered power comes down through leaves at least so steeply

# Many routes share a world, and drawn cities share its ground.
_ROOFS: WeakKeyDictionary[World, Skyline] = WeakKeyDictionary()
_HILLS: "WeakKeyDictionary[Ground, tuple[float, Hills | None]]" = WeakKeyDictionary()


def link_numbers(paths: PathTable) -> Longs:
    """Return each path's flat index into [source, receiver]."""
    return paths.source.astype(np.int64) * len(paths.receivers_m) + paths.receiver


def strongest_paths(paths: PathTable, power: Floats | None = None) -> Floats:
    """Return [source, receiver]: the largest power gain among each link's paths, or the largest of another `power`."""
    strongest = np.zeros((len(paths.sources_m), len(paths.receivers_m)))
    np.maximum.at(strongest.reshape(-1), link_numbers(paths), paths.power if power is None else power)
    return strongest


def is_kept(link: NDArray[np.integer], power: Floats, prune_db: float) -> Flags:
    """Tell which paths have a power above 0, and within `prune_db` of the strongest of their `link`."""
    strongest = np.zeros(link.max(initial=0) + 1)
    np.maximum.at(strongest, link, power)
    return (power > 0) & (power >= strongest[link] * 10 ** (-prune_db / 10) * (1 - 1e-12))


def pruned(paths: PathTable, prune_db: float) -> PathTable:
    """Return those paths, in a table's usual order."""
    kept = paths.take(is_kept(link_numbers(paths), paths.power, prune_db))
    return kept.take(np.lexsort((-kept.power, kept.receiver, kept.source)))


def summed(paths: PathTable, values: NDArray[Any]) -> Floats:
    """Return [source, receiver]: the sum of a value over each link's paths."""
    shape = len(paths.sources_m), len(paths.receivers_m)
    return np.bincount(link_numbers(paths), values, math.prod(shape)).astype(np.float64).reshape(shape)


class Depth(NamedTuple):
    """A link budget, which says how deep the links from the sites are searched.

    A link's *potential* is the share of the threshold that the strongest device could send along its strongest path: at
    most `relative` · feed · gain, or with a power of its own `absolute` · gain. A link is kept if that is within
    `skip_db` of the threshold; at a cell that no site can cover alone, within `skip_db` of the cell's best link. A link
    is kept whole or not at all, so skipping never overstates a gain.
    """

    relative_db: float = -math.inf
    absolute_db: float = -math.inf

    def raised(self, gain_db: float) -> "Depth":
        """Allow for a gain on the feed, such as an antenna's."""
        return Depth(self.relative_db + gain_db, self.absolute_db)

    def stepped(self, slack_db: float = 0) -> "Depth":
        """Round up to a step, so that nearby link budgets give the very same tables."""
        steps = np.ceil((np.array(self) + slack_db - _STEP_OFFSET_DB) / _STEP_DB)
        return Depth(*(steps * _STEP_DB + _STEP_OFFSET_DB).tolist())

    def holds(self, other: "Depth") -> bool:
        """Tell whether a search to this depth finds all that the other needs."""
        return self.relative_db >= other.relative_db and self.absolute_db >= other.absolute_db

    def link_floors(self, feed: Floats, skip_db: float, strongest: Floats | None = None) -> Floats:
        """Return [site point, cell]: the gain that a link's strongest path needs.

        `feed[site point]` is the strongest path from a mast. Without `strongest[site point, cell]`, the gains found so
        far, there is one column, for a cell that some site can cover.
        """
        floors = np.ones((len(feed), 1 if strongest is None else strongest.shape[1]))
        for level_db, factor in zip(self, (feed, np.ones_like(feed)), strict=True):
            if level_db > -math.inf:
                potential = 10 ** (level_db / 10) * factor[:, None]
                best = 1.0 if strongest is None else np.minimum((potential * strongest).max(axis=0, initial=0), 1)
                needed = np.divide(10 ** (-skip_db / 10) * best, potential, out=floors.copy(), where=potential > 0)
                floors = np.minimum(floors, needed)
        return floors


def cut_to_depth(paths: PathTable, depth: Depth, feed: Floats, skip_db: float, prune_db: float) -> PathTable:
    """Return what a search to just this depth must keep, so that it cannot matter how deep the stored one went."""
    strongest = strongest_paths(paths)
    floors, link = depth.link_floors(feed, skip_db, strongest), (paths.source, paths.receiver)
    return paths.take((strongest >= floors)[link] & (paths.power >= floors[link] * 10 ** (-prune_db / 10)))


def masts_of(sectors_m: Floats) -> tuple[Floats, Indices]:
    """Return the distinct positions among some sectors, in the order of their first sector, and each sector's."""
    places: dict[tuple[float, ...], int] = {}
    mast = [places.setdefault(tuple(position), len(places)) for position in sectors_m.tolist()]
    return np.reshape(list(places), (-1, 3)), np.array(mast, np.intp)


@dataclass(frozen=True)
class Medium:
    """The street model in a world. Without `trees`, the world's take nothing."""

    street: Street
    prune_db: float
    world: World = field(default_factory=lambda: World(()))
    trees: Vegetation | None = None

    def attenuated(self, paths: PathTable) -> PathTable:
        """Return the paths with their losses, unpruned."""
        if self.street.is_ideal and not self._leaves and not air_db_per_m(self.street.frequency_hz):
            return paths
        return replace(paths, gain=paths.gain * np.sqrt(self.street.factor(self.exposure(paths)) * self.left(paths)))

    def exposure(self, paths: PathTable) -> Exposure:
        """Return how much of the street each path meets."""
        world = self.world
        return self.street.exposure(paths, None if world.ground.range_m == (0, 0) else world.ground_m, world.reach_m)

    def left(self, paths: PathTable) -> Floats:
        """Return the share of each path's power that the trees and the air leave."""
        lost_db = air_db_per_m(self.street.frequency_hz) * paths.length_m
        if leaves := self._leaves:
            ends_m = paths.sources_m[paths.source], paths.receivers_m[paths.receiver]
            lost_db = lost_db + self._leaves_db(leaves.path_depth_m(*ends_m, paths.vertices_m, paths.vertex_start))
        return 10 ** (-lost_db / 10)

    def for_surfaces(self, paths: PathTable) -> PathTable:
        """Prune attenuated paths over all directions, as the paper does; the street model leaves it to each state."""
        return pruned(paths, self.prune_db) if self.street.is_ideal else paths

    def traced_gain(self, paths: PathTable, weight: NDArray[Any] | float = 1) -> Floats:
        """Return [source, receiver]: the powers of some attenuated paths, weighted, then pruned, then summed."""
        power = paths.power * weight
        return summed(paths, power * is_kept(link_numbers(paths), power, self.prune_db))

    def scattered(self, sources_m: Floats, receivers_m: Floats, antennas: Sequence[Pattern] | None = None) -> Floats:
        """Return [source, receiver]: the gain of the scattered power, with each source's antenna if it has one."""
        if self.street.is_ideal:
            return np.zeros((len(sources_m), len(receivers_m)))
        shadows = self.shadows(sources_m, receivers_m)
        gain = self.street.scattered(shadows)
        for source, antenna in enumerate(antennas or ()):
            gain[source] *= self.street.antenna_gain(shadows.take(source), antenna)
        return gain

    def shadows(self, sources_m: Floats, receivers_m: Floats) -> Shadows:
        """Survey the links [source, receiver]. Each depends on its own two ends alone."""
        (masts_m, mast), frequency_hz = masts_of(sources_m), self.street.frequency_hz
        roofs = _ROOFS.get(self.world) or _ROOFS.setdefault(self.world, Skyline.of(self.world.solids))
        hills, leaves = self._hills, self._leaves
        steps_m = receivers_m[None] - masts_m[:, None]
        distance_m, level_m = np.linalg.norm(steps_m, axis=2), np.hypot(steps_m[..., 0], steps_m[..., 1])
        clear = free_space_gain(distance_m, frequency_hz) * 10 ** (-air_db_per_m(frequency_hz) * distance_m / 10)
        screen_db, ground_m = np.zeros(clear.shape), self.world.ground_m(receivers_m)
        for at, mast_m in enumerate(masts_m):
            nu = roofs.between(mast_m, receivers_m).nu(steps_m[at], speed_of_light / frequency_hz)
            screen_db[at] = knife_edge_db(nu)
            if hills:
                clear[at] *= hills.between(mast_m, receivers_m, ground_m).amplitude ** 2
            if leaves:
                starts_m, tips_m = np.broadcast_to(mast_m, receivers_m.shape), (mast_m + receivers_m) / 2
                tips_m[:, 2] += np.maximum(_SLANT * level_m[at] - np.abs(steps_m[at, :, 2]), 0) / 2
                straight_m, up_m, down_m = (
                    leaves.depth_m(np.stack(ends, axis=1))
                    for ends in ((starts_m, receivers_m), (starts_m, tips_m), (tips_m, receivers_m))
                )
                screen_db[at] = np.maximum(screen_db[at], self._leaves_db(straight_m))
                clear[at] *= 10 ** (-self._leaves_db(up_m + down_m) / 10)
        return Shadows(
            distance_m,
            np.degrees(np.arctan2(steps_m[..., 0], steps_m[..., 1])),
            np.degrees(np.arctan2(steps_m[..., 2], level_m)),
            clear,
            screen_db,
            roofs.well_depth(masts_m)[:, None] + roofs.well_depth(receivers_m),
            unmapped_m(masts_m[:, None], receivers_m[None], self.world.reach_m),
            np.broadcast_to(roofs.enclosure(masts_m)[:, None], clear.shape),
        ).take(mast)

    @property
    def _leaves(self) -> Foliage | None:
        return self.world.vegetation if self.trees else None

    def _leaves_db(self, depth_m: Floats) -> Floats:
        return loss_db(depth_m, self.street.frequency_hz, self.trees or Vegetation())

    @property
    def _hills(self) -> "Hills | None":
        ground, wavelength_m = self.world.ground, speed_of_light / self.street.frequency_hz
        if ground.is_level:
            return None
        if (kept := _HILLS.get(ground)) is None or kept[0] != wavelength_m:
            from irsplan.tracing.geometry.edges import find_creases
            from irsplan.tracing.hills import Hills

            creases = find_creases(ground.corners_m)
            hills = Hills(creases, ground.corners_m, wavelength_m) if len(creases) else None
            kept = _HILLS[ground] = wavelength_m, hills
        return kept[1]


@dataclass(frozen=True)
class Links:
    """The three path tables of a layout, with antennas and losses. Sites appear once for each of their heights."""

    bs_cell: PathTable  # from each sector
    bs_site: PathTable
    site_cell: PathTable

    def named(self, source_id: NDArray[np.str_], site_id: NDArray[np.str_], cell_id: NDArray[np.str_]) -> "Links":
        """Return them with the ids of their ends."""
        return Links(
            replace(self.bs_cell, source_id=source_id, receiver_id=cell_id),
            replace(self.bs_site, source_id=source_id, receiver_id=site_id),
            replace(self.site_cell, source_id=site_id, receiver_id=cell_id),
        )


def peak_gain_db(antennas: Sequence[Pattern]) -> float:
    """Return the largest gain of any of some antennas, in any direction."""
    return max(20 * math.log10(antenna.peak_amplitude) for antenna in antennas)


@dataclass(frozen=True)
class RadioModel:
    """All that turns traced paths into gains. `antennas` follow the sectors."""

    medium: Medium
    antennas: Sequence[Pattern]
    offsets_db: Sequence[float] = ()  # from calibration, for every leg that leaves a sector
    # The same for direct links alone, from a sector's number, the points' x and y, and their links' `screen_db`.
    correction_db: Callable[[int, Floats, Floats], Floats] | None = None

    def links(self, traced: Links, sectors_m: Floats) -> Links:
        """Apply the antennas and the losses to paths that were traced from masts, between isotropic antennas."""
        direct, feeds = (self.from_sectors(paths, sectors_m) for paths in (traced.bs_cell, traced.bs_site))
        return Links(direct, feeds, self.medium.attenuated(traced.site_cell))

    def from_sectors(self, from_masts: PathTable, sectors_m: Floats) -> PathTable:
        """Return the attenuated paths of each sector, weighted by its antenna, and unpruned."""
        paths, mast = self.medium.attenuated(from_masts), masts_of(sectors_m)[1]
        own = [np.flatnonzero(paths.source == source) for source in mast]
        weights = [antenna.amplitude(paths.departure[some]) for antenna, some in zip(self.antennas, own, strict=True)]
        copies = paths.take(np.concatenate(own))
        sector = np.repeat(np.arange(len(mast), dtype=np.int32), list(map(len, own)))
        gain = copies.gain * np.concatenate(weights) * np.sqrt(self.offsets[sector])
        return replace(copies, sources_m=paths.sources_m[mast], source=sector, source_id=None, gain=gain)

    def scattered(self, paths: PathTable) -> Floats:
        """Return [sector, point]: the scattered power on the links of `from_sectors`."""
        return self.offsets[:, None] * self.medium.scattered(paths.sources_m, paths.receivers_m, self.antennas)

    def direct_gain(self, paths: PathTable) -> Floats:
        """Return [sector, point]: the gain of the direct links, from the paths of `from_sectors` or a user's own."""
        gain = self.medium.traced_gain(paths) + self.scattered(paths)
        shadows = self.correction_db and self.medium.shadows(paths.sources_m, paths.receivers_m)
        return self._corrected(gain, paths.receivers_m, shadows.screen_db) if shadows else gain

    def direct(self, from_masts: PathTable, sectors_m: Floats) -> Floats:
        """Return the same without a copy of the paths for each sector, of which tuning puts hundreds on a mast."""
        masts_m, points_m, mast = from_masts.sources_m, from_masts.receivers_m, masts_of(sectors_m)[1]
        points, shadows = np.arange(len(points_m)), self.medium.shadows(masts_m, points_m)
        links = [MastLinks(self.medium, from_masts, at, points, shadows.take(at)) for at in range(len(masts_m))]
        gain = [links[at].gain(antenna) for at, antenna in zip(mast, self.antennas, strict=True)]
        return self._corrected(self.offsets[:, None] * gain, points_m, shadows.screen_db[mast])

    def _corrected(self, gain: Floats, points_m: Floats, screens_db: Floats) -> Floats:
        if self.correction_db is not None:
            for sector, screen_db in enumerate(screens_db):
                gain[sector] *= 10 ** (self.correction_db(sector, points_m[:, :2], screen_db) / 10)
        return gain

    @property
    def largest_offset_db(self) -> float:
        """The most that calibration adds to any sector; never below 0."""
        return max([0, *self.offsets_db])

    @property
    def sector_offset_db(self) -> Floats:
        """[sector]: what calibration adds to each."""
        return np.array(self.offsets_db or np.zeros(len(self.antennas)), np.float64)

    @property
    def offsets(self) -> Floats:
        """[sector]: the same as factors."""
        return 10 ** (self.sector_offset_db / 10)


class MastLinks:
    """The links from one mast to some points, surveyed once: all that no antenna and no term changes."""

    def __init__(self, medium: Medium, paths: PathTable, mast: int, points: Indices, shadows: Shadows) -> None:
        """Take some `points`, in rising order, from paths that were traced from masts. `shadows` are those points'."""
        paths = paths.take((paths.source == mast) & np.isin(paths.receiver, points))
        power, exposure, departure = paths.power * medium.left(paths), medium.exposure(paths), paths.departure
        self._shadows, self._medium, self._point = shadows, medium, np.searchsorted(points, paths.receiver)
        # A search varies either the antenna or the terms, so the latest values for the other are used again.
        self._weight: Callable[..., Floats] = lru_cache(1)(lambda antenna: antenna.amplitude(departure) ** 2)
        self._powers = lru_cache(1)(lambda street: (power * street.factor(exposure), street.scattered(shadows)))

    def gain(self, antenna: Pattern, terms: Propagation | None = None) -> Floats:
        """Return [point]: the kept paths and the scattered power. `terms` keep the model and the clutter's height."""
        street = self._medium.street if terms is None else replace(self._medium.street, terms=terms)
        power, scattered = self._powers(street)
        power = power * self._weight(antenna)
        traced = np.bincount(self._point, power * is_kept(self._point, power, self._medium.prune_db), len(scattered))
        return np.asarray(traced + scattered * (0 if street.is_ideal else street.antenna_gain(self._shadows, antenna)))
