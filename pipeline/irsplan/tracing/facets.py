"""Facets: the flat mirrors of a scene, each made of connected, coplanar triangles of one material."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from irsplan.tracing.caster import LIFT_M
from irsplan.tracing.kernel import Floats, Ints, Record, Records, compiled, record
from irsplan.tracing.mesh import Mesh
from irsplan.tracing.sides import FLAT_M, side_ids
from irsplan.tracing.vectors import Vector, along, dot

# A point p of the plane has normal·p = offset, and the coordinates (u·p, v·p); `box` bounds them as u, u, v, v.
FACET = record(
    normal="3f8", offset="f8", u="3f8", v="3f8", box="4f8", fills_box="?", material="i4", triangles="2i4", edges="2i4"
)


def find_facets(mesh: Mesh) -> tuple[Records, Ints, Floats]:
    """Return the facets, each triangle's facet, and the triangles as [triangle, corner, (u, v)] in facet order."""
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
    return facets, facet_of.astype(np.int32), flat


def ranges_of(sorted_keys: NDArray[np.integer], count: int) -> NDArray[np.int64]:
    """Return where each key from 0 to count − 1 starts and ends, as [key, 2]."""
    starts = np.searchsorted(sorted_keys, np.arange(count + 1))
    return np.column_stack([starts[:-1], starts[1:]])


def _group(mesh: Mesh, normal: Floats, area: Floats) -> NDArray[np.int64]:
    """Return the largest triangle of each triangle's facet."""
    corners, count, sides = mesh.corners_m, len(area), side_ids(mesh.corners_m)

    def lies_in_plane_of(some: NDArray[np.int64], others: NDArray[np.int64]) -> NDArray[np.bool_]:
        heights = np.sum((corners[some] - corners[others, :1]) * normal[others, None], axis=2)
        return np.all(np.abs(heights) <= FLAT_M, axis=1)

    incidence = coo_array((np.ones(sides.size), (np.repeat(np.arange(count), 3), sides.ravel())), (count, sides.size))
    small, large = (incidence @ incidence.T).tocoo().coords
    joined = (area[small] <= area[large]) & (mesh.material[small] == mesh.material[large])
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
    if facet.fills_box:
        return True
    for index in range(facet.triangles[0], facet.triangles[1]):
        u0, v0 = triangles[index, 0, 0] - u, triangles[index, 0, 1] - v
        u1, v1 = triangles[index, 1, 0] - u, triangles[index, 1, 1] - v
        u2, v2 = triangles[index, 2, 0] - u, triangles[index, 2, 1] - v
        a, b, c = u0 * v1 - u1 * v0, u1 * v2 - u2 * v1, u2 * v0 - u0 * v2
        if min(a, b, c) >= 0 or max(a, b, c) <= 0:
            return True
    return False
