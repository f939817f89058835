"""Rough lines of sight over a raster of roof heights: enough to choose a layout, never to compute a gain."""

import math

import numpy as np
from numpy.typing import NDArray

from irsplan.layout.grid import CellGrid
from irsplan.layout.obstacles import Obstacles

_PIXELS = 250
_LINES_AT_ONCE = 4096


class Skyline:
    """The height of the roofs over a square area."""

    def __init__(self, obstacles: Obstacles, size_m: float) -> None:
        self._raster = CellGrid(size_m, size_m / _PIXELS)
        centres_m = self._raster.centres_m(*self._raster.indices())
        self._roof_m = obstacles.roof_heights(centres_m).reshape(_PIXELS, _PIXELS)

    def sees(self, starts_m: NDArray[np.float64], ends_m: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Tell which straight lines pass over every roof. The [..., 3] ends are broadcast against each other."""
        starts_m, ends_m = np.broadcast_arrays(starts_m, ends_m)
        lines_m = np.stack([starts_m, ends_m - starts_m], axis=-2).reshape(-1, 2, 3).astype(np.float32)
        batches = np.array_split(lines_m, len(lines_m) // _LINES_AT_ONCE + 1)
        return np.concatenate([self._clear(batch) for batch in batches]).reshape(starts_m.shape[:-1])

    def _clear(self, lines_m: NDArray[np.float32]) -> NDArray[np.bool_]:
        pixel_m, half_m = self._raster.cell_m, self._raster.size_m / 2
        steps = math.ceil(np.abs(lines_m[:, 1, :2]).max(initial=0) / pixel_m)
        along = np.linspace(0, 1, steps + 2, dtype=np.float32)[1:-1]
        x, y, z = (lines_m[:, 0, axis, None] + lines_m[:, 1, axis, None] * along for axis in range(3))
        row, column = (((half_m + offset) / pixel_m).astype(np.intp).clip(0, _PIXELS - 1) for offset in (-y, x))
        return np.asarray((self._roof_m[row, column] < z).all(axis=1))
