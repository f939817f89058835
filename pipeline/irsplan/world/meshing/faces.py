"""The triangles of a scene, each with the object that it belongs to and its material."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.errors import ParameterError
from irsplan.inputs.itu import FITS, itu_properties
from irsplan.world.ground import Ground
from irsplan.world.materials import frequency_problem
from irsplan.world.meshing.surface import mesh_solids
from irsplan.world.shapes import as_array
from irsplan.world.solids import Solid

THICKNESS_M = 10.0
"""Sionna RT treats a surface as a slab. One this thick reflects like a solid block, without a thin wall's ripple."""

_INSIDE_M = 0.1  # past the farthest that meshing moves a wall
_NEAR_M = 0.3
_TRIANGLES_AT_ONCE = 200_000


class Material(NamedTuple):
    """An ITU-R P.2040 material; or, where `itu_type` is empty, one with fixed electrical properties."""

    itu_type: str
    thickness_m: float = THICKNESS_M
    scattering_coefficient: float = 0.0
    xpd_coefficient: float = 0.0
    relative_permittivity: float = 1.0
    conductivity: float = 0.0

    def properties(self, frequency_hz: float) -> tuple[float, float, float, float]:
        """Return its relative permittivity, conductivity in S/m, thickness and scattering coefficient."""
        own = self.relative_permittivity, self.conductivity
        if (electrical := itu_properties(self.itu_type, frequency_hz) if self.itu_type in FITS else own) is None:
            raise ParameterError(f"The scene cannot be traced: {frequency_problem(self.itu_type, frequency_hz)}")
        return *electrical, self.thickness_m, self.scattering_coefficient


@dataclass(frozen=True, eq=False)
class Faces:
    """Triangles. `name` and `material` are indices into `names` and `materials`."""

    corners_m: NDArray[np.float64]
    """[triangle, corner, 3]"""
    name: NDArray[np.intp]
    material: NDArray[np.intp]
    is_ground: NDArray[np.bool_]
    names: Sequence[str]
    materials: Sequence[Material]

    def only(self, chosen: NDArray[Any]) -> "Faces":
        """Return some of the triangles."""
        arrays = {key: getattr(self, key)[chosen] for key in ("corners_m", "name", "material", "is_ground")}
        return replace(self, **arrays)

    def runs(self) -> list[tuple[str, int]]:
        """Return the name and the length of each run of triangles that belong to one object."""
        starts = np.flatnonzero(np.diff(self.name, prepend=-1))
        lengths = np.diff(starts, append=len(self.name)).tolist()
        return [(self.names[at], length) for at, length in zip(self.name[starts].tolist(), lengths, strict=True)]

    def joined(self, other: "Faces") -> "Faces":
        """Add triangles that have the same lists of names and materials."""
        keys = ("corners_m", "name", "material", "is_ground")
        arrays: dict[str, Any] = {key: np.concatenate([getattr(self, key), getattr(other, key)]) for key in keys}
        return replace(self, **arrays)


def faces_of(solids: Sequence[Solid], ground: Ground, material: str, ground_material: str) -> Faces:
    """Mesh the solids, and add the ground. A wall that equal neighbours share goes by the name of one of them."""
    mesh = mesh_solids(solids)
    corners = mesh.vertices[mesh.triangles].astype(float)
    owner = _owners(corners, solids)
    names, name = np.unique([*(solid.osm_id for solid in solids), "ground"], return_inverse=True)
    kinds = [*(solid.material or material for solid in solids), ground_material]
    materials, kind = np.unique(kinds, return_inverse=True)
    owner = np.concatenate([owner, np.full(len(ground.corners_m), len(solids))])
    return Faces(
        np.concatenate([corners, ground.corners_m]),
        name[owner],
        kind[owner],
        owner == len(solids),
        names.tolist(),
        [Material(one) for one in materials.tolist()],
    )


def _owners(corners: NDArray[np.float64], solids: Sequence[Solid]) -> NDArray[np.intp]:
    """Return the solid that lies just behind each triangle; of several, the one with the lowest roof."""
    footprints = as_array(solid.footprint for solid in solids)
    base_m, top_m = np.reshape([(solid.base_z_m, solid.top_z_m) for solid in solids], (-1, 2)).T
    tree = shapely.STRtree(footprints)
    boxes = shapely.STRtree(shapely.box(*(shapely.bounds(footprints) + _NEAR_M * np.array([-1, -1, 1, 1])).T))
    owner = np.full(len(corners), -1)
    for start in range(0, len(corners), _TRIANGLES_AT_ONCE):
        some = corners[start : start + _TRIANGLES_AT_ONCE]
        normals = np.cross(some[:, 1] - some[:, 0], some[:, 2] - some[:, 0])
        behind = some.mean(axis=1) - _INSIDE_M * normals / np.linalg.norm(normals, axis=1, keepdims=True)
        points = shapely.points(behind[:, :2])
        face, solid = boxes.query(points)
        apart_m = np.maximum(0, np.maximum(base_m[solid] - behind[face, 2], behind[face, 2] - top_m[solid]))
        rivals = np.bincount(face)[face] > 1
        apart_m[rivals] += shapely.distance(footprints[solid[rivals]], points[face[rivals]])
        order = np.lexsort((-top_m[solid], -apart_m))  # the best is written last
        owner[start + face[order]] = solid[order]
        if len(lost := np.flatnonzero(owner[start : start + _TRIANGLES_AT_ONCE] < 0)):
            owner[start + lost] = tree.nearest(points[lost])
    return owner
