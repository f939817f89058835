"""Three-vectors for kernels. Arguments are tuples or arrays, real or complex; results are tuples."""

import math
from typing import Any

from irsplan.tracing.kernel import compiled

Vector = Any


@compiled
def vector(a: Vector) -> Vector:
    return a[0], a[1], a[2]


@compiled
def store(target: Vector, a: Vector) -> None:
    target[0], target[1], target[2] = a[0], a[1], a[2]


@compiled
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@compiled
def scaled(a: Vector, factor: complex) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@compiled
def along(start: Vector, direction: Vector, amount: complex) -> Vector:
    """Return start + amount · direction."""
    return start[0] + direction[0] * amount, start[1] + direction[1] * amount, start[2] + direction[2] * amount


@compiled
def dot(a: Vector, b: Vector) -> Any:
    """Return the product without conjugation."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@compiled
def unit(a: Vector) -> Vector:
    return scaled(a, 1 / norm(a))


@compiled
def bounced(direction: Vector, normal: Vector) -> Vector:
    """Mirror a direction in a plane."""
    return along(direction, normal, -2 * dot(direction, normal))
