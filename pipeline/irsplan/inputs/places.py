"""Tables whose rows have a position: sites, sectors, points and measurements."""

import math
import re
from dataclasses import dataclass, replace
from operator import methodcaller
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from irsplan.arrays import Floats
from irsplan.errors import InputError
from irsplan.inputs.formats import is_table
from irsplan.inputs.frame import EDGE_TOLERANCE_M, NO_LATITUDE, frame_of, misses_area, outside_area
from irsplan.inputs.quantities import plain_forms
from irsplan.inputs.tables import HEIGHT, Column, Columns, Row, Table, feature_table, read_table
from irsplan.params.section import TableSection
from irsplan.params.world import Area

MAX_ROWS, MAX_POINTS = 1_000_000, 100_000  # of a table whose far rows are left out; and of one whose rows all count
POINTS_REACH_M = 3_000
POSITION = {
    "latitude": Column("lat latitude_deg lat_deg gps_lat gps_latitude site_latitude"),
    "longitude": Column("lon lng long longitude_deg lon_deg gps_lon gps_longitude site_longitude"),
    **dict.fromkeys(("x_m", "y_m", "x", "y"), Column()),
}
POINT_COLUMNS = {"id": Column("point_id cell_id"), "name": Column(), "height_m": HEIGHT}
_PAIRS = (("latitude", "longitude"), ("x_m", "y_m"), ("x", "y"), ("latitude", "x"), ("y", "longitude"))
_PLAIN_DEGREES = re.compile(r"-?[0-9]{1,3}\.[0-9]{1,20}").fullmatch
_DEGREES = re.compile(
    r"([NSEW]?)\s*([-+]?)(?:(\d+\.?\d*(?:E[-+]?\d+)?)\s*°?"
    r"""|(\d+)[°\s:]+([0-5]?\d(?:\.\d+)?)(?:['\s:]+([0-5]?\d(?:\.\d+)?))?['"\s]*)\s*([NSEW]?)"""
)
_SAME_PLACE_M = 1.0
_SCENE_REACH_M = 20_000  # x_m and y_m beyond this, beside a latitude, are a national grid's


@dataclass(frozen=True)
class Places(Table):
    """A table with each row's position."""

    position_m: Floats  # [row, 2], scene metres to the millimetre; NaN where it cannot be read

    def within(self, area: Area, reach_m: float = 0.0, *, all_must: bool = False) -> Self:
        """Return the rows near the area, and count the others. Those are blamed if they are all, or are swapped."""
        half_m, frame = area.size_m / 2 + reach_m, frame_of(area)
        outside = np.abs(self.position_m).max(axis=1) > half_m + EDGE_TOLERANCE_M
        is_wrong = outside & (all_must or outside.all())
        if frame and outside.any():
            latitude, longitude = frame.to_geographic(*self.position_m.T)
            is_wrong |= outside & (np.abs(frame.to_local(latitude=longitude, longitude=latitude)).max(axis=0) <= half_m)
        for at in np.flatnonzero(is_wrong).tolist():
            self.blame(at, misses_area(area, self.position_m[at], reach_m, in_metres=bool(self.rows[at].word("x_m"))))
        reason = f"more than {reach_m:,g} m " * bool(reach_m) + "outside the area"
        if count := np.sum(outside := outside & ~is_wrong):
            self.account.remarks.append(f"Rows of {self.path.name} left out, as they lie {reason}: {count:,}.")
        return self.without(reason, outside)

    def without(self, reason: str, unwanted: Any) -> Self:
        """Return the other rows, with their faults, and count these as left out."""
        return replace(super().without(reason, unwanted), position_m=self.position_m[np.logical_not(unwanted)])

    def records(self, **defaults: Any) -> list[dict[str, Any]]:
        """Return each row's values, with any position as `x_m` and `y_m`."""
        pairs = zip(self.position_m.tolist(), super().records(**defaults), strict=True)
        return self.account.show([own if math.isnan(x) else own | {"x_m": x, "y_m": y} for (x, y), own in pairs])


class Points(NamedTuple):
    """A user's table of points."""

    point_id: list[str]
    position_m: Floats  # [point, 2]
    height_m: Floats  # [point], above the ground; NaN where the row gives none
    remarks: list[str]


def read_places(
    path: Path,
    area: Area,
    columns: Columns,
    section: TableSection | None = None,
    *,
    what: str,
    max_rows: int = MAX_ROWS,
) -> Places:
    """Read a table or a map of `what`, such as "sites", with the given columns beside the position."""
    if is_table(path):
        table = read_table(path, {**POSITION, **columns}, section, needs=_PAIRS, max_rows=max_rows)
    else:
        from irsplan.inputs.vectors import read_features

        features = read_features(path, "points", max_features=max_rows)
        table = feature_table(path, features, columns, section)
        for index, (shape, *_) in enumerate(features):
            points = [] if shape is None or shape.is_empty else list(getattr(shape, "geoms", [shape]))
            if [point.geom_type for point in points] == ["Point"]:
                table.rows[index].cells.update(x=f"{points[0].x:.10f}", y=f"{points[0].y:.10f}")
            else:
                table.blame(index, "must be a single point. Replace or remove it.")
        table.refuse_faults()
    if not table.rows:
        raise InputError(f"{path} lists no {what}. Add some.")
    return located(table, area)


def located(table: Table, area: Area, *, needed: bool = True) -> Places:
    """Give each row its position: its latitude and longitude, or else its `x_m` and `y_m`.

    A GIS's `X` and `Y` stand in for either: they are degrees, unless the scene has no latitude.
    """
    frame, has = frame_of(area), table.has
    in_metres, position_m = has("x_m") or has("y_m"), np.full((len(table.rows), 2), np.nan)
    if frame is None and not in_metres and not has("x") and has("latitude"):
        raise InputError(f"{table.path} gives latitudes, but {NO_LATITUDE}")
    north = "y" if has("y") and not has("latitude") and not in_metres else "latitude"
    east = "x" if has("x") and not has("longitude") and not in_metres else "longitude"
    if frame:
        latitude, longitude = (np.array(_degrees(table, *one), dtype=float) for one in ((north, "NS"), (east, "EW")))
        position_m = np.column_stack(frame.to_local(latitude=latitude, longitude=longitude))
        lost = (np.abs(latitude) > 90) | (np.abs(longitude) > 180) | np.isinf(position_m).any(axis=1)
        for index in np.flatnonzero(lost & ~np.isnan(latitude + longitude)).tolist():
            table.blame(index, outside_area(area, latitude[index], longitude[index]) or "")
        position_m[lost] = np.nan
    is_begun = ~np.isnan(np.fmax(latitude, longitude)) if frame else np.zeros(len(position_m), np.bool_)
    if in_metres or not frame:
        east, north = ("x_m", "y_m") if in_metres else ("x", "y")
        metres = np.array([table.values(one, methodcaller("number", one, -1e8, 1e8)) for one in (east, north)], float).T
        apart_m = np.hypot(*(metres - position_m).T)
        for index in np.flatnonzero((apart_m > _SAME_PLACE_M) & (np.abs(metres).max(axis=1) < _SCENE_REACH_M)).tolist():
            apart = f"latitude and longitude lie {apart_m[index]:,.0f} m from x_m and y_m"
            table.blame(index, f"{apart}. Empty the pair that is wrong.")
        position_m[~is_begun] = metres[~is_begun]
        is_begun |= ~np.isnan(metres).all(axis=1)
    for index in np.flatnonzero(np.isnan(position_m).any(axis=1) & (is_begun | needed)).tolist():
        table.blame(index, f"has no position. Fill in both {east} and {north}.")
        position_m[index] = np.nan
    others = {name: column for name, column in table.columns.items() if name not in POSITION}
    return Places(table.account, others, table.rows, table.faults, np.round(position_m, 3) + 0.0)


def read_points(path: Path, area: Area, section: TableSection | None = None) -> Points:
    """Read a table of points, with an optional `id` and `height_m`. They may lie up to 3 km outside the area."""
    places = read_places(path, area, POINT_COLUMNS, section, max_rows=MAX_POINTS, what="points")
    ids, height_m = places.ids("point"), places.numbers("height_m")
    places.within(area, POINTS_REACH_M, all_must=True).refuse_faults()
    return Points(ids, places.position_m, height_m, places.account.notes)


def _degrees(table: Table, column: str, hemispheres: str) -> list[float | None]:
    """Read decimal degrees, or degrees, minutes and seconds, with a sign or a hemisphere: `33°52'12" S`."""
    heading = table.account.columns[column].heading if column in table.account.columns else None
    is_turned = re.search(rf"(?i)[(\[](?:°|deg\w*)?\s*{hemispheres[1]}(?:outh|est)?[)\]]", heading or "")

    def read(row: Row) -> float | None:
        if _PLAIN_DEGREES(text := row.word(column)) or not text:
            return (-abs(float(text)) if is_turned else float(text)) if text else None
        parts = _DEGREES.fullmatch(plain_forms(text).replace(",", ".").lstrip("'").upper())
        side = parts[1] + parts[7] if parts else ""
        if not parts or side not in ("", *hemispheres) or (side and parts[2] == "-"):
            name = "latitude" if hemispheres == "NS" else "longitude"
            raise row.error(f"{name} must be in decimal degrees, such as 48.1375, but is {text!r}.")
        size = float(parts[3] or parts[4]) + float(parts[5] or 0) / 60 + float(parts[6] or 0) / 3600
        return -size if parts[2] == "-" or side == hemispheres[1] or (is_turned and not side) else size

    return table.values(column, read)
