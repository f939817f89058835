import itertools

import numpy as np
import pytest
import shapely

from irsplan.errors import InputError
from irsplan.layout.model import site_points
from irsplan.layout.obstacles import Obstacles
from irsplan.layout.suggest import RoofRaster, suggest_params
from irsplan.model.checks import with_overrides
from irsplan.model.inputs import Inputs
from irsplan.model.model import Model
from irsplan.params.schema import Params
from irsplan.world.model import World
from layout.towns import block, layout_in, town_params


def blocks(corners, side_m, height_m):
    return [block(x, y, x + side_m, y + side_m, height_m) for x, y in itertools.product(corners, repeat=2)]


def test_a_wall_casts_the_shadow_of_similar_triangles():
    roofs = RoofRaster(Obstacles(World([block(18, -50, 20, 50, 10)])), 100)
    ends = np.array([[x, 3, 0] for x in (10, 30, 38, 42, 49)])  # from 20 m up, the shadow ends at x = 40
    assert roofs.sees(np.array([0, 0, 20]), ends).tolist() == [True, False, False, True, True]


def in_sight(solids, starts_m, ends_m):
    along = np.linspace(*np.broadcast_arrays(starts_m, ends_m), 300)
    built = shapely.contains_xy(shapely.union_all([solid.footprint for solid in solids]), along[..., 0], along[..., 1])
    return ~(built & (along[..., 2] < solids[0].height_m)).any(axis=0)


@pytest.mark.parametrize("height_m", [9, 30])
def test_the_suggested_target_lies_in_shadow_and_walls_can_serve_it(height_m):
    world = World(blocks(range(-262, 250, 50), 24, height_m))
    params = suggest_params(world, with_overrides(Params(), ["sites={buildable: true, heights_m: [4, 8, 14]}"]))
    assert {*params.typed()["base_station"], *params.typed()["target"]} == {
        "row",
        "column",
        "height_m",
        "rows",
        "columns",
    }
    layout = layout_in(world, params)
    station_m, cells_m, walls_m = layout.sectors.position_m[0], layout.cells.position_m, site_points(layout.sites)
    dark_m, fed_m = (
        cells_m[~in_sight(world.solids, station_m, cells_m)],
        walls_m[in_sight(world.solids, station_m, walls_m)],
    )
    assert 25 <= len(cells_m) <= 120 and len(dark_m) > 0.3 * len(cells_m)
    assert in_sight(world.solids, fed_m[:, None], dark_m).any(axis=0).mean() > 0.85


def test_neither_the_mast_nor_the_target_is_put_on_water():
    world = World(blocks(range(-262, 250, 50), 10, 20), water=shapely.box(-250, -250, 100, 250))
    layout = layout_in(world, suggest_params(world, with_overrides(Params(), ["target.include_water=false"])))
    assert layout.sectors.position_m[0, 0] > 100 and len(layout.cells.row) >= 25


def test_the_target_stays_where_there_is_data():
    solids = blocks((60, 110), 25, 20)
    position_m = layout_in(World(solids), suggest_params(World(solids), Params())).cells.position_m[:, :2]
    assert len(position_m) >= 25
    assert 45 <= position_m.min() < position_m.max() <= 150


def test_the_target_stays_within_the_bounds_that_a_file_declares():
    solids = blocks(range(-262, 250, 50), 24, 20)
    params = suggest_params(World(solids, mapped=shapely.box(-250, 0, 0, 250)), Params())
    assert max(params.target.rows) <= 25 and max(params.target.columns) <= 25


@pytest.mark.parametrize("solids", [[], [block(0, 0, 5, 5, 9)], [block(-50, -50, 50, 40, 9)]])
@pytest.mark.parametrize("cell_m", [10, 100])
def test_even_a_poor_place_gets_a_valid_layout(solids, cell_m):
    params = town_params(f"grid.cell_m={cell_m}", "base_station={row: 1, column: 1}", "target.whole_area=true")
    if cell_m == 100 and solids and solids[0].footprint.area > 25:
        with pytest.raises(InputError, match="no open ground"):
            suggest_params(World(solids), params)
    else:
        assert len(layout_in(World(solids), suggest_params(World(solids), params)).cells.row) > 0


def test_clementi_has_the_papers_number_of_cells(shared, tmp_path):
    params = with_overrides(Params(preset="paper"), [f"osm.source={shared / 'osm/clementi.geojson'}"])
    assert abs(len(Model(Inputs(params, tmp_path)).layout.cells.row) - 171) <= 3
