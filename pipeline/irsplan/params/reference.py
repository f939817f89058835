"""What is written from the schema: a params.yaml with comments, and the manual's list of keys.

In the checkout, `python -m irsplan.params.reference` rewrites params.yaml and docs/parameters.md.
"""

import json
import re
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from irsplan.files import write_text
from irsplan.params.schema import PAPER, PRESETS, Params, fields, leaves, value_of
from irsplan.params.section import Section, TableSection

_HEADER = """\
# Parameters of irsplan. A key that is left out takes its default; the manual's docs/parameters.md lists them all.
# Paths are relative to this file. `irsplan check` validates it; `irsplan preview` draws the layout."""
# What every user must decide, or will soon want to.
_DECISIONS = ["preset", "area.name", "area.latitude", "area.longitude", "area.size_m"]
_DECISIONS += ["network.file", "catalogue.file", "plan.coverage"]
_COMMENT_COLUMN = 34
_YAML_WORDS = {"null", "true", "false", "yes", "no", "on", "off", "y", "n"}


def render_params(params: Params) -> str:
    """Return a params.yaml that loads as `params`: with what was set and what must be decided."""
    shown = {*leaves(params.typed()), *_DECISIONS}
    level = "min_power_dbm" if params.plan.min_rsrp_dbm is None else "min_rsrp_dbm"
    offered = _in_use(params, "plan", level, "min_sinr_db")  # Left out, these follow a network that is added later.
    if params.network.file is None:
        shown |= {"radio.tx_power_dbm", *_in_use(params, "base_station", "row", "column", "height_m")}
        offered |= {"radio.frequency_hz"}
    shown |= _in_use(params, "target", "rows", "columns")
    if not params.sites.buildable:  # Otherwise the costs of mounts are asked for when a catalogue is named.
        shown |= {"plan.site_cost", "radio.frequency_hz"}
    lines = [_HEADER]
    for key, field in fields():
        value, label = value_of(params, key), "  " * key.count(".") + key.rpartition(".")[2] + ":"
        if isinstance(value, Section):
            lines += [label] * any(each.startswith(f"{key}.") and _is_said(params, each) for each in shown)
        elif any(f"{each}.".startswith(f"{key}.") for each in shown) and _is_said(params, key):
            lines.append(_commented(f"{label} {yaml_value(value)}", field.description))
        elif key in offered:
            lines.append(_commented(f"  # {label.strip()} {yaml_value(value)}", field.description))
    return "\n".join(lines) + "\n"


def _in_use(params: Params, section: str, *names: str) -> set[str]:
    return {f"{section}.{name}" for name in names if value_of(params, f"{section}.{name}") is not None}


def _is_said(params: Params, key: str) -> bool:
    """A form of the base station or of the target that another has displaced needs no line."""
    is_form = key.rpartition(".")[2] in ("row", "column", "rows", "columns")
    return not is_form or value_of(params, key) is not None


def summary(section: Section) -> str:
    """Return the first line of a section's description."""
    return (type(section).__doc__ or "").partition("\n")[0]


def yaml_value(value: Any) -> str:
    """Write one value on one line."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(yaml_value, value))}]"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_text(key)}: {yaml_value(each)}" for key, each in value.items()) + "}"
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, float):
        return _number(value)
    return json.dumps(value)


def _commented(line: str, comment: str | None) -> str:
    return f"{line:<{_COMMENT_COLUMN - 2}}  # {comment}" if comment else line


def _text(text: str) -> str:
    if re.fullmatch(r"[A-Za-z][\w./-]*", text, re.ASCII) and text.lower() not in _YAML_WORDS:
        return text
    escaped = (char if char.isprintable() and char not in '"\\' else _escape(char) for char in text)
    return f'"{"".join(escaped)}"'


def _escape(char: str) -> str:
    return f"\\{char}" if char in '"\\' else f"\\U{ord(char):08x}"


def _number(number: float) -> str:
    if 1e8 <= number <= 1e12 and float(short := f"{number / 1e9:g}e9") == number:
        return short
    return repr(number).removesuffix(".0")


_INTRODUCTION = """\
# Parameters

Every key of `params.yaml`. The first key, `preset`, supplies the defaults: those of `planning`, or with
`preset: paper` those of the paper's system, which are marked below where they differ. This page and the checked-in
`params.yaml` are generated from the schema by `python -m irsplan.params.reference`.

- A key that is left out takes its default. `null` means "not set".
- A range such as `>0…100` includes its ends, unless marked. `network`, `sites`, `catalogue`, `measurements`,
  `plan`, `buildings` and `vegetation` also take [`columns` and `sheet`](tables.md).
- Without `area.name`, a place other than the default goes by its coordinates.
- A key's name gives its unit. Paths are relative to the folder of `params.yaml`.
- The file is YAML 1.2 in UTF-8, as DVC reads it, so `2.8e9` is a number. A lone item counts as a list of one.
- Where a command takes `--set`, it takes these keys: `--set plan.site_cost=10`.
- `irsplan check` validates the whole file, and lists every mistake by its key.

[Layout](layout.md) explains `target` and `sites`, and gives the limits on their size.
"""
_BOUNDS = {"gt": ">", "ge": "", "lt": "<", "le": ""}


def render_reference() -> str:
    """Return docs/parameters.md."""
    sections = {key: value for key, _ in fields() if isinstance(value := value_of(Params(), key), Section)}
    alike = ("mounts.pole", "mounts.roof", "mounts.mast")
    tables = (_table(key, section) for key, section in sections.items() if key not in alike)
    return "\n".join([_INTRODUCTION, *tables])


def _table(key: str, section: Section) -> str:
    is_table = isinstance(section, TableSection)
    rows = [
        f"| `{name}` | {_default(f'{key}.{name}')} | {_allowed(field.annotation, field.metadata)} "
        f"| {field.description} |\n"
        for name, field in type(section).model_fields.items()
        if not isinstance(getattr(section, name), Section) and not (is_table and name in TableSection.model_fields)
    ]
    if not rows:
        return f"## {key}\n\n{summary(section)}\n"
    return (
        f"## {key}\n\n{summary(section)}\n\n| key | default | allowed | meaning |\n|---|---|---|---|\n{''.join(rows)}"
    )


def _default(key: str) -> str:
    paper, planning = (f"`{yaml_value(value_of(params, key))}`" for params in (PAPER, Params()))
    follows = [
        f"`{yaml_value(values[key])}` with `{given}`"
        for given, values in PRESETS["planning"].items()
        if given and key in values and not given.startswith("target.")
    ]
    return "; ".join([planning, *follows, *[f"paper: {paper}"] * (paper != planning or bool(follows))])


def _allowed(annotation: Any, constraints: list[Any]) -> str:
    """Return the choices, or the range of a number; nothing for free text and switches."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _allowed(parts[0], [bound for part in parts[1:] for bound in getattr(part, "metadata", [part])])
    if origin is Literal:
        return ", ".join(f"`{part}`" for part in parts)
    if origin is tuple:
        return f"list {_allowed(parts[0], [])}".strip()
    if origin in (Union, types.UnionType):
        return " ".join(filter(None, (_allowed(part, constraints) for part in parts if part is not types.NoneType)))
    bounds = {name: getattr(each, name) for each in constraints for name in _BOUNDS if hasattr(each, name)}
    low, high = (
        "".join(_BOUNDS[name] + yaml_value(float(bounds[name])) for name in names if name in bounds)
        for names in (("gt", "ge"), ("lt", "le"))
    )
    return f"{low}…{high}" if bounds else ""


if __name__ == "__main__":
    write_text(Path("params.yaml"), render_params(PAPER))
    write_text(Path("docs/parameters.md"), render_reference())
