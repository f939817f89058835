"""The whole of params.yaml: its presets, its sections, and its dotted keys, such as `plan.site_cost`.

The schema's own defaults are the paper's.
"""

import difflib
import functools
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any, Literal

from pydantic import Field, model_validator
from pydantic.fields import FieldInfo

from irsplan.params.layout import Grid, Mounts, SiteRules, Target
from irsplan.params.network import BaseStation, Network
from irsplan.params.plan import CREDIT, Catalogue, Planning, Radio, Report, Surface, Sweep, TuningLimits, Verify
from irsplan.params.propagation import Measurements, Propagation, Trace, Uncertainty
from irsplan.params.section import Section, is_section
from irsplan.params.world import Area, Buildings, Osm, Scene, Terrain, Vegetation

Preset = Literal["planning", "paper"]

_NO_PLACE = {"area.latitude": None, "area.longitude": None}  # A scene is not where the default area is.
_NO_TARGET = {"target.whole_area": False, "target.holes": None}
# By preset: the defaults that always hold, under None, and those that hold once the user has set some key.
PRESETS: Mapping[str, Mapping[str | None, Mapping[str, Any]]] = {
    "paper": {"scene.file": _NO_PLACE},
    "planning": {
        None: {
            "buildings.default_height_m": None,
            "vegetation.source": "osm",
            "target.rows": None,
            "target.columns": None,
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
            "plan.repeater_spacing_m": 50,
            "plan.time_limit_s": 20,
            "uncertainty.planning_cities": 4,
        },
        "scene.file": {**_NO_PLACE, "vegetation.source": "none", "sites.also": []},
        "sites.rule": {"sites.also": []},
        "network.file": {"plan.min_rsrp_dbm": -95, "plan.min_sinr_db": -3, **_NO_TARGET, "target.holes": 3},
        **{f"target.{form}": _NO_TARGET for form in ("rows", "columns", "polygon", "file", "holes", "whole_area")},
        "plan.min_rsrp_dbm": {"plan.min_sinr_db": None},
        "plan.min_power_dbm": {"plan.min_rsrp_dbm": None, "plan.min_sinr_db": None},
    },
}


def _supplied(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Return, by dotted key, the defaults of the preset for the keys that `typed` leaves out."""
    sections = {name: own for name in Params.model_fields if isinstance(own := typed.get(name) or {}, Mapping)}
    given = {f"{name}.{key}": value for name, own in sections.items() for key, value in own.items()}
    defaults: dict[str, Any] = {}
    for key, values in PRESETS.get(str(typed.get("preset", "planning")), {}).items():
        if key is None or given.get(key) not in (None, ""):
            defaults |= values
    return {key: value for key, value in defaults.items() if key.partition(".")[0] in sections and key not in given}


class Params(Section):
    """All parameters."""

    preset: Preset = Field("planning", description="The defaults: `planning` for a plan to build, or the `paper`'s.")
    area: Area = Area()
    osm: Osm = Osm()
    buildings: Buildings = Buildings()
    terrain: Terrain = Terrain()
    vegetation: Vegetation = Vegetation()
    scene: Scene = Scene()
    radio: Radio = Radio()
    base_station: BaseStation = BaseStation()
    network: Network = Network()
    grid: Grid = Grid()
    target: Target = Target()
    sites: SiteRules = SiteRules()
    mounts: Mounts = Mounts()
    trace: Trace = Trace()
    propagation: Propagation = Propagation()
    measurements: Measurements = Measurements()
    surface: Surface = Surface()
    catalogue: Catalogue = Catalogue()
    plan: Planning = Planning()
    tuning: TuningLimits = TuningLimits()
    uncertainty: Uncertainty = Uncertainty()
    report: Report = Report()
    sweep: Sweep = Sweep()
    verify: Verify = Verify()

    @property
    def credit(self) -> str:
        """Whose buildings the pictures show."""
        credit, scene = self.report.credit, self.scene.file
        return f"Buildings of {PurePath(scene).name}" if scene and credit in (CREDIT, "") else credit

    @model_validator(mode="wrap")
    @classmethod
    def _with_preset(cls, typed: Any, validate: Any) -> Any:
        """What the preset supplies does not count as set, so `typed` can tell it from what the user chose."""
        if not isinstance(typed, dict):
            return validate(typed)
        typed = {name: own.typed() if isinstance(own, Section) else own for name, own in typed.items()}
        defaults = [(*key.split("."), value) for key, value in _supplied(typed).items()]
        for section, name, value in defaults:
            typed[section] = {**(typed.get(section) or {}), name: value}
        params = validate(typed)
        for section, name, _ in defaults:
            getattr(params, section).model_fields_set.discard(name)
        return params


PAPER = Params(preset="paper")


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
