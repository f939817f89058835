import shutil
from xml.etree import ElementTree

import numpy as np
import pyproj
import pytest
import shapely

from irsplan.inputs.frame import LocalFrame
from irsplan.inputs.itu import FITS, itu_properties
from irsplan.inputs.scenes import open_scene
from irsplan.machine.llvm import ensure_llvm
from irsplan.model.inputs import Inputs
from irsplan.model.model import Model
from irsplan.project import outputs
from irsplan.tracing.scene import Scene
from irsplan.tracing.settings import TraceSettings
from irsplan.world.materials import frequency_problem
from irsplan.world.mesh import load_mesh
from irsplan.world.meshing import ground_reach_m, level_ground, mesh_of, mesh_solids
from irsplan.world.model import Solid
from irsplan.world.scene_files import write_scene
from world.mesh_checks import assert_sound, union_volume, volume
from world.village import VILLAGE, run, run_plan, settings

OPEN_GROUND = mesh_of([], level_ground(100))


@pytest.fixture(scope="module")
def sionna():
    ensure_llvm()
    import sionna.rt

    return sionna.rt


@pytest.mark.parametrize("centre", [(1.3, 103.8), (-33.9, 151.2), (69.6, -18.9), (-16.8, 179.999)])
def test_the_frame_keeps_geodesic_distance_and_bearing(centre):
    longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(centre[1], centre[0], 30, 1000)
    frame = LocalFrame(*centre)
    x, y = frame.to_local(latitude=latitude, longitude=longitude)
    assert (x, y) == pytest.approx((500, 500 * 3**0.5), abs=0.001)
    assert frame.to_geographic(x, y) == pytest.approx((latitude, longitude), abs=1e-9)


def test_plain_sionna_opens_a_scene_that_was_moved(tmp_path, sionna):
    tower = Solid("way/1", shapely.box(90, 0, 120, 10), 25)
    ground = level_ground(ground_reach_m([tower.footprint], 100))
    write_scene(tmp_path / "here", mesh_of([tower], ground, "brick", "wet_ground"))
    moved = shutil.move(tmp_path / "here", tmp_path / "über & <there>")
    loaded = sionna.load_scene(str(moved / "scene.xml"), merge_shapes=False)
    buildings, ground = loaded.objects["buildings"], loaded.objects["ground"]
    assert (buildings.radio_material.itu_type, ground.radio_material.itu_type) == ("brick", "wet_ground")
    assert buildings.radio_material.thickness[0] >= 2
    assert np.array([buildings.mi_mesh.bbox().min, buildings.mi_mesh.bbox().max]).tolist() == [
        [90, 0, 0],
        [120, 10, 25],
    ]
    reach = np.array(ground.mi_mesh.bbox().max)
    assert reach[0] > 120 and reach[2] == 0 and ground.mi_mesh.face_count() == 2


def test_open_ground_is_a_scene_too(tmp_path, sionna):
    write_scene(tmp_path, OPEN_GROUND)
    assert list(sionna.load_scene(str(tmp_path / "scene.xml"), merge_shapes=False).objects) == ["ground"]


def test_material_ranges_are_those_of_sionna(sionna):
    import mitsuba

    theirs = sionna.radio_materials.itu.ITU_MATERIALS_PROPERTIES
    assert set(FITS) == set(theirs) - {"vacuum"}
    for name in FITS:
        for ghz in (0.1, 0.9, 1.1, 9.9, 11, 39, 41, 61, 99, 105, 201, 329, 331, 401, 451):
            usable = all(any(low <= f <= high for low, high in theirs[name]) for f in (max(ghz, 1), 3.5))
            assert (frequency_problem(name, ghz * 1e9) is None) == usable, (name, ghz)
            if ghz >= 1 and usable:
                expected = sionna.ITURadioMaterial(name, name, 1).frequency_update_callback(mitsuba.Float(ghz * 1e9))
                assert itu_properties(name, ghz * 1e9) == pytest.approx([each[0] for each in expected], rel=1e-4), (
                    name,
                    ghz,
                )
    assert "1 to 10 GHz, not for 28 GHz" in frequency_problem("wet_ground", 28e9)
    assert "Did you mean concrete?" in frequency_problem("Concret", 2.8e9)


def test_names_stay_text_and_out_of_the_scene_xml(tmp_path):
    name = '"/><include filename="x"/><!-- $x ]]>'
    solids, _ = run_plan(tmp_path, [(name, VILLAGE[0][1], {"building": "yes", "name": name})])
    assert [(solid.osm_id, solid.name) for solid in solids] == [(name, name)]
    assert [child.tag for child in ElementTree.parse(tmp_path / outputs.SCENE).getroot()] == ["bsdf", "shape", "shape"]
    assert "include" not in (tmp_path / outputs.SCENE).read_text()


def test_below_1_ghz_a_material_keeps_its_values_there(tmp_path, sionna):
    write_scene(tmp_path, OPEN_GROUND)
    for mesh in (OPEN_GROUND.at(463e6), load_mesh(tmp_path / "scene.xml", 463e6)):
        assert mesh.properties[0, :2] == pytest.approx([5.24, 0.0462])  # P.2040's table 3
    concrete = open_scene(tmp_path / "scene.xml", 463e6).objects["ground"].radio_material
    assert concrete.conductivity[0] == pytest.approx(0.0462)


def test_helsinki_has_its_parts_and_courtyards_and_stands_on_the_ground(tmp_path):
    params = settings("sample:helsinki", (60.1690, 24.9450), 600)
    solids = Model(Inputs(params, tmp_path)).world.solids
    assert list(tmp_path.iterdir()) == []
    built = shapely.union_all([solid.footprint for solid in solids])
    grounded = shapely.union_all([solid.footprint for solid in solids if not solid.min_height_m])
    assert grounded.area > 0.98 * built.area > 100_000
    assert any(solid.min_height_m for solid in solids)
    assert sum(len(polygon.interiors) for polygon in built.geoms) > 10
    assert_sound(mesh_solids(solids))


@pytest.mark.parametrize(
    ("name", "centre", "is_partial"),
    [
        ("clementi.geojson", (1.3140, 103.7665), False),
        ("clementi-avenue-3.osm", (1.3125, 103.7633), True),
        ("sydney.osm", (-33.8758, 151.2067), False),
        ("sergiev-posad.osm", (56.3108, 38.1305), False),
        ("st-petersburg-florida.json", (27.7709, -82.6618), False),
        ("madrid.gpkg", (40.4215, -3.6961), False),
    ],
)
def test_real_cities(tmp_path, shared, name, centre, is_partial):
    solids, summary = run(tmp_path, settings(shared / "osm" / name, centre, 400))
    mesh = mesh_solids(solids)
    assert_sound(mesh)
    assert volume(mesh) == pytest.approx(union_volume(solids), rel=0.005)
    assert any("only" in warning and "open ground" in warning for warning in summary["warnings"]) == is_partial


def test_the_sionna_engine_traces_a_mesh_that_has_no_file(sionna):
    mesh = mesh_of([Solid("way/1", shapely.box(-20, 10, 40, 20), 25)], level_ground(100), "brick").at(2.8e9)
    search = TraceSettings(engine="sionna", reflections=1, diffractions=0, rays=5000, prune_db=60)
    paths = Scene(mesh).paths(search, [0, 0, 2], [20, 0, 2])
    assert sorted(paths.length_m) == pytest.approx([20, np.hypot(20, 4), np.hypot(20, 20)], abs=1e-3)
    met = zip(paths.object_names[paths.vertex_object], paths.material_names[paths.vertex_material], strict=True)
    assert set(met) == {("ground", "concrete"), ("way/1", "brick")}
