"""The paper's Algorithm 1: deploy one surface at a time, each with the tiles and state of its closed form."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from irsplan.planning.deadline import Deadline
from irsplan.planning.problem import Placement, Problem
from irsplan.radio.link_budget import TIE_TOLERANCE


class Deployment(NamedTuple):
    """A result of Algorithm 1. A lower `rank` is better: cost counts only between results that are equally short."""

    short: int  # cells
    cost: float
    placements: tuple[Placement, ...]

    @property
    def rank(self) -> tuple[int, float]:
        return self.short, self.cost

    @property
    def sites(self) -> list[int]:
        return [placement.site for placement in self.placements]


class SequentialDeployment:
    """Algorithm 1 for one problem, to be run on many subsets of its sites."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        deficit = 1 - TIE_TOLERANCE - problem.direct
        sites, heights, self._orientations, _ = problem.reflected.shape
        self._deficit = deficit[deficit > 0]
        gain = problem.reflected[..., deficit > 0].reshape(sites, heights * self._orientations, len(self._deficit))
        self._gain = np.ascontiguousarray(gain)
        self._misses = len(deficit) - problem.required_cells
        self._max_tiles = np.array(problem.max_tiles, dtype=np.int64)

    def deploy(self, sites: Sequence[int], deadline: Deadline, give_up_at: float = math.inf) -> Deployment:
        """Solve (P2) on these sites; end short if the cost reaches `give_up_at`."""
        problem, deficit, vacant = self._problem, self._deficit.copy(), np.array(sorted(sites), dtype=np.int64)
        placements: list[Placement] = []
        cost = 0.0
        while (short := int((deficit > 0).sum()) - self._misses) > 0 and len(vacant):
            if cost >= give_up_at or deadline.passed:
                break
            gained, tiles, state = _closed_forms(self._gain, self._max_tiles, vacant, deficit, short).T
            costs = problem.site_cost[vacant] + problem.tile_cost * tiles
            # With equal site costs, ordering by cost is the paper's ordering by tiles.
            keys = (-gained, tiles, costs, gained < short) if gained.max() >= short else (tiles, costs, -gained)
            best = np.lexsort(keys)[0]
            site, count = int(vacant[best]), int(tiles[best])
            height, orientation = divmod(int(state[best]), self._orientations)
            placements.append(Placement(site, height, orientation, count))
            deficit -= count**2 * self._gain[site, state[best]]
            cost += costs[best]
            vacant = vacant[vacant != site]
        return Deployment(max(0, short), problem.cost(placements), tuple(placements))


@njit(error_model="numpy")
def _count_by_tiles(
    counts: NDArray[np.int64], gain: NDArray[np.float64], deficit: NDArray[np.float64], most: int
) -> None:
    """Fill counts[T], for T up to `most`, with the cells that T tiles newly cover."""
    counts.fill(0)
    for cell in range(len(deficit)):
        if 0 < deficit[cell] <= gain[cell] * (most * most):
            tiles = max(1, int(math.sqrt(deficit[cell] / gain[cell])))
            counts[tiles + (gain[cell] * (tiles * tiles) < deficit[cell])] += 1
    for tiles in range(1, most + 1):
        counts[tiles] += counts[tiles - 1]


@njit("i8[:, ::1](f8[:, :, ::1], i8[::1], i8[::1], f8[::1], i8)", cache=True)
def _closed_forms(
    gain: NDArray[np.float64],
    max_tiles: NDArray[np.int64],
    sites: NDArray[np.int64],
    deficit: NDArray[np.float64],
    short: int,
) -> NDArray[np.int64]:
    """Return, per site, the cells gained, T* and s*: the fewest tiles that reach the target, or else gain the most."""
    forms = np.zeros((len(sites), 3), np.int64)
    for position in range(len(sites)):
        most = max_tiles[sites[position]]
        counts = np.empty(most + 2, np.int64)
        gained, tiles, state = -1, 0, 0
        for other in range(gain.shape[1]):
            _count_by_tiles(counts, gain[sites[position], other], deficit, most)
            goal, fewest = min(short, counts[most]), 1
            while counts[fewest] < goal:
                fewest += 1
            if (goal, -fewest, counts[fewest]) > (min(short, gained), -tiles, gained):
                gained, tiles, state = counts[fewest], fewest, other
        forms[position, 0], forms[position, 1], forms[position, 2] = gained, tiles, state
    return forms
