"""Close a bracket with the clipped model of (P1) on SCIP, trusting none of its plans until they are rechecked.

SCIP runs in the worker process, and reports plans and bounds as they come. So this module loads no compiled code.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, Eventhdlr, Expr, Model, Variable, quicksum
from pyscipopt.scip import Term

from irsplan.arrays import Floats
from irsplan.planning.cover import Bracket, Columns, Integers, RootBound
from irsplan.planning.deadline import Deadline, Send, reports

MOST_ENTRIES = 6_000_000  # rows times columns; SCIP takes about 1 GB for this many
_REAL_UNIT = 1e-3  # of the ceiling; the cost that SCIP sees as 1 where costs have no common divisor
_TOLERANCE = 1e-6
_WIND_DOWN_S = 0.15  # SCIP stops this early, to report its last bound before it would be killed
_COARSE_COSTS = 1e5  # steps; up to here, the default tolerance on the variables is less than one step of cost
_NEGLIGIBLE = 1e-8  # smaller entries are left out, and their sum is granted to the row


class _Task(NamedTuple):
    """Find the cheapest columns under the cutoff, one per group at most, that miss at most the weight `misses`."""

    entries: Floats  # [row, column]
    group: Integers  # [column]
    weight: Floats  # [row]
    misses: float
    cost: Floats  # [column]
    cutoff: float
    whole_costs: bool
    first_plan_suffices: bool
    shortfalls: list[tuple[Integers, Integers]]  # too many rows, and columns that miss them only by SCIP's tolerance


def fits_scip(bracket: Bracket, root: RootBound) -> bool:
    """Return whether SCIP can be given all the columns that are still of interest."""
    return int((root.with_column <= bracket.ceiling).sum()) * len(bracket.cover.profile) <= MOST_ENTRIES


def prove_with_scip(bracket: Bracket, root: RootBound, deadline: Deadline, most_entries: int = MOST_ENTRIES) -> None:
    """Search the columns that the root bound leaves or, if those are too many, the most promising of them."""
    if bracket.settled:
        return
    cover, (columns, beyond) = bracket.cover, _core(bracket, root, most_entries)
    model = np.minimum(1, cover.profile[:, columns.state] * columns.scale), columns.group, cover.weight, cover.misses
    shortfalls: list[tuple[Integers, Integers]] = []
    while not bracket.settled and not deadline.passed:
        ceiling, unit = bracket.ceiling, cover.step or _REAL_UNIT * bracket.ceiling or 1.0
        cost = np.round(columns.cost / unit) if cover.step else columns.cost / unit
        cutoff = round(ceiling / unit) + 0.5 if cover.step else ceiling / unit + 2 * _TOLERANCE
        task = _Task(*model, cost, cutoff, bool(cover.step), bracket.any_plan, shortfalls)
        for bound, chosen in reports(_solve, task, deadline):
            if chosen is not None:
                selection = cover.nothing()
                selection[columns.state[chosen]] = columns.size[chosen]
                bracket.offer(selection)
                if cover.covered_weight(selection) < cover.required:  # Cut it off, and start again.
                    shortfalls.append((np.flatnonzero(cover.power(selection) < 1), chosen))
                    break
            bracket.raise_bound(min(beyond, (bound - _TOLERANCE) * unit))
        else:
            if cover.step or bracket.ceiling == ceiling:  # Otherwise a finer unit may close what rounding left.
                return


def _core(bracket: Bracket, root: RootBound, most_entries: int) -> tuple[Columns, float]:
    """Return the columns for SCIP, and a bound on the plans that use any other column of interest."""
    chosen = root.with_column <= bracket.ceiling
    ranked = np.flatnonzero(chosen)[np.argsort(root.with_column[chosen], kind="stable")]
    left_out = ranked[most_entries // max(1, len(bracket.cover.profile)) :]
    chosen.flat[left_out] = False
    if len(left_out) and bracket.best is not None:
        built = np.flatnonzero(bracket.best)
        chosen[bracket.best[built] - 1, built] = True
    return bracket.cover.columns(chosen), float(root.with_column.flat[left_out].min(initial=math.inf))


def _solve(task: _Task, deadline: Deadline, send: Send) -> None:
    """Send pairs of a bound on the plans under the cutoff, and the columns of any better plan."""
    model = Model()
    model.hideOutput()
    columns = [model.addVar(vtype="B", obj=cost) for cost in task.cost.tolist()]
    _add_groups(model, task, columns)
    _add_rows(model, task, columns)
    _tune(model, task)
    model.includeEventhdlr(_Reporter(columns, send), "reporter", "sends plans and bounds")
    model.setParam("limits/time", min(1e9, max(0.0, deadline.left_s - _WIND_DOWN_S)))
    model.optimizeNogil()
    send((math.inf if model.getStatus() == "infeasible" else _dual_bound(model), None))


def _add_groups(model: Model, task: _Task, columns: list[Variable]) -> None:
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


def _add_rows(model: Model, task: _Task, columns: list[Variable]) -> None:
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


def _tune(model: Model, task: _Task) -> None:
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
            self._send((0.0, np.flatnonzero([solution[column] > 0.5 for column in self._columns])))
        elif _dual_bound(self.model) > self._bound * 1.001:
            self._bound = _dual_bound(self.model)
            self._send((self._bound, None))
