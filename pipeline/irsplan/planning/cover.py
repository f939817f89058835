"""The covering problem, which is all that the solvers see, and the bracket in which they close in on its optimum.

An *option* is one *state* at one *size*. Its gain for a row is `scale[size] · profile[row, state]`, and a row is
covered when the gains of the chosen options sum to 1. At most one option of each group may be chosen. A *column* is an
option in the linear program: its entry for a row is its gain, capped at 1.
"""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.arrays import Flags, Floats, Longs

Integers = Longs
Marks = Flags
Selection = Integers  # [state]: the size at which it is built, counted from 1; 0 where it is not built
Arrays = tuple[Floats, Floats, Floats, Integers, Floats, float]  # profile, scale, cost, group, weight and misses

PROOF_TOLERANCE = 1e-8  # relative; where costs have no common step, a plan must save this much to count as cheaper
_ROUNDING = 1e-14  # relative; sums of costs that are closer than this are equal
_FINEST_STEP = 1e-6  # of the dearest option; costs on a finer grid are treated as real numbers
_MOST_WEIGHT = 10**12  # of all rows together, so that sums of weights stay exact in floating point


class Solution(NamedTuple):
    """A solver's options, and what it proved about the covering problem."""

    selection: Selection
    cost_bound: float | None = None  # nothing costs less that covers the target or, if this misses it, as much as this
    most_weight: int | None = None  # nothing (within the budget) covers more


def largest_sizes(cost: Floats) -> Selection:
    """Return each state's largest size that has a cost, counted from 1; 0 if it has none."""
    return (np.isfinite(cost) * np.arange(1, len(cost) + 1)[:, None]).max(axis=0, initial=0)


def group_edges(group: Integers) -> Integers:
    """Return where each run of one group begins, and where the last ends."""
    return np.append(np.flatnonzero(np.diff(group, prepend=-1)), len(group))


def whole_weights(weights: Floats) -> Floats:
    """Return whole numbers in the same ratios: exactly if the ratios are simple, else to 1 part in 10¹² of the sum."""
    values, which = np.unique(weights, return_inverse=True)
    shares, denominator = values / values[-1], 1
    for share in shares.tolist():
        simple = Fraction(share).limit_denominator(10**6)
        denominator = math.lcm(denominator, simple.denominator)
        if not math.isclose(simple, share, rel_tol=1e-13) or denominator * len(weights) > _MOST_WEIGHT:
            return np.maximum(weights > 0, np.round(shares[which] / shares[which].sum() * _MOST_WEIGHT))
    return np.round(shares * denominator)[which]


def required_weight(coverage: float, total: int) -> int:
    """Return ⌈η₀ N⌉, safe from rounding: 0.55 of 100 cells is 55, and so is k / N of N."""
    return total if coverage == 1 else math.ceil(Fraction(coverage) * total * (1 - Fraction(1, 10**12)))


def costs_more(cost: float, other: float) -> bool:
    """Return whether `cost` exceeds `other` by more than rounding."""
    return cost > other * (1 + _ROUNDING)


def disproves(cost: float, bound: float) -> bool:
    """Return whether a plan's cost lies below a bound by more than any proof allows for."""
    return bound > cost * (1 + 2 * PROOF_TOLERANCE)


def cost_step(cost: Floats) -> float:
    """Return the greatest common divisor of the finite costs as they were typed; 0 if it is too fine to be of use."""
    costs = np.unique(cost[np.isfinite(cost)])
    if not costs.any():
        return 1.0
    ratios = [_typed(each).as_integer_ratio() for each in costs]
    scale = math.lcm(*(denominator for _, denominator in ratios))
    step = math.gcd(*(numerator * scale // denominator for numerator, denominator in ratios)) / scale
    return step if step >= _FINEST_STEP * costs.max() else 0.0


class CostScale(NamedTuple):
    """Brings costs of very different sizes, such as sites at 10¹⁰ and tiles at 1, within the solvers' precision.

    Each cost is a multiple of `coarse` plus a remainder, and a plan's remainders sum to less than `fine`. So with
    `fine` in the place of `coarse`, all plans keep their order.
    """

    coarse: Decimal
    fine: Decimal

    @classmethod
    def of(cls, cost: Floats, groups: int) -> "CostScale | None":
        """Return the scale that shrinks the costs most, if they need one and have one."""
        if cost_step(cost):
            return None
        costs = [_typed(each) for each in np.unique(cost[np.isfinite(cost)])]
        scales = []
        for unit in (Decimal(10) ** (costs[-1].adjusted() - digits) for digits in range(15)):
            remainders = max(each % unit for each in costs) * groups
            coarse = math.gcd(*(int(each // unit) for each in costs)) * unit
            fine = Decimal(10) ** (remainders.adjusted() + 1)
            if remainders and remainders < fine / 2 < coarse / 2:
                scales.append(cls(coarse, fine))
            elif remainders and 2 * fine < coarse:
                scales.append(cls(coarse, 2 * fine))
        return max(scales, key=lambda scale: scale.coarse / scale.fine, default=None)

    def shrunk(self, cost: Floats) -> Floats:
        """Return the smaller costs."""
        costs, which = np.unique(cost, return_inverse=True)
        return np.array([self._shrunk(each) for each in costs])[which].reshape(cost.shape)

    def restored(self, bound: float) -> float:
        """Return the true cost for a smaller one."""
        if not math.isfinite(bound):
            return bound
        count, remainder = divmod(_typed(bound), self.fine)
        return float(count * self.coarse + remainder)

    def _shrunk(self, cost: float) -> float:
        if not cost < float(self.coarse) * 1e20:  # no plan costs as much
            return cost
        count, remainder = divmod(_typed(cost), self.coarse)
        return float(count * self.fine + min(remainder, self.fine / 2))


def _typed(cost: float) -> Decimal:
    return Decimal(f"{cost:.15g}")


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
        return Columns._make(each[kept] for each in self)


class RootBound(NamedTuple):
    """A bound on every plan, and a higher one on the plans that use each column."""

    value: float
    with_column: Floats  # [size, state], infinite for a dominated column


@dataclass(frozen=True)
class CoverProblem:
    """Cover rows of the `required` weight at the least cost or, if there is a `budget`, the most weight for that."""

    profile: Floats  # [row, state]
    scale: Floats  # [size], from 1 and never falling
    cost: Floats  # [size, state], infinite where that option does not exist
    group: Integers  # [state], never falling
    weight: Floats  # [row], whole numbers from 1
    granted: int  # the weight that is covered with no option at all, and has no rows here
    required: int
    budget: float | None = None

    @cached_property
    def factor(self) -> Floats:
        """The scales, indexed as a selection counts sizes: with 0 for a state that is not built."""
        return np.append(0.0, self.scale)

    @cached_property
    def largest(self) -> Selection:
        """Every state's largest size."""
        return largest_sizes(self.cost)

    @cached_property
    def arrays(self) -> Arrays:
        """The problem as compiled code takes it."""
        return self.profile, self.scale, self.cost, self.group, self.weight, self.misses

    @cached_property
    def edges(self) -> Integers:
        """Where each group's states begin, and where the last ends."""
        return group_edges(self.group)

    @property
    def usual_weight(self) -> float:
        """The mean weight of a row."""
        return float(self.weight.mean()) if len(self.weight) else 1.0

    def nothing(self) -> Selection:
        """Return the selection that builds nothing."""
        return np.zeros(len(self.group), np.int64)

    def power(self, selection: Selection) -> Floats:
        """Return each row's sum of gains."""
        built = np.flatnonzero(selection)
        return (self.profile[:, built] * self.factor[selection[built]]).sum(axis=1)

    def covered_weight(self, selection: Selection) -> int:
        """Return the weight that is covered, with what was granted."""
        return self.granted + int(self.weight[self.power(selection) >= 1].sum())

    def cost_of(self, selection: Selection) -> float:
        """Return a selection's cost."""
        built = np.flatnonzero(selection)
        return math.fsum(self.cost[selection[built] - 1, built].tolist())

    def in_reach(self) -> Marks:
        """Mark the rows that could be covered if every group served that row alone."""
        if not len(self.group):
            return np.zeros(len(self.weight), np.bool_)
        most = self.factor[self.largest]
        return np.array([np.maximum.reduceat(row * most, self.edges[:-1]).sum() >= 1 for row in self.profile], np.bool_)

    def with_states(self, states: Integers) -> "CoverProblem":
        """Return the problem with only these states, which must be in order."""
        return replace(self, profile=self.profile[:, states], cost=self.cost[:, states], group=self.group[states])

    def clipped(self) -> "CoverProblem":
        """Return the problem as the provers take it: without the rows that nothing can cover, and with gains capped."""
        rows = self.in_reach()
        profile = np.ascontiguousarray(self.profile[rows])
        np.minimum(_AMPLE, profile, out=profile)
        return replace(self, profile=profile, cost=np.ascontiguousarray(self.cost), weight=self.weight[rows])

    @cached_property
    def undominated(self) -> Marks:
        """[size, state]: the options that cost less than every larger size, and that no other option replaces."""
        from irsplan.planning.exact.column_kernels import drop_dominated

        cost, none = self.cost, np.full((1, len(self.group)), np.inf)
        saturates = self.profile.min(axis=0, where=self.profile > 0, initial=1.0) * self.scale[:, None] >= 1
        larger = np.minimum.accumulate(np.vstack([cost[1:], none])[::-1])[::-1]
        smaller = np.minimum.accumulate(np.vstack([none, np.where(saturates, cost, np.inf)[:-1]]))
        kept = np.ascontiguousarray((cost < larger) & (cost <= smaller) & self.profile.any(axis=0))
        drop_dominated(kept, self.profile, self.scale, cost, self.edges)
        return kept

    @cached_property
    def strongest(self) -> NDArray[np.int32]:
        """[row, rank]: the states, from the strongest down."""
        order = np.empty(self.profile.shape, np.int32)
        for row, gains in enumerate(self.profile):  # All at once would take four times the memory.
            order[row] = np.argsort(-gains, kind="stable")
        return order

    @cached_property
    def step(self) -> float:
        """Every plan's cost is a multiple of this; 0 if there is no such number."""
        return cost_step(self.cost)

    @property
    def reachable(self) -> int:
        """The weight of all rows, with what was granted."""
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

    def requiring(self, weight: int) -> "CoverProblem":
        """Return the same model with another target."""
        other = replace(self, required=weight)
        vars(other).update(undominated=self.undominated, strongest=self.strongest, step=self.step)
        return other

    def free(self) -> "CoverProblem":
        """Return the model in which nothing costs anything, which only asks what can be covered."""
        other = replace(self, cost=np.where(np.isfinite(self.cost), 0.0, np.inf))
        vars(other).update(strongest=self.strongest)
        return other

    def __getstate__(self) -> dict[str, object]:
        """The second process does not anneal."""
        return {name: value for name, value in vars(self).items() if name != "strongest"}

    def columns(self, chosen: Marks) -> Columns:
        """List the columns that are marked in [size, state]."""
        state, size = (np.ascontiguousarray(axis) for axis in np.nonzero(chosen.T))
        return Columns(state, size + 1, self.scale[size], self.group[state], self.cost[size, state])


class Bracket:
    """The two ends of a proof: the cheapest plan found, and the cost below which there is none.

    The heuristics, the bounds and the searches share it while they work on one target.
    """

    def __init__(self, cover: CoverProblem, *, budget: float = math.inf, any_plan: bool = False) -> None:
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
