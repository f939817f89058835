"""The special-purpose branch and bound, which clips the entries again at every node.

It looks for plans up to the bracket's ceiling, which falls with every plan found; when it ends, there are no more.
The tree is walked here, one short kernel call at a time, so that it can be paused, timed out or interrupted anywhere.
"""

import math
from collections.abc import Iterator

import numpy as np

from irsplan.arrays import Floats
from irsplan.planning.cover import Bracket, Integers, Marks, RootBound
from irsplan.planning.deadline import Deadline
from irsplan.planning.exact.node_kernels import NO_CELL, cheapest_finisher, expand, survivors

_NODE_S, _ENTRY_S = 2.5e-5, 4e-9  # the typical time of a node, and of each matrix entry in it
_REBOUND = 20  # a node without misses is bounded again once its children took this many times its own work
_ROWS_PER_ENTRY_S = 170  # with more rows than this, an entry's time grows with them, as the pivots do
_FIRST_RUNG, _HIGHEST_RUNG = 0.015, 0.05  # of the bound
_RUNG_GROWTH = 4  # each rung is meant to take this many times the work of the last
_MOST_ROWS, _MOST_ENTRIES = 4000, 12_000_000  # beyond these a node takes too long


def fits_search(bracket: Bracket, columns: Marks) -> bool:
    """Return whether the dense LP of a node is small enough."""
    rows = len(bracket.cover.profile)
    return rows <= _MOST_ROWS and rows * int(columns.sum()) <= _MOST_ENTRIES


def _node_s(rows: int, columns: int) -> float:
    return _NODE_S + _ENTRY_S * rows * columns * max(1, rows / _ROWS_PER_ENTRY_S)


class Search:
    """A depth-first search that can be paused and resumed."""

    def __init__(self, bracket: Bracket, columns: Marks) -> None:
        self._bracket, cover = bracket, bracket.cover
        affordable = cover.columns(columns & (cover.cost <= bracket.ceiling))
        self._state, self._size, self._scale, self._group, self._cost = affordable
        self._model = cover.profile, self._state, self._scale, self._cost, cover.weight
        self._by_state = np.ascontiguousarray(cover.profile.T)
        self.work_s = 0.0
        self._walk = self._visit((), 0.0, np.arange(len(self._cost)), np.ones(len(cover.profile)), cover.misses)

    def run(self, seconds: float, deadline: Deadline) -> float:
        """Do the work that typically takes this long; return what is left of it."""
        end = self.work_s + seconds
        while self.work_s < end and not self._bracket.settled and not deadline.passed:
            if next(self._walk, True):
                self._bracket.exhaust()
        return end - self.work_s

    def _visit(
        self, taken: tuple[int, ...], spent: float, live: Integers, deficit: Floats, misses: float
    ) -> Iterator[None]:
        """Search all plans that add live columns to those taken, pausing after every node."""
        bracket, model = self._bracket, self._model
        last = cheapest_finisher(model, live, deficit, misses)
        if last >= 0:
            self._offer((*taken, last))
        while len(live) > 1 and spent <= bracket.ceiling:
            bound, misses, cell, live, reduced, branches, keys = expand(
                model, live, deficit, misses, bracket.ceiling - spent
            )
            if not taken:  # the plans that are left: every other one has been tried
                bracket.raise_bound(bound)
            work_s = _node_s(len(deficit), len(live))
            self.work_s += work_s
            stale_at = math.inf if misses else self.work_s + _REBOUND * work_s
            yield
            if bound == np.inf:
                return
            for position in branches[keys.argsort(kind="stable")].tolist():
                if self.work_s > stale_at:
                    break
                column, own = live[position], reduced[position]
                reduced[position] = np.inf  # barred from its own subtree and from its later siblings
                room = bracket.ceiling - spent
                if own > room - bound:
                    continue
                cost = self._cost[column]
                rest = survivors(
                    self._group, self._cost, live, reduced, self._group[column], room - bound - own, room - cost
                )
                self.work_s += _NODE_S
                if len(rest):
                    left = deficit - self._by_state[self._state[column]] * self._scale[column]
                    yield from self._visit((*taken, column), spent + cost, rest, left, misses)
                yield
            else:
                if cell == NO_CELL or bracket.cover.weight[cell] > misses:
                    return
                deficit[cell], misses = 0.0, misses - bracket.cover.weight[cell]
            room = bracket.ceiling - spent
            live = survivors(self._group, self._cost, live, reduced, -1, room - bound, room)

    def _offer(self, columns: tuple[int, ...]) -> None:
        selection = self._bracket.cover.nothing()
        selection[self._state[list(columns)]] = self._size[list(columns)]
        self._bracket.offer(selection)


def probed(bracket: Bracket, root: RootBound, seconds: float, deadline: Deadline) -> RootBound:
    """Rule out the columns with which no plan keeps to the ceiling: build each, clip again, and bound what remains."""
    cover, of_interest = bracket.cover, root.with_column <= bracket.ceiling
    if bracket.settled or not fits_search(bracket, of_interest):
        return root
    columns = cover.columns(of_interest)
    reduced = root.with_column[columns.size - 1, columns.state] - root.value
    model = cover.profile, columns.state, columns.scale, columns.cost, cover.weight
    everything = np.arange(len(reduced))
    for column in np.argsort(-reduced, kind="stable").tolist():
        if seconds <= 0 or deadline.passed:
            break
        room, gap = bracket.ceiling - columns.cost[column], bracket.ceiling - root.value - reduced[column]
        rest = survivors(columns.group, columns.cost, everything, reduced, columns.group[column], gap, room)
        deficit = 1 - cover.profile[:, columns.state[column]] * columns.scale[column]
        seconds -= _node_s(len(deficit), len(rest))
        is_done = cover.weight[deficit > 0].sum() <= cover.misses
        if is_done or cheapest_finisher(model, rest, deficit, cover.misses) >= 0:
            continue
        if len(rest) < 2 or expand(model, rest, deficit, cover.misses, room)[0] == np.inf:
            reduced[column] = np.inf
    with_column, ruled_out = root.with_column.copy(), np.isinf(reduced)
    with_column[columns.size[ruled_out] - 1, columns.state[ruled_out]] = np.inf
    return RootBound(root.value, with_column)


class Ladder:
    """Searches with a ceiling just above the bound. Each that fails raises the bound, which `Search` hardly does.

    Work grows about exponentially with the ceiling, so the last two rungs tell how high the next can be.
    """

    def __init__(self, bracket: Bracket, with_column: Floats, time_share: float = 1) -> None:
        self._bracket, self._with_column, self._time_share = bracket, with_column, time_share
        self._rung: tuple[Bracket, Search] | None = None
        self._climbed: list[tuple[float, float]] = []  # each rung's ceiling and work
        self._spent_s = 0.0  # by the clock, on all of them

    def run(self, seconds: float, deadline: Deadline) -> None:
        """Do the work that typically takes this long, or none if the next rung is too large to search."""
        bracket = self._bracket
        while seconds > 0 and not bracket.settled and not deadline.passed:
            self._rung = self._rung or self._next_rung(deadline)
            if self._rung is None:
                return
            (rung, search), left_s = self._rung, deadline.left_s
            seconds = search.run(seconds, deadline) - _NODE_S
            self._spent_s += left_s - deadline.left_s
            if rung.best is not None:
                bracket.offer(rung.best)
            if rung.closed:
                bracket.raise_bound(math.nextafter(rung.ceiling, math.inf) + bracket.cover.step / 2)
                self._climbed.append((rung.ceiling, search.work_s + _NODE_S))
                self._rung = None

    def _next_rung(self, deadline: Deadline) -> tuple[Bracket, Search] | None:
        bracket = self._bracket
        for ceiling in (self._next_ceiling(deadline), bracket.bound):
            rung = Bracket(bracket.cover, budget=min(bracket.ceiling, max(ceiling, bracket.bound)))
            columns = self._with_column <= rung.ceiling
            if fits_search(rung, columns) and (bracket.cover.step or ceiling > bracket.bound):
                return rung, Search(rung, columns)
        return None

    def _next_ceiling(self, deadline: Deadline) -> float:
        bound = self._bracket.bound
        if len(self._climbed) < 2:
            return bound + _FIRST_RUNG * (bound or 1)
        (lower, less_s), (last, work_s) = self._climbed[-2:]
        last_s = self._spent_s * work_s / sum(each for _, each in self._climbed)
        in_time = 0.7 * self._time_share * deadline.left_s / max(last_s, 1e-6)
        growth = _RUNG_GROWTH if in_time > 3 * _RUNG_GROWTH else max(1.2, in_time)  # the last takes all that is left
        rise = (last - lower) * math.log(growth) / math.log(max(1.1, work_s / less_s))
        return max(last, bound - self._bracket.cover.step) + max(
            min(rise, _HIGHEST_RUNG * bound), _FIRST_RUNG / 10 * (bound or 1)
        )
