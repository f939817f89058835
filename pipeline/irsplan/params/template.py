"""params.yaml with comments, written from the schema."""

import json
import re
from collections.abc import Mapping
from typing import Any

from irsplan.params.keys import fields, leaves, value_of
from irsplan.params.schema import Params
from irsplan.params.section import Section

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
