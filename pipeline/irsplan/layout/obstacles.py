"""The solids, as things that end points must keep clear of.

A ray that starts on a face may or may not hit it, so every end point keeps CLEARANCE_M from walls and roofs. That is
twice what the mesh may stray from the solids.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.world.solids import Solid

CLEARANCE_M = 0.2
TOUCH_M = 0.05  # a point no deeper than this in a solid counts as on its face
_NEAR_M = 0.98 * CLEARANCE_M  # so that a point once moved is not found too near again

Point = tuple[float, float]


class Obstacles:
    """Solids, indexed by footprint."""

    def __init__(self, solids: Sequence[Solid]) -> None:
        self.solids = list(solids)
        self.footprints = np.array([solid.footprint for solid in solids], dtype=object)
        self.top_m = np.array([solid.height_m for solid in solids], dtype=float)
        self.base_m = np.array([solid.min_height_m for solid in solids], dtype=float)
        self._tree = shapely.STRtree(self.footprints)

    def roof_heights(self, points_m: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the height built over each [point, 2], 0 on open ground and on a wall itself."""
        return self._highest(len(points_m), self._tree.query(shapely.points(points_m), predicate="within"))

    def nearby_heights(self, points_m: NDArray[np.float64], within_m: float = _NEAR_M) -> NDArray[np.float64]:
        """Return the greatest height built within a distance of each [point, 2]."""
        return self._highest(len(points_m), self._tree.query(shapely.points(points_m), "dwithin", within_m))

    def solid_at(self, point: Point, height_m: float, within_m: float = _NEAR_M) -> Solid | None:
        """Return the tallest solid that holds a point or comes too near it."""
        found = self._spanning(point, [height_m], within_m)
        return self.solids[found[np.argmax(self.top_m[found])]] if len(found) else None

    def clear_height(self, point: Point, height_m: float) -> float:
        """Return the height itself, or one just off the roof or soffit that it touches; NaN if there is none."""
        solid = self.solid_at(point, height_m)
        if solid is None:
            return height_m
        if height_m >= solid.height_m - TOUCH_M:
            moved_m = solid.height_m + CLEARANCE_M
        elif height_m <= solid.min_height_m + TOUCH_M and solid.min_height_m >= 2 * CLEARANCE_M:
            moved_m = solid.min_height_m - CLEARANCE_M
        else:
            return math.nan
        return math.nan if self.solid_at(point, moved_m) else round(moved_m, 3)

    def clear_point(self, point: Point, heights_m: Sequence[float], depth_m: float) -> Point | None:
        """Return the nearest point that is clear at all the heights, or None if the point is deeper than `depth_m`."""
        reach_m = 1.5 * (depth_m + CLEARANCE_M)
        walls = shapely.union_all(self.footprints[self._spanning(point, heights_m, reach_m + CLEARANCE_M)])
        origin = shapely.Point(point)
        if not shapely.dwithin(walls, origin, _NEAR_M):
            return point
        if walls.contains(origin) and walls.boundary.distance(origin) > depth_m:
            return None
        way_out = shapely.shortest_line(origin, walls.buffer(CLEARANCE_M, join_style="mitre").boundary)
        x, y = way_out.coords[1]
        return (round(x, 3), round(y, 3)) if way_out.length <= reach_m else None

    def settle(self, point: Point, heights_m: Sequence[float], depth_m: float = TOUCH_M) -> tuple[Point, list[float]]:
        """Move a mast clear of the solids. Heights that are deeper inside one than `depth_m` become NaN."""
        blocked = [height for height in heights_m if math.isnan(self.clear_height(point, height))]
        shallow = [height for height in blocked if self.clear_point(point, [height], depth_m)]
        if shallow:
            point = self.clear_point(point, shallow, depth_m) or self.clear_point(point, shallow[-1:], depth_m) or point
        return point, [self.clear_height(point, height) for height in heights_m]

    def wall_azimuth(self, point: Point, height_m: float, within_m: float) -> float | None:
        """Return the azimuth out of the nearest wall at a clear point's height, if one is that close."""
        found = self._spanning(point, [height_m], within_m)
        if not len(found):
            return None
        origin = shapely.Point(point)
        wall = self.footprints[found[np.argmin(shapely.distance(self.footprints[found], origin))]]
        foot, _ = shapely.shortest_line(wall, origin).coords
        return float(azimuth_deg(np.subtract(point, foot)))

    def _spanning(self, point: Point, heights_m: Sequence[float], within_m: float) -> NDArray[np.intp]:
        near = np.sort(self._tree.query(shapely.Point(point), "dwithin", within_m))
        heights = np.reshape(heights_m, (-1, 1))
        return near[((self.base_m[near] - _NEAR_M < heights) & (heights < self.top_m[near] + _NEAR_M)).any(axis=0)]

    def _highest(self, count: int, pairs: Any) -> NDArray[np.float64]:
        heights_m = np.zeros(count)
        np.maximum.at(heights_m, pairs[0], self.top_m[pairs[1]])
        return heights_m


def azimuth_deg(direction: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the azimuths of [..., 2] directions, clockwise from north."""
    return np.asarray(np.round(np.degrees(np.arctan2(direction[..., 0], direction[..., 1])), 9) % 360, dtype=float)
