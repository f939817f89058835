"""What the parameters of the place and its layout must satisfy, as far as can be told without building either."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from irsplan.errors import InputError
from irsplan.inputs.formats import OSM_FORMATS, first_bytes, format_of
from irsplan.inputs.frame import EDGE_TOLERANCE_M, outside_area
from irsplan.inputs.text import locate
from irsplan.layout.model import CellGrid
from irsplan.params.layout import MAX_MARGIN_M
from irsplan.params.schema import Params
from irsplan.params.section import Section
from irsplan.params.validation import Mistake, Rule
from irsplan.params.world import LOSS_KEYS, Area, Buildings, Osm, Scene, Terrain, Vegetation
from irsplan.world.sources.locations import (
    NO_ADDRESS,
    OVERPASS,
    is_file_name,
    scene_files,
    server_name,
)

if TYPE_CHECKING:
    from irsplan.layout.site_file import ListedSite

MAX_AREA_M = 10_000
MAX_AREA_CELLS = 1_000_000
MAX_TARGET_CELLS = 50_000
MAX_SITES = 50_000
MAX_LINKS = 50_000_000
MAX_GAINS = 500_000_000  # the entries of κ
MAX_CHOICES = 20_000_000  # of site, state and size, which is what the solvers take
_BYTES_PER_GAIN = 8
_MOST_DONORS = 4  # of many sectors, the solvers keep the strongest for each site

GRID_KEYS = ("area.size_m", "grid.cell_m")
PLACE_KEYS = ("area.latitude", "area.longitude", "area.size_m")
TARGET_KEYS = ("target.rows", "target.columns", "target.polygon", "target.whole_area", "target.file", "target.holes")
SITE_KEYS = ("sites.rule", "sites.also", "sites.file", "sites.heights_m", "sites.max_count")
SIZE_KEYS = ("surface.orientations_deg", "surface.max_tiles", "mounts")
_STATION_FORMS = (["row", "column"], ["latitude", "longitude"], ["x_m", "y_m"])
_STATION_KEYS = (*(f"base_station.{name}" for form in _STATION_FORMS for name in form), "network.file")


class Size(NamedTuple):
    """How much there is to trace and to choose from."""

    cells: int
    sites: int = 0
    heights: int = 0
    azimuths: int = 1  # the most that a site has of its own, each of which is then turned
    tiles: int = 0  # the most that a site allows of its own
    sectors: int = 1  # each of which may feed a device
    devices: int = 1  # in the catalogue, if there is one

    def with_listed(self, listed: Sequence["ListedSite"]) -> "Size":
        """Take in the heights, azimuths and tile limits of the listed sites."""
        return self._replace(
            heights=max([self.heights, *(len(site.heights) for site in listed)]),
            azimuths=max([1, *(len(site.azimuths_deg) for site in listed)]),
            tiles=max([0, *(site.max_tiles or 0 for site in listed)]),
        )


def estimated_size(params: Params, cells: int, corners: int, listed: Sequence["ListedSite"] = ()) -> Size:
    """Return the size of a target as if all of it were outdoors. Walls and lamps can only be counted later."""
    corners = corners if "far-corner" in params.sites.rules else 0
    return Size(cells, corners + len(listed), len(params.sites.heights_m) if corners else 0).with_listed(listed)


def size_mistakes(params: Params, size: Size) -> list[Mistake]:
    """Hold a target and its sites against the limits."""
    cells, sites, heights = size[:3]
    if cells > MAX_TARGET_CELLS:
        amount = f"holds up to {cells:,} squares, and the limit is {MAX_TARGET_CELLS:,}"
        return [Mistake("target", f"{amount}. Choose a smaller target or a larger grid.cell_m.")]
    if sites > MAX_SITES:
        amount = f"there are up to {sites:,} candidates, and the limit is {MAX_SITES:,}"
        return [Mistake("sites", f"{amount}. Choose a smaller target or fewer sites.")]
    traced = min(sites, params.sites.max_count or sites)
    turns = size.azimuths * max(
        len(one.orientations_deg or params.surface.orientations_deg) for _, one in params.mounts
    )
    links, tiles = cells * traced * heights, max(size.tiles, params.surface.max_tiles)
    gigabytes = links * turns * _BYTES_PER_GAIN / 1e9
    states = f"{traced:,} sites × {heights} heights × {turns:,} orientations"
    if links > MAX_LINKS:
        message = (
            f"up to {cells:,} squares × {traced:,} sites × {heights} heights make {links:,} links "
            f"({gigabytes:,.1f} GB of gains alone), and the limit is {MAX_LINKS:,}. "
            f"Set it to {MAX_LINKS // (cells * heights):,} or less, or choose a smaller target."
        )
        return [Mistake("sites.max_count", message)]
    if links * turns > MAX_GAINS:
        message = (
            f"up to {states} × {cells:,} squares make {gigabytes:,.1f} GB of gains, and the limit is "
            f"{MAX_GAINS * _BYTES_PER_GAIN / 1e9:g} GB. List fewer turns or azimuths, or lower sites.max_count."
        )
        return [Mistake("surface.orientations_deg", message)]
    key, offered, remedy = (
        ("surface.max_tiles", tiles, "Lower it and any site's own limit, and raise surface.elements_per_tile")
        if params.catalogue.file is None
        else ("catalogue.file", size.devices, "Shorten it")
    )
    donors = min(size.sectors, _MOST_DONORS)
    if (choices := traced * heights * turns * donors * offered) > MAX_CHOICES:
        factors = f"{states}{f' × {donors} donors' * (donors > 1)} × {offered:,} devices"
        amount = f"up to {factors} make {choices:,} choices, and the solvers take {MAX_CHOICES:,}"
        return [Mistake(key, f"{amount}. {remedy}; or list fewer turns, or set sites.max_count.")]
    return []


def _area_size(params: Params) -> Iterator[Mistake]:
    area = params.area
    if area.size_m > MAX_AREA_M:
        size = f"{area.size_m:,g} m makes {area.size_m * area.size_m / 1e6:,.6g} km²"
        yield Mistake("area.size_m", f"{size}, and the limit is a side of {MAX_AREA_M:,} m. Plan it in parts.")
    if area.margin_m > MAX_MARGIN_M:
        yield Mistake("area.margin_m", f"must be at most {MAX_MARGIN_M}, but is {area.margin_m:g}.")


def _grid_size(params: Params) -> Iterator[Mistake]:
    cells = _grid(params).count ** 2
    if cells == 0:
        yield Mistake("grid.cell_m", f"must be at most area.size_m, which is {params.area.size_m:g}.")
    if cells > MAX_AREA_CELLS:
        size = f"divides the area into {cells:,} squares, and the limit is {MAX_AREA_CELLS:,}"
        yield Mistake("grid.cell_m", f"{size}. Choose larger squares or a smaller area.size_m.")


def _station_form(params: Params) -> Iterator[Mistake]:
    given = [name for form in _STATION_FORMS for name in form if getattr(params.base_station, name) is not None]
    if params.network.file is None and given not in _STATION_FORMS:
        forms = "row and column, or latitude and longitude, or x_m and y_m"
        yield Mistake("base_station", f"give either {forms}; {_has(given)}")


def _station_in_grid(params: Params) -> Iterator[Mistake]:
    for name in ("row", "column"):
        index = getattr(params.base_station, name)
        if params.network.file is None and index is not None and index > _grid(params).count:
            yield Mistake(f"base_station.{name}", _beyond_grid(params, name, index))


def _station_in_area(params: Params) -> Iterator[Mistake]:
    station, half_m = params.base_station, params.area.size_m / 2
    if params.network.file is not None:
        return
    latitude, longitude = station.latitude, station.longitude
    if latitude is not None and longitude is not None and (problem := outside_area(params.area, latitude, longitude)):
        yield Mistake("base_station.latitude", problem)
    for name in ("x_m", "y_m"):
        if abs(value := getattr(station, name) or 0) > half_m + EDGE_TOLERANCE_M:
            within = f"must be from {-half_m:g} to {half_m:g}, but is {value:g}"
            yield Mistake(f"base_station.{name}", f"{within}. Enlarge the area, or list the sector in network.file.")


def _pattern_file(params: Params) -> Iterator[Mistake]:
    if params.base_station.antenna.pattern == "file" and params.base_station.antenna.file is None:
        yield Mistake("base_station.antenna.file", "must name a Planet file, as the pattern is file.")


def _target_form(params: Params) -> Iterator[Mistake]:
    given = [
        name for name in ("rows", "columns", "polygon", "file", "whole_area", "holes") if getattr(params.target, name)
    ]
    if given not in (["rows", "columns"], ["polygon"], ["file"], ["whole_area"], ["holes"], ["file", "holes"]):
        forms = "rows and columns, or polygon, or file, or whole_area: true, or holes"
        yield Mistake("target", f"give either {forms}; {_has(given)}")


def _target_in_grid(params: Params) -> Iterator[Mistake]:
    for name in ("row", "column"):
        first, last = getattr(params.target, f"{name}s") or (1, 1)
        if first > last:
            yield Mistake(f"target.{name}s", f"must give the lower number first: [{last}, {first}].")
        if max(first, last) > _grid(params).count:
            yield Mistake(f"target.{name}s", _beyond_grid(params, name, max(first, last)))


def _site_source(params: Params) -> Iterator[Mistake]:
    sites = params.sites
    if "file" in sites.rules and sites.file is None:
        yield Mistake("sites.file", "must name a CSV or GeoJSON file, as the sites' rule is file.")
    if "file" not in sites.rules and sites.file is not None:
        remedy = "Set rule: file to use it alone, also: [file] to add its sites, or file: null."
        yield Mistake("sites.file", f"would be ignored, as sites.rule is {sites.rule}. {remedy}")


def _site_heights(params: Params) -> Iterator[Mistake]:
    if len(set(params.sites.heights_m)) < len(params.sites.heights_m):
        yield Mistake("sites.heights_m", "lists a height twice. Remove the repeat.")


def _mast_cost(params: Params) -> Iterator[Mistake]:
    if params.sites.buildable and "far-corner" in params.sites.rules and params.mounts.mast.cost is None:
        remedy = "Set it to what a new mast costs, in the units of plan.site_cost, or use sites.rule: facade."
        yield Mistake("mounts.mast.cost", f"is needed, as the far-corner rule offers new masts. {remedy}")


def _block_size(params: Params) -> list[Mistake]:
    is_default = params.target.whole_area and not params.target.model_fields_set  # A map needs no target.
    if params.target.polygon or params.target.file or params.target.holes or params.sites.file or is_default:
        return []  # These are counted later.
    whole = (1, _grid(params).count)
    rows, columns = (last - first + 1 for first, last in (params.target.rows or whole, params.target.columns or whole))
    return size_mistakes(params, estimated_size(params, rows * columns, (rows + 1) * (columns + 1)))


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
    Rule(_pattern_file, ("base_station.antenna",)),
    Rule(_target_form, TARGET_KEYS),
    Rule(_target_in_grid, GRID_KEYS + TARGET_KEYS[2:]),
    Rule(_site_source, SITE_KEYS[:3]),
    Rule(_site_heights, ()),
    Rule(_mast_cost, (*SITE_KEYS[:2], "sites.buildable", "mounts.mast")),
    Rule(_block_size, GRID_KEYS + TARGET_KEYS + SITE_KEYS + SIZE_KEYS),
)


_FILE_KEYS = ("layer", "crs", "unit", "band", "columns", "sheet")


def mistakes(
    area: Area, osm: Osm, buildings: Buildings, terrain: Terrain, vegetation: Vegetation, scene: Scene
) -> Iterator[Mistake]:
    """Find the settings that cannot work together. No file is read."""
    lacking = [key for key in ("latitude", "longitude") if getattr(area, key) is None]
    if lacking and (scene.file is None or len(lacking) == 1):
        yield Mistake(f"area.{lacking[0]}", "must be a number. Only a scene.file can do without both coordinates.")
    if scene.file is not None and vegetation.source == "osm":
        yield Mistake("vegetation.source", "cannot be osm with scene.file, which replaces the map. Give a file.")
    if buildings.ground_column and not buildings.height_column:
        yield Mistake("buildings.ground_column", "needs buildings.height_column, with the roof's elevation.")
    if server_name(osm.overpass_url) is None:
        yield Mistake("osm.overpass_url", NO_ADDRESS)
    for key, crs in (("osm.crs", osm.crs), ("terrain.crs", terrain.crs), ("vegetation.crs", vegetation.crs)):
        if crs is not None:
            import pyproj

            try:
                pyproj.CRS(crs)
            except pyproj.exceptions.CRSError:
                yield Mistake(key, f"{crs!r} is unknown. Give the file's EPSG code, such as EPSG:32648.")


def file_mistakes(
    root: Path, buildings: Buildings, terrain: Terrain, vegetation: Vegetation, scene: Scene, written: Collection[Path]
) -> Iterator[Mistake]:
    """Find the files that are missing, of the wrong kind or too large, or among those that the stages write."""
    named = {"vegetation.source": [vegetation.file], "scene.file": [scene.file]}
    if scene.file is None:
        named |= {
            "terrain.file": [*(terrain.file or ())],
            "buildings.height_raster": [*(buildings.height_raster or ())],
        }
    for key, names in named.items():
        for path in (locate(root, name) for name in names if name is not None):
            try:
                for file in _checked_files(key, path):
                    if is_among(file, written):
                        raise InputError(f"{file} is written by a stage, and is deleted before each rerun. Use a copy.")
            except InputError as error:
                yield Mistake(key, str(error) + " Other sources are none and osm." * (key == "vegetation.source"))


def is_among(path: Path, places: Collection[Path]) -> bool:
    """Tell whether a file is one of some files, or lies in one of some folders."""
    return any(path.resolve().is_relative_to(place.resolve()) for place in places)


def remarks(
    root: Path, osm: Osm, buildings: Buildings, terrain: Terrain, vegetation: Vegetation, scene: Scene
) -> list[str]:
    """Name the settings that are not used, in valid parameters."""
    idle: list[tuple[list[str], str]] = []
    if vegetation.source == "none":
        idle.append((_changed("vegetation", vegetation), "vegetation.source is none"))
    elif vegetation.source == "osm":
        idle.append((_changed("vegetation", vegetation, *_FILE_KEYS), "vegetation.source is no file"))
    elif _changed("vegetation", vegetation, *(sizes := _tree_keys())) and _is_raster(locate(root, vegetation.source)):
        idle.append((_changed("vegetation", vegetation, *sizes), "vegetation.source is a raster"))
    if scene.file is not None:
        replaced = _changed("osm", osm) + _changed("buildings", buildings)
        idle.append(
            (replaced + _changed("terrain", terrain, "file", "crs", "unit", "band"), "scene.file replaces the map")
        )
    else:
        idle += _idle_with_a_map(root, osm, buildings, terrain)
    return [f"{', '.join(keys)} {'are' if len(keys) > 1 else 'is'} not used, as {why}." for keys, why in idle if keys]


def _idle_with_a_map(root: Path, osm: Osm, buildings: Buildings, terrain: Terrain) -> Iterator[tuple[list[str], str]]:
    if not terrain.file:
        yield _changed("terrain", terrain), "there is no terrain.file"
    if not buildings.height_raster:
        keys = (f"height_raster_{name}" for name in ("kind", "unit", "band"))
        yield _changed("buildings", buildings, *keys), "there is no buildings.height_raster"
    if osm.source != OVERPASS:
        yield _changed("osm", osm, "overpass_url", "timeout_s"), "osm.source is not overpass"
    table_keys = _changed("osm", osm, "layer", "crs")
    unit = [] if buildings.height_column else _changed("buildings", buildings, "height_column_unit")
    if (table_keys or unit) and _is_openstreetmap(root, osm.source):
        yield table_keys, "osm.source is OpenStreetMap's own data"
        yield unit, "there is no buildings.height_column, and OpenStreetMap's heights are in metres"


def _tree_keys() -> list[str]:
    return [key for key in Vegetation.model_fields if key not in ("source", "crs", "unit", "band", *LOSS_KEYS)]


def _changed(name: str, section: Section, *keys: str) -> list[str]:
    """Name the keys, or all of the section's, that the user has set to other than their defaults."""
    fields = type(section).model_fields
    return [
        f"{name}.{key}"
        for key in keys or fields
        if key in section.model_fields_set and getattr(section, key) != fields[key].default
    ]


def _is_openstreetmap(root: Path, source: str) -> bool:
    try:
        return not is_file_name(source) or format_of(locate(root, source)) in OSM_FORMATS
    except InputError:
        return False  # fetch says why


def _is_raster(path: Path) -> bool:
    from irsplan.inputs.rasters import is_raster

    return is_raster(path)


def _checked_files(key: str, path: Path) -> list[Path]:
    if key == "scene.file":
        return scene_files(path)
    first_bytes(path)
    if key != "vegetation.source" and not _is_raster(path):
        from irsplan.inputs.rasters import TO_GEOTIFF

        raise InputError(f"{path} is not a raster that irsplan reads. {TO_GEOTIFF}")
    return [path]
