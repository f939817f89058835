"""The rows of a vector file in each format, in the file's own coordinates. Only `vectors` uses this.

GeoJSON and CSV are streamed here: GDAL takes a second to load, refuses collections that lack their `type`, and drops a
damaged feature without a word.
"""

import csv
import itertools
import json
import re
import struct
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely import MultiPoint
from shapely.errors import ShapelyError

from irsplan.errors import InputError
from irsplan.inputs.formats import (
    WKT,
    Format,
    first_bytes,
    json_items,
    json_keys,
    opening_text,
    plainly_named,
    sidecars,
    text_chunks,
    text_lines,
)

Bounds = tuple[float, float, float, float]
"""West, south, east and north."""

_UNREADABLE = (TypeError, ValueError, LookupError, AttributeError, OverflowError, RecursionError, ShapelyError)
_PLAIN_KINDS = {15: 6, 16: 6, 17: 3}  # WKB's polyhedral surface, TIN and triangle
_JSON_TEXT = re.compile(r'"((?:[^"\\]|\\.)*+)"')
_KML_OWN = ("timestamp", "begin", "end", "altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon")


class RawRow(NamedTuple):
    """One record. `damage` says why its shape cannot be read."""

    number: int
    shape: Any
    properties: dict[str, Any]
    id: Any = None
    damage: str = ""


class RawLayer(NamedTuple):
    """An open file. `rows` may skip the records that lie outside the box that it is given."""

    rows: Callable[[Bounds | None], Iterator[RawRow]]
    crs: Any = None
    columns: Sequence[str] = ()
    landmark: tuple[float, float] | None = None


@contextmanager
def opened(path: Path, found: Format, choose: Callable[[dict[str, str]], list[str]]) -> Iterator[RawLayer]:
    """Open a file. `choose` picks among its layers, which are given by name with their types of geometry."""
    if found in (Format.GEOJSON, Format.ESRI_JSON) and _is_one_page(path):
        raise InputError(
            f"{path} holds only the first page of an ArcGIS query (exceededTransferLimit). "
            "Download the whole layer, or query a smaller area."
        )
    if found is Format.GEOJSON:
        yield _geojson(path)
    elif found is Format.WKT_TABLE:
        yield _wkt_table(path)
    elif found is Format.GEOPARQUET:
        with _geoparquet(path) as layer:
            yield layer
    else:
        with _through_gdal(path, found, choose) as layer:
            yield layer


def _is_one_page(path: Path) -> bool:
    """The server says so before the features or after them. A page is never large."""
    pieces = itertools.islice(text_chunks(path), 64) if path.stat().st_size < 64e6 else ()
    return any(re.search(r'"exceededTransferLimit"\s*:\s*true', piece) for piece in pieces)


def _geojson(path: Path) -> RawLayer:
    """Take a collection, a list of features, a bare feature or geometry, or one feature a line."""
    if opening_text(path).startswith("["):
        return RawLayer(partial(_geojson_rows, path, "item"))
    keys = ("features", "geometry", "coordinates", "geometries")
    key = next((key for key in json_keys(path) if key in keys), None)
    if key is None:
        raise InputError(f"{path} is JSON without `features` or `elements`. Export it as GeoJSON.")
    rows = partial(_geojson_rows, path, "features.item" if key == "features" else "")
    return RawLayer(rows, _crs_name(next(json_items(path, "crs"), None)))


def _geojson_rows(path: Path, prefix: str, box: Bounds | None) -> Iterator[RawRow]:
    columns: set[str] = set()
    is_first = True  # which is kept wherever it lies, to say where the file's data is
    for number, feature in enumerate(json_items(path, prefix), 1):
        try:
            properties = feature.get("properties")
            properties = properties if isinstance(properties, dict) else {}
            geometry = feature.get("geometry") if "geometry" in feature or feature.get("type") == "Feature" else feature
            points = [] if geometry is None else _points(geometry)
            if points and not is_first and box is not None and _misses(points, box):
                if not columns.issuperset(properties):  # only its columns matter
                    columns.update(properties)
                    yield RawRow(number, shapely.Point(points[0]), properties)
                continue
            is_first &= not points
            shape = None if geometry is None else _shape(geometry, points)
            if box is None and points and "polygon" in geometry["type"].casefold() and isinstance(shape, MultiPoint):
                raise ValueError("a ring needs three corners")
            yield RawRow(number, shape, properties, feature.get("id"))
        except _UNREADABLE as error:
            yield RawRow(number, None, {}, damage=str(error)[:80] or "unreadable")


def _misses(points: list[tuple[float, float]], box: Bounds) -> bool:
    xs, ys = zip(*points, strict=True)
    return max(xs) < box[0] or max(ys) < box[1] or min(xs) > box[2] or min(ys) > box[3]


def _crs_name(member: Any) -> str | None:
    if not isinstance(member, dict):
        return str(member) if member else None
    properties = member.get("properties")
    if not isinstance(properties, dict):
        return str(member)
    return f"EPSG:{properties['code']}" if "code" in properties else str(properties.get("name", properties))


def _points(geometry: dict[str, Any]) -> list[tuple[float, float]]:
    if "geometries" in geometry:
        return [point for member in geometry["geometries"] for point in _points(member)]
    level = [geometry["coordinates"]] if geometry["coordinates"] else []
    while level and level[0] and isinstance(level[0][0], list):
        level = [inner for outer in level for inner in outer]
    return [(float(point[0]), float(point[1])) for point in level if point]


def _shape(geometry: dict[str, Any], points: list[tuple[float, float]]) -> Any:
    """Build a geometry. Rings need not be closed, and a polygon that has collapsed becomes its points."""
    kind = geometry["type"].casefold()
    if kind == "geometrycollection":
        return shapely.GeometryCollection([_shape(member, _points(member)) for member in geometry["geometries"]])
    if kind not in ("polygon", "multipolygon"):
        return shapely.geometry.shape(geometry)
    polygons = []
    for rings in [geometry["coordinates"]] if kind == "polygon" else geometry["coordinates"]:
        if rings and (shell := _ring(rings[0])) is not None:
            holes = [hole for hole in map(_ring, rings[1:]) if hole is not None]
            polygons.append(shapely.polygons(shell, holes or None))
    if not polygons:
        return MultiPoint(points)
    return polygons[0] if kind == "polygon" else shapely.multipolygons(polygons)


def _ring(points: list[list[Any]]) -> Any:
    size = 3 if all(len(point) > 2 and point[2] is not None for point in points) else 2
    corners = [tuple(point[:size]) for point in points]
    return shapely.linearrings(np.array(corners, dtype=float)) if len(set(corners)) > 2 else None


def _wkt_table(path: Path) -> RawLayer:
    """Take the first column that holds WKT, or the one with polygons if there are several."""
    csv.field_size_limit(min(sys.maxsize, 1 << 30))
    opening = opening_text(path)
    heading_line = opening.splitlines()[0]
    delimiter = max(",;\t|", key=heading_line.count)
    records = (record for record in csv.reader(text_lines(path), delimiter=delimiter, strict=True) if any(record))
    headings = [heading.strip() for heading in next(records)]
    sample = list(itertools.islice(records, 100))
    kinds = {at: match for record in sample for at, cell in enumerate(record) if (match := WKT.match(cell.strip()))}
    if not kinds or any(WKT.match(heading) for heading in headings):
        raise InputError(f"{path} needs a row of headings, and its WKT in quotes. Export it again as CSV.")
    at = min(kinds, key=lambda at: "POLYGON" not in kinds[at][2].upper())

    def rows(_: Bounds | None) -> Iterator[RawRow]:
        for number, record in enumerate(itertools.chain(sample, records), 1):
            text = " ".join(record[at].split()).rpartition(";")[2] if at < len(record) else ""
            shape = shapely.from_wkt(text, on_invalid="fix") if text else None
            cells = {name: cell for i, (name, cell) in enumerate(zip(headings, record, strict=False)) if i not in kinds}
            yield RawRow(number, shape, cells, damage="it is not WKT" if text and shape is None else "")

    return RawLayer(rows, kinds[at][1] and f"EPSG:{kinds[at][1]}")


@contextmanager
def _geoparquet(path: Path) -> Iterator[RawLayer]:
    import pyarrow
    import pyarrow.parquet

    try:
        with path.open("rb") as stream:
            file = pyarrow.parquet.ParquetFile(stream)
            names = file.schema_arrow.names
            geo = json.loads((file.schema_arrow.metadata or {}).get(b"geo", "{}"))
            column = geo.get("primary_column", "geometry")
            if column not in names:
                raise InputError(f"{path} is Parquet without geometry. Save it as GeoParquet.")
            about = geo.get("columns", {}).get(column, {})
            others = [name for name in names if name != column and name not in geo.get("columns", ())]
            landmark = tuple(about["bbox"][:2]) if "bbox" in about else None
            yield RawLayer(partial(_parquet_rows, file, column, others), about.get("crs"), others, landmark)
    except (pyarrow.ArrowException, OSError, json.JSONDecodeError) as error:
        raise InputError(f"{path} cannot be read ({str(error)[:200]}). Download or export it again.") from error


def _parquet_rows(file: Any, column: str, others: list[str], box: Bounds | None) -> Iterator[RawRow]:
    import pyarrow

    passed = 0
    for batch in file.iter_batches(batch_size=20_000):
        if pyarrow.types.is_nested(batch[column].type):  # GeoArrow's own encoding
            import geopandas

            shapes = np.asarray(geopandas.GeoDataFrame.from_arrow(pyarrow.table(batch.select([column]))).geometry)
        else:
            shapes = shapely.from_wkb(batch[column].to_numpy(zero_copy_only=False), on_invalid="fix")
        west, south, east, north = shapely.bounds(shapes).T
        is_far = np.zeros(len(shapes), dtype=bool)
        if box is not None:
            is_far = (east < box[0]) | (north < box[1]) | (west > box[2]) | (south > box[3])
            is_far[0] &= passed > 0  # to say where the file's data is
        near = np.flatnonzero(~is_far)
        records = batch.select(others).take(near).to_pylist() if others else [{} for _ in near]
        yield from (RawRow(passed + int(at) + 1, shapes[at], one) for at, one in zip(near, records, strict=True))
        passed += len(shapes)


@contextmanager
def _through_gdal(path: Path, found: Format, choose: Callable[[dict[str, str]], list[str]]) -> Iterator[RawLayer]:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    if found is Format.SHAPEFILE:
        _check_shapefile(path)
    with plainly_named(path, found.value) as link, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # GDAL remarks on rings that are repaired and counted later
        if found in (Format.KML, Format.ESRI_JSON):  # GDAL takes only plain UTF-8, and no padded names
            text = "".join(text_chunks(path)).lstrip()
            text = re.sub(r"^<\?xml.*?\?>\s*", "", text) if found is Format.KML else _JSON_TEXT.sub(_unpadded, text)
            link.unlink()
            link.write_text(text, "utf-8", "replace")
        name = f"ESRIJSON:{link}" if found is Format.ESRI_JSON else str(link)
        try:
            layers = choose({str(layer): str(kind) for layer, kind in pyogrio.list_layers(name) if kind})
            infos = [pyogrio.read_info(name, layer=layer) for layer in layers]
            columns = [str(column) for info in infos for column in info["fields"] if column not in _KML_OWN]
            crs = next((info["crs"] for info in infos if "Undefined" not in str(info["crs"])[:40]), None)
            landmark = next((info["total_bounds"][:2] for info in infos if info["total_bounds"] is not None), None)
            yield RawLayer(partial(_gdal_rows, name, layers, found is Format.KML), crs, columns, landmark)
        except (DataSourceError, DataLayerError, UnicodeError) as error:
            cause = str(error).replace(str(link), path.name)[:200]
            raise InputError(f"{path} cannot be read ({cause}). Export it again, as a GeoPackage.") from error


def _unpadded(text: re.Match[str]) -> str:
    return f'"{text[1].strip()}"'


def _gdal_rows(name: str, layers: list[str], is_kml: bool, box: Bounds | None) -> Iterator[RawRow]:
    import pyogrio

    counted = itertools.count(1)
    for layer in layers:
        meta, numbers, blobs, columns = pyogrio.raw.read(
            name, layer=layer, bbox=None if is_kml else box and tuple(box), return_fids=True, datetime_as_string=True
        )
        shapes = shapely.from_wkb([blob and _without_surfaces(blob) for blob in blobs] or blobs, on_invalid="fix")
        for number, blob, shape, *values in zip(numbers, blobs, shapes, *(c.tolist() for c in columns), strict=True):
            properties = {
                str(key): None if isinstance(value, float) and value != value else value
                for key, value in zip(meta["fields"], values, strict=True)
            }
            if is_kml:
                yield _kml_row(next(counted), shape, properties)
            else:
                damage = "its type is unknown" if shape is None and blob is not None else ""
                yield RawRow(int(number), shape, properties, damage=damage)


def _without_surfaces(wkb: bytes) -> bytes:
    """Respell the TINs and polyhedra of a 3D city model, which GEOS lacks, as the multipolygons that they are."""
    content = bytearray(wkb)

    def respell(at: int) -> int:
        """Return where the geometry that starts at `at` ends."""
        order = "<" if content[at] else ">"
        code, count = struct.unpack_from(f"{order}II", content, at + 1)
        extra, kind = divmod(code & 0xFFFF, 1000)
        point_bytes = 8 * (2 + (extra + 1) // 2 + (code >> 31))
        struct.pack_into(f"{order}I", content, at + 1, code - kind + _PLAIN_KINDS.get(kind, kind))
        if kind in (1, 2):
            return at + 5 + point_bytes if kind == 1 else at + 9 + count * point_bytes
        at += 9
        for _ in range(count):
            is_ring = kind in (3, 17)
            at = at + 4 + struct.unpack_from(f"{order}I", content, at)[0] * point_bytes if is_ring else respell(at)
        return at

    if int.from_bytes(wkb[1:5], "little" if wkb[0] else "big") % 65536 % 1000 in (7, *_PLAIN_KINDS):
        respell(0)
    return bytes(content)


def _kml_row(number: int, shape: Any, columns: dict[str, Any]) -> RawRow:
    """Drop KML's own empty columns. A polygon that is extruded from the ground gains its height."""
    properties = {key: value for key, value in columns.items() if key not in _KML_OWN and value not in (None, "")}
    is_extruded = columns.get("extrude") == 1 and columns.get("altitudeMode") == "relativeToGround"
    if is_extruded and shape is not None and shape.has_z and shape.area and "height" not in map(str.lower, properties):
        properties["height"] = float(shapely.get_coordinates(shape, include_z=True)[:, 2].max())
    own_id = properties.pop("id", None)
    return RawRow(number, shape, properties, own_id)


def _check_shapefile(path: Path) -> None:
    """GDAL would read a shapefile that is cut short, or has lost its columns, without a word."""
    if path.suffix.lower() != ".shp":
        raise InputError(f"{path} is part of a shapefile. Name the file that ends in .shp.")
    present = [sidecar.suffix.lower() for sidecar in sidecars(path)]
    if lacking := [suffix for suffix in (".shx", ".dbf") if suffix not in present]:
        raise InputError(f"{path} lacks its {' and '.join(lacking)}. Copy all the shapefile's files to its folder.")
    if path.stat().st_size < 2 * int.from_bytes(first_bytes(path)[24:28], "big"):
        raise InputError(f"{path} is cut short. Download or copy it again.")
