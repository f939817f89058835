"""CSV files: read as people save them, and written so that no cell runs as a formula."""

import csv
import difflib
import io
import itertools
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from irsplan.errors import InputError
from irsplan.files import write_text
from irsplan.inputs.text import other_encoding, text_and_guess

Columns = Mapping[str, Collection[str]]  # each column's name, with its other spellings

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 50
_BLANKS = {"", "-", "–", "—", "na", "n/a", "#n/a", "null", "none", "nan", "\\n"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({0}\d{{3}})+({1}\d+)?"
_PLAIN_FORMS = {ord("−"): "-", **{wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}}  # from full width
_UNITS = {  # by the end of a column's name: how a cell may spell its unit, and the units that a heading may not name
    "_m": (r"m|met(?:re|er)s?", r"ft|feet|foot|inch(?:es)?|cm|mm|km|floors?|levels?|a?msl|asl"),
    "_deg": (r"°|deg(?:rees)?", r"rad(?:ians)?|mils?|gon"),
    "_dbm": (r"dbm", r"[mk]?w|watts?|dbw|dbu|db[uµμ]v|ei?rp"),
    "_dbi": (r"dbi?", r"dbd|linear"),
    "_db": (r"db", r"linear"),
}
_REMARK = re.compile(r"[(\[][^()\[\]]*[)\]]\s*$")
_PLAIN = re.compile(r"-?[0-9]{1,15}(?:\.(?:[0-9]{1,2}|[0-9]{4,}))?")  # one that can be read in no other way
_COMMA_PAIR = re.compile(r"([-+]?\d+),(\d+)")
_FRACTION = re.compile(r"(?<![\d/])(?:1/2|[13]/4)(?![\d/])|\d [1-7]/[38](?![\d/])")
_DAY, _MONTH = r"(?:0?[1-9]|[12]\d|3[01])", r"(?:0?[1-9]|1[0-2])"
_MONTH_NAME = r"(?:jan|fe[bv]|fév|m[aä]r|mrz|a[pvb]r|ma[yi]|ju[nil]|aug|ago|aoû|se[pt]|o[ck]t|nov|d[eéi][cz])\w*\.?"
_DATE = re.compile(
    rf"(?:{_DAY}[./-]{_MONTH}|{_MONTH}[./-]{_DAY})[./-](?:\d\d|(?:19|20)\d\d)(?: [\d:]+:\d\d)?"
    rf"|(?:19|20)\d\d[./-]{_MONTH}[./-]{_DAY}(?:[ T][\d:]+)?"
    rf"|\d\d?[-. /]+{_MONTH_NAME}(?:[-. /]+\d+)?|{_MONTH_NAME}[-. /]+\d+",
    re.IGNORECASE,
)
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


@dataclass(frozen=True, slots=True)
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
        text = self.text(column)
        if not text or (text.isascii() and _NUMBER.fullmatch(text)):
            return text
        unit, _ = _units_of(column)
        text = text.translate(_PLAIN_FORMS)
        return re.sub(rf"(?<=\d)\s*(?:{unit})(?!\w)", "", text, flags=re.IGNORECASE) if unit else text

    def number(self, column: str) -> float | None:
        """Return a cell's number, or None for a blank."""
        if _PLAIN.fullmatch(text := self.text(column)):
            return float(text)
        text = self.numeric_text(column)
        return None if text.lower() in _BLANKS else self._parse(column, text)

    def numbers(self, column: str) -> tuple[float, ...]:
        """Return the numbers in a cell that lists some, such as `10 15`, `10;15` or `[10, 15]`."""
        parts = self.text(column).split()
        if all(map(_PLAIN.fullmatch, parts)):
            return tuple(map(float, parts))
        text = self.numeric_text(column).strip("[] ")
        if text.lower() in _BLANKS:
            return ()
        self._refuse_date(column, text)
        if _FRACTION.search(text):
            raise self.error(f"{column} {text!r} could be a fraction or a list. Write it like 7.5, or like 7 12.")
        parts = [part for part in re.split(r",\s|[;|/\s]", text) if part]
        if len(parts) == 1 and "," in text:
            parts = text.split(",") if self._is_list(column, text) else parts
        return tuple(self._parse(column, part) for part in parts)

    def _is_list(self, column: str, text: str) -> bool:
        """Tell whether commas part a list. A lone one is trusted only where the file and the digits agree."""
        pair = _COMMA_PAIR.fullmatch(text)
        if pair is None:
            return not re.fullmatch(_GROUPED.format(r"\.", ","), text)
        whole, digits = int(pair[1]), pair[2]
        looks_decimal = digits[0] == "0" or (len(digits) == 1 and (digits == "5" or int(digits) <= whole))
        if looks_decimal and "." not in self.decimal_marks:
            return False
        if self.text(column).startswith("["):
            return True
        if self.delimiter == "," and "," not in self.decimal_marks and not looks_decimal and digits not in ("25", "75"):
            return True
        raise self.error(
            f"{column} {text!r} could be one number or a list. Write {pair[1]}.{digits}, or {pair[1]} {digits}."
        )

    def _refuse_date(self, column: str, text: str) -> None:
        if _DATE.fullmatch(text):
            raise self.error(
                f"{column} is {text!r}: a spreadsheet may have made a date of it. Format the column as text and type "
                "it again, with spaces between the numbers of a list."
            )

    def error(self, message: str) -> InputError:
        """Make an error about this row."""
        return InputError(f"{self.place}: {message}")

    def _parse(self, column: str, text: str) -> float:
        self._refuse_date(column, text)
        plain = re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))", "", text.lstrip("'"))
        readings = _readings(plain)
        marks = "." if self.delimiter == "," and "." in self.decimal_marks else self.decimal_marks or "."
        if len(readings) > 1 and ("." if "." in plain else ",") != marks:
            raise self.error(f"{column} {text!r} could hold thousands or decimals. Write it like 1200 or like 1.2.")
        if not readings or not math.isfinite(readings[0]):
            raise self.error(f"{column} must be a plain number, but is {self.text(column)!r}.")
        return readings[0]


def read_rows(
    path: Path,
    columns: Columns,
    *,
    required: Collection[str] = (),
    one_of: Sequence[Collection[str]] = (),
    max_rows: int | None = None,
) -> list[Row]:
    """Read the records under the first row that names all `required` columns, and all of some group in `one_of`.

    Headings match whatever their case, spaces, punctuation and closing remark, so `Cost (EUR)` is `cost`. Other
    columns are ignored. A table of more than `max_rows` is refused without being read to its end.
    """
    text, is_guess = text_and_guess(path)
    choices = [[*required, *group] for group in one_of or [()]]
    delimiter, headings, records = _find_table(path, text, columns, choices)
    positions = match_headings(str(path), headings, columns)
    filled = ((number, one) for number, one in records if any(one) and one != headings and not _is_comment(one))
    body = dict(itertools.islice(filled, None if max_rows is None else max_rows + 1))
    if max_rows is not None and len(body) > max_rows:
        raise InputError(f"{path} has more than {max_rows:,} rows, and the limit is {max_rows:,}. Keep fewer.")
    _check_records(path, body, len(headings), delimiter)
    for record in body.values():
        record += [""] * (len(headings) - len(record))
    distinct = {name: {record[at] for record in body.values()} for name, at in positions.items()}
    if is_guess and (encoding := other_encoding("\n".join(itertools.chain(*distinct.values())))):
        raise InputError(f"{path} is not UTF-8, and seems to be in {encoding}. Save it as CSV UTF-8.")
    marks, unused = _decimal_marks(distinct, delimiter), unused_headings(headings, positions)
    return [
        Row(f"{path}, row {number}", {name: record[at] for name, at in positions.items()}, marks, delimiter, unused)
        for number, record in body.items()
    ]


def match_headings(source: str, headings: Sequence[str], columns: Columns) -> dict[str, int]:
    """Find each column's position, refusing one that is there twice or looks misspelt."""
    names = _spellings(columns)
    positions: dict[str, int] = {}
    for position, heading in enumerate(headings):
        name = _column_of(heading, names)
        if name is not None and (other := _units_of(name)[1]) and re.search(rf"(?i)\b(?:{other})\b", heading):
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


def _find_table(
    path: Path, text: str, columns: Columns, choices: Sequence[Collection[str]]
) -> tuple[str, list[str], Iterator[tuple[int, list[str]]]]:
    """Return the delimiter, the headings, and the records after them with their row numbers."""
    names = _spellings(columns)
    opening = text[:1_000_000].split("\n", _HEADER_WITHIN_ROWS)[:_HEADER_WITHIN_ROWS]
    for line in opening:
        for delimiter in _DELIMITERS:
            headings = _tidied(next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), []))
            found = {_column_of(heading, names) for heading in headings} - {None}
            if found and any(found >= set(choice) for choice in choices):
                records = _records(path, text, delimiter)
                if any(record == headings for _, record in itertools.islice(records, _HEADER_WITHIN_ROWS)):
                    return delimiter, headings, records
    first = next((line.strip()[:80] for line in opening if line.strip()), None)
    spare = {name for choice in choices[1:] for name in choice} - set(choices[0])
    raise InputError(
        f"{path} has no row of headings with {', or '.join(' and '.join(choice or columns) for choice in choices)}: "
        + (f"it starts with {first!r}. " if first else "it is empty. ")
        + f"Start it with a row such as {','.join(name for name in columns if name not in spare)}"
    )


def _records(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    text = text.replace("\u200b", "")
    if '" ' in text:
        text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 0
    try:
        for number, record in enumerate(reader, 1):
            yield number, list(map(str.strip, record))
    except csv.Error as error:
        raise InputError(f"{path}, row {number + 1}: {error}. Check that its quotes are in pairs.") from error


def _tidied(record: list[str]) -> list[str]:
    return [cell.replace("\u200b", "").strip() for cell in record]


def _is_comment(record: list[str]) -> bool:
    """Tell a remark, or a row that was switched off with `# `."""
    return record[0].startswith("#") and (record[0][1:2] in (" ", "#") or not any(record[1:]))


def _check_records(path: Path, body: Mapping[int, list[str]], width: int, delimiter: str) -> None:
    for number, record in body.items():
        if len(record) > width and any(record[width:]):
            raise InputError(
                f"{path}, row {number}: has more cells than there are headings. Quote values that hold {delimiter!r}."
            )
    marked = [number for number, (first, *_) in body.items() if re.fullmatch(r"(?i)#(?!n/a$).*[^!?]", first)]
    if 0 < len(marked) < len(body):
        raise InputError(
            f"{path}, row {marked[0]}: {body[marked[0]][0]!r} could be a name, or a row that is switched off. "
            "Remove the #, or put a space after it to leave the row out."
        )


def _units_of(column: str) -> tuple[str, str]:
    return _UNITS.get(f"_{column.rpartition('_')[2]}", ("", ""))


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


def _decimal_marks(cells: Mapping[str, set[str]], delimiter: str) -> str:
    """Tell the decimal marks from numbers that can be read in only one way, or else from the delimiter.

    A column named in the plural may hold lists, so its commas prove nothing.
    """
    found: set[str] = set()
    for name, distinct in cells.items():
        for mark in {".", ","} - found - ({","} if name.partition("_")[0].endswith("s") else set()):
            pattern = re.compile(rf"[^\d.,]?(\d+[{mark}]\d+)[^\d.,]{{0,2}}")
            numbers = filter(None, (pattern.fullmatch(cell) for cell in distinct if mark in cell))
            if any(len(_readings(number[1])) == 1 for number in numbers):
                found.add(mark)
    return "".join(mark for mark in ".," if mark in found) or {";": ",", ",": "."}.get(delimiter, "")
