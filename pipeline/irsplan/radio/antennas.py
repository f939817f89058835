"""Transmit antennas: isotropic, the sector of 3GPP TR 38.901, and vendors' patterns in Planet (MSI) files."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from irsplan.arguments import check_fields
from irsplan.arrays import Floats
from irsplan.errors import ParameterError
from irsplan.inputs.planet import Cut, read_pattern_file
from irsplan.inputs.text import locate
from irsplan.params.network import Antenna

_ELEMENT_DEG = 65.0  # the beamwidths of one element
_ELEMENT_FLOORS_DB = 30, 30  # vertically, and in all
_PANEL_FLOORS_DB = 20, 25
_SPHERE_DEG2 = 31_000  # a real antenna's linear gain times its two beamwidths
_SAME_LEVEL_DB = 0.5
_OMNI_RIPPLE_DB = 6  # a horizontal cut that is flatter than this has no back lobe to limit the attenuation


@dataclass(frozen=True)
class Pattern:
    """An isotropic antenna, and the mounting of every other: turned to an azimuth, then tilted down mechanically.

    A mechanical tilt turns the whole pattern, so its back points up.
    """

    azimuth_deg: float = 0.0
    downtilt_deg: float = 0.0

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def peak_amplitude(self) -> float:
        """The greatest field gain."""
        return 1.0

    def amplitude(self, directions: Floats) -> Floats:
        """Return the field gain towards each unit vector of [path, 3]."""
        azimuth, tilt = math.radians(self.azimuth_deg), math.radians(self.downtilt_deg)
        east, north, up = directions.T
        level = east * math.sin(azimuth) + north * math.cos(azimuth)
        aside = east * math.cos(azimuth) - north * math.sin(azimuth)
        ahead = level * math.cos(tilt) - up * math.sin(tilt)
        above = level * math.sin(tilt) + up * math.cos(tilt)
        gain_dbi = self.gain_dbi(np.degrees(np.arctan2(aside, ahead)), -np.degrees(np.arcsin(np.clip(above, -1, 1))))
        return 10 ** (gain_dbi / 20)

    def gain_dbi(self, clockwise_deg: Floats, down_deg: Floats) -> Floats:
        """Return the gain at angles from the antenna's own axis."""
        return np.zeros_like(clockwise_deg + down_deg)


@dataclass(frozen=True)
class SectorAntenna(Pattern):
    """The pattern of 3GPP TR 38.901, table 7.3-1: 12 (angle / beamwidth)² dB down in each plane, and 30 dB at most.

    A beam under half as high as one element's is a panel's, with the side lobes of TR 36.814: 20 dB down vertically,
    and 25 dB in all. An infinite horizontal beamwidth makes it omnidirectional.
    """

    peak_gain_dbi: float = 8.0
    horizontal_beamwidth_deg: float = 65.0
    vertical_beamwidth_deg: float = 65.0
    electrical_tilt_deg: float = 0.0

    @property
    def peak_amplitude(self) -> float:
        """The field gain where the antenna points."""
        return 10 ** (self.peak_gain_dbi / 20)

    def gain_dbi(self, clockwise_deg: Floats, down_deg: Floats) -> Floats:
        """Return the gain at angles from the antenna's own axis."""
        across = clockwise_deg / self.horizontal_beamwidth_deg
        down = (down_deg - self.electrical_tilt_deg) / self.vertical_beamwidth_deg
        is_panel = self.vertical_beamwidth_deg < _ELEMENT_DEG / 2
        vertical_db, floor_db = _PANEL_FLOORS_DB if is_panel else _ELEMENT_FLOORS_DB
        return self.peak_gain_dbi - np.minimum(12 * across**2 + np.minimum(12 * down**2, vertical_db), floor_db)


@dataclass(frozen=True)
class PlanetAntenna(Pattern):
    """A vendor's two cuts. The attenuation is H(azimuth) + V(elevation) less what they share, and at most H's largest.

    H is read clockwise from above. In V, 0 is the horizon ahead and 90 is straight down; only its front half is used.
    """

    peak_gain_dbi: float = 0.0
    horizontal: Cut = ((0.0, 0.0),)
    vertical: Cut = ((0.0, 0.0),)

    @property
    def peak_amplitude(self) -> float:
        """The greatest field gain."""
        down_deg = np.clip((np.array(self.vertical)[:, 0] + 180) % 360 - 180, -90, 90)
        clockwise_deg = min(self.horizontal, key=lambda sample: sample[1])[0]
        return float(10 ** (self.gain_dbi(np.full_like(down_deg, clockwise_deg), down_deg).max() / 20))

    def gain_dbi(self, clockwise_deg: Floats, down_deg: Floats) -> Floats:
        """Return the gain at angles from the antenna's own axis."""
        (across_deg, across_db), (along_deg, along_db) = np.array(self.horizontal).T, np.array(self.vertical).T
        loss_db = np.interp(clockwise_deg, across_deg, across_db, period=360)
        loss_db = loss_db + np.interp(down_deg, along_deg, along_db, period=360)
        ahead_db = np.interp(0, across_deg, across_db, period=360), np.interp(0, along_deg, along_db, period=360)
        shared_db = min(ahead_db)
        if np.ptp(ahead_db) > _SAME_LEVEL_DB:  # The cuts do not cross straight ahead: one was taken through the peak.
            shared_db = min(shared_db, across_db.min() + self._front[1].min())
        loss_db = np.maximum(loss_db - max(shared_db, 0), 0)
        floor_db = across_db.max() if np.ptp(across_db) >= _OMNI_RIPPLE_DB else math.inf
        return np.asarray(self.peak_gain_dbi - np.minimum(loss_db, floor_db))

    @property
    def _front(self) -> Floats:
        """[2, sample], the angles below the horizon and the attenuations of the vertical cut's front half."""
        samples = [((angle + 180) % 360 - 180, loss_db) for angle, loss_db in self.vertical]
        return np.array([sample for sample in samples if abs(sample[0]) <= 90]).T

    def tilted(self, electrical_tilt_deg: float) -> "PlanetAntenna":
        """Return it with the vertical cut shifted, so that its peak lies so far below the horizon."""
        down_deg, loss_db = self._front
        shift_deg = electrical_tilt_deg - float(np.median(down_deg[loss_db == loss_db.min()]))
        return replace(self, vertical=tuple(sorted(((angle + shift_deg) % 360, db) for angle, db in self.vertical)))


def antenna_of(section: Antenna, root: Path = Path()) -> Pattern:
    """Return the antenna that the parameters describe. A pattern file is relative to `root`."""
    aim, tilt_deg = (section.azimuth_deg, section.downtilt_deg), section.electrical_tilt_deg
    if section.pattern == "isotropic":
        return Pattern()
    if section.pattern == "file":
        if section.file is None:
            raise ParameterError("base_station.antenna.file: must name a Planet file, as the pattern is file.")
        file = read_pattern_file(locate(root, section.file))
        antenna = PlanetAntenna(*aim, file.gain_dbi, file.horizontal, file.vertical)
        return antenna if tilt_deg is None else antenna.tilted(tilt_deg)
    wide_deg = math.inf if section.pattern == "omni" else section.horizontal_beamwidth_deg
    high_deg = min(max(_SPHERE_DEG2 / 10 ** (section.peak_gain_dbi / 10) / min(wide_deg, 360), 1), _ELEMENT_DEG)
    beam_deg = wide_deg, section.vertical_beamwidth_deg or high_deg, tilt_deg or 0.0
    return SectorAntenna(*aim, section.peak_gain_dbi, *beam_deg)
