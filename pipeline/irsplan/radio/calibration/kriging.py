"""Kriging of the errors that the physical model leaves.

The errors of sectors that share a mast and a direction are a sum of independent parts:

- two fields that all those sectors and all devices share, of a short and a long range;
- two more for each pair of a sector and a device, since each drive has its own body loss and traffic;
- a shared field that multiplies the model's contrast between lit and shadowed places, which is wrong where heights are;
- noise, part of which averages out over a square's rows.

A field's correlation is Askey's (1 − distance / range)³, and 0 beyond, so the correction ends 300 m from the route.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from irsplan.arrays import Floats, Indices

SHORT_RANGE_M = 60.0
LONG_RANGE_M = 300.0
MAX_POINTS = 5_000  # of one field, whose matrix is dense
_CONTRAST_UNIT_DB = 5.0
_LEAST_NOISE_DB2 = 0.25
_PATCH_POINTS = 200
_MOST_PATCHES = 24
_ROUNDS = 15
_POINTS_AT_ONCE = 256


class Variances(BaseModel, frozen=True):
    """The variance of each part, in dB²."""

    shared_short: float
    shared_long: float
    own_short: float
    own_long: float
    contrast: float
    noise: float
    noise_of_one_row: float


class Sample(NamedTuple):
    """The points of one field."""

    sector: Indices  # [point]
    pair: Indices  # [point], equal for the same sector on the same device
    position_m: Floats  # [point, 2]
    contrast_db: Floats  # [point]
    rows: Indices  # [point]
    excess_db: Floats  # [point], measured less predicted

    def take(self, chosen: Indices) -> "Sample":
        """Return some of the points."""
        return Sample._make(each[chosen] for each in self)


class Correction(BaseModel, frozen=True, allow_inf_nan=False):
    """The kriged errors of sectors that share a mast and a direction: a weighted sum of covariances with its points."""

    sectors: list[str]
    devices: list[int]  # how many measured each sector
    variances: Variances
    mean_contrast_db: float
    sector: list[int]  # [anchor], as are the rest
    x_m: list[float]
    y_m: list[float]
    contrast_db: list[float]
    weight: list[float]

    def of_average_device(self, sector_id: str) -> Floats:
        """Return [anchor]: the share of each one's own fields that counts for a sector."""
        index = self.sectors.index(sector_id)
        return np.equal(self.sector, index) / self.devices[index]

    def at(self, position_m: Floats, contrast: Floats, own: Floats) -> Floats:
        """Return the excess in dB at [point, 2], with such shares."""
        anchors, weight = (np.column_stack([self.x_m, self.y_m]), np.array(self.contrast_db)), np.array(self.weight)
        contrast, excess_db = np.clip(contrast, anchors[1].min(), anchors[1].max()), np.zeros(len(position_m))
        for some in _blocks(len(position_m)):
            ends = position_m[some], contrast[some], *anchors
            excess_db[some] = _covariance(self.variances, self.mean_contrast_db, own, *ends) @ weight
        return excess_db


def contrast_db(screen_db: Floats) -> Floats:
    """Return about how much darker the model makes links for what screens them. No antenna and no term changes it."""
    return screen_db / 4


def kriged(sample: Sample, variances: Variances, sector_ids: Sequence[str]) -> Correction:
    """Solve for the weights of simple kriging."""
    from scipy.linalg import solve

    sector, pair, position_m, contrast, rows, excess_db = sample
    matrix, mean_db = np.empty((len(pair), len(pair))), float(contrast.mean())
    for some in _blocks(len(pair)):
        own = (pair[some, None] == pair).astype(np.float64)
        matrix[some] = _covariance(variances, mean_db, own, position_m[some], contrast[some], position_m, contrast)
    matrix[np.diag_indices(len(pair))] += variances.noise + variances.noise_of_one_row / rows
    sectors, place = np.unique(sector, return_inverse=True)
    return Correction(
        sectors=[sector_ids[each] for each in sectors],
        devices=[len(np.unique(pair[sector == each])) for each in sectors],
        variances=variances,
        mean_contrast_db=round(mean_db, 3) + 0.0,
        sector=place.tolist(),
        x_m=position_m[:, 0].tolist(),
        y_m=position_m[:, 1].tolist(),
        contrast_db=contrast.round(3).tolist(),
        weight=solve(matrix.T, excess_db, assume_a="pos", overwrite_a=True, check_finite=False).round(6).tolist(),
    )


def likeliest_variances(samples: Sequence[Sample]) -> Variances:
    """Maximise the likelihood of small patches, taken as independent.

    With K = Σ vᵢ Bᵢ and a = K⁻¹ r, the maximum has aᵀ Bᵢ a = trace(K⁻¹ Bᵢ). Each round multiplies vᵢ by their ratio.
    """
    patches = [
        (sample.take(patch), sample.contrast_db.mean())
        for sample in samples
        for patch in _patches(sample.position_m, np.arange(len(sample.pair)))
    ]
    patches = patches[:: -(-len(patches) // _MOST_PATCHES)]
    parts = [(_parts(patch, mean_db), patch.excess_db) for patch, mean_db in patches]
    names = list(Variances.model_fields)
    least = np.where(np.array(names) == "noise", _LEAST_NOISE_DB2, 1e-6)
    values = np.full(len(names), 1 + np.mean([excess.var() for _, excess in parts]) / len(names))
    for _ in range(_ROUNDS):
        seen, expected = np.zeros((2, len(names)))
        for matrices, excess in parts:
            inverse = np.linalg.inv(np.tensordot(values, matrices, 1))
            weight = inverse @ excess
            seen += matrices @ weight @ weight
            expected += matrices.reshape(len(names), -1) @ inverse.ravel()
        values = np.maximum(values * seen / np.maximum(expected, 1e-12), least)
    return Variances(**dict(zip(names, values.round(4).tolist(), strict=True)))


def _covariance(
    of: Variances, mean_db: float, own: Floats, points_m: Floats, point_db: Floats, anchors_m: Floats, anchor_db: Floats
) -> Floats:
    """Return [point, anchor], without the noise, from the positions and the contrasts of both."""
    short, long = _correlations(points_m, anchors_m)
    product = np.outer(point_db - mean_db, anchor_db - mean_db)
    long *= of.shared_long + of.own_long * own + of.contrast / _CONTRAST_UNIT_DB**2 * product
    return short * (of.shared_short + of.own_short * own) + long


def _blocks(count: int) -> Iterator[slice]:
    return (slice(first, first + _POINTS_AT_ONCE) for first in range(0, count, _POINTS_AT_ONCE))


def _parts(patch: Sample, mean_contrast_db: float) -> Floats:
    """Return [part, point, point]: each part's covariance at unit variance, in the order of `Variances`."""
    short, long = _correlations(patch.position_m, patch.position_m)
    own, contrast = patch.pair[:, None] == patch.pair, (patch.contrast_db - mean_contrast_db) / _CONTRAST_UNIT_DB
    noises = np.eye(len(own)), np.diag(1 / patch.rows)
    return np.array([short, long, short * own, long * own, long * np.outer(contrast, contrast), *noises])


def _patches(position_m: Floats, points: Indices) -> Iterator[Indices]:
    """Halve the points across their longer side until each part is small."""
    if len(points) <= _PATCH_POINTS:
        yield points
        return
    order = np.argsort(position_m[points, np.ptp(position_m[points], axis=0).argmax()], kind="stable")
    for half in np.array_split(points[order], 2):
        yield from _patches(position_m, half)


def _correlations(one_m: Floats, other_m: Floats) -> tuple[Floats, Floats]:
    distance_m = np.sqrt((one_m[:, :1] - other_m[:, 0]) ** 2 + (one_m[:, 1:] - other_m[:, 1]) ** 2)
    short, long = (np.maximum(1 - distance_m / range_m, 0) for range_m in (SHORT_RANGE_M, LONG_RANGE_M))
    return short * short * short, long * long * long
