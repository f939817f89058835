"""Every remedy beside the others, on one measure."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel

from irsplan.errors import InputError
from irsplan.model.placing import devices_of
from irsplan.planning.plan import Alternative, Harm, Plan
from irsplan.radio.kinds import kind_of
from irsplan.radio.service import service
from irsplan.remedies import harm, planner
from irsplan.remedies.tuning import Tuning
from irsplan.store import step

if TYPE_CHECKING:
    from irsplan.model.model import Model

_WORTH_REPLANNING = 0.03  # of the target, gained by tuning


class Remedy(BaseModel, frozen=True):
    """One row. Kept devices are part of each, and of no cost or count. A change to a sector costs nothing."""

    name: str
    cost: float
    devices: int
    changes: int  # sectors that differ from today's
    coverage: float  # on the map
    expected_coverage: float | None
    harm: Harm | None
    meets_goal: bool = False  # in the street or on the map, or else the budget; and within the limit on harm
    is_best: bool = False  # the cheapest that meets it; with a budget, the widest
    is_plan: bool = False  # whether this is what the report details


class Remedies(BaseModel, frozen=True):
    """The rows, and the tuning that they take unless `network.changes` names another."""

    rows: tuple[Remedy, ...]
    tuning: Tuning | None

    @property
    def cheapest(self) -> Remedy | None:
        """The best row, if any meets the goal."""
        return next((row for row in self.rows if row.is_best), None)


@step("verify")
def remedies(model: "Model") -> Remedies:
    """Compare doing nothing, tuning, devices, both, and each kind of device alone."""
    today, tuning, asked = model.today, model.tuning if model.today is model else None, model.params.plan
    tuned = today.with_sectors(tuning.applied(today.inputs.sectors)) if tuning else model
    tune, is_changed = "Tune" if tuning else "Your changes", tuned.changed_sectors > 0
    free = _tried(model, "Do nothing", today, planner.kept_alone)
    free += _tried(model, f"{tune} only", tuned, planner.kept_alone) if is_changed else []
    rows = free + _tried(model, "Devices only", today if is_changed else model, partial(_planned, model))
    if is_changed:
        rows += _tried(model, f"{tune}, then devices", tuned, partial(_after_changes, model, free))
    rows += [_held(model, _one_kind(model, alone)) for alone in model.plan.alternatives]
    if model.plan.limited_by_harm and not model.route.search.town and not any(row.meets_goal for row in rows):
        unlimited = model.edited(["plan.max_harm=1"])
        rows += _tried(model, "Devices, whatever their harm", unlimited, partial(_planned, model))

    def rank(row: Remedy) -> tuple[float, ...]:
        return -_share(model, row) * (asked.budget is not None), row.cost, row.changes, not row.is_plan

    best = min((row for row in rows if row.meets_goal), key=rank, default=None)
    return Remedies(rows=tuple(row.model_copy(update={"is_best": row is best}) for row in rows), tuning=tuning)


def _tried(model: "Model", name: str, network: "Model", plan_of: Callable[["Model"], Plan | None]) -> list[Remedy]:
    """Return the row of a plan for some network; or none, as a device of the user's may have no donor in another."""
    with suppress(*[InputError] * (network is not model)):
        row = _row(name, network, plan := plan_of(network))
        return [_held(model, row.model_copy(update={"is_plan": plan is model.plan}))]
    return []


def _planned(model: "Model", network: "Model") -> Plan:
    if network is model or model.params.plan.chosen:
        return network.plan
    found = planner.best(network, planner.plans(network, kinds_alone=False))
    return network.plan if found.limited_by_harm and not found.meets_target else found  # One kind alone may do more.


def _after_changes(model: "Model", free: Sequence[Remedy], tuned: "Model") -> Plan | None:
    """Plan anew after tuning, unless that is enough alone or gains little. `free` are the rows without new devices."""
    if tuned is model:
        return model.plan
    if free and free[-1].meets_goal and model.params.plan.budget is None:
        return planner.kept_alone(tuned)
    gain = np.diff(np.reshape([(row.coverage, row.expected_coverage or 0) for row in free], (-1, 2)).T).max(initial=0)
    same = partial(tuned.evaluate, devices_of(model.plan), "In the row 'Tune, then devices'")
    if gain < _WORTH_REPLANNING or model.route.search.town:
        return same()
    found = _planned(model, tuned)
    if found.meets_target or model.params.plan.chosen or not model.is_confirmed:
        return found
    other = tuned.judged(same())  # The search for harmless devices may miss them.
    is_harmless = other.harm and other.harm.share <= model.params.plan.max_harm
    return planner.best(tuned, [found, other]) if is_harmless else found


def _one_kind(model: "Model", alone: Alternative) -> Remedy:
    name, kept = f"{kind_of(alone).noun}s only", model.scenario.kept
    name = f"Your changes, then {name}" if model.changed_sectors else name.capitalize()
    if alone.harm is None:  # The solver compared the kinds on the map alone.
        return _row(name, model, planner.alone(model, alone.kind))
    new = {"cost": round(alone.cost - model.scenario.cost(kept), 9), "devices": alone.devices - len(kept)}
    return Remedy(name=name, changes=model.changed_sectors, **alone.model_dump() | new)


def _row(name: str, network: "Model", plan: Plan | None) -> Remedy:
    bare = np.average(service(network.direct, network.inputs.link).covered, weights=network.target.weight)
    return Remedy(
        name=name,
        cost=(plan.new_cost or 0) if plan else 0,
        devices=len(plan.surfaces) - len(network.inputs.kept) if plan else 0,
        changes=network.changed_sectors,
        coverage=plan.coverage if plan else bare,
        expected_coverage=network.expected(plan),
        harm=harm.harm_of(network, plan),
    )


def _share(model: "Model", row: Remedy) -> float:
    is_drawn = model.is_confirmed or model.params.plan.robust
    return row.expected_coverage if is_drawn and row.expected_coverage is not None else row.coverage


def _held(model: "Model", row: Remedy) -> Remedy:
    """Hold a row against the goal."""
    asked = model.params.plan
    is_met = _share(model, row) >= asked.coverage - 1e-9 if asked.budget is None else row.cost <= asked.budget
    return row.model_copy(update={"meets_goal": is_met and (not row.harm or row.harm.share <= asked.max_harm + 1e-9)})
