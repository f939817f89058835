"""Good plans, quickly and without proof: drop a few surfaces, refill greedily, trim, and repeat."""

import math

import numpy as np
from numpy.typing import NDArray

from irsplan.planning.bracket import Bracket
from irsplan.planning.column_kernels import best_additions, trim
from irsplan.planning.cover import Cover, Selection
from irsplan.planning.deadline import Deadline

_TEMPERATURE = 0.04  # of one surface's mean cost: the rise that is accepted about one time in three
_STEP_S, _ENTRY_S = 1.2e-4, 1.5e-9  # the typical time of a step, and of each matrix entry in it
_PATIENCE_S = 2e-4  # per column, so that a tiny problem is not searched for long
_SATURATION_ROUNDS = 60


class LocalSearch:
    """A seeded random walk among the plans that meet the target. It can be paused and resumed."""

    def __init__(self, bracket: Bracket) -> None:
        self._bracket = bracket
        self._cover = bracket.cover
        self._random = np.random.default_rng(0)
        self._current: Selection | None = None
        self._cost = self._record = math.inf
        self._work_s = 0.0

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
            self._move(deadline)

    def _move(self, deadline: Deadline) -> None:
        if self._current is None:
            self._consider(self._refilled(self._cover.selection(), math.inf, deadline), math.inf)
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
        """Pick a surface at random, and others by how much they serve the same cells."""
        built = np.flatnonzero(selection)
        entries = np.minimum(1, self._cover.gain[:, built] * selection[built] ** 2)
        first = self._random.integers(len(built))
        overlap = (entries * entries[:, first, None]).sum(axis=0)
        waiting = self._random.exponential(size=len(built)) / (overlap + 0.2 * overlap.mean() + 1e-12)
        waiting[first] = -1
        return built[np.argsort(waiting, kind="stable")[:count]]

    def _ruined(self, selection: Selection) -> Selection:
        """Drop one to three surfaces, and sometimes shrink another."""
        ruined = selection.copy()
        dropped = int(self._random.integers(1, 4))
        chosen = self._neighbours(selection, dropped + 1)
        ruined[chosen[:dropped]] = 0
        if len(chosen) > dropped and self._random.random() < 0.5:
            self._resize(ruined, chosen[-1], int(self._random.integers(-6, 7)))
        return ruined

    def _rebalanced(self, selection: Selection) -> Selection:
        """Enlarge a surface or two, so that others may shrink."""
        grown = selection.copy()
        chosen = self._neighbours(selection, int(self._random.integers(1, 3)))
        for option in chosen:
            self._resize(grown, option, int(self._random.integers(1, 9)))
        others = np.setdiff1d(np.flatnonzero(grown), chosen, assume_unique=True)
        return trimmed(self._cover, grown, np.concatenate([self._random.permutation(others), chosen]))

    def _resize(self, selection: Selection, option: int, change: int) -> None:
        problem, site = self._cover.problem, option // self._cover.states
        selection[option] = min(max(selection[option] + change, problem.min_tiles[site]), problem.max_tiles[site])

    def _refilled(self, selection: Selection, give_up: float, deadline: Deadline) -> Selection | None:
        """Add columns by randomly weighted value for money; return the cheapest of the plans passed on the way."""
        cover = self._cover
        weight = self._random.exponential(size=len(cover.gain)) ** (2 * self._random.random())
        finish_bonus = weight.mean() * self._random.choice((0.0, 0.0, 1.0, 4.0))
        best = None
        while cover.cost_of(selection) <= give_up and not deadline.passed:
            power = cover.power(selection)
            needed = int((power < 1).sum()) - cover.misses
            if needed <= 0:
                return _cheaper(cover, best, self._shuffle_trimmed(selection))
            self._work_s += _STEP_S + _ENTRY_S * (needed + cover.misses + 2 * len(cover.cost)) * cover.gain.shape[1]
            vacant = np.repeat(~selection.reshape(-1, cover.states).any(axis=1), cover.states)
            option, tiles, last_option, last_tiles = best_additions(
                cover.gain, cover.cost, vacant, power, weight, needed, finish_bonus
            )
            if last_tiles:
                finished = selection.copy()
                finished[last_option] = last_tiles
                best = _cheaper(cover, best, self._shuffle_trimmed(finished))
                give_up = min(give_up, cover.cost_of(finished))
            if not tiles:
                break
            selection[option] = tiles
        return best

    def _shuffle_trimmed(self, selection: Selection) -> Selection:
        return trimmed(self._cover, selection, self._random.permutation(np.flatnonzero(selection)))


def trimmed(cover: Cover, selection: Selection, order: NDArray[np.int64] | None = None) -> Selection:
    """Return a selection that meets the target without its idle surfaces and tiles; the weakest go first by default."""
    if order is None:
        built = np.flatnonzero(selection)
        strength = np.minimum(1, cover.gain[:, built] * selection[built] ** 2).sum(axis=0)
        order = built[np.argsort(strength, kind="stable")]
    lean = selection.copy()
    trim(cover.gain, cover.cost, cover.states, cover.misses, lean, cover.power(lean), order)
    return lean


def saturated(cover: Cover, deadline: Deadline) -> Selection:
    """Cover as much as can be found at any cost: build every site in full, and turn them to the cells still missed."""
    sites = len(cover.problem.max_tiles)
    full = cover.gain.T.reshape(sites, cover.states, len(cover.gain)) * cover.problem.max_tiles[:, None, None] ** 2
    full = np.ascontiguousarray(np.minimum(1, full))
    state = full.sum(axis=2).argmax(axis=1)
    weight = np.ones(len(cover.gain))
    best, fewest = state.copy(), math.inf
    for _ in range(_SATURATION_ROUNDS):
        power = full[np.arange(sites), state].sum(axis=0)
        missed = power < 1
        if missed.sum() < fewest:
            best, fewest = state.copy(), missed.sum()
        if fewest <= max(0, cover.misses) or deadline.passed:
            break
        weight[missed] += 1
        for site in range(sites):
            power -= full[site, state[site]]
            reached = np.minimum(1, power + full[site])
            state[site] = ((reached + 0.1 * (reached >= 1)) * weight).sum(axis=1).argmax()
            power += full[site, state[site]]
    selection = cover.selection()
    selection[np.arange(sites) * cover.states + best] = cover.problem.max_tiles
    return selection


def _cheaper(cover: Cover, held: Selection | None, other: Selection) -> Selection:
    return other if held is None or cover.cost_of(other) < cover.cost_of(held) else held
