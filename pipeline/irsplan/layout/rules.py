"""What the parameters of the place and its layout must satisfy, as far as can be told without building either."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from irsplan.errors import InputError
from irsplan.inputs.formats import OSM_FORMATS, format_of
from irsplan.inputs.frame import EDGE_TOLERANCE_M, outside_area
from irsplan.inputs.text import locate
from irsplan.layout.model import CellGrid
from irsplan.params.layout import MAX_MARGIN_M
from irsplan.params.schema import Params, value_of
from irsplan.params.validation import Mistake, Rule
from irsplan.world.sources.locations import NO_ADDRESS, OVERPASS, is_file_name, scene_files, server_name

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
TARGET_KEYS = ("target.rows", "target.columns", "target.polygon", "target.file", "target.whole_area", "target.holes")
SITE_KEYS = ("sites.rule", "sites.also", "sites.file", "sites.heights_m", "sites.max_count")
SIZE_KEYS = ("surface.orientations_deg", "surface.max_tiles", "mounts")
_RASTER_KEYS = ("crs", "unit", "band")
_TREE_KEYS = ("columns", "sheet", "layer", "default_height_m", "crown_diameter_m", "crown_base_m")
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
    usual_deg = params.surface.orientations_deg
    turns = size.azimuths * max(len(mount.orientations_deg or usual_deg) for _, mount in params.mounts)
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


def _place(params: Params) -> Iterator[Mistake]:
    area, has_map = params.area, params.scene.file is None
    lacking = [key for key in ("latitude", "longitude") if getattr(area, key) is None]
    if lacking and (has_map or len(lacking) == 1):
        yield Mistake(f"area.{lacking[0]}", "must be a number. Only a scene.file can do without both coordinates.")
    if area.size_m > MAX_AREA_M:
        size = f"{area.size_m:,g} m makes {area.size_m * area.size_m / 1e6:,.6g} km²"
        yield Mistake("area.size_m", f"{size}, and the limit is a side of {MAX_AREA_M:,} m. Plan it in parts.")
    if area.margin_m > MAX_MARGIN_M:
        yield Mistake("area.margin_m", f"must be at most {MAX_MARGIN_M}, but is {area.margin_m:g}.")
    if not has_map and params.vegetation.source == "osm":
        yield Mistake("vegetation.source", "cannot be osm with scene.file, which replaces the map. Give a file.")
    if params.buildings.ground_column and not params.buildings.height_column:
        yield Mistake("buildings.ground_column", "needs buildings.height_column, with the roof's elevation.")
    if server_name(params.osm.overpass_url) is None:
        yield Mistake("osm.overpass_url", NO_ADDRESS)
    if len(set(params.sites.heights_m)) < len(params.sites.heights_m):
        yield Mistake("sites.heights_m", "lists a height twice. Remove the repeat.")
    for key in ("osm.crs", "terrain.crs", "vegetation.crs"):
        if (crs := value_of(params, key)) is not None:
            import pyproj

            try:
                pyproj.CRS(crs)
            except pyproj.exceptions.CRSError:
                yield Mistake(key, f"{crs!r} is unknown. Give the file's EPSG code, such as EPSG:32648.")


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


def _station_place(params: Params) -> Iterator[Mistake]:
    station, half_m = params.base_station, params.area.size_m / 2
    if params.network.file is not None:
        return
    for name in ("row", "column"):
        yield from _beyond_grid(params, f"base_station.{name}", name, getattr(station, name) or 1)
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
    given = [key.removeprefix("target.") for key in TARGET_KEYS if value_of(params, key)]
    if len(given) != 1 and given not in (["rows", "columns"], ["file", "holes"]):
        forms = "rows and columns, or polygon, or file, or whole_area: true, or holes"
        yield Mistake("target", f"give either {forms}; {_has(given)}")


def _target_in_grid(params: Params) -> Iterator[Mistake]:
    for name in ("row", "column"):
        first, last = getattr(params.target, f"{name}s") or (1, 1)
        if first > last:
            yield Mistake(f"target.{name}s", f"must give the lower number first: [{last}, {first}].")
        yield from _beyond_grid(params, f"target.{name}s", name, max(first, last))


def _site_source(params: Params) -> Iterator[Mistake]:
    sites = params.sites
    if "file" in sites.rules and sites.file is None:
        yield Mistake("sites.file", "must name a CSV or GeoJSON file, as the sites' rule is file.")
    if "file" not in sites.rules and sites.file is not None:
        remedy = "Set rule: file to use it alone, also: [file] to add its sites, or file: null."
        yield Mistake("sites.file", f"would be ignored, as sites.rule is {sites.rule}. {remedy}")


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


def _beyond_grid(params: Params, key: str, name: str, index: int) -> Iterator[Mistake]:
    if index > (count := _grid(params).count):
        problem = f"{name} {index} is outside the grid, whose {name}s run from 1 to {count} (area.size_m / grid.cell_m)"
        yield Mistake(key, f"{problem}. Choose a lower one, or enlarge the area.")


LAYOUT_RULES = (
    Rule(_place, ()),
    Rule(_grid_size, GRID_KEYS),
    Rule(_station_form, _STATION_KEYS),
    Rule(_station_place, GRID_KEYS + PLACE_KEYS + _STATION_KEYS),
    Rule(_pattern_file, ("base_station.antenna",)),
    Rule(_target_form, TARGET_KEYS),
    Rule(_target_in_grid, GRID_KEYS + TARGET_KEYS[2:]),
    Rule(_site_source, SITE_KEYS[:3]),
    Rule(_mast_cost, (*SITE_KEYS[:2], "sites.buildable", "mounts.mast")),
    Rule(_block_size, GRID_KEYS + TARGET_KEYS + SITE_KEYS + SIZE_KEYS),
)


def file_mistakes(root: Path, written: Collection[Path], params: Params) -> Iterator[Mistake]:
    """Find the files that are missing, of the wrong kind or too large, or among those that the stages write."""
    rasters = () if params.scene.file else ("terrain.file", "buildings.height_raster")
    named = [("vegetation.source", params.vegetation.file), ("scene.file", params.scene.file)]
    named += [(key, name) for key in rasters for name in value_of(params, key) or ()]
    for key, path in ((key, locate(root, name)) for key, name in named if name is not None):
        from irsplan.inputs.rasters import TO_GEOTIFF, is_raster  # It takes PROJ along, which is slow to load.

        try:
            if key != "scene.file" and not is_raster(path) and key in rasters:  # Any such file is opened.
                raise InputError(f"{path} is not a raster that irsplan reads. {TO_GEOTIFF}")
            for file in scene_files(path) if key == "scene.file" else [path]:
                if is_among(file, written):
                    raise InputError(f"{file} is written by a stage, and is replaced by each run. Use a copy.")
        except InputError as error:
            yield Mistake(key, str(error) + " Other sources are none and osm." * (key == "vegetation.source"))


def is_among(path: Path, places: Collection[Path]) -> bool:
    """Tell whether a file is one of some files, or lies in one of some folders."""
    return any(path.resolve().is_relative_to(place.resolve()) for place in places)


def place_remarks(root: Path, params: Params) -> list[str]:
    """Name the settings of the place that are not used, and the values that stand in, in valid parameters."""

    def changed(name: str, *keys: str) -> list[str]:
        """Name those keys, or all of a section's, that the user has set to other than their defaults."""
        section, fields = getattr(params, name), type(getattr(params, name)).model_fields
        typed = [key for key in keys or fields if key in section.model_fields_set]
        return [f"{name}.{key}" for key in typed if getattr(section, key) != fields[key].default]

    trees, buildings, idle = params.vegetation.source, params.buildings, {}
    if trees == "none":
        idle["vegetation.source is none"] = changed("vegetation")
    elif trees == "osm":
        idle["vegetation.source is no file"] = changed("vegetation", *_RASTER_KEYS, "layer", "columns", "sheet")
    elif sizes := changed("vegetation", *_TREE_KEYS):
        from irsplan.inputs.rasters import is_raster

        idle["vegetation.source is a raster"] = sizes if is_raster(locate(root, trees)) else []
    if params.scene.file is not None:
        replaced = changed("osm") + changed("buildings") + changed("terrain", "file", *_RASTER_KEYS)
        idle["scene.file replaces the map"] = replaced
    else:
        if not params.terrain.file:
            idle["there is no terrain.file"] = changed("terrain")
        if not buildings.height_raster:
            keys = (f"height_raster_{name}" for name in ("kind", "unit", "band"))
            idle["there is no buildings.height_raster"] = changed("buildings", *keys)
        if params.osm.source != OVERPASS:
            idle["osm.source is not overpass"] = changed("osm", "overpass_url", "timeout_s")
        table = changed("osm", "layer", "crs")
        unit = [] if buildings.height_column else changed("buildings", "height_column_unit")
        if (table or unit) and _is_openstreetmap(root, params.osm.source):
            idle["osm.source is OpenStreetMap's own data"] = table
            idle["there is no buildings.height_column, and OpenStreetMap's heights are in metres"] = unit
    said = ((", ".join(keys), "are" if len(keys) > 1 else "is", why) for why, keys in idle.items() if keys)
    held = ["Below 1 GHz, ITU-R P.2040 has no values for most materials, so those at 1 GHz stand in."]
    return [f"{keys} {verb} not used, as {why}." for keys, verb, why in said] + held * (params.radio.frequency_hz < 1e9)


def _is_openstreetmap(root: Path, source: str) -> bool:
    try:
        return not is_file_name(source) or format_of(locate(root, source)) in OSM_FORMATS
    except InputError:
        return False  # fetch says why
