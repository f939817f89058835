"""The scene's frame: metres from the area's centre, x east and y north."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from numpy.typing import ArrayLike

from irsplan.params.world import Area

EDGE_TOLERANCE_M = 0.5
NO_LATITUDE = "the scene has no latitude. Give x_m and y_m, or set area.latitude and area.longitude."


@dataclass(frozen=True)
class LocalFrame:
    """A transverse Mercator projection whose origin is the given WGS84 point.

    It keeps angles, and its scale is off by under one part in a million within 9 km of the origin.
    """

    latitude: float
    longitude: float

    @cached_property
    def projection(self) -> Any:
        """The pyproj.Proj itself, which is slow to import."""
        import pyproj

        return pyproj.Proj(proj="tmerc", lat_0=self.latitude, lon_0=self.longitude, k=1, datum="WGS84", units="m")

    def to_local(self, *, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Any, Any]:
        """Return (x, y) in metres, for scalars or arrays."""
        return self.projection(longitude, latitude)

    def to_geographic(self, x: ArrayLike, y: ArrayLike) -> tuple[Any, Any]:
        """Return (latitude, longitude) in degrees, for scalars or arrays."""
        return self.projection(x, y, inverse=True)[::-1]

    def distance_m(self, latitude: float, longitude: float) -> float:
        """Return how far a point lies from the origin, over the ellipsoid."""
        import pyproj

        return float(pyproj.Geod(ellps="WGS84").inv(self.longitude, self.latitude, longitude, latitude)[2])


_frame_at = cache(LocalFrame)


def frame_of(area: Area) -> LocalFrame | None:
    """Return the frame of the area's scene coordinates, or None for a scene that lies nowhere on the globe."""
    return None if area.centre is None else _frame_at(*area.centre)


def outside_area(area: Area, latitude: float, longitude: float, reach_m: float = 0.0) -> str | None:
    """Explain how a point misses the area, or return None if it lies inside or within `reach_m` of it."""
    frame = frame_of(area)
    point = f"latitude {latitude:.9g}, longitude {longitude:.9g}"
    if frame is None:
        return f"{point} cannot be placed, as {NO_LATITUDE}"

    def is_inside(north: float, east: float) -> bool:
        half_m = area.size_m / 2 + reach_m + EDGE_TOLERANCE_M
        is_near = abs(north) <= 90 and abs(east) <= 180 and frame.distance_m(north, east) <= 2 * half_m
        return is_near and max(map(abs, frame.to_local(latitude=north, longitude=east))) <= half_m

    if is_inside(latitude, longitude):
        return None
    if is_inside(longitude, latitude):
        return f"{point} is outside the area, but would be inside with the two swapped. Swap them."
    if abs(latitude) > 90 or abs(longitude) > 180:
        return f"{point} is not on the globe. Give WGS84 decimal degrees."
    return _too_far(area, point, frame.distance_m(latitude, longitude), reach_m)


def misses_area(area: Area, point_m: Any, reach_m: float = 0.0, *, in_metres: bool = False) -> str:
    """Explain the same of a point that is known to miss it, in degrees unless it was given `in_metres`."""
    (x_m, y_m), frame = point_m, None if in_metres else frame_of(area)
    in_degrees = outside_area(area, *frame.to_geographic(x_m, y_m), reach_m) if frame else None
    return in_degrees or _too_far(area, f"x_m {x_m:.9g}, y_m {y_m:.9g}", math.hypot(x_m, y_m), reach_m)


def _too_far(area: Area, point: str, distance_m: float, reach_m: float) -> str:
    distance = f"{distance_m:,.0f} m" if distance_m < 10_000 else f"{round(distance_m / 1000):,.6g} km"
    beyond = f"more than {reach_m:,g} m " if reach_m else ""
    return (
        f"{point} is {beyond}outside the area: it is {distance} from the centre of a square of {area.size_m:g} m. "
        "Correct it, or move or enlarge the area."
    )
