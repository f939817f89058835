"""The closed surface of the union of solids, with vertical walls and flat roofs."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import shapely

from irsplan.arrays import Floats, Indices
from irsplan.console import progress
from irsplan.world.materials import Material
from irsplan.world.mesh import Mesh, single, unique_rows
from irsplan.world.model import Ground, Solid
from irsplan.world.plots import WELD_M, Border, Corner, Plot, Prism, borders_of, exposed, merged_plots, plots_of
from irsplan.world.shapes import Shapes, as_array, blocks_of, normals_of

LEVEL_M = 0.04
"""Heights nearer to each other than this become one."""

_PLUG_M = 4 * WELD_M
_PLUG_ROUNDS = 8
_BATCH = 500  # prisms
_INSIDE_M = 0.1  # past the farthest that meshing moves a wall
_NEAR_M = 0.3
_TRIANGLES_AT_ONCE = 200_000
_GROUND_APRON_M = 10.0


def mesh_of(
    solids: Sequence[Solid], ground: Ground, material: str = "concrete", ground_material: str = "concrete"
) -> Mesh:
    """Mesh the solids, and add the ground. A wall that equal neighbours share goes by the name of one of them."""
    corners_m = mesh_solids(solids)
    owner = np.append(_owners(corners_m, solids), np.full(len(ground.corners_m), len(solids)))
    names, name = np.unique([*(solid.osm_id for solid in solids), "ground"], return_inverse=True)
    kinds, kind = np.unique([*(solid.material or material for solid in solids), ground_material], return_inverse=True)
    labels = name[owner].astype(np.int32), kind[owner].astype(np.int32), owner == len(solids)
    return Mesh(
        np.concatenate([corners_m, ground.corners_m]), *labels, names.tolist(), [*map(Material, kinds.tolist())]
    )


def ground_reach_m(footprints: Shapes, half_size_m: float) -> float:
    """Return half the side of the ground, which reaches past the area and past every building."""
    return float(math.ceil(np.abs(shapely.bounds(footprints)).max(initial=half_size_m) + _GROUND_APRON_M))


def level_ground(reach_m: float) -> Ground:
    """Return a square at z = 0 that faces up."""
    return Ground(reach_m * np.array([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])[[[0, 1, 2], [0, 2, 3]]])


def mesh_solids(solids: Sequence[Solid]) -> Floats:
    """Return the surface of the solids' union, floors included, as [triangle, corner, 3].

    The corners run anticlockwise when seen from the air. Nothing depends on the solids' order.
    """
    batches, surfaces = _batches(_levelled(solids)), []
    with progress("Meshing the buildings" if len(batches) > 1 else None, len(batches)) as advance:
        for batch in batches:
            surfaces.append(_mesh_prisms(batch))
            advance(1)
    return np.concatenate(surfaces)


def _batches(prisms: list[Prism]) -> list[list[Prism]]:
    """Share the prisms out, in whole blocks, so that time grows only in step with their number."""
    if len(prisms) <= _BATCH:
        return [prisms]
    footprints = as_array(prism.footprint for prism in prisms)
    block = blocks_of(footprints, 4 * _PLUG_M)
    west = np.full(block.max() + 1, np.inf)
    np.minimum.at(west, block, shapely.bounds(footprints)[:, 0])
    batch = np.searchsorted(np.sort(west[block])[_BATCH::_BATCH], west[block], side="right")
    return [[prisms[at] for at in np.flatnonzero(batch == number)] for number in np.unique(batch)]


def _mesh_prisms(prisms: list[Prism]) -> Floats:
    """Return their triangles in a fixed order. An edge with more than two faces is a pinch, where solids only touch."""
    for attempt in range(_PLUG_ROUNDS):
        plots = plots_of(prisms)
        borders = borders_of(plots)
        corners = np.concatenate([_walls(borders), _caps(plots)]).reshape(-1, 3)
        vertices, vertex = unique_rows(single(corners).astype(float))
        first = vertex.reshape(-1, 3).argmin(axis=1, keepdims=True)
        triangles = unique_rows(np.take_along_axis(vertex.reshape(-1, 3), (first + np.arange(3)) % 3, axis=1))[0]
        edges, edge = unique_rows(np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)))
        if not len(pinches := vertices[edges[np.bincount(edge) > 2]]):
            break
        prisms = _without_pinches(prisms, pinches, borders, girth_m=2 * WELD_M * attempt)
    return vertices[triangles]


def _levelled(solids: Sequence[Solid]) -> list[Prism]:
    """Return the solids as prisms whose heights are either equal or at least LEVEL_M apart."""
    level_of, level = {}, min((solid.base_z_m for solid in solids if solid.base_z_m < 0), default=0.0)
    level = float(np.float32(level))
    for height in sorted({z for solid in solids for z in (solid.base_z_m, solid.top_z_m)}):
        if height - level >= LEVEL_M:
            level = float(np.float32(height))
        level_of[height] = level
    prisms = [Prism(one.footprint, level_of[one.base_z_m], level_of[one.top_z_m], one.material) for one in solids]
    return [prism for prism in prisms if prism.top_m > prism.base_m and not prism.footprint.is_empty]


def _walls(borders: Sequence[Border]) -> Floats:
    """Return the exposed walls. Each has a vertex wherever another wall ends on its side, so there is no T-junction."""
    walls = [(*side.start, *side.end, *span) for side in borders for span in exposed(side.left, side.right)]
    corners = np.reshape(walls, (-1, 6))[:, [[0, 1, 4], [0, 1, 5], [2, 3, 4], [2, 3, 5]]]
    vertices, vertex = unique_rows(corners.reshape(-1, 3))  # Those up one side of a wall follow each other.
    start_base, start_top, end_base, end_top = vertex.reshape(-1, 4).T

    def fans(base: Indices, top: Indices, opposite: Indices) -> Indices:
        wall = np.repeat(np.arange(len(base)), top - base)
        low = base[wall] + np.arange(len(wall)) - np.searchsorted(wall, wall)
        return np.column_stack([opposite[wall], low, low + 1])

    return vertices[np.vstack([fans(end_base, end_top, start_base), fans(start_base, start_top, end_top)[:, ::-1]])]


def _caps(plots: Sequence[Plot]) -> Floats:
    """Return the roofs and the undersides, as [triangle, corner, 3]."""
    caps = defaultdict(list)
    for polygon, column, material in plots:
        for base, top in column:
            caps[base, False, material].append(polygon)
            caps[top, True, material].append(polygon)
    pieces = [(piece, z, faces_up) for (z, faces_up, _), polygons in caps.items() for piece in merged_plots(polygons)]
    outlines = shapely.normalize(as_array(piece for piece, _, _ in pieces))
    corners, piece = shapely.get_coordinates(shapely.constrained_delaunay_triangles(outlines), return_index=True)
    z, faces_up = np.reshape([piece[1:] for piece in pieces], (-1, 2))[piece].T
    triangles = np.column_stack([corners, z]).reshape(-1, 4, 3)[:, :3]
    return np.where(((normals_of(triangles)[:, 2] > 0) == faces_up[::4])[:, None, None], triangles, triangles[:, ::-1])


def _without_pinches(
    prisms: Sequence[Prism], pinches: Floats, borders: Sequence[Border], girth_m: float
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
    spokes = np.vstack([walls * reach, girth_m * np.eye(2), -girth_m * np.eye(2)])
    return shapely.MultiPoint(corner + spokes).convex_hull


def _sunk(prism: Prism, level_pinches: Floats) -> Prism:
    at_base = level_pinches[level_pinches[:, 0, 2] == prism.base_m, :, :2]
    if len(at_base) and shapely.dwithin(prism.footprint, shapely.multilinestrings(at_base), 2 * WELD_M):
        return prism._replace(base_m=float(np.float32(prism.base_m - LEVEL_M / 2)))
    return prism


def _owners(corners: Floats, solids: Sequence[Solid]) -> Indices:
    """Return the solid that lies just behind each triangle; of several, the one with the lowest roof."""
    footprints = as_array(solid.footprint for solid in solids)
    base_m, top_m = np.reshape([(solid.base_z_m, solid.top_z_m) for solid in solids], (-1, 2)).T
    tree = shapely.STRtree(footprints)
    boxes = shapely.STRtree(shapely.box(*(shapely.bounds(footprints) + _NEAR_M * np.array([-1, -1, 1, 1])).T))
    owner = np.full(len(corners), -1)
    for start in range(0, len(corners), _TRIANGLES_AT_ONCE):
        some = corners[start : start + _TRIANGLES_AT_ONCE]
        normals = normals_of(some)
        behind = some.mean(axis=1) - _INSIDE_M * normals / np.linalg.norm(normals, axis=1, keepdims=True)
        points = shapely.points(behind[:, :2])
        face, solid = boxes.query(points)
        apart_m = np.maximum(0, np.maximum(base_m[solid] - behind[face, 2], behind[face, 2] - top_m[solid]))
        rivals = np.bincount(face)[face] > 1
        apart_m[rivals] += shapely.distance(footprints[solid[rivals]], points[face[rivals]])
        order = np.lexsort((-top_m[solid], -apart_m))  # the best is written last
        owner[start + face[order]] = solid[order]
        if len(lost := np.flatnonzero(owner[start : start + _TRIANGLES_AT_ONCE] < 0)):
            owner[start + lost] = tree.nearest(points[lost])
    return owner
