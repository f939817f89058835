"""What is to be covered: a block of cells, the whole area, or a file of polygons, lines and points."""

import itertools
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.arrays import Flags, Floats, Indices
from irsplan.errors import InputError, ParameterError
from irsplan.inputs.formats import is_table
from irsplan.inputs.frame import frame_of, misses_area, outside_area
from irsplan.inputs.places import MAX_ROWS, POINT_COLUMNS, read_places
from irsplan.inputs.tables import Column, Table, feature_table
from irsplan.inputs.text import locate
from irsplan.layout.model import CellGrid, Cells, joined_cells, some_cells
from irsplan.layout.obstacles import Obstacles, in_courtyard, on_water, outside_the_wall, place_points
from irsplan.params.layout import MAX_INDOOR_LOSS_DB, MAX_WIDTH_M, Grid, Target
from irsplan.params.world import Area
from irsplan.words import some
from irsplan.world.shapes import Shapes, as_array, repaired

_NEARBY_DEG = 1.0
COLUMNS = {
    **POINT_COLUMNS,
    "weight": Column("people population traffic", (0, 1e12)),
    "width_m": Column(within=(0.1, MAX_WIDTH_M)),
    "indoor_loss_db": Column("entry_loss_db entry_loss", (0, MAX_INDOOR_LOSS_DB)),
}


class Part(NamedTuple):
    """One shape of a target."""

    name: str
    cells: Indices  # those whose centres it holds, counted in row-major order
    points_m: Floats  # [point, 3]: x, y and the height, which may be NaN
    weight: float  # of the whole shape; NaN if each of its cells counts 1
    loss_db: float  # through the wall; 0 if it asks for no indoor service


@dataclass(frozen=True)
class Request:
    """A target as it was drawn, before it is held against the buildings."""

    grid: CellGrid
    parts: list[Part]
    notes: list[str] = field(default_factory=list)
    is_sample: bool = False  # of all the used ground, in place of holes that the map lacks

    @property
    def points_m(self) -> Floats:
        """The points of all parts, as [point, 3]."""
        return np.concatenate([part.points_m for part in self.parts])

    @property
    def count(self) -> int:
        """The number of receivers, if all were outdoors."""
        return len(np.unique(np.concatenate([part.cells for part in self.parts]))) + len(self.points_m)

    @property
    def mask(self) -> Flags:
        """[row - 1, column - 1], true for its cells and for those around its points."""
        mask = np.zeros((self.grid.count, self.grid.count), dtype=bool)
        mask.flat[np.concatenate([part.cells for part in self.parts])] = True
        row, column = self.grid.cell_at(self.points_m)
        mask[row - 1, column - 1] = True
        return mask


def read_target(root: Path, target: Target, area: Area, grid: CellGrid) -> Request:
    """Return what the parameters ask for. A file is relative to `root`.

    With `target.holes`, this is where to look for them, and how to weigh them.
    """
    if name := target.file or target.polygon:
        return _read(locate(root, name), target, area, grid)
    (top, bottom), (left, right) = target.rows or (1, grid.count), target.columns or (1, grid.count)
    block = np.arange(grid.count**2).reshape(grid.count, grid.count)[top - 1 : bottom, left - 1 : right]
    return Request(grid, [Part("target", block.ravel(), np.empty((0, 3)), np.nan, target.indoor_loss_db)])


def target_cells(
    obstacles: Obstacles, area_cells: Cells, request: Request, target: Target, rules: Grid
) -> tuple[Cells, list[str]]:
    """Return the target's receivers, each with its share of the weights, and notes on what was left out."""
    cells, index = _receivers(obstacles, area_cells, request, rules)
    if not len(index):
        raise ParameterError(
            f"target: all of its {request.count} squares are indoors. Choose another target (`irsplan preview` shows "
            "it), ask for indoor service with target.indoor_loss_db, or raise grid.occupied_above_m."
        )
    is_wet = on_water(obstacles.world, cells.position_m) & (index < request.grid.count**2)  # a listed point is meant
    keep, notes = np.ones(len(index), dtype=bool), []
    for key, where, flags in (
        ("include_courtyards", "in closed courtyards", cells.in_courtyard),
        ("include_roofs", "on low roofs", cells.on_roof),
        ("include_water", "on water", is_wet),
    ):
        count = int((flags & keep).sum())
        if count and getattr(target, key):
            notes.append(f"Target squares {where}: {count}. `target.{key}: false` leaves them out.")
        elif count:
            notes.append(f"Squares {where} left out of the target: {count}.")
            keep &= ~flags
    if not keep.any():
        raise ParameterError(
            "target: all of its squares are in courtyards, on roofs or on water. Include those, or move it."
        )
    cells, index = some_cells(cells, keep), index[keep]
    weight, lost = _weights(request, index)
    if lost:
        notes.append(f"Parts of the target with no receiver, as they are indoors or left out: {some(lost)}.")
    if indoors := np.count_nonzero(cells.entry_loss_db):
        notes.append(f"Target squares indoors, each served through the nearest outer wall: {indoors:,}.")
    elif any(part.loss_db for part in request.parts):
        notes.append("The target's indoor loss is not used, as none of its squares or points lies in a building.")
    return replace(cells, weight=weight), notes


def _receivers(obstacles: Obstacles, area_cells: Cells, request: Request, rules: Grid) -> tuple[Cells, Indices]:
    """Return the receivers, with each one's index among the grid's cells followed by the request's points."""
    grid, parts, points_m = request.grid, request.parts, request.points_m
    wanted, loss_db = np.zeros(grid.count**2, dtype=bool), np.zeros(grid.count**2)
    for part in parts:
        wanted[part.cells] = True
        loss_db[part.cells] = np.maximum(loss_db[part.cells], part.loss_db)
    asked = np.flatnonzero(loss_db)
    centres_m = grid.centres_m(asked // grid.count + 1, asked % grid.count + 1)
    built = place_points(obstacles, centres_m, np.array(np.nan), rules)[1]
    wanted[asked[built]] = False
    outdoors = (area_cells.row - 1) * grid.count + area_cells.column - 1
    cells, index = some_cells(area_cells, wanted[outdoors]), outdoors[wanted[outdoors]]
    if not built.any() and not len(points_m):
        return cells, index

    spots_m = np.vstack([np.column_stack([centres_m[built], np.full(built.sum(), np.nan)]), points_m])
    losses_db = np.concatenate([loss_db[asked[built]], *(np.full(len(part.points_m), part.loss_db) for part in parts)])
    others, served = _cells_at(obstacles, grid, spots_m, losses_db, rules)
    names = [part.name + f"/{at + 1}" * (len(part.points_m) > 1) for part in parts for at in range(len(part.points_m))]
    others = replace(others, cell_id=np.array([*others.cell_id[: built.sum()], *names], dtype=np.str_))
    index = np.concatenate([index, np.append(asked[built], grid.count**2 + np.arange(len(points_m)))[served]])
    return some_cells(joined_cells(cells, some_cells(others, served)), np.argsort(index)), np.sort(index)


def _cells_at(
    obstacles: Obstacles, grid: CellGrid, spots_m: Floats, loss_db: Floats, rules: Grid
) -> tuple[Cells, Flags]:
    """Put a receiver at each spot, or outside its wall if it is indoors and has a loss. Tell which have one."""
    position_m, indoors = place_points(obstacles, spots_m[:, :2], spots_m[:, 2], rules)
    entered = indoors & (loss_db > 0)
    if entered.any():
        at_wall_m = outside_the_wall(obstacles, spots_m[entered, :2])
        position_m[entered], indoors[entered] = place_points(obstacles, at_wall_m, spots_m[entered, 2], rules)
    yards, ground_z_m = in_courtyard(obstacles, position_m), obstacles.ground_z_m(position_m)
    cells = Cells.at(*grid.cell_at(spots_m), position_m, in_courtyard=yards, ground_z_m=ground_z_m)
    return replace(cells, entry_loss_db=loss_db * entered), ~indoors


def _weights(request: Request, index: Indices) -> tuple[Floats, list[str]]:
    """Share each part's weight equally among its receivers, and name the parts that have none."""
    first_point = request.grid.count**2
    present = np.isin(np.arange(first_point + len(request.points_m)), index)
    shares, plain, lost = np.zeros(len(present)), np.zeros(len(present)), []
    for part in request.parts:
        members = np.append(part.cells, np.arange(first_point, first_point := first_point + len(part.points_m)))
        members = members[present[members]]
        if not len(members):
            lost.append(part.name)
        elif np.isnan(part.weight):
            plain[members] = 1
        else:
            shares[members] += part.weight / len(members)
    return (shares + plain)[index], lost


def _read(path: Path, target: Target, area: Area, grid: CellGrid) -> Request:
    places, shapes = target_shapes(path, target, area)
    word = "point" if (shapely.get_type_id(shapes) == 0).all() else "shape"
    names = places.ids(word) if target.file else [f"shape-{at + 1}" for at in range(len(shapes))]
    weights, heights_m = places.numbers(target.weight_column or "weight"), places.numbers("height_m")
    widths_m, losses_db = places.numbers("width_m"), places.numbers("indoor_loss_db")
    places.refuse_faults()
    if target.weight_column and np.isnan(weights).all():
        raise InputError(f"{path} has no numbers under {target.weight_column!r}. Correct target.weight_column.")
    losses_db = np.nan_to_num(losses_db, nan=target.indoor_loss_db)
    widths_m = np.maximum(np.nan_to_num(widths_m, nan=target.width_m), grid.cell_m)
    regions, points_m, owner = _regions_and_points(shapes, widths_m, only_polygons=not target.file)
    if not shapely.area(regions).any() and not len(points_m):
        other = "Draw an area, or name lines and points as target.file." if target.polygon else "Draw the target in it."
        raise InputError(f"{path} holds no {'polygon' if target.polygon else 'polygon, line or point'}. {other}")

    half_m = area.size_m / 2
    region, cell = shapely.STRtree(shapely.points(grid.centres_m(*grid.indices()))).query(regions, "intersects")
    inside = np.abs(points_m).max(axis=1) <= half_m
    spots_m = np.column_stack([points_m, heights_m[owner]])
    cells, points = _by_owner(region, cell, len(shapes)), _by_owner(owner[inside], spots_m[inside], len(shapes))
    whole_m2, inside_m2 = shapely.area([regions, shapely.clip_by_rect(regions, -half_m, -half_m, half_m, half_m)])
    weights = weights * np.divide(inside_m2, whole_m2, out=np.ones(len(shapes)), where=inside_m2 > 0).round(6)
    parts = list(map(Part, names, cells, points, weights, losses_db))
    has_any = np.array([len(part.cells) + len(part.points_m) > 0 for part in parts])
    if not has_any.any():
        raise _no_cell(path, area, regions, points_m)
    if not (kept := list(itertools.compress(parts, has_any & (weights != 0)))):
        raise InputError(f"{path}: every weight in the area is 0. Give some part of the target a weight above 0.")

    notes = places.account.notes if target.file else []
    if whole_m2.any() and (overhang := 1 - inside_m2.sum() / whole_m2.sum()) >= 0.01:
        notes.append(f"{overhang:.0%} of the target polygon lies outside the area, and is not planned for.")
    if target.polygon and (others := np.count_nonzero(whole_m2 == 0)):
        notes.append(f"Lines and points in {path.name} that are not used: {others:,}. target.file would take them.")
    if missed := list(itertools.compress(names, ~has_any & (bool(target.file) | (whole_m2 > 0)))):
        why = "as they lie outside the area or between square centres"
        notes.append(f"Parts of the target left out, {why}: {some(missed)}.")
    if 0 < len(plain := [part.name for part in kept if np.isnan(part.weight)]) < len(kept):
        notes.append(f"Parts of the target without a weight, whose squares count 1 each: {some(plain)}.")
    return Request(grid, kept, notes)


def target_shapes(path: Path, target: Target, area: Area) -> tuple[Table, Shapes]:
    """Return a file's attributes, and its shapes in scene metres."""
    columns = dict(COLUMNS) if target.file else {}  # Those of a `polygon` file mean nothing, unless one is named.
    if target.weight_column:
        columns.pop("weight", None)
        columns[target.weight_column] = COLUMNS["weight"]._replace(spellings="")
    if target.file and is_table(path):
        places = read_places(path, area, columns, target.table, what="points").within(area)
        return places, shapely.points(places.position_m)
    from irsplan.inputs.vectors import read_features

    features = read_features(path, "any" if target.file else "polygons", max_features=MAX_ROWS)
    table = feature_table(path, features, columns, target.table)
    shapes = as_array(feature.geometry for feature in features)
    corners = shapely.get_coordinates(shapes)
    if not np.isfinite(corners).all():
        raise InputError(f"{path} has coordinates that are not numbers. Export it again in WGS84 (EPSG:4326).")
    if (frame := frame_of(area)) and len(corners):
        (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
        on_globe = max(-west, east) <= 360 and max(-south, north) <= 90
        x, y = frame.to_local(latitude=corners[:, 1], longitude=corners[:, 0])
        if not (on_globe and south - _NEARBY_DEG < frame.latitude < north + _NEARBY_DEG and np.isfinite(x).all()):
            problem = outside_area(area, (south + north) / 2, (west + east) / 2) or "It reaches too far."
            raise InputError(f"{path} covers no square: its middle at {problem} GeoJSON gives longitude first.")
        shapes = shapely.set_coordinates(shapes, np.column_stack([x, y]))
    return table, shapes


def _regions_and_points(shapes: Shapes, widths_m: Floats, *, only_polygons: bool) -> tuple[Shapes, Floats, Indices]:
    """Return the ground that each shape's polygons and lines cover; and all points, with the shape of each."""
    members, outer = shapely.get_parts(shapes, return_index=True)
    pieces, inner = shapely.get_parts(members, return_index=True)
    owner, dimension = outer[inner], np.where(shapely.is_empty(pieces), -1, shapely.get_dimensions(pieces))
    dimension[(dimension < 2) & only_polygons] = -1
    regions = np.full(len(shapes), shapely.Polygon(), dtype=object)
    for piece, at in zip(pieces[dimension > 0], owner[dimension > 0], strict=True):
        is_polygon = isinstance(piece, shapely.Polygon)
        regions[at] |= repaired(piece) if is_polygon else piece.buffer(widths_m[at] / 2, cap_style="flat")
    return regions, shapely.get_coordinates(pieces[dimension == 0]).round(3) + 0.0, owner[dimension == 0]


def _by_owner(owner: Indices, values: NDArray[Any], count: int) -> list[NDArray[Any]]:
    order = np.argsort(owner, kind="stable")
    return np.split(values[order], np.searchsorted(owner[order], np.arange(1, count)))


def _no_cell(path: Path, area: Area, regions: Any, points_m: Floats) -> InputError:
    x, y = points_m[0] if len(points_m) else regions[shapely.area(regions).argmax()].representative_point().coords[0]
    if max(abs(x), abs(y)) <= area.size_m / 2:
        return InputError(f"{path} holds the centre of no square. Draw a larger polygon, or lower grid.cell_m.")
    problem = misses_area(area, (x, y)) + " GeoJSON gives longitude first." * bool(area.centre)
    return InputError(f"{path} covers no square: its middle at {problem}")
