"""The transmitters, and their places among the buildings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from irsplan.errors import InputError, ParameterError
from irsplan.inputs.frame import frame_of
from irsplan.layout.model import BASE_STATION_ID, CellGrid, Point, Sectors
from irsplan.params.layout import MAX_MARGIN_M
from irsplan.params.network import Antenna, BaseStation
from irsplan.params.schema import Params
from irsplan.params.world import Area
from irsplan.words import some

if TYPE_CHECKING:
    from irsplan.layout.obstacles import Obstacles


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
    label: str = ""  # its channel as the table gives it; carriers that overlap share one `channel`
    like: str = ""  # the listed sector of which a new one is a copy
    place: str = field(default="", compare=False)  # the file and the row, for messages; empty for `base_station`


def station_of(params: Params) -> Sector:
    """Return `base_station` as a sector."""
    station = params.base_station
    position = _station_position(station, params.area, params.grid.cell_m)
    return Sector(BASE_STATION_ID, position, station.height_m, station.antenna, params.radio.tx_power_dbm)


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
