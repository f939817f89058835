"""The colours of every map: oranges below the goal and blues above it, which colour-blind readers tell apart."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from numpy.typing import ArrayLike

from irsplan.arrays import Floats
from irsplan.params.plan import NO_LINK_POWER_DBM

if TYPE_CHECKING:
    from irsplan.mapping.layers import Layers
    from irsplan.model.findings import Place

BUILDING = "#c4c4c4"
BUILDING_EDGE = "#8f8f8f"
INK = "#1a1a1a"
SURFACE = "#ffe135"
BEFORE = "#c2520a"
AFTER = "#1764ab"
STREET = "#ece5d3"
TREES = "#cfe5c3"
TREE_EDGE = "#4f8a45"
CONTOUR = "#a9835a"
NO_SERVER = "#555555"
# Okabe and Ito's set without its yellow, which marks devices, and then Tol's muted one.
SERVERS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#999933", "#882255", "#44aa99")

_SPAN_ABOVE_DB, _SPAN_BELOW_DB, _LEAST_SPAN_BELOW_DB = 30.0, 22.0, 10.0
_SHADES = 64  # of each colour
_ORANGES, _BLUES = (
    colormaps["Oranges"](np.linspace(0.9, 0.3, _SHADES)),
    colormaps["Blues"](np.linspace(0.35, 0.95, _SHADES)),
)
_RAMP = ListedColormap(np.vstack([_ORANGES, _BLUES]))


@dataclass(frozen=True)
class Scale:
    """Maps a quantity to colour. Values beyond an end, −∞ included, take the colour of that end."""

    title: str
    low: float
    middle: float  # where orange turns to blue
    high: float
    is_goal: bool = True  # whether the middle is what a cell needs

    def ticks(self) -> list[float]:
        """Five values that stand evenly along the legend."""
        return np.interp([0, 0.5, 1, 1.5, 2], [0, 1, 2], [self.low, self.middle, self.high]).tolist()

    def ramp(self) -> list[str]:
        """The colours along the legend, from its low end."""
        return self.hex(np.interp(np.linspace(0, 4, _SHADES, endpoint=False), range(5), self.ticks()))

    def rgba(self, values: ArrayLike) -> Floats:
        """Return [..., 4] colours; NaN has none."""
        # The nudge keeps a cell that is covered by an exact tie on the blue side.
        return np.asarray(_RAMP(np.interp(np.add(values, 1e-8), [self.low, self.middle, self.high], [0, 0.5, 1])))

    def hex(self, values: ArrayLike) -> list[str]:
        """Return the colours as CSS writes them."""
        return [f"#{bytes(rgb).hex()}" for rgb in (255 * self.rgba(values)[:, :3]).round().astype(np.uint8)]


class PowerScale(Scale):
    """The scale about a threshold. Its low end is `no_link_power_dbm`, unless that leaves uncovered cells no room."""

    def __init__(self, threshold_dbm: float, no_link_power_dbm: float = NO_LINK_POWER_DBM) -> None:
        least_db = _SPAN_BELOW_DB if no_link_power_dbm == NO_LINK_POWER_DBM else _LEAST_SPAN_BELOW_DB
        low_dbm = min(no_link_power_dbm, threshold_dbm - least_db)
        super().__init__("Received power (dBm)", low_dbm, threshold_dbm, threshold_dbm + _SPAN_ABOVE_DB)


CHANCE = Scale("Chance of coverage (%)", 0, 80, 100, is_goal=False)


def level_scale(place: "Place") -> Scale:
    """Return the colours of the measure in which the goal was stated."""
    link, power = place.link, PowerScale(place.link.threshold_dbm, place.no_link_power_dbm)
    ends = np.array([power.low, power.middle, power.high]) - link.rsrp_offset_db * link.goal_is_rsrp
    return Scale("RSRP (dBm)" if link.goal_is_rsrp else power.title, *ends.round(9).tolist())


def sinr_scale(goal_db: float | None) -> Scale:
    """Return the scale about the SINR goal, or about 0 dB if there is none."""
    middle = goal_db or 0.0
    return Scale("SINR (dB)", middle - 10, middle, middle + 20, is_goal=goal_db is not None)


def uplink_scale(place: "Place") -> Scale:
    """Return the scale about the uplink's goal, in Mbit/s."""
    link, most = place.link, place.link.most_uplink_bps / 1e6
    middle = min(link.judged_uplink_bps / 1e6, most * (0.99 if link.min_uplink_bps else 0.5))
    return Scale("Mbit/s", 0, middle, round(most, 1), middle * 1e6 == link.min_uplink_bps)


def measures(place: "Place", layers: "Layers") -> dict[str, tuple[Floats, Scale]]:
    """Return the figures of a map that a scale can show, each with its own."""
    link, most_down = place.link, place.link.rate_bps(np.array([np.inf]))[0] / 1e6
    return {
        "level": (layers.rsrp_dbm if link.goal_is_rsrp else layers.power_dbm, level_scale(place)),
        "sinr": (layers.sinr_db, sinr_scale(link.min_sinr_db)),
        "rate": (layers.rate_bps / 1e6, Scale("Mbit/s", 0, round(most_down / 10, 1), round(most_down), is_goal=False)),
        "uplink": (layers.uplink_bps / 1e6, uplink_scale(place)),
    }


def server_colour(server: int) -> str:
    """Return that of the nth; −1 is none."""
    return SERVERS[server % len(SERVERS)] if server >= 0 else NO_SERVER
