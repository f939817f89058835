"""A plan in words, for the terminal."""

import math

from irsplan.params.plan import BASELINES
from irsplan.planning.plan import Alternative, Plan, PlannedSurface, UncoveredCell
from irsplan.radio.devices import tiled_name
from irsplan.radio.kinds import KINDS, kind_of
from irsplan.words import counted, joined, one_line, percent

_MOST_NAMED = 12


def amount(cost: float) -> str:
    """Write a cost in full, without trailing zeros."""
    return f"{cost:.10g}" if cost < 1e9 else f"{cost:.15g}"


def money(cost: float, currency: str | None) -> str:
    """Write a cost with its currency, if it has one."""
    return f"{amount(cost)} {currency}" if currency else amount(cost)


def site_name(site_id: str | None, site: int) -> str:
    """Name a site by its id, made safe for a terminal, or else by its index."""
    return one_line(site_id or str(site))


def goal(plan: Plan) -> str:
    """Say what a covered cell has, in the terms in which it was asked for."""
    rsrp_dbm = plan.threshold_rsrp_dbm
    level = f"{plan.threshold_dbm:g} dBm" if rsrp_dbm is None else f"RSRP {rsrp_dbm:g} dBm"
    level += "" if plan.min_sinr_db is None else f" and SINR {plan.min_sinr_db:g} dB"
    return level + ("" if plan.min_uplink_bps is None else f" and {plan.min_uplink_bps / 1e6:g} Mbit/s up")


def hardware(plan: Plan) -> str:
    """Count a plan's devices by kind, and the tiles of surfaces that are bought by the tile."""
    kinds = [each.kind for each in plan.surfaces]
    if all(_by_the_tile(each) for each in plan.surfaces) and not plan.alternatives:
        return f"{counted(len(kinds), 'surface')} with {counted(sum(each.tiles for each in plan.surfaces), 'tile')}"
    counts = [counted(kinds.count(name), kind.noun) for name, kind in KINDS.items() if name in kinds]
    return joined(counts) or "no device"


def alternative_line(plan: Plan, alone: Alternative) -> str:
    """Say what one kind of device achieves alone, and no more than is proved about that."""
    noun = kind_of(alone).noun
    result = f"{counted(alone.devices, noun)} for {money(alone.cost, plan.currency)}"
    if alone.status in ("unreachable", "not_found"):
        fault = "cannot meet the target" if alone.status == "unreachable" else "no plan found meets the target"
        widest = f"the widest found covers {percent(alone.coverage)} with {result}"
        return f"{noun}s only: {fault}; {widest}{_outlook(alone)}"
    if plan.budget is not None:
        result = f"{percent(alone.coverage)} with {result}"
    return f"{noun}s only: {result}, {'proved' if alone.status == 'optimal' else 'not proved'} best{_outlook(alone)}"


def verdict(plan: Plan) -> str:
    """Say what is proved, and if the plan does too much harm."""
    return _proof(plan) + " IT HARMS MORE THAN plan.max_harm ALLOWS." * plan.harms_too_much


def _proof(plan: Plan) -> str:
    scope = f" among {plan.method} plans" if plan.method in BASELINES else " among the options that were left in"
    scope *= plan.scope == "restricted"
    if plan.robust:
        mean = f"{percent(plan.required_coverage)} on average in " if plan.required_coverage else ""
        scope += f" for {mean}the {plan.robust.cities} drawn cities that it was planned on"
    scope += " for the map as it is" * (plan.goal_is_in_street and not plan.robust)
    if plan.budget is not None:
        return _budget_verdict(plan.as_planned(), f"the budget of {money(plan.budget, plan.currency)}", scope)
    if plan.status == "optimal":
        return f"It is proved cheapest{scope}."
    least = f"none costs less than {money(plan.lower_bound or 0, plan.currency)}"
    if plan.bound_is_claimed:
        return f"It meets the target. Its method claims that {least}; irsplan has not checked that."
    if plan.status == "feasible" and plan.lower_bound is not None:
        return f"It is not proved cheapest{scope}: {least}, a gap of {percent(plan.gap or 0)}."
    if plan.status == "feasible":
        where = " in the street" if plan.goal_is_in_street else scope if plan.robust else ""
        return f"It meets the target{where}, and is not proved cheapest."
    if plan.expected_coverage is not None and plan.required_coverage is not None and plan.goal_is_in_street:
        expected = about(plan.expected_coverage)
        return f"THE GOAL OF {percent(plan.required_coverage)} IN THE STREET IS NOT MET: expect {expected}."
    share = percent(plan.required_coverage or 0) if plan.weighted or plan.robust else f"{plan.required_cells} SQUARES"
    target = f"THE TARGET OF {share}"
    if plan.status == "unreachable":
        return f"{target} IS PROVED UNREACHABLE{scope}. This is the best coverage found."
    return f"{target} IS NOT MET, though it is not proved impossible{scope}."


def headline(plan: Plan) -> str:
    """Return one line on a method's result."""
    kind = "claimed bound" if plan.bound_is_claimed else "bound"
    bound = "" if plan.lower_bound is None else f", {kind} {amount(plan.lower_bound)}"
    scope = " (restricted problem)" if plan.scope == "restricted" else ""
    covered = f"{plan.covered_cells} of {plan.cells} squares"
    covered = f"{percent(plan.coverage)} by weight" if plan.weighted else covered
    covered = f"{percent(plan.robust.coverage)} in {plan.robust.cities} drawn cities" if plan.robust else covered
    return f"{plan.method}: {plan.status}{scope}, cost {amount(plan.cost)}{bound}, {covered}, {plan.seconds:.1f} s"


def summarise(plan: Plan, *, alternatives: bool = True) -> str:
    """Return the answer, the devices, and whatever a planner should know about them."""
    lines = [
        f"Plan ({plan.method}, {plan.status}): {hardware(plan)}, cost {money(plan.cost, plan.currency)}. "
        f"{verdict(plan)}",
        f"Coverage{' by weight' if plan.weighted else ''} at {goal(plan)}: {percent(plan.coverage_before)} before, "
        f"{percent(plan.coverage)} after ({plan.covered_cells} of {plan.cells} squares).",
        *(f"  {_surface_line(surface)}" for surface in plan.surfaces),
    ]
    if outlook := _outlook(plan):
        lines.append(f"{outlook[2].upper()}{outlook[3:]}.")
    if plan.needs_steering:
        lines.append(f"These figures need surfaces that steer to each user: {', '.join(plan.needs_steering)}.")
    if any(each.kept for each in plan.surfaces):
        lines.append(f"New money, without the kept devices: {money(plan.new_cost or 0, plan.currency)}.")
    if plan.bill and (plan.running_cost or plan.currency or not all(map(_by_the_tile, plan.surfaces))):
        lines += ["Bill of materials:", *(f"  {line}" for line in _bill_lines(plan))]
    if plan.alternatives and alternatives:
        lines += ["Each kind alone:", *(f"  {alternative_line(plan, alone)}" for alone in plan.alternatives)]
    if plan.uncovered and not plan.meets_target:
        lines += ["Left out:", *(f"  {_uncovered_line(cell)}" for cell in plan.uncovered[:_MOST_NAMED])]
        if len(plan.uncovered) > _MOST_NAMED:
            lines.append(f"  and {len(plan.uncovered) - _MOST_NAMED} more, listed in the plan's JSON")
    if plan.costly_cells:
        lines.append(plan.costly_cells.message)
    return "\n".join([*lines, *plan.advice])


def about(share: float) -> str:
    """Write a share that comes from draws, in whole percent. Rounding down keeps a missed goal from seeming met."""
    return percent(math.floor(100 * share + 1e-6) / 100)


def _outlook(plan: Plan | Alternative) -> str:
    """Return what is known of the street and of the area outside the target, each part after a semicolon."""
    expected = "" if plan.expected_coverage is None else f"; expect {about(plan.expected_coverage)} in the street"
    if (harm := plan.harm) is None:
        return expected
    lost = counted(harm.outside_lost, "square")
    return f"{expected}; outside the target, {lost} lost and {harm.outside_gained} gained"


def _budget_verdict(plan: Plan, budget: str, scope: str) -> str:
    if plan.status == "optimal":
        return f"It is proved{scope} to cover the most for {budget}, at the least cost."
    if not plan.meets_target:
        return f"IT EXCEEDS {budget.upper()}."
    if plan.coverage_bound is None:
        return f"It keeps to {budget}, and is not proved to cover the most."
    if plan.coverage_bound == plan.coverage:
        return f"It is proved{scope} to cover the most for {budget}, but not to be the cheapest that does."
    return f"It is not proved best{scope}: {budget} covers at most {percent(plan.coverage_bound)}."


def _by_the_tile(surface: PlannedSurface) -> bool:
    return kind_of(surface).is_passive and surface.device == tiled_name(surface.tiles)


def _bill_lines(plan: Plan) -> list[str]:
    lines = [
        f"{line.count} × {one_line(line.device.name)} at {amount(line.device.price)}: "
        f"{money(line.devices_cost, plan.currency)}"
        for line in plan.bill
    ]
    mounts = money(sum(line.mounts_cost for line in plan.bill), plan.currency)
    running = [f"running costs over {plan.years:g} years: {money(plan.running_cost, plan.currency)}"]
    return [*lines, f"{counted(len(plan.surfaces), 'mount')}: {mounts}", *running * bool(plan.running_cost)]


def _surface_line(surface: PlannedSurface) -> str:
    parts = [surface.device if _by_the_tile(surface) else f"{surface.device} ({kind_of(surface).noun})"]
    parts.append(f"height index {surface.height_index}" if surface.height_m is None else f"{surface.height_m:g} m up")
    if kind_of(surface).faces:
        azimuth, index = surface.azimuth_deg, surface.orientation_index
        parts.append(f"orientation index {index}" if azimuth is None else f"facing {azimuth:.0f}°")
    if surface.donor not in (None, "bs"):
        parts.append(f"fed by {surface.donor}")
    if surface.donor_rsrp_dbm is not None:
        parts.append(f"donor RSRP {surface.donor_rsrp_dbm:.0f} dBm, gain {surface.gain_db:.0f} dB")
    if surface.kept:
        parts.append("kept")
    if surface.latitude is not None and surface.longitude is not None:
        parts.append(f"at {surface.latitude:.6f}, {surface.longitude:.6f}")
    return f"site {site_name(surface.site_id, surface.site)}: {one_line(', '.join(parts))}"


def _uncovered_line(cell: UncoveredCell) -> str:
    lack = "no signal" if cell.shortfall_db is None else f"{cell.shortfall_db:.1f} dB short"
    return f"{one_line(cell.label)}: {lack}; {cell.reason}"
