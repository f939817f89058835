from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from irsplan.errors import ParameterError
from irsplan.layout.model import Layout, site_points
from irsplan.layout.obstacles import Obstacles, place_points, used_ground
from irsplan.model.checks import checked
from irsplan.model.inputs import Inputs
from irsplan.params.layout import Target
from irsplan.params.schema import Params
from irsplan.store import Store
from irsplan.world.model import Solid, Street, World
from layout.towns import block, degrees, lay_out, layout_in, named, plane, town_params

RING = Solid("way/1", shapely.box(-50, 20, -20, 50) - shapely.box(-40, 30, -30, 40), 20)


def test_the_papers_grid_on_open_ground():
    layout = layout_in(World([]), Params(preset="paper"))
    assert layout.sectors.position_m[0].tolist() == [-45, -25, 25]
    assert len(layout.cells.row) == 14 * 16
    assert len(layout.area_cells.row) == 50 * 50
    assert layout.cells.position_m[[0, 1, -1]].tolist() == [[-245, 245, 1.5], [-235, 245, 1.5], [-95, 115, 1.5]]


def test_cells_that_do_not_divide_the_area_hang_from_its_north_west_corner():
    layout = lay_out([], "grid.cell_m=24", "base_station={row: 4, column: 4}")
    assert layout.area_cells.position_m[[0, -1], :2].tolist() == [[-38, 38], [34, -34]]


@pytest.mark.parametrize(("height_m", "receiver_m"), [(3, 4.5), (8, 9.5), (8.01, None)])
def test_a_cell_is_indoors_above_eight_metres_and_on_the_roof_below(height_m, receiver_m):
    cells = lay_out([block(-46, 44, -44, 46, height_m)]).cells
    assert named(cells).get((1, 1)) == (receiver_m and [-45, 45, receiver_m])
    assert cells.on_roof.sum() == (receiver_m is not None)


def test_only_the_centre_decides():
    assert named(lay_out([block(-44, 40, -40, 50, 30)]).cells)[1, 1] == [-45, 45, 1.5]


@pytest.mark.parametrize("wall_x", [-45, -44.98])
def test_a_receiver_on_a_wall_steps_away(wall_x):
    assert named(lay_out([block(wall_x, 40, -40, 50, 30)]).cells)[1, 1] == pytest.approx([wall_x - 0.2, 45, 1.5])


@pytest.mark.parametrize(("heights_m", "expected"), [((30, 20), None), ((3, 6), [-45, 45, 7.5])])
def test_a_centre_on_the_seam_of_two_buildings_is_not_on_the_ground(heights_m, expected):
    solids = [block(-50, 40, -45, 50, heights_m[0]), block(-45, 40, -40, 50, heights_m[1])]
    assert named(lay_out(solids).cells).get((1, 1)) == expected


def test_courtyards_and_roofs_are_flagged_and_can_be_left_out():
    solids = [RING, block(-20, 10, -10, 20, 4)]
    layout = lay_out(solids)
    cells = list(named(layout.cells))
    assert [cells[index] for index in np.flatnonzero(layout.cells.in_courtyard)] == [(2, 2)]
    assert [cells[index] for index in np.flatnonzero(layout.cells.on_roof)] == [(4, 4)]
    assert "courtyards: 1" in layout.notes[0]
    assert set(cells) - set(named(lay_out(solids, "target.include_courtyards=false").cells)) == {(2, 2)}
    assert set(cells) - set(named(lay_out(solids, "target.include_roofs=false").cells)) == {(4, 4)}


@pytest.mark.parametrize(("gap_m", "base_m", "closed"), [(0, 0, True), (0.2, 0, True), (3, 0, False), (0, 4, False)])
def test_separate_buildings_close_a_courtyard_unless_there_is_a_way_in(gap_m, base_m, closed):
    three_sides = [block(-50, 20, -40, 50, 20), block(-30, 20, -20, 50, 20), block(-40, 40, -30, 50, 20)]
    cells = lay_out([*three_sides, block(-40 + gap_m, 20, -30, 30, 20, base_m)]).cells
    assert cells.in_courtyard.sum() == closed


def test_a_target_with_no_cell_left_is_an_error():
    with pytest.raises(ParameterError, match="all of its 16 squares are indoors"):
        lay_out([block(-50, 10, -10, 50, 20)])
    with pytest.raises(ParameterError, match="courtyards"):
        lay_out([RING], "target={rows: [2, 2], columns: [2, 2], include_courtyards: false}")


def test_parameters_built_in_python_are_checked_too(tmp_path):
    params = town_params().model_copy(update={"target": Target(rows=(1, 11), columns=(1, 2))})
    with pytest.raises(ParameterError, match="row 11 is outside the grid"):
        checked(Inputs(params, tmp_path))


def test_the_base_station_by_latitude_and_longitude():
    latitude, longitude = degrees(12.3, -7.7)
    layout = lay_out([], f"base_station.latitude={latitude}", f"base_station.longitude={longitude}")
    assert layout.sectors.position_m[0].tolist() == [12.3, -7.7, 25]


def test_a_base_station_inside_a_building_is_told_the_roofs_height():
    with pytest.raises(ParameterError, match=r"inside way/7, where the roof is 31\.5 m high"):
        lay_out([block(40, -50, 50, -40, 31.5, osm_id="way/7")])


@pytest.mark.parametrize(
    ("solid", "expected"),
    [
        (block(40, -50, 50, -40, 25), [45, -45, 25.2]),
        (block(45, -50, 50, -40, 40), [44.8, -45, 25]),
        (block(40, -50, 50, -40, 40, 25), [45, -45, 24.8]),
    ],
)
def test_a_base_station_on_a_face_is_moved_clear_and_says_so(solid, expected):
    layout = lay_out([solid])
    assert layout.sectors.position_m[0] == pytest.approx(expected)
    assert "moved 0.20 m" in layout.notes[0]


def test_a_base_station_on_a_receiver_is_an_error():
    with pytest.raises(ParameterError, match="exactly on a receiver"):
        lay_out([], "base_station.height_m=1.5")


_EDGES = st.builds(lambda step, error: 5 * step + error, st.integers(-10, -2), st.sampled_from([0, 0, 0.03, -0.03]))
_BLOCKS = st.builds(
    lambda x, y, side, top, base: block(x, -y - side, x + side, -y, top, base if base < top else 0),
    _EDGES,
    _EDGES,
    st.sampled_from([5, 10, 15]),
    st.sampled_from([1.5, 3, 4.5, 9.98, 10, 10.03, 15, 30]),
    st.sampled_from([0, 0, 10, 15]),
)


@settings(max_examples=60)
@given(st.lists(_BLOCKS, max_size=8), st.sampled_from(["far-corner", "facade"]))
def test_no_end_point_is_in_or_near_a_solid(solids, rule):
    layout = lay_out(solids, "target.whole_area=true", f"sites.rule={rule}")
    site, height = np.nonzero(np.isfinite(layout.sites.height_m))
    masts = np.column_stack([layout.sites.position_m[site], layout.sites.height_m[site, height]])
    points = np.vstack([layout.cells.position_m, masts])
    for solid in solids:
        west, south, east, north = solid.footprint.bounds
        low, high = np.array([west, south, solid.min_height_m]), np.array([east, north, solid.height_m])
        assert np.linalg.norm(points - points.clip(low, high), axis=1).min() > 0.19


@pytest.mark.parametrize("rule", ["far-corner", "facade"])
@pytest.mark.parametrize("solids", [[], [block(-42, 28, -28, 42, 12)]])
def test_a_layout_survives_the_store(tmp_path, solids, rule):
    layout = lay_out(solids, f"sites.rule={rule}")
    Store(tmp_path).put("0" * 64, layout, Layout)
    again = Store(tmp_path).get("0" * 64, Layout)
    assert again.notes == layout.notes
    for group in ("sectors", "cells", "area_cells", "sites"):
        for name, values in vars(getattr(layout, group)).items():
            np.testing.assert_array_equal(read := getattr(getattr(again, group), name), values)
            assert (read.shape, read.dtype.kind) == (values.shape, values.dtype.kind)


def test_a_walled_town_is_no_courtyard():
    walls = Solid("way/1", shapely.box(-70, -70, 70, 70) - shapely.box(-65, -65, 65, 65), 12)
    assert not lay_out([walls]).area_cells.in_courtyard.any()


def test_water_is_no_target_but_its_bridge_is():
    bridge = Street("", "residential", shapely.LineString([(-50, 25), (50, 25)]))
    world = World([], streets=[bridge], water=shapely.box(-30, -50, -20, 50))
    assert len(layout_in(world, town_params()).cells.row) == 16
    cells = layout_in(world, town_params("target.include_water=false")).cells
    assert [row for row, column in named(cells) if column == 3] == [3] and len(cells.row) == 13


def test_used_ground_lies_along_streets_or_else_around_buildings():
    def used(world):
        cells = layout_in(world, town_params()).area_cells
        return {place for place, is_used in zip(named(cells), used_ground(world, cells), strict=True) if is_used}

    street = Street("", "residential", shapely.LineString([(-50, 15), (50, 15)]))
    world = World([RING, block(0, 30, 10, 40, 4)], streets=[street], water=shapely.box(40, -50, 50, 0))
    beside = {(row, column) for row in range(2, 7) for column in range(1, 11) if row > 3 or column > 3}
    assert used(world) == beside - {(2, 6), (6, 10)}
    assert used(World([block(-50, -60, -49, 60, 20)])) == {
        (row, column) for row in range(1, 11) for column in (1, 2, 3)
    }


def test_points_are_placed_clear_of_walls_or_found_to_be_indoors():
    world = World([block(0, 0, 10, 10, 6), block(20, 0, 30, 10, 12, 5)])
    asked = np.array([[5, 5, np.nan], [5, 5, 8], [0.02, 5, np.nan], [25, 5, 2], [25, 5, 7], [5, 5, 6]])
    position_m, indoors = place_points(Obstacles(world), asked[:, :2], asked[:, 2], Params().grid)
    assert indoors.tolist() == [True, False, False, False, True, False]
    assert position_m[~indoors].tolist() == [[5, 5, 8], [-0.2, 5, 1.5], [25, 5, 2], [5, 5, 6.2]]


@pytest.mark.parametrize("rule", ["far-corner", "facade"])
def test_level_ground_at_any_altitude_gives_the_same_layout_shifted(rule):
    solids = [
        RING,
        block(-20, 10, -10, 20, 8),
        block(-12, 38, -8, 42, 15),
        block(-31, 9, -29, 11, 10.5),
        block(40, -50, 50, -40, 25),
    ]
    raised = World([replace(solid, ground_z_m=1523.37) for solid in solids], ground=plane(1523.37))
    low, high = (layout_in(world, town_params(f"sites.rule={rule}")) for world in (World(solids), raised))
    assert low.notes == high.notes
    for group in ("sectors", "cells", "area_cells", "sites"):
        for name, values in vars(getattr(low, group)).items():
            shifted = getattr(getattr(high, group), name)
            if name == "ground_z_m" or (name == "position_m" and group != "sites"):
                np.testing.assert_allclose(
                    shifted - values,
                    np.broadcast_to(1523.37 * np.array([0, 0, 1] if values.ndim == 2 else 1), values.shape),
                    atol=1e-9,
                )
            else:
                np.testing.assert_array_equal(shifted, values)


def test_on_a_slope_every_height_counts_from_the_ground_beneath():
    house = replace(block(-40, 20, -20, 30, 12), ground_z_m=94, sunk_m=2)  # the ground runs from 92 to 96 m
    layout = layout_in(World([house], ground=plane(100, 0.2)), town_params("sites.rule=facade"))
    assert layout.sectors.position_m[0] == pytest.approx([45, -45, 100 + 9 + 25])
    assert layout.cells.position_m[:, 2] == pytest.approx(100 + 0.2 * layout.cells.position_m[:, 0] + 1.5)
    x, _, z = site_points(layout.sites).T
    assert z == pytest.approx(100 + 0.2 * x + 10)
    assert sorted(set(x)) == [-40.3, -35, -25]  # uphill, the wall is only 10 m high


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["surface.max_tiles=1000", "grid.cell_m=1.5", "target.whole_area=true"], "choices, and the solvers take"),
        ([f"surface.orientations_deg={list(range(72))}", "grid.cell_m=2", "target.whole_area=true"], "GB of gains"),
    ],
)
def test_too_many_choices_or_gains_are_refused_from_the_parameters_alone(settings, cause):
    with pytest.raises(ParameterError, match=cause):
        town_params(*settings)


def test_the_uphill_end_of_a_tall_building_is_no_low_roof():
    house = replace(block(-50, 40, -20, 50, 9), ground_z_m=93, sunk_m=3)  # 7 m above the ground in column 3
    assert (1, 3) not in named(layout_in(World([house], ground=plane(100, 0.2)), town_params()).cells)
