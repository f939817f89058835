"""Candidate sites at the cells' far corners or from the user's list."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.layout.grid import CellGrid
from irsplan.layout.model import Cells, Sites
from irsplan.layout.obstacles import Obstacles, Point, azimuth_deg
from irsplan.layout.site_file import ListedSite, refuse_rows

_WALL_REACH_M = 1.0  # a listed point this close to a wall, on either side, is meant to be on it
_BRACKET_M = 0.5  # a corner site with a wall this close behind it needs no mast


class Candidate(NamedTuple):
    """One site, with an entry per height in `heights_m` and `on_wall`."""

    site_id: str
    point: Point
    heights_m: Sequence[float]
    facing_deg: float
    on_wall: Sequence[bool]


def stack_sites(candidates: Sequence[Candidate]) -> Sites:
    """Gather sites into arrays, padding shorter lists of heights."""
    shape = (len(candidates), max((len(site.heights_m) for site in candidates), default=1))
    height_m, on_wall = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
    for index, site in enumerate(candidates):
        height_m[index, : len(site.heights_m)] = site.heights_m
        on_wall[index, : len(site.on_wall)] = site.on_wall
    return Sites(
        site_id=np.array([site.site_id for site in candidates], dtype=np.str_),
        position_m=np.array([site.point for site in candidates], dtype=float).reshape(-1, 2),
        height_m=height_m,
        facing_deg=np.array([site.facing_deg for site in candidates], dtype=float),
        on_wall=on_wall,
    )


def far_corner_sites(
    obstacles: Obstacles, grid: CellGrid, cells: Cells, station_m: NDArray[np.float64], heights_m: Sequence[float]
) -> list[Candidate]:
    """Take each cell's corner farthest from the base station; a tie goes to the north and to the west.

    A site is named after the cell whose north-west corner it is.
    """
    offset_m = grid.centres_m(cells.row, cells.column) - station_m[:2]
    corners = np.column_stack([cells.row + (offset_m[:, 1] < -1e-6), cells.column + (offset_m[:, 0] > 1e-6)])
    candidates = []
    for row, column in np.unique(corners, axis=0):
        x, y = grid.corners_m(row, column)
        point, settled_m = obstacles.settle((x, y), heights_m)
        if not np.isnan(settled_m).all():
            facing = _towards(station_m, point)
            on_wall = [_backed(obstacles.wall_azimuth(point, height, _BRACKET_M), facing) for height in settled_m]
            candidates.append(Candidate(f"r{row}c{column}", point, settled_m, facing, on_wall))
    return candidates


def listed_sites(
    obstacles: Obstacles, listed: Sequence[ListedSite], station_m: NDArray[np.float64]
) -> tuple[list[Candidate], list[str]]:
    """Place the user's sites, with notes on what was moved or left out. Sites inside a building are an error."""
    candidates, notes, problems = [], [], []
    for site in listed:
        point, settled_m = obstacles.settle(site.position, site.heights, _WALL_REACH_M)
        if np.isnan(settled_m).all():
            problems.append(_inside_building(obstacles, site))
            continue
        walls = [obstacles.wall_azimuth(point, height, _WALL_REACH_M) for height in settled_m]
        facing = next((wall for wall in walls if wall is not None), _towards(station_m, point))
        candidates.append(Candidate(site.site_id, point, settled_m, facing, [wall is not None for wall in walls]))
        notes += _changes(site, point, settled_m)
    refuse_rows(problems)
    return candidates, notes


def _towards(station_m: NDArray[np.float64], point: Point) -> float:
    return float(azimuth_deg(station_m[:2] - point))


def _backed(wall_deg: float | None, facing_deg: float) -> bool:
    return wall_deg is not None and math.cos(math.radians(wall_deg - facing_deg)) > 0


def _inside_building(obstacles: Obstacles, site: ListedSite) -> str:
    solid = obstacles.solid_at(site.position, max(site.heights))
    building = f"{solid.osm_id}, which is {solid.height_m:g} m high" if solid else "a building"
    return f"{site.place}: site {site.site_id!r} is inside {building}. Move it to the wall, or raise it above the roof."


def _changes(site: ListedSite, point: Point, settled_m: Sequence[float]) -> list[str]:
    notes = []
    if point != site.position:
        distance_m = math.dist(point, site.position)
        notes.append(f"Site {site.site_id!r} was in or against a wall, and was moved {distance_m:.2f} m out.")
    for wanted_m, height_m in zip(site.heights, settled_m, strict=True):
        if math.isnan(height_m):
            notes.append(f"Site {site.site_id!r} is inside a building at {wanted_m:g} m; that height is left out.")
        elif height_m != wanted_m:
            notes.append(f"Site {site.site_id!r} touched a roof at {wanted_m:g} m, and was moved to {height_m:g} m.")
    return notes
