"""Lengths and storey counts as mappers write them."""

import functools
import re
import unicodedata
from collections.abc import Mapping

from irsplan.inputs.quantities import FOOT_M, INCH_M, LENGTHS_M

_LONGEST_TEXT = 255  # as in OpenStreetMap
_LEVEL_UNITS = dict.fromkeys(
    ["f", "fl", "floor", "floors", "level", "levels", "storey", "storeys", "story", "stories", "层", "階", "층"], 1.0
)
_MARKS = str.maketrans(
    {"′": "'", "’": "'", "‘": "'", "`": "'", "”": '"', "“": '"', "−": "-", "–": "-", "—": "-", "٫": "."}
)
_HEDGES = re.compile(
    r"^(?:[~≈<>≤≥=+\s]|(?:about|approx(?:imately)?|around|circa|ca?|est|max|up to)\b\.?)+"
    r"|(?:[+?\s]|\b(?:approx|est|high|tall|agl)\b\.?)+$"
)
_LIST = re.compile(r"[;|]|,\s|(?<=[^\d\s]),|\b(?:and|or)\b|/")
_RANGE = re.compile(r"(?<=[^\se])\s*(?:-|~|\.{2,3}|\bto\b)\s*(?=[\d.])|(?<=re)-")
_NUMBER = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
_QUANTITY = re.compile(rf"({_NUMBER})[\s-]*([^\W\d]+|['\"])?\.?\s*")
_FRACTION = re.compile(r"(?:(\d+)\s+)?(\d+)⁄([1-9]\d*)|(\d+)\s+([1-7])/([2348])(?!\d)")


@functools.lru_cache(maxsize=4096)
def parse_length_m(text: str, *, unit_m: float = 1.0) -> float | None:
    """Read a length that is not negative; a plain number counts in `unit_m`. A list or a range gives its largest."""
    return _largest(text, LENGTHS_M, unit_m)


def parse_elevation_m(text: str, *, unit_m: float = 1.0) -> float | None:
    """Read a length that may be negative."""
    size_m = parse_length_m(text.lstrip("-−"), unit_m=unit_m)
    return -size_m if size_m and text.startswith(("-", "−")) else size_m


@functools.lru_cache(maxsize=4096)
def parse_levels(text: str) -> float | None:
    """Read a number of storeys. `G+4` is a ground floor and four more; a list or a range gives its largest."""
    if above_ground := re.fullmatch(r"\s*(?:g|gf|ground)\s*(?:\+\s*(\d{1,3}))?\s*", text, re.IGNORECASE):
        return 1.0 + int(above_ground[1] or 0)
    listed = re.sub(r"(?<=\d),(?=\d)(?!(?:50*|0+)(?![\d,]))", ";", text)  # storeys come in halves at the finest
    return _largest(listed, _LEVEL_UNITS, 1.0)


def _largest(text: str, units: Mapping[str, float], default_unit: float) -> float | None:
    if len(text) > _LONGEST_TEXT:
        return None
    readings = [_reading(entry, units) for entry in _entries(_tidied(text))]
    known = [reading for reading in readings if reading is not None]
    if not known:
        return None
    # In `30-40 ft`, the last unit serves both.
    shared_unit = known[-1][1] or default_unit
    largest = max(value * (unit or shared_unit) for value, unit in known)
    return largest if largest < float("inf") else None


def _tidied(text: str) -> str:
    spaced = re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", " ", text.replace("´", "'"))
    plain = unicodedata.normalize("NFKC", spaced).casefold().translate(_MARKS).replace("''", '"')
    plain = re.sub(r"\s*(?:\([^()]*\)|(?:±|\+/-)\s*[\d.,]+)(?<=.{2})", " ", plain)  # a remark, or a tolerance
    plain = re.sub(r"(?<=\d),(?=\d{3}\s*(?:ft|feet|'|mm|cm))", "", plain)  # only so small a unit needs thousands
    plain = re.sub(r"""(?<=['t])\s*-\s*(?=\d+(?:\.\d+)?\s*(?:"|in))""", " ", plain)  # a drawing's 32'-6"
    return _FRACTION.sub(_as_decimal, plain).strip().strip("[]")


def _as_decimal(fraction: re.Match[str]) -> str:
    whole, above, below = fraction.groups()[:3] if fraction[2] else fraction.groups()[3:]
    return f"{int(whole or 0) + int(above) / int(below):f}"


def _entries(text: str) -> list[str]:
    entries: list[str] = []
    for listed in _LIST.split(text):
        plain = _HEDGES.sub("", listed)
        for end in [plain] if plain.startswith("-") else _RANGE.split(plain):
            # One comma is a decimal mark, unless a point is.
            parts = end.split(",") if end.count(",") > 1 or "." in end else [end]
            entries += [_HEDGES.sub("", part) for part in parts]
    return entries


def _reading(entry: str, units: Mapping[str, float]) -> tuple[float, float | None] | None:
    """Return a value and its unit, which is None for a plain number; or None for anything else."""
    first = _QUANTITY.match(entry)
    if first is None or (first[2] and first[2] not in units):
        return None
    value, unit = float(first[1].replace(",", ".")), units.get(first[2])
    if first.end() == len(entry):
        return value, unit
    second = _QUANTITY.fullmatch(entry, first.end())
    if second is None or not unit or (second[2] and second[2] not in units):
        return None
    # Feet and inches, or metres and centimetres; the smaller unit may go unsaid.
    small = INCH_M if unit == FOOT_M else 0.01 if unit == 1 and (second[2] or len(second[1]) == 2) else None
    if small is None or units.get(second[2], small) != small:
        return None
    return value + float(second[1].replace(",", ".")) * small / unit, unit
