"""The paper's two baselines, which are the problem with fewer choices."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from irsplan.planning.problem import Problem
from irsplan.planning.scenario import Scenario


def problem_of(name: str, scenario: Scenario) -> Problem:
    """Return the problem that a method solves: the whole one, or a baseline's restriction of it."""
    problem = scenario.problem
    if name == "max-tile":
        return replace(problem, min_tiles=problem.max_tiles)
    if name == "fixed-state":
        return replace(problem, reflected=problem.reflected * _fixed_states(scenario)[..., None])
    return problem


def _fixed_states(scenario: Scenario) -> NDArray[np.bool_]:
    """Mark each site's lowest height (the first, if the table does not give them) and its unturned orientation."""
    sites, heights, orientations, _ = scenario.gains.kappa.shape
    height_m = scenario.gains.site_height_m
    lowest = np.zeros(sites, np.int64) if height_m is None else np.nan_to_num(height_m, nan=np.inf).argmin(axis=1)
    fixed = np.zeros((sites, heights, orientations), dtype=np.bool_)
    fixed[np.arange(sites), lowest, scenario.unturned_orientation] = True
    return fixed
