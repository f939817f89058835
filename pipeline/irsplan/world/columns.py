"""The plan of a union of prisms: plots that do not overlap, each with the heights at which it is solid."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Polygon

from irsplan.world.linework import STRAIGHT_M, Lines, straightened_network, welded_network
from irsplan.world.shapes import Footprint

Corner = tuple[float, float]
Span = tuple[float, float]
Column = tuple[Span, ...]
"""Disjoint (base, top) heights, from the lowest up."""


class Prism(NamedTuple):
    """A footprint that is solid between two heights."""

    footprint: Footprint
    base_m: float
    top_m: float


class Plot(NamedTuple):
    """A piece of ground with the same column above every point. Its rings have the plot on their left."""

    polygon: Polygon
    column: Column


class Border(NamedTuple):
    """A straight stretch of a plot's boundary, with the plot on the left."""

    start: Corner
    end: Corner
    left: Column
    right: Column


def plots_of(prisms: Sequence[Prism]) -> list[Plot]:
    """Cut the ground under the prisms into plots. Neighbours differ in their columns and share their corners."""
    if not prisms:
        return []
    outlines = shapely.simplify(shapely.normalize([prism.footprint for prism in prisms]), STRAIGHT_M)
    plots = _built_plots(welded_network(outlines), prisms)
    walls = {tuple(sorted((side.start, side.end))) for side in borders_of(plots) if side.left != side.right}
    if not walls:
        return []
    return _built_plots(straightened_network(shapely.linestrings(sorted(walls))), _as_prisms(plots))


def borders_of(plots: Sequence[Plot]) -> list[Border]:
    """List every stretch of every plot's boundary; one between two plots appears once for each."""
    left_of: dict[tuple[Corner, Corner], Column] = {}
    for polygon, column in plots:
        for ring in (polygon.exterior, *polygon.interiors):
            left_of.update(dict.fromkeys(pairwise(ring.coords), column))
    return [Border(start, end, left, left_of.get((end, start), ())) for (start, end), left in left_of.items()]


def exposed(column: Column, neighbour: Column) -> list[Span]:
    """Return the spans of a column that its neighbour does not hide."""
    spans = []
    for base, top in column:
        for hidden_base, hidden_top in neighbour:
            if hidden_base < top and hidden_top > base:
                spans.append((base, hidden_base))
                base = hidden_top
        spans.append((base, top))
    return [(base, top) for base, top in spans if top > base]


def _as_prisms(plots: Sequence[Plot]) -> list[Prism]:
    """Return one prism for each span of each connected stretch of equal columns."""
    by_column: dict[Column, list[Polygon]] = {}
    for polygon, column in plots:
        by_column.setdefault(column, []).append(polygon)
    return [
        Prism(piece, base, top)
        for column, polygons in by_column.items()
        for piece in shapely.get_parts(shapely.union_all(polygons))
        for base, top in column
    ]


def _built_plots(network: Lines, prisms: Sequence[Prism]) -> list[Plot]:
    """Give each face of the network the prisms that cover most of it, and drop the open ground."""
    faces = shapely.orient_polygons(shapely.normalize(shapely.get_parts(shapely.polygonize(network))))
    footprints = np.array([prism.footprint for prism in prisms], dtype=object)
    face, prism = shapely.STRtree(footprints).query(faces, predicate="intersects")
    covers = shapely.area(shapely.intersection(faces[face], footprints[prism])) > shapely.area(faces[face]) / 2
    spans: dict[int, list[Span]] = {}
    for covered, covering in zip(face[covers].tolist(), prism[covers].tolist(), strict=True):
        spans.setdefault(covered, []).append((prisms[covering].base_m, prisms[covering].top_m))
    return [Plot(faces[index], _merged(spans[index])) for index in sorted(spans)]


def _merged(spans: Iterable[Span]) -> Column:
    column: list[Span] = []
    for base, top in sorted(spans):
        if column and base <= column[-1][1]:
            column[-1] = (column[-1][0], max(top, column[-1][1]))
        else:
            column.append((base, top))
    return tuple(column)
