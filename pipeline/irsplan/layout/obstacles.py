"""The solids, as things that end points must keep clear of.

A ray that starts on a face may or may not hit it, so every end point keeps CLEARANCE_M from walls and roofs. That is
twice what the mesh may stray from the solids. Every height here counts from the ground under the point asked about.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.layout.model import Point
from irsplan.world.model import World
from irsplan.world.solids import Solid

CLEARANCE_M = 0.2
TOUCH_M = 0.05  # a point no deeper than this in a solid counts as on its face
_NEAR_M = 0.98 * CLEARANCE_M  # so that a point once moved is not found too near again
_DECIMALS = 6  # of a height above the ground, so that the altitude leaves no trace in it


class Obstacles:
    """A world's solids, indexed by footprint."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.solids = list(world.solids)
        self.ground_z_m = world.ground_m
        self.footprints = np.array([solid.footprint for solid in self.solids], dtype=object)
        self.top_z_m = np.array([solid.top_z_m for solid in self.solids], dtype=float)
        self.base_z_m = np.array([solid.base_z_m if solid.min_height_m else -math.inf for solid in self.solids])
        self.tree = shapely.STRtree(self.footprints)
        self._ground_at = functools.lru_cache(64)(lambda point: float(world.ground_m(point)))

    def roof_heights(self, points_m: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the height built over each [point, 2], 0 on open ground and on a wall itself."""
        return self._highest(points_m, self.tree.query(shapely.points(points_m), predicate="within"))

    def under_tall_roof(self, points_m: NDArray[np.float64], above_m: float) -> NDArray[np.bool_]:
        """Tell which of [point, 2] lie in a solid that is itself taller than a height, even if dug into a slope."""
        point, solid = self.tree.query(shapely.points(points_m), predicate="within")
        tall = np.array([one.height_m > above_m for one in self.solids], dtype=bool)[solid]
        return np.isin(np.arange(len(points_m)), point[tall & (self.top_z_m[solid] > self.ground_z_m(points_m[point]))])

    def nearby_heights(self, points_m: NDArray[np.float64], within_m: float = _NEAR_M) -> NDArray[np.float64]:
        """Return the greatest height built within a distance of each [point, 2]."""
        return self._highest(points_m, self.tree.query(shapely.points(points_m), "dwithin", within_m))

    def blocked(
        self, points_m: NDArray[np.float64], heights_m: NDArray[np.float64], within_m: float = _NEAR_M
    ) -> NDArray[np.bool_]:
        """Tell which of [point, 2], each at its height, lie in a solid or too near one."""
        point, solid = self.tree.query(shapely.points(points_m), "dwithin", within_m)
        base_m, top_m = self._span_m(solid, self.ground_z_m(points_m[point]))
        spans = (base_m - _NEAR_M < heights_m[point]) & (heights_m[point] < top_m + _NEAR_M)
        return np.isin(np.arange(len(points_m)), point[spans])

    def deep_inside(self, points_m: NDArray[np.float64], heights_m: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Tell which of them are too far from every face of some solid to count as touching it."""
        points = shapely.points(points_m)
        point, solid = self.tree.query(points, "within")
        base_m, top_m = self._span_m(solid, self.ground_z_m(points_m[point]))
        deep = (base_m + TOUCH_M < heights_m[point]) & (heights_m[point] < top_m - TOUCH_M)
        deep &= ~shapely.dwithin(shapely.boundary(self.footprints)[solid], points[point], TOUCH_M)
        return np.isin(np.arange(len(points_m)), point[deep])

    def solid_at(self, point: Point, height_m: float) -> Solid | None:
        """Return the tallest solid that holds a point or comes too near it."""
        found = self._tallest(point, height_m)
        return None if found is None else self.solids[found]

    def name_at(self, point: Point, height_m: float) -> str:
        """Name that solid, for a message."""
        solid = self.solid_at(point, height_m)
        return solid.osm_id if solid else "a building"

    def clear_height(self, point: Point, height_m: float) -> float:
        """Return the height itself, or one just off the roof or soffit that it touches; NaN if there is none."""
        found = self._tallest(point, height_m)
        if found is None:
            return height_m
        base_m, top_m = map(float, self._span_m(found, self._ground_at(point)))
        if height_m >= top_m - TOUCH_M:
            moved_m = top_m + CLEARANCE_M
        elif height_m <= base_m + TOUCH_M and base_m >= 2 * CLEARANCE_M:
            moved_m = base_m - CLEARANCE_M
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

    def _tallest(self, point: Point, height_m: float) -> int | None:
        found = self._spanning(point, [height_m], _NEAR_M)
        return int(found[np.argmax(self.top_z_m[found])]) if len(found) else None

    def _spanning(self, point: Point, heights_m: Sequence[float], within_m: float) -> NDArray[np.intp]:
        near: NDArray[np.intp] = np.sort(self.tree.query(shapely.Point(point), "dwithin", within_m))
        if not len(near):
            return near
        (base_m, top_m), heights = self._span_m(near, self._ground_at(point)), np.reshape(heights_m, (-1, 1))
        return near[((base_m - _NEAR_M < heights) & (heights < top_m + _NEAR_M)).any(axis=0)]

    def _span_m(self, solids: Any, ground_z_m: Any) -> tuple[Any, Any]:
        return (self.base_z_m[solids] - ground_z_m).round(_DECIMALS), (self.top_z_m[solids] - ground_z_m).round(
            _DECIMALS
        )

    def _highest(self, points_m: NDArray[np.float64], pairs: Any) -> NDArray[np.float64]:
        heights_m = np.zeros(len(points_m))
        np.maximum.at(heights_m, pairs[0], self._span_m(pairs[1], self.ground_z_m(points_m[pairs[0]]))[1])
        return heights_m


def azimuth_deg(direction: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the azimuths of [..., 2] directions, clockwise from north."""
    return np.asarray(np.round(np.degrees(np.arctan2(direction[..., 0], direction[..., 1])), 9) % 360, dtype=float)
