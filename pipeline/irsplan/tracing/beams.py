"""Beams: the pyramids of space that the nodes of an image tree can reach, if nothing is in the way."""

import numpy as np

from irsplan.tracing.facets import height_above
from irsplan.tracing.geometry import Geometry
from irsplan.tracing.kernel import Floats, Record, Records, compiled, kernel, record, subroutine
from irsplan.tracing.vectors import Vector, along, cross, dot, minus, norm, scaled, store, unit, vector

_MAX_SIDES = 8
_CONE_SLACK = 1e-5  # well beyond the rounding of a cone to single precision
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
    beams[0].count = 0
    for index in range(1, len(nodes)):
        node, window, spare = nodes[index], scratch[0], scratch[1]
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
