"""Mistakes in parameters, each worded with its key, its cause and its remedy."""

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from irsplan.errors import ParameterError
from irsplan.params.keys import keys_beside, nearest_key

_REQUIREMENTS = {
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "finite_number": "must be a finite number",
    "float_parsing": "must be a number",
    "float_type": "must be a number",
    "int_parsing": "must be a whole number",
    "int_type": "must be a whole number",
    "int_from_float": "must be a whole number",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
    "string_type": "must be text",
    "string_too_short": "must be some text",
    "literal_error": "must be {expected}",
    "tuple_type": "must be a list in square brackets",
    "too_short": "must list at least {min_length}",
    "too_long": "must list at most {max_length}",
    "missing": "must list more values",
    "dict_type": "must map our names to the table's headings, as in {{height_m: Height}}",
    "model_type": "must be a section, with its keys indented below it as `key: value`",
}
_NUMBER_HINTS = {
    r"[-+]?\d+,\d+": "Use a decimal point, and no thousands separators.",
    r".*\d[,;\s]+[-+]?\d.*": "Write a list as [10, 15], and a number without separators.",
    r"[-+]?[\d.]+\s*%": "Write a share as a fraction, such as 0.9.",
    r"[-+]?[\d.]+\s*[^\d\s.].*": "Leave out the unit: the key's name gives it.",
    r"[−–].*": "Type the minus sign as a plain hyphen.",
}


class Mistake(NamedTuple):
    """What is wrong with one key."""

    key: str
    message: str


def refuse(mistakes: Iterable[Mistake], source: str) -> None:
    """Raise one error that lists all the mistakes, if there are any."""
    sections = {name: place for place, name in enumerate(keys_beside(""))}
    ordered = sorted(dict.fromkeys(mistakes), key=lambda mistake: sections.get(mistake.key.partition(".")[0], -1))
    lines = [f"  {key}: {message}".replace("\n", "\n  ") for key, message in ordered]
    if lines:
        count = "1 mistake" if len(lines) == 1 else f"{len(lines)} mistakes"
        raise ParameterError("\n".join([f"{count} in {source}:", *lines]))


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return a question that offers the nearest choice, led by a space, or nothing."""
    close = difflib.get_close_matches(word.lower(), list(choices), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def explain(key: str, error: Mapping[str, Any]) -> Mistake:
    """Reword one of pydantic's errors."""
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    if kind in ("extra_forbidden", "invalid_key"):
        return Mistake(key, _unknown_key(key))
    if kind not in _REQUIREMENTS:
        return Mistake(key, error["msg"].removeprefix("Value error, ").rstrip(".") + ".")
    requirement = _REQUIREMENTS[kind].format(**context)
    return Mistake(key, f"{requirement}, but is {_shown(value)}.{_hint(key, kind, value, context)}")


def _unknown_key(key: str) -> str:
    name = key.rpartition(".")[2]
    if name.isdigit():
        return "unknown key. If these are a number's decimals, use a decimal point instead of a comma."
    if ":" in name or "=" in name:
        return "unknown key. Write `key: value`, with a space after the colon."
    nearest = nearest_key(key)
    if nearest == key:
        return "a dotted key works only with --set. Here, indent each part below the one before."
    if nearest:
        return f"unknown key. Did you mean {nearest}?"
    return f"unknown key. The keys here are {', '.join(keys_beside(key))}."


def _shown(value: Any) -> str:
    if value is None:
        return "empty"
    if isinstance(value, Mapping):
        return "a section"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _hint(key: str, kind: str, value: Any, context: Mapping[str, Any]) -> str:
    if value is None:
        return " Give a value, or remove the line to take the default."
    if kind == "literal_error":
        return did_you_mean(str(value), re.findall(r"'([^']*)'", context["expected"]))
    if isinstance(value, str) and kind in ("float_parsing", "int_parsing"):
        return next((f" {hint}" for form, hint in _NUMBER_HINTS.items() if re.fullmatch(form, value)), "")
    if isinstance(value, int | float) and kind.endswith("_than_equal"):
        return _range_hint(key, value)
    return ""


def _range_hint(key: str, value: float) -> str:
    if key.endswith(".latitude") and abs(value) <= 180:
        return " Are latitude and longitude swapped?"
    if key.endswith("coverage") and 1 < value <= 100:
        return f" For {value:g} %, write {value / 100:g}."
    if key.endswith("_hz") and 0 < value < 1e6:
        return " The unit is hertz: 2.8 GHz is 2.8e9."
    return ""
