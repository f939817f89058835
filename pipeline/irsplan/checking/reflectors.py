"""A plan's surfaces with their traced paths."""

from collections.abc import Sequence

import numpy as np

from irsplan.checking.channels import Physics, Reflector
from irsplan.checking.panel import Panel
from irsplan.checking.waves import Ray, rays_from
from irsplan.errors import InputError
from irsplan.planning.plan import PlannedSurface
from irsplan.radio.kappa import in_front
from irsplan.radio.links import Links
from irsplan.radio.table import GainTable

_STALE = (
    "The paths, the gains and the plan in results/ do not belong together, or not to this params.yaml. "
    "Run `irsplan run` to bring them up to date."
)


def planned_reflectors(
    surfaces: Sequence[PlannedSurface],
    gains: GainTable,
    links: Links,
    physics: Physics,
    elements_per_tile: int,
    wavelength_m: float,
) -> list[Reflector]:
    """Place each surface, and make sure that these paths and this wavelength are the ones that it was planned on."""
    if not (_same(links.bs_cell.link_gain()[0], gains.beta) and _traced_at(links, wavelength_m)):
        raise InputError(_STALE)
    from_station = rays_from(links.bs_site, 0)
    reflectors = []
    for surface in surfaces:
        point = _traced_point(surface, gains, links)
        if point is None or surface.azimuth_deg is None:
            raise InputError(_STALE)
        centre_m = links.site_cell.sources_m[point]
        panel = Panel(centre_m, surface.azimuth_deg, surface.tiles, elements_per_tile, wavelength_m)
        inward, onward = [ray.reversed() for ray in from_station[point]], rays_from(links.site_cell, point)
        kappa = physics.half_space_gain * _mean_power(inward, panel) * np.array([_mean_power(r, panel) for r in onward])
        if not _same(kappa, gains.kappa[surface.site, surface.height_index, surface.orientation_index]):
            raise InputError(_STALE)
        reflectors.append(Reflector(panel, physics, inward, onward))
    return reflectors


def _traced_point(surface: PlannedSurface, gains: GainTable, links: Links) -> int | None:
    if gains.site_position_m is None or gains.site_height_m is None:
        return None
    centre_m = [*gains.site_position_m[surface.site], gains.site_height_m[surface.site, surface.height_index]]
    return next(map(int, np.flatnonzero((links.site_cell.sources_m == centre_m).all(axis=1))), None)


def _mean_power(rays: Sequence[Ray], panel: Panel) -> float:
    powers = [abs(ray.gain) ** 2 for ray in rays if in_front(ray.headings[:1], panel.azimuth_deg)[0]]
    return sum(powers) / max(len(powers), 1)


def _traced_at(links: Links, wavelength_m: float) -> bool:
    """The gain of a line of sight between isotropic antennas, λ / 4πL, tells the wavelength."""
    paths = links.site_cell
    free = paths.interactions == b""
    return bool(np.allclose(4 * np.pi * paths.length_m[free] * np.abs(paths.gain[free]), wavelength_m, 1e-3, 0))


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-6, atol=0)
