"""Close a mesh's slivers, gaps and bevels, which the wave does not see but which would hide its edges.

Vertices close together become one, at the point where the planes of the large faces round them meet. So walls stay
where they were, and a bevelled or overhanging corner becomes the sharp one.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from irsplan.arrays import Flags, Floats, Longs
from irsplan.tracing.geometry.facets import FLAT_M, pair_ids, vertex_ids, vertices_on
from irsplan.world.mesh import Mesh

_GAP_M = 0.012  # a gap or a plate this thin closes at any frequency, as edges so close count as one corner
_MAX_DETAIL_M = 0.05


class _Faces(NamedTuple):
    normal: Floats
    height_m: Floats  # over the longest side
    angles: Floats  # [triangle, corner]


def welded(mesh: Mesh) -> tuple[Floats, Flags]:
    """Return the corners without detail below half a wavelength, and the triangles that remain. Nothing else moves."""
    corners = mesh.corners_m
    if not len(corners):
        return corners, np.zeros(0, np.bool_)
    detail_m, faces = min(max(mesh.wavelength_m / 2, _GAP_M), _MAX_DETAIL_M), _describe(corners)
    vertex = vertex_ids(corners)
    points = corners.reshape(-1, 3)[np.unique(vertex, return_index=True)[1]]
    group = _close_together(points, detail_m)
    large = np.flatnonzero(faces.height_m > detail_m)
    rim_vertex, rim_face = _across_gaps(points, vertex, large)
    owner = group[np.concatenate([vertex[large].ravel(), rim_vertex])]
    face = np.concatenate([np.repeat(large, 3), rim_face])
    weight = np.concatenate([faces.angles[large].ravel(), np.ones(len(rim_face))])

    loose = np.bincount(group) > 1
    loose[group[rim_vertex]] = True
    planes = (values[loose[owner]] for values in (owner, faces.normal[face], corners[face, 0], weight))
    meeting, fits = _meeting_points(points, group, *planes)
    np.logical_and.at(fits, group, np.linalg.norm(meeting[group] - points, axis=1) <= 3 * detail_m)
    moved = fits[group[vertex]]
    corners = np.where(moved[..., None], meeting[group[vertex]], corners)
    return corners, ~moved.any(axis=1) | (_describe(corners).height_m > FLAT_M)


def _describe(corners: Floats) -> _Faces:
    sides = np.roll(corners, -1, axis=1) - corners
    normal = np.cross(sides[:, 0], sides[:, 1])
    twice_area = np.linalg.norm(normal, axis=1, keepdims=True)
    angles = np.arctan2(twice_area, -np.sum(sides * np.roll(sides, 1, axis=1), axis=2))
    longest = np.linalg.norm(sides, axis=2).max(axis=1)
    return _Faces(normal / np.maximum(twice_area, 1e-30), twice_area[:, 0] / np.maximum(longest, 1e-30), angles)


def _close_together(points: Floats, distance_m: float) -> Longs:
    """Number the chains of points that are within a distance of the next."""
    neighbour = KDTree(points).query(points, 12, distance_upper_bound=distance_m)[1]
    point, rank = np.nonzero(neighbour < len(points))
    graph = coo_array((np.ones(len(point)), (point, neighbour[point, rank])), (len(points),) * 2)
    return connected_components(graph, directed=False)[1]


def _across_gaps(points: Floats, vertex: Longs, large: Longs) -> tuple[Longs, Longs]:
    """Find free sides that run along each other, a small gap apart. Return the ends of each, with the other's face."""
    head, tail = vertex.ravel(), np.roll(vertex, -1, axis=1).ravel()
    line = pair_ids(head, tail)
    free = np.flatnonzero((np.bincount(line)[line] == 1) & np.isin(np.arange(len(line)) // 3, large))
    ends = np.column_stack([head[free], tail[free]])
    one, end, _ = vertices_on(points[ends[:, 0]], points[ends[:, 1]], points[ends.ravel()], _GAP_M)
    other, start = end // 2, points[ends[one, 0]]
    axis = points[ends[one, 1]] - start
    axis /= np.linalg.norm(axis, axis=1, keepdims=True)
    apart = np.linalg.norm(np.cross(points[ends[other]] - start[:, None], axis[:, None]), axis=2).max(axis=1)
    gap = (apart > FLAT_M) & (apart <= _GAP_M)
    one, other = one[gap], other[gap]
    return ends[np.concatenate([one, other])].ravel(), np.repeat(free[np.concatenate([other, one])] // 3, 2)


def _meeting_points(
    points: Floats, group: Longs, owner: Longs, normal: Floats, on_plane: Floats, weight: Floats
) -> tuple[Floats, Flags]:
    """Return the point of each group that is nearest to its planes, and whether it has planes and is near them all."""
    count = group.max() + 1
    meeting = np.column_stack([np.bincount(group, axis) for axis in points.T]) / np.bincount(group)[:, None]
    used, place = np.unique(owner, return_inverse=True)
    matrix, pull = np.zeros((len(used), 3, 3)), np.zeros((len(used), 3))
    np.add.at(matrix, place, weight[:, None, None] * normal[:, :, None] * normal[:, None])
    np.add.at(pull, place, (weight * np.sum((on_plane - meeting[owner]) * normal, axis=1))[:, None] * normal)
    # Planes that are nearly parallel meet far away, so they count as one.
    meeting[used] += np.einsum("gij,gj->gi", np.linalg.pinv(matrix, 1e-3, hermitian=True), pull)
    fits = np.isin(np.arange(count), used)
    fits[owner[np.abs(np.sum((on_plane - meeting[owner]) * normal, axis=1)) > _GAP_M / 2]] = False
    return meeting, fits
