"""Terrain against ITU-R P.526, and which triangles count as ground."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.special import fresnel as fresnel_integrals

from irsplan.inputs.scene_ground import ground_faces
from irsplan.params.propagation import Propagation
from irsplan.radio.links import Medium
from irsplan.radio.street import Street
from irsplan.world.model import Ground, World
from small_scenes import (
    FREQUENCY_HZ,
    WAVELENGTH_M,
    decibels,
    free_space,
    ground,
    mesh_of,
    prism,
    quad,
    random_blocks,
    rectangle,
    trace,
    wall,
)

TX, RX = np.array([-250, 3, 10.0]), np.array([250, 7, 1.5])


def terrain(x, z):
    """A ridge along y with the given profile."""
    steps = pairwise(zip(x, z, strict=True))
    return [each for (a, h), (b, k) in steps for each in quad((a, -400, h), (b, -400, k), (b, 400, k), (a, 400, h))]


def sharp_ridge(height):
    return terrain([-300, -30, 0, 30, 300], [0, 0, height, 0, 0])


def round_ridge(step):
    x = np.arange(-300, 301, step)
    return terrain(x, 12 * np.exp(-((x / 60) ** 2)))


def hill_db(x, z):
    """The exact loss of an edge between TX and RX (P.526, equations 26 and 30), with the last term of 4.5.1."""
    d1, d2 = x - TX[0], RX[0] - x
    nu = (z - (TX[2] * d2 + RX[2] * d1) / (d1 + d2)) * np.sqrt(2 / WAVELENGTH_M * (1 / d1 + 1 / d2))
    s, c = fresnel_integrals(nu)
    edge_db = -decibels(np.hypot(1 - c - s, c - s) / 2)
    return edge_db + (1 - np.exp(-edge_db / 6)) * (10 + 0.02 * 0.5)


def loss_db(triangles, tx=TX, rx=RX):
    return decibels(free_space(np.linalg.norm(rx - tx))) - 10 * np.log10(
        trace(mesh_of(triangles), tx, rx, rays=2000).link_gain().item()
    )


@pytest.mark.parametrize("height", [4.5, 5.7, 5.8, 8, 20, 60])
def test_a_sharp_ridge_follows_bullington_from_the_light_into_the_shadow(height):
    assert loss_db(sharp_ridge(height)) == pytest.approx(hill_db(0, height), abs=0.6)


def test_a_round_hill_is_the_knife_edge_where_the_horizons_cross_at_any_resolution():
    x = np.linspace(-249, 249, 5000)
    z = 12 * np.exp(-((x / 60) ** 2))
    ahead, behind = np.max((z - TX[2]) / (x - TX[0])), np.max((z - RX[2]) / (RX[0] - x))
    run = (RX[2] - TX[2] + 500 * behind) / (ahead + behind)
    bullington_db = hill_db(TX[0] + run, TX[2] + ahead * run)
    for step, within_db in ((60, 0.5), (6, 0.1), (1, 0.1)):
        assert loss_db(round_ridge(step)) == pytest.approx(bullington_db, abs=within_db)
    assert loss_db(round_ridge(6), RX, TX) == pytest.approx(loss_db(round_ridge(6)), abs=1e-6)
    level, hilly = (
        Medium(Street(Propagation(model="street"), FREQUENCY_HZ), 6, World((), ground=each)).scattered(
            TX[None], np.array([RX, [-200, 0, 5]])
        )
        for each in (Ground(), Ground(np.array(round_ridge(6), float)))
    )
    assert 10 * np.log10(level / hilly)[0] == pytest.approx([bullington_db, 0], abs=0.1)


def test_the_path_over_a_hill_counts_as_a_diffraction_and_a_building_blocks_it():
    (vertex,) = trace(mesh_of(sharp_ridge(20)), TX, RX, rays=2000).vertices_m
    assert vertex == pytest.approx([0, 5, 20], abs=0.01)
    assert not len(trace(mesh_of(sharp_ridge(20)), TX, RX, rays=2000, diffractions=0))
    hut = prism(rectangle(235, 7, 10, 30), 6)
    assert not len(trace(mesh_of(sharp_ridge(20) + hut), TX, RX, rays=2000))


def test_the_rim_of_a_sloping_ground_does_not_diffract():
    slope = quad((-50, -50, -5), (50, -50, 5), (50, 50, 5), (-50, 50, -5))
    assert trace(mesh_of(slope), [0, 0, 10], [20, 5, 6], prune_db=100).interactions.tolist() == [b"", b"R"]


@pytest.mark.parametrize("shift", [(0, 0, 640.25), (0, 0, 8000), (690_000, 5_334_000, 520)])
def test_a_level_town_gives_the_same_gains_wherever_it_lies(shift):
    blocks, points = random_blocks(2)
    town = np.array(ground() + [triangle for block in blocks for triangle in prism(*block)])
    here = trace(mesh_of(town), points[0], points[1:], rays=3000)
    there = trace(mesh_of(town + shift), points[0] + shift, points[1:] + shift, rays=3000)
    assert 10 * np.log10(there.link_gain() / here.link_gain()) == pytest.approx(0, abs=0.01)
    assert there.vertices_m - shift == pytest.approx(here.vertices_m, abs=1e-4)


HOUSE = prism(rectangle(0, 0, 30, 40), 12, bottom=0.5)
SLAB = prism(rectangle(0, 0, 200, 200), 0, bottom=-1)  # triangles 9 and 11 are its top
CANOPY = quad((-40, -40, 6), (40, -40, 6), (40, 40, 6), (-40, 40, 6))
BUMPS = terrain(np.arange(-300, 301, 10), 30 + 20 * np.sin(np.arange(61) / 5))


@pytest.mark.parametrize(
    ("is_ground", "is_not"),
    [
        (ground(), HOUSE + CANOPY),
        ([], HOUSE),
        (SLAB[9::2], SLAB[:9] + SLAB[10:11] + HOUSE),
        (ground(), prism(rectangle(0, 0, 50, 50), 9, bottom=-6)),  # a cellar is the lowest thing
        (ground(500) + terrain([-30, 0, 30], [0, 12, 0]), []),  # a hill that stands on a plane
        (BUMPS, wall((-300, -400), (-300, 400), -100, 30)),  # a landscape on a plinth
        (ground(100) + quad((101, -100, 0), (200, -100, 3), (200, 100, 3), (101, 100, 0)), HOUSE),  # two tiles
    ],
)
def test_the_ground_is_known_without_a_name(is_ground, is_not):
    corners = np.array(is_ground + is_not, float)
    found = ground_faces(corners, np.zeros(len(corners), bool))
    assert found.tolist() == [True] * len(is_ground) + [False] * len(is_not)
