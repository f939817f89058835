"""The solve stage: one plan per method, and the best of them."""

import os
from pathlib import Path

from irsplan.console import note, warn
from irsplan.params.method_names import file_stem
from irsplan.params.schema import Params
from irsplan.planning.plan import Plan
from irsplan.planning.scenario import Scenario
from irsplan.planning.solve import best_plan, solve_each
from irsplan.planning.storage import read_plan, write_plan
from irsplan.planning.summary import headline, summarise, verdict
from irsplan.stages import outputs
from irsplan.stages.provenance import require_current
from irsplan.stages.scenario import workspace_scenario
from irsplan.stages.strays import rescue_strays


def run(root: Path, params: Params) -> None:
    """Write results/plans/ and results/plan.json."""
    plans = solve_all(workspace_scenario(root, params), params, root)
    paths = [root / outputs.PLANS / f"{file_stem(plan.method)}.json" for plan in plans]
    rescue_strays(root)
    for path, plan in zip(paths, plans, strict=True):
        write_plan(path, plan)
    for dropped in set((root / outputs.PLANS).glob("*.json")) - set(paths):
        dropped.unlink()
    write_plan(root / outputs.PLAN, best_plan(plans))
    if "DVC_STAGE" not in os.environ:  # under DVC, the report stage follows and prints it
        print(summarise(best_plan(plans)))


def current_plan(root: Path, params: Params) -> Plan:
    """Return the workspace's plan, unless it answers another question."""
    require_current(root, params, outputs.PLAN)
    return read_plan(root / outputs.PLAN)


def solve_all(scenario: Scenario, params: Params, folder: Path) -> list[Plan]:
    """Run `plan.methods`, telling the user how each went, and warning if the goal is missed."""
    methods, limit_s = params.plan.methods, params.plan.time_limit_s
    sites, _, _, cells = scenario.gains.kappa.shape
    note(f"Solving for {cells} cells and {sites} sites with {', '.join(methods)}, for up to {limit_s:g} s each.")
    plans = []
    for plan in solve_each(scenario, methods, limit_s, folder):
        note(headline(plan))
        plans.append(plan)
    if not (best := best_plan(plans)).meets_target:
        warn(verdict(best))
    return plans
