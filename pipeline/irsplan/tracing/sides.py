"""The sides of a mesh's triangles, and which of them coincide. Side 3i + k runs from corner k of triangle i onward."""

from typing import NamedTuple

import numpy as np
import shapely

from irsplan.tracing.kernel import Floats, Longs

FLAT_M = 5e-4  # how far a corner may lie from a plane or a line, and still be on it
_SIDES_AT_ONCE = 5000


class Pieces(NamedTuple):
    """Sides, cut so that two pieces either coincide or do not overlap."""

    side: Longs
    line: Longs  # alike for pieces that coincide
    start_m: Floats
    end_m: Floats


def side_ids(corners_m: Floats) -> Longs:
    """Number the sides, as [triangle, side], alike where their ends coincide."""
    vertex = _vertex_ids(corners_m)
    return _pair_ids(vertex.ravel(), np.roll(vertex, -1, axis=1).ravel()).reshape(-1, 3)


def cut_sides(corners_m: Floats) -> Pieces:
    """Cut each side at the vertices on it, as where the corner of a low building runs up that of a tall one."""
    vertex = _vertex_ids(corners_m)
    head, tail, apex = (np.roll(vertex, -step, axis=1).ravel() for step in range(3))
    points = corners_m.reshape(-1, 3)[np.unique(head, return_index=True)[1]]
    side, inner, share = _vertices_on(points[head], points[tail], points)
    # The long side of a sliver passes its own third corner, which is no junction.
    key = _pair_ids(head, tail) * len(points)
    junction = ~np.isin(key[side] + inner, key + apex)

    every = np.arange(len(head))
    side = np.concatenate([every, side[junction], every])
    order = np.lexsort((np.concatenate([np.zeros(len(head)), share[junction], np.ones(len(head))]), side))
    side, stop = side[order], np.concatenate([head, inner[junction], tail])[order]
    first = np.flatnonzero(side[:-1] == side[1:])
    return Pieces(side[first], _pair_ids(stop[first], stop[first + 1]), points[stop[first]], points[stop[first + 1]])


def _vertex_ids(corners_m: Floats) -> Longs:
    return np.unique(np.round(corners_m.reshape(-1, 3), 4) + 0.0, axis=0, return_inverse=True)[1].reshape(-1, 3)


def _pair_ids(one: Longs, other: Longs) -> Longs:
    return np.unique(np.minimum(one, other) << 32 | np.maximum(one, other), return_inverse=True)[1]


def _vertices_on(start: Floats, end: Floats, points: Floats) -> tuple[Longs, Longs, Floats]:
    """List the points that lie between the ends of a segment: the segment, the point, and its share of the way."""
    from_above = shapely.STRtree(shapely.points(points[:, :2]))
    low, high = np.minimum(start, end) - FLAT_M, np.maximum(start, end) + FLAT_M
    boxes = shapely.box(low[:, 0], low[:, 1], high[:, 0], high[:, 1])
    found = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    for first in range(0, len(boxes), _SIDES_AT_ONCE):
        segment, point = from_above.query(boxes[first : first + _SIDES_AT_ONCE]) + np.array([[first], [0]])
        span, offset = end[segment] - start[segment], points[point] - start[segment]
        length = np.maximum(np.linalg.norm(span, axis=1), FLAT_M)
        share = np.sum(offset * span, axis=1) / length**2
        on = np.linalg.norm(offset - share[:, None] * span, axis=1) <= FLAT_M
        on &= np.minimum(share, 1 - share) * length > FLAT_M
        found.append((segment[on], point[on], share[on]))
    segments, vertices, shares = map(np.concatenate, zip(*found, strict=True))
    return segments, vertices, shares
