"""Lengths and storey counts as mappers write them."""

import functools
import re
import unicodedata
from contextlib import suppress

from irsplan.inputs.quantities import Style, quantity

_LONGEST_TEXT = 255  # as in OpenStreetMap
_STOREYS = re.compile(r"(?<=\d)[\s-]*(?:fl?|floors?|levels?|storeys?|story|stories|[层階층])\b\.?", re.IGNORECASE)
_MARKS = str.maketrans("′’‘`”“−–—٫", "''''\"\"---.")
_HEDGES = re.compile(
    r"^(?:[~≈<>≤≥=+\s]|(?:about|approx(?:imately)?|around|circa|ca?|est|max|up to)\b\.?)+"
    r"|(?:[+?\s]|\b(?:approx|est|high|tall|agl)\b\.?)+$"
)
_LIST = re.compile(r"[;|]|,\s|(?<=[^\d\s]),|\b(?:and|or)\b|/")
_RANGE = re.compile(r"(?<=[^\se])\s*(?:-|~|\.{2,3}|\bto\b)\s*(?=[\d.])|(?<=re)-")
_UNIT = re.compile(r"""(?!e[-+]?\d)[^\W\d]+|['"]""")
_FRACTION = re.compile(r"(?:(\d+)\s+)?(\d+)⁄([1-9]\d*)|(\d+)\s+([1-7])/([2348])(?!\d)")


@functools.lru_cache(maxsize=4096)
def parse_length_m(text: str, *, unit_m: float = 1.0) -> float | None:
    """Read a length that is not negative; a plain number counts in `unit_m`. A list or a range gives its largest."""
    return _largest(text, "m", unit_m)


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
    return _largest(_STOREYS.sub("", listed), "", 1.0)


def _largest(text: str, unit: str, plain_size: float) -> float | None:
    """A plain number counts in `plain_size`, unless the last entry has a unit, as in `30-40 ft`."""
    found: list[float] = []
    for entry in reversed(_entries(_tidied(text)) if len(text) <= _LONGEST_TEXT else ()):
        with suppress(ValueError):
            value, own = quantity(entry, unit, style=Style("," if "," in entry else ".", "")), _UNIT.search(entry)
            if value is not None and value >= 0:
                plain_size = (quantity(f"1 {own[0]}", unit) or 1) if own and not found else plain_size
                found.append(value if own else value * plain_size)
    return max(found, default=None)


def _tidied(text: str) -> str:
    spaced = re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", " ", text.replace("´", "'"))
    plain = unicodedata.normalize("NFKC", spaced).casefold().translate(_MARKS).replace("''", '"')
    plain = re.sub(r"\s*(?:\([^()]*\)|(?:±|\+/-)\s*[\d.,]+)(?<=.{2})", " ", plain)  # a remark, or a tolerance
    plain = re.sub(r"(?<=\d),(?=\d{3}\s*(?:ft|feet|'|mm|cm))", "", plain)  # only so small a unit needs thousands
    plain = re.sub(r"(?<=\d)(?:-(?=[^\W\d])|,$)", "", plain)  # `40-foot`, and a list that was left open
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
