"""Versioned files that are written whole or not at all, with equal bytes for equal content."""

import hashlib
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irsplan.errors import InputError, SetupError

FORMAT_VERSION = 1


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


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Read a whole .npz archive, checking its checksums and refusing one from a later release."""
    with _reading(path, ".npz"), path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as archive:
        arrays = {name: archive[name] for name in archive.files}
    check_version(path, np.asarray(arrays.pop("format_version", FORMAT_VERSION)).tolist())
    return arrays


def check_version(path: Path, version: object) -> None:
    """Refuse a `format_version` that this release cannot read."""
    if not isinstance(version, int | float) or not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version!r}, and this release reads up to {FORMAT_VERSION}. Upgrade irsplan."
        )


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file's content."""
    with _reading(path, "readable"), path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist. Check the path; if a stage writes it, run `irsplan run`.") from error
    except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a whole {kind} file ({error}). Save or generate it again.") from error
