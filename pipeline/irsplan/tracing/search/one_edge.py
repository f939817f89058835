"""Paths with one diffraction: an edge that both ends light joins their image trees."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.tracing.fields.utd import diffraction_bound
from irsplan.tracing.geometry.edges import point_on
from irsplan.tracing.geometry.prepared import Geometry
from irsplan.tracing.geometry.vectors import store
from irsplan.tracing.kernel import Floats, Ints, Record, Records, Singles, compiled, kernel, slot, subroutine, wide
from irsplan.tracing.search.images import unfold
from irsplan.tracing.search.views import Views, tree_of

_SLACK, _SLACK_M = np.float32(1.001), np.float32(0.05)  # well beyond the rounding of single precision


class SpanColumns(NamedTuple):
    """The receivers' lit spans by edge, then by falling reflectivity, in columns for vector instructions."""

    reflectivity: Singles
    reach: Singles
    rho: Singles
    z: Singles
    low: Singles
    high: Singles
    order: NDArray[np.int8]
    place: Ints  # in the receivers' views
    receiver: Ints
    start: NDArray[np.int64]  # [edge + 1]


def span_columns(geometry: Geometry, receivers: Views) -> SpanColumns:
    lit = receivers.lit
    # Positive floats sort as their bits do.
    key = (lit["edge"].astype(np.int64) << 32) - lit["reflectivity"].astype(np.float32).view(np.int32)
    place = np.argsort(key, kind="stable").astype(np.int32)
    del key
    columns = {
        name: lit[name].astype(np.float32)[place] for name in ("reflectivity", "reach", "rho", "z", "low", "high")
    }
    counts = np.diff(receivers.lit_start)
    return SpanColumns(
        **columns,
        order=lit["order"].astype(np.int8)[place],
        place=place,
        receiver=np.repeat(np.arange(len(counts), dtype=np.int32), counts)[place],
        start=np.concatenate([[0], np.cumsum(np.bincount(lit["edge"], minlength=len(geometry.edges)))]),
    )


class _Search(NamedTuple):
    source: Views
    receivers: Views
    lit: SpanColumns
    cutoff: Floats
    reflectivities: tuple[float, float]
    reflections: int
    cutoff_per_m: Singles  # [receiver]: a route cutoffs reflectivity / length ≥ this
    cutoffs_here: Singles  # scratch: the same for each lit stretch of the edge in hand
    passed: NDArray[np.uint8]  # scratch: those of them that pass the quick test
    passed_words: NDArray[np.uint64]  # the same memory, eight at a time


def find_once_diffracted(
    geometry: Geometry,
    source: Views,
    receivers: Views,
    lit: SpanColumns,
    cutoff: Floats,
    reflectivities: tuple[float, float],
    reflections: int,
    out: Records,
) -> int:
    """List the routes that might reach their receiver's `cutoff`, and whose reflections' reflectivity is in a range."""
    words = np.zeros(np.diff(lit.start).max(initial=0) // 8 + 1, np.uint64)
    cutoff_per_m, scratch = (2 * geometry.wavenumber * cutoff).astype(np.float32), np.empty(8 * len(words), np.float32)
    search = _Search(
        source, receivers, lit, cutoff, reflectivities, reflections, cutoff_per_m, scratch, words.view(np.uint8), words
    )
    return _join_at_edges(geometry, search, out)


@kernel
def _join_at_edges(geometry: Geometry, search: _Search, out: Records) -> int:
    count, edge, lit, least_cutoff = 0, -1, search.lit, np.float32(0)
    for tx_span in search.source.lit:
        first = lit.start[tx_span.edge]
        if tx_span.edge != edge:  # the edge's strongest stretch, which can use the most of the receivers'
            edge, least_cutoff = tx_span.edge, np.float32(np.inf)
            for index in range(_strong_enough(lit, tx_span, search.reflectivities[0])):
                search.cutoffs_here[index] = search.cutoff_per_m[lit.receiver[first + index]]
                least_cutoff = min(least_cutoff, search.cutoffs_here[index])
        size = _strong_enough(lit, tx_span, max(search.reflectivities[0], least_cutoff * tx_span.reach))
        _screen(search, tx_span, first, size)
        for word in range((size + 7) // 8):
            if search.passed_words[word]:
                for index in range(8 * word, min(8 * word + 8, size)):
                    if search.passed[index]:
                        count += _try_route(geometry, search, tx_span, first + index, slot(out, count))
    return count


@compiled
def _strong_enough(lit: SpanColumns, tx_span: Record, weakest: float) -> int:
    """Count the receivers' stretches on an edge whose reflectivity, times that of the source's, may reach `weakest`."""
    low, high = lit.start[tx_span.edge], lit.start[tx_span.edge + 1]
    while low < high:
        middle = (low + high) // 2
        if lit.reflectivity[middle] * tx_span.reflectivity * _SLACK >= weakest:
            low = middle + 1
        else:
            high = middle
    return low - lit.start[tx_span.edge]


@subroutine
def _screen(search: _Search, tx_span: Record, first: int, size: int) -> None:
    """Mark the stretches that may meet one of the source's. With no branch, the loop tests many at once."""
    lit, cutoffs, passed = search.lit, search.cutoffs_here, search.passed
    reflectivities, reaches, rhos, zs = lit.reflectivity[first:], lit.reach[first:], lit.rho[first:], lit.z[first:]
    lows, highs, orders = lit.low[first:], lit.high[first:], lit.order[first:]
    reflectivity, reach = np.float32(tx_span.reflectivity) * _SLACK, np.float32(tx_span.reach)
    rho, z, low, high = (
        np.float32(tx_span.rho),
        np.float32(tx_span.z),
        np.float32(tx_span.low),
        np.float32(tx_span.high),
    )
    most = np.int8(search.reflections - tx_span.order)
    for index in range(size):
        across, weighted = rho + rhos[index], z * rhos[index] + zs[index] * rho
        passed[index] = (
            (reflectivity * reflectivities[index] >= cutoffs[index] * (reach + reaches[index]))
            & (orders[index] <= most)
            & ((max(low, lows[index]) - _SLACK_M) * across <= weighted)
            & (weighted <= (min(high, highs[index]) + _SLACK_M) * across)
        )


@subroutine
def _try_route(geometry: Geometry, search: _Search, tx_span: Record, index: int, route: Record) -> bool:
    """Bound a route's gain from its exact angles. If it might be kept, lay it out."""
    rx_span, receiver = search.receivers.lit[search.lit.place[index]], wide(search.lit.receiver[index])
    reflectivity = tx_span.reflectivity * rx_span.reflectivity
    t = (tx_span.z * rx_span.rho + rx_span.z * tx_span.rho) / (tx_span.rho + rx_span.rho)  # where Keller's law holds
    if not (search.reflectivities[0] <= reflectivity < search.reflectivities[1]):
        return False
    if not max(tx_span.low, rx_span.low) <= t <= min(tx_span.high, rx_span.high):
        return False
    route.receiver, route.bound = receiver, reflectivity * _bound(geometry, tx_span, rx_span)
    step = tx_span.order + 1
    route.steps = step + rx_span.order
    return (
        route.bound >= search.cutoff[receiver]
        and lay_leg(geometry, search.source.nodes, tx_span, t, route, step, -1)
        and lay_leg(geometry, tree_of(search.receivers, receiver), rx_span, t, route, step, 1)
    )


@compiled
def _bound(geometry: Geometry, tx_span: Record, rx_span: Record) -> float:
    length = math.sqrt((tx_span.rho + rx_span.rho) ** 2 + (tx_span.z - rx_span.z) ** 2)
    distance = geometry.wavenumber * tx_span.rho * rx_span.rho / length
    factor = diffraction_bound(
        geometry.edges[tx_span.edge].opening, tx_span.angle, rx_span.angle, rx_span.angle, distance
    )
    return min(factor, 1.0 + 1e-9) / (2 * geometry.wavenumber * length)


@compiled
def lay_leg(geometry: Geometry, tree: Records, lit: Record, t: float, route: Record, step: int, way: int) -> bool:
    """Fill a route from the point t of a lit edge to the end that lights it. Tell whether every facet is hit."""
    route.items[step] = ~lit.edge
    store(route.points[step], point_on(geometry.edges[lit.edge], t))
    return unfold(geometry, tree, wide(lit.node), route, wide(step), wide(way))
