"""Run methods on a scenario, recheck their plans, and hold their proofs against each other."""

import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import permutations
from pathlib import Path
from typing import Any

from irsplan.errors import ParameterError, SolverError
from irsplan.params.method_names import BUILT_IN, is_user_method, name_problem
from irsplan.planning.baselines import problem_of
from irsplan.planning.deadline import Deadline
from irsplan.planning.plan import Plan
from irsplan.planning.problem import Hints, Outcome, Placement, costs_more
from irsplan.planning.recheck import checked_placements, rechecked_plan
from irsplan.planning.scenario import Scenario
from irsplan.planning.summary import headline
from irsplan.planning.user_methods import load_user_method

_METHOD_SHARE = 0.94  # of the time limit; the rest is for the costly cells and the recheck
_COSTLY_SHARE = 0.04


def solve(scenario: Scenario, method: str = "exact", *, time_limit_s: float = 120) -> Plan:
    """Return one method's rechecked plan."""
    return next(solve_each(scenario, [method], time_limit_s, Path.cwd()))


def solve_each(scenario: Scenario, methods: Sequence[str], time_limit_s: float, folder: Path) -> Iterator[Plan]:
    """Yield each method's plan. `exact` and `ilp` start from the earlier plans, but never from the earlier bounds."""
    check_methods(methods, folder)
    plans: list[Plan] = []
    for method in methods:
        hints = Hints(tuple(placements_of(plan) for plan in plans))
        plans.append(run_once(scenario, method, time_limit_s, folder, hints, explain=True))
        check_agreement(plans)
        yield plans[-1]


def check_methods(methods: Iterable[str], folder: Path) -> None:
    """Refuse a method that cannot be found, before any time is spent."""
    for method in methods:
        if problem := name_problem(method):
            raise ParameterError(f"{problem}.")
        if is_user_method(method):
            load_user_method(method, folder)


def run_once(
    scenario: Scenario, method: str, time_limit_s: float, folder: Path, hints: Hints, *, explain: bool = False
) -> Plan:
    """Run one method and recheck its plan; with `explain`, also look for the cells that drive its cost."""
    if method not in BUILT_IN:
        function, started = load_user_method(method, folder), time.monotonic()
        placements = checked_placements(scenario, function(scenario.problem, time_limit_s), f"The plan of {method}")
        return rechecked_plan(scenario, method, Outcome(placements), time.monotonic() - started)

    from irsplan.planning.costly import costly_cells
    from irsplan.planning.methods import run_method

    started = time.monotonic()
    outcome = run_method(method, scenario, Deadline.after(_METHOD_SHARE * time_limit_s), hints)
    plan = rechecked_plan(scenario, method, outcome, time.monotonic() - started)
    if not explain or scenario.budget is not None:
        return plan
    deadline = Deadline.after(max(0.3, _COSTLY_SHARE * time_limit_s))
    costly = costly_cells(scenario, problem_of(method, scenario), outcome.placements, deadline)
    return plan.model_copy(update={"costly_cells": costly})


def evaluate(scenario: Scenario, surfaces: Iterable[Any], source: str = "The plan") -> Plan:
    """Score surfaces chosen elsewhere."""
    return rechecked_plan(scenario, "evaluate", Outcome(checked_placements(scenario, surfaces, source)), 0.0)


def placements_of(plan: Plan) -> tuple[Placement, ...]:
    """Return a plan's surfaces as the solvers take them."""
    return tuple(Placement(s.site, s.height_index, s.orientation_index, s.tiles) for s in plan.surfaces)


def best_plan(plans: Sequence[Plan]) -> Plan:
    """Return the plan that comes closest to the goal at the least cost; of equals, the best proved, then the first."""

    def rank(plan: Plan) -> tuple[Any, ...]:
        cells = plan.covered_cells if plan.budget is not None else min(plan.covered_cells, plan.required_cells)
        proved = plan.status in ("optimal", "unreachable")
        return not plan.meets_target, -cells, plan.cost, plan.scope != "full", not proved, -(plan.lower_bound or 0)

    return min(plans, key=rank)


def check_agreement(plans: Sequence[Plan]) -> None:
    """Raise an error if any plan does what another method proved impossible."""
    for prover, other in permutations(plans, 2):
        if prover.scope == "full" and _refutes(other, prover):
            raise SolverError(
                f"Two methods contradict each other ({headline(prover)}; {headline(other)}). "
                "This is a fault in irsplan: please report it, with the gain tables."
            )


def _refutes(other: Plan, prover: Plan) -> bool:
    if other.budget is not None and not other.meets_target:
        return False
    if prover.coverage_bound is not None and other.coverage > prover.coverage_bound:
        return True
    as_wide = other.covered_cells >= (prover.required_cells if prover.budget is None else prover.covered_cells)
    return as_wide and prover.lower_bound is not None and costs_more(prover.lower_bound, other.cost)
