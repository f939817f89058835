"""A plan in words, for the terminal."""

from collections.abc import Sequence

from irsplan.planning.plan import Plan, PlannedSurface, UncoveredCell

_MOST_NAMED = 12


def amount(cost: float) -> str:
    """Write a cost in full, without trailing zeros."""
    return f"{cost:.10g}"


def percent(share: float) -> str:
    """Write a share so that only all is 100 %."""
    return f"{min(share, 0.999) if share < 1 else 1:.1%}".replace(".0%", "%").replace("%", " %")


def listed(names: Sequence[str]) -> str:
    """Join names, cutting a long list short."""
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def verdict(plan: Plan) -> str:
    """Say in one sentence what is proved."""
    scope = f" among {plan.method} plans" if plan.scope == "restricted" else ""
    if plan.budget is not None:
        return _budget_verdict(plan, f"the budget of {amount(plan.budget)}", scope)
    if plan.status == "optimal":
        return f"It is proved cheapest{scope}."
    if plan.status == "feasible" and plan.lower_bound is not None:
        return (
            f"It is not proved cheapest{scope}: none costs less than {amount(plan.lower_bound)}, "
            f"a gap of {percent(plan.gap or 0)}."
        )
    if plan.status == "feasible":
        return "It meets the target, and is not proved cheapest."
    target = f"THE TARGET OF {plan.required_cells} CELLS"
    if plan.status == "unreachable":
        return f"{target} IS PROVED UNREACHABLE{scope}. This is the best coverage found."
    return f"{target} IS NOT MET, though it is not proved impossible{scope}."


def headline(plan: Plan) -> str:
    """Return one line on a method's result."""
    bound = "" if plan.lower_bound is None else f", bound {amount(plan.lower_bound)}"
    scope = " (restricted problem)" if plan.scope == "restricted" else ""
    return (
        f"{plan.method}: {plan.status}{scope}, cost {amount(plan.cost)}{bound}, "
        f"{plan.covered_cells} of {plan.cells} cells, {plan.seconds:.1f} s"
    )


def summarise(plan: Plan) -> str:
    """Return the answer, the surfaces, and whatever a planner should know about them."""
    count, tiles = len(plan.surfaces), sum(surface.tiles for surface in plan.surfaces)
    lines = [
        f"Plan ({plan.method}, {plan.status}): {_counted(count, 'surface')} with {_counted(tiles, 'tile')}, "
        f"cost {amount(plan.cost)}. {verdict(plan)}",
        f"Coverage at {plan.threshold_dbm:g} dBm: {percent(plan.coverage_before)} before, {percent(plan.coverage)} "
        f"after ({plan.covered_cells} of {plan.cells} cells).",
        *(f"  {_surface_line(surface)}" for surface in plan.surfaces),
    ]
    if plan.uncovered and not plan.meets_target:
        lines += ["Left out:", *(f"  {_uncovered_line(cell)}" for cell in plan.uncovered[:_MOST_NAMED])]
        if len(plan.uncovered) > _MOST_NAMED:
            lines.append(f"  and {len(plan.uncovered) - _MOST_NAMED} more, listed in the plan's JSON")
    if plan.costly_cells:
        lines.append(plan.costly_cells.message)
    return "\n".join([*lines, *plan.advice])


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


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _surface_line(surface: PlannedSurface) -> str:
    name = "".join(letter if letter.isprintable() else "?" for letter in surface.site_id or str(surface.site))
    parts = [
        _counted(surface.tiles, "tile"),
        f"height index {surface.height_index}" if surface.height_m is None else f"{surface.height_m:g} m up",
        f"orientation index {surface.orientation_index}"
        if surface.azimuth_deg is None
        else f"facing {surface.azimuth_deg:.0f}°",
    ]
    if surface.latitude is not None and surface.longitude is not None:
        parts.append(f"at {surface.latitude:.6f}, {surface.longitude:.6f}")
    return f"site {name}: {', '.join(parts)}"


def _uncovered_line(cell: UncoveredCell) -> str:
    lack = "no signal" if cell.shortfall_db is None else f"{cell.shortfall_db:.1f} dB short"
    return f"{cell.label}: {lack}; {cell.reason}"
