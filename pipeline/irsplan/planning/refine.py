"""The paper's Algorithm 2, successive refinement, with its Algorithm 1. They prove nothing about the whole problem.

The paper's sites are the groups of the covering problem, numbered here from 0; its T is the size; and where it counts
cells, their weights are summed.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numba import njit

from irsplan.arrays import Floats
from irsplan.machine.compiling import cached_njit
from irsplan.planning.cover import CoverProblem, Integers, Selection, Solution, costs_more
from irsplan.planning.deadline import Deadline, reports
from irsplan.planning.exact.goals import optimise, prove_ilp
from irsplan.planning.relaxation import find_used_sites

_LARGEST_ENTRY = 1e9  # HiGHS refuses matrices with enormous entries
_Model = tuple[Floats, Floats, Floats, Integers, Floats]  # gain [state, cell], scale, cost [state, size], edges, weight


class Deployment(NamedTuple):
    """A result of Algorithm 1. A lower `rank` is better: cost counts only between results that are equally short."""

    short: float  # of weight
    cost: float
    sites: tuple[int, ...]  # in the order of their deployment
    selection: Selection

    @property
    def rank(self) -> tuple[float, float]:
        return self.short, self.cost


def refine(problem: CoverProblem, deadline: Deadline) -> Solution:
    """Run the three steps."""
    promising = _relaxed_sites(problem, deadline.share(0.3))
    if problem.budget is None:
        deployment = _deploy_and_swap(problem, promising, deadline.share(0.7))
    else:
        deployment = _widest_affordable(problem, problem.budget, promising, deadline.share(0.7))
    # Step 3: solve (P2.3), the ILP on the deployment's sites alone, starting from the deployment.
    states, selection = np.flatnonzero(np.isin(_site_of_each_state(problem), deployment.sites)), problem.nothing()
    found = optimise(problem.with_states(states), prove_ilp, deadline, [deployment.selection[states]])
    selection[states] = found.selection
    return Solution(selection)


def _relaxed_sites(problem: CoverProblem, deadline: Deadline) -> list[int]:
    """Step 1: return the sites that (P2.1) uses for the cells in reach, or all sites if it has no solution."""
    cells, site = problem.in_reach(), _site_of_each_state(problem)
    if not cells.any():
        return []
    entries = np.minimum(_LARGEST_ENTRY, problem.profile[cells] * problem.factor[problem.largest])
    task = entries, problem.cost[problem.largest - 1, np.arange(len(site))], site
    return [list(range(site[-1] + 1)), *reports(find_used_sites, task, deadline)][-1]


def _deploy_and_swap(problem: CoverProblem, promising: list[int], deadline: Deadline) -> Deployment:
    """Step 2: deploy; then, in one pass, replace each site used by the outside site that lowers the cost most."""
    algorithm_1 = SequentialDeployment(problem)
    everywhere = range(len(problem.edges) - 1)
    best = algorithm_1.deploy(promising, deadline)
    if best.short:
        best = min(best, algorithm_1.deploy(everywhere, deadline), key=lambda deployment: deployment.rank)
    subset = list(best.sites)
    for position in range(len(subset)):
        others = subset[:position] + subset[position + 1 :]
        for outsider in sorted(set(everywhere) - set(subset)):
            if deadline.passed:
                return best
            trial = algorithm_1.deploy([*others, outsider], deadline, math.inf if best.short else best.cost)
            if trial.rank < best.rank:
                best, subset[position] = trial, outsider
    return best


def _widest_affordable(problem: CoverProblem, budget: float, promising: list[int], deadline: Deadline) -> Deployment:
    """The paper has no budget, so bisect on the target; Step 3 then spends the budget on the sites found."""
    low, high = problem.granted, problem.reachable
    best, affordable = Deployment(0, 0.0, (), problem.nothing()), False
    while low + int(problem.usual_weight / 4) < high and not deadline.passed:
        weight = (low + high + 1) // 2
        trial = _deploy_and_swap(replace(problem, required=weight), promising, deadline.share(0.3))
        if trial.short or costs_more(trial.cost, budget):
            high, best = weight - 1, best if affordable else trial
        else:
            low, best, affordable = weight, trial, True
    return best


def _site_of_each_state(problem: CoverProblem) -> Integers:
    return np.repeat(np.arange(len(problem.edges) - 1), np.diff(problem.edges))


class SequentialDeployment:
    """Algorithm 1, to be run on many subsets of the sites: one surface at a time, each by its closed form."""

    def __init__(self, problem: CoverProblem) -> None:
        self._problem = problem
        self._gain, self._cost = np.ascontiguousarray(problem.profile.T), np.ascontiguousarray(problem.cost.T)
        self._model = self._gain, problem.scale, self._cost, problem.edges, problem.weight

    def deploy(self, sites: Sequence[int], deadline: Deadline, give_up_at: float = math.inf) -> Deployment:
        """Solve (P2) on these sites; end short if the cost reaches `give_up_at`."""
        problem, vacant = self._problem, np.array(sorted(sites), dtype=np.int64)
        deficit, selection, cost = np.ones(len(problem.weight)), problem.nothing(), 0.0
        used: list[int] = []
        while (short := problem.required - problem.granted - problem.weight[deficit <= 0].sum()) > 0 and len(vacant):
            if cost >= give_up_at or deadline.passed:
                break
            gained, size, state = _closed_forms(self._model, vacant, deficit, short).T
            costs = self._cost[state, size - 1]
            # With equal site costs, ordering by cost is the paper's ordering by tiles.
            keys = (-gained, size, costs, gained < short) if gained.max() >= short else (size, costs, -gained)
            best = np.lexsort(keys)[0]
            selection[state[best]] = size[best]
            deficit -= problem.factor[size[best]] * self._gain[state[best]]
            cost += costs[best]
            used.append(int(vacant[best]))
            vacant = vacant[vacant != used[-1]]
        return Deployment(max(0, short), cost, tuple(used), selection)


@njit(error_model="numpy")
def _fill_gained(gained: Floats, gain: Floats, scale: Floats, weight: Floats, deficit: Floats) -> None:
    """Fill in the weight that each size newly covers."""
    gained.fill(0.0)
    for cell in range(len(deficit)):
        if 0 < deficit[cell] <= gain[cell] * scale[-1]:
            size = 0
            while gain[cell] * scale[size] < deficit[cell]:
                size += 1
            gained[size] += weight[cell]
    for size in range(1, len(scale)):
        gained[size] += gained[size - 1]


@cached_njit("i8[:, ::1](Tuple((f8[:, ::1], f8[::1], f8[:, ::1], i8[::1], f8[::1])), i8[::1], f8[::1], f8)")
def _closed_forms(model: _Model, sites: Integers, deficit: Floats, short: float) -> Integers:
    """Return, per site, the weight gained, T* and s*: the fewest tiles that reach the target, or else gain the most."""
    gain, scale, cost, edges, weight = model
    forms, gained = np.zeros((len(sites), 3), np.int64), np.empty(len(scale))
    for position, site in enumerate(sites):
        best = (-1.0, 0.0, 0, 0.0)
        for state in range(edges[site], edges[site + 1]):
            _fill_gained(gained, gain[state], scale, weight, deficit)
            for size in range(len(scale)):
                merit = (min(short, gained[size]), -cost[state, size], -size, gained[size])
                if cost[state, size] < np.inf and merit > best:
                    best = merit
                    forms[position, 0], forms[position, 1], forms[position, 2] = gained[size], size + 1, state
    return forms
