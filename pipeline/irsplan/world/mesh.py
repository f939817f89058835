"""The one kind of mesh: triangles, each with its object and its material; and how to read one from Sionna RT."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.constants import c, epsilon_0

from irsplan.arrays import Flags, Floats, Indices
from irsplan.console import warn
from irsplan.errors import InputError, ParameterError
from irsplan.inputs.scene_ground import ground_faces, is_ground_name, warn_if_sideways
from irsplan.inputs.scenes import Runs, Shape, object_runs, properties_of, read_shapes, shapes_of
from irsplan.store import digest
from irsplan.world.materials import LOADING_FREQUENCY_HZ, Material
from irsplan.world.shapes import normals_of

MAX_COORDINATE_M = 1e7  # Mitsuba keeps vertices in single precision, whose steps are a metre here
_COARSE_STEP_M = 0.01
_BY_TRIANGLE = ("corners_m", "name", "material", "ground")


@dataclass(frozen=True, eq=False)
class Mesh:
    """All that the tracer needs of a scene."""

    corners_m: Floats  # [triangle, corner, 3]
    name: NDArray[np.int32]  # [triangle], an index into `names`
    material: NDArray[np.int32]  # [triangle], an index into `materials`
    ground: Flags  # [triangle]
    names: Sequence[str]  # of the objects
    materials: Sequence[Material]
    frequency_hz: float = LOADING_FREQUENCY_HZ
    scene: Any = None  # the Sionna RT scene or file that it was read from, which only the sionna engine needs

    def only(self, chosen: NDArray[Any]) -> "Mesh":
        """Return some of the triangles, by flags or by indices."""
        return replace(self, **{key: getattr(self, key)[chosen] for key in _BY_TRIANGLE})

    def joined(self, other: "Mesh") -> "Mesh":
        """Add triangles that have the same lists of names and materials."""
        arrays: dict[str, Any] = {key: np.concatenate([vars(self)[key], vars(other)[key]]) for key in _BY_TRIANGLE}
        return replace(self, **arrays)

    def at(self, frequency_hz: float) -> "Mesh":
        """Return it ready to trace: in Sionna RT's single precision, in a fixed order, and with no triangle twice."""
        _check_reach(self.corners_m)
        used, material = np.unique(self.material, return_inverse=True)
        mesh = replace(self, material=material.astype(np.int32), materials=[self.materials[at] for at in used])
        mesh = replace(mesh, corners_m=single(self.corners_m).astype(float), frequency_hz=frequency_hz)
        place = unique_rows(np.column_stack([mesh.corners_m.reshape(-1, 9), mesh.properties[material]]))[1]
        mesh = mesh.only(np.unique(place, return_index=True)[1])
        return mesh.only(np.linalg.norm(normals_of(mesh.corners_m), axis=1) > 1e-9)

    @property
    def wavelength_m(self) -> float:
        return c / self.frequency_hz

    @cached_property
    def properties(self) -> Floats:
        """[material, 4], as `Material.properties` gives them."""
        properties = [one.properties(self.frequency_hz) for one in self.materials]
        return np.array(properties, "f4").astype(float).reshape(-1, 4)

    @property
    def permittivity(self) -> NDArray[np.complex128]:
        """The complex relative permittivity of each material."""
        return self.properties[:, 0] - 1j * self.properties[:, 1] / (2 * np.pi * self.frequency_hz * epsilon_0)

    @property
    def material_names(self) -> NDArray[np.str_]:
        return np.array([one.name or one.itu_type or "custom" for one in self.materials], np.str_)

    @cached_property
    def cache_key(self) -> str:
        """Equal for equal scenes."""
        return digest([vars(self)[key] for key in _BY_TRIANGLE], self.names, self.materials, float(self.frequency_hz))


def load_mesh(scene: Any, frequency_hz: float | None = None) -> Mesh:
    """Read a `sionna.rt.Scene`, which is left as it was, or the scene file at a path, ready to trace.

    Without `frequency_hz`, the scene's own frequency holds.
    """
    is_file = isinstance(scene, str | Path)
    if not is_file and not hasattr(scene, "mi_scene"):
        raise ParameterError(f"`scene` is {scene!r:.60}. Give a sionna.rt.Scene, or the path of its XML file.")
    if frequency_hz is None:
        frequency_hz = LOADING_FREQUENCY_HZ if is_file else float(scene.frequency[0])
    if not 0 < frequency_hz < np.inf:
        raise ParameterError(f"The frequency must be a positive number of hertz, not {frequency_hz}.")

    def frozen(shape: Shape) -> Material:
        permittivity, conductivity, thickness, scattering = properties_of(shape.material, frequency_hz)
        return Material("", thickness, scattering, 0, permittivity, conductivity, shape.material_name)

    shapes = read_shapes(Path(scene)) if is_file else shapes_of(scene.mi_scene)
    runs = object_runs(Path(scene), shapes) if is_file else None
    mesh = replace(mesh_of_shapes(shapes, runs, frozen), scene=Path(scene) if is_file else scene).at(frequency_hz)
    return with_ground_found(mesh) if runs is None else mesh  # irsplan's own scenes name their ground


def mesh_of_shapes(shapes: Sequence[Shape], runs: list[Runs] | None, material_of: Callable[[Shape], Material]) -> Mesh:
    """Join the shapes of a scene. Only those that are named as the ground are marked so."""
    counts, names, materials = [len(shape.corners_m) for shape in shapes], dict[str, int](), dict[Material, int]()
    objects = [run for own in runs or [[(one.name, len(one.corners_m)) for one in shapes]] for run in own]
    users = {id(shape.material): shape for shape in shapes}  # Thousands may share a material, which is slow to read.
    kinds = {key: materials.setdefault(material_of(shape), len(materials)) for key, shape in users.items()}
    return Mesh(
        np.concatenate([np.zeros((0, 3, 3)), *(shape.corners_m for shape in shapes)]),
        np.array([names.setdefault(name, len(names)) for name, _ in objects], np.int32).repeat([n for _, n in objects]),
        np.array([kinds[id(shape.material)] for shape in shapes], np.int32).repeat(counts),
        np.array([is_ground_name(shape.name) for shape in shapes], bool).repeat(counts),
        list(names),
        list(materials),
    )


def with_ground_found(mesh: Mesh) -> Mesh:
    """Mark the ground of a user's scene, whatever it is called."""
    warn_if_sideways(mesh.corners_m)
    return replace(mesh, ground=ground_faces(mesh.corners_m, mesh.ground))


def single(values: Floats) -> NDArray[np.float32]:
    """Round to single precision, with no negative zero."""
    return values.astype(np.float32) + np.float32(0)


def unique_rows(rows: NDArray[Any]) -> tuple[NDArray[Any], Indices]:
    """Return the distinct rows in order, and each row's place among them. `np.unique` takes ten times as long."""
    order = np.lexsort(rows.T[::-1])
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    place = np.empty(len(rows), dtype=np.intp)
    place[order] = np.cumsum(is_new) - 1
    return rows[order[is_new]], place


def _check_reach(coordinates_m: Floats) -> None:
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
