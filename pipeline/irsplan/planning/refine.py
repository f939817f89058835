"""The paper's Algorithm 2, successive refinement. It proves nothing about the whole problem."""

import math
from dataclasses import replace

import numpy as np

from irsplan.planning.deadline import Deadline
from irsplan.planning.goals import optimise
from irsplan.planning.problem import Hints, Outcome, Problem, costs_more
from irsplan.planning.provers import prove_ilp
from irsplan.planning.relaxation import Relaxation, find_used_sites
from irsplan.planning.sequential import Deployment, SequentialDeployment
from irsplan.planning.worker import reports
from irsplan.radio.link_budget import TIE_TOLERANCE

_LARGEST_ENTRY = 1e9  # HiGHS refuses matrices with enormous entries


def refine(problem: Problem, deadline: Deadline) -> Outcome:
    """Run the three steps."""
    promising = relaxed_sites(problem, deadline.share(0.3))
    if problem.budget is None:
        deployment = _deploy_and_swap(problem, promising, deadline.share(0.7))
    else:
        deployment = _widest_affordable(problem, problem.budget, promising, deadline.share(0.7))
    return _solve_on_its_sites(problem, deployment, deadline)


def relaxed_sites(problem: Problem, deadline: Deadline) -> list[int]:
    """Step 1: return the sites that (P2.1) uses for the cells in reach, or all sites if it has no solution."""
    deficit = 1 - TIE_TOLERANCE - problem.direct
    cells = (deficit > 0) & (problem.most_reflected().sum(axis=0) >= deficit)
    everywhere = list(range(len(problem.site_cost)))
    if not cells.any():
        return []
    entries = problem.reflected[..., cells].reshape(len(everywhere), -1, cells.sum()) / deficit[cells]
    task = Relaxation(
        np.minimum(_LARGEST_ENTRY, entries * problem.max_tiles[:, None, None] ** 2),
        problem.site_cost + problem.tile_cost * problem.max_tiles,
    )
    return [everywhere, *reports(find_used_sites, task, deadline)][-1]


def _deploy_and_swap(problem: Problem, promising: list[int], deadline: Deadline) -> Deployment:
    algorithm_1 = SequentialDeployment(problem)
    everywhere = range(len(problem.site_cost))
    best = algorithm_1.deploy(promising, deadline)
    if best.short:
        best = min(best, algorithm_1.deploy(everywhere, deadline), key=lambda deployment: deployment.rank)
    return swapped(algorithm_1, best, everywhere, deadline)


def swapped(algorithm_1: SequentialDeployment, best: Deployment, everywhere: range, deadline: Deadline) -> Deployment:
    """Step 2: in one pass, replace each site of the subset by the outside site that lowers the cost most."""
    subset = best.sites
    for position in range(len(subset)):
        others = subset[:position] + subset[position + 1 :]
        for outsider in sorted(set(everywhere) - set(subset)):
            if deadline.passed:
                return best
            trial = algorithm_1.deploy([*others, outsider], deadline, math.inf if best.short else best.cost)
            if trial.rank < best.rank:
                best, subset[position] = trial, outsider
    return best


def _widest_affordable(problem: Problem, budget: float, promising: list[int], deadline: Deadline) -> Deployment:
    """The paper has no budget, so bisect on the target; Step 3 then spends the budget on the sites found."""
    low, high = int(problem.covered(()).sum()), len(problem.direct)
    best, affordable = Deployment(0, 0.0, ()), False
    while low < high and not deadline.passed:
        cells = (low + high + 1) // 2
        trial = _deploy_and_swap(replace(problem, required_cells=cells), promising, deadline.share(0.3))
        if trial.short or costs_more(trial.cost, budget):
            high, best = cells - 1, best if affordable else trial
        else:
            low, best, affordable = cells, trial, True
    return best


def _solve_on_its_sites(problem: Problem, deployment: Deployment, deadline: Deadline) -> Outcome:
    """Step 3: solve (P2.3), the ILP on the deployment's sites alone, starting from the deployment."""
    sites = sorted(deployment.sites)
    start = tuple(placement._replace(site=sites.index(placement.site)) for placement in deployment.placements)
    outcome = optimise(problem.at_sites(np.array(sites, dtype=np.int64)), prove_ilp, deadline, Hints((start,)))
    return Outcome(tuple(placement._replace(site=sites[placement.site]) for placement in outcome.placements))
