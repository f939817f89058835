"""The closed surface of the union of solids, with vertical walls and flat roofs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.world.columns import Border, Corner, Plot, Prism, borders_of, exposed, plots_of
from irsplan.world.linework import WELD_M
from irsplan.world.solids import Solid

LEVEL_M = 0.04
"""Heights nearer to each other than this become one."""

_PLUG_M = 4 * WELD_M
_PLUG_ROUNDS = 8

Vertex = tuple[float, float, float]
Triangle = tuple[Vertex, Vertex, Vertex]


class Mesh(NamedTuple):
    """Triangles that run anticlockwise when seen from the air."""

    vertices: NDArray[np.float32]
    """[vertex, 3]"""
    triangles: NDArray[np.int32]
    """[triangle, 3], indices into `vertices`"""


def mesh_solids(solids: Sequence[Solid]) -> Mesh:
    """Return the surface of the solids' union, floors included. It does not depend on the solids' order."""
    prisms = _levelled(solids)
    for attempt in range(_PLUG_ROUNDS):
        plots = plots_of(prisms)
        borders = borders_of(plots)
        mesh = _indexed([*_walls(borders), *_caps(plots)])
        pinches = _pinched_edges(mesh)
        if not len(pinches):
            break
        prisms = _without_pinches(prisms, pinches, borders, girth_m=2 * WELD_M * attempt)
    return mesh


def mesh_ground(half_size_m: float) -> Mesh:
    """Return a square at z = 0 that faces up."""
    corners = half_size_m * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    return Mesh(corners.astype(np.float32), np.array([[0, 1, 2], [0, 2, 3]], dtype=np.int32))


def _levelled(solids: Sequence[Solid]) -> list[Prism]:
    """Return the solids as prisms whose heights are either equal or at least LEVEL_M apart."""
    level_of, level = {}, 0.0
    for height in sorted({height for solid in solids for height in (solid.min_height_m, solid.height_m)}):
        if height - level >= LEVEL_M:
            level = float(np.float32(height))
        level_of[height] = level
    prisms = [Prism(solid.footprint, level_of[solid.min_height_m], level_of[solid.height_m]) for solid in solids]
    return [prism for prism in prisms if prism.top_m > prism.base_m and not prism.footprint.is_empty]


def _walls(borders: Sequence[Border]) -> Iterator[Triangle]:
    """Yield the exposed walls. Each has a vertex wherever another wall ends on its side, so there is no T-junction."""
    walls = [(side.start, side.end, span) for side in borders for span in exposed(side.left, side.right)]
    heights: dict[Corner, set[float]] = defaultdict(set)
    for start, end, span in walls:
        heights[start].update(span)
        heights[end].update(span)
    for start, end, (base, top) in walls:
        for low, high in pairwise(sorted(z for z in heights[end] if base <= z <= top)):
            yield (*start, base), (*end, low), (*end, high)
        for low, high in pairwise(sorted(z for z in heights[start] if base <= z <= top)):
            yield (*start, low), (*end, top), (*start, high)


def _caps(plots: Sequence[Plot]) -> Iterator[Triangle]:
    """Yield the roofs and the undersides."""
    caps = defaultdict(list)
    for polygon, column in plots:
        for base, top in column:
            caps[base, False].append(polygon)
            caps[top, True].append(polygon)
    for (z, faces_up), polygons in caps.items():
        pieces = shapely.normalize(shapely.get_parts(shapely.union_all(polygons)))
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(pieces))
        corners = shapely.get_coordinates(shapely.orient_polygons(triangles, exterior_cw=not faces_up))
        for a, b, c, _ in corners.reshape(-1, 4, 2).tolist():
            yield (a[0], a[1], z), (b[0], b[1], z), (c[0], c[1], z)


def _indexed(triangles: Sequence[Triangle]) -> Mesh:
    """Share equal vertices, and put vertices and triangles in a fixed order."""
    corners = np.array(triangles, dtype=np.float32).reshape(-1, 3) + np.float32(0)  # no negative zero
    vertices, index = np.unique(corners, axis=0, return_inverse=True)
    index = index.reshape(-1, 3)
    lowest_first = np.take_along_axis(index, (index.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    return Mesh(vertices, np.unique(lowest_first, axis=0).astype(np.int32))


def _pinched_edges(mesh: Mesh) -> NDArray[np.float64]:
    """Return the edges [edge, 2, 3] along which two solids only touch, so that more than two faces meet."""
    edges = np.sort(mesh.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2))
    distinct, faces = np.unique(edges, axis=0, return_counts=True)
    return mesh.vertices[distinct[faces > 2]].astype(np.float64)


def _without_pinches(
    prisms: Sequence[Prism], pinches: NDArray[np.float64], borders: Sequence[Border], girth_m: float
) -> list[Prism]:
    """Thicken each line of contact: plug an upright one, and let the upper solid of a level one sink a little."""
    upright = pinches[:, 0, 2] != pinches[:, 1, 2]
    neighbours: dict[Corner, set[Corner]] = defaultdict(set)
    for side in borders:
        neighbours[side.start].add(side.end)
        neighbours[side.end].add(side.start)
    plugs = [
        Prism(_plug((x, y), neighbours[x, y], girth_m), base, top)
        for (x, y, base), (_, _, top) in pinches[upright].tolist()
    ]
    return [_sunk(prism, pinches[~upright]) for prism in prisms] + [plug for plug in plugs if plug.footprint.area]


def _plug(corner: Corner, neighbours: set[Corner], girth_m: float) -> shapely.Polygon:
    """Return the small convex polygon that cuts across every gap between the walls around a corner.

    Between two sharp tips that is too thin to last, so later attempts give it some girth.
    """
    walls = np.array(sorted(neighbours)).reshape(-1, 2) - corner
    reach = np.minimum(1, _PLUG_M / np.linalg.norm(walls, axis=1, keepdims=True))
    return shapely.MultiPoint(
        corner + np.vstack([walls * reach, girth_m * np.eye(2), -girth_m * np.eye(2)])
    ).convex_hull


def _sunk(prism: Prism, level_pinches: NDArray[np.float64]) -> Prism:
    at_base = level_pinches[level_pinches[:, 0, 2] == prism.base_m, :, :2]
    if len(at_base) and shapely.dwithin(prism.footprint, shapely.multilinestrings(at_base), 2 * WELD_M):
        return prism._replace(base_m=float(np.float32(prism.base_m - LEVEL_M / 2)))
    return prism
