"""The choice of sites under `sites.max_count`."""

import itertools

import numpy as np
import pytest

from irsplan.layout.build import likely_gains, most_useful, strong_and_spread

LATTICE = 10.0 * np.array(list(itertools.product(range(41), repeat=2)))


def test_thinning_prefers_strong_sites_but_leaves_no_part_without_one():
    strength = np.where(LATTICE[:, 0] < 200, 1e-9, 1e-11)
    chosen = strong_and_spread(LATTICE, strength, 400)
    assert len(set(chosen)) == 400
    assert 0.75 < (strength[chosen] == 1e-9).mean() < 0.95
    assert np.linalg.norm(LATTICE[:, None] - LATTICE[chosen], axis=2).min(axis=1).max() <= 50


def test_thinning_takes_deaf_sites_last_and_all_when_there_is_room():
    strength = np.zeros(len(LATTICE))
    strength[:5] = [1e-15, 1e-8, 1e-8, 1e-8, 1e-8]
    assert strong_and_spread(LATTICE, strength, 5).tolist() == [0, 1, 2, 3, 4]
    assert len(set(strong_and_spread(LATTICE, 0 * strength, 9))) == 9
    assert strong_and_spread(LATTICE[:3], strength[:3], 400).tolist() == [0, 1, 2]


def test_a_likely_gain_falls_with_distance_and_is_small_out_of_sight_or_behind():
    cells_m = np.array([[10.0, 0, 0], [20, 0, 0], [0, 10, 0], [-10, 0, 0], [10, 0, 0]])
    (gain,) = likely_gains(np.zeros((1, 3)), np.array([450.0]), cells_m, np.array([[True] * 4 + [False]]))
    assert gain / gain[0] == pytest.approx([1, 0.25, 1, 3e-4, 3e-4])


def test_a_weak_site_for_other_cells_comes_before_a_twin_of_the_first():
    gain = np.array([[9.0, 9, 9, 0, 0], [8, 8, 8, 0, 0], [0, 0, 0, 1e-6, 1e-6], [0] * 5])
    assert [most_useful(gain, np.zeros(5), count).tolist() for count in (1, 2, 3)] == [[0], [0, 2], [0, 1, 2]]
    assert most_useful(0 * gain, np.zeros(5), 9).tolist() == [0, 1, 2, 3]


def test_the_cells_that_hear_least_count_most():
    gain = np.array([[1.0, 1, 1, 0], [0, 0, 0, 1]])
    assert most_useful(gain, np.array([2e-8, 3e-8, 4e-8, 1e-12]), 1).tolist() == [1]
