import json

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

from irsplan.errors import InputError
from irsplan.layout.build import user_files
from layout.towns import geographic, lay_out, named, town_params, write_features

TRIANGLE = shapely.Polygon([(-50, 50), (-18, 50), (-50, 18)])
TRIANGLE_CELLS = [(1, 1), (1, 2), (1, 3), (2, 1), (2, 2), (3, 1)]
UTM = pyproj.Transformer.from_crs(4326, 32632, always_xy=True)


def cells_of(path):
    return list(named(lay_out([], f"target.polygon={path.name}", root=path.parent).cells))


def in_utm(shape):
    return shapely.transform(geographic(shape), UTM.transform, interleaved=False)


def test_the_whole_area():
    assert len(lay_out([], "target.whole_area=true").cells.row) == 100


def test_polygons_are_merged_and_their_holes_kept(tmp_path):
    ring = shapely.box(0, 0, 30, 30) - shapely.box(10, 10, 20, 20)
    write_features(tmp_path / "mål område.geojson", (TRIANGLE, {}), (ring, {}), (shapely.Point(-5, -5), {}))
    around = [(row, column) for row in (3, 4, 5) for column in (6, 7, 8) if (row, column) != (4, 7)]
    assert cells_of(tmp_path / "mål område.geojson") == sorted(TRIANGLE_CELLS + around)


def test_a_ring_that_crosses_itself_keeps_both_halves(tmp_path):
    write_features(tmp_path / "t.json", (shapely.Polygon([(-50, 41), (-30, 49), (-30, 41), (-50, 49)]), {}))
    assert cells_of(tmp_path / "t.json") == [(1, 1), (1, 2)]


def test_a_bare_geometry_in_a_named_crs_with_a_byte_order_mark(tmp_path):
    content = {**shapely.geometry.mapping(in_utm(TRIANGLE)), "crs": {"properties": {"name": "EPSG:32632"}}}
    (tmp_path / "t.geojson").write_text(json.dumps(content), encoding="utf-8-sig")
    assert cells_of(tmp_path / "t.geojson") == TRIANGLE_CELLS


@pytest.mark.parametrize("name", ["t.gpkg", "t.shp", "t.kml"])
def test_other_formats(tmp_path, name):
    shapes = np.array([in_utm(TRIANGLE).wkb], dtype=object)
    driver = "KML" if name == "t.kml" else None
    pyogrio.raw.write(str(tmp_path / name), shapes, [], [], driver=driver, geometry_type="Polygon", crs="EPSG:32632")
    assert cells_of(tmp_path / name) == TRIANGLE_CELLS
    files = {path.name for path in user_files(tmp_path, town_params(f"target.polygon={name}"))}
    assert files == ({"t.shp", "t.shx", "t.prj", "t.dbf", "t.cpg"} if name == "t.shp" else {name})


def test_the_part_outside_the_area_is_reported(tmp_path):
    write_features(tmp_path / "t.json", (shapely.box(40, 0, 80, 10), {}))
    assert "75% of the target polygon" in lay_out([], "target.polygon=t.json", root=tmp_path).notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (shapely.to_geojson(shapely.transform(geographic(TRIANGLE), np.fliplr)), "swapped"),
        (shapely.to_geojson(in_utm(TRIANGLE)), "WGS84"),
        (shapely.to_geojson(geographic(shapely.box(500, 0, 520, 10))), "outside the area"),
        (shapely.to_geojson(geographic(shapely.box(0, 0, 2, 2))), "centre of no cell"),
        (shapely.to_geojson(geographic(TRIANGLE.boundary)), "holds no polygon"),
        ('{"type": "FeatureCollection", "features": []}', "holds no polygon"),
        ('{"type": "Polygon", "coordinates": [[[1, 2]]]}', "damaged"),
        ('{"type": "Polygon"', "not valid JSON"),
    ],
)
def test_a_polygon_that_gives_no_target_says_why(tmp_path, content, message):
    (tmp_path / "t.json").write_text(content)
    with pytest.raises(InputError, match=message):
        cells_of(tmp_path / "t.json")


def test_a_damaged_geopackage(tmp_path):
    (tmp_path / "t.gpkg").write_text("not a database")
    with pytest.raises(InputError, match="holds no shapes"):
        cells_of(tmp_path / "t.gpkg")
