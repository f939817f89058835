"""Compiled passes over all columns, for the local search and the root bound.

Numba's cache follows only a kernel's own file, so a kernel calls nothing outside it.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_FAST = {"contract", "nnan", "nsz"}  # lets `min` vectorise, and keeps sums in order
_BLOCK = 96  # options at a time, so that their sums stay in the fastest cache


@njit(fastmath=_FAST, error_model="numpy")
def _fill_saturation(level: NDArray[np.uint32], gain: Floats, deficit: float, levels: int) -> None:
    """Fill in how many sizes of each option leave its entry below 1, which is the level at which it saturates."""
    needed = np.float32(max(1e-30, deficit) * (1 + 1e-6))  # single precision is fast, and must err towards more tiles
    for option in range(len(gain)):
        level[option] = np.int32(min(np.float32(levels), np.sqrt(needed / abs(np.float32(gain[option])))))


@njit(fastmath=_FAST, error_model="numpy")
def _add_by_level(sums: Floats, level: NDArray[np.uint32], gain: Floats, per_gain: float, weight: float) -> None:
    for option in range(len(gain)):
        sums[option, level[option], 0] += per_gain * gain[option]
        sums[option, level[option], 1] += weight
        sums[option, level[option], 2] += 1.0


@njit(fastmath=_FAST)
def _accumulate(sums: Floats, value: Floats, covered: Floats, first: int) -> None:
    """Turn sums by level of saturation into those of the columns: below it an entry grows with tiles², then it is 1."""
    for option in range(len(sums)):
        growing = saturated = count = 0.0
        for level in range(len(value) - 1, -1, -1):
            growing += sums[option, level + 1, 0]
            value[level, first + option] = growing * (level + 1) * (level + 1)
        for level in range(len(value)):
            saturated += sums[option, level, 1]
            count += sums[option, level, 2]
            value[level, first + option] += saturated
            covered[level, first + option] = count


@njit("UniTuple(f8[:, ::1], 2)(f8[:, ::1], f8[::1], f8[::1], i8)", cache=True, error_model="numpy")
def price_columns(gain: Floats, deficit: Floats, weight: Floats, levels: int) -> tuple[Floats, Floats]:
    """Return [tiles - 1, option]: the weighted sum of a column's entries against the deficits, and how many are 1.

    An entry that only just reaches 1 is summed unclipped and not counted, so no sum is too low and no count too high.
    """
    options = gain.shape[1]
    value, covered = np.empty((levels, options)), np.empty((levels, options))
    level, sums = np.empty(_BLOCK, np.uint32), np.empty((_BLOCK, levels + 1, 3))
    for first in range(0, options, _BLOCK):
        sums.fill(0.0)
        for cell in range(len(gain)):
            if deficit[cell] > 0 and weight[cell] > 0:
                row = gain[cell, first : first + _BLOCK]
                _fill_saturation(level, row, deficit[cell], levels)
                _add_by_level(sums, level, row, weight[cell] / deficit[cell], weight[cell])
        _accumulate(sums[: options - first], value, covered, first)
    return value, covered


@njit(fastmath=_FAST)
def _amounts_by_level(amount: Floats, options: Integers) -> Floats:
    """Return [option, level of saturation]: Σ amount · tiles² below that level, and Σ amount from it."""
    sums = np.zeros((len(options), len(amount) + 1, 2))
    for position, option in enumerate(options):
        for level in range(len(amount)):
            sums[position, level + 1, 0] = sums[position, level, 0] + amount[level, option] * (level + 1) * (level + 1)
        for level in range(len(amount) - 1, -1, -1):
            sums[position, level, 1] = sums[position, level + 1, 1] + amount[level, option]
    return sums


@njit("f8[::1](f8[:, ::1], f8[:, ::1], i8[::1])", cache=True, fastmath=_FAST)
def supply(gain: Floats, amount: Floats, options: Integers) -> Floats:
    """Return each cell's sum of entries over the amounts [tiles - 1, option] of these options' columns."""
    total, level, row = np.zeros(len(gain)), np.empty(_BLOCK, np.uint32), np.empty(_BLOCK)
    for first in range(0, len(options), _BLOCK):
        block = options[first : first + _BLOCK]
        sums = _amounts_by_level(amount, block)
        for cell in range(len(gain)):
            for position in range(len(block)):
                row[position] = gain[cell, block[position]]
            _fill_saturation(level, row[: len(block)], 1.0, len(amount))
            added = 0.0
            for position in range(len(block)):
                added += sums[position, level[position], 0] * row[position] + sums[position, level[position], 1]
            total[cell] += added
    return total


@njit("UniTuple(i8, 4)(f8[:, ::1], f8[:, ::1], b1[::1], f8[::1], f8[::1], i8, f8)", cache=True, error_model="numpy")
def best_additions(
    gain: Floats,
    cost: Floats,
    vacant: NDArray[np.bool_],
    power: Floats,
    weight: Floats,
    needed: int,
    finish_bonus: float,
) -> tuple[int, int, int, int]:
    """Return option and tiles of the best value for money, then of the cheapest that covers `needed` more cells.

    A column's value is its weighted clipped gain, plus `finish_bonus` for each cell it covers. Tiles are 0 for none.
    """
    value, covered = price_columns(gain, 1 - power, weight, len(cost))
    best_ratio, least_cost, most_covered = 0.0, np.inf, 0.0
    option = tiles = last_option = last_tiles = 0
    for level in range(len(cost)):
        for candidate in range(len(vacant)):
            price, count = cost[level, candidate], covered[level, candidate]
            if not vacant[candidate] or price == np.inf:
                continue
            worth = value[level, candidate] + finish_bonus * count
            if worth > best_ratio * (price + 1e-12):
                best_ratio, option, tiles = worth / (price + 1e-12), candidate, level + 1
            if count >= needed and (price < least_cost or (price == least_cost and count > most_covered)):
                least_cost, most_covered, last_option, last_tiles = price, count, candidate, level + 1
    return option, tiles, last_option, last_tiles


@njit
def _add_power(gain: Floats, power: Floats, option: int, factor: int) -> None:
    for cell in range(len(power)):
        power[cell] += gain[cell, option] * factor


@njit
def _suffices(gain: Floats, power: Floats, option: int, factor: int, misses: int) -> bool:
    for cell in range(len(power)):
        if power[cell] < 1 and power[cell] + gain[cell, option] * factor < 1:
            misses -= 1
            if misses < 0:
                return False
    return True


@njit("void(f8[:, ::1], f8[:, ::1], i8, i8, i8[::1], f8[::1], i8[::1])", cache=True)
def trim(
    gain: Floats, cost: Floats, states: int, misses: int, selection: Integers, power: Floats, order: Integers
) -> None:
    """Give each surface in turn the state at its site that needs the fewest tiles, or remove it if it is idle."""
    for built in order:
        option, tiles = built, selection[built]
        selection[built] = 0
        _add_power(gain, power, built, -tiles * tiles)
        if _suffices(gain, power, built, 0, misses):
            continue
        first = built - built % states
        for other in range(first, first + states):
            while tiles > 1 and cost[tiles - 2, other] < np.inf:
                if not _suffices(gain, power, other, (tiles - 1) * (tiles - 1), misses):
                    break
                option, tiles = other, tiles - 1
        selection[option] = tiles
        _add_power(gain, power, option, tiles * tiles)
