"""The presets. They only supply defaults, here in one table: no code asks which one is on.

The schema's own defaults are the paper's.
"""

from collections.abc import Mapping
from typing import Any, Literal

Preset = Literal["planning", "paper"]

_NO_TARGET = {"target.whole_area": False, "target.holes": None}
# By preset: the defaults that always hold, under None, and those that hold once the user has set some key.
PRESETS: Mapping[str, Mapping[str | None, Mapping[str, Any]]] = {
    "paper": {},
    "planning": {
        None: {
            "buildings.default_height_m": None,
            "vegetation.source": "osm",
            "target.whole_area": True,
            "target.include_courtyards": False,
            "target.include_roofs": False,
            "target.include_water": False,
            "sites.rule": "facade",
            "sites.also": ["lamps"],
            "sites.buildable": True,
            "sites.heights_m": [4, 8, 14],
            "sites.max_count": 40,
            "propagation.model": "street",
            "surface.law": "aperture",
            "surface.beams": 4,
            "surface.loss_db": 6,
            "plan.methods": ["exact"],
            "plan.coverage": 0.95,
            "plan.confirm": True,
            "plan.max_harm": 0.01,
            "plan.time_limit_s": 20,
            "uncertainty.planning_cities": 4,
        },
        "scene.file": {"vegetation.source": "none", "sites.also": []},
        "sites.rule": {"sites.also": []},
        "network.file": {"plan.min_rsrp_dbm": -95, "plan.min_sinr_db": -3, **_NO_TARGET, "target.holes": 3},
        **{f"target.{form}": _NO_TARGET for form in ("rows", "columns", "polygon", "file", "holes", "whole_area")},
        "plan.min_rsrp_dbm": {"plan.min_sinr_db": None},
        "plan.min_power_dbm": {"plan.min_rsrp_dbm": None, "plan.min_sinr_db": None},
    },
}


def supplied(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Return, by dotted key, the defaults of the preset for the keys that `typed` leaves out."""

    def section(key: str) -> Any:
        return typed.get(key.partition(".")[0]) or {}

    defaults: dict[str, Any] = {}
    for key, values in PRESETS.get(str(typed.get("preset", "planning")), {}).items():
        if key is None or (isinstance(section(key), Mapping) and section(key).get(key.partition(".")[2]) is not None):
            defaults |= values
    usable = (key for key in defaults if isinstance(section(key), Mapping))
    return {key: defaults[key] for key in usable if key.partition(".")[2] not in section(key)}
