"""What lies along a link, beyond the ideal walls that the tracer knows: the street, trees, hills and the air."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from irsplan.params.world import Vegetation
from irsplan.radio.depth import Floats, strongest_paths
from irsplan.radio.street import Exposure, Shadows, Street, air_db_per_m, free_space_gain, unmapped_m
from irsplan.tracing.paths import PathTable
from irsplan.tracing.settings import Pattern
from irsplan.world.foliage import Foliage, loss_db
from irsplan.world.ground import Ground
from irsplan.world.model import World
from irsplan.world.skyline import Skyline, knife_edge_db

if TYPE_CHECKING:
    from irsplan.tracing.fields.hills import Hills

_SLANT = math.tan(math.radians(10))  # scattered power comes down through leaves at least so steeply

# Many routes share a world, and drawn cities share its ground.
_ROOFS: WeakKeyDictionary[World, Skyline] = WeakKeyDictionary()
_HILLS: "WeakKeyDictionary[Ground, tuple[float, Hills | None]]" = WeakKeyDictionary()


def masts_of(sectors_m: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Return the distinct positions among some sectors, in the order of their first sector, and each sector's."""
    places: dict[tuple[float, ...], int] = {}
    mast = [places.setdefault(tuple(position), len(places)) for position in sectors_m.tolist()]
    return np.reshape(list(places), (-1, 3)), np.array(mast, np.intp)


def pruned(paths: PathTable, prune_db: float) -> PathTable:
    """Keep the paths within `prune_db` of their link's strongest, in a table's usual order."""
    weakest = strongest_paths(paths)[paths.source, paths.receiver] * 10 ** (-prune_db / 10) * (1 - 1e-12)
    kept = paths.take((paths.power >= weakest) & (paths.power > 0))
    return kept.take(np.lexsort((-kept.power, kept.receiver, kept.source)))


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

    def kept_sum(self, link: NDArray[np.integer], power: Floats, links: int) -> Floats:
        """Return [link]: the sum of the paths' powers that are within `prune_db` of its strongest."""
        strongest = np.zeros(links)
        np.maximum.at(strongest, link, power)
        kept = power >= strongest[link] * 10 ** (-self.prune_db / 10) * (1 - 1e-12)
        return np.bincount(link, power * kept, links).astype(np.float64)

    def traced_gain(self, paths: PathTable) -> Floats:
        """Return that of some attenuated paths, as [source, receiver]."""
        shape = len(paths.sources_m), len(paths.receivers_m)
        link = paths.source.astype(np.int64) * shape[1] + paths.receiver
        return self.kept_sum(link, paths.power, math.prod(shape)).reshape(shape)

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
        roofs, hills, leaves = self._roofs, self._hills, self._leaves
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
    def _roofs(self) -> Skyline:
        return _ROOFS.get(self.world) or _ROOFS.setdefault(self.world, Skyline.of(self.world.solids))

    @property
    def _hills(self) -> "Hills | None":
        ground, wavelength_m = self.world.ground, speed_of_light / self.street.frequency_hz
        if ground.is_level:
            return None
        if (kept := _HILLS.get(ground)) is None or kept[0] != wavelength_m:
            from irsplan.tracing.fields.hills import Hills
            from irsplan.tracing.geometry.edges import find_creases

            creases = find_creases(ground.corners_m)
            hills = Hills(creases, ground.corners_m, wavelength_m) if len(creases) else None
            kept = _HILLS[ground] = wavelength_m, hills
        return kept[1]
