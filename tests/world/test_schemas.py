"""Tables that say heights in their own ways."""

import struct

import geopandas
import numpy as np
import pyogrio
import pytest
import shapely

from world.village import VILLAGE, building, degrees, elements, outline, ring, run, run_plan, save, settings, table

pytestmark = pytest.mark.filterwarnings("ignore:(Column names longer|Normalized/laundered)")


def row(name, west, **columns):
    return building(name, ring(west, 0, west + 10, 10), **columns)


def tops(solids):
    return [round(one.height_m, 1) for one in sorted(solids, key=lambda one: one.footprint.centroid.x)]


def advice(summary):
    return " ".join(warning for warning in summary["warnings"] if "cover only" not in warning)


def from_table(folder, name, frame, **options):
    frame.to_file(folder / name)
    return run(folder, settings(name, **options))


def test_overture(tmp_path):
    plan = [
        building("a", ring(0, 0, 30, 10), id="a", height=100, has_parts=True),
        building("b", ring(0, 0, 20, 10), id="b", building_id="a", height=10),
        building("c", ring(20, 0, 30, 10), id="c", type="building_part", num_floors=30),
        building("d", ring(30, 0, 40, 10), id="d", type="building_part", min_floor=4, height=18),
        row("e", -20, id="e", is_underground=True),
        row("f", -40, id="f", is_underground=False, **{"class": "roof"}),
        row("g", -60, id="g", is_underground=False, **{"class": "shed"}),
    ]
    expected = [("b", 0, 10, 200), ("c", 0, 90, 100), ("d", 12, 18, 100), ("g", 0, 3, 100)]
    assert outline(run_plan(tmp_path, plan)[0]) == expected


def test_a_file_in_feet(tmp_path):
    frame = table([row("a", 0, HEIGHT=100, MIN_HEIGHT=10)]).to_crs("+proj=utm +zone=33 +units=us-ft")
    solids, summary = from_table(tmp_path, "feet.gpkg", frame)
    assert tops(solids) == [100] and "coordinates are in feet" in advice(summary)
    solids, summary = from_table(tmp_path, "feet.gpkg", frame, height_column_unit="ft")
    assert outline(solids) == [("a", 3.048, 30.48, 100)] and not advice(summary)


def test_a_unit_without_a_column_to_apply_to_says_so(tmp_path):
    assert "height_column_unit is not used" in advice(run_plan(tmp_path, [row("a", 0)], height_column_unit="ft")[1])
    save(tmp_path / "map.json", {"elements": elements(VILLAGE)})
    solids, summary = run(tmp_path, settings("map.json", height_column_unit="ft"))
    assert max(tops(solids)) == 30 and "height_column_unit is not used" in advice(summary)


def test_names_that_a_shapefile_shortens(tmp_path):
    frame = table([row("a", 0, building="yes", building__material="brick", number_of_storeys=5)])
    solids, summary = from_table(tmp_path, "short.shp", frame, levels_column="number_of_storeys")
    assert outline(solids) == [("a", 0, 15, 100)] and not advice(summary)


def test_a_column_is_suggested_if_it_helps_even_one_building(tmp_path):
    known = [row(str(west), west, height=12, STORIES=4) for west in (-60, -40, -20)]
    assert not advice(run_plan(tmp_path, [*known, row("tower", 0)])[1])
    assert "'STORIES' (up to 30) may hold storeys" in advice(run_plan(tmp_path, [*known, row("t", 0, STORIES=30)])[1])


def test_elevations(tmp_path):
    plan = [row("a", 0, roof_elev=46, ground_elev=40), row("b", 20, roof_elev=7, ground_elev=-2)]
    said = advice(run_plan(tmp_path, plan)[1])
    assert "'roof_elev'" in said and "feet" in said and "'ground_elev' (up to 40) in buildings.ground_column" in said
    assert "ground_column" in advice(run_plan(tmp_path, plan, height_column="roof_elev")[1])
    assert tops(run_plan(tmp_path, plan, height_column="roof_elev", ground_column="ground_elev")[0]) == [6, 9]
    assert tops(run_plan(tmp_path, [row("a", 0, b3_h_dak_70p=11, b3_h_maaiveld=-1)])[0]) == [12]


def test_z_gives_a_body_its_height_but_not_an_outline_on_a_slope(tmp_path):
    def face(west, *z):
        corners = ring(west, 0, west + 10, 10)[:4]
        return shapely.Polygon([(*degrees(x, y), at) for (x, y), at in zip(corners, z, strict=True)])

    wall = shapely.Polygon([(*degrees(x, 0), z) for x, z in [(20, 500), (30, 500), (30, 520), (20, 520)]])
    shapes = [[face(0, *[500] * 4), face(0, *[512] * 4)], [wall, face(20, *[520] * 4)], [face(40, 500, 505, 505, 500)]]
    frame = geopandas.GeoDataFrame(geometry=[shapely.MultiPolygon(faces) for faces in shapes], crs=4326)
    solids, _ = from_table(tmp_path, "3d.gpkg", frame.to_crs(32633))
    assert [row[2:] for row in outline(solids)] == [(12, 100), (20, 100), (9, 100)]


def test_a_multipatch_of_triangles(tmp_path):
    corners = [[(*degrees(x, y), z) for x, y in [(0, 0), (20, 0), (0, 10), (0, 0)]] for z in (500, 515)]
    tin = struct.pack("<BII", 1, 1016, 2) + b"".join(
        struct.pack("<BIII", 1, 1017, 1, 4) + np.array(one).tobytes() for one in corners
    )
    options = {"geometry_type": "Unknown", "crs": "EPSG:4326", "SHPT": "MULTIPATCH"}
    pyogrio.raw.write(tmp_path / "city.shp", np.array([tin], dtype=object), [np.array([1])], ["id"], **options)
    assert outline(run(tmp_path, settings("city.shp"))[0]) == [("1", 0, 15, 100)]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("min-level.geojson", {}, [12, 12.8, 20]),
        ("levels.geojson", {}, [60, 3, 9, 7.5]),
        ("skybridge.geojson", {}, [200, 180, 200]),
        ("overture-underground.geojson", {}, [20, 20]),
        ("overture-num-floors.geojson", {}, [20, 21, 90, 18]),
        ("overture-parts.geojson", {}, [10, 100, 18]),
        ("feet.shp", {"centre": (40.75, -73.98), "height_column_unit": "ft"}, [10, 20, 30]),
        ("short-names.shp", {}, [15, 15, 15]),
        ("elevations.gpkg", {"centre": (52.01, 4.36), "osm": {"layer": "lod12_2d"}}, [6, 9, 12]),
        *((name, {}, [12, 20, 31]) for name in ("solids-3d.gpkg", "three.parquet", "three.fgb", "three.zip")),
        ("three.kmz", {}, [12, 20, 31]),
        ("esri.json", {}, [12, 12, 12]),
    ],
)
def test_reference_files(tmp_path, shared, name, options, expected):
    params = settings(shared / "cases/faults/buildings" / name, **{"centre": (48, 11), "size_m": 300, **options})
    solids, summary = run(tmp_path, params)
    assert tops(solids) == expected
    assert not advice(summary) or name == "levels.geojson"
