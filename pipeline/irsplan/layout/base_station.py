"""Where the base station stands."""

import math

import numpy as np
from numpy.typing import NDArray

from irsplan.errors import ParameterError
from irsplan.layout.coordinates import scene_position
from irsplan.layout.grid import CellGrid
from irsplan.layout.obstacles import Obstacles, Point
from irsplan.params.schema import Params


def requested_position(params: Params) -> Point:
    """Return x and y as the parameters give them."""
    station = params.base_station
    if station.latitude is not None and station.longitude is not None:
        return scene_position(params.area, station.latitude, station.longitude)
    x, y = CellGrid(params.area.size_m, params.grid.cell_m).centres_m(station.row or 1, station.column or 1)
    return float(x), float(y)


def place_base_station(obstacles: Obstacles, params: Params) -> tuple[NDArray[np.float64], list[str]]:
    """Return the position, clear of walls and roofs, and a note if it had to move."""
    requested, wanted_m = requested_position(params), params.base_station.height_m
    point, (height_m,) = obstacles.settle(requested, [wanted_m])
    if math.isnan(height_m):
        solid = obstacles.solid_at(point, wanted_m)
        roof_m = obstacles.nearby_heights(np.array([point]))[0]
        building = solid.osm_id if solid else "a building"
        raise ParameterError(
            f"base_station.height_m: at {wanted_m:g} m the base station is inside {building}, "
            f"where the roof is {roof_m:g} m high. Heights count from the ground: raise it above {roof_m:g} m, or move "
            "it. `irsplan preview` shows where it is."
        )
    moved_m = math.dist((*point, height_m), (*requested, wanted_m))
    notes = [f"The base station touched a building, and was moved {moved_m:.2f} m clear of it."] if moved_m else []
    return np.array([*point, height_m]), notes
