"""Compile kernels with Numba, and keep their machine code in the user's cache.

Left alone, Numba files a kernel by its path, misses edits to the functions that it calls in other files, and fails
where it cannot write. `KernelLocator` files it under a digest of its sources instead, which installs can share.
"""

import hashlib
import os
import pickle
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, Self, TypeVar, cast

import numba
import numpy as np

from irsplan.machine.caches import is_writable, note_once, writable_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_KEPT_S = 30 * 86_400


def cached_njit(signature: str | None = None, **options: Any) -> Callable[[_Function], _Function]:
    """Decorate a function that Python calls, in place of `numba.njit(signature, cache=True, **options)`."""

    def decorate(function: _Function) -> _Function:
        config: Any = numba.config
        usual, config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES, f"{__name__}.KernelLocator"
        try:
            return cast(_Function, numba.njit(signature, cache=_folder() is not None, **options)(function))
        finally:
            config.CACHE_LOCATOR_CLASSES = usual  # The user's own kernels stay where they were.

    return decorate


class KernelLocator:
    """Tells Numba where a kernel is cached. The methods are those of its locator classes."""

    def __init__(self, module: ModuleType) -> None:
        sources: dict[str, bytes] = {}
        _collect(module, sources)
        self._digest = hashlib.sha256(b"\0".join(map(sources.__getitem__, sorted(sources)))).hexdigest()[:32]
        self._folder = _ready(cast(Path, _folder()) / self._digest)

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Self:
        return cls(sys.modules[function.__module__])

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        """Make the folder, and delete those that have not been used for a month."""
        self._folder.mkdir(exist_ok=True)
        for other in self._folder.parent.glob("[0-9a-f]" * 32):
            with suppress(OSError):  # Another process may be deleting it too.
                if other.stat().st_mtime < time.time() - _KEPT_S:
                    shutil.rmtree(other)

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        return "0"


@cache
def _ready(folder: Path) -> Path:
    """Mark a folder as used, and delete files that a crash cut short: Numba replaces only those that it lacks."""
    with suppress(OSError):
        os.utime(folder)
        for file in folder.glob("*.nb[ci]"):
            if not file.read_bytes().endswith(pickle.MEMOIZE + pickle.STOP):  # as a whole pickle of a tuple does
                file.unlink()
    return folder


def _collect(module: ModuleType, sources: dict[str, bytes]) -> None:
    """Add a module's source and constants, and those of the package's modules whose compiled code it can call."""
    values = {name: value for name, value in vars(module).items() if not name.startswith("__")}
    constants = [(name, value) for name, value in values.items() if _is_constant(value)]
    sources[module.__name__] = Path(module.__file__ or "").read_bytes() + repr(constants).encode()
    for value in values.values():
        name = value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", ""))
        if name.partition(".")[0] == module.__name__.partition(".")[0] and name not in (*sources, __name__):
            other = sys.modules[name]
            uses_numba = any(one is numba or type(one).__module__.startswith("numba") for one in vars(other).values())
            if uses_numba or value is other or hasattr(value, "_fields"):  # a whole module, or a named tuple
                _collect(other, sources)


def _is_constant(value: Any) -> bool:
    if type(value) is tuple:
        return all(map(_is_constant, value))
    return isinstance(value, int | float | np.dtype | np.ndarray)


def _folder() -> Path | None:
    if asked := os.environ.get("NUMBA_CACHE_DIR"):
        if is_writable(folder := Path(asked) / "irsplan"):
            return folder
        note_once(f"NUMBA_CACHE_DIR names {asked}, which is not writable, so it is not used.")
    if (root := writable_cache()) and not is_writable(root := root / "kernels"):
        note_once(f"{root} is not writable, so every run compiles again. Delete it, or set XDG_CACHE_HOME.")
        return None
    return root
