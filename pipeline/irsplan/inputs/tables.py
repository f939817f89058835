"""Users' tables: CSV files, workbooks and the attributes of a map's features, all read in one way."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, islice
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from irsplan.arrays import Floats
from irsplan.errors import InputError
from irsplan.inputs import quantities
from irsplan.inputs.headings import Headings, TableAccount
from irsplan.inputs.quantities import BLANKS, Style, currency_named, currency_of, unit_of
from irsplan.inputs.text import Sheet, as_text, sheets_of
from irsplan.params.layout import MAX_HEIGHT_M
from irsplan.params.section import TableSection
from irsplan.words import some

Value = TypeVar("Value")

Body = dict[int, list[str]]  # records, by the number of their row
_ROWS_SHOWN = 20
_OPENING_ROWS = 50  # among which the headings are
_YES = ("1", "yes", "y", "true", "x", "on", "active", "on air", "vrai", "wahr", "verdadero", "vero", "ja", "oui")
_NO = ("0", "no", "n", "false", "off", "inactive", "off air", "faux", "falsch", "falso", "nein", "non")
_SUMS = re.compile(r"(?i)(?:grand |sub)?(?:totals?|sum|summe|gesamt):?")


class Column(NamedTuple):
    """One of our columns. Its name ends in its unit, and it holds text unless it has a range or a parser."""

    spellings: str = ""  # its other names, parted by spaces, the best first
    within: tuple[float, float] | None = None  # the range of its numbers
    whole: bool = False
    most: int = 0  # if a cell lists numbers: how many at most
    parse: Callable[["Row"], Any] | None = None
    doubt: tuple[float, str] = math.inf, ""  # above so much, a value under a foreign heading may be something else

    def read(self, name: str, row: "Row") -> Any:
        """Return a row's value, or None for a blank."""
        if self.within is None:
            return (self.parse(row) if self.parse else row.word(name)) if row.word(name) else None
        if not self.most:
            return row.number(name, *self.within, whole=self.whole)
        if len(listed := row.numbers(name, *self.within)) > self.most:
            raise row.error(f"{name} can list {self.most} values at most. List fewer.")
        return listed or None


HEIGHT = Column(within=(0.1, MAX_HEIGHT_M), doubt=(350, "an altitude, or in feet"))
Columns = Mapping[str, Column]
NUMBERS = -math.inf, math.inf  # the range of a column that its reader judges


@dataclass(frozen=True, slots=True)
class Row:
    """One record. Its methods raise an InputError that names the file, the row and the column."""

    place: str  # such as "sites.csv, row 4"
    cells: dict[str, str]  # by column name; a column that the file lacks is absent
    units: dict[str, str]  # that the headings give; all rows of a table share it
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
        if whole and not (text := self.text(column)).endswith("000") and (digits := quantities.ungrouped(text)) != text:
            return self._within(column, int(digits), low, high)
        value = self._parsed(quantities.quantity, column)
        return None if value is None else self._within(column, value, low, high, whole=whole)

    def numbers(self, column: str, low: float = -math.inf, high: float = math.inf) -> tuple[float, ...]:
        """Return the distinct numbers in a cell that lists some."""
        return tuple(self._within(column, one, low, high) for one in self._parsed(quantities.listed, column))

    def flag(self, column: str) -> bool:
        """Return a cell's yes or no."""
        if (word := name_key(self.text(column))) not in (*_YES, *_NO):
            raise self.error(f"{column} must be yes or no, but is {self.text(column)!r}.")
        return word in _YES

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

    account: TableAccount
    columns: Columns
    rows: list[Row]
    faults: dict[int, str]  # each faulty row's first mistake, by its index

    @property
    def path(self) -> Path:
        """The file."""
        return self.account.path

    def has(self, column: str) -> bool:
        """Tell whether any row fills a column."""
        return bool(self.rows) and column in self.rows[0].cells and any(row.word(column) for row in self.rows)

    def texts(self, column: str) -> list[str]:
        """Return a column as it was typed."""
        return [row.cells.get(column, "") for row in self.rows]

    def values(self, column: str, read: Callable[[Row], Any] | None = None) -> list[Any]:
        """Read a column as it is described, or with a function that looks at no other: once for each distinct text."""
        texts, known, wrong = self.texts(column), {}, {}
        read = read or partial(self._read, column)
        for text, row in dict(zip(texts, self.rows, strict=True)).items():
            try:
                known[text] = read(row)
            except InputError as error:
                wrong[text] = str(error).removeprefix(f"{row.place}: ")
        for index in (index for index, text in enumerate(texts) if text in wrong):
            self.blame(index, wrong[texts[index]])
        return list(map(known.get, texts))

    def _read(self, name: str, row: Row) -> Any:
        """Our own heading, or one that the user chose, vouches for a value that is in doubt."""
        column, source = self.columns[name], self.account.columns[name]
        value, (most, guess) = column.read(name, row), column.doubt
        largest = max(value) if column.most and value else value
        if guess and largest and largest > most and source.heading != name and not source.is_chosen:
            remedy = f"Correct it, or confirm it with its unit: `columns: {{{name}: '{source.heading} (UNIT)'}}`."
            raise row.error(f"{source.heading!r} gives a {name} of {largest:g}, so it may be {guess}. {remedy}")
        return value

    def records(self, **defaults: Any) -> list[dict[str, Any]]:
        """Return each row's values, without blanks and faults. A default stands in for its column's blanks."""
        records: list[dict[str, Any]] = [{} for _ in self.rows]
        for name in filter(self.has, self.columns):
            for record, value in zip(records, self.values(name), strict=True):
                if value is not None:
                    record[name] = value
        for name, default in defaults.items():
            for record in (lacking := [record for record in records if name not in record]):
                record[name] = default
            self.account.stood_in(name, default, len(lacking))
        return self.account.show(records)

    def numbers(self, column: str) -> Floats:
        """Return a column of numbers, with NaN for blanks and faults."""
        return np.array(self.values(column) if self.has(column) else [None] * len(self.rows), dtype=float)

    def ids(self, prefix: str, stand_ins: Iterable[str] = ("name",)) -> list[str]:
        """Return each row's `id`; failing that, the first of `stand_ins` that tells all rows apart; or `PREFIX-1`."""
        names = next((one for one in map(self.texts, stand_ins) if any(one) and len(set(one)) == len(one)), None)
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

    def currency(self, stated: str | None, *columns: str) -> str | None:
        """Return the currency that `catalogue.currency`, and some columns' headings and cells, must agree on.

        A sign such as $ stands for many, so it agrees with any code but those that have their own sign.
        """
        places = {currency_named(stated): "catalogue.currency"} if stated else {}
        for name in columns:
            places.setdefault(currency_of(self.account.columns[name].unit), f"a heading of {self.path}")
            for text, row in {row.word(name): row for row in reversed(self.rows)}.items():
                places.setdefault((currency_named if name == "currency" else currency_of)(text), row.place)
        signs = [mark for mark in places if mark and unicodedata.category(mark[-1]) == "Sc"]
        codes = [mark for mark in places if mark and mark not in signs]
        if len(codes) > 1 or len(signs) > 1 or (signs and set(codes) & {"EUR", "GBP", "INR", "KRW"}):
            named = " and ".join(f"{mark} ({places[mark]})" for mark in (*codes, *signs))
            raise InputError(f"The prices are in more than one currency: {named}. Convert them to one.")
        return next(iter(codes or signs), None)

    def assume_unit(self, unit: str, *columns: str) -> None:
        """Give a unit to those of some columns whose headings have none."""
        self.rows[0].units.update({name: self.account.columns[name].unit or unit for name in columns})

    def without(self, reason: str, unwanted: Collection[Any]) -> Self:
        """Return the other rows, with their faults, and count these as left out."""
        kept = [index for index, is_unwanted in enumerate(unwanted) if not is_unwanted]
        self.account.count(reason, len(self.rows) - len(kept))
        faults = {new: self.faults[old] for new, old in enumerate(kept) if old in self.faults}
        return replace(self, rows=[self.rows[index] for index in kept], faults=faults)

    def blame(self, index: int, message: str) -> None:
        """Record a row's mistake, unless it has one."""
        self.faults.setdefault(index, f"{self.rows[index].place}: {message}")

    def refuse_faults(self) -> None:
        """Raise one error for all faulty rows, if there are any."""
        refuse_rows([self.faults[index] for index in sorted(self.faults)])


def plain_name(text: str) -> str:
    """Return a name in one spelling, whatever an editor did to its spaces and accents."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def name_key(name: str) -> str:
    """Return what the spellings of a name share. Spreadsheets write 007 as 7, and data frames write 7 as 7.0."""
    plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
    return re.sub(r"^0*(\d+)(?:[.,]0*)?$", r"\1", plain)


def refuse_rows(problems: list[str]) -> None:
    """Raise one error for all faulty rows, if there are any."""
    if problems:
        hidden = len(problems) - _ROWS_SHOWN
        raise InputError("\n".join(problems[:_ROWS_SHOWN] + [f"... and {hidden:,} more rows."] * (hidden > 0)))


def read_table(
    path: Path,
    columns: Columns,
    section: TableSection | None = None,
    *,
    needs: Sequence[Collection[str]] = ((),),
    max_rows: int | None = None,
    account: TableAccount | None = None,
) -> Table:
    """Read the records under the first row that names all the columns of some group in `needs`.

    A table of more than `max_rows` is refused without being read to its end. An `account` is filled in even then.
    """
    sheets, names, account = sheets_of(path), Headings(columns, section), account or TableAccount(path)
    account.sheets = tuple(sheet.name for sheet in sheets if sheet.name)
    sheet, start = _find_headings(sheets, names, needs, account, section.sheet if section else None)
    above = next(islice(sheet.records(), start - 1, None)) if start else []
    body = _body(path, sheet, start, list(account.headings), max_rows)
    table = Table(account, columns, _rows(account, names, body, sheet.delimiter, above), {})
    is_sums = len(body) > 1 and _SUMS.fullmatch(next(filter(None, body[max(body)])))
    return table.without("a row of sums", [False] * (len(body) - 1) + [True]) if is_sums else table


def feature_table(path: Path, features: Sequence[Any], columns: Columns, section: TableSection | None = None) -> Table:
    """Read the attributes of a map's features as a table. A feature's own id fills an empty `id`."""
    headings = tuple(dict.fromkeys(key for one in features for key in one.properties))
    body = {number: [as_text(one.properties.get(key)) for key in headings] for number, one in enumerate(features, 1)}
    rows = _rows(account := TableAccount(path, headings=headings), Headings(columns, section), body, "", None)
    for row, feature in zip(rows, features, strict=True):
        row.cells["id"] = row.text("id") or as_text(feature.id)
    return Table(account, columns, rows, {})


def _rows(account: TableAccount, names: Headings, body: Body, delimiter: str, above: list[str] | None) -> list[Row]:
    """Units may stand in the row `above` the headings, in that below, or in a column. A map's features have no rows."""
    at = names.match(account, lambda at: {key: one[at] for key, one in body.items() if one[at].lower() not in BLANKS})
    _take_units(account, at, above or ())
    if above is not None and body and _take_units(account, at, body[min(body)]):
        del body[min(body)]
    _share_length_unit(account, at.keys() - {"x_m", "y_m"}, names.length_unit)
    marks: set[str] = set()
    for name, position in at.items():
        may_be_list = name.partition("_")[0].endswith("s")  # so that its commas prove nothing
        marks |= quantities.decimal_marks({record[position] for record in body.values()}) - set("," * may_be_list)
    for name, position in names.units_beside(account, at).items():
        for record in (record for record in body.values() if record[at[name]][-1:].isdigit()):
            record[at[name]] = f"{record[at[name]]} {record[position]}".strip()
    units, style = {name: account.columns[name].unit for name in at}, Style("".join(sorted(marks)), delimiter)
    account.rows, place = len(body), f"{account.path}, {'feature' if above is None else 'row'}"
    return [Row(f"{place} {row}", {name: body[row][at[name]] for name in at}, units, style) for row in body]


def _take_units(account: TableAccount, at: Mapping[str, int], record: Sequence[str]) -> bool:
    """Tell whether a record is a row of units, and if so note them."""
    said = {name: record[one].strip("()[] ") for name, one in at.items() if one < len(record) and unit_of(name)}
    said = {name: text for name, text in said.items() if text.lower() not in BLANKS}
    if re.search(r"\d", "".join(record)) or not any(quantities.is_unit(said[name], unit_of(name)) for name in said):
        return False
    for name, text in said.items():
        account.columns[name].unit = text
    return True


def _share_length_unit(account: TableAccount, names: Collection[str], stated: str | None) -> None:
    """Sizes that name no unit have the one that is stated, or else that on which the table's other sizes agree."""
    sizes = [account.columns[name] for name in names if unit_of(name) == "m"]
    named = {stated} if stated else {size.unit.casefold() for size in sizes if size.unit}
    for size in sizes * (len(named) == 1):
        size.unit = size.unit or min(named)


def _find_headings(
    sheets: list[Sheet], names: Headings, choices: Sequence[Collection[str]], account: TableAccount, wanted: str | None
) -> tuple[Sheet, int]:
    """Return the sheet and the row of the headings. The account gets the likeliest ones even if none will do."""
    path, needed = account.path, ", or ".join(" and ".join(choice or names.names) for choice in choices[:3])
    is_meant = [name_key(one.name) == name_key(wanted) if one.name and wanted else not one.is_hidden for one in sheets]
    if not any(is_meant):
        raise InputError(f"{path} has no sheet {wanted!r}. Set `sheet` to one of {some(account.sheets)}.")
    openings = ((sheet, islice(sheet.opening, _OPENING_ROWS)) for sheet in compress(sheets, is_meant))
    rows = [(names.named_by(row), sheet, at, row) for sheet, own in openings for at, row in enumerate(own) if any(row)]
    if not rows:
        raise InputError(f"{path} has no row of headings: it is empty. Start it with {needed}.")
    fitting = [one for one in rows if one[0] and any(one[0] >= set(choice) for choice in choices)]
    likeliest = max(rows, key=lambda one: (len(one[0]), sum(map(bool, one[3]))))
    named, sheet, start, row = min(fitting, key=lambda one: (one[2], -len(one[0])), default=likeliest)
    account.sheet, account.headings = sheet.name, tuple(row)
    if not fitting:
        names.match(account, lambda _: None)
        lacking = next((name for name in choices[0] if name not in named), "id")
        raise InputError(
            f"{path} has no row of headings with {needed}: it has {some([one[:40] for one in row])}. "
            f"Rename them, or say which is which in `columns`, as in `columns: {{{lacking}: Heading}}`."
        )
    if len(rivals := dict.fromkeys(str(one[1].name) for one in fitting)) > 1:
        raise InputError(f"{path} has several sheets that could be meant. Set `sheet` to one of {some(rivals)}.")
    return sheet, start


def _body(path: Path, sheet: Sheet, start: int, headings: list[str], max_rows: int | None) -> Body:
    """Return the records by their row's number, without rules, repeated headings, remarks and rows after `# `."""
    body: Body = {}
    for number, record in islice(enumerate(sheet.records(), 1), start + 1, None):
        if not "".join(record).strip("-") or record == headings:
            continue
        if record[0].startswith(("#", "```")) and (record[0][1:2] in (" ", "#") or not any(record[1:])):
            continue
        if len(body) == max_rows:
            raise InputError(f"{path} has more than {max_rows:,} rows, and the limit is {max_rows:,}. Keep fewer.")
        if any(record[len(headings) :]):
            remedy = f"Quote values that hold {sheet.delimiter!r}."
            raise InputError(f"{path}, row {number}: has more cells than there are headings. {remedy}")
        body[number] = record + [""] * (len(headings) - len(record))
    marked = [at for at, one in body.items() if one[0][:1] == "#" and re.fullmatch(r"(?i)#(?!n/a$).*[^!?]", one[0])]
    if 0 < len(marked) < len(body):
        raise InputError(
            f"{path}, row {marked[0]}: {body[marked[0]][0]!r} could be a name, or a row that is switched off. "
            "Remove the #, or put a space after it to leave the row out."
        )
    return body
