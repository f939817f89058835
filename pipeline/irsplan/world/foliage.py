"""Foliage on a grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Foliage:
    """Square cells, each with leaves between two heights. Arrays are [row, column], with row 0 in the south."""

    corner_m: tuple[float, float]
    """The south-west corner of the grid."""
    cell_m: float
    base_m: NDArray[np.float32]
    """Where the crown begins, above the ground."""
    height_m: NDArray[np.float32]
    """Where it ends, above the ground; 0 where there is none."""
    ground_z_m: NDArray[np.float32]

    @property
    def extent_m(self) -> tuple[float, float, float, float]:
        """West, east, south and north, as Matplotlib's `imshow` takes them with `origin="lower"`."""
        (west, south), (rows, columns) = self.corner_m, self.height_m.shape
        return west, west + columns * self.cell_m, south, south + rows * self.cell_m
