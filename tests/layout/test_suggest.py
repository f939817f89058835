import itertools

import numpy as np
import pytest
import shapely
from irsplan.stages.scene import load_world

from irsplan.errors import InputError
from irsplan.layout.build import build_layout
from irsplan.layout.obstacles import Obstacles
from irsplan.layout.suggest import Skyline, suggest_params
from irsplan.model.checks import with_overrides
from irsplan.params.schema import Params
from irsplan.world.model import World
from layout.towns import block, town_params


def blocks(corners, side_m, height_m):
    return [block(x, y, x + side_m, y + side_m, height_m) for x, y in itertools.product(corners, repeat=2)]


def test_a_wall_casts_the_shadow_of_similar_triangles():
    skyline = Skyline(Obstacles(World([block(18, -50, 20, 50, 10)])), 100)
    ends = np.array([[x, 3, 0] for x in (10, 30, 38, 42, 49)])  # from 20 m up, the shadow ends at x = 40
    assert skyline.sees(np.array([0, 0, 20]), ends).tolist() == [True, False, False, True, True]


@pytest.mark.parametrize("height_m", [9, 30, 80])
def test_the_suggestion_is_about_the_papers_size_and_partly_shadowed(height_m):
    solids = blocks(range(-262, 250, 50), 24, height_m)
    layout = build_layout(World(solids), suggest_params(World(solids), Params()))
    assert np.hypot(*layout.base_station_m[:2]) < 100
    assert 140 <= len(layout.cells.row) <= 200
    along = np.linspace(layout.base_station_m, layout.cells.position_m, 1000)
    built = shapely.contains_xy(shapely.union_all([solid.footprint for solid in solids]), along[..., 0], along[..., 1])
    assert 0.1 < 1 - (built & (along[..., 2] < height_m)).any(axis=0).mean() < 0.6


def test_the_target_stays_where_there_is_data():
    solids = blocks((60, 110), 25, 20)
    position_m = build_layout(World(solids), suggest_params(World(solids), Params())).cells.position_m[:, :2]
    assert len(position_m) > 40
    assert 45 <= position_m.min() < position_m.max() <= 150


def test_the_target_stays_within_the_bounds_that_a_file_declares():
    solids = blocks(range(-262, 250, 50), 24, 20)
    params = suggest_params(World(solids, mapped=shapely.box(-250, 0, 0, 250)), Params())
    assert max(params.target.rows) <= 25 and max(params.target.columns) <= 25


def test_a_built_up_centre_gets_a_base_station_on_the_roof():
    solids = [block(-120, -120, 120, 120, 40), *blocks((-240, 220), 20, 10)]
    assert 40 < build_layout(World(solids), suggest_params(World(solids), Params())).base_station_m[2] < 50


@pytest.mark.parametrize("solids", [[], [block(0, 0, 5, 5, 9)], [block(-50, -50, 50, 40, 9)]])
@pytest.mark.parametrize("cell_m", [10, 100])
def test_even_a_poor_place_gets_a_valid_layout(solids, cell_m):
    params = town_params(f"grid.cell_m={cell_m}", "base_station={row: 1, column: 1}", "target.whole_area=true")
    if cell_m == 100 and solids and solids[0].footprint.area > 25:
        with pytest.raises(InputError, match="no open ground"):
            suggest_params(World(solids), params)
    else:
        assert len(build_layout(World(solids), suggest_params(World(solids), params)).cells.row) > 0


def test_clementi_has_the_papers_number_of_cells(shared, tmp_path):
    params = with_overrides(Params(preset="paper"), [f"osm.source={shared / 'osm/clementi.geojson'}"])
    assert abs(len(build_layout(load_world(tmp_path, params), params).cells.row) - 171) <= 3
