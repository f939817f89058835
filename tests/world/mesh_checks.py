"""Properties of a mesh [triangle, corner, 3], worked out from its triangles alone."""

from collections import Counter
from itertools import pairwise

import numpy as np
import shapely


def normals(mesh):
    """Each triangle's normal, twice its area long."""
    a, b, c = mesh.transpose(1, 0, 2)
    return np.cross(b - a, c - a)


def volume(mesh):
    """By the divergence theorem; positive only if the normals point out."""
    return float((mesh[:, :, 2].mean(axis=1) * normals(mesh)[:, 2]).sum() / 2)


def area(mesh):
    return float(np.linalg.norm(normals(mesh), axis=1).sum() / 2)


def union_volume(solids):
    """The volume of the union, slice by slice."""
    levels = sorted({z for solid in solids for z in (solid.min_height_m, solid.height_m)})
    return sum(
        (high - low) * shapely.union_all([s.footprint for s in solids if s.min_height_m <= low < s.height_m]).area
        for low, high in pairwise(levels)
    )


def winding_numbers(mesh, points):
    """1 inside a closed, outward mesh and 0 outside, from the solid angles of its triangles."""
    a, b, c = (mesh[None] - np.asarray(points, dtype=float)[:, None, None]).transpose(2, 0, 1, 3)
    la, lb, lc = (np.linalg.norm(v, axis=-1) for v in (a, b, c))
    below = la * lb * lc + (a * b).sum(-1) * lc + (b * c).sum(-1) * la + (c * a).sum(-1) * lb
    return np.arctan2((a * np.cross(b, c)).sum(-1), below).sum(axis=1) / (2 * np.pi)


def assert_sound(mesh):
    """Every edge joins exactly two triangles that run opposite ways, which also rules out T-junctions."""
    triangles = np.unique(mesh.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
    edges = Counter(map(tuple, triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2).tolist()))
    assert all((end, start) in edges for start, end in edges), "open edge"
    assert set(edges.values()) <= {1}, "more than two faces on an edge"
    assert len(np.unique(np.sort(triangles), axis=0)) == len(triangles), "coincident faces"
    normal = normals(mesh)
    assert np.all(np.abs(normal).sum(axis=1) > 0), "triangle without area"
    assert np.all((normal[:, 2] == 0) | (normal[:, :2] == 0).all(axis=1)), "face neither upright nor level"
    sides = np.linalg.norm(mesh - np.roll(mesh, 1, axis=1), axis=2)
    assert sides.min(initial=1) > 0.01, "edge under a centimetre"
