"""The square grid of cells. Rows and columns count from 1, from the area's north-west corner."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class CellGrid:
    """As many whole cells as fit in the area; what is left over lies along its south and east edges."""

    size_m: float
    cell_m: float

    @property
    def count(self) -> int:
        """The number of rows, which is also that of columns."""
        return math.floor(self.size_m / self.cell_m + 1e-9)

    def indices(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the row and the column of every cell, in row-major order."""
        row, column = np.divmod(np.arange(self.count**2, dtype=np.int64), self.count)
        return row + 1, column + 1

    def centres_m(self, row: ArrayLike, column: ArrayLike) -> NDArray[np.float64]:
        """Return [..., 2] centres of cells."""
        return self.corners_m(np.add(row, 0.5), np.add(column, 0.5))

    def corners_m(self, row: ArrayLike, column: ArrayLike) -> NDArray[np.float64]:
        """Return [..., 2] north-west corners of cells."""
        east, south = np.subtract(column, 1.0) * self.cell_m, np.subtract(row, 1.0) * self.cell_m
        return np.stack([east - self.size_m / 2, self.size_m / 2 - south], axis=-1)
