"""The clipped model of (P1) on SCIP. This runs in the worker process, and reports plans and bounds as they come."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, Eventhdlr, Expr, Model, Variable, quicksum
from pyscipopt.scip import Term

from irsplan.planning.deadline import Deadline, Send

_WIND_DOWN_S = 0.15  # SCIP stops this early, to report its last bound before it would be killed
_COARSE_COSTS = 1e5  # steps; up to here, the default tolerance on the variables is less than one step of cost
_NEGLIGIBLE = 1e-8  # smaller entries are left out, and their sum is granted to the row


class Shortfall(NamedTuple):
    """These columns pass within SCIP's tolerance, though they miss these rows, which are too many."""

    rows: NDArray[np.int64]
    columns: NDArray[np.int64]


@dataclass(frozen=True)
class Task:
    """Find the cheapest columns under the cutoff, one per group at most, that miss at most the weight `misses`."""

    entries: NDArray[np.float64]  # [row, column]
    cost: NDArray[np.float64]  # [column]
    group: NDArray[np.int64]  # [column]
    weight: NDArray[np.float64]  # [row]
    misses: float
    cutoff: float
    whole_costs: bool
    first_plan_suffices: bool
    shortfalls: tuple[Shortfall, ...]


class Report(NamedTuple):
    """No plan under the cutoff costs less than `bound`; `columns` is a better plan, if there is a new one."""

    bound: float
    columns: NDArray[np.int64] | None = None


def solve_task(task: Task, deadline: Deadline, send: Send) -> None:
    """Build and solve the model."""
    model = Model()
    model.hideOutput()
    columns = [model.addVar(vtype="B", obj=cost) for cost in task.cost.tolist()]
    _add_groups(model, task, columns)
    _add_rows(model, task, columns)
    _tune(model, task)
    model.includeEventhdlr(_Reporter(columns, send), "reporter", "sends plans and bounds")
    model.setParam("limits/time", min(1e9, max(0.0, deadline.left_s - _WIND_DOWN_S)))
    model.optimizeNogil()
    send(Report(math.inf if model.getStatus() == "infeasible" else _dual_bound(model)))


def _add_groups(model: Model, task: Task, columns: list[Variable]) -> None:
    """Count each group's use and all the devices in integer variables, which are far better to branch on."""
    uses = []
    for group in np.unique(task.group):
        use = model.addVar(vtype="B")
        model.addCons(quicksum(columns[column] for column in np.flatnonzero(task.group == group)) == use)
        model.chgVarBranchPriority(use, 10)
        uses.append(use)
    devices = model.addVar(vtype="I", lb=0, ub=len(uses))
    model.addCons(quicksum(uses) == devices)
    model.chgVarBranchPriority(devices, 20)


def _add_rows(model: Model, task: Task, columns: list[Variable]) -> None:
    terms = [Term(column) for column in columns]
    missed = [model.addVar(vtype="B", ub=int(weight <= task.misses)) for weight in task.weight.tolist()]
    groups = len(np.unique(task.group))
    for entries, miss in zip(task.entries, missed, strict=True):
        kept = np.flatnonzero(entries > _NEGLIGIBLE)
        power = Expr(dict(zip([terms[column] for column in kept.tolist()], entries[kept].tolist(), strict=True)))
        power += miss
        model.addCons(power >= 1 - groups * entries[entries <= _NEGLIGIBLE].max(initial=0))
    unit = task.weight[task.weight <= task.misses].max(initial=1)
    shares = np.where(task.weight <= task.misses, task.weight / unit, 0).tolist()
    model.addCons(quicksum(share * miss for share, miss in zip(shares, missed, strict=True)) <= task.misses / unit)
    for rows, weak in task.shortfalls:
        model.addCons(quicksum(missed[row] for row in rows) <= len(rows) - 1)
        for row in rows:
            others = np.setdiff1d(np.flatnonzero(task.entries[row]), weak)
            model.addCons(quicksum(columns[column] for column in others) + missed[row] >= 1)


def _tune(model: Model, task: Task) -> None:
    model.setParam("misc/catchctrlc", False)
    model.setParam("misc/usesymmetry", 0)
    model.setParam("conflict/enable", False)
    model.setPresolve(SCIP_PARAMSETTING.OFF)
    model.setSeparating(SCIP_PARAMSETTING.OFF)
    if task.first_plan_suffices:
        model.setParam("limits/solutions", 1)
    else:
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
    if task.whole_costs:
        model.setObjIntegral()
    if not task.whole_costs or task.cutoff > _COARSE_COSTS:
        model.setParam("numerics/feastol", 1e-9)  # or 0.999999 of the best plan passes for a cheaper one
    model.setObjlimit(task.cutoff)


def _dual_bound(model: Model) -> float:
    return max(0.0, model.getDualbound()) if not model.isInfinity(abs(model.getDualbound())) else 0.0


class _Reporter(Eventhdlr):
    def __init__(self, columns: list[Variable], send: Send) -> None:
        self._columns, self._send, self._bound = columns, send, 0.0

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.BESTSOLFOUND, self)
        self.model.catchEvent(SCIP_EVENTTYPE.DUALBOUNDIMPROVED, self)

    def eventexec(self, event: Any) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            solution = self.model.getBestSol()
            self._send(Report(0.0, np.flatnonzero([solution[column] > 0.5 for column in self._columns])))
        elif _dual_bound(self.model) > self._bound * 1.001:
            self._bound = _dual_bound(self.model)
            self._send(Report(self._bound))
