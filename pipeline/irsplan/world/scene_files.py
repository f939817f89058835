"""A world on disk: a Sionna RT scene, and beside it all that its triangles do not say."""

import hashlib
import itertools
import math
import struct
import zlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import SubElement

import numpy as np
import shapely
from pydantic import ConfigDict, TypeAdapter

from irsplan.arrays import Floats
from irsplan.errors import InputError
from irsplan.files import FORMAT_VERSION, file_digest, read_json, write_arrays, write_bytes, write_json, write_text
from irsplan.inputs.frame import LocalFrame
from irsplan.world.materials import Material
from irsplan.world.mesh import Mesh, single, unique_rows
from irsplan.world.model import Lamp, Solid, Street, World
from irsplan.world.shapes import as_array, from_geojson, in_degrees, in_metres, repaired, to_geojson
from irsplan.world.sources.locations import COMPANIONS, objects_file

_SOLIDS, _STREETS, _SUMMARY = COMPANIONS
_SCENE, _SERIALIZED = "scene.xml", "shapes.serialized"
_GEOMETRY = (_SCENE, "buildings.ply", "ground.ply", _SERIALIZED, _SOLIDS)
_ACCOUNT = ("guessed_height_share", "counts", "warnings", "altitude_m")
_FOLIAGE = ("corner_m", "cell_m", "base_m", "height_m", "ground_z_m")
_ALWAYS = ("osm_id", "height_m", "min_height_m", "name")  # A solid's other fields are left out where they are empty.
_DECIMALS = 11  # of a degree: a micrometre
_SCENE_METRES = "scene metres"


def write_world(folder: Path, world: World, mesh: Mesh) -> None:
    """Write the scene, the solids, the trees, the streets and the summary. Without trees, their file has no arrays."""
    write_scene(folder, mesh)
    _write_solids(folder / _SOLIDS, world)
    foliage = {key: getattr(world.vegetation, key) for key in _FOLIAGE if world.vegetation}
    write_arrays(folder / "vegetation.npz", foliage)
    lines = [
        {"name": one.name, "kind": one.kind, "line_m": np.round(one.line.coords, 2).tolist()} for one in world.streets
    ]
    posts = [one._asdict() | {"height_m": None if math.isnan(one.height_m) else one.height_m} for one in world.lamps]
    water, rails = to_geojson([world.water, world.rails])
    write_json(folder / _STREETS, {"streets": lines, "lamps": posts, "water": water, "rails": rails}, indent=None)
    account = {key: value for key in _ACCOUNT if (value := getattr(world, key)) is not None}
    centre = world.frame and (world.frame.latitude, world.frame.longitude)
    summary = {"solids": len(world.solids), **account, "centre": centre, "geometry_sha256": _digest(folder)}
    write_json(folder / _SUMMARY, summary)


def world_beside(scene: Path) -> World | None:
    """Return what a scene that irsplan wrote knows beyond its triangles, if its folder is whole and unchanged."""
    folder = scene.parent
    if scene.name != _SCENE or not all((folder / name).is_file() for name in (*_GEOMETRY, *COMPANIONS)):
        return None
    if (summary := read_json(folder / _SUMMARY)).get("geometry_sha256") != _digest(folder):
        return None
    try:
        around = read_json(folder / _STREETS)
        water, rails = from_geojson([around.get("water"), around.get("rails")])
        return World(
            read_solids(folder / _SOLIDS, LocalFrame(*summary["centre"]) if summary.get("centre") else None),
            streets=[Street(one["name"], one["kind"], shapely.LineString(one["line_m"])) for one in around["streets"]],
            lamps=[Lamp(**one | {"height_m": one["height_m"] or math.nan}) for one in around["lamps"]],
            water=water,
            rails=rails,
            **{key: summary[key] for key in ("guessed_height_share", "altitude_m") if key in summary},
        )
    except (KeyError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{_SOLIDS} and {_STREETS} in {folder} do not hold a scene's solids and streets ({error!r:.200}). "
            "Write them again with `irsplan scene`."
        ) from error


def _digest(folder: Path) -> str:
    return hashlib.sha256("".join(file_digest(folder / name) for name in _GEOMETRY).encode()).hexdigest()


def _write_solids(path: Path, world: World) -> None:
    """Write RFC 7946 GeoJSON; or, without a frame, its form in scene metres."""
    footprints, features = shapely.orient_polygons(as_array(solid.footprint for solid in world.solids)), []
    geometries = to_geojson(in_degrees(footprints, world.frame, _DECIMALS) if world.frame else footprints)
    for solid, geometry in zip(world.solids, geometries, strict=True):
        own = {key: value for key, value in vars(solid).items() if key != "footprint" and (value or key in _ALWAYS)}
        features.append({"type": "Feature", "properties": own, "geometry": geometry})
    units = {} if world.frame else {"units": _SCENE_METRES}
    write_json(path, {"type": "FeatureCollection", **units, "features": features}, indent=None)


def read_solids(path: Path, frame: LocalFrame | None) -> list[Solid]:
    """Read the solids that were written in a frame."""
    features = (content := read_json(path))["features"]
    if frame is None and content.get("units") != _SCENE_METRES:
        raise ValueError("they are in degrees, and the summary has no centre")
    shapes = from_geojson([feature["geometry"] for feature in features])
    footprints = map(repaired, in_metres(shapes, frame) if frame else shapes)
    rows = [one["properties"] | {"footprint": footprint} for one, footprint in zip(features, footprints, strict=True)]
    return TypeAdapter(list[Solid], config=ConfigDict(arbitrary_types_allowed=True)).validate_python(rows)


def write_scene(folder: Path, mesh: Mesh) -> None:
    """Write scene.xml, which holds no name from the user or the map, and its four companions.

    buildings.ply and ground.ply always hold all the triangles. A shape has one material, so where either has several,
    scene.xml names its pieces in shapes.serialized instead.
    """
    scene, ids, seen = ElementTree.Element("scene", version="2.1.0"), {}, Counter[str]()
    scene.append(ElementTree.Comment(f" format_version {FORMAT_VERSION} "))
    for kind in np.unique(mesh.material).tolist():
        seen[word := mesh.materials[kind].itu_type or "custom"] += 1
        ids[kind] = f"{word}-{seen[word]}" if seen[word] > 1 else word
        _add_material(scene, mesh.materials[kind], ids[kind])
    runs, packed = {}, list[Floats]()
    for role, whole in (("buildings", mesh.only(~mesh.ground)), ("ground", mesh.only(mesh.ground))):
        _write_ply(folder / f"{role}.ply", whole.corners_m)
        for kind in (kinds := np.unique(whole.material).tolist()):
            piece, is_whole = whole.only(whole.material == kind), len(kinds) == 1
            name = role if is_whole else f"{role}-{ids[kind]}"
            shape = SubElement(scene, "shape", type="ply" if is_whole else "serialized", id=name)
            SubElement(shape, "string", name="filename", value=f"{role}.ply" if is_whole else _SERIALIZED)
            if not is_whole:
                SubElement(shape, "integer", name="shape_index", value=str(len(packed)))
                packed.append(piece.corners_m)
            SubElement(shape, "boolean", name="face_normals", value="true")
            SubElement(shape, "ref", id=ids[kind], name="bsdf")
            runs[name] = [(mesh.names[at], len([*run])) for at, run in itertools.groupby(piece.name.tolist())]
    _write_serialized(folder / _SERIALIZED, packed)
    write_json(objects_file(folder / _SCENE), {"shapes": runs}, indent=None)
    ElementTree.indent(scene)
    write_text(folder / _SCENE, ElementTree.tostring(scene, encoding="unicode") + "\n")


def _add_material(scene: ElementTree.Element, material: Material, name: str) -> None:
    bsdf = SubElement(scene, "bsdf", type="itu-radio-material" if material.itu_type else "radio-material", id=name)
    if material.itu_type:
        SubElement(bsdf, "string", name="type", value=material.itu_type)
    for key, value in material._asdict().items():
        if key == "thickness" or not (isinstance(value, str) or value == Material._field_defaults[key]):
            SubElement(bsdf, "float", name=key, value=f"{value:.7g}")


def _write_ply(path: Path, corners_m: Floats) -> None:
    vertices, vertex = unique_rows(single(corners_m).reshape(-1, 3))
    header = (
        f"ply\nformat binary_little_endian 1.0\ncomment format_version {FORMAT_VERSION}\n"
        f"element vertex {len(vertices)}\nproperty float x\nproperty float y\nproperty float z\n"
        f"element face {len(corners_m)}\nproperty list uchar int vertex_indices\nend_header\n"
    )
    faces = np.empty(len(corners_m), dtype=[("count", "u1"), ("vertices", "<i4", 3)])
    faces["count"], faces["vertices"] = 3, vertex.reshape(-1, 3)
    write_bytes(path, header.encode() + vertices.astype("<f4").tobytes() + faces.tobytes())


def _write_serialized(path: Path, pieces_m: Sequence[Floats]) -> None:
    """Write Mitsuba's format for several meshes: each compressed behind a mark, then where each starts."""
    mark, single_precision, content, starts = struct.pack("<HH", 0x041C, 4), 0x1000, b"", []
    for corners_m in pieces_m:
        vertices, vertex = unique_rows(single(corners_m).reshape(-1, 3))
        head = struct.pack("<IxQQ", single_precision, len(vertices), len(corners_m))
        starts.append(len(content))
        content += mark + zlib.compress(head + vertices.astype("<f4").tobytes() + vertex.astype("<u4").tobytes())
    write_bytes(path, content + struct.pack(f"<{len(starts)}QI", *starts, len(starts)))
