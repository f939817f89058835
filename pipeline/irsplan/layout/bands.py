"""A row's carrier, by its channel number, its frequency or its band's name; and which carriers overlap."""

import functools
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import nrarfcn

from irsplan.errors import InputError
from irsplan.inputs.quantities import ungrouped
from irsplan.inputs.tables import Column, Row, Table, name_key

Span = tuple[float, float]  # MHz

BAND_COLUMNS = {
    "earfcn": Column("dl_earfcn earfcn_dl lte_earfcn"),
    "nr_arfcn": Column("narfcn nr_dl_arfcn dl_nr_arfcn ssb_arfcn"),
    "arfcn": Column("dl_arfcn channel_number"),
    "frequency_mhz": Column(
        "freq carrier_frequency dl_frequency centre_frequency center_frequency tx_frequency transmit_freq mhz ghz "
        "band_mhz band_ghz carrier_mhz carrier_ghz"
    ),
    "band": Column("frequency_band freq_band nr_band lte_band bands"),
    "channel": Column("carrier"),
    "technology": Column("tech rat radio network_tech network_type net_type"),
}
OPERATOR = {"operator": Column("operator_name network_operator licensee licensee_name plmn mnc")}
# People name these bands by a round number, which often lies outside their downlink.
_NICKNAMES: dict[float, Span] = {
    450: (420, 467.5),
    600: (612, 652),
    700: (717, 803),
    800: (791, 890),
    850: (859, 894),
    900: (925, 960),
    1500: (1427, 1518),
    1800: (1805, 1880),
    1900: (1880, 1995),
    2100: (2110, 2200),
    2300: (2300, 2400),
    2500: (2496, 2690),
    2600: (2496, 2690),
}
_UNBUILT = (35, 37, 44, 107, 108, 112, 113)  # bands that were never used, or are for broadcasting, and straddle others
_TECHNOLOGIES = {
    "lte": r"lte|(?<![\d.,])4g(?!hz)|e-?utra|^[bl][\s_-]*\d",
    "nr": r"\bnr|(?<![\d.,])5g(?!hz)|^n\d",
    "other": r"gsm|gprs|edge|(?<![\d,])(?<!\d\.)[23]g\b|umts|cdma|hs[du]?pa|wi-?fi|wlan|^[gud][\s_-]*\d{3}",
}
_NEAR = 1.05  # of frequencies in no band, those this close count as in one
_FIRST_NR_CHANNEL = 100_000
_OCCUPIED = {"lte": 0.9}  # the share of its channel that a carrier fills; NR's is 0.98 at most


class Carrier(NamedTuple):
    """What a row says of its spectrum."""

    span: Span | None = None  # in which it lies
    mhz: float | None = None  # its centre
    technology: str = ""  # lte, nr or other
    said: str = ""  # for messages

    def is_in(self, frequency_hz: float) -> bool:
        """Tell whether it is in the band of a frequency, as it is taken to be if nothing is known."""
        if self.span is None:
            return True
        (low, high), ours = self.span, frequency_hz / 1e6
        if named := _NICKNAMES.get(ours):
            return named[0] <= (low + high) / 2 <= named[1] or low <= sum(named) / 2 <= high
        around = [span for span in _spans() if span[0] <= ours <= span[1]]
        if not around:
            return low / _NEAR <= ours <= high * _NEAR
        return low <= ours <= high or (low == high and any(start <= low <= end for start, end in around))


def carriers_of(table: Table, frequency_hz: float | None, *, blame: bool = True) -> list[Carrier]:
    """Return each row's carrier. A row that gives several, as a phone on two networks does, has the one in the band."""
    texts = [table.texts(column) for column in BAND_COLUMNS if table.has(column)]
    keys = list(zip(*texts, strict=True)) or [()] * len(table.rows)
    known = {key: _carrier(row, frequency_hz) for key, row in dict(zip(keys, table.rows, strict=True)).items()}
    for index, key in enumerate(keys if blame else ()):
        if known[key].said and known[key].span is None and known[key].technology != "other":
            table.blame(index, f"{known[key].said} is no band that irsplan knows. Write it like n78, or 3550 MHz.")
    return [known[key] for key in keys]


def label_of(row: Row) -> str:
    """Return a row's channel in one spelling, so that N78 is n78 and 1.0 is 1."""
    return name_key(ungrouped(next(filter(None, map(row.word, ("channel", "arfcn", "earfcn", "nr_arfcn"))), "")))


def occupied(centre_mhz: float, bandwidth_hz: float, technology: str) -> Span:
    """Return the spectrum that a carrier fills."""
    half_mhz = bandwidth_hz / 2e6 * _OCCUPIED.get(technology, 0.98)
    return centre_mhz - half_mhz, centre_mhz + half_mhz


def channels(spectra: Sequence[Span | None], labels: Sequence[str]) -> list[str]:
    """Name each run of overlapping spectra. A row without one goes by its label, with any row that has the same."""
    names, taken, name, end = list(labels), set(), "", 0.0
    for (low, high), index in sorted((span, index) for index, span in enumerate(spectra) if span):
        if low >= end:
            name = labels[index] if labels[index] and labels[index] not in taken else f"{(low + high) / 2:.10g} mhz"
            taken.add(name)
        names[index], end = name, max(end, high)
    known = {label: name for label, name, span in zip(labels, names, spectra, strict=True) if span and label}
    return [name if span else known.get(name, name) for name, span in zip(names, spectra, strict=True)]


def _carrier(row: Row, frequency_hz: float | None) -> Carrier:
    """The most exact column that is understood decides."""
    told = _technology(row.word("technology")) or _technology(row.word("band"))
    filled = [column for column in BAND_COLUMNS if row.word(column) and column != "technology"]
    if re.fullmatch(r"1?\d|2[0-4]", row.text("arfcn")):  # No carrier fits there, so it only counts a band's channels.
        filled.remove("arfcn")
    said = next((f"{column} {row.text(column)!r}" for column in filled if column != "channel"), "")
    if told == "other":
        return Carrier(technology=told, said=row.word("technology") or said)
    for columns in (("earfcn", "nr_arfcn", "arfcn"), ("frequency_mhz",), ("channel",), ("band",)):
        found = []
        for column in (column for column in columns if column in filled):
            with suppress(InputError, ValueError, OverflowError):
                found += [one._replace(said=f"{column} {row.text(column)}") for one in _read(row, column, frequency_hz)]
        if found:
            best = next((one for one in found if frequency_hz and one.is_in(frequency_hz)), found[0])
            return best._replace(technology=best.technology or told)
    return Carrier(technology=told, said=said)


def _read(row: Row, column: str, frequency_hz: float | None) -> list[Carrier]:
    if column == "band" or (column == "frequency_mhz" and re.search(r"\d\s*[-–]\s*\d", row.text(column))):
        parts = re.split(r"\s*[/;+]\s*|,\s+|,(?=\D)", re.sub(r"\(.*\)", "", row.text(column).casefold()).strip())
        return [carrier for part in parts for carrier in _named(part)]
    if column == "frequency_mhz":
        number = row.number(column, 1e-3) or 0
        if not row.units.get(column) and row.text(column)[-1].isdigit():  # Without a unit, the size tells.
            number *= 1e3 if number < 100 else 1 if number < 1e5 else 1e-3 if number < 1e8 else 1e-6
        return [_at(number)]
    number = int(name_key(ungrouped(row.text(column))))
    is_nr = number >= _FIRST_NR_CHANNEL
    mhz = nrarfcn.get_frequency(number) if is_nr else nrarfcn.get_frequency_by_lte_earfcn(number)
    carrier = Carrier((mhz, mhz), mhz, "nr" if is_nr else "lte")
    # A channel is any label, so it counts as a number only where that is no accident.
    is_label = column == "channel" and not (is_nr or (number >= 25 and frequency_hz and carrier.is_in(frequency_hz)))
    return [carrier] * (not is_label and (is_nr or column != "nr_arfcn"))


def _named(text: str) -> list[Carrier]:
    """Read a band's number, as in `n78` or `LTE 2600 B7`; or its nickname, as in `L1800` or `3.4-3.8 GHz`."""
    words = r"(?:(?:lte|nr|[45]g|e-?utran?|[ft]dd|band|[bnl])[\s_-]*)*"
    band = re.search(r"(?:band|(?<![a-z])[bn])[\s_-]*([12]?\d?\d)(?![\d.,]|\s*[mg]hz)", text)
    if band := band or re.fullmatch(rf"{words}([12]?\d?\d)(?:\.0+)?", text):
        number = int(band[1])
        return [Carrier(span, None, "nr" * (77 <= number <= 79 or number > 256)) for span in _band(number)]
    if not (parts := re.fullmatch(rf"{words}([\d.,]+)(?:\s*[-–]\s*([\d.,]+))?\s*(?:[mg]hz)?\s*(?:[ft]dd)?", text)):
        return []
    low, high = (float((part or parts[1]).replace(",", ".")) for part in parts.groups())
    low, high = (low * 1e3, high * 1e3) if low < 100 else (low, high)
    return [Carrier((low, high)) if low < high else _at(low)._replace(mhz=None)] * (low > 0)


def _at(mhz: float) -> Carrier:
    span = _NICKNAMES.get(mhz := round(mhz, 6), (mhz, mhz))
    return Carrier(span, mhz if span[0] <= mhz <= span[1] else None)


def _technology(text: str) -> str:
    return next((name for name, words in _TECHNOLOGIES.items() if re.search(words, text, re.IGNORECASE)), "")


def _band(number: int) -> list[Span]:
    """Return a band's downlink, if it has one (3GPP TS 36.101 and 38.104, release 19)."""
    for prefix in "nB":
        with suppress(ValueError):
            low, high = nrarfcn.get_frequency_range(f"{prefix}{number}", "dl", 19)
            return [(float(low), float(high))]
    return []


@functools.cache
def _spans() -> list[Span]:
    return [span for number in range(1, 300) if number not in _UNBUILT for span in _band(number)]
