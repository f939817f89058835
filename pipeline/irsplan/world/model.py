"""The world as the rest of irsplan sees it, whether it was made from maps or from the user's own scene.

Lengths are scene metres: x east, y north and z up. A `height` counts from the ground; a `z` is a coordinate.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from shapely import LineString

from irsplan.inputs.formats import UserFiles
from irsplan.inputs.frame import LocalFrame
from irsplan.params.world import Area, Buildings, Terrain, Vegetation
from irsplan.store import digest
from irsplan.world.foliage import Foliage
from irsplan.world.ground import Ground
from irsplan.world.shapes import Footprint
from irsplan.world.solids import Solid

_WIDTHS_M = {"motorway": 14.0, "trunk": 14.0, "primary": 12.0, "secondary": 10.0, "service": 4.0, "track": 3.0}


class Street(NamedTuple):
    """A stretch of road or path, for the maps. `kind` is OpenStreetMap's `highway`; the name may be empty."""

    name: str
    kind: str
    line: LineString

    @property
    def is_carriageway(self) -> bool:
        """Whether vehicles drive on it."""
        return self.kind not in ("footway", "path", "steps", "cycleway", "pedestrian")

    @property
    def width_m(self) -> float:
        """What is usual for its kind, since the map seldom says."""
        return _WIDTHS_M.get(self.kind, 7.0 if self.is_carriageway else 2.0)


class Lamp(NamedTuple):
    """A street lamp of OpenStreetMap's. Its height is NaN where the map gives none."""

    osm_id: str
    x_m: float
    y_m: float
    height_m: float


@dataclass(frozen=True, eq=False)
class World:
    """What stands where, and how far to trust it. `World(solids)` is a town on the plane z = 0."""

    solids: Sequence[Solid]
    frame: LocalFrame | None = None
    """None for a scene without a latitude."""
    ground: Ground = field(default_factory=Ground)
    vegetation: Foliage | None = None
    streets: Sequence[Street] = ()
    lamps: Sequence[Lamp] = ()
    altitude_m: float | None = None
    """The terrain's altitude at z = 0, which is the ground at the area's centre. None without terrain."""
    mapped: Footprint | None = None
    """The ground that the source of the buildings covers; None if it covers all."""
    guessed_height_share: float = 0.0
    """Of the ground that is built on."""
    counts: Mapping[str, int] = field(default_factory=dict)
    """All that was repaired, guessed or left out."""
    warnings: Sequence[str] = ()
    water: Footprint | None = None
    rails: Footprint | None = None
    """The ground that railways and trams take."""
    reach_m: float = math.inf
    """Half the side of the square in which the buildings are modelled."""

    @cached_property
    def cache_key(self) -> str:
        """Equal for equal worlds."""
        return digest([getattr(self, each.name) for each in fields(self)])

    def ground_m(self, points_m: ArrayLike) -> NDArray[np.float64]:
        """Return the ground's z under points [..., 2 or 3]. It is 0 in a flat world."""
        return self.ground.z_m(points_m)


class WorldRequest(NamedTuple):
    """All that a world depends on, besides the map's extract."""

    area: Area
    buildings: Buildings
    terrain: Terrain
    vegetation: Vegetation
    scene_file: str | None
    files: UserFiles  # that those name
    heights_m: Mapping[str, float]  # of buildings, by id, over all that the files say
