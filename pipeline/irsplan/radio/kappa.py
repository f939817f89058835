"""From paths to the tables β and κ.

β[n] is the summed power of the BS–cell paths. κ[i, s, n] is the mean power of the BS–site paths that arrive in
front of the surface, times the mean power of the site–cell paths that leave in front of it, times the half-space gain.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from irsplan.inputs.frame import LocalFrame
from irsplan.layout.model import Layout, Sites
from irsplan.layout.points import site_and_height, some_sites
from irsplan.params.plan import Surface
from irsplan.radio.links import Links
from irsplan.radio.table import GainTable

_EDGE_ON = 1e-9  # a ray in the surface's own plane is not in front of it, whichever way it is rounded


def surface_azimuths(
    sites: Sites, orientations_deg: Sequence[float], own_deg: Mapping[str, Sequence[float]]
) -> NDArray[np.float64]:
    """Return where each state faces, clockwise from north, as [site, orientation]; NaN pads the shorter rows.

    θ turns the site's direction, or each of its own azimuths, anticlockwise.
    """
    bases = [own_deg.get(str(name)) or (facing,) for name, facing in zip(sites.site_id, sites.facing_deg, strict=True)]
    azimuths = np.full((len(bases), max(map(len, bases), default=1) * len(orientations_deg)), np.nan)
    for row, base in zip(azimuths, bases, strict=True):
        turned = np.subtract.outer(base, orientations_deg).ravel() % 360
        row[: len(turned)] = turned
    return azimuths


def in_front(directions: NDArray[np.float64], azimuth_deg: NDArray[np.float64] | float) -> NDArray[np.bool_]:
    """Tell which directions, pointing away from a surface, lie in its front half-space."""
    azimuth = np.radians(azimuth_deg)
    return directions[:, 0] * np.sin(azimuth) + directions[:, 1] * np.cos(azimuth) > _EDGE_ON


def gain_table(
    layout: Layout,
    links: Links,
    surface: Surface,
    *,
    min_gain_db: float,
    frame: LocalFrame,
    own_azimuths_deg: Mapping[str, Sequence[float]] | None = None,
) -> GainTable:
    """Return β, and κ for the sites at which some state hears the base station above `min_gain_db`."""
    azimuths = surface_azimuths(layout.sites, surface.orientations_deg, own_azimuths_deg or {})
    site, height = site_and_height(layout.sites)
    cells, inward, onward = layout.cells, links.bs_site, links.site_cell
    link = onward.source.astype(np.int64) * len(cells.row) + onward.receiver
    kappa = np.zeros((*layout.sites.height_m.shape, azimuths.shape[1], len(cells.row)))
    hears = np.zeros(len(azimuths), np.bool_)
    for orientation, azimuth in enumerate(azimuths[site].T):
        front = in_front(inward.arrival, azimuth[inward.receiver])
        heard, mean_in = _sum_and_mean(inward.receiver[front], inward.power[front], len(site))
        hears[site[heard > 10 ** (min_gain_db / 10)]] = True
        front = in_front(onward.departure, azimuth[onward.source])
        mean_out = _sum_and_mean(link[front], onward.power[front], len(site) * len(cells.row))[1]
        kappa[site, height, orientation] = (
            surface.half_space_gain * mean_in[:, None] * mean_out.reshape(-1, len(cells.row))
        )

    sites = some_sites(layout.sites, np.flatnonzero(hears))
    cell_latitude, cell_longitude = frame.to_geographic(*cells.position_m[:, :2].T)
    site_latitude, site_longitude = frame.to_geographic(*sites.position_m.T)
    return GainTable(
        beta=links.bs_cell.link_gain()[0],
        kappa=kappa[hears],
        cell_row=cells.row,
        cell_column=cells.column,
        cell_position_m=cells.position_m,
        cell_latitude=cell_latitude,
        cell_longitude=cell_longitude,
        site_id=sites.site_id,
        site_position_m=sites.position_m,
        site_latitude=site_latitude,
        site_longitude=site_longitude,
        site_height_m=sites.height_m,
        site_azimuth_deg=azimuths[hears],
        site_on_wall=sites.on_wall,
    )


def _sum_and_mean(
    group: NDArray[np.integer], power: NDArray[np.float64], groups: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    total = np.bincount(group, power, groups).astype(np.float64)
    return total, total / np.maximum(np.bincount(group, minlength=groups), 1)
