"""Fit the physical model to some of a drive test's points: its terms, and each sector's aim and offset.

It is least squares in dB, with the values of params.yaml as a prior. Readings in one block of ground err together, so
they count for less, as do far outliers. A reading at the floor says only that the signal is no stronger.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import log_ndtr

from irsplan.arrays import Flags, Floats, Indices
from irsplan.params.propagation import Measurements, Propagation
from irsplan.radio.antennas import Pattern
from irsplan.radio.calibration.comparison import Trial
from irsplan.radio.calibration.readings import labels

LEAST_SECTOR_POINTS = 20
LEAST_SECTOR_BLOCKS = 4
THIN_OFFSET_DB = 3.0  # the most that fewer can move a sector

# Each term's bounds, and the standard deviation of its prior.
TERMS = {
    "clutter_db_per_100m": (0.0, 40.0, 6.0),
    "roughness_db": (0.0, 10.0, 2.5),
    "scatter_loss_db": (3.0, 40.0, 6.0),
    "scatter_slope_db": (0.0, 40.0, 6.0),
    "shadow_share": (0.0, 1.0, 0.1),
    "yard_db": (0.0, 30.0, 3.0),
    "flattening": (0.0, 2.0, 0.5),
}
_USUAL_ERROR_DB = 7.0
_USUAL_ERROR_POINTS = 5  # what that guess weighs against the readings
_OUTLIER_SIGMAS = 2.0
_ROUNDS = 3
_ROUNDS_WITH_FLOOR = 8
_STEP = 1e-5


class Fit(NamedTuple):
    """The physical model's fitted values."""

    terms: Propagation
    antennas: list[Pattern]
    sector_offset_db: Floats  # [sector]
    device_offset_db: Floats  # [device]
    offset_db: Floats  # [point], what its sector reads above the model on its device
    is_thin: Flags  # [sector], with too few readings to be fitted


def blocks_of(position_m: Floats, block_m: float) -> Indices:
    """Return [point, 2]: the column and the row of each point's block."""
    return np.floor(position_m / block_m).astype(np.intp)


def fit_model(trial: Trial, settings: Measurements, used: Flags, *, offsets_only: bool = False) -> Fit:
    """Fit the model to the points that are `used`."""
    points = trial.predictor.points
    is_thin = thin_sectors(trial, settings, used)
    fitted = np.flatnonzero(used & ~is_thin[points.sector])
    unknowns = _Unknowns(trial, settings, np.unique(points.sector[fitted]), is_empty=offsets_only)
    values, measured_db = unknowns.start, points.gain_db.copy()
    if len(fitted):
        values, measured_db[fitted] = _solved(trial, unknowns, fitted, settings.block_m)
    terms, antennas = unknowns.model(values.round(3))
    excess_db = measured_db - trial.predictor.gain_db(terms, antennas)
    used = used & ~(points.at_floor & is_thin[points.sector])  # Only a fit can tell what lies below the floor.
    return Fit(terms, antennas, *fit_offsets(trial, settings, used, excess_db, is_thin), is_thin)


def thin_sectors(trial: Trial, settings: Measurements, used: Flags) -> Flags:
    """Tell which sectors have too few readings, or have them in too few places."""
    points, count = trial.predictor.points.take(used & ~trial.predictor.points.at_floor), len(trial.sector_ids)
    blocks = _blocks_in(points.sector, blocks_of(points.position_m, settings.block_m), count)
    return (np.bincount(points.sector, minlength=count) < LEAST_SECTOR_POINTS) | (blocks < LEAST_SECTOR_BLOCKS)


def fit_offsets(
    trial: Trial, settings: Measurements, used: Flags, excess_db: Floats, is_thin: Flags
) -> tuple[Floats, Floats, Floats]:
    """Share the mean excess of each sector on each device between the two. Return [sector], [device] and [point].

    Only differences between devices can be seen. So the reference device has no offset, or else the average one.
    """
    points, pair, names = trial.predictor.points, trial.predictor.points.pair, trial.account.devices
    sectors, block = len(is_thin), blocks_of(points.position_m, settings.block_m)
    first = np.unique(pair, return_index=True)[1]
    sector, device, count = points.sector[first], points.device[first], np.bincount(pair, used)
    mean_db = np.bincount(pair, excess_db * used) / np.maximum(count, 1)
    blocks = _blocks_in(pair[used], block[used], len(first))

    weight = np.sqrt(blocks)
    design = np.hstack([np.eye(sectors)[sector], np.eye(len(names))[device]]) * weight[:, None]
    pull = 1e-3 * np.sqrt(np.bincount(device, count, len(names)) / max(count.sum(), 1) + 1e-6)
    if settings.reference_device is not None:
        pull[names.index(settings.reference_device)] = 1e3
    design = np.vstack([design, np.hstack([np.zeros((len(names), sectors)), np.diag(pull)])])
    solution = np.linalg.lstsq(design, np.concatenate([mean_db * weight, np.zeros(len(names))]))[0]
    sector_db, device_db = solution[:sectors], solution[sectors:]

    rest_db = (mean_db - sector_db[sector] - device_db[device]) * _trust(blocks) * ~is_thin[sector]
    shared_db = shared_offset_db(sector_db, is_thin)
    shrunk_db = (sector_db - shared_db) * _trust(_blocks_in(points.sector[used], block[used], sectors))
    sector_db = np.where(is_thin, shared_db + np.clip(shrunk_db, -THIN_OFFSET_DB, THIN_OFFSET_DB), sector_db)
    return sector_db, device_db, (sector_db[sector] + device_db[device] + rest_db)[pair]


def shared_offset_db(sector_db: Floats, is_thin: Flags) -> float:
    """Return the median offset, if two or more sectors are fitted and all are well out in the same direction.

    The cause is then one that holds for the others too, such as a phone in a car, or a table without powers.
    """
    own_db = sector_db[~is_thin]
    is_shared = len(own_db) > 1 and max(own_db.min(), -own_db.max()) > THIN_OFFSET_DB
    return float(np.median(own_db)) if is_shared else 0.0


def _trust(blocks: Indices) -> Floats:
    """The share of a mean over some blocks that is real, if real ones are about 3 dB."""
    return blocks / (blocks + (_USUAL_ERROR_DB / THIN_OFFSET_DB) ** 2)


def _blocks_in(group: Indices, block: Indices, groups: int) -> Indices:
    """Count the distinct blocks of each group."""
    return np.bincount(group[np.unique(labels(group, *block.T), return_index=True)[1]], minlength=groups)


class _Unknowns:
    """The vector that is fitted: the street's terms, then a turn for each directional sector, then a tilt for each."""

    def __init__(self, trial: Trial, settings: Measurements, sectors: Indices, *, is_empty: bool) -> None:
        self._trial = trial
        self._keys = list(TERMS) if trial.terms.model == "street" and not is_empty else []
        self._limits = {"azimuth_deg": settings.max_turn_deg, "downtilt_deg": settings.max_tilt_deg}
        aimed = [sector for sector in sectors.tolist() if type(trial.antennas[sector]) is not Pattern and not is_empty]
        self._angles = [(key, sector) for key, limit in self._limits.items() if limit for sector in aimed]
        given = trial.terms.model_dump()
        rows = [(given[key], *TERMS[key]) for key in self._keys]
        rows += [(0, -self._limits[key], self._limits[key], self._limits[key] / 2) for key, _ in self._angles]
        self.start, low, high, self.sigma = np.array(rows, np.float64).reshape(-1, 4).T
        self.bounds = np.minimum(low, self.start), np.maximum(high, self.start)

    def model(self, values: Floats) -> tuple[Propagation, list[Pattern]]:
        """Return the terms and the antennas that a vector stands for."""
        terms, antennas = dict(zip(self._keys, values.tolist(), strict=False)), list(self._trial.antennas)
        for (key, sector), change in zip(self._angles, values[len(terms) :].tolist(), strict=True):
            antennas[sector] = replace(antennas[sector], **{key: getattr(antennas[sector], key) + change})
        return self._trial.terms.model_copy(update=terms), antennas

    def probes(self, sector: Indices) -> list[list[tuple[int, Flags]]]:
        """Group the unknowns that move different points, with those points, so that one trial step serves a group."""
        everywhere, first = np.ones(len(sector), np.bool_), len(self._keys)
        angles = [
            [(first + at, sector == own) for at, (each, own) in enumerate(self._angles) if each == key]
            for key in self._limits
        ]
        return [*filter(None, angles), *([(at, everywhere)] for at in range(first))]


def _solved(trial: Trial, unknowns: _Unknowns, fitted: Indices, block_m: float) -> tuple[Floats, Floats]:
    """Return the unknowns, and the readings with those at the floor replaced by their expected values."""
    points = trial.predictor.points.take(fitted)
    pair, block = points.pair, labels(points.sector, *blocks_of(points.position_m, block_m).T)
    values, measured_db, probes = unknowns.start, points.gain_db.copy(), unknowns.probes(points.sector)
    weight, hidden_db2 = np.ones(len(points)), np.zeros(len(points))

    def predicted_db(values: Floats) -> Floats:
        return trial.predictor.gain_db(*unknowns.model(values))[fitted]

    def centred(errors_db: Floats) -> Floats:
        return errors_db - (np.bincount(pair, weight * errors_db) / np.bincount(pair, weight))[pair]

    def residuals(values: Floats) -> Floats:
        errors = np.sqrt(weight) * centred(predicted_db(values) - measured_db)
        return np.concatenate([errors, (values - unknowns.start) / unknowns.sigma])

    def jacobian(values: Floats) -> Floats:
        here_db, slopes = predicted_db(values), np.zeros((len(points), len(values)))
        for probe in probes:
            moved = values + _STEP * np.isin(np.arange(len(values)), [at for at, _ in probe])
            slope = (predicted_db(moved) - here_db) / _STEP
            slope[np.abs(slope) > 100] = 0  # a path crossed the pruning limit
            for at, moves in probe:
                slopes[:, at] = np.sqrt(weight) * centred(slope * moves)
        return np.vstack([slopes, np.diag(1 / unknowns.sigma)])

    for _ in range(_ROUNDS_WITH_FLOOR if points.at_floor.mean() > 0.01 else _ROUNDS):
        errors_db = centred(predicted_db(values) - measured_db)
        squares = np.sum(errors_db**2 + hidden_db2) + _USUAL_ERROR_POINTS * _USUAL_ERROR_DB**2
        sigma_db = math.sqrt(squares / (len(points) + _USUAL_ERROR_POINTS))
        weight = _weights(errors_db, sigma_db, block)
        below, variance = _below_floor((points.gain_db - measured_db - errors_db) / sigma_db)
        measured_db = np.where(points.at_floor, measured_db + errors_db + sigma_db * below, measured_db)
        hidden_db2 = points.at_floor * variance * sigma_db**2
        if len(values):
            values = least_squares(
                residuals, values, jacobian, unknowns.bounds, x_scale=unknowns.sigma, ftol=1e-4, xtol=1e-3, max_nfev=15
            ).x
    return values, measured_db


def _weights(errors_db: Floats, sigma_db: float, block: Indices) -> Floats:
    """Huber's weights, over the variance of a mean of m points that have the correlation ρ: 1 + (m − 1) ρ."""
    size = np.bincount(block)
    products = np.sum(np.bincount(block, errors_db) ** 2) - np.sum(errors_db**2)
    correlation = np.clip(products / max(np.sum(size * (size - 1)), 1) / sigma_db**2, 0, 1)
    huber = 1 / np.maximum(np.abs(errors_db) / (_OUTLIER_SIGMAS * sigma_db), 1)
    return huber / (1 + (size[block] - 1) * correlation) / sigma_db**2


def _below_floor(floor: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the variance of a standard normal value that is known to lie below `floor`."""
    hazard = np.exp(-(floor**2) / 2 - log_ndtr(floor)) / math.sqrt(2 * math.pi)
    return -hazard, np.clip(1 - floor * hazard - hazard**2, 0, 1)
