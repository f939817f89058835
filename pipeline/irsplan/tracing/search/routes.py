"""Routes: candidate paths and their test for obstacles, and the direct and reflected ones by the method of images."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.arrays import Floats, Longs
from irsplan.tracing.geometry.caster import Caster, Rays, new_rays, put_segment
from irsplan.tracing.geometry.edges import Geometry, lifted_off
from irsplan.tracing.geometry.facets import lifted, triangle_at
from irsplan.tracing.geometry.vectors import Vector, dot, minus, norm, store, vector
from irsplan.tracing.kernel import Ints, Record, Records, compiled, kernel, record, slot
from irsplan.tracing.search.images import cone_of, crossing, in_cone, meets_ball, reflections_bound, unfold
from irsplan.tracing.search.views import Views
from irsplan.tracing.settings import MAX_REFLECTIONS

MAX_STEPS = MAX_REFLECTIONS + 2
_CROWD = 64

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


class Crowds(NamedTuple):
    """Receivers in crowds of neighbours, so that an image can pass over many at once."""

    receiver: Longs  # [crowd, member]; the last is filled up with −1
    points: Floats  # [crowd, 3, member]
    balls: Floats  # [crowd, 4]: the centre and the radius


def crowds_of(points_m: Floats) -> Crowds:
    """Cut the points into strips by y, and each strip into crowds by x."""
    count = len(points_m)
    strip = np.argsort(np.argsort(points_m[:, 1])) // (_CROWD * math.ceil(math.sqrt(count / _CROWD)))
    order = np.lexsort((points_m[:, 0], strip))
    receiver = np.append(order, np.full(-count % _CROWD, -1)).reshape(-1, _CROWD)
    points = points_m[np.where(receiver < 0, order[-1], receiver)]
    centres = (points.min(axis=1) + points.max(axis=1)) / 2
    radii = np.linalg.norm(points - centres[:, None], axis=2).max(axis=1)
    return Crowds(receiver, np.ascontiguousarray(points.transpose(0, 2, 1)), np.column_stack([centres, radii]))


def reflected_from_source(
    geometry: Geometry, source: Views, crowds: Crowds, cutoff: Floats, orders: tuple[int, int], out: Records
) -> int:
    """List the routes in the source's tree, with a range of reflections, that might reach their receiver's cutoff."""
    words = np.zeros(_CROWD // 8, np.uint64)
    return _from_source(geometry, source.nodes, crowds, cutoff, orders, words.view(np.uint8), words, out)


@kernel
def _from_source(
    geometry: Geometry,
    nodes: Records,
    crowds: Crowds,
    cutoff: Floats,
    orders: tuple[int, int],
    passed: NDArray[np.uint8],
    passed_words: NDArray[np.uint64],
    out: Records,
) -> int:
    """Test each image against a whole crowd in a loop without branches, and read the marks eight at a time."""
    count = 0
    for index in range(len(nodes)):
        if not orders[0] <= nodes[index].order <= orders[1]:
            continue
        cone = cone_of(nodes[index])
        for crowd in range(len(crowds.balls)):
            if not meets_ball(cone, vector(crowds.balls[crowd]), crowds.balls[crowd, 3]):
                continue
            x, y, z = vector(crowds.points[crowd])
            for member in range(len(passed)):
                passed[member] = in_cone(cone, (x[member], y[member], z[member]))
            for word in range(len(passed_words)):
                for member in range(8 * word, 8 * word + 8 if passed_words[word] else 0):
                    receiver = crowds.receiver[crowd, member]
                    if passed[member] and receiver >= 0 and cutoff[receiver] < np.inf:
                        route, target = slot(out, count), (x[member], y[member], z[member])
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
