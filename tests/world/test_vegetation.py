"""Trees and streets."""

import math

import numpy as np
import pytest
import shapely

from irsplan.errors import InputError
from irsplan.model.inputs import Inputs
from irsplan.model.model import Model
from irsplan.params.world import Vegetation
from irsplan.project import outputs
from irsplan.store import digest
from irsplan.tracing.paths import PathTable
from irsplan.world.foliage import Foliage, loss_db, loss_terms
from world.village import (
    VILLAGE,
    building,
    degrees,
    elements,
    feature_collection,
    osm_xml,
    pbf,
    raster,
    ring,
    save,
    settings,
    with_sections,
    world_of,
)

WOOD = building("way/20", ring(-30, -10, -10, 30), natural="wood", height=15)
ROW = building("way/21", [(-5, -40), (-5, -20)], natural="tree_row")
STREET = building("way/22", [(-3000, 15), (-100, 15), (0, 15), (60, 15)], highway="residential", name="Lindenweg")


def osm(extra_nodes=()):
    nodes = [
        {"type": "node", "id": 900 + at, **dict(zip(("lon", "lat"), degrees(*point), strict=True)), "tags": tags}
        for at, (point, tags) in enumerate(extra_nodes)
    ]
    items = elements([*VILLAGE, WOOD, ROW, STREET])
    return osm_xml(sorted([*items, *nodes], key=lambda item: "nwr".index(item["type"][0])))


def planted(root, source, name="map.osm", **sections):
    params = with_sections(settings(name), vegetation={"source": source}, **sections)
    return world_of(root, params), params


def depth(world, start, end):
    return world.vegetation.depth_m(np.array([[start, end]], dtype=float))[0]


@pytest.mark.parametrize("write", [save, pbf])
def test_the_maps_trees_streets_and_lamps(tmp_path, write):
    tree = {"natural": "tree", "height": "20", "diameter_crown": "10"}
    lamp = {"highway": "street_lamp", "height": "8"}
    write(tmp_path / "map.osm", osm([((50, 0), tree), ((5, -5), lamp), ((9, -5), lamp | {"support": "suspended"})]))
    bare, _ = planted(tmp_path, "none")
    mesh = [(tmp_path / name).read_bytes() for name in (outputs.SCENE, outputs.BUILDING_MESH, outputs.GROUND_MESH)]
    world, _ = planted(tmp_path, "osm")
    assert (
        bare.vegetation is None
        and [(tmp_path / name).read_bytes() for name in (outputs.SCENE, outputs.BUILDING_MESH, outputs.GROUND_MESH)]
        == mesh
    )
    assert depth(world, (-50, 0, 1.5), (0, 0, 1.5)) == pytest.approx(20)
    assert depth(world, (-30, 0, 30), (-10, 0, 0)) == pytest.approx(math.hypot(20, 30) / 2)
    assert [depth(world, (-15, -30, z), (5, -30, z)) for z in (1.5, 5, 13)] == pytest.approx([0, 8, 0])
    assert depth(world, (40, 0.1, 19), (60, 0.1, 19)) == pytest.approx(10)
    ((name, kind, line),) = world.streets
    assert (name, kind) == ("Lindenweg", "residential") and line.bounds == pytest.approx((-90, 15, 60, 15), abs=0.1)
    assert world.lamps == [("node/901", pytest.approx(5, abs=0.02), pytest.approx(-5, abs=0.02), 8)]


@pytest.mark.parametrize(
    ("name", "write", "expected_m"),
    [
        ("w.geojson", lambda path: save(path, feature_collection([building("w", WOOD[1][0], HEIGHT=15)])), 20),
        (
            "w.tif",
            lambda path: raster(path, lambda x, y: 15 * shapely.contains_xy(shapely.box(-30, -10, -10, 30), x, y)),
            20,
        ),
        (
            "w.csv",
            lambda path: save(path, "Lon;Lat;Height (m);Crown diameter\n{};{};15;12".format(*degrees(-20, 0))),
            12,
        ),
    ],
)
def test_a_file_of_trees_stands_on_the_terrain(tmp_path, name, write, expected_m):
    save(tmp_path / "map.osm", osm())
    write(tmp_path / name)
    world, _ = planted(tmp_path, name, terrain={"file": raster(tmp_path / "t.tif", lambda x, y: 80 - x).name})
    along_slope = [depth(world, (-50, 0.1, 50 + height), (0, 0.1, height)) for height in (14, 16)]
    assert along_slope == pytest.approx([expected_m * math.sqrt(2), 0], abs=0.01)


def with_trees(root, name, **keys):
    save(root / "map.osm", osm())
    return world_of(root, with_sections(settings("map.osm"), vegetation={"source": name, **keys}))


def register(root, *sizes, headings="X,Y,HEIGHT,SPREAD"):
    rows = [",".join(map(str, (*degrees(-60 + 10 * at, 0), *size))) for at, size in enumerate(sizes)]
    return save(root / "trees.csv", "\n".join([headings, *rows])).name


def test_a_register_in_feet_is_refused_until_its_unit_is_given(tmp_path):
    name = register(tmp_path, (30, 20), (65, 20), (80, 20))
    with pytest.raises(InputError, match=r"67% of the trees.*vegetation\.unit: ft"):
        with_trees(tmp_path, name)
    in_feet = {"height_m": "HEIGHT (ft)", "diameter_m": "SPREAD (ft)"}
    for keys in ({"unit": "ft"}, {"columns": in_feet}, {"columns": {"height_m": "HEIGHT (ft)"}}):
        heights_m = with_trees(tmp_path, name, **keys).vegetation.height_m
        assert np.unique(heights_m) == pytest.approx(0.3048 * np.array([0, 30, 65, 80]))
        assert np.count_nonzero(heights_m) == pytest.approx(3 * math.pi * 3.048**2, rel=0.15)


def test_a_layers_headings_give_units_and_can_be_chosen_as_a_tables_do(tmp_path):
    def heights_m(tags, **keys):
        save(tmp_path / "w.geojson", feature_collection([building("w", WOOD[1][0], **tags)]))
        return np.unique(with_trees(tmp_path, "w.geojson", **keys).vegetation.height_m).tolist()

    assert heights_m({"Height (ft)": 50})[-1] == heights_m({"height_ft": "40-50"})[-1] == pytest.approx(15.24)
    assert heights_m({"HT": 50}, columns={"height_m": "HT (ft)"})[-1] == pytest.approx(15.24)
    with pytest.raises(InputError, match="no heading 'Hgt'"):
        heights_m({"HT": 50}, columns={"height_m": "Hgt"})
    with pytest.raises(InputError, match="'cubits', in the heading"):
        heights_m({"Height (cubits)": 30})


def test_a_trunks_diameter_is_no_crown_and_a_far_row_does_no_harm(tmp_path):
    name = register(tmp_path, (14, 45), headings="X,Y,Height,Diameter")
    save(tmp_path / name, (tmp_path / name).read_text() + "\n{},{},tall,".format(*degrees(22_000, 0)))
    world = with_trees(tmp_path, name, crown_diameter_m=8)
    assert np.count_nonzero(world.vegetation.height_m) == pytest.approx(math.pi * 4**2, rel=0.15)


def test_one_impossible_tree_gets_the_default_height(tmp_path):
    world = with_trees(tmp_path, register(tmp_path, *[(14, 6)] * 11, (101, 6)))
    assert np.unique(world.vegetation.height_m).tolist() == [0, 12, 14]
    assert world.counts["trees and woods without a usable height, given the default"] == 1


def test_a_canopy_rasters_code_for_water_is_no_wood(tmp_path):
    world = with_trees(tmp_path, raster(tmp_path / "c.tif", lambda x, y: np.where(x > -20, 101, 15)).name)
    assert world.vegetation.height_m.max() == 15 and depth(world, (0, 0, 2), (50, 0, 2)) == 0
    assert "taken as codes" in world.warnings[-1]


def test_depth_is_that_of_brute_force():
    random = np.random.default_rng(0)
    base, height, ground = random.uniform([0, 5, -3], [4, 15, 3], (21, 37, 3)).astype(np.float32).transpose(2, 0, 1)
    height[random.random(height.shape) < 0.5] = height[:, 8:24] = 0
    segments = random.uniform([-50, -30, -5], [60, 40, 20], (200, 2, 3))
    for axis in range(3):
        segments[20 * axis : 20 * axis + 30, 1, axis] = segments[20 * axis : 20 * axis + 30, 0, axis]
    points = segments[:, :1] + np.linspace(0, 1, 5000)[:, None] * (segments[:, 1:] - segments[:, :1])
    column, row = np.floor((points[..., :2] - (-30, -15)) / 2).astype(int).transpose(2, 0, 1)
    cell = row.clip(0, 20), column.clip(0, 36)
    above = points[..., 2] - ground[cell]
    inside = (row == cell[0]) & (column == cell[1]) & (base[cell] < above) & (above < height[cell])
    expected = inside.mean(axis=1) * np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
    assert Foliage((-30, -15), 2, base, height, ground).depth_m(segments) == pytest.approx(expected, abs=0.1)
    assert expected.mean() > 2


def test_the_loss_is_that_of_p833():
    assert loss_terms(949e6, Vegetation()) == pytest.approx((0.17, 1.37 * 949**0.42))
    assert 0.4 < loss_terms(2.8e9, Vegetation())[0] < 0.5 and 5 < loss_terms(28e9, Vegetation())[0] < 6
    own = Vegetation(loss_db_per_m=0.5, max_loss_db=20)
    assert loss_db(np.array([0, 0.01, 40, 1e4]), 1e9, own) == pytest.approx([0, 0.005, 20 - 20 / math.e, 20], abs=1e-5)


def test_every_leg_of_a_path_counts(tmp_path):
    save(tmp_path / "map.osm", osm())
    _, params = planted(tmp_path, "osm")
    ends, unit = np.array([[-50, 0, 2.0], [-50, 0, 3]]), np.zeros((2, 3))
    links, turns = np.zeros(2, dtype=np.int32), np.array([[0, 0, 2.0], [0, 0, 3]])
    paths = PathTable(
        ends[:1], ends[1:], links, links, np.ones(2), np.ones(2), unit, unit, np.array([b"", b"RR"]), turns
    )
    gamma, most_db = loss_terms(params.radio.frequency_hz, params.vegetation)
    left = Model(Inputs(params, tmp_path)).route.radio.medium.attenuated(paths).power
    assert -10 * np.log10(left) == pytest.approx([0, most_db * (1 - math.exp(-40 * gamma / most_db))])


def test_a_change_of_loss_or_of_trees_reaches_no_search(tmp_path):
    def keys(**more):
        model = Model(Inputs(with_sections(settings("map.osm"), vegetation={"source": "osm", **more}), tmp_path))
        return np.array([digest(model.inputs.world), digest(model.scene), digest(model.inputs.search())])

    save(tmp_path / "map.osm", osm())
    assert (keys() == keys(loss_db_per_m=2, max_loss_db=20)).all()
    assert (keys() == keys(crown_diameter_m=12)).tolist() == [False, True, True]


@pytest.mark.parametrize("write", [save, pbf])
@pytest.mark.parametrize("sea_side", [1, -1])
def test_the_maps_water_and_rails(tmp_path, write, sea_side):
    coast = [(0, -3000 * sea_side), (0, -200 * sea_side), (0, 5), (0, 200 * sea_side)]  # The sea is on its right.
    around = [
        building("way/40", coast[:3], natural="coastline"),
        building("way/41", coast[2:], natural="coastline"),
        building("relation/42", ring(-30 * sea_side, 20, -10 * sea_side, 30), natural="water"),
        building("way/43", [(-60, 0), (-60, 40)], railway="tram"),
        building("way/44", [(-50, 0), (-50, 40)], railway="subway", tunnel="yes"),
    ]
    write(tmp_path / "map.osm", osm_xml(elements([*VILLAGE, *around])))
    world, _ = planted(tmp_path, "none")
    assert world.water.area == pytest.approx(70 * 140 + 200, rel=0.01)
    assert world.water.contains(shapely.Point(40 * sea_side, 0))
    assert world.rails.bounds == pytest.approx((-62.5, -2.5, -57.5, 42.5), abs=0.05)
