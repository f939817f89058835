"""Rows of a GIS table as buildings: their ids, their tags and their coordinate system."""

import contextlib
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray

from irsplan.errors import InputError
from irsplan.world.extract import Building
from irsplan.world.osm_areas import NO_OUTLINE, outline_of
from irsplan.world.region import WGS84, Box, Region
from irsplan.world.shapes import polygons_of
from irsplan.world.tags import Tags, affirms, plain_key, plain_tags

_KINDS = {"n": "node", "w": "way", "r": "relation"}
_TYPED_ID = re.compile(r"(?:https?://\S+/)?(node|way|relation|[nwr])[\s/:_]*(-?\d+)/?(?:#.*)?", re.IGNORECASE)
_ID_COLUMNS = ("full_id", "osm_way_id", "osm_id", "osmid", "id")
_KIND_COLUMNS = ("osm_type", "element_type", "element", "element_ty", "type")
_NESTED_COLUMNS = ("tags", "other_tags", "all_tags")
_HSTORE_PAIR = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')
_BLANKS = {"", "nan", "null", "none", "<na>", "nat"}


class Feature(NamedTuple):
    """A row, in the file's own coordinates. `fallback_id` stands in where no column names it."""

    fallback_id: str
    geometry: shapely.Geometry
    tags: Tags


def typed_id(text: str) -> str | None:
    """Spell `w12`, `Way 12` and a link to openstreetmap.org alike, as `way/12`."""
    match = _TYPED_ID.fullmatch(text.strip())
    return f"{_KINDS[match[1][0].lower()]}/{int(match[2])}" if match else None


def tags_of(columns: Mapping[str, Any]) -> dict[str, str]:
    """Return the columns that hold a value, as text, with those packed into one column spread out."""
    tags: dict[str, str] = {}
    for key, value in columns.items():
        if key.casefold() in _NESTED_COLUMNS:
            tags = tags_of(_unpacked(value)) | tags
        elif (text := _as_text(value)).casefold() not in _BLANKS:
            tags[key] = text
    return tags


def names_buildings(columns: Iterable[str]) -> bool:
    """Tell whether a table says which of its rows are buildings. In one that does not, all are."""
    return any(plain_key(column) in ("building", "building_part") for column in columns)


def as_buildings(features: list[Feature], crs: pyproj.CRS, *, is_labelled: bool) -> list[Building]:
    """Return the features that are buildings, in WGS84."""
    geometries = to_wgs84(np.array([feature.geometry for feature in features], dtype=object), crs)
    buildings = []
    for (fallback_id, _, tags), geometry in zip(features, geometries, strict=True):
        plain = plain_tags(tags)
        if not is_labelled:
            # Geofabrik's shapefiles give the kind of building as `type`.
            tags = {**tags, "building": plain.get("type", "yes") if plain.get("fclass") == "building" else "yes"}
        elif not (affirms(plain, "building") or affirms(plain, "building_part")):
            continue
        outline, flaw = _outline(geometry)
        buildings.append(Building(_osm_id(tags, plain, fallback_id), outline, tags, flaw))
    return buildings


def to_wgs84(geometry: Any, crs: pyproj.CRS) -> Any:
    """Take a geometry, or an array of them, to (longitude, latitude), dropping any third coordinate."""
    transformer = pyproj.Transformer.from_crs(crs, WGS84, always_xy=True)

    def transform(points: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.column_stack(transformer.transform(points[:, 0], points[:, 1]))

    return shapely.transform(geometry, transform)


def located(path: Path, stated: str | None, chosen: str | None, region: Region) -> tuple[pyproj.CRS, Box]:
    """Return the file's coordinate system, which the user's choice overrides, and the box to read in it."""
    name = chosen or stated
    try:
        crs = pyproj.CRS(name).to_2d() if name else WGS84
        return crs, region.box(crs)
    except pyproj.exceptions.ProjError as error:
        origin = "osm.crs" if chosen else f"The coordinate system of {path}"
        raise InputError(
            f"{origin}, {str(name)[:80]!r}, is unknown or has no place on the Earth. "
            "Set osm.crs to the file's EPSG code, such as EPSG:32648."
        ) from error


def _as_text(value: Any) -> str:
    if isinstance(value, list | np.ndarray):
        return ";".join(map(_as_text, value))
    if isinstance(value, float | np.floating):
        return str(value).removesuffix(".0")
    return str(value).encode(errors="replace").decode().strip()


def _unpacked(value: Any) -> Mapping[str, Any]:
    """Read tags kept in one column: as an object, as JSON text, or as GDAL and PostGIS write them."""
    if isinstance(value, str):
        with contextlib.suppress(ValueError, RecursionError):
            value = json.loads(value)
    if isinstance(value, str):
        return {key: re.sub(r"\\(.)", r"\1", text) for key, text in _HSTORE_PAIR.findall(value)}
    return value if isinstance(value, dict) else {}


def _outline(geometry: shapely.Geometry) -> tuple[shapely.Geometry, str]:
    if isinstance(geometry, shapely.MultiLineString) and len(geometry.geoms) == 1:
        geometry = geometry.geoms[0]
    if isinstance(geometry, shapely.LineString):
        return outline_of([(x, y) for x, y in geometry.coords])
    return geometry, "" if polygons_of(geometry) else NO_OUTLINE


def _osm_id(tags: Tags, plain: Tags, fallback_id: str) -> str:
    ids = [*filter(None, (tags.get("@id"), *map(plain.get, _ID_COLUMNS))), fallback_id]
    kinds = ["way"] if "osm_way_id" in plain else [plain[key] for key in _KIND_COLUMNS if key in plain]
    if "osm_id" in plain and plain.get("type") == "multipolygon":
        kinds.append("relation")
    spellings = (*ids, *(f"{kind}/{ids[0]}" for kind in kinds))
    return next(filter(None, map(typed_id, spellings)), ids[0])
