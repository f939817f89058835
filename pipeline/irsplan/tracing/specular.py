"""Direct and reflected paths, by the method of images."""

from irsplan.tracing.beams import in_cone
from irsplan.tracing.geometry import Geometry
from irsplan.tracing.images import crossing, reflections_ceiling, unfold
from irsplan.tracing.kernel import Floats, Record, Records, compiled, kernel, slot
from irsplan.tracing.vectors import Vector, minus, norm, store, vector
from irsplan.tracing.views import Views, tree_of


@kernel
def find_reflected(
    geometry: Geometry, source: Views, receivers: Views, need: Floats, min_order: int, max_order: int, out: Records
) -> int:
    """List the routes with a number of reflections in a range that might reach their receiver's `need`.

    Both ends' trees are searched, so a path is found from either end, and swapping the ends finds the same.
    """
    count = 0
    for receiver in range(len(need)):
        for way in (-1, 1):
            nodes, far = (
                (source.nodes, tree_of(receivers, receiver))
                if way < 0
                else (tree_of(receivers, receiver), source.nodes)
            )
            target = vector(far[0].image)
            for index in range(len(nodes) if need[receiver] < 1e99 else 0):
                if nodes[index].order > max_order:
                    break
                if in_cone(nodes[index], target) and nodes[index].order >= max(min_order, way):
                    route = slot(out, count)
                    if _reaches(geometry, nodes, index, target, way, need[receiver], route):
                        route.receiver = receiver
                        count += 1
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
