"""The street model: what real streets add to the paths of ideal walls.

With F the frequency over 3.5 GHz, a path loses, in dB,

    clutter · F^0.1 · (its metres below the clutter's height) / 100  +  roughness · F^0.3 · Σ cos θ

over its reflections, each at θ from the normal. A link of length d also gains the scattered power

    antenna gain · free space(d) · 10^(−scatter loss / 10) · F^−0.5 / (1 + (d / scatter range)²).

All of it follows from stored paths and end points, so a change of terms needs no new search.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from irsplan.params.street import Propagation
from irsplan.tracing.paths import PathTable
from irsplan.tracing.settings import Pattern

Floats = NDArray[np.float64]
Ground = Callable[[Floats], Floats]  # the ground's z under each point of [point, 2]

_REFERENCE_HZ = 3.5e9
_CLUTTER_EXPONENT = 0.1
_ROUGHNESS_EXPONENT = 0.3
_SCATTER_EXPONENT = -0.5
_SPREAD_DEG = ((0, 0), (-20, 0), (20, 0), (0, -4), (0, 4))  # azimuth and elevation about the straight line
_GROUND_STEP_M = 50  # a path's height above the ground is taken as linear over this distance
_PATHS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Exposure:
    """How much of the street each path meets. Of the terms, it depends on the clutter's height alone."""

    clutter_m: Floats  # [path], the length below the clutter's height
    incidence: Floats  # [path], Σ cos θ over its reflections


@dataclass(frozen=True)
class Street:
    """The terms at one frequency. Under the `ideal` model they take nothing and add nothing."""

    terms: Propagation
    frequency_hz: float

    @property
    def is_ideal(self) -> bool:
        """Whether paths stay as they were traced."""
        return self.terms.model == "ideal"

    def path_factor(self, paths: PathTable, ground_m: Ground | None = None) -> Floats:
        """Return the share of each path's power that is left. Without `ground_m`, the ground is at z = 0."""
        return np.ones(len(paths)) if self.is_ideal else self.factor(self.exposure(paths, ground_m))

    def factor(self, exposure: Exposure) -> Floats:
        """Return the same for paths whose exposure is known."""
        if self.is_ideal:
            return np.ones(len(exposure.clutter_m))
        ratio = self.frequency_hz / _REFERENCE_HZ
        clutter_db = self.terms.clutter_db_per_100m / 100 * ratio**_CLUTTER_EXPONENT * exposure.clutter_m
        roughness_db = self.terms.roughness_db * ratio**_ROUGHNESS_EXPONENT * exposure.incidence
        return 10 ** (-(clutter_db + roughness_db) / 10)

    def exposure(self, paths: PathTable, ground_m: Ground | None = None) -> Exposure:
        """Measure each path's run through the clutter, and how squarely it is reflected."""
        exposure = Exposure(np.zeros(len(paths)), np.zeros(len(paths)))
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

    def scattered(self, sources_m: Floats, receivers_m: Floats, antenna: Pattern | None = None) -> Floats:
        """Return the gain of the scattered power, as [source, receiver]. No surface can focus it.

        It comes from things all round the straight line, so it takes the antenna's mean gain over some degrees.
        """
        if self.is_ideal:
            return np.zeros((len(sources_m), len(receivers_m)))
        offsets = receivers_m[None] - sources_m[:, None]
        distance_m = np.linalg.norm(offsets, axis=2)
        near = 10 ** (-self.terms.scatter_loss_db / 10) * (self.frequency_hz / _REFERENCE_HZ) ** _SCATTER_EXPONENT
        share = min(near, 1.0) / (1 + (distance_m / self.terms.scatter_range_m) ** 2)
        gain = 1.0 if antenna is None else _spread_gain(antenna, offsets.reshape(-1, 3)).reshape(distance_m.shape)
        return gain * share * free_space_gain(distance_m, self.frequency_hz)


def free_space_gain(distance_m: Floats, frequency_hz: float) -> Floats:
    """Return Friis's gain between isotropic antennas, which is at most 1."""
    unit_m = speed_of_light / frequency_hz / (4 * math.pi)
    return (unit_m / np.maximum(distance_m, unit_m)) ** 2


def _spread_gain(antenna: Pattern, offsets_m: Floats) -> Floats:
    east, north, up = offsets_m.T
    turn, lift = np.radians(_SPREAD_DEG).T[:, :, None]
    azimuth, elevation = np.arctan2(east, north) + turn, np.arctan2(up, np.hypot(east, north)) + lift
    level = np.cos(elevation)
    directions = np.stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)], axis=-1)
    return (antenna.amplitude(directions.reshape(-1, 3)) ** 2).reshape(azimuth.shape).mean(axis=0)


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
