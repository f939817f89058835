"""The plan of a union of prisms: plots that do not overlap, each with the heights at which it is solid."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Polygon

from irsplan.world.meshing.linework import STRAIGHT_M, Lines, straightened_network, welded_network
from irsplan.world.shapes import Footprint, as_array

Corner = tuple[float, float]
Span = tuple[float, float]
Column = tuple[Span, ...]
"""Disjoint (base, top) heights, from the lowest up."""


class Prism(NamedTuple):
    """A footprint that is solid between two heights."""

    footprint: Footprint
    base_m: float
    top_m: float
    material: str = ""


class Plot(NamedTuple):
    """A piece of ground with the same column above every point. Its rings have the plot on their left."""

    polygon: Polygon
    column: Column
    material: str
    """That of its highest prism."""


class Border(NamedTuple):
    """A straight stretch of a plot's boundary, with the plot on the left."""

    start: Corner
    end: Corner
    left: Column
    right: Column
    is_seam: bool
    """Whether the two sides differ, in column or in material."""


def plots_of(prisms: Sequence[Prism]) -> list[Plot]:
    """Cut the ground under the prisms into plots. Neighbours differ, and share their corners."""
    if not prisms:
        return []
    outlines = shapely.simplify(shapely.normalize([prism.footprint for prism in prisms]), STRAIGHT_M)
    plots = _built_plots(welded_network(outlines), prisms)
    walls = {tuple(sorted((side.start, side.end))) for side in borders_of(plots) if side.is_seam}
    if not walls:
        return []
    return _built_plots(straightened_network(shapely.linestrings(sorted(walls))), _as_prisms(plots))


def borders_of(plots: Sequence[Plot]) -> list[Border]:
    """List every stretch of every plot's boundary; one between two plots appears once for each."""
    rings, plot = shapely.get_rings(as_array(plot.polygon for plot in plots), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    corners = list(zip(*points.T.tolist(), strict=True))
    starts = np.flatnonzero(ring[:-1] == ring[1:])
    left_of = {
        (corners[at], corners[at + 1]): plots[owner][1:]
        for at, owner in zip(starts.tolist(), plot[ring[starts]].tolist(), strict=True)
    }
    sides = ((start, end, left, left_of.get((end, start), ((), ""))) for (start, end), left in left_of.items())
    return [Border(start, end, left[0], right[0], left != right) for start, end, left, right in sides]


def merged_plots(polygons: Sequence[Polygon]) -> list[Polygon]:
    """Return the connected pieces that some of the plots make."""
    return list(polygons if len(polygons) == 1 else shapely.get_parts(shapely.disjoint_subset_union_all(polygons)))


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
    alike: dict[tuple[Column, str], list[Polygon]] = {}
    for polygon, column, material in plots:
        alike.setdefault((column, material), []).append(polygon)
    return [
        Prism(piece, base, top, material)
        for (column, material), polygons in alike.items()
        for piece in merged_plots(polygons)
        for base, top in column
    ]


def _built_plots(network: Lines, prisms: Sequence[Prism]) -> list[Plot]:
    """Give each face of the network the prisms that cover most of it, and drop the open ground."""
    faces = shapely.orient_polygons(shapely.normalize(shapely.get_parts(shapely.polygonize(network))))
    footprints = np.array([prism.footprint for prism in prisms], dtype=object)
    face, prism = shapely.STRtree(footprints).query(faces)
    half_m2, one, other = shapely.area(faces[face]) / 2, shapely.bounds(faces[face]), shapely.bounds(footprints[prism])
    common_box_m2 = (np.minimum(one[:, 2:], other[:, 2:]) - np.maximum(one[:, :2], other[:, :2])).prod(axis=1)
    face, prism, half_m2 = (values[common_box_m2 > half_m2] for values in (face, prism, half_m2))
    covers = shapely.area(shapely.intersection(faces[face], footprints[prism])) > half_m2
    over: dict[int, list[Prism]] = {}
    for covered, covering in zip(face[covers].tolist(), prism[covers].tolist(), strict=True):
        over.setdefault(covered, []).append(prisms[covering])
    return [
        Plot(faces[index], _merged(one[1:3] for one in over[index]), max(one[2:] for one in over[index])[1])
        for index in sorted(over)
    ]


def _merged(spans: Iterable[Span]) -> Column:
    column: list[Span] = []
    for base, top in sorted(spans):
        if column and base <= column[-1][1]:
            column[-1] = (column[-1][0], max(top, column[-1][1]))
        else:
            column.append((base, top))
    return tuple(column)
