"""Read a building file of any format. Its content tells the format, as browsers often save a wrong suffix or none."""

from contextlib import closing
from pathlib import Path

from irsplan.errors import InputError
from irsplan.world import source_text
from irsplan.world.extract import Survey
from irsplan.world.geojson import survey_geojson
from irsplan.world.json_stream import json_members
from irsplan.world.osm_areas import survey_elements
from irsplan.world.osm_xml import xml_elements
from irsplan.world.overpass_json import json_elements
from irsplan.world.region import Region
from irsplan.world.source_paths import sidecars

_FORMATS = ".osm (also .gz and .bz2), .osm.pbf, Overpass JSON, GeoJSON, GeoPackage or shapefile (its .shp)"
_SHAPEFILE = b"\0\0\x27\x0a"
_GEOPACKAGE = b"SQLite format 3\0"


def survey_file(path: Path, region: Region, *, layer: str | None = None, crs: str | None = None) -> Survey:
    """Return the buildings in and around a region."""
    start = _first_bytes(path)
    if start.startswith((_SHAPEFILE, _GEOPACKAGE)):
        from irsplan.world.gis_tables import survey_table

        if start.startswith(_SHAPEFILE):
            _check_shapefile(path, start)
        return survey_table(path, region, layer, crs)
    if b"OSMHeader" in start[:20]:
        from irsplan.world.osm_pbf import pbf_elements

        elements = pbf_elements(path, region)
        return survey_elements(lambda: elements, region)
    if start.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is a zip archive. Unpack it, and set osm.source to the {_FORMATS} in it.")
    return _survey_text(path, region, crs)


def _survey_text(path: Path, region: Region, crs: str | None) -> Survey:
    with closing(source_text.text_chunks(path)) as chunks:
        opening = next(chunks, "").lstrip()
    if opening.startswith("<"):
        return survey_elements(lambda: xml_elements(path), region)
    if not opening.startswith(("{", "[")):
        content = f"starts with {opening[:20]!r}" if opening else "is empty"
        raise InputError(f"{path} {content}, so it holds no buildings. Set osm.source to an {_FORMATS}.")
    for key, value in json_members(path):
        if key in ("elements", "osm3s", "remark"):
            return survey_elements(lambda: json_elements(json_members(path), str(path)), region)
        if key == "features" or (key, value) == ("type", "FeatureCollection"):
            return survey_geojson(path, region, crs)
    raise InputError(f"{path} is JSON without `features` or `elements`. Export it as GeoJSON.")


def _first_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            state = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{path} {state}. Set osm.source to `overpass`, `sample:helsinki`, or an {_FORMATS}.")
        if (size := path.stat().st_size) > source_text.MAX_BYTES:
            raise source_text.too_large(path, f"{size / 1e9:.1f} GB")
        with path.open("rb") as stream:
            return stream.read(100)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from error


def _check_shapefile(path: Path, header: bytes) -> None:
    """GDAL would read a shapefile that is cut short, or has lost its columns, without a word."""
    if path.suffix.lower() != ".shp":
        raise InputError(f"{path} is part of a shapefile. Set osm.source to the file that ends in .shp.")
    if lacking := [suffix for suffix in (".shx", ".dbf") if suffix not in sidecars(path)]:
        raise InputError(f"{path} lacks its {' and '.join(lacking)}. Copy all the shapefile's files to its folder.")
    if path.stat().st_size < 2 * int.from_bytes(header[24:28], "big"):
        raise InputError(f"{path} is cut short. Download or copy it again.")
