"""What the parameters of a layout must satisfy, as far as can be told without buildings."""

from collections.abc import Iterator

from irsplan.layout.coordinates import outside_area
from irsplan.layout.grid import CellGrid
from irsplan.layout.limits import MAX_AREA_CELLS, MAX_AREA_M, size_mistakes
from irsplan.params.mistakes import Mistake
from irsplan.params.rule import Rule
from irsplan.params.schema import Params

GRID_KEYS = ("area.size_m", "grid.cell_m")
PLACE_KEYS = ("area.latitude", "area.longitude", "area.size_m")
TARGET_KEYS = ("target.rows", "target.columns", "target.polygon", "target.whole_area")
SITE_KEYS = ("sites.rule", "sites.file", "sites.heights_m", "sites.max_count")
_STATION_KEYS = tuple(f"base_station.{name}" for name in ("row", "column", "latitude", "longitude"))


def estimated_size(params: Params, cells: int, corners: int) -> list[Mistake]:
    """Check the size of a target as if all of it were outdoors. Walls can only be counted later."""
    sites = corners if params.sites.rule == "far-corner" else 0
    return size_mistakes(params, cells, sites, len(params.sites.heights_m))


def _area_size(params: Params) -> Iterator[Mistake]:
    area = params.area
    if area.size_m > MAX_AREA_M:
        size = f"{area.size_m:,g} m makes {area.size_m * area.size_m / 1e6:,.6g} km²"
        yield Mistake("area.size_m", f"{size}, and the limit is a side of {MAX_AREA_M:,} m. Plan it in parts.")
    if area.margin_m > MAX_AREA_M / 5:
        yield Mistake("area.margin_m", f"must be at most {MAX_AREA_M / 5:g}, but is {area.margin_m:g}.")


def _grid_size(params: Params) -> Iterator[Mistake]:
    cells = _grid(params).count ** 2
    if cells == 0:
        yield Mistake("grid.cell_m", f"must be at most area.size_m, which is {params.area.size_m:g}.")
    if cells > MAX_AREA_CELLS:
        size = f"divides the area into {cells:,} cells, and the limit is {MAX_AREA_CELLS:,}"
        yield Mistake("grid.cell_m", f"{size}. Choose larger cells or a smaller area.size_m.")


def _station_form(params: Params) -> Iterator[Mistake]:
    given = [
        name for name in ("row", "column", "latitude", "longitude") if getattr(params.base_station, name) is not None
    ]
    if given not in (["row", "column"], ["latitude", "longitude"]):
        yield Mistake("base_station", f"give either row and column, or latitude and longitude; {_has(given)}")


def _station_in_grid(params: Params) -> Iterator[Mistake]:
    for name in ("row", "column"):
        index = getattr(params.base_station, name)
        if index is not None and index > _grid(params).count:
            yield Mistake(f"base_station.{name}", _beyond_grid(params, name, index))


def _station_in_area(params: Params) -> Iterator[Mistake]:
    latitude, longitude = params.base_station.latitude, params.base_station.longitude
    if latitude is not None and longitude is not None and (problem := outside_area(params.area, latitude, longitude)):
        yield Mistake("base_station.latitude", problem)


def _target_form(params: Params) -> Iterator[Mistake]:
    given = [name for name in ("rows", "columns", "polygon", "whole_area") if getattr(params.target, name)]
    if given not in (["rows", "columns"], ["polygon"], ["whole_area"]):
        yield Mistake("target", f"give either rows and columns, or polygon, or whole_area: true; {_has(given)}")


def _target_in_grid(params: Params) -> Iterator[Mistake]:
    for name in ("row", "column"):
        first, last = getattr(params.target, f"{name}s") or (1, 1)
        if first > last:
            yield Mistake(f"target.{name}s", f"must give the lower number first: [{last}, {first}].")
        if max(first, last) > _grid(params).count:
            yield Mistake(f"target.{name}s", _beyond_grid(params, name, max(first, last)))


def _site_source(params: Params) -> Iterator[Mistake]:
    sites = params.sites
    if sites.rule == "file" and sites.file is None:
        yield Mistake("sites.file", "must name a CSV or GeoJSON file, as sites.rule is file.")
    if sites.rule != "file" and sites.file is not None:
        yield Mistake("sites.file", f"would be ignored, as sites.rule is {sites.rule}. Set rule: file, or file: null.")


def _site_heights(params: Params) -> Iterator[Mistake]:
    if len(set(params.sites.heights_m)) < len(params.sites.heights_m):
        yield Mistake("sites.heights_m", "lists a height twice. Remove the repeat.")


def _block_size(params: Params) -> list[Mistake]:
    if params.target.polygon is not None:
        return []
    whole = (1, _grid(params).count)
    rows, columns = (last - first + 1 for first, last in (params.target.rows or whole, params.target.columns or whole))
    return estimated_size(params, rows * columns, (rows + 1) * (columns + 1))


def _has(given: list[str]) -> str:
    return f"it has {', '.join(given) or 'none of them'}." + " Remove the lines of the other form." * (len(given) > 1)


def _grid(params: Params) -> CellGrid:
    return CellGrid(params.area.size_m, params.grid.cell_m)


def _beyond_grid(params: Params, name: str, index: int) -> str:
    return (
        f"{name} {index} is outside the grid, whose {name}s run from 1 to {_grid(params).count} "
        "(area.size_m / grid.cell_m). Choose a lower one, or enlarge the area."
    )


LAYOUT_RULES = (
    Rule(_area_size, ()),
    Rule(_grid_size, GRID_KEYS),
    Rule(_station_form, _STATION_KEYS),
    Rule(_station_in_grid, GRID_KEYS + _STATION_KEYS[2:]),
    Rule(_station_in_area, PLACE_KEYS + _STATION_KEYS),
    Rule(_target_form, TARGET_KEYS),
    Rule(_target_in_grid, GRID_KEYS + TARGET_KEYS[2:]),
    Rule(_site_source, SITE_KEYS[:2]),
    Rule(_site_heights, ()),
    Rule(_block_size, GRID_KEYS + TARGET_KEYS + SITE_KEYS),
)
