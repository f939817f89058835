"""A Sionna RT scene, and the plain triangles and materials in it."""

import copy
import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.constants import c, epsilon_0

from irsplan.errors import InputError, ParameterError
from irsplan.files import read_json
from irsplan.machine.llvm import ensure_llvm


class Labels(NamedTuple):
    """What the scene calls each triangle's object and material."""

    object: NDArray[np.int32]  # [triangle]
    material: NDArray[np.int32]  # [triangle]
    object_names: NDArray[np.str_]
    material_names: NDArray[np.str_]


@dataclass(frozen=True)
class Mesh:
    """All that the native engine needs of a scene."""

    corners_m: NDArray[np.float64]  # [triangle, corner, 3]
    material: NDArray[np.int32]  # [triangle]
    materials: NDArray[np.float64]  # [material, 3]: relative permittivity, conductivity in S/m, thickness in m
    frequency_hz: float
    labels: Labels
    scene: Any = None  # the Sionna RT scene that it came from, which only the sionna engine needs

    @property
    def wavelength_m(self) -> float:
        return c / self.frequency_hz

    @property
    def permittivity(self) -> NDArray[np.complex128]:
        """The complex relative permittivity of each material."""
        return self.materials[:, 0] - 1j * self.materials[:, 1] / (2 * np.pi * self.frequency_hz * epsilon_0)

    @cached_property
    def digest(self) -> str:
        """Equal for equal scenes."""
        parts = (self.corners_m, self.material, self.materials, np.float64(self.frequency_hz), *self.labels)
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()


def load_mesh(scene: Any, frequency_hz: float | None = None) -> Mesh:
    """Read a `sionna.rt.Scene`, which is left as it was, or the scene file at a path.

    Without `frequency_hz`, the scene's own frequency holds.
    """
    runs = {}
    if isinstance(scene, str | Path):
        scene, runs = _open_scene(Path(scene)), _face_names(Path(scene))
    if not hasattr(scene, "frequency"):
        raise ParameterError(f"`scene` is {scene!r:.60}. Give a sionna.rt.Scene, or the path of its XML file.")
    own = copy.copy(scene.frequency)
    frequency_hz = float(own[0]) if frequency_hz is None else frequency_hz
    if not 0 < frequency_hz < np.inf:
        raise ParameterError(f"The frequency must be a positive number of hertz, not {frequency_hz}.")
    try:
        scene.frequency = frequency_hz
        return _flatten(scene, frequency_hz, runs)
    except ValueError as error:
        raise ParameterError(
            f"The scene cannot be traced at {frequency_hz / 1e9:g} GHz: {error}. Change the frequency or the material."
        ) from error
    finally:
        scene.frequency = own


def _open_scene(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"The scene {path} does not exist. Give the path of a Sionna RT scene's XML file.")
    ensure_llvm()
    import sionna.rt

    try:
        return sionna.rt.load_scene(str(path), merge_shapes=False)
    except Exception as error:  # Mitsuba and the XML parser raise many kinds
        raise InputError(f"Sionna RT cannot open {path}: {error}. Check the file and the meshes it names.") from error


def corners_of(shape: Any) -> NDArray[np.float64]:
    """Return the triangles of a Mitsuba mesh as [triangle, corner, 3]."""
    vertices = shape.vertex_positions_buffer().numpy().reshape(-1, 3).astype(np.float64)
    return vertices[shape.faces_buffer().numpy()].reshape(-1, 3, 3)


def _face_names(path: Path) -> dict[str, list[tuple[str, int]]]:
    """Read which objects a scene's merged shapes hold: for each shape, runs of a name and a number of faces."""
    sidecar = path.with_suffix(".objects.json")
    return read_json(sidecar).get("shapes", {}) if sidecar.is_file() else {}


def _flatten(scene: Any, frequency_hz: float, runs: dict[str, list[tuple[str, int]]]) -> Mesh:
    rows, objects, kinds = [np.zeros((0, 14))], dict[str, int](), dict[str, int]()
    for name, item in sorted(scene.objects.items()):  # Sionna lists them in another order on each load
        faces, stuff = corners_of(item.mi_mesh).reshape(-1, 9), item.radio_material
        parts = runs.get(name, [])
        if sum(count for _, count in parts) != len(faces):  # the mesh was edited since
            parts = [(name, len(faces))]
        owner = np.repeat([objects.setdefault(part, len(objects)) for part, _ in parts], [count for _, count in parts])
        properties = [stuff.relative_permittivity[0], stuff.conductivity[0], stuff.thickness[0]]
        properties.append(kinds.setdefault(stuff.name, len(kinds)))
        rows.append(np.column_stack([faces, np.tile(properties, (len(faces), 1)), owner]))
    table = np.concatenate(rows)
    table = table[np.unique(table[:, :12], axis=0, return_index=True)[1]]
    corners = table[:, :9].reshape(-1, 3, 3)
    solid = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) > 1e-9
    materials, material = np.unique(table[solid, 9:12], axis=0, return_inverse=True)
    kind, owner = table[solid, 12:].T.astype(np.int32)
    labels = Labels(owner, kind, np.array(list(objects), np.str_), np.array(list(kinds), np.str_))
    return Mesh(corners[solid], material.astype(np.int32).ravel(), materials, frequency_hz, labels, scene)
