"""Footprint boundaries joined into one planar network, in which near misses have become exact meetings."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

WELD_M = 0.05
"""Corners and walls nearer to each other than this meet."""
STRAIGHT_M = 0.03
"""A corner that bends a wall by less than this is dropped."""
GRID_M = 2.0**-11
"""Coordinates are multiples of this, so that single precision holds them exactly out to 8 km."""

Points = NDArray[np.float64]
Pairs = NDArray[np.intp]
Lines = NDArray[np.object_]

_ROUNDS = 8


def welded_network(footprints: Lines) -> Lines:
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


def straightened_network(segments: Lines) -> Lines:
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


def noded(lines: Lines) -> Lines:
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


def _may_meet(points: Points, first: Pairs, second: Pairs) -> NDArray[np.bool_]:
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


def _as_graph(lines: Lines) -> tuple[Points, Pairs]:
    coordinates, line = shapely.get_coordinates(lines, return_index=True)
    points, index = _unique_points(coordinates)
    return points, _distinct(np.column_stack([index[:-1], index[1:]])[line[:-1] == line[1:]])


def _distinct(segments: Pairs) -> Pairs:
    low, high = np.sort(segments[segments[:, 0] != segments[:, 1]]).T
    return np.column_stack(np.divmod(np.unique(low << 32 | high), 1 << 32))


def _unique_points(points: Points) -> tuple[Points, Pairs]:
    """Return the distinct points in order, and each point's place among them."""
    distinct, index = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
    return np.column_stack([distinct.real, distinct.imag]), index


def _weld(points: Points, segments: Pairs) -> tuple[Points, Pairs]:
    """Move each point onto the first one near it. A point that has moved attracts no others, so none drifts."""
    target = np.arange(len(points))
    for first, second in sorted(KDTree(points).query_pairs(WELD_M)):
        if target[first] == first and target[second] == second:
            target[second] = first
    kept, renumbered = np.unique(target, return_inverse=True)
    return points[kept], _distinct(renumbered[segments])


def _touches(points: Points, segments: Pairs) -> Pairs:
    """Return the (point, segment) pairs in which the point lies beside the segment, between its ends."""
    walls = shapely.STRtree(shapely.linestrings(points[segments]))
    pairs = walls.query(shapely.points(points), predicate="dwithin", distance=WELD_M).T
    pairs = pairs[(segments[pairs[:, 1]] != pairs[:, :1]).all(axis=1)]
    return np.unique(pairs, axis=0)


def _pulled_onto_walls(points: Points, segments: Pairs, touches: Pairs) -> Points:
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


def _along(point: Points, start: Points, end: Points) -> float:
    """Return where a point lies along a segment: 0 at its start and 1 at its end."""
    (x, y), (run_x, run_y) = (point - start).tolist(), (end - start).tolist()
    return float((x * run_x + y * run_y) / max(run_x * run_x + run_y * run_y, GRID_M**2))


def _split(points: Points, segments: Pairs, touches: Pairs) -> Pairs:
    """Lead each segment through the points that touch it."""
    stops = defaultdict(list)
    for point, wall in touches.tolist():
        stops[wall].append((_along(points[point], *points[segments[wall]]), point))
    pieces = np.delete(segments, list(stops), axis=0).tolist()
    for wall, between in stops.items():
        start, end = segments[wall]
        pieces += pairwise([start, *(point for _, point in sorted(between)), end])
    return _distinct(np.array(pieces, dtype=np.intp).reshape(-1, 2))
