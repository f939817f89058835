"""Good plans, quickly and without proof, by simulated annealing."""

import math
from itertools import pairwise

import numpy as np
from numba import njit
from numpy.typing import NDArray

from irsplan.arrays import Floats
from irsplan.machine.compiling import cached_njit
from irsplan.planning.cover import Arrays, Bracket, CoverProblem, Integers, Marks, Selection
from irsplan.planning.deadline import Deadline
from irsplan.planning.exact.column_kernels import ARRAYS, add_power, trim

# What options would save. [state, the least size that covers a row, or last for any]: the price, and the credit for a
# unit of scale that this replaces. [state]: that credit, over all missed rows.
Sums = tuple[Floats, Floats]

_PATIENCE_S = 2e-4  # per column, so that a tiny problem is not searched for long
_SATURATION_ROUNDS = 60
_HOT, _COLD = 0.09, 0.015  # of one device's mean cost
_STAGES = 50  # temperatures in one cooling
_FIRST_STEPS, _MOST_STEPS = 2, 25  # at each temperature, for each device; every second cooling doubles them
_FEW_DEVICES = 8  # a smaller plan gets as many steps, or the price could not fall far enough in one cooling
_FIRST_PRICE, _PRICE_STEP = 4, 1.002  # the last rows of a plan cost several times its mean
_CREDIT, _OWN_STEP, _GENTLE = 0.99, 1.03, 0.6  # where rows have their own prices; the last is of the temperature
_LOWEST_PRICE, _HIGHEST_PRICE = 0.1, 1e6  # of the first price
_HOPELESS = 10  # temperatures below the best draw so far, where an option is not worth a random number
_STAGE_S, _DRAW_S, _STATE_S, _TALLY_S = 1e-4, 3e-6, 3e-8, 1.6e-8  # typical times; the last two for each state and entry


class LocalSearch:
    """Anneals from the bracket's plan or start, and offers it every plan found. It can be paused and resumed."""

    def __init__(self, bracket: Bracket) -> None:
        self._bracket = bracket
        self._annealing: Annealing | None = None

    def run(self, seconds: float, deadline: Deadline) -> None:
        """Do the work that typically takes this long."""
        bracket, cover = self._bracket, self._bracket.cover
        if bracket.best is not None:
            bracket.offer(trimmed(cover, bracket.best))
        seconds = min(seconds, _PATIENCE_S * cover.undominated.sum())
        while seconds > 0 and not bracket.settled and not deadline.passed:
            start = bracket.start if bracket.best is None else bracket.best
            self._annealing = self._annealing or Annealing(cover, start)
            found, work_s = self._annealing.advance()
            seconds -= work_s
            if found is not None:
                bracket.offer(trimmed(cover, found))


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


class Annealing:
    """A seeded walk that cools again and again.

    It need not meet the target: a missed row has a price, which rises while too many are missed and else falls. Each
    step takes one device away, or none, and draws a successor from all options at once, with odds of
    exp((the price that it would save − its cost) / temperature).

    Coolings of two sorts take turns. In one, all rows have the same price for their weight, which finds the rows that
    are best missed. In the other, each has its own, and power that leaves it short saves its share of that, which
    finds the plans in which many devices add up. If no row may be missed, there is only this second sort.
    """

    def __init__(self, cover: CoverProblem, start: Selection) -> None:
        self._cover, self._selection = cover, start.copy()
        self._cost = np.ascontiguousarray(np.where(cover.undominated, cover.cost, np.inf).T)
        self._random = np.random.default_rng(0)
        self._unit = float(cover.cost[cover.undominated].mean()) or 1.0
        spent = cover.cost_of(start) or self._unit
        self._first = _FIRST_PRICE * spent / max(1, cover.required - cover.granted) * cover.weight
        self._prices, self._stage = np.tile(self._first, (2, 1)), 0

    def advance(self) -> tuple[Selection | None, float]:
        """Walk at the next temperature. Return the cheapest plan passed, if any, and the typical time taken."""
        cover, best, devices = self._cover, self._cover.nothing(), max(1, int(np.count_nonzero(self._selection)))
        cooling, stage = divmod(self._stage, _STAGES)
        is_own = cooling % 2 == 1 or not cover.misses
        self._unit = cover.cost_of(self._selection) / devices or self._unit
        temperature = self._unit * _HOT * (_COLD / _HOT) ** (stage / (_STAGES - 1)) * (_GENTLE if is_own else 1)
        steps = max(devices, _FEW_DEVICES) * min(_FIRST_STEPS << cooling // 2, _MOST_STEPS)
        price = self._prices[int(is_own)]
        arrays = (cover.profile, cover.scale, self._cost, cover.group, cover.weight, cover.misses)
        entries = _walk(arrays, cover.strongest, self._selection, best, price, is_own, temperature, steps, self._random)
        np.clip(price, _LOWEST_PRICE * self._first * is_own, _HIGHEST_PRICE * self._first, out=price)
        self._stage += 1
        work_s = _STAGE_S + steps * (_DRAW_S + _STATE_S * len(best)) + entries * _TALLY_S
        return best if cover.covered_weight(best) >= cover.required else None, work_s


@njit
def _tally(
    gain: Floats, strongest: NDArray[np.int32], scale: Floats, price: Floats, credit: float, power: Floats, sums: Sums
) -> int:
    """Sum the missed rows' prices by the least size that covers them, and their credit; count the entries."""
    (newly, growing), entries = sums, 0
    growing.fill(0.0)
    for row in np.flatnonzero(power < 1):
        size, deficit, saved, per_gain = 0, 1 - power[row], price[row] * (1 - credit * power[row]), credit * price[row]
        if credit:
            entries += len(growing) // 30
            for state in range(len(growing)):
                growing[state] += per_gain * gain[row, state]
        for state in strongest[row]:
            while size < len(scale) and gain[row, state] * scale[size] < deficit:
                size += 1
            if size == len(scale):
                break
            for place in (size, len(scale)):
                newly[state, place, 0] += saved
                newly[state, place, 1] += per_gain * gain[row, state]
            entries += 1
    return entries


@njit
def _draw(
    sums: Sums, scale: Floats, cost: Floats, vacant: Marks, temperature: float, random: np.random.Generator
) -> tuple[int, int]:
    """Return the state and size with the most worth plus Gumbel noise; the size is 0 for none. Clears the tally."""
    (newly, growing), top, chosen = sums, -temperature * np.log(random.standard_exponential()), (0, 0)
    for state in range(len(cost)):
        most = newly[state, -1, 0] + (growing[state] - newly[state, -1, 1]) * scale[-1]
        if vacant[state] and most > max(0, top - _HOPELESS * temperature):
            covered, short, tried = 0.0, growing[state], 0.0
            for size in range(len(scale)):
                covered, short = covered + newly[state, size, 0], short - newly[state, size, 1]
                saved = covered + short * scale[size]
                if saved > tried and cost[state, size] < np.inf:
                    tried, worth = saved, saved - cost[state, size]
                    if worth > top - _HOPELESS * temperature:
                        worth -= temperature * np.log(random.standard_exponential())
                        if worth > top:
                            top, chosen = worth, (state, size + 1)
        if newly[state, -1, 0]:
            newly[state] = 0.0
    return chosen


@cached_njit(f"i8({ARRAYS}, i4[:, ::1], i8[::1], i8[::1], f8[::1], b1, f8, i8, npy_rng)")
def _walk(
    cover: Arrays,
    strongest: NDArray[np.int32],
    selection: Selection,
    best: Selection,
    price: Floats,
    is_own: bool,
    temperature: float,
    steps: int,
    random: np.random.Generator,
) -> int:
    """Move `selection` and the prices, and copy the cheapest plan passed to `best`. Return the entries visited."""
    gain, scale, cost, group, weight, misses = cover  # Here the costs are [state, size].
    power, least, entries = np.zeros(len(gain)), np.inf, 0
    sums = np.zeros((len(group), len(scale) + 1, 2)), np.zeros(len(group))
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
        entries += _tally(gain, strongest, scale, price, _CREDIT * is_own, power, sums)
        state, size = _draw(sums, scale, cost, vacant[group], temperature, random)
        if size:
            add_power(gain, power, state, scale[size - 1])
            selection[state] = size
            spent += cost[state, size - 1]
        meets_target = (weight * (power < 1)).sum() <= misses
        for row in range(len(price)):
            price[row] *= 1 / _PRICE_STEP if meets_target else _OWN_STEP ** (power[row] < 1) if is_own else _PRICE_STEP
        if meets_target and spent < least:
            least, best[:] = spent, selection
    return entries
