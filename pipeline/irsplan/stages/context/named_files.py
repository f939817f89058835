"""Checks on the files that params.yaml names."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from irsplan.errors import InputError
from irsplan.inputs import streams
from irsplan.inputs.text import locate
from irsplan.layout.model import CellGrid
from irsplan.layout.rules import GRID_KEYS, PLACE_KEYS, SITE_KEYS, SIZE_KEYS, estimated_size, size_mistakes
from irsplan.layout.sectors import sector_remarks, sectors_of
from irsplan.layout.site_file import read_site_list, site_list
from irsplan.params.keys import FILE_KEYS, value_of
from irsplan.params.mistakes import Mistake, did_you_mean
from irsplan.params.rule import Rule
from irsplan.params.schema import Params
from irsplan.radio.antennas import PlanetAntenna, antenna_of
from irsplan.stages.context.link import devices_of, products_of
from irsplan.stages.flow import outputs

_BUILT_IN_SOURCES = ("overpass", "sample:helsinki")
_MAP_KEYS = ("osm.source", "buildings.corrections")  # which scene.file replaces
_QUICK_SUFFIXES = (".geojson", ".json", ".csv")  # other targets need GDAL, and are counted by the layout
_SAME_PATTERN_RATIO = 1.2


def file_rules(root: Path) -> list[Rule]:
    """Check that each file is there, and read those that are quick to read."""
    return [
        *(Rule(partial(_usable, root, key), (key,)) for key in FILE_KEYS),
        Rule(partial(_source_size, root), ("osm.source",)),
        Rule(partial(_corrections, root), ("buildings.corrections",)),
        Rule(partial(_site_list, root), PLACE_KEYS + SITE_KEYS),
        Rule(partial(_sectors, root), (*PLACE_KEYS, "grid.cell_m", "network", "base_station", "radio.frequency_hz")),
        Rule(partial(_catalogue, root), ("catalogue", "surface", "radio")),
        Rule(
            partial(_target_size, root),
            PLACE_KEYS
            + GRID_KEYS
            + ("target", "network", "base_station", "catalogue", "surface", "radio")
            + SITE_KEYS
            + SIZE_KEYS,
        ),
    ]


def layout_remarks(root: Path, params: Params) -> list[str]:
    """Name the settings, columns and rows that the layout and the antennas leave unused, in valid parameters."""
    sites, target = params.sites, params.target
    unused = {
        "sites.facade_spacing_m": ("facade" not in sites.rules, "no rule of the sites is facade"),
        "sites.facade_range_m": (not {"facade", "lamps"} & sites.rules, "no rule of the sites is facade or lamps"),
        "sites.lamp_height_m": ("lamps" not in sites.rules, "no rule of the sites is lamps"),
        "sites.heights_m": (sites.rules == {"lamps"}, "lamps have their own heights"),
        "target.width_m": (target.file is None, "there is no target.file"),
        "target.weight_column": (target.file is None and target.polygon is None, "there is no target.file"),
    }
    return [
        *sector_remarks(root, params),
        *_pattern_remarks(root, params),
        *site_list(root, params).remarks,
        *(
            f"{key} is not used, as {reason}."
            for key, (idle, reason) in unused.items()
            if idle and value_of(params, key) != value_of(Params(), key)
        ),
    ]


def _pattern_remarks(root: Path, params: Params) -> Iterator[str]:
    files = {sector.antenna.file: sector.antenna for sector in sectors_of(root, params)}
    for name, section in files.items():
        antenna, ours_hz = antenna_of(section, root), params.radio.frequency_hz
        measured_hz = antenna.frequency_hz if isinstance(antenna, PlanetAntenna) else None
        if measured_hz and max(measured_hz / ours_hz, ours_hz / measured_hz) > _SAME_PATTERN_RATIO:
            yield (
                f"{name} was measured at {measured_hz / 1e6:,g} MHz, and is used as it is at {ours_hz / 1e6:,g} MHz. "
                "Take the vendor's file for this band, if there is one."
            )


def _usable(root: Path, key: str, params: Params) -> Iterator[Mistake]:
    name = value_of(params, key)
    if name is None or (key == "osm.source" and name in _BUILT_IN_SOURCES) or (key in _MAP_KEYS and params.scene.file):
        return
    try:
        problem = _file_problem(root, name)
    except (OSError, ValueError, RuntimeError) as error:
        problem = f"{name!r} cannot be opened ({error}). Check the path."
    if problem and key == "osm.source" and not Path(name).suffix:
        problem += f" Other sources are {' and '.join(_BUILT_IN_SOURCES)}.{did_you_mean(name, _BUILT_IN_SOURCES)}"
    if problem:
        yield Mistake(key, problem)


def _file_problem(root: Path, name: str) -> str | None:
    if "://" in name:
        return f"{name} is an address. Download the file, and give its path."
    path = locate(root, name)
    if _is_output(root, path):
        return f"{name} is written by a stage, and is deleted before each rerun. Copy it elsewhere, and name the copy."
    if path.is_dir():
        return f"{name!r} is a folder. Name a file."
    if not path.is_file():
        return f"the file {path.absolute()} does not exist. {_spelling_hint(path, name)}"
    return None if os.access(path, os.R_OK) else f"{path} may not be read. Fix its permissions."


def _is_output(root: Path, path: Path) -> bool:
    written = [root / output for output in vars(outputs).values() if isinstance(output, Path)]
    return any(path.resolve().is_relative_to(output.resolve()) for output in written)


def _spelling_hint(path: Path, name: str) -> str:
    if "\\" in name or not name.isprintable():
        return "Separate folders with /."
    neighbours = sorted(entry.name for entry in path.parent.iterdir()) if path.parent.is_dir() else []
    return "Paths are relative to params.yaml." + did_you_mean(path.name, neighbours)


def _source_size(root: Path, params: Params) -> Iterator[Mistake]:
    if params.scene.file or params.osm.source in _BUILT_IN_SOURCES:
        return
    path = locate(root, params.osm.source)
    if (size := path.stat().st_size) > streams.MAX_BYTES:
        yield Mistake("osm.source", str(streams.too_large(path, f"{size / 1e9:,.1f} GB")))


def _corrections(root: Path, params: Params) -> Iterator[Mistake]:
    if params.buildings.corrections is None or params.scene.file:
        return
    from irsplan.world.buildings.corrections import read_corrections

    try:
        read_corrections(locate(root, params.buildings.corrections), ())
    except InputError as error:
        yield Mistake("buildings.corrections", str(error))


def _site_list(root: Path, params: Params) -> Iterator[Mistake]:
    try:
        read_site_list(root, params)
    except InputError as error:
        yield Mistake("sites.file", str(error).replace("\n", "\n  "))


def _sectors(root: Path, params: Params) -> Iterator[Mistake]:
    """Read the table and every pattern that is used."""
    if params.network.file is None and params.base_station.antenna.pattern != "file":
        return
    key = "base_station.antenna.file" if params.network.file is None else "network.file"
    try:
        for section in {sector.antenna.file: sector.antenna for sector in sectors_of(root, params)}.values():
            antenna_of(section, root)
    except InputError as error:
        yield Mistake(key, str(error).replace("\n", "\n  "))


def _catalogue(root: Path, params: Params) -> Iterator[Mistake]:
    try:
        products_of(params, root)
    except InputError as error:
        yield Mistake("catalogue.file", str(error).replace("\n", "\n  "))


def _target_size(root: Path, params: Params) -> list[Mistake]:
    """Estimate the work for a target, sites, sectors or devices that come from a file."""
    target = params.target
    name = target.polygon or target.file
    others = params.sites.file or params.network.file or params.catalogue.file
    if not (Path(name).suffix.lower() in _QUICK_SUFFIXES if name else others):
        return []
    from irsplan.layout.target import read_target

    try:
        cells = read_target(root, target, params.area, CellGrid(params.area.size_m, params.grid.cell_m)).count
    except InputError as error:
        return [Mistake("target.file" if target.file else "target.polygon", str(error).replace("\n", "\n  "))]
    size = estimated_size(params, cells, cells, read_site_list(root, params))
    return size_mistakes(
        params, size._replace(sectors=len(sectors_of(root, params)), devices=len(devices_of(params, root)))
    )
