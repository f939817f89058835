"""Compile kernels with Numba, and keep their machine code in the user's cache.

Numba's own cache follows a file's path, misses edits to functions in other files, and fails where it cannot write. Here
a kernel is filed under a digest of what is compiled into it: its code, the code of all that it calls, and the values of
their constants. Each entry is one file that appears whole, so any number of processes and installs can share the cache.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from llvmlite.binding import address_of_symbol
from numba.core import serialize, types
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

from irsplan.console import note
from irsplan.machine.caches import is_writable, writable_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_MAX_BYTES = 200 * 2**20
_ENTRY_FORMAT = 1
_SUFFIX = ".kernel"
_HARMLESS_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_DEBUG_CACHE")


def cached_njit(signature: str | None = None, **options: Any) -> Callable[[_Function], _Function]:
    """Decorate a function that Python calls, in place of `numba.njit(signature, cache=True, **options)`."""

    def decorate(function: _Function) -> _Function:
        dispatcher: Any = numba.njit(**options)(function)
        if dispatcher is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
            dispatcher._cache = _KernelCache(dispatcher)
            if signature:
                dispatcher.compile(signature)
                dispatcher.disable_compile()
        return cast(_Function, dispatcher)

    return decorate


class _KernelCache(NullCache):
    """What a Numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (path := self._entry(sig)) is None:
            return None
        try:
            content = path.read_bytes()
        except OSError:
            return None
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        with contextlib.suppress(OSError):
            os.utime(path)  # The entries that were used longest ago are the first to go.
        symbols, payload = pickle.loads(content[32:])
        rtsys.initialize(target_context)
        if not all(map(address_of_symbol, symbols)):
            target_context.refresh()  # This loads the whole compiler, which takes half a second and is seldom needed.
        return CompileResult._rebuild(target_context, *payload)

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals or cres.lifted:  # Such code holds addresses in this process.
            return
        if (path := self._entry(sig)) is None:
            return
        content = serialize.dumps((_outside_symbols(cres.library), cres._reduce()))
        partial = path.with_name(f"{uuid.uuid4().hex}{_SUFFIX}")
        try:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(path)
            _trim(path.parent)
        except OSError as error:
            _note_once(
                f"Cannot keep compiled code in {path.parent} ({error.strerror}), so the next run compiles again."
            )
            with contextlib.suppress(OSError):
                partial.unlink()

    def _entry(self, signature: Any) -> Path | None:
        if (folder := _folder()) is None:
            return None
        settings = [item for item in os.environ.items() if item[0].startswith("NUMBA_")]
        toolchain = (
            (_ENTRY_FORMAT, sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__),
            self._kernel.targetctx.codegen().magic_tuple(),  # the processor
            sorted(item for item in settings if item[0] not in _HARMLESS_SETTINGS),
        )
        parts = _Ingredients(self._kernel.py_func.__module__).of((toolchain, signature, self._kernel))
        digest = hashlib.sha256("\0".join(parts).encode()).hexdigest()
        return folder / f"{self._kernel.py_func.__name__}-{digest[:32]}{_SUFFIX}"


def _outside_symbols(library: Any) -> list[str]:
    """Name what compiled code expects to find in the process that loads it."""
    module = library._final_module
    declared = (value.name for value in (*module.functions, *module.global_variables) if value.is_declaration)
    return [name for name in declared if not name.startswith("llvm.")]


class _Ingredients:
    """Spells out all that Numba would compile into a kernel, with no path, line number or address."""

    def __init__(self, module: str) -> None:
        self._package = module.partition(".")[0]
        self._seen: set[Any] = set()

    def of(self, value: Any) -> Iterator[str]:
        value = getattr(value, "_defn", value)  # the function behind an intrinsic
        if isinstance(value, Dispatcher):
            yield from self.of((value.targetoptions, value.locals))
            yield from self._function(value.py_func)
        elif isinstance(value, FunctionType) and self._is_ours(value.__module__):
            # What Numba compiles for a plain function is registered beside it, so all of its file counts.
            yield Path(value.__code__.co_filename).read_text(encoding="utf-8")
            yield from self._function(value)
        elif isinstance(value, CodeType):
            yield repr((value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames, value.co_argcount))
            yield from self.of(value.co_consts)
        elif isinstance(value, types.BaseTuple):
            yield from self.of((getattr(value, "instance_class", None), *cast(Any, value).types))
        elif isinstance(value, np.ndarray):
            yield repr((value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).hexdigest()))
        elif isinstance(value, dict):
            yield from self.of(sorted(value.items()))
        elif isinstance(value, set | frozenset):
            yield repr(sorted(map(repr, value)))
        elif isinstance(value, tuple | list):
            yield repr((len(value), getattr(value, "_fields", None)))
            for item in value:
                yield from self.of(item)
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif isinstance(value, type | FunctionType):
            yield f"{value.__module__}.{value.__qualname__}"
            yield from self.of([getattr(value, name, None) for name in ("_fields", "_field_defaults")])
            yield repr(list(getattr(value, "__members__", {}).values()))  # of an enumeration
        else:
            yield repr(value)

    def _function(self, function: Any) -> Iterator[str]:
        yield f"{function.__module__}.{function.__qualname__}"
        if function not in self._seen:
            self._seen.add(function)
            enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
            yield from self.of((function.__code__, function.__defaults__, function.__kwdefaults__, enclosed))
            yield from self._named(sorted(set(_names_in(function.__code__))), function.__globals__)

    def _named(self, names: list[str], scope: dict[str, Any], within: tuple[ModuleType, ...] = ()) -> Iterator[str]:
        for value in (scope[name] for name in names if name in scope):
            yield from self.of(value)
            if isinstance(value, ModuleType) and self._is_ours(value.__name__) and value not in within:
                yield from self._named(names, vars(value), (*within, value))

    def _is_ours(self, module: str) -> bool:
        return module.partition(".")[0] == self._package


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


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


def _trim(folder: Path) -> None:
    entries = []
    for path in folder.glob(f"*{_SUFFIX}"):
        with contextlib.suppress(FileNotFoundError):  # Another process may be trimming too.
            entries.append((path.stat(), path))
    kept = 0
    for found, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        kept += found.st_size
        if kept > _MAX_BYTES:
            path.unlink(missing_ok=True)


_note_once = cache(note)
