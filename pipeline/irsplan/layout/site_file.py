"""The user's own list of sites, as CSV or GeoJSON."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from irsplan.errors import InputError
from irsplan.inputs.tables import Row, match_headings, read_rows, unused_headings
from irsplan.inputs.text import locate
from irsplan.layout.coordinates import outside_area, scene_position
from irsplan.layout.limits import MAX_SITES
from irsplan.params.layout import MAX_HEIGHT_M, MAX_HEIGHTS
from irsplan.params.schema import Params

_POSITION = {
    "latitude": ("lat", "latitude_deg", "lat_deg", "y"),
    "longitude": ("lon", "lng", "long", "longitude_deg", "lon_deg", "x"),
}
_ATTRIBUTES = {
    "id": ("site_id",),
    "name": ("site", "site_name"),
    "heights_m": ("heights", "height", "height_m"),
    "azimuths_deg": ("azimuths", "azimuth", "azimuth_deg", "bearing"),
    "site_cost": ("cost", "price"),
    "max_tiles": ("tile_limit", "tiles"),
}
_MAX_AZIMUTHS = 72
_MAX_TILES = 1_000
_ROWS_SHOWN = 20


@dataclass(frozen=True)
class ListedSite:
    """One row of the list."""

    site_id: str
    position: tuple[float, float]  # scene metres, as listed
    heights: tuple[float, ...]  # metres; `sites.heights_m` where the row gives none
    azimuths_deg: tuple[float, ...]  # clockwise from north; empty where the row gives none
    site_cost: float | None
    max_tiles: int | None
    place: str  # the file and the row, for messages


def read_site_list(root: Path, params: Params) -> list[ListedSite]:
    """Read `sites.file`, reporting every faulty row at once. The list is empty under the other rules."""
    if params.sites.rule != "file" or params.sites.file is None:
        return []
    path = locate(root, params.sites.file)
    rows = _without_currency(_read(path))
    sites: dict[str, ListedSite] = {}
    problems = []
    names = [row.text("name") for row in rows]
    names_identify = len(set(names)) == len(names)
    for number, row in enumerate(rows, 1):
        typed_id = row.text("id") or row.text("name") * names_identify or f"site-{number}"
        site_id = " ".join(unicodedata.normalize("NFC", typed_id).split())
        try:
            if site_id in sites:
                raise row.error(f"the id {site_id!r} is also that of {sites[site_id].place}. Give each site its own.")
            sites[site_id] = _listed_site(row, site_id, params)
        except InputError as error:
            problems.append(str(error))
    refuse_rows(problems)
    return list(sites.values())


def site_list_remarks(root: Path, params: Params) -> list[str]:
    """Name the columns that have no effect, as one of them may have been meant to."""
    if params.sites.rule != "file" or params.sites.file is None:
        return []
    unused = dict.fromkeys(heading for row in _read(locate(root, params.sites.file)) for heading in row.unused)
    shown = ", ".join(map(repr, list(unused)[:_ROWS_SHOWN])) + ", ..." * (len(unused) > _ROWS_SHOWN)
    return [f"Columns of {params.sites.file} that are not used: {shown}."] if unused else []


def site_azimuths(root: Path, params: Params) -> dict[str, tuple[float, ...]]:
    """Return the azimuths of the sites that have their own."""
    return {site.site_id: site.azimuths_deg for site in read_site_list(root, params) if site.azimuths_deg}


def site_terms(root: Path, params: Params) -> dict[str, tuple[float | None, int | None]]:
    """Return each listed site's cost and tile limit; None stands for the value in params.yaml."""
    return {site.site_id: (site.site_cost, site.max_tiles) for site in read_site_list(root, params)}


def site_geometry(root: Path, params: Params) -> list[dict[str, Any]]:
    """Return all that tracing depends on, which leaves out costs, tile limits and azimuths."""
    return [
        {"site_id": site.site_id, "position_m": list(site.position), "heights_m": list(site.heights)}
        for site in read_site_list(root, params)
    ]


def refuse_rows(problems: list[str]) -> None:
    """Raise one error for all faulty rows, if there are any."""
    if problems:
        hidden = len(problems) - _ROWS_SHOWN
        raise InputError("\n".join(problems[:_ROWS_SHOWN] + [f"... and {hidden:,} more rows."] * (hidden > 0)))


def _read(path: Path) -> list[Row]:
    if path.suffix.lower() in (".gpkg", ".shp", ".kml", ".kmz"):
        raise InputError(f"{path} is neither CSV nor GeoJSON. Export the sites as one of those.")
    if path.suffix.lower() in (".geojson", ".json"):
        rows = _feature_rows(path)
    else:
        rows = read_rows(path, _POSITION | _ATTRIBUTES, required=_POSITION)
    if not rows:
        raise InputError(f"{path} lists no sites. Add some, or choose another sites.rule.")
    if len(rows) > MAX_SITES:
        raise InputError(
            f"{path} lists {len(rows):,} sites, and the limit is {MAX_SITES:,}. Keep those near the target."
        )
    return rows


def _without_currency(rows: list[Row]) -> list[Row]:
    """Drop the sign that a spreadsheet puts beside every cost. Several currencies stay, and are refused by row."""
    signs = {char for row in rows for char in row.text("site_cost") if unicodedata.category(char) == "Sc"}
    if len(signs) != 1:
        return rows
    ends = signs.pop() + " \xa0"
    return [replace(row, cells={**row.cells, "site_cost": row.text("site_cost").strip(ends)}) for row in rows]


def _feature_rows(path: Path) -> list[Row]:
    from irsplan.inputs.vectors import read_features

    rows, problems = [], []
    for number, (shape, properties, feature_id) in enumerate(read_features(path), 1):
        place = f"{path}, feature {number}"
        points = [] if shape is None or shape.is_empty else list(getattr(shape, "geoms", [shape]))
        if [point.geom_type for point in points] != ["Point"]:
            problems.append(f"{place}: must be a single point. Replace or remove it.")
            continue
        headings, values = list(properties), list(properties.values())
        positions = match_headings(place, headings, _ATTRIBUTES)
        cells = {name: _as_text(values[at]) for name, at in positions.items()}
        cells |= {"latitude": repr(points[0].y), "longitude": repr(points[0].x)}
        cells["id"] = cells.get("id") or _as_text(feature_id)
        rows.append(Row(place, cells, delimiter="", unused=unused_headings(headings, positions)))
    refuse_rows(problems)
    return rows


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(str, value))
    return "" if value is None else str(value).strip()


def _listed_site(row: Row, site_id: str, params: Params) -> ListedSite:
    if any(unicodedata.category(char) in ("Cc", "Cs") for char in site_id):
        raise row.error(f"the id {site_id!r} holds a control character. Retype it.")
    latitude, longitude = _degrees(row, "latitude", "NS"), _degrees(row, "longitude", "EW")
    if problem := outside_area(params.area, latitude, longitude):
        raise row.error(problem)
    heights = _within(row, "heights_m", row.numbers("heights_m"), 0.1, MAX_HEIGHT_M)
    azimuths = _within(row, "azimuths_deg", row.numbers("azimuths_deg"), -360, 360)
    if len(heights) > MAX_HEIGHTS or len(azimuths) > _MAX_AZIMUTHS:
        raise row.error(f"a site can have {MAX_HEIGHTS} heights and {_MAX_AZIMUTHS} azimuths at most. List fewer.")
    return ListedSite(
        site_id=site_id,
        position=scene_position(params.area, latitude, longitude),
        heights=heights or tuple(map(float, params.sites.heights_m)),
        azimuths_deg=tuple(dict.fromkeys(azimuth % 360 for azimuth in azimuths)),
        site_cost=_cost(row),
        max_tiles=_tile_limit(row),
        place=row.place,
    )


def _degrees(row: Row, column: str, hemispheres: str) -> float:
    """Read decimal degrees, which may carry a degree sign and a hemisphere, as in `33.87° S`."""
    text = row.numeric_text(column).replace(",", ".").lstrip("'")
    parts = re.fullmatch(rf"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)\s*°?\s*([{hemispheres}]?)", text)
    if not parts or (parts[2] and text.startswith("-")):
        raise row.error(f"{column} must be in decimal degrees, such as 48.1375, but is {row.text(column)!r}.")
    return -float(parts[1]) if parts[2] == hemispheres[1] else float(parts[1])


def _within(row: Row, column: str, values: Iterable[float], low: float, high: float) -> tuple[float, ...]:
    distinct = tuple(dict.fromkeys(values))
    for value in distinct:
        if not low <= value <= high:
            raise row.error(f"{column} must be from {low:g} to {high:g}, but is {value:g}.")
    return distinct


def _cost(row: Row) -> float | None:
    cost = row.number("site_cost")
    if cost is not None and cost < 0:
        raise row.error(f"site_cost must be at least 0, but is {cost:g}.")
    return cost


def _tile_limit(row: Row) -> int | None:
    limit = row.number("max_tiles")
    if limit is not None and not (limit.is_integer() and 1 <= limit <= _MAX_TILES):
        raise row.error(f"max_tiles must be a whole number from 1 to {_MAX_TILES:,}, but is {limit:g}.")
    return None if limit is None else int(limit)
