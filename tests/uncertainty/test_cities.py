"""Drawn cities follow the stated distributions, and stay possible cities."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy import stats

from irsplan.layout.model import Cells
from irsplan.params.layout import Grid
from irsplan.params.propagation import Uncertainty
from irsplan.uncertainty.cities import Cities, Purpose
from irsplan.world.materials import Material
from irsplan.world.model import Solid, World
from small_scenes import ground, mesh_of, prism

SOLIDS = (
    Solid("guessed", shapely.box(0, 0, 20, 10), 9, height_source="default"),
    Solid("levels", shapely.box(20, 0, 40, 10), 12, height_source="levels"),
    Solid("tagged", shapely.box(0, 50, 20, 60), 30),
    Solid("tower", shapely.box(25, 2, 30, 7), 25, min_height_m=12),
)
STILL = {"shift_sigma_m": 0, "turn_sigma_deg": 0}


def cities_of(count, solids=SOLIDS, purpose=Purpose.ASSESSING, **doubts):
    walls = [face for one in solids for face in prism(one.footprint.exterior.coords[:-1], one.height_m)]
    mesh = replace(mesh_of([*ground(), *walls]), ground=np.arange(2 + len(walls)) < 2)
    return Cities(World(solids), mesh, Uncertainty(cities=count, planning_cities=count, **doubts), purpose)


def each_of(cities):
    return [cities[number] for number in range(len(cities))]


def cells_at(*points_m, **fields):
    count = len(points_m)
    return replace(Cells.at(np.ones(count, int), np.arange(count), np.array(points_m, float)), **fields)


def test_heights_are_log_normal_by_their_source_and_blocks_move_as_one():
    drawn = [city.obstacles.solids for city in each_of(cities_of(200))]
    for number, sigma in enumerate((0.4, 0.12, 0.05)):
        logs = [np.log(solids[number].height_m / SOLIDS[number].height_m) for solids in drawn]
        assert stats.kstest(logs, "norm", (0, sigma)).statistic < 0.01

    shifts_m = [np.subtract(solids[2].footprint.centroid.coords[0], (10, 55)) for solids in drawn]
    assert np.std(shifts_m, axis=0) == pytest.approx([1, 1], abs=0.03)
    walls_m = np.array([np.subtract(*solids[2].footprint.exterior.coords[:4:3]) for solids in drawn])
    assert np.degrees(np.arctan2(walls_m[:, 1], walls_m[:, 0])).std() == pytest.approx(0.5, abs=0.02)
    for guessed, levels, _, tower in drawn:
        assert shapely.union(guessed.footprint, levels.footprint, grid_size=1e-6).length == pytest.approx(100)
        assert tower.min_height_m <= levels.height_m


def test_planning_cities_are_not_the_assessed_ones_for_any_seeds():
    def heights(purpose, seed):
        return {city.factor[0] for city in each_of(cities_of(8, purpose=purpose, seed=seed))}

    assessed, planned = ({h for seed in range(4) for h in heights(purpose, seed)} for purpose in Purpose)
    assert len(assessed) == len(planned) == 32
    assert not assessed & planned
    assert heights(Purpose.PLANNING, 1) <= planned


def test_mounts_follow_their_walls_and_none_stays_inside():
    on_wall, over_roof, in_street, far = points_m = np.array([[10, 49.7, 6], [10, 5, 10], [10, 11, 4], [90, 90, 5]])
    left_the_wall = rose = 0
    for city in each_of(cities_of(40)):
        moved_m, solids = city.mounted(points_m), city.obstacles.solids
        assert solids[2].footprint.distance(shapely.Point(moved_m[0])) == pytest.approx(0.3)
        assert solids[0].footprint.contains(shapely.Point(moved_m[1]))
        assert moved_m[1, 2] == pytest.approx(over_roof[2] if solids[0].height_m < 9.804 else solids[0].height_m + 1)
        assert not city.obstacles.blocked(moved_m[:, :2], moved_m[:, 2]).any()
        assert moved_m[[0, 2], 2].tolist() == [on_wall[2], in_street[2]]
        assert moved_m[3].tolist() == far.tolist()
        left_the_wall, rose = left_the_wall + (moved_m[2] != in_street).any(), rose + (moved_m[1, 2] > 10)
    assert left_the_wall
    assert rose == pytest.approx(40 * stats.norm.sf(np.log(9.8 / 9) / 0.4), abs=1)


def test_a_receiver_stands_anywhere_outdoors_in_its_cell_and_a_listed_point_stays():
    cells = cells_at((100, 100, 1.5), (10, 12, 1.5), (80, 80, 4), cell_id=np.array(["r1c0", "r1c1", "door"]))
    drawn_m = np.array([city.receivers(cells, Grid()) for city in each_of(cities_of(150, **STILL))])
    assert stats.kstest(drawn_m[:, 0, :2].ravel(), "uniform", (95, 10)).pvalue > 0.01
    assert stats.kstest(drawn_m[:, 1, 1], "uniform", (10.2, 6.8)).pvalue > 0.01
    assert (drawn_m[:, :2, 2] == 1.5).all()
    assert (drawn_m[:, 2] == (80, 80, 4)).all()


def volume_m3(mesh):
    """By the divergence theorem. Faces on z = 0 add nothing."""
    return abs(np.linalg.det(mesh.corners_m).sum()) / 6


@pytest.mark.parametrize("source", ["height", "scene"])
def test_the_mesh_holds_the_drawn_solids_on_the_same_ground(source):
    solids = [replace(one, height_source=source) for one in (SOLIDS[0], SOLIDS[2])]
    cities = cities_of(3, solids, known_height_sigma=0.3)
    for city in each_of(cities):
        mesh, drawn = city.mesh(), city.obstacles.solids
        assert np.array_equal(mesh.corners_m[mesh.ground], cities.mesh.corners_m[:2])
        assert volume_m3(mesh) == pytest.approx(sum(200 * one.height_m for one in drawn), rel=1e-3)
        outlines = shapely.multilinestrings([one.footprint.exterior for one in drawn])
        assert shapely.distance(outlines, shapely.points(mesh.corners_m[~mesh.ground])).max() < 0.01


def test_each_building_keeps_its_material():
    cities = cities_of(1, (SOLIDS[0], replace(SOLIDS[2], material="metal")))
    is_metal = cities.mesh.corners_m[..., 1].min(axis=1) > 40
    materials = [Material("concrete"), Material("metal")]
    mesh = replace(cities, mesh=replace(cities.mesh, material=1 * is_metal, materials=materials))[0].mesh()
    assert np.array_equal(mesh.material, mesh.corners_m[..., 1].min(axis=1) > 40)


def test_a_guess_from_the_neighbours_has_its_own_spread_unless_the_user_sets_one():
    solids = (replace(SOLIDS[0], height_sigma=0.7), SOLIDS[1])
    assert cities_of(1, solids).height_sigma.tolist() == [0.7, 0.12]
    assert cities_of(1, solids, guessed_height_sigma=0).height_sigma.tolist() == [0, 0.12]
