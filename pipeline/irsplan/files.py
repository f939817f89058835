"""Versioned files that are written whole or not at all, with equal bytes for equal content."""

import csv
import hashlib
import io
import json
import os
import re
import time
import uuid
import zipfile
import zlib
from collections import UserDict
from collections.abc import Iterable, Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irsplan.errors import InputError, SetupError
from irsplan.words import plain

FORMAT_VERSION = 2
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_CLOCK_STEP_NS = 2e9  # within this, a file system may give two writes one time


@contextmanager
def replacing(path: Path, *, sync: bool = True) -> Iterator[IO[bytes]]:
    """Yield a stream whose content replaces `path` only once all of it is on disk."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as stream:
            yield stream
            if sync:
                stream.flush()
                os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        raise SetupError(
            f"Cannot write {path}: {error.strerror or error}. Free some space or fix the permissions, then run again."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file."""
    with replacing(path) as stream:
        stream.write(content)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text."""
    write_bytes(path, text.encode())


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]], line_end: str = "\r\n") -> str:
    """None and NaN become blanks; text that a spreadsheet would run as a formula gains a leading apostrophe."""

    def written(value: object) -> object:
        if isinstance(value, str):
            return "'" * bool(_FORMULA.match(value)) + plain(value)
        return "" if value is None or value != value else value

    csv.writer(text := io.StringIO(), lineterminator=line_end).writerows(map(written, row) for row in (header, *rows))
    return text.getvalue()


def unescaped(text: str) -> str:
    """Undo that apostrophe."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write such a table in UTF-8. Without the mark before it, Excel garbles other letters than ASCII."""
    text = csv_text(header, rows)
    write_text(path, text if text.isascii() else "\ufeff" + text)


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
    _check_version(path, content.get("format_version", FORMAT_VERSION))
    return content


def write_arrays(path: Path, arrays: Mapping[str, ArrayLike], *, compress: bool = True) -> None:
    """Write an .npz archive with a `format_version`."""
    members = {name: np.asarray(each, order="C") for name, each in {"format_version": FORMAT_VERSION, **arrays}.items()}
    with replacing(path) as stream:
        (np.savez_compressed if compress else np.savez)(stream, allow_pickle=False, **members)


def read_arrays(path: Path) -> MutableMapping[str, NDArray[Any]]:
    """Read an .npz archive, checking checksums and refusing one from a later release.

    Nothing is unpickled. A member that could only be read that way is refused when it is asked for, not before.
    """
    arrays = _Arrays()
    with _reading(path, ".npz"), path.open("rb") as stream:
        if stream.read(6) == np.lib.format.MAGIC_PREFIX:
            raise InputError(f"{path} holds one unnamed array, as numpy.save writes. Save it with numpy.savez.")
        for name in (archive := np.lib.npyio.NpzFile(stream, allow_pickle=False)):
            try:
                arrays[name] = np.asarray(archive[name])
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                arrays[name] = InputError(
                    f"{path}: `{name}` holds Python objects, as a column of text from pandas does. NumPy pickles "
                    "these, and irsplan never unpickles, since that can run code. Fill any gaps, and save it as "
                    f"numpy.asarray({name}, dtype=float), or with dtype=str for text."
                )
    _check_version(path, np.asarray(arrays.pop("format_version", FORMAT_VERSION)).tolist())
    return arrays


class _Arrays(UserDict[str, Any]):
    def __getitem__(self, name: str) -> Any:
        if isinstance(values := self.data[name], InputError):
            raise values
        return values


def _check_version(path: Path, version: object) -> None:
    if not isinstance(version, int | float) or not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version!r}, and this release reads up to {FORMAT_VERSION}. Upgrade irsplan."
        )


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file's content, reading it again only if it has been touched."""
    with _reading(path, "readable"):
        status = path.stat()
        is_settled = time.time_ns() - status.st_ctime_ns > _CLOCK_STEP_NS
        read = _digest_at if is_settled else _digest_at.__wrapped__
        return read(path, (status.st_ino, status.st_size, status.st_ctime_ns))


@lru_cache(maxsize=4096)
def _digest_at(path: Path, stamp: object) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist. Check the path; if a stage writes it, run `irsplan run`.") from error
    except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a whole {kind} file ({error}). Save or generate it again.") from error
