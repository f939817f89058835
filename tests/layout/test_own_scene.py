"""The layout of a user's scene, which has no latitude."""

import numpy as np
import pytest
import shapely

from irsplan import load_params
from irsplan.errors import InputError, ParameterError
from irsplan.layout.model import site_points
from irsplan.project import create
from irsplan.project.folder import Folder
from irsplan.world.meshing import level_ground, mesh_of
from irsplan.world.model import Solid, World
from irsplan.world.scene_files import write_scene
from layout.towns import block, layout_in, town_params

SOLIDS = [
    block(-41, 21, -19, 33, 20),
    block(2, -8, 22, 14, 6, osm_id="way/2"),
    block(-38, -42, -22, -18, 14, osm_id="way/3"),
]
UNPLACED = ("scene.file=s.xml", "area={latitude: null, longitude: null}")


@pytest.mark.parametrize("by_option", [True, False])
def test_init_makes_a_workspace_whose_layout_is_that_of_the_same_buildings(tmp_path, monkeypatch, by_option):
    monkeypatch.setattr(create, "prepare_dvc", lambda root: None)
    monkeypatch.chdir(tmp_path)
    write_scene(tmp_path / "campus", mesh_of(SOLIDS, level_ground(70)))
    named = {"scene_file": tmp_path / "campus/scene.xml"} if by_option else {}
    create.create_workspace(
        tmp_path / "w", settings=["area.size_m=100", *["scene.file=campus/scene.xml"] * (not by_option)], **named
    )
    params = load_params(tmp_path / "w/params.yaml")
    assert (params.area.centre, params.scene.file) == (None, str(tmp_path / "campus/scene.xml"))
    own, mapped = (layout_in(world, params) for world in (Folder(tmp_path / "w").model.world, World(SOLIDS)))
    np.testing.assert_allclose(own.area_cells.position_m, mapped.area_cells.position_m, atol=1e-3)
    np.testing.assert_allclose(site_points(own.sites), site_points(mapped.sites), atol=1e-3)


def test_a_scene_and_a_city_exclude_each_other(tmp_path):
    with pytest.raises(ParameterError, match="one or the other"):
        create.create_workspace(tmp_path, city="helsinki", settings=["scene.file=s.xml"])


def test_tables_and_shapes_are_in_scene_metres(tmp_path):
    (tmp_path / "t.geojson").write_text(shapely.to_geojson(shapely.box(-50, 40, -30, 50)))
    (tmp_path / "sectors.csv").write_text("id,x,y\nA,30,-20\n")
    params = town_params(*UNPLACED, "target.file=t.geojson", "network.file=sectors.csv")
    layout = layout_in(World([]), params, tmp_path)
    assert (layout.cells.cell_id.tolist(), layout.sectors.position_m[0].tolist()) == (["r1c1", "r1c2"], [30, -20, 25])
    (tmp_path / "sectors.csv").write_text("id,lat,lon\nA,48,11\n")
    with pytest.raises(InputError, match=r"the scene has no latitude\. Give x_m and y_m"):
        layout_in(World([]), params, tmp_path)


def test_facade_sites_stay_below_a_pitched_roof():
    house = Solid("house", shapely.box(-40, 20, -20, 30), 18, pitch_m=5)
    sites = layout_in(World([house]), town_params("sites.rule=[facade]")).sites
    assert set(site_points(sites)[:, 2]) == {10}
