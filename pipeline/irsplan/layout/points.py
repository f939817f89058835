"""The points at which sites are traced: one for each height that a site has."""

import numpy as np
from numpy.typing import NDArray

from irsplan.layout.model import Sites


def site_and_height(sites: Sites) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return each point's site and height index. Path tables list the points in this order."""
    site, height = np.nonzero(~np.isnan(sites.height_m))
    return site, height


def site_points(sites: Sites) -> NDArray[np.float64]:
    """Return the points, as [point, 3]."""
    site, height = site_and_height(sites)
    return np.column_stack([sites.position_m[site], sites.height_m[site, height]])


def some_sites(sites: Sites, chosen: NDArray[np.intp]) -> Sites:
    """Return the sites with the given indices."""
    return Sites(**{name: values[chosen] for name, values in vars(sites).items()})
