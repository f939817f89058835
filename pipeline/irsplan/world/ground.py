"""The ground: a surface of triangles that says how high it is at any point."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from irsplan.errors import InputError

PLY_FACE = np.dtype([("count", "u1"), ("vertices", "<i4", 3)])

_BATCH = 200_000


@dataclass(frozen=True, eq=False)
class Ground:
    """Triangles seen from above. Without any, the ground is the plane z = 0."""

    corners_m: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 3, 3)))
    """[triangle, corner, 3]. Where triangles overlap, the highest counts."""

    @cached_property
    def range_m(self) -> tuple[float, float]:
        """The lowest and the highest z."""
        z = self.corners_m[..., 2]
        return (float(z.min()), float(z.max())) if z.size else (0.0, 0.0)

    @property
    def is_level(self) -> bool:
        """Whether z is the same everywhere. It need not be 0."""
        return self.range_m[0] == self.range_m[1]

    def z_m(self, points_m: ArrayLike) -> NDArray[np.float64]:
        """Return z under points [..., 2 or 3]. Beyond the triangles, it is that of the nearest point on them."""
        points = np.asarray(points_m, dtype=float)[..., :2]
        if self.is_level or not points.size:
            return np.full(points.shape[:-1], self.range_m[0])
        flat = points.reshape(-1, 2)
        found = [self._under(flat[start : start + _BATCH]) for start in range(0, len(flat), _BATCH)]
        return np.concatenate(found).reshape(points.shape[:-1])

    def range_under_m(self, footprints: ArrayLike) -> NDArray[np.float64]:
        """Return the lowest and the highest z [footprint, 2] under each footprint, exactly."""
        shapes = np.asarray(footprints, dtype=object)
        if self.is_level:
            return np.full((len(shapes), 2), self.range_m[0])
        shape, triangle = self._tree.query(shapes, predicate="intersects")
        cut, piece = shapely.get_coordinates(
            shapely.intersection(shapes[shape], self._tree.geometries[triangle]), return_index=True
        )
        corners, owner = shapely.get_coordinates(shapes, return_index=True)
        owner, z = np.concatenate([owner, shape[piece]]), self.z_m(np.concatenate([corners, cut]))
        low, high = np.full(len(shapes), np.inf), np.full(len(shapes), -np.inf)
        np.minimum.at(low, owner, z)
        np.maximum.at(high, owner, z)
        return np.column_stack([low, high])

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.polygons(self.corners_m[..., :2]))

    def _under(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        z = np.full(len(points), -np.inf)
        spots = shapely.points(points)
        point, triangle = self._tree.query(spots)
        weights = self._weights(points[point], triangle)
        inside = (weights >= -1e-9).all(axis=1)
        np.maximum.at(z, point[inside], (weights * self.corners_m[triangle, :, 2]).sum(axis=1)[inside])
        if len(beyond := np.flatnonzero(np.isinf(z) & np.isfinite(points).all(axis=1))):
            triangle = self._tree.nearest(spots[beyond])
            rim = shapely.get_coordinates(shapely.shortest_line(self._tree.geometries[triangle], spots[beyond]))[::2]
            z[beyond] = (self._weights(rim, triangle) * self.corners_m[triangle, :, 2]).sum(axis=1)
        return np.where(np.isinf(z), np.nan, z)

    def _weights(self, points: NDArray[np.float64], triangle: NDArray[np.intp]) -> NDArray[np.float64]:
        """Return the barycentric coordinates [point, 3] of each point in its triangle."""
        spokes = self.corners_m[triangle, :, :2] - points[:, None]
        after, before = np.roll(spokes, -1, axis=1), np.roll(spokes, 1, axis=1)
        areas = after[..., 0] * before[..., 1] - after[..., 1] * before[..., 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(areas / areas.sum(axis=1, keepdims=True))


def level_ground(half_size_m: float) -> Ground:
    """Return a square at z = 0 that faces up."""
    corners = half_size_m * np.array([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    return Ground(corners[[[0, 1, 2], [0, 2, 3]]])


def ground_of(corners_m: NDArray[np.float64]) -> Ground:
    """Return the ground that triangles make. Upright ones, which cover nothing, are left out."""
    sides = corners_m[:, 1:] - corners_m[:, :1]
    return Ground(corners_m[np.abs(np.cross(sides[:, 0], sides[:, 1])[:, 2]) > 1e-9])


def read_ground(path: Path) -> Ground:
    """Read the ground.ply that the scene stage wrote."""
    try:
        header, _, body = path.read_bytes().partition(b"end_header\n")
        vertex_count, face_count = map(int, re.findall(rb"element \w+ (\d+)", header))
        vertices = np.frombuffer(body, "<f4", 3 * vertex_count).reshape(-1, 3).astype(float)
        corners = vertices[np.frombuffer(body, PLY_FACE, face_count, 12 * vertex_count)["vertices"]]
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"{path} does not hold the ground of a scene ({error}). Run `irsplan scene`.") from error
    return ground_of(corners)
