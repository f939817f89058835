"""Compiled passes over all columns, for the local search and the root bound.

Numba's cache follows only a kernel's own file, so a kernel calls nothing outside it.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_FAST = {"contract", "nnan", "nsz"}  # lets `min` vectorise, and keeps sums in order


@njit(fastmath=_FAST, error_model="numpy")
def _add_clipped(total: Floats, gain: Floats, scale: float, weight: float) -> None:
    for option in range(len(total)):
        total[option] += weight * min(1.0, gain[option] * scale)


@njit(fastmath=_FAST, error_model="numpy")
def _add_covered(total: Floats, gain: Floats, scale: float) -> None:
    for option in range(len(total)):
        total[option] += 1.0 if gain[option] * scale >= 1.0 else 0.0


@njit("void(f8[:, ::1], f8[::1], f8[:, ::1])", cache=True, error_model="numpy")
def price_columns(gain: Floats, weight: Floats, value: Floats) -> None:
    """Fill value[tiles - 1, option] with the weighted sum of the column's entries."""
    value.fill(0.0)
    for cell in range(len(gain)):
        if weight[cell] > 0:
            for level in range(len(value)):
                _add_clipped(value[level], gain[cell], (level + 1.0) ** 2, weight[cell])


@njit("f8[::1](f8[:, ::1], i8[::1], i8[::1], f8[::1])", cache=True, fastmath=True)
def supply(gain: Floats, option: Integers, tiles: Integers, amount: Floats) -> Floats:
    """Return each cell's sum of entries over a fractional choice of columns."""
    total = np.zeros(len(gain))
    for cell in range(len(gain)):
        for column in range(len(option)):
            total[cell] += amount[column] * min(1.0, gain[cell, option[column]] * (tiles[column] * tiles[column]))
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
    value, covered = np.zeros(cost.shape), np.zeros(cost.shape)
    for cell in range(len(gain)):
        if power[cell] < 1:
            for level in range(len(cost)):
                scale = (level + 1.0) ** 2 / (1 - power[cell])
                _add_clipped(value[level], gain[cell], scale, weight[cell])
                _add_covered(covered[level], gain[cell], scale)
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
        if _suffices(gain, power, built, tiles - tiles, misses):
            continue
        first = built - built % states
        for other in range(first, first + states):
            while tiles > 1 and cost[tiles - 2, other] < np.inf:
                if not _suffices(gain, power, other, (tiles - 1) * (tiles - 1), misses):
                    break
                option, tiles = other, tiles - 1
        selection[option] = tiles
        _add_power(gain, power, option, tiles * tiles)
