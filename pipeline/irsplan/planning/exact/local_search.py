"""Good plans, quickly and without proof: drop a few devices, refill greedily, trim, and repeat."""

import math
from itertools import pairwise

import numpy as np
from numba import njit
from numpy.typing import NDArray

from irsplan.arrays import Floats
from irsplan.machine.compiling import cached_njit
from irsplan.planning.cover import Arrays, Bracket, CoverProblem, Integers, Marks, Selection
from irsplan.planning.deadline import Deadline
from irsplan.planning.exact.column_kernels import add_power, best_additions, trim

_TEMPERATURE = 0.04  # of one device's mean cost: the rise that is accepted about one time in three
_STEP_S, _ENTRY_S = 1.2e-4, 1.5e-9  # the typical time of a step, and of each matrix entry in it
_PATIENCE_S = 2e-4  # per column, so that a tiny problem is not searched for long
_SATURATION_ROUNDS = 60
# For annealing
_HOT, _COLD = 0.09, 0.015  # of one device's mean cost
_STAGES = 50  # temperatures in one cooling
_FIRST_STEPS, _MOST_STEPS = 2, 25  # at each temperature, for each device; every cooling is twice as slow as the last
_FIRST_PRICE, _PRICE_STEP = 4, 1.002  # the last rows of a plan cost several times its mean
_HIGHEST_PRICE = 1000  # of one device's mean cost, where the walk finds no plan at any price
_HOPELESS = 10  # temperatures below the best draw so far, where an option is not worth a random number
_DRAW_S, _STATE_S, _TALLY_S = 3e-6, 5e-8, 1.1e-8  # the typical time of a draw, and of each state and entry in it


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

    def _neighbours(self, selection: Selection, count: int) -> Integers:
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
        price = cover.weight * self._random.exponential(size=len(cover.profile)) ** (2 * self._random.random())
        finish_bonus = price.sum() / cover.weight.sum() * self._random.choice((0.0, 0.0, 1.0, 4.0))
        best = None
        while cover.cost_of(selection) <= give_up and not deadline.passed:
            power = cover.power(selection)
            missed = cover.weight[power < 1]
            needed = missed.sum() - cover.misses
            if needed <= 0:
                return _cheaper(cover, best, self._shuffle_trimmed(selection))
            self._work_s += _STEP_S + _ENTRY_S * (len(missed) + 2 * len(cover.cost)) * cover.profile.shape[1]
            taken = np.zeros(cover.group[-1] + 1, np.bool_)
            taken[cover.group[selection > 0]] = True
            state, size, last_state, last_size = best_additions(
                cover.arrays, ~taken[cover.group], power, price, needed, finish_bonus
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


def trimmed(cover: CoverProblem, selection: Selection, order: Integers | None = None) -> Selection:
    """Return a selection that meets the target without its idle devices and excess; the weakest go first by default."""
    if order is None:
        built = np.flatnonzero(selection)
        strength = np.minimum(1, cover.profile[:, built] * cover.factor[selection[built]]).sum(axis=0)
        order = built[np.argsort(strength, kind="stable")]
    lean = selection.copy()
    trim(cover.arrays, cover.factor, lean, cover.power(lean), order)
    return lean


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


class Annealing:
    """A seeded walk that cools again and again, for many rows, where the choice of those to miss decides the cost.

    It need not meet the target: a missed row has a price, which rises while too many are missed and else falls. Each
    step takes one device away, or none, and draws a successor from all options at once, with odds of
    exp((price × the weight that it would cover − its cost) / temperature).
    """

    def __init__(self, cover: CoverProblem, start: Selection) -> None:
        self._cover, self._selection = cover, start.copy()
        self._cost = np.ascontiguousarray(np.where(cover.undominated, cover.cost, np.inf).T)
        self._strongest = np.argsort(-cover.profile, axis=1, kind="stable").astype(np.int32)
        self._random = np.random.default_rng(0)
        self._devices = max(1, int(np.count_nonzero(start)))
        self._unit = cover.cost_of(start) / self._devices or 1.0
        self._price = _FIRST_PRICE * self._unit * self._devices / max(1, cover.required - cover.granted)
        self._stage, self._steps = 0, _FIRST_STEPS

    def advance(self) -> tuple[Selection | None, float]:
        """Walk at the next temperature. Return the cheapest plan passed, if any, and the typical time taken."""
        cover, steps, best = self._cover, self._steps * self._devices, self._cover.nothing()
        temperature = self._unit * _HOT * (_COLD / _HOT) ** (self._stage / (_STAGES - 1))
        arrays = (cover.profile, cover.scale, self._cost, cover.group, cover.weight, cover.misses)
        price, entries = _walk(
            arrays, self._strongest, self._selection, best, self._price, temperature, steps, self._random
        )
        self._price = min(price, _HIGHEST_PRICE * self._unit)
        self._stage = (self._stage + 1) % _STAGES
        if not self._stage:
            self._steps = min(2 * self._steps, _MOST_STEPS)
        work_s = steps * (_DRAW_S + _STATE_S * len(best)) + entries * _TALLY_S
        return best if cover.covered_weight(best) >= cover.required else None, work_s


@njit
def _tally(
    gain: Floats, strongest: NDArray[np.int32], scale: Floats, weight: Floats, power: Floats, newly: Floats
) -> int:
    """Add each missed row's weight to [state, the least size that covers it] and to [state, −1]; count the entries."""
    entries = 0
    for row in np.flatnonzero(power < 1):
        size, deficit = 0, 1 - power[row]
        for state in strongest[row]:
            while size < len(scale) and gain[row, state] * scale[size] < deficit:
                size += 1
            if size == len(scale):
                break
            newly[state, size] += weight[row]
            newly[state, -1] += weight[row]
            entries += 1
    return entries


@njit
def _draw(
    newly: Floats, cost: Floats, vacant: Marks, price: float, temperature: float, random: np.random.Generator
) -> tuple[int, int]:
    """Return the state and size with the most worth plus Gumbel noise; the size is 0 for none. Clears the tally."""
    top, chosen = -temperature * np.log(random.standard_exponential()), (0, 0)
    for state in range(len(cost)):
        if not newly[state, -1]:
            continue
        if vacant[state] and price * newly[state, -1] > top - _HOPELESS * temperature:
            covered = tried = 0.0
            for size in range(cost.shape[1]):
                covered += newly[state, size]
                if covered > tried and cost[state, size] < np.inf:
                    tried, worth = covered, price * covered - cost[state, size]
                    if worth > top - _HOPELESS * temperature:
                        worth -= temperature * np.log(random.standard_exponential())
                        if worth > top:
                            top, chosen = worth, (state, size + 1)
        newly[state] = 0.0
    return chosen


@cached_njit()
def _walk(
    cover: Arrays,
    strongest: NDArray[np.int32],
    selection: Selection,
    best: Selection,
    price: float,
    temperature: float,
    steps: int,
    random: np.random.Generator,
) -> tuple[float, int]:
    """Move `selection`, and copy the cheapest plan passed to `best`. Return the new price and the entries visited."""
    gain, scale, cost, group, weight, misses = cover  # Here the costs are [state, size].
    power, newly, least, entries = np.zeros(len(gain)), np.zeros((len(group), len(scale) + 1)), np.inf, 0
    for device in np.flatnonzero(selection):
        add_power(gain, power, int(device), scale[selection[device] - 1])
    for _ in range(steps):
        built, vacant, spent = np.flatnonzero(selection), np.ones(group[-1] + 1, np.bool_), 0.0
        leaving = int(random.random() * (len(built) + 1))
        for position, device in enumerate(built):
            if position == leaving:
                add_power(gain, power, int(device), -scale[selection[device] - 1])
                selection[device] = 0
            else:
                vacant[group[device]] = False
                spent += cost[device, selection[device] - 1]
        entries += _tally(gain, strongest, scale, weight, power, newly)
        state, size = _draw(newly, cost, vacant[group], price, temperature, random)
        if size:
            add_power(gain, power, state, scale[size - 1])
            selection[state] = size
            spent += cost[state, size - 1]
        meets_target = (weight * (power < 1)).sum() <= misses
        price = price / _PRICE_STEP if meets_target else price * _PRICE_STEP
        if meets_target and spent < least:
            least, best[:] = spent, selection
    return price, entries
