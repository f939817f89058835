"""Close a bracket with SCIP, trusting none of its plans until they are rechecked."""

import math

import numpy as np
from numpy.typing import NDArray

from irsplan.planning.cover import Bracket, Columns
from irsplan.planning.deadline import Deadline, reports
from irsplan.planning.exact.root_bound import RootBound
from irsplan.planning.exact.scip_model import Shortfall, Task, solve_task

MOST_ENTRIES = 6_000_000  # rows times columns; SCIP takes about 1 GB for this many
_REAL_UNIT = 1e-3  # of the ceiling; the cost that SCIP sees as 1 where costs have no common divisor
_SCIP_TOLERANCE = 1e-6


def fits_scip(bracket: Bracket, root: RootBound) -> bool:
    """Return whether SCIP can be given all the columns that are still of interest."""
    return int((root.with_column <= bracket.ceiling).sum()) * len(bracket.cover.profile) <= MOST_ENTRIES


def prove_with_scip(bracket: Bracket, root: RootBound, deadline: Deadline, most_entries: int = MOST_ENTRIES) -> None:
    """Search the columns that the root bound leaves or, if those are too many, the most promising of them."""
    if bracket.settled:
        return
    columns, beyond = _core(bracket, root, most_entries)
    entries = np.minimum(1, bracket.cover.profile[:, columns.state] * columns.scale)
    shortfalls: list[Shortfall] = []
    while not bracket.settled and not deadline.passed:
        ceiling = bracket.ceiling
        found = _run(bracket, columns, entries, beyond, tuple(shortfalls), deadline)
        rescaled = not bracket.cover.step and bracket.ceiling < ceiling  # a finer unit may close what rounding left
        if not found and not rescaled:
            return
        shortfalls += found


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


def _run(
    bracket: Bracket,
    columns: Columns,
    entries: NDArray[np.float64],
    beyond: float,
    shortfalls: tuple[Shortfall, ...],
    deadline: Deadline,
) -> list[Shortfall]:
    """Run SCIP once; stop early and return the cuts if one of its plans passes only by tolerance."""
    cover = bracket.cover
    unit = cover.step or _REAL_UNIT * bracket.ceiling or 1.0
    task = Task(
        entries=entries,
        cost=np.round(columns.cost / unit) if cover.step else columns.cost / unit,
        group=columns.group,
        weight=cover.weight,
        misses=cover.misses,
        cutoff=round(bracket.ceiling / unit) + 0.5 if cover.step else bracket.ceiling / unit + 2 * _SCIP_TOLERANCE,
        whole_costs=bool(cover.step),
        first_plan_suffices=bracket.any_plan,
        shortfalls=shortfalls,
    )
    for bound, chosen in reports(solve_task, task, deadline):
        if chosen is not None:
            selection = cover.nothing()
            selection[columns.state[chosen]] = columns.size[chosen]
            bracket.offer(selection)
            if cover.covered_weight(selection) < cover.required:
                return [Shortfall(np.flatnonzero(cover.power(selection) < 1), chosen)]
        bracket.raise_bound(min(beyond, (bound - _SCIP_TOLERANCE) * unit))
    return []
