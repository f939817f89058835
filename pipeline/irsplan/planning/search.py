"""The special-purpose branch and bound, which clips the entries again at every node.

It looks for plans up to the bracket's ceiling, which falls with every plan found; when it ends, there are no more.
The tree is walked here, one short kernel call at a time, so that it can be paused, timed out or interrupted anywhere.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from irsplan.planning.bracket import Bracket
from irsplan.planning.deadline import Deadline
from irsplan.planning.node_kernels import NO_CELL, cheapest_finisher, expand, survivors

_NODE_S, _ENTRY_S = 2e-5, 1e-8  # the typical time of a node, and of each matrix entry in it
_MOST_CELLS, _MOST_ENTRIES = 400, 6_000_000  # beyond these a node takes too long


def fits_search(bracket: Bracket, columns: NDArray[np.bool_]) -> bool:
    """Return whether the dense LP of a node is small enough."""
    cells = len(bracket.cover.gain)
    return cells <= _MOST_CELLS and cells * int(columns.sum()) <= _MOST_ENTRIES


class Search:
    """A depth-first search that can be paused and resumed."""

    def __init__(self, bracket: Bracket, columns: NDArray[np.bool_]) -> None:
        cover = bracket.cover
        self._bracket, self._gain = bracket, cover.gain
        self._option, self._tiles, self._site, self._cost = cover.columns(columns & (cover.cost <= bracket.ceiling))
        self._square = self._tiles.astype(np.float64) ** 2
        self._by_option = np.ascontiguousarray(cover.gain.T)
        self._walk = self._visit((), 0.0, np.arange(len(self._cost)), np.ones(len(cover.gain)), cover.misses)

    def run(self, seconds: float, deadline: Deadline) -> None:
        """Do the work that typically takes this long."""
        while seconds > 0 and not self._bracket.settled and not deadline.passed:
            done = next(self._walk, None)
            if done is None:
                self._bracket.exhaust()
            else:
                seconds -= done

    def _visit(
        self, taken: tuple[int, ...], spent: float, live: NDArray[np.int64], deficit: NDArray[np.float64], misses: int
    ) -> Iterator[float]:
        """Search all plans that add live columns to those taken, yielding the work done."""
        bracket, model = self._bracket, (self._gain, self._option, self._square, self._cost)
        last = cheapest_finisher(*model, live, deficit, misses)
        if last >= 0:
            self._offer((*taken, last))
        while len(live) > 1 and spent <= bracket.ceiling:
            bound, misses, cell, live, reduced, branches, keys = expand(
                *model, live, deficit, misses, bracket.ceiling - spent
            )
            if not taken:  # the plans that are left: every other one has been tried
                bracket.raise_bound(bound)
            yield _NODE_S + _ENTRY_S * len(live) * int(np.count_nonzero(deficit > 0))
            if bound == np.inf:
                return
            for position in branches[keys.argsort(kind="stable")].tolist():
                column, own = live[position], reduced[position]
                reduced[position] = np.inf  # barred from its own subtree and from its later siblings
                room = bracket.ceiling - spent
                if own > room - bound:
                    continue
                cost = self._cost[column]
                rest = survivors(
                    self._site, self._cost, live, reduced, self._site[column], room - bound - own, room - cost
                )
                if len(rest):
                    left = deficit - self._by_option[self._option[column]] * self._square[column]
                    yield from self._visit((*taken, column), spent + cost, rest, left, misses)
                yield _NODE_S
            if cell == NO_CELL or misses == 0:
                return
            room = bracket.ceiling - spent
            live = survivors(self._site, self._cost, live, reduced, -1, room - bound, room)
            deficit[cell], misses = 0.0, misses - 1

    def _offer(self, columns: tuple[int, ...]) -> None:
        selection = self._bracket.cover.selection()
        selection[self._option[list(columns)]] = self._tiles[list(columns)]
        self._bracket.offer(selection)
