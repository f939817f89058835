"""Routes: candidate paths and their test for obstacles, and the direct and reflected ones by the method of images."""

import numpy as np
from numpy.typing import NDArray

from irsplan.tracing.geometry.caster import Caster, Rays, new_rays, put_segment
from irsplan.tracing.geometry.edges import lifted_off
from irsplan.tracing.geometry.facets import lifted, triangle_at
from irsplan.tracing.geometry.prepared import Geometry
from irsplan.tracing.geometry.vectors import Vector, dot, minus, norm, store, vector
from irsplan.tracing.kernel import Floats, Ints, Record, Records, compiled, kernel, record, slot
from irsplan.tracing.search.images import cone_of, crossing, in_cone, reflections_bound, unfold
from irsplan.tracing.search.views import Views
from irsplan.tracing.settings import MAX_REFLECTIONS

MAX_STEPS = MAX_REFLECTIONS + 2

# Point 0 is the source, and point `steps` + 1 the receiver. At each point between, `items` names the facet (≥ 0)
# or the edge (as ~edge, < 0) that the path meets.
ROUTE = record(receiver="i4", steps="i4", items=f"{MAX_STEPS + 2}i4", points=f"({MAX_STEPS + 2},3)f8")


def unobstructed(geometry: Geometry, caster: Caster, routes: Records) -> Records:
    """Return the routes that nothing blocks."""
    count = int(routes["steps"].sum()) + len(routes)
    segments, owner = new_rays(count), np.empty(count, np.int32)
    _list_segments(geometry, routes, segments, owner)
    return routes.compress(caster.clear(segments, owner, len(routes)))


@kernel
def _list_segments(geometry: Geometry, routes: Records, segments: Rays, owner: Ints) -> None:
    count = 0
    for index in range(len(routes)):
        route = routes[index]
        start = vector(route.points[0])
        for step in range(1, route.steps + 2):
            end = _clear_of_surface(geometry, route, step)
            put_segment(segments, count, start, end)
            owner[count] = index
            start, count = end, count + 1


@compiled
def _clear_of_surface(geometry: Geometry, route: Record, step: int) -> tuple[float, float, float]:
    point, item = vector(route.points[step]), route.items[step]
    if step > route.steps:
        return point
    if item < 0:
        return lifted_off(geometry.edges[~item], point)
    return lifted(geometry.facets[item], point, vector(route.points[step - 1]))


def triangles_met(geometry: Geometry, routes: Records) -> Ints:
    """Return the mesh's triangle at each interaction of each route in turn."""
    met = np.empty(routes["steps"].sum(), np.int32)
    _list_triangles(geometry, routes, met)
    return met


@kernel
def _list_triangles(geometry: Geometry, routes: Records, met: Ints) -> None:
    count = 0
    for route in routes:
        for step in range(1, route.steps + 1):
            item, point = route.items[step], vector(route.points[step])
            if item < 0:
                met[count] = geometry.edges[~item].triangle
            else:
                facet = geometry.facets[item]
                place = triangle_at(facet, geometry.triangles, dot(facet.u, point), dot(facet.v, point))
                met[count] = geometry.triangle_number[max(place, facet.triangles[0])]
            count += 1


def reflected_from_source(
    geometry: Geometry, source: Views, receivers: Views, cutoff: Floats, orders: tuple[int, int], out: Records
) -> int:
    """List the routes in the source's tree, with a range of reflections, that might reach their receiver's cutoff."""
    points, words = np.ascontiguousarray(receivers.points_m.T), np.zeros(len(cutoff) // 8 + 1, np.uint64)
    return _from_source(geometry, source.nodes, points, cutoff, orders, words.view(np.uint8), words, out)


@kernel
def _from_source(
    geometry: Geometry,
    nodes: Records,
    points: Floats,
    cutoff: Floats,
    orders: tuple[int, int],
    passed: NDArray[np.uint8],
    passed_words: NDArray[np.uint64],
    out: Records,
) -> int:
    """Test each image against all receivers in a loop without branches, and read the marks eight at a time."""
    count = 0
    for index in range(len(nodes)):
        if not orders[0] <= nodes[index].order <= orders[1]:
            continue
        cone = cone_of(nodes[index])
        for receiver in range(len(cutoff)):
            passed[receiver] = in_cone(cone, (points[0, receiver], points[1, receiver], points[2, receiver]))
        for word in range(len(passed_words)):
            for receiver in range(8 * word, 8 * word + 8 if passed_words[word] else 0):
                if passed[receiver] and cutoff[receiver] < np.inf:
                    route, target = slot(out, count), (points[0, receiver], points[1, receiver], points[2, receiver])
                    route.receiver = receiver
                    count += _reaches(geometry, nodes, index, target, -1, cutoff[receiver], route)
    return count


@kernel
def reflected_from_receivers(geometry: Geometry, source: Views, receivers: Views, cutoff: Floats, out: Records) -> int:
    """List the same in the receivers' trees. A path is then found from either end, so the ends can be swapped."""
    count, target, nodes = 0, vector(source.nodes[0].image), receivers.nodes
    for index in range(len(nodes)):
        node = nodes[index]
        if in_cone(cone_of(node), target) and node.order > 0 and cutoff[node.point] < np.inf:
            route = slot(out, count)
            route.receiver = node.point
            count += _reaches(geometry, nodes, index, target, 1, cutoff[node.point], route)
    return count


@compiled
def _reaches(
    geometry: Geometry, nodes: Records, index: int, target: Vector, way: int, cutoff: float, route: Record
) -> bool:
    node = nodes[index]
    if node.order > 0 and not crossing(geometry, node.facet, node.image, target)[0]:
        return False
    step = node.order + 1 if way < 0 else 0
    store(route.points[step], target)
    if not unfold(geometry, nodes, index, route, step, way):
        return False
    free_space = 1 / (2 * geometry.wavenumber * norm(minus(target, node.image)))
    route.steps = node.order
    return free_space * reflections_bound(geometry, nodes, index, target, target) >= cutoff * (1 - 1e-9)
