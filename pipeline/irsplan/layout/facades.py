"""Candidate sites along the walls that are tall enough, facing out."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.layout.model import Cells
from irsplan.layout.obstacles import Obstacles, azimuth_deg
from irsplan.layout.sites import Candidate
from irsplan.params.layout import SiteRules
from irsplan.world.solids import Solid

_STANDOFF_M = 0.3
_STRAIGHT_M = 0.1  # corners that stray less from a line are part of one wall
_SHORTEST_WALL_M = 1.5
_HEADROOM_M = 0.5  # wall above a surface's centre
_OPEN_AHEAD_M = 2.0


class _Spot(NamedTuple):
    site_id: str
    solid: Solid
    foot_m: NDArray[np.float64]
    normal: NDArray[np.float64]
    wall_length_m: float


def facade_sites(obstacles: Obstacles, cells: Cells, rules: SiteRules, size_m: float) -> list[Candidate]:
    """Space sites along the walls within `facade_range_m` of a target cell. They are named `OSM_ID:NUMBER`."""
    receivers = shapely.STRtree(shapely.points(cells.position_m[:, :2]))
    spots = _spots(obstacles.solids, rules.facade_spacing_m)
    feet_m = np.array([spot.foot_m for spot in spots]).reshape(-1, 2)
    (near, _) = receivers.query_nearest(shapely.points(feet_m), max_distance=rules.facade_range_m, all_matches=False)
    near = near[np.abs(feet_m[near]).max(axis=1) <= size_m / 2]
    longest_first = sorted(near, key=lambda index: (-round(spots[index].wall_length_m, 1), index))
    candidates = [_candidate(obstacles, spots[index], rules.heights_m) for index in longest_first]
    kept = _spaced([site for site in candidates if any(site.on_wall)], 0.6 * rules.facade_spacing_m)
    return sorted(kept, key=lambda site: (-site.point[1], site.point[0]))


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
                spots.append(_Spot(f"{solid.osm_id}:{counts[solid.osm_id]}", solid, foot_m, normal, length_m))
    return spots


def _walls(solid: Solid) -> Iterator[tuple[NDArray[np.float64], NDArray[np.float64]]]:
    """Yield the ends of each wall, with the solid on the left."""
    outline = shapely.orient_polygons(shapely.normalize(solid.footprint).simplify(_STRAIGHT_M))
    for ring in shapely.get_rings(shapely.get_parts(outline)):
        corners = shapely.get_coordinates(ring)
        yield from (wall for wall in itertools.pairwise(corners) if math.dist(*wall) >= _SHORTEST_WALL_M)


def _candidate(obstacles: Obstacles, spot: _Spot, heights_m: Sequence[float]) -> Candidate:
    x, y = np.round(spot.foot_m + _STANDOFF_M * spot.normal, 3)
    ahead_x, ahead_y = spot.foot_m + _OPEN_AHEAD_M * spot.normal
    usable = [
        spot.solid.min_height_m <= height_m <= spot.solid.height_m - _HEADROOM_M
        and obstacles.solid_at((x, y), height_m) is None
        and obstacles.solid_at((ahead_x, ahead_y), height_m) is None
        for height_m in heights_m
    ]
    kept_m = [height_m if free else math.nan for height_m, free in zip(heights_m, usable, strict=True)]
    return Candidate(spot.site_id, (x, y), kept_m, float(azimuth_deg(spot.normal)), usable)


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
