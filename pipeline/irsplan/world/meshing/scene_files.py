"""A Sionna RT scene on disk: scene.xml and the two meshes that it names."""

import math
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from irsplan.errors import ParameterError
from irsplan.files import FORMAT_VERSION, replacing, write_text
from irsplan.world.materials import name_problem
from irsplan.world.meshing.surface import Mesh, mesh_ground, mesh_solids
from irsplan.world.solids import Solid

THICKNESS_M = 10.0
"""Sionna RT treats a surface as a slab. One this thick reflects like a solid block, without a thin wall's ripple."""

_GROUND_APRON_M = 10.0


def write_scene(
    solids: Sequence[Solid],
    directory: Path,
    *,
    half_size_m: float,
    material: str = "concrete",
    ground_material: str = "concrete",
) -> None:
    """Write scene.xml, buildings.ply and ground.ply. The ground reaches past `half_size_m` and past every solid."""
    for name in (material, ground_material):
        if problem := name_problem(name):
            raise ParameterError(problem)
    buildings = mesh_solids(solids)
    reach_m = max(half_size_m, float(np.abs(buildings.vertices[:, :2]).max(initial=0)))
    _write_ply(directory / "buildings.ply", buildings)
    _write_ply(directory / "ground.ply", mesh_ground(math.ceil(reach_m + _GROUND_APRON_M)))
    shapes = {"buildings": material} if len(buildings.triangles) else {}  # Mitsuba refuses an empty mesh
    write_text(directory / "scene.xml", _scene_xml({**shapes, "ground": ground_material}))


def _scene_xml(material_of: dict[str, str]) -> str:
    """Describe the scene. It holds no name from the user or the map, and its paths are relative."""
    scene = ElementTree.Element("scene", version="2.1.0")
    scene.append(ElementTree.Comment(f" format_version {FORMAT_VERSION} "))
    for material in sorted(set(material_of.values())):
        bsdf = ElementTree.SubElement(scene, "bsdf", type="itu-radio-material", id=material)
        ElementTree.SubElement(bsdf, "string", name="type", value=material)
        ElementTree.SubElement(bsdf, "float", name="thickness", value=f"{THICKNESS_M:g}")
    for name, material in material_of.items():
        shape = ElementTree.SubElement(scene, "shape", type="ply", id=name)
        ElementTree.SubElement(shape, "string", name="filename", value=f"{name}.ply")
        ElementTree.SubElement(shape, "boolean", name="face_normals", value="true")
        ElementTree.SubElement(shape, "ref", id=material, name="bsdf")
    ElementTree.indent(scene)
    return ElementTree.tostring(scene, encoding="unicode") + "\n"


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
