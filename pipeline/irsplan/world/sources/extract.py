"""A region and its raw buildings: what every source is cut down to, and the GeoJSON file that holds it."""

import math
import re
from collections import Counter
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray
from shapely import Geometry
from shapely.errors import ShapelyError

from irsplan.errors import InputError
from irsplan.files import read_json, write_json
from irsplan.inputs.frame import LocalFrame
from irsplan.inputs.vectors import WGS84
from irsplan.world.shapes import as_array, footprint_of, from_geojson, in_degrees, in_metres, polygons_of, to_geojson
from irsplan.world.sources.tags import SURROUNDING_KEYS, Tags, surrounding_kind

# Readers look this far past the square: for buildings that reach into it, and to see where a file's data ends.
SURROUNDINGS_M = 500.0


class Box(NamedTuple):
    """Bounds in any coordinate system; in WGS84, x is longitude."""

    west: float
    south: float
    east: float
    north: float

    def holds(self, x: float, y: float) -> bool:
        """Tell whether a point lies inside."""
        return self.south <= y <= self.north and self.west <= x <= self.east


@dataclass(frozen=True)
class Region:
    """The area with its margin."""

    latitude: float
    longitude: float
    half_size_m: float

    @cached_property
    def frame(self) -> LocalFrame:
        """The scene's frame."""
        return LocalFrame(self.latitude, self.longitude)

    @cached_property
    def square(self) -> shapely.Polygon:
        """The region in scene metres."""
        return shapely.box(-self.half_size_m, -self.half_size_m, self.half_size_m, self.half_size_m)

    def box(self, crs: pyproj.CRS = WGS84, *, beyond_m: float = SURROUNDINGS_M) -> Box:
        """Return a box around the region. Across the 180th meridian, it runs all round the world."""
        reach = self.half_size_m + beyond_m
        to_crs = pyproj.Transformer.from_crs(self.frame.projection.crs, crs, always_xy=True)
        box = Box(*to_crs.transform_bounds(-reach, -reach, reach, reach))
        if not all(map(math.isfinite, box)):
            return Box(0, 0, 0, 0)  # the system is for another part of the world
        return box._replace(west=-180, east=180) if box.west > box.east else box

    def __str__(self) -> str:
        return f"the {2 * self.half_size_m:g} m square at latitude {self.latitude:.5f}, longitude {self.longitude:.5f}"


class Item(NamedTuple):
    """A building, a part, a tree or a street as its source has it, in (longitude, latitude). It need not be valid."""

    osm_id: str
    geometry: Geometry
    tags: Tags
    flaw: str = ""  # what the reader had to do about it, in the words under which it is counted


@dataclass
class Survey:
    """What a reader found in and around a region."""

    buildings: list[Item] = field(default_factory=list)
    surroundings: list[Item] = field(default_factory=list)
    """Trees, woods, streets, street lamps, rails and water."""
    declared: list[Geometry] = field(default_factory=list)
    """The boxes that the source says it covers."""
    landmark: tuple[float, float] | None = None
    """Any (longitude, latitude) in the source, near the region or not."""
    unplaced: int = 0
    """Buildings without readable coordinates, which may or may not belong in the region."""
    unit_m: float | None = None
    """The unit of a GIS layer's coordinates, or 1 for degrees; None for OpenStreetMap's own formats."""


@dataclass(frozen=True)
class Extract:
    """The buildings that reach into a region, with all their tags."""

    region: Region
    source: str
    buildings: list[Item]
    counts: dict[str, int]
    warnings: list[str]
    mapped: Geometry | None = None
    """The part of the region that the source covers, in (longitude, latitude); None if it covers all."""
    surroundings: list[Item] = field(default_factory=list)
    unit_m: float | None = 1.0
    """As in `Survey`."""


def write_extract(path: Path, extract: Extract) -> None:
    """Write an extract as GeoJSON, whose features are the buildings."""
    content: dict[str, Any] = {
        "type": "FeatureCollection",
        "region": {name: float(value) for name, value in asdict(extract.region).items()},
        "source": extract.source,
        "counts": extract.counts,
        "warnings": extract.warnings,
        "mapped": to_geojson([extract.mapped])[0],
        "unit_m": extract.unit_m,
        "features": _as_features(extract.buildings),
        "surroundings": _as_features(extract.surroundings),
    }
    write_json(path, content, indent=None)


def read_extract(path: Path) -> Extract:
    """Read what `write_extract` wrote."""
    content = read_json(path)
    try:
        return Extract(
            Region(**content["region"]),
            content["source"],
            _as_items(content["features"]),
            content["counts"],
            content["warnings"],
            from_geojson([content.get("mapped")])[0],
            _as_items(content["surroundings"]),
            content["unit_m"],
        )
    except (KeyError, TypeError, ValueError, AttributeError, ShapelyError) as error:
        raise InputError(f"{path} does not hold fetched buildings ({error!r}). Run `irsplan fetch`.") from error


def _as_features(items: list[Item]) -> list[dict[str, Any]]:
    return [
        {"type": "Feature", "id": item.osm_id, "properties": dict(sorted(item.tags.items())), "geometry": geometry}
        for item, geometry in zip(items, to_geojson([item.geometry for item in items]), strict=True)
    ]


def _as_items(features: list[dict[str, Any]]) -> list[Item]:
    shapes = from_geojson([feature["geometry"] for feature in features])
    return [Item(one["id"], shape, one["properties"]) for one, shape in zip(features, shapes, strict=True)]


MAX_BUILDINGS = 200_000

_DECIMALS = 7  # as in OpenStreetMap: about a centimetre, so that a converted file gives the same corners
_STREET_M = 30.0  # the ground this near the outermost buildings counts as mapped
_FULL_SHARE = 0.99
_BUILT_SHARE = 0.9
_CROWN_M = 20.0  # a tree this far outside may reach in
_SURROUNDING_TAGS = (*SURROUNDING_KEYS, "name", "height", "min_height", "diameter_crown", "support", "lamp_mount")
_UNPLACED = "buildings anywhere in the source that have no coordinates, left out"
_OPEN_GROUND = "The rest is traced as open ground, so coverage there may look better than it is."


def select(survey: Survey, region: Region, source: str, *, is_download: bool = False) -> Extract:
    """Keep, whole, every building that reaches into the region."""
    rounded = _rounded(as_array(building.geometry for building in survey.buildings))
    local = in_metres(rounded, region.frame)
    finite = np.isfinite(shapely.bounds(local)).all(axis=1)
    inside = finite.copy()
    inside[finite] = shapely.intersects(shapely.make_valid(local[finite]), region.square)
    found = [survey.buildings[index]._replace(geometry=rounded[index]) for index in np.flatnonzero(inside)]
    kept = _in_normal_form([building for building in found if polygons_of(building.geometry)])
    if not kept:
        raise InputError(_nothing_here(survey, region, "Overpass" if is_download else source))
    if len(kept) > MAX_BUILDINGS:
        raise InputError(f"{region} has {len(kept):,} buildings; the limit is {MAX_BUILDINGS:,}. Reduce area.size_m.")
    counts = Counter(building.flaw for building in found if building.flaw)
    counts[_UNPLACED] = survey.unplaced + int((~finite).sum())
    account, around = dict(sorted((+counts).items())), _surroundings(survey.surroundings, region)
    extract = Extract(region, source, sorted(kept, key=_order), account, [], None, around, survey.unit_m)
    if is_download or (partial := _partial_cover(survey, local[finite], region)) is None:
        return extract
    return replace(extract, mapped=in_degrees(partial[0], region.frame, _DECIMALS), warnings=[partial[1]])


def _rounded(shapes: NDArray[np.object_]) -> NDArray[np.object_]:
    return np.asarray(shapely.transform(shapes, lambda points: points.round(_DECIMALS)))


def _in_normal_form(buildings: list[Item]) -> list[Item]:
    """Start and turn every ring in one way, as formats differ in both."""
    plain = shapely.remove_repeated_points(as_array(building.geometry for building in buildings), 0)
    shapes = shapely.orient_polygons(shapely.normalize(as_array(footprint_of(polygons_of(one)) for one in plain)))
    return [Item(one.osm_id, shape, one.tags) for one, shape in zip(buildings, shapes, strict=True)]


def _surroundings(items: list[Item], region: Region) -> list[Item]:
    """Cut all that is no building to the region, and keep only the tags that are used."""
    shapes = _rounded(as_array(item.geometry for item in items))
    shapes[~np.isfinite(shapely.bounds(shapes)).all(axis=1)] = shapely.Point()
    cut = shapely.intersection(shapely.make_valid(shapes), shapely.box(*region.box(beyond_m=_CROWN_M)))
    is_coast = [surrounding_kind(item.tags) == "coast" for item in items]  # which has the sea on its right
    cut = np.where(is_coast, _rounded(cut), shapely.normalize(_rounded(cut)))
    kept = [
        Item(item.osm_id, shape, {key: item.tags[key] for key in _SURROUNDING_TAGS if key in item.tags})
        for item, shape in zip(items, cut, strict=True)
        if not shape.is_empty
    ]
    return sorted(kept, key=_order)


def _order(building: Item) -> tuple[str, bytes, list[tuple[str, str]]]:
    by_number = re.sub(r"\d+", lambda digits: digits[0].zfill(20), building.osm_id)
    return by_number, building.geometry.wkb, sorted(building.tags.items())


def _partial_cover(survey: Survey, nearby: NDArray[np.object_], region: Region) -> tuple[Geometry, str] | None:
    """Return the part of the region that a file covers and a warning, or None if it seems to cover all."""
    remedy = "a larger extract, or reduce area.size_m."
    if survey.declared:
        boxes = shapely.segmentize(shapely.union_all(survey.declared) & shapely.box(*region.box()), 0.001)
        mapped, share = _within(in_metres(boxes, region.frame), region)
        if share < _FULL_SHARE:
            problem = f"The building file covers only {share:.0%} of the area and its margin."
            return mapped, f"{problem} {_OPEN_GROUND} Use {remedy}"
    mapped, share = _within(shapely.geometrycollections(nearby).convex_hull.buffer(_STREET_M), region)
    problem = f"The file's buildings cover only part of the area: they span {share:.0%} of it and its margin."
    return (mapped, f"{problem} {_OPEN_GROUND} Unless it is open, use {remedy}") if share < _BUILT_SHARE else None


def _within(covered: Geometry, region: Region) -> tuple[Geometry, float]:
    part = footprint_of(polygons_of(shapely.make_valid(covered) & region.square))
    return part, float(part.area / region.square.area)


def _nothing_here(survey: Survey, region: Region, name: str) -> str:
    problem = f"{name} has no building outlines in {region}."
    remedy = "Check area.latitude and area.longitude: are they swapped, or is a minus sign missing?"
    if survey.landmark is None:
        return f"{problem} {remedy}"
    longitude, latitude = survey.landmark
    if not (abs(longitude) <= 180 and abs(latitude) <= 180):
        return (
            f"{problem} Its coordinates, such as ({longitude:.0f}, {latitude:.0f}), are not degrees. "
            "Name its coordinate system in osm.crs, such as EPSG:32648."
        )
    if abs(latitude) > 90:
        return f"{problem} It gives latitude before longitude. Export it again with longitude first."
    distance_m = region.frame.distance_m(latitude, longitude)
    place = f"latitude {latitude:.4f}, longitude {longitude:.4f}, {distance_m / 1000:,.1f} km away"
    return f"{problem} It has data at {place}. {remedy}"
