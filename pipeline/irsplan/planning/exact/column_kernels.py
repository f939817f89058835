"""Compiled passes over all columns, for the local search, the root bound and the mending."""

import numpy as np
from numba import njit

from irsplan.arrays import Floats
from irsplan.machine.compiling import cached_njit
from irsplan.planning.cover import Arrays, Integers, Marks

ARRAYS = "Tuple((f8[:, ::1], f8[::1], f8[:, ::1], i8[::1], f8[::1], f8))"
_FAST = {"contract", "nnan", "nsz", "reassoc"}  # lets `min` and sums vectorise


@cached_njit("f8[:, ::1](f8[:, ::1], f8[::1], f8[::1], f8)", fastmath=_FAST)
def price_columns(gain: Floats, price: Floats, scale: Floats, credit: float) -> Floats:
    """Return [size, state]: a column's entries, summed at these prices. One below 1 counts `credit` times its value."""
    value = np.zeros((gain.shape[1], len(scale)))
    for row in np.flatnonzero(price):
        own = price[row]
        for state in range(len(value)):
            entry = gain[row, state]
            if entry:
                for size in range(len(scale)):
                    value[state, size] += own if entry * scale[size] >= 1 else own * credit * entry * scale[size]
    return np.ascontiguousarray(value.T)


@cached_njit("f8[::1](f8[:, ::1], f8[::1], i8[::1], f8[::1])", fastmath=_FAST)
def supply(gain: Floats, scale: Floats, state: Integers, amount: Floats) -> Floats:
    """Return each row's sum of entries, over these amounts of the columns with these scales and states."""
    total = np.zeros(len(gain))
    for row in range(len(gain)):
        added = 0.0
        for column in range(len(state)):
            added += amount[column] * min(1.0, gain[row, np.uint64(state[column])] * scale[column])
        total[row] = added
    return total


@njit
def add_power(gain: Floats, power: Floats, state: int, factor: float) -> None:
    """Add a state's gains, times a factor, to each row's power."""
    for row in range(len(power)):
        power[row] += gain[row, state] * factor


@njit
def _suffices(gain: Floats, power: Floats, state: int, factor: float, weight: Floats, misses: float) -> bool:
    for row in range(len(power)):
        if power[row] < 1 and power[row] + gain[row, state] * factor < 1:
            misses -= weight[row]
            if misses < 0:
                return False
    return True


@cached_njit(f"void({ARRAYS}, f8[::1], i8[::1], f8[::1], i8[::1])")
def trim(cover: Arrays, factor: Floats, selection: Integers, power: Floats, order: Integers) -> None:
    """Give each device in turn its group's cheapest option that suffices, the smallest of equals; or remove it."""
    gain, _, cost, group, weight, misses = cover
    for built in order:
        state, size = built, selection[built]
        selection[built] = 0
        add_power(gain, power, built, -factor[size])
        if _suffices(gain, power, built, 0.0, weight, misses):
            continue
        other = built
        while other > 0 and group[other - 1] == group[built]:
            other -= 1
        while other < len(group) and group[other] == group[built]:
            for smaller in range(len(cost), 0, -1):
                if (cost[smaller - 1, other], smaller) < (cost[size - 1, state], size):
                    if not _suffices(gain, power, other, factor[smaller], weight, misses):
                        break
                    state, size = other, smaller
            other += 1
        selection[state] = size
        add_power(gain, power, state, factor[size])


@njit
def _matched_from(own: Floats, rows: Integers, other: Floats, largest_scale: float) -> float:
    """Return the other state's least gain in the rows where it is the weaker; 0 if no size makes that enough."""
    weakest = 1.0
    for row in rows:
        if other[row] < own[row]:
            weakest = min(weakest, other[row])
            if weakest * largest_scale < 1:
                return 0.0
    return weakest


@cached_njit("void(b1[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1], i8[::1])")
def drop_dominated(kept: Marks, gain: Floats, scale: Floats, cost: Floats, edges: Integers) -> None:
    """Unmark options to which another of their group and size is as cheap and as good. Of equals, the first stays."""
    for group in range(len(edges) - 1):
        first, end = edges[group], edges[group + 1]
        own, every_row = np.ascontiguousarray(gain[:, first:end].T), np.arange(len(gain))
        for a in range(first, end):
            sizes, rows = np.flatnonzero(kept[:, a]), np.flatnonzero(own[a - first])
            left = len(sizes)
            for b in range(first, end):
                if not left:
                    break
                weakest = -1.0
                for size in sizes:
                    if b == a or not kept[size, a] or cost[size, b] > cost[size, a]:
                        continue
                    if weakest < 0:
                        weakest = _matched_from(own[a - first], rows, own[b - first], scale[sizes[-1]])
                    if weakest * scale[size] >= 1 and (
                        b < a
                        or cost[size, b] < cost[size, a]
                        or _matched_from(own[b - first], every_row, own[a - first], scale[size]) * scale[size] < 1
                    ):
                        kept[size, a], left = False, left - 1
