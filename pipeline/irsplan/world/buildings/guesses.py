"""Heights for the buildings whose tags give none: from a raster, or from their neighbours.

A guess is what is usual for the kind and size, put right by known heights nearby. That is done on logarithms,
since an error in a height is in proportion to it.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from irsplan.arrays import Flags, Floats, Indices
from irsplan.errors import InputError
from irsplan.inputs.rasters import Raster
from irsplan.world.buildings.heights import MAX_HEIGHT_M, Piece
from irsplan.world.model import Ground
from irsplan.world.shapes import Shapes, as_array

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

AROUND_M = 20.0
"""Without terrain, a surface model's ground is sought this far around each footprint."""
_LOWEST_M = 2.0
_LEAST_SHARE = 0.3  # of a footprint, that must stand so high
_COARSEST_M = 10.0
_GROUND_QUANTILE = 0.1
_PROBES = (np.mgrid[:7, :7].reshape(2, -1).T + 0.5) / 7  # in the unit square


class Guess(NamedTuple):
    """A height, and the standard deviation of its logarithm."""

    height_m: float
    sigma: float


def guess_heights(footprints: Shapes, kinds: Sequence[str], heights_m: Floats) -> dict[int, Guess]:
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

    def expected(asked: Indices, given: Indices) -> Floats:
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


def with_raster_heights(
    pieces: list[Piece],
    raster: Raster,
    kind: str,
    altitudes: Ground | None,
    counts: Counter[str],
    warnings: list[str],
) -> list[Piece]:
    """Give each piece without a top the median height of the raster on it. `altitudes` is the terrain, if any."""
    lacking = [at for at, piece in enumerate(pieces) if piece.top_m is None]
    warnings += raster.warnings
    if not lacking:
        warnings.append("buildings.height_raster is not used, as every building has a height.")
        return pieces
    if raster.pixel_m > _COARSEST_M:
        warnings.append(f"The height raster's pixels are {raster.pixel_m:.0f} m wide, too coarse for single buildings.")
    footprints = _without_parts([pieces[at] for at in lacking], [piece for piece in pieces if piece.is_part])
    points, on_it = _probes(footprints, 0)
    points[:, 0], on_it[:, 0] = shapely.get_coordinates(shapely.point_on_surface(footprints)), True
    heights_m = _values(raster, points, on_it)
    around = _probes(footprints, AROUND_M)[0]
    is_open, built = np.ones(around.shape[:2], np.bool_), shapely.STRtree([piece.footprint for piece in pieces])
    is_open.flat[built.query(shapely.points(around.reshape(-1, 2)), "intersects")[0]] = False
    around_m, has_roof = _values(raster, around, is_open), np.isfinite(heights_m).any(axis=1)
    if 2 * np.isfinite(around_m[has_roof]).sum() < is_open[has_roof].sum():  # What is left are unmapped roofs.
        around_m[:] = np.nan
    beside_m = _quantile(around_m, _GROUND_QUANTILE)
    is_surface = kind == "surface" or (kind == "auto" and _is_surface(beside_m, heights_m, points[:, 0], altitudes))
    if is_surface and altitudes is None:
        heights_m -= beside_m[:, None]
    elif is_surface and altitudes is not None:
        heights_m[on_it] -= altitudes.z_m(points[on_it])
        heights_m -= _datum_offset_m(_quantile(around_m - altitudes.z_m(around), _GROUND_QUANTILE), warnings)
    is_high = (heights_m >= _LOWEST_M) & (heights_m <= MAX_HEIGHT_M)
    tops_m = _quantile(np.where(is_high, heights_m, np.nan), 0.5)
    is_seen = (is_high.sum(axis=1) / on_it.sum(axis=1) >= _LEAST_SHARE) & (
        tops_m > [pieces[at].base_m for at in lacking]
    )
    pieces, unseen = list(pieces), int((~is_seen).sum())
    for at, top_m in itertools.compress(zip(lacking, tops_m.tolist(), strict=True), is_seen):
        pieces[at] = pieces[at]._replace(top_m=round(top_m, 1), source="raster")
    read_as = "a surface model" if is_surface else "heights above the ground"
    counts[f"heights taken from the raster, read as {read_as}"] += len(lacking) - unseen
    counts["footprints on which the raster shows no building"] += unseen
    if unseen > len(lacking) / 2:
        warnings.append(
            f"The height raster shows no building on {unseen:,} of the {len(lacking):,} footprints that "
            "lack a height. Check that it covers the area, and buildings.height_raster_kind."
        )
    return pieces


def _without_parts(asked: list[Piece], parts: list[Piece]) -> Shapes:
    """Return the footprints, each outline less its parts, if that leaves room for a probe."""
    footprints, tree = as_array(piece.footprint for piece in asked), shapely.STRtree([one.footprint for one in parts])
    for at in np.unique(tree.query(footprints, "intersects")[0]).tolist():
        rest = footprints[at] - shapely.union_all(tree.geometries[tree.query(footprints[at])]).buffer(1)
        footprints[at] = footprints[at] if asked[at].is_part or rest.area < 1 else rest
    return footprints


def _datum_offset_m(beside_m: Floats, warnings: list[str]) -> float:
    """Return how far a surface model's open ground lies over the terrain, if that shows another vertical datum."""
    if not np.isfinite(beside_m).any():
        return 0.0
    low_m, offset_m, high_m = np.nanquantile(beside_m, [0.1, 0.5, 0.75])
    if low_m < _LOWEST_M and offset_m > -_LOWEST_M:
        return 0.0
    if high_m - low_m > max(_LOWEST_M, abs(offset_m) / 4):
        raise InputError(
            f"Between the buildings, buildings.height_raster lies {low_m:+.0f} to {high_m:+.0f} m from terrain.file, "
            "where they should meet. Check that both have the same unit and vertical datum."
        )
    warnings.append(
        f"The height raster lies {offset_m:+.1f} m from the terrain on open ground, as with another vertical datum. "
        "That is taken off the heights."
    )
    return float(offset_m)


def _probes(footprints: Shapes, beyond_m: float) -> tuple[Floats, Flags]:
    """Spread points [footprint, probe, 2] over each footprint's box, and tell which lie on the footprint."""
    bounds = shapely.bounds(footprints)
    low, high = bounds[:, None, :2] - beyond_m, bounds[:, None, 2:] + beyond_m
    points = low + _PROBES * (high - low)
    return points, shapely.contains_xy(footprints[:, None], points[..., 0], points[..., 1])


def _values(raster: Raster, points: Floats, wanted: Flags) -> Floats:
    values = np.full(wanted.shape, np.nan)
    values[wanted] = raster.at(points[wanted])
    return values


def _quantile(values: Floats, share: float) -> Floats:
    """Return a quantile of each row's numbers, which is NaN for a row without any."""
    rank = (share * np.maximum(np.isfinite(values).sum(axis=1) - 1, 0)).round().astype(int)
    return np.asarray(np.sort(values, axis=1)[np.arange(len(values)), rank])


def _is_surface(beside_m: Floats, on_m: Floats, points: Floats, altitudes: Ground | None) -> bool:
    """Beside the buildings, heights above the ground are about 0, and a surface model is at the ground's altitude."""
    if not np.isfinite(beside_m).any():  # the raster holds only roofs
        roofs_m = _quantile(on_m, 0.5)
        return altitudes is not None and bool(np.all(~(roofs_m < altitudes.z_m(points))))
    from_zero_m = np.nanmedian(np.abs(beside_m))
    if altitudes is None:
        return bool(from_zero_m > 0.5)
    return bool(from_zero_m > min(_LOWEST_M, np.nanmedian(np.abs(beside_m - altitudes.z_m(points)))))
