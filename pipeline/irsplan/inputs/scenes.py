"""The one reader of Sionna RT scenes."""

import re
import tempfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from irsplan.errors import InputError
from irsplan.machine.llvm import ensure_llvm

_BLENDER_COPY = re.compile(r"(?:mat-)?itu[_-](\w+)\.\d+")


def open_scene(path: Path) -> Any:
    """Return the `sionna.rt.Scene` in a file, with its shapes apart. Blender's `itu_concrete.001` is concrete."""
    if not path.is_file():
        raise InputError(f"The scene {path} does not exist. Give the path of a Sionna RT scene's XML file.")
    ensure_llvm()
    import sionna.rt

    try:
        scene = ElementTree.parse(path)
        for bsdf in scene.iter("bsdf"):
            if (copy := _BLENDER_COPY.fullmatch(bsdf.get("id", ""))) and bsdf.find("string[@name='type']") is None:
                ElementTree.SubElement(bsdf, "string", name="type", value=copy[1])
        for element in scene.iter():
            if attribute := "filename" * (element.tag == "include") or "value" * (element.get("name") == "filename"):
                element.set(attribute, str(path.absolute().parent / element.get(attribute, "").replace("\\", "/")))
        with tempfile.TemporaryDirectory() as folder:
            scene.write(Path(folder, path.name))
            return sionna.rt.load_scene(str(Path(folder, path.name)), merge_shapes=False)
    except Exception as error:  # Mitsuba and the XML parser raise many kinds
        cause = str(error).strip().splitlines()[-1][:300] if str(error).strip() else type(error).__name__
        raise InputError(f"Sionna RT cannot open {path}: {cause}. Check the file and the meshes it names.") from error
