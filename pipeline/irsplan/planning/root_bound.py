"""A lower bound on the cost from the clipped LP with its site rows, by way of the Lagrangian dual.

For any prices w ≥ 0 on the cells, and m allowed misses, no plan costs less than

    L(w) = Σ w − (the m largest w) + Σ over sites of min(0, the least c − w·a at that site).

The best w gives the LP's value. It is found by L-BFGS on a smoothed L, which needs no matrix and so serves a district
too; the bound is always L itself, so it holds however well or badly that converged.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize
from threadpoolctl import ThreadpoolController

from irsplan.planning.bracket import Bracket
from irsplan.planning.column_kernels import price_columns, supply
from irsplan.planning.deadline import Deadline

_SMOOTHING = (0.03, 0.008, 0.002, 0.0005)  # in turn, as shares of a typical column's cost
_MISS_SMOOTHING = 0.3  # of that; how softly the prices are held below the price of a miss
_SAFETY = 1e-10  # relative to Σ w, against rounding in the sums
_THREADS = ThreadpoolController()  # more than one makes these small products slower, and their rounding vary


@dataclass(frozen=True)
class RootBound:
    """A bound on every plan, and a higher one on the plans that use each column."""

    value: float
    with_column: NDArray[np.float64]  # [tiles - 1, option], infinite for a dominated column


class _Finished(Exception):
    """Ends the optimiser early."""


def root_bound(bracket: Bracket, deadline: Deadline, iterations: int = 120) -> RootBound:
    """Raise the bracket's bound to about the LP's value."""
    if bracket.settled:
        return RootBound(0.0, np.where(bracket.cover.undominated, bracket.cover.cost, np.inf))
    dual = _Dual(bracket, deadline)
    point = np.zeros(len(bracket.cover.gain) + 1)
    iterations = min(iterations, 3 * len(point))
    options = {"maxiter": iterations, "maxfun": 2 * iterations, "maxcor": 20, "maxls": 50, "ftol": 1e-8, "gtol": 1e-9}
    with suppress(_Finished), _THREADS.limit(limits=1):
        for smoothing in _SMOOTHING:
            scale = dual.scale(smoothing)
            found = minimize(
                dual.smoothed, point / scale, (smoothing,), "L-BFGS-B", jac=True, bounds=Bounds(0), options=options
            )
            point = found.x * scale
    return dual.best


class _Dual:
    """L as a function of the cells' prices and of μ, the price of a miss, both in units of a typical cost."""

    def __init__(self, bracket: Bracket, deadline: Deadline) -> None:
        cover = self._cover = bracket.cover
        self._bracket, self._deadline = bracket, deadline
        self._cost = np.where(cover.undominated, cover.cost, np.inf)
        self._unit = float(self._cost[cover.undominated].mean()) or 1.0
        self._strongest = np.ones(len(cover.gain) + 1)
        if cover.misses:
            self._strongest[-1] = cover.misses
        else:
            self._strongest[:-1] = np.minimum(1, cover.gain.max(axis=1) * len(cover.cost) ** 2)
        self.best = RootBound(0.0, self._cost)

    def scale(self, smoothing: float) -> NDArray[np.float64]:
        """Return the units in which the smoothed L curves about equally along every variable."""
        return math.sqrt(smoothing / len(self._strongest)) / np.sqrt(self._strongest)

    def smoothed(self, scaled: NDArray[np.float64], smoothing: float) -> tuple[float, NDArray[np.float64]]:
        """Return −L with soft minima, and its gradient; keep the true L if it is the best yet."""
        if self._deadline.passed or self._bracket.settled:
            raise _Finished
        cover, scale = self._cover, self.scale(smoothing)
        prices, miss_price = np.maximum(0, scaled[:-1]) * scale[:-1], scaled[-1] * scale[-1]
        value, _ = price_columns(cover.gain, np.ones(len(prices)), prices * self._unit, len(self._cost))
        reduced = (self._cost - value).reshape(len(value), -1, cover.states)
        least = np.minimum(0, reduced.min(axis=0).min(axis=1))
        self._keep(prices * self._unit, reduced, least)

        temperature = smoothing * self._unit
        odds = np.exp(np.maximum(-40, (least[:, None] - reduced) / temperature))
        total = np.exp(least / temperature) + odds.sum(axis=0).sum(axis=1)
        amount = (odds / total[:, None]).reshape(value.shape)
        objective = prices.sum() + (least / self._unit - smoothing * np.log(total)).sum()
        gradient = np.append(1 - supply(cover.gain, amount, np.flatnonzero(amount.sum(axis=0) > 1e-7)), 0.0)
        if cover.misses:
            softness = _MISS_SMOOTHING * smoothing
            missed = np.maximum(0, prices - miss_price) / softness
            objective -= cover.misses * miss_price + softness * (missed**2).sum() / 2
            gradient -= np.append(missed, cover.misses - missed.sum())
        return -objective, -gradient * scale

    def _keep(self, prices: NDArray[np.float64], reduced: NDArray[np.float64], least: NDArray[np.float64]) -> None:
        paid = np.sort(prices)[: len(prices) - self._cover.misses].sum()
        bound = float(paid + least.sum() + _SAFETY * (least.sum() - prices.sum()))
        if bound > self.best.value:
            self.best = RootBound(bound, (bound + reduced - least[:, None]).reshape(self._cost.shape))
            self._bracket.raise_bound(bound)
