"""Quick checks of the parameters of the world, for `irsplan check`. This is light to import."""

from collections.abc import Collection, Iterator
from pathlib import Path

from irsplan.errors import InputError
from irsplan.inputs.formats import OSM_FORMATS, first_bytes, format_of
from irsplan.inputs.text import locate
from irsplan.params.mistakes import Mistake
from irsplan.params.section import Section
from irsplan.params.world import LOSS_KEYS, Area, Buildings, Osm, Scene, Terrain, Vegetation
from irsplan.world.sources.locations import (
    NO_ADDRESS,
    OVERPASS,
    is_file_name,
    scene_files,
    server_name,
)

_FILE_KEYS = ("layer", "crs", "unit", "band", "columns", "sheet")


def mistakes(
    area: Area, osm: Osm, buildings: Buildings, terrain: Terrain, vegetation: Vegetation, scene: Scene
) -> Iterator[Mistake]:
    """Find the settings that cannot work together. No file is read."""
    lacking = [key for key in ("latitude", "longitude") if getattr(area, key) is None]
    if lacking and (scene.file is None or len(lacking) == 1):
        yield Mistake(f"area.{lacking[0]}", "must be a number. Only a scene.file can do without both coordinates.")
    if scene.file is not None and vegetation.source == "osm":
        yield Mistake("vegetation.source", "cannot be osm with scene.file, which replaces the map. Give a file.")
    if buildings.ground_column and not buildings.height_column:
        yield Mistake("buildings.ground_column", "needs buildings.height_column, with the roof's elevation.")
    if server_name(osm.overpass_url) is None:
        yield Mistake("osm.overpass_url", NO_ADDRESS)
    for key, crs in (("osm.crs", osm.crs), ("terrain.crs", terrain.crs), ("vegetation.crs", vegetation.crs)):
        if crs is not None:
            import pyproj

            try:
                pyproj.CRS(crs)
            except pyproj.exceptions.CRSError:
                yield Mistake(key, f"{crs!r} is unknown. Give the file's EPSG code, such as EPSG:32648.")


def file_mistakes(
    root: Path, buildings: Buildings, terrain: Terrain, vegetation: Vegetation, scene: Scene, written: Collection[Path]
) -> Iterator[Mistake]:
    """Find the files that are missing, of the wrong kind or too large, or among those that the stages write."""
    named = {"vegetation.source": [vegetation.file], "scene.file": [scene.file]}
    if scene.file is None:
        named |= {
            "terrain.file": [*(terrain.file or ())],
            "buildings.height_raster": [*(buildings.height_raster or ())],
        }
    for key, names in named.items():
        for path in (locate(root, name) for name in names if name is not None):
            try:
                for file in _checked_files(key, path):
                    if is_among(file, written):
                        raise InputError(f"{file} is written by a stage, and is deleted before each rerun. Use a copy.")
            except InputError as error:
                yield Mistake(key, str(error) + " Other sources are none and osm." * (key == "vegetation.source"))


def is_among(path: Path, places: Collection[Path]) -> bool:
    """Tell whether a file is one of some files, or lies in one of some folders."""
    return any(path.resolve().is_relative_to(place.resolve()) for place in places)


def remarks(
    root: Path, osm: Osm, buildings: Buildings, terrain: Terrain, vegetation: Vegetation, scene: Scene
) -> list[str]:
    """Name the settings that are not used, in valid parameters."""
    idle: list[tuple[list[str], str]] = []
    if vegetation.source == "none":
        idle.append((_changed("vegetation", vegetation), "vegetation.source is none"))
    elif vegetation.source == "osm":
        idle.append((_changed("vegetation", vegetation, *_FILE_KEYS), "vegetation.source is no file"))
    elif _changed("vegetation", vegetation, *(sizes := _tree_keys())) and _is_raster(locate(root, vegetation.source)):
        idle.append((_changed("vegetation", vegetation, *sizes), "vegetation.source is a raster"))
    if scene.file is not None:
        replaced = _changed("osm", osm) + _changed("buildings", buildings)
        idle.append(
            (replaced + _changed("terrain", terrain, "file", "crs", "unit", "band"), "scene.file replaces the map")
        )
    else:
        idle += _idle_with_a_map(root, osm, buildings, terrain)
    return [f"{', '.join(keys)} {'are' if len(keys) > 1 else 'is'} not used, as {why}." for keys, why in idle if keys]


def _idle_with_a_map(root: Path, osm: Osm, buildings: Buildings, terrain: Terrain) -> Iterator[tuple[list[str], str]]:
    if not terrain.file:
        yield _changed("terrain", terrain), "there is no terrain.file"
    if not buildings.height_raster:
        keys = (f"height_raster_{name}" for name in ("kind", "unit", "band"))
        yield _changed("buildings", buildings, *keys), "there is no buildings.height_raster"
    if osm.source != OVERPASS:
        yield _changed("osm", osm, "overpass_url", "timeout_s"), "osm.source is not overpass"
    table_keys = _changed("osm", osm, "layer", "crs")
    unit = [] if buildings.height_column else _changed("buildings", buildings, "height_column_unit")
    if (table_keys or unit) and _is_openstreetmap(root, osm.source):
        yield table_keys, "osm.source is OpenStreetMap's own data"
        yield unit, "there is no buildings.height_column, and OpenStreetMap's heights are in metres"


def _tree_keys() -> list[str]:
    return [key for key in Vegetation.model_fields if key not in ("source", "crs", "unit", "band", *LOSS_KEYS)]


def _changed(name: str, section: Section, *keys: str) -> list[str]:
    """Name the keys, or all of the section's, that the user has set to other than their defaults."""
    fields = type(section).model_fields
    return [
        f"{name}.{key}"
        for key in keys or fields
        if key in section.model_fields_set and getattr(section, key) != fields[key].default
    ]


def _is_openstreetmap(root: Path, source: str) -> bool:
    try:
        return not is_file_name(source) or format_of(locate(root, source)) in OSM_FORMATS
    except InputError:
        return False  # fetch says why


def _is_raster(path: Path) -> bool:
    from irsplan.inputs.rasters import is_raster

    return is_raster(path)


def _checked_files(key: str, path: Path) -> list[Path]:
    if key == "scene.file":
        return scene_files(path)
    first_bytes(path)
    if key != "vegetation.source" and not _is_raster(path):
        from irsplan.inputs.rasters import TO_GEOTIFF

        raise InputError(f"{path} is not a raster that irsplan reads. {TO_GEOTIFF}")
    return [path]
