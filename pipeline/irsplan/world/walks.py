"""Compiled walks of straight lines through grids: of foliage, and of crests."""

import math

import numpy as np
from numpy.typing import NDArray

from irsplan.arrays import Floats, Longs
from irsplan.machine.compiling import cached_njit

BLOCK = 8
"""Cells along each side of a block. A segment skips the blocks that it passes over, under or between."""

Spans = NDArray[np.float32]  # [row, column, 2]: the z of the lowest and the highest leaves
Vector = tuple[float, float, float]
# Crests [crest, 6], from end to end; the highest z in each cell; and, cell by cell, where its crests start in a list.
Grid = tuple[Floats, Floats, Longs, Longs]

_compiled = cached_njit(nogil=True, error_model="numpy")


@_compiled
def _clipped(start: float, run: float, low: float, high: float, enter: float, leave: float) -> tuple[float, float]:
    """Narrow a stretch of the line start + t run to where it lies between two values."""
    if run == 0:
        return (enter, leave) if low <= start < high else (enter, enter)
    first, second = (low - start) / run, (high - start) / run
    return max(enter, min(first, second)), min(leave, max(first, second))


@_compiled
def _first_step(start: float, run: float, enter: float, size: int, count: int) -> tuple[int, int, float, float]:
    """Along one axis: the cell at t = enter, the way onward, the t at the next border, and the t across a cell."""
    cell = min(max(math.floor((start + enter * run) / size), 0), count - 1)
    if run == 0:
        return cell, 0, math.inf, math.inf
    return cell, 1 if run > 0 else -1, ((cell + (run > 0)) * size - start) / run, size / abs(run)


@_compiled
def _share_in_cells(cells: Spans, start: Vector, run: Vector, enter: float, leave: float) -> float:
    column, east, next_x, across_x = _first_step(start[0], run[0], enter, 1, cells.shape[1])
    row, north, next_y, across_y = _first_step(start[1], run[1], enter, 1, cells.shape[0])
    share = 0.0
    while enter < leave and 0 <= row < cells.shape[0] and 0 <= column < cells.shape[1]:
        border = min(next_x, next_y, leave)
        if cells[row, column, 1] > cells[row, column, 0]:
            first, last = _clipped(start[2], run[2], cells[row, column, 0], cells[row, column, 1], enter, border)
            share += max(last - first, 0.0)
        enter = max(enter, border)
        if next_x < next_y:
            column, next_x = column + east, next_x + across_x
        else:
            row, next_y = row + north, next_y + across_y
    return share


@_compiled
def shares_in_leaves(cells: Spans, blocks: Spans, segments: Floats, shares: Floats) -> None:
    """Fill in the share of each segment [segment, 2, 3] that lies in leaves. x and y count cells from the corner."""
    for at in range(len(segments)):
        start = (segments[at, 0, 0], segments[at, 0, 1], segments[at, 0, 2])
        run = (segments[at, 1, 0] - start[0], segments[at, 1, 1] - start[1], segments[at, 1, 2] - start[2])
        shares[at] = 0.0
        enter, leave = _clipped(start[0], run[0], 0.0, cells.shape[1], 0.0, 1.0)
        enter, leave = _clipped(start[1], run[1], 0.0, cells.shape[0], enter, leave)
        if not (enter < leave and math.isfinite(run[0] + run[1] + run[2])):
            continue
        column, east, next_x, across_x = _first_step(start[0], run[0], enter, BLOCK, blocks.shape[1])
        row, north, next_y, across_y = _first_step(start[1], run[1], enter, BLOCK, blocks.shape[0])
        while enter < leave and 0 <= row < blocks.shape[0] and 0 <= column < blocks.shape[1]:
            border = min(next_x, next_y, leave)
            if blocks[row, column, 1] > blocks[row, column, 0]:
                first, last = _clipped(start[2], run[2], blocks[row, column, 0], blocks[row, column, 1], enter, border)
                if first < last:
                    shares[at] += _share_in_cells(cells, start, run, first, last)
            enter = max(enter, border)
            if next_x < next_y:
                column, next_x = column + east, next_x + across_x
            else:
                row, next_y = row + north, next_y + across_y


@_compiled
def _cut(grid: Grid, start: Vector, run: Vector, both_ways: bool) -> tuple[float, float, float, int]:
    """Cut the crests with the upright plane of a line. x and y count cells. The values are those of a `Profile`.

    Unless `both_ways`, only the first holds, and only above 0.
    """
    crests, tops, first, listed = grid
    ahead, behind, intrusion, worst = -1e9 if both_ways else 0.0, -1e9, -1e9, 0
    x, y, z = run
    enter, leave = _clipped(start[0], x, 0.0, tops.shape[1], 0.0, 1.0)
    enter, leave = _clipped(start[1], y, 0.0, tops.shape[0], enter, leave)
    if not (enter < leave and math.isfinite(x + y + z)):
        return ahead, behind, intrusion, worst
    column, east, next_x, across_x = _first_step(start[0], x, enter, 1, tops.shape[1])
    row, north, next_y, across_y = _first_step(start[1], y, enter, 1, tops.shape[0])
    while enter < leave and 0 <= row < tops.shape[0] and 0 <= column < tops.shape[1]:
        border, cell = min(next_x, next_y, leave), row * tops.shape[1] + column
        most = tops[row, column] - start[2] - min(enter * z, border * z)
        if most <= 0:
            matters = both_ways and 2 * most > intrusion
        else:
            matters = most > ahead * enter or (both_ways and most > behind * (1 - border))
        for at in range(first[cell], first[cell + 1] if matters else 0):
            crest = listed[at]
            x0, y0 = crests[crest, 0] - start[0], crests[crest, 1] - start[1]
            x1, y1 = crests[crest, 3] - start[0], crests[crest, 4] - start[1]
            left, right = x * y0 - y * x0, x * y1 - y * x1
            if left * right > 0 or left == right:
                continue
            t = left / (left - right)
            share = (x * (x0 + t * (x1 - x0)) + y * (y0 + t * (y1 - y0))) / (x * x + y * y)
            if 1e-9 < share < 1 - 1e-9:
                rise = crests[crest, 2] + t * (crests[crest, 5] - crests[crest, 2]) - start[2] - share * z
                ahead = max(ahead, rise / share)
                if both_ways:
                    behind = max(behind, rise / (1 - share))
                    depth = rise / math.sqrt(share * (1 - share))
                    if depth > intrusion:
                        intrusion, worst = depth, crest
        enter = max(enter, border)
        if next_x < next_y:
            column, next_x = column + east, next_x + across_x
        else:
            row, next_y = row + north, next_y + across_y
    return ahead, behind, intrusion, worst


@_compiled
def profiles(grid: Grid, source: Floats, receivers: Floats, found: Floats) -> None:
    """Fill in [4, receiver] with the cut of the line to each."""
    start = (source[0], source[1], source[2])
    for at in range(len(receivers)):
        run = (receivers[at, 0] - start[0], receivers[at, 1] - start[1], receivers[at, 2] - start[2])
        found[0, at], found[1, at], found[2, at], found[3, at] = _cut(grid, start, run, True)


@_compiled
def horizons(grid: Grid, points: Floats, runs: Floats, enough: int, found: Floats) -> None:
    """Fill in [point, run] with the steepest rise along level runs, until `enough` of a point's have none."""
    for at in range(len(points)):
        start, free = (points[at, 0], points[at, 1], points[at, 2]), 0
        for way in range(len(runs)):
            found[at, way] = _cut(grid, start, (runs[way, 0], runs[way, 1], 0.0), False)[0]
            free += found[at, way] == 0
            if free == enough:
                break
