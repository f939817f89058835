"""The square of the world whose buildings are wanted, and the box that holds it in a file's own coordinates."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pyproj
import shapely

from irsplan.inputs.frame import LocalFrame

WGS84 = pyproj.CRS("OGC:CRS84")
SURROUNDINGS_M = 500.0
"""Readers look this far past the square: for buildings that reach into it, and to see where a file's data ends."""


class Box(NamedTuple):
    """Bounds in any coordinate system; in WGS84, x is longitude."""

    west: float
    south: float
    east: float
    north: float

    def holds(self, x: float, y: float) -> bool:
        """Tell whether a point lies inside."""
        return self.south <= y <= self.north and self.west <= x <= self.east


@dataclass(frozen=True)
class Region:
    """The area with its margin."""

    latitude: float
    longitude: float
    half_size_m: float

    @cached_property
    def frame(self) -> LocalFrame:
        """The scene's frame."""
        return LocalFrame(self.latitude, self.longitude)

    @cached_property
    def square(self) -> shapely.Polygon:
        """The region in scene metres."""
        return shapely.box(-self.half_size_m, -self.half_size_m, self.half_size_m, self.half_size_m)

    def box(self, crs: pyproj.CRS = WGS84, *, beyond_m: float = SURROUNDINGS_M) -> Box:
        """Return a box around the region. Across the 180th meridian, it runs all round the world."""
        reach = self.half_size_m + beyond_m
        to_crs = pyproj.Transformer.from_crs(self.frame.projection.crs, crs, always_xy=True)
        box = Box(*to_crs.transform_bounds(-reach, -reach, reach, reach))
        if not all(map(math.isfinite, box)):
            return Box(0, 0, 0, 0)  # the system is for another part of the world
        return box._replace(west=-180, east=180) if box.west > box.east else box

    def __str__(self) -> str:
        return f"the {2 * self.half_size_m:g} m square at latitude {self.latitude:.5f}, longitude {self.longitude:.5f}"
