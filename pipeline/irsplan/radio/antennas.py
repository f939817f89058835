"""Transmit antennas: isotropic, the sector of 3GPP TR 38.901, and vendors' patterns in Planet (MSI) files."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from irsplan.arguments import check_fields
from irsplan.errors import InputError, ParameterError
from irsplan.inputs.text import locate, read_user_text
from irsplan.params.network import Antenna

Floats = NDArray[np.float64]
Cut = tuple[tuple[float, float], ...]  # pairs of an angle in degrees and an attenuation in dB

_DIPOLE_DBI = 2.15
_SECTOR_FLOOR_DB = 30
_OMNI_RIPPLE_DB = 6  # a horizontal cut that is flatter than this has no back lobe to limit the attenuation
_WIDEST_GAP_DEG = 45
_MAX_BYTES = 2_000_000
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_SAMPLE = re.compile(rf"({_NUMBER})(?:\s*;\s*|,?\s+)({_NUMBER})[\s;]*|([-+.\d]+),([-+.\d]+)")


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
    """The pattern of 3GPP TR 38.901, table 7.3-1: 12 (angle / beamwidth)² dB down in each plane, and 30 dB at most."""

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
        return self.peak_gain_dbi - np.minimum(12 * (across**2 + down**2), _SECTOR_FLOOR_DB)


@dataclass(frozen=True)
class PlanetAntenna(Pattern):
    """A vendor's two cuts. The attenuation is H(azimuth) + V(elevation), and at most H's largest.

    H is read clockwise from above. In V, 0 is the horizon ahead and 90 is straight down; only its front half is used.
    """

    peak_gain_dbi: float = 0.0
    horizontal: Cut = ((0.0, 0.0),)
    vertical: Cut = ((0.0, 0.0),)
    frequency_hz: float | None = field(default=None, compare=False)  # at which the vendor measured it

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
        floor_db = across_db.max() if np.ptp(across_db) >= _OMNI_RIPPLE_DB else math.inf
        return np.asarray(self.peak_gain_dbi - np.minimum(loss_db, floor_db))


def antenna_of(section: Antenna, root: Path = Path()) -> Pattern:
    """Return the antenna that the parameters describe. A pattern file is relative to `root`."""
    if section.pattern == "isotropic":
        return Pattern()
    if section.pattern == "sector":
        return SectorAntenna(**section.model_dump(exclude={"pattern", "file"}))
    if section.file is None:
        raise ParameterError("base_station.antenna.file: must name a Planet file, as the pattern is file.")
    return read_planet(locate(root, section.file), section.azimuth_deg, section.downtilt_deg)


def read_planet(path: Path, azimuth_deg: float = 0.0, downtilt_deg: float = 0.0) -> PlanetAntenna:
    """Read a Planet file: lines of `KEY value`, of which HORIZONTAL and VERTICAL are followed by their cuts."""
    header: dict[str, tuple[int, str]] = {}
    cuts: dict[str, list[tuple[float, float]]] = {}
    cut = None
    for number, line in enumerate(read_user_text(path, max_bytes=_MAX_BYTES).split("\n"), 1):
        text = line.replace("−", "-").replace('"', "").strip(" \t\xa0;,")
        if not text or text.startswith(("#", "!", "//")):
            continue
        if entry := re.match(r"([A-Za-z]\w*)[\s:=;,]*(.*)", text):
            key = entry[1].upper()
            if key in header and key in ("GAIN", "HORIZONTAL", "VERTICAL"):
                raise InputError(f"{path}, line {number}: {key} comes twice. Keep one pattern in each file.")
            header[key] = number, entry[2]
            cut = cuts.setdefault(key, []) if key in ("HORIZONTAL", "VERTICAL") else None
        elif cut is not None:
            cut.append(_sample(path, number, text))
    if missing := [key for key in ("GAIN", "HORIZONTAL", "VERTICAL") if key not in header]:
        raise InputError(
            f"{path} is not a whole Planet pattern: it has no line that starts with {' or '.join(missing)}. "
            "Get the antenna's .msi or .pln file from its vendor."
        )
    horizontal, vertical = (_cut(path, key, *header[key], cuts[key]) for key in ("HORIZONTAL", "VERTICAL"))
    frequency_hz = _frequency_hz(header.get("FREQUENCY", (0, ""))[1])
    return PlanetAntenna(
        azimuth_deg, downtilt_deg, _gain_dbi(path, *header["GAIN"]), horizontal, vertical, frequency_hz
    )


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _sample(path: Path, number: int, text: str) -> tuple[float, float]:
    match = _SAMPLE.fullmatch(text)
    try:
        angle_deg, loss_db = (_number(part) for part in (match.groups() if match else ()) if part)
    except ValueError:
        angle_deg = loss_db = math.nan
    if not (abs(angle_deg) <= 360 and abs(loss_db) <= 1000):
        raise InputError(
            f"{path}, line {number}: must hold an angle and an attenuation, such as `12 0.4`, but is {text[:40]!r}."
        )
    return angle_deg, loss_db


def _cut(path: Path, name: str, number: int, stated: str, samples: list[tuple[float, float]]) -> Cut:
    """Some vendors list gains relative to the peak, which are the attenuations with a minus sign."""
    place = f"{path}, line {number}: the {name} cut"
    if stated.isdecimal() and len(samples) not in (float(stated), float(stated) + 1):
        raise InputError(f"{place} has {len(samples)} lines, not {stated}. Get the whole file again.")
    by_angle = dict(sorted((angle_deg % 360, loss_db) for angle_deg, loss_db in samples))
    angles_deg, losses_db = np.array(list(by_angle)), np.array(list(by_angle.values()))
    if not samples or np.diff(angles_deg, append=angles_deg[0] + 360).max() > _WIDEST_GAP_DEG:
        raise InputError(f"{place} does not go round the circle. List the attenuation for each degree from 0 to 359.")
    if losses_db.max() <= 0:
        losses_db = np.abs(losses_db)
    if losses_db.min() < -1:
        raise InputError(f"{place} has both signs. List attenuations from the peak, which are 0 or more.")
    return tuple(zip(angles_deg.tolist(), losses_db.tolist(), strict=True))


def _gain_dbi(path: Path, number: int, text: str) -> float:
    """The gain is in dBd unless the line says dBi."""
    match = re.fullmatch(rf"(?:[(\[]?(dB[id])[)\]]?\s*)?({_NUMBER})[\s;,]*[(\[]?(dB[id]?)?[)\]]?", text, re.IGNORECASE)
    if not match or not -30 <= _number(match[2]) <= 60:
        raise InputError(f"{path}, line {number}: GAIN must be like `15.2 dBd` or `17.35 dBi`, but is {text[:40]!r}.")
    return _number(match[2]) + (0 if (match[1] or match[3] or "").lower() == "dbi" else _DIPOLE_DBI)


def _frequency_hz(text: str) -> float | None:
    match = re.fullmatch(rf"({_NUMBER})\s*(MHz|GHz)?", text, re.IGNORECASE)
    if not match or _number(match[1]) <= 0:
        return None
    return _number(match[1]) * (1e9 if (match[2] or "").lower() == "ghz" or _number(match[1]) < 30 else 1e6)
