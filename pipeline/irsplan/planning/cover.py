"""The clipped model: what is left of a problem once the cells that need no decision are gone.

An *option* is a site in one state, and a *column* is an option with a number of tiles. A column's entry for a cell is
its gain over that cell's deficit, capped at 1, so a cell is covered when its entries sum to 1.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.planning.problem import Placement, Problem
from irsplan.radio.link_budget import TIE_TOLERANCE

Selection = NDArray[np.int64]  # [option], its tiles; 0 where it is not built

_AMPLE = 2.0  # gains are capped here rather than at 1, where rounding in a sum could uncover a cell
_FINEST_STEP = 1e-6  # of the dearest column; costs on a finer grid are treated as real numbers


class Columns(NamedTuple):
    """Columns, in order of option and then of tiles."""

    option: NDArray[np.int64]
    tiles: NDArray[np.int64]
    site: NDArray[np.int64]
    cost: NDArray[np.float64]


@dataclass(frozen=True)
class Cover:
    """The cells that the base station misses and that some surfaces could cover, against the options."""

    problem: Problem
    gain: NDArray[np.float64]  # [cell, option], of one tile over the deficit
    cost: NDArray[np.float64]  # [tiles - 1, option], infinite where the site does not allow that many
    undominated: NDArray[np.bool_]  # [tiles - 1, option]
    covered_before: int
    required: int
    step: float  # every plan's cost is a multiple of this; 0 if there is no such number

    @property
    def states(self) -> int:
        """The number of options at each site."""
        return math.prod(self.problem.reflected.shape[1:3])

    @property
    def reachable(self) -> int:
        """The cells of the whole problem that could each be covered, if every site served that cell alone."""
        return self.covered_before + len(self.gain)

    @property
    def misses(self) -> int:
        """How many of the model's cells may stay uncovered."""
        return self.reachable - self.required

    def requiring(self, cells: int) -> "Cover":
        """Return the same model with another target."""
        return replace(self, required=cells)

    def free(self) -> "Cover":
        """Return the model in which nothing costs anything, which only asks what can be covered."""
        sites = len(self.problem.site_cost)
        return build_cover(replace(self.problem, site_cost=np.zeros(sites), tile_cost=0.0)).requiring(self.required)

    def columns(self, chosen: NDArray[np.bool_]) -> Columns:
        """List the columns that are marked in [tiles - 1, option]."""
        option, level = (np.ascontiguousarray(axis) for axis in np.nonzero(chosen.T))
        return Columns(option, level + 1, option // self.states, self.cost[level, option])

    def power(self, selection: Selection) -> NDArray[np.float64]:
        """Return the share of each cell's deficit that a selection makes up."""
        built = np.flatnonzero(selection)
        return (self.gain[:, built] * selection[built] ** 2).sum(axis=1)

    def covered_cells(self, selection: Selection) -> int:
        """Count the covered cells of the whole problem."""
        return self.covered_before + int((self.power(selection) >= 1).sum())

    def cost_of(self, selection: Selection) -> float:
        """Return a selection's cost."""
        built = np.flatnonzero(selection)
        return float(self.cost[selection[built] - 1, built].sum())

    def selection(self, placements: Iterable[Placement] = ()) -> Selection:
        """Translate surfaces into a selection."""
        tiles = np.zeros(self.problem.reflected.shape[:3], dtype=np.int64)
        for site, height, orientation, count in placements:
            tiles[site, height, orientation] = count
        return tiles.reshape(-1)

    def placements(self, selection: Selection) -> tuple[Placement, ...]:
        """Translate a selection into surfaces."""
        tiles = selection.reshape(self.problem.reflected.shape[:3])
        return tuple(Placement(i, h, o, int(tiles[i, h, o])) for i, h, o in np.argwhere(tiles).tolist())


def build_cover(problem: Problem) -> Cover:
    """Clip a problem."""
    deficit = 1 - TIE_TOLERANCE - problem.direct
    cells = np.flatnonzero((deficit > 0) & (problem.most_reflected().sum(axis=0) >= deficit))
    sites, heights, orientations, all_cells = problem.reflected.shape
    states = heights * orientations
    gain = np.minimum(_AMPLE, problem.reflected.reshape(sites * states, all_cells)[:, cells] / deficit[cells])
    tiles = np.arange(1, problem.max_tiles.max(initial=1) + 1)[:, None]
    allowed = (problem.min_tiles <= tiles) & (tiles <= problem.max_tiles)
    cost = np.repeat(np.where(allowed, problem.site_cost + problem.tile_cost * tiles, np.inf), states, axis=1)
    return Cover(
        problem=problem,
        gain=np.ascontiguousarray(gain.T),
        cost=cost,
        undominated=_undominated(problem, gain.reshape(sites, states, len(cells))) & np.isfinite(cost),
        covered_before=int((deficit <= 0).sum()),
        required=problem.required_cells,
        step=_cost_step(np.unique(cost[np.isfinite(cost)])),
    )


def _undominated(problem: Problem, gain: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the columns to which no column of the same site is both as cheap and as good; of equals, the first."""
    sites, states, _ = gain.shape
    tiles = np.arange(1, problem.max_tiles.max(initial=1) + 1)[:, None]
    keep = np.zeros((len(tiles), sites, states), dtype=np.bool_)
    earlier = np.tri(states, k=-1, dtype=np.bool_)
    for site, own in enumerate(gain):
        # State b matches state a once b has saturated every cell in which a is the stronger.
        weakest = np.where(own[:, None] > own[None], own[None], 1.0).min(axis=2, initial=1.0)
        matched = weakest * tiles[:, :, None] ** 2 >= 1  # [tiles, a, b]
        beaten = (matched & (earlier | ~matched.transpose(0, 2, 1))).any(axis=2)
        if problem.tile_cost == 0:
            worth_it = tiles == problem.max_tiles[site]
        else:
            saturated_before = np.where(own > 0, own, 1.0).min(axis=1, initial=1.0) * (tiles - 1) ** 2 >= 1
            worth_it = ~saturated_before | (tiles == problem.min_tiles[site])
        keep[:, site] = worth_it & ~beaten & own.any(axis=1)
    return keep.reshape(len(tiles), sites * states)


def _cost_step(costs: NDArray[np.float64]) -> float:
    """Return the greatest common divisor of the costs as they were typed, in decimals."""
    if not costs.any():
        return 1.0
    ratios = [Decimal(f"{cost:.14g}").as_integer_ratio() for cost in costs]
    scale = math.lcm(*(denominator for _, denominator in ratios))
    step = math.gcd(*(numerator * scale // denominator for numerator, denominator in ratios)) / scale
    return step if step >= _FINEST_STEP * costs.max() else 0.0
