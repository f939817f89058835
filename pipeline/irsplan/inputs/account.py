"""How a table was read, for the user to check."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

_EXAMPLES = 3
_NAMES_SHOWN = 20


@dataclass
class Source:
    """Where one of our columns came from."""

    heading: str | None = None  # None if the file has none for it
    unit: str = ""  # that the heading gives
    default: str = ""  # what stood in for empty cells, if anything did
    defaulted: int = 0  # in how many rows


@dataclass
class TableAccount:
    """What was made of one file."""

    path: Path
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
        used = {column.heading for column in self.columns.values()}
        return [heading for heading in self.headings if heading and heading not in used]

    def count(self, reason: str, rows: int) -> None:
        """Note some rows as left out."""
        if rows:
            self.left_out[reason] = self.left_out.get(reason, 0) + int(rows)

    def stood_in(self, name: str, default: object, rows: int = 1) -> None:
        """Note that some more rows took a default."""
        self.columns[name].default = _shown(default)
        self.columns[name].defaulted += rows

    def show(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Keep the first few rows as examples, without their empty values."""
        for row in islice(rows, _EXAMPLES):
            self.examples.append({name: one for name, one in row.items() if one == one and one not in (None, "", ())})

    def as_json(self) -> dict[str, Any]:
        """Return it in JSON's types."""
        return dataclasses.asdict(self) | {"path": str(self.path), "unused": self.unused}

    def text(self) -> str:
        """Return it as lines for a terminal, without the remarks."""
        sheet = f", sheet {self.sheet!r}" if self.sheet else ""
        used = "not used" if self.error else f"{self.rows - sum(self.left_out.values()):,} used"
        lines = [f"{self.path.name}{sheet}: {self.rows:,} row{'s' * (self.rows != 1)}, {used}"]
        for name, column in self.columns.items():
            is_our_unit = column.unit.lower() in ("", *name.split("_"))
            source = f"from {column.heading!r}" + ("" if is_our_unit else f", unit {column.unit}")
            if column.heading is None:
                source = f"no column, so {column.default}" if column.defaulted else ""
            elif column.defaulted:
                source += f"; {column.default} where it is empty ({column.defaulted:,})"
            lines += [f"  {name:<26}{source}"] * bool(source)
        lines += [f"  {'not used':<26}{', '.join(map(repr, self.unused))}"] * bool(self.unused)
        lines += [f"  {'left out':<26}{reason}: {rows:,}" for reason, rows in self.left_out.items()]
        for row in self.examples:
            lines.append(f"  {'read as':<26}" + ", ".join(f"{name} {_shown(value)}" for name, value in row.items()))
        return "\n".join("".join(char if char.isprintable() else " " for char in line) for line in lines)


def some(names: Collection[str]) -> str:
    """Quote the first few names, for a message."""
    hidden = len(names) - _NAMES_SHOWN
    return ", ".join(repr(str(name)) for name in islice(names, _NAMES_SHOWN)) + f" and {hidden:,} more" * (hidden > 0)


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_shown, value))
    return f"{round(value, 3):.12g}" if isinstance(value, float) else str(value)
