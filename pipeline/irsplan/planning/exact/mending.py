"""Mend a plan that passes in the relaxation and fails in the full model, and then look for cheaper ones there.

A seeded walk drops a few devices, refills and trims. What the cells still lack ranks all options at once, as in the
relaxation; the full model then judges the few that rank best. It proves nothing. Only here are repeaters kept apart.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irsplan.arrays import Floats
from irsplan.planning import schedule
from irsplan.planning.cover import Selection, costs_more
from irsplan.planning.deadline import Deadline
from irsplan.planning.exact.column_kernels import price_columns
from irsplan.planning.options import Options
from irsplan.planning.scenario import Scenario
from irsplan.radio.kinds import kind_of
from irsplan.radio.service import Service

_SHORTLIST = 6  # states by value for money, and as many by the cost of finishing the plan
_PATIENCE = 150  # moves without a better plan, after which the walk ends
_TEMPERATURE = 0.08  # of one device's mean cost: the rise that is accepted about one time in three
_MOST_KEPT = 10_000_000  # cells of the emissions that are remembered, at about 20 bytes each

Built = tuple[tuple[int, int], ...]  # states and their sizes, in order


class _Trial(NamedTuple):
    """A plan as the full model judges it. A lower `rank` is better."""

    short: int  # the weight that it lacks of the goal
    cost: float
    built: Built
    nearness: Floats  # [cell]: how near it is to the goal, up to 1, and 1 more for reaching it

    @property
    def rank(self) -> tuple[int, float]:
        return self.short, self.cost


def mended(
    scenario: Scenario, options: Options, starts: Iterable[Selection], goal: int, bound: float, deadline: Deadline
) -> Selection:
    """Return the plan found that comes closest to covering the weight `goal`, and of those the cheapest.

    It keeps to the scenario's budget, and the search ends early if it reaches the goal for the cost `bound`.
    """
    walk = _Walk(scenario, options, goal, Deadline(deadline.end + schedule.GRACE * deadline.seconds, deadline.seconds))
    trials = [walk.judged(walk.spaced(start)) for start in starts]
    trials = [walk.judged(()), *(trial for trial in trials if not costs_more(trial.cost, walk.budget))]
    current = best = min((walk.refilled(walk.trimmed(trial)) for trial in trials), key=lambda trial: trial.rank)
    idle = 0
    while idle < _PATIENCE and (best.short or costs_more(best.cost, bound)) and not deadline.passed:
        current, idle = walk.moved(best if idle % 25 == 24 else current), idle + 1
        if current.rank < best.rank:
            best, idle = current, 0
    selection = np.zeros(len(options.group), np.int64)
    for state, size in best.built:
        selection[state] = size
    return selection


class _Walk:
    def __init__(self, scenario: Scenario, options: Options, goal: int, deadline: Deadline) -> None:
        self._scenario, self._options, self._goal, self._deadline = scenario, options, goal, deadline
        self.budget = math.inf if scenario.budget is None else scenario.budget
        self._random = np.random.default_rng(0)
        self._kept = [(each, scenario.emissions(each)) for each in scenario.kept]
        remembered = lru_cache(scenario.gains.sites + _MOST_KEPT // len(scenario.weight))
        self._sends = remembered(lambda option: (each := options.option(*option), scenario.emissions(each)))
        self._group = options.group
        self._keeps_apart = np.array([kind_of(each).keeps_apart for each in options.devices], bool)[options.device]

    def spaced(self, start: Selection) -> Built:
        """Return a plan's devices, less each repeater that is too near an earlier one."""
        built: Built = ()
        for state in np.flatnonzero(start).tolist():
            if self._vacant_cost(built, math.inf)[start[state] - 1, state] < np.inf:
                built += ((state, int(start[state])),)
        return built

    def judged(self, built: Built) -> _Trial:
        served = self._served(built := tuple(sorted(built)))
        covered, cost = served.covered, math.fsum(self._options.cost[size - 1, state] for state, size in built)
        short = max(0, self._goal - int(self._scenario.weight[covered].sum()))
        return _Trial(short, cost, built, np.minimum(1, served.headrooms.min(axis=0)) + covered)

    def _served(self, built: Built) -> Service:
        devices = [*self._kept, *map(self._sends, built)]
        return self._scenario.service([each for each, _ in devices], [sends for _, sends in devices])

    def moved(self, trial: _Trial) -> _Trial:
        """Drop a few devices, perhaps resize one or add any other, and refill; keep that if it is little worse."""
        random, cost = self._random, self._options.cost
        kept = [trial.built[index] for index in random.permutation(len(trial.built))][random.choice((0, 1, 1, 2, 3)) :]
        if kept and (len(kept) == len(trial.built) or random.random() < 0.3):
            kept[0] = kept[0][0], int(random.choice(np.flatnonzero(cost[:, kept[0][0]] < np.inf))) + 1
        elif random.random() < 0.3 and len(vacant := np.argwhere(self._vacant_cost(tuple(kept), math.inf) < np.inf)):
            size, state = random.choice(vacant).tolist()
            kept.append((state, size + 1))
        start = self.judged(tuple(kept))
        if costs_more(start.cost, self.budget):
            return trial
        other = self.refilled(start)
        rise = _TEMPERATURE * trial.cost / max(1, len(trial.built)) * random.exponential()
        return other if other.rank <= (trial.short, trial.cost + rise) else trial

    def refilled(self, trial: _Trial) -> _Trial:
        """Add devices while they bring the cells nearer to the goal; return the best plan on the way, trimmed."""
        price = (
            self._scenario.weight * self._random.exponential(size=len(self._scenario.weight)) ** self._random.random()
        )
        best = trial
        while trial.short and not self._deadline.passed:
            larger = [self.judged((*trial.built, option)) for option in self._shortlist(trial, price)]
            best, worth = min([best, *larger], key=lambda each: each.rank), price @ trial.nearness
            value = [(price @ each.nearness - worth) / (each.cost - trial.cost + 1e-12) for each in larger]
            if max(value, default=0) <= 0:
                break
            trial = larger[int(np.argmax(value))]
            if not best.short and trial.cost > 1.2 * best.cost:
                break
        return min(self.trimmed(best), trial if trial is best else self.trimmed(trial), key=lambda each: each.rank)

    def trimmed(self, trial: _Trial) -> _Trial:
        """Remove each device in turn, or else shrink it, as far as that loses nothing."""
        for index, built in [(index, trial.built) for index in self._random.permutation(len(trial.built))]:
            if self._deadline.passed:
                break
            (state, size), cost = built[index], self._options.cost[:, built[index][0]]
            others = tuple(option for option in trial.built if option[0] != state)
            if (without := self.judged(others)).short <= trial.short:
                trial = without
                continue
            smaller = np.flatnonzero(cost[: size - 1] <= cost[size - 1]).tolist()
            middle = len(smaller) - 1  # the next size down mostly fails, so it is tried first
            while smaller:
                shrunk = self.judged((*others, (state, smaller[middle] + 1)))
                if shrunk.short <= trial.short:
                    trial, smaller = min(shrunk, trial, key=lambda each: each.rank), smaller[:middle]
                else:
                    smaller = smaller[middle + 1 :]
                middle = len(smaller) // 2
        return trial

    def _shortlist(self, trial: _Trial, price: Floats) -> set[tuple[int, int]]:
        options, weight, served = self._options, self._scenario.weight, self._served(trial.built)
        cells, lack_mw = np.flatnonzero(~served.covered & (weight > 0)), options.lack_mw(served)
        # A server must also be the strongest, or it will not serve.
        behind_mw = served.level_mw * (1 + 1e-6) - (served.link.threshold_mw - lack_mw[0])
        lack_mw[0] = np.maximum(lack_mw[0], behind_mw).clip(1e-100)
        profile = options.profile(lack_mw, cells, relaxed=False)
        value = price_columns(profile, price[cells], options.scale, 1)
        covered = price_columns(profile, weight[cells], options.scale, 0)
        cost = self._vacant_cost(trial.built, self.budget - trial.cost)
        shortlist = set()
        for score in (value / (cost + 1e-12), (covered >= trial.short) / (cost + 1e-12)):
            size, best = score.argmax(axis=0), score.max(axis=0)
            noisy = best * self._random.uniform(0.7, 1, len(best))  # the very best may be those that interfere
            for state in np.argsort(-noisy, kind="stable")[:_SHORTLIST].tolist():
                if best[state] > 0:
                    shortlist.add((state, int(size[state]) + 1))
        return shortlist

    def _vacant_cost(self, built: Built, room: float) -> Floats:
        """Return the options' costs, infinite where the site is taken or too near, or the cost exceeds the room."""
        options = self._options
        taken = np.isin(self._group, self._group[[state for state, _ in built]])
        if repeaters := [self._group[state] for state, size in built if self._keeps_apart[size - 1, state]]:
            taken = taken | (self._keeps_apart & self._scenario.too_near(repeaters)[self._group])
        return np.where(taken | (options.cost > room + 1e-15 * min(self.budget, 1e300)), np.inf, options.cost)
