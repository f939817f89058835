"""Seeded points in each cell, and the elements that have no room."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.stats import qmc

from irsplan.checking.panel import Panel
from irsplan.checking.waves import Floats
from irsplan.layout.model import Cells
from irsplan.layout.obstacles import CLEARANCE_M
from irsplan.world.solids import Solid

_SPARE_POINTS = 1024
_DRAWN_BITS = 13  # 8,192 points: more than are kept, even where buildings take much of a cell


@dataclass(frozen=True)
class CellPoints:
    """Two sets of points in each cell, at its receiver's height and outside the buildings."""

    checked_m: Floats  # [cell, point, 3], where the surfaces' powers are worked out
    spare_m: Floats  # [cell, point, 3], many others: to average the direct link, and to train fixed patterns


def cell_points(cells: Cells, cell_m: float, solids: Sequence[Solid], *, count: int, seed: int) -> CellPoints:
    """Draw from a scrambled Sobol sequence, seeded by row and column. With a `count` of 1, both sets are the centre."""
    if count == 1:
        return CellPoints(cells.position_m[:, None], cells.position_m[:, None])
    tree = shapely.STRtree([solid.footprint for solid in solids])
    checked_m, spare_m = (np.repeat(cells.position_m[:, None], size, axis=1) for size in (count, _SPARE_POINTS))
    for cell, (x, y, z) in enumerate(cells.position_m):
        rng = np.random.default_rng([seed, cells.row[cell], cells.column[cell]])
        drawn_m = (qmc.Sobol(2, seed=rng).random_base2(_DRAWN_BITS) - 0.5) * cell_m + (x, y)
        for near in tree.query(shapely.Point(x, y), "dwithin", cell_m):
            if solids[near].min_height_m < z < solids[near].height_m:
                drawn_m = drawn_m[~shapely.contains_xy(solids[near].footprint.buffer(CLEARANCE_M), *drawn_m.T)]
        if len(drawn_m) > 1:  # Else the cell is a crack between buildings, and its centre stands for it.
            checked, spare = np.array_split(drawn_m, 2)
            checked_m[cell, :, :2] = np.resize(checked, (count, 2))
            spare_m[cell, :, :2] = np.resize(spare, (_SPARE_POINTS, 2))
    return CellPoints(checked_m, spare_m)


def buried(panel: Panel, solids: Sequence[Solid]) -> NDArray[np.bool_]:
    """Tell which elements lie inside a building or below the ground."""
    x, y, z = panel.elements_m.T
    inside = z < 0
    outline = shapely.box(x.min(), y.min(), x.max(), y.max())
    for near in shapely.STRtree([solid.footprint for solid in solids]).query(outline):
        solid = solids[near]
        inside |= shapely.contains_xy(solid.footprint, x, y) & (solid.min_height_m < z) & (z < solid.height_m)
    return inside
