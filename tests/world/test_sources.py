import bz2
import contextlib
import gzip
import json
import re
import tracemalloc
import zipfile
from xml.sax.saxutils import escape

import osmium
import pytest
import shapely
from shapely.geometry import mapping, shape

from irsplan.errors import InputError, ParameterError
from irsplan.inputs import formats
from irsplan.model.checks import checked
from irsplan.model.inputs import Inputs
from irsplan.model.model import Model
from irsplan.project import outputs
from world.village import (
    CENTRE,
    VILLAGE,
    VILLAGE_SOLIDS,
    building,
    degrees,
    elements,
    feature_collection,
    osm_xml,
    outline,
    pbf,
    ring,
    run,
    run_plan,
    save,
    settings,
    table,
)

pytestmark = pytest.mark.filterwarnings("ignore:(Column names longer|Normalized/laundered|'crs' was not provided)")

XML = osm_xml(elements())
GEOJSON = json.dumps(feature_collection(), ensure_ascii=False, indent=1)


def fetch(root, params):
    return Model(Inputs(params, root)).extract


def gis(path, frame, **options):
    frame.to_file(path, **options)
    return path


def layered(path):
    gis(path, table().set_geometry(table().representative_point()), layer="addresses")
    gis(path, table()[:1], layer="parks")
    return gis(path, table(), layer="Buildings 2024")


def drawn_in_place():
    """What Overpass gives for `out geom`."""
    items = {(item["type"], item["id"]): item for item in elements()}

    def line(way):
        return [{key: items["node", node][key] for key in ("lat", "lon")} for node in items["way", way]["nodes"]]

    ways = [{**way, "geometry": line(way["id"])} for way in items.values() if way["type"] == "way" and way["tags"]]
    relation = items["relation", 9]
    return [*ways, {**relation, "members": [{**m, "geometry": line(m["ref"])} for m in relation["members"]]}]


def with_features(change):
    return {"features": [change(feature) for feature in feature_collection()["features"]]}


def crs_last():
    collection = table().to_crs(3857).to_geo_dict(drop_id=True)
    return {**collection, "crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}}


def as_osmnx_saves_it():
    frame = table()
    frame["element"], frame["id"] = zip(*(osm_id.split("/") for osm_id in frame.pop("osm_id")), strict=True)
    return frame.astype({"id": int})


def as_ogr2ogr_saves_it():
    frame = table()[["osm_id", "building", "geometry"]]
    frame["other_tags"] = [",".join(f'"{k}"=>"{v}"' for k, v in tags.items()) for _, _, tags in VILLAGE]
    return frame


def zipped(path, layers):
    for name, frame in layers.items():
        gis(path.parent / f"{name}.shp", frame)
    with zipfile.ZipFile(path, "w") as archive:
        for file in [file for name in layers for file in path.parent.glob(f"{name}.*")]:
            archive.write(file, f"data/{file.name}")


def kmz(path):
    def placemark(feature):
        columns = {"osm_id": feature["id"], **feature["properties"]}
        data = "".join(f"<Data name='{key}'><value>{escape(text)}</value></Data>" for key, text in columns.items())
        rings = "".join(
            f"<{side}BoundaryIs><LinearRing><coordinates>{' '.join(f'{x},{y},0' for x, y in points)}"
            f"</coordinates></LinearRing></{side}BoundaryIs>"
            for side, points in zip(("outer", "inner"), feature["geometry"]["coordinates"], strict=False)
        )
        return f"<Placemark><ExtendedData>{data}</ExtendedData><Polygon>{rings}</Polygon></Placemark>"

    marks = [placemark(feature) for feature in feature_collection()["features"]]
    folders = f"<Folder>{''.join(marks[:3])}<Folder>{''.join(marks[3:])}</Folder></Folder>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("doc.kml", f"<kml xmlns='http://www.opengis.net/kml/2.2'><Document>{folders}</Document></kml>")


def esri_json():
    features = [
        {"attributes": {**one["properties"], "osm_id": one["id"]}, "geometry": {"rings": rings}}
        for one in feature_collection()["features"]
        if (rings := mapping(shapely.orient_polygons(shape(one["geometry"]), exterior_cw=True))["coordinates"])
    ]
    fields = [{"name": name, "type": "esriFieldTypeString"} for name in table().columns if name != "geometry"]
    head = {"geometryType": "esriGeometryPolygon", "spatialReference": {"wkid": 4326}}
    return {**head, "fields": fields, "features": features}


def with_locations_on_ways(path):
    with osmium.SimpleWriter(osmium.io.File(str(path), "pbf,locations_on_ways=true")) as writer:
        for item in osmium.FileProcessor(osmium.io.FileBuffer(XML.encode(), "osm")).with_locations():
            if not item.is_node():
                writer.add(item)


FORMS = {
    "a!b;c.gpkg": lambda path: gis(path.with_name("plain.gpkg"), table()).rename(path),
    "flat.fgb": lambda path: gis(path, table().to_crs(32633)),
    "wkb.parquet": lambda path: table().to_crs(32633).to_parquet(path),
    "arrow.parquet": lambda path: table().to_parquet(path, geometry_encoding="geoarrow"),
    "shapes.zip": lambda path: zipped(path, {"roads": table()[:1], "osm_buildings_a": table()}),
    "folders.kmz": kmz,
    "esri.json": esri_json(),
    "padded esri.json": re.sub(r'": "(.*?)"', r'": " \1 "', json.dumps(esri_json())),
    "wkt.csv.gz": gzip.compress(table().to_wkt(rounding_precision=7).to_csv(sep=";", index=False).encode()),
    "locations on ways.osm.pbf": with_locations_on_ways,
    "map.osm": XML,
    "map.osm.gz": gzip.compress(XML.encode()),
    "map.osm.bz2": bz2.compress(XML.encode()),
    "no suffix": "\ufeff\r\n" + XML.replace("\n", "\r\n"),
    "utf-16.osm": XML.encode("utf-16"),
    "latin.osm": XML.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "backwards.osm": osm_xml(elements()[::-1]),
    "map.osm.pbf": lambda path: pbf(path, XML),
    "overpass.json": {"version": 0.6, "elements": elements()},
    "nodes last.json": {"elements": [*elements()[::-1], *({**item, "tags": {}} for item in elements()[:-1])]},
    "out geom.json": {"elements": drawn_in_place()},
    "Straße 東京.GeoJSON": "\ufeff" + GEOJSON.replace("\n", "\r\n"),
    "windows.geojson": GEOJSON.encode("cp1252"),
    "lines.geojsonl": "\n".join(map(json.dumps, feature_collection()["features"])),
    "nested.geojson": with_features(lambda f: {**f, "properties": {"tags": f["properties"], "height": float("nan")}}),
    "capitals.geojson": with_features(
        lambda f: {**f, "properties": {k.upper(): v for k, v in f["properties"].items()}}
    ),
    "mercator.geojson": crs_last(),
    "utm.geojson": lambda path: gis(path, table().to_crs(32633)),
    "northing first.gpkg": lambda path: gis(path, table().to_crs(3035)),
    "3d reversed.gpkg": lambda path: gis(path, table().set_geometry(table().reverse().force_3d(170))[::-1]),
    "osmnx.gpkg": lambda path: gis(path, as_osmnx_saves_it()),
    "ogr2ogr.gpkg": lambda path: gis(path, as_ogr2ogr_saves_it()),
    "layers.gpkg": layered,
    "häuser neu.shp": lambda path: gis(path, table().to_crs(32633)),
}


def written(folder, name):
    form = FORMS[name]
    form(folder / name) if callable(form) else save(folder / name, form)
    return folder / name


def scene_bytes(root, names=(outputs.SOLIDS, outputs.SCENE, outputs.BUILDING_MESH, outputs.GROUND_MESH)):
    return [(root / name).read_bytes() for name in names]


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    root = tmp_path_factory.mktemp("village")
    solids, _ = run_plan(root, VILLAGE)
    assert outline(solids) == VILLAGE_SOLIDS
    assert solids[1].name == "Bäckerei <&> 'Süd'"
    assert solids[1].footprint.bounds == pytest.approx((-60, -60, -40, -50), abs=0.02)
    return root


@pytest.mark.parametrize("name", FORMS)
def test_every_format_gives_the_same_scene(tmp_path, reference, name):
    written(tmp_path, name)
    _, summary = run(tmp_path, settings(name))
    assert scene_bytes(tmp_path) == scene_bytes(reference)
    assert summary["counts"] == {"canopies and bridges without a base height, left out": 1}
    assert summary["warnings"] == []


@pytest.mark.parametrize("name", ["edit.osm", "edit.osm.pbf"])
def test_an_editors_new_and_deleted_objects(tmp_path, reference, name):
    gone = [building(f"way/{n}", ring(-30, 0, -20, n), building="yes") for n in (20, 21)]
    items = elements([*VILLAGE, *gone])
    items[-2]["action"], items[-3]["visible"] = "delete", "false"
    if name.endswith("pbf"):
        pbf(tmp_path / name, osm_xml(elements(), sign=-1))
    else:
        save(tmp_path / name, osm_xml(items, sign=-1))
    solids, _ = run(tmp_path, settings(name))
    assert {"way/-1", "relation/-9"} < {solid.osm_id for solid in solids}
    assert scene_bytes(tmp_path, [outputs.BUILDING_MESH]) == scene_bytes(reference, [outputs.BUILDING_MESH])


@pytest.mark.parametrize("output", [outputs.RAW_BUILDINGS, outputs.SOLIDS])
def test_a_stages_output_is_refused_but_its_copy_is_read(tmp_path, reference, output):
    before = (reference / output).read_bytes()
    with pytest.raises(ParameterError, match="Copy it"):
        checked(Inputs(settings(f"osm/../{output}"), reference, [reference / output]))
    assert (reference / output).read_bytes() == before
    run(tmp_path, settings(save(tmp_path / "copy.geojson", before)))
    assert scene_bytes(tmp_path, [outputs.BUILDING_MESH]) == scene_bytes(reference, [outputs.BUILDING_MESH])


@pytest.mark.parametrize("write", [save, pbf])
def test_a_building_that_reaches_far_outside_stays_whole(tmp_path, write):
    hall = building("relation/1", [(0, 0), (1000, 0), (2000, 0), (2000, 10), (0, 10), (0, 0)], building="yes")
    wing = building("way/2", ring(-2000, 0, -10, 10), building="yes")
    items = elements([hall, wing])
    far = {**items[-3], "id": 999, "nodes": items[-4]["nodes"][1:]}
    items[-4]["nodes"].pop()
    items[-1]["members"].append({"type": "way", "ref": 999, "role": "outer"})
    solids, summary = run(tmp_path, settings(write(tmp_path / "map", osm_xml([*items[:-1], far, items[-1]]))))
    assert [solid.footprint.area for solid in solids] == pytest.approx([20000, 19900], rel=0.01)
    assert summary["counts"] == {}


def test_an_area_across_the_180th_meridian(tmp_path):
    centre = (-16.8, 180)
    save(tmp_path / "fiji.geojson", feature_collection(VILLAGE, centre))
    assert outline(run(tmp_path, settings("fiji.geojson", centre))[0]) == VILLAGE_SOLIDS


@pytest.mark.parametrize("suffix", ["osm", "geojson"])
def test_memory_follows_the_area_and_not_the_file(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(formats, "_CHUNK_BYTES", 10_000)
    far = [building(f"way/{n}", ring(n, 5000, n + 1, 5001), building="yes", note="x" * 2000) for n in range(1000, 2500)]
    content = osm_xml(elements(VILLAGE + far)) if suffix == "osm" else feature_collection(VILLAGE + far)
    path = save(tmp_path / f"country.{suffix}", content)
    run_plan(tmp_path, VILLAGE)  # so that imports do not count
    tracemalloc.start()
    extract = fetch(tmp_path, settings(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(extract.buildings) == 7
    assert peak < path.stat().st_size / 4


def test_a_long_read_shows_how_far_it_is_through_the_stored_file(tmp_path, monkeypatch):
    steps = []
    monkeypatch.setattr(formats, "_CHUNK_BYTES", 500)
    monkeypatch.setattr(formats, "_QUIET_BYTES", 1000)
    monkeypatch.setattr(formats, "progress", lambda *_: contextlib.nullcontext(steps.append))
    path = written(tmp_path, "map.osm.gz")
    assert "".join(formats.text_chunks(path)) == XML
    assert sum(steps) == path.stat().st_size


def test_declared_bounds_that_cover_half_the_area(tmp_path, capsys):
    (west, south), (east, north) = degrees(0, -500), degrees(500, 500)
    bounds = f"<bounds minlon='{west}' minlat='{south}' maxlon='{east}' maxlat='{north}'/>"
    _, summary = run(tmp_path, settings(save(tmp_path / "half.osm", osm_xml(elements(), head=bounds))))
    assert "covers only 50% of the area" in summary["warnings"][0]
    assert capsys.readouterr().err.count("covers only 50%") == 1
    assert Model(Inputs(settings("half.osm"), tmp_path)).world.mapped.bounds == pytest.approx((0, -70, 70, 70), abs=0.1)


def test_a_file_without_bounds_that_ends_inside_the_area(tmp_path):
    _, summary = run_plan(tmp_path, VILLAGE, size_m=600)
    assert "span 9% of it" in summary["warnings"][0]  # about 180 m squared, of 600 m squared


def test_rows_without_an_outline_are_counted(tmp_path):
    collection = feature_collection(VILLAGE[:1])
    at = degrees(0, 0)
    line = [degrees(*point) for point in ring(0, 0, 10, 10)]
    for geometry in [
        None,
        {"type": "Polygon", "coordinates": [[["a", "b"]]]},
        {"type": "Polygon", "coordinates": [[(float("nan"), 1), *line]]},
        {"type": "Polygon", "coordinates": [[*line[:2], (float("inf"), 1), *line[2:]]]},
        {"type": "Point", "coordinates": at},
        {"type": "Polygon", "coordinates": [[at, at]]},
        {"type": "LineString", "coordinates": line},
    ]:
        collection["features"].append({"type": "Feature", "properties": {"building": "yes"}, "geometry": geometry})
    solids, summary = run(tmp_path, settings(save(tmp_path / "rough.geojson", collection)))
    assert outline(solids) == [("feature/8", 0, 9, 100), ("way/1", 0, 14, 200)]
    assert sorted(summary["counts"].values()) == [2, 4]


def test_a_shapefile_and_its_sidecars(tmp_path):
    path = written(tmp_path, "häuser neu.shp")
    assert {name[-4:] for name, _ in Inputs(settings(path), tmp_path).source.files.cache_key} == {
        ".shp",
        ".shx",
        ".dbf",
        ".prj",
        ".cpg",
    }
    path.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match=r"are not degrees.*osm\.crs"):
        fetch(tmp_path, settings(path))
    with pytest.raises(InputError, match=r"osm\.crs, 'UTM', is unknown"):
        fetch(tmp_path, settings(path, osm={"crs": "UTM"}))
    assert outline(run(tmp_path, settings(path, osm={"crs": "EPSG:32633"}))[0]) == VILLAGE_SOLIDS
    path.with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match=r"lacks its \.dbf"):
        fetch(tmp_path, settings(path))


def test_choosing_a_layer(tmp_path):
    path = gis(gis(tmp_path / "two.gpkg", table()[:1], layer="old"), table(), layer="new")
    for layer in (None, "nwe"):
        with pytest.raises(InputError, match=r"osm\.layer.*'old', 'new'"):
            fetch(tmp_path, settings(path, osm={"layer": layer}))
    assert outline(run(tmp_path, settings(path, osm={"layer": "new"}))[0]) == VILLAGE_SOLIDS


@pytest.mark.parametrize("name", ["map.osm", "map.osm.pbf", "overpass.json", "utm.geojson", "osmnx.gpkg"])
def test_swapped_coordinates_are_told_where_the_data_lies(tmp_path, name):
    with pytest.raises(InputError, match=r"latitude 48\.\d+, longitude 16\.\d+.*swapped"):
        fetch(tmp_path, settings(written(tmp_path, name), CENTRE[::-1]))


@pytest.mark.parametrize(
    "name",
    [
        "map.osm",
        "map.osm.gz",
        "map.osm.bz2",
        "map.osm.pbf",
        "overpass.json",
        "utm.geojson",
        "osmnx.gpkg",
        "flat.fgb",
        "wkb.parquet",
        "shapes.zip",
        "esri.json",
        "häuser neu.shp",
    ],
)
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    path = written(tmp_path, name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(InputError, match="again"):
        fetch(tmp_path, settings(path))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("lat,lon\n1,2\n", "starts with 'lat,lon"),
        (b"PK\x03\x04...", "zip archive"),
        ("<html><body>Sign in</body></html>", "a web page"),
        ("<!DOCTYPE osm [<!ENTITY a 'b'>]><osm/>", "entities"),
        ("<osm><node id='1' lat='x' lon='2'/></osm>", "line 1.*not a number"),
        ("<osm><node id='1' lat='nan' lon='2'/></osm>", "line 1.*not a number"),
        ({"elements": [{"type": "node", "id": 1, "lat": 1, "lon": float("inf")}]}, "would not write"),
        (XML.replace("</osm>", "<remark>runtime error</remark></osm>"), "ends in an error"),
        ({"elements": elements(), "remark": "runtime error: Query timed out"}, "timed out"),
        ({"elements": [{"type": "way", "id": 1, "center": {}}]}, "out geom"),
        ({"type": "Topology"}, "TopoJSON.*ogr2ogr"),
        ({"version": "2.0", "CityObjects": {}, "type": "CityJSON"}, "CityJSON.*QGIS.*GeoPackage"),
        ({"vertices": [[1, 2, 3]] * 999, "CityObjects": {}}, "CityJSON.*QGIS.*GeoPackage"),
        ({"type": "Thing"}, "without `features`"),
        ('<?xml version="1.0"?><core:CityModel/>', "CityGML.*GeoPackage"),
        (b"II*\0....", "a raster.*terrain.file"),
        ("<svg/>", "not <osm>"),
        ({**esri_json(), "exceededTransferLimit": True}, "only the first page"),
        ("[" * 100_000, "not valid JSON"),
        ({"type": "FeatureCollection", "features": []}, "no building outlines"),
        ({"crs": {"type": "link", "properties": {"href": "a.prj"}}, "features": [{}]}, r"osm\.crs"),
        (shapely.to_geojson(shapely.box(1.3, 103.7, 1.4, 103.8)), "latitude before longitude"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_file_gets_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        fetch(tmp_path, settings(save(tmp_path / "buildings.dat", content)))


def test_a_missing_file_and_an_unknown_sample(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        fetch(tmp_path, settings("nowhere.osm"))
    with pytest.raises(ParameterError, match="sample:helsinki"):
        fetch(tmp_path, settings("sample:paris"))


def test_the_size_limit_holds_before_reading_and_after_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "MAX_BYTES", len(XML) // 2)
    for name, cause in [("map.osm", "limit for a map file"), ("map.osm.gz", "once unpacked")]:
        with pytest.raises(InputError, match=cause):
            fetch(tmp_path, settings(written(tmp_path, name)))
