"""Edges, which are the convex wedges that stand in the open; and with them the whole scene as the kernels read it."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from irsplan.arrays import Flags, Floats
from irsplan.tracing.geometry.caster import LIFT_M, Caster
from irsplan.tracing.geometry.facets import FLAT_M, cut_sides, find_facets, ranges_of
from irsplan.tracing.geometry.materials import describe_materials
from irsplan.tracing.geometry.vectors import Vector, along, dot, minus
from irsplan.tracing.kernel import Ints, Record, Records, compiled, record
from irsplan.world.mesh import Mesh

# Angles φ run from the first face (direction x) through y and the air to the second face, at φ = opening.
# `out` halves the opening. Positions t run along `axis` = x × y, from `start`.
EDGE = record(
    start="3f8", axis="3f8", x="3f8", y="3f8", out="3f8", length="f8", opening="f8", faces="2i4", triangle="i4"
)

_MIN_BEND = 1e-3  # radians; a flatter joint does not diffract
_MIN_CREASE = 1e-6  # but many such joints of the ground make a hill
_PROBE_RADIUS_M = 0.01
_PROBE_STEP_M = 0.5
_MAX_PROBES = 32


def find_edges(mesh: Mesh, facets: Records, facet_of: Ints, caster: Caster) -> tuple[Records, Records]:
    """List the spans of convex wedges that have air all round, and apart from those the ground's convex creases.

    Neither a crease nor the ground's rim diffracts as a wedge. The triangles' winding plays no part.
    """
    edges, of_ground = _wedges(mesh.corners_m, facets["normal"], facet_of, mesh.ground)
    if not len(edges):
        return edges, edges
    rim = edges["opening"] > 2 * np.pi - _MIN_BEND
    creases = _crests(edges[of_ground])
    lowest = edges["start"][:, 2] <= mesh.corners_m[..., 2].min() + FLAT_M
    rim_of_floor = rim & lowest & (np.abs(facets["normal"][edges["faces"][:, 0], 2]) > 1 - 1e-9)
    return _open_spans(edges[~of_ground & ~rim_of_floor & (edges["opening"] > np.pi + _MIN_BEND)], caster), creases


def find_creases(ground_corners_m: Floats) -> Records:
    """List the convex creases of a terrain that stands alone."""
    normals = np.cross(ground_corners_m[:, 1] - ground_corners_m[:, 0], ground_corners_m[:, 2] - ground_corners_m[:, 0])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
    each = np.arange(len(normals), dtype=np.int32)
    return _crests(_wedges(ground_corners_m, normals, each, each >= 0)[0])


def _crests(wedges: Records) -> Records:
    return wedges[(wedges["opening"] <= 2 * np.pi - _MIN_BEND) & (wedges["out"][:, 2] > 0)]


def _wedges(corners_m: Floats, normals: Floats, facet_of: Ints, ground: Flags) -> tuple[Records, Flags]:
    """Sort the faces round each line where triangles end; a gap of more than half a turn is a wedge.

    Also tell which wedges have ground for a face.
    """
    side, line, start, end = cut_sides(corners_m)
    first = np.unique(line, return_index=True)[1][line]
    start, span = start[first], (end - start)[first]
    length = np.linalg.norm(span, axis=1)
    axis = span / np.maximum(length, 1e-12)[:, None]
    facet = facet_of[side // 3]
    x = np.cross(normals[facet], axis)
    x *= np.sign(np.sum(x * (corners_m[side // 3, (side + 2) % 3] - start), axis=1))[:, None]
    x /= np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-12)
    y = np.cross(axis, x)
    angle = np.arctan2(np.sum(x * y[first], axis=1), np.sum(x * x[first], axis=1))

    order = np.lexsort((angle, line))
    last = np.diff(line[order], append=-1) != 0
    following = order[np.where(last, np.searchsorted(line[order], line[order]), np.arange(len(order)) + 1)]
    gap = angle[following] - angle[order] + 2 * np.pi * last
    convex = (gap > np.pi + _MIN_CREASE) & (length[order] > 2 * LIFT_M)
    chosen, gap = order[convex], gap[convex]

    edges = np.zeros(len(chosen), EDGE)
    for name, values in {"start": start, "axis": axis, "x": x, "y": y, "length": length}.items():
        edges[name] = values[chosen]
    edges["opening"] = gap
    edges["out"] = directions_round(edges, gap / 2)
    edges["faces"] = np.column_stack([facet[chosen], facet[following[convex]]])
    edges["triangle"] = side[chosen] // 3
    return edges, ground[edges["triangle"]] | ground[side[following[convex]] // 3]


def directions_round(edges: Records, angle: Floats) -> Floats:
    """Return the unit vector at right angles to each edge, at its angle φ."""
    return edges["x"] * np.cos(angle)[:, None] + edges["y"] * np.sin(angle)[:, None]


def _open_spans(edges: Records, caster: Caster) -> Records:
    """Probe each edge with small rings. Where one meets a surface, the edge touches the ground or a neighbour."""
    counts = np.clip(np.ceil(edges["length"] / _PROBE_STEP_M), 2, _MAX_PROBES).astype(np.int64)
    owner = np.repeat(np.arange(len(edges)), counts)
    number = np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)
    step = (edges["length"] / counts)[owner]
    centre = edges["start"][owner] + edges["axis"][owner] * ((number + 0.5) * step)[:, None]
    ring = [
        centre + (_PROBE_RADIUS_M * directions_round(edges, edges["opening"] * part))[owner]
        for part in (0.07, 0.35, 0.65, 0.93)
    ]
    free = np.ones(len(owner), np.bool_)
    for here, there in pairwise(ring):
        free &= ~caster.blocked(np.ascontiguousarray(np.hstack([here, there - here]).T, np.float32))

    begins = np.flatnonzero(free & ((number == 0) | ~np.roll(free, 1)))
    ends = np.flatnonzero(free & ((number == counts[owner] - 1) | ~np.roll(free, -1)))
    spans = edges[owner[begins]]
    low = np.maximum((number[begins] - 0.5) * step[begins], 0)
    high = np.minimum((number[ends] + 1.5) * step[ends], spans["length"])
    spans["start"] += spans["axis"] * low[:, None]
    spans["length"] = high - low
    return spans


@compiled
def point_on(edge: Record, t: float) -> Vector:
    return along(edge.start, edge.axis, t)


@compiled
def lifted_off(edge: Record, point: Vector) -> Vector:
    """Move a point of an edge just into the air."""
    return along(point, edge.out, LIFT_M)


@compiled
def cylindrical(edge: Record, point: Vector) -> tuple[float, float]:
    """Return a point's distance from an edge's line, and its position along it."""
    offset = minus(point, edge.start)
    x, y = dot(offset, edge.x), dot(offset, edge.y)
    return math.sqrt(x * x + y * y), dot(offset, edge.axis)


@compiled
def raw_angle(edge: Record, point: Vector) -> float:
    """Return a point's φ, within half a turn of the opening's middle."""
    offset = minus(point, edge.start)
    angle = math.atan2(dot(offset, edge.y), dot(offset, edge.x))
    return angle + 2 * math.pi if angle < edge.opening / 2 - math.pi else angle


@compiled
def angle_in_air(edge: Record, point: Vector) -> float:
    """Return a point's φ: exactly that of a face if it lies in that face's plane, and −1 inside the wedge."""
    angle = raw_angle(edge, point)
    slack = min(2 * FLAT_M / cylindrical(edge, point)[0], 0.1)
    if abs(angle) <= slack:
        return 0.0
    if abs(angle - edge.opening) <= slack:
        return edge.opening
    return angle if 0 < angle < edge.opening else -1.0


@compiled
def angle_range(edge: Record, one: Vector, other: Vector) -> tuple[float, float]:
    """Bound φ over the part of a segment that lies in the air."""
    a, b = raw_angle(edge, one), raw_angle(edge, other)
    if abs(a - b) > math.pi - 1e-6:  # it passes behind the wedge
        return 0.0, edge.opening
    return min(max(min(a, b), 0.0), edge.opening), max(min(max(a, b), edge.opening), 0.0)


class Geometry(NamedTuple):
    """The arrays that every kernel reads."""

    facets: Records
    triangles: Floats  # in facet order, and in their facet's coordinates
    triangle_number: Ints  # in the mesh, for each of `triangles`
    facet_of: Ints  # by the mesh's triangle
    edges: Records
    facet_edges: Ints  # each facet's `edges` is a range of these
    materials: Records
    wavenumber: float


def build_geometry(mesh: Mesh, caster: Caster) -> tuple[Geometry, Records]:
    """Return the geometry, and the ground's convex creases."""
    facets, facet_of, triangles, numbers = find_facets(mesh)
    edges, creases = find_edges(mesh, facets, facet_of, caster)
    faces = edges["faces"].ravel()
    order = np.argsort(faces, kind="stable")
    facets["edges"] = ranges_of(faces[order], len(facets))
    facet_edges = (order // 2).astype(np.int32)
    materials, wavenumber = describe_materials(mesh), 2 * np.pi / mesh.wavelength_m
    return Geometry(facets, triangles, numbers, facet_of, edges, facet_edges, materials, wavenumber), creases
