"""Image trees: the sequences of facets that rays from one point bounce along."""

import math
from functools import lru_cache

import numpy as np

from irsplan.tracing.caster import Caster, Rays, get_ray, new_rays, put_ray
from irsplan.tracing.facets import contains, height_above, lifted, mirrored
from irsplan.tracing.fresnel import reflection_ceiling
from irsplan.tracing.geometry import Geometry
from irsplan.tracing.kernel import Floats, Ints, Record, Records, compiled, kernel, record, subroutine
from irsplan.tracing.vectors import Vector, along, bounced, dot, minus, norm, store, vector

# Node 0 is the point itself. Any other is its parent's image in `facet`. Parents come before their children.
# Its rays stay in a cone round `axis`, whose half-angle has the squared cosine `cosine2`; zeros mean no cone.
NODE = record(image="3f8", axis="3f4", cosine2="f4", parent="i4", facet="i4", order="i4")

_HORIZON_BAND = 0.15  # ray density falls as 1 / (|sin elevation| + this), since a city's paths are mostly level
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
NEAR_M = 1e-6


@lru_cache(maxsize=4)
def _directions(count: int) -> Rays:
    """Spread rays over the sphere in a spiral, then order them in patches, which Embree casts faster."""
    index = np.arange(count)
    even = (2 * index + 1) / count - 1
    up = np.sign(even) * _HORIZON_BAND * np.expm1(np.abs(even) * math.log1p(1 / _HORIZON_BAND))
    azimuth = (index + 0.5) * _GOLDEN_ANGLE % (2 * math.pi)
    order = np.lexsort((azimuth, index // math.ceil(8 * math.sqrt(count))))
    level = np.sqrt(1 - up * up)
    return np.array([level * np.cos(azimuth), level * np.sin(azimuth), up], np.float32)[:, order]


def grow_tree(geometry: Geometry, caster: Caster, point: Floats, ray_count: int, depth: int) -> Records:
    """Shoot rays from a point and return the distinct sequences of up to `depth` facets that they hit."""
    rays = new_rays(ray_count)
    rays[:3], rays[3:] = point[:, None], _directions(ray_count)
    return follow_rays(geometry, caster, point, rays, depth)


def follow_rays(geometry: Geometry, caster: Caster, point: Floats, rays: Rays, depth: int) -> Records:
    """Bounce the given rays, which are overwritten, and return the tree of `point`'s images."""
    live = rays.shape[1]
    nodes = np.empty(1 + live * depth, NODE)  # memory that stays untouched costs nothing
    nodes[0] = (point, 0, 0, -1, -1, 0)
    at_node, count = np.zeros(live, np.int32), 1
    for _ in range(depth):
        table = np.zeros(1 << (2 * live).bit_length(), np.int32)
        live, count = _bounce(geometry, caster.first_hits(rays[:, :live]), rays, at_node, table, nodes, count)
    return nodes[:count].copy()


@kernel
def _bounce(
    geometry: Geometry, hits: Ints, rays: Rays, at_node: Ints, table: Ints, nodes: Records, count: int
) -> tuple[int, int]:
    """Reflect the rays that hit something and pack them to the front. Return their number, and that of the nodes."""
    live = 0
    for index in range(len(hits)):
        if hits[index] < 0:
            continue
        parent, which = at_node[index], geometry.facet_of[hits[index]]
        facet = geometry.facets[which]
        origin, direction = get_ray(rays, index)
        distance = -height_above(facet, origin) / dot(facet.normal, direction)
        if not 0 < distance < 1e7:
            continue
        place = _find(table, nodes, parent, which)
        if table[place] == 0:
            table[place], node = count, nodes[count]
            node.parent, node.facet, node.order = parent, which, nodes[parent].order + 1
            node.axis[0] = node.axis[1] = node.axis[2] = node.cosine2 = 0.0
            store(node.image, mirrored(facet, nodes[parent].image))
            count += 1
        put_ray(rays, live, lifted(facet, along(origin, direction, distance), origin), bounced(direction, facet.normal))
        at_node[live] = table[place]
        live += 1
    return live, count


@compiled
def _find(table: Ints, nodes: Records, parent: int, facet: int) -> int:
    """Return the place of a child in an open-addressed table, or the free place for it. Keys are compared in full."""
    place = (parent * 40503 + facet * 2654435761) & (len(table) - 1)
    while table[place] != 0 and (nodes[table[place]].parent != parent or nodes[table[place]].facet != facet):
        place = (place + 1) & (len(table) - 1)
    return place


@compiled
def crossing(geometry: Geometry, which: int, image: Vector, point: Vector) -> tuple[bool, Vector]:
    """Tell whether the line from a point to an image passes through a facet, and where."""
    facet = geometry.facets[which]
    near, far = height_above(facet, point), height_above(facet, image)
    if near * far >= 0 or min(abs(near), abs(far)) < NEAR_M:
        return False, point
    hit = along(point, minus(image, point), near / (near - far))
    return contains(facet, geometry.triangles, hit), hit


@subroutine
def unfold(geometry: Geometry, nodes: Records, index: int, route: Record, step: int, way: int) -> bool:
    """Fill a route from its point `step` to the tree's root, going `way` (±1). Tell whether every facet is hit."""
    point, node = vector(route.points[step]), nodes[index]
    while node.order > 0:
        hit, point = crossing(geometry, node.facet, node.image, point)
        if not hit:
            return False
        step += way
        route.items[step] = node.facet
        store(route.points[step], point)
        node = nodes[node.parent]
    store(route.points[step + way], node.image)
    return True


@subroutine
def reflections_ceiling(geometry: Geometry, nodes: Records, index: int, one: Vector, other: Vector) -> float:
    """Bound the product of a node's reflection coefficients, over all rays that end on a segment."""
    node = nodes[index]
    one, other = minus(one, node.image), minus(other, node.image)
    inverse_reach, product = 1 / max(norm(one), norm(other)), 1.0
    while node.order > 0:
        facet = geometry.facets[node.facet]
        a, b = dot(one, facet.normal), dot(other, facet.normal)
        min_cosine = min(abs(a), abs(b)) * inverse_reach if a * b > 0 else 0.0
        product *= reflection_ceiling(geometry.materials[facet.material], min_cosine)
        one, other, node = bounced(one, facet.normal), bounced(other, facet.normal), nodes[node.parent]
    return product
