"""An operator's table of sectors, and the table of changes to them."""

import os
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from irsplan.errors import InputError
from irsplan.inputs.headings import TableAccount
from irsplan.inputs.places import POSITION, Places, located, read_places
from irsplan.inputs.planet import read_pattern_file
from irsplan.inputs.tables import HEIGHT, Column, Row, name_key, plain_name, read_table
from irsplan.inputs.text import locate
from irsplan.layout.bands import BAND_COLUMNS, OPERATOR, Carrier, carriers_of, channels, label_of, occupied
from irsplan.layout.sectors import Sector, station_of
from irsplan.params.network import Antenna, BaseStation, implied_pattern
from irsplan.params.plan import Radio
from irsplan.params.schema import Params
from irsplan.params.validation import did_you_mean
from irsplan.words import some

MAX_SECTORS = 3_000
REACH_M = 3_000  # how far outside the area a sector may stand
_ANTENNA = {  # by the keys of `base_station.antenna`, whose ranges they have
    "azimuth_deg": "bearing az direction antenna_azimuth ant_azimuth tx_ant_azimuth tx_ant_azim",
    "downtilt_deg": "mechanical_downtilt mechanical_tilt mech_tilt m_tilt downtilt_deg tilt",
    "peak_gain_dbi": "gain antenna_gain ant_gain tx_ant_gain",
    "horizontal_beamwidth_deg": "h_beamwidth beamwidth hbw hpbw",
    "vertical_beamwidth_deg": "v_beamwidth vbw",
    "electrical_tilt_deg": "electrical_downtilt elec_tilt e_tilt ret",
}
_BOUNDS = {key: Antenna.model_fields[key].metadata for key in _ANTENNA}
_LIMITS = {"max_tilt_deg": 90, "max_turn_deg": 180, "max_power_db": 100}
_AIM = ("azimuth_deg", "downtilt_deg", "electrical_tilt_deg")
COLUMNS = {
    "id": Column("sector_id"),
    "name": Column("sector_name cell_name transmitter"),
    "sector": Column(),
    "cell_id": Column("cell"),
    "pci": Column("physical_cell_id"),
    "height_m": HEIGHT._replace(spellings="antenna_height ant_height tx_ant_height tx_ant_ht"),
    "power_dbm": Column("tx_power max_power max_tx_power tx_pwr", (-100, 150), doubt=(70, "in watts")),
    "eirp_dbm": Column("power_eirp", (-100, 150), doubt=(90, "in watts")),
    "antenna": Column("pattern antenna_file antenna_pattern pattern_file"),
    **{key: Column(_ANTENNA[key], (low.ge, high.le)) for key, (low, high) in _BOUNDS.items()},
    **BAND_COLUMNS,
    "bandwidth_mhz": Column("bw channel_bandwidth dl_bandwidth channel_width"),
    **OPERATOR,
    "active": Column("on_air in_service", parse=lambda row: row.flag("active")),
    **{key: Column(within=(0, most)) for key, most in _LIMITS.items()},
}
CHANGE_COLUMNS = {
    "id": Column("sector_id sector name"),
    "like": Column(),
    "removed": Column(parse=lambda row: row.flag("removed") or None),
    **POSITION,
    **{key: COLUMNS[key] for key in ("height_m", "power_dbm", *_AIM)},
}
_OTHER_NAMES = ("name", "sector", "cell_id")
_USED = {  # by pattern, from the plainest on
    "isotropic": (),
    "omni": (*_AIM, "peak_gain_dbi", "vertical_beamwidth_deg"),
    "sector": tuple(_ANTENNA),
    "file": (*_AIM, "file"),
}
_PATTERN_SUFFIXES = (".msi", ".pln", ".txt", ".pafx")
_SAME_PATTERN_RATIO = 1.2


class Network(NamedTuple):
    """The sectors as they are listed."""

    sectors: list[Sector]  # those in the band, in the table's order
    account: TableAccount


class Changes(NamedTuple):
    """The network as it is proposed."""

    sectors: list[Sector]
    account: TableAccount
    rows: dict[str, dict[str, Any]]  # by id: the filled cells as understood, with any position as x_m and y_m


def read_network(root: Path, params: Params) -> Network:
    """Read `network.file`, reporting every faulty row at once; or take `base_station` as a network of one."""
    station, radio = params.base_station, params.radio
    if params.network.file is None:
        pattern, changed = station.antenna.pattern, station.antenna.model_dump(exclude_defaults=True)
        unused = ", ".join(f"base_station.antenna.{key}" for key in changed if key not in ("pattern", *_USED[pattern]))
        remarks = [f"Not used, as base_station.antenna.pattern is {pattern}: {unused}."] if unused else []
        remarks += _pattern_remarks(root, [station.antenna], radio)
        return Network([station_of(params)], TableAccount(remarks=remarks))
    places = _in_band(_ours(root, params), radio.frequency_hz).within(params.area, REACH_M)
    if (count := len(places.rows)) > MAX_SECTORS:
        raise InputError(f"{places.path} lists {count:,} sectors; the limit is {MAX_SECTORS:,}. Keep the nearest.")
    ids, carriers = places.ids("sector", (*_OTHER_NAMES, "pci")), carriers_of(places, radio.frequency_hz)
    account, records = places.account, places.records(height_m=station.height_m)
    antennas = _antennas(places, ids, records, root, params)
    widths_hz = _bandwidths_hz(places, carriers)
    names = [texts for texts in map(places.texts, _OTHER_NAMES) if len(set(texts)) == len(texts)]
    channel = _channels(places, ids, carriers, widths_hz, radio)
    places.refuse_faults()
    sectors = [
        Sector(
            *(ids[at], (cells["x_m"], cells["y_m"]), cells["height_m"], *antennas[at], channel[at], row.word("pci")),
            frequency_hz=carrier.mhz and carrier.mhz * 1e6,
            bandwidth_hz=widths_hz[at],
            technology=carrier.technology,
            operator=row.word("operator"),
            names=tuple(texts[at] for texts in names if texts[at]),
            label=label_of(row),
            place=row.place,
            **{key: cells[key] for key in _LIMITS if key in cells},
        )
        for at, (row, cells, carrier) in enumerate(zip(places.rows, records, carriers, strict=True))
    ]
    account.show(list(map(_as_row, sectors)))
    if taken := [f"{name} {one.default}" for name, one in account.columns.items() if one.defaulted and not one.heading]:
        account.remarks.append(f"{places.path.name} has no column for these, so defaults stand in: {', '.join(taken)}.")
    if station != BaseStation():
        account.remarks.append(
            "base_station is not used as a transmitter, as network.file replaces it. "
            "Its height and antenna only fill the table's empty cells."
        )
    account.remarks += _pattern_remarks(root, [one.antenna for one in sectors], radio)
    return Network(sectors, account)


def with_table_radio(root: Path, params: Params) -> Params:
    """Return the parameters with the carrier of `network.file`, wherever the user has set none. It is not `typed`."""
    typed, found = params.radio.model_fields_set, dict[str, float]()
    if params.network.file is None or typed >= {"frequency_hz", "bandwidth_hz", "subcarrier_spacing_hz"}:
        return params
    places = _ours(root, params).within(params.area, REACH_M)
    if "frequency_hz" not in typed:
        if not (named := Counter(one for one in carriers_of(places, None) if one.span)):
            places.refuse_faults()
            raise InputError(
                f"{places.path} gives no frequency, and nor does radio.frequency_hz. Set that, as in 3.5e9, or add a "
                "column frequency_mhz, arfcn or band."
            )
        centres_hz = {one: 1e6 * (one.mhz or sum(one.span or ()) / 2) for one in named}
        bands = [[centres_hz[one] for one in named.elements() if one.is_in(hz)] for hz in centres_hz.values()]
        bands.sort(key=len, reverse=True)
        found["frequency_hz"] = round(statistics.median_low(bands[0]))
    hz = found.get("frequency_hz", params.radio.frequency_hz)
    carriers = carriers_of(places := _in_band(places, hz), hz)
    technology = statistics.mode([one.technology for one in carriers if one.technology] or [""])
    is_told = technology or any(one.span for one in carriers)
    if technology == "lte" or (hz < 2.3e9 and is_told):
        found |= {"subcarrier_spacing_hz": 15e3, "bandwidth_hz": 10e6 if hz < 1e9 else 20e6}
    elif hz >= 24e9 and is_told:
        found["subcarrier_spacing_hz"] = 120e3
    if widths_hz := list(filter(None, _bandwidths_hz(places, carriers))):
        found["bandwidth_hz"] = statistics.mode(widths_hz)
    radio = params.radio.model_copy(update={key: float(value) for key, value in found.items() if key not in typed})
    radio.model_fields_set.intersection_update(typed)
    changed = params.model_copy(update={"radio": radio})
    changed.model_fields_set.intersection_update(params.model_fields_set)
    return changed


def read_changes(root: Path, params: Params, sectors: Sequence[Sector]) -> Changes:
    """Apply `network.changes` to the listed sectors. A cell gives the new value, and an empty one changes nothing."""
    path, section = locate(root, params.network.changes or ""), params.network.changes_table
    table = read_table(path, CHANGE_COLUMNS, section, needs=[["id"]], max_rows=2 * MAX_SECTORS)
    if table.rows and len(table.rows[0].cells) == 1:
        raise InputError(f"{path} changes nothing. Give it a column downtilt_deg, azimuth_deg or power_dbm.")
    places = located(table, params.area, needed=False).within(params.area, REACH_M, all_must=True)
    listed, rows = {one.sector_id: one for one in sectors}, dict[str, dict[str, Any]]()
    spellings, proposed = {name_key(name): name for name in listed}, dict(listed)
    for at, (row, cells) in enumerate(zip(places.rows, places.records(), strict=True)):
        typed = plain_name(row.text("id")), plain_name(row.text("like"))
        name, like = (one if one in listed else spellings.get(name_key(one.removeprefix("'")), one) for one in typed)
        if not name or name in rows or not (name in listed or name.isprintable()):
            places.blame(at, f"the id {name!r} is empty, unprintable or comes twice. Give each sector one row.")
        elif name not in listed and ("x_m" not in cells or (like and like not in listed)):
            unknown = like if "x_m" in cells else name
            hint = did_you_mean(unknown, listed) or " A new one needs a position."
            places.blame(at, f"no sector in the band has the id {unknown!r}.{hint}")
        elif "removed" in cells:
            proposed.pop(name, None)
        else:
            model = listed.get(like) or replace(station_of(params), channel=sectors[0].channel)
            new = replace(model, sector_id=name, pci="", names=(), like=like, place=row.place)
            proposed[name] = _changed(listed.get(name, new), cells, row, is_new=name not in listed and not like)
            if cells.keys() & _AIM and proposed[name].antenna.pattern == "isotropic":
                table.account.remarks.append(f"{row.place}: {name!r} is isotropic, so aiming it changes nothing.")
        rows[name] = cells | {"id": name} | ({"like": like} if like else {})
    places.refuse_faults()
    if not proposed:
        raise InputError(f"{path} removes every sector. Keep one.")
    return Changes(list(proposed.values()), table.account, rows)


def _changed(sector: Sector, cells: dict[str, Any], row: Row, *, is_new: bool) -> Sector:
    aim = {key: cells[key] for key in _AIM if key in cells}
    if is_new and "azimuth_deg" in aim and sector.antenna.pattern == "isotropic":
        aim["pattern"] = "sector"
    return replace(
        sector,
        position=(cells["x_m"], cells["y_m"]) if "x_m" in cells else sector.position,
        antenna=sector.antenna.model_copy(update=aim),
        place=row.place if cells.keys() & {"x_m", "height_m"} else sector.place,
        **{key: cells[key] for key in ("height_m", "power_dbm") if key in cells},
    )


def _as_row(sector: Sector) -> dict[str, Any]:
    antenna, (x_m, y_m), mhz = sector.antenna, sector.position, sector.frequency_hz and sector.frequency_hz / 1e6
    row = {"id": sector.sector_id, "x_m": x_m, "y_m": y_m, "height_m": sector.height_m, "power_dbm": sector.power_dbm}
    row["antenna"] = antenna.file if antenna.pattern == "file" else antenna.pattern
    row |= {key: getattr(antenna, key) for key in _ANTENNA if key in _USED[antenna.pattern]}
    return row | {"frequency_mhz": mhz, "channel": sector.channel, "pci": sector.pci}


def _ours(root: Path, params: Params) -> Places:
    """Return the rows of the user's operator that are active, in LTE or NR."""
    path, wanted = locate(root, params.network.file or ""), set(map(name_key, params.network.operator or ()))
    places = read_places(path, params.area, COLUMNS, params.network, what="sectors")
    operators = places.values("operator", lambda row: name_key(row.word("operator")))
    listed = {key: text for key, text in zip(operators, places.texts("operator"), strict=True) if key}
    if wanted - listed.keys() or (not wanted and len(listed) > 1):
        remedy = "Set network.operator to yours" if listed else "Name their column, or unset network.operator"
        raise InputError(f"{path} lists the operators {some(listed.values()) or 'of no row'}. {remedy}.")
    places = places.without("another operator", [bool(wanted) and key not in ("", *wanted) for key in operators])
    carriers = carriers_of(places, None, blame=False)
    places = places.without("another technology", [one.technology == "other" for one in carriers])
    places = places.without("not active", [is_on is False for is_on in places.values("active")])
    if not places.rows:
        raise InputError(f"{path} lists no active sector of LTE or NR. Add some.")
    return places


def _in_band(places: Places, frequency_hz: float) -> Places:
    carriers = carriers_of(places, frequency_hz, blame=False)
    elsewhere = [not one.is_in(frequency_hz) for one in carriers]
    band = f"the band of radio.frequency_hz, {frequency_hz / 1e6:,g} MHz"
    if all(elsewhere):
        bands = some(dict.fromkeys(one.said for one in carriers))
        raise InputError(f"{places.path} lists no sector in {band}, only {bands}. Set that key to one of those.")
    if any(elsewhere):
        ids = replace(places, faults={}).ids("sector", (*_OTHER_NAMES, "pci"))
        named = some([f"{name} ({one.said})" for name, one, out in zip(ids, carriers, elsewhere, strict=True) if out])
        remedy = "Plan each band in its own workspace."
        places.account.remarks.append(f"Sectors left out, as they are not in {band}: {named}. {remedy}")
    return places.without("another band", elsewhere)


def _bandwidths_hz(places: Places, carriers: list[Carrier]) -> list[float | None]:
    """Without a unit, the size tells. LTE's is at most 20 MHz, so more than that counts its resource blocks."""

    def read(row: Row) -> float | None:
        if (mhz := row.number("bandwidth_mhz", 0.01)) and not row.units.get("bandwidth_mhz"):
            mhz *= 1 if mhz <= 1000 else 1e-3 if mhz < 1e6 else 1e-6
        if mhz and mhz > 2000:
            raise row.error(f"bandwidth_mhz must be at most 2000, but is {mhz:g}.")
        return mhz

    pairs = zip(places.values("bandwidth_mhz", read), (one.technology == "lte" for one in carriers), strict=True)
    return [mhz and round(mhz * (0.2e6 if is_lte and mhz in (25, 50, 75, 100) else 1e6)) for mhz, is_lte in pairs]


def _channels(
    places: Places, ids: list[str], carriers: list[Carrier], widths_hz: list[float | None], radio: Radio
) -> list[str]:
    """Beside carriers that are known, a row that says nothing of its own is at the workspace's frequency."""
    labels, remarks, spectra = list(map(label_of, places.rows)), places.account.remarks, []
    usual_mhz = radio.frequency_hz / 1e6 if any(one.mhz for one in carriers) else None
    for one, label, width_hz in zip(carriers, labels, widths_hz, strict=True):
        mhz = one.mhz or (None if label else usual_mhz)
        spectra.append(occupied(mhz, width_hz or radio.bandwidth_hz, one.technology) if mhz else None)
    found = channels(spectra, labels)
    if 0 < len(blank := [name for name, channel in zip(ids, found, strict=True) if not channel]) < len(ids):
        remarks.append(f"Sectors without a channel share one of their own, apart from the others: {some(blank)}.")
    if others := [name for name, hz in zip(ids, widths_hz, strict=True) if hz and hz != radio.bandwidth_hz]:
        ours = f"radio.bandwidth_hz, {radio.bandwidth_hz / 1e6:g} MHz"
        remarks.append(f"RSRP, noise and rate are for {ours}, which is not that of the sectors {some(others)}.")
    return found


def _antennas(
    places: Places, ids: list[str], records: list[dict[str, Any]], root: Path, params: Params
) -> list[tuple[Antenna, float]]:
    """Return each row's antenna, and its power at the antenna's port: the EIRP less the gain, where that is given."""
    default, account, found = params.base_station.antenna, places.account, []
    kinds = places.values("antenna", lambda row: _pattern(row, root, places.path.parent))
    unused: dict[str, list[str]] = {}
    for name, kind, cells in zip(ids, (kind or {} for kind in kinds), records, strict=True):
        given, eirp_dbm = {key: cells[key] for key in _ANTENNA if key in cells}, cells.get("eirp_dbm")
        if not kind.get("file") and eirp_dbm is not None and 0 < eirp_dbm - cells.get("power_dbm", eirp_dbm) <= 60:
            given.setdefault("peak_gain_dbi", round(eirp_dbm - cells["power_dbm"], 6))
        pattern = kind.get("pattern") or max(implied_pattern(given), default.pattern, key=list(_USED).index)
        has_gain = "peak_gain_dbi" in {*given, *default.model_dump(exclude_defaults=True)} or default.pattern == "omni"
        if pattern == "omni" and not has_gain:
            pattern = "isotropic"
        antenna = Antenna.model_validate({**dict(default), **kind, **given, "pattern": pattern})
        for key in _ANTENNA:
            if given.get(key, 0) not in (0, 360) and key not in _USED[pattern]:
                where = "a pattern file" if pattern == "file" else pattern
                unused.setdefault(f"{key} is not used where the antenna is {where}", []).append(name)
            if key in {"azimuth_deg", "peak_gain_dbi"} - given.keys() and key in _USED[pattern] and pattern != "omni":
                account.stood_in(key, getattr(default, key))
        account.stood_in("antenna", default.pattern, not kind and pattern == default.pattern)
        account.stood_in("power_dbm", params.radio.tx_power_dbm, cells.keys().isdisjoint({"power_dbm", "eirp_dbm"}))
        if eirp_dbm is None:
            found.append((antenna, cells.get("power_dbm", params.radio.tx_power_dbm)))
        elif pattern == "file" and antenna.file:
            found.append((antenna, round(eirp_dbm - read_pattern_file(locate(root, antenna.file)).gain_dbi, 6)))
        else:
            found.append((antenna, round(eirp_dbm - antenna.peak_gain_dbi * (pattern != "isotropic"), 6)))
    account.remarks += [f"{said}: sectors {some(names)}." for said, names in unused.items()]
    return found


def _pattern(row: Row, root: Path, folder: Path) -> dict[str, Any]:
    """A file is sought beside the table and then in the workspace, in any case, and its suffix may be left out."""
    if not (name := row.word("antenna")):
        return {}
    if (word := name.lower().removesuffix("directional").rstrip("- ") or "sector") in ("isotropic", "omni", "sector"):
        return {"pattern": word, "file": None}
    path_name = name.replace("\\", "/")
    places = [locate(folder, path_name), locate(root, path_name), folder / path_name.rstrip("/.").rpartition("/")[2]]
    if folder.resolve() == root.resolve() / "uploads":  # It came through the live map, so it names no other folder.
        places = places[2:] if path_name.strip("/.") else []
    for wanted in places:
        near = sorted(wanted.parent.iterdir()) if os.path.isdir(wanted.parent) else []  # noqa: PTH112 (never raises)
        for suffix in ("", *_PATTERN_SUFFIXES):
            found = [path for path in near if name_key(path.name) == name_key(wanted.name + suffix) and path.is_file()]
            if path := wanted if wanted in found else next(iter(found), None):
                return {"pattern": "file", "file": str(path.relative_to(root) if path.is_relative_to(root) else path)}
    files = [one.name.lower() for one in folder.iterdir() if one.suffix.lower() in _PATTERN_SUFFIXES]
    hint = did_you_mean(name, ["isotropic", "omni", "sector", *files])
    raise row.error(
        f"antenna must be isotropic, omni, sector or a Planet file: there is no file {name!r} in {folder.absolute()}."
        + (hint or " Copy it there, or do without patterns by `network.columns: {antenna: null}`.")
    )


def _pattern_remarks(root: Path, antennas: Sequence[Antenna], radio: Radio) -> list[str]:
    remarks = []
    for name in dict.fromkeys(one.file for one in antennas if one.pattern == "file" and one.file):
        low_hz, high_hz = read_pattern_file(locate(root, name)).band_hz or (radio.frequency_hz,) * 2
        if not low_hz / _SAME_PATTERN_RATIO <= radio.frequency_hz <= high_hz * _SAME_PATTERN_RATIO:
            measured = " to ".join(dict.fromkeys(f"{hz / 1e6:,g}" for hz in (low_hz, high_hz)))
            remarks.append(
                f"{name} was measured at {measured} MHz, and is used as it is at {radio.frequency_hz / 1e6:,g} MHz. "
                "Take the vendor's file for this band, if there is one."
            )
    return remarks
