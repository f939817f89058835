"""Trees, rows and woods from the map, from a file of shapes or from a canopy raster, put on one grid."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.errors import InputError
from irsplan.inputs.formats import is_map
from irsplan.inputs.frame import LocalFrame
from irsplan.inputs.rasters import is_raster, read_raster
from irsplan.inputs.tables import read_rows
from irsplan.inputs.vectors import Request, read_layer
from irsplan.params.world import Vegetation
from irsplan.world.buildings.spelling import parse_length_m
from irsplan.world.foliage import Foliage
from irsplan.world.ground import Ground
from irsplan.world.shapes import as_array, in_metres
from irsplan.world.sources.extract import Item, Region
from irsplan.world.sources.gis import tags_of
from irsplan.world.sources.tags import plain_tags, surrounding_kind

MAX_CELLS_A_SIDE = 3000
"""Cells are 1 m wide, or wider where the area would need more of them than this."""
MAX_LISTED_TREES = 1_000_000

Grid = NDArray[np.float32]

_LOWEST_M, _HIGHEST_M = 2.0, 120.0
_WIDEST_CROWN_M = 60.0
_SIZES = {
    "height_m": ("height", "tree_height", "canopy_height", "est_height"),
    "diameter_m": ("diameter_crown", "crown_diameter", "crown_diameter_m", "crown_m", "crown_width", "spread"),
    "min_height_m": ("min_height", "crown_base_m"),
}
_PLACES = {"latitude": ("lat",), "longitude": ("lon", "lng", "long"), "x_m": (), "y_m": ()}
_KINDS = ("single trees", "rows of trees", "woods")  # by the dimension of their shapes
_TREES = ("tree", "tree_row", "wood")


class Planting(NamedTuple):
    """The foliage, or None if the area has none, and an account of it."""

    foliage: Foliage | None
    counts: dict[str, int]
    warnings: list[str]


def from_map(
    items: Sequence[Item], frame: LocalFrame, half_size_m: float, ground: Ground, rules: Vegetation
) -> Planting:
    """Plant OpenStreetMap's trees, rows and woods."""
    trees = [item for item in items if surrounding_kind(item.tags) in _TREES]
    shapes = in_metres(as_array(item.geometry for item in trees), frame)
    whole = [at for at, item in enumerate(trees) if surrounding_kind(item.tags) != "wood" or shapes[at].area]
    return _from_shapes(shapes[whole], [trees[at].tags for at in whole], half_size_m, ground, rules)


def from_file(path: Path, frame: LocalFrame | None, half_size_m: float, ground: Ground, rules: Vegetation) -> Planting:
    """Plant what a file holds. Without a frame, its coordinates are scene metres."""
    if is_raster(path):
        return _from_canopy(path, frame, half_size_m, ground, rules)
    if not is_map(path) and path.suffix.lower() in (".csv", ".tsv", ".txt"):
        return _from_shapes(*_listed_trees(path, frame), half_size_m, ground, rules)
    window = Region(frame.latitude, frame.longitude, half_size_m).box if frame else None
    request = Request("any", rules.layer, rules.crs, window, ("tree", "wood", "veg"), section="vegetation")
    layer = read_layer(path, request)
    rows = [(shape, plain_tags(tags_of(columns))) for shape, columns, _ in layer.features if shape is not None]
    if any(surrounding_kind(tags) in _TREES for _, tags in rows):  # an export of OpenStreetMap, which may hold more
        rows = [(shape, tags) for shape, tags in rows if surrounding_kind(tags) in _TREES]
    shapes = shapely.force_2d(as_array(shape for shape, _ in rows))
    shapes = shapes if frame is None else in_metres(shapes, frame)
    planting = _from_shapes(shapes, [tags for _, tags in rows], half_size_m, ground, rules)
    if layer.damaged:
        planting.warnings.append(f"Damaged features of {path.name} are left out: {len(layer.damaged):,}.")
    return planting


def _listed_trees(path: Path, frame: LocalFrame | None) -> tuple[NDArray[np.object_], list[dict[str, str]]]:
    choices = [("x_m", "y_m")] if frame is None else [("latitude", "longitude"), ("x_m", "y_m")]
    rows = read_rows(path, _PLACES | _SIZES, one_of=choices, max_rows=MAX_LISTED_TREES)
    columns = choices[0] if rows and set(choices[0]) <= rows[0].cells.keys() else choices[-1]
    places = np.array([[row.number(column) for column in columns] for row in rows], dtype=float).reshape(-1, 2)
    if len(blank := np.flatnonzero(np.isnan(places).any(axis=1))):
        raise rows[blank[0]].error(f"a tree needs its {' and '.join(columns)}.")
    if frame is not None and "latitude" in columns:
        places = np.column_stack(frame.to_local(latitude=places[:, 0], longitude=places[:, 1]))
    sizes = [{key: str(value) for key in _SIZES if (value := row.number(key)) is not None} for row in rows]
    return shapely.points(places), sizes


def _from_shapes(
    shapes: NDArray[np.object_],
    tags: Sequence[Mapping[str, str]],
    half_size_m: float,
    ground: Ground,
    rules: Vegetation,
) -> Planting:
    """Points and lines are widened to their crowns, which begin above their trunks. A wood is full from the ground."""
    from rasterio import Affine
    from rasterio.features import rasterize

    sizes = np.reshape([[_size_m(one, key) for key in _SIZES] for one in tags], (-1, 3))
    is_guessed = ~((sizes[:, 0] > 0) & (sizes[:, 0] <= _HIGHEST_M))
    height_m = np.where(is_guessed, rules.default_height_m, sizes[:, 0])
    diameter_m = np.where((sizes[:, 1] > 0) & (sizes[:, 1] <= _WIDEST_CROWN_M), sizes[:, 1], rules.crown_diameter_m)
    dimension = shapely.get_dimensions(shapes)
    base_m = np.where(dimension == 2, 0, np.minimum(rules.crown_base_m, height_m / 2))
    base_m = np.where(sizes[:, 2] < height_m, sizes[:, 2], base_m)
    reach_m = half_size_m + _WIDEST_CROWN_M / 2
    near = np.flatnonzero(np.isfinite(shapely.bounds(shapes)).all(axis=1))
    near = near[shapely.intersects(shapely.envelope(shapes[near]), shapely.box(-reach_m, -reach_m, reach_m, reach_m))]
    crowns = shapely.buffer(shapely.make_valid(shapes[near]), np.where(dimension == 2, 0, diameter_m / 2)[near])
    near, crowns = near[~shapely.is_empty(crowns)], crowns[~shapely.is_empty(crowns)]
    cell_m, count = _grid(half_size_m)
    place = Affine(cell_m, 0, -cell_m * count / 2, 0, cell_m, -cell_m * count / 2)

    def burnt(values: NDArray[np.float64], order: NDArray[np.intp]) -> Grid:
        grid = np.zeros((count, count), dtype=np.float32)
        if len(order):
            rasterize(zip(crowns[order], values[order].tolist(), strict=True), out=grid, transform=place)
        return grid

    base_m, height_m = base_m[near], height_m[near]
    foliage = _cropped(burnt(base_m, np.argsort(-base_m)), burnt(height_m, np.argsort(height_m)), cell_m, ground)
    counts = {words: int((dimension[near] == at).sum()) for at, words in enumerate(_KINDS)}
    counts["trees and woods without a usable height, given the default"] = int(is_guessed[near].sum())
    return _planting(foliage, {words: count for words, count in counts.items() if count}, [], rules)


def _size_m(tags: Mapping[str, str], key: str) -> float:
    text = next((tags[name] for name in (key, *_SIZES[key]) if name in tags), "")
    size_m = parse_length_m(text)
    return math.nan if size_m is None else size_m


def _from_canopy(
    path: Path, frame: LocalFrame | None, half_size_m: float, ground: Ground, rules: Vegetation
) -> Planting:
    raster = read_raster([path], frame, half_size_m, key="vegetation.source", crs=rules.crs)
    cell_m, count = _grid(half_size_m)
    along = (np.arange(count) + 0.5 - count / 2) * cell_m
    centres = np.reshape(np.meshgrid(along, along), (2, -1)).T
    height_m = raster.at(centres).reshape(count, count).astype(np.float32)
    if np.mean(height_m > _HIGHEST_M) > 0.5:
        raise InputError(
            f"{path} is mostly over {_HIGHEST_M:g} m, so it holds altitudes or codes. vegetation.source takes the "
            "canopy's height above the ground: subtract the terrain from it."
        )
    height_m[~((height_m >= _LOWEST_M) & (height_m <= _HIGHEST_M))] = 0
    warnings = list(raster.warnings)
    if (covered := raster.covers(centres[::97]).mean()) < 0.99:
        warnings.append(f"The canopy raster covers only {covered:.0%} of the area and its margin. The rest is bare.")
    counts = {"square metres under the canopy": round(np.count_nonzero(height_m) * cell_m**2)}
    return _planting(_cropped(np.zeros_like(height_m), height_m, cell_m, ground), counts, warnings, rules)


def _grid(half_size_m: float) -> tuple[float, int]:
    cell_m = float(math.ceil(2 * half_size_m / MAX_CELLS_A_SIDE))
    return cell_m, 2 * math.ceil(half_size_m / cell_m)


def _cropped(base_m: Grid, height_m: Grid, cell_m: float, ground: Ground) -> Foliage | None:
    """Cut a grid that is centred on the origin down to the cells that hold leaves."""
    rows, columns = np.nonzero(height_m)
    if not len(rows):
        return None
    middle = len(height_m) / 2
    ground_z_m = np.zeros_like(height_m)
    ground_z_m[rows, columns] = ground.z_m((np.column_stack([columns, rows]) + 0.5 - middle) * cell_m)
    box = np.s_[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    corner_m = (float(columns.min() - middle) * cell_m, float(rows.min() - middle) * cell_m)
    return Foliage(corner_m, cell_m, base_m[box].copy(), height_m[box].copy(), ground_z_m[box].copy())


def _planting(foliage: Foliage | None, counts: dict[str, int], warnings: list[str], rules: Vegetation) -> Planting:
    if foliage is None:
        bare = [f"vegetation.source is {Path(rules.file).name}, which has no trees in the area."] if rules.file else []
        return Planting(None, {}, [*warnings, *bare])
    return Planting(foliage, counts, warnings)
