"""The transmitters: the rows of `network.file`, or `base_station` as a network of one sector."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from irsplan.errors import InputError, ParameterError
from irsplan.inputs.frame import frame_of
from irsplan.inputs.places import Places, read_places, some, word
from irsplan.inputs.tables import Row
from irsplan.inputs.text import locate
from irsplan.layout.bands import BAND_COLUMNS, other_band
from irsplan.layout.model import BASE_STATION_ID, CellGrid, Point, Sectors
from irsplan.params.layout import MAX_HEIGHT_M, MAX_MARGIN_M
from irsplan.params.mistakes import did_you_mean
from irsplan.params.network import Antenna, BaseStation
from irsplan.params.schema import Params
from irsplan.params.world import Area

if TYPE_CHECKING:
    from irsplan.layout.obstacles import Obstacles

MAX_SECTORS = 200
REACH_M = 3_000  # how far outside the area a sector may stand
_MAX_ROWS = 10_000
_ANTENNA_COLUMNS = {
    "azimuth_deg": ("azimuth", "bearing", "az", "direction"),
    "downtilt_deg": ("downtilt", "tilt", "mechanical_tilt", "mechanical_downtilt", "mech_tilt", "m_tilt"),
    "peak_gain_dbi": ("gain", "gain_dbi", "peak_gain", "antenna_gain", "antenna_gain_dbi"),
    "horizontal_beamwidth_deg": ("horizontal_beamwidth", "h_beamwidth", "beamwidth", "hbw", "hpbw"),
    "vertical_beamwidth_deg": ("vertical_beamwidth", "v_beamwidth", "vbw"),
    "electrical_tilt_deg": ("electrical_tilt", "electrical_downtilt", "elec_tilt", "e_tilt", "ret"),
}
_COLUMNS = {
    "id": ("sector_id",),
    "name": ("sector_name", "cell_name"),
    "sector": (),
    "cell_id": ("cell",),
    "pci": (),
    "height_m": ("height", "antenna_height", "antenna_height_m"),
    "power_dbm": ("power", "tx_power", "tx_power_dbm"),
    "antenna": ("pattern", "antenna_file", "antenna_pattern", "pattern_file"),
    "channel": ("carrier",),
    **{
        column: (*others, *(f"{other}_deg" for other in others if column.endswith("_deg")))
        for column, others in _ANTENNA_COLUMNS.items()
    },
    **BAND_COLUMNS,
}
_OTHER_NAMES = ("name", "sector", "cell_id", "pci")
_BUILT_IN = {"isotropic": "isotropic", "omni": "isotropic", "sector": "sector"}
_USED = {
    "isotropic": (),
    "omni": ("peak_gain_dbi", "vertical_beamwidth_deg", "electrical_tilt_deg"),
    "sector": tuple(_ANTENNA_COLUMNS),
    "file": ("file", "azimuth_deg", "downtilt_deg", "electrical_tilt_deg"),
}
_PATTERN_SUFFIXES = (".msi", ".pln", ".txt")


@dataclass(frozen=True)
class Sector:
    """One transmitter, as it was asked for."""

    sector_id: str
    position: Point  # scene metres
    height_m: float  # above the ground
    antenna: Antenna  # its file, if any, is relative to the workspace
    power_dbm: float
    channel: str = ""  # sectors interfere unless this differs
    pci: str = ""  # by which a drive test may name it
    frequency_hz: float | None = None  # the carrier's centre, where the table gives it
    bandwidth_hz: float | None = None  # likewise
    technology: str = ""  # lte or nr, where the table tells
    operator: str = ""
    names: tuple[str, ...] = ()  # its others, by which a drive test may name it too
    # How far tuning may change it; None for the `tuning` section's limit.
    max_tilt_deg: float | None = None
    max_turn_deg: float | None = None
    max_power_db: float | None = None
    place: str = field(default="", compare=False)  # the file and the row, for messages; empty for `base_station`


def read_sectors(root: Path, params: Params) -> tuple[list[Sector], list[str]]:
    """Return the sectors in the band, in the table's order; and remarks on what has no effect or was left out."""
    station = params.base_station
    if params.network.file is None:
        position = _station_position(station, params.area, params.grid.cell_m)
        changed = [key for key, value in station.antenna if value != Antenna.model_fields[key].default]
        unused = [key for key in changed if key not in ("pattern", *_USED[station.antenna.pattern])]
        keys = ", ".join(f"base_station.antenna.{key}" for key in unused)
        remarks = [f"Not used, as base_station.antenna.pattern is {station.antenna.pattern}: {keys}."] * bool(unused)
        return [
            Sector(BASE_STATION_ID, position, station.height_m, station.antenna, params.radio.tx_power_dbm)
        ], remarks
    sectors, remarks = _network(root, params)
    if station != BaseStation():
        remarks.append(
            "base_station is not used as a transmitter, as network.file replaces it. "
            "Its height and antenna only fill the table's empty cells."
        )
    return sectors, remarks


def place_sectors(obstacles: "Obstacles", sectors: Sequence[Sector], area: Area) -> tuple[Sectors, list[str]]:
    """Put the sectors clear of walls and roofs, with notes on those that had to move or that stand far out."""
    placed, notes, problems = [], [], []
    for sector in sectors:
        name = f"sector {sector.sector_id!r}" if sector.place else "the base station"
        point, (height_m,) = obstacles.settle(sector.position, [sector.height_m])
        if math.isnan(height_m):
            roof_m = obstacles.nearby_heights(np.array([point]))[0]
            problems.append(
                f"{sector.place or 'base_station.height_m'}: at {sector.height_m:g} m {name} is inside "
                f"{obstacles.name_at(point, sector.height_m)}, where the roof is {roof_m:g} m high. Heights count from "
                f"the ground: raise it above {roof_m:g} m, or move it. `irsplan preview` shows where it is."
            )
        elif moved_m := math.dist((*point, height_m), (*sector.position, sector.height_m)):
            notes.append(f"{name[0].upper()}{name[1:]} touched a building, and was moved {moved_m:.2f} m clear of it.")
        placed.append((*point, height_m))
    if problems:
        raise (InputError if sectors[0].place else ParameterError)("\n".join(problems))
    position_m = np.array(placed, dtype=float)
    heights_m = position_m[:, 2].copy()
    position_m[:, 2] += obstacles.ground_z_m(position_m[:, :2])
    ids = np.array([sector.sector_id for sector in sectors], dtype=np.str_)
    return Sectors(ids, position_m, heights_m), notes + _beyond_the_buildings(sectors, area)


def _beyond_the_buildings(sectors: Sequence[Sector], area: Area) -> list[str]:
    outside_m = {sector.sector_id: max(map(abs, sector.position)) - area.size_m / 2 for sector in sectors}
    beyond = [name for name, distance_m in outside_m.items() if distance_m > area.margin_m + 1]
    if not beyond:
        return []
    margin_m = 10 * math.ceil(max(outside_m.values()) / 10) + 20
    remedy = f"`area.margin_m: {min(margin_m, MAX_MARGIN_M)}`"
    if margin_m > MAX_MARGIN_M:
        remedy += f" with `area.size_m: {area.size_m + 2 * (margin_m - MAX_MARGIN_M):g}`"
    return [
        f"Warning: Sectors beyond the modelled buildings: {some(beyond)}. Nothing blocks the first part of their "
        f"paths, so they may seem too strong. {remedy} takes in the buildings on the way."
    ]


def _station_position(station: BaseStation, area: Area, cell_m: float) -> Point:
    if station.x_m is not None and station.y_m is not None:
        return float(station.x_m), float(station.y_m)
    if station.latitude is not None and station.longitude is not None and (frame := frame_of(area)):
        x, y = frame.to_local(latitude=station.latitude, longitude=station.longitude)
        return round(float(x), 3) + 0.0, round(float(y), 3) + 0.0
    x, y = CellGrid(area.size_m, cell_m).centres_m(station.row or 1, station.column or 1)
    return float(x), float(y)


def _network(root: Path, params: Params) -> tuple[list[Sector], list[str]]:
    """Read the table, reporting every faulty row at once. Return the sectors, and remarks."""
    path, station = locate(root, params.network.file or ""), params.base_station
    listed = read_places(path, params.area, _COLUMNS, max_rows=_MAX_ROWS, what="sectors")
    places, remarks = _in_band(listed, params.radio.frequency_hz)
    if len(places.rows) > MAX_SECTORS:
        raise InputError(
            f"{path} lists {len(places.rows):,} sectors, and the limit is {MAX_SECTORS}. Keep the nearest."
        )
    ids = places.ids("sector", _OTHER_NAMES)
    places.keep_within(params.area, REACH_M)
    heights_m = np.nan_to_num(places.numbers("height_m", 0.1, MAX_HEIGHT_M), nan=station.height_m).tolist()
    powers_dbm = np.nan_to_num(places.numbers("power_dbm", -100, 150), nan=params.radio.tx_power_dbm).tolist()
    antennas, unused = _antennas(places, root, station.antenna)
    places.refuse_faults()
    sectors = [
        Sector(
            ids[at], (x, y), heights_m[at], antennas[at], powers_dbm[at], channel_of(row), row.text("pci"), row.place
        )
        for at, ((x, y), row) in enumerate(zip(places.position_m.tolist(), places.rows, strict=True))
    ]
    for (pattern, column), rows in unused.items():
        remarks.append(
            f"{column} is not used where the antenna is {pattern}: sectors {some([ids[at] for at in rows])}."
        )
    blank = [sector.sector_id for sector in sectors if not sector.channel]
    if 0 < len(blank) < len(sectors):
        remarks.append(f"Sectors without a channel share one of their own, apart from the others: {some(blank)}.")
    return sectors, listed.remarks() + remarks


def _in_band(places: Places, frequency_hz: float) -> tuple[Places, list[str]]:
    """Leave out the rows that name another band."""
    elsewhere = {}
    for index, row in enumerate(places.rows):
        try:
            if said := other_band(row, frequency_hz):
                elsewhere[index] = said
        except InputError as error:
            places.faults.setdefault(index, str(error))
    band = f"the band of radio.frequency_hz, {frequency_hz / 1e6:,g} MHz"
    if len(elsewhere) == len(places.rows):
        bands = some(dict.fromkeys(elsewhere.values()))
        raise InputError(
            f"{places.path} lists no sector in {band}, only {bands}. Set radio.frequency_hz to one of those."
        )
    kept = places.only([index for index in range(len(places.rows)) if index not in elsewhere])
    if not elsewhere:
        return kept, []
    ids = places.ids("sector", _OTHER_NAMES)
    left_out = some([f"{ids[index]} ({said})" for index, said in elsewhere.items()])
    return kept, [f"Sectors left out, as they are not in {band}: {left_out}. Plan each band in its own workspace."]


def _antennas(places: Places, root: Path, default: Antenna) -> tuple[list[Antenna], dict[tuple[str, str], list[int]]]:
    """Return each row's antenna, and the rows that fill a column for which their antenna has no use."""
    numbers = {column: places.numbers(column, *_range(column)) for column in _ANTENNA_COLUMNS}
    kinds: list[dict[str, str | None]] = places.values(
        "antenna", lambda row: _pattern(row, root, places.path.parent), {}
    )
    antennas: list[Antenna] = []
    unused: dict[tuple[str, str], list[int]] = {}
    for index, kind in enumerate(kinds):
        given = {column: float(values[index]) for column, values in numbers.items() if not np.isnan(values[index])}
        antennas.append(antenna := Antenna.model_validate({**dict(default), **kind, **given}))
        for column in given:
            if given[column] and column not in _USED[antenna.pattern]:
                pattern = "a pattern file" if antenna.pattern == "file" else antenna.pattern
                unused.setdefault((pattern, column), []).append(index)
    return antennas, unused


def _range(key: str) -> tuple[float, float]:
    low, high = Antenna.model_fields[key].metadata
    return low.ge, high.le


def _pattern(row: Row, root: Path, folder: Path) -> dict[str, str | None]:
    """A file is sought beside the table and then in the workspace, and its suffix may be left out."""
    name = word(row, "antenna")
    if not name:
        return {}
    if name.lower() in _BUILT_IN:
        return {"pattern": _BUILT_IN[name.lower()], "file": None}
    for start in (folder, root):
        for suffix in ("", *_PATTERN_SUFFIXES):
            if os.path.isfile(path := locate(start, name.replace("\\", "/") + suffix)):  # noqa: PTH113 (never raises)
                return {"pattern": "file", "file": str(path.relative_to(root) if path.is_relative_to(root) else path)}
    known = [*_BUILT_IN, *(file.name for file in folder.iterdir() if file.suffix.lower() in _PATTERN_SUFFIXES)]
    raise row.error(
        f"antenna must be isotropic, sector or a Planet file, and there is no file {name!r} in {folder.absolute()}."
        + (did_you_mean(name, known) or " Copy the file there, or give its path.")
    )


def channel_of(row: Row) -> str:
    """Return a row's channel in one spelling, so that N78 is n78 and 1.0 is 1."""
    return re.sub(r"^(\d+)[.,]0*$", r"\1", (word(row, "channel") or word(row, "arfcn")).casefold())
