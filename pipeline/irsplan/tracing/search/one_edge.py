"""Paths with one diffraction: an edge that both ends light joins their image trees.

A route's *cutoff* is the field gain below which it cannot be kept. Free space gives 1 / (2k · length), so a route is
of use only if reflectivity / length reaches `cutoff_per_m`, which is 2k times the cutoff.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.arrays import Floats, Longs
from irsplan.tracing.diffraction import diffraction_bound
from irsplan.tracing.geometry.edges import Geometry, point_on
from irsplan.tracing.geometry.vectors import store
from irsplan.tracing.kernel import Ints, Record, Records, Singles, compiled, int64, kernel, slot
from irsplan.tracing.search.images import unfold
from irsplan.tracing.search.views import Views

_SLACK, _SLACK_M = np.float32(1.01), np.float32(0.05)  # well beyond the rounding of single precision


class SpanColumns(NamedTuple):
    """The receivers' lit spans by edge, then by falling reflectivity, in columns for vector instructions."""

    reflectivity: Singles
    rho: Singles
    z: Singles
    low: Singles
    high: Singles
    angle: Singles
    order: NDArray[np.int8]
    place: Ints  # in the receivers' views
    receiver: Ints
    start: Longs  # [edge + 1]


def span_columns(geometry: Geometry, receivers: Views) -> SpanColumns:
    spans = receivers.spans
    # Positive floats sort as their bits do.
    place = np.argsort((spans["edge"].astype(np.int64) << 32) - spans["reflectivity"].astype(np.float32).view(np.int32))
    start = np.concatenate([[0], np.cumsum(np.bincount(spans["edge"], minlength=len(geometry.edges)))])
    singles = {name: np.empty(len(spans), np.float32) for name in SpanColumns._fields[:6]}
    order, receiver = np.empty(len(spans), np.int8), np.empty(len(spans), np.int32)
    columns = SpanColumns(**singles, order=order, place=place.astype(np.int32), receiver=receiver, start=start)
    _fill_columns(spans, columns)
    return columns


@kernel
def _fill_columns(spans: Records, columns: SpanColumns) -> None:
    for index, place in enumerate(columns.place):
        span = spans[place]
        columns.reflectivity[index] = span.reflectivity
        columns.rho[index], columns.z[index], columns.angle[index] = span.rho, span.z, span.angle
        columns.low[index], columns.high[index] = span.low, span.high
        columns.order[index], columns.receiver[index] = span.order, span.point


class _Search(NamedTuple):
    source: Views  # its spans by edge, then by falling reflectivity
    receivers: Views
    columns: SpanColumns
    cutoff: Floats
    reflectivities: tuple[float, float]
    reflections: int
    cutoff_per_m: Singles  # [receiver]
    cutoffs_here: Singles  # scratch: the same for each span of the edge in hand
    passed: NDArray[np.uint8]  # scratch: those of them that pass the quick test
    passed_words: NDArray[np.uint64]  # the same memory, eight at a time


def find_once_diffracted(
    geometry: Geometry,
    source: Views,
    receivers: Views,
    columns: SpanColumns,
    cutoff: Floats,
    reflectivities: tuple[float, float],
    reflections: int,
    out: Records,
) -> int:
    """List the routes that might reach their receiver's cutoff, and whose reflectivity is in a range."""
    words = np.zeros(np.diff(columns.start).max(initial=0) // 8 + 1, np.uint64)
    per_m = (2 * geometry.wavenumber * cutoff).astype(np.float32)
    scratch = np.empty(8 * len(words), np.float32), words.view(np.uint8), words
    search = _Search(source, receivers, columns, cutoff, reflectivities, reflections, per_m, *scratch)
    return _join_at_edges(geometry, search, out)


@kernel
def _join_at_edges(geometry: Geometry, search: _Search, out: Records) -> int:
    count, edge, columns, least_cutoff = 0, -1, search.columns, np.float32(0)
    weakest, strongest = search.reflectivities
    for tx_span in search.source.spans:
        first = columns.start[tx_span.edge]
        if tx_span.edge != edge:  # the edge's strongest span, which can use the most of the receivers'
            edge, least_cutoff = tx_span.edge, np.float32(np.inf)
            for index in range(_strong_enough(columns, tx_span, weakest)):
                search.cutoffs_here[index] = search.cutoff_per_m[columns.receiver[first + index]]
                least_cutoff = min(least_cutoff, search.cutoffs_here[index])
        end = _strong_enough(columns, tx_span, max(weakest, least_cutoff * tx_span.reach))
        skipped = _strong_enough(columns, tx_span, strongest * 1.03) if end else 0  # an earlier round had these
        size = max(end - skipped, 0)
        _screen(geometry, search, tx_span, skipped, size)
        for word in range((size + 7) // 8):
            if search.passed_words[word]:
                for index in range(8 * word, min(8 * word + 8, size)):
                    if search.passed[index]:
                        rx_span = search.receivers.spans[columns.place[first + skipped + index]]
                        count += _try_route(geometry, search, tx_span, rx_span, slot(out, count))
    return count


@compiled
def _strong_enough(columns: SpanColumns, tx_span: Record, weakest: float) -> int:
    """Count the receivers' spans on an edge whose reflectivity, times that of the source's, may reach `weakest`."""
    low, high = columns.start[tx_span.edge], columns.start[tx_span.edge + 1]
    while low < high:
        middle = (low + high) // 2
        if columns.reflectivity[middle] * tx_span.reflectivity * _SLACK >= weakest:
            low = middle + 1
        else:
            high = middle
    return low - columns.start[tx_span.edge]


@compiled
def _screen(geometry: Geometry, search: _Search, tx_span: Record, skipped: int, size: int) -> None:
    """Mark the spans that may meet one of the source's. With no branch, the loop tests many at once.

    It bounds the edge's factor as `diffraction_bound` does, but in single precision.
    """
    columns, cutoffs, passed = search.columns, search.cutoffs_here[skipped:], search.passed
    first, single = columns.start[tx_span.edge] + skipped, np.float32
    reflectivities, rhos, zs = columns.reflectivity[first:], columns.rho[first:], columns.z[first:]
    lows, highs = columns.low[first:], columns.high[first:]
    angles, orders = columns.angle[first:], columns.order[first:]
    rho, z, low, high = single(tx_span.rho), single(tx_span.z), single(tx_span.low), single(tx_span.high)
    reflectivity, most = single(tx_span.reflectivity) * _SLACK, np.int8(search.reflections - tx_span.order)
    came, opening = tx_span.angle, geometry.edges[tx_span.edge].opening
    boundaries = single(came + math.pi), single(came - math.pi), single(math.pi - came)
    last_boundary, spread = single(2 * opening - math.pi - came), single(2 * math.pi * geometry.wavenumber) * rho
    for index in range(size):
        across, weighted, angle = rho + rhos[index], z * rhos[index] + zs[index] * rho, angles[index]
        length = np.sqrt(across * across + (z - zs[index]) * (z - zs[index]))
        a, b, c = _apart(boundaries[0], angle), _apart(boundaries[1], angle), _apart(boundaries[2], angle)
        d = _apart(last_boundary, angle)
        terms = ((a + b) * c * d + (c + d) * a * b) / (a * b * c * d)
        factor = min(terms * np.sqrt(length / (spread * rhos[index])), single(1))
        passed[index] = (
            (reflectivity * reflectivities[index] * factor >= cutoffs[index] * length)
            & (orders[index] <= most)
            & ((max(low, lows[index]) - _SLACK_M) * across <= weighted)
            & (weighted <= (min(high, highs[index]) + _SLACK_M) * across)
        )


@compiled
def _apart(boundary: np.float32, angle: np.float32) -> np.float32:
    return min(max(abs(boundary - angle) - np.float32(1e-5), np.float32(1e-6)), np.float32(math.pi))


@compiled
def _try_route(geometry: Geometry, search: _Search, tx_span: Record, rx_span: Record, route: Record) -> bool:
    """Bound a route's gain from its exact angles. If it might be kept, lay it out."""
    reflectivity = tx_span.reflectivity * rx_span.reflectivity
    t = (tx_span.z * rx_span.rho + rx_span.z * tx_span.rho) / (tx_span.rho + rx_span.rho)  # where Keller's law holds
    if not (search.reflectivities[0] <= reflectivity < search.reflectivities[1]):
        return False
    if not max(tx_span.low, rx_span.low) <= t <= min(tx_span.high, rx_span.high):
        return False
    step = tx_span.order + 1
    route.receiver, route.steps = rx_span.point, step + rx_span.order
    return (
        reflectivity * _bound(geometry, tx_span, rx_span) >= search.cutoff[rx_span.point]
        and lay_leg(geometry, search.source.nodes, tx_span, t, route, step, -1)
        and lay_leg(geometry, search.receivers.nodes, rx_span, t, route, step, 1)
    )


@compiled
def _bound(geometry: Geometry, tx_span: Record, rx_span: Record) -> float:
    length = math.sqrt((tx_span.rho + rx_span.rho) ** 2 + (tx_span.z - rx_span.z) ** 2)
    distance, opening = geometry.wavenumber * tx_span.rho * rx_span.rho / length, geometry.edges[tx_span.edge].opening
    factor = diffraction_bound(opening, tx_span.angle, rx_span.angle, rx_span.angle, distance)
    return min(factor, 1.0 + 1e-9) / (2 * geometry.wavenumber * length)


@compiled
def lay_leg(geometry: Geometry, nodes: Records, span: Record, t: float, route: Record, step: int, way: int) -> bool:
    """Fill a route from the point t of a lit edge to the end that lights it. Tell whether every facet is hit."""
    route.items[step] = ~span.edge
    store(route.points[step], point_on(geometry.edges[span.edge], t))
    return unfold(geometry, nodes, int64(span.node), route, int64(step), int64(way))
