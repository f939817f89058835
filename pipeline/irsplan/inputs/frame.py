"""The scene's frame: metres from the area's centre, x east and y north."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyproj
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class LocalFrame:
    """A transverse Mercator projection whose origin is the given WGS84 point.

    It keeps angles, and its scale is off by under one part in a million within 9 km of the origin.
    """

    latitude: float
    longitude: float

    @cached_property
    def projection(self) -> pyproj.Proj:
        """The projection itself."""
        return pyproj.Proj(proj="tmerc", lat_0=self.latitude, lon_0=self.longitude, k=1, datum="WGS84", units="m")

    def to_local(self, *, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Any, Any]:
        """Return (x, y) in metres, for scalars or arrays."""
        x, y = self.projection(longitude, latitude)
        return x, y

    def to_geographic(self, x: ArrayLike, y: ArrayLike) -> tuple[Any, Any]:
        """Return (latitude, longitude) in degrees, for scalars or arrays."""
        longitude, latitude = self.projection(x, y, inverse=True)
        return latitude, longitude
