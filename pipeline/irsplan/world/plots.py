"""The plan of a union of prisms: plots that do not overlap, each with the heights at which it is solid.

The footprints' boundaries are first joined into one planar network, in which near misses have become exact meetings.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import Polygon

from irsplan.arrays import Flags, Floats, Indices
from irsplan.world.shapes import Footprint, Shapes, as_array, overlaps, sides_of

WELD_M = 0.05
"""Corners and walls nearer to each other than this meet."""
STRAIGHT_M = 0.03
"""A corner that bends a wall by less than this is dropped."""
GRID_M = 2.0**-11
"""Coordinates are multiples of this, so that single precision holds them exactly out to 8 km."""

_ROUNDS = 8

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
    ends, ring = sides_of(rings)
    stretches = zip(*ends.reshape(-1, 4).T.tolist(), plot[ring].tolist(), strict=True)
    left_of = {((x0, y0), (x1, y1)): plots[owner][1:] for x0, y0, x1, y1, owner in stretches}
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


def _built_plots(network: Shapes, prisms: Sequence[Prism]) -> list[Plot]:
    """Give each face of the network the prisms that cover most of it, and drop the open ground."""
    faces = shapely.orient_polygons(shapely.normalize(shapely.get_parts(shapely.polygonize(network))))
    footprints, half_m2 = as_array(prism.footprint for prism in prisms), shapely.area(faces) / 2
    near = shapely.STRtree(footprints).query(faces)
    pairs, shared_m2 = overlaps(faces, footprints, near, half_m2[near[0]])
    over: dict[int, list[Prism]] = {}
    for covered, covering in pairs.T[shared_m2 > half_m2[pairs[0]]].tolist():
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


def welded_network(footprints: Shapes) -> Shapes:
    """Return the footprints' boundaries as segments that meet only at their ends, whatever the footprints' order."""
    points, segments = _weld(*_as_graph(shapely.get_rings(shapely.get_parts(footprints))))
    touches = _touches(points, segments)
    points = _pulled_onto_walls(points, segments, touches)
    for _ in range(_ROUNDS):
        crossed, segments = _as_graph(noded(shapely.linestrings(points[_split(points, segments, touches)])))
        points, segments = _weld(crossed, segments)
        touches = _touches(points, segments)
        if len(points) == len(crossed) and not len(touches):
            break
    return noded(shapely.linestrings(points[segments]))


def straightened_network(segments: Shapes) -> Shapes:
    """Drop the corners that neither join three walls nor bend one."""
    ends, degree = np.unique(shapely.get_coordinates(segments), axis=0, return_counts=True)
    junctions = set(map(tuple, ends[degree != 2].tolist()))
    chains = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(segments)))
    # The start of a free ring is as dispensable as its other corners; that of a line is not.
    starts = shapely.get_coordinates(shapely.get_point(chains, 0)).tolist()
    is_free = shapely.is_closed(chains) & np.array([tuple(start) not in junctions for start in starts])
    corners, ring = shapely.get_coordinates(chains[is_free], return_index=True)
    chains[is_free] = shapely.linearrings(corners, indices=ring)
    return noded(shapely.simplify(chains, STRAIGHT_M))


def noded(lines: Shapes) -> Shapes:
    """Split lines wherever they cross, with every vertex on the grid."""
    exact, segments = _as_graph(lines)
    points, on_grid = _unique_points(np.floor(exact / GRID_M + 0.5) * GRID_M + 0.0)
    walls = shapely.linestrings(points[on_grid[segments]])
    # GEOS is slow at this, so it gets only the segments that meet another away from their ends.
    first, second = shapely.STRtree(walls).query(walls)
    first, second = first[first != second], second[first != second]
    is_tangled = np.zeros(len(walls), dtype=bool)
    tangles = _may_meet(points, on_grid[segments[first]], on_grid[segments[second]])
    is_tangled[first[tangles]] = is_tangled[second[tangles]] = True
    tangled = shapely.multilinestrings(shapely.linestrings(exact[segments[is_tangled]]))
    pieces = shapely.get_parts(shapely.union_all([tangled], grid_size=GRID_M))
    plain = shapely.linestrings(points[_distinct(on_grid[segments[~is_tangled]])])
    return np.concatenate([plain, pieces[~shapely.is_empty(pieces)]])


def _may_meet(points: Floats, first: Indices, second: Indices) -> Flags:
    """Tell whether each second segment crosses the first, or ends beside it without sharing that end."""
    start, run = points[first[:, :1]], points[first[:, 1:]] - points[first[:, :1]]
    length, spokes = np.maximum(np.linalg.norm(run, axis=2), GRID_M), points[second] - start
    along = (spokes * run).sum(axis=2) / length
    aside = (run[..., 0] * spokes[..., 1] - run[..., 1] * spokes[..., 0]) / length
    is_shared = (second[:, :, None] == first[:, None, :]).any(axis=2)
    is_beside = (np.abs(aside) < 2 * GRID_M) & (along > -2 * GRID_M) & (along < length + 2 * GRID_M) & ~is_shared
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = (along[:, 0] * aside[:, 1] - along[:, 1] * aside[:, 0]) / (aside[:, 1] - aside[:, 0])
    crosses = (aside.prod(axis=1) < 0) & (crossing > 0) & (crossing < length[:, 0]) & ~is_shared.any(axis=1)
    return np.asarray(is_beside.any(axis=1) | crosses)


def _as_graph(lines: Shapes) -> tuple[Floats, Indices]:
    coordinates, line = shapely.get_coordinates(lines, return_index=True)
    points, index = _unique_points(coordinates)
    return points, _distinct(np.column_stack([index[:-1], index[1:]])[line[:-1] == line[1:]])


def _distinct(segments: Indices) -> Indices:
    low, high = np.sort(segments[segments[:, 0] != segments[:, 1]]).T
    return np.column_stack(np.divmod(np.unique(low << 32 | high), 1 << 32))


def _unique_points(points: Floats) -> tuple[Floats, Indices]:
    """Return the distinct points in order, and each point's place among them."""
    distinct, index = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
    return np.column_stack([distinct.real, distinct.imag]), index


def _weld(points: Floats, segments: Indices) -> tuple[Floats, Indices]:
    """Move each point onto the first one near it. A point that has moved attracts no others, so none drifts."""
    target = np.arange(len(points))
    for first, second in sorted(KDTree(points).query_pairs(WELD_M)):
        if target[first] == first and target[second] == second:
            target[second] = first
    kept, renumbered = np.unique(target, return_inverse=True)
    return points[kept], _distinct(renumbered[segments])


def _touches(points: Floats, segments: Indices) -> Indices:
    """Return the (point, segment) pairs in which the point lies beside the segment, between its ends."""
    walls = shapely.STRtree(shapely.linestrings(points[segments]))
    pairs = walls.query(shapely.points(points), predicate="dwithin", distance=WELD_M).T
    pairs = pairs[(segments[pairs[:, 1]] != pairs[:, :1]).all(axis=1)]
    return np.unique(pairs, axis=0)


def _pulled_onto_walls(points: Floats, segments: Indices, touches: Indices) -> Floats:
    """Move each touching corner onto the longest wall that it touches, so that this wall stays straight."""
    length = np.linalg.norm(points[segments[:, 1]] - points[segments[:, 0]], axis=1)
    wall_of = dict(touches[np.argsort(length[touches[:, 1]], kind="stable")].tolist())
    moved = points.copy()
    for _ in range(_ROUNDS):  # a wall's own ends may be moving too
        before = moved.copy()
        for point, wall in wall_of.items():
            start, end = moved[segments[wall]]
            foot = start + _along(moved[point], start, end) * (end - start)
            if np.hypot(*(foot - points[point])) <= WELD_M:
                moved[point] = foot
        if np.array_equal(before, moved):
            break
    return moved


def _along(point: Floats, start: Floats, end: Floats) -> float:
    """Return where a point lies along a segment: 0 at its start and 1 at its end."""
    (x, y), (run_x, run_y) = (point - start).tolist(), (end - start).tolist()
    return float((x * run_x + y * run_y) / max(run_x * run_x + run_y * run_y, GRID_M**2))


def _split(points: Floats, segments: Indices, touches: Indices) -> Indices:
    """Lead each segment through the points that touch it."""
    stops = defaultdict(list)
    for point, wall in touches.tolist():
        stops[wall].append((_along(points[point], *points[segments[wall]]), point))
    pieces = np.delete(segments, list(stops), axis=0).tolist()
    for wall, between in stops.items():
        start, end = segments[wall]
        pieces += pairwise([start, *(point for _, point in sorted(between)), end])
    return _distinct(np.array(pieces, dtype=np.intp).reshape(-1, 2))
