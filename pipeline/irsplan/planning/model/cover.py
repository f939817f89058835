"""The clipped model of a general problem, and the bracket in which the solvers close in on its optimum.

Rows that nothing can cover are gone. A *column* is an option in the linear program: its entry for a row is its gain,
capped at 1.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.planning.model.general import (
    PROOF_TOLERANCE,
    Floats,
    GeneralProblem,
    Integers,
    Selection,
    cost_step,
    costs_more,
)

_AMPLE = 2.0  # gains are capped here rather than at 1, where rounding in a sum could uncover a row
_MANY_ROWS = 400
_SLACK = 1e-9  # relative; the room that ceilings and bounds leave for rounding


class Columns(NamedTuple):
    """Columns, in order of state and then of size."""

    state: Integers
    size: Integers  # counted from 1
    scale: Floats
    group: Integers
    cost: Floats

    def only(self, kept: Integers) -> "Columns":
        """Return some of them."""
        return Columns(self.state[kept], self.size[kept], self.scale[kept], self.group[kept], self.cost[kept])


@dataclass(frozen=True)
class Cover(GeneralProblem):
    """A problem whose rows could each be covered, with what is known about its options and costs."""

    undominated: NDArray[np.bool_] = field(kw_only=True)  # [size, state]
    step: float = field(kw_only=True)  # every plan's cost is a multiple of this; 0 if there is no such number

    @property
    def reachable(self) -> int:
        """The weight of the rows that could each be covered, with what was granted."""
        return self.granted + int(self.weight.sum())

    @property
    def misses(self) -> float:
        """The weight of the rows that may stay uncovered."""
        return float(self.reachable - self.required)

    @cached_property
    def has_many_rows(self) -> bool:
        """Whether a search from the best plan down would seldom end, and SCIP hardly leave its root.

        The rows that may be missed count twice, since it is they that make the linear program weak.
        """
        return len(self.weight) + max(0, self.misses) / self.usual_weight > _MANY_ROWS

    def requiring(self, weight: int) -> "Cover":
        """Return the same model with another target."""
        return replace(self, required=weight)

    def free(self) -> "Cover":
        """Return the model in which nothing costs anything, which only asks what can be covered."""
        return build_cover(replace(self, cost=np.where(np.isfinite(self.cost), 0.0, np.inf)))

    def columns(self, chosen: NDArray[np.bool_]) -> Columns:
        """List the columns that are marked in [size, state]."""
        state, size = (np.ascontiguousarray(axis) for axis in np.nonzero(chosen.T))
        return Columns(state, size + 1, self.scale[size], self.group[state], self.cost[size, state])


def build_cover(problem: GeneralProblem) -> Cover:
    """Clip a problem."""
    rows = problem.in_reach()
    profile = np.ascontiguousarray(problem.profile[rows])
    np.minimum(_AMPLE, profile, out=profile)
    cost = np.ascontiguousarray(problem.cost)
    undominated = _beats_its_other_sizes(profile, problem.scale, cost)
    for first, end in zip(problem.edges[:-1], problem.edges[1:], strict=True):
        undominated[:, first:end] &= _beats_other_states(profile[:, first:end].T, problem.scale, cost[:, first:end])
    return Cover(
        *(profile, problem.scale, cost, problem.group, problem.weight[rows]),
        *(problem.granted, problem.required, problem.budget),
        undominated=undominated,
        step=cost_step(cost),
    )


def _beats_its_other_sizes(profile: Floats, scale: Floats, cost: Floats) -> NDArray[np.bool_]:
    """Mark the options that cost less than every larger size, and no more than a smaller one that covers as much."""
    saturates = profile.min(axis=0, where=profile > 0, initial=1.0) * scale[:, None] >= 1
    none = np.full((1, cost.shape[1]), np.inf)
    larger = np.minimum.accumulate(np.vstack([cost[1:], none])[::-1])[::-1]
    smaller = np.minimum.accumulate(np.vstack([none, np.where(saturates, cost, np.inf)[:-1]]))
    return (cost < larger) & (cost <= smaller) & profile.any(axis=0)


def _beats_other_states(own: Floats, scale: Floats, cost: Floats) -> NDArray[np.bool_]:
    """Mark a group's options to which no other of that size is both as cheap and as good; of equals, the first."""
    own = np.ascontiguousarray(own[:, own.any(axis=0)])
    # State b matches state a once b has saturated every row in which a is the stronger.
    weakest = np.array([np.where(each > own, own, 1.0).min(axis=1, initial=1.0) for each in own])
    matched = (weakest * scale[:, None, None] >= 1) & (cost[:, None] <= cost[:, :, None])  # [size, a, b]
    earlier = np.tri(len(own), k=-1, dtype=np.bool_)
    return ~(matched & (earlier | ~matched.transpose(0, 2, 1))).any(axis=2)


class Bracket:
    """The two ends of a proof: the cheapest plan found, and the cost below which there is none.

    The heuristics, the bounds and the searches share it while they work on one target.
    """

    def __init__(self, cover: Cover, *, budget: float = math.inf, any_plan: bool = False) -> None:
        self.cover = cover
        self.any_plan = any_plan  # the question is only whether there is a plan within the budget
        self.start = cover.nothing()  # for the local search to build on while there is no plan
        self.best: Selection | None = None
        self.cost = math.inf
        self.bound = 0.0
        self._budget = budget
        dearest = np.where(np.isfinite(cover.cost), cover.cost, 0).max(axis=0)
        everything = float(np.maximum.reduceat(dearest, cover.edges[:-1]).sum()) if len(dearest) else 0.0
        self.ceiling = self._rounded_down(min(budget, everything))  # only plans up to this cost are of interest
        if cover.misses < 0:
            self.exhaust()
        self.offer(cover.nothing())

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
        if cost > self.ceiling or costs_more(cost, self._budget):
            return False
        if self.cover.covered_weight(selection) < self.cover.required:
            return False
        self.best, self.cost = selection.copy(), cost
        self.ceiling = self._rounded_down(cost - (self.cover.step or cost * PROOF_TOLERANCE)) if cost else -1.0
        return True

    def raise_bound(self, bound: float) -> None:
        """Record that no plan up to the ceiling costs less than `bound`."""
        step = self.cover.step
        if step and math.isfinite(bound):
            bound = step * math.ceil(bound / step * (1 - _SLACK) - 1e-6)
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
            cost = nearest - step if nearest > cost + 1e-6 * step else nearest
        return cost * (1 + _SLACK)
