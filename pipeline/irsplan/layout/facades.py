"""Candidate sites along the walls that are tall enough, facing out."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.layout.cells import in_courtyard
from irsplan.layout.model import Cells
from irsplan.layout.obstacles import Obstacles, azimuth_deg
from irsplan.layout.sites import Candidate, near_target
from irsplan.params.layout import SiteRules
from irsplan.world.solids import GUESSED, Solid

_STANDOFF_M = 0.3
_STRAIGHT_M = 0.1  # corners that stray less from a line are part of one wall
_SHORTEST_WALL_M = 1.5
_HEADROOM_M = 0.5  # wall above a surface's centre
_OPEN_AHEAD_M = 2.0
_OUT_OF_REACH_M = 2.5  # a panel's lower edge
_NINE_IN_TEN = 1.28  # standard deviations
_DEFAULT_SIGMA = 0.4  # of the logarithm of `buildings.default_height_m`
_ONE_STOREY_M = 4.5  # with its parapet


class _Spot(NamedTuple):
    site_id: str
    solid: Solid
    foot_m: NDArray[np.float64]
    normal: NDArray[np.float64]
    wall_length_m: float
    width_m: float  # of the wall, as far to either side as it reaches on both


def facade_sites(obstacles: Obstacles, cells: Cells, rules: SiteRules, size_m: float) -> list[Candidate]:
    """Space sites along the walls within `facade_range_m` of a target cell. They are named `OSM_ID:NUMBER`."""
    reach = shapely.multipoints(cells.position_m[:, :2]).envelope
    hosts = {obstacles.solids[at].osm_id for at in obstacles.tree.query(reach, "dwithin", rules.facade_range_m + 1)}
    spots = _spots([solid for solid in obstacles.solids if solid.osm_id in hosts], rules.facade_spacing_m)
    feet_m = np.array([spot.foot_m for spot in spots]).reshape(-1, 2)
    near = near_target(feet_m, cells, rules.facade_range_m, size_m)
    longest_first = sorted(near, key=lambda index: (-round(spots[index].wall_length_m, 1), index))
    candidates = _candidates(obstacles, [spots[index] for index in longest_first], rules)
    if rules.buildable and not cells.in_courtyard.any():
        in_yard = in_courtyard(obstacles, np.reshape([site.point for site in candidates], (-1, 2)))
        candidates = list(itertools.compress(candidates, ~in_yard))
    kept = _spaced([site for site in candidates if any(site.on_wall)], 0.6 * rules.facade_spacing_m)
    return sorted(kept, key=lambda site: (-site.point[1], site.point[0]))


def wall_site_ids(solids: Sequence[Solid], spacing_m: float) -> list[str]:
    """Return every name that a site on these solids can have."""
    return [spot.site_id for spot in _spots(solids, spacing_m)]


def _spots(solids: Sequence[Solid], spacing_m: float) -> list[_Spot]:
    """Number points along all of each building's walls, so that a name outlasts a change of target or heights."""
    counts: Counter[str] = Counter()
    spots = []
    for solid in solids:
        for start, end in _walls(solid):
            length_m = math.dist(start, end)
            normal = np.array([end[1] - start[1], start[0] - end[0]]) / length_m
            places = max(1, round(length_m / spacing_m))
            for place in range(places):
                counts[solid.osm_id] += 1
                foot_m = start + (end - start) * (place + 0.5) / places
                width_m = length_m * (2 * min(place, places - 1 - place) + 1) / places
                spots.append(_Spot(f"{solid.osm_id}:{counts[solid.osm_id]}", solid, foot_m, normal, length_m, width_m))
    return spots


def _walls(solid: Solid) -> Iterator[tuple[NDArray[np.float64], NDArray[np.float64]]]:
    """Yield the ends of each wall, with the solid on the left."""
    outline = shapely.orient_polygons(shapely.normalize(solid.footprint).simplify(_STRAIGHT_M))
    for ring in shapely.get_rings(shapely.get_parts(outline)):
        corners = shapely.get_coordinates(ring)
        yield from (wall for wall in itertools.pairwise(corners) if math.dist(*wall) >= _SHORTEST_WALL_M)


def _candidates(obstacles: Obstacles, spots: Sequence[_Spot], rules: SiteRules) -> list[Candidate]:
    """Keep the heights at which the wall stands, with room in front of it."""
    feet_m, normals = (np.reshape([getattr(spot, name) for spot in spots], (-1, 2)) for name in ("foot_m", "normal"))
    points_m, ahead_m = np.round(feet_m + _STANDOFF_M * normals, 3), feet_m + _OPEN_AHEAD_M * normals
    ground_z_m = obstacles.ground_z_m(points_m)
    rise_m = obstacles.ground_z_m(ahead_m) - ground_z_m
    spans_z_m = np.reshape([(spot.solid.base_z_m, spot.solid.top_z_m - spot.solid.pitch_m) for spot in spots], (-1, 2))
    base_m, top_m = (spans_z_m.T - ground_z_m).round(6)
    heights_m, bounds_m = rules.heights_m, np.full((len(spots), 3), np.nan)
    if rules.buildable:
        top_m -= [_doubtful_m(spot.solid) for spot in spots]
        bounds_m[:] = np.column_stack([[spot.width_m for spot in spots], np.maximum(base_m, _OUT_OF_REACH_M), top_m])
    usable = np.column_stack(
        [
            (base_m <= height_m)
            & (height_m <= top_m - _HEADROOM_M)
            & (height_m > rise_m)
            & ~obstacles.blocked(points_m, np.full(len(spots), height_m))
            & ~obstacles.blocked(ahead_m, height_m - rise_m)
            for height_m in heights_m
        ]
    )
    kept_m, on_wall, bounds = np.where(usable, heights_m, np.nan).tolist(), usable.tolist(), bounds_m.tolist()
    return [
        Candidate(
            spot.site_id, (x, y), kept_m[at], facing_deg, on_wall[at], "wall", "facade", bounds[at], spot.solid.osm_id
        )
        for at, (spot, (x, y), facing_deg) in enumerate(
            zip(spots, points_m.tolist(), azimuth_deg(normals).tolist(), strict=True)
        )
    ]


def _doubtful_m(solid: Solid) -> float:
    """Return how much of a guessed height may be missing: nine such buildings in ten reach the rest."""
    if solid.height_source != GUESSED:
        return 0.0
    sure_m = solid.height_m * math.exp(-_NINE_IN_TEN * (solid.height_sigma or _DEFAULT_SIGMA))
    return max(0.0, solid.height_m - max(sure_m, _ONE_STOREY_M))


def _spaced(candidates: Sequence[Candidate], gap_m: float) -> list[Candidate]:
    """Drop each site that a nearby earlier one makes redundant, as happens along curved and stepped walls."""
    squares: defaultdict[tuple[int, int], list[Candidate]] = defaultdict(list)
    for site in candidates:
        east, north = (math.floor(value / gap_m) for value in site.point)
        around = (other for dx in (-1, 0, 1) for dy in (-1, 0, 1) for other in squares[east + dx, north + dy])
        if not any(_stands_in_for(other, site, gap_m) for other in around):
            squares[east, north].append(site)
    return [site for square in squares.values() for site in square]


def _stands_in_for(other: Candidate, site: Candidate, gap_m: float) -> bool:
    return (
        math.dist(other.point, site.point) < gap_m
        and math.cos(math.radians(other.facing_deg - site.facing_deg)) > 0.5
        and all(has or not needs for has, needs in zip(other.on_wall, site.on_wall, strict=True))
    )
