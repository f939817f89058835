"""Hold YAML text and overrides against the schema, finding every mistake at once."""

from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError

from irsplan.errors import ParameterError
from irsplan.params.mistakes import Mistake, explain, refuse
from irsplan.params.schema import Params
from irsplan.params.yaml_text import parse_yaml

# Ways of saying one thing. An override in one of them displaces the others.
_FORMS: dict[str, tuple[tuple[str, ...], ...]] = {
    "base_station": (("row", "column"), ("latitude", "longitude"), ("x_m", "y_m")),
    "target": (("rows", "columns"), ("polygon",), ("file",), ("whole_area",), ("holes",)),
}


def parsed(text: str, source: str) -> tuple[Params, list[Mistake]]:
    """Return the parameters in a YAML text, with defaults in place of the mistakes that the schema finds."""
    typed = parse_yaml(text, source)
    if not isinstance(typed, dict | None):
        raise ParameterError(
            f"{source} must hold sections, such as `plan:`, each with `key: value` lines indented below."
        )
    return _validate(typed or {})


def overridden(params: Params, overrides: Iterable[str]) -> tuple[Params, list[Mistake]]:
    """Return the same after `KEY=VALUE` settings, with dotted keys and YAML values, applied in order."""
    settings, mistakes = _parse_overrides(overrides)
    typed = params.typed()
    for setting in settings:
        _drop_displaced_forms(typed, setting)
        for key, value in setting.items():
            _assign(typed, key.split("."), value)
    changed, found = _validate(typed)
    return changed, mistakes + found


def _validate(typed: dict[Any, Any]) -> tuple[Params, list[Mistake]]:
    """Put defaults in place of wrong values until the rest is valid."""
    mistakes: list[Mistake] = []
    while True:
        try:
            params = Params.model_validate(typed)
        except ValidationError as failure:
            before = typed
            for error in failure.errors():
                location = _typed_location(error)
                key = ".".join(map(str, location))
                if not any(f"{mistake.key}.".startswith(f"{key}.") for mistake in mistakes):
                    mistakes.append(explain(key, error))
                typed = _without(typed, location)
            if typed == before:
                refuse(mistakes, "the parameters")
        else:
            return params, mistakes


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


def _parse_overrides(overrides: Iterable[str]) -> tuple[list[dict[str, Any]], list[Mistake]]:
    settings = []
    mistakes = []
    for override in overrides:
        key, equals, text = (part.strip() for part in override.partition("="))
        if not key or not equals:
            mistakes.append(Mistake(override, "must be KEY=VALUE, such as plan.site_cost=10."))
            continue
        try:
            settings.append(_flattened(key, parse_yaml(text, "the value")))
        except ParameterError:
            mistakes.append(Mistake(key, f"{text!r} is not a YAML value. Close its brackets, or put it in quotes."))
    return settings, mistakes


def _flattened(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict) or key.count(".") > 2:
        return {key: value}
    return {deep: leaf for name, inner in value.items() for deep, leaf in _flattened(f"{key}.{name}", inner).items()}


def _drop_displaced_forms(typed: dict[str, Any], setting: Mapping[str, Any]) -> None:
    for section, forms in _FORMS.items():
        given = {name: setting.get(f"{section}.{name}") for form in forms for name in form}
        chosen = [form for form in forms if any(given[name] is not None and given[name] is not False for name in form)]
        if chosen and isinstance(values := typed.get(section), dict):
            for name in given:
                if values.get(name) is None or not any(name in form for form in chosen):
                    values.pop(name, None)


def _assign(typed: dict[str, Any], names: list[str], value: Any) -> None:
    for name in names[:-1]:
        if not isinstance(typed.get(name), dict):
            typed[name] = {}
        typed = typed[name]
    typed[names[-1]] = value
