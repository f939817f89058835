"""The ground from rasters, and heights from rasters."""

import zipfile

import numpy as np
import pytest
import rasterio
import shapely

from irsplan.errors import InputError
from irsplan.inputs import rasters
from irsplan.inputs.frame import LocalFrame
from irsplan.model.inputs import Inputs
from irsplan.params.world import Terrain
from irsplan.project import outputs
from irsplan.store import digest
from irsplan.world import terrain
from irsplan.world.meshing import mesh_solids
from world.mesh_checks import assert_sound
from world.village import (
    CENTRE,
    VILLAGE,
    building,
    degrees,
    feature_collection,
    raster,
    ring,
    save,
    settings,
    with_sections,
    world_of,
)

PROBES = np.random.default_rng(0).uniform(-70, 70, (300, 2))


def slope(x, y):
    return 500 + 0.2 * x - 0.1 * y


def hill(x, y):
    return 300 + 30 * np.exp(-((x - 20) ** 2 + y**2) / 40**2)


def on(root, files, plan=VILLAGE, buildings=None, **options):
    params = settings(save(root / "plan.geojson", feature_collection(plan)), **(buildings or {}))
    return world_of(root, with_sections(params, terrain={"file": files, **options}))


def srtm(root):
    latitude, longitude = np.meshgrid(np.linspace(49, 48, 1201), np.linspace(16, 17, 1201), indexing="ij")
    altitudes = slope((longitude - CENTRE[1]) * 74_336, (latitude - CENTRE[0]) * 111_194).clip(0, 3000)
    with zipfile.ZipFile(root / "tile.zip", "w") as archive:
        archive.writestr("N48E016.hgt", altitudes.round().astype(">i2").tobytes())
    return "tile.zip"


FORMS = {
    "utm": lambda root: raster(root / "a!b;c.tif", slope, crs=32633).name,
    "degrees": lambda root: raster(root / "no suffix", slope, crs=4326).name,
    "ascii": lambda root: raster(root / "dem.asc", slope, crs=32633, driver="AAIGrid").name,
    "two tiles": lambda root: [raster(root / f"{x}.tif", slope, box=(x, -200, x + 200, 200)).name for x in (-200, 0)],
    "srtm": srtm,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_slope_in_few_triangles(tmp_path, form):
    world = on(tmp_path, FORMS[form](tmp_path))
    assert world.ground_m(PROBES) + world.altitude_m == pytest.approx(
        slope(*PROBES.T), abs=1 if form == "srtm" else 0.01
    )
    assert world.ground_m([0, 0]) == pytest.approx(0, abs=0.002)
    assert len(world.ground.corners_m) < 30
    assert not world.warnings


@pytest.mark.parametrize("error_m", [0.25, 1])
def test_a_hill_stays_within_the_stated_error(tmp_path, error_m):
    world = on(tmp_path, raster(tmp_path / "hill.tif", hill).name, max_error_m=error_m)
    pixels = 2 * np.floor(PROBES / 2) + 1
    assert np.abs(world.ground_m(pixels) + world.altitude_m - hill(*pixels.T)).max() <= error_m + 0.002
    assert len(world.ground.corners_m) < 250 / error_m  # of the raster's 12,800


@pytest.mark.parametrize("pixel_m", [0.5, 2, 30])
def test_the_ground_does_not_depend_on_the_centre_or_the_size(tmp_path, pixel_m):
    file = raster(tmp_path / "t.tif", lambda x, y: hill(x, y) + 3 * np.sin(x / 9 + y / 13), pixel_m=pixel_m, crs=32633)
    longitude, latitude = np.transpose([degrees(*point) for point in PROBES])
    altitudes = []
    for (x, y), reach_m in [((0, 0), 80), ((10, -23), 130)]:
        frame = LocalFrame(*degrees(x, y)[::-1])
        ground, altitude_m, _ = terrain.read_relief([file], frame, reach_m, 70, Terrain())
        altitudes.append(altitude_m + ground.z_m(np.transpose(frame.to_local(latitude=latitude, longitude=longitude))))
        assert shapely.area(shapely.polygons(ground.corners_m[..., :2])).sum() == pytest.approx(4 * reach_m**2, abs=1)
    assert altitudes[0] == pytest.approx(altitudes[1], abs=0.005)


def test_a_strip_of_some_mark_is_a_void_but_the_sea_is_not(tmp_path):
    for mark in (0, -99, 255):
        world = on(tmp_path, raster(tmp_path / "t.tif", lambda x, y, z=mark: np.where(x > 50, z, slope(x, y))).name)
        assert np.ptp(world.ground.range_m) < 50 and "voids under 14" in world.warnings[0]
    world = on(tmp_path, raster(tmp_path / "t.tif", lambda x, y: np.maximum(0, 25 - x / 2)).name)
    assert world.ground_m([65, 0]) == pytest.approx(-25, abs=1) and not world.warnings


def test_a_band_gives_its_unit_and_an_unknown_one_is_refused(tmp_path):
    def stating(unit, per_metre):
        with rasterio.open(raster(tmp_path / "t.tif", lambda x, y: slope(x, y) * per_metre), "r+") as file:
            file.units = [unit]
        return "t.tif"

    feet = [("US survey foot", 3937 / 1200), ("feet", 1 / 0.3048)]
    for unit, per_metre in [("dm", 10), ("0.1 m", 10), ("Meters", 1), ("m a.s.l.", 1), *feet]:
        assert on(tmp_path, stating(unit, per_metre)).altitude_m == pytest.approx(500, abs=0.01)
    with pytest.raises(InputError, match=r"'percent', which is no known length.*terrain\.unit"):
        on(tmp_path, stating("percent", 1))
    assert on(tmp_path, "t.tif", unit="m").altitude_m == pytest.approx(500, abs=0.01)


def test_buildings_stand_on_a_hill_without_gaps(tmp_path):
    world = on(tmp_path, raster(tmp_path / "hill.tif", hill).name)
    assert_sound(mesh_solids(world.solids))
    for solid in world.solids:
        under = world.ground_m(shapely.get_coordinates(solid.footprint.segmentize(0.5)))
        assert solid.top_z_m >= under.max() + 1.99
        assert solid.min_height_m or solid.base_z_m < under.min()
    assert len({solid.ground_z_m for solid in world.solids if solid.osm_id in ("way/3", "way/4")}) == 1


def test_a_building_counts_its_height_from_the_middle_of_its_slope(tmp_path):
    plan = [building("a", ring(20, 0, 40, 10), height=12)]
    (solid,) = on(tmp_path, raster(tmp_path / "t.tif", slope).name, plan).solids
    assert solid.top_z_m == pytest.approx(slope(30, 5) - slope(0, 0) + 12, abs=0.01)


@pytest.mark.parametrize("altitude_m", [-12.5, 3650.3])
def test_a_level_raster_gives_the_flat_scene(tmp_path, altitude_m):
    def written():
        return [(tmp_path / name).read_bytes() for name in (outputs.BUILDING_MESH, outputs.GROUND_MESH, outputs.SOLIDS)]

    on(tmp_path, None)
    flat = written()
    world = on(tmp_path, raster(tmp_path / "level.tif", lambda x, y: altitude_m, crs=32633).name)
    assert written() == flat and world.altitude_m == pytest.approx(altitude_m, abs=0.001)


@pytest.mark.parametrize("nodata", [-32768, None])
def test_voids_are_filled_and_reported(tmp_path, nodata):
    raster(
        tmp_path / "t.tif", lambda x, y: np.where(np.maximum(abs(x), abs(y)) < 14, -32768, slope(x, y)), nodata=nodata
    )
    world = on(tmp_path, "t.tif")
    assert world.altitude_m == pytest.approx(500, abs=0.01)
    assert "voids under 4.0%" in world.warnings[0]


def test_feet_and_a_missing_coordinate_system(tmp_path):
    raster(tmp_path / "t.asc", lambda x, y: slope(x, y) / 0.3048, crs=32633, driver="AAIGrid")
    inputs = Inputs(with_sections(settings("overpass"), terrain={"file": "t.asc"}), tmp_path)
    key = digest(inputs.world)
    for sidecar in set(tmp_path.glob("t.*")) - {tmp_path / "t.asc"}:
        sidecar.unlink()
    assert digest(Inputs(inputs.params, tmp_path).world) != key
    with pytest.raises(InputError, match=r"Set terrain\.crs"):
        on(tmp_path, "t.asc")
    assert on(tmp_path, "t.asc", crs="EPSG:32633", unit="ft").altitude_m == pytest.approx(500, abs=0.01)


def test_rasters_that_are_refused(tmp_path, monkeypatch):
    def refused(path, cause, **options):
        with pytest.raises(InputError, match=cause):
            on(tmp_path, path.name, **options)

    refused(raster(tmp_path / "t.tif", slope, box=(5000, 0, 5100, 100)), r"misses the area.*longitude 16\.43")
    refused(raster(tmp_path / "t.tif", slope, box=(0, 0, 200, 200)), "covers only 25%")
    refused(raster(tmp_path / "t.tif", lambda x, y: np.nan), "void")
    refused(save(tmp_path / "t.tif", raster(tmp_path / "t.tif", hill).read_bytes()[:50_000]), "whole raster")
    refused(save(tmp_path / "t.vrt", "<VRTDataset/>"), "gdal_translate")
    monkeypatch.setattr(terrain, "MAX_TRIANGLES", 50)
    refused(raster(tmp_path / "t.tif", hill), r"Raise terrain\.max_error_m", max_error_m=0.1)
    monkeypatch.setattr(rasters, "MAX_WINDOW_PIXELS", 50_000)  # the file has 160,000, and the window 45,000
    raster(tmp_path / "t.tif", hill, box=(-400, -400, 400, 400))
    assert on(tmp_path, "t.tif", max_error_m=20).altitude_m > 300
    refused(raster(tmp_path / "t.tif", hill, pixel_m=1), "million pixels")


UNKNOWN = [
    building("low", ring(-40, 0, -20, 20)),
    building("high", ring(20, 0, 40, 20)),
    building("tagged", ring(20, -40, 40, -20), height=5),
    building("new", ring(-40, -40, -20, -20)),
]


def roofs(x, y):
    return np.where((abs(abs(x) - 30) < 10) & (abs(y - 10) < 10), np.where(x > 0, 31, 14), 0) + 20 * (x > 20) * (
        y < -20
    )


@pytest.mark.parametrize(
    ("values", "ground", "kind"),
    [
        (roofs, None, "heights above the ground"),
        (roofs, slope, "heights above the ground"),
        (lambda x, y: roofs(x, y) + 140, None, "surface model"),
        (lambda x, y: roofs(x, y) + slope(x, y), slope, "surface model"),
        (lambda x, y: roofs(x, y) + slope(x, y) + 18, slope, "surface model"),
        (lambda x, y: roofs(x, y) + slope(x, y) - 31, slope, "surface model"),
    ],
)
def test_a_raster_gives_the_heights_that_are_missing(tmp_path, values, ground, kind):
    raster(tmp_path / "roofs.tif", values)
    world = on(tmp_path, ground and raster(tmp_path / "t.tif", ground).name, UNKNOWN, {"height_raster": "roofs.tif"})
    heights = {solid.osm_id: solid.height_m for solid in world.solids}
    assert heights == pytest.approx({"low": 14, "high": 31, "tagged": 5, "new": 9}, abs=0.31)
    assert [count for words, count in world.counts.items() if kind in words] == [2]


@pytest.mark.parametrize("ground", [None, slope])
def test_a_raster_that_is_void_between_the_buildings_takes_no_neighbour_for_ground(tmp_path, ground):
    plan = [building(f"way/{at}", ring(30 * at - 60, -10, 30 * at - 40, 10)) for at in range(4)]
    raster(tmp_path / "r.tif", lambda x, y: np.where((abs(y) < 10) & (x % 30 < 20), 18 + x // 30 * 3, -99), nodata=-99)
    world = on(tmp_path, ground and raster(tmp_path / "t.tif", ground).name, plan, {"height_raster": "r.tif"})
    assert sorted(solid.height_m for solid in world.solids) == [12, 15, 18, 21]


def test_a_podium_takes_the_raster_beside_its_tower(tmp_path):
    tower = building("way/2", ring(-30, -20, 10, 20), building__part="yes", height=60)
    raster(tmp_path / "r.tif", lambda x, y: ((abs(x) < 30) & (abs(y) < 20)) * np.where(x < 10, 60, 6))
    plan = [building("way/1", ring(-30, -20, 30, 20), building="yes"), tower]
    assert [solid.height_m for solid in on(tmp_path, None, plan, {"height_raster": "r.tif"}).solids] == [6, 60]


def test_a_building_on_top_of_another_rests_on_it_on_a_slope(tmp_path):
    plan = [
        building("a", ring(-40, -20, 40, 20), height=20),
        building("b", ring(20, 0, 40, 9), height=30, min_height=20),
    ]
    podium, tower = on(tmp_path, raster(tmp_path / "t.tif", slope).name, plan).solids
    assert tower.base_z_m == pytest.approx(podium.top_z_m)


def test_the_ground_beyond_the_mesh_is_the_rasters_as_far_as_that_reaches(tmp_path):
    world = on(tmp_path, raster(tmp_path / "t.tif", slope, pixel_m=10, box=(-1500, -1500, 1500, 1500)).name)
    far = np.array([[1000, 0], [-333, 777], [10, 20]])
    assert world.ground_m(far) == pytest.approx(slope(*far.T) - slope(0, 0), abs=0.1)
    assert world.ground_m([2500, 0]) == world.ground.z_m([2500, 0])


def test_a_surface_model_that_does_not_follow_its_terrain_is_refused(tmp_path):
    raster(tmp_path / "roofs.tif", lambda x, y: roofs(x, y) + slope(x, y) + 30 + x / 2)
    with pytest.raises(InputError, match="same unit and vertical datum"):
        on(tmp_path, raster(tmp_path / "t.tif", slope).name, UNKNOWN, {"height_raster": "roofs.tif"})


def test_of_several_bands_that_of_the_heights_is_read(tmp_path):
    def heights(names, **options):
        with rasterio.open(raster(tmp_path / "one.tif", roofs)) as one:
            values, profile = one.read(1), one.profile | {"count": 3}
        with rasterio.open(tmp_path / "bands.tif", "w", **profile) as file:
            file.write(np.stack([values > 0, values, 2 * values]))
            file.descriptions = names
        return on(tmp_path, None, UNKNOWN[:1], {"height_raster": "bands.tif", **options}).solids[0].height_m

    assert heights(("presence", "building_height", "count")) == heights("abc", height_raster_band=2) == 14
    assert heights("abc", height_raster_band="C", height_raster_unit="ft") == pytest.approx(28 * 0.3048, abs=0.05)
    with pytest.raises(InputError, match=r"has the bands 1 \('a'\), 2.*buildings\.height_raster_band"):
        heights("abc")
