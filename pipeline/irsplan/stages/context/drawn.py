"""A workspace's drawn cities: opening them, searching them, and keeping the tables that robust plans are made on."""

import hashlib
import json
import math
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from irsplan.checking.doubt.cities import Cities, City, Purpose
from irsplan.checking.doubt.radio_error import Sigmas, with_radio_error
from irsplan.checking.doubt.retrace import CitySearch, Leg, Retracer, Tables
from irsplan.checking.doubt.robust import GAINS
from irsplan.code_hash import hash_sources, needed_sources
from irsplan.console import note, progress
from irsplan.errors import InputError
from irsplan.files import read_arrays, write_arrays
from irsplan.layout.model import Layout, some_sites
from irsplan.layout.storage import read_layout
from irsplan.params.schema import Params
from irsplan.radio.depth import Depth, Floats
from irsplan.radio.devices import Device
from irsplan.radio.link_budget import reach_db
from irsplan.radio.links import Links, peak_gain_db
from irsplan.radio.table import GainTable
from irsplan.stages.context import depth
from irsplan.stages.context.link import devices_of, link_budget
from irsplan.stages.context.model import calibration_of, radio_model
from irsplan.stages.flow import graph, outputs, provenance
from irsplan.stages.flow.ingredients import made_tables_from
from irsplan.stages.scene import read_world
from irsplan.tracing.mesh import load_mesh
from irsplan.tracing.paths import PathTable
from irsplan.tracing.run.cluster import each_on_cluster
from irsplan.world.model import World

_FOLDER = outputs.SCRATCH / "cities"
_CHECKPOINTS = outputs.SCRATCH / "city_checkpoints"
_SOURCES = "sources"  # in a city's folder, until it is finished
_KEPT_SETS = 3
_AFTER_THE_SEARCH = {"cities", "radio_error", "in_sight_sigma_db", "out_of_sight_sigma_db", "correlation_m"}


def open_cities(root: Path, params: Params, world: World, purpose: Purpose) -> Cities:
    """Return the cities that are drawn for a purpose."""
    mesh = load_mesh(root / outputs.SCENE, params.radio.frequency_hz)
    return Cities(world, mesh, params.uncertainty, purpose, params.buildings.material)


def retracer_of(
    root: Path, params: Params, world: World, layout: Layout, azimuth_deg: Floats, devices: Sequence[Device]
) -> Retracer:
    """Describe the search for some sites and devices. It goes as deep as they reach, without the plan's margin."""
    model, link = radio_model(root, params, world), replace(link_budget(params, root), margin_db=0)
    antenna_db = peak_gain_db(model.antennas) + model.largest_offset_db
    power_dbm = max((sector.power_dbm for sector in link.sectors), default=link.tx_power_dbm)
    relative_db, absolute_db = Depth.of(reach_db(link, devices, params.surface.half_space_gain))
    return Retracer(
        layout=layout,
        azimuth_deg=azimuth_deg,
        model=model,
        kinds=sorted({device.kind for device in devices}),
        half_space_gain=params.surface.half_space_gain,
        grid=params.grid,
        search=params.trace,
        reordered=(depth.sector_paths_are_reordered(root, params), depth.site_paths_are_reordered(root, params)),
        direct_reach=Depth(power_dbm + antenna_db + link.rx_gain_dbi - 10 * math.log10(link.least_that_matters_mw)),
        reach=Depth(relative_db + antenna_db, absolute_db),
    )


def sigmas_of(root: Path, params: Params, layout: Layout) -> Sigmas | None:
    """Return the radio error, or None if it is turned off."""
    if not params.uncertainty.radio_error:
        return None
    return Sigmas.of(params.uncertainty, calibration_of(root, params), layout)


def searched(
    root: Path, retracer: Retracer, cities: Cities, numbers: Sequence[int], label: str
) -> Iterator[tuple[City, Links]]:
    """Yield some cities in turn, with their links. What is finished survives an interruption, until all are."""
    folder = root / _CHECKPOINTS
    searches: Iterable[tuple[City, CitySearch]]
    searches = ((city, retracer.search_of(city)) for city in map(cities.__getitem__, numbers))
    if scheduler := os.environ.get("IRSPLAN_SCHEDULER"):
        searches = list(searches)
        left = {search.digest: search for _, search in searches if _kept_paths(folder / search.digest) is None}
        with progress(f"{label}, on the cluster", len(left)) as advance:
            for digest, found in each_on_cluster(scheduler, CitySearch.paths, left):
                _keep_paths(folder / digest, found)
                advance(1)
    with progress(label, len(numbers)) as advance:
        for city, search in searches:
            if (paths := _kept_paths(own := folder / search.digest)) is None:
                _keep_paths(own, paths := search.paths(own / _SOURCES))
            advance(1)
            yield city, retracer.model.links(paths, search.sectors_m)
    shutil.rmtree(folder, ignore_errors=True)


def _keep_paths(folder: Path, paths: Links) -> None:
    for name, table in vars(paths).items():
        table.save(folder / f"{name}.npz")
    shutil.rmtree(folder / _SOURCES, ignore_errors=True)


def _kept_paths(folder: Path) -> Links | None:
    """A city whose files are absent or damaged is traced again."""
    with suppress(InputError):
        return Links(*(PathTable.load(folder / f"{field.name}.npz") for field in fields(Links)))
    return None


def planning_tables(root: Path, params: Params, gains: GainTable) -> list[GainTable]:
    """Return the gains of the workspace's candidates in each city for planning, with the radio error if that is on."""
    layout, world = _layout_of(root, params, gains), read_world(root, params)
    retracer = retracer_of(root, params, world, layout, np.asarray(gains.site_azimuth_deg), devices_of(params, root))
    retracer = replace(retracer, direct_reach=retracer.direct_reach.stepped(), reach=retracer.reach.stepped())
    folder = root / _FOLDER / _digest(root, params, retracer)
    tables = {number: _read(folder / f"{number}.npz") for number in range(params.uncertainty.planning_cities)}
    if missing := [number for number, found in tables.items() if found is None]:
        note(f"Tracing every candidate site in {len(missing)} drawn cities. A new cost or coverage will reuse them.")
        cities = open_cities(root, params, world, Purpose.PLANNING)
        for city, links in searched(root, retracer, cities, missing, "Cities to plan on"):
            tables[city.number] = _written(folder / f"{city.number}.npz", retracer.tables(links))
        for old in sorted(folder.parent.iterdir(), key=lambda other: -other.stat().st_mtime)[_KEPT_SETS:]:
            shutil.rmtree(old, ignore_errors=True)
    drawn = [found for found in tables.values() if found]
    if (sigmas := sigmas_of(root, params, layout)) is None:
        return [city.gains for city in drawn]
    return list(with_radio_error(drawn, layout, sigmas, params.uncertainty, Purpose.PLANNING))


def _layout_of(root: Path, params: Params, gains: GainTable) -> Layout:
    """Return the workspace's layout with only the candidates, if the tables are its own."""
    if (root / outputs.LAYOUT).is_file() and gains.site_id is not None and gains.site_azimuth_deg is not None:
        provenance.require_current(root, params, outputs.LAYOUT, *graph.RADIO_MODEL)
        layout = read_layout(root / outputs.LAYOUT)
        sites = some_sites(layout.sites, np.isin(layout.sites.site_id, gains.site_id))
        same_cells = np.array_equal(layout.cells.position_m, np.asarray(gains.cell_position_m))
        if same_cells and np.array_equal(sites.site_id, gains.site_id):
            return replace(layout, sites=sites)
    raise InputError(
        "plan.robust traces drawn cities, so it needs the workspace that the gain tables come from. "
        "Run `irsplan solve` there, without --gains, or turn plan.robust off."
    )


def _digest(root: Path, params: Params, retracer: Retracer) -> str:
    """Equal where the drawn tables are equal."""
    made_from = (
        made_tables_from(root, params),
        provenance.digests(root, (*graph.RADIO_MODEL, outputs.LAYOUT)),
        params.uncertainty.model_dump(exclude=_AFTER_THE_SEARCH),
        (retracer.layout.sites.site_id.tolist(), retracer.direct_reach, retracer.reach),
        hash_sources(
            needed_sources("irsplan.stages.context.drawn", skip=["irsplan.planning", "irsplan.params"]).values()
        ),
    )
    return hashlib.sha256(json.dumps(made_from, default=repr).encode()).hexdigest()[:24]


def _written(path: Path, tables: Tables) -> Tables:
    arrays = {name: values for name in GAINS if (values := getattr(tables.gains, name)) is not None}
    for name in Tables._fields[1:]:
        arrays |= {f"{name}_{part}": values for part, values in getattr(tables, name)._asdict().items()}
    write_arrays(path, arrays)
    return tables


def _read(path: Path) -> Tables | None:
    """A file that is absent or damaged is traced again."""
    with suppress(InputError, KeyError, TypeError):
        arrays = read_arrays(path)
        legs = [Leg(*(arrays.pop(f"{name}_{part}") for part in Leg._fields)) for name in Tables._fields[1:]]
        return Tables(GainTable(**arrays), *legs)
    return None
