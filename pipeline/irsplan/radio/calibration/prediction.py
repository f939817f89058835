"""What the model, and two formulas, predict at the points of a drive test."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from irsplan.params.street import Propagation
from irsplan.radio.antennas import Pattern
from irsplan.radio.calibration.readings import Floats, Indices, Mask, Readings
from irsplan.radio.links import Medium
from irsplan.radio.street import Exposure, Street, free_space_gain
from irsplan.tracing.paths import PathTable

BASELINE = "the antenna's gain less 35 log₁₀ d"
_BASELINE_EXPONENT = 3.5
_BASELINE_FREE_M = 5  # where it equals free space, which puts it within 1 dB of 3GPP's street canyon out of sight
_MACRO_FROM_M = 17.5  # halfway between the masts of 3GPP's UMi and UMa


class Traced:
    """The isotropic paths from the masts to a drive test's squares, with all of the medium that a fit leaves alone."""

    def __init__(self, paths: PathTable, mast: Indices, mast_height_m: Floats, medium: Medium) -> None:
        self.paths, self.mast, self.mast_height_m = paths, mast, mast_height_m  # the last two by sector
        self.frequency_hz, self.prune_db = medium.street.frequency_hz, medium.prune_db
        self.exposure = medium.street.exposure(paths, medium.ground_m)
        self.power = replace(medium, street=Street(Propagation(), self.frequency_hz)).attenuated(paths).power
        open_ground = np.ones((len(paths.sources_m), len(paths.receivers_m)))
        self.scatter_share = medium.hills(paths.sources_m, paths.receivers_m) if medium.hills else open_ground


class Predictor:
    """The model at fixed points, for any terms and antennas: what the plan's direct links get, but quick to vary."""

    def __init__(self, traced: Traced, points: Readings) -> None:
        self.points, self._traced, paths = points, traced, traced.paths
        self.masts_m, self.mast = paths.sources_m, traced.mast[points.sector]
        self._offset_m = paths.receivers_m[points.square] - paths.sources_m[self.mast]
        self.distance_m: Floats = np.maximum(np.linalg.norm(self._offset_m, axis=1), 1e-3)
        self.in_sight: Mask = paths.in_sight()[self.mast, points.square]
        self._sectors = {int(each): _SectorLinks(traced, points, int(each)) for each in np.unique(points.sector)}

    def gains(self, terms: Propagation, antennas: Sequence[Pattern]) -> tuple[Floats, Floats]:
        """Return each point's power gain, and the part of it that is scattered."""
        street = Street(terms, self._traced.frequency_hz)
        total, scattered = np.zeros((2, len(self.points)))
        for sector, links in self._sectors.items():
            total[links.points], scattered[links.points] = links.gains(street, antennas[sector])
        return total, scattered

    def baseline_db(self, antennas: Sequence[Pattern]) -> Floats:
        """Return the gain by a formula that knows only the distance and the antenna."""
        beyond = np.maximum(self.distance_m / _BASELINE_FREE_M, 1) ** (2 - _BASELINE_EXPONENT)
        return decibels(
            self._antenna_gain(antennas) * free_space_gain(self.distance_m, self._traced.frequency_hz) * beyond
        )

    def tr38901_db(self, antennas: Sequence[Pattern]) -> Floats:
        """Return the gain by 3GPP's formulas, told which points are in sight."""
        mast_m, user_m = self._traced.mast_height_m[self.points.sector], self.points.height_m
        loss_db = tr38901_loss_db(self.distance_m, mast_m, user_m, self.in_sight, self._traced.frequency_hz)
        return decibels(self._antenna_gain(antennas)) - loss_db

    def _antenna_gain(self, antennas: Sequence[Pattern]) -> Floats:
        gain, directions = np.zeros(len(self.points)), self._offset_m / self.distance_m[:, None]
        for sector, links in self._sectors.items():
            gain[links.points] = antennas[sector].amplitude(directions[links.points]) ** 2
        return gain


class _SectorLinks:
    """One sector's paths to the squares in which it was heard."""

    def __init__(self, traced: Traced, points: Readings, sector: int) -> None:
        paths, mast = traced.paths, traced.mast[sector]
        self.points = np.flatnonzero(points.sector == sector)
        squares, self._link_of_point = np.unique(points.square[self.points], return_inverse=True)
        chosen = (paths.source == mast) & np.isin(paths.receiver, squares)
        self._link, self._links = np.searchsorted(squares, paths.receiver[chosen]), len(squares)
        self._kept, self._scatter_share = 10 ** (-traced.prune_db / 10), traced.scatter_share[mast, squares]
        self._ends_m = paths.sources_m[[mast]], paths.receivers_m[squares]
        power, departure = traced.power[chosen], paths.departure[chosen]
        exposure = Exposure(traced.exposure.clutter_m[chosen], traced.exposure.incidence[chosen])
        self._through = lru_cache(2)(lambda street: power * street.factor(exposure))
        self._weight = lru_cache(2)(lambda antenna: antenna.amplitude(departure) ** 2)

    def gains(self, street: Street, antenna: Pattern) -> tuple[Floats, Floats]:
        power, strongest = self._through(street) * self._weight(antenna), np.zeros(self._links)
        np.maximum.at(strongest, self._link, power)
        traced = np.bincount(self._link, power * (power >= self._kept * strongest[self._link]), self._links)
        scattered = street.scattered(*self._ends_m, antenna)[0] * self._scatter_share
        return (traced + scattered)[self._link_of_point], scattered[self._link_of_point]


def tr38901_loss_db(distance_m: Floats, mast_m: Floats, user_m: Floats, in_sight: Mask, frequency_hz: float) -> Floats:
    """Return the mean path loss of TR 38.901, table 7.4.1-1: UMa from a high mast, and UMi street canyon otherwise."""
    is_macro, log_d, log_f = mast_m >= _MACRO_FROM_M, np.log10(distance_m), math.log10(frequency_hz / 1e9)
    break_m = 4 * np.maximum(mast_m - 1, 0.1) * np.maximum(user_m - 1, 0.1) * frequency_hz / speed_of_light
    log_break = np.log10(break_m**2 + (mast_m - user_m) ** 2)
    near_db = np.where(is_macro, 28 + 22 * log_d, 32.4 + 21 * log_d)
    far_db = 40 * log_d + np.where(is_macro, 28 - 9 * log_break, 32.4 - 9.5 * log_break)
    seen_db = np.maximum(near_db, far_db) + 20 * log_f
    macro_db = 13.54 + 39.08 * log_d + 20 * log_f - 0.6 * (user_m - 1.5)
    micro_db = 22.4 + 35.3 * log_d + 21.3 * log_f - 0.3 * (user_m - 1.5)
    return np.where(in_sight, seen_db, np.maximum(seen_db, np.where(is_macro, macro_db, micro_db)))


def decibels(gain: NDArray[np.float64]) -> Floats:
    """Return power gains in dB, with −300 for none."""
    return 10 * np.log10(np.maximum(gain, 1e-30))
