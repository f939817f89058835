"""Paths with one diffraction: an edge that both ends light joins their image trees."""

import math

import numpy as np
from numpy.typing import NDArray

from irsplan.tracing.edges import point_on
from irsplan.tracing.geometry import Geometry
from irsplan.tracing.images import unfold
from irsplan.tracing.kernel import Floats, Record, Records, compiled, kernel, slot, subroutine, wide
from irsplan.tracing.utd import edge_ceiling
from irsplan.tracing.vectors import minus, norm, store
from irsplan.tracing.views import Views, tree_of


@kernel
def find_once_diffracted(
    geometry: Geometry,
    source: Views,
    on_edge: NDArray[np.int64],
    receivers: Views,
    need: Floats,
    strengths: tuple[float, float],
    reflections: int,
    out: Records,
) -> int:
    """List the routes that might reach their receiver's `need`, and whose reflections' strength is in a range.

    `on_edge[edge]` is the range of the source's lit stretches on that edge.
    """
    count = 0
    for receiver in range(len(need)):
        tree = tree_of(receivers, receiver)
        beeline = norm(minus(tree[0].image, source.nodes[0].image))
        need_m = need[receiver] * 2 * geometry.wavenumber  # a route needs strength / length ≥ this
        weakest = max(strengths[0], need_m * beeline)
        for late in receivers.lit[receivers.lit_start[receiver] : receivers.lit_start[receiver + 1]]:
            for early in source.lit[on_edge[late.edge, 0] : on_edge[late.edge, 1]]:
                strength = early.strength * late.strength
                if strength < weakest:
                    break
                if strength >= strengths[1] or strength < need_m * (early.reach + late.reach):
                    continue
                t = (early.z * late.rho + late.z * early.rho) / (early.rho + late.rho)  # where Keller's law holds
                if not max(early.low, late.low) <= t <= min(early.high, late.high):
                    continue
                ceiling = strength * _ceiling(geometry, early, late)
                if ceiling >= need[receiver] and early.order + late.order <= reflections:
                    route = slot(out, count)
                    route.receiver, route.ceiling = receiver, ceiling
                    count += _lay_route(geometry, source.nodes, early, tree, late, t, route)
    return count


@compiled
def _ceiling(geometry: Geometry, early: Record, late: Record) -> float:
    length = math.sqrt((early.rho + late.rho) ** 2 + (early.z - late.z) ** 2)
    distance = geometry.wavenumber * early.rho * late.rho / length
    factor = edge_ceiling(geometry.edges[early.edge].opening, early.angle, late.angle, late.angle, distance)
    return min(factor, 1.0 + 1e-9) / (2 * geometry.wavenumber * length)


@subroutine
def _lay_route(
    geometry: Geometry,
    source_tree: Records,
    early: Record,
    receiver_tree: Records,
    late: Record,
    t: float,
    route: Record,
) -> bool:
    step = early.order + 1
    route.steps = step + late.order
    return lay_leg(geometry, source_tree, early, t, route, step, -1) and lay_leg(
        geometry, receiver_tree, late, t, route, step, 1
    )


@compiled
def lay_leg(geometry: Geometry, tree: Records, lit: Record, t: float, route: Record, step: int, way: int) -> bool:
    """Fill a route from the point t of a lit edge to the end that lights it. Tell whether every facet is hit."""
    route.items[step] = ~lit.edge
    store(route.points[step], point_on(geometry.edges[lit.edge], t))
    return unfold(geometry, tree, wide(lit.node), route, wide(step), wide(way))
