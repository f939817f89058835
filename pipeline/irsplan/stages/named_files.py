"""Checks on the files that params.yaml names."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from irsplan.errors import InputError
from irsplan.inputs.text import locate
from irsplan.layout.limits import size_mistakes
from irsplan.layout.rules import GRID_KEYS, PLACE_KEYS, SITE_KEYS, TARGET_KEYS, estimated_size
from irsplan.layout.site_file import read_site_list
from irsplan.params.keys import FILE_KEYS, value_of
from irsplan.params.mistakes import Mistake, did_you_mean
from irsplan.params.rule import Rule
from irsplan.params.schema import Params
from irsplan.stages import outputs
from irsplan.world import source_text

_BUILT_IN_SOURCES = ("overpass", "sample:helsinki")


def file_rules(root: Path) -> list[Rule]:
    """Check that each file is there, and read those that are quick to read."""
    return [
        *(Rule(partial(_usable, root, key), (key,)) for key in FILE_KEYS),
        Rule(partial(_source_size, root), ("osm.source",)),
        Rule(partial(_corrections, root), ("buildings.corrections",)),
        Rule(partial(_site_list, root), PLACE_KEYS + SITE_KEYS),
        Rule(partial(_target_size, root), PLACE_KEYS + GRID_KEYS + TARGET_KEYS + SITE_KEYS),
    ]


def _usable(root: Path, key: str, params: Params) -> Iterator[Mistake]:
    name = value_of(params, key)
    if name is None or (key == "osm.source" and name in _BUILT_IN_SOURCES):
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
    path = locate(root, params.osm.source)
    if params.osm.source not in _BUILT_IN_SOURCES and (size := path.stat().st_size) > source_text.MAX_BYTES:
        yield Mistake("osm.source", str(source_text.too_large(path, f"{size / 1e9:,.1f} GB")))


def _corrections(root: Path, params: Params) -> Iterator[Mistake]:
    if params.buildings.corrections is None:
        return
    from irsplan.world.corrections import read_corrections

    try:
        read_corrections(locate(root, params.buildings.corrections), ())
    except InputError as error:
        yield Mistake("buildings.corrections", str(error))


def _site_list(root: Path, params: Params) -> Iterator[Mistake]:
    try:
        read_site_list(root, params)
    except InputError as error:
        yield Mistake("sites.file", str(error).replace("\n", "\n  "))


def _target_size(root: Path, params: Params) -> list[Mistake]:
    """Estimate the work for a target or a list of sites that comes from a file."""
    if params.target.polygon is None and params.sites.file is None:
        return []
    import numpy as np

    from irsplan.layout.target import is_geojson, target_mask

    if params.target.polygon is not None and not is_geojson(Path(params.target.polygon)):
        return []
    try:
        mask = target_mask(root, params)
    except InputError as error:
        return [Mistake("target.polygon", str(error))]
    cells = int(np.count_nonzero(mask))
    if listed := read_site_list(root, params):
        return size_mistakes(params, cells, len(listed), max(len(site.heights) for site in listed))
    return estimated_size(params, cells, cells)
