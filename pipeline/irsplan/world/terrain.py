"""Ground from a raster of altitudes, in few large triangles, and buildings that stand on it without gaps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay, KDTree
from threadpoolctl import ThreadpoolController

from irsplan.errors import InputError
from irsplan.inputs.rasters import Raster
from irsplan.world.ground import Ground
from irsplan.world.shapes import as_array, blocks_of
from irsplan.world.solids import Solid

MAX_TRIANGLES = 50_000
SAMPLES_A_SIDE = 600
"""A finer raster is thinned to about this many pixels along each side of the ground."""

Points = NDArray[np.float64]

_LEAST_COVER = 0.5
_LEAST_KNOWN = 0.1
_FOOTING_M = 0.25  # walls go this far below the lowest ground, as meshing moves them a little
_CLEAR_M = 2.0  # a roof stays this far above the highest ground under it


class Relief(NamedTuple):
    """The ground, with z = 0 at the scene's origin, and what was amiss in the raster."""

    ground: Ground
    altitude_m: float
    warnings: list[str]


def relief_of(raster: Raster, reach_m: float, half_size_m: float, max_error_m: float) -> Relief:
    """Make the ground out to `reach_m`. The raster must hold most of the square of `half_size_m`.

    The triangles span each void from its edges. Beyond the raster, the ground keeps the nearest altitude.
    """
    spacing_m = max(raster.pixel_m, 2 * reach_m / SAMPLES_A_SIDE)
    warnings = [*raster.warnings, *_gap_warnings(raster, half_size_m)]
    centres = raster.pixel_centres(spacing_m)
    known = np.column_stack([centres, raster.at(centres)])
    known = known[np.isfinite(known[:, 2])]
    rim = square_rim(reach_m, spacing_m)
    rim_z = raster.at(rim, smooth=True)
    if (is_void := np.isnan(rim_z)).any():
        rim_z[is_void] = known[KDTree(known[:, :2]).query(rim[is_void])[1], 2]
    inner = known[np.abs(known[:, :2]).max(axis=1) < reach_m - min(spacing_m, reach_m) / 4]
    ground = simplified(np.concatenate([np.column_stack([rim, rim_z]), inner]), max_error_m)
    altitude_m = round(float(ground.z_m([0, 0])), 3)
    corners = (ground.corners_m - [0, 0, altitude_m]).round(3)
    corners[np.abs(corners) <= 0.001] = 0
    return Relief(Ground(corners.astype(np.float32).astype(float)), altitude_m, warnings)


def square_rim(reach_m: float, spacing_m: float) -> Points:
    """Return points along the sides of a square, its four corners first."""
    along = np.linspace(-reach_m, reach_m, max(3, round(2 * reach_m / spacing_m)), endpoint=False)
    side = np.full_like(along, reach_m)
    sides = np.array([[along, -side], [side, along], [-along, side], [-side, -along]])
    return sides.transpose(2, 0, 1).reshape(-1, 2)


def simplified(points_m: Points, max_error_m: float) -> Ground:
    """Return triangles that pass within `max_error_m` of each [point, 3], above or below.

    The first four points must enclose the rest. Each round gives every triangle the point that it misses by most.
    """
    chosen, libraries = np.arange(4), ThreadpoolController()
    while True:
        mesh = Delaunay(points_m[chosen, :2])
        if len(mesh.simplices) > MAX_TRIANGLES:
            raise InputError(
                f"The ground needs over {MAX_TRIANGLES:,} triangles, the limit, to stay within {max_error_m:g} m. "
                "Raise terrain.max_error_m. If the data shows roofs and trees, use a model of the bare ground."
            )
        corners = points_m[chosen][mesh.simplices]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        with libraries.limit(limits=1):  # its many tiny LAPACK calls crawl on several threads
            triangle = mesh.find_simplex(points_m[:, :2], tol=1e-9)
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
    footprints = as_array(solid.footprint for solid in solids)
    under = ground.range_under_m(footprints)
    low, high = -_largest(building, -under[:, 0]), _largest(building, under[:, 1])
    tallest = _largest(building, np.array([solid.height_m for solid in solids]))
    levels = np.maximum((low + high) / 2, high - np.maximum(tallest - _CLEAR_M, 0))
    feet = -_largest(blocks_of(footprints, _FOOTING_M).tolist(), -low) - _FOOTING_M
    return [
        replace(solid, ground_z_m=level, sunk_m=0.0 if solid.min_height_m else round(level - foot, 3))
        for solid, level, foot in zip(solids, levels.round(3).tolist(), feet.round(3).tolist(), strict=True)
    ]


def _largest(group: Sequence[int], values: Points) -> Points:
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
