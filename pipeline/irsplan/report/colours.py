"""The colours of every map: oranges below the threshold and blues above it, which colour-blind readers tell apart."""

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, TwoSlopeNorm, to_hex
from numpy.typing import ArrayLike, NDArray

BUILDING = "#c4c4c4"
BUILDING_EDGE = "#8f8f8f"
INK = "#1a1a1a"
SURFACE = "#ffe135"
BEFORE = "#c2520a"
AFTER = "#1764ab"

_SPAN_ABOVE_DB = 30.0
_LEAST_SPAN_BELOW_DB = 10.0
_SHADES = 64
_RAMP = ListedColormap(
    np.vstack(
        [colormaps["Oranges"](np.linspace(0.9, 0.3, _SHADES)), colormaps["Blues"](np.linspace(0.35, 0.95, _SHADES))]
    )
)


@dataclass(frozen=True)
class PowerScale:
    """Maps received power to colour. A cell that no path reaches takes the colour of the scale's low end."""

    threshold_dbm: float
    no_link_power_dbm: float = -90

    @property
    def low_dbm(self) -> float:
        """The low end, kept under the threshold so that a cell with no link never looks covered."""
        if self.no_link_power_dbm < self.threshold_dbm:
            return self.no_link_power_dbm
        return self.threshold_dbm - _LEAST_SPAN_BELOW_DB

    @property
    def high_dbm(self) -> float:
        """The high end."""
        return self.threshold_dbm + _SPAN_ABOVE_DB

    def ticks_dbm(self) -> list[float]:
        """Five powers that stand evenly along the legend, with the threshold in the middle."""
        ends = [self.low_dbm, self.threshold_dbm, self.high_dbm]
        return [float(tick) for tick in np.interp([0, 0.5, 1, 1.5, 2], [0, 1, 2], ends)]

    def mappable(self) -> ScalarMappable:
        """The scale as matplotlib's colour bars take it."""
        return ScalarMappable(TwoSlopeNorm(self.threshold_dbm, self.low_dbm, self.high_dbm), _RAMP)

    def rgba(self, power_dbm: ArrayLike) -> NDArray[np.float64]:
        """Return [cell, 4] colours; −∞ stands for no link."""
        # The nudge keeps a cell that is covered by an exact tie on the blue side.
        clipped = np.clip(np.asarray(power_dbm) + 1e-8, self.low_dbm, self.high_dbm)
        return np.asarray(self.mappable().to_rgba(clipped))

    def hex(self, power_dbm: ArrayLike) -> list[str]:
        """Return the colours as CSS writes them."""
        return [to_hex(tuple(colour)) for colour in self.rgba(power_dbm)]
