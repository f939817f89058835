"""The user's own scene, materials, and the checks of the world's settings."""

import json
import shutil
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely

from irsplan import load_params
from irsplan.errors import InputError, ParameterError
from irsplan.inputs.scenes import open_scene
from irsplan.layout import rules
from irsplan.params.schema import Params
from irsplan.project import outputs
from irsplan.world import user_scene
from irsplan.world.mesh import load_mesh
from irsplan.world.sources.locations import scene_files
from world.village import (
    VILLAGE,
    building,
    feature_collection,
    outline,
    raster,
    ring,
    save,
    settings,
    with_sections,
    world_of,
)

BRIDGE = building("way/30", ring(-30, 0, -10, 5), building="bridge", min_height=6, height=9)
ITU = '<bsdf type="diffuse" id="mat-itu_brick.002"/>'


def obj(*faces):
    corners = [corner for face in faces for corner in face]
    lines = [f"v {x} {y} {z}" for x, y, z in corners]
    start = 1
    for face in faces:
        lines += [f"f {start} {start + at} {start + at + 1}" for at in range(1, len(face) - 1)]
        start += len(face)
    return "\n".join(lines) + "\n"


def sheet(west, south, east, north, z):
    return [(x, y, z(x, y) if callable(z) else z) for x, y in ring(west, south, east, north)[:4]]


def walls(west, south, east, north, low, high):
    corners = ring(west, south, east, north)
    return [[(*a, low), (*b, low), (*b, high), (*a, high)] for a, b in pairwise(corners)]


def own(root, bsdf=ITU, **shapes):
    xml, material = "", ElementTree.fromstring(bsdf).get("id")
    for name, faces in shapes.items():
        save(root / f"own/meshes/{name}.obj", obj(*faces))
        mesh = f'<string name="filename" value="meshes/{name}.obj"/>'
        xml += f'<shape type="obj" id="{name}">{mesh}<ref id="{material}" name="bsdf"/></shape>'
    save(root / "own/town.xml", f'<scene version="2.1.0">{bsdf}{xml}</scene>')
    return Params.model_validate({"scene": {"file": "own/town.xml"}, "area": {"size_m": 200, "margin_m": 0}})


def built_at(world, z):
    return shapely.union_all([one.footprint for one in world.solids if one.base_z_m < z < one.top_z_m])


@pytest.mark.parametrize("is_hilly", [False, True])
def test_the_pipelines_scene_given_back_is_the_same_world(tmp_path, is_hilly):
    params = settings(save(tmp_path / "plan.geojson", feature_collection([*VILLAGE, BRIDGE])))
    if is_hilly:
        hill = raster(tmp_path / "t.tif", lambda x, y: 4 * np.sin(x / 40) + y / 30)
        params = with_sections(params, terrain={"file": hill.name})
    first = world_of(tmp_path, params)
    shutil.copytree(tmp_path / "scenes", tmp_path / "copy")
    back = with_sections(params, scene={"file": "copy/scene.xml"}, area={"size_m": 140, "margin_m": 0})
    exact = world_of(tmp_path, back)
    assert exact.frame is None and outline(exact.solids) == outline(first.solids)
    save(tmp_path / "copy/buildings.geojson", "{}")
    again = world_of(tmp_path, back)
    for name in (outputs.SCENE, outputs.BUILDING_MESH, outputs.GROUND_MESH, outputs.SCENE_OBJECTS):
        assert (tmp_path / name).read_bytes() == (tmp_path / "copy" / name.name).read_bytes()
    for z in (4.6, 7.2, 11.1, 20):
        assert (built_at(first, z) ^ built_at(again, z)).area < 1
    assert {one.osm_id for one in again.solids} == {one.osm_id for one in first.solids}


def test_a_scene_in_one_mesh_on_a_slope_without_a_latitude(tmp_path):
    def slope(x, y):
        return 50 + x / 10

    gable = [sheet(0, 0, 5, 10, lambda x, y: 60 + x), sheet(5, 0, 10, 10, lambda x, y: 70 - x)]
    turned_over = sheet(-40, 0, -20, 10, 58)[::-1]
    fence = [(30, 0, 50), (30, 20, 50), (30, 20, 56), (30, 0, 56)]
    town = [sheet(-100, -100, 100, 100, slope), *walls(0, 0, 10, 10, 20, 60), *gable, turned_over, fence]
    params = own(tmp_path, everything=[*town, *walls(-40, 0, -20, 10, 20, 58)], far=[sheet(300, 0, 310, 10, 90)])
    world = world_of(tmp_path, params)
    assert params.area.centre is None and world.frame is None
    assert world.ground_m([[5, 5], [-80, 30]]) == pytest.approx([50.5, 42])
    found = [(*one.footprint.bounds, one.top_z_m, one.pitch_m) for one in world.solids]
    expected = [(-40, 0, -20, 10, 58, 0), (0, 0, 10, 10, 65, 5), (30, 0, 30, 20, 56, 0)]
    assert np.array(found) == pytest.approx(np.array(expected), abs=0.06)
    assert world.counts == {"objects beyond the area and its margin, left out": 1}
    assert {file.name for file in scene_files(tmp_path / params.scene.file)} == {
        "town.xml",
        "everything.obj",
        "far.obj",
    }


@pytest.mark.parametrize(
    ("shapes", "ground_z", "tops"),
    [
        (
            {"a": [sheet(-99, -99, 0, 99, 5)], "b": [sheet(0, -99, 99, 99, 5)], "road": [sheet(-99, 0, 99, 9, 5.1)]},
            5,
            [],
        ),
        ({"slab": [sheet(-99, -99, 99, 99, z) for z in (-1, 0)] + walls(-99, -99, 99, 99, -1, 0)}, 0, []),
        ({"house": [sheet(0, 0, 30, 30, 12), *walls(0, 0, 30, 30, 2, 12)]}, 2, [10]),
    ],
    ids=["tiles and a road", "slab", "no ground"],
)
def test_what_counts_as_ground(tmp_path, shapes, ground_z, tops):
    world = world_of(tmp_path, own(tmp_path, **shapes))
    assert (
        world.ground_m([[-50, -50], [50, 50]]).tolist() == [ground_z] * 2
        and [one.height_m for one in world.solids] == tops
    )
    assert any("no ground" in warning for warning in world.warnings) == bool(tops)


def test_a_fine_ground_is_simplified_without_opening_gaps(tmp_path, monkeypatch):
    def bumpy(x, y):
        return 0.4 * (abs(x) < 50) * (abs(y) < 50)

    monkeypatch.setattr(user_scene, "PLAIN_GROUND_TRIANGLES", 100)
    land = [sheet(x, y, x + 20, y + 20, bumpy) for x in range(-100, 100, 20) for y in range(-100, 100, 20)]
    world = world_of(tmp_path, own(tmp_path, land=land, house=[sheet(0, 0, 9, 9, 8), *walls(0, 0, 9, 9, 0.4, 8)]))
    faces = load_mesh(tmp_path / outputs.SCENE)
    assert len(world.ground.corners_m) == 2
    assert faces.corners_m[faces.name == faces.names.index("house"), :, 2].min() < world.ground_m([5, 5])


def test_a_custom_material_keeps_its_properties(tmp_path):
    values = {"relative_permittivity": 4.5, "conductivity": 0.25, "thickness": 0.5, "scattering_coefficient": 0.75}
    floats = "".join(f'<float name="{key}" value="{value}"/>' for key, value in values.items())
    world_of(
        tmp_path, own(tmp_path, f'<bsdf type="radio-material" id="x">{floats}</bsdf>', a=[sheet(-99, -99, 99, 99, 0)])
    )
    material = open_scene(tmp_path / outputs.SCENE).objects["ground"].radio_material
    assert {key: getattr(material, key)[0] for key in values} == values


def test_scenes_that_are_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"spans x 5,000 to 5,100 m.*misses the area"):
        world_of(tmp_path, own(tmp_path, a=[sheet(5000, 0, 5100, 99, 0)]))
    params = own(tmp_path, ground=[sheet(-99, -99, 99, 99, 0)], house=walls(0, 0, 9, 9, 0, 5))
    monkeypatch.setattr(user_scene, "MAX_TRIANGLES", 7)
    with pytest.raises(InputError, match="8 triangles in the area"):
        world_of(tmp_path, params)
    (tmp_path / "own/meshes/house.obj").unlink()
    with pytest.raises(InputError, match=r"do not exist, such as .*house\.obj"):
        world_of(tmp_path, params)


def test_each_house_of_a_terrace_has_its_own_material(tmp_path):
    words = ["brick", "Glass", "steel", "straw"]
    plan = [building(w, ring(10 * at, 0, 10 * at + 10, 10), building__material=w) for at, w in enumerate(words)]
    params = settings(save(tmp_path / "plan.geojson", feature_collection(plan)), material_column="building:material")
    world = world_of(tmp_path, params)
    assert any("taken as concrete: 'straw' (1)" in warning for warning in world.warnings)
    open_scene(tmp_path / outputs.SCENE)
    import sionna.rt

    objects = sionna.rt.load_scene(str(tmp_path / outputs.SCENE), merge_shapes=False).objects
    runs = json.loads((tmp_path / outputs.SCENE_OBJECTS).read_text())["shapes"]
    for at, material in enumerate(["brick", "glass", "metal", "concrete"]):
        house = objects[f"buildings-{material}"]
        assert house.radio_material.itu_type == material
        assert (house.mi_mesh.bbox().min[0], house.mi_mesh.bbox().max[0]) == pytest.approx(
            (10 * at, 10 * at + 10), abs=0.02
        )
        assert runs[f"buildings-{material}"] == [[words[at], house.mi_mesh.face_count()]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("area: {latitude: null}", "area.latitude: must be a number"),
        ("scene: {file: own/town.xml}\narea: {latitude: 48}", "area.longitude: must be a number"),
        ("scene: {file: own/town.xml}\nvegetation: {source: osm}", "cannot be osm with scene.file"),
        ("scene: {file: own/meshes/a.obj}", "cannot be read as XML"),
        ("scene: {file: scenes/mine.xml}", r"ground\.ply is written by a stage"),
        ("terrain: {file: own/town.xml}", "not a raster"),
        ("vegetation: {source: trees}", "does not exist.*none and osm"),
    ],
)
def test_settings_that_are_refused(tmp_path, text, cause):
    own(tmp_path, a=[sheet(0, 0, 9, 9, 0)])
    save(tmp_path / "scenes/ground.ply", "ply")
    save(tmp_path / "scenes/mine.xml", '<scene><shape><string name="filename" value="ground.ply"/></shape></scene>')
    with pytest.raises(ParameterError, match=cause):
        load_params(save(tmp_path / "params.yaml", text))


@pytest.mark.parametrize(
    ("typed", "idle"),
    [
        ({}, []),
        ({"buildings": {"height_column_unit": "ft"}}, ["buildings.height_column_unit"]),
        (
            {"terrain": {"max_error_m": 2}, "vegetation": {"max_loss_db": 9}},
            ["vegetation.max_loss_db", "terrain.max_error_m"],
        ),
        ({"scene": {"file": "a.xml"}, "terrain": {"file": "t.tif", "max_error_m": 2}}, ["terrain.file"]),
    ],
)
def test_settings_that_are_not_used_say_so(tmp_path, typed, idle):
    p = Params.model_validate({"preset": "paper", **typed})
    said = rules.place_remarks(tmp_path, p)
    assert [remark.partition(" is not used")[0] for remark in said] == idle


def test_materials_that_keep_their_values_below_1_ghz_say_so(tmp_path):
    (said,) = rules.place_remarks(tmp_path, Params.model_validate({"radio": {"frequency_hz": 7e8}}))
    assert "those at 1 GHz stand in" in said
