"""The special-purpose branch and bound, which clips the entries again at every node.

It looks for plans up to the bracket's ceiling, which falls with every plan found; when it ends, there are no more.
The tree is walked here, one short kernel call at a time, so that it can be paused, timed out or interrupted anywhere.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from irsplan.planning.exact.node_kernels import NO_CELL, cheapest_finisher, expand, survivors
from irsplan.planning.exact.root_bound import RootBound
from irsplan.planning.model.cover import Bracket
from irsplan.planning.model.deadline import Deadline

_NODE_S, _ENTRY_S = 2.5e-5, 4e-9  # the typical time of a node, and of each matrix entry in it
_REBOUND = 20  # a node without misses is bounded again once its children took this many times its own work
_RUNG = 0.015  # of the bound
_MOST_ROWS, _MOST_ENTRIES = 400, 6_000_000  # beyond these a node takes too long


def fits_search(bracket: Bracket, columns: NDArray[np.bool_]) -> bool:
    """Return whether the dense LP of a node is small enough."""
    rows = len(bracket.cover.profile)
    return rows <= _MOST_ROWS and rows * int(columns.sum()) <= _MOST_ENTRIES


class Search:
    """A depth-first search that can be paused and resumed."""

    def __init__(self, bracket: Bracket, columns: NDArray[np.bool_]) -> None:
        cover = bracket.cover
        self._bracket, self._gain = bracket, cover.profile
        affordable = cover.columns(columns & (cover.cost <= bracket.ceiling))
        self._state, self._size, self._scale, self._group, self._cost = affordable
        self._weight = cover.weight
        self._by_state = np.ascontiguousarray(cover.profile.T)
        self._work_s = 0.0
        self._walk = self._visit((), 0.0, np.arange(len(self._cost)), np.ones(len(cover.profile)), cover.misses)

    def run(self, seconds: float, deadline: Deadline) -> float:
        """Do the work that typically takes this long; return what is left of it."""
        end = self._work_s + seconds
        while self._work_s < end and not self._bracket.settled and not deadline.passed:
            if next(self._walk, True):
                self._bracket.exhaust()
        return end - self._work_s

    def _visit(
        self, taken: tuple[int, ...], spent: float, live: NDArray[np.int64], deficit: NDArray[np.float64], misses: float
    ) -> Iterator[None]:
        """Search all plans that add live columns to those taken, pausing after every node."""
        bracket, model = self._bracket, (self._gain, self._state, self._scale, self._cost, self._weight)
        last = cheapest_finisher(*model, live, deficit, misses)
        if last >= 0:
            self._offer((*taken, last))
        while len(live) > 1 and spent <= bracket.ceiling:
            bound, misses, cell, live, reduced, branches, keys = expand(
                *model, live, deficit, misses, bracket.ceiling - spent
            )
            if not taken:  # the plans that are left: every other one has been tried
                bracket.raise_bound(bound)
            work_s = _NODE_S + _ENTRY_S * len(live) * len(deficit)
            self._work_s += work_s
            stale_at = math.inf if misses else self._work_s + _REBOUND * work_s
            yield
            if bound == np.inf:
                return
            for position in branches[keys.argsort(kind="stable")].tolist():
                if self._work_s > stale_at:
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
                self._work_s += _NODE_S
                if len(rest):
                    left = deficit - self._by_state[self._state[column]] * self._scale[column]
                    yield from self._visit((*taken, column), spent + cost, rest, left, misses)
                yield
            else:
                if cell == NO_CELL or self._weight[cell] > misses:
                    return
                deficit[cell], misses = 0.0, misses - self._weight[cell]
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
    model, everything = (
        (cover.profile, columns.state, columns.scale, columns.cost, cover.weight),
        np.arange(len(reduced)),
    )
    for column in np.argsort(-reduced, kind="stable").tolist():
        if seconds <= 0 or deadline.passed:
            break
        room, gap = bracket.ceiling - columns.cost[column], bracket.ceiling - root.value - reduced[column]
        rest = survivors(columns.group, columns.cost, everything, reduced, columns.group[column], gap, room)
        deficit = 1 - cover.profile[:, columns.state[column]] * columns.scale[column]
        seconds -= _NODE_S + _ENTRY_S * len(rest) * len(deficit)
        if (
            cover.weight[deficit > 0].sum() <= cover.misses
            or cheapest_finisher(*model, rest, deficit, cover.misses) >= 0
        ):
            continue
        if len(rest) < 2 or expand(*model, rest, deficit, cover.misses, room)[0] == np.inf:
            reduced[column] = np.inf
    with_column, ruled_out = root.with_column.copy(), np.isinf(reduced)
    with_column[columns.size[ruled_out] - 1, columns.state[ruled_out]] = np.inf
    return RootBound(root.value, with_column)


class Ladder:
    """Searches with a ceiling just above the bound. Each that fails raises the bound, which `Search` hardly does."""

    def __init__(self, bracket: Bracket, with_column: NDArray[np.float64]) -> None:
        self._bracket, self._with_column = bracket, with_column
        self._rung: tuple[Bracket, Search] | None = None

    def run(self, seconds: float, deadline: Deadline) -> None:
        """Do the work that typically takes this long."""
        bracket = self._bracket
        while seconds > 0 and not bracket.settled and not deadline.passed:
            rung, search = self._rung = self._rung or self._next_rung()
            seconds = search.run(seconds, deadline) - _NODE_S
            if rung.best is not None:
                bracket.offer(rung.best)
            if rung.closed:
                bracket.raise_bound(math.nextafter(rung.ceiling, math.inf) + bracket.cover.step / 2)
                self._rung = None

    def _next_rung(self) -> tuple[Bracket, Search]:
        bracket = self._bracket
        rung = Bracket(bracket.cover, budget=min(bracket.ceiling, bracket.bound + _RUNG * (bracket.bound or 1)))
        return rung, Search(rung, self._with_column <= rung.ceiling)
