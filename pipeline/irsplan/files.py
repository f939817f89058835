"""Versioned files that are written whole or not at all, with equal bytes for equal content."""

import hashlib
import json
import math
import os
import pickletools
import uuid
import zipfile
import zlib
from collections import UserDict
from collections.abc import Collection, Iterator, Mapping, MutableMapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irsplan.errors import InputError, SetupError

FORMAT_VERSION = 1
_LITERALS = ("SHORT_BINUNICODE", "BINUNICODE", "BININT", "BININT1", "BININT2", "LONG1", "BINFLOAT")
_BOOLEANS = {"NEWTRUE": True, "NEWFALSE": False}


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Yield a stream whose content replaces `path` only once all of it is on disk."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise SetupError(
            f"Cannot write {path}: {error.strerror or error}. Free some space or fix the permissions, then run again."
        ) from error


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text."""
    with replacing(path) as stream:
        stream.write(text.encode())


def write_json(path: Path, content: Mapping[str, Any], *, indent: int | None = 2) -> None:
    """Write a JSON object, led by its `format_version`."""
    versioned = {"format_version": FORMAT_VERSION, **content}
    write_text(path, json.dumps(versioned, indent=indent, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object, refusing one from a later release."""
    with _reading(path, "JSON"):
        content = json.loads(path.read_bytes())
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold a JSON object, in braces. Check that it is the right file.")
    check_version(path, content.get("format_version", FORMAT_VERSION))
    return content


def write_arrays(path: Path, arrays: Mapping[str, ArrayLike], *, compress: bool = True) -> None:
    """Write an .npz archive with a `format_version` and no time stamps."""
    with replacing(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, values in {"format_version": FORMAT_VERSION, **arrays}.items():
            member = zipfile.ZipInfo(f"{name}.npy")
            member.compress_type = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
            with archive.open(member, "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, np.asarray(values, order="C"), allow_pickle=False)


def read_arrays(path: Path, *, only: Collection[str] | None = None) -> MutableMapping[str, NDArray[Any]]:
    """Read an .npz archive or `only` some members, checking checksums and refusing one from a later release.

    Nothing is unpickled. A member that could only be read that way is refused when it is asked for, not before.
    """
    arrays = _Arrays()
    with _reading(path, ".npz"), path.open("rb") as stream:
        if stream.read(6) == np.lib.format.MAGIC_PREFIX:
            raise InputError(f"{path} holds one unnamed array, as numpy.save writes. Save it with numpy.savez.")
        with zipfile.ZipFile(stream) as archive:
            for member in archive.namelist():
                if only is not None and member.removesuffix(".npy") not in (*only, "format_version"):
                    continue
                with archive.open(member) as entry:
                    if entry.read(6) == np.lib.format.MAGIC_PREFIX:
                        name = member.removesuffix(".npy")
                        values = _read_array(entry)
                        arrays[name] = _pickled(path, name) if values is None else values
    check_version(path, np.asarray(arrays.pop("format_version", FORMAT_VERSION)).tolist())
    return arrays


class _Arrays(UserDict[str, Any]):
    def __getitem__(self, name: str) -> Any:
        if isinstance(values := self.data[name], InputError):
            raise values
        return values


def _pickled(path: Path, name: str) -> InputError:
    return InputError(
        f"{path}: `{name}` holds Python objects other than plain numbers or plain text, or has missing values. NumPy "
        "pickles these, and irsplan never unpickles, since that can run code. Fill any gaps, and save it as "
        f"numpy.asarray({name}, dtype=float), or with dtype=str for text."
    )


def _read_array(entry: IO[bytes]) -> NDArray[Any] | None:
    layout = np.lib.format
    entry.seek(0)
    read_header = layout.read_array_header_1_0 if layout.read_magic(entry) == (1, 0) else layout.read_array_header_2_0
    shape, _, dtype = read_header(entry)
    if not dtype.hasobject:
        entry.seek(0)
        return layout.read_array(entry, allow_pickle=False)
    items = _listed_literals(entry.read())
    kinds = set(map(type, items or ()))
    if items is None or len(items) != math.prod(shape) or kinds >= {str, float}:  # pandas writes a gap as NaN
        return None
    values = np.array(items).reshape(shape)
    return None if values.dtype.hasobject else values


def _listed_literals(pickled: bytes) -> list[Any] | None:
    """Find the items of an array of objects, as pandas makes of text, if each is a plain number or plain text.

    The pickle is only disassembled, never run: its one list holds the items, and they stand in it as literals.
    """
    items: list[Any] | None = None
    memo: dict[int, Any] = {}
    last = None
    for instruction, argument, _ in pickletools.genops(pickled):
        name = instruction.name
        if name in ("MEMOIZE", "BINPUT", "LONG_BINPUT"):
            memo[len(memo) if argument is None else argument] = last
        elif name == "EMPTY_LIST" and items is None:
            items, last = [], None
        elif name != "FRAME":
            if name in _LITERALS:
                last = argument
            else:
                last = memo.get(argument or 0) if name.endswith("BINGET") else _BOOLEANS.get(name)
            if items is not None and last is not None:
                items.append(last)
            elif items is not None and name not in ("MARK", "APPEND", "APPENDS", "TUPLE", "BUILD", "STOP"):
                return None
    return items


def check_version(path: Path, version: object) -> None:
    """Refuse a `format_version` that this release cannot read."""
    if not isinstance(version, int | float) or not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version!r}, and this release reads up to {FORMAT_VERSION}. Upgrade irsplan."
        )


def file_digest(path: Path, algorithm: str = "sha256") -> str:
    """Return the digest of a file's content. MD5 serves only to compare with DVC's."""
    with _reading(path, "readable"), path.open("rb") as stream:
        return hashlib.file_digest(stream, lambda: hashlib.new(algorithm, usedforsecurity=False)).hexdigest()


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist. Check the path; if a stage writes it, run `irsplan run`.") from error
    except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a whole {kind} file ({error}). Save or generate it again.") from error
