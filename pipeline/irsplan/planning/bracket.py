"""The two ends of a proof: the cheapest plan found, and the cost below which there is none."""

import math

import numpy as np

from irsplan.planning.cover import Cover, Selection
from irsplan.planning.problem import COST_TOLERANCE, costs_more

_REAL_STEP = 1e-8  # relative; where costs have no common divisor, a plan must save this much to count as cheaper


class Bracket:
    """What the heuristics, the bounds and the searches share while they work on one target."""

    def __init__(self, cover: Cover, *, budget: float = math.inf, any_plan: bool = False) -> None:
        self.cover = cover
        self.any_plan = any_plan  # the question is only whether there is a plan within the budget
        self.start = cover.selection()  # for the local search to build on while there is no plan
        self.best: Selection | None = None
        self.cost = math.inf
        self.bound = 0.0
        dearest = np.where(np.isfinite(cover.cost), cover.cost, 0).max(axis=0)[:: cover.states].sum()
        self.ceiling = self._rounded_down(min(budget, float(dearest)))  # only plans up to this cost are of interest
        if cover.misses < 0:
            self.exhaust()
        self.offer(cover.selection())

    @property
    def closed(self) -> bool:
        """Whether it is proved that no plan of interest is left to find."""
        return self.bound > self.ceiling

    @property
    def settled(self) -> bool:
        """Whether the question is answered."""
        return self.closed or (self.any_plan and self.best is not None)

    def offer(self, selection: Selection) -> bool:
        """Keep a selection if it meets the target and is the cheapest yet; return whether it was kept."""
        cost = self.cover.cost_of(selection)
        if cost > self.ceiling or self.cover.covered_cells(selection) < self.cover.required:
            return False
        if self.cover.problem.covered(self.cover.placements(selection)).sum() < self.cover.required:
            return False
        self.best, self.cost = selection.copy(), cost
        if cost == 0:
            self.ceiling = -1.0
        else:
            self.ceiling = self._rounded_down(cost - (self.cover.step or cost * _REAL_STEP))
        return True

    def raise_bound(self, bound: float) -> None:
        """Record that no plan up to the ceiling costs less than `bound`."""
        step = self.cover.step
        if step and math.isfinite(bound):
            bound = step * math.ceil(bound / step * (1 - COST_TOLERANCE) - 1e-6)
        if bound > self.ceiling:
            self.exhaust()
        else:
            self.bound = max(self.bound, bound)

    def exhaust(self) -> None:
        """Record that there is no plan up to the ceiling."""
        self.bound = self.cost

    def _rounded_down(self, cost: float) -> float:
        """Return the dearest cost, up to this one, that a plan can have, with room for rounding."""
        step = self.cover.step
        if step:
            nearest = step * round(cost / step)
            cost = nearest - step if costs_more(nearest, cost) else nearest
        return cost * (1 + COST_TOLERANCE)
