"""The street model: what real streets add to the paths of ideal walls.

With F the frequency over 3.5 GHz, a path loses, in dB,

    clutter · F^0.1 · 1.3 (1 − exp(−its metres below the clutter's height / 130))  +  roughness · F^0.3 · Σ cos θ

over its reflections, each at θ from the normal. A link of length d also gains scattered power, below free space by

    scatter loss + 5 log F  +  slope · log √(1 + (d / range)²)  +  shadow share · screen  +  yard · bounces

and by all that hills, the leaves at its ends and the air take. `Shadows` has the geometry, which no term changes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.constants import speed_of_light

from irsplan.arrays import Floats
from irsplan.params.propagation import Propagation
from irsplan.tracing.paths import PathTable
from irsplan.tracing.settings import Pattern

Ground = Callable[[Floats], Floats]  # the ground's z under each point of [point, 2]

_REFERENCE_HZ = 3.5e9
_CLUTTER_EXPONENT = 0.1
_ROUGHNESS_EXPONENT = 0.3
_SCATTER_DB_PER_DECADE = 5  # of frequency
_CLUTTER_DEPTH_M = 130  # as in a wood, ever more of the power goes over the clutter
_USUAL_SCREEN_DB = 20  # the mean of the measured cities' links
_BLOCK_M = 100  # the usual way from one building to the next
_SPREAD_DEG = (20, 6)  # σ, in azimuth and in elevation, of the directions in which scattered power leaves
_STEP_DEG = (5, 1.5)
_TO_WALLS_DEG = -6  # the elevation of what lights the walls round an antenna
_GROUND_STEP_M = 50  # a path's height above the ground is taken as linear over this distance
_PATHS_AT_ONCE = 200_000
# Oxygen and water vapour in dB/km, by GHz: ITU-R P.676-12, annex 1, at sea level, 15 °C and 7.5 g/m³.
_AIR: dict[float, float] = {
    **{10: 0.014, 16: 0.035, 18: 0.057, 21: 0.151, 22.5: 0.196, 27.5: 0.105, 32: 0.093, 41: 0.138, 48: 0.27, 50: 0.382},
    **{51.5: 0.589, 52.5: 0.927, 55.5: 5.62, 56.5: 8.67, 58: 12.4, 60: 14.7, 61.5: 14.8, 63: 10.9, 64: 6.94},
    **{67.5: 0.958, 69.5: 0.547, 74.5: 0.364, 82.5: 0.343, 100: 0.454, 113: 0.674, 119: 1.92, 122: 0.95, 127: 0.772},
    **{163: 1.63, 174: 3.8, 183: 27.9, 191: 5.8, 199: 2.97, 239: 2.8, 309: 6.28, 318: 10.8, 325: 38.1, 335: 10.2},
    **{356: 11.8, 370: 31.4, 380: 301, 388: 50.5, 394: 25.7, 419: 19, 433: 31.9, 442: 95.1, 447: 316, 450: 244},
}


class Shadows(NamedTuple):
    """What stands between some sources and receivers, as [source, receiver]."""

    distance_m: Floats
    azimuth_deg: Floats  # of the straight line
    elevation_deg: Floats
    clear_gain: Floats  # free space, less what the air, hills and the leaves at the ends take
    screen_db: Floats  # the knife edge that stands for the roofs, or the leaves on the straight line if they take more
    bounces: Floats  # to get out of a yard at one end, and into one at the other
    unmapped_m: Floats  # how much of the line lies beyond the modelled buildings
    enclosure: Floats  # the share of the compass that is walled in at the source

    def take(self, *index: object) -> "Shadows":
        """Return some of the links."""
        return Shadows._make(values[index] for values in self)  # type: ignore[index]


class Exposure(NamedTuple):
    """How much of the street each path meets. Of the terms, it depends on the clutter's height alone."""

    clutter_m: Floats  # [path], the length below the clutter's height
    incidence: Floats  # [path], Σ cos θ over its reflections
    unmapped_m: Floats  # [path], how far it runs from its source before it reaches the modelled buildings


@dataclass(frozen=True)
class Street:
    """The terms at one frequency. Under the `ideal` model they take nothing and add nothing."""

    terms: Propagation
    frequency_hz: float

    @property
    def is_ideal(self) -> bool:
        """Whether paths stay as they were traced."""
        return self.terms.model == "ideal"

    def factor(self, exposure: Exposure) -> Floats:
        """Return the share of each path's power that is left."""
        terms, ratio = self.terms, self.frequency_hz / _REFERENCE_HZ
        if self.is_ideal:
            return np.ones(len(exposure.clutter_m))
        clutter_m = -_CLUTTER_DEPTH_M * np.expm1(-exposure.clutter_m / _CLUTTER_DEPTH_M)
        loss_db = terms.clutter_db_per_100m / 100 * ratio**_CLUTTER_EXPONENT * clutter_m
        loss_db += terms.roughness_db * ratio**_ROUGHNESS_EXPONENT * exposure.incidence
        if exposure.unmapped_m.any():  # There it fares as scattered power does on average.
            usual_db = self._near_db + terms.shadow_share * _USUAL_SCREEN_DB
            loss_db += np.maximum(self._town(exposure.unmapped_m) * usual_db + self._far_db(exposure.unmapped_m), 0)
        return 10 ** (-loss_db / 10)

    def exposure(self, paths: PathTable, ground_m: Ground | None = None, reach_m: float = math.inf) -> Exposure:
        """Measure each path's run through the clutter, and how squarely it is reflected."""
        exposure = Exposure(*np.zeros((3, len(paths))))
        if self.is_ideal:
            return exposure
        far = np.flatnonzero((np.abs(paths.sources_m[:, :2]).max(axis=1) > reach_m)[paths.source])
        exposure.unmapped_m[far] = unmapped_m(
            paths.sources_m[paths.source[far]], paths.receivers_m[paths.receiver[far]], reach_m
        )
        vertex_start = paths.vertex_start
        for first in range(0, len(paths), _PATHS_AT_ONCE):
            some = slice(first, first + _PATHS_AT_ONCE)
            bounds = vertex_start[first : first + _PATHS_AT_ONCE + 1]
            vertices, count = paths.vertices_m[bounds[0] : bounds[-1]], len(bounds) - 1
            owner = np.repeat(np.arange(count), np.diff(bounds))
            starts = np.insert(vertices, bounds[:-1] - bounds[0], paths.sources_m[paths.source[some]], axis=0)
            ends = np.insert(vertices, bounds[1:] - bounds[0], paths.receivers_m[paths.receiver[some]], axis=0)
            steps = ends - starts
            lengths = _norm(steps)
            below = _share_below(starts, steps, lengths, self.terms.clutter_height_m, ground_m)
            exposure.clutter_m[some] = np.add.reduceat(lengths * below, bounds[:-1] - bounds[0] + np.arange(count))

            letters = np.ascontiguousarray(paths.interactions[some]).view(np.uint8)
            reflects = np.flatnonzero(letters[letters != 0] == ord("R"))
            inward = reflects + owner[reflects]  # the segment that ends at each reflection
            directions = steps / np.maximum(lengths, 1e-12)[:, None]
            cosines = _norm(directions[inward + 1] - directions[inward]) / 2
            exposure.incidence[some] = np.bincount(owner[reflects], cosines, count)
        return exposure

    def scattered(self, shadows: Shadows) -> Floats:
        """Return the gain of the scattered power between isotropic antennas. No surface can focus it."""
        if self.is_ideal:
            return np.zeros(shadows.distance_m.shape)
        screen_db = np.maximum(shadows.screen_db, _USUAL_SCREEN_DB * self._town(shadows.unmapped_m))
        loss_db = np.maximum(self._near_db + self._far_db(shadows.distance_m), 0)
        loss_db += self.terms.shadow_share * screen_db + self.terms.yard_db * shadows.bounces
        return np.asarray(shadows.clear_gain * 10 ** (-loss_db / 10))

    def antenna_gain(self, shadows: Shadows, antenna: Pattern) -> Floats:
        """Return an antenna's gain for the scattered power of some of its links.

        That power comes by way of things all round the straight line, which blurs the pattern. Where walls rise round
        the antenna, they also send what hits them every way.
        """
        from scipy.ndimage import map_coordinates

        table, to_walls = _blurred(antenna)  # type: ignore[arg-type]  # Patterns are frozen.
        places = shadows.azimuth_deg % 360 / _STEP_DEG[0], (shadows.elevation_deg + 90) / _STEP_DEG[1]
        walled = np.minimum(self.terms.flattening * shadows.enclosure, 1)
        return np.asarray((1 - walled) * map_coordinates(table, places, order=1, mode="nearest") + walled * to_walls)

    @property
    def _near_db(self) -> float:
        decades = math.log10(self.frequency_hz / _REFERENCE_HZ)
        return max(self.terms.scatter_loss_db + _SCATTER_DB_PER_DECADE * decades, 0)

    def _far_db(self, distance_m: Floats) -> Floats:
        return self.terms.scatter_slope_db / 2 * np.log10(1 + (distance_m / self.terms.scatter_range_m) ** 2)

    def _town(self, stretch_m: Floats) -> Floats:
        """The chance that a stretch of unknown town holds a building."""
        return -np.expm1(-stretch_m / _BLOCK_M)


def air_db_per_m(frequency_hz: float) -> float:
    """Return what the air takes. Below 10 GHz, that is under 0.015 dB/km, and is left out."""
    return float(np.exp(np.interp(frequency_hz / 1e9, list(_AIR), np.log(list(_AIR.values())), left=-np.inf))) / 1000


def unmapped_m(sources_m: Floats, receivers_m: Floats, reach_m: float) -> Floats:
    """Return how far each straight line runs from its source before it enters the square that reaches so far."""
    steps_m, outside_m = (receivers_m - sources_m)[..., :2], np.maximum(np.abs(sources_m[..., :2]) - reach_m, 0)
    share = np.minimum((outside_m / np.maximum(np.abs(steps_m), 1e-9)).max(axis=-1), 1)
    return np.asarray(share * np.linalg.norm(steps_m, axis=-1))


def free_space_gain(distance_m: Floats, frequency_hz: float) -> Floats:
    """Return Friis's gain between isotropic antennas, which is at most 1."""
    unit_m = speed_of_light / frequency_hz / (4 * math.pi)
    return (unit_m / np.maximum(distance_m, unit_m)) ** 2


@lru_cache(maxsize=256)
def _blurred(antenna: Pattern) -> tuple[Floats, float]:
    """Return the blurred power pattern as [azimuth, elevation], and its mean towards the walls."""
    from scipy.ndimage import gaussian_filter

    azimuth = np.radians(np.arange(0, 360, _STEP_DEG[0]))[:, None]
    elevation = np.radians(np.arange(-90, 90.1, _STEP_DEG[1]))
    level = np.cos(elevation)
    ways = np.stack(np.broadcast_arrays(level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)), axis=-1)
    power = (antenna.amplitude(ways.reshape(-1, 3)) ** 2).reshape(ways.shape[:2])
    table = gaussian_filter(power, np.divide(_SPREAD_DEG, _STEP_DEG), mode=("wrap", "reflect"))
    return np.vstack([table, table[:1]]), float(table[:, round((_TO_WALLS_DEG + 90) / _STEP_DEG[1])].mean())


def _share_below(starts: Floats, steps: Floats, lengths: Floats, height_m: float, ground_m: Ground | None) -> Floats:
    """Return the share of each segment that runs less than `height_m` above the ground."""
    if ground_m is None:
        return _share_negative(starts[:, 2] - height_m, starts[:, 2] + steps[:, 2] - height_m)
    pieces = (lengths // _GROUND_STEP_M).astype(np.int64) + 1
    first = np.cumsum(pieces + 1) - (pieces + 1)
    segment = np.repeat(np.arange(len(pieces)), pieces + 1)
    along = (np.arange(len(segment)) - first[segment]) / pieces[segment]
    points = starts[segment] + along[:, None] * steps[segment]
    above = points[:, 2] - ground_m(points[:, :2]) - height_m
    shares = _share_negative(above[:-1], above[1:]) * (segment[:-1] == segment[1:])
    return np.add.reduceat(shares, first) / pieces


def _share_negative(one: Floats, other: Floats) -> Floats:
    """Return the share of a straight line between two values that lies below zero, by more than rounding."""
    low, high = np.minimum(one, other), np.maximum(one, other)
    return np.clip(-(low + 1e-6) / np.maximum(high - low, 1e-12), 0, 1)


def _norm(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
