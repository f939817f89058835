"""Image trees: the sequences of facets that rays from one point bounce along, and the beam that each image fills."""

import math
from functools import lru_cache

import numpy as np

from irsplan.arrays import Floats
from irsplan.tracing.geometry.caster import Caster, Rays, get_ray, new_rays, put_ray
from irsplan.tracing.geometry.edges import Geometry
from irsplan.tracing.geometry.facets import contains, height_above, lifted, mirrored
from irsplan.tracing.geometry.materials import reflection_bound
from irsplan.tracing.geometry.vectors import (
    Vector,
    along,
    bounced,
    cross,
    dot,
    minus,
    norm,
    scaled,
    store,
    unit,
    vector,
)
from irsplan.tracing.kernel import Ints, Record, Records, compiled, kernel, record, subroutine

# A node of order 0 is the end point number `point` itself. Any other is its parent's image in `facet`.
# The trees of several points share one array, in which parents come before their children.
# Its rays stay in a cone round `axis`, whose half-angle has the squared cosine `cosine2`; zeros mean no cone.
NODE = record(image="3f8", axis="3f4", cosine2="f4", parent="i4", facet="i4", order="i4", point="i4")

_HORIZON_BAND = 0.15  # ray density falls as 1 / (|sin elevation| + this), since a city's paths are mostly level
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
NEAR_M = 1e-6
RAYS_PER_CAST = 60_000  # enough to hide the cost of a call to Mitsuba, and few enough to stay in the cache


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


def grow_trees(geometry: Geometry, caster: Caster, points: Floats, ray_count: int, depth: int) -> Records:
    """Shoot rays from some points and return the distinct sequences of up to `depth` facets that they hit."""
    rays = new_rays(len(points) * ray_count)
    rays[:3], rays[3:] = np.repeat(points.T, ray_count, axis=1), np.tile(_directions(ray_count), len(points))
    return follow_rays(geometry, caster, points, rays, depth)


def follow_rays(geometry: Geometry, caster: Caster, points: Floats, rays: Rays, depth: int) -> Records:
    """Bounce rays, as many for each point in turn, and return the points' images by order. The rays are overwritten."""
    live, count = rays.shape[1], len(points)
    nodes = np.empty(count + live * depth, NODE)  # memory that stays untouched costs nothing
    nodes[:count] = (0, 0, 0, -1, -1, 0, 0)
    nodes["image"][:count], nodes["point"][:count] = points, np.arange(count)
    at_node = np.repeat(np.arange(count, dtype=np.int32), live // count)
    for _ in range(depth):
        table = np.zeros(1 << (2 * live).bit_length(), np.int32)
        live, count = _bounce(geometry, caster.first_hits(rays[:, :live]), rays, at_node, table, nodes, count)
    return nodes[:count]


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
            node.point = nodes[parent].point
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
def reflections_bound(geometry: Geometry, nodes: Records, index: int, one: Vector, other: Vector) -> float:
    """Bound the product of a node's reflection coefficients, over all rays that end on a segment."""
    node = nodes[index]
    one, other = minus(one, node.image), minus(other, node.image)
    inverse_reach, product = 1 / max(norm(one), norm(other)), 1.0
    while node.order > 0:
        facet = geometry.facets[node.facet]
        a, b = dot(one, facet.normal), dot(other, facet.normal)
        min_cosine = min(abs(a), abs(b)) * inverse_reach if a * b > 0 else 0.0
        product *= reflection_bound(geometry.materials[facet.material], min_cosine)
        one, other, node = bounced(one, facet.normal), bounced(other, facet.normal), nodes[node.parent]
    return product


_MAX_SIDES = 8
_CONE_SLACK = 1e-5  # well beyond the rounding of a cone to single precision
_BALL_SLACK = 1e-3
_CLEARANCE_M = 1e-3  # an edge in a mirror's own plane is not lit by that mirror

# A point p is inside when side·(p − image) ≥ 0 for every side.
BEAM = record(count="i4", sides=f"({_MAX_SIDES},3)f8")
Cone = tuple[Vector, Vector, float]  # a node's image, axis and cosine2, as values that a loop can keep in registers


def beams_of(geometry: Geometry, nodes: Records) -> Records:
    """Return each node's beam, and give the node the cone round it."""
    beams = np.empty(len(nodes), BEAM)
    _fill_beams(geometry, nodes, beams, np.empty((2, _MAX_SIDES + 1, 3)))
    return beams


@kernel
def _fill_beams(geometry: Geometry, nodes: Records, beams: Records, scratch: Floats) -> None:
    """Cut each facet's bounding box down to the parent's beam. What is left is the window of the node's own."""
    for index in range(len(nodes)):
        node, window, spare = nodes[index], scratch[0], scratch[1]
        if node.order == 0:
            beams[index].count = 0
            continue
        parent, outer = nodes[node.parent], beams[node.parent]
        count = _box_corners(geometry.facets[node.facet], window)
        for side in range(outer.count):
            normal = vector(outer.sides[side])
            count = _cut(window, count, normal, dot(normal, parent.image), spare)
        if parent.order > 0:
            normal, offset = _front(geometry, parent)
            count = _cut(window, count, normal, offset, spare)
        _span_window(beams[index], vector(node.image), window, count)
        _enclose(node, window, count)


@subroutine
def _enclose(node: Record, window: Floats, count: int) -> None:
    """A cone of less than a right angle is convex, so it holds the beam if it holds the window's corners."""
    axis, cosine = (0.0, 0.0, 0.0), 1.0
    for corner in range(count):
        axis = along(axis, unit(minus(window[corner], node.image)), 1.0)
    axis = unit(axis)
    for corner in range(count):
        cosine = min(cosine, dot(axis, unit(minus(window[corner], node.image))))
    if cosine > 0.01 and norm(axis) > 0.5:
        store(node.axis, axis)
        node.cosine2 = cosine * cosine - _CONE_SLACK


@compiled
def cone_of(node: Record) -> Cone:
    return vector(node.image), vector(node.axis), node.cosine2


@compiled
def in_cone(cone: Cone, point: Vector) -> bool:
    """A quick test that every point in a node's beam passes."""
    apex, axis, cosine2 = cone
    offset = minus(point, apex)
    ahead = dot(offset, axis)
    return ahead * abs(ahead) >= cosine2 * dot(offset, offset)


@compiled
def meets_ball(cone: Cone, centre: Vector, radius: float) -> bool:
    """A test that every ball passes that holds a point of the cone."""
    apex, axis, cosine2 = cone
    offset = minus(centre, apex)
    ahead, distance2 = dot(offset, axis), dot(offset, offset)
    room = ahead * math.sqrt(1 - cosine2) + radius + _BALL_SLACK * abs(ahead)
    return room >= 0 and room * room >= cosine2 * (distance2 - ahead * ahead)


@compiled
def _box_corners(facet: Record, corners: Floats) -> int:
    for corner in range(4):
        u, v = facet.box[(corner + 1) // 2 % 2], facet.box[2 + corner // 2]
        store(corners[corner], along(along(scaled(facet.normal, facet.offset), facet.u, u), facet.v, v))
    return 4


@compiled
def _front(geometry: Geometry, node: Record) -> tuple[Vector, float]:
    """Return the half-space normal·p ≥ offset that a node's mirror reflects into."""
    facet = geometry.facets[node.facet]
    sign = -1.0 if height_above(facet, node.image) > 0 else 1.0
    return scaled(facet.normal, sign), sign * facet.offset


@subroutine
def _cut(polygon: Floats, count: int, normal: Vector, offset: float, spare: Floats) -> int:
    """Keep the part of a convex polygon with normal·p ≥ offset, or all of it if the part has too many corners."""
    kept = 0
    for corner in range(count):
        here, there = vector(polygon[corner]), vector(polygon[corner + 1 if corner + 1 < count else 0])
        a, b = dot(normal, here) - offset, dot(normal, there) - offset
        if a >= 0:
            store(spare[min(kept, _MAX_SIDES)], here)
            kept += 1
        if a * b < 0:
            store(spare[min(kept, _MAX_SIDES)], along(here, minus(there, here), a / (a - b)))
            kept += 1
    if not 3 <= kept <= _MAX_SIDES:
        return count
    for corner in range(kept):
        store(polygon[corner], spare[corner])
    return kept


@compiled
def _span_window(beam: Record, image: Vector, window: Floats, count: int) -> None:
    inside = (0.0, 0.0, 0.0)
    for corner in range(count):
        inside = along(inside, minus(window[corner], image), 1.0)
    beam.count = 0
    for corner in range(count):
        border = minus(window[corner + 1 if corner + 1 < count else 0], window[corner])
        normal = cross(minus(window[corner], image), border)
        if norm(border) > 1e-6:
            store(beam.sides[beam.count], scaled(normal, 1.0 if dot(normal, inside) > 0 else -1.0))
            beam.count += 1


@compiled
def clip_range(low: float, high: float, value: float, slope: float) -> tuple[float, float]:
    """Narrow a range of t to where value + slope · t ≥ 0."""
    if slope > 0:
        return max(low, -value / slope), high
    if slope < 0:
        return low, min(high, -value / slope)
    return (low, high) if value >= 0 else (high, low - 1)


@compiled
def part_in_beam(geometry: Geometry, node: Record, beam: Record, edge: Record) -> tuple[float, float]:
    """Return the range of an edge that lies in a node's beam; it is empty if the first exceeds the second."""
    low, high = 0.0, edge.length
    if node.order > 0:
        normal, offset = _front(geometry, node)
        low, high = clip_range(low, high, dot(normal, edge.start) - offset - _CLEARANCE_M, dot(normal, edge.axis))
    start = minus(edge.start, node.image)
    for side in range(beam.count):
        if low >= high:
            break
        low, high = clip_range(low, high, dot(beam.sides[side], start), dot(beam.sides[side], edge.axis))
    return low, high
