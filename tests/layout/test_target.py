import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

from irsplan.errors import InputError
from irsplan.layout.build import build_layout
from irsplan.model.inputs import Inputs
from irsplan.world.model import Solid, World
from layout.towns import block, geographic, lay_out, named, town_params, write_features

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


def test_the_part_outside_the_area_is_reported(tmp_path):
    write_features(tmp_path / "t.json", (shapely.box(40, 0, 80, 10), {}))
    assert "75% of the target polygon" in lay_out([], "target.polygon=t.json", root=tmp_path).notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (shapely.to_geojson(shapely.transform(geographic(TRIANGLE), np.fliplr)), "swapped"),
        (shapely.to_geojson(in_utm(TRIANGLE)), "WGS84"),
        (shapely.to_geojson(geographic(shapely.box(500, 0, 520, 10))), "outside the area"),
        (shapely.to_geojson(geographic(shapely.box(0, 0, 2, 2))), "centre of no square"),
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


def drawn(root, *features, solids=(), settings=()):
    write_features(root / "t.geojson", *features)
    return lay_out(solids, "target={file: t.geojson, rows: null, columns: null}", *settings, root=root)


def by_id(cells, name):
    return dict(zip(cells.cell_id.tolist(), getattr(cells, name).tolist(), strict=True))


def test_a_line_covers_the_cells_within_half_its_width(tmp_path):
    street = shapely.LineString([(-50, 44), (-20, 44)])
    assert drawn(tmp_path, (street, {"width_m": 3})).cells.cell_id.tolist() == ["r1c1", "r1c2", "r1c3"]
    assert len(drawn(tmp_path, (street, {})).cells.row) == 6
    assert len(drawn(tmp_path, (street, {}), settings=["target.width_m=40"]).cells.row) == 9


def test_a_weight_is_shared_among_a_shapes_outdoor_cells_and_overlaps_add(tmp_path):
    square, strip, half_out = shapely.box(-50, 30, -30, 50), shapely.box(-40, 40, -20, 50), shapely.box(40, 40, 60, 50)
    features = [
        (square, {"People": 30}),
        (strip, {"People": 8}),
        (half_out, {"People": 6}),
        (shapely.box(0, 0, 9, 9), {"People": 0}),
    ]
    layout = drawn(tmp_path, *features, (shapely.Point(1, -2), {"name": "stop"}), solids=[block(-50, 30, -40, 40, 20)])
    assert by_id(layout.cells, "weight") == pytest.approx(
        {"r1c1": 10, "r1c2": 14, "r1c3": 4, "r1c10": 3, "r2c2": 10, "shape-5": 1}
    )
    assert any("without a weight" in note for note in layout.notes)
    assert drawn(tmp_path, (square, {}), (strip, {})).cells.weight.tolist() == [1] * 5


def test_a_polygon_file_has_weights_only_on_request(tmp_path):
    write_features(tmp_path / "t.json", (TRIANGLE, {"weight": 3, "homes": 12}))
    assert lay_out([], "target.polygon=t.json", root=tmp_path).cells.weight.tolist() == [1] * 6
    assert lay_out([], "target.polygon=t.json", "target.weight_column=homes", root=tmp_path).cells.weight.sum() == 12
    with pytest.raises(InputError, match="no numbers under 'flats'"):
        lay_out([], "target.polygon=t.json", "target.weight_column=flats", root=tmp_path)


def test_points_are_receivers_where_they_stand(tmp_path):
    (tmp_path / "t.csv").write_text("id,x_m,y_m,height_m,weight\na,1,2,,5\nb,3,2,4,1\nin,-45,35,,9\nup,-45,35,21,2\n")
    layout = lay_out([block(-50, 30, -40, 40, 20)], "target={file: t.csv, rows: null, columns: null}", root=tmp_path)
    assert by_id(layout.cells, "position_m") == {"a": [1, 2, 1.5], "b": [3, 2, 4], "up": [-45, 35, 21]}
    assert (layout.cells.row.tolist(), layout.cells.column.tolist()) == ([5, 5, 2], [6, 6, 1])
    assert layout.cells.weight.tolist() == [5, 1, 2]
    assert "no receiver, as they are indoors or left out: 'in'" in layout.notes[0]


def test_an_indoor_cell_is_served_from_just_outside_its_nearest_outer_wall():
    ring = shapely.box(-49, 22, -22, 48) - shapely.box(-33, 33, -31, 37)
    solids = [Solid("way/1", ring, 20), block(-18, 11, -13, 19, 4)]
    cells = lay_out(solids, "target.indoor_loss_db=15").cells
    position_m, loss_db = by_id(cells, "position_m"), by_id(cells, "entry_loss_db")
    assert list(position_m) == [f"r{row}c{column}" for row in range(1, 5) for column in range(1, 5)]
    assert (position_m["r2c1"], loss_db["r2c1"]) == ([-49.5, 35, 1.5], 15)
    assert position_m["r2c3"] == [-21.5, 35, 1.5]
    assert position_m["r2c2"] in ([-21.5, 35, 1.5], [-35, 48.5, 1.5], [-35, 21.5, 1.5])  # not the light well
    assert (position_m["r4c4"], loss_db["r4c4"]) == ([-12.5, 15, 1.5], 15)  # not on the low roof
    assert (position_m["r4c1"], loss_db["r4c1"]) == ([-45, 15, 1.5], 0)


def test_only_the_shapes_that_ask_for_it_are_served_indoors(tmp_path):
    features = [(shapely.Point(-42, 35), {"id": "flat", "height_m": 9, "indoor_loss_db": 20}), (TRIANGLE, {})]
    cells = drawn(tmp_path, *features, solids=[block(-50, 30, -40, 40, 20)]).cells
    assert "r2c1" not in cells.cell_id
    assert (by_id(cells, "position_m")["flat"], cells.entry_loss_db.tolist()) == ([-39.5, 35, 9], [0] * 5 + [20])
    assert "indoor loss is not used" in lay_out([], "target.indoor_loss_db=10").notes[0]


@pytest.mark.parametrize(
    ("weight", "cause"), [(-1, "feature 1: weight must be from 0"), ("many", "plain number"), (0, "every weight")]
)
def test_a_bad_weight_is_refused(tmp_path, weight, cause):
    with pytest.raises(InputError, match=cause):
        drawn(tmp_path, (TRIANGLE, {"weight": weight}))


def test_a_polygon_deep_in_the_folders_of_a_kml_file(tmp_path):
    ring = " ".join(f"{x},{y},0" for x, y in geographic(TRIANGLE).exterior.coords)
    ring = f"<LinearRing><coordinates>{ring}</coordinates></LinearRing>"
    polygon = f"<Polygon><outerBoundaryIs>{ring}</outerBoundaryIs></Polygon>"
    folders = f"<Folder><name>a</name><Folder><name>b</name><Placemark>{polygon}</Placemark></Folder></Folder>"
    (tmp_path / "t.kml").write_text(f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{folders}</Document></kml>')
    assert cells_of(tmp_path / "t.kml") == TRIANGLE_CELLS


def test_a_layout_says_whether_its_target_is_only_a_sample():
    asked = Inputs(town_params(), Path()).layout
    sampled = asked._replace(request=replace(asked.request, is_sample=True))
    assert [build_layout(World([]), each).is_sample for each in (asked, sampled)] == [False, True]
