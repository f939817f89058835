"""Every remedy beside the others, on one measure."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel

from irsplan.errors import InputError
from irsplan.model.placing import devices_of
from irsplan.planning.plan import Harm, Plan
from irsplan.planning.solve import evaluate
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
    today, tuning = model.today, model.tuning if model.today is model else None
    tuned = today.with_sectors(tuning.applied(today.inputs.sectors)) if tuning else model
    before, after = ({each.sector_id: each for each in network.inputs.sectors} for network in (today, tuned))
    changes = sum(before.get(name) != after.get(name) for name in before.keys() | after.keys())
    tune, is_town, rows = "Tune" if tuning else "Your changes", model.route.search.town, list[Remedy]()

    def add(name: str, network: "Model", plan_of: Callable[["Model"], Plan | None]) -> None:
        with suppress(*[InputError] * (network is not model)):  # A device of the user's may have no donor there.
            row = _row(
                name, network, plan := plan_of(network), changes * (network.inputs.sectors != today.inputs.sectors)
            )
            rows.append(_held(model, row.model_copy(update={"is_plan": plan is model.plan})))

    def same_devices(network: "Model") -> Plan:
        return network.evaluate(devices_of(model.plan), f"In the row '{tune}, then devices'")

    def planned(network: "Model") -> Plan:
        if network is model or model.params.plan.chosen:
            return network.plan
        found = planner.best(network, planner.plans(network, kinds_alone=False))
        if network is not tuned or found.meets_target or not model.is_confirmed:
            return found
        same = network.judged(same_devices(network))  # The search for harmless devices may miss them.
        is_harmless = same.harm and same.harm.share <= model.params.plan.max_harm
        return planner.best(network, [found, same]) if is_harmless else found

    add("Do nothing", today, _kept_alone)
    if changes:
        add(f"{tune} only", tuned, _kept_alone)
    gain = (
        max(rows[-1].coverage - rows[0].coverage, (rows[-1].expected_coverage or 0) - (rows[0].expected_coverage or 0))
        if rows
        else 0
    )
    is_enough = bool(rows) and rows[-1].meets_goal and model.params.plan.budget is None
    add("Devices only", today if changes else model, planned)
    if changes and tuning and is_enough:
        add(f"{tune}, then devices", tuned, _kept_alone)
    elif changes and tuning and (gain < _WORTH_REPLANNING or is_town):
        add(f"{tune}, then devices", tuned, same_devices)
    elif changes:
        add(f"{tune}, then devices", tuned, planned)
    own_changes, kept = 0 if tuning else changes, model.scenario.kept
    for alone in model.plan.alternatives:
        name = f"{kind_of(alone).noun}s only"
        name = f"{tune}, then {name}" if own_changes else name.capitalize()
        if alone.harm is None:  # The solver compared the kinds on the map alone.
            row = _row(name, model, planner.alone(model, alone.kind), own_changes)
        else:
            new = {"cost": round(alone.cost - model.scenario.cost(kept), 9), "devices": alone.devices - len(kept)}
            row = Remedy(name=name, changes=own_changes, **alone.model_dump() | new)
        rows.append(_held(model, row))
    if not is_town and model.plan.limited_by_harm and not any(each.meets_goal for each in rows):
        add("Devices, whatever their harm", model.edited(["plan.max_harm=1"]), planned)

    def rank(row: Remedy) -> tuple[float, ...]:
        return -_share(model, row) * (model.params.plan.budget is not None), row.cost, row.changes, not row.is_plan

    best = min((row for row in rows if row.meets_goal), key=rank, default=None)
    return Remedies(rows=tuple(row.model_copy(update={"is_best": row is best}) for row in rows), tuning=tuning)


def _kept_alone(network: "Model") -> Plan | None:
    return evaluate(network.scenario, network.scenario.kept) if network.inputs.kept else None


def _row(name: str, network: "Model", plan: Plan | None, changes: int) -> Remedy:
    bare = np.average(service(network.direct, network.inputs.link).covered, weights=network.target.weight)
    return Remedy(
        name=name,
        cost=(plan.new_cost or 0) if plan else 0,
        devices=len(plan.surfaces) - len(network.inputs.kept) if plan else 0,
        changes=changes,
        coverage=plan.coverage if plan else bare,
        expected_coverage=network.expected(plan),
        harm=harm.harm_of(network, plan),
    )


def _share(model: "Model", row: Remedy) -> float:
    return (row.expected_coverage or 0) if model.is_confirmed else row.coverage


def _held(model: "Model", row: Remedy) -> Remedy:
    """Hold a row against the goal."""
    asked = model.params.plan
    is_met = _share(model, row) >= asked.coverage - 1e-9 if asked.budget is None else row.cost <= asked.budget
    return row.model_copy(update={"meets_goal": is_met and (not row.harm or row.harm.share <= asked.max_harm + 1e-9)})
