"""What lies between the buildings: streets, lamps, rails and water; and trees, put on one grid."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.arrays import Floats
from irsplan.errors import InputError
from irsplan.inputs.formats import is_table
from irsplan.inputs.frame import LocalFrame
from irsplan.inputs.headings import TableAccount
from irsplan.inputs.places import read_places
from irsplan.inputs.quantities import convert
from irsplan.inputs.rasters import is_raster, read_raster
from irsplan.inputs.tables import NUMBERS, Column, feature_table
from irsplan.inputs.text import locate
from irsplan.inputs.vectors import Request, read_layer
from irsplan.params.world import Area, Vegetation
from irsplan.world.buildings.spelling import parse_length_m
from irsplan.world.foliage import Foliage
from irsplan.world.model import Lamp, Street, World, WorldRequest
from irsplan.world.shapes import Footprint, Shapes, as_array, in_metres, repaired, sides_of
from irsplan.world.sources.extract import Extract, Item, Region
from irsplan.world.sources.files import tags_of
from irsplan.world.sources.tags import plain_tags, surrounding_kind

_NO_POLE = re.compile("suspend|wire|catenary|wall|ceiling|ground|bollard")  # as the `support` or `lamp_mount` of a lamp
_TRACK_M, _RIVER_M = 5.0, 8.0  # wide, where the map has only a line

MAX_CELLS_A_SIDE = 3000
"""Cells are 1 m wide, or wider where the area would need more of them than this."""

Grid = NDArray[np.float32]

COLUMNS = {
    "height_m": Column("height tree_height canopy_height est_height", NUMBERS),
    "crown_diameter_m": Column("diameter_m diameter_crown crown_m crown_width spread", NUMBERS),
    "min_height_m": Column("min_height crown_base_m", NUMBERS),
}

_SIZE_TAGS = ("height", "diameter_crown", "min_height")  # OpenStreetMap's names for those
_LOWEST_M = 2.0
_RARE_M, _RARE_SHARE = 50.0, 0.1  # where more of the trees are taller than this, their unit is in doubt
_TALLEST_M, _TALLEST_STATED_M = 70.0, 100.0  # beyond it lie slips, and codes such as GLAD's 101 for water
_WIDEST_CROWN_M = 60.0
_BATCH = 5_000
_COUNTED = ("single trees", "rows of trees", "woods", "trees and woods without a usable height, given the default")
_TREES = ("tree", "tree_row", "wood")


class _Trees(NamedTuple):
    shapes: Shapes  # points, lines and polygons, in scene metres
    sizes_m: Floats  # [shape, one of COLUMNS], NaN where it is missing


def with_surroundings(world: World, extract: Extract) -> World:
    """Add an extract's streets, lamps, rails and water."""
    found: defaultdict[str | None, list[Item]] = defaultdict(list)
    shapes = in_metres(as_array(item.geometry for item in extract.surroundings), extract.region.frame)
    for item, shape in zip(extract.surroundings, shapes, strict=True):
        found[surrounding_kind(item.tags)].append(item._replace(geometry=shape))
    water = [repaired(item.geometry) for item in found["water"]] + _sea(found["coast"], extract.region.square)
    roads = ((road.tags, line) for road in found["street"] for line in _lines(road))
    return replace(
        world,
        streets=[Street(tags.get("name", ""), tags["highway"], line) for tags, line in roads],
        lamps=[_lamp(item) for item in found["lamp"] if _is_on_a_pole(item)],
        water=_union(water + [item.geometry.buffer(_RIVER_M / 2, 2) for item in found["river"]]),
        rails=_union([item.geometry.buffer(_TRACK_M / 2, 2) for item in found["rail"]]),
    )


def _lines(item: Item) -> list[shapely.LineString]:
    """A square is drawn as a closed line, or in some files as a polygon."""
    shape = item.geometry.boundary if "Polygon" in item.geometry.geom_type else item.geometry
    return [part for part in shapely.get_parts(shape) if part.geom_type == "LineString"]


def _is_on_a_pole(lamp: Item) -> bool:
    mounts = (lamp.tags.get(key, "") for key in ("support", "lamp_mount"))
    return lamp.geometry.geom_type == "Point" and not any(map(_NO_POLE.search, mounts))


def _lamp(item: Item) -> Lamp:
    height_m = parse_length_m(item.tags.get("height", "")) or math.nan
    return Lamp(item.osm_id, round(item.geometry.x, 3), round(item.geometry.y, 3), height_m)


def _sea(coasts: list[Item], square: shapely.Polygon) -> list[shapely.Polygon]:
    """Return the parts of the square that lie on the right of a coastline. Past a gap in it, one lies on both sides."""
    lines = [line for coast in coasts for line in _lines(coast)]
    sides = sides_of(lines)[0]
    runs, middles = sides[:, 1] - sides[:, 0], sides.mean(axis=1)
    right, left = (middles + side * runs[:, ::-1] * [1, -1] for side in (1e-3, -1e-3))
    return [
        part & square
        for part in shapely.get_parts(shapely.polygonize([shapely.union_all([square.exterior, *lines])]))
        if shapely.contains_xy(part, right).sum() > 10 * shapely.contains_xy(part, left).sum()
    ]


def _union(shapes: list[shapely.Geometry]) -> Footprint | None:
    whole = repaired(shapely.union_all(shapes, grid_size=0.01))
    return None if whole.is_empty else whole


def with_trees(world: World, asked: WorldRequest, extract: Extract | None) -> World:
    """Add the foliage that the parameters ask for, cut down to the cells that hold leaves."""
    rules, area, counts, warnings = asked.vegetation, asked.area, dict[str, int](), list(world.warnings)
    cell_m = float(math.ceil(2 * area.reach_m / MAX_CELLS_A_SIDE))
    count, path = 2 * math.ceil(area.reach_m / cell_m), locate(asked.files.folder, rules.source)
    along_m = (np.arange(count) - (count - 1) / 2) * cell_m  # the cells' centres, either way
    if rules.file and is_raster(path):
        height_m = _canopy(path, world.frame, area, along_m, rules, warnings)
        base_m = np.zeros_like(height_m)
        counts["square metres under the canopy"] = round(np.count_nonzero(height_m) * cell_m**2)
    elif rules.file:
        is_listed = is_table(path)
        trees = read_tree_table(path, area, rules)[0] if is_listed else _drawn(path, world.frame, area, rules, warnings)
        base_m, height_m = _planted(trees, area, along_m, rules, counts)
    elif rules.source == "osm" and extract is not None:
        base_m, height_m = _planted(_mapped(extract), area, along_m, rules, counts)
    else:
        return world
    rows, columns = np.nonzero(height_m)
    if not len(rows):
        bare = [f"vegetation.source is {path.name}, which has no trees in the area."] if rules.file else []
        return replace(world, warnings=warnings + bare)
    ground_z_m, box = np.zeros_like(height_m), np.s_[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    ground_z_m[rows, columns] = world.ground_m(np.column_stack([along_m[columns], along_m[rows]]))
    west_m, south_m = (along_m[[columns.min(), rows.min()]] - cell_m / 2).tolist()
    foliage = Foliage((west_m, south_m), cell_m, *(grid[box].copy() for grid in (base_m, height_m, ground_z_m)))
    return replace(world, vegetation=foliage, counts={**world.counts, **counts}, warnings=warnings)


def _mapped(extract: Extract) -> _Trees:
    """Return OpenStreetMap's trees, rows and woods."""
    items = [item for item in extract.surroundings if surrounding_kind(item.tags) in _TREES]
    items = [item for item in items if surrounding_kind(item.tags) != "wood" or item.geometry.area]
    shapes = in_metres(as_array(item.geometry for item in items), extract.region.frame)
    sizes_m = [[parse_length_m(item.tags.get(key, "")) for key in _SIZE_TAGS] for item in items]
    return _Trees(shapes, np.array(sizes_m, float).reshape(-1, 3))


def read_tree_table(path: Path, area: Area, rules: Vegetation) -> tuple[_Trees, TableAccount]:
    """Read a table of single trees. `vegetation.unit` serves the columns that name none."""
    places = read_places(path, area, COLUMNS, rules, what="trees")
    places = places.without("outside the area", np.abs(places.position_m).max(axis=1) > area.reach_m + _WIDEST_CROWN_M)
    sizes_m = np.array([list(map(record.get, COLUMNS)) for record in places.records()], float).reshape(-1, 3)
    places.refuse_faults()
    _refuse_giants(path, sizes_m[:, 0], rules)
    return _Trees(shapely.points(places.position_m), sizes_m), places.account


def _drawn(path: Path, frame: LocalFrame | None, area: Area, rules: Vegetation, warnings: list[str]) -> _Trees:
    """A layer's headings are matched as a table's are, and its values may be spelt as mappers do."""
    window = Region(frame.latitude, frame.longitude, area.reach_m).box if frame else None
    request = Request("any", rules.layer, rules.crs, window, ("tree", "wood", "veg"), section="vegetation")
    if (layer := read_layer(path, request)).damaged:
        warnings.append(f"Damaged features of {path.name} are left out: {len(layer.damaged):,}.")
    features = [one._replace(properties=_spread(one.properties)) for one in layer.features if one.geometry is not None]
    # An export of OpenStreetMap may hold more than trees.
    trees = [one for one in features if surrounding_kind(plain_tags(one.properties)) in _TREES] or features
    table = feature_table(path, trees, COLUMNS, rules if trees else None)
    warnings += table.account.remarks
    units_m = {name: convert(1, one.unit, "m") for name, one in table.account.columns.items()}
    sizes_m = [[parse_length_m(row.text(name), unit_m=units_m[name]) for name in COLUMNS] for row in table.rows]
    shapes = shapely.force_2d(as_array(one.geometry for one in trees))
    found = _Trees(shapes if frame is None else in_metres(shapes, frame), np.array(sizes_m, float).reshape(-1, 3))
    _refuse_giants(path, found.sizes_m[:, 0], rules)
    return found


def _spread(columns: Mapping[str, Any]) -> dict[str, str]:
    """Spread out any tags that are packed into one column, and keep the headings of those that are empty."""
    return dict.fromkeys(columns, "") | tags_of(columns)


def _refuse_giants(path: Path, heights_m: NDArray[Any], rules: Vegetation) -> None:
    rare, known = np.count_nonzero(heights_m > _RARE_M), np.count_nonzero(heights_m > 0)
    if rules.unit is None and rare > _RARE_SHARE * known:
        raise InputError(
            f"{rare / known:.0%} of the trees in {path} are over {_RARE_M:g} m high, as few are. If its sizes are in "
            "feet, set vegetation.unit: ft; if they truly are in metres, set vegetation.unit: m."
        )


def _planted(
    trees: _Trees, area: Area, along_m: Floats, rules: Vegetation, counts: dict[str, int]
) -> tuple[Grid, Grid]:
    """Return where the leaves begin and end. Points and lines are widened to crowns; a wood has no bare trunks."""
    (shapes, sizes_m), reach_m = trees, area.reach_m + _WIDEST_CROWN_M / 2
    is_near = (np.abs(shapely.bounds(shapes)) < 1e7).all(axis=1)
    is_near[is_near] = shapely.intersects(shapely.box(-reach_m, -reach_m, reach_m, reach_m), shapes[is_near])
    shapes, (height_m, diameter_m, given_base_m) = shapes[is_near], sizes_m[is_near].T
    is_guessed = ~((height_m > 0) & (height_m <= (_TALLEST_STATED_M if rules.unit else _TALLEST_M)))
    height_m = np.where(is_guessed, rules.default_height_m, height_m)
    diameter_m = np.where((diameter_m > 0) & (diameter_m <= _WIDEST_CROWN_M), diameter_m, rules.crown_diameter_m)
    dimension = shapely.get_dimensions(shapes)
    base_m = np.where(dimension == 2, 0, np.minimum(rules.crown_base_m, height_m / 2))
    base_m = np.where(given_base_m < height_m, given_base_m, base_m)
    heights = np.zeros((len(along_m),) * 2, np.float32)
    bases = np.full_like(heights, np.inf)
    for shape, row, column in _crowns(shapes, np.where(dimension == 2, 0, diameter_m / 2), along_m):
        np.minimum.at(bases, (row, column), base_m[shape].astype(np.float32))
        np.maximum.at(heights, (row, column), height_m[shape].astype(np.float32))
    numbers = *np.bincount(dimension, minlength=3), is_guessed.sum()
    counts |= {words: int(number) for words, number in zip(_COUNTED, numbers, strict=True) if number}
    return np.where(heights > 0, bases, np.float32(0)), heights


def _crowns(shapes: Shapes, radius_m: Floats, along_m: Floats) -> Iterator[tuple[Any, Any, Any]]:
    """Yield shapes, with the rows and columns of the cells whose centres their crowns hold, a few at a time."""
    count, cell_m = len(along_m), along_m[1] - along_m[0]
    is_point = shapely.get_type_id(shapes) == shapely.GeometryType.POINT
    points = np.flatnonzero(is_point)[np.argsort(radius_m[is_point])]
    for some in np.array_split(points, len(points) // _BATCH + 1):
        centres = shapely.get_coordinates(shapes[some]) / cell_m + (count - 1) / 2
        radius = radius_m[some, None] / cell_m
        steps = np.arange(-math.ceil(radius.max(initial=0)), math.ceil(radius.max(initial=0)) + 1)
        for step in steps:
            x, y = centres[:, :1].round() + steps, centres[:, 1:].round() + step + 0 * steps
            held = np.hypot(x - centres[:, :1], y - centres[:, 1:]) <= radius
            held &= (np.minimum(x, y) >= 0) & (np.maximum(x, y) < count)
            yield some[np.nonzero(held)[0]], y[held].astype(int), x[held].astype(int)
    for shape in np.flatnonzero(~is_point):
        crown = shapely.make_valid(shapes[shape]).buffer(radius_m[shape])
        west, south, east, north = np.searchsorted(along_m, crown.bounds)
        shapely.prepare(crown)
        row, column = np.nonzero(shapely.contains_xy(crown, along_m[west:east], along_m[south:north, None]))
        yield shape, row + south, column + west


def _canopy(
    path: Path, frame: LocalFrame | None, area: Area, along_m: Floats, rules: Vegetation, warnings: list[str]
) -> Grid:
    key, centres = "vegetation.source", np.reshape(np.meshgrid(along_m, along_m), (2, -1)).T
    raster = read_raster([path], frame, area.reach_m, key=key, crs=rules.crs, unit=rules.unit, band=rules.band)
    height_m = raster.at(centres).reshape(len(along_m), -1).astype(np.float32)
    is_code = height_m > _TALLEST_STATED_M
    warnings += raster.warnings
    if is_code.mean() > 0.5 and len(np.unique(height_m[is_code])) > 4:
        raise InputError(
            f"{path} is mostly over {_TALLEST_STATED_M:g} m, so it holds altitudes. vegetation.source takes the "
            "canopy's height above the ground: subtract the terrain from it."
        )
    if is_code.any():
        warnings.append(
            f"Values over {_TALLEST_STATED_M:g} m in {path.name} are taken as codes, such as for water, and not as "
            f"trees: {max(is_code.mean(), 0.001):.1%} of the area."
        )
    height_m[is_code | ~(height_m >= _LOWEST_M)] = 0
    _refuse_giants(path, height_m, rules)
    if (covered := raster.covers(centres[::97]).mean()) < 0.99:
        warnings.append(f"The canopy raster covers only {covered:.0%} of the area and its margin. The rest is bare.")
    return height_m
