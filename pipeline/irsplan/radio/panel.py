"""Where the elements of a surface are, and whether they have room."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from irsplan.radio.devices import Device, tiled_surface
from irsplan.radio.link_budget import LinkBudget
from irsplan.world.model import World

_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Panel:
    """An upright surface: square tiles of elements, in rows that are as square as can be.

    Seen from the front, rows fill from the bottom left. The middle of the rectangle around them is `centre_m`.
    """

    centre_m: NDArray[np.float64]  # [3]
    azimuth_deg: float  # where it faces, clockwise from north
    tiles: int
    elements_per_tile: int
    wavelength_m: float
    aspect: float = 1.0  # a tile's width over its height
    area: float = 1.0  # an element's, in units of λ²/4

    @classmethod
    def of_device(cls, device: Device, centre_m: NDArray[np.float64], azimuth_deg: float, link: LinkBudget) -> "Panel":
        """Lay out a surface. One that is not made of whole tiles, or has a shape of its own, is a single block."""
        per_tile, wavelength_m = link.elements_per_tile, speed_of_light / link.frequency_hz
        tiles, rest = divmod(device.elements, per_tile)
        if not rest:
            tiled = cls(centre_m, azimuth_deg, tiles, per_tile, wavelength_m)
            stated_m = device.width_m or tiled.size_m[0], device.height_m or tiled.size_m[1]
            if device.name == tiled_surface(tiles).name or np.allclose(stated_m, tiled.size_m, rtol=1e-3):
                return tiled
        area = link.area_of(device) / device.elements
        return cls(centre_m, azimuth_deg, 1, device.elements, wavelength_m, device.aspect, area)

    @property
    def normal(self) -> NDArray[np.float64]:
        """The unit vector out of its front."""
        azimuth = math.radians(self.azimuth_deg)
        return np.array([math.sin(azimuth), math.cos(azimuth), 0.0])

    @property
    def pitch_m(self) -> float:
        """How far apart the elements are."""
        return math.sqrt(self.area) * self.wavelength_m / 2

    @property
    def tile_grid(self) -> tuple[int, int]:
        """The columns and the rows of tiles."""
        return _grid(self.tiles)

    @property
    def element_grid(self) -> tuple[int, int]:
        """The columns and the rows of elements in a tile."""
        return _grid(self.elements_per_tile, self.aspect)

    @property
    def size_m(self) -> tuple[float, float]:
        """Its width and its height."""
        width_m, height_m = np.multiply(self.tile_grid, self.element_grid) * self.pitch_m
        return float(width_m), float(height_m)

    @cached_property
    def places(self) -> NDArray[np.int64]:
        """[element, 2]: each element's column from the left and row from the bottom, counted from 0."""
        tiles, in_tile = _in_rows(self.tiles, self.tile_grid[0]), _in_rows(self.elements_per_tile, self.element_grid[0])
        return (tiles[:, None] * self.element_grid + in_tile).reshape(-1, 2)

    @cached_property
    def offsets_m(self) -> NDArray[np.float64]:
        """[element, 2]: how far right of the centre, seen from the front, and how far above it each element is."""
        return (self.places - self.places.max(axis=0) / 2) * self.pitch_m

    @cached_property
    def elements_m(self) -> NDArray[np.float64]:
        """[element, 3], in the scene."""
        right, up = self.offsets_m.T
        return self.centre_m + np.outer(right, np.cross(_UP, self.normal)) + np.outer(up, _UP)


def buried(points_m: NDArray[np.float64], world: World) -> NDArray[np.bool_]:
    """Tell which of a panel's [point, 3] lie inside a building or below the ground."""
    x, y, z = points_m.T
    inside = z < world.ground_m(points_m)
    outline = shapely.MultiPoint([(x.min(), y.min()), (x.max(), y.max())])
    for near in shapely.STRtree([solid.footprint for solid in world.solids]).query(outline):
        solid = world.solids[near]
        inside |= shapely.contains_xy(solid.footprint, x, y) & (solid.base_z_m < z) & (z < solid.top_z_m)
    return inside


def _grid(count: int, aspect: float = 1.0) -> tuple[int, int]:
    columns = min(count, math.ceil(math.sqrt(count * aspect) - 1e-6))
    return columns, math.ceil(count / columns)


def _in_rows(count: int, columns: int) -> NDArray[np.int64]:
    row, column = np.divmod(np.arange(count), columns)
    return np.column_stack([column, row])
