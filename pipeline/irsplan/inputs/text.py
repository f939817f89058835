"""Text files and workbooks, as editors and spreadsheets save them."""

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import chardet

from irsplan.errors import InputError
from irsplan.inputs.quantities import is_measure

MAX_BYTES = 50_000_000
# With more code pages to choose from, one Western name in eight that stands alone in a table is misread.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1251")
_NO_NUMBERS = bytes.maketrans(b"0123456789.,;", b" " * 13)  # To chardet, a table of numbers looks Cyrillic.
_OFFICE_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")
_WIDEST = 500  # columns of a workbook
_LONGEST_GAP = 1000  # so many empty rows end a sheet, which may be formatted to its millionth


class Sheet(NamedTuple):
    """A workbook's sheet, or a text as one delimiter parts it."""

    name: str | None
    delimiter: str
    records: Callable[[], Iterator[list[str]]]
    opening: Iterator[list[str]]  # the first of them, which never raise
    is_hidden: bool = False


def locate(root: Path, name: str) -> Path:
    """Return the file that a parameter names, relative to the workspace unless it is absolute or starts with ~."""
    return root / os.path.expanduser(name)  # noqa: PTH111 (Path.expanduser raises for an unknown user)


def encoding_of(content: bytes) -> str | None:
    """Return the encoding of some bytes, or None if they are not text."""
    words = content.translate(_NO_NUMBERS)
    return chardet.detect(words, max_bytes=len(words) + 1, include_encodings=_ENCODINGS)["encoding"]


def read_user_text(path: Path, *, max_bytes: int = MAX_BYTES) -> str:
    """Read text, with every kind of line end turned into a newline."""
    if (content := read_user_bytes(path, max_bytes)).startswith(_OFFICE_SIGNATURES):
        raise InputError(f"{path} is a workbook, a document or an archive, not text. Save it as plain text or CSV.")
    if (encoding := encoding_of(content)) is None or "\0" in (text := content.decode(encoding, "replace")):
        raise InputError(f"{path} is not a text file, or its encoding is unknown. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_user_bytes(path: Path, max_bytes: float = MAX_BYTES, *, count: int = -1) -> bytes:
    """Return a file, or its first bytes, after checking that it is there and within a limit."""
    try:
        if not path.is_file():
            raise InputError(f"{path} {'is a folder' if path.is_dir() else 'does not exist'}. Check the path.")
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(
                f"{path} is {size / 1e6:,.1f} MB, and the limit for this kind of file is {max_bytes / 1e6:g} MB. "
                "Check that it is the right file, or export only what is needed."
            )
        with path.open("rb") as stream:
            return stream.read(count)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from error


def sheets_of(path: Path) -> list[Sheet]:
    """Return each way to read a file as a table."""
    if zipfile.is_zipfile(path) or path.suffix.lower() == ".xlsx":
        return _workbook(path)
    text = read_user_text(path).replace("\u200b", "").replace("\ufeff", "")
    records = partial(_records, path)
    return [Sheet(None, one, partial(records, text, one), records(text[:100_000], one, False)) for one in ",;\t|"]


def as_text(value: Any) -> str:
    """Write a typed value so that it can be read in only one way."""
    if isinstance(value, list):
        return " ".join(map(as_text, value))
    if isinstance(value, float):
        return re.sub(r"^(-?\d{1,3}\.\d{3})$", r"\g<1>0", f"{value:.15g}") if value == value else ""
    return "" if value is None else str(value).replace("\u200b", "").strip()


def _records(path: Path, text: str, delimiter: str, is_strict: bool = True) -> Iterator[list[str]]:
    if '" ' in text:
        text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    number = 1
    try:
        for record in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=is_strict):
            yield list(map(str.strip, record))
            number += 1
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: {error}. Check that its quotes are in pairs.") from error


def _workbook(path: Path) -> list[Sheet]:
    import openpyxl

    content = io.BytesIO(read_user_bytes(path))
    try:
        if (size := sum(entry.file_size for entry in zipfile.ZipFile(content).infolist())) > MAX_BYTES:
            raise ValueError(f"it is {size / 1e6:,.0f} MB once unpacked, which is too much")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which hold no values
            typed = openpyxl.load_workbook(content)
            has_formulas = any(cell[:1] == "=" for one in typed.worksheets for row in _cells(one, one) for cell in row)
            values = openpyxl.load_workbook(content, data_only=True) if has_formulas else typed
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{path} cannot be read as an .xlsx workbook ({error}). Save the sheet as CSV.") from error
    readers = {one: partial(_cells, values[one.title], one) for one in typed.worksheets}
    return [Sheet(one.title, "", read, read(), one.sheet_state != "visible") for one, read in readers.items()]


def _cells(values: Any, typed: Any) -> Iterator[list[str]]:
    """Cells merged downwards each hold the value. A formula that was never worked out stays, and so is no blank."""
    merged = {cell: one.top[0] for one in values.merged_cells.ranges for cell in one.left}
    gap, width = 0, min(values.max_column, _WIDEST)
    for row in range(1, values.max_row + 1):
        places = (merged.get((row, column), (row, column)) for column in range(1, width + 1))
        cells = [(values.cell(*at), typed.cell(*at)) for at in places]
        record = [_shown(own if one.value is None and one.data_type == "n" else one) for one, own in cells]
        if (gap := 0 if any(record) else gap + 1) > _LONGEST_GAP:
            return
        yield record


def _shown(cell: Any) -> str:
    """A number keeps the unit that its format shows, as `0" ft"` does."""
    unit = re.fullmatch(r'[#0,.]*0\\? ?" ?([^"]+)"', cell.number_format) if type(cell.value) in (int, float) else None
    return as_text(cell.value) + (f" {unit[1]}" if unit and is_measure(unit[1]) else "")
