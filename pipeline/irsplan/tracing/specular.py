"""Direct and reflected paths, by the method of images."""

import numpy as np
from numpy.typing import NDArray

from irsplan.tracing.beams import cone_of, in_cone
from irsplan.tracing.geometry import Geometry
from irsplan.tracing.images import crossing, reflections_ceiling, unfold
from irsplan.tracing.kernel import Floats, Record, Records, compiled, kernel, slot
from irsplan.tracing.vectors import Vector, minus, norm, store, vector
from irsplan.tracing.views import Views, tree_of


def find_reflected(
    geometry: Geometry, source: Views, receivers: Views, need: Floats, orders: tuple[int, int], out: Records
) -> int:
    """List the routes with a number of reflections in a range that might reach their receiver's `need`.

    Both ends' trees are searched, so a path is found from either end, and swapping the ends finds the same.
    """
    points = np.ascontiguousarray(receivers.nodes["image"][receivers.node_start[:-1]].T)
    words = np.zeros(len(need) // 8 + 1, np.uint64)
    count = _from_source(geometry, source.nodes, points, need, orders, words.view(np.uint8), words, out)
    return _from_receivers(geometry, source.nodes, receivers, need, orders, out, count)


@kernel
def _from_source(
    geometry: Geometry,
    nodes: Records,
    points: Floats,
    need: Floats,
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
        for receiver in range(len(need)):
            passed[receiver] = in_cone(cone, (points[0, receiver], points[1, receiver], points[2, receiver]))
        for word in range(len(passed_words)):
            for receiver in range(8 * word, 8 * word + 8 if passed_words[word] else 0):
                if passed[receiver] and need[receiver] < np.inf:
                    route, target = slot(out, count), (points[0, receiver], points[1, receiver], points[2, receiver])
                    route.receiver = receiver
                    count += _reaches(geometry, nodes, index, target, -1, need[receiver], route)
    return count


@kernel
def _from_receivers(
    geometry: Geometry, far: Records, receivers: Views, need: Floats, orders: tuple[int, int], out: Records, count: int
) -> int:
    target = vector(far[0].image)
    for receiver in range(len(need)):
        nodes = tree_of(receivers, receiver)
        for index in range(1, len(nodes) if need[receiver] < np.inf else 0):
            if nodes[index].order > orders[1]:
                break
            if in_cone(cone_of(nodes[index]), target) and nodes[index].order >= orders[0]:
                route = slot(out, count)
                route.receiver = receiver
                count += _reaches(geometry, nodes, index, target, 1, need[receiver], route)
    return count


@compiled
def _reaches(
    geometry: Geometry, nodes: Records, index: int, target: Vector, way: int, need: float, route: Record
) -> bool:
    node = nodes[index]
    if node.order > 0 and not crossing(geometry, node.facet, node.image, target)[0]:
        return False
    step = node.order + 1 if way < 0 else 0
    store(route.points[step], target)
    if not unfold(geometry, nodes, index, route, step, way):
        return False
    free_space = 1 / (2 * geometry.wavenumber * norm(minus(target, node.image)))
    route.steps, route.ceiling = node.order, free_space * reflections_ceiling(geometry, nodes, index, target, target)
    return route.ceiling >= need * (1 - 1e-9)
