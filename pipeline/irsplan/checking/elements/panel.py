"""Where the elements of a surface are."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Panel:
    """An upright surface: square tiles of elements half a wavelength apart, in rows that are as square as can be.

    Seen from the front, rows fill from the bottom left. The middle of the rectangle around them is `centre_m`.
    """

    centre_m: NDArray[np.float64]  # [3]
    azimuth_deg: float  # where it faces, clockwise from north
    tiles: int
    elements_per_tile: int
    wavelength_m: float

    @property
    def normal(self) -> NDArray[np.float64]:
        """The unit vector out of its front."""
        azimuth = math.radians(self.azimuth_deg)
        return np.array([math.sin(azimuth), math.cos(azimuth), 0.0])

    @cached_property
    def places(self) -> NDArray[np.int64]:
        """[element, 2]: each element's column from the left and row from the bottom, counted from 0."""
        in_tile = _in_rows(self.elements_per_tile)
        return (_in_rows(self.tiles)[:, None] * (in_tile.max(axis=0) + 1) + in_tile).reshape(-1, 2)

    @cached_property
    def offsets_m(self) -> NDArray[np.float64]:
        """[element, 2]: how far right of the centre, seen from the front, and how far above it each element is."""
        return (self.places - self.places.max(axis=0) / 2) * self.wavelength_m / 2

    @cached_property
    def elements_m(self) -> NDArray[np.float64]:
        """[element, 3], in the scene."""
        right, up = self.offsets_m.T
        return self.centre_m + np.outer(right, np.cross(_UP, self.normal)) + np.outer(up, _UP)


def _in_rows(count: int) -> NDArray[np.int64]:
    row, column = np.divmod(np.arange(count), math.ceil(math.sqrt(count)))
    return np.column_stack([column, row])
