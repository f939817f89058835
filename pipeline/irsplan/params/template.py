"""params.yaml with comments, written from the schema."""

import json
import re
from typing import Any

from irsplan.params.keys import fields, value_of
from irsplan.params.schema import Params
from irsplan.params.section import Section

_HEADER = """\
# Parameters of irsplan. A key that is left out takes its default, and null means "not set".
# Paths are relative to this file. `irsplan check` validates it; `irsplan preview` draws the layout."""
_COMMENT_COLUMN = 34
_YAML_WORDS = {"null", "true", "false", "yes", "no", "on", "off", "y", "n"}


def render_params(params: Params) -> str:
    """Return a params.yaml that loads as `params`, with every key and what it means."""
    lines = [_HEADER]
    for key, field in fields():
        value, depth = value_of(params, key), key.count(".")
        label = "  " * depth + key.rpartition(".")[2] + ":"
        if not isinstance(value, Section):
            lines.append(_commented(f"{label} {yaml_value(value)}", field.description))
        elif type(value).model_fields:
            lines += [""] * (depth == 0) + [_commented(label, summary(value))]
    return "\n".join(lines) + "\n"


def summary(section: Section) -> str:
    """Return the first line of a section's description."""
    return (type(section).__doc__ or "").partition("\n")[0]


def yaml_value(value: Any) -> str:
    """Write one value on one line."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(yaml_value, value))}]"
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
