"""Text files as editors and spreadsheets save them."""

import os
from pathlib import Path

import chardet

from irsplan.errors import InputError

MAX_BYTES = 50_000_000
# A few names are too little to tell more code pages apart.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1251")
_OFFICE_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")


def locate(root: Path, name: str) -> Path:
    """Return the file that a parameter names, relative to the workspace unless it is absolute or starts with ~."""
    return root / os.path.expanduser(name)  # noqa: PTH111 (Path.expanduser raises for an unknown user)


def encoding_of(content: bytes) -> str | None:
    """Return the encoding of some bytes, or None if they are not text."""
    return chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS)["encoding"]


def read_user_text(path: Path, *, max_bytes: int = MAX_BYTES) -> str:
    """Read text, with every kind of line end turned into a newline."""
    content = read_user_bytes(path, max_bytes)
    if content.startswith(_OFFICE_SIGNATURES):
        raise InputError(f"{path} is a workbook, a document or an archive, not text. Save it as plain text or CSV.")
    if (encoding := encoding_of(content)) is None or "\0" in (text := content.decode(encoding, "replace")):
        raise InputError(f"{path} is not a text file, or its encoding is unknown. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_user_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    """Read a file whole, unless it is too large."""
    try:
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(
                f"{path} is {size / 1e6:,.1f} MB, and the limit for this kind of file is {max_bytes / 1e6:g} MB. "
                "Check that it is the right file."
            )
        return path.read_bytes()
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist. Check the path.") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from error
