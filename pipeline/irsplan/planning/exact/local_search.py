"""Good plans, quickly and without proof: drop a few devices, refill greedily, trim, and repeat."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from irsplan.planning.cover import Bracket, CoverProblem, Selection
from irsplan.planning.deadline import Deadline
from irsplan.planning.exact.annealing import Annealing
from irsplan.planning.exact.column_kernels import best_additions, trim

_TEMPERATURE = 0.04  # of one device's mean cost: the rise that is accepted about one time in three
_STEP_S, _ENTRY_S = 1.2e-4, 1.5e-9  # the typical time of a step, and of each matrix entry in it
_PATIENCE_S = 2e-4  # per column, so that a tiny problem is not searched for long
_SATURATION_ROUNDS = 60


class LocalSearch:
    """A seeded random walk among the plans that meet the target. It can be paused and resumed.

    With many rows, half of its work goes to annealing, and it goes on from any plan of that which is no dearer.
    """

    def __init__(self, bracket: Bracket) -> None:
        self._bracket = bracket
        self._cover = bracket.cover
        self._random = np.random.default_rng(0)
        self._current: Selection | None = None
        self._cost = self._record = math.inf
        self._annealing: Annealing | None = None
        self._work_s = self._annealed_s = 0.0

    def run(self, seconds: float, deadline: Deadline) -> None:
        """Do the work that typically takes this long, offering every plan to the bracket."""
        bracket = self._bracket
        if bracket.settled:
            return
        if bracket.best is not None and bracket.cost < self._record:
            self._move_to(trimmed(self._cover, bracket.best))
        if not self._work_s:
            self._consider(self._refilled(bracket.start.copy(), math.inf, deadline), self._cost)
        end = self._work_s + min(seconds, _PATIENCE_S * self._cover.undominated.sum())
        while self._work_s < end and not bracket.settled and not deadline.passed:
            self._work_s += _STEP_S
            if self._current is not None and self._cover.has_many_rows and 2 * self._annealed_s < self._work_s:
                self._anneal(self._current)
            else:
                self._move(deadline)

    def try_from(self, start: Selection, deadline: Deadline) -> None:
        """Complete a part of a plan, and go on from there if that is no dearer than where the walk stands."""
        if not self._bracket.settled:
            self._consider(self._refilled(start.copy(), math.inf, deadline), self._cost)

    def _anneal(self, start: Selection) -> None:
        self._annealing = self._annealing or Annealing(self._cover, start)
        found, work_s = self._annealing.advance()
        self._work_s += work_s
        self._annealed_s += work_s
        if found is not None:
            self._consider(trimmed(self._cover, found), self._cost)

    def _move(self, deadline: Deadline) -> None:
        if self._current is None:
            self._consider(self._refilled(self._cover.nothing(), math.inf, deadline), math.inf)
            return
        mean_cost = self._cost / np.count_nonzero(self._current)
        acceptable = self._cost + _TEMPERATURE * mean_cost * self._random.exponential()
        if self._random.random() < 0.3:
            self._consider(self._rebalanced(self._current), acceptable)
        else:
            self._consider(self._refilled(self._ruined(self._current), acceptable + mean_cost, deadline), acceptable)

    def _consider(self, selection: Selection | None, acceptable: float) -> None:
        if selection is not None and self._cover.cost_of(selection) <= acceptable:
            self._move_to(selection)

    def _move_to(self, selection: Selection) -> None:
        self._current, self._cost = selection, self._cover.cost_of(selection)
        self._record = min(self._record, self._cost)
        self._bracket.offer(selection)

    def _neighbours(self, selection: Selection, count: int) -> NDArray[np.int64]:
        """Pick a device at random, and others by how much they serve the same rows."""
        built = np.flatnonzero(selection)
        entries = np.minimum(1, self._cover.profile[:, built] * self._cover.factor[selection[built]])
        first = self._random.integers(len(built))
        overlap = (entries * entries[:, first, None]).sum(axis=0)
        waiting = self._random.exponential(size=len(built)) / (overlap + 0.2 * overlap.mean() + 1e-12)
        waiting[first] = -1
        return built[np.argsort(waiting, kind="stable")[:count]]

    def _ruined(self, selection: Selection) -> Selection:
        """Drop one to three devices, and sometimes shrink another."""
        ruined = selection.copy()
        dropped = int(self._random.integers(1, 4))
        chosen = self._neighbours(selection, dropped + 1)
        ruined[chosen[:dropped]] = 0
        if len(chosen) > dropped and self._random.random() < 0.5:
            self._resize(ruined, chosen[-1], int(self._random.integers(-6, 7)))
        return ruined

    def _rebalanced(self, selection: Selection) -> Selection:
        """Enlarge a device or two, so that others may shrink."""
        grown = selection.copy()
        chosen = self._neighbours(selection, int(self._random.integers(1, 3)))
        for state in chosen:
            self._resize(grown, state, int(self._random.integers(1, 9)))
        others = np.setdiff1d(np.flatnonzero(grown), chosen, assume_unique=True)
        return trimmed(self._cover, grown, np.concatenate([self._random.permutation(others), chosen]))

    def _resize(self, selection: Selection, state: int, change: int) -> None:
        sizes = np.flatnonzero(self._cover.cost[:, state] < np.inf) + 1
        selection[state] = sizes[np.abs(sizes - selection[state] - change).argmin()]

    def _refilled(self, selection: Selection, give_up: float, deadline: Deadline) -> Selection | None:
        """Add columns by randomly weighted value for money; return the cheapest of the plans passed on the way."""
        cover = self._cover
        misses = cover.misses
        price = cover.weight * self._random.exponential(size=len(cover.profile)) ** (2 * self._random.random())
        finish_bonus = price.sum() / cover.weight.sum() * self._random.choice((0.0, 0.0, 1.0, 4.0))
        best = None
        while cover.cost_of(selection) <= give_up and not deadline.passed:
            power = cover.power(selection)
            missed = cover.weight[power < 1]
            needed = missed.sum() - misses
            if needed <= 0:
                return _cheaper(cover, best, self._shuffle_trimmed(selection))
            self._work_s += _STEP_S + _ENTRY_S * (len(missed) + 2 * len(cover.cost)) * cover.profile.shape[1]
            vacant = vacant_states(cover, selection)
            state, size, last_state, last_size = best_additions(
                cover.profile, cover.scale, cover.cost, vacant, power, price, cover.weight, needed, finish_bonus
            )
            if last_size:
                finished = selection.copy()
                finished[last_state] = last_size
                best = _cheaper(cover, best, self._shuffle_trimmed(finished))
                give_up = min(give_up, cover.cost_of(finished))
            if not size:
                break
            selection[state] = size
        return best

    def _shuffle_trimmed(self, selection: Selection) -> Selection:
        return trimmed(self._cover, selection, self._random.permutation(np.flatnonzero(selection)))


def trimmed(cover: CoverProblem, selection: Selection, order: NDArray[np.int64] | None = None) -> Selection:
    """Return a selection that meets the target without its idle devices and excess; the weakest go first by default."""
    if order is None:
        built = np.flatnonzero(selection)
        strength = np.minimum(1, cover.profile[:, built] * cover.factor[selection[built]]).sum(axis=0)
        order = built[np.argsort(strength, kind="stable")]
    lean = selection.copy()
    trim(
        cover.profile, cover.factor, cover.cost, cover.group, cover.weight, cover.misses, lean, cover.power(lean), order
    )
    return lean


def vacant_states(problem: CoverProblem, selection: Selection) -> NDArray[np.bool_]:
    """Mark the states of the groups that have nothing built."""
    taken = np.zeros(problem.group[-1] + 1, np.bool_)
    taken[problem.group[selection > 0]] = True
    return ~taken[problem.group]


def saturated(cover: CoverProblem, deadline: Deadline) -> Selection:
    """Cover as much as can be found at any cost: build in every group, and turn each to the rows still missed."""
    full = np.ascontiguousarray(np.minimum(1, cover.profile * cover.factor[cover.largest]).T)
    groups = list(pairwise(cover.edges.tolist()))
    state = np.array([first + full[first:end].sum(axis=1).argmax() for first, end in groups], np.int64)
    price = cover.weight.copy()
    best, fewest = state.copy(), math.inf
    for _ in range(_SATURATION_ROUNDS):
        power = full[state].sum(axis=0)
        missed = cover.weight * (power < 1)
        if missed.sum() < fewest:
            best, fewest = state.copy(), missed.sum()
        if fewest <= max(0, cover.misses) or deadline.passed:
            break
        price += missed
        for group, (first, end) in enumerate(groups):
            power -= full[state[group]]
            reached = np.minimum(1, power + full[first:end])
            state[group] = first + ((reached + 0.1 * (reached >= 1)) * price).sum(axis=1).argmax()
            power += full[state[group]]
    selection = cover.nothing()
    selection[best] = cover.largest[best]
    return selection


def _cheaper(cover: CoverProblem, held: Selection | None, other: Selection) -> Selection:
    return other if held is None or cover.cost_of(other) < cover.cost_of(held) else held
