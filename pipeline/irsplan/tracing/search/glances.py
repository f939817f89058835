"""Glances: the few rays by which a receiver of a map names the edges that may diffract to it.

A whole view offers every edge to every receiver, which is nearly all the work of a map. A glance looks mostly towards
the source, where the strong edges are, and takes only those edges of the facets it meets that the source lights.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irsplan.arrays import Floats, Longs
from irsplan.tracing.diffraction import diffraction_bound
from irsplan.tracing.geometry.caster import Caster, new_rays
from irsplan.tracing.geometry.edges import Geometry, angle_in_air, cylindrical, point_on
from irsplan.tracing.kernel import Ints, Records, compiled, int64, kernel, slot
from irsplan.tracing.search.images import follow_rays, reflections_bound, unfold
from irsplan.tracing.search.one_edge import lay_leg
from irsplan.tracing.search.views import LIT_SPAN, MIN_RHO_M, Views

_GOLDEN = (math.sqrt(5) - 1) / 2
_RISES_RAD = -0.03, 0.25  # the lowest and the steepest
_AIMED = 3  # rays: to the ground, to the source, and from the source


@lru_cache(maxsize=2)
def _pattern(count: int) -> Floats:
    """Return [3, ray]: directions ahead, aside and up. They crowd round the way ahead, and the horizon."""
    even = (2 * np.arange(count) + 1) / count - 1
    turn = math.pi * even * np.sqrt(np.abs(even))
    rise = _RISES_RAD[0] + np.ptp(_RISES_RAD) * (np.arange(count) * _GOLDEN % 1) ** 2
    return np.array([np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)])


def glance(geometry: Geometry, caster: Caster, source_m: Floats, points_m: Floats, count: int, depth: int) -> Views:
    """Return some points' image trees, with no lit spans. No tree depends on the other points."""
    towards, (ahead, aside, up) = source_m - points_m, _pattern(count - _AIMED)
    towards /= np.maximum(np.linalg.norm(towards, axis=1, keepdims=True), 1e-9)
    level = np.maximum(np.hypot(towards[:, :1], towards[:, 1:2]), 1e-9)
    east, north = towards[:, :1] / level, towards[:, 1:2] / level
    rays = new_rays(len(points_m) * count)
    each = rays.reshape(6, len(points_m), count)
    each[:3], each[:3, :, 2] = points_m.T[..., None], source_m[:, None]
    each[3:, :, 0], each[3:, :, 1], each[3:, :, 2] = [[0], [0], [-1]], towards.T, -towards.T
    each[3, :, _AIMED:], each[4, :, _AIMED:] = east * ahead - north * aside, north * ahead + east * aside
    each[5, :, _AIMED:] = up
    return Views(points_m, follow_rays(geometry, caster, points_m, rays, depth), np.empty(0, LIT_SPAN))


class _Search(NamedTuple):
    source: Views  # its spans by edge
    start: Longs  # [edge + 1], in those
    nodes: Records  # the receivers'
    cutoff: Floats
    orders: tuple[int, int]


def find_glanced(
    geometry: Geometry, source: Views, receivers: Views, cutoff: Floats, orders: tuple[int, int], out: Records
) -> int:
    """List the routes with one diffraction and a range of reflections that might reach their receiver's cutoff."""
    start = np.searchsorted(source.spans["edge"], np.arange(len(geometry.edges) + 1))
    search = _Search(source, start, receivers.nodes, cutoff, orders)
    return _join(geometry, search, np.full(len(geometry.edges), -1, np.int32), out)


@kernel
def _join(geometry: Geometry, search: _Search, last: Ints, out: Records) -> int:
    """Offer an image the edges of each facet that its rays hit. A receiver's image in the ground gets its own too."""
    count, point, in_ground = 0, -1, 0
    for child in range(len(search.nodes)):
        node = search.nodes[child]
        if node.order == 0:
            continue
        if node.order == 1 and node.point != point:
            point, in_ground = node.point, child
        facet = geometry.facets[node.facet]
        for which in geometry.facet_edges[facet.edges[0] : facet.edges[1]]:
            if search.start[which] < search.start[which + 1] and last[which] != node.parent:
                last[which] = node.parent
                for side in range(2 if node.order == 1 else 1):
                    count = _meet(geometry, search, int64(in_ground if side else node.parent), int64(which), out, count)
    return count


@compiled
def _meet(geometry: Geometry, search: _Search, index: int, which: int, out: Records, count: int) -> int:
    """Join one image of a receiver to each of the source's spans on an edge."""
    node, edge = search.nodes[index], geometry.edges[which]
    if node.order > search.orders[1]:
        return count
    rho, z = cylindrical(edge, node.image)
    cutoff_per_m, angle = 2 * geometry.wavenumber * search.cutoff[node.point], math.nan
    for span in search.source.spans[search.start[which] : search.start[which + 1]]:
        across = span.rho + rho
        t = (span.z * rho + z * span.rho) / across  # where Keller's law holds
        if not (span.low <= t <= span.high and search.orders[0] <= span.order + node.order <= search.orders[1]):
            continue
        if math.isnan(angle):
            angle = angle_in_air(edge, node.image)
        if angle < 0 or rho < MIN_RHO_M:
            break
        length = math.sqrt(across**2 + (span.z - z) ** 2)
        distance = geometry.wavenumber * span.rho * rho / length
        most = span.reflectivity * min(diffraction_bound(edge.opening, span.angle, angle, angle, distance), 1.0)
        if most < cutoff_per_m * length:
            continue
        route, step, touch = slot(out, count), int64(span.order + 1), point_on(edge, t)
        route.receiver, route.steps = node.point, step + node.order
        count += (
            lay_leg(geometry, search.source.nodes, span, t, route, step, -1)
            and unfold(geometry, search.nodes, index, route, step, int64(1))
            and most * reflections_bound(geometry, search.nodes, index, touch, touch) >= cutoff_per_m * length
        )
    return count
