"""Map files: which format one is in, what belongs to it, and its text piece by piece. This is light to import.

The content tells the format, as browsers often save a wrong suffix or none.
"""

import bz2
import codecs
import gzip
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from enum import Enum
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import Any

from irsplan.console import progress
from irsplan.errors import InputError
from irsplan.files import file_digest
from irsplan.inputs.text import encoding_of, locate, read_user_bytes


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
MAX_BYTES = 4_000_000_000  # of a map file, both as stored and once unpacked

_SIGNATURES = {
    rb"\0\0\x27\x0a": Format.SHAPEFILE,
    rb"SQLite format 3\0": Format.GEOPACKAGE,
    rb"PAR1": Format.GEOPARQUET,
    rb"fgb\x03": Format.FLATGEOBUF,
    rb"PK\x03\x04": Format.ZIP,
    rb"(?s:.{,11})OSMHeader": Format.OSM_PBF,
}
_OPENINGS = {  # of a text; the first that fits decides
    r"(?s:<\?.*?\?>\s*|<!--.*?-->\s*)*+<osm\b": Format.OSM_XML,
    r"(?s:<\?.*?\?>\s*|<!--.*?-->\s*)*+<(?:\w+:)?kml\b": Format.KML,
    r'<|\{(?s:.*?)"(?:Topology"|CityJSON|CityObjects")': None,
    r'\{(?s:(?!"(?:features|geometry)").)*?"(?:elements|osm3s|remark)"\s*:': Format.OVERPASS_JSON,
    r'\{(?!(?s:.*?)"coordinates"\s*:)(?s:.*?)"(?:geometryType|spatialReference|attributes)"\s*:': Format.ESRI_JSON,
    r'\{\s*["}]|\[\s*[\[{\]]': Format.GEOJSON,
    rf"""(?is:(?:.*?[\n,;\t|"] *)?{WKT.pattern})""": Format.WKT_TABLE,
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
    (r'\{(?s:.*?)"(?:CityJSON|CityObjects)', "CityJSON, a 3D model of a city", _CITY_JSON),
    (r'\{(?s:.*?)"type"\s*:\s*"Topology"', "TopoJSON", _OGR),
    (r"<(?s:.{0,2000}?)CityModel\b", "CityGML", _CITY_MODEL),
    (r"<(?s:.{0,2000}?)opengis\.net/(?:gml|wfs)", "GML", _OGR),
    (r"(?:<[?!][^>]*>\s*)*<gpx\b", "a GPX track", _OGR),
    (r"(?:<[?!][^>]*>\s*)*<scene\b", "a Sionna RT scene", "Name it in scene.file."),
    (r"(?i:(?:<[?!][^>]*>\s*)*<html|<!doctype html)", "a web page", "Download the data itself, not the page."),
)
_MAP_SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".kml", ".kmz", ".fgb", ".parquet", ".gpx")
_SIDECARS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".gpkg": (".gpkg-wal",)}
_RASTER_SIDECARS = (".prj", ".tfw", ".tifw", ".wld", ".hdr")
_RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".txt", ".grd", ".dem", ".hgt")
_CHUNK_BYTES = 1 << 20
_QUIET_BYTES = 20_000_000
_CONTROLS_AS_SPACES = bytes(max(byte, 32) for byte in range(256))  # a GeoJSON sequence has one before each feature
_NOT_FINITE = re.compile(rb"(?<=[:,\[]) *-?(?:NaN|Infinity)(?= *(?:[,\]}]|$))")  # Python writes these; JSON has none


def format_of(path: Path) -> Format:
    """Tell a map file's format. The error for any other names it, and says how to convert it."""
    if found := _format_of(path):
        return found
    start, opening = first_bytes(path).decode("latin-1"), opening_text(path)
    for pattern, name, remedy in _OTHERS:
        if re.match(pattern, start) or re.match(pattern, opening):
            raise InputError(f"{path} is {name}, which irsplan does not read here. {remedy}")
    if opening.startswith("<"):
        return Format.OSM_XML  # whose reader names what else it finds
    if path.suffix.lower() in _SIDECARS[".shp"]:
        raise InputError(f"{path} is part of a shapefile. Name the file that ends in .shp.")
    content = f"starts with {opening[:20]!r}" if opening else "is empty"
    raise InputError(f"{path} {content}, so it holds no shapes that irsplan can read. Give {VECTOR_NAMES}. {_OGR}")


def is_table(path: Path) -> bool:
    """Tell a plain table or a workbook from a GIS's file, even a damaged one."""
    if path.suffix.lower() in (".xlsx", *_MAP_SUFFIXES):
        return path.suffix.lower() == ".xlsx"
    return _format_of(path) is None or bool(re.search(rb"\[Content_Types]\.xml|mimetype", first_bytes(path)))


def _format_of(path: Path) -> Format | None:
    start = first_bytes(path)
    if found := next((found for pattern, found in _SIGNATURES.items() if re.match(pattern, start)), None):
        return found
    opening = opening_text(path)
    return next((found for pattern, found in _OPENINGS.items() if re.match(pattern, opening)), None)


def first_bytes(path: Path, count: int = 512) -> bytes:
    """Return the start of a map file, after checking that it is there and within the limit."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file. For a geodatabase: {_OGR}")
    start = read_user_bytes(path, float("inf"), count=count)
    _check_size(path, path.stat().st_size)
    return start


def _check_size(path: Path, size: int, state: str = "") -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{path} is {size / 1e9:,.1f} GB{state}, and the limit for a map file is {MAX_BYTES / 1e9:g} GB. "
            "Cut the city out of it first, with `osmium extract --bbox` or `ogr2ogr -spat`."
        )


def byte_chunks(path: Path) -> Iterator[bytes]:
    """Yield a file's content, unpacking gzip and bzip2. A long read shows its progress."""
    unpack: Any = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}.get(first_bytes(path, 3))
    try:
        with path.open("rb") as stored, unpack(stored) if unpack else stored as stream, ExitStack() as bars:
            advance, shown = None, 0
            while content := stream.read(_CHUNK_BYTES):
                _check_size(path, stream.tell(), " or more once unpacked")
                if stream.tell() > _QUIET_BYTES:
                    advance = advance or bars.enter_context(progress(f"Reading {path.name}", path.stat().st_size))
                    advance(stored.tell() - shown)
                    shown = stored.tell()
                yield content
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be read to its end ({error}). Download or save it again.") from error


def text_chunks(path: Path) -> Iterator[str]:
    """Yield a file's text, in the encoding of its first chunk."""
    first = next(chunks := byte_chunks(path), b"")
    encoding = (encoding_of(first) or "ascii").replace("ascii", "utf-8")  # The rest need not be ASCII.
    for text in codecs.iterdecode(chain([first], chunks), encoding, "replace"):
        yield text.replace("\x1a", "").replace("\ufeff", "")


def opening_text(path: Path) -> str:
    """Return the start of a file's text, without the space before it."""
    return next(text_chunks(path), "").lstrip()[:100_000]


def json_items(path: Path, prefix: str) -> Iterator[Any]:
    """Yield the values at a place in a JSON file, such as `features.item`. The empty prefix is each whole value."""
    import ijson

    def mended() -> Iterator[bytes]:
        """Yield UTF-8 that is strict JSON, in pieces that end before a comma."""
        rest = b""
        for chunk in chain(text_chunks(path), [","]):
            content = rest + chunk.encode(errors="replace").translate(_CONTROLS_AS_SPACES)
            if b"[" * 100 in content:
                raise ijson.JSONError("its lists are nested too deep")
            cut = content.rfind(b",") if b"," in content else len(content)
            piece, rest = content[:cut], content[cut:]
            yield _NOT_FINITE.sub(b"null", piece) if b"NaN" in piece or b"Infinity" in piece else piece

    try:
        yield from ijson.items(ijson.from_iter(filter(None, mended())), prefix, use_float=True, multiple_values=True)
    except (ijson.JSONError, UnicodeError) as error:
        cause = " ".join(str(error).replace("(right here) ------^", "").split())[:160]
        raise InputError(f"{path} is not valid JSON ({cause}). Download or save it again.") from error


class UserFiles:
    """Files that a step reads for itself, with their sidecars. They count by their content, which must then stay."""

    def __init__(self, folder: Path, names: Iterable[str | Path | None] = ()) -> None:
        self.folder, self._paths = folder, [locate(folder, str(name)) for name in names if name]
        self._first: list[tuple[str, str]] = []

    @property
    def cache_key(self) -> list[tuple[str, str]]:
        """No folder is part of it, so a workspace may move."""
        now = [(file.name, file_digest(file)) for path in self._paths for file in (path, *sidecars(path))]
        self._first = self._first or now
        if changed := set(now) ^ set(self._first):  # What was worked out so far rests on the other content.
            raise InputError(f"{min(changed)[0]} changed while it was being used. Run the same command again.")
        return now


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


def zip_members(path: Path, suffixes: tuple[str, ...]) -> list[str]:
    """Name the files in a zip archive that end in one of the suffixes."""
    with _archive(path) as archive:
        names = [name for name in archive.namelist() if not PurePosixPath(name).name.startswith("._")]
    return sorted(name for name in names if name.lower().endswith(suffixes))


@contextmanager
def unzipped(path: Path, member: str) -> Iterator[Path]:
    """Yield a temporary copy of one file of a zip archive, beside those that share its stem."""
    with tempfile.TemporaryDirectory() as folder:
        with _archive(path) as archive:
            entries = [one for one in archive.infolist() if one.filename.startswith(member.rpartition(".")[0] + ".")]
            _check_size(path, sum(entry.file_size for entry in entries), " once unpacked")
            copies = {entry.filename: archive.extract(entry, folder) for entry in entries}
        try:
            yield Path(copies[member])
        except InputError as error:
            raise InputError(str(error).replace(folder, str(path))) from error


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, NotImplementedError) as error:
        raise InputError(f"{path} is not a whole zip archive ({error}). Download it again, or unpack it.") from error
