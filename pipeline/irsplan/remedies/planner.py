"""From the solver's plans to one that can be signed: it holds in the street, and does little harm.

A plan that just meets its goal where it was fitted misses it elsewhere. So the planner raises what it asks of the
solver until the cities of the assessment, which the solver never sees, confirm the goal.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from irsplan.arrays import Flags, Longs
from irsplan.console import note
from irsplan.inputs.formats import UserFiles
from irsplan.model.drawn import planning_cities
from irsplan.model.placing import devices_of
from irsplan.params.layout import DeviceKind
from irsplan.params.plan import Planning
from irsplan.planning import solve
from irsplan.planning.plan import Alternative, Plan, installed
from irsplan.planning.scenario import Devices, Hints, Scenario
from irsplan.planning.summary import headline, money
from irsplan.radio.devices import Installed, PlacedDevice
from irsplan.radio.gains import Gains
from irsplan.remedies import harm
from irsplan.store import step
from irsplan.uncertainty.robust import on_the_map, over_cities
from irsplan.words import percent

if TYPE_CHECKING:
    from irsplan.model.model import Model

_MOST_RAISES, _MOST_BANS = 3, 4
_SOLVES = 4  # that share a method's time limit
_ROWS, _MOST_DRAWS = 2000, 4  # of squares in drawn cities; and of the radio error in each
_NEAR = 0.02  # of the target: a difference that is not worth another search
_WORTHWHILE = 0.9  # of what can be gained. Where the goal is out of reach, the rest costs far more than it is worth.
_RULED_OUT = "Some devices were ruled out to keep within plan.max_harm. A higher limit may give a better plan."
_Solved = Callable[..., Plan]


def plans(model: "Model", *, kinds_alone: bool = True) -> list[Plan]:
    """Return one plan for each method."""
    if _is_plain(model):
        return model.store.call(_solved_each, *_question(model))
    return model.store.call(_planned, model, _kinds_alone(model) if kinds_alone else ())


def alone(model: "Model", kind: DeviceKind) -> Plan:
    """Return the solver's plan with one kind of device."""
    scenario, _, limit_s, code, cities, erring = _question(model)
    return model.store.call(_solved_each, scenario.with_only(kind), ["exact"], limit_s / 4, code, cities, erring)[0]


def key(model: "Model") -> str:
    """Return the key of those in the store."""
    return _solved_each.key(*_question(model)) if _is_plain(model) else _planned.key(model, _kinds_alone(model))


def best(model: "Model", found: Sequence[Plan]) -> Plan:
    """Return the cheapest plan that meets the goal, or else the cheapest that comes about as near as any."""
    if not model.is_confirmed:
        return solve.best_plan(found)
    found = [plan for plan in found if plan.budget is None or plan.meets_target] or found
    least, *_, most = sorted([model.expected(kept_alone(model)) or 0, *(plan.expected_coverage or 0 for plan in found)])
    enough = most if model.params.plan.budget is not None else least + 0.9 * _WORTHWHILE * (most - least)
    enough = least if most - least < _NEAR else enough
    near = [plan for plan in found if (plan.expected_coverage or 0) >= enough] or found
    met = [plan for plan in found if plan.meets_target and plan.budget is None]
    return min(met or near, key=lambda plan: (plan.cost, plan.status != "optimal", -(plan.expected_coverage or 0)))


def kept_alone(model: "Model") -> Plan | None:
    """Return the plan of just the kept devices, if there are any."""
    return solve.evaluate(model.scenario, model.scenario.kept) if model.inputs.kept else None


def judged(model: "Model", plan: Plan) -> Plan:
    """Add what to expect and the harm. Where the goal is one for the street, that decides the status."""
    expected, goal = model.expected(plan), model.params.plan.coverage
    facts: dict[str, Any] = {"expected_coverage": expected, "harm": harm.harm_of(model, plan)}
    facts["harms_too_much"] = facts["harm"].share > model.params.plan.max_harm + 1e-9
    if model.is_confirmed and plan.budget is None and expected is not None:
        facts["goal_is_in_street"] = True
        if expected < goal or not plan.meets_target:
            facts |= {"lower_bound": None, "gap": None, "required_coverage": goal, "required_cells": 0}
            facts |= {"status": "not_found" if expected < goal else "feasible", "costly_cells": None}
        if expected >= goal and not plan.meets_target:
            facts["advice"] = ()
    return plan.model_copy(update=facts)


def _is_plain(model: "Model") -> bool:
    return bool(model.table) or not (model.is_confirmed or model.params.plan.max_harm < 1)


def _kinds_alone(model: "Model") -> tuple[DeviceKind, ...]:
    """Return those to plan alone too. In a town, each assessment would trace from every mast in every city."""
    return model.inputs.kinds if len(model.inputs.kinds) > 1 and not model.route.search.town else ()


def _question(model: "Model") -> tuple[Scenario, Sequence[str], float, UserFiles, Sequence[Gains], bool]:
    plan, folder = model.params.plan, model.inputs.folder
    methods = ("exact",) if plan.robust and plan.methods == Planning().methods else plan.methods
    if plan.robust:
        solve.check_methods(methods, folder)
    cities = planning_cities(model) if plan.robust else []
    is_erring = plan.robust and model.params.uncertainty.radio_error
    return model.scenario, methods, plan.time_limit_s, model.inputs.methods, cities, is_erring


@step("uncertainty")
def _solved_each(
    on_map: Scenario, methods: Sequence[str], limit_s: float, code: UserFiles, cities: Sequence[Gains], erring: bool
) -> list[Plan]:
    """Solve for the map, or for some drawn `cities`. `code` is that of the user's own methods."""
    rows = f"{on_map.gains.cells} squares" + f" in {len(cities)} cities" * bool(cities)
    note(f"Solving for {rows} and {on_map.gains.sites} sites with {', '.join(methods)}, for up to {limit_s:g} s each.")
    solved = []
    for plan in solve.solve_each(over_cities(on_map, cities) if cities else on_map, methods, limit_s, code.folder):
        solved.append(on_the_map(plan, on_map, len(cities), radio_error=erring) if cities else plan)
        note(headline(solved[-1]))
    return solved


@step("verify")
def _planned(model: "Model", kinds: tuple[DeviceKind, ...]) -> list[Plan]:
    asked, planner = model.params.plan, _Planner(model)
    solve.check_methods(asked.methods, model.inputs.folder)
    note(f"Solving for {model.gains.cells} squares and {model.gains.sites} sites with {', '.join(asked.methods)}.")
    alone = {kind: best(model, planner.sought("exact", kind, asked.time_limit_s / len(kinds) / 2)) for kind in kinds}
    shared = set(Alternative.model_fields) - {"kind", "devices"}
    alternatives = tuple(
        Alternative(kind=kind, devices=len(plan.surfaces), **plan.model_dump(include=shared))
        for kind, plan in alone.items()
    )
    found = []
    for method in asked.methods:
        others = [_unproved(model, plan) for plan in alone.values() if method == "exact"]
        plan = best(model, tried := [*planner.sought(method, None, asked.time_limit_s), *others])
        if not plan.meets_target and any(each.limited_by_harm for each in tried):
            plan = _limited(plan, scope="restricted")
        found.append(plan.model_copy(update={"alternatives": alternatives}))
        note(headline(found[-1]))
    return found


class _Planner:
    """What one search learns, the next one starts from: its plans, and each device's harm."""

    def __init__(self, model: "Model") -> None:
        self._model, self._asked = model, model.params.plan
        self._starts: list[Devices] = []
        self._spent_s = 0.0  # Past the time limit, the solves that are still needed get little.
        self._forbidden: dict[DeviceKind | None, Flags] = {}  # in the search for each kind, or for all

    def sought(self, method: str, kind: DeviceKind | None, limit_s: float) -> list[Plan]:
        """Return the plans that were worth assessing, each within the limit on harm."""
        goal, model = self._asked.coverage, self._model

        def solved(coverage: float, *, drawn: bool) -> Plan:
            return self._harmless(method, kind, coverage, drawn, limit_s / _SOLVES if model.is_confirmed else limit_s)

        if not model.is_confirmed:
            return [judged(model, solved(goal, drawn=self._asked.robust))]
        if self._asked.budget is not None:
            return [judged(model, solved(goal, drawn=drawn)) for drawn in (False, True)]
        nothing = judged(model, solved(0, drawn=False))
        if nothing.meets_target:
            return [nothing]
        found, plain = [nothing], self._solved(method, kind, goal, False, limit_s / _SOLVES)  # It is a start, too.
        if (
            plain.meets_target
            and not self._asked.robust
            and self._in_planning_cities(self._installed(plain)) >= goal - _NEAR
            and self._is_harmless(devices_of(plain))
        ):
            found.append(judged(model, plain))
        why = tuple(line for line in plain.advice if not line.startswith("No plan covers"))  # That is of another plan.
        found[0] = nothing.model_copy(update={"advice": why})
        found += () if found[-1].meets_target else self._raised(solved)
        if kind in self._forbidden and not found[-1].meets_target:
            return [_limited(plan, scope="restricted") for plan in found]
        return found

    def _raised(self, solved: _Solved) -> Iterator[Plan]:
        """Ask ever more of the planning cities, until the others confirm the goal or no plan gives more."""
        goal = coverage = self._asked.coverage
        for left in reversed(range(2 if self._model.route.search.town else _MOST_RAISES + 1)):
            plan = solved(coverage, drawn=True)
            reached = plan.as_planned().coverage
            if not plan.meets_target:
                if reached >= goal - _NEAR and self._is_harmless(devices_of(plan)):
                    yield (widest := judged(self._model, plan))
                    if widest.meets_target:
                        return
                yield from self._modest(solved, plan)
                return
            yield (plan := judged(self._model, plan))
            if plan.meets_target or reached >= 1:
                return
            more = max(goal - (plan.expected_coverage or 0), 0.001 if left > 1 else 0.004)  # The last try must hold.
            coverage = min(reached + more, (1 + reached) / 2 + 0.002, 1)

    def _modest(self, solved: _Solved, widest: Plan) -> Iterator[Plan]:
        """Yield a plan that gives most of what the widest gains, or as much as the limit on harm leaves."""
        plan, before = widest, self._in_planning_cities(self._model.scenario.kept)
        for _ in range(_MOST_RAISES):
            if (reached := plan.as_planned().coverage) - before < _NEAR:
                return
            if (plan := solved(before + _WORTHWHILE * (reached - before), drawn=True)).meets_target:
                most = (
                    f"The widest plan found covers {percent(widest.as_planned().coverage)} of the cities that it was "
                    f"planned on, for {money(widest.cost, widest.currency)}."
                )
                advice = tuple(dict.fromkeys((most, *widest.advice[1:], *plan.advice)))
                yield judged(self._model, plan).model_copy(update={"advice": advice})
                return

    def _harmless(self, method: str, kind: DeviceKind | None, coverage: float, drawn: bool, limit_s: float) -> Plan:
        """Solve, and rule out ever more of what does harm until the plan keeps to the limit."""
        model, scenario = self._model, self._model.scenario
        for bans in range(_MOST_BANS):
            plan = self._solved(method, kind, coverage, drawn, limit_s)
            if model.is_confirmed and not plan.meets_target and self._asked.budget is None:
                return plan  # It only shows how far this search can go.
            if self._is_harmless(devices_of(plan)):
                return _limited(plan) if kind in self._forbidden else plan
            taken, refused = self._harmless_part(plan)
            if kind not in self._forbidden:
                self._forbidden[kind] = self._lost_alone > self._may_lose - self._lost_anyway
                if any(self._forbidden[kind][scenario.index_of(each)].any() for each in refused):
                    continue
            spare = self._may_lose - harm.lost_outside(model, list(taken.values()))
            self._forbidden[kind] |= self._lost_alone > spare // 2**bans
            for each in (each for each in (*taken, *refused) if not scenario.is_kept(each)):
                self._forbidden[kind][scenario.index_of(each)] = each in refused
        rest = solve.evaluate(scenario, list(taken)).model_copy(update={"advice": ()})
        return _limited(rest, method=method, scope="restricted")

    def _harmless_part(self, plan: Plan) -> tuple[dict[Installed, PlacedDevice], list[Installed]]:
        """Take a plan's devices, the most useful first, while they keep to the limit. Return those, and the rest."""
        scenario, placed = self._model.scenario, dict(zip(self._installed(plan), devices_of(plan), strict=True))
        taken, refused = {each: own for each, own in placed.items() if scenario.is_kept(each)}, []
        new = placed.keys() - taken.keys()
        for each in sorted(new, key=lambda each: (-scenario.covered_weight([each]), each.site)):
            if self._is_harmless([*taken.values(), placed[each]]):
                taken[each] = placed[each]
            else:
                refused.append(each)
        return taken, refused

    def _solved(self, method: str, kind: DeviceKind | None, coverage: float, drawn: bool, limit_s: float) -> Plan:
        model, doubts, forbidden = self._model, self._model.params.uncertainty, self._forbidden.get(kind)
        limit_s /= _SOLVES if self._spent_s > self._asked.time_limit_s * len(self._asked.methods) else 1
        on_map = replace(model.scenario, coverage=coverage, forbidden=forbidden, time_limit_s=limit_s)
        on_map = on_map.with_only(kind) if kind else on_map
        hints = Hints(tuple(each for each in self._starts if all(one.device in on_map.devices for one in each)))
        scenario = self._over_cities(on_map) if drawn else on_map
        plan = solve.run_once(scenario, method, limit_s, Path(model.inputs.folder), hints, explain=not drawn)
        self._starts.append(self._installed(plan))
        self._spent_s += plan.seconds * (kind is None)
        return on_the_map(plan, on_map, doubts.planning_cities, radio_error=doubts.radio_error) if drawn else plan

    def _is_harmless(self, devices: Sequence[PlacedDevice]) -> bool:
        return self._asked.max_harm >= 1 or harm.lost_outside(self._model, devices) <= self._may_lose

    def _installed(self, plan: Plan) -> Devices:
        return installed(plan, self._model.inputs.link, self._model.gains)

    def _in_planning_cities(self, devices: Devices) -> float:
        scenario = self._over_cities(self._model.scenario)
        return scenario.covered_weight(devices) / scenario.total_weight

    def _over_cities(self, on_map: Scenario) -> Scenario:
        """For the street, they draw the errors that a margin is for, as the assessment does."""
        link = replace(on_map.link, margin_db=0) if self._model.is_confirmed else on_map.link
        return over_cities(replace(on_map, link=link), self._cities)

    @cached_property
    def _cities(self) -> list[Gains]:
        rows = self._model.gains.cells * self._model.params.uncertainty.planning_cities
        return planning_cities(self._model, int(np.clip(_ROWS // rows, 1, _MOST_DRAWS)))

    @cached_property
    def _lost_anyway(self) -> int:
        """To the user's own changes and kept devices."""
        return harm.lost_outside(self._model, [device for device, _ in self._model.inputs.kept])

    @cached_property
    def _may_lose(self) -> int:
        return max(harm.may_lose(self._model), self._lost_anyway)

    @cached_property
    def _lost_alone(self) -> Longs:
        note(f"A plan harms over {percent(self._asked.max_harm)} of the ground outside the target. Replanning.")
        return harm.lost_to_each(self._model)


def _limited(plan: Plan, **facts: str) -> Plan:
    advice = tuple(dict.fromkeys((*plan.advice, _RULED_OUT)))
    return plan.model_copy(update={"limited_by_harm": True, "advice": advice, **facts})


def _unproved(model: "Model", plan: Plan) -> Plan:
    """What was proved among one kind, and what was out of its reach, does not hold among all."""
    facts: dict[str, Any] = {"status": "feasible", "lower_bound": None, "gap": None, "coverage_bound": None}
    facts["robust"] = plan.robust and plan.robust.model_copy(update={"coverage_bound": None})
    if not plan.meets_target:
        among_all = solve.evaluate(model.scenario, installed(plan, model.inputs.link, model.gains))
        advice = (*among_all.advice, *[_RULED_OUT] * plan.limited_by_harm)
        facts |= {"status": "not_found", "uncovered": among_all.uncovered, "advice": advice}
    return plan.model_copy(update=facts)
