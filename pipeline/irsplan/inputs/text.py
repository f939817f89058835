"""Text files as editors and spreadsheets save them."""

import codecs
import os
import re
from pathlib import Path

from irsplan.errors import InputError

MAX_BYTES = 50_000_000
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OFFICE_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")


def locate(root: Path, name: str) -> Path:
    """Return the file that a parameter names, relative to the workspace unless it is absolute or starts with ~."""
    return root / os.path.expanduser(name)  # noqa: PTH111 (Path.expanduser raises for an unknown user)


def read_user_text(path: Path, *, max_bytes: int = MAX_BYTES) -> str:
    """Read UTF-8, UTF-16 or Windows-1252 text, with every kind of line end turned into a newline."""
    return text_and_guess(path, max_bytes=max_bytes)[0]


def text_and_guess(path: Path, *, max_bytes: int = MAX_BYTES) -> tuple[str, bool]:
    """Return what `read_user_text` does, and whether Windows-1252 was assumed for want of anything better."""
    content = _read_bytes(path, max_bytes)
    if content.startswith(_OFFICE_SIGNATURES):
        raise InputError(f"{path} is a workbook, a document or an archive, not text. Save it as plain text or CSV.")
    try:
        text, is_guess = _decode(content)
    except UnicodeDecodeError:
        text, is_guess = "\0", True
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or its encoding is unknown. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a"), is_guess


def other_encoding(text: str) -> str | None:
    """Name the encoding that a text is more likely in, if Windows-1252 has garbled it."""
    if re.search(r"(?<![A-Za-z\x80-\uffff])[À-ÿ¨¸]{3,}(?![A-Za-z])", text):
        return "Windows-1251 (Cyrillic) or another alphabet's code page"
    if re.search(r"[£¥¯³¹¼¾][a-zà-ÿ]|[a-zà-ÿ]{2}[³¹¾¿]", text):
        return "Windows-1250 (Central European)"
    return "an East Asian encoding, such as GBK or Shift JIS" if re.search(r"[^\0-\x7f]{4}", text) else None


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a file's first bytes give away, if they do."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        size = path.stat().st_size
        if size > max_bytes:
            raise InputError(
                f"{path} is {size / 1e6:,.1f} MB, and the limit for this kind of file is {max_bytes / 1e6:g} MB. "
                "Check that it is the right file."
            )
        return path.read_bytes()
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist. Check the path.") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from error


def _decode(content: bytes) -> tuple[str, bool]:
    if encoding := marked_encoding(content):
        return content.decode(encoding), False
    try:
        return content.decode(), False
    except UnicodeDecodeError:
        return content.decode("cp1252"), True
