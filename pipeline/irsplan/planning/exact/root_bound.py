"""A lower bound on the cost from the clipped LP with its group rows, by way of the Lagrangian dual.

For any prices w ≥ 0 on the rows, and misses of weight m, no plan costs less than

    L(w) = Σ w − (the most w that rows of weight m can hold) + Σ over groups of min(0, the least c − w·a at that group).

The best w gives the LP's value. It is found by L-BFGS on a smoothed L, which needs no matrix and so serves a district
too; the bound is always L itself, so it holds however well or badly that converged.
"""

import math
from contextlib import suppress

import numpy as np
from scipy.optimize import Bounds, minimize
from threadpoolctl import ThreadpoolController

from irsplan.arrays import Floats
from irsplan.planning.cover import Bracket, CoverProblem, RootBound
from irsplan.planning.deadline import Deadline
from irsplan.planning.exact.column_kernels import price_columns, supply

_SMOOTHING = (0.03, 0.008, 0.002, 0.0005)  # in turn, as shares of a typical column's cost
_MISS_SMOOTHING = 0.3  # of that; how softly the prices are held below the price of a miss
_IN_USE = 1e-6  # smaller amounts of a column are left out of the gradient
_SAFETY = 1e-10  # relative to Σ w, against rounding in the sums
_THREADS = ThreadpoolController()  # more than one makes these small products slower, and their rounding vary


class _Finished(Exception):
    """Ends the optimiser early."""


def root_bound(bracket: Bracket, deadline: Deadline, iterations: int = 120) -> RootBound:
    """Raise the bracket's bound to about the LP's value."""
    if bracket.settled:
        return RootBound(0.0, np.where(bracket.cover.undominated, bracket.cover.cost, np.inf))
    dual = _Dual(bracket, deadline)
    point = np.zeros(len(bracket.cover.profile) + 1)
    iterations = min(iterations, 3 * len(point))
    options = {"maxiter": iterations, "maxfun": 2 * iterations, "maxcor": 20, "maxls": 50, "ftol": 1e-8, "gtol": 1e-9}
    with suppress(_Finished), _THREADS.limit(limits=1):
        for smoothing in _SMOOTHING:
            scale = dual.scale(smoothing)
            found = minimize(
                dual.smoothed, point / scale, (smoothing), "L-BFGS-B", jac=True, bounds=Bounds(0), options=options
            )
            point = found.x * scale
    return dual.best


def lagrangian_bound(cover: CoverProblem, prices: Floats, reduced: Floats) -> tuple[RootBound, Floats]:
    """Return L, for prices [row] that leave these reduced costs [size, state]; and each group's term in it."""
    least = np.minimum(0, np.minimum.reduceat(reduced.min(axis=0), cover.edges[:-1]))
    order = np.argsort(-prices / cover.weight, kind="stable")
    waived = np.clip((cover.misses - np.cumsum(cover.weight[order])) / cover.weight[order] + 1, 0, 1)
    bound = float(prices[order] @ (1 - waived) + least.sum() + _SAFETY * (least.sum() - prices.sum()))
    return RootBound(bound, reduced + (bound - least.repeat(np.diff(cover.edges)))), least


class _Dual:
    """L as a function of the rows' prices and of μ, the price of missing a usual row, in units of a typical cost."""

    def __init__(self, bracket: Bracket, deadline: Deadline) -> None:
        cover = self._cover = bracket.cover
        self._bracket, self._deadline = bracket, deadline
        self._cost = np.where(cover.undominated, cover.cost, np.inf)
        self._unit = float(self._cost[cover.undominated].mean()) or 1.0
        self._share, self._misses = cover.weight / cover.usual_weight, cover.misses / cover.usual_weight
        self._first, self._counts = cover.edges[:-1], np.diff(cover.edges)
        self._strongest = np.ones(len(cover.profile) + 1)
        if cover.misses:
            self._strongest[-1] = max(1, self._misses)
        else:
            self._strongest[:-1] = np.minimum(1, cover.profile.max(axis=1) * cover.scale[-1])
        self.best = RootBound(0.0, self._cost)

    def scale(self, smoothing: float) -> Floats:
        """Return the units in which the smoothed L curves about equally along every variable."""
        return math.sqrt(smoothing / len(self._strongest)) / np.sqrt(self._strongest)

    def smoothed(self, scaled: Floats, smoothing: float) -> tuple[float, Floats]:
        """Return −L with soft minima, and its gradient; keep the true L if it is the best yet."""
        if self._deadline.passed or self._bracket.settled:
            raise _Finished
        cover, scale = self._cover, self.scale(smoothing)
        prices, miss_price = np.maximum(0, scaled[:-1]) * scale[:-1], scaled[-1] * scale[-1]
        reduced = self._cost - price_columns(cover.profile, prices * self._unit, cover.scale, 1)
        root, least = lagrangian_bound(cover, prices * self._unit, reduced)
        if root.value > self.best.value:
            self.best = root
            self._bracket.raise_bound(root.value)

        temperature = smoothing * self._unit
        odds = np.exp(np.maximum(-40, (least.repeat(self._counts) - reduced) / temperature))
        total = np.exp(least / temperature) + np.add.reduceat(odds.sum(axis=0), self._first)
        amount = odds / total.repeat(self._counts)
        objective = prices.sum() + (least / self._unit - smoothing * np.log(total)).sum()
        size, state = np.divmod(np.flatnonzero(amount > _IN_USE), amount.shape[1])
        gradient = np.append(1 - supply(cover.profile, cover.scale[size], state, amount[size, state]), 0.0)
        if cover.misses:
            softness = _MISS_SMOOTHING * smoothing
            missed = np.maximum(0, prices - miss_price * self._share) / softness
            objective -= self._misses * miss_price + softness * (missed**2).sum() / 2
            gradient -= np.append(missed, self._misses - missed @ self._share)
        return -objective, -gradient * scale
