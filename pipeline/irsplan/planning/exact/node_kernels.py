"""The compiled work at one node of the search: clip again, solve the LP, certify its bound, choose the branches.

A *cell* here is a row of the problem, and a *row* one of the node's LP. `live` indexes the columns still allowed;
`deficit` is each cell's remaining share, 0 or less once it is covered or waived; `misses` is the weight that may still
be waived; `room` is the cost left.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from irsplan.arrays import Floats
from irsplan.machine.compiling import cached_njit
from irsplan.planning.cover import Integers, Marks

# The gains [cell, state]; each column's state, scale and cost; and each cell's weight
Model = tuple[Floats, Integers, Floats, Floats, Floats]
_MODEL = "Tuple((f8[:, ::1], i8[::1], f8[::1], f8[::1], f8[::1]))"
Basis = tuple[Floats, Floats, Floats, Marks]  # its inverse, its values, its rows' squared norms, and which are idle

_FAST = {"contract", "nnan", "nsz"}
_PIVOT_TOLERANCE = 1e-9
_ROUNDING = 1e-11  # relative to the room: what a column's priced entries may exceed its cost by
_MOST_LP_WORK = 2_000_000_000  # entries times pivots; keeps a call under a second, and any prices give a bound
NO_CELL = -1


@njit
def _open_cells(deficit: Floats) -> Integers:
    cells, count = np.empty(len(deficit), np.int64), 0
    for cell in range(len(deficit)):
        cells[count] = cell
        count += deficit[cell] > 0
    return cells[:count]


@cached_njit(f"i8({_MODEL}, i8[::1], f8[::1], f8)")
def cheapest_finisher(model: Model, live: Integers, deficit: Floats, misses: float) -> int:
    """Return the cheapest live column that finishes the plan alone, or -1."""
    gain, state, scale, cost, weight = model
    cells = _open_cells(deficit)
    best, least, failed = -1, np.inf, -1
    for position in range(len(live) - 1, -1, -1):  # largest first: if they fail, so does the whole state
        column = live[position]
        if state[column] == failed or cost[column] > least:
            continue
        left = misses
        for cell in cells:
            left -= weight[cell] * (gain[cell, state[column]] * scale[column] < deficit[cell])
            if left < 0:
                failed = state[column]
                break
        else:
            best, least = column, cost[column]
    return best


@cached_njit("i8[::1](i8[::1], f8[::1], i8[::1], f8[::1], i8, f8, f8)")
def survivors(
    group: Integers, cost: Floats, live: Integers, reduced: Floats, taken_group: int, gap: float, room: float
) -> Integers:
    """Return the affordable live columns of other groups whose reduced cost fits the gap."""
    kept, count = np.empty(len(live), np.int64), 0
    for position in range(len(live)):
        column = live[position]
        kept[count] = column
        count += (reduced[position] <= gap) & (cost[column] <= room) & (group[column] != taken_group)
    return kept[:count]


@njit
def _with_a_partner(cost: Floats, live: Integers, room: float) -> Integers:
    """Return the columns that leave room for a second one, as none can finish alone."""
    least = np.inf
    for column in live:
        least = min(least, cost[column])
    kept, count = np.empty(len(live), np.int64), 0
    for column in live:
        kept[count] = column
        count += cost[column] + least <= room
    return kept[:count]


@njit(fastmath=_FAST, error_model="numpy")
def _clip_row(row: Floats, gain: Floats, state: NDArray[np.uint32], scale: Floats, per_deficit: float) -> None:
    for column in range(len(row)):
        row[column] = min(1.0, gain[state[column]] * scale[column] * per_deficit)


@njit
def _affordable(row: Floats, cost: Floats, room: float) -> bool:
    """Return whether some column gives enough for its cost that the room could cover this cell."""
    for column in range(len(row)):  # noqa: SIM110 (Numba compiles no generators)
        if row[column] > 0 and row[column] * room >= cost[column]:
            return True
    return False


@njit(error_model="numpy")
def _clipped(model: Model, live: Integers, deficit: Floats, room: float) -> tuple[Floats, Floats, Integers, float]:
    """Return the entries against the present deficits, the costs, the cells of the rows, and the weight lost."""
    gain, state, scale, cost, weight = model
    states, scales, costs = np.empty(len(live), np.uint32), np.empty(len(live)), np.empty(len(live))
    for position in range(len(live)):
        column = live[position]
        states[position], scales[position], costs[position] = state[column], scale[column], cost[column]
    cells = _open_cells(deficit)
    entries, rows, lost = np.empty((len(cells), len(live))), 0, 0.0
    for position in range(len(cells)):
        cell = cells[position]
        _clip_row(entries[rows], gain[cell], states, scales, 1 / deficit[cell])
        if _affordable(entries[rows], costs, room):
            cells[rows] = cell
            rows += 1
        else:
            deficit[cell] = 0.0
            lost += weight[cell]
    return entries[:rows], costs, cells[:rows], lost


@njit(error_model="numpy")
def _miss_shares(weight: Floats, cells: Integers, misses: float) -> tuple[Floats, float]:
    """Return the rows' weights, 0 for one too heavy to miss, and the misses, in units of the largest of those."""
    share, unit = np.zeros(len(cells)), 1.0
    for row in range(len(cells)):
        if weight[cells[row]] <= misses:
            share[row], unit = weight[cells[row]], max(unit, weight[cells[row]])
    for row in range(len(cells)):
        share[row] /= unit
    return share, misses / unit


@njit(fastmath=_FAST)
def _add_multiple(total: Floats, row: Floats, factor: float) -> None:
    for index in range(len(row)):
        total[index] += factor * row[index]


@njit(fastmath=True)
def _row_times(matrix: Floats, row: int, vector: Floats, length: int) -> float:
    total = 0.0
    for index in range(length):
        total += matrix[row, index] * vector[index]
    return total


@njit(error_model="numpy")
def _leaving_row(basic: Floats, norm: Floats) -> int:
    """Return the infeasible row of steepest edge, or -1."""
    best, steepest = -1, 0.0
    for row in range(len(basic)):
        if basic[row] < -1e-7 and basic[row] * basic[row] > steepest * norm[row]:
            best, steepest = row, basic[row] * basic[row] / norm[row]
    return best


@njit
def _fill_pivot_row(pivots: Floats, entries: Floats, multipliers: Floats, active: Integers, share: Floats) -> None:
    """Fill one row of the tableau, whose variables are the columns, then the misses z, then the slacks."""
    cells, columns = entries.shape
    pivots.fill(0.0)
    for position, row in enumerate(active):
        multiplier = pivots[columns + cells + row] = multipliers[position]
        if row == cells:
            _add_multiple(pivots[columns:], share, multiplier)
        elif abs(multiplier) > 1e-13:
            _add_multiple(pivots, entries[row], -multiplier)
            pivots[columns + row] -= multiplier * (share[row] > 0)


@njit(error_model="numpy")
def _entering_variable(pivots: Floats, reduced: Floats, slack: float) -> int:
    """Return the variable of least ratio, or -1; the slack lets the largest pivot win a near tie."""
    best, sharpest = -1, 0.0
    for variable in range(len(pivots)):
        if -pivots[variable] > sharpest * (abs(reduced[variable]) + slack) + _PIVOT_TOLERANCE:
            best, sharpest = variable, -pivots[variable] / (abs(reduced[variable]) + slack)
    return best


@njit
def _fill_variable(vector: Floats, entries: Floats, share: Floats, variable: int) -> None:
    """Fill in a variable's coefficients in the rows −Ax − z + s = −1 and Σwz + s = m."""
    cells, columns = entries.shape
    vector.fill(0.0)
    if variable >= columns + cells:
        vector[variable - columns - cells] = 1.0
    elif variable >= columns:
        vector[variable - columns], vector[cells] = -1.0, share[variable - columns]
    else:
        for cell in range(cells):
            vector[cell] = -entries[cell, variable]


@njit(fastmath=True, error_model="numpy")
def _pivot(basis: Basis, active: Integers, entering: Floats, leaving: int, pivot: float) -> None:
    """Update the basis."""
    inverse, basic, norm, is_idle = basis
    count = len(active)
    pivot_row, own = np.empty(count), np.empty(count)
    for index in range(count):
        pivot_row[index] = inverse[leaving, index] = inverse[leaving, index] / pivot
        own[index] = entering[active[index]]
    basic[leaving] /= pivot
    norm[leaving] /= pivot * pivot
    for row in range(len(basic)):
        factor = _row_times(inverse, row, own, count) + is_idle[row] * entering[row]
        if row != leaving and factor != 0:
            squares = 0.0
            for index in range(count):
                value = inverse[row, index] - factor * pivot_row[index]
                inverse[row, index] = value
                squares += value * value
            basic[row], norm[row] = basic[row] - factor * basic[leaving], squares + is_idle[row]


@njit(error_model="numpy")
def _lp_prices(entries: Floats, cost: Floats, share: Floats, misses: float, room: float) -> Floats:
    """Return the duals of min c·x, Ax + z ≥ 1, Σwz ≤ m by the dual simplex, stopping once its value passes the room.

    Most rows stay *idle*: they are never pivoted on, and their columns of the inverse stay those of the identity. So
    only the columns of the active rows are kept.
    """
    cells, columns = entries.shape
    inverse, basic, vector = np.empty((cells + 1, cells + 1)), np.full(cells + 1, -1.0), np.empty(cells + 1)
    norm, is_idle, active, count = np.ones(cells + 1), np.ones(cells + 1, np.bool_), np.empty(cells + 1, np.int64), 0
    basic[cells] = misses
    reduced, pivots = np.zeros(columns + 2 * cells + 1), np.empty(columns + 2 * cells + 1)
    _add_multiple(reduced, cost, 1.0)
    value, enough = 0.0, room * (1 + 1e-5) + 1e-300
    for _ in range(min(50 + 10 * cells, _MOST_LP_WORK // (cells * columns + 1))):
        leaving = _leaving_row(basic, norm)
        if leaving < 0 or value > enough:
            break
        if is_idle[leaving]:
            for row in range(cells + 1):
                inverse[row, count] = row == leaving
            is_idle[leaving], active[count], count = False, leaving, count + 1
        _fill_pivot_row(pivots, entries, inverse[leaving], active[:count], share)
        entering = _entering_variable(pivots, reduced, 1e-10 * enough)
        if entering < 0:  # infeasible: follow the ray until it proves that
            _add_multiple(reduced, pivots, (value - 2 * enough) / basic[leaving])
            break
        ratio = max(0.0, reduced[entering]) / -pivots[entering]
        value -= ratio * basic[leaving]
        _add_multiple(reduced, pivots, ratio)
        _fill_variable(vector, entries, share, entering)
        _pivot((inverse, basic, norm, is_idle), active[:count], vector, leaving, pivots[entering])
    return reduced[columns + cells : columns + 2 * cells]


@njit(error_model="numpy")
def _sum_without_misses(prices: Floats, share: Floats, misses: float) -> float:
    """Return the sum of the prices, less the most that the misses can save. The prices are overwritten."""
    while misses > 0:
        dearest, most = -1, 0.0
        for row in range(len(prices)):
            if share[row] > 0 and prices[row] > most * share[row]:
                dearest, most = row, prices[row] / share[row]
        if dearest < 0:
            break
        prices[dearest] *= max(0.0, 1 - misses / share[dearest])
        misses -= share[dearest]
    total = 0.0
    for price in prices:
        total += price
    return total


@njit(error_model="numpy")
def _certified(
    entries: Floats, cost: Floats, prices: Floats, share: Floats, misses: float, room: float
) -> tuple[float, Floats]:
    """Scale the prices until no column is worth more than it costs; return the bound and the reduced costs."""
    worth = np.zeros(len(cost))
    for cell in range(len(prices)):
        if prices[cell] > 0:
            _add_multiple(worth, entries[cell], prices[cell])
        else:
            prices[cell] = 0.0
    scale, allowance = 1.0, _ROUNDING * room
    for column in range(len(cost)):
        if worth[column] * scale > cost[column] + allowance:
            scale = (cost[column] + allowance) / worth[column]
    for column in range(len(cost)):
        worth[column] = max(0.0, cost[column] + allowance - scale * worth[column])
    return scale * _sum_without_misses(prices, share, misses) - allowance * (len(cost) + 100), worth


@njit(fastmath=_FAST)
def _count_within(reduced: Floats, share: Floats, allowed: float) -> int:
    count = 0
    for column in range(len(reduced)):
        count += (reduced[column] <= allowed * share[column]) & (share[column] > 0)
    return count


@njit(error_model="numpy")
def _branching(entries: Floats, cost: Floats, reduced: Floats, gap: float, room: float) -> tuple[int, Integers, Floats]:
    """Return the row to branch on (or NO_CELL, for the cost), the positions of its columns, and their order keys.

    The reduced costs of a plan sum to at most the gap. Its entries for a covered cell sum to at least 1, and its costs
    to at most the room, so one of its columns has rc ≤ gap · a, and one has rc ≤ gap · c / room.
    """
    row, fewest = NO_CELL, np.inf
    by_cost = room > 0 and gap <= room and _count_within(np.zeros(len(cost)), cost, 0.0) == len(cost)
    if by_cost:
        fewest = _count_within(reduced, cost, gap / room)
    for cell in range(len(entries)):
        count = _count_within(reduced, entries[cell], gap)
        if count < fewest:
            row, fewest = cell, count
    share, allowed = (cost, gap / room) if row == NO_CELL else (entries[row], gap)
    positions, keys, count = np.empty(len(cost), np.int64), np.empty(len(cost)), 0
    for column in range(len(cost)):
        if share[column] > 0 and reduced[column] <= allowed * share[column]:
            positions[count], keys[count] = column, reduced[column] / share[column]
            count += 1
    return row, positions[:count], keys[:count]


@cached_njit(f"Tuple((f8, f8, i8, i8[::1], f8[::1], i8[::1], f8[::1]))({_MODEL}, i8[::1], f8[::1], f8, f8)")
def expand(
    model: Model, live: Integers, deficit: Floats, misses: float, room: float
) -> tuple[float, float, int, Integers, Floats, Integers, Floats]:
    """Bound a node that no single column finishes, waiving in `deficit` the cells that are lost.

    Return the bound (infinite if pruned), the misses left, the branching cell, the live columns, their reduced costs,
    and the branches as positions among them with keys to order them by.
    """
    _, _, _, cost, weight = model
    live = _with_a_partner(cost, live, room)
    entries, costs, cells, lost = _clipped(model, live, deficit, room)
    misses -= lost
    if misses < 0:
        return np.inf, misses, NO_CELL, live, costs, live, costs
    share, allowed = _miss_shares(weight, cells, misses)
    bound, reduced = _certified(entries, costs, _lp_prices(entries, costs, share, allowed, room), share, allowed, room)
    if bound > room:
        return np.inf, misses, NO_CELL, live, costs, live, costs
    row, positions, keys = _branching(entries, costs, reduced, room - bound, room)
    return bound, misses, NO_CELL if row == NO_CELL else cells[row], live, reduced, positions, keys
