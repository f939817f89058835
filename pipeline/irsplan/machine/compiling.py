"""Compile kernels with Numba, and keep their machine code in the user's cache.

Left alone, Numba files a kernel by its path, misses edits to the functions that it calls in other files, and fails
where it cannot write. `KernelLocator` files it under a digest of its sources instead, which installs can share.
"""

import contextlib
import hashlib
import os
import shutil
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, Self, TypeVar, cast

import numba
import numpy as np

from irsplan.console import note
from irsplan.machine.caches import is_writable, writable_cache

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

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Self:
        return cls(sys.modules[function.__module__])

    def get_cache_path(self) -> str:
        folder = cast(Path, _folder()) / self._digest
        with contextlib.suppress(OSError):
            os.utime(folder)
        return str(folder)

    def ensure_cache_path(self) -> None:
        """Make the folder, and delete those that have not been used for a month."""
        (folder := Path(self.get_cache_path())).mkdir(exist_ok=True)
        for other in folder.parent.glob("[0-9a-f]" * 32):
            with contextlib.suppress(OSError):  # Another process may be deleting it too.
                if other.stat().st_mtime < time.time() - _KEPT_S:
                    shutil.rmtree(other)

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        return "0"


def _collect(module: ModuleType, sources: dict[str, bytes]) -> None:
    """Add a module's source and constants, and those of the package's modules whose compiled code it can call."""
    values = {name: value for name, value in vars(module).items() if not name.startswith("__")}
    constants = [(name, value) for name, value in values.items() if _is_constant(value)]
    sources[module.__name__] = Path(module.__file__ or "").read_bytes() + repr(constants).encode()
    for value in values.values():
        name = value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", ""))
        if name.partition(".")[0] == module.__name__.partition(".")[0] and name not in (*sources, __name__):
            other = sys.modules[name]
            uses_numba = any(
                each is numba or type(each).__module__.startswith("numba") for each in vars(other).values()
            )
            if uses_numba or value is other or hasattr(value, "_fields"):  # a whole module, or a named tuple
                _collect(other, sources)


def _is_constant(value: Any) -> bool:
    return (
        all(map(_is_constant, value))
        if type(value) is tuple
        else isinstance(value, int | float | np.dtype | np.ndarray)
    )


def _folder() -> Path | None:
    if asked := os.environ.get("NUMBA_CACHE_DIR"):
        if is_writable(folder := Path(asked) / "irsplan"):
            return folder
        _note_once(f"NUMBA_CACHE_DIR names {asked}, which is not writable, so it is not used.")
    root = writable_cache()
    if root and not is_writable(root / "kernels"):
        _note_once(
            f"{root / 'kernels'} is not writable, so every run compiles again. Delete it, or set XDG_CACHE_HOME."
        )
        return None
    return root and root / "kernels"


_note_once = cache(note)
