"""The one reader of vector layers: shapes in WGS84 with their attributes, from a file of any format."""

import csv
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any, Literal, NamedTuple

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray

from irsplan.errors import InputError
from irsplan.inputs import layer_rows
from irsplan.inputs.formats import OSM_FORMATS, VECTOR_NAMES, Format, format_of, unzipped, zip_members
from irsplan.inputs.layer_rows import Bounds, RawLayer
from irsplan.inputs.text import MAX_BYTES

WGS84 = pyproj.CRS("OGC:CRS84")

Kind = Literal["points", "polygons", "any"]

_IN_ARCHIVES = (".shp", ".kml", ".gpkg", ".fgb", ".geojson", ".json", ".parquet", ".geoparquet", ".csv")
_BATCH = 500
_KIND_WORDS = {"points": ("Point",), "polygons": ("Polygon", "Surface", "TIN"), "any": ("",)}


class Feature(NamedTuple):
    """A shape in WGS84 longitude and latitude, or None; its attributes; and the id that the file gives it, if any."""

    geometry: Any
    properties: dict[str, Any]
    id: Any = None


@dataclass(frozen=True)
class Request:
    """What to read of a file."""

    kind: Kind = "any"
    """Picks among several layers. It does not filter the features of one."""
    layer: str | None = None
    crs: str | None = None
    """Overrides the file's own coordinate system."""
    window: Callable[[pyproj.CRS], Bounds] | None = None
    """Gives, in the file's coordinate system, the box that a feature must reach into."""
    likely_names: tuple[str, ...] = ()
    """Parts of a layer's name that pick it among several, the best first."""
    section: str | None = None
    """The section of params.yaml whose `layer` and `crs` the user may set, for messages."""
    max_features: int | None = None


@dataclass
class Layer:
    """The features that were asked for. A third coordinate is kept, in metres."""

    features: list[Feature] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    """Each feature's place in the file."""
    columns: set[str] = field(default_factory=set)
    """Those of the whole file."""
    damaged: list[str] = field(default_factory=list)
    """The features whose shape cannot be read, each with its place and the cause."""
    landmark: tuple[float, float] | None = None
    """Any (longitude, latitude) in the file, inside the window or not."""
    unit_m: float = 1.0
    """The unit of the file's coordinates, where that is a length."""


def read_features(path: Path, kind: Kind = "any", *, max_features: int | None = None) -> list[Feature]:
    """Read a small file whole, such as a target or a list of sites, in two dimensions.

    `kind` picks among the file's layers. KML's folders are all read, and only their features of that kind are kept.
    """
    found = format_of(path)
    if (size := path.stat().st_size) > MAX_BYTES:
        raise InputError(
            f"{path} is {size / 1e6:,.1f} MB, and the limit for this kind of file is {MAX_BYTES / 1e6:g} MB. "
            "Export only the shapes that are needed."
        )
    layer = _read(path, found, Request(kind, max_features=max_features))
    if layer.damaged:
        raise InputError(f"{path}, {layer.damaged[0]}. Export the file again.")
    shapes = shapely.force_2d(_array([feature.geometry for feature in layer.features]))
    return [feature._replace(geometry=shape) for feature, shape in zip(layer.features, shapes, strict=True)]


def read_layer(path: Path, request: Request) -> Layer:
    """Read the part of a file that is asked for. Memory follows that part, not the file."""
    return _read(path, format_of(path), request)


def _in_wgs84(shapes: Any, crs: pyproj.CRS, unit_m: float = 1.0) -> Any:
    """Take an array of shapes to longitude and latitude, and any third coordinate to metres."""
    if crs.equals(WGS84, ignore_axis_order=True) and unit_m == 1:
        return shapes
    transformer = pyproj.Transformer.from_crs(crs.to_2d(), WGS84, always_xy=True)

    def transform(points: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.column_stack([*transformer.transform(points[:, 0], points[:, 1]), points[:, 2:] * unit_m])

    return shapely.transform(shapes, transform, include_z=None)


def _read(path: Path, found: Format, request: Request) -> Layer:
    if found in OSM_FORMATS:
        raise InputError(f"{path} is OpenStreetMap data or other XML, not a layer of shapes. Give {VECTOR_NAMES}.")
    if found is Format.ZIP:
        return _read_archive(path, request)
    try:
        with layer_rows.opened(path, found, lambda layers: _chosen_layers(path, found, layers, request)) as raw:
            return _collected(path, raw, request, only_kind=found is Format.KML)
    except csv.Error as error:
        raise InputError(f"{path} is not a whole table ({error}). Check that its quotes are in pairs.") from error


def _read_archive(path: Path, request: Request) -> Layer:
    members = zip_members(path, _IN_ARCHIVES)
    members = [name for name in members if not name.lower().endswith((".json", ".csv"))] or members
    if not members:
        raise InputError(
            f"{path} is a zip archive without {VECTOR_NAMES} in it. Unpack it, and name the map in it; "
            "convert a geodatabase with `ogr2ogr out.gpkg FILE`, and save a workbook as CSV."
        )
    if len(members) > 1 and "doc.kml" not in members:
        by_name = {PurePosixPath(member).stem: member for member in members}
        by_name = by_name if len(by_name) == len(members) else {member: member for member in members}
        members = [by_name[name] for name in _chosen_layers(path, Format.ZIP, dict.fromkeys(by_name, ""), request)]
        request = replace(request, layer=None)
    with unzipped(path, "doc.kml" if "doc.kml" in members else members[0]) as copy:
        if (found := format_of(copy)) is Format.ZIP:
            raise InputError(f"{path} holds another archive. Unpack both.")
        return _read(copy, found, request)


def _chosen_layers(path: Path, found: Format, layers: dict[str, str], request: Request) -> list[str]:
    """Pick among layers, given by name with their types of geometry."""
    listed = ", ".join(map(repr, layers)) or "none"
    if request.layer is not None:
        if request.layer not in layers:
            raise InputError(
                f"{path} has no layer {request.layer!r}. Set {request.section}.layer to one of its layers: {listed}."
            )
        return [request.layer]
    if found is Format.KML or len(layers) <= 1:
        return list(layers)
    words = (*_KIND_WORDS[request.kind], "Unknown", "Collection")
    fitting = [name for name, kind in layers.items() if not kind or any(word in kind for word in words)]
    named = ([name for name in fitting if part in name.casefold()] for part in request.likely_names)
    for candidates in (fitting, *named):
        if len(candidates) == 1:
            return candidates
    remedy = f"Set {request.section}.layer to one of" if request.section else "Export just one of"
    raise InputError(f"{path} has several layers, and it is not clear which is meant. {remedy}: {listed}.")


def _collected(path: Path, raw: RawLayer, request: Request, *, only_kind: bool) -> Layer:
    crs, box = _located(path, raw.crs, request)
    layer = Layer(columns=set(raw.columns), unit_m=crs.axis_info[0].unit_conversion_factor if crs.is_projected else 1)
    landmark = raw.landmark
    for rows in _batches(raw.rows(box)):
        bounds = shapely.bounds(_array([row.shape for row in rows]))
        for row, (west, south, east, north) in zip(rows, bounds.tolist(), strict=True):
            layer.columns.update(row.properties)
            if row.damage:
                layer.damaged.append(f"feature {row.number}: its geometry is damaged ({row.damage})")
            elif west == west and landmark is None:
                landmark = (west, south)
            is_far = box is not None and (east < box[0] or north < box[1] or west > box[2] or south > box[3])
            if not (row.damage or is_far or (only_kind and not _is_of_kind(row.shape, request.kind))):
                layer.features.append(Feature(row.shape, row.properties, row.id))
                layer.numbers.append(row.number)
        if request.max_features is not None and len(layer.features) > request.max_features:
            raise InputError(f"{path} has more than {request.max_features:,} features, which is the limit. Keep fewer.")
    z_unit_m = crs.axis_info[2].unit_conversion_factor if len(crs.axis_info) > 2 else layer.unit_m
    shapes = _in_wgs84(_array([feature.geometry for feature in layer.features]), crs, z_unit_m)
    layer.features = [feature._replace(geometry=shape) for feature, shape in zip(layer.features, shapes, strict=True)]
    if landmark is not None:
        layer.landmark = _in_wgs84(_array([shapely.Point(landmark)]), crs)[0].coords[0]
    return layer


def _located(path: Path, stated: Any, request: Request) -> tuple[pyproj.CRS, Bounds | None]:
    """Return the file's coordinate system, which the user's choice overrides, and the box to read in it."""
    name = request.crs or stated
    try:
        crs = pyproj.CRS(name) if name else WGS84
        if not (crs.is_geographic or crs.is_projected):
            raise pyproj.exceptions.ProjError(name)
        return crs, request.window(crs.to_2d()) if request.window else None
    except pyproj.exceptions.ProjError as error:
        key = f"{request.section}.crs"
        origin = key if request.crs else f"The coordinate system of {path}"
        remedy = f"Set {key} to the file's EPSG code, such as EPSG:32648." if request.section else "Export it in WGS84."
        raise InputError(f"{origin}, {str(name)[:80]!r}, is unknown or has no place on the Earth. {remedy}") from error


def _is_of_kind(shape: Any, kind: Kind) -> bool:
    parts = shapely.get_parts(shapely.get_parts(shape)) if shape is not None else []
    return any(word in part.geom_type for part in parts for word in _KIND_WORDS[kind])


def _batches(rows: Iterator[layer_rows.RawRow]) -> Iterator[list[layer_rows.RawRow]]:
    while batch := list(itertools.islice(rows, _BATCH)):
        yield batch


def _array(shapes: list[Any]) -> NDArray[np.object_]:
    return np.fromiter(shapes, dtype=object, count=len(shapes))
