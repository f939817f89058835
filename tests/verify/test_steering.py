"""Phases that are set for one user."""

import itertools

import numpy as np
import pytest

from irsplan.verify.waves import steered_amplitudes


@pytest.mark.parametrize("bits", [1, 2])
def test_evenly_spread_phases_lose_what_theory_says(bits):
    channels = np.exp(2j * np.pi * np.arange(6400) / 6400).astype(np.complex64)[None]
    amplitude, ideal = steered_amplitudes(channels, bits, None)
    assert amplitude / ideal == pytest.approx(np.sinc(1 / 2**bits), rel=1e-3)


@pytest.mark.parametrize("bits", [1, 2])
def test_the_choice_is_close_to_the_best_of_all_and_never_above_it(bits):
    channels = np.random.default_rng(1).normal(size=(200, 6, 2)).astype(np.float32).view(np.complex64)[..., 0]
    settings = np.exp(2j * np.pi / 2**bits * np.array(list(itertools.product(range(2**bits), repeat=6))))
    share = next(steered_amplitudes(channels, bits)) / np.abs(channels @ settings.T).max(axis=1)
    assert 0.995 < share.min() <= share.max() < 1 + 1e-6


def test_a_plain_mirror_loses_nothing_whatever_its_common_phase():
    common = np.linspace(0, 2 * np.pi, 33)[:, None]
    channels = np.exp(1j * (common + np.linspace(-0.01, 0.01, 100))).astype(np.complex64)
    for amplitude in steered_amplitudes(channels, 1, 2):
        assert amplitude == pytest.approx(100, rel=1e-3)
