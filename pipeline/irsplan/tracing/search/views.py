"""Views: what an end point sees. That is its image tree, and the spans of edge that each image lights."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from irsplan.arrays import Flags, Floats, Longs
from irsplan.tracing.geometry.caster import LIFT_M, Caster, Rays, new_rays, put_segment
from irsplan.tracing.geometry.edges import Geometry, angle_in_air, cylindrical, lifted_off, point_on
from irsplan.tracing.geometry.facets import lifted
from irsplan.tracing.geometry.vectors import dot, minus, vector
from irsplan.tracing.kernel import Ints, Record, Records, compiled, filled, int64, kernel, record, slot
from irsplan.tracing.search.images import (
    NODE,
    RAYS_PER_CAST,
    beams_of,
    crossing,
    grow_trees,
    part_in_beam,
    reflections_bound,
)
from irsplan.tracing.settings import TraceSettings

# The image `node` of the end point `point` lights `edge` from t = low to high. It stands at (rho, angle, z) round the
# edge, at least `reach` from that span, and its `order` reflections leave at most `reflectivity` of the field.
LIT_SPAN = record(
    low="f8", high="f8", rho="f8", z="f8", angle="f8", reach="f8", reflectivity="f8",
    edge="i4", node="i4", point="i4", order="i2", probes="i2",
)  # fmt: skip

MIN_RHO_M = 1e-3  # nearer to an edge's line than this, there is no cone of diffracted rays
_MAX_PROBES = 256
_SPARSE_RAYS = 1000  # with fewer, an edge that is shorter than the gap between two rays gets one probe, not three
_EDGES_PER_CAST = 100_000


class Views(NamedTuple):
    """The views of several points."""

    points_m: Floats
    nodes: Records
    spans: Records


class _Probing(NamedTuple):
    """How spans are tested for what is in sight."""

    spacing_rad: float
    fewest: int
    max_order: int  # a later image's beam is narrow and mostly free, so its spans are taken as they are
    cutoff_per_m: float  # a span is of use if reflectivity / reach is at least this


def points_per_cast(geometry: Geometry, ray_count: int) -> int:
    """Return how many points `look_from` should be given at once."""
    return max(min(RAYS_PER_CAST // ray_count, _EDGES_PER_CAST // max(len(geometry.edges), 1)), 1)


def look_from(
    geometry: Geometry, caster: Caster, settings: TraceSettings, points_m: Floats, ray_count: int, cutoff: float
) -> Views:
    """Return some points' views, for paths with a field gain from `cutoff`. No view depends on the other points."""
    depth = settings.reflections + (settings.diffractions > 0)  # the last hits only light edges
    nodes = grow_trees(geometry, caster, points_m, ray_count, depth)
    mirrors = nodes[: np.searchsorted(nodes["order"], settings.reflections, side="right")]
    beams, spans = beams_of(geometry, mirrors), np.empty(0, LIT_SPAN)
    if settings.diffractions:
        probing = _Probing(
            spacing_rad=math.sqrt(4 * math.pi / ray_count),
            fewest=1 if ray_count < _SPARSE_RAYS else 3,
            max_order=max(settings.double_reflections, 1),
            cutoff_per_m=geometry.wavenumber * cutoff,  # half of what free space asks, as edges may add a little
        )
        spans = _lit_spans(geometry, caster, nodes, beams, probing)
    return Views(points_m, mirrors, spans)


def join_views(views: Iterable[Views]) -> Views:
    """Put views end to end. The arrays grow in place, so memory never holds them twice."""
    points_m, nodes, spans = np.empty((0, 3)), np.empty(0, NODE), np.empty(0, LIT_SPAN)
    for view in views:
        for whole, part, link in ((spans, view.spans, "node"), (nodes, view.nodes, "parent")):
            start, first_node = len(whole), len(nodes)
            whole.resize(start + len(part), refcheck=False)
            whole[start:].view(np.uint8)[:] = part.view(np.uint8)
            whole[link][start:] += first_node
            whole["point"][start:] += len(points_m)
        points_m = np.concatenate([points_m, view.points_m])
    return Views(points_m, nodes, spans)


def _lit_spans(geometry: Geometry, caster: Caster, nodes: Records, beams: Records, probing: _Probing) -> Records:
    """Offer each image the edges of all facets that its rays hit, then probe along them for what is in sight."""
    by_parent, edges = np.argsort(nodes["parent"], kind="stable"), len(geometry.edges)
    offered = filled(
        LIT_SPAN,
        8 * len(nodes) + edges * int(np.sum(nodes["order"] == 0)),
        lambda out: _offer_edges(geometry, nodes, beams, by_parent, probing, np.full(edges, -1, np.int32), out),
    )
    probes = int(offered["probes"].sum())
    room = probes * (probing.max_order + 1)
    segments, owner, inside = new_rays(room), np.empty(room, np.int32), np.empty(probes, np.bool_)
    count = _list_probes(geometry, nodes, offered, segments, owner, inside)
    seen = inside & caster.clear(segments[:, :count], owner[:count], probes)
    return filled(LIT_SPAN, probes + len(offered), lambda out: _keep_seen(geometry, nodes, offered, seen, probing, out))


@kernel
def _offer_edges(
    geometry: Geometry, nodes: Records, beams: Records, by_parent: Longs, probing: _Probing, last: Ints, out: Records
) -> int:
    """An end point itself is offered every edge. `last` holds the node that was last offered each."""
    count = 0
    for child in by_parent:
        node = nodes[child]
        if node.order == 0:
            for which in range(len(geometry.edges)):
                count += _offer(geometry, nodes, beams, child, which, probing, slot(out, count))
        elif node.order > 1:
            index, facet = int64(node.parent), geometry.facets[node.facet]
            for place in range(facet.edges[0], facet.edges[1]):
                which = int64(geometry.facet_edges[place])
                if last[which] != index:
                    last[which] = index
                    count += _offer(geometry, nodes, beams, index, which, probing, slot(out, count))
    return count


@compiled
def _offer(
    geometry: Geometry, nodes: Records, beams: Records, index: int, which: int, probing: _Probing, span: Record
) -> bool:
    node, edge = nodes[index], geometry.edges[which]
    span.rho, span.z = cylindrical(edge, node.image)
    behind = dot(minus(node.image, edge.start), edge.out) < span.rho * dot(edge.x, edge.out) - LIFT_M
    if behind or span.rho < MIN_RHO_M:
        return False
    span.low, span.high = part_in_beam(geometry, node, beams[index], edge)
    if span.low >= span.high:
        return False
    span.edge, span.node, span.point, span.order, reach = which, index, node.point, node.order, _reach(span)
    probes = min(max(int((span.high - span.low) / (reach * probing.spacing_rad)), probing.fewest), _MAX_PROBES)
    span.probes = probes if node.order <= probing.max_order else 0
    return probing.cutoff_per_m * reach <= 1


@compiled
def _reach(span: Record) -> float:
    return math.sqrt(span.rho**2 + max(span.low - span.z, span.z - span.high, 0.0) ** 2)


@compiled
def probe_position(low: float, high: float, probes: int, number: int) -> float:
    """Spread probes evenly over a range, the outer ones just short of its ends. Numbers beyond those give the ends."""
    inset = 0.02
    return low + (high - low) * min(max((number + inset) / (probes - 1 + 2 * inset), 0.0), 1.0)


@kernel
def _list_probes(
    geometry: Geometry, nodes: Records, offered: Records, segments: Rays, owner: Ints, inside: Flags
) -> int:
    """Follow each probe back through its mirrors. Note whether it hits them all, and list its segments if so."""
    count = probe = 0
    for span in offered:
        edge, probes = geometry.edges[span.edge], int64(span.probes)
        for number in range(probes):
            point, node = point_on(edge, probe_position(span.low, span.high, probes, number)), nodes[span.node]
            start, hit, first = lifted_off(edge, point), True, count
            while hit and node.order > 0:
                hit, point = crossing(geometry, node.facet, node.image, point)
                end = lifted(geometry.facets[node.facet], point, nodes[node.parent].image)
                put_segment(segments, count, start, end)
                owner[count] = probe
                start, node, count = end, nodes[node.parent], count + 1
            put_segment(segments, count, vector(node.image), start)
            owner[count], inside[probe] = probe, hit
            count, probe = count + 1 if hit else first, probe + 1
    return count


@kernel
def _keep_seen(
    geometry: Geometry, nodes: Records, offered: Records, seen: Flags, probing: _Probing, out: Records
) -> int:
    """Keep each run of probes that are in sight, widened to the hidden probes on both sides."""
    count = probe = 0
    for span in offered:
        first, probes = 0, int64(span.probes)
        if probes == 0:
            out[count] = span
            count += _rate(geometry, nodes, out[count], probing)
        for number in range(probes):
            if not seen[probe + number]:
                first = number + 1
            elif number + 1 == probes or not seen[probe + number + 1]:
                out[count] = span
                out[count].low = probe_position(span.low, span.high, probes, first - 1)
                out[count].high = probe_position(span.low, span.high, probes, number + 1)
                count += _rate(geometry, nodes, out[count], probing)
        probe += probes
    return count


@compiled
def _rate(geometry: Geometry, nodes: Records, span: Record, probing: _Probing) -> bool:
    """Fill in a span's angle and bounds, and tell whether it is of use."""
    edge = geometry.edges[span.edge]
    span.reach, span.angle = _reach(span), angle_in_air(edge, nodes[span.node].image)
    ends = point_on(edge, span.low), point_on(edge, span.high)
    span.reflectivity = reflections_bound(geometry, nodes, int64(span.node), ends[0], ends[1])
    return span.angle >= 0 and span.reflectivity >= probing.cutoff_per_m * span.reach
