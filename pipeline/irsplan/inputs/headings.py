"""Which of a table's headings gives which of our columns, and the account of how a table was read."""

import dataclasses
import difflib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from irsplan.errors import InputError
from irsplan.inputs.quantities import MONEY, is_unit, plain_forms, unit_of
from irsplan.params.section import TableSection
from irsplan.params.validation import did_you_mean
from irsplan.words import counted, one_line, some

EXAMPLES = 3


@dataclass
class Source:
    """Where one of our columns came from."""

    heading: str | None = None  # None if the file has none for it
    unit: str = ""  # that the heading gives
    unit_heading: str = ""  # of a column that gives each row's
    default: str = ""  # what stood in for empty cells, if anything did
    defaulted: int = 0  # in how many rows
    is_chosen: bool = False  # by `columns`


@dataclass
class TableAccount:
    """What was made of one file."""

    path: Path = field(default_factory=Path)
    rows: int = 0
    headings: tuple[str, ...] = ()
    columns: dict[str, Source] = field(default_factory=dict)  # all that this kind of table can have, by our name
    sheet: str | None = None
    sheets: tuple[str, ...] = ()
    examples: list[dict[str, Any]] = field(default_factory=list)  # the first rows that are used, as understood
    left_out: dict[str, int] = field(default_factory=dict)  # rows, by reason
    remarks: list[str] = field(default_factory=list)
    error: str | None = None  # why the file cannot be used

    @property
    def unused(self) -> list[str]:
        """The headings that give nothing."""
        used = {heading for column in self.columns.values() for heading in (column.heading, column.unit_heading)}
        return [heading for heading in self.headings if heading and heading not in used]

    @property
    def notes(self) -> list[str]:
        """The remarks, after one on those headings, as one of them may have been meant to."""
        unused = f"Columns of {self.path.name} that are not used: {some(self.unused)}."
        return [unused] * bool(self.unused) + self.remarks

    def count(self, reason: str, rows: int) -> None:
        """Note some rows as left out."""
        if rows:
            self.left_out[reason] = self.left_out.get(reason, 0) + int(rows)

    def stood_in(self, name: str, default: object, rows: int = 1) -> None:
        """Note that some more rows took a default."""
        if rows:
            self.columns[name].default = _shown(default)
            self.columns[name].defaulted += int(rows)

    def show(self, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Keep the first few rows as examples, without their empty values. Return all."""
        self.examples = [{key: row[key] for key in row if row[key] not in (None, "", ())} for row in rows[:EXAMPLES]]
        return rows

    def as_json(self) -> dict[str, Any]:
        """Return it in JSON's types."""
        return dataclasses.asdict(self) | {"path": str(self.path), "unused": self.unused}

    def text(self) -> str:
        """Return it as lines for a terminal, without the remarks."""
        sheet = f", sheet {self.sheet!r}" if self.sheet else ""
        used = "not used" if self.error else f"{self.rows - sum(self.left_out.values()):,} used"
        lines = [f"{self.path.name}{sheet}: {counted(self.rows, 'row')}, {used}"]
        for name, column in self.columns.items():
            is_our_unit = column.unit.lower() in ("", *name.split("_"))
            source = f"from {column.heading!r}" + ("" if is_our_unit else f", unit {column.unit}")
            source += f", in the units of {column.unit_heading!r}" * bool(column.unit_heading)
            if column.heading is None:
                source = f"no column, so {column.default}" if column.defaulted else ""
            elif column.defaulted:
                source += f"; {column.default} where it is empty ({column.defaulted:,})"
            lines += [f"  {name:<26}{source}"] * bool(source)
        lines += [f"  {'not used':<26}{', '.join(map(repr, self.unused))}"] * bool(self.unused)
        lines += [f"  {'left out':<26}{reason}: {rows:,}" for reason, rows in self.left_out.items()]
        for row in self.examples:
            lines.append(f"  {'read as':<26}" + ", ".join(f"{name} {_shown(value)}" for name, value in row.items()))
        return "\n".join(map(one_line, lines))


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_shown, value))
    return f"{round(value, 3):.12g}" if isinstance(value, float) else str(value)


_REMARK = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]][\s*:.]*$")
_BETWEEN_WORDS = re.compile(r"[\s_/,()\[\]*:-]+|(?<=[a-z]{2})(?=[A-Z€$£°])|(?i:(?=db[wmid]$))")
_YEARLY = r"year|yr|p\.?a\.?"
# What a heading may remark beside a unit without changing what its values mean.
_ASIDES = re.compile(
    r"\b(?:in(?= \S)|agl|above|ground|level|true|north|from|clockwise|optional|required|max|total|dl|tx|mech\w*|centre"
    r"|approx\w*\.?|estimated|measured|surveyed|installed|actual|20\d\d"
    rf"|center|net|gross|list|each|per|unit|(?:ex|incl?|excl?)\.? ?(?:vat|tax)|{_YEARLY})(?!\w)|[,/]",
    re.IGNORECASE,
)


class Headings:
    """Our columns, each with its other spellings and the best first; and the headings that the user chose for some."""

    def __init__(self, columns: Mapping[str, Any], section: TableSection | None) -> None:
        self.names, self.length_unit = columns.keys(), getattr(section, "unit", None)
        with_units = [name for name in columns if unit_of(name) not in ("", MONEY)]
        self._ranks = {_simplified(name.rpartition("_")[0]): (name, 0) for name in with_units}
        for name, column in columns.items():
            others = column.spellings.split()
            spellings = others if name in others else (name, *others)
            self._ranks |= {_simplified(spelling): (name, rank) for rank, spelling in enumerate(spellings)}
        self.chosen: dict[str, str | None] = {}
        for name, heading in ((section and section.columns) or {}).items():
            if (found := self._spelt(name)) is None:
                near = did_you_mean(name, columns) or f" It can have {', '.join(columns)}."
                raise InputError(f"`columns` names {name!r}, which is no column of this table. Ours comes first.{near}")
            self.chosen[found[0]] = heading

    def named_by(self, headings: Sequence[str]) -> set[str]:
        """Return the columns that a row would give, if it were the headings."""
        spelt = {found[0] for heading in headings if (found := self._spelt(heading[:200]))}
        return spelt | {name for name, wanted in self.chosen.items() if wanted and _position(wanted, headings) >= 0}

    def match(self, account: TableAccount, filled: Callable[[int], object]) -> dict[str, int]:
        """Return each column's position, and fill in the account. `filled` gives the values under a heading."""
        path, headings, chosen = account.path, account.headings, dict(self.chosen)
        account.columns = {name: Source() for name in self.names}
        if self.names >= set(headings):  # irsplan wrote it, so the headings of the user's own tables are not there.
            chosen = {name: wanted for name, wanted in chosen.items() if not wanted or _position(wanted, headings) >= 0}
        at = {name: _position(wanted, headings) for name, wanted in chosen.items() if wanted}
        if lacking := [chosen[name] for name in at if at[name] < 0]:
            raise InputError(f"{path} has no heading {lacking[0]!r}, which `columns` names. It has {some(headings)}.")
        rivals: dict[str, list[tuple[bool, int, int]]] = {}
        for position, heading in enumerate(headings):
            if (found := self._spelt(heading)) and found[0] not in chosen and position not in at.values():
                rivals.setdefault(found[0], []).append((False, found[1], position))
        for name, each in rivals.items():
            ranked = sorted((not filled(one), rank, one) for _, rank, one in each) if len(each) > 1 else each
            best = at[name] = ranked[0][2]
            for other in (one for is_empty, _, one in ranked[1:] if not is_empty and filled(one) != filled(best)):
                both = f"both {headings[best]!r} and {headings[other]!r} could give {name}"
                if _simplified(headings[best]) == _simplified(headings[other]):
                    raise InputError(f"{path}: {both}, and they differ. Rename one, or choose in `columns`.")
                account.remarks.append(f"In {path.name}, {both}. The first does; `columns` can choose.")
        for name, position in at.items():
            unit = _unit_in(chosen.get(name) or "", name) or _unit_in(headings[position], name)
            account.columns[name] = Source(headings[position], unit, is_chosen=name in chosen)
            if unit and not is_unit(unit, unit_of(name)) and filled(position):
                raise InputError(
                    f"{path}: {unit!r}, in the heading {headings[position]!r}, is no unit that irsplan knows "
                    f"for {name}. Convert the column and rename it, or leave it out with `columns: {{{name}: null}}`."
                )
        self._point_out_look_alikes(account)
        return at

    @staticmethod
    def units_beside(account: TableAccount, at: Mapping[str, int]) -> dict[str, int]:
        """Return where a column has its units in another, as `EIRP` has in `EIRP_UNIT`."""
        simple = [re.sub("units$|uom$", "unit", _simplified(heading)) for heading in account.headings]
        wanted = {name: simple[position] + "unit" for name, position in at.items() if unit_of(name)}
        found = {name: simple.index(heading) for name, heading in wanted.items() if heading in simple}
        for name, position in found.items():
            account.columns[name].unit_heading = account.headings[position]
        return found

    def _point_out_look_alikes(self, account: TableAccount) -> None:
        """An unused heading may be meant for a column that has none."""
        free = {name for name, column in account.columns.items() if column.heading is None} - self.chosen.keys()
        spellings = {spelling: name for spelling, (name, _) in self._ranks.items() if name in free}
        near: dict[str, str] = {}
        for heading in account.unused[:200]:
            words = re.findall(r"[^\W_]{5,}", heading.casefold())
            close = difflib.get_close_matches(_simplified(_REMARK.sub("", heading)), spellings, n=1, cutoff=0.82)
            for spelling in close or [word for word in words if word in spellings]:
                near.setdefault(spellings[spelling], heading)
        if pairs := ", ".join(f"{name}: {heading!r}" for name, heading in near.items()):
            remedy = f"To use them, set `columns: {{{pairs}}}`."
            account.remarks.append(f"Some headings of {account.path.name} look like ours. {remedy}")

    def _spelt(self, heading: str) -> tuple[str, int] | None:
        bare = _REMARK.sub("", heading)
        found = self._ranks.get(_simplified(heading)) or self._ranks.get(_simplified(bare))
        for stem, rest in () if found else _endings(bare):
            if (one := self._ranks.get(_simplified(stem))) and is_unit(rest, unit_of(one[0])):
                found = found or one
        is_rent = found and unit_of(found[0]) == MONEY and re.search(rf"(?i)(?<![a-z])(?:{_YEARLY})(?![a-z])", heading)
        return self._ranks.get("yearlycost") if is_rent else found


def _endings(heading: str) -> list[tuple[str, str]]:
    """List the ways to part a heading into a name and the rest, as in `height_ft_agl`, `Height in m` or `heightFt`."""
    words = list(filter(None, _BETWEEN_WORDS.split(heading)))[:12]
    return [("".join(words[:at]), _without_asides(" ".join(words[at:]))) for at in range(1, len(words))]


def _without_asides(text: str) -> str:
    return " ".join(_ASIDES.sub(" ", text).split())


def _unit_in(heading: str, name: str) -> str:
    """Whatever a heading remarks at its end counts as its unit, so that none is dropped for being unknown."""
    unit, remark = unit_of(name), _REMARK.search(heading := plain_forms(heading))
    if unit and remark and (said := _without_asides(remark[1])):
        is_name = _simplified(said) in name.split("_") and not is_unit(said, unit)
        return "" if is_name else said
    rests = [rest for _, rest in _endings(_REMARK.sub("", heading)) if rest]
    words = rests[0].split() if rests and unit != MONEY else []  # Any three capitals could be a currency.
    return next((one for one in (*rests, *words) if is_unit(one, unit)), "")


def _position(wanted: str, headings: Sequence[str]) -> int:
    """Find the heading that the user named, who may have added its unit in brackets."""
    simple = [_simplified(heading) for heading in headings]
    forms = (wanted, headings), (_simplified(wanted), simple), (_simplified(_REMARK.sub("", wanted)), simple)
    return next((listed.index(form) for form, listed in forms if form and form in listed), -1)


def _simplified(heading: str) -> str:
    return re.sub(r"[\W_]", "", plain_forms(heading).casefold())
