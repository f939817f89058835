"""How the tracer's hot loops are compiled, and their three-vectors: tuples or arrays in, real or complex, and tuples
out.

Kernels allocate nothing: Python hands them their buffers. That lets them run without Numba's reference counting,
which would otherwise dominate calls between short functions, and without the GIL.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from irsplan.machine.compiling import cached_njit

Record = Any  # one element of a structured array
Records = NDArray[np.void]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Flags = NDArray[np.bool_]

# Numba compiles a function again for each literal and each width of integer that it is given. This makes them one.
int64 = cast(Callable[[Any], int], np.int64)

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def compiled(function: _Function) -> _Function:
    """Compile a function that kernels call."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def subroutine(function: _Function) -> _Function:
    """Compile a function that kernels call, and that is too long to copy into each caller."""
    return numba.njit(**_OPTIONS)(function)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk."""
    return cached_njit(**_OPTIONS)(function)


def record(**fields: str) -> np.dtype[np.void]:
    """Define the fields of a structured array."""
    return np.dtype(list(fields.items()), align=True)


def filled(dtype: np.dtype[np.void], capacity: int, fill: Callable[[Records], int]) -> Records:
    """Collect the records of a kernel that returns how many it found, and reuses the last slot once out of room."""
    while True:
        out = np.empty(capacity + 1, dtype)
        count = fill(out)
        if count <= capacity:
            return out[:count]
        capacity = count


@compiled
def slot(out: Records, count: int) -> Record:
    """Return the record that a kernel called by `filled` writes next."""
    return out[min(count, len(out) - 1)]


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
