"""Candidate sites: along walls, on street lamps, on roofs, at the squares' far corners, or from a list."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.inputs.headings import some
from irsplan.inputs.tables import refuse_rows
from irsplan.layout.model import CellGrid, Cells, Point, Sectors, Sites, site_and_height, site_points, some_sites
from irsplan.layout.obstacles import CLEARANCE_M, TOUCH_M, Obstacles, azimuth_deg, in_courtyard, on_streets
from irsplan.layout.site_file import ListedSite
from irsplan.params.layout import SiteRules
from irsplan.world.model import GUESSED, Lamp, Solid, World

SPOT_M = 0.5  # two places closer than this are one spot
_WALL_REACH_M = 1.0  # a listed point this close to a wall, on either side, is meant to be on it
_BRACKET_M = 0.5  # a corner site with a wall this close behind it needs no mast
_LAMP_RANGE_M = (2.5, 30)  # a tagged height outside this is a bollard's, or a mistake
_KERB_M = 1.0
_ROOF_RANGE_M, _OVERTOPPED_M = 100.0, 30.0
_LOWEST_ROOF_M, _PARAPET_M, _ROOF_POLE_M = 9.0, 1.5, 4.0


class Candidate(NamedTuple):
    """One site, with an entry per height in `heights_m` and `on_wall`."""

    site_id: str
    point: Point
    heights_m: Sequence[float]
    facing_deg: float
    on_wall: Sequence[bool]
    mount: str
    rule: str
    bounds_m: tuple[float, float, float] = (math.nan,) * 3
    host: str = ""  # the building, where the rule knows it


def stack_sites(obstacles: Obstacles, candidates: Sequence[Candidate]) -> Sites:
    """Gather sites into arrays, padding shorter lists of heights."""
    shape = (len(candidates), max((len(site.heights_m) for site in candidates), default=1))
    height_m, on_wall = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
    for index, site in enumerate(candidates):
        height_m[index, : len(site.heights_m)] = site.heights_m
        on_wall[index, : len(site.on_wall)] = site.on_wall
    position_m = np.array([site.point for site in candidates], dtype=float).reshape(-1, 2)
    return Sites(
        site_id=np.array([site.site_id for site in candidates], dtype=np.str_),
        position_m=position_m,
        height_m=height_m,
        facing_deg=np.array([site.facing_deg for site in candidates], dtype=float),
        on_wall=on_wall,
        ground_z_m=obstacles.ground_z_m(position_m),
        mount=np.array([site.mount for site in candidates], dtype=np.str_),
        rule=np.array([site.rule for site in candidates], dtype=np.str_),
        bounds_m=np.reshape([site.bounds_m for site in candidates], (-1, 3)).round(3),
    )


def far_corner_sites(
    obstacles: Obstacles, grid: CellGrid, cells: Cells, sectors: Sectors, heights_m: Sequence[float]
) -> list[Candidate]:
    """Take each cell's corner farthest from the nearest sector; a tie goes to the north and to the west.

    A site is named after the cell whose north-west corner it is.
    """
    centres_m = grid.centres_m(cells.row, cells.column)
    offset_m = centres_m - sectors.nearest_m(centres_m)
    corners = np.column_stack([cells.row + (offset_m[:, 1] < -1e-6), cells.column + (offset_m[:, 0] > 1e-6)])
    rows, columns = np.unique(corners, axis=0).T
    names = [f"r{row}c{column}" for row, column in zip(rows, columns, strict=True)]
    asked = [
        ListedSite(name, (x, y), tuple(heights_m))
        for name, (x, y) in zip(names, grid.corners_m(rows, columns).tolist(), strict=True)
    ]
    candidates = []
    for site, free in zip(asked, _in_the_open(obstacles, asked, sectors, "mast", "far-corner"), strict=True):
        if free:
            candidates.append(free)
            continue
        point, settled_m = obstacles.settle(site.position, heights_m)
        if not np.isnan(settled_m).all():
            facing = _towards(sectors, point)
            on_wall = [_backed(obstacles.wall_azimuth(point, height, _BRACKET_M), facing) for height in settled_m]
            walled = all(backed or math.isnan(height) for backed, height in zip(on_wall, settled_m, strict=True))
            mount = "wall" if walled else "roof" if _over_roof(obstacles, point, settled_m) else "mast"
            candidates.append(Candidate(site.site_id, point, settled_m, facing, on_wall, mount, "far-corner"))
    return candidates


def listed_sites(
    obstacles: Obstacles, listed: Sequence[ListedSite], sectors: Sectors
) -> tuple[list[Candidate], list[str]]:
    """Place the user's sites, with notes on what was moved or left out. Sites inside a building are an error."""
    candidates, notes, problems = [], [], []
    for site, free in zip(listed, _in_the_open(obstacles, listed, sectors, "pole", "file"), strict=True):
        if placed := free or _placed(obstacles, site, sectors, "file"):
            candidates.append(placed)
            notes += [] if free else _changes(site, placed)
        else:
            problems.append(_inside_building(obstacles, site))
    refuse_rows(problems)
    if lone := [site.site_id for site in candidates if site.mount == "wall" and not any(site.on_wall)]:
        notes.append(f"Sites listed as on a wall, with none within {_WALL_REACH_M:g} m at their height: {some(lone)}.")
    return candidates, notes


def lamp_sites(
    obstacles: Obstacles, lamps: Sequence[Lamp], cells: Cells, sectors: Sectors, rules: SiteRules, size_m: float
) -> list[Candidate]:
    """Take the street lamps within `facade_range_m` of a target cell. Each is named by its OSM id."""
    low_m, high_m = _LAMP_RANGE_M
    asked = [
        ListedSite(
            name,
            (round(x, 3), round(y, 3)),
            (height_m if low_m <= height_m <= high_m else rules.lamp_height_m,),
            mount="pole",
        )
        for name, x, y, height_m in lamps
        if not height_m < low_m
    ]
    near = near_target(np.reshape([lamp.position for lamp in asked], (-1, 2)), cells, rules.facade_range_m, size_m)
    placed = (_placed(obstacles, asked[index], sectors, "lamps") for index in near)
    side_m = rules.lamp_panel_m if rules.buildable else math.nan
    return [
        lamp._replace(bounds_m=(side_m, lamp.heights_m[0] - side_m / 2, lamp.heights_m[0] + side_m / 2))
        for lamp in placed
        if lamp
    ]


def buildable_masts(world: World, corners: Sequence[Candidate]) -> list[Candidate]:
    """Keep the free-standing masts that stand clear of carriageways, rails and water."""
    masts = [site._replace(rule="masts") for site in corners if site.mount == "mast"]
    points_m = np.reshape([site.point for site in masts], (-1, 2))
    barred = on_streets([street for street in world.streets if street.is_carriageway], points_m, _KERB_M)
    for ground in filter(None, (world.water, world.rails)):
        barred |= shapely.dwithin(ground, shapely.points(points_m), _KERB_M)
    return list(itertools.compress(masts, ~barred))


def roof_sites(obstacles: Obstacles, cells: Cells, sectors: Sectors, size_m: float) -> list[Candidate]:
    """Take the roofs near the target that no neighbour overtops, at the edge that is nearest to the target."""
    middle, sites = shapely.Point(cells.position_m[:, :2].mean(axis=0)), dict[str, Candidate]()
    centres_m = shapely.get_coordinates(shapely.centroid(obstacles.footprints))
    for solid in (obstacles.solids[at] for at in near_target(centres_m, cells, _ROOF_RANGE_M, size_m)):
        inner = solid.footprint.buffer(-_PARAPET_M)
        if inner.is_empty or solid.height_m < _LOWEST_ROOF_M:
            continue
        point_m = np.round(shapely.shortest_line(inner.boundary, middle).coords[:1], 3)
        height_m = round(solid.top_z_m - float(obstacles.ground_z_m(point_m)[0]) + _ROOF_POLE_M, 1)
        if height_m > obstacles.nearby_heights(point_m, _OVERTOPPED_M)[0]:
            name, point = f"{solid.osm_id}:roof", tuple(point_m[0].tolist())
            sites[name] = Candidate(
                name, point, [height_m], _towards(sectors, point), [False], "roof", "roofs", host=solid.osm_id
            )
    return list(sites.values())


def near_target(points_m: NDArray[np.float64], cells: Cells, range_m: float, size_m: float) -> NDArray[np.intp]:
    """Return the indices of the points that lie in the area, and within a range of some receiver."""
    receivers = shapely.STRtree(shapely.points(cells.position_m[:, :2]))
    near: NDArray[np.intp] = receivers.query_nearest(shapely.points(points_m), range_m, all_matches=False)[0]
    return near[np.abs(points_m[near]).max(axis=1) <= size_m / 2]


def one_per_spot(sites: Sites, sectors: Sectors) -> tuple[Sites, list[str]]:
    """Drop each height that shares its spot with a sector or with an earlier site, and any site left without one.

    Return the rest, and a few words on each that was dropped.
    """
    site, height = site_and_height(sites)
    points_m = np.vstack([sectors.position_m, site_points(sites)])
    names = [*(f"sector {name}" for name in sectors.sector_id), *sites.site_id[site]]
    owner = np.concatenate([np.full(len(sectors.sector_id), -1), site])
    first = np.sort(np.unique(points_m, axis=0, return_index=True)[1])  # so that a heap on one point is quick
    flat = shapely.points(points_m[:, :2])
    later, earlier = shapely.STRtree(flat[first]).query(flat, "dwithin", SPOT_M)
    earlier = first[earlier]
    close = np.linalg.norm(points_m[later] - points_m[earlier], axis=1) < SPOT_M - 1e-6
    close &= owner[earlier] < owner[later]
    lost: dict[int, int] = {}
    for point, other in sorted(zip(later[close].tolist(), earlier[close].tolist(), strict=True)):
        if other not in lost or (points_m[point] == points_m[other]).all():
            lost.setdefault(point, lost.get(other, other))
    if not lost:
        return sites, []
    dropped = np.array(list(lost)) - len(sectors.sector_id)
    kept = some_sites(sites, np.arange(len(sites.site_id)))
    kept.height_m[site[dropped], height[dropped]], kept.on_wall[site[dropped], height[dropped]] = np.nan, False
    pairs = [
        f"{names[point]} at {sites.height_m[site[at], height[at]]:g} m, beside {names[other]}"
        for (point, other), at in zip(lost.items(), dropped, strict=True)
    ]
    return some_sites(kept, np.unique(site_and_height(kept)[0])), pairs


def _in_the_open(
    obstacles: Obstacles, asked: Sequence[ListedSite], sectors: Sectors, mount: str, rule: str
) -> list[Candidate | None]:
    """Place all at once the sites that no building comes near, and return None for the others."""
    points_m = np.reshape([site.position for site in asked], (-1, 2))
    crowded = obstacles.nearby_heights(points_m, _WALL_REACH_M + CLEARANCE_M) > 0
    facings_deg = azimuth_deg(sectors.nearest_m(points_m) - points_m).tolist()
    return [
        None
        if near
        else Candidate(
            site.site_id, site.position, site.heights, facing, [False] * len(site.heights), site.mount or mount, rule
        )
        for site, near, facing in zip(asked, crowded, facings_deg, strict=True)
    ]


def _placed(obstacles: Obstacles, site: ListedSite, sectors: Sectors, rule: str) -> Candidate | None:
    """A pole or a mast does not face out of a wall that happens to be near."""
    point, settled_m = obstacles.settle(site.position, site.heights, _WALL_REACH_M)
    if np.isnan(settled_m).all():
        return None
    walls = [
        obstacles.wall_azimuth(point, height, _WALL_REACH_M) if site.mount in ("", "wall") else None
        for height in settled_m
    ]
    facing = next((wall for wall in walls if wall is not None), _towards(sectors, point))
    on_wall = [wall is not None for wall in walls]
    mount = site.mount or ("wall" if any(on_wall) else "roof" if _over_roof(obstacles, point, settled_m) else "pole")
    return Candidate(site.site_id, point, settled_m, facing, on_wall, mount, rule)


def _over_roof(obstacles: Obstacles, point: Point, heights_m: Sequence[float]) -> bool:
    return bool(0 < obstacles.nearby_heights(np.array([point]), TOUCH_M)[0] < np.nanmin(heights_m))


def _towards(sectors: Sectors, point: Point) -> float:
    return float(azimuth_deg(sectors.nearest_m(np.array([point]))[0] - point))


def _backed(wall_deg: float | None, facing_deg: float) -> bool:
    return wall_deg is not None and math.cos(math.radians(wall_deg - facing_deg)) > 0


def _inside_building(obstacles: Obstacles, site: ListedSite) -> str:
    roof_m = obstacles.nearby_heights(np.array([site.position]))[0]
    building = f"{obstacles.name_at(site.position, max(site.heights))}, which is {roof_m:g} m high"
    return f"{site.place}: site {site.site_id!r} is inside {building}. Move it to the wall, or raise it above the roof."


def _changes(site: ListedSite, placed: Candidate) -> list[str]:
    notes = []
    if placed.point != site.position:
        distance_m = math.dist(placed.point, site.position)
        notes.append(f"Site {site.site_id!r} was in or against a wall, and was moved {distance_m:.2f} m out.")
    for wanted_m, height_m in zip(site.heights, placed.heights_m, strict=True):
        if math.isnan(height_m):
            notes.append(f"Site {site.site_id!r} is inside a building at {wanted_m:g} m; that height is left out.")
        elif height_m != wanted_m:
            notes.append(f"Site {site.site_id!r} touched a roof at {wanted_m:g} m, and was moved to {height_m:g} m.")
    return notes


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
