"""A building file of any format; and the rows of a GIS layer as buildings, with what each schema means by them."""

import contextlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from irsplan.inputs.formats import Format, format_of, unzipped, zip_members
from irsplan.inputs.vectors import Request, read_layer
from irsplan.params.world import Osm
from irsplan.world.shapes import as_array, footprint_of, polygons_of, repaired
from irsplan.world.sources.extract import Item, Region, Survey
from irsplan.world.sources.osm import NO_OUTLINE, outline_of, survey_elements
from irsplan.world.sources.osm_files import json_file_elements, pbf_elements, xml_elements
from irsplan.world.sources.tags import Tags, affirms, plain_key, plain_tags, surrounding_kind

_KINDS = {"n": "node", "w": "way", "r": "relation"}
_TYPED_ID = re.compile(r"(?:https?://\S+/)?(node|way|relation|[nwr])[\s/:_]*(-?\d+)/?(?:#.*)?", re.IGNORECASE)
_ID_COLUMNS = ("full_id", "osm_way_id", "osm_id", "osmid", "id")
_KIND_COLUMNS = ("osm_type", "element_type", "element", "element_ty", "type")
_NESTED_COLUMNS = ("tags", "other_tags", "all_tags")
_HSTORE_PAIR = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')
_BLANKS = {"", "nan", "null", "none", "<na>", "nat"}


def survey_layer(path: Path, region: Region, osm: Osm) -> Survey:
    """Return the buildings near a region, and any trees and streets that the same layer holds."""
    names = ("building", "multipolygons")
    layer = read_layer(path, Request("polygons", osm.layer, osm.crs, region.box, likely_names=names, section="osm"))
    rows = [
        Item(tags_of({"id": own_id}).get("id", f"feature/{number}"), geometry, tags_of(properties))
        for number, (geometry, properties, own_id) in zip(layer.numbers, layer.features, strict=True)
        if geometry
    ]
    unplaced = len(layer.damaged) + len(layer.features) - len(rows)
    survey = Survey(landmark=layer.landmark, unplaced=unplaced, unit_m=layer.unit_m)
    columns = set(map(plain_key, {*layer.columns, *(key for row in rows for key in row.tags)}))
    is_labelled = bool(columns & {"building", "building_part"})  # Otherwise all its rows are buildings.
    ids = {row.tags.get("id", row.osm_id) for row in rows}
    for fallback_id, geometry, tags, _ in rows:
        plain = plain_tags(tags)
        osm_id = _osm_id(tags, plain, fallback_id)
        is_building = affirms(plain, "building") or affirms(plain, "building_part")
        if not is_building and (is_labelled or not geometry.area) and surrounding_kind(plain):
            survey.surroundings.append(Item(osm_id, shapely.force_2d(geometry), plain))
        elif is_building or not is_labelled:
            implied = {} if is_labelled else _implied_kind(plain, ids, osm_id)
            flat, measured = _flattened(geometry) if geometry.has_z else (geometry, {})
            outline, flaw = _outline(flat)
            survey.buildings.append(Item(osm_id, outline, {**measured, **tags, **implied}, flaw))
    return survey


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
        elif key == "names" and (name := _unpacked(value).get("primary")):  # Overture's
            tags.setdefault("name", _as_text(name))
        elif (text := _as_text(value)).casefold() not in _BLANKS:
            tags[key] = text
    return tags


def _implied_kind(plain: Tags, ids: set[str], own_id: str) -> dict[str, str]:
    """Return the tag that OpenStreetMap would have, for a row of Geofabrik's, of Overture's or of any other table."""
    if plain.get("fclass") == "building":
        return {"building": plain.get("type", "yes")}
    kind = plain.get("class", "") if plain.get("class", "").islower() and affirms(plain, "class") else "yes"
    parent = plain.get("building_id", plain.get("building_i", ""))
    is_part = plain.get("type") == "building_part" or (parent != own_id and parent in ids and not parent.isdecimal())
    return {"building:part" if is_part else "building": kind}


def _flattened(geometry: shapely.Geometry) -> tuple[shapely.Geometry, dict[str, str]]:
    """Return the plan of a shape with Z, and what its Z says.

    Only a body, with walls or with a floor under a roof, gives a height. A lone outline's Z may be its roof's or its
    ground's, so it becomes a column that the user can name.
    """
    z = shapely.get_coordinates(geometry, include_z=True)[:, 2]
    flat = shapely.force_2d(geometry)
    if not np.isfinite(z).any() or not np.isfinite(shapely.get_coordinates(flat)).all():
        return flat, {}
    low, high = np.nanmin(z), np.nanmax(z)
    faces = as_array(polygons_of(flat))
    if len(faces) > 1 and high > low:
        areas, lengths = shapely.area(faces), shapely.length(faces)
        is_wall = areas < 1e-3 * lengths**2
        plan = shapely.union_all([repaired(face) for face in faces[~is_wall]])
        if plan.area and (is_wall.any() or areas.sum() > 1.5 * plan.area):
            slivers = [repaired(face) for face in faces[is_wall]]
            plan = shapely.union_all([plan, *slivers])
            return footprint_of(polygons_of(plan)), {"geometry:height": f"{high - low:.3f} m"}
    return flat, {"geometry:z": f"{high:.3f} m"} if high > 0 else {}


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
    if isinstance(value, list) and all(isinstance(pair, tuple) for pair in value):  # a Parquet map
        return dict(value)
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


def survey_file(path: Path, region: Region, osm: Osm) -> Survey:
    """Return the buildings in and around a region."""
    found = format_of(path)
    if found is Format.ZIP and len(members := zip_members(path, (".osm", ".pbf"))) == 1:
        with unzipped(path, members[0]) as copy:
            if (found := format_of(copy)) is not Format.ZIP:
                return survey_file(copy, region, osm)
    if found is Format.OSM_PBF:
        return survey_elements(pbf_elements(path, region).__iter__, region)
    if elements := {Format.OSM_XML: xml_elements, Format.OVERPASS_JSON: json_file_elements}.get(found):
        return survey_elements(lambda: elements(path), region)
    return survey_layer(path, region, osm)
