"""Candidate sites: along walls, on street lamps, on roofs, at the squares' far corners, or from a list."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from irsplan.arrays import Floats, Indices
from irsplan.errors import ParameterError
from irsplan.inputs.tables import refuse_rows
from irsplan.layout.model import CellGrid, Cells, Point, Sectors, Sites, site_and_height, site_points, some_sites
from irsplan.layout.obstacles import CLEARANCE_M, TOUCH_M, Obstacles, azimuth_deg, in_courtyard, on_streets
from irsplan.layout.site_file import ListedSite
from irsplan.params.layout import SiteRules
from irsplan.params.validation import did_you_mean
from irsplan.words import some
from irsplan.world.model import GUESSED, Solid
from irsplan.world.shapes import sides_of

SPOT_M = 0.5  # two places closer than this are one spot
_WALL_REACH_M = 1.0  # a listed point this close to a wall, on either side, is meant to be on it
_BRACKET_M = 0.5  # a corner site with a wall this close behind it needs no mast
_LAMP_RANGE_M = (2.5, 30)  # a tagged height outside this is a bollard's, or a mistake
_KERB_M = 1.0
_ROOF_RANGE_M, _OVERTOPPED_M = 100.0, 30.0
_LOWEST_ROOF_M, _PARAPET_M, _ROOF_POLE_M = 9.0, 1.5, 4.0
_STANDOFF_M = 0.3
_STRAIGHT_M = 0.1  # corners that stray less from a line are part of one wall
_SHORTEST_WALL_M = 1.5
_HEADROOM_M = 0.5  # wall above a surface's centre
_OPEN_AHEAD_M = 2.0
_OUT_OF_REACH_M = 2.5  # a panel's lower edge
_NINE_IN_TEN = 1.28  # standard deviations
_DEFAULT_SIGMA = 0.4  # of the logarithm of `buildings.default_height_m`
_ONE_STOREY_M = 4.5  # with its parapet
_FIXED_M = 1.0  # a site this near a building hangs on it
_NO_SITES = {
    "lamps": "the map has no street lamp near the target. List the poles in sites.file, or raise sites.facade_range_m",
    "facade": "no wall near the target is tall enough. Lower sites.heights_m, or raise sites.facade_range_m",
    "roofs": "no roof near the target is high and free enough. List some in sites.file",
    "far-corner": "every corner is inside a building or on a road. Raise sites.heights_m, or change sites.rule",
}


class Candidate(NamedTuple):
    """One site, with an entry per height in `heights_m`, and in `on_wall` unless it can hang on none."""

    site_id: str
    point: Point
    heights_m: Sequence[float]
    facing_deg: float
    on_wall: Sequence[bool]
    mount: str
    rule: str
    bounds_m: tuple[float, float, float] = (math.nan,) * 3


class Setting(NamedTuple):
    """What a rule finds its sites in."""

    obstacles: Obstacles
    grid: CellGrid
    cells: Cells  # the target
    sectors: Sectors
    rules: SiteRules

    def near_target(self, points_m: Floats, range_m: float) -> Indices:
        """Return the indices of the points that lie in the area, and within a range of some receiver."""
        receivers = shapely.STRtree(shapely.points(self.cells.position_m[:, :2]))
        near: Indices = receivers.query_nearest(shapely.points(points_m), range_m, all_matches=False)[0]
        return near[np.abs(points_m[near]).max(axis=1) <= self.grid.size_m / 2]


def all_sites(setting: Setting, listed: Sequence[ListedSite]) -> tuple[Sites, list[str]]:
    """The user's own sites come first, then what exists, so that those keep a spot that two rules give."""
    obstacles, _, _, sectors, rules = setting
    candidates, notes = listed_sites(obstacles, listed, sectors)
    usual = {site.site_id for site in listed if rules.buildable and site.heights == rules.heights_m}
    candidates = [_on_its_wall(site) if site.site_id in usual else site for site in candidates]
    own = {site.site_id for site in candidates}
    for rule in (rule for rule in _RULES if rule in rules.rules):
        more, which = _RULES[rule](setting), f" by the {rule} rule" * (len(rules.rules) > 1)
        candidates += [site for site in more if site.site_id not in own]
        if replaced := [site.site_id for site in more if site.site_id in own]:
            notes.append(f"Listed sites that take the place of the {rule} sites of the same id: {some(replaced)}.")
        if not more and (rule != "lamps" or rule == rules.rule):  # Most maps have no lamps.
            notes.append(f"There are no candidate sites{which}: {_NO_SITES[rule]}.")
    if rules.refused:
        allowed = _allowed(obstacles, candidates, rules)
        notes.append(f"Sites left out by sites.refused: {len(candidates) - len(allowed):,}.")
        candidates = allowed
    sites, clashes = one_per_spot(stack_sites(obstacles, candidates), sectors)
    if clashes and listed:
        notes.append(f"Left out, as their spot is taken: {some(clashes)}. One row of a list can give several azimuths.")
    return sites, notes


def _on_its_wall(site: Candidate) -> Candidate:
    """Of the usual heights, a site on a wall has only those that its wall reaches."""
    if site.mount != "wall" or not any(site.on_wall):
        return site
    return site._replace(heights_m=np.where(site.on_wall, site.heights_m, np.nan).tolist())


def _allowed(obstacles: Obstacles, candidates: list[Candidate], rules: SiteRules) -> list[Candidate]:
    """Leave out the refused sites, and those on refused buildings. An id holds wherever the target lies."""
    refused, solids = set(rules.refused), obstacles.solids
    named = [solid for solid in solids if any(name.startswith(f"{solid.osm_id}:") for name in refused)]
    known = {name for solid in solids for name in (solid.osm_id, solid.part_of or solid.osm_id)}
    known |= {lamp.osm_id for lamp in obstacles.world.lamps}
    known |= {site.site_id for site in candidates} | {f"{solid.osm_id}:roof" for solid in named}
    known |= {spot.site_id for spot in _spots(named, rules.facade_spacing_m)}
    for name in sorted(refused - known):
        if not ("far-corner" in rules.rules and re.fullmatch(r"r\d+c\d+", name)):
            raise ParameterError(
                f"sites.refused: {name!r} is no building or site of this area.{did_you_mean(name, sorted(known))} "
                "The ids are those in results/exports/plan.csv and scenes/buildings.geojson."
            )
    is_barred = are_refused(obstacles, refused, stack_sites(obstacles, candidates))
    return list(itertools.compress(candidates, np.logical_not(is_barred)))


def are_refused(obstacles: Obstacles, names: Collection[str], sites: Sites) -> list[bool]:
    """Tell which sites are named, or are fixed to a building that is, or to a part of one."""
    barred = [solid for solid in obstacles.solids if solid.osm_id in names or solid.part_of in names]
    every, hosts = ({solid.osm_id for solid in solids} for solids in (obstacles.solids, barred))
    walls = shapely.union_all([solid.footprint for solid in barred])
    is_fixed = np.isin(sites.mount, ("wall", "roof"))
    is_fixed &= shapely.dwithin(walls, shapely.points(sites.position_m), _FIXED_M)
    return [
        name in names or (host in hosts if (host := name.rpartition(":")[0]) in every else fixed)
        for name, fixed in zip(sites.site_id.tolist(), is_fixed.tolist(), strict=True)
    ]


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


def _far_corner_sites(setting: Setting) -> list[Candidate]:
    """Take each cell's corner farthest from the nearest sector; a tie goes to the north and to the west.

    A site is named after the cell whose north-west corner it is. A `buildable` one is a free-standing mast, clear of
    carriageways, rails and water.
    """
    (obstacles, grid, cells, sectors, rules), world = setting, setting.obstacles.world
    centres_m = grid.centres_m(cells.row, cells.column)
    east, north = (centres_m - sectors.nearest_m(centres_m)).T
    corners = np.unique(np.column_stack([cells.row + (north < -1e-6), cells.column + (east > 1e-6)]), axis=0)
    places = zip(corners.tolist(), grid.corners_m(*corners.T).tolist(), strict=True)
    asked = [ListedSite(f"r{row}c{column}", (x, y), rules.heights_m) for (row, column), (x, y) in places]
    pairs = zip(asked, _in_the_open(obstacles, asked, sectors, "mast", "far-corner"), strict=True)
    sites = [placed for site, free in pairs if (placed := free or _crowded_corner(obstacles, site, sectors))]
    if not rules.buildable:
        return sites
    masts = [site._replace(rule="masts") for site in sites if site.mount == "mast"]
    points_m = np.reshape([site.point for site in masts], (-1, 2))
    barred = on_streets([street for street in world.streets if street.is_carriageway], points_m, _KERB_M)
    for ground in filter(None, (world.water, world.rails)):
        barred |= shapely.dwithin(ground, shapely.points(points_m), _KERB_M)
    return list(itertools.compress(masts, ~barred))


def _crowded_corner(obstacles: Obstacles, site: ListedSite, sectors: Sectors) -> Candidate | None:
    """It faces the sector, and hangs on a wall only if one is behind it at every height."""
    point, settled_m = obstacles.settle(site.position, site.heights)
    if np.isnan(settled_m).all():
        return None
    facing, walls = _towards(sectors, point), [obstacles.wall_azimuth(point, one, _BRACKET_M) for one in settled_m]
    on_wall = [wall is not None and math.cos(math.radians(wall - facing)) > 0 for wall in walls]
    mount = "wall" if (np.isnan(settled_m) | on_wall).all() else _roof_or("mast", obstacles, point, settled_m)
    return Candidate(site.site_id, point, settled_m, facing, on_wall, mount, "far-corner")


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


def lamp_sites(setting: Setting) -> list[Candidate]:
    """Take the street lamps within `facade_range_m` of a target cell. Each is named by its OSM id."""
    (obstacles, _, _, sectors, rules), (low_m, high_m), sites = setting, _LAMP_RANGE_M, []
    lamps = [lamp for lamp in obstacles.world.lamps if not lamp.height_m < low_m]
    points = [(round(lamp.x_m, 3), round(lamp.y_m, 3)) for lamp in lamps]
    side_m = rules.lamp_panel_m if rules.buildable else math.nan
    for at in setting.near_target(np.reshape(points, (-1, 2)), rules.facade_range_m):
        height_m = lamps[at].height_m if lamps[at].height_m <= high_m else rules.lamp_height_m
        asked = ListedSite(lamps[at].osm_id, points[at], (height_m,), mount="pole")
        if site := _placed(obstacles, asked, sectors, "lamps"):
            middle_m = site.heights_m[0]
            sites.append(site._replace(bounds_m=(side_m, middle_m - side_m / 2, middle_m + side_m / 2)))
    return sites


def _roof_sites(setting: Setting) -> list[Candidate]:
    """Take the roofs near the target that no neighbour overtops, at the edge that is nearest to the target."""
    obstacles, _, cells, sectors, _ = setting
    middle, sites = shapely.Point(cells.position_m[:, :2].mean(axis=0)), dict[str, Candidate]()
    centres_m = shapely.get_coordinates(shapely.centroid(obstacles.footprints))
    for solid in (obstacles.solids[at] for at in setting.near_target(centres_m, _ROOF_RANGE_M)):
        inner = solid.footprint.buffer(-_PARAPET_M)
        if inner.is_empty or solid.height_m < _LOWEST_ROOF_M:
            continue
        point_m = np.round(shapely.shortest_line(inner.boundary, middle).coords[:1], 3)
        height_m = round(solid.top_z_m - float(obstacles.ground_z_m(point_m)[0]) + _ROOF_POLE_M, 1)
        if height_m > obstacles.nearby_heights(point_m, _OVERTOPPED_M)[0]:
            name, point = f"{solid.osm_id}:roof", tuple(point_m[0].tolist())
            facing = _towards(sectors, point)
            sites[name] = Candidate(name, point, [height_m], facing, (), "roof", "roofs")
    return list(sites.values())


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
        None if near else Candidate(site.site_id, site.position, site.heights, facing, (), site.mount or mount, rule)
        for site, near, facing in zip(asked, crowded, facings_deg, strict=True)
    ]


def _placed(obstacles: Obstacles, site: ListedSite, sectors: Sectors, rule: str) -> Candidate | None:
    """A pole or a mast does not face out of a wall that happens to be near."""
    point, settled_m = obstacles.settle(site.position, site.heights, _WALL_REACH_M)
    if np.isnan(settled_m).all():
        return None
    walls = [obstacles.wall_azimuth(point, height, _WALL_REACH_M) for height in settled_m if site.mount in ("", "wall")]
    facing = next((wall for wall in walls if wall is not None), _towards(sectors, point))
    on_wall = [wall is not None for wall in walls]
    mount = site.mount or ("wall" if any(on_wall) else _roof_or("pole", obstacles, point, settled_m))
    return Candidate(site.site_id, point, settled_m, facing, on_wall, mount, rule)


def _roof_or(mount: str, obstacles: Obstacles, point: Point, heights_m: Sequence[float]) -> str:
    return "roof" if 0 < obstacles.nearby_heights(np.array([point]), TOUCH_M)[0] < np.nanmin(heights_m) else mount


def _towards(sectors: Sectors, point: Point) -> float:
    return float(azimuth_deg(sectors.nearest_m(np.array([point]))[0] - point))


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


class _Spot(NamedTuple):
    site_id: str
    solid: Solid
    foot_m: Floats
    normal: Floats
    wall_length_m: float
    width_m: float  # of the wall, as far to either side as it reaches on both


def facade_sites(setting: Setting) -> list[Candidate]:
    """Space sites along the walls within `facade_range_m` of a target cell. They are named `OSM_ID:NUMBER`."""
    obstacles, _, cells, _, rules = setting
    reach = shapely.multipoints(cells.position_m[:, :2]).envelope
    hosts = {obstacles.solids[at].osm_id for at in obstacles.tree.query(reach, "dwithin", rules.facade_range_m + 1)}
    spots = _spots([solid for solid in obstacles.solids if solid.osm_id in hosts], rules.facade_spacing_m)
    near = setting.near_target(np.reshape([spot.foot_m for spot in spots], (-1, 2)), rules.facade_range_m)
    longest_first = sorted(near, key=lambda index: (-round(spots[index].wall_length_m, 1), index))
    candidates = _candidates(obstacles, [spots[index] for index in longest_first], rules)
    if rules.buildable and not cells.in_courtyard.any():
        in_yard = in_courtyard(obstacles, np.reshape([site.point for site in candidates], (-1, 2)))
        candidates = list(itertools.compress(candidates, ~in_yard))
    kept = _spaced([site for site in candidates if any(site.on_wall)], 0.6 * rules.facade_spacing_m)
    return sorted(kept, key=lambda site: (-site.point[1], site.point[0]))


def _spots(solids: Sequence[Solid], spacing_m: float) -> list[_Spot]:
    """Number points along all of each building's walls, so that a name outlasts a change of target or heights."""
    counts: Counter[str] = Counter()
    spots = []
    for solid in solids:
        outline = shapely.orient_polygons(shapely.normalize(solid.footprint).simplify(_STRAIGHT_M))
        for start, end in sides_of(shapely.get_rings(shapely.get_parts(outline)))[0]:  # The solid is on the left.
            if (length_m := math.dist(start, end)) < _SHORTEST_WALL_M:
                continue
            normal = np.array([end[1] - start[1], start[0] - end[0]]) / length_m
            places = max(1, round(length_m / spacing_m))
            for place in range(places):
                counts[solid.osm_id] += 1
                foot_m = start + (end - start) * (place + 0.5) / places
                width_m = length_m * (2 * min(place, places - 1 - place) + 1) / places
                spots.append(_Spot(f"{solid.osm_id}:{counts[solid.osm_id]}", solid, foot_m, normal, length_m, width_m))
    return spots


def _candidates(obstacles: Obstacles, spots: Sequence[_Spot], rules: SiteRules) -> list[Candidate]:
    """Keep the heights at which the wall stands, with room in front of it."""
    feet_m, normals = (np.reshape([getattr(spot, name) for spot in spots], (-1, 2)) for name in ("foot_m", "normal"))
    points_m, ahead_m = np.round(feet_m + _STANDOFF_M * normals, 3), feet_m + _OPEN_AHEAD_M * normals
    ground_z_m = obstacles.ground_z_m(points_m)
    rise_m = obstacles.ground_z_m(ahead_m) - ground_z_m
    spans_z_m = np.reshape([(spot.solid.base_z_m, spot.solid.top_z_m - spot.solid.pitch_m) for spot in spots], (-1, 2))
    base_m, top_m = (spans_z_m.T - ground_z_m).round(6)
    bounds_m = np.full((len(spots), 3), np.nan)
    if rules.buildable:
        top_m -= [_doubtful_m(spot.solid) for spot in spots]
        bounds_m[:] = np.column_stack([[spot.width_m for spot in spots], np.maximum(base_m, _OUT_OF_REACH_M), top_m])
    heights_m = np.reshape(rules.heights_m, (-1, 1))
    usable = (base_m <= heights_m) & (heights_m <= top_m - _HEADROOM_M) & (heights_m > rise_m)
    for row, height_m in zip(usable, rules.heights_m, strict=True):
        row &= ~obstacles.blocked(points_m, np.full(len(row), height_m))
        row &= ~obstacles.blocked(ahead_m, height_m - rise_m)
    columns = points_m, np.where(usable, heights_m, np.nan).T, azimuth_deg(normals), usable.T, bounds_m
    return [
        Candidate(spot.site_id, tuple(point), kept_m, facing_deg, on_wall, "wall", "facade", bounds)
        for spot, point, kept_m, facing_deg, on_wall, bounds in zip(
            spots, *map(np.ndarray.tolist, columns), strict=True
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
        near = (other for other in around if math.dist(other.point, site.point) < gap_m)
        alike = (other for other in near if math.cos(math.radians(other.facing_deg - site.facing_deg)) > 0.5)
        if not any(all(itertools.compress(other.on_wall, site.on_wall)) for other in alike):  # with all its heights
            squares[east, north].append(site)
    return [site for square in squares.values() for site in square]


_RULES = {"lamps": lamp_sites, "facade": facade_sites, "far-corner": _far_corner_sites, "roofs": _roof_sites}
