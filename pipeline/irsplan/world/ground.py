"""The ground: a surface of triangles that says how high it is at any point."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

_BATCH = 10_000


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

    @cached_property
    def _planes(self) -> NDArray[np.float64]:
        """[4, 3, triangle]: the three barycentric coordinates, and z, each as factors on x, y and 1."""
        x, y, z = self.corners_m.T
        after, before = [1, 2, 0], [2, 0, 1]
        areas = np.stack([y[after] - y[before], x[before] - x[after], x[after] * y[before] - x[before] * y[after]], 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            weights = areas / areas[:, 2].sum(axis=0)
            return np.concatenate([weights, (weights * z[:, None]).sum(axis=0, keepdims=True)])

    @cached_property
    def _buckets(self) -> tuple[NDArray[np.float64], float, int, NDArray[np.intp], NDArray[np.intp]]:
        """A square grid's corner, step and side; where each bucket's triangles start in a list; and that list."""
        plan, side = self.corners_m[..., :2].reshape(-1, 2), min(300, 4 * math.isqrt(len(self.corners_m)))
        corner_m, step_m = plan.min(axis=0), float(np.ptp(plan, axis=0).max() / side)
        low = corner_m + step_m * np.argwhere(np.ones((side, side)))
        triangle, bucket = shapely.STRtree(shapely.box(*low.T, *(low + step_m).T)).query(
            self._tree.geometries, "intersects"
        )
        order = np.argsort(bucket, kind="stable")
        return corner_m, step_m, side, np.searchsorted(bucket[order], np.arange(side**2 + 1)), triangle[order]

    def _under(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        corner_m, step_m, side, starts, triangles = self._buckets
        east, north = np.nan_to_num((points - corner_m) / step_m).clip(0, side - 1).astype(np.intp).T
        bucket = east * side + north
        count = starts[bucket + 1] - starts[bucket]
        point = np.repeat(np.arange(len(points)), count)
        triangle = triangles[np.arange(len(point)) + np.repeat(starts[bucket] + count - count.cumsum(), count)]
        values, z = self._evaluated(points[point], triangle), np.full(len(points), -np.inf)
        inside = values[:3].min(axis=0) >= -1e-9
        np.maximum.at(z, point[inside], values[3, inside])
        if len(beyond := np.flatnonzero(np.isinf(z) & np.isfinite(points).all(axis=1))):
            triangle = self._tree.nearest(spots := shapely.points(points[beyond]))
            rim = shapely.get_coordinates(shapely.shortest_line(self._tree.geometries[triangle], spots))[::2]
            z[beyond] = self._evaluated(rim, triangle)[3]
        return np.where(np.isinf(z), np.nan, z)

    def _evaluated(self, points: NDArray[np.float64], triangle: NDArray[np.intp]) -> NDArray[np.float64]:
        planes = self._planes.take(triangle, axis=2)
        return np.asarray(planes[:, 0] * points[:, 0] + planes[:, 1] * points[:, 1] + planes[:, 2])


def level_ground(half_size_m: float) -> Ground:
    """Return a square at z = 0 that faces up."""
    corners = half_size_m * np.array([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    return Ground(corners[[[0, 1, 2], [0, 2, 3]]])


def ground_of(corners_m: NDArray[np.float64]) -> Ground:
    """Return the ground that triangles make. Upright ones, which cover nothing, are left out."""
    sides = corners_m[:, 1:] - corners_m[:, :1]
    return Ground(corners_m[np.abs(np.cross(sides[:, 0], sides[:, 1])[:, 2]) > 1e-9])
