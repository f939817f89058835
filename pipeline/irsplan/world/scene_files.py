"""A world on disk: a Sionna RT scene, and beside it all that its triangles do not say."""

import hashlib
import itertools
import math
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.errors import InputError, ParameterError
from irsplan.files import FORMAT_VERSION, file_digest, read_json, replacing, write_arrays, write_json, write_text
from irsplan.inputs.frame import LocalFrame
from irsplan.inputs.scene_ground import is_ground_name
from irsplan.inputs.scenes import object_runs, read_shapes
from irsplan.world.foliage import Foliage
from irsplan.world.materials import name_problem
from irsplan.world.meshing import Faces, Material, Mesh, faces_of, unique_rows
from irsplan.world.model import Ground, Lamp, Solid, Street, World, level_ground, read_solids, write_solids
from irsplan.world.shapes import from_geojson, to_geojson
from irsplan.world.sources.locations import COMPANIONS, objects_file

_GROUND_APRON_M = 10.0
_SERIALIZED = "shapes.serialized"


class _Shape(NamedTuple):
    id: str
    material: int
    faces: Faces
    packed_at: int | None  # in the serialized file; None for a shape that is a whole PLY file


def ground_reach_m(footprints_reach_m: float, half_size_m: float) -> float:
    """Return half the side of the ground, which reaches past the area and past every building."""
    return float(math.ceil(max(half_size_m, footprints_reach_m) + _GROUND_APRON_M))


def scene_faces(
    solids: Sequence[Solid],
    half_size_m: float,
    material: str = "concrete",
    ground_material: str = "concrete",
    ground: Ground | None = None,
) -> Faces:
    """Return the triangles of some solids and their ground. Without `ground`, they stand on a square at z = 0."""
    for name in (material, ground_material):
        if problem := name_problem(name):
            raise ParameterError(problem)
    if ground is None or ground.is_level:
        reach_m = max((max(map(abs, solid.footprint.bounds)) for solid in solids), default=0)
        ground = level_ground(ground_reach_m(reach_m, half_size_m))
    return faces_of(solids, ground, material, ground_material)


def write_faces(faces: Faces, ground: Ground, directory: Path) -> None:
    """Write scene.xml and its four companions.

    buildings.ply and ground.ply always hold all the triangles. A shape has one material, so where either has several,
    scene.xml names its pieces in shapes.serialized instead.
    """
    used, material = np.unique(faces.material, return_inverse=True)
    materials = [faces.materials[at] for at in used]
    ids = _material_ids(materials)
    shapes: list[_Shape] = []
    packed: list[Mesh] = []
    for role, chosen in (("buildings", ~faces.is_ground), ("ground", faces.is_ground)):
        is_missing = role == "ground" and not chosen.any()
        mesh = _indexed(ground.corners_m if is_missing else faces.corners_m[chosen])
        _write_ply(directory / f"{role}.ply", _in_order_of_use(mesh) if role == "ground" else mesh)
        kinds = np.unique(material[chosen]).tolist()
        for kind in kinds:
            piece = faces.only(chosen & (material == kind))
            if len(kinds) == 1:
                shapes.append(_Shape(role, kind, piece, None))
            else:
                shapes.append(_Shape(f"{role}-{ids[kind]}", kind, piece, len(packed)))
                packed.append(_indexed(piece.corners_m))
    _write_serialized(directory / _SERIALIZED, packed)
    runs = {shape.id: shape.faces.runs() for shape in shapes}
    write_json(objects_file(directory / "scene.xml"), {"shapes": runs}, indent=None)
    write_text(directory / "scene.xml", _scene_xml(shapes, materials, ids))


def read_faces(path: Path) -> Faces:
    """Read any Sionna RT scene. Only the shapes that are named as the ground are marked so yet."""
    shapes = read_shapes(path)
    runs = object_runs(path, shapes) or [[(shape.name, len(shape.corners_m))] for shape in shapes]
    names: dict[str, int] = {}
    materials: dict[Material, int] = {}
    labels, lengths = [label for one in runs for label, _ in one], [length for one in runs for _, length in one]
    name = np.repeat([names.setdefault(label, len(names)) for label in labels], lengths)
    counts = [len(shape.corners_m) for shape in shapes]
    material = np.repeat([materials.setdefault(_material_of(one.material), len(materials)) for one in shapes], counts)
    if not sum(counts):
        raise InputError(f"{path} holds no meshes. Export the scene again, with its shapes.")
    corners = np.concatenate([shape.corners_m for shape in shapes])
    if not np.isfinite(corners).all():
        raise InputError(f"{path} has vertices that are not numbers. Export the scene again.")
    is_ground = np.repeat([is_ground_name(shape.name) for shape in shapes], counts)
    return Faces(corners, name, material, is_ground, list(names), list(materials))


def _material_of(material: Any) -> Material:
    keys = ["thickness", "scattering_coefficient", "xpd_coefficient"]
    itu_type = getattr(material, "itu_type", "")
    keys += [] if itu_type else ["relative_permittivity", "conductivity"]
    return Material(itu_type, *(float(f"{getattr(material, key)[0]:.7g}") for key in keys))


def _material_ids(materials: Sequence[Material]) -> list[str]:
    kinds = [material.itu_type or "custom" for material in materials]
    return [
        kind if kind not in kinds[:at] else f"{kind}-{kinds[: at + 1].count(kind)}" for at, kind in enumerate(kinds)
    ]


def _scene_xml(shapes: Sequence[_Shape], materials: Sequence[Material], ids: Sequence[str]) -> str:
    """Describe the scene. It holds no name from the user or the map, and its paths are relative."""
    scene = ElementTree.Element("scene", version="2.1.0")
    scene.append(ElementTree.Comment(f" format_version {FORMAT_VERSION} "))
    for material, material_id in zip(materials, ids, strict=True):
        plugin = "itu-radio-material" if material.itu_type else "radio-material"
        bsdf = ElementTree.SubElement(scene, "bsdf", type=plugin, id=material_id)
        if material.itu_type:
            ElementTree.SubElement(bsdf, "string", name="type", value=material.itu_type)
        for key, value, default in zip(Material._fields[1:], material[1:], Material("")[1:], strict=True):
            if value != default or key == "thickness_m":
                ElementTree.SubElement(bsdf, "float", name=key.removesuffix("_m"), value=f"{value:.7g}")
    for shape in shapes:
        is_whole = shape.packed_at is None
        element = ElementTree.SubElement(scene, "shape", type="ply" if is_whole else "serialized", id=shape.id)
        ElementTree.SubElement(element, "string", name="filename", value=f"{shape.id}.ply" if is_whole else _SERIALIZED)
        if not is_whole:
            ElementTree.SubElement(element, "integer", name="shape_index", value=str(shape.packed_at))
        ElementTree.SubElement(element, "boolean", name="face_normals", value="true")
        ElementTree.SubElement(element, "ref", id=ids[shape.material], name="bsdf")
    ElementTree.indent(scene)
    return ElementTree.tostring(scene, encoding="unicode") + "\n"


def _indexed(corners: NDArray[np.float64]) -> Mesh:
    vertices, index = unique_rows(corners.reshape(-1, 3).astype(np.float32) + np.float32(0))
    return Mesh(vertices, index.reshape(-1, 3).astype(np.int32))


def _in_order_of_use(mesh: Mesh) -> Mesh:
    order = np.argsort(np.unique(mesh.triangles, return_index=True)[1])
    return Mesh(mesh.vertices[order], np.argsort(order)[mesh.triangles].astype(np.int32))


def _write_ply(path: Path, mesh: Mesh) -> None:
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment format_version {FORMAT_VERSION}",
        f"element vertex {len(mesh.vertices)}",
        *(f"property float {axis}" for axis in "xyz"),
        f"element face {len(mesh.triangles)}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    faces = np.empty(len(mesh.triangles), dtype=[("count", "u1"), ("vertices", "<i4", 3)])
    faces["count"], faces["vertices"] = 3, mesh.triangles
    with replacing(path) as stream:
        stream.write("\n".join(header).encode() + mesh.vertices.astype("<f4").tobytes() + faces.tobytes())


def _write_serialized(path: Path, meshes: Sequence[Mesh]) -> None:
    """Write Mitsuba's format for several meshes: each compressed behind a mark, then where each starts."""
    single_precision = 0x1000
    blocks = [
        struct.pack("<HH", 0x041C, 4)
        + zlib.compress(
            struct.pack("<IxQQ", single_precision, len(vertices), len(triangles))
            + vertices.astype("<f4").tobytes()
            + triangles.astype("<u4").tobytes()
        )
        for vertices, triangles in meshes
    ]
    starts = list(itertools.accumulate(map(len, blocks), initial=0))[:-1]
    with replacing(path) as stream:
        stream.write(b"".join(blocks) + struct.pack(f"<{len(starts)}QI", *starts, len(starts)))


_SOLIDS, _STREETS, _SUMMARY = COMPANIONS
_TREES, _GROUND = "vegetation.npz", "ground.ply"
_GEOMETRY = ("scene.xml", "buildings.ply", _GROUND, "shapes.serialized", _SOLIDS)
_ACCOUNT = ("guessed_height_share", "counts", "warnings", "altitude_m")


def write_world(folder: Path, world: World) -> None:
    """Write all but the meshes, which must be in the folder already."""
    write_solids(folder / _SOLIDS, world.solids, world.frame)
    _write_foliage(folder / _TREES, world.vegetation)
    _write_streets(folder / _STREETS, world)
    account = {key: value for key in _ACCOUNT if (value := getattr(world, key)) is not None}
    centre = world.frame and (world.frame.latitude, world.frame.longitude)
    summary = {"solids": len(world.solids), **account, "centre": centre, "geometry_sha256": _digest(folder)}
    write_json(folder / _SUMMARY, summary)


def world_beside(scene: Path) -> World | None:
    """Return what a scene that irsplan wrote knows beyond its triangles, if its folder is whole and unchanged."""
    folder = scene.parent
    if scene.name != _GEOMETRY[0] or not all((folder / name).is_file() for name in (*_GEOMETRY, *COMPANIONS)):
        return None
    summary = read_json(folder / _SUMMARY)
    if summary.get("geometry_sha256") != _digest(folder):
        return None
    solids = read_solids(folder / _SOLIDS, LocalFrame(*summary["centre"]) if summary.get("centre") else None)
    account = {key: summary[key] for key in ("guessed_height_share", "altitude_m") if key in summary}
    return World(solids, **_read_streets(folder / _STREETS), **account)


def _digest(folder: Path) -> str:
    return hashlib.sha256("".join(file_digest(folder / name) for name in _GEOMETRY).encode()).hexdigest()


def _write_foliage(path: Path, foliage: Foliage | None) -> None:
    """Write the grid; the file of a world without trees has no arrays."""
    names = ("corner_m", "cell_m", "base_m", "height_m", "ground_z_m")
    write_arrays(path, {name: getattr(foliage, name) for name in names} if foliage else {})


def _write_streets(path: Path, world: World) -> None:
    """Write the streets, the lamps, the water and the rails, in scene metres."""
    lines = [
        {"name": name, "kind": kind, "line_m": np.round(at.coords, 2).tolist()} for name, kind, at in world.streets
    ]
    posts = [one._asdict() | {"height_m": None if math.isnan(one.height_m) else one.height_m} for one in world.lamps]
    water, rails = to_geojson([world.water, world.rails])
    write_json(path, {"streets": lines, "lamps": posts, "water": water, "rails": rails}, indent=None)


def _read_streets(path: Path) -> dict[str, Any]:
    content = read_json(path)
    try:
        streets = [Street(one["name"], one["kind"], shapely.LineString(one["line_m"])) for one in content["streets"]]
        lamps = [Lamp(**one | {"height_m": one["height_m"] or math.nan}) for one in content["lamps"]]
        water, rails = from_geojson([content.get("water"), content.get("rails")])
        return {"streets": streets, "lamps": lamps, "water": water, "rails": rails}
    except (KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} does not hold the streets of a scene ({error!r}). Run `irsplan scene`.") from error
