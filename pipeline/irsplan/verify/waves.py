"""The channels of the paper's section II-B, h, f and g: a path's field as its ends move over a panel and a cell.

A plane wave keeps the path's amplitude and directions, as in the paper's field-response vectors. For a spherical
wave the path is unfolded into a straight line: mirrored at each wall, and turned about each edge. Its length is then
exact with any reflections and with one edge or parallel ones. What the walls and edges do to the field stays as traced.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.arrays import Floats
from irsplan.radio.devices import Panel
from irsplan.radio.laws import EDGE_ON
from irsplan.tracing.paths import PathTable

Singles = NDArray[np.float32]
Fields = NDArray[np.complex64]
# From [point, 3] far ends to the field gains, and the cosines to the normal, both as [point, element].
Wave = Callable[[Floats], tuple[Fields, Singles]]

_UP = np.array([0.0, 0.0, 1.0])
_STRAIGHT = 1e-6  # a path that turns by less than this, in radians, shows nothing of the wall or edge
_LEVEL = 1e-3  # a turn that rises by less than this share of itself is one about a vertical edge
_BAND, _BAND_WEIGHTS = np.polynomial.legendre.leggauss(24)  # frequencies, from -1 to 1 across the band
_SAMPLE = 1024
_BLOCK = 2**16  # channels worked out at once: few enough to stay in the processor's cache
_SECTORS = 64


class Ray(NamedTuple):
    """A traced path, from its near end, which is the surface if it touches one, to its far end."""

    gain: complex  # with the phase exp(−jk·length)
    corners_m: Floats  # [interaction + 2, 3]
    interactions: str

    @property
    def headings(self) -> Floats:
        """[interaction + 1, 3]: the unit vector along each straight part."""
        return _unit(np.diff(self.corners_m, axis=0))


def rays_from(paths: PathTable, source: int) -> list[list[Ray]]:
    """List the paths from one source, for each receiver."""
    rays: list[list[Ray]] = [[] for _ in paths.receivers_m]
    own = paths.take(paths.source == source)
    start = own.vertex_start
    for path, receiver in enumerate(own.receiver):
        corners_m = [own.sources_m[source], own.vertices_m[start[path] : start[path + 1]], own.receivers_m[receiver]]
        rays[receiver].append(Ray(complex(own.gain[path]), np.vstack(corners_m), own.interactions[path].decode()))
    return rays


def plane_wave(ray: Ray, elements_m: Floats, normal: Floats, wavelength_m: float) -> Wave:
    """Only the phase changes, in proportion to each end's move along the path."""
    first, last = ray.headings[[0, -1]]
    near = np.complex64(ray.gain) * _delayed(_dot(ray.corners_m[0] - elements_m, first / wavelength_m))

    def at(points_m: Floats) -> tuple[Fields, Singles]:
        fields = np.outer(_delayed(_dot(points_m - ray.corners_m[-1], last / wavelength_m)), near)
        return fields, np.full(fields.shape, np.float32(first @ normal))

    return at


def spherical_wave(ray: Ray, elements_m: Floats, normal: Floats, wavelength_m: float) -> Wave:
    """Phase, amplitude and direction follow the unfolded length between each element and each point."""
    folds = list(_folds(ray))
    # The two ends meet at the first edge, since only there does the turn depend on the element.
    meeting = next((place for place, fold in enumerate(folds) if fold.onward is not None), len(folds))
    near_m, normals = np.vstack([ray.corners_m[0], elements_m]), np.tile(normal, (len(elements_m) + 1, 1))
    for fold in folds[: meeting + 1]:
        near_m, normals = fold.unfolded(near_m, normals, side=-1)
    origin_m, near_m, normals = near_m[0], (near_m[1:] - near_m[0]).T.copy(), normals[1:].T.copy()
    near_m2, ahead_m = np.square(near_m).sum(axis=0), (near_m * normals).sum(axis=0)

    def unfolded(points_m: Floats) -> Floats:
        for fold in reversed(folds[meeting:]):
            points_m = fold.unfolded(points_m, points_m, side=1)[0]
        return points_m - origin_m

    traced_m = float(np.linalg.norm(unfolded(ray.corners_m[-1:])))

    def at(points_m: Floats) -> tuple[Fields, Singles]:
        far_m = unfolded(points_m)
        squares = np.square(far_m).sum(axis=1)[:, None] + near_m2 - _dot(2 * far_m, near_m)
        length_m = np.sqrt(np.maximum(squares, wavelength_m**2))  # no ray holds nearer than a wavelength
        fields, inverse = _delayed((length_m - traced_m) / wavelength_m), 1 / length_m.astype(np.float32)
        fields *= np.complex64(ray.gain) * (traced_m * inverse)
        return fields, (_dot(far_m, normals) - ahead_m).astype(np.float32) * inverse

    return at


class _Fold(NamedTuple):
    """A wall or an edge."""

    point_m: Floats
    axis: Floats  # a wall's normal, or an edge's direction
    onward: Floats | None = None  # of an edge, at right angles to it: where the ray would go on if it did not turn

    def unfolded(self, points_m: Floats, normals: Floats, side: int) -> tuple[Floats, Floats]:
        """Mirror points in a wall. Turn them about an edge until they lie straight on, or with `side` -1 straight back.

        Each normal goes with its point.
        """
        along_m, lean = (_dot(each, self.axis)[:, None] * self.axis for each in (points_m - self.point_m, normals))
        if self.onward is None:
            return points_m - 2 * along_m, normals - 2 * lean
        across_m = points_m - self.point_m - along_m
        away_m = np.linalg.norm(across_m, axis=1, keepdims=True)
        outward = (normals * across_m).sum(axis=1, keepdims=True) / np.maximum(away_m, 1e-12)
        return self.point_m + along_m + side * away_m * self.onward, lean + side * outward * self.onward


def _folds(ray: Ray) -> Iterator[_Fold]:
    """Work out the walls and edges from how the path turns at them."""
    headings = ray.headings
    for kind, point_m, before, after in zip(ray.interactions, ray.corners_m[1:], headings, headings[1:], strict=False):
        if np.linalg.norm(after - before) < _STRAIGHT:
            continue
        turn = _unit(after - before)
        if kind == "R":
            yield _Fold(point_m, turn)
            continue
        # By Keller's law an edge is at right angles to the turn, and the edges of prisms are upright or level.
        axis = _UP - turn[2] * turn if abs(turn[2]) < _LEVEL else np.cross(_UP, turn)
        axis = _unit(axis if np.linalg.norm(axis) > _STRAIGHT else np.cross(turn, before))
        yield _Fold(point_m, axis, _unit(before - (before @ axis) * axis))


@dataclass(frozen=True, kw_only=True)
class Physics:
    """How waves and elements behave. The defaults are the paper's."""

    wave: Callable[[Ray, Floats, Floats, float], Wave] = plane_wave
    cosine_peak: float | None = None  # with a value, an element's power gain is this times cos θ, on both legs
    half_space_gain: float = 2  # without one, it is 1 on the way in and this on the way out
    loss_db: float = 0

    def direct(self, rays: Sequence[Ray], points_m: Floats, wavelength_m: float) -> Fields:
        """Return h at each of a cell's [point, 3], from the paths between a sector and its centre."""
        fields = [self.wave(ray, ray.corners_m[:1], np.zeros(3), wavelength_m)(points_m)[0][:, 0] for ray in rays]
        return np.asarray(np.sum(fields, axis=0))

    def leg(self, rays: Sequence[Ray], panel: Panel, elements_m: Floats) -> Callable[[Floats], Fields]:
        """Make some paths ready to give [point, element] at any far ends, with the pattern scaled to a peak of 1."""
        waves = [self.wave(ray, elements_m, panel.normal, panel.wavelength_m) for ray in rays]

        def at(points_m: Floats) -> Fields:
            total = np.zeros((len(points_m), len(elements_m)), np.complex64)
            for fields, cosine in (wave(points_m) for wave in waves):
                total += fields * (cosine > EDGE_ON if self.cosine_peak is None else np.sqrt(np.maximum(cosine, 0)))
            return total

        return at


@dataclass(frozen=True)
class Reflector:
    """A surface with its paths, which all start at its centre. The best of each link comes first."""

    panel: Panel
    physics: Physics
    to_station: Sequence[Ray]
    to_cells: Sequence[Sequence[Ray]]  # [cell][path]
    phase_bits: int | None = None  # None for continuous phases
    relative_band: float = 0  # the channel's width over its frequency, if that counts

    @cached_property
    def incident(self) -> Fields:
        """[element]: f, times the element's peak gain on both legs and its loss."""
        physics, station_m = self.physics, self.to_station[0].corners_m[-1:] if self.to_station else np.zeros((1, 3))
        gain = physics.half_space_gain if physics.cosine_peak is None else physics.cosine_peak**2
        fields = physics.leg(self.to_station, self.panel, self.panel.elements_m)(station_m)[0]
        return np.asarray(fields * np.float32((gain * 10 ** (-physics.loss_db / 10)) ** 0.5))

    def onward(self, cell: int) -> Callable[[Floats], Fields]:
        """Make one cell's paths ready to give g."""
        return self.physics.leg(self.to_cells[cell], self.panel, self.panel.elements_m)

    def cascade(self, cell: int) -> Callable[[Floats], Iterator[Fields]]:
        """The same for f·g, a few points at a time. With phases φ, a point receives the field Σ f g exp(jφ)."""
        onward, step = self.onward(cell), max(_BLOCK // self.incident.size, 1)
        return lambda points_m: (
            onward(points_m[at : at + step]) * self.incident for at in range(0, len(points_m), step)
        )

    def band_share(self, cell: int) -> float:
        """Return the share of the ideal gain at the carrier that one setting of the phases keeps over the band.

        Elements and paths differ in delay. The setting is the better of two: matched at the carrier, or to the best
        path of each leg alone. It is worked out at the cell's centre, for a sample of the elements.
        """
        if not (self.relative_band and self.to_station):
            return 1.0
        (feed, best_feed), (onward, best_onward) = self._feed_over_band, self._over_band(self.to_cells[cell])
        channels = feed * onward
        settings = np.exp(-1j * np.angle([channels[0], best_feed * best_onward]))
        kept = np.abs(np.einsum("fe,se->sf", channels[1:], settings)) ** 2 @ _BAND_WEIGHTS / 2
        return float(kept.max() / max(np.abs(channels[0]).sum() ** 2, 1e-300))

    @cached_property
    def _feed_over_band(self) -> tuple[NDArray[np.complex128], Fields]:
        return self._over_band(self.to_station)

    def _over_band(self, rays: Sequence[Ray]) -> tuple[NDArray[np.complex128], Fields]:
        """Return a leg as [frequency, sampled element], with the carrier first; and its best path at the carrier."""
        panel, offsets = self.panel, np.append(0, _BAND) * self.relative_band / 2
        elements_m = np.random.default_rng(0).permutation(panel.elements_m)[:_SAMPLE]
        total, each = np.zeros((len(offsets), len(elements_m)), np.complex128), []
        for ray in rays:
            each.append(self.physics.leg([ray], panel, elements_m)(ray.corners_m[-1:])[0])
            length_m = np.linalg.norm(np.diff(ray.corners_m, axis=0), axis=1).sum()
            cycles = (length_m - (elements_m - panel.centre_m) @ ray.headings[0]) / panel.wavelength_m
            total += each[-1] * _delayed(np.outer(offsets, cycles))
        return total, each[0]


def steered_amplitudes(channels: Fields, *bits: int | None) -> Iterator[Floats]:
    """Yield the amplitude at each point of [point, element] channels, when elements have 2^b phases, for each b.

    With None, every element arrives in phase: Σ |f g|. Otherwise each takes the phase that brings it nearest to a
    common direction. That is the best of 64, as a fixed one would split a plain mirror into two halves that cancel.
    """
    sector = np.floor(np.angle(channels) * np.float32(_SECTORS / (2 * np.pi))).astype(np.intp) & (_SECTORS - 1)
    sector += np.arange(len(channels))[:, None] * _SECTORS
    real, imaginary = (
        np.bincount(sector.ravel(), part.ravel(), len(channels) * _SECTORS) for part in (channels.real, channels.imag)
    )
    sums = (real + 1j * imaginary).reshape(-1, _SECTORS)  # each point's channels, added up by their phase
    apart = (np.arange(_SECTORS) - np.arange(_SECTORS)[:, None]) % _SECTORS  # [direction, sector]
    for count in bits:
        if count is None:
            yield np.abs(channels).sum(axis=1, dtype=np.float64)
        else:
            turns = np.exp(-2j * np.pi * np.arange(2**count) / 2**count)[apart // (_SECTORS >> count)]
            yield np.abs(np.einsum("ps,ds->pd", sums, turns)).max(axis=1)


def _dot(rows: Floats, columns: Floats) -> Floats:
    """Multiply without BLAS, whose threads cost more than such thin products do."""
    return np.einsum("ik,k...->i...", rows, columns)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _delayed(cycles: Floats) -> Fields:
    """Return exp(−2πj·cycles). Once whole cycles are gone, single precision is ample, and much faster."""
    angle = (np.rint(cycles) - cycles).astype(np.float32) * np.float32(2 * np.pi)
    fields = np.empty(angle.shape, np.complex64)
    fields.real, fields.imag = np.cos(angle), np.sin(angle)
    return fields
