"""A first base station and target for a new place: ground near the centre that lies in shadow, and can be served.

Nothing is traced. Lines of sight over a raster of the roofs, and free-space budgets, can choose a layout but no more.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.constants import c
from scipy.spatial import KDTree
from scipy.special import ndtr

from irsplan.arrays import Flags, Floats, Indices
from irsplan.errors import InputError
from irsplan.layout.model import CellGrid, Cells, Sectors, site_and_height, site_points, some_cells
from irsplan.layout.obstacles import Obstacles, on_streets, on_water, outdoor_cells, used_ground
from irsplan.layout.sites import Candidate, Setting, facade_sites, lamp_sites, stack_sites
from irsplan.params.schema import Params
from irsplan.params.validation import overridden
from irsplan.world.model import World

_SIDES = (7, 9, 11)  # of the target, in cells
_FEWEST_CELLS, _ENOUGH_CELLS = 25, 60
_ENOUGH_GAIN = 0.3  # the share of the target that devices should win
_SHADOW_DB = 14  # what a street out of sight typically loses, beyond free space
_SIGMA_DB, _IN_SIGHT_SIGMA_DB = 7, 4  # of such a guess
_SERVING_M = 100  # from a site to a cell
_LEAST_COSINE = 0.25  # off a wall's normal
_DATA_BORDER_M = 15  # ground this far beyond the outermost buildings still counts as mapped
_MAST_M, _ROOF_MAST_M, _HIGHEST_ROOF_M = 25, 4, 60
_DISTRICTS = 6  # along a side of the area; each offers one base station
_PIXELS = 250
_LINES_AT_ONCE = 4096


class RoofRaster:
    """A raster of the roofs and the ground."""

    def __init__(self, obstacles: Obstacles, size_m: float) -> None:
        self._raster = CellGrid(size_m, size_m / _PIXELS)
        self.pixel_m, centres_m = self._raster.cell_m, self._raster.centres_m(*self._raster.indices())
        self._roof_m = (obstacles.ground_z_m(centres_m) + obstacles.roof_heights(centres_m)).reshape(_PIXELS, _PIXELS)

    def sees(self, starts_m: Floats, ends_m: Floats) -> Flags:
        """Tell which straight lines pass over every roof. The [..., 3] ends are broadcast against each other."""
        starts_m, ends_m = np.broadcast_arrays(starts_m, ends_m)
        lines_m = np.stack([starts_m, ends_m - starts_m], axis=-2).reshape(-1, 2, 3).astype(np.float32)
        batches = np.array_split(lines_m, len(lines_m) // _LINES_AT_ONCE + 1)
        return np.concatenate([self._clear(batch) for batch in batches]).reshape(starts_m.shape[:-1])

    def _clear(self, lines_m: NDArray[np.float32]) -> Flags:
        half_m, steps = self._raster.size_m / 2, math.ceil(np.abs(lines_m[:, 1, :2]).max(initial=0) / self.pixel_m)
        along = np.linspace(0, 1, steps + 2, dtype=np.float32)[1:-1]
        x, y, z = (lines_m[:, 0, axis, None] + lines_m[:, 1, axis, None] * along for axis in range(3))
        row, column = (((half_m + offset) / self.pixel_m).astype(np.intp).clip(0, _PIXELS - 1) for offset in (-y, x))
        return np.asarray((self._roof_m[row, column] < z).all(axis=1))


class _Mounts(NamedTuple):
    """Every place for a panel."""

    points_m: Floats  # [point, 3], a pixel clear of their walls
    normals: Floats  # [point, 3]; 0 where a panel may face any way
    area_m2: Floats  # of the largest panel

    def seeing(self, roofs: RoofRaster, point: Indices, ends_m: Floats) -> Floats:
        """Return √cos(off the normal) / distance, from some points to their ends; 0 out of sight."""
        towards_m = ends_m - self.points_m[point]
        distance_m, normals = np.linalg.norm(towards_m, axis=1).clip(1), self.normals[point]
        cosine = np.where(normals.any(axis=1), (normals * towards_m).sum(axis=1) / distance_m, _LEAST_COSINE)
        seen = cosine >= _LEAST_COSINE
        seen[seen] = roofs.sees(self.points_m[point[seen]], (self.points_m[point] + towards_m)[seen])
        return np.asarray(np.sqrt(cosine * seen + 0.0) / distance_m)


def suggest_params(world: World, params: Params) -> Params:
    """Return `params` with a base station, and a block of cells as the target. No other key is set."""
    obstacles, grid = Obstacles(world), CellGrid(params.area.size_m, params.grid.cell_m)
    tall = [replace(solid, height_m=solid.height_m * math.exp(solid.height_sigma or 0)) for solid in world.solids]
    overgrown = Obstacles(replace(world, solids=tall))  # so that no line of sight rests on a guess
    roofs, cells = RoofRaster(overgrown, grid.size_m), outdoor_cells(obstacles, grid, params.grid)
    cells = some_cells(cells, ~(cells.in_courtyard | cells.on_roof | on_water(world, cells.position_m)))
    if not len(cells.row):
        raise InputError("The area has no open ground. Check the centre and the buildings, or enlarge area.size_m.")
    mounts, mapped = _mounts(obstacles, grid, roofs, cells, params), _mapped(obstacles, grid)
    near = KDTree(mounts.points_m).sparse_distance_matrix(KDTree(cells.position_m), _SERVING_M, output_type="ndarray")
    onward, wavelength_m = np.full(len(near), np.nan), c / params.radio.frequency_hz
    is_idle, as_mapped, options = ~used_ground(world, cells), RoofRaster(obstacles, grid.size_m), []
    for row, column, height_m in _stations(overgrown, grid, mapped):
        foot_m = grid.centres_m(row, column)
        station_m = np.array([*foot_m, obstacles.ground_z_m(foot_m) + height_m])
        feed = mounts.seeing(roofs, np.arange(len(mounts.area_m2)), station_m) * mounts.area_m2 / (4 * np.pi)
        is_new = np.isnan(onward) & (feed[near["i"]] > 0)
        onward[is_new] = mounts.seeing(roofs, near["i"][is_new], cells.position_m[near["j"][is_new]])
        served = np.full(len(cells.row), 1e-12)
        np.fmax.at(served, near["j"], feed[near["i"]] * onward)
        direct = wavelength_m / (4 * np.pi * np.linalg.norm(cells.position_m - station_m, axis=1))
        direct_db, served_db = 20 * np.log10([direct, served]) + params.radio.tx_power_dbm - params.plan.min_power_dbm
        is_lit = as_mapped.sees(station_m, cells.position_m)
        short = ndtr(np.where(is_lit, -direct_db / _IN_SIGHT_SIGMA_DB, (_SHADOW_DB - direct_db) / _SIGMA_DB))
        lost = short * ndtr((params.surface.loss_db - served_db) / _SIGMA_DB)
        penalty, target = min(_blocks(cells, grid, mapped, (short - lost) * ~is_lit, lost, is_idle))
        station = f"base_station={{row: {row}, column: {column}, height_m: {height_m}}}"
        options.append((penalty + abs(height_m - _MAST_M) / 400, station, target))
    return overridden(params, min(options)[1:])[0]


def _mounts(obstacles: Obstacles, grid: CellGrid, roofs: RoofRaster, cells: Cells, params: Params) -> _Mounts:
    rules, anywhere = params.sites, Sectors(np.array([""]), np.zeros((1, 3)), np.zeros(1))
    setting = Setting(obstacles, grid, cells, anywhere, rules)
    sites = facade_sites(setting) if "facade" in rules.rules else []
    sites += lamp_sites(setting) if "lamps" in rules.rules else []
    if not rules.rules <= {"facade", "lamps"}:  # Masts stand in for all the rest.
        spots_m = cells.position_m[(cells.row + cells.column) % 2 == 0, :2].tolist()
        sites += [Candidate("", (x, y), [max(rules.heights_m)], 0, (), "mast", "") for x, y in spots_m]
    found = stack_sites(obstacles, sites)
    (site, height), azimuth = site_and_height(found), np.radians(found.facing_deg)
    normals = np.column_stack([np.sin(azimuth), np.cos(azimuth), 0 * azimuth])[site] * found.on_wall[site, height, None]
    (width_m, low_m, high_m), height_m = found.bounds_m[site].T, found.height_m[site, height]
    side_m = np.minimum(width_m, 2 * np.minimum(height_m - low_m, high_m - height_m))
    largest_m2 = params.surface.max_tiles * params.surface.elements_per_tile * (c / params.radio.frequency_hz / 2) ** 2
    return _Mounts(site_points(found) + roofs.pixel_m * normals, normals, np.fmin(side_m**2, largest_m2))


def _mapped(obstacles: Obstacles, grid: CellGrid) -> Flags:
    """Return [row, column], true where the data reaches: beyond its last building, a file says nothing."""
    extent = shapely.GeometryCollection(list(obstacles.footprints)).convex_hull.buffer(_DATA_BORDER_M)
    if (covered := obstacles.world.mapped) is not None and extent.intersects(covered):
        extent &= covered
    return shapely.contains_xy(extent, grid.centres_m(*grid.indices())).reshape(grid.count, grid.count)


def _stations(obstacles: Obstacles, grid: CellGrid, mapped: Flags) -> Iterator[tuple[int, int, int]]:
    """Yield a row, a column and a height on each district's highest roof that is no tower's; without any, on land."""
    row, column = grid.indices()
    centres_m, world = grid.centres_m(row, column), obstacles.world
    roof_m, around_m = obstacles.roof_heights(centres_m), obstacles.nearby_heights(centres_m, _ROOF_MAST_M)
    is_barred = on_water(world, centres_m) | (on_streets(world.streets, centres_m) & (roof_m == 0))
    is_barred |= around_m > max(_HIGHEST_ROOF_M, around_m.min())
    roofs = mapped.ravel() & ~is_barred & (roof_m > 0)
    usable = next(each for each in (roofs, mapped.ravel() & ~is_barred, ~is_barred, row > 0) if each.any())
    district = ((row - 1) * _DISTRICTS // grid.count) * _DISTRICTS + (column - 1) * _DISTRICTS // grid.count
    best_first = np.flatnonzero(usable)[np.argsort(-roof_m[usable], kind="stable")]
    for cell in best_first[np.unique(district[best_first], return_index=True)[1]]:
        yield int(row[cell]), int(column[cell]), max(_MAST_M, math.ceil(around_m[cell] + _ROOF_MAST_M))


def _blocks(
    cells: Cells, grid: CellGrid, mapped: Flags, won: Floats, lost: Floats, is_idle: Flags
) -> Iterator[tuple[float, str]]:
    """Yield the best target of each size, with its penalty. `won` and `lost` are chances for each cell."""
    layers = np.zeros((5, grid.count, grid.count))
    layers[:4, cells.row - 1, cells.column - 1], layers[4] = (np.ones(len(won)), won, lost, is_idle), ~mapped
    for side in {min(side, grid.count) for side in _SIDES}:
        count, *sums = sliding_window_view(sliding_window_view(layers, side, 1).sum(axis=3), side, 2).sum(axis=3)
        won_share, lost_share, idle_share, unmapped_share = sums / np.maximum(count, 1)
        top, left = np.indices(count.shape) + 1
        off_centre_m = np.linalg.norm(grid.centres_m(top + (side - 1) / 2, left + (side - 1) / 2), axis=-1)
        penalty = 8 * (_ENOUGH_GAIN - won_share).clip(0) + 15 * lost_share + idle_share / 2 + 10 * unmapped_share
        penalty += off_centre_m / 1000 + 2 * (won_share < _ENOUGH_GAIN / 3)
        penalty = penalty + (1 - count / _ENOUGH_CELLS).clip(0) + 5 * (count < _FEWEST_CELLS)
        penalty[count == 0] = np.inf
        row, column = int(top.flat[penalty.argmin()]), int(left.flat[penalty.argmin()])
        rows, columns = [row, row + side - 1], [column, column + side - 1]
        yield float(penalty.min()), f"target={{rows: {rows}, columns: {columns}}}"
