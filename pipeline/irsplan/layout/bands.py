"""Which band a row of a sector table is in, by its frequency, its band's name or its channel number."""

import re

from irsplan.inputs.places import word
from irsplan.inputs.tables import Row

BAND_COLUMNS = {
    "frequency": ("freq", "carrier_frequency", "dl_frequency", "centre_frequency", "center_frequency"),
    "frequency_hz": ("freq_hz",),
    "frequency_mhz": ("freq_mhz", "mhz", "band_mhz", "carrier_mhz"),
    "frequency_ghz": ("freq_ghz", "ghz", "band_ghz", "carrier_ghz"),
    "band": ("frequency_band", "freq_band", "nr_band", "lte_band"),
    "arfcn": ("earfcn", "nr_arfcn", "dl_earfcn", "earfcn_dl", "dl_arfcn", "ssb_arfcn"),
}
# 3GPP's band numbers, with the downlink's edges in MHz and, for LTE, the first channel number (TS 36.101, 38.101).
_BANDS: dict[int, tuple[float, float, int | None]] = {
    1: (2110, 2170, 0),
    2: (1930, 1990, 600),
    3: (1805, 1880, 1200),
    4: (2110, 2155, 1950),
    5: (869, 894, 2400),
    7: (2620, 2690, 2750),
    8: (925, 960, 3450),
    12: (729, 746, 5010),
    13: (746, 756, 5180),
    20: (791, 821, 6150),
    25: (1930, 1995, 8040),
    26: (859, 894, 8690),
    28: (758, 803, 9210),
    38: (2570, 2620, 37750),
    40: (2300, 2400, 38650),
    41: (2496, 2690, 39650),
    42: (3400, 3600, 41590),
    43: (3600, 3800, 43590),
    48: (3550, 3700, 55240),
    66: (2110, 2200, 66436),
    71: (617, 652, 68586),
    77: (3300, 4200, None),
    78: (3300, 3800, None),
    79: (4400, 5000, None),
    257: (26500, 29500, None),
    258: (24250, 27500, None),
    260: (37000, 40000, None),
    261: (27500, 28350, None),
}
_UNITS_MHZ = {"hz": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3}
_NEAR = 1.05  # a frequency this close to the workspace's is in its band, as the name "1800" is to 1842 MHz
_FIRST_NR_CHANNEL = 100_000


def other_band(row: Row, frequency_hz: float) -> str | None:
    """Return what a row says of its band, if that is not the band of `frequency_hz`."""
    ours_mhz = frequency_hz / 1e6
    for column in BAND_COLUMNS:
        if not word(row, column):
            continue
        low_mhz, high_mhz = _span_mhz(row, column)
        if low_mhz < high_mhz:
            same = low_mhz / _NEAR**0.5 <= ours_mhz <= high_mhz * _NEAR**0.5
        else:
            lower, higher = sorted([low_mhz, ours_mhz])
            same = higher <= lower * _NEAR or any(low <= lower and higher <= high for low, high, _ in _BANDS.values())
        if not same:
            return f"{column} {row.text(column)}"
    return None


def _span_mhz(row: Row, column: str) -> tuple[float, float]:
    text = row.numeric_text(column).lower()
    named = re.fullmatch(r"(?:lte|nr|5g|4g)?[\s_-]*(?:band|b|n)?\s*(\d{1,3})(?:\.0)?", text)
    if column == "band" and named and int(named[1]) in _BANDS:
        return _BANDS[int(named[1])][:2]
    mhz = _channel_mhz(row) if column == "arfcn" else _frequency_mhz(row, column, text)
    if mhz is None:
        raise row.error(
            f"{column} {row.text(column)!r} is no band that irsplan knows. Give frequency_mhz in its place."
        )
    return mhz, mhz


def _frequency_mhz(row: Row, column: str, text: str) -> float | None:
    """Without a unit, the size tells: carriers lie between 0.3 and 300 GHz."""
    match = re.fullmatch(r"(?:lte|nr|[lnu])?[\s_-]*(\d[\d.,\s]*(?:e\+?\d+)?)\s*([kmg]?hz)?", text)
    if not match:
        return None
    number = Row(row.place, {column: match[1].strip()}, row.decimal_marks, row.delimiter).number(column) or 0.0
    unit = match[2] or column.partition("_")[2]
    if not unit and column == "band" and number < 300 and number.is_integer():
        return None
    return number * _UNITS_MHZ[unit or ("ghz" if number < 300 else "mhz" if number < 3e5 else "hz")] or None


def _channel_mhz(row: Row) -> float | None:
    number = row.number("arfcn")
    if number is None:
        return None
    if number >= _FIRST_NR_CHANNEL:
        start, start_mhz, step_mhz = max(
            raster
            for raster in ((0, 0, 0.005), (600_000, 3000, 0.015), (2_016_667, 24250.08, 0.06))
            if raster[0] <= number
        )
        return start_mhz + (number - start) * step_mhz
    spans = ((low, high, first) for low, high, first in _BANDS.values() if first is not None)
    return next(
        (low + (number - first) / 10 for low, high, first in spans if 0 <= number - first < 10 * (high - low)), None
    )
