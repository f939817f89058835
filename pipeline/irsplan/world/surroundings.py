"""What a map holds between its buildings, besides trees: streets, lamps, rails and water."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
import shapely

from irsplan.world.buildings.spelling import parse_length_m
from irsplan.world.model import Lamp, Street, World
from irsplan.world.shapes import Footprint, as_array, in_metres, repaired
from irsplan.world.sources.extract import Extract, Item
from irsplan.world.sources.tags import surrounding_kind

_LAMP_HEIGHTS_M = (2.0, 50.0)
_TRACK_M, _RIVER_M = 5.0, 8.0  # wide, where the map has only a line


def with_surroundings(world: World, extract: Extract) -> World:
    """Add an extract's streets, lamps, rails and water."""
    found: defaultdict[str | None, list[Item]] = defaultdict(list)
    shapes = in_metres(as_array(item.geometry for item in extract.surroundings), extract.region.frame)
    for item, shape in zip(extract.surroundings, shapes, strict=True):
        found[surrounding_kind(item.tags)].append(item._replace(geometry=shape))
    streets = [
        Street(road.tags.get("name", ""), road.tags["highway"], line)
        for road in found["street"]
        for line in _lines(road)
    ]
    water = [repaired(item.geometry) for item in found["water"]] + _sea(found["coast"], extract.region.square)
    return replace(
        world,
        streets=streets,
        lamps=[_lamp(item) for item in found["lamp"] if item.geometry.geom_type == "Point"],
        water=_union(water + [item.geometry.buffer(_RIVER_M / 2, 2) for item in found["river"]]),
        rails=_union([item.geometry.buffer(_TRACK_M / 2, 2) for item in found["rail"]]),
    )


def _lines(item: Item) -> list[shapely.LineString]:
    """A square is drawn as a closed line, or in some files as a polygon."""
    shape = item.geometry.boundary if "Polygon" in item.geometry.geom_type else item.geometry
    return [part for part in shapely.get_parts(shape) if part.geom_type == "LineString"]


def _lamp(item: Item) -> Lamp:
    height_m = parse_length_m(item.tags.get("height", "")) or math.nan
    is_likely = _LAMP_HEIGHTS_M[0] <= height_m <= _LAMP_HEIGHTS_M[1]
    return Lamp(item.osm_id, round(item.geometry.x, 3), round(item.geometry.y, 3), height_m if is_likely else math.nan)


def _sea(coasts: list[Item], square: shapely.Polygon) -> list[shapely.Polygon]:
    """Return the parts of the square that lie on the right of a coastline. Past a gap in it, one lies on both sides."""
    lines = [line for coast in coasts for line in _lines(coast)]
    corners, line = shapely.get_coordinates(lines, return_index=True)
    runs, middles = (
        np.diff(corners, axis=0)[line[1:] == line[:-1]],
        (corners[1:] + corners[:-1])[line[1:] == line[:-1]] / 2,
    )
    right, left = (middles + side * runs[:, ::-1] * [1, -1] for side in (1e-3, -1e-3))
    return [
        part & square
        for part in shapely.get_parts(shapely.polygonize([shapely.union_all([square.exterior, *lines])]))
        if shapely.contains_xy(part, right).sum() > 10 * shapely.contains_xy(part, left).sum()
    ]


def _union(shapes: list[shapely.Geometry]) -> Footprint | None:
    whole = repaired(shapely.union_all(shapes, grid_size=0.01))
    return None if whole.is_empty else whole
