"""Parameters of the link budget, the devices and the goal; and of the study, the report and the check of a plan."""

import difflib
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any

from pydantic import AfterValidator, Field, field_validator

from irsplan.errors import ParameterError
from irsplan.params.layout import Cost
from irsplan.params.section import Decibels, Section, Share, TableSection, Text, leaves
from irsplan.params.yaml_text import parse_yaml

BASELINES = ("fixed-state", "max-tile")
BUILT_IN = ("exact", "ilp", "refine", *BASELINES)
CREDIT = "Buildings © OpenStreetMap contributors"
NO_LINK_POWER_DBM = -90
_COVERAGES = (0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0)
_MOST_VALUES = 200


def is_user_method(name: str) -> bool:
    """Return whether a name has the form `module:function`."""
    module, _, function = name.partition(":")
    return all(part.isidentifier() for part in (*module.split("."), function))


def name_problem(name: str) -> str | None:
    """Return what is wrong with a method's name, if anything."""
    if name in BUILT_IN or is_user_method(name):
        return None
    close = difflib.get_close_matches(name.lower(), BUILT_IN, n=1)
    hint = f"Did you mean {close[0]}? " if close else ""
    return f"{name!r} is not a method. {hint}Choose from {', '.join(BUILT_IN)}, or name your own as module:function"


def file_stem(name: str) -> str:
    """Return the name of a method's plan file, without the colon that some file systems refuse."""
    return name.replace(":", ".")


def _known_methods(names: tuple[str, ...]) -> tuple[str, ...]:
    problems = [problem for problem in map(name_problem, names) if problem]
    if problems or not names:
        raise ValueError(". ".join(problems) or "must name at least one method, such as [exact]")
    return tuple(dict.fromkeys(names))


def _known_law(name: str) -> str:
    if name not in ("aperture", "paper") and not is_user_method(name):
        raise ValueError(f"must be aperture, paper, or your own as module:function, but is {name!r}")
    return name


Methods = Annotated[tuple[str, ...], AfterValidator(_known_methods)]
Law = Annotated[str, AfterValidator(_known_law)]
Tiles = Annotated[int, Field(ge=1, le=1000)]


class Radio(Section):
    """The carrier and the link budget."""

    frequency_hz: float = Field(2.8e9, ge=1e8, le=1e12, description="Carrier frequency.")
    tx_power_dbm: float = Field(30, ge=-100, le=150, description="Transmit power.")
    rx_gain_dbi: float = Field(0, ge=-100, le=100, description="Gain of the user's antenna, in every direction.")
    bandwidth_hz: float = Field(100e6, ge=1e4, le=1e11, description="Width of the channel, for RSRP, noise and rate.")
    subcarrier_spacing_hz: float = Field(30e3, ge=1e3, le=1e7, description="15e3 for LTE; 120e3 for NR at 28 GHz.")
    noise_figure_db: Decibels = Field(7, description="Noise figure of the user's receiver.")
    load: Share = Field(1, description="Share of their power with which other sectors interfere.")
    phone_power_dbm: float = Field(23, ge=-100, le=100, description="What a phone sends, for the uplink.")
    sector_noise_figure_db: Decibels = Field(3, description="Of a sector's receiver, with any noise rise.")
    uplink_share: float = Field(0.25, gt=0, le=1, description="Share of the time for the uplink; 1 for FDD.")


class Surface(Section):
    """The hardware."""

    law: Law = Field("paper", description="What a surface makes of its paths: aperture, paper or module:function.")
    beams: int | None = Field(None, ge=1, le=4096, description="Broadcast beams it sweeps, if limited; 1 is static.")
    orientations_deg: tuple[float, ...] = Field((0, 30, -30), description="Turns θ, anticlockwise seen from above.")
    half_space_gain: float = Field(2, gt=0, description="Under `law: paper`, the factor for radiating to one side.")
    elements_per_tile: int = Field(256, ge=1, le=10**9, description="M² in the paper.")
    max_tiles: Tiles = Field(25, description="Most tiles at one site.")
    loss_db: Decibels = Field(0, description="Loss of one reflection by a surface.")


class Planning(TableSection):
    """The goal and the costs."""

    methods: Methods = Field(
        ("exact", "ilp", "refine"), description="Solvers to run in turn; also fixed-state, max-tile, module:function."
    )
    coverage: Share = Field(1.0, description="Share of the target's squares, or of their weights, to cover.")
    min_power_dbm: float = Field(-68, ge=-300, le=150, description="A square is covered from this received power.")
    min_rsrp_dbm: float | None = Field(None, ge=-300, le=150, description="If set, from this RSRP instead.")
    min_sinr_db: float | None = Field(None, ge=-50, le=100, description="If set, it also needs this SINR.")
    min_uplink_bps: float | None = Field(None, gt=0, le=1e12, description="If set, it also needs this uplink rate.")
    site_cost: Cost = Field(5, description="Cost of using a site, unless its mount or its row gives another.")
    tile_cost: Cost = Field(1, description="Cost of a tile.")
    time_limit_s: float = Field(120, gt=0, le=1e6, description="Time limit of each method.")
    budget: float | None = Field(None, ge=0, description="If set, cover the most squares for this cost instead.")
    robust: bool = Field(False, description="Meet the goal on average over drawn cities, not in the map as it is.")
    confirm: bool = Field(False, description="Go on until drawn cities that it was not planned on confirm the goal.")
    margin_db: Decibels = Field(0, description="Headroom required above the least power or RSRP.")
    keep: Text | None = Field(None, description="Devices that are ordered or built, as in plan.csv.")
    chosen: Text | None = Field(None, description="If set, these devices are scored, and none is sought.")
    previous: Text | None = Field(None, description="The plan to revise: of equals, the nearest wins.")
    years: float = Field(5, ge=0, le=100, description="Years of running costs that count towards a plan's cost.")
    repeater_spacing_m: float = Field(0, ge=0, le=1e4, description="So far apart, repeaters do not feed each other.")
    max_harm: Share = Field(1, description="Share of the area outside the target that may lose coverage.")


class TuningLimits(Section):
    """How far a sector may be changed, either way. Its row in the network's table may say otherwise."""

    max_tilt_deg: float = Field(6, ge=0, le=45, description="Of its tilt.")
    max_turn_deg: float = Field(0, ge=0, le=180, description="Of its azimuth.")
    max_power_db: float = Field(0, ge=0, le=30, description="Of its power.")


class Catalogue(TableSection):
    """The devices that can be bought."""

    file: str | None = Field(None, description="A table of products and prices, in place of surfaces by the tile.")
    currency: str | None = Field(None, min_length=1, max_length=12, description="Of all costs, such as EUR.")


class Sweep(Section):
    """The paper's study, in which an empty list leaves a curve out; or with `vary` or `instances`, your own."""

    methods: Methods = Field(("exact", "refine", "fixed-state", "max-tile"), description="One curve each.")
    coverages: tuple[Share, ...] = Field(_COVERAGES, description="Values of `plan.coverage`.")
    max_tiles: tuple[Tiles, ...] = Field((14, 16, 18, 20, 22, 25, 28), description="Values of `surface.max_tiles`.")
    site_costs: tuple[Cost, ...] = Field((1, 2, 5, 10, 15, 20), description="Values of `plan.site_cost`.")
    case_coverage: Share = Field(0.9, description="Coverage in the second of the four cases that are mapped and timed.")
    case_max_tiles: Tiles = Field(16, description="Tile limit in the third case.")
    case_site_cost: Cost = Field(10, description="Site cost in the fourth case.")
    time_limit_s: float = Field(20, gt=0, le=1e6, description="Time limit of each method at each point.")
    vary: tuple[str, ...] = Field((), description="Keys with their values, as in `{plan.min_power_dbm: [-75, -70]}`.")
    instances: int = Field(0, ge=0, le=10_000, description="Random parts of the problem to try; 0 for the whole.")
    cell_share: float = Field(0.5, gt=0, le=1, description="Chance that an instance keeps a square.")
    site_share: float = Field(0.5, gt=0, le=1, description="Chance that an instance keeps a site.")
    seed: int = Field(0, ge=0, le=2**32 - 1, description="Seed of the instances.")

    @field_validator("vary", mode="before")
    @classmethod
    def _as_settings(cls, typed: Any) -> Any:
        if isinstance(typed, Mapping):
            return [f"{key}={json.dumps(values, default=str)}" for key, values in leaves(typed).items()]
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


def _variation(setting: str) -> tuple[str, list[Any]]:
    """Read `KEY=[1, 2]`, or `KEY=1,2`."""
    key, _, text = (part.strip() for part in setting.partition("="))
    for form in (text, f"[{text}]"):
        with suppress(ParameterError):
            if isinstance(values := parse_yaml(form, "the values"), list):
                if key and 1 <= len(values) <= _MOST_VALUES:
                    return key, [value for at, value in enumerate(values) if value not in values[:at]]
                break
    raise ValueError(f"{setting!r} must be a key with 1 to {_MOST_VALUES} values, such as plan.site_cost=[1, 5, 10]")


class Report(Section):
    """The maps."""

    no_link_power_dbm: float = Field(
        NO_LINK_POWER_DBM,
        description="Low end of the maps' colours. It keeps 10 dB under the threshold, and 22 dB if left at -90.",
    )
    credit: str = Field(CREDIT, max_length=100, description="Whose buildings the maps show.")


class Verify(Section):
    """The settings of `irsplan verify`."""

    spherical: bool = Field(True, description="Spherical wavefronts; false for the paper's plane waves.")
    cosine: bool = Field(True, description="A cosine element pattern; false for the paper's isotropic elements.")
    element_gain_dbi: float = Field(4.97, ge=-30, le=30, description="Its peak; 4.97 is that of the element's area.")
    margin_db: Decibels | None = Field(None, description="Margin that must be left, if not all of `plan.margin_db`.")
    points_per_cell: int = Field(64, ge=1, le=4096, description="Seeded points in each square; 1 for its centre.")
    seed: int = Field(0, ge=0, le=2**32 - 1, description="Seed of the points and of the gradient ascent.")
    fixed_patterns: bool = Field(True, description="Also find one fixed phase pattern per surface, with TensorFlow.")
