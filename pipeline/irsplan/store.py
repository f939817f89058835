"""The one cache: a key, made of a step's arguments and code, gives its value.

A stale value cannot be found under its key, so nothing is checked afterwards. Values are kept in memory and on disk, as
JSON and bare arrays. The step's return annotation says what to build from those, so a file can name no code to run.
"""

import dataclasses
import functools
import hashlib
import json
import os
import threading
import typing
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar

import numpy as np
from cachetools import LRUCache
from pydantic import BaseModel, ConfigDict, TypeAdapter

from irsplan.console import stop_if_cancelled, warn
from irsplan.files import replacing

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")

DISK_BYTES = 6_000_000_000  # planning a town takes over 4 GB
_MEMORY_BYTES = 200_000_000
_PACKAGE = Path(__file__).parent
# The package's folders, lowest first. None imports a later one, so a step's code lies in its own and those before it.
LAYERS = ["params", "inputs", "world", "layout", "tracing", "radio", "planning", "uncertainty"]
LAYERS += ["verify", "report", "study"]
_ENTRIES = "[0-9a-f]" * 64 + ".zip"


def digest(*values: object) -> str:
    """Return a key that is equal for equal values.

    An object with a `cache_key` counts by that, and a dataclass by the fields that it compares.
    """

    def plain(value: Any) -> Any:
        if hasattr(value, "cache_key"):
            return value.cache_key
        if dataclasses.is_dataclass(value):
            fields = [getattr(value, field.name) for field in dataclasses.fields(value) if field.compare]
            return type(value).__name__, fields
        parts: list[Any] = []
        described = _as_json(value, parts)
        for part in parts:
            hashed.update(part)
        return described

    hashed = hashlib.sha256()
    hashed.update(json.dumps(values, default=plain).encode())
    return hashed.hexdigest()


@functools.cache
def source_digest(*folders: str) -> str:
    """Return a digest of the source in some of the package's folders."""
    files = sorted(file for folder in folders for file in (_PACKAGE / folder).rglob("[!._]*.*"))
    return digest([file.read_bytes() for file in files if file.suffix in (".py", ".html", ".css", ".js")])


def code_digest(layer: str) -> str:
    """Return a digest of all the code that a step of this layer can run."""
    glue = ("model", "mapping", "remedies", "project") if LAYERS.index(layer) >= LAYERS.index("verify") else ("model",)
    return digest([source_digest(folder) for folder in (*LAYERS[: LAYERS.index(layer) + 1], *glue)])


class Step(Generic[_Arguments, _Value]):
    """A function whose value depends on its arguments alone, and is worth keeping."""

    def __init__(self, function: Callable[_Arguments, _Value], layer: str) -> None:
        self.function, self._layer = function, layer

    @functools.cached_property
    def kind(self) -> Any:
        """The type of its value."""
        return self.function.__annotations__["return"]

    def key(self, *arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> str:
        """Return the key of its value for these arguments."""
        return digest(self.function.__name__, code_digest(self._layer), arguments, keywords)


def step(layer: str) -> Callable[[Callable[_Arguments, _Value]], Step[_Arguments, _Value]]:
    """Mark a function as a step, whose code lies in `layer` and below."""
    return functools.partial(Step, layer=layer)


class Entry(NamedTuple):
    """A value as it is kept: JSON, in which each array stands as a number into `parts`."""

    text: bytes
    parts: list[Any]

    @property
    def size(self) -> int:
        """Its bytes."""
        return len(self.text) + sum(map(len, self.parts))


class Store:
    """Values by key. Those used longest ago go first, from memory and from the folder, if there is one.

    Threads and processes may share it. Values share their arrays with it, so none may be changed in place.
    """

    def __init__(self, folder: Path | None = None, disk_bytes: float = DISK_BYTES, memory_bytes: float = _MEMORY_BYTES):
        self.entries: LRUCache[str, Entry] = LRUCache(memory_bytes, lambda entry: entry.size)
        self._folder, self._disk_bytes = folder, disk_bytes
        self._lock, self._written = threading.Lock(), float("inf")

    def call(
        self, step: Step[_Arguments, _Value], *arguments: _Arguments.args, **keywords: _Arguments.kwargs
    ) -> _Value:
        """Return a step's value, working it out only if it is not kept."""
        stop_if_cancelled()
        key = step.key(*arguments, **keywords)
        if (found := self.get(key, step.kind)) is not None:
            return typing.cast(_Value, found)
        value = step.function(*arguments, **keywords)
        step.key(*arguments, **keywords)  # This raises if one of the user's files has changed meanwhile.
        return typing.cast(_Value, self.put(key, value, step.kind))

    def __contains__(self, key: str) -> bool:
        return key in self.entries or (self._folder is not None and (self._folder / f"{key}.zip").exists())

    def get(self, key: str, kind: Any) -> Any:
        """Return the value of a key, or None. A damaged file counts as none."""
        with self._lock:
            entry = self.entries.get(key)
        try:
            entry = entry or self._read(key)
            value = entry and _built(entry, kind)
        except (OSError, ValueError, LookupError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile):
            warn(f"The stored value {key[:12]} is damaged, so it is worked out again.")
            return None
        if entry:
            self._remember(key, entry)
        return value

    def put(self, key: str, value: object, kind: Any) -> Any:
        """Keep a value, and return it as `get` will: so no result depends on whether it was kept."""
        parts: list[Any] = []
        entry = Entry(json.dumps(value, default=lambda each: _as_json(each, parts)).encode(), parts)
        self.put_entry(key, entry)
        return _built(entry, kind)

    def put_entry(self, key: str, entry: Entry) -> None:
        """Keep one of another store's `entries`."""
        self._remember(key, entry)
        if self._folder is None:
            return
        with replacing(self._folder / f"{key}.zip", sync=False) as stream, zipfile.ZipFile(stream, "w") as archive:
            archive.writestr("index.json", json.dumps({"key": key, "sizes": list(map(len, entry.parts))}))
            archive.writestr("value.json", entry.text)
            with archive.open("parts.bin", "w", force_zip64=True) as member:
                member.writelines(entry.parts)
        self._written += entry.size
        if self._written > self._disk_bytes / 20:
            self._written = 0
            self._trim(self._folder)

    def _read(self, key: str) -> Entry | None:
        if self._folder is None:
            return None
        with suppress(FileNotFoundError), zipfile.ZipFile(path := self._folder / f"{key}.zip") as archive:
            index = json.loads(archive.read("index.json"))
            if index["key"] != key:
                raise KeyError(key)
            with archive.open("parts.bin") as member:
                parts = [bytearray(member.read(size)) for size in index["sizes"]]
                member.read()  # The checksum is tested at the end.
            with suppress(OSError):
                os.utime(path, follow_symlinks=False)
            return Entry(archive.read("value.json"), parts)
        return None

    def _remember(self, key: str, entry: Entry) -> None:
        with self._lock, suppress(ValueError):  # It is too large for memory.
            self.entries[key] = entry

    def _trim(self, folder: Path) -> None:
        """Nothing is deleted through a link, and nothing but entries."""
        if folder.resolve() != folder:
            return
        with suppress(FileNotFoundError):  # Another process is trimming too.
            files = [(path.lstat(), path) for path in (*folder.glob(_ENTRIES), *folder.glob(f".{_ENTRIES}.*.partial"))]
            room = 0.95 * self._disk_bytes
            for status, path in sorted(files, key=lambda file: -file[0].st_mtime_ns):
                if (room := room - status.st_size) < 0:
                    path.unlink()


def _as_json(value: Any, parts: list[Any]) -> Any:
    """Describe what JSON has no form for. The bytes of an array or a shape go to `parts`."""

    def part(content: Any, **described: object) -> dict[str, object]:
        parts.append(content)
        return {"$": len(parts) - 1, **described}

    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        flat = np.require(value, requirements=["C", "W"]).reshape(-1)
        return part(flat.view(np.uint8).data, dtype=_described(value.dtype), shape=value.shape)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, bytes):
        return part(value)
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, BaseModel | Mapping):
        return dict(value)
    if hasattr(value, "wkb"):
        return part(value.wkb, wkb=True)
    raise TypeError(f"A {type(value).__name__} cannot be part of a key or of a stored value.")


def _described(dtype: np.dtype[Any]) -> Any:
    return [(name, dtype[name].base.str, dtype[name].shape) for name in dtype.names] if dtype.names else dtype.str


def _dtype(described: Any) -> np.dtype[Any]:
    """Records are aligned, as the tracer's kernels take them."""
    if isinstance(described, str):
        return np.dtype(described)
    return np.dtype([(name, kind, tuple(shape)) for name, kind, shape in described], align=True)


def _built(entry: Entry, kind: Any) -> Any:
    def restored(described: dict[str, Any]) -> Any:
        if not isinstance(described.get("$"), int):
            return described
        content = entry.parts[described["$"]]
        if "dtype" in described:
            return np.frombuffer(content, _dtype(described["dtype"])).reshape(described["shape"])
        if "wkb" in described:
            from shapely import from_wkb

            return from_wkb(bytes(content))
        return bytes(content)

    return _adapter(kind).validate_python([json.loads(entry.text, object_hook=restored)])[0]


@functools.cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(tuple[kind], config=ConfigDict(arbitrary_types_allowed=True))
