"""Routes: the geometry of candidate paths, and the test of whether they are free."""

import numpy as np

from irsplan.tracing.caster import Caster, Rays, new_rays, put_segment
from irsplan.tracing.edges import lifted_off
from irsplan.tracing.facets import lifted
from irsplan.tracing.geometry import Geometry
from irsplan.tracing.kernel import Ints, Record, Records, compiled, kernel, record
from irsplan.tracing.settings import MAX_REFLECTIONS
from irsplan.tracing.vectors import vector

MAX_STEPS = MAX_REFLECTIONS + 2

# Point 0 is the source, and point `steps` + 1 the receiver. At each point between, `items` names the facet (≥ 0)
# or the edge (as ~edge, < 0) that the path meets. `ceiling` bounds the path's field gain.
ROUTE = record(receiver="i4", steps="i4", ceiling="f8", items=f"{MAX_STEPS + 2}i4", points=f"({MAX_STEPS + 2},3)f8")


def unobstructed(geometry: Geometry, caster: Caster, routes: Records) -> Records:
    """Return the routes that nothing blocks."""
    count = int(routes["steps"].sum()) + len(routes)
    segments, owner = new_rays(count), np.empty(count, np.int32)
    _list_segments(geometry, routes, segments, owner)
    return routes[caster.clear(segments, owner, len(routes))]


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
