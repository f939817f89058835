"""`irsplan frontier`: the cheapest cost for every number of covered cells."""

from pathlib import Path
from typing import Annotated

import typer

from irsplan.cli.options import Gains, MaxTiles, Settings, SiteCost, Workspace, as_overrides, open_scenario
from irsplan.cli.stages import run_here
from irsplan.console import show

_OUT = Path("frontier_results")


def frontier(
    directory: Workspace = Path(),
    gains: Gains = None,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="M", help="exact (the default), or any method of `irsplan solve`; one curve each."),
    ] = None,
    coverage: Annotated[
        float | None, typer.Option(metavar="X", help="Stop at this share of the cells, 0 to 1.")
    ] = None,
    max_tiles: MaxTiles = None,
    site_cost: SiteCost = None,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="Seconds for each whole curve.")] = None,
    settings: Settings = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=f"Write here; the default is {_OUT}.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the points as JSON.")] = False,
) -> None:
    """Find the cheapest cost for every number of covered cells. Without options it writes results/frontier."""
    from irsplan.stages import frontier as stage

    options = {
        "plan.methods": method or None,
        "plan.coverage": coverage,
        "surface.max_tiles": max_tiles,
        "plan.site_cost": site_cost,
        "plan.time_limit_s": time_limit,
    }
    overrides = as_overrides(settings, options)
    if gains is None and out is None and not overrides and not as_json:
        run_here("frontier", directory)
        return
    whole_curve = ["plan.methods=[exact]", "plan.coverage=1"]
    root, params, scenario = open_scenario(gains, [*whole_curve, *overrides, "plan.budget=null"], directory)
    points = stage.write_frontier(out or _OUT, scenario, params.plan.methods, params.plan.coverage, params, root)
    show(stage.as_json(points) if as_json else stage.summary(points))
