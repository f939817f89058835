"""Run methods on a scenario, recheck their plans, and hold their proofs against each other."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any

from irsplan.errors import InputError, ParameterError, SolverError
from irsplan.params.plan import BASELINES, BUILT_IN, is_user_method, name_problem
from irsplan.planning import schedule
from irsplan.planning.advice import costly_cells
from irsplan.planning.cover import disproves
from irsplan.planning.deadline import Deadline
from irsplan.planning.items import checked_devices, entries, indexed_state
from irsplan.planning.plan import Alternative, Plan, installed
from irsplan.planning.problem import Method, method_code, name_of, run_user_method
from irsplan.planning.recheck import rechecked_plan
from irsplan.planning.scenario import Devices, Hints, Outcome, Scenario
from irsplan.planning.summary import amount, headline

_ENTRY_S = 1e-7  # to set up one entry of the problem again


def solve_each(scenario: Scenario, methods: Sequence[Method], time_limit_s: float, folder: Path) -> Iterator[Plan]:
    """Yield each method's plan. `exact` and `ilp` start from the earlier plans, but never from the earlier bounds."""
    check_methods(methods, folder)
    scenario = scenario if scenario.time_limit_s == time_limit_s else replace(scenario, time_limit_s=time_limit_s)
    if not all(method in BUILT_IN for method in methods):
        scenario.problem  # noqa: B018 (refuses a catalogue, before any time is spent)
    first = Deadline.after(time_limit_s)
    alternatives, starts = _each_kind_alone(scenario, schedule.KINDS_ALONE * time_limit_s)
    plans: list[Plan] = []
    for method in methods:
        spent_s = time_limit_s - first.left_s if alternatives and not plans else 0
        plan = run_once(scenario, method, time_limit_s - spent_s, folder, Hints(tuple(starts)), explain=True)
        plans.append(plan.model_copy(update={"alternatives": alternatives}))
        starts.append(installed(plan, scenario.link, scenario.gains))
        check_agreement(plans)
        yield plans[-1]


def _each_kind_alone(scenario: Scenario, seconds: float) -> tuple[tuple[Alternative, ...], list[Devices]]:
    """Plan with each kind of a mixed catalogue alone. The mixed plan starts from these, so it is never worse."""
    kinds = list(dict.fromkeys(device.kind for device in scenario.devices))
    if len(kinds) < 2:
        return (), []
    from irsplan.planning.methods import run_method

    deadline, alternatives = Deadline.after(seconds), []
    starts: list[Devices] = []
    for kind in kinds:
        alone = replace(scenario.with_only(kind), previous=())
        own = Deadline(deadline.share(1 / (len(kinds) - len(starts))).end, seconds / len(kinds))
        outcome = run_method("exact", alone, own, Hints())
        plan = rechecked_plan(alone, alone.options, "exact", outcome, 0)
        facts = plan.model_dump(include={"status", "cost", "lower_bound", "coverage"})
        alternatives.append(Alternative(kind=kind, devices=len(plan.surfaces), **facts))
        starts.append(outcome.installed)
    return tuple(alternatives), starts


def check_methods(methods: Iterable[Method], folder: Path) -> None:
    """Refuse a method that cannot be found, before any time is spent."""
    for method in methods:
        if not isinstance(method, str):
            if not callable(method):
                raise ParameterError(f"{method!r:.80} is not a method. Give a name such as 'exact', or a function.")
        elif problem := name_problem(method):
            raise ParameterError(f"{problem}.")
        elif is_user_method(method):
            method_code(method, folder).load()


def run_once(
    scenario: Scenario, method: Method, time_limit_s: float, folder: Path, hints: Hints, *, explain: bool = False
) -> Plan:
    """Run one method and recheck its plan; with `explain`, also look for the cells that drive its cost."""
    if not isinstance(method, str) or method not in BUILT_IN:
        return _users_plan(scenario, method, time_limit_s, folder)

    from irsplan.planning import methods

    started, deadline = time.monotonic(), Deadline.after(schedule.METHOD * time_limit_s)
    if method in BASELINES:
        scenario = replace(scenario, forbidden=~scenario.offered_to(method))
    outcome = methods.run_method(method, scenario, deadline, hints)
    plan = rechecked_plan(scenario, scenario.options, method, outcome, time.monotonic() - started)
    has_time = _ENTRY_S * scenario.options.spread.size < max(0.1, started + time_limit_s - time.monotonic())
    if not explain or scenario.budget is not None or not has_time:
        return plan
    deadline = Deadline.after(max(0.3, schedule.COSTLY_CELLS * time_limit_s))
    if (cheaper := methods.without_costly_cells(scenario, outcome.installed, deadline)) is None:
        return plan
    return plan.model_copy(update={"costly_cells": costly_cells(scenario, outcome.installed, cheaper)})


def _users_plan(scenario: Scenario, method: Method, time_limit_s: float, folder: Path) -> Plan:
    """Recheck a user's plan. Its bound cannot be checked, so it is only passed on as a claim, and proves nothing."""
    name, problem, started = name_of(method), scenario.problem, time.monotonic()
    items, bound = run_user_method(method, problem, time_limit_s, folder)
    seconds, source = round(time.monotonic() - started, 3), f"The plan of {name}"
    if problem.fitting_tiles is not None:
        given = entries(items, source)
        items = problem.as_built((*indexed_state(scenario.gains, each), each.whole("tiles")) for each in given)
    plan = evaluate(scenario, [*scenario.kept, *items], source).model_copy(update={"method": name, "seconds": seconds})
    if bound is None or not plan.meets_target:
        return plan
    bound += scenario.cost(scenario.kept)
    bound = min(bound, plan.cost) if not disproves(plan.cost, bound) else bound
    gap = (plan.cost - bound) / (plan.cost or 1)
    plan = plan.model_copy(update={"lower_bound": bound, "gap": gap, "bound_is_claimed": True})
    check_agreement([plan, plan])
    return plan


def evaluate(scenario: Scenario, surfaces: Iterable[Any], source: str = "The plan") -> Plan:
    """Score devices chosen elsewhere."""
    outcome = Outcome(checked_devices(scenario, surfaces, source))
    return rechecked_plan(scenario, scenario.options, "evaluate", outcome, 0)


def best_plan(plans: Sequence[Plan]) -> Plan:
    """Return the plan that comes closest to the goal at the least cost; of equals, the best proved, then the first."""

    def rank(plan: Plan) -> tuple[Any, ...]:
        share = min(plan.coverage, 1 if plan.required_coverage is None else plan.required_coverage)
        proved = plan.status in ("optimal", "unreachable")
        bound = 0 if plan.bound_is_claimed else plan.lower_bound or 0
        return not plan.meets_target, -share, plan.cost, plan.scope != "full", not proved, -bound

    return min(plans, key=lambda plan: rank(plan.as_planned()))


def check_agreement(plans: Sequence[Plan]) -> None:
    """Raise an error if any plan does what another method proved impossible."""
    for prover, other in permutations(plans, 2):
        if prover.scope != "full" or not _refutes(other, prover):
            continue
        if prover.bound_is_claimed:
            raise InputError(
                f"The method {prover.method} claims that no plan costs less than {amount(prover.lower_bound or 0)}, "
                f"but the plan of {other.method} costs {amount(other.cost)}. Correct its bound."
            )
        raise SolverError(
            f"Two methods contradict each other ({headline(prover)}; {headline(other)}). "
            "This is a fault in irsplan: please report it, with the gain tables."
        )


def _refutes(other: Plan, prover: Plan) -> bool:
    if other.budget is not None and not other.meets_target:
        return False
    if prover.coverage_bound is not None and other.coverage > prover.coverage_bound:
        return True
    as_wide = other.coverage >= (prover.coverage if prover.required_coverage is None else prover.required_coverage)
    return as_wide and prover.lower_bound is not None and disproves(other.cost, prover.lower_bound)
