"""Paths with one diffraction: an edge that both ends light joins their image trees."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.tracing.edges import point_on
from irsplan.tracing.geometry import Geometry
from irsplan.tracing.images import unfold
from irsplan.tracing.kernel import Floats, Ints, Record, Records, Singles, compiled, kernel, slot, subroutine, wide
from irsplan.tracing.utd import edge_ceiling
from irsplan.tracing.vectors import store
from irsplan.tracing.views import Views, tree_of

_SLACK, _SLACK_M = np.float32(1.001), np.float32(0.05)  # well beyond the rounding of single precision


class Lit(NamedTuple):
    """The receivers' lit stretches by edge, then by falling strength, in columns that vector instructions can read."""

    strength: Singles
    reach: Singles
    rho: Singles
    z: Singles
    low: Singles
    high: Singles
    order: NDArray[np.int8]
    place: Ints  # in the receivers' views
    receiver: Ints
    start: NDArray[np.int64]  # [edge + 1]


def list_lit(geometry: Geometry, receivers: Views) -> Lit:
    lit = receivers.lit
    # Positive floats sort as their bits do.
    key = (lit["edge"].astype(np.int64) << 32) - lit["strength"].astype(np.float32).view(np.int32)
    place = np.argsort(key, kind="stable").astype(np.int32)
    del key
    columns = {name: lit[name].astype(np.float32)[place] for name in ("strength", "reach", "rho", "z", "low", "high")}
    counts = np.diff(receivers.lit_start)
    return Lit(
        **columns,
        order=lit["order"].astype(np.int8)[place],
        place=place,
        receiver=np.repeat(np.arange(len(counts), dtype=np.int32), counts)[place],
        start=np.concatenate([[0], np.cumsum(np.bincount(lit["edge"], minlength=len(geometry.edges)))]),
    )


class _Search(NamedTuple):
    source: Views
    receivers: Views
    lit: Lit
    need: Floats
    strengths: tuple[float, float]
    reflections: int
    need_m: Singles  # [receiver]: a route needs strength / length ≥ this
    needs_here: Singles  # scratch: the same for each lit stretch of the edge in hand
    passed: NDArray[np.uint8]  # scratch: those of them that pass the quick test
    passed_words: NDArray[np.uint64]  # the same memory, eight at a time


def find_once_diffracted(
    geometry: Geometry,
    source: Views,
    receivers: Views,
    lit: Lit,
    need: Floats,
    strengths: tuple[float, float],
    reflections: int,
    out: Records,
) -> int:
    """List the routes that might reach their receiver's `need`, and whose reflections' strength is in a range."""
    words = np.zeros(np.diff(lit.start).max(initial=0) // 8 + 1, np.uint64)
    need_m, scratch = (2 * geometry.wavenumber * need).astype(np.float32), np.empty(8 * len(words), np.float32)
    search = _Search(source, receivers, lit, need, strengths, reflections, need_m, scratch, words.view(np.uint8), words)
    return _join_at_edges(geometry, search, out)


@kernel
def _join_at_edges(geometry: Geometry, search: _Search, out: Records) -> int:
    count, edge, lit, least_need = 0, -1, search.lit, np.float32(0)
    for early in search.source.lit:
        first = lit.start[early.edge]
        if early.edge != edge:  # the edge's strongest stretch, which can use the most of the receivers'
            edge, least_need = early.edge, np.float32(np.inf)
            for index in range(_strong_enough(lit, early, search.strengths[0])):
                search.needs_here[index] = search.need_m[lit.receiver[first + index]]
                least_need = min(least_need, search.needs_here[index])
        size = _strong_enough(lit, early, max(search.strengths[0], least_need * early.reach))
        _screen(search, early, first, size)
        for word in range((size + 7) // 8):
            if search.passed_words[word]:
                for index in range(8 * word, min(8 * word + 8, size)):
                    if search.passed[index]:
                        count += _try_route(geometry, search, early, first + index, slot(out, count))
    return count


@compiled
def _strong_enough(lit: Lit, early: Record, weakest: float) -> int:
    """Count the receivers' stretches on an edge whose strength, times that of the source's, may reach `weakest`."""
    low, high = lit.start[early.edge], lit.start[early.edge + 1]
    while low < high:
        middle = (low + high) // 2
        if lit.strength[middle] * early.strength * _SLACK >= weakest:
            low = middle + 1
        else:
            high = middle
    return low - lit.start[early.edge]


@subroutine
def _screen(search: _Search, early: Record, first: int, size: int) -> None:
    """Mark the stretches that may meet one of the source's. With no branch, the loop tests many at once."""
    lit, needs, passed = search.lit, search.needs_here, search.passed
    strengths, reaches, rhos, zs = lit.strength[first:], lit.reach[first:], lit.rho[first:], lit.z[first:]
    lows, highs, orders = lit.low[first:], lit.high[first:], lit.order[first:]
    strength, reach = np.float32(early.strength) * _SLACK, np.float32(early.reach)
    rho, z, low, high = np.float32(early.rho), np.float32(early.z), np.float32(early.low), np.float32(early.high)
    most = np.int8(search.reflections - early.order)
    for index in range(size):
        across, weighted = rho + rhos[index], z * rhos[index] + zs[index] * rho
        passed[index] = (
            (strength * strengths[index] >= needs[index] * (reach + reaches[index]))
            & (orders[index] <= most)
            & ((max(low, lows[index]) - _SLACK_M) * across <= weighted)
            & (weighted <= (min(high, highs[index]) + _SLACK_M) * across)
        )


@subroutine
def _try_route(geometry: Geometry, search: _Search, early: Record, index: int, route: Record) -> bool:
    """Bound a route's gain from its exact angles. If it might be kept, lay it out."""
    late, receiver = search.receivers.lit[search.lit.place[index]], wide(search.lit.receiver[index])
    strength = early.strength * late.strength
    t = (early.z * late.rho + late.z * early.rho) / (early.rho + late.rho)  # where Keller's law holds
    if not (search.strengths[0] <= strength < search.strengths[1]):
        return False
    if not max(early.low, late.low) <= t <= min(early.high, late.high):
        return False
    route.receiver, route.ceiling = receiver, strength * _ceiling(geometry, early, late)
    step = early.order + 1
    route.steps = step + late.order
    return (
        route.ceiling >= search.need[receiver]
        and lay_leg(geometry, search.source.nodes, early, t, route, step, -1)
        and lay_leg(geometry, tree_of(search.receivers, receiver), late, t, route, step, 1)
    )


@compiled
def _ceiling(geometry: Geometry, early: Record, late: Record) -> float:
    length = math.sqrt((early.rho + late.rho) ** 2 + (early.z - late.z) ** 2)
    distance = geometry.wavenumber * early.rho * late.rho / length
    factor = edge_ceiling(geometry.edges[early.edge].opening, early.angle, late.angle, late.angle, distance)
    return min(factor, 1.0 + 1e-9) / (2 * geometry.wavenumber * length)


@compiled
def lay_leg(geometry: Geometry, tree: Records, lit: Record, t: float, route: Record, step: int, way: int) -> bool:
    """Fill a route from the point t of a lit edge to the end that lights it. Tell whether every facet is hit."""
    route.items[step] = ~lit.edge
    store(route.points[step], point_on(geometry.edges[lit.edge], t))
    return unfold(geometry, tree, wide(lit.node), route, wide(step), wide(way))
