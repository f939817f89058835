"""The features of a user's GeoJSON file."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.errors import ShapelyError

from irsplan.errors import InputError
from irsplan.inputs.text import read_user_text


class Feature(NamedTuple):
    """A shape in WGS84 longitude and latitude, or None, and its attributes."""

    geometry: Any
    properties: dict[str, Any]
    id: Any = None


def read_features(path: Path) -> list[Feature]:
    """Read a FeatureCollection, a Feature or a bare geometry, in WGS84 or in the `crs` that it names."""
    content = _parse(path)
    members = content.get("features") if content["type"] == "FeatureCollection" else [content]
    if not isinstance(members, list):
        raise InputError(f"{path} has no list of features. Export it again as GeoJSON.")
    features = [_feature(member, f"{path}, feature {number}") for number, member in enumerate(members, 1)]
    if not content.get("crs"):
        return features
    shapes = to_wgs84([feature.geometry for feature in features], _crs_name(content["crs"]), path)
    return [feature._replace(geometry=shape) for feature, shape in zip(features, shapes, strict=True)]


def to_wgs84(shapes: Any, crs: str, path: Path) -> list[Any]:
    """Convert shapes from a file's coordinate system to longitude and latitude."""
    import pyproj

    try:
        converter = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"{path} has an unknown coordinate system. Export it in WGS84 (EPSG:4326).") from error
    return list(shapely.transform(shapes, lambda xy: np.column_stack(converter.transform(*xy.T))))


def _parse(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_user_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Export it again as GeoJSON.") from error
    if isinstance(content, list):
        return {"type": "FeatureCollection", "features": content}
    if not isinstance(content, dict) or "type" not in content:
        raise InputError(f'{path} is not GeoJSON, as it has no "type". Export it again as GeoJSON.')
    return content


def _feature(member: Any, place: str) -> Feature:
    if not isinstance(member, dict):
        raise InputError(f"{place}: is not an object. Export the file again as GeoJSON.")
    geometry = member.get("geometry") if member.get("type") == "Feature" or "geometry" in member else member
    try:
        with np.errstate(invalid="ignore"):
            shape = None if geometry is None else shapely.force_2d(shapely.geometry.shape(geometry))
    except (ShapelyError, ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise InputError(f"{place}: its geometry is damaged ({error}). Export the file again as GeoJSON.") from error
    properties = member.get("properties")
    return Feature(shape, properties if isinstance(properties, dict) else {}, member.get("id"))


def _crs_name(crs: Any) -> str:
    properties = crs.get("properties") if isinstance(crs, dict) else None
    return str(properties.get("name") if isinstance(properties, dict) else crs)
