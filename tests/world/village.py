"""A small invented village, and writers for it in every format. Its plan is in metres from CENTRE."""

import json
from xml.sax.saxutils import quoteattr

import geopandas
import numpy as np
import osmium
import pyproj
import rasterio
import shapely
from shapely.geometry import mapping

from irsplan.console import note
from irsplan.inputs.frame import LocalFrame
from irsplan.model.inputs import Inputs
from irsplan.model.model import Model
from irsplan.params.schema import Params
from irsplan.project import outputs
from irsplan.project.stages import STAGES
from irsplan.world.scene_files import read_solids

CENTRE = (48.2, 16.37)
_GEOD = pyproj.Geod(ellps="WGS84")


def degrees(x, y, centre=CENTRE):
    """(longitude, latitude), by geodesics rather than the product's projection."""
    longitude, latitude, _ = _GEOD.fwd(centre[1], centre[0], 0, y)
    longitude, latitude, _ = _GEOD.fwd(longitude, latitude, 90, x)
    return round(longitude, 7), round(latitude, 7)


def ring(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north), (west, south)]


def building(osm_id, *rings, **tags):
    """A double underscore in a tag's name stands for a colon."""
    return osm_id, rings, {key.replace("__", ":"): str(value) for key, value in tags.items()}


VILLAGE = [
    building("way/1", ring(-60, -60, -40, -50), building="yes", height="14 m", name="Bäckerei <&> 'Süd'"),
    building("way/2", ring(-40, -60, -20, -52), building="house", building__levels=2),
    building("way/3", ring(20, -60, 60, -40), building="church", height=12),
    building("way/4", ring(20, -60, 30, -50), building__part="yes", height=30, min_height=12),
    building("way/5", ring(-60, 40, -50, 60), building="shed"),
    building("way/6", ring(0, 0, 10, 10), building="roof"),
    building("way/7", ring(3000, 0, 3010, 10), building="yes"),
    building("way/8", ring(-10, -30, 10, -20), leisure="pitch"),
    building("relation/9", ring(20, 20, 60, 60), ring(30, 30, 50, 50), building="yes", building__levels=5),
]
# (osm_id, base, top, area), worked out from the plan above
VILLAGE_SOLIDS = [
    ("relation/9", 0, 15, 1200),
    ("way/1", 0, 14, 200),
    ("way/2", 0, 6, 160),
    ("way/3", 0, 12, 100),
    ("way/3", 0, 12, 700),
    ("way/4", 12, 30, 100),
    ("way/5", 0, 3, 200),
]


def polygon(rings, centre=CENTRE):
    shell, *holes = [[degrees(x, y, centre) for x, y in points] for points in rings]
    return shapely.Polygon(shell, holes)


def feature_collection(buildings=VILLAGE, centre=CENTRE):
    features = [
        {"type": "Feature", "id": osm_id, "properties": tags, "geometry": mapping(polygon(rings, centre))}
        for osm_id, rings, tags in buildings
    ]
    return {"type": "FeatureCollection", "features": features}


def table(buildings=VILLAGE):
    rows = [{"osm_id": osm_id, **tags, "geometry": polygon(rings)} for osm_id, rings, tags in buildings]
    return geopandas.GeoDataFrame(rows, crs="EPSG:4326")


def elements(buildings=VILLAGE):
    """Overpass's elements. A relation's rings are each cut in two, and one half runs backwards."""
    nodes, ways, relations = {}, [], []

    def add_way(number, points, tags):
        stops = [nodes.setdefault(degrees(*point), len(nodes) + 1) for point in points]
        ways.append({"type": "way", "id": number, "nodes": stops, "tags": tags})
        return number

    for osm_id, rings, tags in buildings:
        kind, number = osm_id.split("/")
        if kind == "way":
            add_way(int(number), rings[0], tags)
            continue
        members = [
            {"type": "way", "ref": add_way(100 + len(ways), half, {}), "role": "inner" if index else "outer"}
            for index, points in enumerate(rings)
            for half in (points[:3], points[2:][::-1])
        ]
        relations.append(
            {"type": kind, "id": int(number), "members": members, "tags": {**tags, "type": "multipolygon"}}
        )
    points = [{"type": "node", "id": number, "lon": lon, "lat": lat} for (lon, lat), number in nodes.items()]
    return points + ways + relations


def osm_xml(items, sign=1, head=""):
    lines = ["<?xml version='1.0' encoding='UTF-8'?>", "<osm version='0.6'>", head]
    for item in items:
        extra = "".join(f" {key}='{item[key]}'" for key in ("lat", "lon", "action", "visible") if key in item)
        lines.append(f"<{item['type']} id='{sign * item['id']}'{extra}>")
        lines += [f"<nd ref='{sign * node}'/>" for node in item.get("nodes", ())]
        lines += [f"<member type='way' ref='{sign * m['ref']}' role='{m['role']}'/>" for m in item.get("members", ())]
        lines += [f"<tag k={quoteattr(key)} v={quoteattr(value)}/>" for key, value in item.get("tags", {}).items()]
        lines.append(f"</{item['type']}>")
    return "\n".join([*lines, "</osm>\n"])


def pbf(path, xml):
    with osmium.SimpleWriter(osmium.io.File(str(path), "pbf")) as writer:
        for item in osmium.FileProcessor(osmium.io.FileBuffer(xml.encode(), "osm")):
            writer.add(item)
    return path


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    text = json.dumps(content, ensure_ascii=False) if isinstance(content, dict | list) else content
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return path


def settings(source, centre=CENTRE, size_m=140, osm=None, **buildings):
    area = {"latitude": centre[0], "longitude": centre[1], "size_m": size_m, "margin_m": 0}
    return Params.model_validate(
        {"preset": "paper", "area": area, "osm": {"source": str(source), **(osm or {})}, "buildings": buildings}
    )


def run(root, params):
    """Run both stages; return the solids and the summary."""
    world_of(root, params)
    frame = LocalFrame(params.area.latitude, params.area.longitude)
    return read_solids(root / outputs.SOLIDS, frame), json.loads((root / outputs.SCENE_SUMMARY).read_text())


def run_plan(root, buildings, **options):
    return run(root, settings(save(root / "plan.geojson", feature_collection(buildings)), **options))


def outline(solids):
    """(osm_id, base, top, area to the nearest 5 m²) of each solid."""
    return sorted((s.osm_id, s.min_height_m, s.height_m, 5 * round(s.footprint.area / 5)) for s in solids)


def with_sections(params, **sections):
    return Params.model_validate(params.model_dump() | sections)


def world_of(root, params):
    """Run both stages, and return the world. A village is too small for the default target, so nothing is checked."""
    model = Model(Inputs(params, root))
    for name in ("fetch", "scene"):
        for line in STAGES[name].export(model, root):
            note(line)
    return model.world


def raster(path, values_at, *, pixel_m=2.0, box=(-200, -200, 200, 200), crs=None, driver="GTiff", **profile):
    """Write `values_at(x, y)`, a function of the plan's metres, as a raster in the plan's own projection or another."""
    plan = pyproj.CRS(f"+proj=aeqd +lat_0={CENTRE[0]} +lon_0={CENTRE[1]} +datum=WGS84")
    to_file = pyproj.Transformer.from_crs(plan, crs or plan, always_xy=True)
    west, south, east, north = to_file.transform_bounds(*box)
    width, height = round((box[2] - box[0]) / pixel_m), round((box[3] - box[1]) / pixel_m)
    step = (east - west) / width, (north - south) / height if driver == "GTiff" else (east - west) / width
    place = rasterio.Affine(step[0], 0, west, 0, -step[1], north)
    centres = np.meshgrid(west + step[0] * (np.arange(width) + 0.5), north - step[1] * (np.arange(height) + 0.5))
    values = np.broadcast_to(values_at(*to_file.transform(*centres, direction="INVERSE")), (height, width))
    shape = {"width": width, "height": height, "count": 1, "dtype": "float32"}
    with rasterio.open(path, "w", driver, **shape, crs=to_file.target_crs.to_wkt(), transform=place, **profile) as file:
        file.write(values.astype("float32"), 1)
    return path
