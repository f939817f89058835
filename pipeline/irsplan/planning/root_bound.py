"""A lower bound on the cost from the clipped LP with its site rows, by way of the Lagrangian dual.

For any prices w ≥ 0 on the cells, and m allowed misses, no plan costs less than

    L(w) = Σ w − (the m largest w) + Σ over sites of min(0, the least c − w·a at that site).

The best w gives the LP's value. It is found by L-BFGS on a smoothed L, which needs no matrix and so serves a district
too; the bound is always L itself, so it holds however well or badly that converged.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize
from scipy.special import expit

from irsplan.planning.bracket import Bracket
from irsplan.planning.column_kernels import price_columns, supply
from irsplan.planning.deadline import Deadline

_SMOOTHING = (0.1, 0.03, 0.008, 0.002)  # in turn, as shares of a typical column's cost
_SAFETY = 1e-10  # relative to Σ w, against rounding in the sums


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
    with suppress(_Finished):
        for smoothing in _SMOOTHING:
            options = {"maxiter": iterations, "maxfun": 2 * iterations, "maxcor": 20, "ftol": 1e-7}
            point = minimize(
                dual.smoothed, point, (smoothing,), "L-BFGS-B", jac=True, bounds=Bounds(0, 1e9), options=options
            ).x
    return dual.best


class _Dual:
    """L as a function of the cells' prices and of μ, the price of a miss, both in units of a typical cost."""

    def __init__(self, bracket: Bracket, deadline: Deadline) -> None:
        self._bracket, self._cover, self._deadline = bracket, bracket.cover, deadline
        self._cost = np.where(self._cover.undominated, self._cover.cost, np.inf)
        self._unit = float(self._cost[self._cover.undominated].mean()) or 1.0
        self.best = RootBound(0.0, self._cost)

    def smoothed(self, point: NDArray[np.float64], smoothing: float) -> tuple[float, NDArray[np.float64]]:
        """Return −L with soft minima, and its gradient; keep the true L if it is the best yet."""
        if self._deadline.passed or self._bracket.settled:
            raise _Finished
        cover, prices, miss_price = self._cover, point[:-1], point[-1]
        value = np.empty(self._cost.shape)
        price_columns(cover.gain, prices * self._unit, value)
        reduced = (self._cost - value).reshape(len(value), -1, cover.states)
        least = np.minimum(0, reduced.min(axis=0).min(axis=1))
        self._keep(prices * self._unit, reduced, least)

        temperature = smoothing * self._unit
        excess = ((reduced - least[:, None]) / temperature).reshape(value.shape)
        level, option = np.divmod(np.flatnonzero(excess < 16), value.shape[1])
        odds, site = np.exp(-excess[level, option]), option // cover.states
        total = np.exp(least / temperature) + np.bincount(site, odds, len(least))
        objective = prices.sum() + (least / self._unit - smoothing * np.log(total)).sum()
        gradient = np.append(1 - supply(cover.gain, option, level + 1, odds / total[site]), 0.0)
        if cover.misses:
            softness = smoothing * min(1.0, 10 / cover.misses)
            missed = expit((prices - miss_price) / softness)
            objective -= cover.misses * miss_price + softness * np.logaddexp(0, (prices - miss_price) / softness).sum()
            gradient -= np.append(missed, cover.misses - missed.sum())
        return -objective, -gradient

    def _keep(self, prices: NDArray[np.float64], reduced: NDArray[np.float64], least: NDArray[np.float64]) -> None:
        paid = np.sort(prices)[: len(prices) - self._cover.misses].sum()
        bound = float(paid + least.sum() - _SAFETY * prices.sum())
        if bound > self.best.value:
            self.best = RootBound(bound, (bound + reduced - least[:, None]).reshape(self._cost.shape))
            self._bracket.raise_bound(bound)
