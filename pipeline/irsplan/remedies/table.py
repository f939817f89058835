"""Every remedy beside the others, on one measure."""

from typing import TYPE_CHECKING

from pydantic import BaseModel

from irsplan.model.placing import devices_of
from irsplan.planning.plan import Harm, Plan
from irsplan.radio.kinds import kind_of
from irsplan.radio.service import service
from irsplan.remedies import harm, planner
from irsplan.remedies.planner import RULED_OUT
from irsplan.remedies.tuning import Tuning
from irsplan.store import step

if TYPE_CHECKING:
    from irsplan.model.model import Model

_WORTH_REPLANNING = 0.03  # of the target, gained by tuning


class Remedy(BaseModel, frozen=True):
    """One row. A change to a sector is taken to cost nothing."""

    name: str
    cost: float
    devices: int
    changes: int  # sectors that differ from today's
    coverage: float  # on the map
    expected_coverage: float | None
    harm: Harm | None
    meets_goal: bool  # in the street or on the map, as the goal asks, and within the limit on harm
    is_plan: bool = False  # whether this is what the report details


class Remedies(BaseModel, frozen=True):
    """The rows, and the tuning that they take unless `network.changes` names another."""

    rows: tuple[Remedy, ...]
    tuning: Tuning | None

    @property
    def cheapest(self) -> Remedy | None:
        """That which meets the goal, and of equals that with least to do."""
        met = (row for row in self.rows if row.meets_goal)
        return min(met, key=lambda row: (row.cost, row.changes, not row.is_plan), default=None)


@step("verify")
def remedies(model: "Model") -> Remedies:
    """Compare doing nothing, tuning, devices, both, and each kind of device alone."""
    today, is_named = model.today, model.today is not model
    tuning = None if is_named else model.tuning
    tuned = today.with_sectors(tuning.applied(today.inputs.sectors)) if tuning else model
    changes = len(set(tuned.inputs.sectors) - set(today.inputs.sectors))
    changes += len(
        {each.sector_id for each in today.inputs.sectors} - {each.sector_id for each in tuned.inputs.sectors}
    )
    tune = "Your changes" if is_named else "Tune"

    def row(name: str, network: "Model", plan: Plan | None = None) -> Remedy:
        bare = (
            service(network.direct, network.inputs.link).covered @ network.target.weight / network.target.weight.sum()
        )
        return _row(
            model,
            name=name,
            cost=plan.cost if plan else 0,
            devices=len(plan.surfaces) if plan else 0,
            changes=changes * (network is not today),
            coverage=plan.coverage if plan else bare,
            expected_coverage=network.expected(plan),
            harm=harm.harm_of(network, plan),
            is_plan=network is model and plan is not None,
        )

    def plan_for(network: "Model") -> Plan:
        if network is model or model.params.plan.chosen:
            return network.plan
        return planner.best(network, planner.plans(network, kinds_alone=False))

    rows = [row("Do nothing", today), *[row(f"{tune} only", tuned)] * bool(changes)]
    rows.append(row("Devices only", today, plan_for(today)) if changes else row("Devices only", model, model.plan))
    gain = max(rows[1].coverage - rows[0].coverage, (rows[1].expected_coverage or 0) - (rows[0].expected_coverage or 0))
    is_town = model.route.search.town
    if changes and not is_named and not rows[1].meets_goal and (gain < _WORTH_REPLANNING or is_town):
        rows.append(row(f"{tune}, then devices", tuned, tuned.evaluate(devices_of(model.plan))))
    elif changes and (is_named or not rows[1].meets_goal):
        rows.append(row(f"{tune}, then devices", tuned, plan_for(tuned)))
    elif changes:
        rows.append(rows[1].model_copy(update={"name": f"{tune}, then devices"}))
    for alone in model.plan.alternatives:
        name, facts = f"{kind_of(alone).noun}s only", alone.model_dump(exclude={"kind", "status", "lower_bound"})
        if alone.harm is None:  # The solver compared the kinds on the map alone.
            plan = model.judged(planner.alone(model, alone.kind))
            facts = {name: getattr(plan, name) for name in facts if name != "devices"} | {"devices": len(plan.surfaces)}
        name = f"{tune}, then {name}" if is_named and changes else name.capitalize()
        rows.append(_row(model, name=name, changes=changes * is_named, **facts))
    if not is_town and RULED_OUT in model.plan.advice and not any(each.meets_goal for each in rows):
        free = model.edited(["plan.max_harm=1"])
        rows.append(
            row("Devices, whatever their harm", free, plan_for(free)).model_copy(update={"changes": changes * is_named})
        )
    return Remedies(rows=tuple(rows), tuning=tuning)


def _row(model: "Model", **facts: object) -> Remedy:
    row, asked = Remedy.model_validate(facts | {"meets_goal": False}), model.params.plan
    share = row.expected_coverage if model.is_confirmed else row.coverage
    is_harmless = row.harm is None or row.harm.share <= asked.max_harm + 1e-9
    return row.model_copy(update={"meets_goal": bool((share or 0) >= asked.coverage - 1e-9 and is_harmless)})
