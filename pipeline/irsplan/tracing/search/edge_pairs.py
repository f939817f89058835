"""Edge pairs: edges that see each other, directly or in mirrors. They belong to the scene."""

import math
from typing import Any, NamedTuple

import numpy as np

from irsplan.arrays import Flags, Longs
from irsplan.machine.threads import in_threads
from irsplan.tracing.geometry.caster import LIFT_M, Caster, Rays, new_rays, put_segment
from irsplan.tracing.geometry.edges import Geometry, angle_range, lifted_off, point_on
from irsplan.tracing.geometry.facets import height_above, lifted, mirrored
from irsplan.tracing.geometry.materials import reflection_bound
from irsplan.tracing.geometry.vectors import Vector, along, bounced, dot, minus, norm
from irsplan.tracing.kernel import Ints, Record, Records, compiled, filled, kernel, record, slot, subroutine
from irsplan.tracing.search.images import RAYS_PER_CAST, crossing, follow_rays
from irsplan.tracing.search.views import probe_position
from irsplan.tracing.settings import MAX_DOUBLE_REFLECTIONS, TraceSettings

# From the span `near` of edge `start`, by way of `order` mirrors, to the span `far` of edge `end`. Rays leave
# at angles within `angles`, run at least `reach`, and keep at most `reflectivity` of their field.
EDGE_PAIR = record(
    start="i4", end="i4", order="i4", mirrors=f"{MAX_DOUBLE_REFLECTIONS}i4",
    near="2f4", far="2f4", angles="2f4", reach="f4", reflectivity="f4",
)  # fmt: skip
ORDERS = MAX_DOUBLE_REFLECTIONS + 1

_PLASTIC = 1.324717957244746  # its powers give an even sequence of points in a square
_BATCH_RAYS = 200_000


class EdgePairs(NamedTuple):
    """Edge pairs by starting edge, then by order."""

    pairs: Records
    start: Longs  # [edge · ORDERS + order], and one more


def find_edge_pairs(geometry: Geometry, caster: Caster, settings: TraceSettings) -> EdgePairs:
    """Find them all. Rays from both edges propose a pair, and a grid of probes between them keeps what is in sight."""
    depth = min(settings.double_reflections, settings.reflections)
    density = min(settings.ray_count, settings.receiver_ray_count)
    rays = int(density * min(max(20 / max(len(geometry.edges), 1), 0.005), 0.2)) + 16
    probes = max(3, round(math.sqrt(rays) / 10))
    edges, size = np.arange(len(geometry.edges)), max(RAYS_PER_CAST // rays, 1)
    proposed = in_threads(lambda first: _propose(geometry, caster, edges[first:][:size], rays, depth), edges[::size])
    pairs = _distinct(np.concatenate([np.empty(0, EDGE_PAIR), *proposed]))
    size = _BATCH_RAYS // (probes**2 * (depth + 1))
    batches = (pairs[first : first + size] for first in range(0, len(pairs), size))
    lines = np.concatenate([pairs[:0], *in_threads(lambda batch: _in_sight(geometry, caster, batch, probes), batches)])
    key = lines["start"] * ORDERS + lines["order"]
    order = np.argsort(key, kind="stable")
    return EdgePairs(lines.take(order), np.searchsorted(key[order], np.arange(len(geometry.edges) * ORDERS + 1)))


def _distinct(pairs: Records) -> Records:
    edges = pairs["start"].astype(np.int64) << 32 | pairs["end"]
    mirrors = (pairs["mirrors"][:, 0] + 1).astype(np.int64) << 32 | pairs["mirrors"][:, 1] + 1
    order = np.lexsort((mirrors, edges))
    return pairs.take(order[(np.diff(edges[order], prepend=-1) != 0) | (np.diff(mirrors[order], prepend=-1) != 0)])


def _propose(geometry: Geometry, caster: Caster, chosen: Longs, count: int, depth: int) -> Records:
    """Shoot from all along some edges into the air round them, and pair each with the edges of every facet hit."""
    edges, index = geometry.edges[chosen], np.arange(count) + 0.5
    start, axis, x, y, out = (edges[name].T[..., None] for name in ("start", "axis", "x", "y", "out"))
    angle, t = np.outer(edges["opening"], index / count), np.outer(edges["length"], index / _PLASTIC % 1)
    cosine = 2 * (index / _PLASTIC**2 % 1) - 1
    rays = new_rays(len(edges) * count)
    rays[:3] = (start + LIFT_M * out + axis * t).reshape(3, -1)
    rays[3:] = ((x * np.cos(angle) + y * np.sin(angle)) * np.sqrt(1 - cosine**2) + axis * cosine).reshape(3, -1)
    nodes = follow_rays(geometry, caster, edges["start"], rays, depth + 1)
    return _distinct(filled(EDGE_PAIR, 16 * len(nodes), lambda out: _pair_up(geometry, chosen, nodes, out)))


@kernel
def _pair_up(geometry: Geometry, chosen: Longs, nodes: Records, out: Records) -> int:
    """An edge's own two faces stand in for its root, as no ray hits them. Pairs start at their lower edge."""
    count = 0
    for index in range(-len(chosen), len(nodes)):
        node = nodes[index if index >= 0 else ~index]
        which, mirror = chosen[node.point], nodes[node.parent] if node.order else node
        facet = geometry.facets[node.facet if node.order else geometry.edges[which].faces[int(index < 0)]]
        for other in geometry.facet_edges[facet.edges[0] : facet.edges[1]]:
            pair = slot(out, count)
            pair.start, pair.end, pair.order = which, other, mirror.order
            pair.mirrors[0] = nodes[mirror.parent].facet if mirror.order == 2 else mirror.facet
            pair.mirrors[1] = mirror.facet if mirror.order == 2 else -1
            if other < which or (other == which and pair.mirrors[0] > pair.mirrors[1]):
                _reverse(pair)
            count += (other != which or mirror.order > 0) and _face_the_mirrors(geometry, pair)
    return count


@compiled
def _reverse(pair: Record) -> None:
    pair.start, pair.end = pair.end, pair.start
    for side in range(2):
        pair.near[side], pair.far[side] = pair.far[side], pair.near[side]
    if pair.order == 2:
        pair.mirrors[0], pair.mirrors[1] = pair.mirrors[1], pair.mirrors[0]


@subroutine
def _face_the_mirrors(geometry: Geometry, pair: Record) -> bool:
    """Start from the whole of both edges, unless one lies in the plane of the mirror next to it."""
    first, second = geometry.edges[pair.start], geometry.edges[pair.end]
    pair.near[0], pair.near[1], pair.far[0], pair.far[1] = 0.0, first.length, 0.0, second.length
    return pair.order == 0 or not (
        _lies_in(geometry.facets[pair.mirrors[0]], first)
        or _lies_in(geometry.facets[pair.mirrors[pair.order - 1]], second)
    )


@compiled
def _lies_in(facet: Record, edge: Record) -> bool:
    return max(abs(height_above(facet, edge.start)), abs(height_above(facet, point_on(edge, edge.length)))) < LIFT_M


def _in_sight(geometry: Geometry, caster: Caster, pairs: Records, probes: int) -> Records:
    room = int(pairs["order"].sum() + len(pairs)) * probes**2
    segments, owner, inside = new_rays(room), np.empty(room, np.int32), np.empty(len(pairs) * probes**2, np.bool_)
    count = _list_probes(geometry, pairs, probes, segments, owner, inside)
    seen = inside & caster.clear(segments[:, :count], owner[:count], len(inside))
    return filled(EDGE_PAIR, 2 * len(pairs), lambda out: _keep_seen(geometry, pairs, probes, seen, out)).copy()


@compiled
def seen_from_start(geometry: Geometry, pair: Record, point: Vector, skip: int) -> Vector:
    """Return the image of a point beyond the mirrors, as seen after the first `skip` of them."""
    for index in range(pair.order - 1, skip - 1, -1):
        point = mirrored(geometry.facets[pair.mirrors[index]], point)
    return point


@compiled
def seen_from_end(geometry: Geometry, pair: Record, point: Vector) -> Vector:
    for index in range(pair.order):
        point = mirrored(geometry.facets[pair.mirrors[index]], point)
    return point


@kernel
def _list_probes(geometry: Geometry, pairs: Records, probes: int, segments: Rays, owner: Ints, inside: Flags) -> int:
    count = probe = 0
    for pair in pairs:
        first, second = geometry.edges[pair.start], geometry.edges[pair.end]
        for far in range(probes):
            goal = point_on(second, probe_position(0.0, second.length, probes, far))
            for near in range(probes):
                point = point_on(first, probe_position(0.0, first.length, probes, near))
                start, hit, before = lifted_off(first, point), True, count
                for index in range(pair.order):
                    hit, point = crossing(
                        geometry, pair.mirrors[index], seen_from_start(geometry, pair, goal, index), point
                    )
                    if not hit:
                        break
                    end = lifted(geometry.facets[pair.mirrors[index]], point, start)
                    put_segment(segments, count, start, end)
                    owner[count] = probe
                    start, count = end, count + 1
                put_segment(segments, count, start, lifted_off(second, goal))
                owner[count], inside[probe] = probe, hit
                count, probe = count + 1 if hit else before, probe + 1
    return count


@kernel
def _keep_seen(geometry: Geometry, pairs: Records, probes: int, seen: Flags, out: Records) -> int:
    """Narrow each pair to the probes in sight and their neighbours, and list it in both directions."""
    count = 0
    for index in range(len(pairs)):
        pair, near_low, near_high, far_low, far_high = pairs[index], probes, -1, probes, -1
        for far in range(probes):
            for near in range(probes):
                if seen[(index * probes + far) * probes + near]:
                    near_low, near_high = min(near_low, near), max(near_high, near)
                    far_low, far_high = min(far_low, far), far
        if far_high < 0:
            continue
        _narrow(pair.near, probes, near_low, near_high)
        _narrow(pair.far, probes, far_low, far_high)
        for _ in range(1 if pair.start == pair.end and pair.order < 2 else 2):
            _rate(geometry, pair)
            out[count] = pair
            count += 1
            _reverse(pair)
    return count


@compiled
def _narrow(span: Any, probes: int, first: int, last: int) -> None:
    length = np.float64(span[1])
    span[0], span[1] = probe_position(0.0, length, probes, first - 1), probe_position(0.0, length, probes, last + 1)


@subroutine
def _rate(geometry: Geometry, pair: Record) -> None:
    first, second = geometry.edges[pair.start], geometry.edges[pair.end]
    a, b = point_on(first, pair.near[0]), point_on(first, pair.near[1])
    c = seen_from_start(geometry, pair, point_on(second, pair.far[0]), 0)
    d = seen_from_start(geometry, pair, point_on(second, pair.far[1]), 0)
    pair.angles[0], pair.angles[1] = angle_range(first, c, d)
    pair.reach = _segment_distance(a, b, c, d)
    extremes = minus(c, a), minus(d, a), minus(c, b), minus(d, b)
    longest, pair.reflectivity = max(norm(extremes[0]), norm(extremes[1]), norm(extremes[2]), norm(extremes[3])), 1.0
    for index in range(pair.order):
        facet = geometry.facets[pair.mirrors[index]]
        normal = (
            bounced(facet.normal, geometry.facets[pair.mirrors[0]].normal) if index else along(facet.normal, a, 0.0)
        )
        rises = dot(extremes[0], normal), dot(extremes[1], normal), dot(extremes[2], normal), dot(extremes[3], normal)
        pair.reflectivity *= reflection_bound(
            geometry.materials[facet.material], max(min(rises), -max(rises), 0.0) / longest
        )


@compiled
def _segment_distance(a: Vector, b: Vector, c: Vector, d: Vector) -> float:
    u, v, w = minus(b, a), minus(d, c), minus(a, c)
    uu, uv, vv, uw, vw = dot(u, u), dot(u, v), dot(v, v), dot(u, w), dot(v, w)
    s = min(max((uv * vw - vv * uw) / max(uu * vv - uv * uv, 1e-12), 0.0), 1.0)
    t = min(max((uv * s + vw) / vv, 0.0), 1.0)
    s = min(max((uv * t - uw) / uu, 0.0), 1.0)
    return norm(along(along(w, u, s), v, -t))
