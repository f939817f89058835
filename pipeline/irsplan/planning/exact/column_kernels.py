"""Compiled passes over all columns, for the local search, the root bound and the mending.

A state's entry for a row grows with the scale of its size until it reaches 1. So one pass sums the rows by the size at
which they *saturate*, and all sizes follow from those sums.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from irsplan.arrays import Floats
from irsplan.machine.compiling import cached_njit
from irsplan.planning.cover import Arrays, Integers, Marks

ARRAYS = "Tuple((f8[:, ::1], f8[::1], f8[:, ::1], i8[::1], f8[::1], f8))"
Bins = NDArray[np.uint32]

_FAST = {"contract", "nnan", "nsz"}  # lets `min` vectorise, and keeps sums in order
_BLOCK = 96  # states at a time, so that their sums stay in the fastest cache
_BINS = 8192
_ONE = 0x3F800000  # the bits of 1 in single precision; a float's bits grow as its logarithm does


@njit
def _saturation_table(scale: Floats) -> tuple[NDArray[np.uint16], int]:
    """Return how many sizes may fall short of a needed scale in each bin, and the shift that turns bits into bins."""
    shift = 0
    while (np.float32(scale[-1]).view(np.int32) - _ONE) >> shift >= _BINS - 2:
        shift += 1
    short, first = np.empty(_BINS, np.uint16), 0
    for size in range(len(scale)):
        end = 1 + int((np.float32(scale[size]).view(np.int32) - _ONE) >> shift)
        short[first:end], first = size, end
    short[first:] = len(scale)
    return short, shift


@njit(fastmath=_FAST, error_model="numpy")
def _fill_bins(bins: Bins, gain: Floats, deficit: float, shift: int) -> None:
    """Fill in the bin of the scale at which each entry reaches 1."""
    needed = np.float32(max(1e-30, deficit) * (1 + 1e-6))  # single precision is fast, and must err towards larger sizes
    places, below, last = np.int32(shift), np.int32(_ONE - (1 << shift)), np.int32(_BINS - 1)
    for state in range(len(gain)):
        bits = np.float32(needed / abs(np.float32(gain[state]))).view(np.int32)
        bins[state] = min(last, np.int32(np.int32(max(bits, below) - below) >> places))


@njit(fastmath=_FAST, error_model="numpy")
def _add_by_size(
    sums: Floats, short: NDArray[np.uint16], bins: Bins, gain: Floats, per_gain: float, price: float, weight: float
) -> None:
    for state in range(len(gain)):
        size = short[bins[state]]
        sums[state, size, 0] += per_gain * gain[state]
        sums[state, size, 1] += price
        sums[state, size, 2] += weight


@njit(fastmath=_FAST)
def _accumulate(sums: Floats, scale: Floats, value: Floats, covered: Floats, first: int) -> None:
    """Turn sums by size of saturation into those of the columns."""
    for state in range(len(sums)):
        growing = saturated = weight = 0.0
        for size in range(len(value) - 1, -1, -1):
            growing += sums[state, size + 1, 0]
            value[size, first + state] = growing * scale[size]
        for size in range(len(value)):
            saturated += sums[state, size, 1]
            weight += sums[state, size, 2]
            value[size, first + state] += saturated
            covered[size, first + state] = weight


@cached_njit("UniTuple(f8[:, ::1], 2)(f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1])", error_model="numpy")
def price_columns(gain: Floats, deficit: Floats, price: Floats, weight: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """Return [size, state]: a column's entries against the deficits, summed at these prices, and the weight it covers.

    An entry that only just reaches 1 is summed unclipped and not counted, so no sum is too low and no weight too high.
    """
    states, (short, shift) = gain.shape[1], _saturation_table(scale)
    value, covered = np.empty((len(scale), states)), np.empty((len(scale), states))
    bins, sums = np.empty(_BLOCK, np.uint32), np.empty((_BLOCK, len(scale) + 1, 3))
    for first in range(0, states, _BLOCK):
        sums.fill(0.0)
        for row in range(len(gain)):
            if deficit[row] > 0 and price[row] > 0:
                entries = gain[row, first : first + _BLOCK]
                _fill_bins(bins, entries, deficit[row], shift)
                _add_by_size(sums, short, bins, entries, price[row] / deficit[row], price[row], weight[row])
        _accumulate(sums[: states - first], scale, value, covered, first)
    return value, covered


@njit(fastmath=_FAST)
def _amounts_by_size(amount: Floats, scale: Floats, states: Integers) -> Floats:
    """Return [state, size of saturation]: Σ amount · scale below that size, and Σ amount from it."""
    sums = np.zeros((len(states), len(amount) + 1, 2))
    for position, state in enumerate(states):
        for size in range(len(amount)):
            sums[position, size + 1, 0] = sums[position, size, 0] + amount[size, state] * scale[size]
        for size in range(len(amount) - 1, -1, -1):
            sums[position, size, 1] = sums[position, size + 1, 1] + amount[size, state]
    return sums


@cached_njit("f8[::1](f8[:, ::1], f8[::1], f8[:, ::1], i8[::1])", fastmath=_FAST)
def supply(gain: Floats, scale: Floats, amount: Floats, states: Integers) -> Floats:
    """Return each row's sum of entries over the amounts [size, state] of these states' columns."""
    total, bins, entries = np.zeros(len(gain)), np.empty(_BLOCK, np.uint32), np.empty(_BLOCK)
    short, shift = _saturation_table(scale)
    for first in range(0, len(states), _BLOCK):
        block = states[first : first + _BLOCK]
        sums = _amounts_by_size(amount, scale, block)
        for row in range(len(gain)):
            for position in range(len(block)):
                entries[position] = gain[row, block[position]]
            _fill_bins(bins, entries[: len(block)], 1.0, shift)
            added = 0.0
            for position in range(len(block)):
                size = short[bins[position]]
                added += sums[position, size, 0] * entries[position] + sums[position, size, 1]
            total[row] += added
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
