"""Views: what one end point sees. That is its image tree, and the stretches of edge that each image lights."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from irsplan.tracing.geometry.caster import Caster, Rays, new_rays, put_segment
from irsplan.tracing.geometry.edges import angle_in_air, cylindrical, lifted_off, point_on
from irsplan.tracing.geometry.facets import lifted
from irsplan.tracing.geometry.prepared import Geometry
from irsplan.tracing.geometry.vectors import vector
from irsplan.tracing.kernel import (
    Flags,
    Floats,
    Ints,
    Record,
    Records,
    compiled,
    filled,
    kernel,
    record,
    slot,
    subroutine,
    wide,
)
from irsplan.tracing.search.images import NODE, beams_of, crossing, grow_tree, part_in_beam, reflections_bound
from irsplan.tracing.settings import TraceSettings

# The image of `node` lights `edge` from t = low to high. It stands at (rho, angle, z) round the edge, at least
# `reach` from that stretch, and its reflections leave at most `reflectivity` of the field.
LIT_SPAN = record(
    low="f8",
    high="f8",
    rho="f8",
    z="f8",
    angle="f8",
    reach="f8",
    reflectivity="f8",
    edge="i4",
    node="i4",
    order="i4",
    probes="i4",
)

MIN_RHO_M = 1e-3  # nearer to an edge's line than this, there is no cone of diffracted rays
_MIN_PROBES, _MAX_PROBES = 3, 256


class Views(NamedTuple):
    """The views of several points, end to end. Node numbers count within each point's own tree."""

    nodes: Records
    node_start: NDArray[np.int64]  # [point + 1]
    lit: Records  # by point, then edge, then falling reflectivity
    lit_start: NDArray[np.int64]  # [point + 1]


def look_from(geometry: Geometry, caster: Caster, settings: TraceSettings, point: Floats) -> Views:
    """Return one point's view. It depends on nothing but the scene, the settings and the point."""
    depth = settings.reflections + (settings.diffractions > 0)  # the last hits only light edges
    nodes = grow_tree(geometry, caster, point, settings.ray_count, depth)
    mirrors = nodes[: np.searchsorted(nodes["order"], settings.reflections, side="right")]
    beams = beams_of(geometry, mirrors)
    lit = _lit_edges(geometry, caster, settings, nodes, beams) if settings.diffractions else np.empty(0, LIT_SPAN)
    return Views(mirrors, np.array([0, len(mirrors)]), lit, np.array([0, len(lit)]))


def join_views(views: Iterable[Views]) -> Views:
    """Put the views of single points end to end. The arrays grow in place, so memory never holds them twice."""
    nodes, lit, node_start, lit_start = np.empty(0, NODE), np.empty(0, LIT_SPAN), [0], [0]
    for view in views:
        for whole, part, start in ((nodes, view.nodes, node_start), (lit, view.lit, lit_start)):
            whole.resize(start[-1] + len(part), refcheck=False)
            whole[start[-1] :] = part
            start.append(len(whole))
    return Views(nodes, np.array(node_start), lit, np.array(lit_start))


@numba.njit(inline="always")  # a function of its own could not return a slice without reference counts
def tree_of(views: Views, point: int) -> Records:
    return views.nodes[views.node_start[point] : views.node_start[point + 1]]


def _lit_edges(geometry: Geometry, caster: Caster, settings: TraceSettings, nodes: Records, beams: Records) -> Records:
    """Offer each image the edges of all facets that its rays hit, then probe along them for what is in sight."""
    children = np.argsort(nodes["parent"], kind="stable").astype(np.int32)[1:]
    spacing = math.sqrt(4 * math.pi / settings.ray_count)
    floor = 10 ** (settings.floor_db / 20)

    def offer(out: Records) -> int:
        return _offer_edges(
            geometry, nodes, beams, children, spacing, floor, np.zeros(len(geometry.edges), np.int32), out
        )

    offered = filled(LIT_SPAN, 8 * len(nodes) + len(geometry.edges), offer)
    room = int(np.dot(offered["probes"].astype(np.int64), offered["order"] + 1))
    segments, owner, inside = new_rays(room), np.empty(room, np.int32), np.empty(offered["probes"].sum(), np.bool_)
    count = _list_probes(geometry, nodes, offered, segments, owner, inside)
    seen = inside & caster.clear(segments[:, :count], owner[:count], len(inside))
    lit = filled(LIT_SPAN, len(inside), lambda out: _keep_seen(geometry, nodes, offered, seen, out))
    return lit[np.argsort(lit["edge"] - lit["reflectivity"] / 2, kind="stable")]


@kernel
def _offer_edges(
    geometry: Geometry,
    nodes: Records,
    beams: Records,
    children: Ints,
    spacing: float,
    floor: float,
    last: Ints,
    out: Records,
) -> int:
    """The point itself is offered every edge. `last` holds the node that was last offered each."""
    count = 0
    for which in range(len(geometry.edges)):
        count += _offer(geometry, nodes, beams, wide(0), which, spacing, floor, slot(out, count))
    for child in children:
        index, facet = wide(nodes[child].parent), geometry.facets[nodes[child].facet]
        for place in range(facet.edges[0], facet.edges[1] if index > 0 else 0):
            which = wide(geometry.facet_edges[place])
            if last[which] != index:
                last[which] = index
                count += _offer(geometry, nodes, beams, index, which, spacing, floor, slot(out, count))
    return count


@subroutine
def _offer(
    geometry: Geometry,
    nodes: Records,
    beams: Records,
    index: int,
    which: int,
    spacing: float,
    floor: float,
    lit: Record,
) -> bool:
    node, edge = nodes[index], geometry.edges[which]
    lit.low, lit.high = part_in_beam(geometry, node, beams[index], edge)
    if lit.low >= lit.high:
        return False
    lit.rho, lit.z = cylindrical(edge, node.image)
    lit.angle = angle_in_air(edge, node.image)
    if lit.rho < MIN_RHO_M or lit.angle < 0:
        return False
    lit.edge, lit.node, lit.order = which, index, node.order
    _rate(geometry, nodes, lit)
    lit.probes = min(max(int((lit.high - lit.low) / (lit.reach * spacing)), _MIN_PROBES), _MAX_PROBES)
    return lit.reflectivity >= floor * 2 * geometry.wavenumber * lit.reach


@subroutine
def _rate(geometry: Geometry, nodes: Records, lit: Record) -> None:
    edge = geometry.edges[lit.edge]
    lit.reach = math.sqrt(lit.rho**2 + max(lit.low - lit.z, lit.z - lit.high, 0.0) ** 2)
    lit.reflectivity = reflections_bound(
        geometry, nodes, wide(lit.node), point_on(edge, lit.low), point_on(edge, lit.high)
    )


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
    for lit in offered:
        edge = geometry.edges[lit.edge]
        for number in range(lit.probes):
            point, node = point_on(edge, probe_position(lit.low, lit.high, lit.probes, number)), nodes[lit.node]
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
def _keep_seen(geometry: Geometry, nodes: Records, offered: Records, seen: Flags, out: Records) -> int:
    """Keep each run of probes that are in sight, widened to the hidden probes on both sides."""
    count = probe = 0
    for lit in offered:
        first = 0
        for number in range(lit.probes):
            if not seen[probe + number]:
                first = number + 1
            elif number + 1 == lit.probes or not seen[probe + number + 1]:
                out[count] = lit
                out[count].low = probe_position(lit.low, lit.high, lit.probes, first - 1)
                out[count].high = probe_position(lit.low, lit.high, lit.probes, number + 1)
                _rate(geometry, nodes, out[count])
                count += 1
        probe += lit.probes
    return count
