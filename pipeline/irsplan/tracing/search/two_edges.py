"""Paths with two diffractions: an edge pair joins an edge that the source lights to one that the receiver lights."""

import math
from typing import NamedTuple

import numpy as np

from irsplan.arrays import Floats, Longs
from irsplan.tracing.diffraction import diffraction_bound
from irsplan.tracing.geometry.edges import Geometry, angle_in_air, angle_range, cylindrical, point_on
from irsplan.tracing.geometry.vectors import dot, minus, norm, store
from irsplan.tracing.kernel import Record, Records, compiled, int64, kernel, record, slot, subroutine
from irsplan.tracing.search.edge_pairs import ORDERS, EdgePairs, seen_from_end, seen_from_start
from irsplan.tracing.search.images import crossing
from irsplan.tracing.search.one_edge import lay_leg
from irsplan.tracing.search.views import Views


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


_MIN_RUN_M = 0.01  # edges nearer than this are a corner, where the theory of edges ends
_COUPLING = 1.1  # the most by which coupling raises two edges' terms above the product of their bounds
_SLACK_M = 0.01  # well beyond the rounding of single precision
_FIELD_BITS = 20  # of a sort key, for each of a leg's cutoff and its place on its edge

# A receiver's lit span, number `span`, in a form for the innermost loop. `sine2` is the least squared sine between the
# edge and a ray to the receiver. A route is of use if, up to here, its reflectivity / length reaches `cutoff`.
LAST_LEG = record(
    cutoff="f4", low="f4", high="f4", rho="f4", z="f4", reach="f4", angle="f4", sine2="f4", span="i4", receiver="i4"
)


class LastLegs(NamedTuple):
    """The receivers' lit spans by edge."""

    legs: Records
    start: Longs  # [edge + 1]
    least_cutoff: Floats  # [edge]: no leg has a lower one. It stands apart, so as to stay in the cache


def list_last_legs(geometry: Geometry, receivers: Views, max_order: int) -> LastLegs:
    """Index the spans that receivers light by up to `max_order` reflections. `cutoff` starts as 1 / reflectivity."""
    spans, edges = receivers.spans, len(geometry.edges)
    index = np.flatnonzero(spans["order"] <= max_order)
    index = index[np.argsort(spans["edge"][index])]
    spans, legs = spans.take(index), np.empty(len(index), LAST_LEG)
    for name in ("low", "high", "rho", "z", "reach", "angle"):
        legs[name] = spans[name]
    farthest = np.maximum(spans["z"] - spans["low"], spans["high"] - spans["z"])
    legs["sine2"] = spans["rho"] ** 2 / (spans["rho"] ** 2 + farthest**2)
    legs["cutoff"], legs["span"], legs["receiver"] = 1 / spans["reflectivity"], index, spans["point"]
    return LastLegs(legs, np.searchsorted(spans["edge"], np.arange(edges + 1)), np.zeros(edges))


def useful_last_legs(geometry: Geometry, all_legs: LastLegs, cutoff: Floats) -> LastLegs:
    """Apply the receivers' present cutoffs, and put the most modest first on each edge."""
    keys, start = np.empty(len(all_legs.legs) + 1, np.int64), np.zeros_like(all_legs.start)
    keys = keys[: _list_keys(all_legs, 2 * geometry.wavenumber * cutoff, keys, start)]
    keys.sort()
    chosen = np.empty(len(keys), LAST_LEG)
    _take_by_keys(all_legs, keys, chosen)
    least_cutoff, used = np.full(len(geometry.edges), np.inf), np.flatnonzero(np.diff(start))
    least_cutoff[used] = chosen["cutoff"][start[used]]
    return LastLegs(chosen, start, least_cutoff)


@kernel
def _list_keys(all_legs: LastLegs, cutoff_per_m: Floats, keys: Longs, start: Longs) -> int:
    """Give each leg still of use a key: its edge, its cutoff, and its place. Positive floats sort as their bits do."""
    count = 0
    for edge in range(len(start) - 1):
        for place, leg in enumerate(all_legs.legs[all_legs.start[edge] : all_legs.start[edge + 1]]):
            wanted = leg.cutoff * cutoff_per_m[leg.receiver]
            rounded_down = int64(np.float32(wanted).view(np.int32)) >> (32 - _FIELD_BITS)
            keys[count] = (edge << _FIELD_BITS | rounded_down) << _FIELD_BITS | place
            count += wanted * leg.reach <= 1
        start[edge + 1] = count
    return count


@kernel
def _take_by_keys(all_legs: LastLegs, keys: Longs, out: Records) -> None:
    mask = (1 << _FIELD_BITS) - 1
    for index, key in enumerate(keys):
        out[index] = all_legs.legs[all_legs.start[key >> 2 * _FIELD_BITS] + (key & mask)]
        out[index].cutoff = np.int32((key >> _FIELD_BITS & mask) << (32 - _FIELD_BITS)).view(np.float32)


class Search(NamedTuple):
    """What stays fixed while one source's routes are listed."""

    source: Views
    receivers: Views
    cutoff: Floats
    legs: LastLegs
    reflections: int


@kernel
def find_twice_diffracted(
    geometry: Geometry, search: Search, pairs: EdgePairs, max_order: int, orders: tuple[int, int], out: Records
) -> int:
    """List the routes that might reach their receiver's cutoff, with a range of `orders` before the second edge."""
    count, legs = 0, search.legs
    for tx_span in search.source.spans:
        if tx_span.order > min(max_order, orders[1]):
            continue
        first = pairs.start[tx_span.edge * ORDERS + min(max(orders[0] - tx_span.order, 0), ORDERS)]
        last = pairs.start[tx_span.edge * ORDERS + min(orders[1] - tx_span.order + 1, ORDERS)]
        sine2 = tx_span.rho**2 / (tx_span.rho**2 + max(tx_span.z - tx_span.low, tx_span.high - tx_span.z) ** 2)
        opening = geometry.edges[tx_span.edge].opening
        for pair in pairs.pairs[first:last]:
            cutoff = legs.least_cutoff[pair.end]
            if cutoff == np.inf or pair.near[0] > tx_span.high or pair.near[1] < tx_span.low:
                continue
            reach = tx_span.reach + pair.reach
            distance = geometry.wavenumber * sine2 * tx_span.reach * pair.reach / reach
            factor = diffraction_bound(opening, tx_span.angle, pair.angles[0], pair.angles[1], distance)
            if _COUPLING * tx_span.reflectivity * pair.reflectivity * factor >= reach * cutoff:
                count = _follow(geometry, search, tx_span, pair, out, count)
    return count


@compiled
def _follow(geometry: Geometry, search: Search, tx_span: Record, pair: Record, out: Records, count: int) -> int:
    """Bound the field that one image sends along one edge pair, and offer it to the receivers at the far edge."""
    fan = fan_of(geometry, tx_span, pair)
    near = max(tx_span.low, np.float64(pair.near[0])), min(tx_span.high, np.float64(pair.near[1]))
    low, high = beyond_radius(fan, _MIN_RUN_M, np.float64(pair.far[0]), np.float64(pair.far[1]))
    if low <= high:
        low, high = reached_range(fan, near[0], near[1], low, high)
    if low > high:
        return count
    first, second = geometry.edges[pair.start], geometry.edges[pair.end]
    (length0, min_cosine), (length1, max_cosine) = arrival(fan, low), arrival(fan, high)
    leaving = angle_range(
        first,
        seen_from_start(geometry, pair, point_on(second, low), 0),
        seen_from_start(geometry, pair, point_on(second, high), 0),
    )
    distance = geometry.wavenumber * fan.rho * min_radius(fan, low, high) / max(length0, length1)
    reflectivity = (
        _COUPLING
        * tx_span.reflectivity
        * pair.reflectivity
        * diffraction_bound(first.opening, tx_span.angle, leaving[0], leaving[1], distance)
    )
    shortest = max(
        length0 + min(min_cosine, 0.0) * (high - low),
        length1 - max(max_cosine, 0.0) * (high - low),
        tx_span.reach + pair.reach,
    )
    legs = search.legs.legs[search.legs.start[pair.end] : search.legs.start[pair.end + 1]]
    if reflectivity < shortest * search.legs.least_cutoff[pair.end]:
        return count
    coming = angle_range(
        second,
        seen_from_end(geometry, pair, point_on(first, near[0])),
        seen_from_end(geometry, pair, point_on(first, near[1])),
    )
    # By Keller's law the cones from `low` and `high` bound the receiver's image, at these cotangents to the edge.
    least, most = _cotangent(min_cosine - 1e-5), _cotangent(max_cosine + 1e-5)
    for leg in legs:
        if reflectivity < shortest * leg.cutoff:
            break
        lowest, highest = max(low, leg.low) - _SLACK_M, min(high, leg.high) + _SLACK_M
        if (lowest > highest) | (leg.z < lowest + least * leg.rho) | (leg.z > highest + most * leg.rho):
            continue
        distance = geometry.wavenumber * leg.sine2 * leg.reach * pair.reach / (leg.reach + pair.reach)
        factor = diffraction_bound(second.opening, leg.angle, coming[0], coming[1], distance)
        if reflectivity * factor < (shortest + leg.reach) * leg.cutoff:
            continue
        rx_span = search.receivers.spans[leg.span]
        if tx_span.order + pair.order + rx_span.order > search.reflections:
            continue
        t = second_touch(fan, rx_span, max(low, rx_span.low), min(high, rx_span.high))
        if near[0] <= first_touch(fan, t) <= near[1]:
            count += _try_route(geometry, search, tx_span, pair, rx_span, fan, t, slot(out, count))
    return count


@compiled
def _cotangent(cosine: float) -> float:
    return cosine / math.sqrt(max(1 - cosine * cosine, 1e-24))


@compiled
def _try_route(
    geometry: Geometry,
    search: Search,
    tx_span: Record,
    pair: Record,
    rx_span: Record,
    fan: Fan,
    t: float,
    route: Record,
) -> bool:
    """Bound a route's gain from its exact angles. If it might be kept, lay it out."""
    touch = first_touch(fan, t)
    first, second = geometry.edges[pair.start], geometry.edges[pair.end]
    start, end = point_on(first, touch), point_on(second, t)
    ahead, behind = seen_from_start(geometry, pair, end, 0), seen_from_end(geometry, pair, start)
    s1, s2 = math.sqrt(tx_span.rho**2 + (touch - tx_span.z) ** 2), norm(minus(ahead, start))
    s3 = math.sqrt(rx_span.rho**2 + (t - rx_span.z) ** 2)
    goes, came = angle_in_air(first, ahead), angle_in_air(second, behind)
    if min(goes, came) < 0 or min(cylindrical(first, ahead)[0], cylindrical(second, behind)[0]) < _MIN_RUN_M:
        return False
    length = s1 + s2 + s3
    spread = geometry.wavenumber * math.sqrt(s2 / (length * (s1 + s2) * (s2 + s3)))  # k √(1 − α²) / length
    factor = diffraction_bound(first.opening, tx_span.angle, goes, goes, spread * (s2 + s3) * tx_span.rho**2 / s1)
    factor *= diffraction_bound(second.opening, rx_span.angle, came, came, spread * (s1 + s2) * rx_span.rho**2 / s3)
    reflectivity = _COUPLING * tx_span.reflectivity * pair.reflectivity * rx_span.reflectivity
    if reflectivity * factor < 2 * geometry.wavenumber * length * search.cutoff[rx_span.point]:
        return False

    step = tx_span.order + 1
    route.receiver, route.steps = rx_span.point, step + pair.order + 1 + rx_span.order
    for index in range(pair.order):
        hit, start = crossing(geometry, pair.mirrors[index], seen_from_start(geometry, pair, end, index), start)
        if not hit:
            return False
        route.items[step + 1 + index] = pair.mirrors[index]
        store(route.points[step + 1 + index], start)
    return lay_leg(geometry, search.source.nodes, tx_span, touch, route, step, -1) and lay_leg(
        geometry, search.receivers.nodes, rx_span, t, route, step + pair.order + 1, 1
    )
