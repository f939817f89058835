"""The complex, polarised gain of a route between isotropic antennas."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from irsplan.tracing.diffraction import Scattered, one_edge, scatter, two_edges
from irsplan.tracing.geometry.edges import Geometry, angle_in_air
from irsplan.tracing.geometry.materials import reflect
from irsplan.tracing.geometry.vectors import Vector, bounced, cross, dot, minus, norm, scaled, unit, vector
from irsplan.tracing.kernel import Record, Records, compiled, int64, kernel, subroutine


def route_gains(geometry: Geometry, routes: Records, polarization: str) -> NDArray[np.complex128]:
    """Return each route's field gain: λ exp(−jkL) / (4πL), times what its interactions do."""
    gains = np.empty(len(routes), np.complex128)
    _fill_gains(geometry, routes, polarization == "V", gains)
    return gains


@kernel
def _fill_gains(geometry: Geometry, routes: Records, vertical: bool, gains: NDArray[np.complex128]) -> None:
    for index in range(len(routes)):
        route = routes[index]
        phase = _distance_rad(geometry, route, 0, route.steps + 1)
        factor = _interactions(geometry, route, vertical)
        # Terms of several boundaries can add up where the edges' transition zones overlap. Free space is the limit.
        gains[index] = factor / max(abs(factor), 1.0) * cmath.exp(-1j * phase) / (2 * phase)


@compiled
def _heading(route: Record, start: int, end: int) -> Vector:
    return unit(minus(route.points[end], route.points[start]))


@subroutine
def _distance_rad(geometry: Geometry, route: Record, start: int, end: int) -> float:
    total = 0.0
    for step in range(start, end):
        total += norm(minus(route.points[step + 1], route.points[step]))
    return total * geometry.wavenumber


@subroutine
def _carry(geometry: Geometry, route: Record, field: Vector, start: int, end: int) -> Vector:
    """Take a field through the reflections between two points of a route, in either direction."""
    way = 1 if end > start else -1
    for step in range(start + way, end, way):
        facet = geometry.facets[route.items[step]]
        field = reflect(field, _heading(route, step - way, step), facet, geometry.materials[facet.material])
    return field


@subroutine
def _launch(geometry: Geometry, route: Record, vertical: bool, start: int, end: int) -> Vector:
    """Send an antenna's field (θ̂ or φ̂) from one end of a route up to the point `end`."""
    direction = _heading(route, start, start + (1 if end > start else -1))
    level = math.hypot(direction[0], direction[1])
    horizontal = (-direction[1] / level, direction[0] / level, 0.0) if level > 1e-9 else (0.0, 1.0, 0.0)
    field = scaled(cross(horizontal, direction) if vertical else horizontal, 1 + 0j)
    return _carry(geometry, route, field, start, end)


@subroutine
def _past_edge(geometry: Geometry, route: Record, vertical: bool, start: int, step: int, run_m: float) -> Scattered:
    """Send an antenna's field from one end of a route past the edge at `step`."""
    way = 1 if step > start else -1
    before, point, after = (
        vector(route.points[step - way]),
        vector(route.points[step]),
        vector(route.points[step + way]),
    )
    field = _launch(geometry, route, vertical, start, step)
    return scatter(geometry, geometry.edges[~route.items[step]], field, before, point, after, run_m)


@subroutine
def _interactions(geometry: Geometry, route: Record, vertical: bool) -> complex:
    """Meet the source's field with the receiver's: every interaction is reciprocal, so either may be sent."""
    source, receiver = int64(0), route.steps + 1
    first = last = source
    for step in range(1, receiver):
        if route.items[step] < 0:
            first, last = first or step, step
    if first == 0:
        arriving = _launch(geometry, route, vertical, source, receiver)
        return dot(arriving, _launch(geometry, route, vertical, receiver, receiver - 1))
    if first != last:
        return _past_two_edges(geometry, route, vertical, first, last)
    wedge = _past_edge(geometry, route, vertical, source, first, 0.0)
    s1, s2 = _distance_rad(geometry, route, source, first), _distance_rad(geometry, route, first, receiver)
    return one_edge(wedge, _launch(geometry, route, vertical, receiver, first), s1, s2)


@compiled
def _grazes(edge: Record, point: Vector) -> bool:
    angle = angle_in_air(edge, point)
    return angle == 0 or angle == edge.opening


@subroutine
def _past_two_edges(geometry: Geometry, route: Record, vertical: bool, first: int, last: int) -> complex:
    source, receiver = int64(0), route.steps + 1
    edge1, edge2 = geometry.edges[~route.items[first]], geometry.edges[~route.items[last]]
    s1, s2 = _distance_rad(geometry, route, source, first), _distance_rad(geometry, route, first, last)
    s3 = _distance_rad(geometry, route, last, receiver)
    # Along a face that the edges share, the ray and its reflection are one, and both edges would count it.
    shared = _grazes(edge1, vector(route.points[first + 1])) and _grazes(edge2, vector(route.points[last - 1]))
    run_m = s2 / geometry.wavenumber if shared else 0.0

    sent = _past_edge(geometry, route, vertical, source, first, run_m)
    direct = _carry(geometry, route, sent.fields[0], first, last)
    off_faces = (
        _carry(geometry, route, sent.fields[2], first, last),
        _carry(geometry, route, sent.fields[3], first, last),
    )
    sent = Scattered(sent.deltas, (direct, direct, off_faces[0], off_faces[1]), sent.order, sent.sine)
    received = _past_edge(geometry, route, vertical, receiver, last, run_m)

    rising = unit(cross(edge1.axis, _heading(route, first, first + 1)))
    for step in range(first + 1, last):
        rising = bounced(rising, geometry.facets[route.items[step]].normal)
    alignment = dot(rising, unit(cross(edge2.axis, _heading(route, last, last - 1))))
    return two_edges(sent, received, s1, s2, s3, alignment) * (0.5 if shared else 1.0)
