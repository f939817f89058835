"""Vendors' antenna patterns in Planet (MSI) files."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from irsplan.errors import InputError
from irsplan.inputs.quantities import DIPOLE_DBI
from irsplan.inputs.text import read_user_text

Cut = tuple[tuple[float, float], ...]  # pairs of an angle in degrees and an attenuation in dB

_WIDEST_GAP_DEG = 45
_MAX_BYTES = 2_000_000
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_SAMPLE = re.compile(
    rf"({_NUMBER})(?:\s*;\s*|,?\s+)({_NUMBER})[\s;]*|([-+]?(?:\d+\.?\d*|\.\d+)),([-+]?(?:\d+\.?\d*|\.\d+))"
)


class PatternFile(NamedTuple):
    """What a vendor measured."""

    gain_dbi: float
    horizontal: Cut
    vertical: Cut
    band_hz: tuple[float, float] | None  # the lowest and the highest frequency that it is for


def read_pattern_file(path: Path) -> PatternFile:
    """Read a Planet file: lines of `KEY value`, of which HORIZONTAL and VERTICAL are followed by their cuts."""
    if path.suffix.lower() in (".pafx", ".paf"):
        raise InputError(
            f"{path} is in Planet's XML format for antennas, which holds many patterns. Export the one for this band "
            "and tilt as a Planet text file (.msi), or get the .msi from the antenna's vendor."
        )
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
    band_hz = _band_hz(header.get("FREQUENCY", (0, ""))[1])
    return PatternFile(_gain_dbi(path, *header["GAIN"]), horizontal, vertical, band_hz)


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _sample(path: Path, number: int, text: str) -> tuple[float, float]:
    match = _SAMPLE.fullmatch(text)
    angle_deg, loss_db = map(_number, filter(None, match.groups())) if match else (math.nan, math.nan)
    if not (abs(angle_deg) <= 360 and abs(loss_db) <= 1000):
        problem = f"must hold an angle and an attenuation, such as `12 0.4`, but is {text[:40]!r}."
        raise InputError(f"{path}, line {number}: {problem}")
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
    return _number(match[2]) + (0 if (match[1] or match[3] or "").lower() == "dbi" else DIPOLE_DBI)


def _band_hz(text: str) -> tuple[float, float] | None:
    """The line gives one frequency or a range, in MHz unless they are small."""
    found = [number for part in re.findall(r"\d+(?:[.,]\d+)?", text) if (number := _number(part)) > 0]
    scale = 1e9 if "ghz" in text.lower() or max(found, default=0) < 100 else 1e6
    return (min(found) * scale, max(found) * scale) if found else None
