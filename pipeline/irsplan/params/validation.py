"""Hold YAML text and overrides against the schema, and word every mistake with its key, its cause and its remedy."""

import difflib
import json
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from pydantic import ValidationError

from irsplan.errors import ParameterError
from irsplan.params.schema import Params, keys_beside, nearest_key
from irsplan.params.yaml_text import parse_yaml

_REQUIREMENTS = {
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "finite_number": "must be a finite number",
    **dict.fromkeys(("float_parsing", "float_type"), "must be a number"),
    **dict.fromkeys(("int_parsing", "int_type", "int_from_float"), "must be a whole number"),
    **dict.fromkeys(("bool_parsing", "bool_type"), "must be true or false"),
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
# Ways of saying one thing. An override in one of them displaces the others.
_FORMS: dict[str, tuple[tuple[str, ...], ...]] = {
    "base_station": (("row", "column"), ("latitude", "longitude"), ("x_m", "y_m")),
    "target": (("rows", "columns"), ("polygon",), ("file",), ("whole_area",), ("holes",)),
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


def _explain(key: str, error: Mapping[str, Any]) -> Mistake:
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
    return text if len(text := repr(value)) <= 60 else text[:57] + "..."


def _hint(key: str, kind: str, value: Any, context: Mapping[str, Any]) -> str:
    if value is None:
        return " Give a value, or remove the line to take the default."
    if kind == "literal_error":
        return did_you_mean(str(value), re.findall(r"'([^']*)'", context["expected"]))
    if isinstance(value, str) and kind in ("float_parsing", "int_parsing"):
        return next((f" {hint}" for form, hint in _NUMBER_HINTS.items() if re.fullmatch(form, value)), "")
    if isinstance(value, int | float) and kind.endswith("_than_equal"):
        if key.endswith(".latitude") and abs(value) <= 180:
            return " Are latitude and longitude swapped?"
        if key.endswith("coverage") and 1 < value <= 100:
            return f" For {value:g} %, write {value / 100:g}."
        if key.endswith("_hz") and 0 < value < 1e6:
            return " The unit is hertz: 2.8 GHz is 2.8e9."
    return ""


class Rule(NamedTuple):
    """A check, with the keys or sections that it reads."""

    check: Callable[[Params], Iterable[Mistake]]
    reads: tuple[str, ...]


def apply_rules(rules: Iterable[Rule], params: Params, known: Sequence[Mistake] = ()) -> list[Mistake]:
    """Return the further mistakes that the rules find. One is skipped while a key that it reads is itself wrong."""
    found: list[Mistake] = []
    for check, reads in rules:
        wrong = [f"{mistake.key}." for mistake in (*known, *found)]
        if not any(f"{key}.".startswith(each) or each.startswith(f"{key}.") for key in reads for each in wrong):
            found += check(params)
    return found


def parsed(text: str, source: str) -> tuple[Params, list[Mistake]]:
    """Return the parameters in a YAML text, with defaults in place of the mistakes that the schema finds."""
    if not isinstance(typed := parse_yaml(text, source), dict | None):
        raise ParameterError(f"{source} must hold sections, such as `plan:`, with `key: value` lines indented below.")
    return _validate(typed or {})


def overridden(params: Params, overrides: Iterable[str]) -> tuple[Params, list[Mistake]]:
    """Return the same after `KEY=VALUE` settings, with dotted keys and YAML values, applied in order."""
    typed, mistakes = params.typed(), []
    for override in overrides:
        key, equals, text = (part.strip() for part in override.partition("="))
        if not key or not equals:
            mistakes.append(Mistake(override, "must be KEY=VALUE, such as plan.site_cost=10."))
            continue
        try:
            _apply(typed, _flattened(key, parse_yaml(text, "the value")))
        except ParameterError:
            mistakes.append(Mistake(key, f"{text!r} is not a YAML value. Close its brackets, or put it in quotes."))
    changed, found = _validate(typed)
    return changed, mistakes + found


def setting(key: str, value: object) -> str:
    """Return the `KEY=VALUE` that gives a key some value of Python's."""

    def plain(other: Any) -> object:
        if not isinstance(other, os.PathLike) and not hasattr(other, "tolist"):
            raise ParameterError(f"{other!r} cannot be a parameter. Give a number, text, a path, a list or a dict.")
        return os.fspath(other) if isinstance(other, os.PathLike) else other.tolist()

    return f"{key}={json.dumps(value, default=plain, ensure_ascii=False)}"


def _validate(typed: dict[Any, Any]) -> tuple[Params, list[Mistake]]:
    """Put defaults in place of wrong values until the rest is valid."""
    mistakes: list[Mistake] = []
    while True:
        try:
            return Params.model_validate(typed), mistakes
        except ValidationError as failure:
            before = typed
            for error in failure.errors():
                location = _typed_location(error)
                key = ".".join(map(str, location))
                if not any(f"{mistake.key}.".startswith(f"{key}.") for mistake in mistakes):
                    mistakes.append(_explain(key, error))
                typed = _without(typed, location)
            if typed == before:
                refuse(mistakes, "the parameters")


def _typed_location(error: Mapping[str, Any]) -> tuple[Any, ...]:
    """Return the keys that lead to an error, without the position in a list."""
    location = error["loc"]
    if error["type"] == "invalid_key":
        return (*location[:-1], error["input"])
    return location[: next((index for index, part in enumerate(location) if isinstance(part, int)), len(location))]


def _without(typed: dict[Any, Any], location: tuple[Any, ...]) -> dict[Any, Any]:
    if not location:
        return {}
    name, *deeper = location
    rest = {key: value for key, value in typed.items() if key is not name and key != name}
    if deeper and isinstance(typed.get(name), dict):
        rest[name] = _without(typed[name], tuple(deeper))
    return rest


def _flattened(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict) or key.count(".") > 2:
        return {key: value}
    return {deep: leaf for name, inner in value.items() for deep, leaf in _flattened(f"{key}.{name}", inner).items()}


def _apply(typed: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Drop the forms that some dotted keys displace, and set those keys."""
    for section, forms in _FORMS.items():
        given = {name: changes.get(f"{section}.{name}") for form in forms for name in form}
        chosen = [form for form in forms if any(given[name] is not None and given[name] is not False for name in form)]
        if chosen and isinstance(values := typed.get(section), dict):
            if values.get("holes") and values.get("file") and {*chosen} <= {("holes",), ("file",)}:
                continue  # Side by side, those two are one form.
            for name in given:
                if values.get(name) is None or not any(name in form for form in chosen):
                    values.pop(name, None)
    for key, value in changes.items():
        (*sections, name), branch = key.split("."), typed
        for section in sections:
            if not isinstance(branch.get(section), dict):
                branch[section] = {}
            branch = branch[section]
        branch[name] = value
