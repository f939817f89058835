"""What the model, and three formulas, predict at the points of a drive test."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from irsplan.params.street import Propagation
from irsplan.radio.antennas import Pattern
from irsplan.radio.calibration.readings import Floats, Mask, Readings
from irsplan.radio.links import DirectLinks
from irsplan.radio.street import free_space_gain

BASELINE = "the antenna's gain less 35 log₁₀ d"
NO_SIGNAL_DB = -299.0
_BASELINE_EXPONENT = 3.5
_BASELINE_FREE_M = 5  # where it equals free space, which puts it within 1 dB of 3GPP's street canyon out of sight
_MACRO_FROM_M = 17.5  # halfway between the masts of 3GPP's UMi and UMa


class Predictor:
    """The plan's direct links at the points of a drive test, for any terms and antennas."""

    def __init__(self, links: DirectLinks, mast_height_m: Floats, points: Readings) -> None:
        self.points, self.masts_m, self.mast = points, links.masts_m, links.mast[points.sector]
        self._mast_height_m, self._frequency_hz = mast_height_m, links.radio.medium.street.frequency_hz  # by sector
        self._offset_m = links.points_m[points.square] - self.masts_m[self.mast]
        self.distance_m: Floats = np.maximum(np.linalg.norm(self._offset_m, axis=1), 1e-3)
        self.in_sight: Mask = links.in_sight[self.mast, points.square]
        self.screen_db: Floats = np.array([each.shadows.screen_db for each in links.masts])[self.mast, points.square]
        self._sectors = []
        for sector in np.unique(points.sector).tolist():
            own = np.flatnonzero(points.sector == sector)
            squares, square = np.unique(points.square[own], return_inverse=True)
            self._sectors.append((sector, own, square, links.masts[links.mast[sector]].take(squares)))

    def gain_db(self, terms: Propagation, antennas: Sequence[Pattern]) -> Floats:
        """Return each point's gain."""
        gain = np.zeros(len(self.points))
        for sector, own, square, links in self._sectors:
            gain[own] = links.gain(antennas[sector], terms)[square]
        return decibels(gain)

    def line_db(self, used: Mask | None = None) -> Floats:
        """Return the line in log d that best fits the `used` points, with one slope and a level for each pair."""
        points, pair, log_d = self.points, self.points.pair, np.log10(self.distance_m)
        known = ~points.at_floor if used is None else used & ~points.at_floor

        def means(values: Floats) -> Floats:
            count, overall = np.bincount(pair, known), values[known].mean() if known.any() else 0
            return np.where(count > 0, np.bincount(pair, values * known) / np.maximum(count, 1), overall)[pair]

        run, level_db = log_d - means(log_d), means(points.gain_db)
        return np.asarray(level_db + run * ((run * points.gain_db) @ known) / (run**2 @ known + 1e-6))

    def baseline_db(self, antennas: Sequence[Pattern]) -> Floats:
        """Return the gain by a formula that knows only the distance and the antenna."""
        beyond = np.maximum(self.distance_m / _BASELINE_FREE_M, 1) ** (2 - _BASELINE_EXPONENT)
        return decibels(self._antenna_gain(antennas) * free_space_gain(self.distance_m, self._frequency_hz) * beyond)

    def tr38901_db(self, antennas: Sequence[Pattern]) -> Floats:
        """Return the gain by 3GPP's formulas, told which points are in sight."""
        mast_m, user_m = self._mast_height_m[self.points.sector], self.points.height_m
        loss_db = tr38901_loss_db(self.distance_m, mast_m, user_m, self.in_sight, self._frequency_hz)
        return decibels(self._antenna_gain(antennas)) - loss_db

    def _antenna_gain(self, antennas: Sequence[Pattern]) -> Floats:
        gain, directions = np.zeros(len(self.points)), self._offset_m / self.distance_m[:, None]
        for sector, own, *_ in self._sectors:
            gain[own] = antennas[sector].amplitude(directions[own]) ** 2
        return gain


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
