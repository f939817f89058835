"""Paths with two diffractions: a edge pair joins an edge that the source lights to one that the receiver lights."""

import math
from typing import NamedTuple

import numpy as np

from irsplan.tracing.fields.utd import diffraction_bound
from irsplan.tracing.geometry.edges import angle_in_air, angle_range, cylindrical, point_on
from irsplan.tracing.geometry.prepared import Geometry
from irsplan.tracing.geometry.vectors import minus, norm, store
from irsplan.tracing.kernel import Floats, Longs, Record, Records, kernel, record, slot, subroutine, wide
from irsplan.tracing.search.edge_pairs import ORDERS, EdgePairs, seen_from_end, seen_from_start
from irsplan.tracing.search.images import crossing
from irsplan.tracing.search.keller import Fan, arrival, fan_of, first_touch, min_radius, reached_range, second_touch
from irsplan.tracing.search.one_edge import lay_leg
from irsplan.tracing.search.views import Views, tree_of

_MIN_RUN_M = 0.01  # edges nearer than this are a corner, where the theory of edges ends
_COUPLING = 1.1  # the most by which coupling raises two edges' terms above the product of their bounds
_FIELD_BITS = 20  # of a sort key, for each of an exit's cutoff and its place on its edge

# A receiver's lit stretch, `lit`, in a form for the innermost loop. Rays that the receiver can get arrive with
# cosines between `min_cosine` and `max_cosine`. A route cutoffs reflectivity / length ≥ `cutoff` up to here.
LAST_LEG = record(
    cutoff="f4",
    low="f4",
    high="f4",
    min_cosine="f4",
    max_cosine="f4",
    reach="f4",
    angle="f4",
    sine2="f4",
    lit="i4",
    receiver="i4",
)


class LastLegs(NamedTuple):
    """The receivers' lit stretches by edge."""

    legs: Records
    start: Longs  # [edge + 1]
    least_cutoff: Floats  # [edge]: no exit cutoffs less. It stands apart, so as to stay in the cache


def list_last_legs(geometry: Geometry, receivers: Views, max_order: int) -> LastLegs:
    """Index the spans that receivers light by up to `max_order` reflections. `cutoff` starts as 1 / reflectivity."""
    index = np.flatnonzero(receivers.lit["order"] <= max_order)
    index = index[np.argsort(receivers.lit["edge"][index], kind="stable")]
    lit, legs = receivers.lit[index], np.empty(len(index), LAST_LEG)
    cosines = [(lit["z"] - lit[end]) / np.hypot(lit["rho"], lit["z"] - lit[end]) for end in ("high", "low")]
    legs["cutoff"], legs["lit"] = 1 / lit["reflectivity"], index
    legs["min_cosine"], legs["max_cosine"] = cosines[0] - 1e-6, cosines[1] + 1e-6
    legs["low"], legs["high"], legs["reach"], legs["angle"] = lit["low"], lit["high"], lit["reach"], lit["angle"]
    legs["sine2"] = 1 - np.maximum(cosines[0] ** 2, cosines[1] ** 2)
    legs["receiver"] = np.searchsorted(receivers.lit_start, index, side="right") - 1
    edges = len(geometry.edges)
    return LastLegs(legs, np.searchsorted(lit["edge"], np.arange(edges + 1)), np.zeros(edges))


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
    """Give each exit still of use a key: its edge, its cutoff, and its place. Positive floats sort as their bits do."""
    count = 0
    for edge in range(len(start) - 1):
        for place, way in enumerate(all_legs.legs[all_legs.start[edge] : all_legs.start[edge + 1]]):
            wanted = way.cutoff * cutoff_per_m[way.receiver]
            rounded_down = wide(np.float32(wanted).view(np.int32)) >> (32 - _FIELD_BITS)
            keys[count] = (edge << _FIELD_BITS | rounded_down) << _FIELD_BITS | place
            count += wanted * way.reach <= 1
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
    for tx_span in search.source.lit:
        if tx_span.order > min(max_order, orders[1]):
            continue
        first = pairs.start[tx_span.edge * ORDERS + min(max(orders[0] - tx_span.order, 0), ORDERS)]
        last = pairs.start[tx_span.edge * ORDERS + min(orders[1] - tx_span.order + 1, ORDERS)]
        sine2 = tx_span.rho**2 / (tx_span.rho**2 + max(tx_span.z - tx_span.low, tx_span.high - tx_span.z) ** 2)
        opening = geometry.edges[tx_span.edge].opening
        for line in pairs.lines[first:last]:
            cutoff = legs.least_cutoff[line.end]
            if cutoff == np.inf or line.near[0] > tx_span.high or line.near[1] < tx_span.low:
                continue
            reach = tx_span.reach + line.reach
            distance = geometry.wavenumber * sine2 * tx_span.reach * line.reach / reach
            factor = diffraction_bound(opening, tx_span.angle, line.angles[0], line.angles[1], distance)
            if _COUPLING * tx_span.reflectivity * line.reflectivity * factor >= reach * cutoff:
                count = _follow(geometry, search, tx_span, line, out, count)
    return count


@subroutine
def _follow(geometry: Geometry, search: Search, tx_span: Record, line: Record, out: Records, count: int) -> int:
    """Bound the field that one image sends along one edge pair, and offer it to the receivers at the far edge."""
    fan = fan_of(geometry, tx_span, line)
    near = max(tx_span.low, np.float64(line.near[0])), min(tx_span.high, np.float64(line.near[1]))
    low, high = reached_range(fan, near[0], near[1], np.float64(line.far[0]), np.float64(line.far[1]))
    if low > high:
        return count
    first, second = geometry.edges[line.start], geometry.edges[line.end]
    (length0, min_cosine), (length1, max_cosine) = arrival(fan, low), arrival(fan, high)
    leaving = angle_range(
        first,
        seen_from_start(geometry, line, point_on(second, low), 0),
        seen_from_start(geometry, line, point_on(second, high), 0),
    )
    distance = geometry.wavenumber * fan.rho * min_radius(fan, low, high) / max(length0, length1)
    reflectivity = (
        _COUPLING
        * tx_span.reflectivity
        * line.reflectivity
        * diffraction_bound(first.opening, tx_span.angle, leaving[0], leaving[1], distance)
    )
    shortest = max(
        length0 + min(min_cosine, 0.0) * (high - low),
        length1 - max(max_cosine, 0.0) * (high - low),
        tx_span.reach + line.reach,
    )
    legs = search.legs.legs[search.legs.start[line.end] : search.legs.start[line.end + 1]]
    if reflectivity < shortest * search.legs.least_cutoff[line.end]:
        return count
    coming = angle_range(
        second,
        seen_from_end(geometry, line, point_on(first, near[0])),
        seen_from_end(geometry, line, point_on(first, near[1])),
    )
    for way in legs:
        if reflectivity < shortest * way.cutoff:
            break
        if (way.low > high) | (way.high < low) | (way.min_cosine > max_cosine) | (way.max_cosine < min_cosine):
            continue
        distance = geometry.wavenumber * way.sine2 * way.reach * line.reach / (way.reach + line.reach)
        factor = diffraction_bound(second.opening, way.angle, coming[0], coming[1], distance)
        if reflectivity * factor < (shortest + way.reach) * way.cutoff:
            continue
        rx_span = search.receivers.lit[way.lit]
        t = second_touch(fan, rx_span, max(low, rx_span.low), min(high, rx_span.high))
        if (
            near[0] <= first_touch(fan, t) <= near[1]
            and tx_span.order + line.order + rx_span.order <= search.reflections
        ):
            count += _try_route(geometry, search, tx_span, line, way, fan, t, slot(out, count))
    return count


@subroutine
def _try_route(
    geometry: Geometry, search: Search, tx_span: Record, line: Record, way: Record, fan: Fan, t: float, route: Record
) -> bool:
    """Bound a route's gain from its exact angles. If it might be kept, lay it out."""
    rx_span, touch = search.receivers.lit[way.lit], first_touch(fan, t)
    first, second = geometry.edges[line.start], geometry.edges[line.end]
    start, end = point_on(first, touch), point_on(second, t)
    ahead, behind = seen_from_start(geometry, line, end, 0), seen_from_end(geometry, line, start)
    s1, s2 = math.sqrt(tx_span.rho**2 + (touch - tx_span.z) ** 2), norm(minus(ahead, start))
    s3 = math.sqrt(rx_span.rho**2 + (t - rx_span.z) ** 2)
    goes, came = angle_in_air(first, ahead), angle_in_air(second, behind)
    if min(goes, came) < 0 or min(cylindrical(first, ahead)[0], cylindrical(second, behind)[0]) < _MIN_RUN_M:
        return False
    length = s1 + s2 + s3
    spread = geometry.wavenumber * math.sqrt(s2 / (length * (s1 + s2) * (s2 + s3)))  # k √(1 − α²) / length
    factor = diffraction_bound(first.opening, tx_span.angle, goes, goes, spread * (s2 + s3) * tx_span.rho**2 / s1)
    factor *= diffraction_bound(second.opening, rx_span.angle, came, came, spread * (s1 + s2) * rx_span.rho**2 / s3)
    route.bound = (
        _COUPLING
        * factor
        * tx_span.reflectivity
        * line.reflectivity
        * rx_span.reflectivity
        / (2 * geometry.wavenumber * length)
    )
    if route.bound < search.cutoff[way.receiver]:
        return False

    step = tx_span.order + 1
    route.receiver, route.steps = way.receiver, step + line.order + 1 + rx_span.order
    for index in range(line.order):
        hit, start = crossing(geometry, line.mirrors[index], seen_from_start(geometry, line, end, index), start)
        if not hit:
            return False
        route.items[step + 1 + index] = line.mirrors[index]
        store(route.points[step + 1 + index], start)
    return lay_leg(geometry, search.source.nodes, tx_span, touch, route, step, -1) and lay_leg(
        geometry, tree_of(search.receivers, way.receiver), rx_span, t, route, step + line.order + 1, 1
    )
