import itertools
import math

import numpy as np
import pytest
import shapely

from irsplan.world.solids import Solid
from layout.towns import block, lay_out

NAN = math.nan


def site(sites, site_id):
    index = sites.site_id.tolist().index(site_id)
    return [*sites.position_m[index], *sites.height_m[index]]


@pytest.mark.parametrize("station", [(10, 10), (2, 3), (1, 1)])
def test_each_cell_gives_its_farthest_corner_once(station):
    layout = lay_out([], f"base_station={{row: {station[0]}, column: {station[1]}}}")
    corners = {
        max(itertools.product((x - 5, x + 5), (y + 5, y - 5)), key=lambda at: math.dist(at, layout.base_station_m[:2]))
        for x, y, _ in layout.cells.position_m.tolist()
    }
    assert sorted(map(tuple, layout.sites.position_m.tolist())) == sorted(corners)


def test_a_corner_site_faces_the_base_station():
    sites = lay_out([]).sites
    assert site(sites, "r1c1") == [-50, 50, 10, 15]
    assert sites.facing_deg[0] == 135
    assert not sites.on_wall.any()


@pytest.mark.parametrize(
    ("solid", "expected"),
    [
        (block(-42, 38, -38, 42, 12), [-40, 40, NAN, 15]),
        (block(-42, 38, -38, 42, 15), [-40, 40, NAN, 15.2]),
        (block(-42, 38, -38, 42, 10.03), [-40, 40, 10.23, 15]),
        (block(-42, 38, -38, 42, 30, 12), [-40, 40, 10, NAN]),
        (block(-42, 38, -40, 42, 30), [-39.8, 40, 10, 15]),
        (block(-42, 38, -39.97, 42, 30), [-39.77, 40, 10, 15]),
    ],
)
def test_heights_inside_a_solid_are_dropped_and_those_on_it_moved_clear(solid, expected):
    assert site(lay_out([solid]).sites, "r2c2") == pytest.approx(expected, nan_ok=True)


def test_a_corner_with_no_height_left_is_no_site():
    assert set(lay_out([]).sites.site_id) - set(lay_out([block(-42, 38, -38, 42, 30)]).sites.site_id) == {"r2c2"}


@pytest.mark.parametrize(("west", "east", "on_wall"), [(-42, -40, [True, False]), (-40, -38, [False, False])])
def test_a_corner_site_needs_a_mast_unless_a_wall_is_behind_it(west, east, on_wall):
    sites = lay_out([block(west, 38, east, 42, 12)]).sites
    assert sites.on_wall[sites.site_id == "r2c2"].tolist() == [on_wall]


def test_facade_sites_stand_off_each_wall_and_face_out():
    sites = lay_out([block(-40, 20, -20, 30, 12)], "sites.rule=facade").sites
    assert np.column_stack([sites.position_m, sites.facing_deg]).tolist() == [
        [-35, 30.3, 0],
        [-25, 30.3, 0],
        [-40.3, 25, 270],
        [-19.7, 25, 90],
        [-35, 19.7, 180],
        [-25, 19.7, 180],
    ]
    np.testing.assert_array_equal(sites.height_m, [[10, NAN]] * 6)
    assert sites.on_wall.tolist() == [[True, False]] * 6
    assert set(sites.site_id) == {f"way/1:{number}" for number in range(1, 7)}


def test_a_party_wall_is_used_only_above_the_neighbour():
    sites = lay_out(
        [block(-40, 20, -30, 30, 30), block(-30, 20, -20, 30, 12, osm_id="way/2")], "sites.rule=facade"
    ).sites
    between = np.abs(sites.position_m - (-30, 25)).max(axis=1) < 1
    np.testing.assert_array_equal(sites.height_m[between], [[NAN, 15]])
    assert sites.facing_deg[between] == 90


def test_a_courtyards_walls_face_into_it():
    ring = Solid("way/1", shapely.box(-50, 20, -20, 50) - shapely.box(-40, 30, -30, 40), 20)
    sites = lay_out([ring], "sites.rule=facade").sites
    inner = np.abs(sites.position_m - (-35, 35)).max(axis=1) < 6
    assert sites.facing_deg[inner].tolist() == [180, 90, 270, 0]


def test_a_round_tower_gets_sites_at_about_the_spacing():
    tower = Solid("way/1", shapely.Point(-30, 30).buffer(12, quad_segs=32), 30)
    sites = lay_out([tower], "sites.rule=facade").sites
    assert 6 <= len(sites.site_id) <= 12  # 75 m of wall
    outwards = sites.position_m - (-30, 30)
    assert np.cos(np.radians(sites.facing_deg) - np.arctan2(*outwards.T)).min() > 0.99


def test_walls_too_low_or_too_far_give_no_sites_and_a_note():
    layout = lay_out([block(-40, 20, -20, 30, 9), block(20, -30, 30, -20, 30)], "sites.rule=facade")
    assert len(layout.sites.site_id) == 0
    assert "no wall near the target is tall enough" in layout.notes[-1]


def test_a_facade_site_keeps_its_name_when_the_target_moves():
    solids = [block(-40, -40, -20, 30, 30)]
    few, many = (lay_out(solids, "sites.rule=facade", f"target.rows=[1, {last}]").sites for last in (1, 9))
    assert 0 < len(few.site_id) < len(many.site_id)
    assert all(site(few, name) == site(many, name) for name in few.site_id)
