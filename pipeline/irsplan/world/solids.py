"""Solids: footprints with a base and a top, and the GeoJSON file that holds them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import shapely
from shapely.errors import ShapelyError

from irsplan.errors import InputError
from irsplan.files import read_json, write_json
from irsplan.inputs.frame import LocalFrame
from irsplan.world.shapes import Footprint, as_array, from_geojson, in_degrees, in_metres, repaired, to_geojson

GUESSED = "default"
"""The `height_source` of a solid whose data says nothing of its height."""

_DECIMALS = 11  # a micrometre
_SCENE_METRES = "scene metres"
_OPTIONAL = ("ground_z_m", "sunk_m", "material", "pitch_m", "height_sigma", "address")


@dataclass(frozen=True)
class Solid:
    """A vertical prism. Both heights count from `ground_z_m`; the footprint is in scene metres.

    Solids may overlap, and the pieces of one building share its `osm_id`. `height_source` is `height`, `levels`,
    `roof`, `raster`, `correction`, `part_base`, `scene` or `default`.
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
    pitch_m: float = 0.0
    """How much of the height is a pitched roof, as in a user's scene. The walls may end that far below the top."""
    height_sigma: float | None = None
    """For a height that was guessed from the neighbours: the σ of its logarithm, as the place's known heights show."""
    address: str = ""

    @property
    def top_z_m(self) -> float:
        """The z of the roof."""
        return self.ground_z_m + self.height_m

    @property
    def base_z_m(self) -> float:
        """The z of the underside. For a solid that is not raised, no ground under it is lower."""
        return self.ground_z_m + (self.min_height_m or -self.sunk_m)


def write_solids(path: Path, solids: Sequence[Solid], frame: LocalFrame | None) -> None:
    """Write the solids as RFC 7946 GeoJSON; or, without a frame, in its form but in scene metres."""
    footprints = shapely.orient_polygons(as_array(solid.footprint for solid in solids))
    geometries = to_geojson(footprints if frame is None else in_degrees(footprints, frame, _DECIMALS))
    features = [
        {"type": "Feature", "properties": _properties(solid), "geometry": geometry}
        for solid, geometry in zip(solids, geometries, strict=True)
    ]
    units = {"units": _SCENE_METRES} if frame is None else {}
    write_json(path, {"type": "FeatureCollection", **units, "features": features}, indent=None)


def read_solids(path: Path, frame: LocalFrame | None) -> list[Solid]:
    """Read what `write_solids` wrote."""
    content = read_json(path)
    try:
        footprints = from_geojson([feature["geometry"] for feature in content["features"]])
        if content.get("units") != _SCENE_METRES:
            if frame is None:
                raise ValueError("they are in degrees, and the area has no latitude")
            footprints = in_metres(footprints, frame)
        return [_solid(one["properties"], shape) for one, shape in zip(content["features"], footprints, strict=True)]
    except (KeyError, TypeError, ValueError, AttributeError, ShapelyError) as error:
        raise InputError(f"{path} does not hold the solids of a scene ({error!r}). Run `irsplan scene`.") from error


def _properties(solid: Solid) -> dict[str, Any]:
    return {
        "osm_id": solid.osm_id,
        "height_m": float(solid.height_m),
        "min_height_m": float(solid.min_height_m),
        "height_source": solid.height_source,
        "name": solid.name,
        **{key: value for key in _OPTIONAL if (value := getattr(solid, key))},
    }


def _solid(properties: dict[str, Any], footprint: shapely.Geometry) -> Solid:
    return Solid(
        osm_id=str(properties["osm_id"]),
        footprint=repaired(footprint),
        height_m=float(properties["height_m"]),
        min_height_m=float(properties["min_height_m"]),
        height_source=str(properties["height_source"]),
        name=str(properties.get("name") or ""),
        ground_z_m=float(properties.get("ground_z_m", 0)),
        sunk_m=float(properties.get("sunk_m", 0)),
        material=str(properties.get("material", "")),
        pitch_m=float(properties.get("pitch_m", 0)),
        height_sigma=float(properties.get("height_sigma", 0)) or None,
        address=str(properties.get("address", "")),
    )
