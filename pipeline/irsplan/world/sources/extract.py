"""A region and its raw buildings: what every source is reduced to, and the GeoJSON file that holds it."""

import math
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pyproj
import shapely
from shapely import Geometry
from shapely.errors import ShapelyError

from irsplan.errors import InputError
from irsplan.files import read_json, write_json
from irsplan.inputs.frame import LocalFrame
from irsplan.inputs.vectors import WGS84
from irsplan.world.shapes import from_geojson, to_geojson
from irsplan.world.sources.tags import Tags

SURROUNDINGS_M = 500.0
"""Readers look this far past the square: for buildings that reach into it, and to see where a file's data ends."""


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
    flaw: str = ""
    """What the reader had to do about it, in the words under which it is counted."""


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
