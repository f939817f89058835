"""Map files: which format one is in, what belongs to it, and its text piece by piece. This is light to import.

The content tells the format, as browsers often save a wrong suffix or none.
"""

import bz2
import codecs
import gzip
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from enum import Enum
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from irsplan.console import progress
from irsplan.errors import InputError
from irsplan.files import file_digest
from irsplan.inputs.text import encoding_of, locate

MAX_BYTES = 4_000_000_000
"""The largest map file, both as stored and once unpacked."""

_CHUNK_BYTES = 1 << 20
_QUIET_BYTES = 20_000_000
_CONTROLS_AS_SPACES = bytes(max(byte, 32) for byte in range(256))  # a GeoJSON sequence has one before each feature
_NOT_FINITE = re.compile(rb"(?<=[:,\[]) *-?(?:NaN|Infinity)(?= *[,\]}])")  # Python writes these, though JSON has none
_TOO_DEEP = b"[" * 100


def too_large(path: Path, size: str) -> InputError:
    """Make the error for a file past the limit."""
    return InputError(
        f"{path} is {size}, and the limit for a map file is {MAX_BYTES / 1e9:g} GB. "
        "Cut the city out of it first, with `osmium extract --bbox` or `ogr2ogr -spat`."
    )


def text_chunks(path: Path) -> Generator[str, None, None]:
    """Yield a file's text, unpacking gzip and bzip2. A long read shows its progress."""
    try:
        with path.open("rb") as stored, _unpacked(stored) as stream, ExitStack() as bars:
            advance, shown = None, 0
            content = stream.read(_CHUNK_BYTES)
            encoding = encoding_of(content) or "utf-8"
            decoder = codecs.getincrementaldecoder(encoding)("replace")  # Only names are at stake, never geometry.
            while content:
                if stream.tell() > MAX_BYTES:
                    raise too_large(path, f"over {MAX_BYTES / 1e9:g} GB once unpacked")
                if stream.tell() > _QUIET_BYTES:
                    advance = advance or bars.enter_context(progress(f"Reading {path.name}", path.stat().st_size))
                    advance(stored.tell() - shown)
                    shown = stored.tell()
                yield decoder.decode(content).replace("\x1a", "").replace("\ufeff", "")
                content = stream.read(_CHUNK_BYTES)
    except (OSError, EOFError, zlib.error, LookupError) as error:
        raise InputError(f"{path} cannot be read to its end ({error}). Download or save it again.") from error


def opening_text(path: Path) -> str:
    """Return the first piece of a file's text, without the space before it."""
    with closing(text_chunks(path)) as chunks:
        return next(chunks, "").lstrip()


def text_lines(path: Path) -> Iterator[str]:
    """Yield a file's lines, each with its end."""
    rest = ""
    for chunk in text_chunks(path):
        *lines, rest = re.split(r"\r\n?|\n", rest + chunk)
        yield from (f"{line}\n" for line in lines)
    yield rest


def json_items(path: Path, prefix: str) -> Iterator[Any]:
    """Yield the values at a place in a JSON file, such as `features.item`. The empty prefix is each whole value."""
    import ijson

    return _parsed(path, ijson.items_coro, prefix)


def json_keys(path: Path) -> Iterator[str]:
    """Yield the keys of the file's first object, reading no further than the caller asks."""
    import ijson

    depth = 0
    for event, value in _parsed(path, ijson.basic_parse_coro):
        depth += event.startswith("start_") - event.startswith("end_")
        if depth == 0:
            return
        if depth == 1 and event == "map_key":
            yield value


def _parsed(path: Path, coroutine: Any, *arguments: str) -> Iterator[Any]:
    import ijson

    found = ijson.sendable_list()
    parser = coroutine(found, *arguments, use_float=True, multiple_values=True)
    try:
        for piece in _strict_json(path):
            parser.send(piece)
            yield from found
            found.clear()
        parser.close()
        yield from found
    except (ijson.JSONError, UnicodeError) as error:
        cause = " ".join(str(error).replace("(right here) ------^", "").split())[:160]
        raise InputError(f"{path} is not valid JSON ({cause}). Download or save it again.") from error


def _strict_json(path: Path) -> Iterator[bytes]:
    """Yield the file as UTF-8, in small pieces, with what lenient writers put in it mended."""
    rest = b""
    for chunk in text_chunks(path):
        content = rest + chunk.encode(errors="replace").translate(_CONTROLS_AS_SPACES)
        if _TOO_DEEP in content:
            raise InputError(f"{path} is not valid JSON (its lists are nested too deep). Download or save it again.")
        if b"NaN" in content or b"Infinity" in content:
            content = _NOT_FINITE.sub(b"null", content)
        for start in range(0, len(content) - 64, 1 << 16):
            yield content[start : min(start + (1 << 16), len(content) - 64)]
        rest = content[-64:]
    if rest:
        yield rest


def _unpacked(stored: IO[bytes]) -> IO[bytes]:
    signature = stored.read(3)
    stored.seek(0)
    if signature.startswith(b"\x1f\x8b"):
        return cast("IO[bytes]", gzip.open(stored))
    return bz2.open(stored) if signature == b"BZh" else stored


class Format(Enum):
    """A format that irsplan reads. The value is its usual suffix."""

    GEOJSON = ".geojson"
    ESRI_JSON = ".json"
    GEOPACKAGE = ".gpkg"
    GEOPARQUET = ".parquet"
    FLATGEOBUF = ".fgb"
    SHAPEFILE = ".shp"
    KML = ".kml"
    ZIP = ".zip"
    WKT_TABLE = ".csv"
    OSM_XML = ".osm"
    OSM_PBF = ".pbf"
    OVERPASS_JSON = ".overpass"


OSM_FORMATS = (Format.OSM_XML, Format.OSM_PBF, Format.OVERPASS_JSON)
VECTOR_NAMES = "GeoJSON, GeoPackage, GeoParquet, FlatGeobuf, a shapefile, KML, KMZ, Esri JSON or CSV with WKT"
WKT = re.compile(r"(?:SRID=(\d+);)?((?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)\s?[ZM]*\s?\(", re.I)

_SIGNATURES = {
    b"\0\0\x27\x0a": Format.SHAPEFILE,
    b"SQLite format 3\0": Format.GEOPACKAGE,
    b"PAR1": Format.GEOPARQUET,
    b"fgb\x03": Format.FLATGEOBUF,
    b"PK\x03\x04": Format.ZIP,
}
_OGR = "Convert it with `ogr2ogr out.gpkg FILE`, or export it from QGIS as a GeoPackage."
_CITY_MODEL = "Export its buildings as a GeoPackage with 3D polygons, or as a Sionna RT scene for scene.file."
_CITY_JSON = f"Open it in QGIS with the CityJSON Loader plugin. {_CITY_MODEL}"
_RASTER = "Rasters go in terrain.file, buildings.height_raster or vegetation.source."
_MESH = "Export it from Blender as a Sionna RT scene, and name that in scene.file."
_OTHERS = (  # a pattern for the start of the file, what it is, and what to do
    (r"II[*+]\0|MM\0[*+]|(?i:ncols\s)", "a raster", _RASTER),
    (r"\x89PNG|\xff\xd8\xff|%PDF", "a picture or a document", "Get the map as data, not as a drawing."),
    (r"7z\xbc\xaf|Rar!|\xfd7zXZ|\x28\xb5\x2f\xfd|(?s:.{257})ustar", "an archive", "Unpack it, and name the map in it."),
    (r"\xd0\xcf\x11\xe0", "an Office document", "Save it as CSV."),
    (r"AC10\d\d", "an AutoCAD drawing", f"Save it as DXF. {_OGR}"),
    (r"\s*(?:0\s+SECTION|999\s)", "a DXF drawing", _OGR),
    (r"LASF", "a LiDAR point cloud", f"Make a raster of it, with PDAL or QGIS. {_RASTER}"),
    (r"PMTiles", "a set of map tiles", _OGR),
    (r"ARROW1", "an Arrow file", "Save it as GeoParquet."),
    (r"\xff\xe0\x04o5[mc]2", "an .o5m file", "Convert it with `osmium cat FILE -o out.osm.pbf`."),
    (r"(?i:!table|version\s+\d+\s+charset)", "a MapInfo table", _OGR),
    (r"glTF|ply\s|BLENDER|Kaydara|(?:#.*\s+)*(?:mtllib|[ov]) ", "a 3D model", _MESH),
    (r"ISO-10303-21", "an IFC model", _MESH),
    (r'\{(?s:.{0,2000}?)"(?:CityJSON|CityObjects)', "CityJSON, a 3D model of a city", _CITY_JSON),
    (r'\{(?s:.{0,2000}?)"type"\s*:\s*"Topology"', "TopoJSON", _OGR),
    (r"<(?s:.{0,2000}?)CityModel\b", "CityGML", _CITY_MODEL),
    (r"<(?s:.{0,2000}?)opengis\.net/(?:gml|wfs)", "GML", _OGR),
    (r"(?:<[?!][^>]*>\s*)*<gpx\b", "a GPX track", _OGR),
    (r"(?:<[?!][^>]*>\s*)*<scene\b", "a Sionna RT scene", "Name it in scene.file."),
    (r"(?i:(?:<[?!][^>]*>\s*)*<html|<!doctype html)", "a web page", "Download the data itself, not the page."),
)
_SIDECARS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".gpkg": (".gpkg-wal",)}
_RASTER_SIDECARS = (".prj", ".tfw", ".tifw", ".wld", ".hdr")
_RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".txt", ".grd", ".dem", ".hgt")


def format_of(path: Path) -> Format:
    """Tell a map file's format. The error for any other names it, and says how to convert it."""
    start = first_bytes(path)
    if found := _format_of(path, start):
        return found
    opening = opening_text(path)
    for pattern, name, remedy in _OTHERS:
        if re.match(pattern, start.decode("latin-1")) or re.match(pattern, opening[:4000]):
            raise InputError(f"{path} is {name}, which irsplan does not read here. {remedy}")
    if opening.startswith("<"):
        return Format.OSM_XML  # whose reader names what else it finds
    if path.suffix.lower() in _SIDECARS[".shp"]:
        raise InputError(f"{path} is part of a shapefile. Name the file that ends in .shp.")
    content = f"starts with {opening[:20]!r}" if opening else "is empty"
    raise InputError(f"{path} {content}, so it holds no shapes that irsplan can read. Give {VECTOR_NAMES}. {_OGR}")


def is_map(path: Path) -> bool:
    """Tell a file with shapes in it from a plain table, or from anything else."""
    start = first_bytes(path)
    return _format_of(path, start) is not None and b"[Content_Types].xml" not in start and b"mimetype" not in start


def first_bytes(path: Path) -> bytes:
    """Return the start of a file, after checking that it is there and within the limit."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file. For a geodatabase: {_OGR}")
        if not path.is_file():
            raise InputError(f"{path} does not exist. Check the path.")
        if (size := path.stat().st_size) > MAX_BYTES:
            raise too_large(path, f"{size / 1e9:.1f} GB")
        with path.open("rb") as stream:
            return stream.read(512)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from error


class UserFiles:
    """Files that a step reads for itself, with their sidecars. They count by their content as it is now."""

    def __init__(self, folder: Path, names: Iterable[str | Path | None] = ()) -> None:
        self.folder, self._paths = folder, [locate(folder, str(name)) for name in names if name]

    @property
    def cache_key(self) -> list[tuple[str, str]]:
        """No folder is part of it, so a workspace may move."""
        return [(file.name, file_digest(file)) for path in self._paths for file in (path, *sidecars(path))]


def sidecars(path: Path) -> list[Path]:
    """Return the files beside a file that hold some of its content, such as a shapefile's .dbf or a grid's .prj."""
    is_raster = path.suffix.lower() in _RASTER_SUFFIXES
    suffixes = (*_RASTER_SIDECARS, f"{path.suffix}.aux.xml") if is_raster else _SIDECARS.get(path.suffix.lower(), ())
    found = {
        suffix: sidecar
        for suffix in suffixes
        for sidecar in (path.with_suffix(suffix.upper()), path.with_suffix(suffix))
        if sidecar.is_file() and sidecar.stat().st_size
    }
    return list(found.values())


@contextmanager
def plainly_named(path: Path, suffix: str) -> Iterator[Path]:
    """Yield a link to a file, beside links to its sidecars, under a name in which GDAL finds no syntax of its own."""
    stem = re.sub(r"[^\w. -]", "_", path.stem)
    with tempfile.TemporaryDirectory() as folder:
        for sidecar in sidecars(path):
            Path(folder, stem + sidecar.name[len(path.stem) :].lower()).symlink_to(sidecar.absolute())
        link = Path(folder, stem + suffix)
        link.symlink_to(path.absolute())
        yield link


def zip_members(path: Path, suffixes: Iterable[str]) -> list[str]:
    """Name the files in a zip archive that end in one of the suffixes."""
    with _archive(path) as archive:
        names = [name for name in archive.namelist() if not PurePosixPath(name).name.startswith("._")]
    return sorted(name for name in names if name.lower().endswith(tuple(suffixes)))


@contextmanager
def unzipped(path: Path, member: str) -> Iterator[Path]:
    """Yield a temporary copy of one file of a zip archive, beside those that share its stem."""
    stem = member.rpartition(".")[0] + "."
    with tempfile.TemporaryDirectory() as folder:
        with _archive(path) as archive:
            entries = [one for one in archive.infolist() if one.filename.startswith(stem)]
            entries = [one for one in entries if "/" not in one.filename[len(stem) :]]
            if (size := sum(entry.file_size for entry in entries)) > MAX_BYTES:
                raise too_large(path, f"{size / 1e9:.1f} GB once unpacked")
            for entry in entries:
                with archive.open(entry) as packed, Path(folder, PurePosixPath(entry.filename).name).open("wb") as copy:
                    shutil.copyfileobj(packed, copy)
        try:
            yield Path(folder, PurePosixPath(member).name)
        except InputError as error:
            raise InputError(str(error).replace(folder, str(path))) from error


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, NotImplementedError) as error:
        raise InputError(f"{path} is not a whole zip archive ({error}). Download it again, or unpack it.") from error


def _format_of(path: Path, start: bytes) -> Format | None:
    for signature, found in _SIGNATURES.items():
        if start.startswith(signature):
            return found
    if b"OSMHeader" in start[:20]:
        return Format.OSM_PBF
    opening = opening_text(path)[:100_000]
    if opening.startswith("<"):
        root = re.match(r"(?:<\?.*?\?>\s*|<!--.*?-->\s*)*<(?:\w+:)?(\w+)", opening, re.DOTALL)
        return {"osm": Format.OSM_XML, "kml": Format.KML}.get(root[1]) if root else None
    if re.match(r'\{\s*["}]|\[\s*[\[{\]]', opening):
        return _json_format(path, opening)
    return Format.WKT_TABLE if re.search(rf"""(?:^|[,;\t|"])\s*{WKT.pattern}""", opening, re.I | re.M) else None


def _json_format(path: Path, opening: str) -> Format | None:
    if re.search(r'"type"\s*:\s*"(?:Topology"|CityJSON)|"CityObjects"', opening[:2000]):
        return None
    for key in json_keys(path):
        if key == "CityObjects":
            raise InputError(f"{path} is CityJSON, a 3D model of a city, which irsplan does not read. {_CITY_JSON}")
        if key in ("elements", "osm3s", "remark"):
            return Format.OVERPASS_JSON
        if key in ("geometryType", "spatialReference"):
            return Format.ESRI_JSON
        if key == "features":
            is_esri = re.search(r'"attributes"\s*:', opening) and not re.search(r'"coordinates"\s*:', opening)
            return Format.ESRI_JSON if is_esri else Format.GEOJSON
    return Format.GEOJSON
