"""A Sionna RT scene as plain triangles and materials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.constants import c, epsilon_0

from irsplan.console import warn
from irsplan.errors import InputError, ParameterError
from irsplan.inputs.scene_ground import ground_faces, is_ground_name, warn_if_sideways
from irsplan.inputs.scenes import Runs, Shape, object_runs, properties_of, read_shapes, shapes_of
from irsplan.store import digest
from irsplan.world.meshing import Faces

MAX_COORDINATE_M = 1e7  # Mitsuba keeps vertices in single precision, whose steps are a metre here
_COARSE_STEP_M = 0.01
_SIONNA_FREQUENCY_HZ = 3.5e9  # what Sionna RT gives a scene that it opens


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
    materials: NDArray[np.float64]  # [material, 4], as `properties_of` gives them
    frequency_hz: float
    labels: Labels
    ground: NDArray[np.bool_]  # [triangle]
    scene: Any = None  # the Sionna RT scene, its file or its `Faces`, which only the sionna engine needs

    def with_triangles(self, corners_m: NDArray[np.float64], kept: NDArray[np.bool_]) -> "Mesh":
        """Move the triangles to new corners, and keep some of them."""
        labels = self.labels._replace(object=self.labels.object[kept], material=self.labels.material[kept])
        return replace(
            self, corners_m=corners_m[kept], material=self.material[kept], labels=labels, ground=self.ground[kept]
        )

    @property
    def wavelength_m(self) -> float:
        return c / self.frequency_hz

    @property
    def permittivity(self) -> NDArray[np.complex128]:
        """The complex relative permittivity of each material."""
        return self.materials[:, 0] - 1j * self.materials[:, 1] / (2 * np.pi * self.frequency_hz * epsilon_0)

    @cached_property
    def cache_key(self) -> str:
        """Equal for equal scenes."""
        return digest(self.corners_m, self.material, self.materials, float(self.frequency_hz), self.ground, self.labels)


def mesh_of(faces: Faces, frequency_hz: float) -> Mesh:
    """Return what Sionna RT would load from the scene of some triangles: in single precision, with its materials."""
    shapes, runs, properties = [], [], []
    for is_ground, kind in np.unique(np.column_stack([faces.is_ground, faces.material]), axis=0).tolist():
        piece, material = faces.only((faces.is_ground == is_ground) & (faces.material == kind)), faces.materials[kind]
        corners_m = (piece.corners_m.astype(np.float32) + np.float32(0)).astype(np.float64)
        shapes.append(Shape("ground" if is_ground else "buildings", corners_m, material.itu_type or "custom", None))
        runs.append(piece.runs())
        properties.append(np.array(material.properties(frequency_hz), np.float32).tolist())
    return _flatten(shapes, properties, frequency_hz, runs, None)


def load_mesh(scene: Any, frequency_hz: float | None = None) -> Mesh:
    """Read a `sionna.rt.Scene`, which is left as it was, or the scene file at a path.

    Without `frequency_hz`, the scene's own frequency holds.
    """
    is_file = isinstance(scene, str | Path)
    if not is_file and not hasattr(scene, "mi_scene"):
        raise ParameterError(f"`scene` is {scene!r:.60}. Give a sionna.rt.Scene, or the path of its XML file.")
    if frequency_hz is None:
        frequency_hz = _SIONNA_FREQUENCY_HZ if is_file else float(scene.frequency[0])
    if not 0 < frequency_hz < np.inf:
        raise ParameterError(f"The frequency must be a positive number of hertz, not {frequency_hz}.")
    shapes = read_shapes(Path(scene)) if is_file else shapes_of(scene.mi_scene)
    materials = {id(shape.material): shape.material for shape in shapes}
    known = {key: properties_of(material, frequency_hz) for key, material in materials.items()}
    properties, runs = [known[id(shape.material)] for shape in shapes], None
    if is_file:
        scene, runs = Path(scene), object_runs(Path(scene), shapes)
    return _flatten(shapes, properties, frequency_hz, runs, scene)


def _flatten(
    shapes: list[Shape], properties: Sequence[Sequence[float]], frequency_hz: float, runs: list[Runs] | None, scene: Any
) -> Mesh:
    rows, objects, kinds = [np.zeros((0, 16))], dict[str, int](), dict[str, int]()
    for index, shape in enumerate(shapes):
        count = len(shape.corners_m)
        parts = runs[index] if runs else [(shape.name, count)]
        owner = np.repeat([objects.setdefault(part, len(objects)) for part, _ in parts], [faces for _, faces in parts])
        kind = kinds.setdefault(shape.material_name, len(kinds))
        shared = np.tile([*properties[index], kind, is_ground_name(shape.name)], (count, 1))
        rows.append(np.column_stack([shape.corners_m.reshape(-1, 9), shared, owner]))
    table = np.concatenate(rows)
    _check_reach(table[:, :9])
    table = table[np.unique(table[:, :13], axis=0, return_index=True)[1]]
    table = table[np.linalg.norm(np.cross(table[:, 3:6] - table[:, :3], table[:, 6:9] - table[:, :3]), axis=1) > 1e-9]
    corners = table[:, :9].reshape(-1, 3, 3)
    values, material = np.unique(table[:, 9:13], axis=0, return_inverse=True)
    kind_of, named, object_of = table[:, 13:].T.astype(np.int32)
    labels = Labels(object_of, kind_of, np.array(list(objects), np.str_), np.array(list(kinds), np.str_))
    ground = named > 0
    if runs is None:  # irsplan's own scenes name their ground
        warn_if_sideways(corners)
        ground = ground_faces(corners, ground)
    return Mesh(corners, material.astype(np.int32).ravel(), values, frequency_hz, labels, ground, scene)


def _check_reach(coordinates_m: NDArray[np.float64]) -> None:
    farthest_m = np.abs(coordinates_m).max(initial=0)
    if not farthest_m < MAX_COORDINATE_M:
        raise InputError(
            f"The scene has a vertex {farthest_m:,.0f} m from its origin, and the limit is {MAX_COORDINATE_M:,.0f} m. "
            "Move it to the origin, in metres, and export it again."
        )
    if (step_m := np.spacing(np.float32(farthest_m))) > _COARSE_STEP_M:
        warn(
            f"The scene lies {farthest_m / 1000:,.0f} km from its origin, so Sionna RT rounds its vertices to "
            f"{step_m:.2g} m. Move it to the origin and export it again, to keep its detail."
        )
