"""The one reader of vector layers: shapes in WGS84 with their attributes, from a file of any format.

GeoJSON, CSV and GeoParquet are streamed here, and GDAL reads the rest. It takes a second to load, drops a damaged
feature without a word, and lacks Parquet.
"""

import csv
import json
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, count, islice
from pathlib import Path, PurePosixPath
from typing import Any, Literal, NamedTuple

import numpy as np
import pyproj
import shapely
from shapely.errors import ShapelyError

from irsplan.errors import InputError
from irsplan.inputs import formats
from irsplan.inputs.formats import VECTOR_NAMES, WKT, Format, json_items, opening_text, text_chunks
from irsplan.inputs.text import read_user_bytes

WGS84 = pyproj.CRS("OGC:CRS84")

Kind = Literal["points", "polygons", "any"]

_IN_ARCHIVES = (".shp", ".kml", ".gpkg", ".fgb", ".geojson", ".json", ".parquet", ".geoparquet", ".csv")
_KIND_WORDS = {"points": "Point", "polygons": "Polygon|Surface|TIN", "any": ""}
_UNREADABLE = (TypeError, ValueError, LookupError, AttributeError, OverflowError, RecursionError, ShapelyError)
_KML_OWN = ("timestamp", "begin", "end", "altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon")
# A 3D city model's polyhedra, TINs and triangles, which GEOS lacks, are multipolygons and polygons but for their code.
_SURFACES = {b"\1\xf7\3\0\0": b"\1\xee\3\0\0", b"\1\xf8\3\0\0": b"\1\xee\3\0\0", b"\1\xf9\3\0\0": b"\1\xeb\3\0\0"}
_SURFACE = re.compile(b"|".join(_SURFACES))
_transformer = lru_cache(pyproj.Transformer.from_crs)  # Finding one can take a quarter of a second.


class Feature(NamedTuple):
    """A shape in WGS84 longitude and latitude, or None; its attributes; and the id that the file gives it, if any."""

    geometry: Any
    properties: dict[str, Any]
    id: Any = None


class Request(NamedTuple):
    """What to read of a file."""

    kind: Kind = "any"  # picks among several layers, and among the features of KML
    layer: str | None = None
    crs: str | None = None  # overrides the file's own
    window: Callable[[pyproj.CRS], Sequence[float]] | None = None  # the box to reach into, in the file's coordinates
    likely_names: tuple[str, ...] = ()  # parts of a layer's name that pick it among several, the best first
    section: str | None = None  # of params.yaml, whose `layer` and `crs` the user may set
    max_features: int | None = None


@dataclass
class Layer:
    """The features that were asked for, as a format's reader adds them. A third coordinate is kept, in metres."""

    path: Path
    request: Request
    features: list[Feature] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)  # each feature's place in the file
    columns: set[str] = field(default_factory=set)  # of the whole file
    damaged: list[str] = field(default_factory=list)  # the features whose shape cannot be read, each with the cause
    landmark: tuple[float, float] | None = None  # any (longitude, latitude) in the file, inside the window or not
    crs: pyproj.CRS = WGS84  # of the file
    box: Sequence[float] = (-math.inf, -math.inf, math.inf, math.inf)  # the window in that

    @property
    def unit_m(self) -> float:
        """The unit of the file's coordinates, where that is a length."""
        return self.crs.axis_info[0].unit_conversion_factor if self.crs.is_projected else 1.0

    def begin(self, stated: Any) -> None:
        """Take the coordinate system that the file states, unless the user chose one."""
        name, key = self.request.crs or stated or WGS84, self.request.section and f"{self.request.section}.crs"
        try:
            self.crs = pyproj.CRS(name)
            if not (self.crs.is_geographic or self.crs.is_projected):
                raise pyproj.exceptions.ProjError(str(name))
            self.box = self.request.window(self.crs.to_2d()) if self.request.window else self.box
        except pyproj.exceptions.ProjError as error:
            whose = f"{key if self.request.crs else f'The coordinate system of {self.path}'}, {str(name)[:80]!r},"
            remedy = f"Set {key} to the file's EPSG code, such as EPSG:32648." if key else "Export it in WGS84."
            raise InputError(f"{whose} is unknown or has no place on the Earth. {remedy}") from error

    def misses(self, west: Any, south: Any, east: Any, north: Any) -> Any:
        """Tell whether bounds, or arrays of them, lie outside the window."""
        return (east < self.box[0]) | (north < self.box[1]) | (west > self.box[2]) | (south > self.box[3])

    def add(self, number: int, shape: Any, properties: dict[str, Any], own_id: Any = None, damage: str = "") -> None:
        """Keep a feature, unless it is far or damaged."""
        self.columns.update(properties)
        bounds = shapely.bounds(shape).tolist()
        self.landmark = self.landmark or (None if math.isnan(bounds[0]) else (bounds[0], bounds[1]))
        if shape is None and damage:
            self.damaged.append(f"feature {number}: its geometry is damaged ({damage[:80]})")
        elif len(self.features) == (most := self.request.max_features):
            raise InputError(f"{self.path} has more than {most:,} features, which is the limit. Keep fewer.")
        elif not self.misses(*bounds):
            self.features.append(Feature(shape, properties, own_id))
            self.numbers.append(number)

    def in_wgs84(self, points: Any) -> Any:
        """Take [point, 2 or 3] to longitude and latitude, and any third coordinate to metres."""
        axes = self.crs.axis_info
        if not self.crs.equals(WGS84, ignore_axis_order=True):
            points[:, :2].T[:] = _transformer(self.crs.to_2d(), WGS84, always_xy=True).transform(*points.T[:2])
            points[:, 2:] *= axes[2].unit_conversion_factor if len(axes) > 2 else self.unit_m
        return points


def read_features(path: Path, kind: Kind = "any", *, max_features: int | None = None) -> list[Feature]:
    """Read a small file whole, such as a target or a list of sites, in two dimensions."""
    read_user_bytes(path, count=0)
    if (layer := read_layer(path, Request(kind, max_features=max_features))).damaged:
        raise InputError(f"{path}, {layer.damaged[0]}. Export the file again.")
    return [feature._replace(geometry=shapely.force_2d(feature.geometry)) for feature in layer.features]


def read_layer(path: Path, request: Request) -> Layer:
    """Read the part of a file that is asked for. Memory follows that part, not the file."""
    found, layer = formats.format_of(path), Layer(path, request)
    if found in formats.OSM_FORMATS:
        raise InputError(f"{path} is OpenStreetMap data or other XML, not a layer of shapes. Give {VECTOR_NAMES}.")
    if found is Format.ZIP:
        return _read_archive(path, request)
    # An ArcGIS server says so before the features or after them. A page is never large.
    pieces = text_chunks(path) if found in (Format.GEOJSON, Format.ESRI_JSON) and path.stat().st_size < 64e6 else ()
    if any(re.search(r'"exceededTransferLimit"\s*:\s*true', piece) for piece in islice(pieces, 64)):
        remedy = "Download the whole layer, or query a smaller area."
        raise InputError(f"{path} holds only the first page of an ArcGIS query (exceededTransferLimit). {remedy}")
    readers = {Format.GEOJSON: _geojson, Format.WKT_TABLE: _wkt_table, Format.GEOPARQUET: _geoparquet}
    readers[found](path, layer) if found in readers else _through_gdal(path, layer, found)
    shapes = np.fromiter((feature.geometry for feature in layer.features), dtype=object)
    shapes = shapely.transform(shapes, layer.in_wgs84, include_z=None)
    layer.features = [feature._replace(geometry=shape) for feature, shape in zip(layer.features, shapes, strict=True)]
    layer.landmark = layer.landmark and tuple(layer.in_wgs84(np.array([layer.landmark], float))[0].tolist())
    return layer


def _read_archive(path: Path, request: Request) -> Layer:
    members = formats.zip_members(path, _IN_ARCHIVES)
    if not (members := [name for name in members if not name.lower().endswith((".json", ".csv"))] or members):
        raise InputError(
            f"{path} is a zip archive without {VECTOR_NAMES} in it. Unpack it, and name the map in it; "
            "convert a geodatabase with `ogr2ogr out.gpkg FILE`, and save a workbook as CSV."
        )
    member = "doc.kml" if "doc.kml" in members else members[0]
    if len(members) > 1 and member != "doc.kml":
        by_name = {PurePosixPath(name).stem: name for name in members}
        by_name = by_name if len(by_name) == len(members) else {name: name for name in members}
        member = by_name[_chosen_layer(path, dict.fromkeys(by_name, "Unknown"), request)]
        request = request._replace(layer=None)
    with formats.unzipped(path, member) as copy:
        if formats.format_of(copy) is Format.ZIP:
            raise InputError(f"{path} holds another archive. Unpack both.")
        return read_layer(copy, request)


def _chosen_layer(path: Path, layers: dict[str, str], request: Request) -> str:
    """Pick among layers, which are given by name with their types of geometry."""
    fitting = [name for name in layers if re.search(f"Unknown|Collection|{_KIND_WORDS[request.kind]}", layers[name])]
    named = [[name for name in fitting if part in name.casefold()] for part in request.likely_names]
    for candidates in [layers.keys() & {request.layer}] if request.layer else [layers, fitting, *named]:
        if len(candidates) == 1:
            return next(iter(candidates))
    problem = f"no layer {request.layer!r}" if request.layer else "several layers, and it is not clear which is meant"
    remedy = f"Set {request.section}.layer to one of" if request.section else "Export just one of"
    raise InputError(f"{path} has {problem}. {remedy}: {', '.join(map(repr, layers))}.")


def _geojson(path: Path, layer: Layer) -> None:
    """Take a collection, a list of features, a bare feature or geometry, or one feature a line."""
    opening, crs = opening_text(path), next(json_items(path, "crs"), None)
    prefix = "item" if opening[0] == "[" else "features.item" if re.search(r'"features"\s*:\s*\[', opening) else ""
    if not prefix and not re.search(r'"(?:geometry|coordinates|geometries)"', opening):
        raise InputError(f"{path} is JSON without `features` or `elements`. Export it as GeoJSON.")
    if isinstance(crs, dict) and isinstance(about := crs.get("properties"), dict):
        crs = f"EPSG:{about['code']}" if "code" in about else about.get("name", about)
    layer.begin(crs and str(crs))
    for number, feature in enumerate(json_items(path, prefix), 1):
        try:
            properties = feature["properties"] if isinstance(feature.get("properties"), dict) else {}
            geometry = feature.get("geometry") if "geometry" in feature or feature.get("type") == "Feature" else feature
            points = _points(geometry) if geometry else []
            xs, ys = ([float(point[axis]) for point in points] for axis in (0, 1))
            if points and layer.landmark and layer.misses(min(xs), min(ys), max(xs), max(ys)):
                layer.columns.update(properties)  # Building its shape would take longer than reading it.
                continue
            if len(points) in (1, 2) and layer.request.window and "polygon" in geometry["type"].casefold():
                geometry = {"type": "MultiPoint", "coordinates": points}  # It has collapsed.
            size = 3 if all(len(point) > 2 and point[2] is not None for point in points) else 2
            shape = shapely.geometry.shape(_cut(geometry, size)) if points else None
        except _UNREADABLE as error:
            layer.add(number, None, {}, damage=str(error) or "unreadable")
        else:
            layer.add(number, shape, properties, feature.get("id"))


def _points(geometry: dict[str, Any]) -> list[list[Any]]:
    if "geometries" in geometry:
        return [point for member in geometry["geometries"] for point in _points(member)]
    level = [geometry["coordinates"]]
    while level and level[0] and isinstance(level[0][0], list):
        level = [inner for outer in level for inner in outer]
    return list(filter(None, level))


def _cut(part: Any, size: int) -> Any:
    """Return a geometry with so many coordinates in each point, as some programs add nulls and measures."""
    if isinstance(part, dict):
        return {key: _cut(value, size) for key, value in part.items()}
    if not isinstance(part, list):
        return part
    return [_cut(inner, size) for inner in part if inner] if part and isinstance(part[0], list | dict) else part[:size]


def _wkt_table(path: Path, layer: Layer) -> None:
    """Take the first column that holds WKT, or the one with polygons if there are several."""
    csv.field_size_limit(1 << 30)
    delimiter = max(",;\t|", key=opening_text(path).splitlines()[0].count)
    records = filter(any, csv.reader(_lines(text_chunks(path)), delimiter=delimiter, strict=True))
    try:
        headings, sample = [heading.strip() for heading in next(records)], list(islice(records, 100))
        kinds = {at: match for record in sample for at, cell in enumerate(record) if (match := WKT.match(cell.strip()))}
        if not kinds or any(map(WKT.match, headings)):
            raise InputError(f"{path} needs a row of headings, and its WKT in quotes. Export it again as CSV.")
        at = min(kinds, key=lambda at: "POLYGON" not in kinds[at][2].upper())
        layer.begin(kinds[at][1] and f"EPSG:{kinds[at][1]}")
        for number, record in enumerate(chain(sample, records), 1):
            text = " ".join(record[at].split()).rpartition(";")[2] if at < len(record) else ""
            cells = {name: cell for i, (name, cell) in enumerate(zip(headings, record, strict=False)) if i not in kinds}
            layer.add(number, shapely.from_wkt(text or None, on_invalid="fix"), cells, damage=text and "it is not WKT")
    except csv.Error as error:
        raise InputError(f"{path} is not a whole table ({error}). Check that its quotes are in pairs.") from error


def _lines(chunks: Iterable[str]) -> Iterator[str]:
    rest = ""
    for chunk in chain(chunks, ["\n"]):
        *lines, rest = re.split(r"\r\n?|\n", rest + chunk)
        yield from (f"{line}\n" for line in lines)


def _geoparquet(path: Path, layer: Layer) -> None:
    import pyarrow.parquet

    try:
        with path.open("rb") as stream:
            file = pyarrow.parquet.ParquetFile(stream)
            geo = json.loads((file.schema_arrow.metadata or {}).get(b"geo", "{}"))
            if (column := geo.get("primary_column", "geometry")) not in file.schema_arrow.names:
                raise InputError(f"{path} is Parquet without geometry. Save it as GeoParquet.")
            layer.begin(geo.get("columns", {}).get(column, {}).get("crs"))
            passed = 0
            for batch in file.iter_batches(20_000):
                if pyarrow.types.is_nested(batch[column].type):  # GeoArrow's own encoding
                    import geopandas

                    shapes = np.asarray(geopandas.GeoDataFrame.from_arrow(pyarrow.table(batch))[column])
                else:
                    shapes = shapely.from_wkb(batch[column].to_numpy(zero_copy_only=False), on_invalid="fix")
                near = np.union1d(0, np.flatnonzero(~layer.misses(*shapely.bounds(shapes).T)))  # and one as a landmark
                for at, record in zip(near.tolist(), batch.take(near).to_pylist(), strict=True):
                    own = {key: record[key] for key in record if key not in (column, *geo.get("columns", ()))}
                    layer.add(passed + at + 1, shapes[at], own)
                passed += len(shapes)
    except (pyarrow.ArrowException, OSError, json.JSONDecodeError) as error:
        raise InputError(f"{path} cannot be read ({str(error)[:200]}). Download or export it again.") from error


def _through_gdal(path: Path, layer: Layer, found: Format) -> None:
    import pyogrio

    if found is Format.SHAPEFILE:
        _check_shapefile(path)
    with formats.plainly_named(path, found.value) as link, warnings.catch_warnings(action="ignore"):  # of rings
        if found in (Format.KML, Format.ESRI_JSON):  # GDAL takes only plain UTF-8, and no padded names.
            text = re.sub(r"^\s*(?:<\?xml.*?\?>\s*)?", "", "".join(text_chunks(path)))
            if found is Format.ESRI_JSON:
                text = re.sub(r'"((?:[^"\\]|\\.)*+)"', lambda quoted: f'"{quoted[1].strip()}"', text)
            link.unlink()
            link.write_text(text, "utf-8", "replace")
        source = f"ESRIJSON:{link}" if found is Format.ESRI_JSON else str(link)
        try:
            layers = {str(name): str(kind) for name, kind in pyogrio.list_layers(source) if kind}
            takes_all = not layers or (found is Format.KML and not layer.request.layer)
            numbers = count(1) if found is Format.KML else None
            for name in layers if takes_all else [_chosen_layer(path, layers, layer.request)]:
                _gdal_layer(source, name, layer, numbers)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError) as error:
            cause = str(error).replace(str(link), path.name)[:200]
            raise InputError(f"{path} cannot be read ({cause}). Export it again, as a GeoPackage.") from error


def _gdal_layer(source: str, name: str, layer: Layer, kml_numbers: Iterator[int] | None) -> None:
    """KML's placemarks are numbered across its folders. One that is extruded from the ground gains its height."""
    import pyogrio

    info = pyogrio.read_info(source, layer=name)
    layer.begin(None if "Undefined" in str(info["crs"])[:40] else info["crs"])
    layer.columns.update(info["fields"])
    layer.landmark = layer.landmark or (info["total_bounds"] and info["total_bounds"][:2])
    box = tuple(layer.box) if layer.request.window and not kml_numbers else None
    meta, fids, blobs, columns = pyogrio.raw.read(source, name, bbox=box, return_fids=True, datetime_as_string=True)
    respelt = [blob and _SURFACE.sub(lambda code: _SURFACES[code[0]], blob) for blob in blobs]
    shapes = shapely.from_wkb(np.array(respelt, dtype=object), on_invalid="fix")
    for fid, blob, shape, *values in zip(fids.tolist(), blobs, shapes, *(one.tolist() for one in columns), strict=True):
        own = {key: value if value == value else None for key, value in zip(meta["fields"], values, strict=True)}
        if not kml_numbers:
            layer.add(fid, shape, own, damage="its type is unknown" if blob else "")
            continue
        is_extruded = own.get("extrude") == 1 and own.get("altitudeMode") == "relativeToGround"
        own = {key: value for key, value in own.items() if key not in _KML_OWN and value not in (None, "")}
        if is_extruded and shape and shape.has_z and shape.area and "height" not in map(str.lower, own):
            own["height"] = float(shapely.get_coordinates(shape, include_z=True)[:, 2].max())
        number, parts = next(kml_numbers), shapely.get_parts(shapely.get_parts(shape))
        if any(re.search(_KIND_WORDS[layer.request.kind], part.geom_type) for part in parts):
            layer.add(number, shape, own, own.pop("id", None))


def _check_shapefile(path: Path) -> None:
    """GDAL would read a shapefile that is cut short, or has lost its columns, without a word."""
    if path.suffix.lower() != ".shp":
        raise InputError(f"{path} is part of a shapefile. Name the file that ends in .shp.")
    present = [sidecar.suffix.lower() for sidecar in formats.sidecars(path)]
    if lacking := [suffix for suffix in (".shx", ".dbf") if suffix not in present]:
        raise InputError(f"{path} lacks its {' and '.join(lacking)}. Copy all the shapefile's files to its folder.")
    if path.stat().st_size < 2 * int.from_bytes(formats.first_bytes(path)[24:28], "big"):
        raise InputError(f"{path} is cut short. Download or copy it again.")
