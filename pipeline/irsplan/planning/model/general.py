"""Costs and weights, in forms that keep the solvers exact."""

import math
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Selection = Integers  # [state]: the size at which it is built, counted from 1; 0 where it is not built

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
