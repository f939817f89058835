"""Which cells of the grid are to be covered."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from irsplan.errors import InputError
from irsplan.inputs.text import MAX_BYTES, locate
from irsplan.inputs.vectors import read_features, to_wgs84
from irsplan.layout.coordinates import frame_of, outside_area
from irsplan.layout.grid import CellGrid
from irsplan.params.schema import Params
from irsplan.params.world import Area

_NEARBY_DEG = 1.0


def target_mask(root: Path, params: Params) -> NDArray[np.bool_]:
    """Return [row - 1, column - 1], true for the target's cells, whether or not they are outdoors."""
    grid, target = CellGrid(params.area.size_m, params.grid.cell_m), params.target
    if target.polygon is not None:
        return _polygon_mask(locate(root, target.polygon), params.area, grid)
    mask = np.zeros((grid.count, grid.count), dtype=bool)
    (top, bottom), (left, right) = target.rows or (1, grid.count), target.columns or (1, grid.count)
    mask[top - 1 : bottom, left - 1 : right] = True
    return mask


def is_geojson(path: Path) -> bool:
    """Tell whether a polygon file can be read without GDAL, which is slow to import."""
    return path.suffix.lower() in (".geojson", ".json")


def polygon_overhang(root: Path, params: Params) -> float:
    """Return the share of the target polygon that lies outside the area."""
    if params.target.polygon is None:
        return 0.0
    region = _in_scene(_read_region(locate(root, params.target.polygon)), params.area)
    half_m = params.area.size_m / 2
    return float(1 - shapely.clip_by_rect(region, -half_m, -half_m, half_m, half_m).area / region.area)


def _polygon_mask(path: Path, area: Area, grid: CellGrid) -> NDArray[np.bool_]:
    region = _read_region(path)
    if _is_near(region, area):
        centres = grid.centres_m(*grid.indices())
        mask = shapely.intersects_xy(_in_scene(region, area), centres[:, 0], centres[:, 1])
        if mask.any():
            return mask.reshape(grid.count, grid.count)
    middle = region.representative_point()
    if problem := outside_area(area, middle.y, middle.x):
        raise InputError(f"{path} covers no cell: its middle at {problem} GeoJSON gives longitude first.")
    raise InputError(f"{path} holds the centre of no cell. Draw a larger polygon, or lower grid.cell_m.")


def _read_region(path: Path) -> Any:
    """Merge a file's polygons, in longitude and latitude."""
    shapes = [feature.geometry for feature in read_features(path)] if is_geojson(path) else _read_with_gdal(path)
    parts = shapely.get_parts(shapely.get_parts(np.array(shapes, dtype=object)))
    polygons = [part for part in parts if part.geom_type == "Polygon"]
    if not np.isfinite(shapely.get_coordinates(polygons)).all():
        raise InputError(f"{path} has coordinates that are not numbers. Export it again in WGS84 (EPSG:4326).")
    region = shapely.union_all(shapely.make_valid(polygons, method="structure", keep_collapsed=False))
    if region.area == 0:
        raise InputError(f"{path} holds no polygon. Draw the target as an area, not as lines or points.")
    return region


def _read_with_gdal(path: Path) -> list[Any]:
    import pyogrio

    try:
        if path.stat().st_size > MAX_BYTES:
            size = f"{path.stat().st_size / 1e6:,.0f} MB, and the limit is {MAX_BYTES / 1e6:g} MB"
            raise InputError(f"{path} is {size}. Export only the target's polygons.")
        layers = [
            name for name, kind in pyogrio.list_layers(path) if kind and "Point" not in kind and "Line" not in kind
        ]
        if len(layers) > 1:
            raise InputError(f"{path} has several layers ({', '.join(layers)}). Export the target's layer alone.")
        if not layers:
            return []
        description, _, geometries, _ = pyogrio.raw.read(path, layer=layers[0], columns=[], force_2d=True)
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot read {path} ({error}). Save the target as GeoJSON or GeoPackage.") from error
    shapes = shapely.from_wkb(geometries, on_invalid="fix")
    return to_wgs84(shapes, description["crs"], path) if description["crs"] else list(shapes)


def _is_near(region: Any, area: Area) -> bool:
    west, south, east, north = region.bounds
    on_globe = max(-west, east) <= 360 and max(-south, north) <= 90
    return bool(on_globe and south - _NEARBY_DEG < area.latitude < north + _NEARBY_DEG)


def _in_scene(region: Any, area: Area) -> Any:
    frame = frame_of(area)
    return shapely.transform(region, lambda xy: np.column_stack(frame.to_local(latitude=xy[:, 1], longitude=xy[:, 0])))
