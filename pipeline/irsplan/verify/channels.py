"""The channels of the paper's section II-B, h, f and g, and the field that a surface delivers when it steers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from irsplan.radio.panel import Panel
from irsplan.verify.waves import Fields, Floats, PlaneWave, Ray, SphericalWave, Wave, delayed

_EDGE_ON = 1e-9  # as for κ, a ray in the surface's own plane is not in front of it
_BAND, _BAND_WEIGHTS = np.polynomial.legendre.leggauss(24)  # frequencies, from -1 to 1 across the band
_SAMPLE = 1024
_BLOCK = 2**16  # channels worked out at once: few enough to stay in the processor's cache


@dataclass(frozen=True, kw_only=True)
class Physics:
    """How waves and elements behave. The defaults are what planning assumes."""

    spherical: bool = False
    cosine_peak: float | None = None  # with a value, an element's power gain is this times cos θ, on both legs
    half_space_gain: float = 2  # without one, it is 1 on the way in and this on the way out
    loss_db: float = 0

    def wave(self, ray: Ray, elements_m: Floats, normal: Floats, wavelength_m: float) -> Wave:
        """Make a path ready for the points that stand in for its near end."""
        return (SphericalWave if self.spherical else PlaneWave)(ray, elements_m, normal, wavelength_m)

    def pattern(self, cosine: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return an element's field pattern, with a peak of 1, and 0 behind it."""
        return (cosine > _EDGE_ON).astype(np.float32) if self.cosine_peak is None else np.sqrt(np.maximum(cosine, 0))

    @property
    def peak_amplitude(self) -> float:
        """The field gain of an element over both legs, where its pattern peaks."""
        gain = self.half_space_gain if self.cosine_peak is None else self.cosine_peak**2
        return (gain * 10 ** (-self.loss_db / 10)) ** 0.5


def direct_channel(rays: Sequence[Ray], points_m: Floats, physics: Physics, wavelength_m: float) -> Fields:
    """Return h at each of a cell's [point, 3], from the paths between the base station and its centre."""
    total = np.zeros(len(points_m), np.complex64)
    for ray in rays:
        total += physics.wave(ray, ray.corners_m[:1], np.zeros(3), wavelength_m).at(points_m)[0][:, 0]
    return total


@dataclass(frozen=True)
class Reflector:
    """A surface with its paths, which all start at its centre. The best of each link comes first."""

    panel: Panel
    physics: Physics
    to_station: Sequence[Ray]
    to_cells: Sequence[Sequence[Ray]]  # [cell][path]
    donor: int = 0  # the sector that `to_station` leads to
    phase_bits: int | None = None  # None for continuous phases
    relative_band: float = 0  # the channel's width over its frequency, if that counts
    static_share: Floats | None = None  # [cell], of a panel that cannot steer: its planned share of the focused gain

    @cached_property
    def incident(self) -> Fields:
        """[element]: f, times the element's peak gain and loss."""
        station_m = self.to_station[0].corners_m[-1:] if self.to_station else np.zeros((1, 3))
        return self._summed(self._waves(self.to_station), station_m)[0] * np.float32(self.physics.peak_amplitude)

    def cascade(self, cell: int) -> "Cascade":
        """Make one cell's paths ready."""
        return Cascade(self, self._waves(self.to_cells[cell]))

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
            fields, cosine = self.physics.wave(ray, elements_m, panel.normal, panel.wavelength_m).at(ray.corners_m[-1:])
            each.append(fields[0] * self.physics.pattern(cosine[0]))
            length_m = np.linalg.norm(np.diff(ray.corners_m, axis=0), axis=1).sum()
            cycles = (length_m - (elements_m - panel.centre_m) @ ray.headings[0]) / panel.wavelength_m
            total += each[-1] * delayed(np.outer(offsets, cycles))
        return total, each[0]

    def onward(self, cell: int, points_m: Floats) -> Fields:
        """Return g as [point, element], with the element's pattern scaled to a peak of 1."""
        return self._summed(self._waves(self.to_cells[cell]), points_m)

    def _waves(self, rays: Sequence[Ray]) -> list[Wave]:
        panel = self.panel
        return [self.physics.wave(ray, panel.elements_m, panel.normal, panel.wavelength_m) for ray in rays]

    def _summed(self, waves: Sequence[Wave], points_m: Floats) -> Fields:
        total = np.zeros((len(points_m), len(self.panel.elements_m)), np.complex64)
        for wave in waves:
            fields, cosine = wave.at(points_m)
            total += fields * self.physics.pattern(cosine)
        return total


@dataclass(frozen=True)
class Cascade:
    """The way from the base station to one cell over one surface."""

    reflector: Reflector
    waves: Sequence[Wave]

    def at(self, points_m: Floats) -> Fields:
        """Return f·g as [point, element]. With phases φ, a point receives the field Σ f g exp(jφ)."""
        return self.reflector._summed(self.waves, points_m) * self.reflector.incident

    def in_blocks(self, points_m: Floats) -> Iterator[Fields]:
        """Yield the same for a few points at a time, so that memory stays small."""
        step = max(_BLOCK // self.reflector.incident.size, 1)
        return (self.at(points_m[start : start + step]) for start in range(0, len(points_m), step))


_SECTORS = 64


def ideal_amplitude(channels: Fields) -> Floats:
    """Return Σ |f g| for [point, element] channels: every element arrives in phase."""
    return np.abs(channels).sum(axis=1, dtype=np.float64)


def quantised_amplitudes(channels: Fields, bits: tuple[int, ...]) -> list[Floats]:
    """Return the amplitude at each point when elements have only 2^b evenly spaced phases, for each b in `bits`.

    Each element takes the phase that brings it nearest to a common direction. That direction is the best of 64, as
    a fixed one would split a surface that acts as a plain mirror into two halves that cancel.
    """
    sums = _sector_sums(channels)
    direction, sector = np.ogrid[:_SECTORS, :_SECTORS]
    amplitudes = []
    for levels in (2**count for count in bits):
        steps = (sector - direction) % _SECTORS // (_SECTORS // levels)
        turns = np.exp(-2j * np.pi * np.arange(levels) / levels)[steps]
        amplitudes.append(np.abs(np.einsum("ps,ds->pd", sums, turns)).max(axis=1))
    return amplitudes


def _sector_sums(channels: Fields) -> np.ndarray:
    """Add up each point's channels by their phase, as [point, sector]."""
    sector = np.floor(np.angle(channels) * np.float32(_SECTORS / (2 * np.pi))).astype(np.intp) & (_SECTORS - 1)
    sector += np.arange(len(channels))[:, None] * _SECTORS
    real, imaginary = (
        np.bincount(sector.ravel(), part.ravel(), len(channels) * _SECTORS) for part in (channels.real, channels.imag)
    )
    return (real + 1j * imaginary).reshape(-1, _SECTORS)
