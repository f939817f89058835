"""The raw buildings of a region: what every source is reduced to, and the GeoJSON file that holds it."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from shapely import Geometry
from shapely.errors import ShapelyError
from shapely.geometry import mapping, shape

from irsplan.errors import InputError
from irsplan.files import read_json, write_json
from irsplan.world.region import Region
from irsplan.world.tags import Tags


class Building(NamedTuple):
    """An outline or a part as its source has it, in (longitude, latitude). It need not be a valid polygon."""

    osm_id: str
    geometry: Geometry
    tags: Tags
    flaw: str = ""
    """What the reader had to do about it, in the words under which it is counted."""


@dataclass
class Survey:
    """What a reader found in and around a region."""

    buildings: list[Building] = field(default_factory=list)
    declared: list[Geometry] = field(default_factory=list)
    """The boxes that the source says it covers."""
    landmark: tuple[float, float] | None = None
    """Any (longitude, latitude) in the source, near the region or not."""
    unplaced: int = 0
    """Buildings without readable coordinates, which may or may not belong in the region."""


@dataclass(frozen=True)
class Extract:
    """The buildings that reach into a region, with all their tags."""

    region: Region
    source: str
    buildings: list[Building]
    counts: dict[str, int]
    warnings: list[str]
    mapped: Geometry | None = None
    """The part of the region that the source covers, in (longitude, latitude); None if it covers all."""


def write_extract(path: Path, extract: Extract) -> None:
    """Write an extract as GeoJSON."""
    features = [
        {"type": "Feature", "id": osm_id, "properties": dict(sorted(tags.items())), "geometry": mapping(geometry)}
        for osm_id, geometry, tags, _ in extract.buildings
    ]
    content: dict[str, Any] = {
        "type": "FeatureCollection",
        "region": {name: float(value) for name, value in asdict(extract.region).items()},
        "source": extract.source,
        "counts": extract.counts,
        "warnings": extract.warnings,
        "mapped": None if extract.mapped is None else mapping(extract.mapped),
        "features": features,
    }
    write_json(path, content, indent=None)


def read_extract(path: Path) -> Extract:
    """Read what `write_extract` wrote."""
    content = read_json(path)
    try:
        buildings = [Building(one["id"], shape(one["geometry"]), one["properties"]) for one in content["features"]]
        region, mapped = Region(**content["region"]), shape(content["mapped"]) if content.get("mapped") else None
        return Extract(region, content["source"], buildings, content["counts"], content["warnings"], mapped)
    except (KeyError, TypeError, ValueError, AttributeError, ShapelyError) as error:
        raise InputError(f"{path} does not hold fetched buildings ({error!r}). Run `irsplan fetch`.") from error
