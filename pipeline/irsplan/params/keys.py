"""The dotted keys of params.yaml, such as `plan.site_cost`."""

import difflib
import functools
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic.fields import FieldInfo

from irsplan.params.schema import Params
from irsplan.params.section import is_section

FILE_KEYS = (
    "osm.source",
    "buildings.corrections",
    "scene.file",
    "network.file",
    "network.changes",
    "base_station.antenna.file",
    "target.polygon",
    "target.file",
    "sites.file",
    "measurements.file",
    "catalogue.file",
    "plan.keep",
    "plan.chosen",
    "plan.previous",
)


_FOR_GAINS_ALONE = ("radio.frequency_hz", "surface.half_space_gain", "surface.law", "orientations_deg")


def shapes_gains(key: str) -> bool:
    """Tell whether a key is baked into gain tables, as against one that only their plans or their report follow."""
    later = ("plan", "surface", "mounts", "catalogue", "radio", "tuning", "uncertainty", "report", "sweep", "verify")
    return key.endswith(_FOR_GAINS_ALONE) or (key.partition(".")[0] not in later and key != "area.name")


def fields(section: Any = Params, prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Yield every key with its definition, each section before the keys in it."""
    for name, field in section.model_fields.items():
        yield prefix + name, field
        if is_section(field.annotation):
            yield from fields(field.annotation, f"{prefix}{name}.")


def value_of(params: Params, key: str) -> Any:
    """Return the value or the section at a key."""
    return functools.reduce(getattr, key.split("."), params)


def leaves(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten nested sections to their values, by dotted key."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        is_nested = isinstance(value, Mapping) and not name.endswith("columns")
        flat |= leaves(value, f"{prefix}{name}.") if is_nested else {prefix + name: value}
    return flat


def nearest_key(unknown: str) -> str | None:
    """Guess which key was meant: a misspelt one, one that lacks its unit, or one in another section."""
    known = [key for key, _ in fields()]
    spelling = unknown.lower().replace("-", "_").replace(" ", "_")
    parent, _, name = spelling.rpartition(".")
    siblings = {key.rpartition(".")[2]: key for key in known if key.rpartition(".")[0] == parent}
    guesses = [
        *(siblings[match] for match in difflib.get_close_matches(name, siblings, cutoff=0.85)),
        *(key for sibling, key in siblings.items() if len(name) > 2 and sibling.startswith(name)),
        *(key for key in known if key.endswith(f".{name}") or key == name),
        *(siblings[match] for match in difflib.get_close_matches(name, siblings, cutoff=0.6)),
        *(key for sibling, key in siblings.items() if name in sibling.split("_")),
        *difflib.get_close_matches(spelling, known, cutoff=0.85),
    ]
    return guesses[0] if guesses else None


def keys_beside(key: str) -> list[str]:
    """List the names allowed in the section that holds a key."""
    parent = key.rpartition(".")[0]
    return [known.rpartition(".")[2] for known, _ in fields() if known.rpartition(".")[0] == parent]
