"""A first base station and target for a new place: about the paper's size, partly shadowed, and within reach."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from irsplan.errors import InputError
from irsplan.layout.cells import outdoor_cells
from irsplan.layout.model import CellGrid, Cells, some_cells
from irsplan.layout.obstacles import Obstacles
from irsplan.params.layout import Target
from irsplan.params.schema import Params
from irsplan.world.model import World
from irsplan.world.shapes import Footprint

_TARGET_SHAPE = (14, 16)  # the paper's rows and columns
_TARGET_CELLS = 171  # and how many of them are outdoors
_LIT_SHARE = 0.25  # in sight of the base station; reflections and diffraction about double it
_NEAR_M = 220  # from the base station to the target's middle, as in the paper
_DATA_BORDER_M = 15  # ground this far beyond the outermost buildings still counts as mapped
_MAST_HEIGHTS_M = (25, 15)
_ROOF_MAST_M = 4
_HIGHEST_ROOF_M = 60
_STATION_CELLS = 8
_STATION_SPREAD_M = 70
_SHORTLIST = 24
_MASTS_TRIED = 50
_PIXELS = 250
_LINES_AT_ONCE = 4096


class Skyline:
    """A raster of the roofs and the ground: its lines of sight can choose a layout, but never give a gain."""

    def __init__(self, obstacles: Obstacles, size_m: float) -> None:
        self._raster = CellGrid(size_m, size_m / _PIXELS)
        centres_m = self._raster.centres_m(*self._raster.indices())
        self._roof_m = (obstacles.ground_z_m(centres_m) + obstacles.roof_heights(centres_m)).reshape(_PIXELS, _PIXELS)

    def sees(self, starts_m: NDArray[np.float64], ends_m: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Tell which straight lines pass over every roof. The [..., 3] ends are broadcast against each other."""
        starts_m, ends_m = np.broadcast_arrays(starts_m, ends_m)
        lines_m = np.stack([starts_m, ends_m - starts_m], axis=-2).reshape(-1, 2, 3).astype(np.float32)
        batches = np.array_split(lines_m, len(lines_m) // _LINES_AT_ONCE + 1)
        return np.concatenate([self._clear(batch) for batch in batches]).reshape(starts_m.shape[:-1])

    def _clear(self, lines_m: NDArray[np.float32]) -> NDArray[np.bool_]:
        pixel_m, half_m = self._raster.cell_m, self._raster.size_m / 2
        steps = math.ceil(np.abs(lines_m[:, 1, :2]).max(initial=0) / pixel_m)
        along = np.linspace(0, 1, steps + 2, dtype=np.float32)[1:-1]
        x, y, z = (lines_m[:, 0, axis, None] + lines_m[:, 1, axis, None] * along for axis in range(3))
        row, column = (((half_m + offset) / pixel_m).astype(np.intp).clip(0, _PIXELS - 1) for offset in (-y, x))
        return np.asarray((self._roof_m[row, column] < z).all(axis=1))


class _Station(NamedTuple):
    row: int
    column: int
    position_m: NDArray[np.float64]
    height_m: float


class _Option(NamedTuple):
    penalty: float
    station: _Station
    rows: tuple[int, int]
    columns: tuple[int, int]


def suggest_params(world: World, params: Params) -> Params:
    """Return `params` with a base station near the centre and a block of cells as the target, less its courtyards."""
    obstacles, grid = Obstacles(world), CellGrid(params.area.size_m, params.grid.cell_m)
    skyline = Skyline(obstacles, grid.size_m)
    cells = outdoor_cells(obstacles, grid, params.grid)
    cells = some_cells(cells, ~cells.in_courtyard)
    if not len(cells.row):
        raise InputError("The area has no open ground. Check the centre and the buildings, or enlarge area.size_m.")
    mapped = _mapped(obstacles, grid, world.mapped)
    options = [
        option
        for station in _stations(obstacles, grid, mapped)
        for option in _best_blocks(station, skyline.sees(station.position_m, cells.position_m), cells, grid, mapped)
    ]
    shortlist = sorted(options, key=lambda option: option.penalty)[:_SHORTLIST]
    mast_m = max(params.sites.heights_m)
    best = min(shortlist, key=lambda option: option.penalty + 3 * _hidden_share(option, skyline, cells, mast_m))
    return _with_option(params, best)


def _mapped(obstacles: Obstacles, grid: CellGrid, covered: Footprint | None) -> NDArray[np.bool_]:
    """Return [row, column], true where the data reaches: beyond its last building, a file says nothing."""
    extent = shapely.GeometryCollection(list(obstacles.footprints)).convex_hull.buffer(_DATA_BORDER_M)
    if covered is not None and extent.intersects(covered):
        extent &= covered
    x, y = grid.centres_m(*grid.indices()).T
    return shapely.contains_xy(extent, x, y).reshape(grid.count, grid.count)


def _stations(obstacles: Obstacles, grid: CellGrid, mapped: NDArray[np.bool_]) -> Iterator[_Station]:
    """Yield masts and rooftop masts at a few cells spread around the centre."""
    row, column = grid.indices()
    centres_m = grid.centres_m(row, column)
    nearest = np.lexsort([np.hypot(*centres_m.T), ~mapped.ravel()])
    count = max(1, round(math.pi * (min(_STATION_SPREAD_M, grid.size_m / 4) / grid.cell_m) ** 2))
    near = nearest[:count]
    around_m = obstacles.nearby_heights(centres_m[near], within_m=_ROOF_MAST_M)
    usable = around_m <= max(_HIGHEST_ROOF_M, around_m.min())
    near, around_m = near[usable], around_m[usable]
    spread = np.linspace(0, len(near) - 1, _STATION_CELLS).astype(int)
    for index in sorted({*spread, np.argmax(around_m)}):
        lowest_m = math.ceil(around_m[index] + _ROOF_MAST_M)
        for height_m in sorted({max(lowest_m, height_m) for height_m in _MAST_HEIGHTS_M}):
            cell = near[index]
            position_m = np.array([*centres_m[cell], obstacles.ground_z_m(centres_m[cell]) + height_m])
            yield _Station(int(row[cell]), int(column[cell]), position_m, float(height_m))


def _best_blocks(
    station: _Station, lit: NDArray[np.bool_], cells: Cells, grid: CellGrid, mapped: NDArray[np.bool_]
) -> Iterator[_Option]:
    """Yield the best few blocks for a base station, well apart from each other."""
    shape = _block_shape(mapped)
    outdoors = _block_sums(_on_grid(cells, grid, True), shape)
    lit_share = _block_sums(_on_grid(cells, grid, lit), shape) / np.maximum(outdoors, 1)
    top, left = np.indices(outdoors.shape) + 1
    middles_m = grid.centres_m(top + (shape[0] - 1) / 2, left + (shape[1] - 1) / 2)
    penalty = (
        2 * np.abs(lit_share - _LIT_SHARE)
        + np.abs(outdoors / (_TARGET_CELLS * math.prod(shape) / math.prod(_TARGET_SHAPE)) - 1)
        + 10 * _block_sums(~mapped, shape) / math.prod(shape)
        + np.maximum(np.linalg.norm(middles_m - station.position_m[:2], axis=-1) / _NEAR_M - 1, 0)
        + np.hypot(*station.position_m[:2]) / 1000
        + abs(station.height_m - _MAST_HEIGHTS_M[0]) / 200
    )
    penalty[outdoors == 0] = np.inf
    for _ in range(3):
        at = divmod(int(penalty.argmin()), penalty.shape[1])
        row, column = at[0] + 1, at[1] + 1
        if np.isfinite(penalty[at]):
            yield _Option(float(penalty[at]), station, (row, row + shape[0] - 1), (column, column + shape[1] - 1))
        penalty[(np.abs(top - row) < shape[0] / 2) & (np.abs(left - column) < shape[1] / 2)] = np.inf


def _block_shape(mapped: NDArray[np.bool_]) -> tuple[int, int]:
    """Return the paper's shape, turned or shrunk until it fits in the data."""
    rows, columns = _TARGET_SHAPE
    for less in range(rows - 3):
        for shape in ((rows - less, columns - less), (columns - less, rows - less)):
            if max(shape) <= len(mapped) and not _block_sums(~mapped, shape).all():
                return shape
    return min(4, len(mapped)), min(4, len(mapped))


def _block_sums(values: NDArray[np.bool_], shape: tuple[int, int]) -> NDArray[np.int64]:
    return np.asarray(sliding_window_view(values, shape).sum(axis=(2, 3)))


def _on_grid(cells: Cells, grid: CellGrid, values: NDArray[np.bool_] | bool) -> NDArray[np.bool_]:
    raster = np.zeros((grid.count, grid.count), dtype=bool)
    raster[cells.row - 1, cells.column - 1] = values
    return raster


def _hidden_share(option: _Option, skyline: Skyline, cells: Cells, mast_m: float) -> float:
    """Return the share of a block that sees neither the base station nor a mast in the block that does."""
    (top, bottom), (left, right) = option.rows, option.columns
    block = (top <= cells.row) & (cells.row <= bottom) & (left <= cells.column) & (cells.column <= right)
    receivers_m = cells.position_m[block]
    masts_m = np.column_stack([receivers_m[:, :2], cells.ground_z_m[block] + mast_m])
    masts_m = masts_m[skyline.sees(option.station.position_m, masts_m)]
    masts_m = masts_m[:: len(masts_m) // _MASTS_TRIED + 1]
    shadowed_m = receivers_m[~skyline.sees(option.station.position_m, receivers_m)]
    return float((~skyline.sees(masts_m[:, None], shadowed_m).any(axis=0)).sum() / len(receivers_m))


def _with_option(params: Params, option: _Option) -> Params:
    station = option.station
    place = {"row": station.row, "column": station.column, **dict.fromkeys(("latitude", "longitude", "x_m", "y_m"))}
    return params.model_copy(
        update={
            "base_station": params.base_station.model_copy(update={**place, "height_m": station.height_m}),
            "target": Target(rows=option.rows, columns=option.columns, include_courtyards=False),
        }
    )
