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
from irsplan.params.schema import PAPER, PRESETS, Params, fields, value_of
from irsplan.params.section import Section, TableSection, leaves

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


def _commented(line: str, comment: str | None) -> str:
    return f"{line:<{_COMMENT_COLUMN - 2}}  # {comment}"


def yaml_value(value: Any) -> str:
    """Write one value on one line."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(yaml_value, value))}]"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{yaml_value(key)}: {yaml_value(each)}" for key, each in value.items()) + "}"
    if isinstance(value, float):
        power = 12 if value >= 1e12 else 9 if value >= 1e9 else 6
        short = f"{value / 10**power:g}e{power}"
        return short if 1e7 <= value <= 1e12 and float(short) == value else repr(value).removesuffix(".0")
    if not isinstance(value, str):
        return json.dumps(value)
    if re.fullmatch(r"[A-Za-z][\w./-]*", value, re.ASCII) and value.lower() not in _YAML_WORDS:
        return value
    text = value.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in text) + '"'


_INTRODUCTION = """\
# Parameters

Every key of `params.yaml`, as `python -m irsplan.params.reference` lists them from the schema. A key that is left out
takes the default of the file's `preset`: `planning`, or `paper`, which is marked where it differs.

- A key's name gives its unit. `null` means "not set". A range includes its ends, unless marked as in `>0…100`.
- Paths are relative to the file, which is YAML 1.2 in UTF-8. So `2.8e9` is a number. A lone item is a list of one.
- `network`, `sites`, `catalogue`, `measurements`, `plan`, `buildings` and `vegetation` also take
  [`columns` and `sheet`](tables.md). [Layout](layout.md) explains `target` and `sites`, and limits their size.
- `--set plan.site_cost=10` sets a key for one command. `irsplan check` lists every mistake by its key.
"""
_UNLISTED = ("network.changes_table", "mounts", "mounts.pole", "mounts.roof", "mounts.mast")
_BOUNDS = {"gt": ">", "ge": "", "lt": "<", "le": ""}


def render_reference() -> str:
    """Return docs/parameters.md."""
    lines = [_INTRODUCTION]
    for key, _ in fields():
        if isinstance(section := value_of(PAPER, key), Section) and key not in _UNLISTED:
            lines += [f"## {key}\n\n{section.__doc__}\n", "| key | default | allowed | meaning |\n|---|---|---|---|"]
            lines += [*_rows(key, section), ""]
    return "\n".join(lines)


def _rows(key: str, section: Section) -> list[str]:
    shared = TableSection.model_fields if isinstance(section, TableSection) else ()
    return [
        f"| `{name}` | {_default(f'{key}.{name}')} | {_allowed(one.annotation, one.metadata)} | {one.description} |"
        for name, one in type(section).model_fields.items()
        if not isinstance(getattr(section, name), Section) and name not in shared
    ]


def _default(key: str) -> str:
    paper, planning = (f"`{yaml_value(value_of(params, key))}`" for params in (PAPER, Params()))
    follows = [
        f"`{yaml_value(values[key])}` with `{given}`"
        for given, values in PRESETS["planning"].items()
        if given and key in values and not given.startswith("target.") and key not in PRESETS["paper"].get(given, ())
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
