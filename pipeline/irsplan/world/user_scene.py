"""The user's own Sionna RT scene as a world: its ground and its solids, worked out from the triangles alone."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from irsplan.arrays import Flags, Floats, Indices
from irsplan.errors import InputError
from irsplan.inputs.frame import frame_of
from irsplan.inputs.scenes import Shape, object_runs, read_shapes
from irsplan.params.world import Area
from irsplan.world.materials import Material
from irsplan.world.mesh import Mesh, mesh_of_shapes, unique_rows, with_ground_found
from irsplan.world.model import Ground, Solid, World, ground_of
from irsplan.world.scene_files import world_beside
from irsplan.world.shapes import Footprint, as_array, linked_groups, normals_of, without_specks
from irsplan.world.terrain import simplified, standing_on

MAX_TRIANGLES = 500_000
"""In the objects that reach into the area or its margin, besides the ground."""
PLAIN_GROUND_TRIANGLES = 2_000
"""A ground of more triangles than this is simplified."""

_UPRIGHT = 0.05  # the z of a wall's unit normal is below this
_STEP_M = 0.5  # whatever stands lower than this over the ground is paving
_TINY_M2 = 0.25
_THIN_WALL_M = 0.1

_Prism = tuple[str, Footprint, float, float, float]  # its name, its plan, and the z of its base, eaves and top


class _Sheet(NamedTuple):
    """Connected triangles of one object that are not walls."""

    faces: Indices
    low_m: float
    high_m: float
    area_m2: float


def scene_world(path: Path, area: Area, max_error_m: float) -> tuple[World, Mesh]:
    """Find the ground, keep the objects that reach into the area or its margin, and make solids of them.

    A scene that irsplan made stays whole and as it is, since its objects share walls.
    """
    shapes = read_shapes(path)
    runs = object_runs(path, shapes)
    mesh, is_own, counts, warnings = mesh_of_shapes(shapes, runs, _material_of), runs is not None, Counter[str](), []
    if not len(mesh.corners_m):
        raise InputError(f"{path} holds no meshes. Export the scene again, with its shapes.")
    if not np.isfinite(mesh.corners_m).all():
        raise InputError(f"{path} has vertices that are not numbers. Export the scene again.")
    mesh = mesh if is_own else with_ground_found(mesh)
    ground = ground_of(mesh.corners_m[mesh.ground])
    if not mesh.ground.any():
        z_m = float(mesh.corners_m[..., 2].min())
        ground = Ground(np.array([[[0, 0, z_m], [1, 0, z_m], [0, 1, z_m]]]))
        warnings.append(f"The scene has no ground, so nothing reflects from below. Heights count from z = {z_m:g} m.")
    mesh = _within(mesh, area.reach_m, is_own, counts, warnings)
    if (before := mesh.ground.sum()) > PLAIN_GROUND_TRIANGLES and not is_own:
        mesh, ground = _with_plain_ground(mesh, ground, area.reach_m, max_error_m)
        counts[f"triangles of the ground, simplified from {before:,}"] = len(ground.corners_m)
    # Solids that irsplan wrote are exact, and know their names and their heights' sources.
    world = world_beside(path) or World(_solids(mesh.only(~mesh.ground), ground), counts=dict(+counts))
    return replace(world, frame=frame_of(area), ground=ground, warnings=warnings, reach_m=area.reach_m), mesh


def _material_of(shape: Shape) -> Material:
    itu_type, keys = getattr(shape.material, "itu_type", ""), ["thickness", "scattering_coefficient", "xpd_coefficient"]
    keys += [] if itu_type else ["relative_permittivity", "conductivity"]
    values: dict[str, Any] = {key: float(f"{getattr(shape.material, key)[0]:.7g}") for key in keys}
    return Material(itu_type, **values)


def _within(mesh: Mesh, half_size_m: float, keep_all: bool, counts: Counter[str], warnings: list[str]) -> Mesh:
    low, high = mesh.corners_m[..., :2].min(axis=1), mesh.corners_m[..., :2].max(axis=1)
    reaches = ((low <= half_size_m) & (high >= -half_size_m)).all(axis=1)
    span = ", ".join(f"{axis} {low[:, at].min():,.0f} to {high[:, at].max():,.0f} m" for at, axis in enumerate("xy"))
    if not reaches.any():
        raise InputError(
            f"The scene spans {span}, and misses the area, whose centre is the scene's origin. "
            "Move the scene to its origin, or raise area.size_m."
        )
    is_kept = np.bincount(mesh.name, reaches)[mesh.name].astype(bool) | mesh.ground | keep_all
    counts["objects beyond the area and its margin, left out"] = len(np.unique(mesh.name[~is_kept]))
    if (count := int((is_kept & ~mesh.ground).sum())) > MAX_TRIANGLES:
        raise InputError(
            f"The scene has {count:,} triangles in the area, and the limit is {MAX_TRIANGLES:,}. "
            "Reduce area.size_m, or simplify the meshes, as with Blender's Decimate."
        )
    covered = np.prod(np.minimum(high.max(axis=0), half_size_m) - np.maximum(low.min(axis=0), -half_size_m))
    if covered < 0.6 * (2 * half_size_m) ** 2:
        warnings.append(f"The scene spans {span}, so it covers only part of the area. Reduce area.size_m.")
    return mesh.only(is_kept)


def _with_plain_ground(mesh: Mesh, ground: Ground, half_size_m: float, max_error_m: float) -> tuple[Mesh, Ground]:
    """Replace a finely meshed ground, and lengthen the walls that stood on it so that no gap opens under them."""
    built, old = mesh.only(~mesh.ground), mesh.only(mesh.ground)
    reach_m = float(np.ceil(max(half_size_m, np.abs(built.corners_m[..., :2]).max(initial=0))))
    points = unique_rows(old.corners_m.reshape(-1, 3))[0]
    points = points[np.unique(points[:, 0] + 1j * points[:, 1], return_index=True)[1]]
    low, high = np.maximum(points[:, :2].min(axis=0), -reach_m), np.minimum(points[:, :2].max(axis=0), reach_m)
    along, side = np.linspace(-1, 1, 300, endpoint=False), np.ones(300)  # The rim's four corners come first.
    unit_rim = np.array([[along, -side], [side, along], [-along, side], [-side, -along]]).transpose(2, 0, 1)
    rim = (low + high) / 2 + unit_rim.reshape(-1, 2) * (high - low) / 2
    inner = points[((points[:, :2] > low + 1) & (points[:, :2] < high - 1)).all(axis=1)]
    with threadpool_limits(1):  # many tiny LAPACK calls crawl on several threads
        plain = simplified(np.concatenate([np.column_stack([rim, ground.z_m(rim)]), inner]), max_error_m)
    plain = Ground(plain.corners_m.astype(np.float32).astype(float))
    corners, vertex = unique_rows(built.corners_m.reshape(-1, 3))
    is_foot = np.zeros(len(corners), dtype=bool)
    is_foot[vertex.reshape(-1, 3)[_is_wall(normals_of(built.corners_m))]] = True
    is_foot &= corners[:, 2] < ground.z_m(corners) + _STEP_M
    corners[is_foot, 2] -= max_error_m + _STEP_M
    centres = shapely.STRtree(shapely.points(old.corners_m.mean(axis=1)[:, :2]))
    nearest = old.only(centres.nearest(shapely.points(plain.corners_m.mean(axis=1)[:, :2])))
    lengthened = replace(built, corners_m=corners[vertex].reshape(-1, 3, 3))
    return lengthened.joined(replace(nearest, corners_m=plain.corners_m)), plain


def _solids(mesh: Mesh, ground: Ground) -> list[Solid]:
    """Make a prism under each roof, down to the ground or to an underside, and a thin one of each free wall."""
    corners, normals = mesh.corners_m, normals_of(mesh.corners_m)
    is_wall, is_level = _is_wall(normals), np.ptp(corners[..., 2], axis=1) < 0.01
    sheets = _sheets(corners, ~is_wall, 2 * mesh.name + is_level)
    floors_m = ground.z_m(np.reshape([corners[sheet.faces[0]].mean(axis=0) for sheet in sheets], (-1, 3)))
    sheets = [one for one, z in zip(sheets, floors_m, strict=True) if one.high_m > z + _STEP_M]
    sheets = [sheet for sheet in sheets if sheet.area_m2 > _TINY_M2]
    plans = as_array(_plan(shapely.union_all(shapely.polygons(corners[one.faces, :, :2]))) for one in sheets)
    tree, high_m = shapely.STRtree(plans), np.array([sheet.high_m for sheet in sheets])
    is_underside = np.zeros(len(sheets), dtype=bool)
    for at, sheet in enumerate(sheets):
        if is_level[sheet.faces[0]] and normals[sheet.faces, 2].sum() < 0:  # or else a roof that is turned over
            over = [other for other in tree.query(plans[at]) if high_m[other] > sheet.high_m]
            is_underside[at] = (shapely.union_all(plans[over]) & plans[at]).area > 0.9 * plans[at].area
    prisms = []
    for at in np.flatnonzero(~is_underside).tolist():
        sheet, rest = sheets[at], plans[at]
        name = mesh.names[mesh.name[sheet.faces[0]]]
        under = [one for one in tree.query(rest) if is_underside[one] and high_m[one] < sheet.low_m]
        for other in sorted(under, key=lambda one: -high_m[one]):
            prisms.append((name, _plan(rest & plans[other]), high_m[other], sheet.low_m, sheet.high_m))
            rest = _plan(rest - plans[other])
        prisms.append((name, rest, -np.inf, sheet.low_m, sheet.high_m))
    prisms += _free_walls(mesh.only(is_wall), tree)
    prisms = sorted((one for one in prisms if not one[1].is_empty), key=lambda one: (one[0], one[1].bounds, one[4]))
    return _as_solids(prisms, ground)


def _free_walls(walls: Mesh, roofs: shapely.STRtree) -> list[_Prism]:
    middles = shapely.points(walls.corners_m.mean(axis=1)[:, :2])
    is_free = np.ones(len(middles), dtype=bool)
    is_free[roofs.query(middles, "dwithin", _STEP_M)[0]] = False
    walls = walls.only(is_free)
    prisms = []
    for sheet in _sheets(walls.corners_m, np.ones(len(walls.name), dtype=bool), walls.name):
        lines = shapely.multilinestrings(shapely.linestrings(walls.corners_m[sheet.faces, :, :2]))
        plan = _plan(lines.buffer(_THIN_WALL_M / 2, cap_style="square", join_style="mitre"))
        prisms.append((walls.names[walls.name[sheet.faces[0]]], plan, -np.inf, sheet.high_m, sheet.high_m))
    return prisms


def _as_solids(prisms: list[_Prism], ground: Ground) -> list[Solid]:
    """Turn their z into heights above the ground."""
    tall = [Solid(name, plan, np.inf) for name, plan, *_ in prisms]
    solids = []
    for solid, (*_, base, eaves, top) in zip(standing_on(ground, tall, range(len(tall))), prisms, strict=True):
        height_m, base_m = round(float(top - solid.ground_z_m), 3), round(max(0.0, float(base - solid.ground_z_m)), 3)
        if height_m > _STEP_M:
            sizes = {"height_m": height_m, "min_height_m": base_m, "pitch_m": round(min(top - eaves, height_m), 3)}
            solids.append(replace(solid, **sizes, height_source="scene"))  # type: ignore[arg-type]
    return solids


def _plan(geometry: shapely.Geometry) -> Footprint:
    """Return a footprint without specks, and without the corners that only the triangles needed."""
    plain = without_specks(geometry, lambda polygon: polygon.area > _TINY_M2).normalize().simplify(0.002)
    return without_specks(shapely.make_valid(plain), lambda polygon: True)


def _sheets(corners: Floats, chosen: Flags, group: NDArray[np.integer]) -> list[_Sheet]:
    """Join the chosen triangles of each group that share a corner."""
    index = np.flatnonzero(chosen)
    if not len(index):
        return []
    keys = np.column_stack([corners[index].reshape(-1, 3).round(3), np.repeat(group[index], 3)])
    vertex = unique_rows(keys)[1].reshape(-1, 3)
    label = linked_groups(np.array([vertex[:, 0].repeat(2), vertex[:, 1:].ravel()]), vertex.max() + 1)[vertex[:, 0]]
    order = np.argsort(label, kind="stable")
    index, starts = index[order], np.flatnonzero(np.diff(label[order], prepend=-1))
    z = corners[index, :, 2]
    low, high = np.minimum.reduceat(z.min(axis=1), starts), np.maximum.reduceat(z.max(axis=1), starts)
    areas = np.add.reduceat(np.abs(normals_of(corners[index])[:, 2]) / 2, starts)
    return list(map(_Sheet, np.split(index, starts[1:]), low.tolist(), high.tolist(), areas.tolist()))


def _is_wall(normals: Floats) -> Flags:
    return np.asarray(np.abs(normals[:, 2]) <= _UPRIGHT * np.linalg.norm(normals, axis=1))
