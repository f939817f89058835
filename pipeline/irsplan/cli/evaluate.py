"""`irsplan evaluate`: score a plan made elsewhere."""

from pathlib import Path
from typing import Annotated

import typer

from irsplan.cli.options import AsJson, Gains, Settings, open_scenario, print_plan
from irsplan.console import warn


def evaluate(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A table such as plan.csv, or JSON such as plan.json.")],
    gains: Gains = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Work out the cost and coverage of a plan made elsewhere."""
    from irsplan.planning import solve
    from irsplan.planning.items import read_items
    from irsplan.planning.summary import verdict
    from irsplan.stages.context.on_demand import scored

    items = read_items(plan)
    root, params, scenario = open_scenario(gains, settings)
    result = solve.evaluate(scenario, items, str(plan)) if gains else scored(root, params, scenario, items, str(plan))
    if not result.meets_target:
        warn(verdict(result))
    print_plan(result, as_json)
