"""A drive test as phones and scanners export it, and its averages over squares of ground."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from irsplan.errors import InputError, ParameterError
from irsplan.inputs.places import Places, read_places, some
from irsplan.layout.bands import BAND_COLUMNS, other_band
from irsplan.layout.sectors import Sector
from irsplan.params.layout import MAX_HEIGHT_M
from irsplan.params.street import Measurements
from irsplan.params.world import Area

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

MAX_ROWS = 1_000_000
_VALUES = {
    "rsrp_dbm": ("rsrp", "ss_rsrp", "ss_rsrp_dbm", "nr_rsrp", "nr_ss_rsrp", "lte_rsrp", "serving_rsrp"),
    "power_dbm": ("power", "rx_power", "rx_power_dbm", "received_power", "received_power_dbm"),
    "path_loss_db": ("path_loss", "loss_db", "pl_db"),
}
# Devices write 0, −999 or 2147483647 where they have no reading.
_POSSIBLE = {"rsrp_dbm": (-160, -10), "power_dbm": (-180, -1e-3), "path_loss_db": (10, 250)}
_SECTOR_NAMES = {
    "sector": ("sector_id", "sector_name", "server"),
    "cell_id": ("cell", "cell_name"),
    "pci": ("physical_cell_id", "nr_pci", "lte_pci", "serving_pci"),
}
_COLUMNS = {
    **_VALUES,
    **_SECTOR_NAMES,
    "device": ("phone", "ue", "device_id", "device_name", "handset"),
    "height_m": ("height", "receiver_height_m", "rx_height_m"),
    **BAND_COLUMNS,
}
_RSRP_FLOORS_DBM = (-140, -156)  # the ends of LTE's and NR's reporting ranges
_LEAST_PILE = 5


@dataclass(frozen=True)
class Readings:
    """Rows of a drive test, or their averages, which are called points."""

    sector: Indices  # [reading]
    device: Indices  # [reading]
    position_m: Floats  # [reading, 2]
    height_m: Floats  # [reading], above the ground
    gain_db: Floats  # [reading], from the sector's port, so with its antenna and without its power
    at_floor: Mask  # [reading], where the true gain is at most `gain_db`
    rows: Indices  # [reading], how many were averaged
    square: Indices  # [reading], the same for points at the same place

    def __len__(self) -> int:
        return len(self.sector)

    def take(self, chosen: Mask | Indices) -> "Readings":
        """Return the readings that a mask or a list of indices picks."""
        return Readings(*(getattr(self, column.name)[chosen] for column in fields(self)))

    @property
    def pair(self) -> Indices:
        """[reading], a number for each pair of a sector and a device."""
        return labels(self.sector, self.device)

    def by_square(self) -> tuple["Readings", Indices]:
        """Return the readings with their squares numbered from 0, and the first reading of each square."""
        _, first, square = np.unique(self.square, return_index=True, return_inverse=True)
        return replace(self, square=square), first


@dataclass
class Account:
    """What became of a file's rows."""

    path: Path
    rows: int
    devices: tuple[str, ...] = ("",)
    left_out: dict[str, int] = field(default_factory=dict)  # rows, by reason
    remarks: list[str] = field(default_factory=list)

    def count(self, reason: str, rows: int) -> None:
        """Note some rows as left out."""
        if rows:
            self.left_out[reason] = self.left_out.get(reason, 0) + int(rows)

    def without(self, readings: Readings, unwanted: Mask, reason: str) -> Readings:
        """Return the other readings, if any of them is usable. Those at the floor have been counted already."""
        self.count(reason, int(readings.rows[unwanted & ~readings.at_floor].sum()))
        kept = readings.take(~unwanted)
        if kept.at_floor.all():
            reasons = ", ".join(f"{reason}: {rows:,}" for reason, rows in self.left_out.items())
            raise InputError(
                f"No row of {self.path} can be used ({reasons}). {''.join(f'{each} ' for each in self.remarks)}"
                "Check that it belongs to this area and these sectors, and that no columns are swapped."
            )
        return kept


def labels(*columns: NDArray[np.generic]) -> Indices:
    """Number the distinct rows of some columns, from 0 and in sorted order."""
    label = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        values, index = np.unique(column, return_inverse=True)
        label = np.unique(label * len(values) + index, return_inverse=True)[1]
    return label


def evenly(items: Indices, most: int) -> Indices:
    """Return at most so many of the items, at even steps."""
    return items[np.linspace(0, len(items), min(most, len(items)), endpoint=False).astype(np.intp)]


def read_drive_test(
    path: Path,
    settings: Measurements,
    area: Area,
    sectors: Sequence[Sector],
    *,
    frequency_hz: float,
    receiver_height_m: float,
    rx_gain_dbi: float,
    subcarriers: int,
) -> tuple[Readings, Account]:
    """Return the usable rows, each of them once, and an account of the others."""
    places = read_places(path, area, _COLUMNS, max_rows=MAX_ROWS, what="measurements")
    if not any(map(places.has, _VALUES)):
        raise InputError(
            f"{path} holds no readings. Give it a column rsrp_dbm, power_dbm or path_loss_db. "
            + " ".join(places.remarks())
        )
    account = Account(path, len(places.rows), remarks=places.remarks())
    has_position = np.isfinite(places.position_m).all(axis=1)
    height_m = np.nan_to_num(places.numbers("height_m", 0.1, MAX_HEIGHT_M), nan=receiver_height_m)
    kind, level_db = _levels(places)
    is_faulty = np.isin(np.arange(account.rows), list(places.faults))
    if places.faults:
        account.remarks.append(f"The first row that cannot be used is {places.faults[min(places.faults)]}")
    device, account.devices = _devices(places, settings)
    inside = np.abs(places.position_m).max(axis=1) <= area.size_m / 2
    in_band = ~_in_other_band(places, frequency_hz)
    sector = _sectors(places, sectors, account, inside & in_band & ~np.isnan(level_db))

    usable = np.ones(account.rows, np.bool_)
    is_first = np.zeros(account.rows, np.bool_)
    label = labels(sector, device, *places.position_m.T, height_m, kind, level_db, in_band)
    is_first[np.unique(label, return_index=True)[1]] = True
    for reason, holds in (
        ("no position", has_position),
        ("no reading", ~np.isnan(level_db) | is_faulty),
        ("impossible value", ~is_faulty),
        ("another band", in_band),
        ("unknown sector", sector >= 0),
        ("repeated", is_first),
        ("outside the area", inside),
    ):
        account.count(reason, int((usable & ~holds).sum()))
        usable &= holds

    at_floor = np.zeros(account.rows, np.bool_)
    for index, column in enumerate(_VALUES):
        for each in range(len(account.devices)):
            rows = usable & (kind == index) & (device == each)
            at_floor[rows] = level_db[rows] <= _floor(level_db[rows], column, settings.floor_dbm)
    if settings.floor_dbm is not None and (kind[usable] == 2).all():
        account.remarks.append("measurements.floor_dbm is not used, as the file gives path losses.")
    account.count("at the floor", int(at_floor.sum()))

    sent_dbm = np.array([each.power_dbm for each in sectors])[sector] + rx_gain_dbi
    gain_db = level_db - np.choose(kind, [sent_dbm - 10 * np.log10(subcarriers), sent_dbm, 0])
    single, square = np.ones(account.rows, np.intp), labels(*places.position_m.T, height_m)
    readings = Readings(sector, device, places.position_m, height_m, gain_db, at_floor, single, square).take(usable)
    return account.without(readings, np.zeros(len(readings), np.bool_), ""), account


def averaged(readings: Readings, square_m: float) -> Readings:
    """Average in dB over squares, for each sector and device. All points of a square lie at its rows' mean position.

    Readings at the floor make a point only where the device heard nothing better in the square.
    """
    corner = np.floor(readings.position_m / square_m) if square_m else readings.position_m
    square = labels(*corner.T, np.round(readings.height_m))
    point = labels(readings.sector, readings.device, square)
    counts = ~readings.at_floor | (np.bincount(point, ~readings.at_floor) == 0)[point]
    first = np.unique(point, return_index=True)[1]
    rows = np.bincount(point, counts)
    x_m, y_m, height_m = (
        (np.bincount(square, values) / np.bincount(square))[square[first]].round(3)
        for values in (*readings.position_m.T, readings.height_m)
    )
    return Readings(
        sector=readings.sector[first],
        device=readings.device[first],
        position_m=np.column_stack([x_m, y_m]),
        height_m=height_m,
        gain_db=np.bincount(point, readings.gain_db * counts) / rows,
        at_floor=np.bincount(point, ~readings.at_floor) == 0,
        rows=rows.astype(np.intp),
        square=square[first],
    )


def _levels(places: Places) -> tuple[Indices, Floats]:
    """Return which of the kinds of value each row gives first, and that value; a loss is made negative."""
    values = np.array([places.numbers(column, *_POSSIBLE[column]) for column in _VALUES]) * [[1], [1], [-1]]
    kind = np.argmax(~np.isnan(values), axis=0)
    return kind, np.choose(kind, list(values))


def _floor(level_db: Floats, column: str, floor_dbm: float | None) -> float:
    """A floor shows as a pile of readings at the weakest value, or is the end of RSRP's range."""
    if floor_dbm is not None and column != "path_loss_db":
        return floor_dbm
    values, counts = np.unique(level_db, return_counts=True)
    if len(values) and column == "rsrp_dbm" and values[0] in _RSRP_FLOORS_DBM:
        return float(values[0])
    if len(values) > 3 and counts[0] >= max(_LEAST_PILE, 3 * counts[1:4].mean()):
        return float(values[0])
    return -np.inf


def _devices(places: Places, settings: Measurements) -> tuple[Indices, tuple[str, ...]]:
    """Names that differ only in case or spacing are one device's."""
    texts, text = np.unique(places.texts("device"), return_inverse=True)
    keys, first, device = np.unique([_key(each) for each in texts.tolist()], return_index=True, return_inverse=True)
    names = ["".join(filter(str.isprintable, " ".join(each.split()))) for each in texts[first].tolist()]
    if (reference := settings.reference_device) is not None and _key(reference) in keys:
        names[keys.tolist().index(_key(reference))] = reference
    elif reference is not None:
        listed = f"only {some(names)}" if any(names) else "nor a column `device`"
        raise ParameterError(
            f"measurements.reference_device: {places.path} has no device {reference!r}, {listed}. "
            "Correct it, or leave it out."
        )
    return device[text], tuple(names)


def _in_other_band(places: Places, frequency_hz: float) -> Mask:
    """A band that irsplan does not know is taken as the workspace's, since the row's sector decides as well."""
    label = labels(np.zeros(len(places.rows)), *(np.array(places.texts(c)) for c in BAND_COLUMNS if places.has(c)))
    elsewhere = []
    for index in np.unique(label, return_index=True)[1]:
        try:
            elsewhere.append(other_band(places.rows[index], frequency_hz) is not None)
        except InputError:
            elsewhere.append(False)
    return np.array(elsewhere)[label]


def _sectors(places: Places, sectors: Sequence[Sector], account: Account, matters: Mask) -> Indices:
    """Return each row's sector, or −1. A name is an id or a PCI; of sectors that share a PCI, the nearest is meant."""
    columns = {column: np.array(places.texts(column)) for column in _SECTOR_NAMES if places.has(column)}
    if not columns and len(sectors) > 1:
        raise InputError(
            f"{places.path} does not say which of the {len(sectors)} sectors each reading is of. "
            "Add a column `sector` with their ids, or `pci`."
        )
    found = np.full(len(places.rows), -1 if columns else 0, np.intp)
    masts_m = np.array([each.position for each in sectors])
    for column, texts in columns.items():
        names, name = np.unique(texts, return_inverse=True)
        for index, text in enumerate(names.tolist()):
            if candidates := _named(text, sectors, by_pci_first=column == "pci"):
                rows = np.flatnonzero((name == index) & (found < 0))
                distance_m = np.linalg.norm(places.position_m[rows, None] - masts_m[candidates], axis=2)
                found[rows] = np.array(candidates)[distance_m.argmin(axis=1)]
    if not columns or (found >= 0).all():
        return found
    texts = next(iter(columns.values()))
    unknown = [text for text in dict.fromkeys(texts[matters & (found < 0)].tolist()) if text]
    if len(sectors) == 1 and not sectors[0].place and (found < 0).all():  # `base_station` has no name of its own
        if len({_key(text) for text in unknown}) > 1:
            raise InputError(
                f"{places.path} has readings of the sectors {some(unknown)}, but there is only `base_station`. "
                "List the sectors in network.file, or keep the rows of one."
            )
        return np.zeros_like(found)
    if unknown:
        known = some([each.sector_id for each in sectors])
        account.remarks.append(f"No sector has the id or PCI {some(unknown)}. The ids are {known}.")
    return np.where((texts == "") & (len(sectors) == 1), 0, found)


def _named(text: str, sectors: Sequence[Sector], *, by_pci_first: bool) -> list[int]:
    def matching(names: Iterable[str]) -> list[int]:
        listed = list(names)
        exact = [index for index, name in enumerate(listed) if name == text]
        return exact or [index for index, name in enumerate(listed) if _key(name) == _key(text)]

    by_id, by_pci = matching(each.sector_id for each in sectors), matching(each.pci for each in sectors)
    return [] if not text else (by_pci or by_id) if by_pci_first else (by_id or by_pci)


def _key(name: str) -> str:
    """Spreadsheets write 007 as 7, and data frames write 7 as 7.0."""
    return re.sub(r"^0*(\d+)(?:[.,]0*)?$", r"\1", " ".join(unicodedata.normalize("NFKC", name).casefold().split()))
