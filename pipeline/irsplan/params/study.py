"""Parameters of `irsplan sweep`."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic import Field, field_validator

from irsplan.errors import ParameterError
from irsplan.params.plan import Cost, Methods, Share, Tiles
from irsplan.params.section import Section
from irsplan.params.yaml_text import parse_yaml

_MOST_VALUES = 200


class Sweep(Section):
    """The paper's study, in which an empty list leaves a curve out; or with `vary` or `instances`, your own."""

    methods: Methods = Field(("exact", "refine", "fixed-state", "max-tile"), description="One curve each.")
    coverages: tuple[Share, ...] = Field(
        (0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0), description="Values of `plan.coverage`."
    )
    max_tiles: tuple[Tiles, ...] = Field((14, 16, 18, 20, 22, 25, 28), description="Values of `surface.max_tiles`.")
    site_costs: tuple[Cost, ...] = Field((1, 2, 5, 10, 15, 20), description="Values of `plan.site_cost`.")
    case_coverage: Share = Field(0.9, description="Coverage in the second of the four cases that are mapped and timed.")
    case_max_tiles: Tiles = Field(16, description="Tile limit in the third case.")
    case_site_cost: Cost = Field(10, description="Site cost in the fourth case.")
    time_limit_s: float = Field(20, gt=0, le=1e6, description="Time limit of each method at each point.")
    vary: tuple[str, ...] = Field((), description="Keys with their values, as in `{plan.min_power_dbm: [-75, -70]}`.")
    instances: int = Field(
        0, ge=0, le=10_000, description="Random parts of the problem to repeat over; 0 for the whole."
    )
    cell_share: float = Field(0.5, gt=0, le=1, description="Chance that an instance keeps a cell.")
    site_share: float = Field(0.5, gt=0, le=1, description="Chance that an instance keeps a site.")
    seed: int = Field(0, ge=0, le=2**32 - 1, description="Seed of the instances.")

    @field_validator("vary", mode="before")
    @classmethod
    def _as_settings(cls, typed: Any) -> Any:
        if isinstance(typed, Mapping):
            return [f"{key}={json.dumps(values, default=str)}" for key, values in _dotted(typed).items()]
        return typed

    @field_validator("vary")
    @classmethod
    def _each_lists_values(cls, settings: tuple[str, ...]) -> tuple[str, ...]:
        keys = [_variation(setting)[0] for setting in settings]
        if len(set(keys)) < len(keys):
            raise ValueError("names a key twice. List all its values in one place")
        return settings

    @property
    def variations(self) -> dict[str, list[Any]]:
        """The values of each key of `vary`."""
        return dict(map(_variation, self.vary))

    @property
    def is_experiment(self) -> bool:
        """Whether an experiment of the user's own replaces the paper's study."""
        return bool(self.vary or self.instances)


def _dotted(typed: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in typed.items():
        flat |= _dotted(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {f"{prefix}{name}": value}
    return flat


def _variation(setting: str) -> tuple[str, list[Any]]:
    """Read `KEY=[1, 2]`, or `KEY=1,2`."""
    key, _, text = (part.strip() for part in setting.partition("="))
    values = None
    for form in (text, f"[{text}]"):
        try:
            if isinstance(values := parse_yaml(form, "the values"), list):
                break
        except ParameterError:
            continue
    if not key or not isinstance(values, list) or not 1 <= len(values) <= _MOST_VALUES:
        raise ValueError(
            f"{setting!r} must be a key with 1 to {_MOST_VALUES} values, such as plan.site_cost=[1, 5, 10]"
        )
    return key, [value for at, value in enumerate(values) if value not in values[:at]]
