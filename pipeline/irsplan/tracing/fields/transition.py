"""The Fresnel integrals that carry diffracted fields through shadow and reflection boundaries.

Arguments b have the phase π/4, and |b|² is the detour round the edge in radians.
"""

import cmath
import math
from typing import Any

import numpy as np

from irsplan.tracing.kernel import Floats, compiled, subroutine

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
