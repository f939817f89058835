"""The deployment problem (P0), as every method receives it, and what a method answers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.radio.link_budget import TIE_TOLERANCE

COST_TOLERANCE = 1e-9  # relative; sums of costs that are closer than this are equal


class Placement(NamedTuple):
    """One surface. The three indices count from 0, into `kappa`."""

    site: int
    height_index: int
    orientation_index: int
    tiles: int


@dataclass(frozen=True)
class Problem:
    """Cover `required_cells` at the least cost or, if there is a `budget`, the most cells for that cost.

    Powers are shares of the threshold: a cell is covered when direct + Σ tiles² · reflected reaches 1.
    """

    direct: NDArray[np.float64]  # [cell]
    reflected: NDArray[np.float64]  # [site, height, orientation, cell], by way of one tile
    site_cost: NDArray[np.float64]  # [site]
    tile_cost: float
    min_tiles: NDArray[np.int64]  # [site]
    max_tiles: NDArray[np.int64]  # [site]
    required_cells: int
    budget: float | None = None

    def cost(self, placements: Iterable[Placement]) -> float:
        """Return Σ (site_cost + tile_cost · tiles), without the dust of binary fractions."""
        total = math.fsum(self.site_cost[site] + self.tile_cost * tiles for site, _, _, tiles in placements)
        return float(f"{total:.13g}")

    def covered(self, placements: Iterable[Placement]) -> NDArray[np.bool_]:
        """Return which cells these surfaces and the base station cover together."""
        reflected = sum(tiles**2 * self.reflected[site, height, turn] for site, height, turn, tiles in placements)
        return self.direct + reflected >= 1 - TIE_TOLERANCE

    def most_reflected(self) -> NDArray[np.float64]:
        """Return [site, cell]: what each site gives a cell with all its tiles, in the best state for that cell."""
        return self.reflected.max(axis=(1, 2)) * self.max_tiles[:, None] ** 2

    def at_sites(self, sites: NDArray[np.int64]) -> "Problem":
        """Return the problem with only these sites, numbered in the order given."""
        return replace(
            self,
            reflected=self.reflected[sites],
            site_cost=self.site_cost[sites],
            min_tiles=self.min_tiles[sites],
            max_tiles=self.max_tiles[sites],
        )


@dataclass(frozen=True)
class Hints:
    """What earlier solves know."""

    plans: tuple[tuple[Placement, ...], ...] = ()  # for the same tables; they need not suit this problem
    cost_bound: float = 0.0  # proved for this problem's target


@dataclass(frozen=True)
class Outcome:
    """A method's surfaces, and what it proved."""

    placements: tuple[Placement, ...]
    cost_bound: float | None = None  # no plan that covers the target (with a budget: as many cells) costs less
    most_cells: int | None = None  # no plan (within the budget) covers more


def required_cells(coverage: float, cells: int) -> int:
    """Return ⌈η₀ N⌉, safe from rounding: 0.55 of 100 cells is 55, and so is k / N of N."""
    return math.ceil(Fraction(coverage) * cells * (1 - Fraction(1, 10**12)))


def costs_more(cost: float, other: float) -> bool:
    """Return whether `cost` exceeds `other` by more than rounding."""
    return cost > other * (1 + COST_TOLERANCE)
