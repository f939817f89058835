"""Parameters of the link budget, the devices and of the optimisation."""

from typing import Annotated

from pydantic import AfterValidator, Field

from irsplan.params.method_names import is_user_method, name_problem
from irsplan.params.section import Section, TableSection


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
Share = Annotated[float, Field(ge=0, le=1)]
Tiles = Annotated[int, Field(ge=1, le=1000)]
Cost = Annotated[float, Field(ge=0, le=1e12)]


class Radio(Section):
    """The carrier and the link budget."""

    frequency_hz: float = Field(2.8e9, ge=1e8, le=1e12, description="Carrier frequency.")
    tx_power_dbm: float = Field(30, ge=-100, le=150, description="Transmit power.")
    rx_gain_dbi: float = Field(0, ge=-100, le=100, description="Gain of the user's antenna, in every direction.")
    bandwidth_hz: float = Field(100e6, ge=1e4, le=1e11, description="Width of the channel, for RSRP, noise and rate.")
    subcarrier_spacing_hz: float = Field(30e3, ge=1e3, le=1e7, description="15e3 for LTE; 120e3 for NR at 28 GHz.")
    noise_figure_db: float = Field(7, ge=0, le=100, description="Noise figure of the user's receiver.")
    load: Share = Field(1, description="Share of their power with which other sectors interfere.")
    phone_power_dbm: float = Field(23, ge=-100, le=100, description="What a phone sends, for the uplink.")
    sector_noise_figure_db: float = Field(3, ge=0, le=100, description="Of a sector's receiver, with any noise rise.")
    uplink_share: float = Field(0.25, gt=0, le=1, description="Share of the time for the uplink; 1 for FDD.")


class Surface(Section):
    """The hardware."""

    law: Annotated[str, AfterValidator(_known_law)] = Field(
        "paper", description="How a surface's gain follows from its paths: aperture, paper, or module:function."
    )
    beams: int | None = Field(
        None, ge=1, le=4096, description="Broadcast beams that it can sweep; 1 is a static panel, null is no limit."
    )
    orientations_deg: tuple[float, ...] = Field((0, 30, -30), description="Turns θ, anticlockwise seen from above.")
    half_space_gain: float = Field(2, gt=0, description="Under `law: paper`, the factor for radiating to one side.")
    elements_per_tile: int = Field(256, ge=1, le=10**9, description="M² in the paper.")
    max_tiles: Tiles = Field(25, description="Most tiles at one site.")
    loss_db: float = Field(0, ge=0, le=100, description="Loss of one reflection by a surface.")


class Planning(Section):
    """The goal and the costs."""

    methods: Methods = Field(
        ("exact", "ilp", "refine"), description="Solvers to run in turn; also fixed-state, max-tile, module:function."
    )
    coverage: Share = Field(1.0, description="Share of the target's cells, or of their weights, to cover.")
    min_power_dbm: float = Field(-68, ge=-300, le=150, description="A cell is covered from this received power.")
    min_rsrp_dbm: float | None = Field(None, ge=-300, le=150, description="If set, from this RSRP instead.")
    min_sinr_db: float | None = Field(None, ge=-50, le=100, description="If set, a covered cell also needs this SINR.")
    min_uplink_bps: float | None = Field(None, gt=0, le=1e12, description="If set, it also needs this uplink rate.")
    site_cost: Cost = Field(5, description="Cost of using a site, unless its mount or its row gives another.")
    tile_cost: Cost = Field(1, description="Cost of a tile.")
    time_limit_s: float = Field(120, gt=0, le=1e6, description="Time limit of each method.")
    budget: float | None = Field(None, ge=0, description="If set, cover the most cells for this cost instead.")
    robust: bool = Field(False, description="Meet the goal on average over drawn cities, not in the map as it is.")
    confirm: bool = Field(False, description="Go on until drawn cities that it was not planned on confirm the goal.")
    margin_db: float = Field(0, ge=0, le=100, description="Headroom required above the least power or RSRP.")
    keep: str | None = Field(None, min_length=1, description="Devices that are ordered or built, as in plan.csv.")
    chosen: str | None = Field(None, min_length=1, description="If set, these devices are scored, and none is sought.")
    previous: str | None = Field(None, min_length=1, description="The plan to revise: of equals, the nearest wins.")
    years: float = Field(5, ge=0, le=100, description="Years of running costs that count towards a plan's cost.")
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
