"""Keller's law on two edges in turn: where the shortest path by way of both touches them."""

import math
from typing import NamedTuple

from irsplan.tracing.geometry.edges import point_on
from irsplan.tracing.geometry.prepared import Geometry
from irsplan.tracing.geometry.vectors import dot, minus
from irsplan.tracing.kernel import Record, compiled, subroutine
from irsplan.tracing.search.edge_pairs import seen_from_start


class Fan(NamedTuple):
    """The rays from a source's image by way of one edge to the points t of a second.

    In the first edge's own axes, the image stands at (rho, z), and the point t at (x + dx·t, y + dy·t, h + dh·t).
    """

    rho: float
    z: float
    x: float
    y: float
    h: float
    dx: float
    dy: float
    dh: float


@compiled
def fan_of(geometry: Geometry, tx_span: Record, pair: Record) -> Fan:
    first, second = geometry.edges[pair.start], geometry.edges[pair.end]
    origin = seen_from_start(geometry, pair, point_on(second, 0.0), 0)
    way, at = minus(seen_from_start(geometry, pair, point_on(second, 1.0), 0), origin), minus(origin, first.start)
    x, y, axis = first.x, first.y, first.axis
    return Fan(tx_span.rho, tx_span.z, dot(at, x), dot(at, y), dot(at, axis), dot(way, x), dot(way, y), dot(way, axis))


@compiled
def radius(fan: Fan, t: float) -> float:
    """Return the distance of the point t from the first edge's line."""
    return math.sqrt((fan.x + fan.dx * t) ** 2 + (fan.y + fan.dy * t) ** 2)


@compiled
def min_radius(fan: Fan, low: float, high: float) -> float:
    nearest = -(fan.x * fan.dx + fan.y * fan.dy) / (fan.dx**2 + fan.dy**2 + 1e-18)
    return radius(fan, min(max(nearest, low), high))


@compiled
def beyond_radius(fan: Fan, least: float, low: float, high: float) -> tuple[float, float]:
    """Trim from a range an end that lies within a distance of the first edge's line, as at a corner."""
    rate = fan.dx**2 + fan.dy**2 + 1e-18
    nearest = -(fan.x * fan.dx + fan.y * fan.dy) / rate
    room = least**2 - (fan.x + fan.dx * nearest) ** 2 - (fan.y + fan.dy * nearest) ** 2
    if room <= 0:
        return low, high
    half = math.sqrt(room / rate)
    return nearest + half if abs(low - nearest) < half else low, nearest - half if abs(high - nearest) < half else high


@compiled
def first_touch(fan: Fan, t: float) -> float:
    """Return where the ray to the point t leaves the first edge."""
    out = radius(fan, t)
    return (fan.z * out + (fan.h + fan.dh * t) * fan.rho) / (fan.rho + out)


@compiled
def arrival(fan: Fan, t: float) -> tuple[float, float]:
    """Return the length of the ray to the point t, and its derivative: the cosine between ray and second edge.

    The length is convex in t, so the cosine never falls.
    """
    out, rise = radius(fan, t) + 1e-12, fan.h + fan.dh * t - fan.z
    length = math.sqrt((fan.rho + out) ** 2 + rise * rise)
    widening = ((fan.x + fan.dx * t) * fan.dx + (fan.y + fan.dy * t) * fan.dy) / out
    return length, ((fan.rho + out) * widening + rise * fan.dh) / length


@compiled
def _cone_crossings(fan: Fan, touch: float) -> tuple[float, float]:
    """Return the t where the double cone of rays from one point of the first edge meets the second's line."""
    slope, rise = ((touch - fan.z) / fan.rho) ** 2, fan.h - touch
    a = fan.dh**2 - slope * (fan.dx**2 + fan.dy**2)
    b = rise * fan.dh - slope * (fan.x * fan.dx + fan.y * fan.dy)
    c = rise * rise - slope * (fan.x**2 + fan.y**2)
    q = -b - math.copysign(math.sqrt(max(b * b - a * c, 0.0)), b)
    return q / a, c / q


@subroutine
def reached_range(fan: Fan, near_low: float, near_high: float, low: float, high: float) -> tuple[float, float]:
    """Narrow a range of the second edge to the rays from a range of the first. Empty, it comes back reversed."""
    slack = 1e-4
    touches = first_touch(fan, low), first_touch(fan, high)
    first = low if near_low <= touches[0] <= near_high else math.inf
    last = high if near_low <= touches[1] <= near_high else -math.inf
    if first <= last:
        return first, last
    first, last = min(first, high if last == high else math.inf), max(last, low if first == low else -math.inf)
    for t in _cone_crossings(fan, near_low) + _cone_crossings(fan, near_high):
        if low <= t <= high and near_low - slack <= first_touch(fan, t) <= near_high + slack:
            first, last = min(first, t), max(last, t)
    return first, last


@compiled
def _imbalance(fan: Fan, rx_span: Record, t: float) -> float:
    """Return the derivative of the whole path's length in t."""
    return arrival(fan, t)[1] + (t - rx_span.z) / math.sqrt(rx_span.rho**2 + (t - rx_span.z) ** 2)


@subroutine
def second_touch(fan: Fan, rx_span: Record, low: float, high: float) -> float:
    """Return the t in a range where Keller's law holds towards a receiver's image, or NaN (Anderson–Björck)."""
    a, b = low, high
    at_a = _imbalance(fan, rx_span, a)
    if at_a > 0:
        return math.nan
    at_b = _imbalance(fan, rx_span, b)
    if at_b < 0:
        return math.nan
    for _ in range(60):
        t = b - at_b * (b - a) / (at_b - at_a)
        at_t = _imbalance(fan, rx_span, t)
        if abs(at_t) < 1e-9:
            return t
        if at_t * at_b < 0:
            a, at_a = b, at_b
        else:
            shrink = 1 - at_t / at_b
            at_a *= shrink if shrink > 0.01 else 0.5
        b, at_b = t, at_t
        if abs(b - a) < 1e-9:
            break
    return math.nan  # the edges meet there, and the length has a kink
