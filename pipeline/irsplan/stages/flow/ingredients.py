"""What each stage's outputs are made from, besides earlier outputs: its parameters and the user's files."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from irsplan.files import file_digest
from irsplan.inputs.formats import sidecars
from irsplan.inputs.text import locate
from irsplan.layout import build, site_file
from irsplan.layout.sectors import pattern_files, sectors_of
from irsplan.params.keys import FILE_KEYS, leaves
from irsplan.params.layout import MOUNTS
from irsplan.params.schema import Params
from irsplan.params.world import LOSS_KEYS
from irsplan.planning.user_methods import source_files
from irsplan.stages import fetch, scene
from irsplan.stages.context import depth
from irsplan.stages.context.link import devices_of, search_reach_db
from irsplan.stages.flow import graph, outputs

_SITE_PLACES = "a listed site's id, position or height"
_SITE_AZIMUTHS = "a listed site's azimuth"
_SITE_TERMS = "a listed site's cost or limit"
_SITE_KINDS = "a listed site's kinds of device"
_EXTRA_DEPTH = "the need for an extra depth"
_REACH = "the link budget's reach"
DEPTHS = (_REACH, depth.SEARCH_DEPTH)


class Ingredients(NamedTuple):
    """Resolved parameters by dotted key, and the other inputs by the name that a message gives them."""

    params: Mapping[str, Any]
    inputs: Mapping[str, Any]


class _FileName(str):
    """An input that is a whole file. Such a one may come and go, as a shapefile's .prj does."""


# The parameters of each stage: whole sections or single keys, less those after a minus sign.
_AREA = ("area", "-area.name")
_SEARCH = ("radio.frequency_hz", "trace", "-trace.max_range_m", "-trace.skip_db")
_TURNS = ("surface.orientations_deg", *(f"mounts.{mount}.orientations_deg" for mount in MOUNTS))
_STATES = (*_TURNS, "surface.half_space_gain", "sites.min_gain_db")
_PROBLEM = ("plan", "surface", "mounts", "catalogue", "radio", "-radio.frequency_hz", *(f"-{key}" for key in _STATES))
_STUDIED = (*_PROBLEM, "-plan.methods", "-plan.budget", "-plan.robust")
_TREE_LOSS = tuple(f"vegetation.{key}" for key in LOSS_KEYS)
_KEYS = {
    "fetch": (*_AREA, "osm", "scene"),
    "scene": (*_AREA, "buildings", "terrain", "scene", "vegetation", *(f"-{key}" for key in _TREE_LOSS)),
    "calibrate": (
        *(*_AREA, *_SEARCH, "measurements", "propagation", "vegetation", "base_station", "network", "report.credit"),
        *("grid.cell_m", "grid.receiver_height_m", "radio", "-radio.noise_figure_db", "-radio.load"),
    ),
    "layout": (
        *(*_AREA, "base_station", "-base_station.antenna", "network", "grid", "target"),
        *("sites", "-sites.min_gain_db", "-sites.file"),
    ),
    "trace-sectors": (*_SEARCH, "base_station.antenna"),
    "trace-sites": ("radio.frequency_hz", "trace"),
    "kappa": (
        *(*_STATES, *_TREE_LOSS, "propagation", "measurements.file", "base_station.antenna"),
        *("trace.prune_db", "trace.skip_db"),
    ),
    "solve": _PROBLEM,
    "assess": (*_PROBLEM, "uncertainty", "-uncertainty.planning_cities"),
    # The report lists every parameter of the plan, so it must follow even a change that left the plan as it was.
    "report": (*Params.model_fields, "-sweep", "-verify"),
    "frontier": (*_STUDIED, "-plan.coverage"),
    "sweep": (*_STUDIED, "-plan.time_limit_s", "sweep", "report", "grid.cell_m"),
}


def ingredients_of(stage: graph.Stage, root: Path, params: Params) -> Ingredients:
    """Return what a stage would be made from now."""
    inputs = _INPUTS[stage.name](root, params)
    files = {
        f"the set of files that {stage.name} reads": sorted(name for name in inputs if isinstance(name, _FileName))
    }
    return Ingredients(parameters_of(stage, params), inputs | files)


def parameters_of(stage: graph.Stage, params: Params) -> dict[str, Any]:
    """Return the values of the keys that a stage reads."""
    values = leaves(params.model_dump(mode="json"))
    chosen = _selected(values, ("measurements.file",) if is_idle(stage, params) else _KEYS[stage.name])
    if stage.name == "layout" and params.sites.max_count is not None:  # a coarse search chooses the sites
        chosen |= _selected(values, _KEYS["trace-sectors"])
    if stage.name == "solve" and params.plan.robust:
        chosen |= _selected(values, ("uncertainty", "-uncertainty.cities"))
    return chosen


def made_tables_from(root: Path, params: Params) -> str:
    """Digest the ingredients of all stages up to the gain tables. Drawn cities do their work again, from the same."""
    every = (ingredients_of(stage, root, params) for stage in graph.makers(outputs.GAINS))
    return _digest([(keys, [item for item in inputs.items() if item[0] not in DEPTHS]) for keys, inputs in every])


def is_idle(stage: graph.Stage, params: Params) -> bool:
    """Tell whether a stage has nothing to do, so that nothing depends on when it last ran."""
    return stage.name == "calibrate" and params.measurements.file is None


def from_format_1(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Give the inputs of a fingerprint their present names."""
    lists = {"sites": _SITE_PLACES, "site_azimuths": _SITE_AZIMUTHS, "site_terms": _SITE_TERMS}
    renamed = {name: _digest(inputs[old]) for old, name in lists.items() if old in inputs}
    return {**inputs, **dict(inputs.get("files", [])), **renamed, _SITE_KINDS: _digest({})}


def stamped_digest(path: Path, algorithm: str = "sha256") -> str:
    """Return a file's digest, reading it again only if it has been touched."""
    status = path.stat() if path.exists() else None
    return _digest_at(path, algorithm, status and (status.st_ino, status.st_size, status.st_ctime_ns))


@lru_cache(maxsize=1024)
def _digest_at(path: Path, algorithm: str, stamp: object) -> str:
    return file_digest(path, algorithm)


def _selected(values: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    """The longest entry that holds a key decides about it."""

    def is_chosen(key: str) -> bool:
        holding = [entry for entry in keys if f"{key}.".startswith(f"{entry.lstrip('-')}.")]
        return bool(holding) and not max(holding, key=lambda entry: len(entry.lstrip("-"))).startswith("-")

    return {key: value for key, value in values.items() if is_chosen(key)}


def _files(paths: Iterable[Path]) -> dict[str, str]:
    """Only names go beside the digests, so that moving a workspace reruns nothing."""
    found: dict[str, str] = {}
    for path in paths:
        found[_FileName(path.name)] = found.get(path.name, "") + stamped_digest(path)
    return found


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=repr).encode()).hexdigest()


def _listed(root: Path, params: Params, part: str) -> str:
    return _part_digest(site_file.site_list(root, params), part)


@lru_cache(maxsize=8)
def _part_digest(listed: site_file.SiteList, part: str) -> str:
    return _digest(getattr(listed, part))


def _calibrate(root: Path, params: Params) -> dict[str, Any]:
    if params.measurements.file is None:
        return {}
    drive_test = locate(root, params.measurements.file)
    files = [drive_test, *sidecars(drive_test), *pattern_files(root, params)]
    return _files(files) | _network(root, params, "position", "height_m", "antenna", "power_dbm", "pci")


def _layout(root: Path, params: Params) -> dict[str, Any]:
    sites = {_SITE_PLACES: _listed(root, params, "geometry")}
    ranking = _sectors(root, params) | _kinds(root, params) if params.sites.max_count is not None else {}
    return _files(build.user_files(root, params)) | sites | _network(root, params, "position", "height_m") | ranking


def _sectors(root: Path, params: Params) -> dict[str, Any]:
    deeper = {_EXTRA_DEPTH: depth.sector_paths_are_reordered(root, params)}
    return _files(pattern_files(root, params)) | _network(root, params, "antenna") | deeper


def _sites(root: Path, params: Params) -> dict[str, Any]:
    searched = depth.as_json(depth.search_depth(root, params))
    return {
        depth.SEARCH_DEPTH: searched,
        f"{_EXTRA_DEPTH} from the sites": depth.site_paths_are_reordered(root, params),
    }


def _network(root: Path, params: Params, *columns: str) -> dict[str, Any]:
    """Digest some attributes of the listed sectors, with their ids."""
    sectors = sectors_of(root, params) if params.network.file else []
    values = [[getattr(sector, column) for column in ("sector_id", *columns)] for sector in sectors]
    return {f"a sector's {' or '.join(columns)}": _digest(values)}


def _kappa(root: Path, params: Params) -> dict[str, Any]:
    # Calibration shifts the link budget by an amount that is not known yet, so any change may cross a step.
    reach = depth.as_json(depth.needed_depth(root, params))
    exact = list(search_reach_db(params, root)) if params.measurements.file else []
    own = {_SITE_AZIMUTHS: _listed(root, params, "azimuths"), _REACH: reach and reach + exact}
    return _sectors(root, params) | _kinds(root, params) | own


def _kinds(root: Path, params: Params) -> dict[str, Any]:
    return {"the range of devices on offer": sorted({device.kind for device in devices_of(params, root)})}


def _problem(root: Path, params: Params, methods: Iterable[str] = ()) -> dict[str, Any]:
    terms = {_SITE_TERMS: _listed(root, params, "terms"), _SITE_KINDS: _listed(root, params, "kinds")}
    terms |= _files([locate(root, params.catalogue.file)] if params.catalogue.file else [])
    return terms | _network(root, params, "power_dbm", "channel") | _files(source_files(methods, root))


def _with_cities(root: Path, params: Params, methods: Iterable[str], *, draws: bool) -> dict[str, Any]:
    drawn = {"what the drawn cities are made from": made_tables_from(root, params)} if draws else {}
    return _problem(root, params, methods) | drawn


def _sweep(root: Path, params: Params) -> dict[str, Any]:
    """An experiment keeps to a budget, which the paper's study sets aside; and its values may name files."""
    named = [str(name) for key, names in params.sweep.variations.items() if key in FILE_KEYS for name in names if name]
    files = _files(path for name in named if (path := locate(root, name)).is_file())
    budget = {"plan.budget": params.plan.budget if params.sweep.is_experiment else None}
    return _problem(root, params, params.sweep.methods) | files | budget


def _report(root: Path, params: Params) -> dict[str, Any]:
    return _problem(root, params) | _files(path for path in [root / outputs.VERIFICATION] if path.is_file())


_INPUTS: dict[str, Callable[[Path, Params], dict[str, Any]]] = {
    "fetch": lambda root, params: _files(fetch.user_files(root, params)),
    "scene": lambda root, params: _files(scene.user_files(root, params)),
    "calibrate": _calibrate,
    "layout": _layout,
    "trace-sectors": _sectors,
    "trace-sites": _sites,
    "kappa": _kappa,
    "solve": lambda root, params: _with_cities(root, params, params.plan.methods, draws=params.plan.robust),
    "assess": lambda root, params: _with_cities(root, params, (), draws=params.uncertainty.cities > 0),
    "report": _report,
    "frontier": _problem,
    "sweep": _sweep,
}
