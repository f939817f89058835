"""`irsplan solve`: the solve stage, or a plan from anyone's tables."""

from typing import Annotated

import typer

from irsplan.cli.options import (
    AsJson,
    Gains,
    MaxTiles,
    Settings,
    SiteCost,
    TimeLimit,
    as_overrides,
    open_scenario,
    print_plan,
)
from irsplan.cli.stages import run_here


def solve(
    gains: Gains = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="M", help="exact (the default with --gains), ilp, refine, fixed-state, max-tile or module:function."
        ),
    ] = None,
    coverage: Annotated[float | None, typer.Option(metavar="X", help="Share of the cells to cover, 0 to 1.")] = None,
    max_tiles: MaxTiles = None,
    site_cost: SiteCost = None,
    time_limit: TimeLimit = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Find the cheapest plan. Without options this is the solve stage; with any, it only prints a plan."""
    from irsplan.planning.solve import best_plan
    from irsplan.stages import solve as stage

    options = {
        "plan.methods": method or None,
        "plan.coverage": coverage,
        "surface.max_tiles": max_tiles,
        "plan.site_cost": site_cost,
        "plan.time_limit_s": time_limit,
    }
    overrides = as_overrides(settings, options)
    if gains is None and not overrides and not as_json:
        run_here("solve")
        return
    root, params, scenario = open_scenario(gains, overrides if gains is None else ["plan.methods=[exact]", *overrides])
    print_plan(best_plan(stage.solve_all(scenario, params, root)), as_json)
