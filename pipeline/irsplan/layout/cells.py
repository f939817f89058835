"""The outdoor cells and their receivers."""

import dataclasses

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.layout.grid import CellGrid
from irsplan.layout.model import Cells
from irsplan.layout.obstacles import CLEARANCE_M, TOUCH_M, Obstacles
from irsplan.params.layout import Grid

_CRACK_M = 0.5  # a narrower gap between buildings does not open a courtyard
_PASSAGE_M = 2.0  # a solid that starts this high can be walked under
_LARGEST_YARD_M2 = 10_000  # a larger enclosure, such as a walled town, is open ground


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
    outdoors = floor_m <= rules.occupied_above_m
    cells = Cells(row, column, position_m, _in_courtyard(obstacles, position_m), floor_m > 0)
    return select_cells(cells, outdoors)


def select_cells(cells: Cells, keep: NDArray[np.bool_]) -> Cells:
    """Return some of the cells, in the same order."""
    return Cells(*(getattr(cells, field.name)[keep] for field in dataclasses.fields(cells)))


def _clear_receiver(obstacles: Obstacles, position_m: NDArray[np.float64], rules: Grid) -> tuple[float, float, float]:
    """Step away from a wall. On the seam between two solids there is no room, and the cell lies on their roof."""
    x, y, z = position_m
    clear = obstacles.clear_point((x, y), [z], TOUCH_M)
    if clear is not None:
        return (*clear, z)
    return x, y, obstacles.nearby_heights(position_m[None, :2])[0] + rules.receiver_height_m


def _in_courtyard(obstacles: Obstacles, position_m: NDArray[np.float64]) -> NDArray[np.bool_]:
    standing = obstacles.footprints[obstacles.base_m < _PASSAGE_M]
    blocks = shapely.get_parts(shapely.union_all(shapely.buffer(standing, _CRACK_M / 2, join_style="mitre")))
    enclosures = (shapely.Polygon(ring) for block in blocks for ring in block.interiors)
    yards = [yard.buffer(_CRACK_M / 2, join_style="mitre") for yard in enclosures if yard.area <= _LARGEST_YARD_M2]
    inside = shapely.STRtree(yards).query(shapely.points(position_m[:, :2]), predicate="within")[0]
    return np.isin(np.arange(len(position_m)), inside)
