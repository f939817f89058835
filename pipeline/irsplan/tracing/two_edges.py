"""Paths with two diffractions: a sightline joins an edge that the source lights to one that the receiver lights."""

import math
from typing import NamedTuple

import numpy as np

from irsplan.tracing.edges import angle_in_air, angle_range, cylindrical, point_on
from irsplan.tracing.geometry import Geometry
from irsplan.tracing.images import crossing
from irsplan.tracing.keller import Fan, arrival, fan_of, first_touch, min_radius, reached_range, second_touch
from irsplan.tracing.kernel import Floats, Longs, Record, Records, kernel, record, slot, subroutine, wide
from irsplan.tracing.one_edge import lay_leg
from irsplan.tracing.sightlines import ORDERS, Sightlines, seen_from_end, seen_from_start
from irsplan.tracing.utd import edge_ceiling
from irsplan.tracing.vectors import minus, norm, store
from irsplan.tracing.views import Views, tree_of

_MIN_RUN_M = 0.01  # edges nearer than this are a corner, where the theory of edges ends
_COUPLING = 1.1  # the most by which coupling raises two edges' terms above the product of their ceilings
_FIELD_BITS = 20  # of a sort key, for each of an exit's need and its place on its edge

# A receiver's lit stretch, `lit`, in a form for the innermost loop. Rays that the receiver can get arrive with
# cosines between `min_cosine` and `max_cosine`. A route needs strength / length ≥ `need` up to here.
EXIT = record(
    need="f4",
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


class Exits(NamedTuple):
    """The receivers' lit stretches by edge."""

    exits: Records
    start: Longs  # [edge + 1]
    least_need: Floats  # [edge]: no exit needs less. It stands apart, so as to stay in the cache


def list_exits(geometry: Geometry, receivers: Views, max_order: int) -> Exits:
    """Index the stretches that receivers light with at most `max_order` reflections. `need` is left as 1 / strength."""
    index = np.flatnonzero(receivers.lit["order"] <= max_order)
    index = index[np.argsort(receivers.lit["edge"][index], kind="stable")]
    lit, exits = receivers.lit[index], np.empty(len(index), EXIT)
    cosines = [(lit["z"] - lit[end]) / np.hypot(lit["rho"], lit["z"] - lit[end]) for end in ("high", "low")]
    exits["need"], exits["lit"] = 1 / lit["strength"], index
    exits["min_cosine"], exits["max_cosine"] = cosines[0] - 1e-6, cosines[1] + 1e-6
    exits["low"], exits["high"], exits["reach"], exits["angle"] = lit["low"], lit["high"], lit["reach"], lit["angle"]
    exits["sine2"] = 1 - np.maximum(cosines[0] ** 2, cosines[1] ** 2)
    exits["receiver"] = np.searchsorted(receivers.lit_start, index, side="right") - 1
    edges = len(geometry.edges)
    return Exits(exits, np.searchsorted(lit["edge"], np.arange(edges + 1)), np.zeros(edges))


def exits_in_need(geometry: Geometry, all_exits: Exits, need: Floats) -> Exits:
    """Apply the receivers' present needs, and put the most modest first on each edge."""
    keys, start = np.empty(len(all_exits.exits) + 1, np.int64), np.zeros_like(all_exits.start)
    keys = keys[: _list_keys(all_exits, 2 * geometry.wavenumber * need, keys, start)]
    keys.sort()
    chosen = np.empty(len(keys), EXIT)
    _take_by_keys(all_exits, keys, chosen)
    least_need, used = np.full(len(geometry.edges), np.inf), np.flatnonzero(np.diff(start))
    least_need[used] = chosen["need"][start[used]]
    return Exits(chosen, start, least_need)


@kernel
def _list_keys(all_exits: Exits, need_m: Floats, keys: Longs, start: Longs) -> int:
    """Give each exit still of use a key: its edge, its need, and its place. Positive floats sort as their bits do."""
    count = 0
    for edge in range(len(start) - 1):
        for place, way in enumerate(all_exits.exits[all_exits.start[edge] : all_exits.start[edge + 1]]):
            wanted = way.need * need_m[way.receiver]
            rounded_down = wide(np.float32(wanted).view(np.int32)) >> (32 - _FIELD_BITS)
            keys[count] = (edge << _FIELD_BITS | rounded_down) << _FIELD_BITS | place
            count += wanted * way.reach <= 1
        start[edge + 1] = count
    return count


@kernel
def _take_by_keys(all_exits: Exits, keys: Longs, out: Records) -> None:
    mask = (1 << _FIELD_BITS) - 1
    for index, key in enumerate(keys):
        out[index] = all_exits.exits[all_exits.start[key >> 2 * _FIELD_BITS] + (key & mask)]
        out[index].need = np.int32((key >> _FIELD_BITS & mask) << (32 - _FIELD_BITS)).view(np.float32)


class Search(NamedTuple):
    """What stays fixed while one source's routes are listed."""

    source: Views
    receivers: Views
    need: Floats
    exits: Exits
    reflections: int


@kernel
def find_twice_diffracted(
    geometry: Geometry, search: Search, sightlines: Sightlines, max_order: int, orders: tuple[int, int], out: Records
) -> int:
    """List the routes that might reach their receiver's need, with a range of `orders` before the second edge."""
    count, exits = 0, search.exits
    for early in search.source.lit:
        if early.order > min(max_order, orders[1]):
            continue
        first = sightlines.start[early.edge * ORDERS + min(max(orders[0] - early.order, 0), ORDERS)]
        last = sightlines.start[early.edge * ORDERS + min(orders[1] - early.order + 1, ORDERS)]
        sine2 = early.rho**2 / (early.rho**2 + max(early.z - early.low, early.high - early.z) ** 2)
        opening = geometry.edges[early.edge].opening
        for line in sightlines.lines[first:last]:
            need = exits.least_need[line.end]
            if need == np.inf or line.near[0] > early.high or line.near[1] < early.low:
                continue
            reach = early.reach + line.reach
            distance = geometry.wavenumber * sine2 * early.reach * line.reach / reach
            factor = edge_ceiling(opening, early.angle, line.angles[0], line.angles[1], distance)
            if _COUPLING * early.strength * line.strength * factor >= reach * need:
                count = _follow(geometry, search, early, line, out, count)
    return count


@subroutine
def _follow(geometry: Geometry, search: Search, early: Record, line: Record, out: Records, count: int) -> int:
    """Bound the field that one image sends along one sightline, and offer it to the receivers at the far edge."""
    fan = fan_of(geometry, early, line)
    near = max(early.low, np.float64(line.near[0])), min(early.high, np.float64(line.near[1]))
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
    strength = (
        _COUPLING
        * early.strength
        * line.strength
        * edge_ceiling(first.opening, early.angle, leaving[0], leaving[1], distance)
    )
    shortest = max(
        length0 + min(min_cosine, 0.0) * (high - low),
        length1 - max(max_cosine, 0.0) * (high - low),
        early.reach + line.reach,
    )
    exits = search.exits.exits[search.exits.start[line.end] : search.exits.start[line.end + 1]]
    if strength < shortest * search.exits.least_need[line.end]:
        return count
    coming = angle_range(
        second,
        seen_from_end(geometry, line, point_on(first, near[0])),
        seen_from_end(geometry, line, point_on(first, near[1])),
    )
    for way in exits:
        if strength < shortest * way.need:
            break
        if (way.low > high) | (way.high < low) | (way.min_cosine > max_cosine) | (way.max_cosine < min_cosine):
            continue
        distance = geometry.wavenumber * way.sine2 * way.reach * line.reach / (way.reach + line.reach)
        factor = edge_ceiling(second.opening, way.angle, coming[0], coming[1], distance)
        if strength * factor < (shortest + way.reach) * way.need:
            continue
        late = search.receivers.lit[way.lit]
        t = second_touch(fan, late, max(low, late.low), min(high, late.high))
        if near[0] <= first_touch(fan, t) <= near[1] and early.order + line.order + late.order <= search.reflections:
            count += _try_route(geometry, search, early, line, way, fan, t, slot(out, count))
    return count


@subroutine
def _try_route(
    geometry: Geometry, search: Search, early: Record, line: Record, way: Record, fan: Fan, t: float, route: Record
) -> bool:
    """Bound a route's gain from its exact angles. If it might be kept, lay it out."""
    late, touch = search.receivers.lit[way.lit], first_touch(fan, t)
    first, second = geometry.edges[line.start], geometry.edges[line.end]
    start, end = point_on(first, touch), point_on(second, t)
    ahead, behind = seen_from_start(geometry, line, end, 0), seen_from_end(geometry, line, start)
    s1, s2 = math.sqrt(early.rho**2 + (touch - early.z) ** 2), norm(minus(ahead, start))
    s3 = math.sqrt(late.rho**2 + (t - late.z) ** 2)
    goes, came = angle_in_air(first, ahead), angle_in_air(second, behind)
    if min(goes, came) < 0 or min(cylindrical(first, ahead)[0], cylindrical(second, behind)[0]) < _MIN_RUN_M:
        return False
    length = s1 + s2 + s3
    spread = geometry.wavenumber * math.sqrt(s2 / (length * (s1 + s2) * (s2 + s3)))  # k √(1 − α²) / length
    factor = edge_ceiling(first.opening, early.angle, goes, goes, spread * (s2 + s3) * early.rho**2 / s1)
    factor *= edge_ceiling(second.opening, late.angle, came, came, spread * (s1 + s2) * late.rho**2 / s3)
    route.ceiling = (
        _COUPLING * factor * early.strength * line.strength * late.strength / (2 * geometry.wavenumber * length)
    )
    if route.ceiling < search.need[way.receiver]:
        return False

    step = early.order + 1
    route.receiver, route.steps = way.receiver, step + line.order + 1 + late.order
    for index in range(line.order):
        hit, start = crossing(geometry, line.mirrors[index], seen_from_start(geometry, line, end, index), start)
        if not hit:
            return False
        route.items[step + 1 + index] = line.mirrors[index]
        store(route.points[step + 1 + index], start)
    return lay_leg(geometry, search.source.nodes, early, touch, route, step, -1) and lay_leg(
        geometry, tree_of(search.receivers, way.receiver), late, t, route, step + line.order + 1, 1
    )
