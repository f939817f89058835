"""`irsplan evaluate`: score a plan made elsewhere."""

from pathlib import Path
from typing import Annotated

import typer

from irsplan.cli.options import AsJson, Gains, Settings, open_scenario, print_plan
from irsplan.console import warn


def evaluate(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="JSON with a list `surfaces`, as in results/plan.json.")],
    gains: Gains = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Work out the cost and coverage of a plan made elsewhere."""
    from irsplan.planning import solve
    from irsplan.planning.storage import read_surfaces
    from irsplan.planning.summary import verdict

    surfaces = read_surfaces(plan)
    _, _, scenario = open_scenario(gains, settings)
    scored = solve.evaluate(scenario, surfaces, str(plan))
    if not scored.meets_target:
        warn(verdict(scored))
    print_plan(scored, as_json)
