"""Paths with two diffractions: an edge pair joins an edge that the source lights to one that the receiver lights."""

import math
from typing import NamedTuple

import numpy as np

from irsplan.tracing.fields.utd import diffraction_bound
from irsplan.tracing.geometry.edges import angle_in_air, angle_range, cylindrical, point_on
from irsplan.tracing.geometry.prepared import Geometry
from irsplan.tracing.geometry.vectors import minus, norm, store
from irsplan.tracing.kernel import Floats, Longs, Record, Records, compiled, int64, kernel, record, slot
from irsplan.tracing.search.edge_pairs import ORDERS, EdgePairs, seen_from_end, seen_from_start
from irsplan.tracing.search.images import crossing
from irsplan.tracing.search.keller import (
    Fan,
    arrival,
    beyond_radius,
    fan_of,
    first_touch,
    min_radius,
    reached_range,
    second_touch,
)
from irsplan.tracing.search.one_edge import lay_leg
from irsplan.tracing.search.views import Views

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
