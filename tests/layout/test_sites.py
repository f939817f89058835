import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from irsplan.errors import ParameterError
from irsplan.layout.mounts import fit_binds, fits, room_of
from irsplan.world.model import Lamp, Solid, Street, World
from layout.towns import block, lay_out, layout_in, town_params

NAN = math.nan


def site(sites, site_id):
    index = sites.site_id.tolist().index(site_id)
    return [*sites.position_m[index], *sites.height_m[index]]


@pytest.mark.parametrize("station", [(10, 10), (2, 3), (1, 1)])
def test_each_cell_gives_its_farthest_corner_once(station):
    layout = lay_out([], f"base_station={{row: {station[0]}, column: {station[1]}}}")
    corners = {
        max(
            itertools.product((x - 5, x + 5), (y + 5, y - 5)),
            key=lambda at: math.dist(at, layout.sectors.position_m[0, :2]),
        )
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
    settings = "sites={rule: facade, buildable: true}", "target.include_courtyards=false"
    assert (
        len(lay_out([ring], *settings).sites.site_id)
        == len(lay_out([ring], settings[1], "sites.rule=facade").sites.site_id) - 4
    )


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


BUILDABLE = ("sites={rule: [facade, lamps], buildable: true, heights_m: [4, 8, 14]}",)


@pytest.mark.parametrize(
    ("source", "sigma", "expected_m"),
    [("height", None, [4, 8, 14]), ("default", 0.1, [4, 8, 14]), ("default", 0.5, [4, 8]), ("default", 1.5, [4])],
)
def test_a_guessed_wall_is_used_as_high_as_nine_in_ten_reach(source, sigma, expected_m):
    house = replace(block(-40, 20, -20, 30, 20), height_source=source, height_sigma=sigma)  # 17.6, 10.5 and 2.9 m
    heights_m = lay_out([house], *BUILDABLE).sites.height_m
    assert sorted(set(heights_m[np.isfinite(heights_m)])) == expected_m


def test_a_panel_stays_within_its_wall_out_of_reach_and_small_on_a_lamp():
    world = World([block(-40, 20, -34, 26, 15)], lamps=[Lamp("node/1", -20, 20, 8)])
    sites = layout_in(world, town_params(*BUILDABLE)).sites
    room_m, sides_m = room_of(world, sites, sites.facing_deg[:, None])[:, :, 0], np.arange(1, 100) / 10
    largest_m = (fits(room_m, sides_m, sides_m) * sides_m).max(axis=-1)
    assert largest_m.tolist() == [[1.2, 0, 0]] + [[2 * (4 - 2.5), 6, 2 * (15 - 14)]] * 4


def test_a_new_mast_needs_its_cost_and_keeps_off_roads_rails_and_water():
    streets = [
        Street("", kind, shapely.LineString([(x, 0), (x, 60)])) for kind, x in (("residential", -38), ("path", -30))
    ]
    world = World([], streets=streets, water=shapely.box(-60, 45, 0, 60), rails=shapely.box(-60, 18, 0, 22))
    assert len(layout_in(world, town_params()).sites.site_id) == 16
    with pytest.raises(ParameterError, match=r"mounts\.mast\.cost"):
        town_params("sites.buildable=true")
    sites = layout_in(world, town_params("sites.buildable=true", "mounts.mast.cost=40")).sites
    assert set(map(tuple, sites.position_m.tolist())) == set(itertools.product((-50, -30, -20), (30, 40)))
    assert fit_binds(sites).all()


def test_a_roof_site_stands_above_a_high_free_roof_on_the_targets_side():
    solids = [
        block(0, 20, 20, 40, 30),
        block(22, 20, 30, 40, 12, osm_id="low"),
        block(-40, -40, -20, -20, 5, osm_id="hut"),
    ]
    sites = lay_out(solids, "sites.rule=roofs").sites
    assert (sites.site_id.tolist(), sites.mount.tolist()) == (["way/1:roof"], ["roof"])
    assert site(sites, "way/1:roof") == [1.5, 30, 34]


def test_refused_buildings_and_sites_are_left_out_and_no_other_site_moves(tmp_path):
    solids = [block(-40, 20, -20, 30, 12), block(-20, 20, -10, 30, 12, osm_id="way/12")]
    world = World([*solids, block(30, -30, 40, -20, 12, osm_id="far")], lamps=[Lamp("node/1", -20, 10, 8)])
    (tmp_path / "s.csv").write_text("id,x_m,y_m,height\nsign,-30,30.3,5\nlamp-7,0,0,5\n")

    def left(*refused):
        rules = f"sites={{rule: [facade, lamps, file], file: s.csv, refused: {list(refused)}}}"
        return set(layout_in(world, town_params(rules), tmp_path).sites.site_id.tolist())

    every = left()
    assert left("way/1") == {name for name in every if not name.startswith("way/1:")} - {"sign"}
    assert every - left("way/1:2", "node/1", "lamp-7", "far:1") == {"way/1:2", "node/1", "lamp-7"}
    for unknown in ("way/2", "way/1:70", "lamp-8"):
        with pytest.raises(ParameterError, match=f"sites.refused: '{unknown}' is no building or site.*Did you mean"):
            left(unknown)


def test_refusing_a_building_refuses_its_parts_even_where_they_cover_it():
    parts = [replace(block(x, 20, x + 10, 30, 12, osm_id=f"way/{-x}"), part_of="way/1") for x in (-40, -30)]
    world = World([*parts, block(-40, 40, -30, 48, 12, osm_id="other")])
    sites = layout_in(world, town_params("sites={rule: facade, refused: [way/1]}")).sites
    assert {name.partition(":")[0] for name in sites.site_id} == {"other"}


def test_a_listed_site_on_a_wall_has_only_the_usual_heights_that_the_wall_reaches(tmp_path):
    (tmp_path / "s.csv").write_text("id,x_m,y_m,height\nusual,-35,19.7,\ntyped,-25,19.7,4 9")
    params = town_params("sites={rule: file, file: s.csv, buildable: true, heights_m: [4, 8]}")
    heights_m = layout_in(World([block(-40, 20, -20, 30, 6)]), params, tmp_path).sites.height_m
    np.testing.assert_array_equal(heights_m, [[4, np.nan], [4, 9]])
