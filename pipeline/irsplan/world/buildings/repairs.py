"""Make footprints fit to extrude: valid, not hairline, and there only once."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.world.buildings.heights import Heights
from irsplan.world.meshing.plots import STRAIGHT_M
from irsplan.world.shapes import Footprint, as_array, footprint_of, polygons_of, repaired
from irsplan.world.sources.tags import Tags

CROSSED = "self-crossing outlines, repaired"
SLIVER = "slivers, left out"
DUPLICATE = "duplicates, left out"
OVERLAP = "overlapping buildings, merged"

THINNEST_M = 0.2
_SAME_SHARE = 0.98
_OVERLAP_M2 = 1.0


@dataclass(frozen=True)
class Piece:
    """An outline or a part, in scene metres, with its tags under their plain keys."""

    osm_id: str
    footprint: Footprint
    tags: Tags
    heights: Heights
    is_part: bool
    material: str = ""


def sound_footprints(geometries: NDArray[np.object_], counts: Counter[str]) -> list[Footprint]:
    """Return valid footprints without needless corners. That of a mere sliver is empty."""
    is_valid, footprints = shapely.is_valid(geometries), geometries.copy()
    is_wide = shapely.area(geometries) > THINNEST_M * shapely.length(geometries)
    doubtful = ~(is_valid & is_wide & _is_one_ring(geometries))
    footprints[doubtful] = as_array(without_slivers(repaired(geometry)) for geometry in geometries[doubtful])
    is_sliver = shapely.is_empty(footprints)
    counts[SLIVER] += int(is_sliver.sum())
    counts[CROSSED] += int((~is_valid & ~is_sliver).sum())
    return [repaired(footprint) for footprint in shapely.simplify(shapely.normalize(footprints), STRAIGHT_M)]


def covered_area_m2(footprints: NDArray[np.object_]) -> float:
    """Return the area of the footprints' union."""
    first, second, shared = _overlaps(footprints)
    overlaps = np.isin(np.arange(len(footprints)), [first[shared > 0.01], second[shared > 0.01]])
    return float(shapely.area(footprints[~overlaps]).sum() + shapely.union_all(footprints[overlaps]).area)


def without_slivers(geometry: shapely.Geometry) -> Footprint:
    """Drop the polygons, and fill the holes, that are nowhere as wide as THINNEST_M."""
    polygons = [
        shapely.Polygon(polygon.exterior, [ring for ring in polygon.interiors if _is_wide(shapely.Polygon(ring))])
        for polygon in polygons_of(geometry)
        if _is_wide(polygon)
    ]
    return footprint_of(polygons)


def without_duplicates(pieces: list[Piece], counts: Counter[str]) -> list[Piece]:
    """Keep one of the outlines that have the same outer walls and base, or of the parts that also share a top."""
    ranked = sorted(range(len(pieces)), key=lambda index: _merit(pieces[index]), reverse=True)
    shells = as_array(pieces[index].footprint for index in ranked)
    shells[~_is_one_ring(shells)] = as_array(map(_filled, shells[~_is_one_ring(shells)]))
    first, second, shared = _overlaps(shells)
    same = shared >= _SAME_SHARE * np.maximum(shapely.area(shells[first]), shapely.area(shells[second]))
    dropped: set[int] = set()
    for better, worse in sorted(zip(first[same].tolist(), second[same].tolist(), strict=True)):
        if ranked[better] not in dropped and _repeats(pieces[ranked[worse]], pieces[ranked[better]]):
            dropped.add(ranked[worse])
    counts[DUPLICATE] += len(dropped)
    return [piece for index, piece in enumerate(pieces) if index not in dropped]


def count_overlaps(outlines: list[Piece], counts: Counter[str]) -> None:
    """Count the outlines that overlap another. The mesh holds their union."""
    first, second, shared = _overlaps(np.array([outline.footprint for outline in outlines], dtype=object))
    counts[OVERLAP] += len(np.union1d(first[shared > _OVERLAP_M2], second[shared > _OVERLAP_M2]))


def _is_wide(polygon: shapely.Polygon) -> bool:
    return polygon.area > THINNEST_M * polygon.length or not polygon.buffer(-THINNEST_M / 2).is_empty


def _is_one_ring(shapes: NDArray[np.object_]) -> NDArray[np.bool_]:
    is_polygon = shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON
    return np.asarray(is_polygon & (shapely.get_num_interior_rings(shapes) == 0))


def _filled(footprint: Footprint) -> shapely.Geometry:
    return shapely.union_all([shapely.Polygon(polygon.exterior) for polygon in polygons_of(footprint)])


def _overlaps(footprints: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each pair that may overlap, lower index first, and the area that the two share."""
    pairs = shapely.STRtree(footprints).query(footprints)
    first, second = pairs[:, pairs[0] < pairs[1]]
    one, other = shapely.bounds(footprints[first]), shapely.bounds(footprints[second])
    common_box_m2 = (np.minimum(one[:, 2:], other[:, 2:]) - np.maximum(one[:, :2], other[:, :2])).prod(axis=1)
    first, second = first[common_box_m2 > 0.01], second[common_box_m2 > 0.01]
    return first, second, shapely.area(shapely.intersection(footprints[first], footprints[second]))


def _merit(piece: Piece) -> tuple[bool, int, float, bytes]:
    """Prefer the user's word, then the outline that has its courtyards, then a known and greater height."""
    courtyards = sum(len(polygon.interiors) for polygon in polygons_of(piece.footprint))
    return piece.heights.source == "correction", courtyards, piece.heights.top_m or 0.0, piece.footprint.wkb


def _repeats(piece: Piece, kept: Piece) -> bool:
    if piece.is_part != kept.is_part or piece.heights.base_m != kept.heights.base_m:
        return False
    return not piece.is_part or piece.heights.top_m == kept.heights.top_m
