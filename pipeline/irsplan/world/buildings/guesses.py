"""Heights for the buildings that have none: what is usual for their kind and size, put right by known heights nearby.

All of it is done on logarithms, since an error in a height is in proportion to it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

Floats = NDArray[np.float64]

UNKNOWN_SIGMA = 0.7
"""The error of the usual height alone, where a place has too few known heights to measure it."""

_USUAL_M = {  # for a footprint of 300 m²; any other kind counts as `yes`
    12.0: "yes",
    7.5: "house detached semidetached_house terrace bungalow cabin farm",
    18.0: "apartments residential dormitory",
    16.0: "office hotel",
    7.0: "industrial warehouse retail supermarket hangar barn farm_auxiliary greenhouse",
    5.0: "garage garages service toilets guardhouse",
}
_BY_AREA = 0.1  # the exponent on the footprint's area, up to those 300 m²
# Buildings are one step apart if they differ by this distance, by this factor in area, or in their group of kinds.
_STEP_M, _STEP_FACTOR = 300.0, 1.8
_NEIGHBOURS = 20
_USUAL_WEIGHT = 0.03  # against a neighbour's 1 / (1 + steps²)
_BLOCK_M, _FOLDS = 60.0, 5
_SPREAD_NEIGHBOURS, _UNKNOWN_WEIGHT = 30, 4


class Guess(NamedTuple):
    """A height, and the standard deviation of its logarithm."""

    height_m: float
    sigma: float


def guess_heights(footprints: NDArray[np.object_], kinds: Sequence[str], heights_m: Floats) -> dict[int, Guess]:
    """Return a guess for each height that is NaN, by its index.

    Its σ is measured: the known heights are hidden block by block and guessed, and the most alike of them count.
    """
    known, lacking = np.flatnonzero(np.isfinite(heights_m)), np.flatnonzero(np.isnan(heights_m))
    if not len(lacking):
        return {}
    centres_m, area_m2 = shapely.get_coordinates(shapely.centroid(footprints)), shapely.area(footprints)
    groups = {kind: at for at, words in enumerate(_USUAL_M.values()) for kind in words.split()}
    group = np.array([groups.get(kind, 0) for kind in kinds])
    size = np.log(area_m2.clip(20, 3000) / 300)
    usual = np.log(list(_USUAL_M))[group] + _BY_AREA * size.clip(max=0)
    traits = np.column_stack([centres_m / _STEP_M, size / np.log(_STEP_FACTOR), np.eye(len(_USUAL_M))[group]])
    excess = np.log(heights_m) - usual

    def expected(asked: NDArray[np.intp], given: NDArray[np.intp]) -> Floats:
        if not len(given):
            return np.zeros(len(asked))
        steps, near = KDTree(traits[given]).query(traits[asked], range(1, min(_NEIGHBOURS, len(given)) + 1))
        weight, overall = 1 / (1 + steps**2), excess[given].sum() / (len(given) + _UNKNOWN_WEIGHT)
        pulled = (weight * excess[given][near]).sum(axis=1) + _USUAL_WEIGHT * overall
        return np.asarray(pulled / (weight.sum(axis=1) + _USUAL_WEIGHT))

    variance = np.full(len(lacking), UNKNOWN_SIGMA**2)
    if count := min(_SPREAD_NEIGHBOURS, len(known)):
        fold, errors = (centres_m[known] // _BLOCK_M) @ [1, 2] % _FOLDS, excess[known]
        for number in range(_FOLDS):
            errors[fold == number] -= expected(known[fold == number], known[fold != number])
        alike = KDTree(traits[known]).query(traits[lacking], range(1, count + 1))[1]
        variance = ((errors[alike] ** 2).sum(axis=1) + _UNKNOWN_WEIGHT * variance) / (count + _UNKNOWN_WEIGHT)
    guessed_m = np.exp(usual[lacking] + expected(lacking, known)).clip(min=2.5).round(1)
    return dict(zip(lacking.tolist(), map(Guess, guessed_m.tolist(), np.sqrt(variance).round(2).tolist()), strict=True))
