"""Solids: footprints with a base and a top, and the GeoJSON file that holds them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import shapely
from shapely.errors import ShapelyError
from shapely.geometry import mapping, shape

from irsplan.errors import InputError
from irsplan.files import read_json, write_json
from irsplan.inputs.frame import LocalFrame
from irsplan.world.shapes import Footprint, in_degrees, in_metres, repaired

GUESSED = "default"
"""The `height_source` of a solid whose data says nothing of its height."""

_DECIMALS = 11  # a micrometre


@dataclass(frozen=True)
class Solid:
    """A vertical prism. Both heights count from `ground_z_m`; the footprint is in scene metres.

    Solids may overlap, and the pieces of one building share its `osm_id`. `height_source` is `height`, `levels`,
    `roof`, `correction`, `part_base` or `default`.
    """

    osm_id: str
    footprint: Footprint
    height_m: float
    min_height_m: float = 0.0
    height_source: str = "height"
    name: str = ""
    ground_z_m: float = 0.0
    """The z of the ground that the building stands on. On a slope, the ground at a wall is above or below it."""
    sunk_m: float = 0.0
    """How far the walls go down past `ground_z_m`, to meet the lowest ground under them."""
    material: str = ""
    """Empty for `buildings.material`."""

    @property
    def top_z_m(self) -> float:
        """The z of the roof."""
        return self.ground_z_m + self.height_m

    @property
    def base_z_m(self) -> float:
        """The z of the underside. For a solid that is not raised, no ground under it is lower."""
        return self.ground_z_m + (self.min_height_m or -self.sunk_m)


def write_solids(path: Path, solids: Sequence[Solid], frame: LocalFrame) -> None:
    """Write the solids as RFC 7946 GeoJSON."""
    features = [_as_feature(solid, frame) for solid in solids]
    write_json(path, {"type": "FeatureCollection", "features": features}, indent=None)


def read_solids(path: Path, frame: LocalFrame) -> list[Solid]:
    """Read what `write_solids` wrote."""
    content = read_json(path)
    try:
        return [_from_feature(feature, frame) for feature in content["features"]]
    except (KeyError, TypeError, ValueError, AttributeError, ShapelyError) as error:
        raise InputError(f"{path} does not hold the solids of a scene ({error!r}). Run `irsplan scene`.") from error


def _as_feature(solid: Solid, frame: LocalFrame) -> dict[str, Any]:
    properties = {
        "osm_id": solid.osm_id,
        "height_m": float(solid.height_m),
        "min_height_m": float(solid.min_height_m),
        "height_source": solid.height_source,
        "name": solid.name,
    }
    geometry = in_degrees(shapely.orient_polygons(solid.footprint), frame, _DECIMALS)
    return {"type": "Feature", "properties": properties, "geometry": mapping(geometry)}


def _from_feature(feature: dict[str, Any], frame: LocalFrame) -> Solid:
    properties = feature["properties"]
    return Solid(
        osm_id=str(properties["osm_id"]),
        footprint=repaired(in_metres(shape(feature["geometry"]), frame)),
        height_m=float(properties["height_m"]),
        min_height_m=float(properties["min_height_m"]),
        height_source=str(properties["height_source"]),
        name=str(properties.get("name") or ""),
    )
