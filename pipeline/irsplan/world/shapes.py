"""Footprints as shapely geometry: their polygons, and their way between degrees and scene metres."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely import Geometry, MultiPolygon, Polygon

from irsplan.inputs.frame import LocalFrame

Footprint: TypeAlias = Polygon | MultiPolygon


def as_array(geometries: Iterable[Geometry]) -> NDArray[np.object_]:
    """Return the array that shapely's functions take, to work on many geometries at once."""
    return np.fromiter(geometries, dtype=object)


def polygons_of(geometry: Geometry) -> list[Polygon]:
    """Return the polygons in any geometry, without its points and lines."""
    if isinstance(geometry, Polygon):
        return [] if geometry.is_empty else [geometry]
    return [polygon for member in getattr(geometry, "geoms", ()) for polygon in polygons_of(member)]


def footprint_of(polygons: list[Polygon]) -> Footprint:
    """Return one geometry for the polygons, which is empty if there are none."""
    return polygons[0] if len(polygons) == 1 else MultiPolygon(polygons)


def repaired(geometry: Geometry) -> Footprint:
    """Return the valid footprint of a geometry whose rings may cross themselves or each other."""
    if not geometry.is_valid:
        geometry = shapely.make_valid(geometry, method="structure", keep_collapsed=False)
    return footprint_of(polygons_of(geometry))


def blocks_of(footprints: NDArray[np.object_], within_m: float) -> NDArray[np.int32]:
    """Number the groups of footprints that are linked by gaps of at most `within_m`."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    first, second = shapely.STRtree(footprints).query(footprints, "dwithin", within_m)
    links = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(len(footprints),) * 2)
    return np.asarray(connected_components(links, directed=False)[1])


def in_metres(geometry: Geometry, frame: LocalFrame) -> Geometry:
    """Project a geometry, or an array of them, from (longitude, latitude) to the scene."""

    def project(points: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.column_stack(frame.to_local(latitude=points[:, 1], longitude=points[:, 0]))

    return shapely.transform(geometry, project)


def in_degrees(geometry: Geometry, frame: LocalFrame, decimals: int) -> Geometry:
    """Take a geometry from the scene to (longitude, latitude)."""

    def unproject(points: NDArray[np.float64]) -> NDArray[np.float64]:
        latitude, longitude = frame.to_geographic(points[:, 0], points[:, 1])
        return np.column_stack([longitude, latitude]).round(decimals)

    return shapely.transform(geometry, unproject)


def to_geojson(geometries: Iterable[Geometry | None]) -> list[Any]:
    """Return each geometry as the object that GeoJSON has for it."""
    return [text and json.loads(text) for text in shapely.to_geojson(as_array(geometries))]


def from_geojson(objects: Sequence[Any]) -> NDArray[np.object_]:
    """Undo `to_geojson`."""
    return np.asarray(shapely.from_geojson(as_array(json.dumps(one) if one else None for one in objects)))
