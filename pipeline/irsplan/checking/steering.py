"""The field that a surface delivers when it sets its phases for one user."""

import numpy as np

from irsplan.checking.waves import Fields, Floats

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
