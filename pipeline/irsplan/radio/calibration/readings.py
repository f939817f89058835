"""A drive test as phones and scanners export it, and its averages over squares of ground."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from irsplan.arrays import Flags, Floats, Indices
from irsplan.errors import InputError, ParameterError
from irsplan.inputs.headings import EXAMPLES, TableAccount
from irsplan.inputs.places import Places, read_places
from irsplan.inputs.tables import NUMBERS, Column, Columns, name_key, plain_name
from irsplan.layout.bands import BAND_COLUMNS, OPERATOR, Carrier, carriers_of
from irsplan.layout.sectors import Sector
from irsplan.params.layout import MAX_HEIGHT_M
from irsplan.params.plan import Radio
from irsplan.params.propagation import Measurements
from irsplan.params.world import Area
from irsplan.radio.link_budget import subcarriers
from irsplan.words import one_line, some

_LEVELS = ("rsrp_dbm", "power_dbm", "path_loss_db")
_SECTOR_NAMES = ("sector", "pci", "cell_id")
_HAND_HELD_M, _HIGHEST_M = 10, 100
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
    at_floor: Flags  # [reading], where the true gain is at most `gain_db`
    rows: Indices  # [reading], how many were averaged
    square: Indices  # [reading], the same for points at the same place

    def __len__(self) -> int:
        return len(self.sector)

    def take(self, chosen: Flags | Indices) -> "Readings":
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
class Account(TableAccount):
    """What became of a drive test's rows."""

    devices: tuple[str, ...] = ("",)

    def without(self, readings: Readings, unwanted: Flags, reason: str) -> Readings:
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


def columns_of(*, is_nr: bool = False) -> Columns:
    """Return a drive test's columns. Where a phone logs LTE beside NR, those of the network's technology count."""
    rsrp = ["lte_rsrp rsrp serving_rsrp rsrp_dbm", "ss_rsrp nr_ss_rsrp nr_rsrp ssb_rsrp"]
    pci = ["lte_pci pci physical_cell_id serving_pci psc", "nr_pci"]
    return {  # Devices write 0, −999 or 2147483647 where they have no reading.
        "rsrp_dbm": Column(f"{rsrp[is_nr]} {rsrp[not is_nr]}", (-160, -10)),
        "power_dbm": Column("rx_power received_power", (-180, -1e-3)),
        "path_loss_db": Column("loss pl", (10, 250)),
        "sector": Column("sector_id sector_name server"),
        "cell_id": Column("cell cell_name"),
        "pci": Column(f"{pci[is_nr]} {pci[not is_nr]}"),
        "device": Column("phone ue device_id device_name handset"),
        "height_m": Column("receiver_height rx_height", (0.1, MAX_HEIGHT_M)),
        **BAND_COLUMNS,
        **OPERATOR,
    }


def read_drive_test(
    path: Path, settings: Measurements, area: Area, sectors: Sequence[Sector], radio: Radio, receiver_height_m: float
) -> tuple[Readings, Account]:
    """Return the usable rows, each of them once, and an account of the others."""
    technologies = {each.technology for each in sectors} - {""}
    columns = columns_of(is_nr="lte" not in technologies if technologies else radio.frequency_hz > 3e9)
    places = read_places(path, area, columns, settings, what="measurements")
    if not any(map(places.has, _LEVELS)):
        raise InputError(
            f"{path} holds no readings. Give it a column rsrp_dbm, power_dbm or path_loss_db, or name its heading "
            "in measurements.columns. " + " ".join(places.account.notes)
        )
    has_position, count = np.isfinite(places.position_m).all(axis=1), len(places.rows)
    height_m = _heights_m(places, receiver_height_m)
    account = replace(Account(**vars(places.account)), remarks=places.account.notes)
    values = np.array(list(map(places.numbers, _LEVELS)))
    kind = np.argmax(~np.isnan(values), axis=0)  # which of the levels each row gives first
    level_db = np.choose(kind, list(values * [[1], [1], [-1]]))  # A loss is made negative.
    is_faulty = np.isin(np.arange(count), list(places.faults))
    if places.faults:
        account.remarks.append(f"The first row that cannot be used is {places.faults[min(places.faults)]}")
    device, account.devices = _devices(places, settings)
    inside = np.abs(places.position_m).max(axis=1) <= area.size_m / 2
    carriers = carriers_of(places, radio.frequency_hz, blame=False)
    verdicts = {one: (one.is_in(radio.frequency_hz), _agree(one, technologies)) for one in set(carriers)}
    in_band, in_technology = np.array([verdicts[one] for one in carriers]).T
    matters = inside & in_band & in_technology & ~np.isnan(level_db)
    sector, on_carrier = _sectors(places, sectors, carriers, account, matters, radio.frequency_hz)
    is_ours = _is_ours(places, sectors, account, matters & on_carrier & (sector >= 0))

    usable, is_first = np.ones(count, np.bool_), np.zeros(count, np.bool_)
    label = labels(sector, device, *places.position_m.T, height_m, kind, level_db, matters & on_carrier & is_ours)
    is_first[np.unique(label, return_index=True)[1]] = True
    for reason, holds in (
        ("no position", has_position),
        ("no reading", ~np.isnan(level_db) | is_faulty),
        ("impossible value", ~is_faulty),
        ("another technology", in_technology | ~in_band),
        ("another band", in_band),
        ("another operator", is_ours),
        ("unknown sector", sector >= 0),
        ("another carrier", on_carrier),
        ("repeated", is_first),
        ("outside the area", inside),
    ):
        account.count(reason, int((usable & ~holds).sum()))
        usable &= holds

    at_floor = np.zeros(count, np.bool_)
    for index, column in enumerate(_LEVELS):
        for each in range(len(account.devices)):
            rows = usable & (kind == index) & (device == each)
            at_floor[rows] = level_db[rows] <= _floor(level_db[rows], column, settings.floor_dbm)
    if settings.floor_dbm is not None and (kind[usable] == 2).all():
        account.remarks.append("measurements.floor_dbm is not used, as the file gives path losses.")
    account.count("at the floor", int(at_floor.sum()))

    for at in np.flatnonzero(usable)[:EXAMPLES]:
        (x_m, y_m), level = places.position_m[at].tolist(), {_LEVELS[kind[at]]: float(values[kind[at], at])}
        where = {"sector": sectors[sector[at]].sector_id, "x_m": x_m, "y_m": y_m, "height_m": float(height_m[at])}
        account.show([*account.examples, where | level | {"device": account.devices[device[at]]}])
    sent_dbm = np.array([each.power_dbm for each in sectors])[sector] + radio.rx_gain_dbi
    spread_db = 10 * np.log10(subcarriers(radio.bandwidth_hz, radio.subcarrier_spacing_hz))
    gain_db = level_db - np.choose(kind, [sent_dbm - spread_db, sent_dbm, 0])
    single, square = np.ones(count, np.intp), labels(*places.position_m.T, height_m)
    readings = Readings(sector, device, places.position_m, height_m, gain_db, at_floor, single, square).take(usable)
    return account.without(readings, np.zeros(len(readings), np.bool_), ""), account


def averaged(readings: Readings, square_m: float) -> Readings:
    """Average in dB over squares, for each sector and device. All points of a square lie at its rows' mean position.

    Readings at the floor make a point only where the device heard nothing better in the square.
    """
    corner = np.floor(readings.position_m / square_m) if square_m else readings.position_m
    square = labels(*corner.T, np.round(readings.height_m))
    point = labels(readings.sector, readings.device, square)
    at_floor, first = np.bincount(point, ~readings.at_floor) == 0, np.unique(point, return_index=True)[1]
    counts = ~readings.at_floor | at_floor[point]
    rows = np.bincount(point, counts).astype(np.intp)
    x_m, y_m, height_m = (
        (np.bincount(square, values) / np.bincount(square))[square[first]].round(3)
        for values in (*readings.position_m.T, readings.height_m)
    )
    position_m, gain_db = np.column_stack([x_m, y_m]), np.bincount(point, readings.gain_db * counts) / rows
    sector, device = readings.sector[first], readings.device[first]
    return Readings(sector, device, position_m, height_m, gain_db, at_floor, rows, square[first])


def _floor(level_db: Floats, column: str, floor_dbm: float | None) -> float:
    """A floor shows as a pile of readings at the weakest value, or is the end of RSRP's range."""
    if floor_dbm is not None and column != "path_loss_db":
        return floor_dbm
    values, counts = np.unique(level_db, return_counts=True)
    is_end = len(values) and column == "rsrp_dbm" and values[0] in _RSRP_FLOORS_DBM
    is_pile = len(values) > 3 and counts[0] >= max(_LEAST_PILE, 3 * counts[1:4].mean())
    return float(values[0]) if is_end or is_pile else -np.inf


def _devices(places: Places, settings: Measurements) -> tuple[Indices, tuple[str, ...]]:
    """Names that differ only in case or spacing are one device's."""
    texts, text = np.unique(places.texts("device"), return_inverse=True)
    keys, first, device = np.unique([name_key(each) for each in texts.tolist()], return_index=True, return_inverse=True)
    names = [plain_name(one_line(each)) for each in texts[first].tolist()]
    if (reference := settings.reference_device) is not None and name_key(reference) in keys:
        names[keys.tolist().index(name_key(reference))] = reference
    elif reference is not None:
        listed = f"only {some(names)}" if any(names) else "nor a column `device`"
        problem = f"{places.path} has no device {reference!r}, {listed}"
        raise ParameterError(f"measurements.reference_device: {problem}. Correct it, or leave it out.")
    return device[text], tuple(names)


def _heights_m(places: Places, usual_m: float) -> Floats:
    """A logger's `Height` is its GPS altitude, which is too high or too unsteady for a hand or a car."""
    column = places.account.columns["height_m"]
    typed_m = replace(places, columns={"height_m": Column(within=NUMBERS)}, faults={}).numbers("height_m")
    if not column.is_chosen and len(typed_m := typed_m[~np.isnan(typed_m)]):
        median_m, is_vague = float(np.median(typed_m)), re.match(r"(?i)height\b", column.heading or "")
        said = f"{column.heading!r} in {places.path.name} seems to be an altitude: its median is {median_m:g} m"
        remedy = f"If it counts from the ground, set `measurements.columns: {{height_m: {column.heading!r}}}`"
        if is_vague and (median_m > _HAND_HELD_M or typed_m.min() < 0 or len(np.unique(typed_m)) > 10):
            places.account.remarks.append(f"{said}. It is not used, and the phone is {usual_m:g} m up. {remedy}.")
            places.account.stood_in("height_m", f"{usual_m:g} ({column.heading!r} is an altitude)", len(places.rows))
            column.heading, column.unit = None, ""
            return np.full(len(places.rows), usual_m)
        if median_m > _HIGHEST_M:
            raise InputError(f"{said}. Leave it out with `measurements.columns: {{height_m: null}}`. {remedy}.")
    places.account.stood_in("height_m", usual_m, np.isnan(height_m := places.numbers("height_m")).sum())
    return np.nan_to_num(height_m, nan=usual_m)


def _agree(carrier: Carrier, technologies: set[str]) -> bool:
    return carrier.technology in ("", *(technologies or ("lte", "nr")))


def _is_ours(places: Places, sectors: Sequence[Sector], account: Account, matched: Flags) -> Flags:
    """The operator is the one that the sectors name, or else the one whose rows most often name a sector."""
    keys = np.array(places.values("operator", lambda row: name_key(row.word("operator"))))
    heard = Counter(keys[matched & (keys != "")].tolist())
    if not (ours := {name_key(each.operator) for each in sectors} & heard.keys()):
        ours = {key for key, _ in heard.most_common(1)}
        said = f"Of the operators {some(heard)}, {some(ours)} is taken to be yours. If it is not, delete its rows."
        account.remarks += [said] * (len(heard) > 1)
    return np.isin(keys, ["", *ours]) | (not ours)


def _sectors(
    places: Places, sectors: Sequence[Sector], carriers: list[Carrier], account: Account, matters: Flags, hz: float
) -> tuple[Indices, Flags]:
    """Return each row's sector, or −1, and whether it is on that sector's carrier. Of several, the nearest is meant."""
    if len(sectors) > 1 and not any(map(places.has, _SECTOR_NAMES)):
        raise InputError(
            f"{places.path} does not say which of the {len(sectors)} sectors each reading is of. "
            "Add a column `sector` with their ids, or `pci`."
        )
    groups = defaultdict(list)
    for index, key in enumerate(zip(carriers, *map(places.texts, _SECTOR_NAMES), strict=True)):
        groups[key].append(index)
    sectors_named = _naming(sectors)
    named = {key: sectors_named(*key[1:]) for key in groups}
    lost = [key[1:] for key, rows in groups.items() if not named[key] and matters[rows].any()]
    unknown = dict.fromkeys(next(filter(None, names)) for names in lost if any(names))
    is_nameless = len(sectors) == 1 and not sectors[0].place and not any(named.values())  # as `base_station` is
    if is_nameless and len(set(map(name_key, unknown))) > 1:
        raise InputError(
            f"{places.path} has readings of the sectors {some(unknown)}, but there is only `base_station`. "
            "List the sectors in network.file, or keep the rows of one."
        )
    if unknown and not is_nameless:
        ids = some([each.sector_id for each in sectors])
        account.remarks.append(f"No sector has the id or PCI {some(unknown)}. The ids are {ids}.")
    found, off = np.full(len(carriers), -1, np.intp), np.zeros(len(carriers))
    for key, rows in groups.items():
        if candidates := named[key] or [0] * (is_nameless or (len(sectors) == 1 and not any(key[1:]))):
            apart = np.array([_off_carrier(key[0], sectors[each], hz) for each in candidates])
            closest = np.array(candidates)[apart <= apart.min() + 0.2]
            masts_m = np.array([sectors[each].position for each in closest])
            found[rows] = closest[np.linalg.norm(places.position_m[rows, None] - masts_m, axis=2).argmin(axis=1)]
            off[rows] = apart.min()
    on_carrier, mhz = off <= 1, np.array([one.mhz or 0 for one in carriers])
    for index, sector in enumerate(sectors):
        if (sector.frequency_hz or 0) % 100e6 == 0:  # It is unknown or only a round number, so one carrier is chosen.
            own = (found == index) & (mhz > 0)
            heard = Counter(mhz[own & matters & on_carrier].tolist()) or Counter(mhz[own & matters].tolist())
            on_carrier[own] = mhz[own] == max(heard, key=heard.__getitem__, default=0)
    return found, on_carrier


def _off_carrier(carrier: Carrier, sector: Sector, frequency_hz: float) -> float:
    """Return how far a reading lies from a sector's centre, in half bandwidths. NR's beacon may lie anywhere within."""
    width_hz = sector.bandwidth_hz or (20e6 if carrier.technology == "lte" else 100e6 if frequency_hz < 24e9 else 400e6)
    apart_hz = abs(carrier.mhz * 1e6 - (sector.frequency_hz or frequency_hz)) if carrier.mhz else 0
    return 2 * apart_hz / width_hz + 2 * (not _agree(carrier, {sector.technology} - {""}))


def _naming(sectors: Sequence[Sector]) -> Callable[[str, str, str], list[int]]:
    """Return what finds the sectors that a row's `sector`, `pci` and `cell_id` could mean."""
    exact = {each.sector_id: [index] for index, each in enumerate(sectors)}
    names, pcis = defaultdict[str, list[int]](list), defaultdict[str, list[int]](list)
    for index, each in enumerate(sectors):
        pcis[name_key(each.pci)].append(index)
        for name in set(map(name_key, (each.sector_id, *each.names))):
            names[name].append(index)
    without_pci = pcis.pop("", [])

    def candidates(sector: str, pci: str, cell: str) -> list[int]:
        by_sector, by_cell = (exact.get(one) or names[name_key(one)] for one in (sector, cell))
        if by_sector and not name_key(sector).isdecimal():  # A bare number may count the cells of one mast.
            return by_sector
        if by_pci := pcis[name_key(pci)]:
            return [index for index in by_pci if index in by_sector + by_cell] or by_pci
        if not pci:
            return by_sector or by_cell or pcis[name_key(sector or cell)]
        is_number = name_key(sector if by_sector else cell or pci).isdecimal()
        return [index for index in by_sector or names[name_key(pci)] + by_cell if index in without_pci or not is_number]

    return candidates
