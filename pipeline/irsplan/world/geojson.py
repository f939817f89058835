"""The buildings near a region in a GeoJSON file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from irsplan.world.extract import Survey
from irsplan.world.features import Feature, as_buildings, located, names_buildings, tags_of, to_wgs84
from irsplan.world.json_stream import json_members
from irsplan.world.region import Box, Region

_UNREADABLE = (TypeError, ValueError, KeyError, IndexError, AttributeError, OverflowError, ShapelyError)


def survey_geojson(path: Path, region: Region, chosen_crs: str | None) -> Survey:
    """Read a file in WGS84 or, as older ones may be, in the system that its `crs` member names."""
    crs, box = located(path, None, chosen_crs, region)
    scan = _Scan(box)
    for key, value in json_members(path):
        if key == "features":
            scan.add(value)
        elif key == "crs" and not chosen_crs and (stated := _crs_name(value)):
            crs, scan.box = located(path, stated, None, region)
            if scan.count and scan.box != box:  # it came after the features
                return survey_geojson(path, region, stated)
            box = scan.box
    landmark = to_wgs84(shapely.Point(scan.landmark), crs).coords[0] if scan.landmark else None
    buildings = as_buildings(scan.near, crs, is_labelled=scan.is_labelled)
    return Survey(buildings, landmark=landmark, unplaced=scan.unplaced)


class _Scan:
    """Keeps the features near a box as they stream past."""

    def __init__(self, box: Box) -> None:
        self.box = box
        self.near: list[Feature] = []
        self.count = 0
        self.unplaced = 0
        self.is_labelled = False
        self.landmark: tuple[float, float] | None = None
        self.known_columns: set[str] = set()

    def add(self, feature: Any) -> None:
        self.count += 1
        try:
            columns = feature.get("properties") or {}
            self._note_columns(columns)
            points = list(_points(feature["geometry"]))
            self.landmark = self.landmark or points[0]
            if any(self.box.holds(x, y) for x, y in points):
                tags = tags_of(columns)
                self._note_columns(tags)
                own_id = tags_of({"id": feature.get("id")}).get("id", f"feature/{self.count}")
                self.near.append(Feature(own_id, _geometry(feature["geometry"]), tags))
        except _UNREADABLE:
            self.unplaced += 1

    def _note_columns(self, columns: dict[str, Any]) -> None:
        if not self.is_labelled and (new := columns.keys() - self.known_columns):
            self.known_columns |= new
            self.is_labelled = names_buildings(new)


def _crs_name(member: Any) -> str | None:
    if not isinstance(member, dict):
        return str(member) if member else None
    properties = member.get("properties")
    if not isinstance(properties, dict):
        return str(member)
    return f"EPSG:{properties['code']}" if "code" in properties else str(properties.get("name", properties))


def _points(geometry: dict[str, Any]) -> Iterator[tuple[float, float]]:
    for member in geometry.get("geometries", ()):
        yield from _points(member)
    level = [geometry["coordinates"]] if geometry.get("coordinates") else []
    while level and isinstance(level[0][0], list):
        level = [inner for outer in level for inner in outer]
    yield from ((float(point[0]), float(point[1])) for point in level)


def _geometry(geometry: dict[str, Any]) -> shapely.Geometry:
    kind = geometry["type"].casefold()
    if kind == "geometrycollection":
        return shapely.GeometryCollection([_geometry(member) for member in geometry["geometries"]])
    if kind not in ("polygon", "multipolygon"):
        return shape(geometry)
    polygons = [geometry["coordinates"]] if kind == "polygon" else geometry["coordinates"]
    flat = [[[(float(x), float(y)) for x, y, *_ in ring] for ring in rings] for rings in polygons if rings]
    whole = [(shell, [hole for hole in holes if len(set(hole)) > 2]) for shell, *holes in flat if len(set(shell)) > 2]
    return shapely.MultiPolygon(whole) if whole else shapely.MultiPoint(list(_points(geometry)))
