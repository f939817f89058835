"""How the tracer's hot loops are compiled.

Kernels allocate nothing: Python hands them their buffers. That lets them run without Numba's reference counting,
which would otherwise dominate calls between short functions, and without the GIL.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from irsplan.machine.compiling import cached_njit

Record = Any  # one element of a structured array
Records = NDArray[np.void]
Singles = NDArray[np.float32]
Ints = NDArray[np.int32]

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
