"""Simulated annealing, for many rows of which some may be missed. There the choice of those rows decides the cost.

The walk need not meet the target: a missed row has a price, which rises while too many are missed and else falls. Each
step takes one device away, or none, and draws a successor from all options at once, with odds of
exp((price × the weight that it would cover − its cost) / temperature).
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from irsplan.machine.compiling import cached_njit
from irsplan.planning.cover import CoverProblem, Floats, Integers, Selection
from irsplan.planning.exact.column_kernels import add_power

_HOT, _COLD = 0.09, 0.015  # of one device's mean cost
_STAGES = 50  # temperatures in one cooling
_FIRST_STEPS, _MOST_STEPS = 2, 25  # at each temperature, for each device; every cooling is twice as slow as the last
_FIRST_PRICE, _PRICE_STEP = 4, 1.002  # the last rows of a plan cost several times its mean
_HIGHEST_PRICE = 1000  # of one device's mean cost, where the walk finds no plan at any price
_HOPELESS = 10  # temperatures below the best draw so far, where an option is not worth a random number
_STEP_S, _STATE_S, _ENTRY_S = 3e-6, 5e-8, 1.1e-8  # the typical time of a step, and of each state and entry in it


class Annealing:
    """A seeded walk that cools again and again."""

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
        model = (cover.profile, self._strongest, cover.scale, self._cost, cover.group, cover.weight, cover.misses)
        price, entries = _walk(*model, self._selection, best, self._price, temperature, steps, self._random)
        self._price = min(price, _HIGHEST_PRICE * self._unit)
        self._stage = (self._stage + 1) % _STAGES
        if not self._stage:
            self._steps = min(2 * self._steps, _MOST_STEPS)
        work_s = steps * (_STEP_S + _STATE_S * len(best)) + entries * _ENTRY_S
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
    newly: Floats,
    cost: Floats,
    vacant: NDArray[np.bool_],
    price: float,
    temperature: float,
    random: np.random.Generator,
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
    gain: Floats,
    strongest: NDArray[np.int32],
    scale: Floats,
    cost: Floats,
    group: Integers,
    weight: Floats,
    misses: float,
    selection: Selection,
    best: Selection,
    price: float,
    temperature: float,
    steps: int,
    random: np.random.Generator,
) -> tuple[float, int]:
    """Move `selection`, and copy the cheapest plan passed to `best`. Return the new price and the entries visited."""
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
