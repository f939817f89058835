"""Make footprints fit to extrude: valid, not hairline, and there only once."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import shapely

from irsplan.world.heights import Heights
from irsplan.world.linework import STRAIGHT_M
from irsplan.world.shapes import Footprint, footprint_of, polygons_of, repaired
from irsplan.world.tags import Tags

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


def sound_footprint(geometry: shapely.Geometry, counts: Counter[str]) -> Footprint:
    """Return a valid footprint without needless corners, which is empty if the geometry is a mere sliver."""
    footprint = without_slivers(repaired(geometry))
    if footprint.is_empty:
        counts[SLIVER] += 1
    elif not geometry.is_valid:
        counts[CROSSED] += 1
    return repaired(footprint.normalize().simplify(STRAIGHT_M))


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
    shells = np.array([_filled(pieces[index].footprint) for index in ranked], dtype=object)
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


def _filled(footprint: Footprint) -> shapely.Geometry:
    return shapely.union_all([shapely.Polygon(polygon.exterior) for polygon in polygons_of(footprint)])


def _overlaps(footprints: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each pair that meets, lower index first, and the area that the two share."""
    pairs = shapely.STRtree(footprints).query(footprints, predicate="intersects")
    first, second = pairs[:, pairs[0] < pairs[1]]
    return first, second, shapely.area(shapely.intersection(footprints[first], footprints[second]))


def _merit(piece: Piece) -> tuple[bool, int, float, bytes]:
    """Prefer the user's word, then the outline that has its courtyards, then a known and greater height."""
    courtyards = sum(len(polygon.interiors) for polygon in polygons_of(piece.footprint))
    return piece.heights.source == "correction", courtyards, piece.heights.top_m or 0.0, piece.footprint.wkb


def _repeats(piece: Piece, kept: Piece) -> bool:
    if piece.is_part != kept.is_part or piece.heights.base_m != kept.heights.base_m:
        return False
    return not piece.is_part or piece.heights.top_m == kept.heights.top_m
