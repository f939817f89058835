"""Every plan's recheck, outside the solvers: in float64, from the tables and the link budget alone."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from irsplan.errors import InputError, SolverError
from irsplan.params.method_names import BASELINES
from irsplan.planning.baselines import problem_of
from irsplan.planning.plan import Plan, PlannedSurface, Status
from irsplan.planning.problem import Outcome, Placement, costs_more
from irsplan.planning.scenario import Scenario
from irsplan.planning.shortfalls import link_budget_advice, uncovered_cells
from irsplan.radio.link_budget import received_power
from irsplan.radio.table import GainTable


def checked_placements(scenario: Scenario, surfaces: Iterable[Any], source: str) -> tuple[Placement, ...]:
    """Read surfaces given as mappings or as four numbers, refusing any that cannot be built."""
    placements: dict[int, Placement] = {}
    for number, surface in enumerate(surfaces, 1):
        place = f"{source}, surface {number}"
        placement = _as_placement(scenario.gains, surface, place)
        _check_range(scenario, placement, place)
        if placements.setdefault(placement.site, placement) is not placement:
            raise InputError(f"{place}: site {placement.site} is used twice. Keep one surface at each site.")
    return tuple(sorted(placements.values()))


def rechecked_plan(scenario: Scenario, method: str, outcome: Outcome, seconds: float) -> Plan:
    """Work out what an outcome costs and covers, and give it no better status than that and its proofs allow."""
    problem, link = scenario.problem, scenario.link
    placements = checked_placements(scenario, outcome.placements, f"The plan of {method}")
    power = received_power(scenario.gains, link, placements)
    cells, covered, cost = len(power.direct_mw), int(link.covers(power.total_mw).sum()), problem.cost(placements)
    if costs_more(outcome.cost_bound or 0, cost) or (outcome.most_cells is not None and outcome.most_cells < covered):
        raise SolverError(
            f"The plan of {method} covers {covered} cells for {cost:g}, against its own bounds of "
            f"{outcome.most_cells} cells and {outcome.cost_bound}. This is a fault in irsplan: please report it."
        )
    status = _status(scenario, outcome, covered, cost)
    met = status in ("optimal", "feasible")
    bound = None
    if met and outcome.cost_bound is not None:
        bound = float(f"{outcome.cost_bound:.12g}") if costs_more(cost, outcome.cost_bound) else cost
    bounds_coverage = outcome.most_cells is not None and (problem.budget is not None or not met)
    advice = (*_fallback_advice(outcome, covered, cost, met), *link_budget_advice(scenario, met))
    return Plan(
        method=method,
        status=status,
        scope="restricted" if method in BASELINES else "full",
        cost=cost,
        lower_bound=bound,
        gap=None if bound is None else (cost - bound) / (cost or 1),
        coverage=covered / cells,
        coverage_before=float(link.covers(power.direct_mw).mean()),
        coverage_bound=(outcome.most_cells or 0) / cells if bounds_coverage else None,
        cells=cells,
        covered_cells=covered,
        required_cells=problem.required_cells,
        budget=problem.budget,
        threshold_dbm=link.threshold_dbm,
        seconds=round(seconds, 3),
        surfaces=tuple(_described(scenario, placement) for placement in placements),
        uncovered=uncovered_cells(scenario, problem_of(method, scenario), power.total_mw, met),
        advice=() if method in BASELINES else advice,
    )


def _status(scenario: Scenario, outcome: Outcome, covered: int, cost: float) -> Status:
    problem = scenario.problem
    cheapest = outcome.cost_bound is not None and not costs_more(cost, outcome.cost_bound)
    if problem.budget is not None:
        if costs_more(cost, problem.budget):
            return "not_found"
        return "optimal" if cheapest and covered == outcome.most_cells else "feasible"
    if covered >= problem.required_cells:
        return "optimal" if cheapest else "feasible"
    ruled_out = outcome.most_cells is not None and outcome.most_cells < problem.required_cells
    return "unreachable" if ruled_out else "not_found"


def _fallback_advice(outcome: Outcome, covered: int, cost: float, met: bool) -> list[str]:
    """Say what is proved about the plan that stands in for one that meets the target."""
    if met or outcome.most_cells is None or outcome.cost_bound is None or not outcome.placements:
        return []
    widest = (
        "No plan covers more cells" if outcome.most_cells == covered else f"No plan covers over {outcome.most_cells}"
    )
    if costs_more(cost, outcome.cost_bound):
        return [f"{widest}, and covering these {covered} costs at least {outcome.cost_bound:.6g}."]
    return [f"{widest}, and none covers {covered} for less."]


def _as_placement(gains: GainTable, surface: Any, place: str) -> Placement:
    if isinstance(surface, Mapping):
        values = [surface.get(key) for key in Placement._fields]
    else:
        values = list(surface) if isinstance(surface, Iterable) and not isinstance(surface, str) else []
    if len(values) != len(Placement._fields):
        raise InputError(f"{place} is {surface!r:.80}. Give it as site, height_index, orientation_index and tiles.")
    for key, value in zip(Placement._fields, values, strict=True):
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value) or value % 1:
            raise InputError(f"{place}: `{key}` is {'missing' if value is None else repr(value)}. Give a whole number.")
    placement = Placement(*(int(value or 0) for value in values))
    site_id = surface.get("site_id") if isinstance(surface, Mapping) else None
    if site_id is not None and gains.site_id is not None:
        indices = np.flatnonzero(gains.site_id == str(site_id)).tolist()
        if placement.site not in indices:
            raise InputError(
                f"{place}: site {placement.site} is not {site_id!r} in these tables, so the plan was made for others. "
                + (f"Set `site` to {indices[0]}, or use those tables." if indices else "Use those tables.")
            )
    return placement


def _check_range(scenario: Scenario, placement: Placement, place: str) -> None:
    gains = scenario.gains
    for key, index, length in zip(Placement._fields[:3], placement[:3], gains.kappa.shape[:3], strict=True):
        if not 0 <= index < length:
            raise InputError(f"{place}: `{key}` is {index}, and `kappa` has {length} on that axis. Count from 0.")
    site, height, orientation, tiles = placement
    most = scenario.problem.max_tiles[site]
    if not 1 <= tiles <= most:
        raise InputError(f"{place}: `tiles` is {tiles}. Site {site} takes 1 to {most}; see surface.max_tiles.")
    for known, index, what in (
        (gains.site_height_m, height, "height"),
        (gains.site_azimuth_deg, orientation, "orientation"),
    ):
        if known is not None and np.isnan(known[site, index]) and not gains.kappa[site, height, orientation].any():
            raise InputError(f"{place}: site {site} has no {what} {index}. Choose one that it has.")


def _described(scenario: Scenario, placement: Placement) -> PlannedSurface:
    gains, (site, height, orientation, _) = scenario.gains, placement
    known: dict[str, tuple[Any, Any]] = {
        "site_id": (gains.site_id, site),
        "latitude": (gains.site_latitude, site),
        "longitude": (gains.site_longitude, site),
        "height_m": (gains.site_height_m, (site, height)),
        "azimuth_deg": (gains.site_azimuth_deg, (site, orientation)),
    }
    values = {key: array[index].item() for key, (array, index) in known.items() if array is not None}
    finite = {key: value for key, value in values.items() if isinstance(value, str) or math.isfinite(value)}
    return PlannedSurface(**placement._asdict(), cost=scenario.problem.cost([placement]), **finite)
