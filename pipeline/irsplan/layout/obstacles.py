"""The solids, as things that end points must keep clear of; and the receivers that stand among them.

A ray that starts on a face may or may not hit it, so every end point keeps CLEARANCE_M from walls and roofs. That is
twice what the mesh may stray from the solids. Every height here counts from the ground under the point asked about.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from irsplan.arrays import Flags, Floats, Indices
from irsplan.layout.model import CellGrid, Cells, Point, some_cells
from irsplan.params.layout import Grid
from irsplan.world.model import Street, World
from irsplan.world.shapes import Shapes, as_array

CLEARANCE_M = 0.2
TOUCH_M = 0.05  # a point no deeper than this in a solid counts as on its face
_NEAR_M = 0.98 * CLEARANCE_M  # so that a point once moved is not found too near again
_DECIMALS = 6  # of a height above the ground, so that the altitude leaves no trace in it
_WALL_GAP_M = 0.5  # between an outer wall and the receiver that serves the rooms behind it
_CRACK_M = 0.5  # a narrower gap between buildings does not open a courtyard
_PASSAGE_M = 2.0  # a solid that starts this high can be walked under
_LARGEST_YARD_M2 = 10_000  # a larger enclosure, such as a walled town, is open ground
_USED_M = 25.0  # from the edge of a street or a path


class Obstacles:
    """A world's solids, indexed by footprint."""

    def __init__(self, world: World) -> None:
        self.world, self.solids, self.ground_z_m = world, list(world.solids), world.ground_m
        self.footprints = as_array(solid.footprint for solid in self.solids)
        self.top_z_m = np.array([solid.top_z_m for solid in self.solids], dtype=float)
        self.base_z_m = np.array([solid.base_z_m if solid.min_height_m else -math.inf for solid in self.solids])
        self.tree = shapely.STRtree(self.footprints)
        self._ground_at = functools.lru_cache(64)(lambda point: float(world.ground_m(point)))

    def spans(self, points_m: Floats, within_m: float | None = None) -> tuple[Indices, Indices, Floats, Floats]:
        """Pair each [point, 2] with the solids over it, or within a distance. Return point, solid, base and top."""
        point, solid = self.tree.query(shapely.points(points_m), "dwithin" if within_m else "within", within_m)
        return point, solid, *self._span_m(solid, self.ground_z_m(points_m[point]))

    def roof_heights(self, points_m: Floats) -> Floats:
        """Return the height built over each [point, 2], 0 on open ground and on a wall itself."""
        return self.nearby_heights(points_m, None)

    def nearby_heights(self, points_m: Floats, within_m: float | None = _NEAR_M) -> Floats:
        """Return the greatest height built within a distance of each [point, 2]."""
        heights_m, (point, _, _, top_m) = np.zeros(len(points_m)), self.spans(points_m, within_m)
        np.maximum.at(heights_m, point, top_m)
        return heights_m

    def blocked(self, points_m: Floats, heights_m: Floats, within_m: float = _NEAR_M) -> Flags:
        """Tell which of [point, 2], each at its height, lie in a solid or too near one."""
        point, _, base_m, top_m = self.spans(points_m, within_m)
        return np.isin(np.arange(len(points_m)), point[_is_between(heights_m[point], base_m, top_m, _NEAR_M)])

    def name_at(self, point: Point, height_m: float) -> str:
        """Name the tallest solid that holds a point or comes too near it, for a message."""
        found = self._tallest(point, height_m)
        return "a building" if found is None else self.solids[found].osm_id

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
        return round(moved_m, 3) if self._tallest(point, moved_m) is None else math.nan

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

    def _spanning(self, point: Point, heights_m: Sequence[float], within_m: float) -> Indices:
        near: Indices = np.sort(self.tree.query(shapely.Point(point), "dwithin", within_m))
        if not len(near):
            return near
        base_m, top_m = self._span_m(near, self._ground_at(point))
        return near[_is_between(np.reshape(heights_m, (-1, 1)), base_m, top_m, _NEAR_M).any(axis=0)]

    def _span_m(self, solids: Any, ground_z_m: Any) -> tuple[Any, Any]:
        base_m, top_m = self.base_z_m[solids] - ground_z_m, self.top_z_m[solids] - ground_z_m
        return base_m.round(_DECIMALS), top_m.round(_DECIMALS)


def _is_between(heights_m: Floats, base_m: Floats, top_m: Floats, beyond_m: float) -> Flags:
    return (base_m - beyond_m < heights_m) & (heights_m < top_m + beyond_m)


def azimuth_deg(direction: Floats) -> Floats:
    """Return the azimuths of [..., 2] directions, clockwise from north."""
    return np.asarray(np.round(np.degrees(np.arctan2(direction[..., 0], direction[..., 1])), 9) % 360, dtype=float)


def outdoor_cells(obstacles: Obstacles, grid: CellGrid, rules: Grid) -> Cells:
    """Return every cell whose centre is built no higher than `occupied_above_m`."""
    row, column = grid.indices()
    centres_m = grid.centres_m(row, column)
    floor_m, nearby_m = obstacles.roof_heights(centres_m), obstacles.nearby_heights(centres_m)
    position_m = np.column_stack([centres_m, floor_m + rules.receiver_height_m])
    crowded = nearby_m > position_m[:, 2] - CLEARANCE_M + 1e-6
    for cell in np.flatnonzero(crowded & (floor_m <= rules.occupied_above_m)):
        if clear := obstacles.clear_point(tuple(centres_m[cell]), [position_m[cell, 2]], TOUCH_M):
            position_m[cell, :2] = clear
        else:  # On the seam between two solids there is no room to step aside, and the cell lies on their roof.
            position_m[cell, 2] = nearby_m[cell] + rules.receiver_height_m
        floor_m[cell] = round(position_m[cell, 2] - rules.receiver_height_m, 6)
    ground_z_m = obstacles.ground_z_m(position_m)
    position_m[:, 2] += ground_z_m
    yards = in_courtyard(obstacles, position_m)
    cells = Cells.at(row, column, position_m, in_courtyard=yards, on_roof=floor_m > 0, ground_z_m=ground_z_m)
    point, solid, _, top_m = obstacles.spans(centres_m)
    is_tall = np.array([one.height_m for one in obstacles.solids])[solid] > rules.occupied_above_m
    floor_m[point[is_tall & (top_m > 0)]] = np.inf  # even where it is dug into a slope
    return some_cells(cells, floor_m <= rules.occupied_above_m)


def place_points(obstacles: Obstacles, points_m: Floats, heights_m: Floats, rules: Grid) -> tuple[Floats, Flags]:
    """Return x, y and z of each [point, 2] at its height above the ground, and which of them lie inside a building.

    A height of NaN is `receiver_height_m`. A point that only touches a wall or a roof is moved clear of it.
    """
    heights_m = np.nan_to_num(np.broadcast_to(heights_m, len(points_m)), nan=rules.receiver_height_m)
    position_m = np.column_stack([points_m, heights_m])
    indoors = obstacles.blocked(points_m, heights_m)
    point, solid, base_m, top_m = obstacles.spans(points_m)
    at_wall = shapely.dwithin(shapely.boundary(obstacles.footprints)[solid], shapely.points(points_m[point]), TOUCH_M)
    deep = point[_is_between(heights_m[point], base_m, top_m, -TOUCH_M) & ~at_wall]
    for index in np.setdiff1d(np.flatnonzero(indoors), deep):
        spot, (height_m,) = obstacles.settle(tuple(points_m[index].tolist()), [float(heights_m[index])])
        if not np.isnan(height_m):
            position_m[index], indoors[index] = (*spot, height_m), False
    position_m[:, 2] += obstacles.ground_z_m(position_m)
    return position_m, indoors


def outside_the_wall(obstacles: Obstacles, points_m: Floats) -> Floats:
    """Return, for each [point, 2] in a building, the spot just outside the nearest outer wall of its block."""
    blocks = _blocks(obstacles, _WALL_GAP_M)
    rings = [
        *shapely.get_exterior_ring(blocks),
        *(ring for one in blocks for ring in one.interiors if not _is_yard(ring)),
    ]
    if not rings or not len(points_m):
        return points_m
    points, tree = shapely.points(points_m), shapely.STRtree(rings)
    ways_out = shapely.shortest_line(points, tree.geometries[tree.nearest(points)])
    return np.asarray(shapely.get_coordinates(ways_out)[1::2].round(3))


def in_courtyard(obstacles: Obstacles, position_m: Floats) -> Flags:
    """Tell which of [point, 2 or 3] have buildings on all sides."""
    rings = (ring for block in _blocks(obstacles, _CRACK_M / 2) for ring in block.interiors if _is_yard(ring))
    yards = [shapely.Polygon(ring).buffer(_CRACK_M / 2, join_style="mitre") for ring in rings]
    inside = shapely.STRtree(yards).query(shapely.points(position_m[:, :2]), predicate="within")[0]
    return np.isin(np.arange(len(position_m)), inside)


def on_streets(streets: Sequence[Street], points_m: Floats, beside_m: float = 0) -> Flags:
    """Tell which of [point, 2 or 3] lie on one of some streets, or within `beside_m` of its edge."""
    lines, reach_m = as_array(one.line for one in streets), np.array([one.width_m / 2 + beside_m for one in streets])
    return _near(lines, points_m, reach_m)


def on_water(world: World, points_m: Floats) -> Flags:
    """Tell which of [point, 2 or 3] lie on water, and on no bridge or pier."""
    wet = np.asarray(shapely.contains_xy(world.water, points_m[:, :2]))
    wet[wet] = ~on_streets(world.streets, points_m[wet])
    return wet


def used_ground(world: World, cells: Cells) -> Flags:
    """Tell which cells people use: squares, streets, paths and their surroundings; no roof, courtyard or water.

    Where the map has no streets, the ground around the buildings stands in. Beyond the data, nothing counts.
    """
    points_m = cells.position_m[:, :2]
    if world.streets:
        rings = [one.line for one in world.streets if one.kind == "pedestrian" and one.line.is_ring]
        squares = as_array(map(shapely.Polygon, rings))
        used = on_streets(world.streets, points_m, _USED_M) | _near(squares, points_m, 0)
    else:
        used = _near(as_array(solid.footprint for solid in world.solids), points_m, _USED_M)
    if world.mapped is not None:
        used &= shapely.intersects_xy(world.mapped, points_m)
    return used & ~(cells.on_roof | cells.in_courtyard | on_water(world, points_m))


def _near(shapes: Shapes, points_m: Floats, within_m: Any) -> Flags:
    near = np.zeros(len(points_m), dtype=bool)
    near[shapely.STRtree(shapely.points(points_m[:, :2])).query(shapes, "dwithin", within_m)[1]] = True
    return near


def _blocks(obstacles: Obstacles, growth_m: float) -> Any:
    """Merge the footprints that bar the way on the ground, each grown a little."""
    standing = obstacles.footprints[[solid.min_height_m < _PASSAGE_M for solid in obstacles.solids]]
    merged = shapely.get_parts(shapely.union_all(shapely.buffer(standing, growth_m, join_style="mitre")))
    return merged[~shapely.is_empty(merged)]


def _is_yard(ring: Any) -> bool:
    return bool(shapely.Polygon(ring).area <= _LARGEST_YARD_M2)
