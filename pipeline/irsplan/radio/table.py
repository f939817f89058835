"""The gain tables that planning works on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class GainTable:
    """Linear, dimensionless gains, 0 for no link. Tables made elsewhere may lack everything but β and κ."""

    beta: NDArray[np.float64]  # [cell]
    kappa: NDArray[np.float64]  # [site, height, orientation, cell]
    cell_row: NDArray[np.int64] | None = None  # [cell]
    cell_column: NDArray[np.int64] | None = None  # [cell]
    cell_position_m: NDArray[np.float64] | None = None  # [cell, 3]
    cell_latitude: NDArray[np.float64] | None = None  # [cell]
    cell_longitude: NDArray[np.float64] | None = None  # [cell]
    site_id: NDArray[np.str_] | None = None  # [site], as in the layout, of which these sites are a subset
    site_position_m: NDArray[np.float64] | None = None  # [site, 2]
    site_latitude: NDArray[np.float64] | None = None  # [site]
    site_longitude: NDArray[np.float64] | None = None  # [site]
    site_height_m: NDArray[np.float64] | None = None  # [site, height], NaN where the site lacks that height
    site_azimuth_deg: NDArray[np.float64] | None = None  # [site, orientation], NaN where the site lacks it
    site_on_wall: NDArray[np.bool_] | None = None  # [site, height]
