"""Plain geometry: footprints and their polygons, triangles, and the way between degrees and scene metres."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely import Geometry, MultiPolygon, Polygon

from irsplan.arrays import Floats, Indices
from irsplan.inputs.frame import LocalFrame

Footprint: TypeAlias = Polygon | MultiPolygon
Shapes = NDArray[np.object_]  # of geometries


def as_array(geometries: Iterable[Geometry]) -> Shapes:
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


def without_specks(geometry: Geometry, is_large: Callable[[Polygon], bool]) -> Footprint:
    """Drop the polygons, and fill the holes, that are not large."""
    kept = filter(is_large, polygons_of(geometry))
    return footprint_of([Polygon(one.exterior, [at for at in one.interiors if is_large(Polygon(at))]) for one in kept])


def blocks_of(footprints: Shapes, within_m: float) -> NDArray[np.int32]:
    """Number the groups of footprints that are linked by gaps of at most `within_m`."""
    return linked_groups(shapely.STRtree(footprints).query(footprints, "dwithin", within_m), len(footprints))


def linked_groups(pairs: Indices, count: int) -> NDArray[np.int32]:
    """Number the groups into which links [2, pair] join `count` things."""
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(pairs.shape[1], dtype=bool), tuple(pairs)), shape=(count, count))
    return np.asarray(csgraph.connected_components(links, directed=False)[1])


def overlaps(some: Shapes, others: Shapes, pairs: Indices, least_m2: Floats | float) -> tuple[Indices, Floats]:
    """Return those pairs [2, pair] of shapes whose boxes share over `least_m2`, and the area that the shapes share."""
    one, other = shapely.bounds(some[pairs[0]]), shapely.bounds(others[pairs[1]])
    common_box_m2 = (np.minimum(one[:, 2:], other[:, 2:]) - np.maximum(one[:, :2], other[:, :2])).prod(axis=1)
    pairs = pairs[:, common_box_m2 > least_m2]
    return pairs, shapely.area(shapely.intersection(some[pairs[0]], others[pairs[1]]))


def sides_of(lines: Iterable[Geometry]) -> tuple[Floats, Indices]:
    """Return the straight pieces [side, end, 2] of lines or rings, and the line that each belongs to."""
    corners, line = shapely.get_coordinates(as_array(lines), return_index=True)
    is_side = line[:-1] == line[1:]
    return np.stack([corners[:-1], corners[1:]], axis=1)[is_side], line[:-1][is_side]


def normals_of(corners_m: Floats) -> Floats:
    """Return the normal of each [triangle, corner, 3], twice its area long."""
    return np.cross(corners_m[:, 1] - corners_m[:, 0], corners_m[:, 2] - corners_m[:, 0])


def in_metres(geometry: Geometry, frame: LocalFrame) -> Geometry:
    """Project a geometry, or an array of them, from (longitude, latitude) to the scene."""
    return shapely.transform(geometry, lambda x, y: frame.to_local(latitude=y, longitude=x), interleaved=False)


def in_degrees(geometry: Geometry, frame: LocalFrame, decimals: int) -> Geometry:
    """Take a geometry from the scene to (longitude, latitude)."""
    return shapely.transform(geometry, lambda at: np.column_stack(frame.to_geographic(*at.T)[::-1]).round(decimals))


def to_geojson(geometries: Iterable[Geometry | None]) -> list[Any]:
    """Return each geometry as the object that GeoJSON has for it."""
    return [text and json.loads(text) for text in shapely.to_geojson(as_array(geometries))]


def from_geojson(objects: Sequence[Any]) -> Shapes:
    """Undo `to_geojson`."""
    return np.asarray(shapely.from_geojson(as_array(json.dumps(one) if one else None for one in objects)))
