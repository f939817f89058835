"""A bound for problems too large to branch on: the linear program, tightened with cutting planes.

That program counts half the power as half covered, so it lets many rows miss a little each. A *cut* restates one row,
Σ a ≥ 1, with entries that give less credit for that:

- Each of a few groups is granted a share α for nothing, and earns only what it gives beyond that, against the rest
  1 − Σ α. A device that leaves a row short then counts for nothing unless another helps it (a knapsack-cover cut).
- What remains is rounded to steps of δ, so that two devices which each give 0.9 count as half each (a mixed-integer
  rounding cut).

Columns and cuts are both generated as they are needed. The bound is always the Lagrangian's at the program's prices,
over all columns, so it holds however far that got. This runs in the worker process.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import sparse
from scipy.optimize import linprog

from irsplan.arrays import Floats
from irsplan.machine.compiling import cached_njit
from irsplan.planning.cover import Arrays, Columns, CoverProblem, Integers, Marks, RootBound
from irsplan.planning.deadline import Deadline, Send
from irsplan.planning.exact.root_bound import lagrangian_bound

_NEW_COLUMNS = 150  # in each round
_COLUMN_AGE, _CUT_AGE = 6, 3  # rounds without use, after which one leaves the program
_VIOLATION = 0.01
_LEAST_PART = 0.02  # of a row that must be left to cover, and of a step in its last step; less would magnify rounding
_MOST_GRANTS = 4
_STALL_ROUNDS, _STALL_GAIN = 12, 1e-3
_NEGLIGIBLE = 1e-4  # smaller entries stay out of the program, though not out of the bound


class _Cuts(NamedTuple):
    row: Integers  # [cut]
    grant: Floats  # [cut, group]: α
    step: Floats  # [cut]: δ; 1 for no rounding

    def only(self, kept: Marks) -> "_Cuts":
        return _Cuts(self.row[kept], self.grant[kept], self.step[kept])


def tighten(task: tuple[CoverProblem, RootBound], deadline: Deadline, send: Send) -> None:
    """Send the best bound after every round, from the bound of the plain program until that stalls."""
    cover, best = task
    rows, every = len(cover.weight), cover.columns(cover.undominated)
    cuts = _Cuts(np.arange(rows), np.zeros((rows, cover.group[-1] + 1)), np.ones(rows))
    cut_age, column_age = np.zeros(rows), np.full(len(every.cost), np.inf)
    reduced = best.with_column[every.size - 1, every.state]
    values: list[float] = []
    while not deadline.passed:
        column_age[_most_promising(every, reduced, column_age >= _COLUMN_AGE, 1 + 3 * (not values))] = 0
        pool = np.flatnonzero(column_age < _COLUMN_AGE)
        columns = every.only(pool)
        if (solved := _solve(cover, cuts, columns, deadline)) is None:
            return
        value, amount, missed, price = solved

        worth = np.zeros(cover.cost.shape)
        _add_worth(worth, cover.arrays, cuts.only(price > 0), price[price > 0])
        prices = np.bincount(cuts.row, price, rows).astype(np.float64)
        root, _ = lagrangian_bound(cover, prices, np.where(cover.undominated, cover.cost, np.inf) - worth)
        best = max(best, root, key=lambda each: each.value)
        send(best)
        reduced = root.with_column[every.size - 1, every.state]

        used = amount > 1e-7
        column_age[pool] = np.where(used, 0, column_age[pool] + 1)
        cut_age = np.where(price > 0, 0, cut_age + 1)
        support = columns.only(np.flatnonzero(used))
        found = _Cuts(*_separate(cover.profile, support, amount[used], missed, cuts.grant.shape[1]))
        values.append(best.value)
        is_priced = value - root.value <= 1e-4 * value
        has_stalled = len(values) > _STALL_ROUNDS and values[-1] <= values[-_STALL_ROUNDS] * (1 + _STALL_GAIN)
        if has_stalled or (is_priced and not len(found.row)):
            return
        kept = cut_age < _CUT_AGE
        cuts = _Cuts(*(np.concatenate(pair) for pair in zip(cuts.only(kept), found, strict=True)))
        cut_age = np.append(cut_age[kept], np.zeros(len(found.row)))


def _most_promising(every: Columns, reduced: Floats, outside: Marks, batches: int) -> Integers:
    """Return the columns outside the program of least reduced cost, the best of each state before any second."""
    order = np.flatnonzero(outside)[np.argsort(reduced[outside], kind="stable")]
    firsts = np.sort(np.unique(every.state[order], return_index=True)[1])
    return np.append(order[firsts[: batches * _NEW_COLUMNS // 2]], order[: batches * _NEW_COLUMNS // 2])


def _solve(
    cover: CoverProblem, cuts: _Cuts, columns: Columns, deadline: Deadline
) -> tuple[float, Floats, Floats, Floats] | None:
    """Return the program's value, each column's amount, how far each row is missed, and each cut's price.

    More may be missed than is allowed, at a high price, so that there is always a solution.
    """
    rows, count, unit = len(cover.weight), len(columns.cost), float(columns.cost.mean()) or 1.0
    entries = _entries(cover.profile, columns, cuts)
    entries[entries < _NEGLIGIBLE] = 0
    of_row = sparse.csr_matrix((np.ones(len(cuts.row)), (np.arange(len(cuts.row)), cuts.row)), (len(cuts.row), rows))
    of_group = sparse.csr_matrix((np.ones(count), (np.unique(columns.group, return_inverse=True)[1], np.arange(count))))
    result = linprog(
        np.concatenate([columns.cost / unit, np.zeros(rows), [100]]),
        A_ub=sparse.bmat(
            [
                [-sparse.csr_matrix(entries), -of_row, None],
                [None, sparse.csr_matrix(cover.weight / cover.usual_weight), -sparse.eye(1)],
                [of_group, None, None],
            ]
        ),
        b_ub=np.concatenate([-np.ones(len(cuts.row)), [cover.misses / cover.usual_weight], np.ones(of_group.shape[0])]),
        options={"time_limit": deadline.left_s, "presolve": False},
    )
    if not result.success:
        return None
    price = np.maximum(0, -unit * result.ineqlin.marginals[: len(cuts.row)])
    return unit * result.fun, result.x[:count], result.x[count:-1], price


@njit(error_model="numpy")
def _entry(gain: float, grant: float, rest: float, step: float) -> float:
    """Return a column's entry in a cut."""
    share = (gain - grant) / rest
    if share <= 0 or share >= 1 or step >= 1:
        return min(1.0, max(0.0, share))
    steps, whole = share / step, 1 / step
    last = whole - math.floor(whole)
    return min(1.0, (math.floor(steps) + min(1.0, (steps - math.floor(steps)) / last)) / math.ceil(whole))


@cached_njit()
def _entries(profile: Floats, columns: Columns, cuts: _Cuts) -> Floats:
    """Return [cut, column]."""
    (state, _, scale, group, _), (row, grant, step) = columns, cuts
    entries = np.empty((len(row), len(state)))
    for cut in range(len(row)):
        rest = 1 - grant[cut].sum()
        for column in range(len(state)):
            gain = profile[row[cut], state[column]] * scale[column]
            entries[cut, column] = _entry(gain, grant[cut, group[column]], rest, step[cut])
    return entries


@cached_njit()
def _add_worth(worth: Floats, cover: Arrays, cuts: _Cuts, price: Floats) -> None:
    """Add to [size, state] each column's entries, at the cuts' prices."""
    (profile, scale, _, group, _, _), (row, grant, step) = cover, cuts
    for cut in range(len(row)):
        rest = 1 - grant[cut].sum()
        for state in range(len(group)):
            gain, own = profile[row[cut], state], grant[cut, group[state]]
            if gain * scale[-1] > own:
                for size in range(len(scale)):
                    value = price[cut] * _entry(gain * scale[size], own, rest, step[cut])
                    worth[size, state] += value


@njit
def _credit(gain: Floats, group: Integers, amount: Floats, grant: Floats, rest: float, step: float) -> float:
    total = 0.0
    for column in range(len(gain)):
        total += amount[column] * _entry(gain[column], grant[group[column]], rest, step)
    return total


@njit(error_model="numpy")
def _best_step(gain: Floats, group: Integers, amount: Floats, grant: Floats, rest: float) -> tuple[float, float]:
    """Return the least credit that a rounding leaves, and its step; the columns' own shares are the steps to try."""
    least, best = _credit(gain, group, amount, grant, rest, 1.0), 1.0
    for column in range(len(gain)):
        step = min(1 / (1 + 1.01 * _LEAST_PART), (gain[column] - grant[group[column]]) / rest)
        if step > 0.1 and gain[column] < 1 and (1 / step) % 1 >= _LEAST_PART:
            credit = _credit(gain, group, amount, grant, rest, step)
            if credit < least:
                least, best = credit, step
    return least, best


@njit
def _best_cut(gain: Floats, group: Integers, amount: Floats, grant: Floats) -> tuple[float, float]:
    """Grant shares greedily, each the whole of one column's gain; return the credit that is left, and the step."""
    rest = 1.0
    least, step = _best_step(gain, group, amount, grant, rest)
    for _ in range(_MOST_GRANTS):
        chosen = -1
        for column in range(len(gain)):
            if grant[group[column]] == 0 and amount[column] > 0.02 and gain[column] <= rest - _LEAST_PART:
                grant[group[column]] = gain[column]
                credit, own_step = _best_step(gain, group, amount, grant, rest - gain[column])
                grant[group[column]] = 0.0
                if credit < least - 1e-4:
                    least, step, chosen = credit, own_step, column
        if chosen < 0:
            break
        grant[group[chosen]] = gain[chosen]
        rest -= gain[chosen]
    return least, step


@cached_njit()
def _separate(
    profile: Floats, columns: Columns, amount: Floats, missed: Floats, groups: int
) -> tuple[Integers, Floats, Floats]:
    """Return, for each row, the cut that these amounts of these columns break most, if they break any."""
    state, _, scale, group, _ = columns
    rows, grant, step = np.empty(len(profile), np.int64), np.zeros((len(profile), groups)), np.ones(len(profile))
    gain, own_group, own_amount = np.empty(len(state)), np.empty(len(state), np.int64), np.empty(len(state))
    count = 0
    for row in range(len(profile)):
        near = 0
        for column in range(len(state)):
            gain[near] = profile[row, state[column]] * scale[column]
            own_group[near], own_amount[near] = group[column], amount[column]
            near += gain[near] > 0
        credit, step[count] = _best_cut(gain[:near], own_group[:near], own_amount[:near], grant[count])
        if credit + missed[row] < 1 - _VIOLATION:
            rows[count] = row
            count += 1
        else:
            grant[count] = 0.0
    return rows[:count], grant[:count], step[:count]
