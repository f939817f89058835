"""The street model, against hand-worked paths."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from irsplan.params.propagation import Propagation
from irsplan.params.world import Vegetation
from irsplan.radio import street as module
from irsplan.radio.antennas import Pattern, SectorAntenna
from irsplan.radio.links import MastLinks, Medium, RadioModel
from irsplan.radio.street import Street, air_db_per_m
from irsplan.tracing.paths import PathTable
from irsplan.world.foliage import Foliage
from irsplan.world.foliage import loss_db as leaves_db
from irsplan.world.model import Solid, World
from irsplan.world.skyline import Skyline
from small_scenes import ground, mesh_of, prism, trace

TERMS = Propagation(model="street", clutter_db_per_100m=10, clutter_height_m=10, roughness_db=2, scatter_loss_db=9)
STREET, DEFAULT = Street(TERMS, 3.5e9), Propagation(model="street")
MAST = np.array([[0.0, 0, 25]])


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


def clutter_db(length_m):
    return 13 * (1 - math.exp(-length_m / 130))


def friis_db(distance_m, frequency_hz=3.5e9):
    return 20 * np.log10(distance_m * frequency_hz / 1e9) + 32.448


def scattered_db(points, *solids, antenna=None, terms=TERMS, frequency_hz=3.5e9, mast=MAST, **world):
    """Return how far the scattered power lies below free space."""
    points, medium = (
        np.array(points, float),
        Medium(Street(terms, frequency_hz), 6, World(solids, **world), Vegetation()),
    )
    gain = medium.scattered(mast, points, antenna and [antenna])[0]
    return loss_db(gain) - friis_db(np.linalg.norm(points - mast, axis=1), frequency_hz)


def yard(x_m, side_m, height_m):
    """Return four wings round a square."""
    near, far = side_m / 2, side_m / 2 + 12
    wings = [(-far, -far, -near, far), (near, -far, far, far), (-near, -far, near, -near), (-near, near, near, far)]
    return [Solid("wing", shapely.box(x_m + w, s, x_m + e, n), height_m) for w, s, e, n in wings]


WORKED = [
    (("", [(0, 0, 2), (200, 0, 2)]), clutter_db(200)),  # all in the clutter
    (("R", [(0, 0, 20), (30, 40, 20), (60, 0, 20)]), 2 * 0.8),  # above it, with cos θ = 4/5
    (("", [(0, 0, 25), (300, 0, 10)]), 0),  # a mast's feed to a surface
    (("", [(0, 0, 32), (40, 0, 2)]), clutter_db(50 * 8 / 30)),  # the last 8 m of a fall of 30
    (("DR", [(0, 0, 20), (0, 9, 20), (9, 9, 20), (5, 9, 20)]), 2),  # an edge is not rough
    (("RD", [(0, 0, 3), (4, 0, 0), (8, 0, 3), (8, 90, 3)]), clutter_db(100) + 2 * 0.6),
]


@pytest.mark.parametrize("ground", [None, lambda xy: np.zeros(len(xy))])
@pytest.mark.parametrize("at_once", [1, 4, 100])
def test_paths_lose_what_is_worked_by_hand(ground, at_once, monkeypatch):
    monkeypatch.setattr(module, "_PATHS_AT_ONCE", at_once)
    factor = STREET.factor(STREET.exposure(table(*(route for route, _ in WORKED)), ground))
    assert loss_db(factor) == pytest.approx([loss for _, loss in WORKED], abs=1e-4)


def test_clutter_follows_the_ground():
    paths = table(("", [(0, 0, 502), (990, 0, 502)]))
    plateau = STREET.exposure(paths, lambda xy: np.full(len(xy), 500.0))
    valley = STREET.exposure(paths, lambda xy: 500 - 0.08 * (495 - np.abs(xy[:, 0] - 495)))
    assert plateau.clutter_m == pytest.approx([990])
    assert valley.clutter_m == pytest.approx([200])  # the ground has fallen 8 m at 100 m from each end


def test_scattered_power_starts_below_free_space_and_falls_faster():
    points = [(distance, 0, 25) for distance in (1, 100, 1000, 10_000)]
    assert scattered_db(points) == pytest.approx([9, 9.645, 21.304, 41.044], abs=0.01)


def test_a_wall_takes_its_share_of_a_knife_edge_and_a_bridge_none():
    nu = 20 * math.sqrt(2 / 0.08566 * (1 / 200 + 1 / 200))
    wall, points = Solid("wall", shapely.box(200, -50, 200.01, 50), 45), [(400, 0, 25), (400, 300, 25)]
    assert scattered_db(points, wall) - scattered_db(points) == pytest.approx(
        [0.15 * 20 * math.log10(math.pi * math.sqrt(2) * nu), 0], abs=0.02
    )
    assert scattered_db(points, Solid("bridge", wall.footprint, 29, 26)) == pytest.approx(scattered_db(points))


@pytest.mark.parametrize(("x_m", "side_m"), [(100, 20), (150, 60), (400, 40)])
def test_a_closed_yard_is_darker_behind_higher_walls_and_at_higher_frequencies(x_m, side_m):
    point = [(x_m, 0, 1.5)]
    open_paths = trace(mesh_of(ground()), MAST[0], point[0], rays=1000)  # at 2.8 GHz
    medium = Medium(Street(DEFAULT, 2.8e9), 6)
    open_gain = medium.traced_gain(medium.attenuated(open_paths)) + medium.scattered(MAST, np.array(point))
    open_db = loss_db(open_gain.item()) - friis_db(math.hypot(x_m, 23.5), 2.8e9)
    low, high, millimetres = (
        scattered_db(point, *yard(x_m, side_m, height_m), terms=DEFAULT, frequency_hz=hz).item()
        for height_m, hz in ((12, 3.5e9), (55, 3.5e9), (55, 26e9))
    )
    assert high > open_db + 20
    assert open_db + 5 < low < high - 10 < millimetres - 15


def test_a_deep_street_is_no_yard():
    sides = [Solid("row", shapely.box(-500, y, 500, y + 10), 21.5) for y in (-20, 10)]
    street, closed = (Skyline.of(each).well_depth(np.array([[0, 0, 1.5]])) for each in (sides, yard(0, 20, 21.5)))
    assert street < 0.25
    assert closed == pytest.approx(20 / math.hypot(10, 10), rel=0.1)


def test_profiles_are_those_of_brute_force_whatever_else_is_on_the_map():
    random = np.random.default_rng(0)
    crests = random.uniform((-300, -300, 0), (300, 300, 30), (300, 1, 3)) + random.normal(0, (15, 15, 2), (300, 2, 3))
    source, points = np.array([-400.0, 20, 31]), random.uniform((-400, -400, 0), (400, 400, 60), (200, 3))
    expected = np.full((3, len(points)), -1e9)
    for at, run in enumerate(points - source):
        for start, end in crests:
            share, along = np.linalg.solve(np.column_stack([run, start - end])[:2], (start - source)[:2])
            if 0 < share < 1 and 0 <= along <= 1:
                rise = (start + along * (end - start) - source - share * run)[2]
                expected[:, at] = np.maximum(
                    expected[:, at], rise / np.array([share, 1 - share, (share - share**2) ** 0.5])
                )
    hidden = expected[2] > 0
    assert 30 < hidden.sum() < 170
    for far in ([], [[(9e4, -7e4, 99), (9e4, 8e4, 99)]]):
        found = np.array(Skyline(np.array([*crests, *far])).between(source, points)[:3])
        assert found[:2, hidden] == pytest.approx(expected[:2, hidden])
        assert found[2, ~hidden] == pytest.approx(expected[2, ~hidden])
        assert (found[2, hidden] > 0).all()


@pytest.mark.parametrize(("frequency_hz", "inside_db", "behind_db"), [(3.5e9, 20, 4), (28e9, 40, 6)])
def test_a_wood_holds_its_loss_and_casts_a_shadow(frequency_hz, inside_db, behind_db):
    wood = Foliage((100, -200), 200, *np.full((3, 2, 1), [[[0]], [[15]], [[0]]], np.float32))
    points = [(200, 0, 1.5), (400, 0, 1.5), (50, 0, 1.5)]
    inside, behind, before = np.subtract(
        *(scattered_db(points, frequency_hz=frequency_hz, vegetation=each) for each in (wood, None))
    )
    assert inside > inside_db and behind_db < behind < 10 and before == 0


def test_one_crown_takes_what_weissberger_measured_and_no_wood_over_46_db():
    assert leaves_db(np.array([8, 1e4]), 28e9, Vegetation()) == pytest.approx([9.3, 46], abs=0.05)


def test_the_pattern_is_blurred_and_flatter_among_high_walls():
    points, panel = [(150, 0, 25), (-150, 0, 25)], SectorAntenna(azimuth_deg=90, peak_gain_dbi=8)
    ahead, behind = scattered_db(points) - scattered_db(points, antenna=panel)
    width = 65 / math.sqrt(2.4 * math.log(10))  # A normal curve stays one, with the variances added.
    assert ahead == pytest.approx(8 - 5 * math.log10((1 + (20 / width) ** 2) * (1 + (6 / width) ** 2)), abs=0.05)
    assert behind == pytest.approx(8 - 30, abs=0.3)
    tower = Solid("tower", shapely.box(-30, 30, 30, 60), 60)  # fills a quarter of the compass
    flat = scattered_db(points, tower) - scattered_db(points, tower, antenna=panel)
    mean = 10**0.8 * width * math.sqrt(2 * math.pi) / 360 * 0.955
    assert flat == pytest.approx(10 * np.log10(0.75 * 10 ** (np.array([ahead, behind]) / 10) + mean / 4), abs=0.1)
    assert scattered_db(points, tower, antenna=Pattern()) == pytest.approx(scattered_db(points, tower))


def test_higher_frequencies_lose_more():
    paths, high = table(WORKED[0][0], WORKED[1][0]), Street(TERMS, 35e9)
    assert loss_db(high.factor(high.exposure(paths))) == pytest.approx([clutter_db(200) * 10**0.1, 1.6 * 10**0.3])
    assert scattered_db([(1, 0, 25)], frequency_hz=35e9) == pytest.approx([9 + 5], abs=0.01)


def test_the_air_takes_its_share_under_any_model():
    assert [1000 * air_db_per_m(hz) for hz in (2.8e9, 28e9, 60e9)] == pytest.approx([0, 0.1, 14.7], rel=0.05)
    paths = replace(table(WORKED[0][0]), length_m=np.array([500.0]))
    assert loss_db(Medium(Street(Propagation(), 60e9), 6).attenuated(paths).power) == pytest.approx([7.35])


def test_other_antennas_and_terms_give_what_a_new_model_would():
    solids = yard(60, 20, 12)
    walls = [face for one in solids for face in prism(one.footprint.exterior.coords[:-1], one.height_m)]
    paths = trace(
        mesh_of(ground() + walls), MAST[0], [(60, 0, 1.5), (90, 5, 1.5), (0, 70, 1.5)], rays=1000, prune_db=30
    )
    antennas = [SectorAntenna(90, 8, 17, 65, 7), SectorAntenna(0, 2)]

    def radio(terms, antennas):
        medium = Medium(Street(terms, 2.8e9), 6, World(solids))
        return RadioModel(medium, antennas, [1, -2], lambda sector, points_m, screen_db: sector + screen_db / 9)

    anew, sectors_m = radio(TERMS, antennas), np.tile(MAST, (2, 1))
    expected = anew.direct_gain(anew.from_sectors(paths, sectors_m))
    assert loss_db(anew.direct(paths, sectors_m)) == pytest.approx(loss_db(expected))
    medium, points, plain = radio(DEFAULT, []).medium, np.array([0, 2]), RadioModel(anew.medium, antennas)
    links = MastLinks(medium, paths, 0, points, medium.shadows(MAST, paths.receivers_m[points]).take(0))
    links.gain(Pattern())
    expected = plain.direct_gain(plain.from_sectors(paths, sectors_m))[:, [0, 2]]
    assert loss_db(np.array([links.gain(each, TERMS) for each in antennas])) == pytest.approx(loss_db(expected))


def test_the_ideal_model_changes_nothing():
    ideal, paths = Medium(Street(Propagation(), 3.5e9), 6), table(WORKED[0][0])
    assert ideal.attenuated(paths) is paths
    assert ideal.scattered(np.zeros((1, 3)), np.ones((2, 3))).tolist() == [[0, 0]]
    assert len(STREET.factor(STREET.exposure(table()))) == 0


def test_a_far_neighbour_pays_the_average_for_the_town_that_is_not_modelled():
    paths = table(("", [(-1300, 0, 30), (0, 0, 30)]), ("", [(-290, 0, 30), (0, 0, 30)]))
    left = Medium(STREET, 6, World((), reach_m=300)).attenuated(paths).power
    assert loss_db(left) == pytest.approx([9 + 0.15 * 20 + 10 * math.log10(1 + (1000 / 250) ** 2), 0], abs=0.01)
    beyond, within = (scattered_db([(0, 0, 2)], mast=paths.sources_m[:1], reach_m=each) for each in (300, 2000))
    assert beyond - within == pytest.approx([0.15 * 20], abs=0.01)


def test_upper_storeys_stand_in_the_skyline_and_a_bridge_does_not():
    lower, upper = (Solid("a", shapely.box(-10, -10, 10, 10), *heights) for heights in ((15,), (28, 15)))
    line = np.array([-50, 0, 20.0]), np.array([[50, 0, 20.0]])
    assert [Skyline.of(solids).between(*line).intrusion[0] > 0 for solids in ([lower, upper], [upper])] == [True, False]
