"""Which triangles of a scene are its ground, whatever they are called.

A *sheet* is a connected set of triangles that are not walls. The ground is the widest sheet that walls do not hold up,
with the sheets that lie on it, run into it or go on beside it.
"""

import re

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from irsplan.arrays import Flags, Floats, Longs
from irsplan.console import warn

_GROUND_NAME = re.compile(r"ground-.+|(ground|terrain)([._]\d+)?", re.IGNORECASE)
_WALL_COSINE = 0.1  # a wall's normal rises less than this
_MIN_AREA_M2 = 400
_MAX_WALL_SHARE = 0.05  # a roof has more wall under it than this share of its area
_UNEVEN_SLOPES = 24  # a sheet with so many different slopes is a landscape, even on a plinth
_TOUCH_M = 0.3


def is_ground_name(name: str) -> bool:
    return _GROUND_NAME.fullmatch(name) is not None


def ground_faces(corners_m: Floats, named: Flags) -> Flags:
    """Tell which triangles are ground. Those that are `named` so always are."""
    vector_area = _vector_areas(corners_m)
    area = np.linalg.norm(vector_area, axis=1)
    wall = np.abs(vector_area[:, 2]) <= _WALL_COSINE * area
    if wall.all():
        return named
    vertex = np.unique(corners_m.reshape(-1, 3).round(3) + 0.0, axis=0, return_inverse=True)[1].reshape(-1, 3)
    sheet = _sheets(vertex, wall)
    plan = np.bincount(sheet, np.abs(vector_area[:, 2]) * ~wall)
    slopes = np.round(200 * vector_area[~wall, :2] / vector_area[~wall, 2:]) + 0.0
    kinds = np.unique(np.column_stack([sheet[~wall], slopes]), axis=0)[:, 0].astype(np.int64)
    landscape = (np.bincount(kinds, minlength=len(plan)) >= _UNEVEN_SLOPES) & (plan >= plan.max() / 4)
    roof = (_wall_area_under(corners_m, vertex, wall, area, sheet) > _MAX_WALL_SHARE * plan) & ~landscape

    ground = named.copy()
    if not ground.any():
        mean_z = np.bincount(sheet, corners_m[:, 0, 2]) / np.bincount(sheet)
        widest = np.argmax(np.where(plan * ~roof >= 0.99 * np.max(plan * ~roof), mean_z, -np.inf))  # a slab's top
        gentle = plan[widest] > 0.85 * area[sheet == widest].sum() or landscape[widest]
        floor_of_a_building = np.any(plan[roof] > plan[widest] * 2 / 3)
        if roof[widest] or plan[widest] < _MIN_AREA_M2 or floor_of_a_building or not gentle:
            return ground
        ground = sheet == widest

    others = np.flatnonzero(~wall & ~ground & ~roof[sheet])
    points = corners_m[others].reshape(-1, 3)
    above = points[:, 2] - GroundHeights(corners_m[ground]).at(points)
    lowest, highest = np.full((2, len(plan)), np.nan)
    np.fmin.at(lowest, np.repeat(sheet[others], 3), above)
    np.fmax.at(highest, np.repeat(sheet[others], 3), above)
    paving = (lowest >= -_TOUCH_M) & (highest <= _TOUCH_M)
    hill = (lowest <= _TOUCH_M) & (highest >= -_TOUCH_M) & (plan >= _MIN_AREA_M2)
    beside = np.isnan(lowest) & (plan >= max(plan.max() / 20, _MIN_AREA_M2))
    ground[others] = (paving | hill | beside | (landscape & (plan >= _MIN_AREA_M2)))[sheet[others]]
    return ground


class GroundHeights:
    """The height of the ground's upper surface."""

    def __init__(self, corners_m: Floats) -> None:
        vector_area = _vector_areas(corners_m)
        seen = np.abs(vector_area[:, 2]) > 1e-9
        self._corner, self._slope = corners_m[seen, 0], -vector_area[seen, :2] / vector_area[seen, 2:]
        self._tree = shapely.STRtree(shapely.polygons(corners_m[seen, :, :2]))

    def at(self, points_m: Floats) -> Floats:
        """Return the ground's z at each point's x and y, or NaN beyond its rim."""
        point, face = self._tree.query(shapely.points(points_m[:, :2]), "intersects")
        rise = np.sum((points_m[point, :2] - self._corner[face, :2]) * self._slope[face], axis=1)
        heights = np.full(len(points_m), np.nan)
        np.fmax.at(heights, point, self._corner[face, 2] + rise)
        return heights


def warn_if_sideways(corners_m: Floats) -> None:
    """Say so if a scene seems to have y up: a wide plane faces y, straddles z = 0, and has the rest on one side."""
    if not len(corners_m):
        return
    facing = np.abs(_vector_areas(corners_m))
    low, high = corners_m.min(axis=(0, 1)), corners_m.max(axis=(0, 1))
    size = high - low
    base = corners_m[..., 1].mean(axis=1) <= low[1] + size[1] / 2
    wide = facing[base, 1].sum() >= size[0] * size[2] / 2 and 0 < size[1] < min(size[0], size[2]) / 2
    if wide and low[2] < -size[2] / 10 and facing[:, 1].sum() > 2 * facing[:, 2].sum():
        warn(
            "The scene seems to lie on its side: its ground faces y, and irsplan takes z as up. "
            "Export it again with Z up and Y forward."
        )


def _vector_areas(corners_m: Floats) -> Floats:
    return np.cross(corners_m[:, 1] - corners_m[:, 0], corners_m[:, 2] - corners_m[:, 0]) / 2


def _sheets(vertex: Longs, wall: Flags) -> Longs:
    """Number the sets of triangles that share sides. Each wall stands alone."""
    following = np.roll(vertex, -1, axis=1)
    keys = (np.minimum(vertex, following) << 32 | np.maximum(vertex, following))[~wall].ravel()
    side, count = np.unique(keys, return_inverse=True)[1], len(wall)
    links = np.repeat(np.flatnonzero(~wall), 3), count + side
    graph = coo_array((np.ones(len(side)), links), (count + len(side),) * 2)
    return np.unique(connected_components(graph, directed=False)[1][:count], return_inverse=True)[1]


def _wall_area_under(corners_m: Floats, vertex: Longs, wall: Flags, area: Floats, sheet: Longs) -> Floats:
    """Sum for each sheet the walls whose highest corner it shares."""
    sheet_at = np.full(vertex.max() + 1, sheet.max() + 1)
    sheet_at[vertex[~wall]] = sheet[~wall, None]
    top = vertex[wall, corners_m[wall, :, 2].argmax(axis=1)]
    return np.bincount(sheet_at[top], area[wall], sheet.max() + 2)[:-1].astype(np.float64)
