"""Facets: the flat mirrors of a scene, each made of connected, coplanar triangles of one material.

Side 3i + k of a mesh runs from corner k of triangle i onward.
"""

from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from irsplan.arrays import Flags, Floats, Longs
from irsplan.tracing.geometry.caster import LIFT_M
from irsplan.tracing.geometry.vectors import Vector, along, dot
from irsplan.tracing.kernel import Ints, Record, Records, compiled, record
from irsplan.world.mesh import Mesh, unique_rows

FLAT_M = 5e-4  # how far a corner may lie from a plane or a line, and still be on it
_SIDES_AT_ONCE = 5000


class Pieces(NamedTuple):
    """Sides, cut so that two pieces either coincide or do not overlap."""

    side: Longs
    line: Longs  # alike for pieces that coincide
    start_m: Floats
    end_m: Floats


def side_ids(corners_m: Floats) -> Longs:
    """Number the sides, as [triangle, side], alike where their ends coincide."""
    vertex = vertex_ids(corners_m)
    return pair_ids(vertex.ravel(), np.roll(vertex, -1, axis=1).ravel()).reshape(-1, 3)


def cut_sides(corners_m: Floats) -> Pieces:
    """Cut each side at the vertices on it, as where the corner of a low building runs up that of a tall one."""
    vertex = vertex_ids(corners_m)
    head, tail, apex = (np.roll(vertex, -step, axis=1).ravel() for step in range(3))
    points = corners_m.reshape(-1, 3)[np.unique(head, return_index=True)[1]]
    side, inner, share = vertices_on(points[head], points[tail], points, FLAT_M)
    # The long side of a sliver passes its own third corner, which is no junction.
    key = pair_ids(head, tail) * len(points)
    junction = ~np.isin(key[side] + inner, key + apex)

    every = np.arange(len(head))
    side = np.concatenate([every, side[junction], every])
    order = np.lexsort((np.concatenate([np.zeros(len(head)), share[junction], np.ones(len(head))]), side))
    side, stop = side[order], np.concatenate([head, inner[junction], tail])[order]
    first = np.flatnonzero(side[:-1] == side[1:])
    return Pieces(side[first], pair_ids(stop[first], stop[first + 1]), points[stop[first]], points[stop[first + 1]])


def vertex_ids(corners_m: Floats) -> Longs:
    """Number the corners, as [triangle, corner], alike where they coincide."""
    return unique_rows(np.round(corners_m.reshape(-1, 3), 4))[1].reshape(-1, 3)


def pair_ids(one: Longs, other: Longs) -> Longs:
    """Number some pairs of vertices, alike whichever way round they are."""
    return np.unique(np.minimum(one, other) << 32 | np.maximum(one, other), return_inverse=True)[1]


def vertices_on(start: Floats, end: Floats, points: Floats, within_m: float) -> tuple[Longs, Longs, Floats]:
    """List the points that lie between the ends of a segment: the segment, the point, and its share of the way."""
    from_above = shapely.STRtree(shapely.points(points[:, :2]))
    low, high = np.minimum(start, end) - within_m, np.maximum(start, end) + within_m
    boxes = shapely.box(low[:, 0], low[:, 1], high[:, 0], high[:, 1])
    found = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    for first in range(0, len(boxes), _SIDES_AT_ONCE):
        segment, point = from_above.query(boxes[first : first + _SIDES_AT_ONCE]) + np.array([[first], [0]])
        span, offset = end[segment] - start[segment], points[point] - start[segment]
        length = np.maximum(np.linalg.norm(span, axis=1), FLAT_M)
        share = np.sum(offset * span, axis=1) / length**2
        on = np.linalg.norm(offset - share[:, None] * span, axis=1) <= within_m
        on &= np.minimum(share, 1 - share) * length > within_m
        found.append((segment[on], point[on], share[on]))
    segments, vertices, shares = map(np.concatenate, zip(*found, strict=True))
    return segments, vertices, shares


# A point p of the plane has normal·p = offset, and the coordinates (u·p, v·p); `box` bounds them as u, u, v, v.
FACET = record(
    normal="3f8", offset="f8", u="3f8", v="3f8", box="4f8", fills_box="?", material="i4", triangles="2i4", edges="2i4"
)


def find_facets(mesh: Mesh) -> tuple[Records, Ints, Floats, Ints]:
    """Return the facets, each triangle's facet, and in facet order the triangles as [corner, (u, v)] and by number."""
    corners = mesh.corners_m
    normal = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    area = np.linalg.norm(normal, axis=1) / 2
    normal /= 2 * area[:, None]
    leaders, facet_of = np.unique(_group(mesh, normal, area), return_inverse=True)

    facets = np.zeros(len(leaders), FACET)
    facets["normal"] = normal[leaders]
    facets["offset"] = np.sum(normal[leaders] * corners[leaders, 0], axis=1)
    facets["material"] = mesh.material[leaders]
    level = np.abs(normal[leaders, 2:]) > 0.999
    u = np.cross(normal[leaders], np.where(level, [0.0, 1, 0], [0.0, 0, 1]))
    facets["u"] = u / np.linalg.norm(u, axis=1, keepdims=True)
    facets["v"] = np.cross(facets["normal"], facets["u"])

    order = np.lexsort((-area, facet_of))
    owner = facets[facet_of[order]]
    flat = np.stack([np.sum(corners[order] * owner[axis][:, None], axis=2) for axis in "uv"], axis=2)
    facets["triangles"] = ranges_of(facet_of[order], len(facets))
    if len(facets):
        starts = facets["triangles"][:, 0]
        low, high = np.minimum.reduceat(flat.min(axis=1), starts), np.maximum.reduceat(flat.max(axis=1), starts)
        facets["box"] = np.column_stack([low[:, 0], high[:, 0], low[:, 1], high[:, 1]])
        facets["fills_box"] = np.isclose(np.bincount(facet_of, area), np.prod(high - low, axis=1), rtol=1e-9, atol=0)
    return facets, facet_of.astype(np.int32), flat, order.astype(np.int32)


def ranges_of(sorted_keys: NDArray[np.integer], count: int) -> Longs:
    """Return where each key from 0 to count − 1 starts and ends, as [key, 2]."""
    starts = np.searchsorted(sorted_keys, np.arange(count + 1))
    return np.column_stack([starts[:-1], starts[1:]])


def _group(mesh: Mesh, normal: Floats, area: Floats) -> Longs:
    """Return the largest triangle of each triangle's facet."""
    corners, count, sides = mesh.corners_m, len(area), side_ids(mesh.corners_m)

    def lies_in_plane_of(some: Longs, others: Longs) -> Flags:
        heights = np.sum((corners[some] - corners[others, :1]) * normal[others, None], axis=2)
        return np.all(np.abs(heights) <= FLAT_M, axis=1)

    incidence = coo_array((np.ones(sides.size), (np.repeat(np.arange(count), 3), sides.ravel())), (count, sides.size))
    small, large = (incidence @ incidence.T).tocoo().coords
    kind = np.unique(mesh.properties, axis=0, return_inverse=True)[1][mesh.material]  # whatever their names
    joined = (area[small] <= area[large]) & (kind[small] == kind[large])
    joined &= lies_in_plane_of(small, large)
    leader = np.full(count, -1)
    by_area = np.argsort(-area, kind="stable")
    while np.any(leader < 0):  # a gentle curve is flat between neighbours, and takes several passes
        joined &= (leader[small] < 0) & (leader[large] < 0)
        graph = coo_array((np.ones(joined.sum()), (small[joined], large[joined])), (count, count))
        patch = connected_components(graph, directed=False)[1]
        largest = by_area[np.unique(patch[by_area], return_index=True)[1]][patch]
        fits = (leader < 0) & lies_in_plane_of(np.arange(count), largest)
        leader[fits] = largest[fits]
    return leader


@compiled
def height_above(facet: Record, point: Vector) -> float:
    return dot(facet.normal, point) - facet.offset


@compiled
def mirrored(facet: Record, point: Vector) -> Vector:
    return along(point, facet.normal, -2 * height_above(facet, point))


@compiled
def lifted(facet: Record, point: Vector, towards: Vector) -> Vector:
    """Move a point just off its facet, to the side of `towards`."""
    return along(point, facet.normal, LIFT_M if height_above(facet, towards) > 0 else -LIFT_M)


@compiled
def contains(facet: Record, triangles: Floats, point: Vector) -> bool:
    """Tell whether a point of the facet's plane lies on the facet."""
    u, v = dot(facet.u, point), dot(facet.v, point)
    if not (facet.box[0] <= u <= facet.box[1] and facet.box[2] <= v <= facet.box[3]):
        return False
    return facet.fills_box or triangle_at(facet, triangles, u, v) >= 0


@compiled
def triangle_at(facet: Record, triangles: Floats, u: float, v: float) -> int:
    """Return the place in `triangles` of the facet's triangle that holds a point, or −1."""
    for index in range(facet.triangles[0], facet.triangles[1]):
        u0, v0 = triangles[index, 0, 0] - u, triangles[index, 0, 1] - v
        u1, v1 = triangles[index, 1, 0] - u, triangles[index, 1, 1] - v
        u2, v2 = triangles[index, 2, 0] - u, triangles[index, 2, 1] - v
        a, b, c = u0 * v1 - u1 * v0, u1 * v2 - u2 * v1, u2 * v0 - u0 * v2
        if min(a, b, c) >= 0 or max(a, b, c) <= 0:
            return index
    return -1
