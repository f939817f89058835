"""Ground from a raster of altitudes, in few large triangles, and buildings that stand on it without gaps."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import ndimage
from scipy.interpolate import griddata
from scipy.spatial import Delaunay, QhullError
from threadpoolctl import threadpool_limits

from irsplan.arrays import Flags, Floats
from irsplan.errors import InputError
from irsplan.inputs.frame import LocalFrame
from irsplan.inputs.rasters import Lattice, Raster, read_raster
from irsplan.params.world import Terrain
from irsplan.world.model import FarGround, Ground, Solid, carriers, ground_of
from irsplan.world.shapes import as_array, blocks_of, normals_of

MAX_TRIANGLES = 50_000

Relief = tuple[Ground, float, list[str]]  # with z = 0 at the origin; the altitude there; what was amiss in the raster

_BLOCK = 64  # pixels a side
_LEAST_PIXEL_M = 1.9
_FAR_M, _FAR_STEP_M = 3_000, 25.0  # as far as sectors and predicted points may lie outside the area
_VOID_MARKS = (0, -1, -9, -99, -100, 255, 999)
_CLIFF_M = 20.0  # zeros whose whole rim is this much higher, beyond a slope of 45°, are no sea
_LEAST_COVER = 0.5
_LEAST_KNOWN = 0.1
_FOOTING_M = 0.25  # walls go this far below the lowest ground, as meshing moves them a little
_CLEAR_M = 2.0  # a roof stays this far above the highest ground under it


def read_relief(files: Sequence[Path], frame: LocalFrame, reach_m: float, half_size_m: float, rules: Terrain) -> Relief:
    """Make the ground out to `reach_m`. The raster must hold most of the square of `half_size_m`.

    Each block of the raster's own grid is meshed alone, and only then cut to the square. So areas that overlap have
    the same ground, wherever their centres lie.
    """
    raster = _altitudes(files, frame, reach_m, rules, _LEAST_PIXEL_M, _BLOCK + 2)
    warnings = [*raster.warnings, *_gap_warnings(raster, half_size_m)]
    lattice, blocks = raster.lattice(reach_m, _BLOCK), []
    altitudes_m = _filled(lattice)
    with threadpool_limits(1):  # many tiny LAPACK calls crawl on several threads
        for top, left in _BLOCK * np.argwhere(np.ones(np.array(altitudes_m.shape) // _BLOCK)):
            block_m = altitudes_m[top : top + _BLOCK + 1, left : left + _BLOCK + 1]
            pixels = _block_triangles(block_m, rules.max_error_m).reshape(-1, 3)
            corners_m = np.column_stack([lattice.to_scene(pixels[:, :2] + [top, left]), pixels[:, 2]])
            blocks.append(_within(corners_m.reshape(-1, 3, 3), reach_m))
            _check_count(sum(map(len, blocks)), rules.max_error_m)
    ground = Ground(np.concatenate(blocks))
    altitude_m = round(float(ground.z_m([0, 0])), 3)
    corners = (ground.corners_m - [0, 0, altitude_m]).round(3)
    corners[np.abs(corners) <= 0.001] = 0
    return ground_of(corners.astype(np.float32).astype(float)), altitude_m, warnings


def read_far_ground(
    files: Sequence[Path], frame: LocalFrame, reach_m: float, altitude_m: float, rules: Terrain
) -> FarGround | None:
    """Sample the terrain around the triangles, unless its pixels are too many there."""
    steps = math.ceil((reach_m + _FAR_M) / _FAR_STEP_M)
    along_m = _FAR_STEP_M * np.arange(-steps, steps + 1)
    with suppress(InputError):
        raster = _altitudes(files, frame, along_m[-1], rules, _FAR_STEP_M / 3, 2)
        points_m = np.reshape(np.meshgrid(along_m, along_m, indexing="ij"), (2, -1)).T
        z_m = (raster.at(points_m, smooth=True) - altitude_m).round(3)
        return FarGround(reach_m, float(along_m[-1]), z_m.reshape(len(along_m), -1))
    return None


def _altitudes(
    files: Sequence[Path], frame: LocalFrame, reach_m: float, rules: Terrain, pixel_m: float, beyond: int
) -> Raster:
    read = partial(read_raster, key="terrain.file", crs=rules.crs, unit=rules.unit, band=rules.band)
    raster = read(files, frame, reach_m, least_pixel_m=pixel_m, beyond_pixels=beyond)
    for tile in raster.tiles:
        for mark in (mark for mark in _VOID_MARKS if mark in tile.values_m):
            tile.values_m[_unmarked_voids(tile.values_m, mark, tile.pixel_m)] = np.nan
    return raster


def _unmarked_voids(values_m: NDArray[np.float32], mark: float, pixel_m: float) -> Flags:
    """Find the patches of one value that stand for missing data. Unlike the sea or a plain, they have no shore."""
    is_mark = values_m == mark
    patch = ndimage.label(is_mark)[0]
    beside, is_land = ndimage.maximum_filter(patch, 3), np.isfinite(values_m) & ~is_mark
    is_near = np.abs(values_m - mark) < _CLIFF_M + pixel_m
    rim, shore = (np.bincount(beside[which], minlength=patch.max() + 1) for which in (is_land, is_land & is_near))
    return np.asarray(is_mark & (shore < 0.1 * rim)[patch])


def _filled(lattice: Lattice) -> Floats:
    """Span each void from its edges. Beyond the raster, keep the nearest altitude."""
    altitudes_m, is_void = lattice.values_m, np.isnan(lattice.values_m) & lattice.is_covered
    edge = ndimage.binary_dilation(is_void, np.ones((3, 3))) & np.isfinite(altitudes_m)
    if edge.any():
        with suppress(QhullError), threadpool_limits(1):  # A straight edge spans nothing.
            altitudes_m[is_void] = griddata(np.argwhere(edge), altitudes_m[edge], np.argwhere(is_void))
    nearest = ndimage.distance_transform_edt(np.isnan(altitudes_m), return_distances=False, return_indices=True)
    return np.asarray(altitudes_m[tuple(nearest)])


def _block_triangles(block_m: Floats, max_error_m: float) -> Floats:
    """Return [triangle, corner, (row, column, z)]. Each side is simplified alone, so that neighbours meet."""
    points = np.dstack([*np.indices(block_m.shape), block_m])
    rim = [side[_bends(side[:, 2], max_error_m)] for side in (points[0], points[-1], points[:, 0], points[:, -1])]
    kept = np.unique(np.concatenate(rim), axis=0)
    return simplified(np.concatenate([kept, points[1:-1, 1:-1].reshape(-1, 3)]), max_error_m, len(kept)).corners_m


def _bends(profile_m: Floats, max_error_m: float) -> list[int]:
    kept = [0, len(profile_m) - 1]
    while (errors := np.abs(np.interp(range(len(profile_m)), kept, profile_m[kept]) - profile_m)).max() > max_error_m:
        kept = sorted([*kept, int(errors.argmax())])
    return kept


def _within(corners_m: Floats, reach_m: float) -> Floats:
    """Cut triangles to a square, and turn them all face up."""
    crosses = np.abs(corners_m[..., :2]).max(axis=(1, 2)) > reach_m
    cut = shapely.clip_by_rect(shapely.polygons(corners_m[crosses, :, :2]), -reach_m, -reach_m, reach_m, reach_m)
    plan = shapely.get_coordinates(shapely.constrained_delaunay_triangles(cut)).reshape(-1, 4, 2)[:, :3]
    kept = np.concatenate([corners_m[~crosses], np.dstack([plan, Ground(corners_m).z_m(plan)])])
    is_down = normals_of(kept)[:, 2] < 0
    kept[is_down] = kept[is_down, ::-1]
    return kept


def _check_count(triangles: int, max_error_m: float) -> None:
    if triangles > MAX_TRIANGLES:
        raise InputError(
            f"The ground needs over {MAX_TRIANGLES:,} triangles, the limit, to stay within {max_error_m:g} m. "
            "Raise terrain.max_error_m. If the data shows roofs and trees, use a model of the bare ground."
        )


def simplified(points_m: Floats, max_error_m: float, first: int = 4) -> Ground:
    """Return triangles that pass within `max_error_m` of each [point, 3], above or below.

    The `first` points are kept, and must enclose the rest. Each round gives every triangle the point that it misses by
    most.
    """
    chosen = np.arange(first)
    while True:
        mesh = Delaunay(points_m[chosen, :2])
        _check_count(len(mesh.simplices), max_error_m)
        corners = points_m[chosen][mesh.simplices]
        normals, triangle = normals_of(corners), mesh.find_simplex(points_m[:, :2], tol=1e-9)
        offsets = points_m - corners[triangle, 0]
        errors = np.abs(np.einsum("ij,ij->i", offsets, normals[triangle]) / normals[triangle, 2])
        errors[triangle < 0] = errors[chosen] = 0
        missed = np.flatnonzero(errors > max_error_m)
        if not len(missed):
            return Ground(corners[normals[:, 2] > 1e-9])
        missed = missed[np.argsort(-errors[missed], kind="stable")]
        worst = missed[np.unique(triangle[missed], return_index=True)[1]]
        chosen = np.concatenate([chosen, worst[errors[worst] >= errors.max() / 2]])


def standing_on(ground: Ground, solids: Sequence[Solid], building: Sequence[int]) -> list[Solid]:
    """Stand solids on the ground. Those with one number in `building` share the level that their heights count from.

    That level is half way between the lowest and the highest ground under the building, or higher if the slope would
    bury its roof. The walls of a block all go down to below its lowest ground.
    """
    if ground.is_level or not solids:
        return [replace(solid, ground_z_m=ground.range_m[0]) for solid in solids]
    footprints, building = as_array(solid.footprint for solid in solids), list(building)
    for upper, lower in carriers(solids).items():  # A building on top of another shares its level too.
        if (own := building[upper]) != (other := building[lower]):
            building = [other if number == own else number for number in building]
    under = ground.range_under_m(footprints)
    low, high = -_largest(building, -under[:, 0]), _largest(building, under[:, 1])
    tallest = _largest(building, np.array([solid.height_m for solid in solids]))
    levels = np.maximum((low + high) / 2, high - np.maximum(tallest - _CLEAR_M, 0))
    feet = -_largest(blocks_of(footprints, _FOOTING_M).tolist(), -low) - _FOOTING_M
    return [
        replace(solid, ground_z_m=level, sunk_m=0.0 if solid.min_height_m else round(level - foot, 3))
        for solid, level, foot in zip(solids, levels.round(3).tolist(), feet.round(3).tolist(), strict=True)
    ]


def _largest(group: Sequence[int], values: Floats) -> Floats:
    """Return, for each value, the largest of its group."""
    largest = np.full(max(group) + 1, -np.inf)
    np.maximum.at(largest, group, values)
    return largest[group]


def _gap_warnings(raster: Raster, half_size_m: float) -> list[str]:
    along = (np.arange(400) + 0.5) / 200 * half_size_m - half_size_m
    probes = np.reshape(np.meshgrid(along, along), (2, -1)).T
    covered, known = raster.covers(probes).mean(), np.isfinite(raster.at(probes)).mean()
    if covered < _LEAST_COVER:
        raise InputError(
            f"terrain.file covers only {covered:.0%} of the area and its margin. List the neighbouring tiles too, "
            "or move the area."
        )
    if known < _LEAST_KNOWN:
        raise InputError(f"terrain.file has altitudes for only {known:.0%} of the area: the rest is void. Use another.")
    warnings = []
    if covered < 1:
        warnings.append(
            f"The terrain covers only {min(covered, 0.99):.0%} of the area and its margin. Beyond it, the ground "
            "keeps the nearest altitude. List the neighbouring tiles too."
        )
    if known < covered:
        share = max(covered - known, 0.001)
        warnings.append(f"The terrain has voids under {share:.1%} of the area. They are filled from their edges.")
    return warnings
