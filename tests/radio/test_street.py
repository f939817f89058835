"""The street model, against hand-worked paths."""

import math

import numpy as np
import pytest

from irsplan.params.street import Propagation
from irsplan.radio import street as module
from irsplan.radio.antennas import SectorAntenna
from irsplan.radio.street import Street
from irsplan.tracing.paths import PathTable

TERMS = Propagation(model="street", clutter_db_per_100m=10, clutter_height_m=10, roughness_db=2, scatter_loss_db=9)
STREET = Street(TERMS, 3.5e9)


def table(*routes):
    """Make one link of each (interactions, points)."""
    count = len(routes)
    return PathTable(
        sources_m=np.array([points[0] for _, points in routes], float).reshape(-1, 3),
        receivers_m=np.array([points[-1] for _, points in routes], float).reshape(-1, 3),
        source=np.arange(count, dtype=np.int32),
        receiver=np.arange(count, dtype=np.int32),
        gain=np.ones(count, complex),
        length_m=np.ones(count),
        departure=np.zeros((count, 3)),
        arrival=np.zeros((count, 3)),
        interactions=np.array([letters for letters, _ in routes], "S4"),
        vertices_m=np.array([point for _, points in routes for point in points[1:-1]], float).reshape(-1, 3),
    )


def loss_db(factor):
    return -10 * np.log10(factor)


WORKED = [
    (("", [(0, 0, 2), (200, 0, 2)]), 20),  # all in the clutter
    (("R", [(0, 0, 20), (30, 40, 20), (60, 0, 20)]), 2 * 0.8),  # above it, with cos θ = 4/5
    (("", [(0, 0, 25), (300, 0, 10)]), 0),  # a mast's feed to a surface
    (("", [(0, 0, 32), (40, 0, 2)]), 50 * 8 / 30 / 10),  # the last 8 m of a fall of 30
    (("DR", [(0, 0, 20), (0, 9, 20), (9, 9, 20), (5, 9, 20)]), 2),  # an edge is not rough
    (("RD", [(0, 0, 3), (4, 0, 0), (8, 0, 3), (8, 90, 3)]), 10 + 2 * 0.6),
]


@pytest.mark.parametrize("ground", [None, lambda xy: np.zeros(len(xy))])
@pytest.mark.parametrize("at_once", [1, 4, 100])
def test_paths_lose_what_is_worked_by_hand(ground, at_once, monkeypatch):
    monkeypatch.setattr(module, "_PATHS_AT_ONCE", at_once)
    factor = STREET.path_factor(table(*(route for route, _ in WORKED)), ground)
    assert loss_db(factor) == pytest.approx([loss for _, loss in WORKED], abs=1e-4)


def test_clutter_follows_the_ground():
    paths = table(("", [(0, 0, 502), (990, 0, 502)]))
    plateau = STREET.exposure(paths, lambda xy: np.full(len(xy), 500.0))
    valley = STREET.exposure(paths, lambda xy: 500 - 0.08 * (495 - np.abs(xy[:, 0] - 495)))
    assert plateau.clutter_m == pytest.approx([990])
    assert valley.clutter_m == pytest.approx([200])  # the ground has fallen 8 m at 100 m from each end


def test_scattered_power_starts_below_free_space_and_falls_faster():
    distance = np.array([1.0, 100, 1000, 10_000])
    scattered = STREET.scattered(np.zeros((1, 3)), distance[:, None] * [1, 0, 0])[0]
    free_space_db = 20 * np.log10(distance) + 20 * math.log10(3.5) + 32.448
    assert loss_db(scattered) - free_space_db == pytest.approx([9, 12.01, 29.04, 49], abs=0.01)


def test_scattered_power_follows_the_antenna():
    points = np.array([[100.0, 0, 0], [-100, 0, 0]])
    east = STREET.scattered(np.zeros((1, 3)), points, SectorAntenna(azimuth_deg=90, peak_gain_dbi=8))
    ahead, behind = -loss_db(east / STREET.scattered(np.zeros((1, 3)), points))[0]
    assert 7 < ahead < 8
    assert behind == pytest.approx(8 - 30)


def test_higher_frequencies_lose_more():
    paths, ends = table(WORKED[0][0], WORKED[1][0]), (np.zeros((1, 3)), np.array([[100.0, 0, 0]]))
    high = Street(TERMS, 35e9)
    assert loss_db(high.path_factor(paths)) == pytest.approx([20 * 10**0.1, 1.6 * 10**0.3])
    assert loss_db(high.scattered(*ends) / STREET.scattered(*ends))[0] == pytest.approx([20 + 5])


def test_the_ideal_model_changes_nothing():
    ideal = Street(Propagation(), 3.5e9)
    assert ideal.path_factor(table(WORKED[0][0])).tolist() == [1]
    assert ideal.scattered(np.zeros((1, 3)), np.ones((2, 3))).tolist() == [[0, 0]]
    assert len(STREET.path_factor(table())) == 0
