"""CSV files: read as people save them, and written so that no cell runs as a formula."""

import csv
import difflib
import io
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from irsplan.errors import InputError
from irsplan.files import write_text
from irsplan.inputs.text import read_user_text

Columns = Mapping[str, Collection[str]]  # each column's name, with its other spellings

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 50
_BLANKS = {"", "-", "–", "—", "na", "n/a", "#n/a", "null", "none", "nan", "\\n"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({0}\d{{3}})+({1}\d+)?"
_PLAIN_FORMS = {ord("−"): "-", **{wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}}  # from full width
_UNITS = {"_m": r"m|met(?:re|er)s?", "_deg": r"°|deg(?:rees)?"}  # by the end of a column's name
_REMARK = re.compile(r"[(\[][^()\[\]]*[)\]]\s*$")
_OTHER_UNITS = re.compile(
    r"\b(?:ft|feet|foot|inch(?:es)?|cm|mm|km|floors?|levels?|a?msl|asl|rad(?:ians)?)\b", re.IGNORECASE
)
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


@dataclass(frozen=True)
class Row:
    """One record. Its methods raise an InputError that names the file, the row and the column."""

    place: str  # such as "sites.csv, row 4"
    cells: Mapping[str, str]  # by column name; a column that the file lacks is absent
    decimal_marks: str = "."  # those of the file's other numbers: none, one or both
    delimiter: str = ","
    unused: tuple[str, ...] = ()  # the file's other headings

    def text(self, column: str) -> str:
        """Return a cell's text, which is empty where the cell or the column is."""
        return self.cells.get(column, "")

    def numeric_text(self, column: str) -> str:
        """Return a cell's text with plain digits and signs, and without the unit that the column's name gives."""
        text = self.text(column).translate(_PLAIN_FORMS)
        unit = next((unit for ending, unit in _UNITS.items() if column.endswith(ending)), None)
        return re.sub(rf"(?<=\d)\s*(?:{unit})(?!\w)", "", text, flags=re.IGNORECASE) if unit else text

    def number(self, column: str) -> float | None:
        """Return a cell's number, or None for a blank."""
        text = self.numeric_text(column)
        return None if text.lower() in _BLANKS else self._parse(column, text)

    def numbers(self, column: str) -> tuple[float, ...]:
        """Return the numbers in a cell that lists some, such as `10 15`, `10;15` or `[10, 15]`."""
        text = self.numeric_text(column).strip("[] ")
        if text.lower() in _BLANKS:
            return ()
        parts = [part for part in re.split(r",\s|[;|/\s]", text) if part]
        if len(parts) == 1 and "." in self.decimal_marks and "," in text:
            if self.delimiter != ",":
                raise self.error(f"{column} {text!r} could be one number or a list. Write 10.5, or 10 15.")
            parts = text.split(",")
        return tuple(self._parse(column, part) for part in parts)

    def error(self, message: str) -> InputError:
        """Make an error about this row."""
        return InputError(f"{self.place}: {message}")

    def _parse(self, column: str, text: str) -> float:
        plain = re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))", "", text.lstrip("'"))
        readings = _readings(plain)
        if len(readings) > 1 and ("." if "." in plain else ",") != (self.decimal_marks or "."):
            raise self.error(f"{column} {text!r} could hold thousands or decimals. Write it like 1200 or like 1.2.")
        if not readings or not math.isfinite(readings[0]):
            raise self.error(f"{column} must be a plain number, but is {self.text(column)!r}.")
        return readings[0]


def read_rows(path: Path, columns: Columns, *, required: Collection[str] = ()) -> list[Row]:
    """Read the records under the first row that names all `required` columns; other columns are ignored.

    Headings match whatever their case, spaces, punctuation and closing remark, so `Cost (EUR)` is `cost`.
    """
    text = read_user_text(path)
    delimiter, records, start = _find_table(path, text, columns, required)
    headings = records[start]
    positions = match_headings(str(path), headings, columns)
    body = {
        number: record
        for number, record in enumerate(records[start + 1 :], start + 2)
        if any(record) and record != headings and not _is_comment(record)
    }
    for number, record in body.items():
        if any(record[len(headings) :]):
            raise InputError(
                f"{path}, row {number}: has more cells than there are headings. Quote values that hold {delimiter!r}."
            )
    cells = {number: _named_cells(record, positions) for number, record in body.items()}
    marks = _decimal_marks([cell for row in cells.values() for cell in row.values()], delimiter)
    unused = unused_headings(headings, positions)
    return [Row(f"{path}, row {number}", row, marks, delimiter, unused) for number, row in cells.items()]


def match_headings(source: str, headings: Sequence[str], columns: Columns) -> dict[str, int]:
    """Find each column's position, refusing one that is there twice or looks misspelt."""
    names = _spellings(columns)
    positions: dict[str, int] = {}
    for position, heading in enumerate(headings):
        name = _column_of(heading, names)
        if name is not None and name.endswith(tuple(_UNITS)) and _OTHER_UNITS.search(heading):
            raise InputError(f"{source}: the column {heading!r} is in another unit than {name}. Convert and rename it.")
        if name is not None and positions.setdefault(name, position) != position:
            raise InputError(f"{source}: both {headings[positions[name]]!r} and {heading!r} give {name}. Keep one.")
    missing = [spelling for spelling, name in names.items() if name not in positions]
    for heading in headings:
        close = difflib.get_close_matches(_simplified(heading), missing, n=1, cutoff=0.84)
        if close and _column_of(heading, names) is None:
            raise InputError(
                f"{source}: the column {heading!r} is unknown. Rename it {names[close[0]]} if that is what it holds, "
                "or else to something less alike."
            )
    return positions


def unused_headings(headings: Sequence[str], positions: Mapping[str, int]) -> tuple[str, ...]:
    """Return the headings for which `match_headings` had no use."""
    return tuple(heading for at, heading in enumerate(headings) if heading and at not in positions.values())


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


def _find_table(path: Path, text: str, columns: Columns, required: Collection[str]) -> tuple[str, list[list[str]], int]:
    """Return the delimiter, the records and the index of the header."""
    names = _spellings(columns)
    opening = text.split("\n", _HEADER_WITHIN_ROWS)[:_HEADER_WITHIN_ROWS]
    for line in opening:
        for delimiter in _DELIMITERS:
            headings = _tidied(next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), []))
            found = {_column_of(heading, names) for heading in headings} - {None}
            if found and found >= set(required):
                records = _records(path, text, delimiter)
                if headings in records:
                    return delimiter, records, records.index(headings)
    first = next((line.strip()[:80] for line in opening if line.strip()), None)
    raise InputError(
        f"{path} has no row of headings with {' and '.join(required or columns)}: "
        + (f"it starts with {first!r}. " if first else "it is empty. ")
        + f"Start it with a row such as {','.join(columns)}"
    )


def _records(path: Path, text: str, delimiter: str) -> list[list[str]]:
    unpadded = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(unpadded), delimiter=delimiter, skipinitialspace=True, strict=True)
    records: list[list[str]] = []
    try:
        records.extend(_tidied(record) for record in reader)
    except csv.Error as error:
        raise InputError(f"{path}, row {len(records) + 1}: {error}. Check that its quotes are in pairs.") from error
    return records


def _tidied(record: list[str]) -> list[str]:
    return [cell.replace("\u200b", "").strip() for cell in record]


def _is_comment(record: list[str]) -> bool:
    return record[0].startswith("#") and not any(record[1:])


def _named_cells(record: list[str], positions: Mapping[str, int]) -> dict[str, str]:
    return {name: record[position] if position < len(record) else "" for name, position in positions.items()}


def _spellings(columns: Columns) -> dict[str, str]:
    return {_simplified(spelling): name for name, others in columns.items() for spelling in (name, *others)}


def _column_of(heading: str, names: Mapping[str, str]) -> str | None:
    return names.get(_simplified(heading)) or names.get(_simplified(_REMARK.sub("", heading)))


def _simplified(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.translate(_PLAIN_FORMS).casefold())


def _readings(text: str) -> list[float]:
    """List the numbers that a text could mean, with a lone point or comma as the decimal mark first."""
    forms = [text.replace(",", ".")]
    for group, mark in (",.", ".,"):
        if re.fullmatch(_GROUPED.format(re.escape(group), re.escape(mark)), text):
            forms.append(text.replace(group, "").replace(mark, "."))
    return [float(form) for form in forms if _NUMBER.fullmatch(form)]


def _decimal_marks(cells: list[str], delimiter: str) -> str:
    """Tell the decimal marks from numbers that can be read in only one way, or else from the delimiter."""
    plain = [number[1] for cell in cells if (number := re.fullmatch(r"[^\d.,]?(\d+[.,]\d+)[^\d.,]{0,2}", cell))]
    certain = "".join(number for number in plain if len(_readings(number)) == 1)
    if delimiter == "," and ("." in certain or not certain):
        return "."
    return "".join(mark for mark in ".," if mark in certain) or ("," if delimiter == ";" else "")
