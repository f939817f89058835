"""Receivers: those of the grid's outdoor cells, those at given points, and those that stand in for indoors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.layout.model import CellGrid, Cells, some_cells
from irsplan.layout.obstacles import CLEARANCE_M, TOUCH_M, Obstacles
from irsplan.params.layout import Grid
from irsplan.world.model import Street, World
from irsplan.world.shapes import as_array

WALL_GAP_M = 0.5  # between an outer wall and the receiver that serves the rooms behind it
_CRACK_M = 0.5  # a narrower gap between buildings does not open a courtyard
_PASSAGE_M = 2.0  # a solid that starts this high can be walked under
_LARGEST_YARD_M2 = 10_000  # a larger enclosure, such as a walled town, is open ground
_USED_M = 25.0  # from the edge of a street or a path


def outdoor_cells(obstacles: Obstacles, grid: CellGrid, rules: Grid) -> Cells:
    """Return every cell whose centre is built no higher than `occupied_above_m`."""
    row, column = grid.indices()
    centres_m = grid.centres_m(row, column)
    floor_m = obstacles.roof_heights(centres_m)
    position_m = np.column_stack([centres_m, floor_m + rules.receiver_height_m])
    crowded = obstacles.nearby_heights(centres_m) > position_m[:, 2] - CLEARANCE_M + 1e-6
    for cell in np.flatnonzero(crowded & (floor_m <= rules.occupied_above_m)):
        position_m[cell] = _clear_receiver(obstacles, position_m[cell], rules)
        floor_m[cell] = round(position_m[cell, 2] - rules.receiver_height_m, 6)
    ground_z_m = obstacles.ground_z_m(position_m)
    position_m[:, 2] += ground_z_m
    yards = in_courtyard(obstacles, position_m)
    cells = Cells.at(row, column, position_m, in_courtyard=yards, on_roof=floor_m > 0, ground_z_m=ground_z_m)
    return some_cells(
        cells, (floor_m <= rules.occupied_above_m) & ~obstacles.under_tall_roof(centres_m, rules.occupied_above_m)
    )


def place_points(
    world: World | Obstacles, points_m: NDArray[np.float64], heights_m: NDArray[np.float64], rules: Grid
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return x, y and z of each [point, 2] at its height above the ground, and which of them lie inside a building.

    A height of NaN is `receiver_height_m`. A point that only touches a wall or a roof is moved clear of it.
    """
    obstacles = world if isinstance(world, Obstacles) else Obstacles(world)
    heights_m = np.nan_to_num(np.broadcast_to(heights_m, len(points_m)), nan=rules.receiver_height_m)
    position_m = np.column_stack([points_m, heights_m])
    indoors = obstacles.blocked(points_m, heights_m)
    for index in np.flatnonzero(indoors & ~obstacles.deep_inside(points_m, heights_m)):
        x, y, wanted_m = position_m[index].tolist()
        point, (height_m,) = obstacles.settle((x, y), [wanted_m])
        if not np.isnan(height_m):
            position_m[index], indoors[index] = (*point, height_m), False
    position_m[:, 2] += obstacles.ground_z_m(position_m)
    return position_m, indoors


def outside_the_wall(obstacles: Obstacles, points_m: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return, for each [point, 2] in a building, the spot just outside the nearest outer wall of its block."""
    blocks = _blocks(obstacles, WALL_GAP_M)
    rings = [block.exterior for block in blocks] + [
        ring for block in blocks for ring in block.interiors if not _is_yard(ring)
    ]
    if not rings or not len(points_m):
        return points_m
    points, tree = shapely.points(points_m), shapely.STRtree(rings)
    ways_out = shapely.shortest_line(points, tree.geometries[tree.nearest(points)])
    return np.asarray(shapely.get_coordinates(ways_out)[1::2].round(3))


def in_courtyard(obstacles: Obstacles, position_m: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Tell which of [point, 2 or 3] have buildings on all sides."""
    rings = (ring for block in _blocks(obstacles, _CRACK_M / 2) for ring in block.interiors if _is_yard(ring))
    yards = [shapely.Polygon(ring).buffer(_CRACK_M / 2, join_style="mitre") for ring in rings]
    inside = shapely.STRtree(yards).query(shapely.points(position_m[:, :2]), predicate="within")[0]
    return np.isin(np.arange(len(position_m)), inside)


def on_streets(streets: Sequence[Street], points_m: NDArray[np.float64], beside_m: float = 0) -> NDArray[np.bool_]:
    """Tell which of [point, 2 or 3] lie on one of some streets, or within `beside_m` of its edge."""
    lines, reach_m = as_array(one.line for one in streets), np.array([one.width_m / 2 + beside_m for one in streets])
    return _near(lines, points_m, reach_m)


def on_water(world: World, points_m: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Tell which of [point, 2 or 3] lie on water, and on no bridge or pier."""
    wet = np.asarray(shapely.contains_xy(world.water, points_m[:, :2]))
    wet[wet] = ~on_streets(world.streets, points_m[wet])
    return wet


def used_ground(world: World, cells: Cells) -> NDArray[np.bool_]:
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


def _near(shapes: NDArray[np.object_], points_m: NDArray[np.float64], within_m: Any) -> NDArray[np.bool_]:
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


def _clear_receiver(obstacles: Obstacles, position_m: NDArray[np.float64], rules: Grid) -> tuple[float, float, float]:
    """Step away from a wall. On the seam between two solids there is no room, and the cell lies on their roof."""
    x, y, height_m = position_m
    clear = obstacles.clear_point((x, y), [height_m], TOUCH_M)
    if clear is not None:
        return (*clear, height_m)
    return x, y, obstacles.nearby_heights(position_m[None, :2])[0] + rules.receiver_height_m
