"""Diffraction by one and by two wedges, relative to free space over the path's length.

Arguments b have the phase π/4, and |b|² is the detour round the edge in radians.

The Kouyoumjian–Pathak coefficient has four terms, one for each boundary of a wedge: two of shadow, two of
reflection. Each depends on δ, the angle by which the ray is on the lit side of its boundary.

Both lossy faces reflect at the smallest angle that either ray makes with either face. That is the true angle
on a reflection boundary, so the total field is continuous. It is the same both ways, so paths are reciprocal.
And a flat joint, or a ray that grazes a face, diffracts nothing.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from irsplan.arrays import Floats
from irsplan.tracing.geometry.edges import Geometry, angle_in_air
from irsplan.tracing.geometry.materials import slab_coefficients
from irsplan.tracing.geometry.vectors import Vector, along, cross, dot, minus, norm, scaled, unit
from irsplan.tracing.kernel import Record, compiled, subroutine

_ROOT_PI = math.sqrt(math.pi)
_FAR = 4.0  # from this |b| on, six terms of the series in w are enough
_TERMS = 24
_POLE = math.sqrt(_TERMS / math.sqrt(2))


def _rational_coefficients() -> Floats:
    """Weideman's expansion of the Faddeeva function (SIAM J. Numer. Anal. 31, 1994), highest power first."""
    angle = np.pi * np.arange(1 - 2 * _TERMS, 2 * _TERMS) / (2 * _TERMS)
    t = _POLE * np.tan(angle / 2)
    samples = np.exp(-t * t) * (_POLE**2 + t * t)
    return np.array([math.fsum(samples * np.cos(k * angle)) for k in range(_TERMS, 0, -1)]) / (4 * _TERMS)


_COEFFICIENTS = _rational_coefficients()
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


@subroutine
def erfcx(z: complex) -> complex:
    """Return exp(z²) erfc(z) for Re z ≥ 0. SciPy's cannot be called from a cached kernel."""
    inverse = 1 / (_POLE + z)
    ratio = (_POLE - z) * inverse
    total = 0j
    for coefficient in _COEFFICIENTS:
        total = total * ratio + coefficient
    return (2 * total * inverse + 1 / _ROOT_PI) * inverse


@subroutine
def moments(b: complex) -> Any:
    """Return ∫₀^∞ xᵐ exp(−x² − 2bx) dx for m from 0 to 5, by whichever recurrence is stable."""
    m0 = _ROOT_PI / 2 * erfcx(b)
    if abs(b) < _FAR:
        m1 = 0.5 - b * m0
        m2 = 0.5 * m0 - b * m1
        m3 = m1 - b * m2
        m4 = 1.5 * m2 - b * m3
        return m0, m1, m2, m3, m4, 2 * m3 - b * m4
    r1 = r2 = r3 = r4 = r5 = 0j
    for m in range(10, 0, -1):
        r1, r2, r3, r4, r5 = 0.5 * m / (b + r1), r1, r2, r3, r4
    m2 = m0 * r1 * r2
    return m0, m0 * r1, m2, m2 * r3, m2 * r3 * r4, m2 * r3 * r4 * r5


@subroutine
def two_edge_integral(b1: complex, moments1: Any, b2: complex, moments2: Any, w: float) -> complex:
    """Return ∫₀^∞ ∫₀^∞ exp(−x² − y² + 2wxy − 2 b1 x − 2 b2 y) dx dy. Its term in w is slope diffraction."""
    size1, size2 = b1.real * math.sqrt(2), b2.real * math.sqrt(2)
    if max(size1, size2) < _FAR:
        return _by_quadrature(b1, b2, w) if size1 >= size2 else _by_quadrature(b2, b1, w)
    total, factor = 0j, 1.0
    for m in range(6):
        total += factor * moments1[m] * moments2[m]
        factor *= 2 * w / (m + 1)
    return total


@compiled
def _decay_length(quadratic: float, linear: float) -> float:
    """Return the x where quadratic·x² + linear·x reaches 12, and the integrand has died away."""
    return 24 / (linear + math.sqrt(linear * linear + 48 * quadratic))


@subroutine
def _by_quadrature(b1: complex, b2: complex, w: float) -> complex:
    end = _decay_length(1.0, 2 * b1.real)
    if w > 0:
        end = max(end, _decay_length(1 - w * w, 2 * (b1.real + w * b2.real)))
    total = 0j
    for index in range(len(_NODES)):
        x = end * (_NODES[index] + 1) / 2
        z, exponent = b2 - w * x, -x * (x + 2 * b1)
        if z.real >= 0:
            total += _WEIGHTS[index] * cmath.exp(exponent) * erfcx(z)
        else:
            total += _WEIGHTS[index] * (2 * cmath.exp(exponent + z * z) - cmath.exp(exponent) * erfcx(-z))
    return total * end * _ROOT_PI / 4


_ROOT_J = cmath.sqrt(1j)
_LIT_TOWARDS = (-1.0, 1.0, -1.0, 1.0)  # the sign of dδ/dφ in each term


class Scattered(NamedTuple):
    """A field that has met a wedge, before the terms' weights."""

    deltas: Any  # δ of each term
    fields: Any  # the outgoing field of each term
    order: float  # n: the opening over π
    sine: float  # of the angle between ray and edge


@compiled
def _wrapped(delta: float, opening: float) -> float:
    return delta - 2 * opening * math.floor(delta / (2 * opening) + 0.5)


@compiled
def _surface_wave(material: Record, distance_rad: float) -> complex:
    """Return the TM coefficient of a ray that runs along a face: +1 on metal, near −1 on concrete (Norton)."""
    impedance = cmath.sqrt(material.permittivity - 1) / material.permittivity
    z = impedance * _ROOT_J * math.sqrt(distance_rad / 2)
    return 1 - 2 * math.sqrt(math.pi) * z * erfcx(z)


@subroutine
def _reflection_matrix(material: Record, graze: float, sine: float, cosine: float, skew: float, run: float) -> Any:
    """Return Fresnel reflection in the edge's own axes: along to along, along to across, across to across."""
    te, tm = slab_coefficients(material, sine * math.sin(graze))
    if run > 0:
        tm = material.smoothness * _surface_wave(material, run)
    c, s = math.cos(graze), math.sin(graze) * cosine
    total = c * c + s * s
    if total < 1e-18:
        return te, 0j, tm
    return (c * c * te - s * s * tm) / total, skew * c * s * (te + tm) / total, (c * c * tm - s * s * te) / total


@compiled
def _apply(matrix: Any, soft: complex, hard: complex, soft_axis: Vector, hard_axis: Vector) -> Vector:
    return along(scaled(soft_axis, matrix[0] * soft - matrix[1] * hard), hard_axis, matrix[1] * soft + matrix[2] * hard)


@subroutine
def scatter(
    geometry: Geometry, edge: Record, field: Vector, before: Vector, point: Vector, after: Vector, run_m: float
) -> Scattered:
    """Split a field into the four terms. `run_m` is how far it then runs along a face to a second edge, or 0."""
    incoming, outgoing = unit(minus(point, before)), unit(minus(after, point))
    came, goes = max(angle_in_air(edge, before), 0.0), max(angle_in_air(edge, after), 0.0)
    cosine = dot(incoming, edge.axis)
    hard_in, hard_out = cross(incoming, edge.axis), unit(cross(outgoing, edge.axis))
    sine = norm(hard_in)
    hard_in = scaled(hard_in, 1 / sine)
    soft, hard, soft_out = dot(field, cross(hard_in, incoming)), dot(field, hard_in), cross(hard_out, outgoing)

    graze = min(came, goes, edge.opening - came, edge.opening - goes, math.pi / 2)
    skew = min(max((goes - came) / max(math.pi - 2 * graze, 1e-9), -1.0), 1.0)  # ±1 on a reflection boundary
    run = run_m * geometry.wavenumber
    materials, facets = geometry.materials, geometry.facets
    first = _reflection_matrix(materials[facets[edge.faces[0]].material], graze, sine, cosine, skew, run)
    second = _reflection_matrix(materials[facets[edge.faces[1]].material], graze, sine, cosine, skew, run)
    direct = along(scaled(soft_out, soft), hard_out, hard)
    fields = (
        direct,
        direct,
        _apply(first, soft, hard, soft_out, hard_out),
        _apply(second, soft, hard, soft_out, hard_out),
    )
    deltas = (
        _wrapped(math.pi - goes + came, edge.opening),
        _wrapped(math.pi + goes - came, edge.opening),
        _wrapped(math.pi - goes - came, edge.opening),
        _wrapped(math.pi + goes + came, edge.opening),
    )
    return Scattered(deltas, fields, edge.opening / math.pi, sine)


@compiled
def _transition(wedge: Scattered, index: int, distance_rad: float) -> tuple[float, complex]:
    """Return a term's weight, which is ±1 on its boundary, and its transition argument b."""
    delta = wedge.deltas[index]
    half = abs(math.sin(delta / 2))
    weight = half / (wedge.order * math.tan(delta / (2 * wedge.order))) if delta != 0 else 1.0
    return weight, _ROOT_J * (math.sqrt(2 * distance_rad) * wedge.sine * half)


@subroutine
def _term(wedge: Scattered, index: int, distance_rad: float) -> tuple[float, complex, Any]:
    """Return the same, and b's moments."""
    weight, b = _transition(wedge, index, distance_rad)
    return weight, b, moments(b)


@subroutine
def one_edge(wedge: Scattered, receiving: Vector, s1: float, s2: float) -> complex:
    """Return the field that the polarisation `receiving` picks up. Distances are in radians."""
    total = 0j
    for p in range(4):
        weight, b = _transition(wedge, p, s1 * s2 / (s1 + s2))
        total -= weight * (math.sqrt(math.pi) / 2 * erfcx(b)) * dot(wedge.fields[p], receiving)
    return total / math.sqrt(math.pi)


@subroutine
def two_edges(first: Scattered, second: Scattered, s1: float, s2: float, s3: float, alignment: float) -> complex:
    """Join the source's field past the first edge with the receiver's field past the second.

    Each pair of terms is two knife edges in the Fresnel–Kirchhoff integral. Their coupling is w = α cos ε, where
    `alignment` is cos ε, between the directions of rising φ at the two edges. Distances are in radians.
    """
    w = alignment * math.sqrt(s1 * s3 / ((s1 + s2) * (s2 + s3)))
    spread = (1 - w * w) / (s1 + s2 + s3)
    near, far = s1 * (s2 + s3) * spread, s3 * (s1 + s2) * spread
    later = _term(second, 0, far), _term(second, 1, far), _term(second, 2, far), _term(second, 3, far)
    total = 0j
    for p in range(4):
        weight1, b1, moments1 = _term(first, p, near)
        for q in range(4):
            weight2, b2, moments2 = later[q]
            weight = weight1 * weight2
            coupling = w * _LIT_TOWARDS[p] * _LIT_TOWARDS[q] * math.copysign(1.0, weight)
            integral = two_edge_integral(b1, moments1, b2, moments2, coupling)
            total += weight * integral * dot(first.fields[p], second.fields[q])
    return total * math.sqrt(1 - w * w) / math.pi


@compiled
def _gap(value: float, low: float, high: float) -> float:
    """Return how far a value lies outside a range, but at most π, where the next boundary may be nearer."""
    return min(max(low - value, value - high), math.pi)


@compiled
def diffraction_bound(opening: float, came: float, low: float, high: float, distance_rad: float) -> float:
    """Bound one edge's factor in a path's field, for rays that leave at any φ from `low` to `high`.

    `distance_rad` is at most k sin²β · s s' / (s + s'), with s and s' the distances to the neighbouring edges or ends.
    A term is at most 1 / (|δ| √(2π · distance)), and at most 1.
    """
    width = 1 / math.sqrt(2 * math.pi * distance_rad + 1e-9)
    a = max(_gap(came + math.pi, low, high), width)
    b = max(_gap(came - math.pi, low, high), width)
    c = max(_gap(math.pi - came, low, high), width)
    d = max(_gap(2 * opening - math.pi - came, low, high), width)
    return width * ((a + b) * c * d + (c + d) * a * b) / (a * b * c * d)
