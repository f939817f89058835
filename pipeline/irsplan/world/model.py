"""The world as the rest of irsplan sees it, whether it was made from maps or from the user's own scene.

Lengths are scene metres: x east, y north and z up. A `height` counts from the ground; a `z` is a coordinate.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely import LineString

from irsplan.arrays import Floats, Indices
from irsplan.inputs.formats import UserFiles
from irsplan.inputs.frame import LocalFrame
from irsplan.params.world import Area, Buildings, Terrain, Vegetation
from irsplan.store import digest
from irsplan.world.foliage import Foliage
from irsplan.world.shapes import Footprint, normals_of

GUESSED = "default"
"""The `height_source` of a solid whose data says nothing of its height."""

_BATCH = 10_000
_WIDTHS_M = {"motorway": 14.0, "trunk": 14.0, "primary": 12.0, "secondary": 10.0, "service": 4.0, "track": 3.0}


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
    part_of: str = ""
    """For a part: the id of its outline."""

    @property
    def top_z_m(self) -> float:
        """The z of the roof."""
        return self.ground_z_m + self.height_m

    @property
    def base_z_m(self) -> float:
        """The z of the underside. For a solid that is not raised, no ground under it is lower."""
        return self.ground_z_m + (self.min_height_m or -self.sunk_m)


def carriers(solids: Sequence[Solid]) -> dict[int, int]:
    """Return, by index, the solid on which the middle of each raised solid rests. A bridge or a canopy has none."""
    raised = [at for at, solid in enumerate(solids) if solid.min_height_m]
    middles = shapely.point_on_surface(np.array([solids[at].footprint for at in raised], object))
    pairs = shapely.STRtree([solid.footprint for solid in solids]).query(middles, "intersects").T if raised else ()
    spans = ((raised[at], int(lower), solids[raised[at]].base_z_m) for at, lower in pairs)
    return {upper: lower for upper, lower, z_m in spans if solids[lower].base_z_m < z_m <= solids[lower].top_z_m + 0.5}


class FarGround(NamedTuple):
    """The terrain beyond the triangles, on which far sectors stand. It blocks nothing."""

    inner_m: float  # half the side of the square that the triangles fill
    outer_m: float  # and of this grid
    z_m: Floats  # [x, y]; NaN where the terrain's files end


@dataclass(frozen=True, eq=False)
class Ground:
    """Triangles seen from above. Without any, the ground is the plane z = 0."""

    corners_m: Floats = field(default_factory=lambda: np.zeros((0, 3, 3)))
    """[triangle, corner, 3]. Where triangles overlap, the highest counts."""

    @cached_property
    def range_m(self) -> tuple[float, float]:
        """The lowest and the highest z."""
        z = self.corners_m[..., 2]
        return (float(z.min()), float(z.max())) if z.size else (0.0, 0.0)

    @property
    def is_level(self) -> bool:
        """Whether z is the same everywhere. It need not be 0."""
        return self.range_m[0] == self.range_m[1]

    def z_m(self, points_m: ArrayLike) -> Floats:
        """Return z under points [..., 2 or 3]. Beyond the triangles, it is that of the nearest point on them."""
        points = np.asarray(points_m, dtype=float)[..., :2]
        if self.is_level or not points.size:
            return np.full(points.shape[:-1], self.range_m[0])
        flat = points.reshape(-1, 2)
        found = [self._under(flat[start : start + _BATCH]) for start in range(0, len(flat), _BATCH)]
        return np.concatenate(found).reshape(points.shape[:-1])

    def range_under_m(self, footprints: ArrayLike) -> Floats:
        """Return the lowest and the highest z [footprint, 2] under each footprint, exactly."""
        shapes = np.asarray(footprints, dtype=object)
        if self.is_level:
            return np.full((len(shapes), 2), self.range_m[0])
        shape, triangle = self._tree.query(shapes, predicate="intersects")
        pieces = shapely.intersection(shapes[shape], self._tree.geometries[triangle])
        corners, piece = shapely.get_coordinates(np.append(shapes, pieces), return_index=True)
        owner, z = np.append(np.arange(len(shapes)), shape)[piece], self.z_m(corners)
        low, high = np.full(len(shapes), np.inf), np.full(len(shapes), -np.inf)
        np.minimum.at(low, owner, z)
        np.maximum.at(high, owner, z)
        return np.column_stack([low, high])

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.polygons(self.corners_m[..., :2]))

    @cached_property
    def _planes(self) -> Floats:
        """[4, 3, triangle]: the three barycentric coordinates, and z, each as factors on x, y and 1."""
        x, y, z = self.corners_m.T
        after, before = [1, 2, 0], [2, 0, 1]
        areas = np.stack([y[after] - y[before], x[before] - x[after], x[after] * y[before] - x[before] * y[after]], 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            weights = areas / areas[:, 2].sum(axis=0)
            return np.concatenate([weights, (weights * z[:, None]).sum(axis=0, keepdims=True)])

    @cached_property
    def _buckets(self) -> tuple[Floats, float, int, Indices, Indices]:
        """A square grid's corner, step and side; where each bucket's triangles start in a list; and that list."""
        plan, side = self.corners_m[..., :2].reshape(-1, 2), min(300, 4 * math.isqrt(len(self.corners_m)))
        corner_m, step_m = plan.min(axis=0), float(np.ptp(plan, axis=0).max() / side)
        low = corner_m + step_m * np.argwhere(np.ones((side, side)))
        buckets = shapely.STRtree(shapely.box(*low.T, *(low + step_m).T))
        triangle, bucket = buckets.query(self._tree.geometries, "intersects")
        order = np.argsort(bucket, kind="stable")
        return corner_m, step_m, side, np.searchsorted(bucket[order], np.arange(side**2 + 1)), triangle[order]

    def _under(self, points: Floats) -> Floats:
        corner_m, step_m, side, starts, triangles = self._buckets
        east, north = np.nan_to_num((points - corner_m) / step_m).clip(0, side - 1).astype(np.intp).T
        bucket = east * side + north
        count = starts[bucket + 1] - starts[bucket]
        point = np.repeat(np.arange(len(points)), count)
        triangle = triangles[np.arange(len(point)) + np.repeat(starts[bucket] + count - count.cumsum(), count)]
        values, z = self._evaluated(points[point], triangle), np.full(len(points), -np.inf)
        inside = values[:3].min(axis=0) >= -1e-9
        np.maximum.at(z, point[inside], values[3, inside])
        if len(beyond := np.flatnonzero(np.isinf(z) & np.isfinite(points).all(axis=1))):
            triangle = self._tree.nearest(spots := shapely.points(points[beyond]))
            rim = shapely.get_coordinates(shapely.shortest_line(self._tree.geometries[triangle], spots))[::2]
            z[beyond] = self._evaluated(rim, triangle)[3]
        return np.where(np.isinf(z), np.nan, z)

    def _evaluated(self, points: Floats, triangle: Indices) -> Floats:
        planes = self._planes.take(triangle, axis=2)
        return np.asarray(planes[:, 0] * points[:, 0] + planes[:, 1] * points[:, 1] + planes[:, 2])


def ground_of(corners_m: Floats) -> Ground:
    """Return the ground that triangles make. Upright ones, which cover nothing, are left out."""
    return Ground(corners_m[np.abs(normals_of(corners_m)[:, 2]) > 1e-9])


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
    far_ground: FarGround | None = None

    @cached_property
    def cache_key(self) -> str:
        """Equal for equal worlds."""
        return digest([getattr(self, each.name) for each in fields(self)])

    def ground_m(self, points_m: ArrayLike) -> Floats:
        """Return the ground's z under points [..., 2 or 3]. It is 0 in a flat world."""
        z_m, plan_m = self.ground.z_m(points_m), np.asarray(points_m, float)[..., :2]
        if (far := self.far_ground) and (is_far := np.abs(plan_m).max(axis=-1) > far.inner_m).any():
            from scipy.ndimage import map_coordinates

            places = (plan_m[is_far].T / far.outer_m + 1) / 2 * (len(far.z_m) - 1)
            found_m = map_coordinates(far.z_m, places, order=1, mode="nearest")
            z_m[is_far] = np.where(np.isnan(found_m), z_m[is_far], found_m)
        return z_m


class WorldRequest(NamedTuple):
    """All that a world depends on, besides the map's extract."""

    area: Area
    buildings: Buildings
    terrain: Terrain
    vegetation: Vegetation
    scene_file: str | None
    files: UserFiles  # that those name
    heights_m: Mapping[str, float]  # of buildings, by id, over all that the files say
