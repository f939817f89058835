"""The one reader of rasters: GeoTIFF, ASCII grid and SRTM tiles, of which only a window is read."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
from numpy.typing import NDArray

from irsplan.arrays import Flags, Floats
from irsplan.errors import InputError
from irsplan.inputs.formats import byte_chunks, first_bytes, plainly_named, unzipped, zip_members
from irsplan.inputs.frame import LocalFrame
from irsplan.inputs.quantities import convert, is_unit

MAX_WINDOW_PIXELS = 400_000_000  # of one file, under the area
MAX_TEXT_BYTES = 500_000_000  # An ASCII grid has no index, so all that comes before the window must be read.


_KEPT_PIXELS = 16_000_000
_LOWEST_M, _HIGHEST_M = -500.0, 9000.0  # all else is some program's mark for no data
_SUFFIXES = (".tif", ".tiff", ".asc", ".hgt")
_DRIVERS = {".tif": "GTiff", ".asc": "AAIGrid", ".hgt": "SRTMHGT"}
_BAND_WORDS = {"terrain": "elev|alti|dem|dtm", "buildings": "height|dsm", "vegetation": "height|chm"}
TO_GEOTIFF = "Give a GeoTIFF, an ASCII grid or an SRTM .hgt tile; `gdal_translate FILE out.tif` converts others."


def _mapped(affine: Any, x: Any, y: Any) -> tuple[Any, Any]:
    return affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f


class _Tile(NamedTuple):
    values_m: NDArray[np.float32]  # [row, column]; NaN is a void
    to_file: Any  # the affine map from (column, row) to the file's coordinates
    from_scene: pyproj.Transformer | None

    def pixel_of(self, points_m: Floats) -> tuple[Floats, Floats]:
        """Return the fractional rows and columns, counted from the corner of the first pixel."""
        x, y = self.from_scene.transform(*points_m.T) if self.from_scene else points_m.T
        with np.errstate(invalid="ignore"):
            column, row = _mapped(~self.to_file, x, y)
        return row, column

    def point_of(self, row: NDArray[Any], column: NDArray[Any]) -> Floats:
        x, y = _mapped(self.to_file, column + 0.5, row + 0.5)
        return np.column_stack(self.from_scene.transform(x, y, direction="INVERSE") if self.from_scene else (x, y))

    def holds(self, row: Floats, column: Floats) -> Flags:
        return (row >= 0) & (row < self.values_m.shape[0]) & (column >= 0) & (column < self.values_m.shape[1])

    @property
    def pixel_m(self) -> float:
        corner, *neighbours = self.point_of(np.array([0, 0, 1]), np.array([0, 1, 0]))
        return float(np.linalg.norm(neighbours - corner, axis=1).min())


@dataclass(frozen=True)
class Raster:
    """Values in metres around the area, from one file or several. Where files overlap, the first with a value wins."""

    tiles: Sequence[_Tile]
    warnings: Sequence[str]

    @property
    def pixel_m(self) -> float:
        """The shorter side of the finest pixel."""
        return min(tile.pixel_m for tile in self.tiles)

    def covers(self, points_m: Floats) -> Flags:
        """Tell whether each [point, 2] lies in some file, be it on a void."""
        return np.asarray(np.any([tile.holds(*tile.pixel_of(points_m)) for tile in self.tiles], axis=0))

    def at(self, points_m: Floats, *, smooth: bool = False) -> Floats:
        """Return the value of the pixel at each [point, 2], or one between the four nearest; NaN if there is none."""
        from scipy.ndimage import map_coordinates

        found = np.full(len(points_m), np.nan)
        for tile in self.tiles:
            row, column = tile.pixel_of(points_m)
            asked = np.isnan(found) & tile.holds(row, column)
            places = [row[asked] - 0.5, column[asked] - 0.5]
            found[asked] = map_coordinates(tile.values_m, places, float, order=int(smooth), mode="nearest")
        return found

    def lattice(self, half_size_m: float, block: int) -> "Lattice":
        """Return the finest file's pixels under a square, in whole blocks of `block` steps a side.

        The blocks count from the origin of that file's coordinates, so they lie alike for every area.
        """
        finest = min(self.tiles, key=lambda tile: round(tile.pixel_m, 1))
        zero = np.floor(np.add(_mapped(~finest.to_file, 0, 0)[::-1], 0.123)).astype(int)  # not half a pixel: no tie
        under = np.transpose(finest.pixel_of(_probes(half_size_m))) - 0.5 - zero
        first = np.floor(under.min(axis=0) / block).astype(int) * block + zero
        last = np.ceil(under.max(axis=0) / block).astype(int) * block + zero
        row, column = np.mgrid[first[0] : last[0] + 1, first[1] : last[1] + 1]
        values_m, own = np.full(row.shape, np.nan), finest.holds(row, column)
        values_m[own] = finest.values_m[row[own], column[own]]
        if len(self.tiles) > 1:
            others = np.isnan(values_m)
            points_m = finest.point_of(row[others], column[others])
            values_m[others], own[others] = self.at(points_m), self.covers(points_m)
        return Lattice(values_m, own, lambda pixels: finest.point_of(*(pixels + first).T))


class Lattice(NamedTuple):
    """Values [row, column] on one grid; whether a file covers each; and the way from [pixel, 2] to scene metres."""

    values_m: Floats
    is_covered: Flags
    to_scene: Callable[[Floats], Floats]


def is_raster(path: Path) -> bool:
    """Tell a raster, or an archive of them, from any other file."""
    start = first_bytes(path)
    return bool(zip_members(path, _SUFFIXES) if start.startswith(b"PK\x03\x04") else _suffix_for(path, start))


def read_raster(
    paths: Sequence[Path],
    frame: LocalFrame | None,
    half_size_m: float,
    *,
    key: str,
    crs: str | None = None,
    unit: str | None = None,
    band: str | None = None,
    least_pixel_m: float = 0,
    beyond_pixels: int = 2,
) -> Raster:
    """Read the square around the scene's origin. Without a frame, the files' coordinates are scene metres.

    `key` is the parameter that names the files. `crs` and `unit` override what the files say, and `band` is a number or
    a name. Pixels under `least_pixel_m` are thinned, in the same way for every area.
    """
    tiles, remarks, elsewhere = [], [], []
    for name, dataset in _datasets(paths):
        whole = _Tile(np.empty(0, np.float32), dataset.transform, _from_scene(name, dataset, frame, crs, key))
        step = math.ceil(least_pixel_m / whole.pixel_m) if least_pixel_m else 1
        if (window := _window(name, dataset, whole, half_size_m, step, beyond_pixels)) is None:
            elsewhere.append(f"{name} lies around {_whereabouts(dataset, whole)}")
            continue
        index = _band_index(name, dataset, band, key)
        unit_m = _unit_m(name, dataset, index, unit, key)
        if unit_m is None and dataset.crs and dataset.crs.is_projected and dataset.crs.linear_units_factor[1] < 1:
            remedy = f"If its values are, set {_sibling(key, 'unit')}: ft."
            remarks.append(f"{Path(name).name} is read as metres, but its coordinates are in feet. {remedy}")
        tiles.append(_Tile(*_values(dataset, index, window, step, unit_m or 1.0), whole.from_scene))
    if not tiles:
        remedy = "Give the tile that holds the area, or check area.latitude and area.longitude."
        raise InputError(f"{key} misses the area: {'; '.join(elsewhere[:3])}. {remedy}")
    return Raster(tiles, remarks)


def _datasets(paths: Sequence[Path]) -> Iterator[tuple[str, Any]]:
    for path in paths:
        if not first_bytes(path).startswith(b"PK\x03\x04"):
            with _opened(path, str(path)) as dataset:
                yield str(path), dataset
            continue
        if not (members := zip_members(path, _SUFFIXES)):
            raise InputError(f"{path} is a zip archive without a raster in it. {TO_GEOTIFF}")
        for member in members:
            with unzipped(path, member) as copy, _opened(copy, f"{path}/{member}") as dataset:
                yield f"{path}/{member}", dataset


def _suffix_for(path: Path, start: bytes) -> str | None:
    if re.match(rb"II[*+]\0|MM\0[*+]", start):
        return ".tif"
    if start.startswith(b"\x1f\x8b"):
        return next((one[:4] for one in _SUFFIXES if path.name.lower().endswith(f"{one}.gz")), None)
    if re.match(rb"(?i)(?:\xef\xbb\xbf)?\s*n(?:cols|rows)\s", start):
        return ".asc"
    return ".hgt" if path.suffix.lower() == ".hgt" else None


@contextmanager
def _opened(path: Path, name: str) -> Iterator[Any]:
    import rasterio

    start = first_bytes(path)
    if (suffix := _suffix_for(path, start)) is None:
        raise InputError(f"{name} is not a raster that irsplan reads. {TO_GEOTIFF}")
    if suffix == ".asc" and path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"{name} is over {MAX_TEXT_BYTES / 1e6:g} MB, the limit for an ASCII grid. {TO_GEOTIFF}")
    try:
        with plainly_named(path, suffix) as link, warnings.catch_warnings(), rasterio.Env():
            warnings.simplefilter("ignore")
            if start.startswith((b"\x1f\x8b", b"\xef\xbb\xbf")):
                link.unlink()
                with link.open("wb") as copy:  # unpacked, and without the mark of UTF-8
                    copy.write(next(chunks := byte_chunks(path), b"").removeprefix(b"\xef\xbb\xbf"))
                    copy.writelines(chunks)
            with rasterio.open(link, driver=_DRIVERS[suffix]) as dataset:
                if dataset.count >= 3 and dataset.dtypes[0] == "uint8":
                    raise InputError(f"{name} is a picture in colour, not a grid of heights. Download the raw data.")
                yield dataset
    except (rasterio.errors.RasterioError, OSError) as error:
        raise _damaged(name, suffix) from error


def _damaged(name: str, suffix: str = "") -> InputError:
    hint = " An SRTM tile must keep a name like N43E007.hgt, which says where it lies." if suffix == ".hgt" else ""
    return InputError(f"{name} cannot be read as a whole raster.{hint} Download or export it again.")


def _from_scene(
    name: str, dataset: Any, frame: LocalFrame | None, chosen: str | None, key: str
) -> pyproj.Transformer | None:
    if dataset.transform.is_identity:
        raise InputError(f"{name} does not say where it lies. Put its world file beside it, or export it as GeoTIFF.")
    stated = chosen or (dataset.crs.to_wkt() if dataset.crs else None)
    if frame is None:
        if stated:
            raise InputError(f"{name} lies on the Earth, and the scene does not. Set area.latitude and area.longitude.")
        return None
    west, south, east, north = dataset.bounds
    if stated is None and west <= frame.longitude <= east <= 361 and -91 <= south <= frame.latitude <= north <= 91:
        stated = "EPSG:4326"
    try:
        return pyproj.Transformer.from_crs(frame.projection.crs, pyproj.CRS(stated).to_2d(), always_xy=True)
    except pyproj.exceptions.ProjError as error:
        section = key.partition(".")[0]
        remedy = "Put its .prj beside it" if section == "buildings" else f"Set {section}.crs, such as EPSG:25830"
        raise InputError(f"{name} names no coordinate system that is known. {remedy}.") from error


def _probes(half_size_m: float) -> Floats:
    return np.reshape(np.meshgrid(*[np.linspace(-half_size_m, half_size_m, 9)] * 2), (2, -1)).T


def _window(name: str, dataset: Any, whole: _Tile, half_size_m: float, step: int, beyond: int) -> Any:
    """Return the pixels under a square and `beyond` steps around it, in whole steps from the file's corner."""
    from rasterio.windows import Window

    row, column = whole.pixel_of(_probes(half_size_m))
    if not np.isfinite([column, row]).all():
        return None
    left, top = (step * max(0, math.floor(each.min() / step) - beyond) for each in (column, row))
    right = step * min(dataset.width // step, math.ceil(column.max() / step) + beyond)
    bottom = step * min(dataset.height // step, math.ceil(row.max() / step) + beyond)
    if left >= right or top >= bottom:
        return None
    if (pixels := (right - left) * (bottom - top)) > MAX_WINDOW_PIXELS:
        raise InputError(
            f"{name} has {pixels / 1e6:,.0f} million pixels under the area, and the limit is "
            f"{MAX_WINDOW_PIXELS / 1e6:g} million. Make it coarser, with `gdalwarp -tr 1 1`."
        )
    return Window(left, top, right - left, bottom - top)


def _whereabouts(dataset: Any, whole: _Tile) -> str:
    x, y = _mapped(whole.to_file, dataset.width / 2, dataset.height / 2)
    if whole.from_scene is None:
        return f"x {x:.0f} m, y {y:.0f} m"
    longitude, latitude = pyproj.Transformer.from_crs(whole.from_scene.target_crs, 4326, True).transform(x, y)
    return f"latitude {latitude:.3f}, longitude {longitude:.3f}"


def _sibling(key: str, name: str) -> str:
    """Name the parameter that gives the unit or the band of the raster under `key`."""
    return f"{key}_{name}" if key.startswith("buildings") else f"{key.partition('.')[0]}.{name}"


def _band_index(name: str, dataset: Any, chosen: str | None, key: str) -> int:
    """Return the band that the user chose, or else the only one, or the only one that is named as heights are."""
    bands = enumerate(zip(dataset.descriptions, dataset.colorinterp, strict=True))
    titles = {at: title or "" for at, (title, colour) in bands if colour.name != "alpha"}
    if chosen is not None:
        fitting = [at for at, title in titles.items() if chosen.casefold() in (str(at + 1), title.casefold())]
    else:
        words = _BAND_WORDS[key.partition(".")[0]]
        fitting = [at for at, title in titles.items() if len(titles) == 1 or re.search(words, title.casefold())]
    if len(fitting) != 1:
        listed = ", ".join(f"{at + 1}" + f" ({title[:40]!r})" * bool(title) for at, title in titles.items())
        raise InputError(f"{name} has the bands {listed}. Set {_sibling(key, 'band')} to the one that holds heights.")
    return fitting[0]


def _unit_m(name: str, dataset: Any, index: int, chosen: str | None, key: str) -> float | None:
    """Return the unit of the values, if the user, the band or the vertical axis gives it."""
    if stated := chosen or dataset.units[index] or dataset.tags(index + 1).get("units"):
        # as in `US survey foot`, `0.1 m` or `m a.s.l.`
        words = [word for word in re.findall(r"[^\W\d]+", stated) if is_unit(word, "m") and word != "in"] or [stated]
        if len(words) > 1 or not is_unit(words[0], "m"):
            remedy = f"If they are heights, set {_sibling(key, 'unit')}."
            raise InputError(f"{name} gives its values in {stated[:40]!r}, which is no known length. {remedy}")
        return convert(float(size[0]) if (size := re.match(r"\d*\.?\d+", stated)) else 1, words[0], "m")
    axes = pyproj.CRS(dataset.crs.to_wkt()).axis_info if dataset.crs else []
    return axes[2].unit_conversion_factor if len(axes) > 2 else None


def _values(dataset: Any, index: int, window: Any, step: int, unit_m: float) -> tuple[NDArray[np.float32], Any]:
    from rasterio import Affine
    from rasterio.errors import RasterioError

    step = max(step, math.ceil(math.sqrt(window.width * window.height / _KEPT_PIXELS)))
    shape = (math.ceil(window.height / step), math.ceil(window.width / step))
    try:
        stored = dataset.read(index + 1, window=window, out_shape=shape, masked=True)
    except RasterioError as error:
        raise _damaged(Path(dataset.name).name) from error
    with np.errstate(over="ignore", invalid="ignore"):
        values = (stored.astype(np.float32).filled(np.nan) * dataset.scales[index] + dataset.offsets[index]) * unit_m
    values[~((values > _LOWEST_M) & (values < _HIGHEST_M))] = np.nan
    return values, dataset.window_transform(window) * Affine.scale(window.width / shape[1], window.height / shape[0])
