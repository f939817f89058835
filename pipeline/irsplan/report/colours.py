"""The colours of every map: oranges below the goal and blues above it, which colour-blind readers tell apart."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, TwoSlopeNorm
from numpy.typing import ArrayLike, NDArray

from irsplan.params.plan import NO_LINK_POWER_DBM

if TYPE_CHECKING:
    from irsplan.model.findings import Findings
    from irsplan.radio.link_budget import LinkBudget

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

_SPAN_ABOVE_DB = 30.0
_SPAN_BELOW_DB = 22.0
_LEAST_SPAN_BELOW_DB = 10.0
_SHADES = 64
_RAMP = ListedColormap(
    np.vstack(
        [colormaps["Oranges"](np.linspace(0.9, 0.3, _SHADES)), colormaps["Blues"](np.linspace(0.35, 0.95, _SHADES))]
    )
)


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

    def mappable(self) -> ScalarMappable:
        """The scale as matplotlib's colour bars take it."""
        return ScalarMappable(TwoSlopeNorm(self.middle, self.low, self.high), _RAMP)

    def rgba(self, values: ArrayLike) -> NDArray[np.float64]:
        """Return [cell, 4] colours."""
        # The nudge keeps a cell that is covered by an exact tie on the blue side.
        return np.asarray(self.mappable().to_rgba(np.clip(np.asarray(values) + 1e-8, self.low, self.high)))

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


def goal_scale(link: "LinkBudget", no_link_power_dbm: float) -> Scale:
    """Return the colours of the measure in which the goal was stated."""
    power = PowerScale(link.threshold_dbm, no_link_power_dbm)
    ends = np.array([power.low, power.middle, power.high]) - link.rsrp_offset_db * link.goal_is_rsrp
    return Scale("RSRP (dBm)" if link.goal_is_rsrp else power.title, *ends.round(9).tolist())


def level_scale(findings: "Findings") -> Scale:
    """Return the same for a report."""
    return goal_scale(findings.link, findings.params.report.no_link_power_dbm)


def sinr_scale(goal_db: float | None) -> Scale:
    """Return the scale about the SINR goal, or about 0 dB if there is none."""
    middle = goal_db or 0.0
    return Scale("SINR (dB)", middle - 10, middle, middle + 20, is_goal=goal_db is not None)
