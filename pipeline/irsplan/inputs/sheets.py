"""The cells of a CSV file or a workbook as text, and CSV files written so that no cell runs as a formula."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from irsplan.errors import InputError
from irsplan.files import write_text
from irsplan.inputs.text import MAX_BYTES, read_user_bytes, read_user_text

_OPENING_ROWS = 50
_WIDEST = 500  # columns of a workbook
_LONGEST_GAP = 1000  # so many empty rows end a sheet, which may be formatted to its millionth
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


class Sheet(NamedTuple):
    """A workbook's sheet, or a text as one delimiter parts it."""

    name: str | None
    delimiter: str
    opening: list[list[str]]  # the first records, among which the headings are
    records: Callable[[], Iterator[list[str]]]
    is_hidden: bool = False


def sheets_of(path: Path) -> list[Sheet]:
    """Return each way to read a file as a table."""
    if zipfile.is_zipfile(path) or path.suffix.lower() == ".xlsx":
        return _workbook(path)
    text = read_user_text(path).replace("\u200b", "").replace("\ufeff", "")
    start = io.StringIO(text[:100_000]).readlines()
    readers = {delimiter: csv.reader(start, delimiter=delimiter, skipinitialspace=True) for delimiter in ",;\t|"}
    return [Sheet(None, one, _opening(reader), partial(_records, path, text, one)) for one, reader in readers.items()]


def as_text(value: Any) -> str:
    """Write a typed value so that it can be read in only one way."""
    if isinstance(value, list | np.ndarray):
        return " ".join(map(as_text, value))
    if isinstance(value, float):
        return re.sub(r"^(-?\d{1,3}\.\d{3})$", r"\g<1>0", f"{value:.15g}") if value == value else ""
    return "" if value is None else str(value).replace("\u200b", "").strip()


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 CSV. None and NaN become blanks; text that would run as a formula gains a leading apostrophe."""
    stream = io.StringIO()
    csv.writer(stream).writerows([_written(value) for value in row] for row in (header, *rows))
    text = stream.getvalue()
    write_text(path, text if text.isascii() else "\ufeff" + text)  # without the mark, Excel garbles other letters


def _written(value: object) -> object:
    if isinstance(value, str):
        return "'" + value if value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r")) else value
    return "" if value is None or value != value else value


def _opening(records: Iterator[list[str]]) -> list[list[str]]:
    return [list(map(str.strip, record)) for record in itertools.islice(records, _OPENING_ROWS)]


def _records(path: Path, text: str, delimiter: str) -> Iterator[list[str]]:
    if '" ' in text:
        text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    number = 1
    try:
        for record in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True):
            yield list(map(str.strip, record))
            number += 1
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: {error}. Check that its quotes are in pairs.") from error


def _workbook(path: Path) -> list[Sheet]:
    import openpyxl

    content = io.BytesIO(read_user_bytes(path))
    try:
        if (size := sum(entry.file_size for entry in zipfile.ZipFile(content).infolist())) > MAX_BYTES:
            raise InputError(f"{path} is {size / 1e6:,.0f} MB once unpacked, which is too much. Save the sheet as CSV.")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which hold no values
            typed = openpyxl.load_workbook(content)
            has_formulas = any(cell[:1] == "=" for one in typed.worksheets for row in _cells(one, one) for cell in row)
            values = openpyxl.load_workbook(content, data_only=True) if has_formulas else typed
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{path} is not a whole .xlsx workbook ({error}). Save it as .xlsx or CSV.") from error
    readers = {one: partial(_cells, values[one.title], one) for one in typed.worksheets}
    return [Sheet(one.title, "", _opening(read()), read, one.sheet_state != "visible") for one, read in readers.items()]


def _cells(values: Any, typed: Any) -> Iterator[list[str]]:
    """Cells merged downwards each hold the value. A formula that was never worked out stays, and so is no blank."""
    merged = {cell: one.top[0] for one in values.merged_cells.ranges for cell in one.left}
    gap, width = 0, min(values.max_column, _WIDEST)
    for row in range(1, values.max_row + 1):
        places = (merged.get((row, column), (row, column)) for column in range(1, width + 1))
        cells = [(values.cell(*at), typed.cell(*at)) for at in places]
        record = [as_text(own.value if one.value is None and one.data_type == "n" else one.value) for one, own in cells]
        if (gap := 0 if any(record) else gap + 1) > _LONGEST_GAP:
            return
        yield record
