"""Check a plan element by element, and set the result beside what was planned."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from irsplan.checking.elements.channels import Physics, Reflector
from irsplan.checking.elements.panel import Panel
from irsplan.checking.elements.powers import CaseGains
from irsplan.checking.elements.record import CASES, Case
from irsplan.checking.elements.waves import Floats, Ray, rays_from
from irsplan.errors import InputError
from irsplan.planning.plan import Plan, PlannedSurface
from irsplan.radio.kappa import in_front
from irsplan.radio.link_budget import LinkBudget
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


def needed_cells(plan: Plan) -> int:
    """Return how many cells must hold: the plan's target, or what it covers if it has a budget or misses the target."""
    return plan.covered_cells if plan.budget is not None else min(plan.required_cells, plan.covered_cells)


def judged_cases(planned_mw: Floats, gains: Mapping[str, CaseGains], link: LinkBudget, needed: int) -> dict[str, Case]:
    """Judge each case against the minimum power itself: the margin is there to be used up."""
    bare = replace(link, margin_db=0)

    def case(power_mw: Floats, point_coverage: float | None = None, margin_db: float | None = None) -> Case:
        covered = int(bare.covers(power_mw).sum())
        return Case(
            covered_cells=covered,
            coverage=covered / power_mw.size,
            point_coverage=point_coverage,
            holds=covered >= needed,
            margin_db=margin_db,
            power_dbm=rounded_dbm(power_mw),
        )

    cases = {"planned": case(planned_mw)}
    for name in filter(gains.__contains__, CASES):
        power_mw = link.direct_mw(gains[name].mean)
        # A fixed pattern's gain does not grow as T², which a new plan with a margin would count on.
        margin_db = None if name == "fixed" else closing_margin_db(planned_mw, power_mw, link, needed)
        cases[name] = case(power_mw, float(bare.covers(link.direct_mw(gains[name].at_points)).mean()), margin_db)
    return cases


def median_change_db(checked_mw: Floats, planned_mw: Floats, cells: NDArray[np.bool_]) -> float | None:
    """Return the median over some cells of one power against another; None without cells, or if nothing arrives."""
    ratio = np.median(checked_mw[cells] / planned_mw[cells]) if cells.any() else 0
    return round(float(10 * np.log10(ratio)), 2) + 0.0 if ratio else None


def rounded_dbm(power_mw: Floats) -> tuple[float | None, ...]:
    """Round down to a hundredth of a dB, so that no cell that falls short shows the minimum; None for no link."""
    return tuple(float(np.floor(1000 * np.log10(mw) + 1e-6)) / 100 if mw > 0 else None for mw in power_mw)


def closing_margin_db(planned_mw: Floats, checked_mw: Floats, link: LinkBudget, needed_cells: int) -> float | None:
    """Return the `plan.margin_db` for `needed_cells` to hold: the plan's own if they do, None if no margin helps.

    A cell that the plan overrates by d dB is safe once it is planned d dB above the minimum, however near to the
    minimum it now is. So the margin is the least d that wins back enough of the lost cells, rounded up to 0.1 dB.
    """
    holds = link.covers(checked_mw * 10 ** (link.margin_db / 10))
    missing = needed_cells - int(holds.sum())
    if missing <= 0:
        return link.margin_db
    lost = link.covers(planned_mw) & ~holds
    with np.errstate(divide="ignore"):
        overrated_db = np.sort(10 * np.log10(planned_mw[lost] / checked_mw[lost]))[missing - 1]
    return math.ceil(round(10 * overrated_db, 6)) / 10 if overrated_db <= 100 else None
