"""Transmit antennas."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class SectorAntenna:
    """The element pattern of 3GPP TR 38.901, table 7.3-1, turned to an azimuth and tilted down mechanically."""

    azimuth_deg: float = 0.0
    downtilt_deg: float = 0.0
    peak_gain_dbi: float = 8.0

    @property
    def peak_amplitude(self) -> float:
        """The field gain where the antenna points."""
        return 10 ** (self.peak_gain_dbi / 20)

    def amplitude(self, directions: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the field gain towards each unit vector of [path, 3]."""
        azimuth, tilt = math.radians(self.azimuth_deg), math.radians(self.downtilt_deg)
        east, north, up = directions.T
        level = east * math.sin(azimuth) + north * math.cos(azimuth)
        aside = east * math.cos(azimuth) - north * math.sin(azimuth)
        ahead = level * math.cos(tilt) - up * math.sin(tilt)
        above = level * math.sin(tilt) + up * math.cos(tilt)
        off_axis_deg = np.degrees(np.hypot(np.arctan2(aside, ahead), np.arcsin(np.clip(above, -1, 1))))
        return self.peak_amplitude * 10 ** (-np.minimum(12 * (off_axis_deg / 65) ** 2, 30) / 20)
