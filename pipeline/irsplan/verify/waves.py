"""The field of one traced path when its two ends move: one over a surface's elements, the other over a cell.

A plane wave keeps the path's amplitude and directions, as in the paper's field-response vectors. For a spherical
wave the path is unfolded into a straight line: mirrored at each wall, and turned about each edge. Its length is then
exact with any reflections and with one edge or parallel ones. What the walls and edges do to the field stays as traced.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from irsplan.tracing.paths import PathTable

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Fields = NDArray[np.complex64]

_UP = np.array([0.0, 0.0, 1.0])
_STRAIGHT = 1e-6  # a path that turns by less than this, in radians, shows nothing of the wall or edge
_LEVEL = 1e-3  # a turn that rises by less than this share of itself is one about a vertical edge


@dataclass(frozen=True)
class Ray:
    """A traced path, from its near end, which is the surface if it touches one, to its far end."""

    gain: complex  # with the phase exp(−jk·length)
    corners_m: Floats  # [interaction + 2, 3]
    interactions: str

    @property
    def headings(self) -> Floats:
        """[interaction + 1, 3]: the unit vector along each straight part."""
        steps = np.diff(self.corners_m, axis=0)
        return steps / np.linalg.norm(steps, axis=1, keepdims=True)

    def reversed(self) -> "Ray":
        """Return the same path from its other end."""
        return Ray(self.gain, self.corners_m[::-1], self.interactions[::-1])


def rays_from(paths: PathTable, source: int) -> list[list[Ray]]:
    """List the paths from one source, for each receiver."""
    rays: list[list[Ray]] = [[] for _ in paths.receivers_m]
    own = paths.take(paths.source == source)
    start = own.vertex_start
    for path, receiver in enumerate(own.receiver):
        corners_m = [own.sources_m[source], own.vertices_m[start[path] : start[path + 1]], own.receivers_m[receiver]]
        rays[receiver].append(Ray(complex(own.gain[path]), np.vstack(corners_m), own.interactions[path].decode()))
    return rays


class Wave(Protocol):
    """A path, made ready for the points that stand in for its near end."""

    def at(self, points_m: Floats) -> tuple[Fields, Singles]:
        """Return the field gains to [point, 3] far ends, and the cosines to the normal, both as [point, element]."""
        ...


class PlaneWave:
    """Only the phase changes, in proportion to each end's move along the path."""

    def __init__(self, ray: Ray, elements_m: Floats, normal: Floats, wavelength_m: float) -> None:
        first, last = ray.headings[[0, -1]]
        self._far_m, self._cycles_per_m = ray.corners_m[-1], last / wavelength_m
        self._near = np.complex64(ray.gain) * delayed(_dot(ray.corners_m[0] - elements_m, first / wavelength_m))
        self._cosine = np.float32(first @ normal)

    def at(self, points_m: Floats) -> tuple[Fields, Singles]:
        fields = np.outer(delayed(_dot(points_m - self._far_m, self._cycles_per_m)), self._near)
        return fields, np.full(fields.shape, self._cosine)


class SphericalWave:
    """Phase, amplitude and direction follow the unfolded length between each element and each point."""

    def __init__(self, ray: Ray, elements_m: Floats, normal: Floats, wavelength_m: float) -> None:
        self._gain, self._wavelength_m = np.complex64(ray.gain), wavelength_m
        folds = _folds(ray)
        # The two ends meet at the first edge, since only there does the turn depend on the element.
        meeting = next((place for place, fold in enumerate(folds) if isinstance(fold, _Edge)), len(folds))
        self._far_folds = folds[meeting:][::-1]
        near_m, normals = np.vstack([ray.corners_m[0], elements_m]), np.tile(normal, (len(elements_m) + 1, 1))
        for fold in folds[: meeting + 1]:
            near_m, normals = fold.forward(near_m, normals)
        self._origin_m = near_m[0]
        self._near_m, self._normals = (near_m[1:] - self._origin_m).T.copy(), normals[1:].T.copy()
        self._near_m2 = np.square(self._near_m).sum(axis=0)
        self._ahead_m = (self._near_m * self._normals).sum(axis=0)
        self._length_m = float(np.linalg.norm(self._unfolded(ray.corners_m[-1:])))

    def at(self, points_m: Floats) -> tuple[Fields, Singles]:
        far_m = self._unfolded(points_m)
        squares = np.square(far_m).sum(axis=1)[:, None] + self._near_m2 - _dot(2 * far_m, self._near_m)
        length_m = np.sqrt(np.maximum(squares, self._wavelength_m**2))  # no ray holds nearer than a wavelength
        fields = delayed((length_m - self._length_m) / self._wavelength_m)
        inverse = 1 / length_m.astype(np.float32)
        fields *= self._gain * (self._length_m * inverse)
        return fields, (_dot(far_m, self._normals) - self._ahead_m).astype(np.float32) * inverse

    def _unfolded(self, points_m: Floats) -> Floats:
        for fold in self._far_folds:
            points_m = fold.backward(points_m)
        return points_m - self._origin_m


@dataclass(frozen=True)
class _Wall:
    point_m: Floats
    normal: Floats

    def backward(self, points_m: Floats) -> Floats:
        return self.point_m + self._mirrored(points_m - self.point_m)

    def forward(self, points_m: Floats, normals: Floats) -> tuple[Floats, Floats]:
        return self.backward(points_m), self._mirrored(normals)

    def _mirrored(self, vectors: Floats) -> Floats:
        return vectors - 2 * np.outer(_dot(vectors, self.normal), self.normal)


@dataclass(frozen=True)
class _Edge:
    point_m: Floats
    axis: Floats
    onward: Floats  # at right angles to the axis: where the ray would go on if it did not turn

    def backward(self, points_m: Floats) -> Floats:
        """Turn points after the edge about it, until they lie straight on."""
        along_m, away_m, _ = self._cylindrical(points_m)
        return self.point_m + along_m * self.axis + away_m * self.onward

    def forward(self, points_m: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """Turn points before the edge about it, until they lie straight back; each normal turns with its point."""
        along_m, away_m, outward = self._cylindrical(points_m)
        turned = np.outer(_dot(normals, self.axis), self.axis) - np.outer((normals * outward).sum(axis=1), self.onward)
        return self.point_m + along_m * self.axis - away_m * self.onward, turned

    def _cylindrical(self, points_m: Floats) -> tuple[Floats, Floats, Floats]:
        along_m = _dot(points_m - self.point_m, self.axis)[:, None]
        across_m = points_m - self.point_m - along_m * self.axis
        away_m = np.linalg.norm(across_m, axis=1, keepdims=True)
        return along_m, away_m, across_m / np.maximum(away_m, 1e-12)


def _folds(ray: Ray) -> Sequence[_Wall | _Edge]:
    """Work out the walls and edges from how the path turns at them."""
    folds: list[_Wall | _Edge] = []
    headings = ray.headings
    for kind, point_m, before, after in zip(
        ray.interactions, ray.corners_m[1:-1], headings[:-1], headings[1:], strict=True
    ):
        if np.linalg.norm(after - before) < _STRAIGHT:
            continue
        turn = _unit(after - before)
        if kind == "R":
            folds.append(_Wall(point_m, turn))
        else:
            axis = _edge_axis(turn, before)
            folds.append(_Edge(point_m, axis, _unit(before - (before @ axis) * axis)))
    return folds


def _edge_axis(turn: Floats, heading: Floats) -> Floats:
    """By Keller's law an edge is at right angles to the turn, and the edges of prisms are upright or level."""
    if abs(turn[2]) < _LEVEL:
        return _unit(_UP - turn[2] * turn)
    level = np.cross(_UP, turn)
    return _unit(level if np.linalg.norm(level) > _STRAIGHT else np.cross(turn, heading))


def _dot(rows: Floats, columns: Floats) -> Floats:
    """Multiply without BLAS, whose threads cost more than such thin products do."""
    return np.einsum("ik,k...->i...", rows, columns)


def _unit(vector: Floats) -> Floats:
    return vector / np.linalg.norm(vector)


def delayed(cycles: Floats) -> Fields:
    """Return exp(−2πj·cycles). Once whole cycles are gone, single precision is ample, and much faster."""
    angle = (np.rint(cycles) - cycles).astype(np.float32) * np.float32(2 * np.pi)
    fields = np.empty(angle.shape, np.complex64)
    fields.real, fields.imag = np.cos(angle), np.sin(angle)
    return fields
