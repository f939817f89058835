"""The XML of a Sionna RT scene, made whole: includes inlined, variables filled in, and every file named absolutely.

Mitsuba then needs no search path to find the meshes. That matters, as it seeks its plugins along the same path, and
would run a `plugins/ply.so` that lies beside a scene.
"""

import re
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from irsplan.errors import InputError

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
