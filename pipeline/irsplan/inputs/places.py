"""Tables whose rows have a position: sites, sectors, points and measurements, as CSV or as vector points."""

import functools
import gc
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from irsplan.errors import InputError
from irsplan.inputs.formats import is_map
from irsplan.inputs.frame import EDGE_TOLERANCE_M, NO_LATITUDE, frame_of, outside_area, too_far
from irsplan.inputs.tables import Columns, Row, match_headings, read_rows, unused_headings
from irsplan.params.layout import MAX_HEIGHT_M
from irsplan.params.world import Area

if TYPE_CHECKING:
    from irsplan.inputs.vectors import Feature

Value = TypeVar("Value")

MAX_POINTS = 100_000
POINTS_REACH_M = 3_000
_POSITION = {
    "latitude": ("lat", "latitude_deg", "lat_deg"),
    "longitude": ("lon", "lng", "long", "longitude_deg", "lon_deg"),
    "x_m": (),
    "y_m": (),
    "x": (),
    "y": (),
}
_PAIRS = (("latitude", "longitude"), ("x_m", "y_m"), ("x", "y"), ("latitude", "x"), ("y", "longitude"))
_MAP_SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".kml", ".kmz", ".fgb", ".parquet", ".gpx")
_PLAIN_DEGREES = re.compile(r"-?[0-9]{1,3}\.[0-9]{1,20}").fullmatch
_SAME_PLACE_M = 1.0
_SCENE_REACH_M = 20_000  # x_m and y_m beyond this, beside a latitude, are a national grid's
_ROWS_SHOWN = 20


@dataclass(frozen=True)
class Places:
    """The rows of one file. A cell that cannot be read raises nothing: it joins `faults`, to be refused or counted."""

    path: Path
    rows: list[Row]
    position_m: NDArray[np.float64]  # [row, 2], scene metres to the millimetre; NaN where it cannot be read
    faults: dict[int, str] = field(default_factory=dict)  # each faulty row's first mistake, by its index

    @functools.cached_property
    def _columns(self) -> set[str]:
        return set().union(*(row.cells for row in self.rows))

    def has(self, column: str) -> bool:
        """Tell whether any row fills a column."""
        return column in self._columns and any(row.cells.get(column) for row in self.rows)

    def texts(self, column: str) -> list[str]:
        """Return a column as it was typed."""
        return [row.cells.get(column, "") for row in self.rows] if column in self._columns else [""] * len(self.rows)

    def values(self, column: str, read: Callable[[Row], Value], faulty: Value) -> list[Value]:
        """Read a column with a function that looks at no other, calling it once for each distinct text."""
        texts, known, wrong = self.texts(column), {}, {}
        for text, row in dict(zip(texts, self.rows, strict=True)).items():
            try:
                known[text] = read(row)
            except InputError as error:
                wrong[text] = str(error).removeprefix(f"{row.place}: ")
        for index, text in enumerate(texts if wrong else ()):
            if text in wrong:
                self.blame(index, wrong[text])
        return [known.get(text, faulty) for text in texts]

    def numbers(self, column: str, low: float = -math.inf, high: float = math.inf) -> NDArray[np.float64]:
        """Return a column of numbers, with NaN for blanks and faults."""

        def read(row: Row) -> float:
            number = row.number(column)
            return math.nan if number is None else within(row, column, [number], low, high)[0]

        return np.array(self.values(column, read, math.nan), dtype=float)

    def ids(self, prefix: str, stand_ins: Iterable[str] = ("name",)) -> list[str]:
        """Return each row's `id`; failing that, the first of `stand_ins` that tells all rows apart; or `PREFIX-1`."""
        columns = (self.texts(column) for column in stand_ins)
        names = next((texts for texts in columns if any(texts) and len(set(texts)) == len(texts)), None)
        first: dict[str, int] = {}
        ids = []
        for index, typed in enumerate(self.texts("id")):
            name = typed or (names and names[index]) or f"{prefix}-{index + 1}"
            name = " ".join(unicodedata.normalize("NFC", name).split())
            if not name.isprintable() and any(unicodedata.category(char) in ("Cc", "Cs") for char in name):
                self.blame(index, f"the id {name!r} holds a control character. Retype it.")
            if first.setdefault(name, index) != index:
                other = self.rows[first[name]].place
                self.blame(index, f"the id {name!r} is also that of {other}. Give each {prefix} its own.")
            ids.append(name)
        if len(ids) > 2 and ids[-1].rstrip(":").lower() in ("total", "sum", "grand total"):
            self.blame(len(ids) - 1, f"{ids[-1]!r} looks like a row of sums. Remove it, or give it another id.")
        return ids

    def keep_within(self, area: Area, reach_m: float = 0.0) -> None:
        """Blame the rows that lie more than `reach_m` outside the area."""
        frame = frame_of(area)
        for index in np.flatnonzero(np.abs(self.position_m).max(axis=1) > area.size_m / 2 + reach_m + EDGE_TOLERANCE_M):
            (x, y), problem = self.position_m[index], None
            if frame is not None and (degrees := _degrees_of(self.rows[index])):
                problem = outside_area(area, *degrees, reach_m)
            self.blame(int(index), problem or too_far(area, f"x_m {x:.9g}, y_m {y:.9g}", math.hypot(x, y), reach_m))

    def only(self, indices: Sequence[int]) -> "Places":
        """Return some of the rows, with their faults."""
        faults = {new: self.faults[old] for new, old in enumerate(indices) if old in self.faults}
        return Places(self.path, [self.rows[index] for index in indices], self.position_m[list(indices)], faults)

    def blame(self, index: int, message: str) -> None:
        """Record a row's mistake, unless it has one."""
        self.faults.setdefault(index, f"{self.rows[index].place}: {message}")

    def refuse_faults(self) -> None:
        """Raise one error for all faulty rows, if there are any."""
        refuse_rows([self.faults[index] for index in sorted(self.faults)])

    def remarks(self, more: Iterable[str] = ()) -> list[str]:
        """Name the columns that have no effect, as one of them may have been meant to."""
        unused = dict.fromkeys(itertools.chain(*dict.fromkeys(row.unused for row in self.rows), more))
        return [f"Columns of {self.path.name} that are not used: {some(unused)}."] if unused else []


class Points(NamedTuple):
    """A user's table of points."""

    point_id: NDArray[np.str_]  # [point]
    position_m: NDArray[np.float64]  # [point, 2]
    height_m: NDArray[np.float64]  # [point], above the ground; NaN where the row gives none
    remarks: list[str]


@contextmanager
def without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would otherwise go over a long table's rows again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@without_collection()
def read_places(
    path: Path, area: Area, columns: Columns, *, required: Collection[str] = (), max_rows: int, what: str
) -> Places:
    """Read a table of `what`, such as "sites", with the given columns beside the position.

    A row's position is its latitude and longitude, or else its `x_m` and `y_m`. A GIS's `X` and `Y` stand in for
    either: they are degrees, unless the scene has no latitude.
    """
    if is_table(path):
        rows = read_rows(path, {**_POSITION, **columns}, required=required, one_of=_PAIRS, max_rows=max_rows)
    else:
        rows = _feature_rows(path, columns, required, max_rows)
    if not rows:
        raise InputError(f"{path} lists no {what}. Add some.")
    places = Places(path, rows, np.full((len(rows), 2), np.nan))
    places.position_m[:] = np.round(_positions_m(places, area), 3) + 0.0
    return places


def read_points(path: Path, area: Area) -> Points:
    """Read a table of points, with an optional `id` and `height_m`. They may lie up to 3 km outside the area."""
    columns = {"id": ("point_id", "cell_id"), "name": (), "height_m": ("height",)}
    places = read_places(path, area, columns, max_rows=MAX_POINTS, what="points")
    ids, height_m = places.ids("point"), places.numbers("height_m", 0.1, MAX_HEIGHT_M)
    places.keep_within(area, POINTS_REACH_M)
    places.refuse_faults()
    return Points(np.array(ids, dtype=np.str_), places.position_m, height_m, places.remarks())


def is_table(path: Path) -> bool:
    """Tell a plain table from a GIS's file, even a damaged one."""
    return path.suffix.lower() not in _MAP_SUFFIXES and not is_map(path)


def word(row: Row, column: str) -> str:
    """Return a cell's text, or nothing if it only says that there is none."""
    text = row.text(column)
    return "" if text.lower() in ("-", "–", "—", "na", "n/a", "#n/a", "null", "nan") else text


def within(row: Row, column: str, values: Iterable[float], low: float, high: float) -> tuple[float, ...]:
    """Return a cell's distinct numbers, refusing one that is out of range."""
    distinct = tuple(dict.fromkeys(values))
    for value in distinct:
        if not low <= value <= high:
            raise row.error(f"{column} must be from {low:g} to {high:g}, but is {value:g}.")
    return distinct


def refuse_rows(problems: list[str]) -> None:
    """Raise one error for all faulty rows, if there are any."""
    if problems:
        hidden = len(problems) - _ROWS_SHOWN
        raise InputError("\n".join(problems[:_ROWS_SHOWN] + [f"... and {hidden:,} more rows."] * (hidden > 0)))


def some(names: Collection[str]) -> str:
    """Quote the first few names, for a message."""
    hidden = len(names) - _ROWS_SHOWN
    return ", ".join(repr(str(name)) for name in list(names)[:_ROWS_SHOWN]) + f" and {hidden:,} more" * (hidden > 0)


def attribute_row(place: str, feature: "Feature", columns: Columns) -> Row:
    """Read a vector feature's attributes as a row of a table."""
    headings, values = tuple(feature.properties), list(feature.properties.values())
    try:
        positions, unused = _matched(headings, tuple((name, tuple(others)) for name, others in columns.items()))
    except InputError as error:
        raise InputError(f"{place}{error}") from error
    cells = {name: _as_text(values[at]) for name, at in positions.items()}
    return Row(place, cells | {"id": cells.get("id") or _as_text(feature.id)}, delimiter="", unused=unused)


@functools.lru_cache(64)
def _matched(
    headings: tuple[str, ...], columns: tuple[tuple[str, tuple[str, ...]], ...]
) -> tuple[dict[str, int], tuple[str, ...]]:
    positions = match_headings("", headings, dict(columns))
    return positions, unused_headings(headings, positions)


def _feature_rows(path: Path, columns: Columns, required: Collection[str], max_rows: int) -> list[Row]:
    from irsplan.inputs.vectors import read_features

    rows, problems = [], []
    for number, feature in enumerate(read_features(path, "points", max_features=max_rows), 1):
        place, shape = f"{path}, feature {number}", feature.geometry
        points = [] if shape is None or shape.is_empty else list(getattr(shape, "geoms", [shape]))
        if [point.geom_type for point in points] != ["Point"]:
            problems.append(f"{place}: must be a single point. Replace or remove it.")
            continue
        row, (x, y) = attribute_row(place, feature, columns), points[0].coords[0]
        rows.append(Row(place, {**row.cells, "x": f"{x:.10f}", "y": f"{y:.10f}"}, delimiter="", unused=row.unused))
    refuse_rows(problems)
    if rows and (missing := [name for name in required if not any(name in row.cells for row in rows)]):
        raise InputError(f"{path} has no attribute {' and no '.join(missing)}. Add it to each point.")
    return rows


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(str, value))
    return "" if value is None or value != value else str(value).strip()


def _positions_m(places: Places, area: Area) -> NDArray[np.float64]:
    frame, has = frame_of(area), places.has
    in_metres = has("x_m") or has("y_m")
    if frame is None:
        if not in_metres and not has("x"):
            raise InputError(f"{places.path} gives latitudes, but {NO_LATITUDE}")
        return _metres(places, *(("x_m", "y_m") if in_metres else ("x", "y")), np.ones(len(places.rows), dtype=bool))

    north, east = (
        other if has(other) and not has(name) and not in_metres else name
        for name, other in (("latitude", "y"), ("longitude", "x"))
    )
    typed = list(zip(places.texts(north), places.texts(east), strict=True))
    given = np.array([any(pair) for pair in typed]) | (not in_metres)
    latitude, longitude = np.full((2, len(given)), np.nan)
    plain = np.array([bool(_PLAIN_DEGREES(a) and _PLAIN_DEGREES(b)) for a, b in typed])
    latitude[plain], longitude[plain] = np.reshape(
        [(float(a), float(b)) for a, b in itertools.compress(typed, plain)], (-1, 2)
    ).T
    for index in np.flatnonzero(given & ~plain).tolist():
        try:
            row = places.rows[index]
            latitude[index], longitude[index] = _degrees(row, north, "NS"), _degrees(row, east, "EW")
        except InputError as error:
            places.faults[index] = str(error)
    position_m = np.column_stack(frame.to_local(latitude=latitude, longitude=longitude))
    lost = (np.abs(latitude) > 90) | (np.abs(longitude) > 180) | np.isinf(position_m).any(axis=1)
    for index in np.flatnonzero(lost).tolist():
        places.blame(index, outside_area(area, latitude[index], longitude[index]) or "")
    position_m[lost] = np.nan
    if in_metres:
        metres = _metres(places, "x_m", "y_m", ~given)
        apart_m = np.hypot(*(metres - position_m).T)
        for index in np.flatnonzero((apart_m > _SAME_PLACE_M) & (np.abs(metres).max(axis=1) < _SCENE_REACH_M)).tolist():
            apart = f"latitude and longitude lie {apart_m[index]:,.0f} m from x_m and y_m"
            places.blame(index, f"{apart}. Empty the pair that is wrong.")
        position_m[~given] = metres[~given]
    return position_m


def _metres(places: Places, east: str, north: str, needed: NDArray[np.bool_]) -> NDArray[np.float64]:
    position_m = np.column_stack([places.numbers(column, -1e8, 1e8) for column in (east, north)])
    for index in np.flatnonzero(needed & np.isnan(position_m).any(axis=1)).tolist():
        places.blame(index, f"has no position. Fill in both {east} and {north}.")
        position_m[index] = np.nan
    return position_m


def _degrees_of(row: Row) -> tuple[float, float] | None:
    north, east = "latitude" if row.text("latitude") else "y", "longitude" if row.text("longitude") else "x"
    try:
        return _degrees(row, north, "NS"), _degrees(row, east, "EW")
    except InputError:
        return None


def _degrees(row: Row, column: str, hemispheres: str) -> float:
    """Read decimal degrees, which may carry a degree sign and a hemisphere, as in `33.87° S`."""
    text = row.numeric_text(column).replace(",", ".").lstrip("'")
    parts = re.fullmatch(rf"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)\s*°?\s*([{hemispheres}]?)", text)
    if not parts or (parts[2] and text.startswith("-")):
        name = "latitude" if hemispheres == "NS" else "longitude"
        raise row.error(f"{name} must be in decimal degrees, such as 48.1375, but is {row.text(column)!r}.")
    return -float(parts[1]) if parts[2] == hemispheres[1] else float(parts[1])
