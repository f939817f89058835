"""The solve stage: one plan per method, and the best of them."""

import os
from collections.abc import Iterator
from pathlib import Path

from irsplan.checking.doubt.record import plain_words
from irsplan.console import note, show, warn
from irsplan.params.method_names import file_stem
from irsplan.params.plan import Planning
from irsplan.params.schema import Params
from irsplan.planning.plan import Plan
from irsplan.planning.scenario import Scenario
from irsplan.planning.solve import best_plan, check_methods, solve_each
from irsplan.planning.storage import read_plan, write_plan
from irsplan.planning.summary import headline, summarise, verdict
from irsplan.stages.context.scenario import workspace_scenario
from irsplan.stages.flow import outputs
from irsplan.stages.flow.provenance import require_current
from irsplan.stages.flow.strays import rescue_strays


def run(root: Path, params: Params) -> None:
    """Write results/plans/ and results/plan.json."""
    plans = solve_all(workspace_scenario(root, _with_plan(params, robust=False)), params, root)
    paths = [root / outputs.PLANS / f"{file_stem(plan.method)}.json" for plan in plans]
    rescue_strays(root)
    for path, plan in zip(paths, plans, strict=True):
        write_plan(path, plan)
    for dropped in set((root / outputs.PLANS).glob("*.json")) - set(paths):
        dropped.unlink()
    write_plan(root / outputs.PLAN, best := best_plan(plans))
    if "DVC_STAGE" not in os.environ:  # under DVC, the report stage follows and prints it
        show(summarise(best), *plain_words(best, None)[: best.robust is not None])


def current_plan(root: Path, params: Params) -> Plan:
    """Return the workspace's plan, unless it answers another question."""
    require_current(root, params, outputs.PLAN)
    return read_plan(root / outputs.PLAN)


def solve_all(scenario: Scenario, params: Params, folder: Path) -> list[Plan]:
    """Run `plan.methods`, telling the user how each went, and warning if the goal is missed."""
    plans = []
    for plan in (_robust_plans if params.plan.robust else _plans)(scenario, params, folder):
        note(headline(plan))
        plans.append(plan)
    if not (best := best_plan(plans)).meets_target:
        warn(verdict(best))
    return plans


def _with_plan(params: Params, **changes: object) -> Params:
    return params.model_copy(update={"plan": params.plan.model_copy(update=changes)})


def _plans(scenario: Scenario, params: Params, folder: Path) -> Iterator[Plan]:
    methods, limit_s = params.plan.methods, params.plan.time_limit_s
    sites, _, _, cells = scenario.gains.kappa.shape
    rows = (
        f"{cells // len(scenario.cities)} cells in {len(scenario.cities)} cities"
        if scenario.cities
        else f"{cells} cells"
    )
    note(f"Solving for {rows} and {sites} sites with {', '.join(methods)}, for up to {limit_s:g} s each.")
    return solve_each(scenario, methods, limit_s, folder)


def _robust_plans(scenario: Scenario, params: Params, root: Path) -> Iterator[Plan]:
    from irsplan.checking.doubt.robust import on_the_map, over_cities
    from irsplan.stages.context.drawn import planning_tables

    check_methods(params.plan.methods, root)
    if params.plan.methods == Planning().methods:
        note("plan.robust runs `exact` alone in place of the default methods, as the others are slow on so many rows.")
        params = _with_plan(params, methods=("exact",))
    cities = planning_tables(root, params, scenario.gains)
    for plan in _plans(over_cities(scenario, cities), params, root):
        yield on_the_map(plan, scenario, len(cities), radio_error=params.uncertainty.radio_error)
