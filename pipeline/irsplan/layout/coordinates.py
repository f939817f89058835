"""Latitudes and longitudes that users give, held against the area."""

import functools
import math
from typing import TYPE_CHECKING

from irsplan.params.world import Area

if TYPE_CHECKING:
    from irsplan.inputs.frame import LocalFrame

_EARTH_RADIUS_M = 6_371_000
_EDGE_TOLERANCE_M = 0.5


@functools.cache
def frame_of(area: Area) -> "LocalFrame":
    """Return the frame of the area's scene coordinates."""
    from irsplan.inputs.frame import LocalFrame

    return LocalFrame(area.latitude, area.longitude)


def scene_position(area: Area, latitude: float, longitude: float) -> tuple[float, float]:
    """Return x and y, to the millimetre."""
    x, y = frame_of(area).to_local(latitude=latitude, longitude=longitude)
    return round(float(x), 3) + 0.0, round(float(y), 3) + 0.0


def outside_area(area: Area, latitude: float, longitude: float) -> str | None:
    """Explain how a point misses the area, or return None if it lies inside."""
    if _inside(area, latitude, longitude):
        return None
    point = f"latitude {latitude:.9g}, longitude {longitude:.9g}"
    if _inside(area, longitude, latitude):
        return f"{point} is outside the area, but would be inside with the two swapped. Swap them."
    if abs(latitude) > 90 or abs(longitude) > 180:
        return f"{point} is not on the globe. Give WGS84 decimal degrees."
    distance_m = _distance_m(area, latitude, longitude)
    distance = f"{distance_m:,.0f} m" if distance_m < 10_000 else f"{distance_m / 1000:,.0f} km"
    return (
        f"{point} is outside the area: it is {distance} from the centre of a square of {area.size_m:g} m. "
        "Correct it, or move or enlarge the area."
    )


def _inside(area: Area, latitude: float, longitude: float) -> bool:
    if abs(latitude) > 90 or abs(longitude) > 180 or _distance_m(area, latitude, longitude) > area.size_m:
        return False
    return max(map(abs, scene_position(area, latitude, longitude))) <= area.size_m / 2 + _EDGE_TOLERANCE_M


def _distance_m(area: Area, latitude: float, longitude: float) -> float:
    start, end, east = map(math.radians, (area.latitude, latitude, longitude - area.longitude))
    haversine = math.sin((end - start) / 2) ** 2 + math.cos(start) * math.cos(end) * math.sin(east / 2) ** 2
    return 2 * _EARTH_RADIUS_M * math.asin(min(1.0, math.sqrt(haversine)))
