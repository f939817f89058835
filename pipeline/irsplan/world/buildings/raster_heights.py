"""Heights from a raster, for the footprints whose tags give none."""

from collections import Counter
from dataclasses import replace

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.errors import InputError
from irsplan.inputs.rasters import Raster
from irsplan.world.buildings.heights import MAX_HEIGHT_M
from irsplan.world.buildings.repairs import Piece
from irsplan.world.ground import Ground
from irsplan.world.shapes import as_array

FROM_HEIGHTS = "heights taken from the raster, read as heights above the ground"
FROM_SURFACE = "heights taken from the raster, read as a surface model"
NOT_SEEN = "footprints on which the raster shows no building"
AROUND_M = 20.0
"""Without terrain, a surface model's ground is sought this far around each footprint."""

Floats = NDArray[np.float64]

_LOWEST_M = 2.0
_LEAST_SHARE = 0.3  # of a footprint, that must stand so high
_COARSEST_M = 10.0
_GROUND_QUANTILE = 0.1
_PROBES = (np.mgrid[:7, :7].reshape(2, -1).T + 0.5) / 7  # in the unit square


def with_raster_heights(
    pieces: list[Piece], raster: Raster, kind: str, altitudes: Ground | None, counts: Counter[str], warnings: list[str]
) -> list[Piece]:
    """Give each piece without a top the median height of the raster on it. `altitudes` is the terrain, if any."""
    lacking = [at for at, piece in enumerate(pieces) if piece.heights.top_m is None]
    warnings += raster.warnings
    if not lacking:
        warnings.append("buildings.height_raster is not used, as every building has a height.")
        return pieces
    if raster.pixel_m > _COARSEST_M:
        warnings.append(f"The height raster's pixels are {raster.pixel_m:.0f} m wide, too coarse for single buildings.")
    footprints = as_array(pieces[at].footprint for at in lacking)
    points, on_it = _probes(footprints, 0)
    points[:, 0], on_it[:, 0] = shapely.get_coordinates(shapely.point_on_surface(footprints)), True
    heights_m = _values(raster, points, on_it)
    around, is_built = _probes(footprints, AROUND_M)
    around_m = _values(raster, around, ~is_built)
    beside_m = _quantile(around_m, _GROUND_QUANTILE)
    is_surface = kind == "surface" or (kind == "auto" and _is_surface(beside_m, heights_m, points[:, 0], altitudes))
    if is_surface and altitudes is None:
        heights_m -= beside_m[:, None]
    elif is_surface and altitudes is not None:
        heights_m[on_it] -= altitudes.z_m(points[on_it])
        heights_m -= _datum_offset_m(_quantile(around_m - altitudes.z_m(around), _GROUND_QUANTILE), warnings)
    is_high = (heights_m >= _LOWEST_M) & (heights_m <= MAX_HEIGHT_M)
    tops_m = _quantile(np.where(is_high, heights_m, np.nan), 0.5)
    pieces = list(pieces)
    for at, top_m, share in zip(lacking, tops_m.tolist(), is_high.sum(axis=1) / on_it.sum(axis=1), strict=True):
        is_seen = share >= _LEAST_SHARE and top_m > pieces[at].heights.base_m
        counts[(FROM_SURFACE if is_surface else FROM_HEIGHTS) if is_seen else NOT_SEEN] += 1
        if is_seen:
            heights = replace(pieces[at].heights, top_m=round(top_m, 1), source="raster")
            pieces[at] = replace(pieces[at], heights=heights)
    if counts[NOT_SEEN] > len(lacking) / 2:
        warnings.append(
            f"The height raster shows no building on {counts[NOT_SEEN]:,} of the {len(lacking):,} footprints that "
            "lack a height. Check that it covers the area, and buildings.height_raster_kind."
        )
    return pieces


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


def _probes(footprints: NDArray[np.object_], beyond_m: float) -> tuple[Floats, NDArray[np.bool_]]:
    """Spread points [footprint, probe, 2] over each footprint's box, and tell which lie on the footprint."""
    bounds = shapely.bounds(footprints)
    low, high = bounds[:, None, :2] - beyond_m, bounds[:, None, 2:] + beyond_m
    points = low + _PROBES * (high - low)
    return points, shapely.contains_xy(footprints[:, None], points[..., 0], points[..., 1])


def _values(raster: Raster, points: Floats, wanted: NDArray[np.bool_]) -> Floats:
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
