"""Where everything stands, in scene coordinates: metres from the area's centre, x east, y north, z up."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Cells:
    """Outdoor cells, in row-major order. Rows and columns count from 1, from the north-west."""

    row: NDArray[np.int64]  # [cell]
    column: NDArray[np.int64]  # [cell]
    position_m: NDArray[np.float64]  # [cell, 3], the receiver
    in_courtyard: NDArray[np.bool_]  # [cell]
    on_roof: NDArray[np.bool_]  # [cell]


@dataclass(frozen=True)
class Sites:
    """Places where a surface could stand."""

    site_id: NDArray[np.str_]  # [site], stable between runs
    position_m: NDArray[np.float64]  # [site, 2]
    height_m: NDArray[np.float64]  # [site, height], NaN where the site lacks that height
    facing_deg: NDArray[np.float64]  # [site], the azimuth of θ = 0: towards the base station, or out of the wall
    on_wall: NDArray[np.bool_]  # [site, height], False where it needs a mast


@dataclass(frozen=True)
class Layout:
    """The end points of every link."""

    base_station_m: NDArray[np.float64]  # [3]
    cells: Cells  # the target
    area_cells: Cells  # every outdoor cell of the area
    sites: Sites
    notes: tuple[str, ...] = ()  # what was moved or left out, for the user
