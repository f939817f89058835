"""Sionna RT scene files, also as Blender exports them.

Mitsuba then needs no search path to find the meshes. That matters, as it seeks its plugins along the same path, and
would run a `plugins/ply.so` that lies beside a scene.
"""

import re
import xml.etree.ElementTree as ET
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from irsplan.arrays import Floats
from irsplan.errors import InputError, ParameterError
from irsplan.files import read_json
from irsplan.inputs.itu import FITS, LOWEST_HZ
from irsplan.machine.llvm import ensure_llvm

MAX_SCENE_BYTES = 500_000_000
"""Of a scene's XML and meshes together."""
_MOST_INCLUDES = 50  # of one file
_REMEDY = "Give the XML file that Sionna RT loads; Blender's Mitsuba add-on exports one."


class SceneXml(NamedTuple):
    """A scene's elements, and all the files that it is made of."""

    root: Element
    files: list[Path]


def read_scene_xml(path: Path) -> SceneXml:
    """Read a scene's XML, and check that its meshes are there and within the limit."""
    files, folders, root = [path], [path.absolute().parent], _parsed(path)
    variables: dict[str, str] = {}

    def filled(text: str) -> str:
        return re.sub(r"\$(\w+)", lambda name: variables.get(name[1], name[0]), text)

    def located(name: str) -> Path:
        places = [folder / name.replace("\\", "/") for folder in folders]
        return next(filter(Path.exists, places), places[-1])

    def resolved(parent: Element) -> list[Element]:
        children = []
        for element in parent:
            element.attrib = {key: filled(value) for key, value in element.items()}
            if not re.fullmatch(r"[\w-]*", element.get("type", "")):
                raise InputError(f"{path} names the plugin {element.get('type')!r}, which Mitsuba lacks. {_REMEDY}")
            if element.tag == "default":
                variables.setdefault(element.get("name", ""), element.get("value", ""))
            elif element.tag == "path":
                folders.insert(0, located(element.get("value", "")))
            elif element.tag == "include":
                files.append(located(element.get("filename", "")))
                if files.count(files[-1]) > _MOST_INCLUDES:
                    raise InputError(f"{files[-1]} is included again and again. Remove the <include> that leads back.")
                children += resolved(_parsed(files[-1]))
            else:
                if element.tag == "string" and element.get("name") == "filename":
                    element.set("value", str(file := located(element.get("value", ""))))
                    files.extend([file] * (parent.tag == "shape"))
                element[:] = resolved(element)
                children.append(element)
        return children

    root[:] = resolved(root)
    files = list(dict.fromkeys(files))
    if missing := [file for file in files if not file.is_file()]:
        raise InputError(
            f"{path} names {len(missing):,} files that do not exist, such as {missing[0]}. Copy its meshes with it."
        )
    _check_size(path, sum(file.stat().st_size for file in files))
    return SceneXml(root, files)


def _parsed(path: Path) -> Element:
    try:
        _check_size(path, path.stat().st_size)
        root = ElementTree.parse(path).getroot()
    except (OSError, ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} cannot be read as XML ({error}). {_REMEDY}") from error
    if root.tag != "scene":
        raise InputError(f"{path} is XML, but not a scene: it starts with <{root.tag}>, not <scene>. {_REMEDY}")
    return root


def _check_size(path: Path, size: int) -> None:
    if size > MAX_SCENE_BYTES:
        raise InputError(
            f"{path} is {size / 1e6:,.0f} MB with its meshes, and the limit is {MAX_SCENE_BYTES / 1e6:g} MB. "
            "Export only the area, or simplify the meshes."
        )


_COPY_SUFFIX = re.compile(r"(\.\d{3,})+$")  # Blender names a second `concrete` `concrete.001`
_ITU_ID = re.compile(r"(?:mat-)?itu[_-](.+)")

Runs = list[tuple[str, int]]  # the objects in a shape: a name and a number of faces, in turn


class Shape(NamedTuple):
    """One object of a scene."""

    name: str
    corners_m: Floats  # [triangle, corner, 3]
    material_name: str
    material: Any  # Sionna RT's radio material


def read_shapes(path: Path) -> list[Shape]:
    """Return the objects of a scene file, by name."""
    return shapes_of(_load(path, merge_shapes=False))


def shapes_of(mitsuba_scene: Any) -> list[Shape]:
    """Return the objects of a loaded scene by name, since Mitsuba lists them in another order on each load."""
    shapes = [
        Shape(one.id().removeprefix("mesh-"), corners_of(one), _COPY_SUFFIX.sub("", one.bsdf().name), one.bsdf())
        for one in mitsuba_scene.shapes()
    ]
    return sorted(shapes, key=lambda shape: (shape.name, shape.corners_m[:1].tolist()))


def object_runs(path: Path, shapes: list[Shape]) -> list[Runs] | None:
    """Return the objects that each shape of `NAME.xml` merges, if a `NAME.objects.json` stands beside it.

    A shape that is not listed there, or whose list does not fit its mesh, is one object.
    """
    if not (sidecar := path.with_suffix(".objects.json")).is_file():
        return None
    listed = read_json(sidecar).get("shapes")
    return [_runs_of(shape, listed) for shape in shapes]


def _runs_of(shape: Shape, listed: Any) -> Runs:
    with suppress(LookupError, TypeError, ValueError):
        runs = [(str(name), int(faces)) for name, faces in listed[shape.name]]
        if min(faces for _, faces in runs) >= 0 and sum(faces for _, faces in runs) == len(shape.corners_m):
            return runs
    return [(shape.name, len(shape.corners_m))]


def corners_of(mitsuba_mesh: Any) -> Floats:
    """Return a mesh's triangles as [triangle, corner, 3]."""
    vertices = mitsuba_mesh.vertex_positions_buffer().numpy().reshape(-1, 3).astype(np.float64)
    return vertices[mitsuba_mesh.faces_buffer().numpy()].reshape(-1, 3, 3)


def properties_of(material: Any, frequency_hz: float) -> tuple[float, float, float, float]:
    """Return a material's relative permittivity, conductivity in S/m, thickness in m and scattering coefficient."""
    import mitsuba as mi

    electrical = material.relative_permittivity, material.conductivity
    try:
        if material.frequency_update_callback:
            electrical = _held_below_1_ghz(material.frequency_update_callback)(mi.Float(frequency_hz))
    except ValueError as error:
        raise ParameterError(
            f"The scene cannot be traced at {frequency_hz / 1e9:g} GHz: {error}. Change the frequency or the material."
        ) from error
    values = [mi.Float(value)[0] for value in (*electrical, material.thickness, material.scattering_coefficient)]
    return values[0], values[1], values[2], values[3]


def _held_below_1_ghz(properties_at: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Most of ITU-R P.2040's fits begin at 1 GHz. Below that, a material without a fit keeps its values there."""
    import mitsuba as mi

    def held(frequency_hz: Any) -> Any:
        with suppress(ValueError):
            return properties_at(frequency_hz)
        return properties_at(mi.Float(1e9) if LOWEST_HZ <= frequency_hz[0] < 1e9 else frequency_hz)

    return held


def open_scene(path: Path, frequency_hz: float | None = None, *, merge_shapes: bool = False) -> Any:
    """Return the `sionna.rt.Scene` of a file. A material that is not defined at the frequency has no values yet."""
    loaded = _load(path, merge_shapes=merge_shapes)
    import sionna.rt

    # Sionna RT starts every scene at 3.5 GHz, where some materials are not defined.
    waiting = [(shape.bsdf(), shape.bsdf().frequency_update_callback) for shape in loaded.shapes()]
    for material, _ in waiting:
        material.frequency_update_callback = None
    scene = sionna.rt.Scene(mi_scene=loaded)
    scene.frequency = frequency_hz or scene.frequency
    for material, callback in waiting:
        with suppress(ValueError):
            material.frequency_update_callback = callback and _held_below_1_ghz(callback)
    return scene


def _load(path: Path, *, merge_shapes: bool) -> Any:
    if not path.is_file():
        raise InputError(f"The scene {path} does not exist. Give the path of a Sionna RT scene's XML file.")
    ensure_llvm()
    import mitsuba as mi
    import sionna.rt  # noqa: F401  It gives Mitsuba the radio materials.

    get_resolver: Any = mi.file_resolver
    set_resolver: Any = mi.set_file_resolver
    usual = get_resolver()
    resolver = mi.FileResolver(usual)
    resolver.clear()  # By default the working directory is searched for plugins too.
    resolver.append(str(Path(mi.__file__).parent))
    set_resolver(resolver)
    try:
        loaded = mi.load_string(_radio_xml(path, merge_shapes), optimize=False)
    except InputError:
        raise
    except Exception as error:  # Mitsuba and the XML parser raise many kinds, some with a traceback inside
        reason = str(error).strip().rpartition("Traceback")[2].splitlines()[-1:] or [type(error).__name__]
        raise InputError(
            f"Sionna RT cannot open {path}: {reason[0].rstrip('.')}. Check the file and the meshes it names."
        ) from error
    finally:
        set_resolver(usual)
    _check_shapes(path, loaded)
    return loaded


def _radio_xml(path: Path, merge_shapes: bool) -> str:
    """Return the file's XML, with a radio material in place of each that is only named after one, as Blender's are."""
    root = read_scene_xml(path).root
    for material in root.findall("./bsdf") + root.findall(".//shape/bsdf"):
        if named := _ITU_ID.fullmatch(_COPY_SUFFIX.sub("", material.get("id", ""))):
            material.attrib = {"type": "itu-radio-material", "id": material.attrib["id"]}
            material[:] = material.findall("string[@name='type']") + material.findall("float[@name='thickness']")
            if material.find("string") is None:
                if named[1] not in (*FITS, "vacuum"):
                    raise InputError(
                        f"{path} has the material {material.get('id')}, and ITU-R P.2040 has no {named[1]}. "
                        f"Name it itu_ and one of {', '.join(FITS)}."
                    )
                ET.SubElement(material, "string", name="type", value=named[1])
    if merge_shapes and (shapes := root.findall("shape")):
        root[:] = [child for child in root if child.tag != "shape"]
        ET.SubElement(root, "shape", type="merge", id="merged-shapes").extend(shapes)
    return ET.tostring(root, encoding="unicode")


def _check_shapes(path: Path, loaded: Any) -> None:
    import mitsuba as mi
    import sionna.rt

    for shape in loaded.shapes():
        if not isinstance(shape, mi.Mesh):
            raise InputError(f"The shape {shape.id()} in {path} is not a triangle mesh. Export it as PLY or OBJ.")
        if not isinstance(shape.bsdf(), sionna.rt.RadioMaterial):
            raise InputError(
                f"The shape {shape.id()} in {path} has no radio material ({shape.bsdf().id() or 'none is named'}). "
                "Name its material after one of ITU-R P.2040, such as itu_concrete."
            )
