"""The compiled walk of straight segments through the grid of foliage."""

import math

import numpy as np
from numpy.typing import NDArray

from irsplan.machine.compiling import cached_njit

BLOCK = 8
"""Cells along each side of a block. A segment skips the blocks that it passes over, under or between."""

Floats = NDArray[np.float64]
Spans = NDArray[np.float32]  # [row, column, 2]: the z of the lowest and the highest leaves
Vector = tuple[float, float, float]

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
