"""Users' tables: CSV files, workbooks and the attributes of a map's features, all read in one way."""

import gc
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from irsplan.errors import InputError
from irsplan.inputs.account import Column, TableAccount, some
from irsplan.inputs.headings import Columns, Headings
from irsplan.inputs.quantities import (
    BLANKS,
    Style,
    currency_of,
    decimal_marks,
    is_unit,
    quantities,
    quantity,
    ungrouped,
    unit_of,
)
from irsplan.inputs.sheets import Sheet, as_text, sheets_of, write_rows
from irsplan.params.section import TableSection

__all__ = ["Columns", "Row", "Table", "read_rows", "read_table", "write_rows"]

Value = TypeVar("Value")

_ROWS_SHOWN = 20
_SUMS = re.compile(r"(?i)(?:grand |sub)?(?:totals?|sum|summe|gesamt):?")


@dataclass(frozen=True, slots=True)
class Row:
    """One record. Its methods raise an InputError that names the file, the row and the column."""

    place: str  # such as "sites.csv, row 4"
    cells: Mapping[str, str]  # by column name; a column that the file lacks is absent
    units: Mapping[str, str]  # that the headings give
    style: Style

    def text(self, column: str) -> str:
        """Return a cell's text, which is empty where the cell or the column is."""
        return self.cells.get(column, "")

    def word(self, column: str) -> str:
        """Return a cell's text, or nothing if it only says that there is none."""
        return "" if (text := self.text(column)).lower() in BLANKS else text

    def number(
        self, column: str, low: float = -math.inf, high: float = math.inf, *, whole: bool = False
    ) -> float | None:
        """Return a cell's number in the unit that the column's name gives, or None for a blank."""
        if whole and not (text := self.text(column)).endswith("000") and (digits := ungrouped(text)) != text:
            return self._within(column, int(digits), low, high)
        value = self._parsed(quantity, column)
        return None if value is None else self._within(column, value, low, high, whole=whole)

    def numbers(self, column: str, low: float = -math.inf, high: float = math.inf) -> tuple[float, ...]:
        """Return the distinct numbers in a cell that lists some."""
        return tuple(self._within(column, one, low, high) for one in dict.fromkeys(self._parsed(quantities, column)))

    def error(self, message: str) -> InputError:
        """Make an error about this row."""
        return InputError(f"{self.place}: {message}")

    def _parsed(self, parse: Callable[[str, str, str, Style], Value], column: str) -> Value:
        try:
            return parse(self.text(column), unit_of(column), self.units.get(column, ""), self.style)
        except ValueError as error:
            raise self.error(f"{column} {error}") from error

    def _within(self, column: str, value: float, low: float, high: float, *, whole: bool = False) -> float:
        if not low <= value <= high or (whole and value % 1):
            raise self.error(f"{column} must be {'a whole number ' * whole}from {low:g} to {high:g}, but is {value:g}.")
        return int(value) if whole else value


@dataclass(frozen=True)
class Table:
    """The rows of one file. A cell that cannot be read raises nothing: it joins `faults`, to be refused or counted."""

    path: Path
    rows: list[Row]
    faults: dict[int, str] = field(default_factory=dict, kw_only=True)  # each faulty row's first mistake, by its index
    account: TableAccount = field(default_factory=lambda: TableAccount(Path()), kw_only=True)

    def has(self, column: str) -> bool:
        """Tell whether any row fills a column."""
        return bool(self.rows) and column in self.rows[0].cells and any(row.word(column) for row in self.rows)

    def texts(self, column: str) -> list[str]:
        """Return a column as it was typed."""
        return [row.cells.get(column, "") for row in self.rows]

    def values(self, column: str, read: Callable[[Row], Value], faulty: Value) -> list[Value]:
        """Read a column with a function that looks at no other, calling it once for each distinct text."""
        texts, known, wrong = self.texts(column), {}, {}
        for text, row in dict(zip(texts, self.rows, strict=True)).items():
            try:
                known[text] = read(row)
            except InputError as error:
                wrong[text] = str(error).removeprefix(f"{row.place}: ")
        for index, text in enumerate(texts if wrong else ()):
            if text in wrong:
                self.blame(index, wrong[text])
        return [known.get(text, faulty) for text in texts]

    def numbers(
        self, column: str, low: float = -math.inf, high: float = math.inf, default: float | None = None
    ) -> NDArray[np.float64]:
        """Return a column of numbers. Blanks and faults are the default, or else NaN."""
        values = np.array(self.values(column, lambda row: row.number(column, low, high), None), dtype=float)
        if default is not None:
            self.account.stood_in(column, default, np.count_nonzero(np.isnan(values)))
        return values if default is None else np.nan_to_num(values, nan=default)

    def ids(self, prefix: str, stand_ins: Iterable[str] = ("name",)) -> list[str]:
        """Return each row's `id`; failing that, the first of `stand_ins` that tells all rows apart; or `PREFIX-1`."""
        names = next(
            (texts for texts in map(self.texts, stand_ins) if any(texts) and len(set(texts)) == len(texts)), None
        )
        first: dict[str, int] = {}
        ids = []
        for index, typed in enumerate(self.texts("id")):
            name = plain_name(typed or (names and names[index]) or f"{prefix}-{index + 1}")
            if not name.isprintable() and any(unicodedata.category(char) in ("Cc", "Cs") for char in name):
                self.blame(index, f"the id {name!r} holds a control character. Retype it.")
            if first.setdefault(name, index) != index:
                other = self.rows[first[name]].place
                self.blame(index, f"the id {name!r} is also that of {other}. Give each {prefix} its own.")
            ids.append(name)
        return ids

    def currencies(self, *columns: str) -> dict[str, str]:
        """Map the currencies that some columns' headings and cells name to where each is first named."""
        found = {currency_of(self.rows[0].units.get(name, "")): f"a heading of {self.path}" for name in columns}
        for name in columns:
            for text, row in dict(zip(self.texts(name)[::-1], self.rows[::-1], strict=True)).items():
                found.setdefault(currency_of(row.word(name)) if text else "", row.place)
        return {mark: place for mark, place in found.items() if mark}

    def without(self, reason: str, unwanted: Iterable[object]) -> Self:
        """Return the other rows, with their faults, and count these as left out."""
        kept = [index for index, is_unwanted in enumerate(unwanted) if not is_unwanted]
        self.account.count(reason, len(self.rows) - len(kept))
        return self._only(kept)

    def _only(self, kept: list[int]) -> Self:
        faults = {new: self.faults[old] for new, old in enumerate(kept) if old in self.faults}
        return replace(self, rows=[self.rows[index] for index in kept], faults=faults)

    def blame(self, index: int, message: str) -> None:
        """Record a row's mistake, unless it has one."""
        self.faults.setdefault(index, f"{self.rows[index].place}: {message}")

    def refuse_faults(self) -> None:
        """Raise one error for all faulty rows, if there are any."""
        refuse_rows([self.faults[index] for index in sorted(self.faults)])

    def remarks(self) -> list[str]:
        """Name the columns that have no effect, as one of them may have been meant to; and what else is of note."""
        unused = self.account.unused
        return [f"Columns of {self.path.name} that are not used: {some(unused)}."] * bool(unused) + self.account.remarks


def one_currency(stated: str | None, places: Mapping[str, str]) -> str | None:
    """Return the currency of `catalogue.currency` and of a table's `currencies`, which must agree.

    A sign such as $ stands for many, so it agrees with any code but those that have their own sign.
    """
    places = {currency_of(stated) or stated: "catalogue.currency", **places} if stated else places
    signs = [mark for mark in places if unicodedata.category(mark[-1]) == "Sc"]
    codes = [mark for mark in places if mark not in signs]
    if len(codes) > 1 or len(signs) > 1 or (signs and set(codes) & {"EUR", "GBP", "INR", "KRW"}):
        named = " and ".join(f"{mark} ({place})" for mark, place in places.items())
        raise InputError(f"The prices are in more than one currency: {named}. Convert them to one.")
    return next(iter(codes or signs), None)


def plain_name(text: str) -> str:
    """Return a name in one spelling, whatever an editor did to its spaces and accents."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def name_key(name: str) -> str:
    """Return what the spellings of a name share. Spreadsheets write 007 as 7, and data frames write 7 as 7.0."""
    return re.sub(
        r"^0*(\d+)(?:[.,]0*)?$", r"\1", " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
    )


def refuse_rows(problems: list[str]) -> None:
    """Raise one error for all faulty rows, if there are any."""
    if problems:
        hidden = len(problems) - _ROWS_SHOWN
        raise InputError("\n".join(problems[:_ROWS_SHOWN] + [f"... and {hidden:,} more rows."] * (hidden > 0)))


@contextmanager
def without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would otherwise go over a long table's rows again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class UnreadError(InputError):
    """A table whose headings are known, but do not serve."""

    def __init__(self, message: str, account: TableAccount | None = None) -> None:
        super().__init__(message)
        self.account = account


def read_rows(path: Path, columns: Columns, **options: Any) -> list[Row]:
    """Return the rows of `read_table`."""
    return read_table(path, columns, **options).rows


def read_table(
    path: Path,
    columns: Columns,
    *,
    required: Collection[str] = (),
    one_of: Sequence[Collection[str]] = (),
    max_rows: int | None = None,
    section: TableSection | None = None,
) -> Table:
    """Read the records under the first row that names all `required` columns, and all of some group in `one_of`.

    Headings match whatever their case, spaces, punctuation and unit, so `Cost (EUR)` is `cost`. Other columns are
    ignored. A table of more than `max_rows` is refused without being read to its end.
    """
    names, sheets = Headings(columns, section.columns if section else None), sheets_of(path)
    choices = [[*required, *group] for group in one_of or [()]]
    account = TableAccount(path, columns={name: Column() for name in columns})
    account.sheets = tuple(sheet.name for sheet in sheets if sheet.name)
    try:
        sheet, start = _find_headings(sheets, names, choices, account, section.sheet if section else None)
        headings = list(account.headings)
        records = itertools.islice(enumerate(sheet.records(), 1), start + 1, None)
        filled = (
            (number, one)
            for number, one in records
            if "".join(one).strip("-") and one != headings and not _is_comment(one)
        )
        body = dict(itertools.islice(filled, None if max_rows is None else max_rows + 1))
        if max_rows is not None and len(body) > max_rows:
            raise InputError(f"{path} has more than {max_rows:,} rows, and the limit is {max_rows:,}. Keep fewer.")
        _check_records(path, body, len(headings), sheet.delimiter)
        table = _table(account, names, "row", body, sheet.delimiter)
    except InputError as error:
        raise UnreadError(str(error), account) from error
    is_sums = len(body) > 1 and _SUMS.fullmatch(next(filter(None, body[max(body)])))
    return table.without("a row of sums", [False] * (len(body) - 1) + [True]) if is_sums else table


def feature_table(path: Path, features: Sequence[Any], columns: Columns, section: TableSection | None = None) -> Table:
    """Read the attributes of a map's features as a table. A feature's own id fills an empty `id`."""
    headings = tuple(dict.fromkeys(key for feature in features for key in feature.properties))
    body = {number: [as_text(one.properties.get(key)) for key in headings] for number, one in enumerate(features, 1)}
    account = TableAccount(path, headings=headings, columns={name: Column() for name in columns})
    table = _table(account, Headings(columns, section.columns if section else None), "feature", body, "")
    for index, (row, feature) in enumerate(zip(table.rows, features, strict=True)):
        table.rows[index] = replace(row, cells={**row.cells, "id": row.text("id") or as_text(feature.id)})
    return table


def _table(account: TableAccount, names: Headings, noun: str, body: Mapping[int, list[str]], delimiter: str) -> Table:
    for record in body.values():
        record += [""] * (len(account.headings) - len(record))
    at = names.match(
        account, lambda one: {key: each[one] for key, each in body.items() if each[one].lower() not in BLANKS}
    )
    first = next(iter(body.values())) if body and noun == "row" else []
    below = {name: first[one].strip("()[] ") for name, one in at.items() if first and unit_of(name)}
    if not re.search(r"\d", "".join(first)) and any(
        text and is_unit(text, unit_of(name)) for name, text in below.items()
    ):
        body = dict(itertools.islice(body.items(), 1, None))  # It is a row of units.
        for name, text in below.items():
            account.columns[name].unit = account.columns[name].unit if text.lower() in BLANKS else text
    account.rows = len(body)
    account.remarks += names.look_alikes(account)
    marks: set[str] = set()
    for name, position in at.items():
        may_be_list = name.partition("_")[0].endswith("s")  # so that its commas prove nothing
        marks |= decimal_marks({record[position] for record in body.values()}) - set("," * may_be_list)
    units, style = {name: account.columns[name].unit for name in at}, Style("".join(sorted(marks)), delimiter)
    rows = [
        Row(f"{account.path}, {noun} {number}", {name: record[one] for name, one in at.items()}, units, style)
        for number, record in body.items()
    ]
    return Table(account.path, rows, account=account)


def _find_headings(
    sheets: list[Sheet], names: Headings, choices: Sequence[Collection[str]], account: TableAccount, wanted: str | None
) -> tuple[Sheet, int]:
    """Return the sheet and the row of the headings. The account gets the likeliest ones even if none will do."""
    path, is_book = account.path, bool(account.sheets)
    if is_book:
        sheets = [
            one for one in sheets if (name_key(one.name or "") == name_key(wanted) if wanted else not one.is_hidden)
        ]
        if not sheets:
            raise InputError(f"{path} has no sheet {wanted!r}. Set `sheet` to one of {some(account.sheets)}.")
    rows = [(sheet, at, names.named_by(row)) for sheet in sheets for at, row in enumerate(sheet.opening) if any(row)]
    fitting = [one for one in rows if one[2] and any(one[2] >= set(choice) for choice in choices)]
    if not rows:
        raise InputError(
            f"{path} has no row of headings: it is empty. Start it with {','.join(choices[0] or names.columns)}"
        )
    sheet, start, _ = (
        min(fitting, key=lambda one: (one[1], -len(one[2])))
        if fitting
        else max(rows, key=lambda one: (len(one[2]), sum(map(bool, one[0].opening[one[1]]))))
    )
    account.sheet, account.headings = sheet.name, tuple(sheet.opening[start])
    if not fitting:
        names.match(account, lambda _: None)
        needed = ", or ".join(" and ".join(choice or names.columns) for choice in choices[:3])
        raise InputError(
            f"{path} has no row of headings with {needed}: it has {some([one[:40] for one in account.headings])}. "
            "Rename them, or say which is which in `columns`, as in `columns: {"
            f"{next((name for name in choices[0] if not account.columns[name].heading), 'id')}: Heading}}`."
        )
    if is_book and len(rivals := dict.fromkeys(str(one[0].name) for one in fitting)) > 1:
        raise InputError(f"{path} has several sheets that could be meant. Set `sheet` to one of {some(rivals)}.")
    return sheet, start


def _is_comment(record: list[str]) -> bool:
    """Tell a remark, or a row that was switched off with `# `."""
    return record[0].startswith(("#", "```")) and (record[0][1:2] in (" ", "#") or not any(record[1:]))


def _check_records(path: Path, body: Mapping[int, list[str]], width: int, delimiter: str) -> None:
    for number, record in body.items():
        if len(record) > width and any(record[width:]):
            raise InputError(
                f"{path}, row {number}: has more cells than there are headings. Quote values that hold {delimiter!r}."
            )
    marked = [at for at, one in body.items() if one[0][:1] == "#" and re.fullmatch(r"(?i)#(?!n/a$).*[^!?]", one[0])]
    if 0 < len(marked) < len(body):
        raise InputError(
            f"{path}, row {marked[0]}: {body[marked[0]][0]!r} could be a name, or a row that is switched off. "
            "Remove the #, or put a space after it to leave the row out."
        )
