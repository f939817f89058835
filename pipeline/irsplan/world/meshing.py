"""The closed surface of the union of solids, with vertical walls and flat roofs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.console import progress
from irsplan.errors import ParameterError
from irsplan.inputs.itu import FITS, itu_properties
from irsplan.world.materials import frequency_problem
from irsplan.world.model import Ground, Solid
from irsplan.world.plots import WELD_M, Border, Corner, Plot, Prism, borders_of, exposed, merged_plots, plots_of
from irsplan.world.shapes import as_array, blocks_of

LEVEL_M = 0.04
"""Heights nearer to each other than this become one."""

_PLUG_M = 4 * WELD_M
_PLUG_ROUNDS = 8
_BATCH = 500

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
    batches = _batches(_levelled(solids))
    if len(batches) == 1:
        return _mesh_prisms(batches[0])
    meshes = []
    with progress("Meshing the buildings", len(batches)) as advance:
        for batch in batches:
            meshes.append(_mesh_prisms(batch))
            advance(1)
    starts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)], dtype=np.int32)
    triangles = [mesh.triangles + start for mesh, start in zip(meshes, starts[:-1], strict=True)]
    return Mesh(np.concatenate([mesh.vertices for mesh in meshes]), np.concatenate(triangles))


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


def _mesh_prisms(prisms: list[Prism]) -> Mesh:
    for attempt in range(_PLUG_ROUNDS):
        plots = plots_of(prisms)
        borders = borders_of(plots)
        mesh = _indexed(np.concatenate([np.reshape(list(_walls(borders)), (-1, 3, 3)), _caps(plots)]))
        pinches = _pinched_edges(mesh)
        if not len(pinches):
            break
        prisms = _without_pinches(prisms, pinches, borders, girth_m=2 * WELD_M * attempt)
    return mesh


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


def _caps(plots: Sequence[Plot]) -> NDArray[np.float64]:
    """Return the roofs and the undersides, as [triangle, corner, 3]."""
    caps = defaultdict(list)
    for polygon, column, material in plots:
        for base, top in column:
            caps[base, False, material].append(polygon)
            caps[top, True, material].append(polygon)
    pieces = [(piece, z, faces_up) for (z, faces_up, _), polygons in caps.items() for piece in merged_plots(polygons)]
    outlines = shapely.normalize(as_array(piece for piece, _, _ in pieces))
    corners, piece = shapely.get_coordinates(shapely.constrained_delaunay_triangles(outlines), return_index=True)
    plan = corners.reshape(-1, 4, 2)[:, :3]
    z, faces_up = np.reshape([piece[1:] for piece in pieces], (-1, 2))[piece[::4]].T
    first, second = plan[:, 1] - plan[:, 0], plan[:, 2] - plan[:, 0]
    is_turned = (first[:, 0] * second[:, 1] > first[:, 1] * second[:, 0]) != faces_up
    plan[is_turned] = plan[is_turned, ::-1]
    return np.dstack([plan, np.repeat(z[:, None], 3, axis=1)])


def _indexed(triangles: NDArray[np.float64]) -> Mesh:
    """Share equal vertices, and put vertices and triangles in a fixed order."""
    corners = np.array(triangles, dtype=np.float32).reshape(-1, 3) + np.float32(0)  # no negative zero
    vertices, index = unique_rows(corners)
    index = index.reshape(-1, 3)
    lowest_first = np.take_along_axis(index, (index.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    return Mesh(vertices, unique_rows(lowest_first)[0].astype(np.int32))


def unique_rows(rows: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """Return the distinct rows in order, and each row's place among them. `np.unique` takes ten times as long."""
    order = np.lexsort(rows.T[::-1])
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    place = np.empty(len(rows), dtype=np.intp)
    place[order] = np.cumsum(is_new) - 1
    return rows[order[is_new]], place


def _pinched_edges(mesh: Mesh) -> NDArray[np.float64]:
    """Return the edges [edge, 2, 3] along which two solids only touch, so that more than two faces meet."""
    edges = np.sort(mesh.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2))
    distinct, edge = unique_rows(edges)
    return mesh.vertices[distinct[np.bincount(edge) > 2]].astype(np.float64)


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


THICKNESS_M = 10.0
"""Sionna RT treats a surface as a slab. One this thick reflects like a solid block, without a thin wall's ripple."""

_INSIDE_M = 0.1  # past the farthest that meshing moves a wall
_NEAR_M = 0.3
_TRIANGLES_AT_ONCE = 200_000


class Material(NamedTuple):
    """An ITU-R P.2040 material; or, where `itu_type` is empty, one with fixed electrical properties."""

    itu_type: str
    thickness_m: float = THICKNESS_M
    scattering_coefficient: float = 0.0
    xpd_coefficient: float = 0.0
    relative_permittivity: float = 1.0
    conductivity: float = 0.0

    def properties(self, frequency_hz: float) -> tuple[float, float, float, float]:
        """Return its relative permittivity, conductivity in S/m, thickness and scattering coefficient."""
        own = self.relative_permittivity, self.conductivity
        if (electrical := itu_properties(self.itu_type, frequency_hz) if self.itu_type in FITS else own) is None:
            raise ParameterError(f"The scene cannot be traced: {frequency_problem(self.itu_type, frequency_hz)}")
        return *electrical, self.thickness_m, self.scattering_coefficient


@dataclass(frozen=True, eq=False)
class Faces:
    """Triangles. `name` and `material` are indices into `names` and `materials`."""

    corners_m: NDArray[np.float64]
    """[triangle, corner, 3]"""
    name: NDArray[np.intp]
    material: NDArray[np.intp]
    is_ground: NDArray[np.bool_]
    names: Sequence[str]
    materials: Sequence[Material]

    def only(self, chosen: NDArray[Any]) -> "Faces":
        """Return some of the triangles."""
        arrays = {key: getattr(self, key)[chosen] for key in ("corners_m", "name", "material", "is_ground")}
        return replace(self, **arrays)

    def runs(self) -> list[tuple[str, int]]:
        """Return the name and the length of each run of triangles that belong to one object."""
        starts = np.flatnonzero(np.diff(self.name, prepend=-1))
        lengths = np.diff(starts, append=len(self.name)).tolist()
        return [(self.names[at], length) for at, length in zip(self.name[starts].tolist(), lengths, strict=True)]

    def joined(self, other: "Faces") -> "Faces":
        """Add triangles that have the same lists of names and materials."""
        keys = ("corners_m", "name", "material", "is_ground")
        arrays: dict[str, Any] = {key: np.concatenate([getattr(self, key), getattr(other, key)]) for key in keys}
        return replace(self, **arrays)


def faces_of(solids: Sequence[Solid], ground: Ground, material: str, ground_material: str) -> Faces:
    """Mesh the solids, and add the ground. A wall that equal neighbours share goes by the name of one of them."""
    mesh = mesh_solids(solids)
    corners = mesh.vertices[mesh.triangles].astype(float)
    owner = _owners(corners, solids)
    names, name = np.unique([*(solid.osm_id for solid in solids), "ground"], return_inverse=True)
    kinds = [*(solid.material or material for solid in solids), ground_material]
    materials, kind = np.unique(kinds, return_inverse=True)
    owner = np.concatenate([owner, np.full(len(ground.corners_m), len(solids))])
    return Faces(
        np.concatenate([corners, ground.corners_m]),
        name[owner],
        kind[owner],
        owner == len(solids),
        names.tolist(),
        [Material(one) for one in materials.tolist()],
    )


def _owners(corners: NDArray[np.float64], solids: Sequence[Solid]) -> NDArray[np.intp]:
    """Return the solid that lies just behind each triangle; of several, the one with the lowest roof."""
    footprints = as_array(solid.footprint for solid in solids)
    base_m, top_m = np.reshape([(solid.base_z_m, solid.top_z_m) for solid in solids], (-1, 2)).T
    tree = shapely.STRtree(footprints)
    boxes = shapely.STRtree(shapely.box(*(shapely.bounds(footprints) + _NEAR_M * np.array([-1, -1, 1, 1])).T))
    owner = np.full(len(corners), -1)
    for start in range(0, len(corners), _TRIANGLES_AT_ONCE):
        some = corners[start : start + _TRIANGLES_AT_ONCE]
        normals = np.cross(some[:, 1] - some[:, 0], some[:, 2] - some[:, 0])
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
