"""A workspace's links and gain tables, for the present parameters and however deep the stored search went."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from irsplan.console import note, warn
from irsplan.errors import InputError, StaleError
from irsplan.files import read_arrays
from irsplan.inputs.frame import frame_of
from irsplan.layout.fit import fit_binds, room_of
from irsplan.layout.model import Layout, site_points, some_sites
from irsplan.layout.mounts import state_azimuths
from irsplan.layout.site_file import site_list
from irsplan.layout.storage import read_layout
from irsplan.params.schema import Params
from irsplan.radio.depth import Depth, Floats, cut_to_depth
from irsplan.radio.kappa import Legs, gain_table
from irsplan.radio.links import Links, RadioModel, peak_gain_db, pruned
from irsplan.radio.storage import read_gains
from irsplan.radio.table import GainTable
from irsplan.stages.context import depth
from irsplan.stages.context.link import devices_of
from irsplan.stages.context.model import radio_model
from irsplan.stages.flow import graph, outputs, provenance
from irsplan.stages.flow.ingredients import parameters_of
from irsplan.stages.scene import read_world
from irsplan.tracing.paths import PathTable
from irsplan.world.model import World


def read_legs(root: Path, params: Params) -> Legs:
    """Read the layout and the paths, and apply the radio model."""
    layout, model = read_layout(root / outputs.LAYOUT), radio_model(root, params)
    cells_m, sites_m = layout.cells.position_m, site_points(layout.sites)
    links = Links(
        _from_sectors(root, params, layout, model, cells_m, outputs.MAST_CELL_PATHS, outputs.BS_CELL_PATHS),
        _from_sectors(root, params, layout, model, sites_m, outputs.MAST_SITE_PATHS, outputs.BS_SITE_PATHS),
        model.medium.attenuated(_site_paths(root, params, sites_m, cells_m, _table_depth(root, params, model))),
    )
    azimuths = state_azimuths(
        layout.sites, params.surface.orientations_deg, params.mounts, site_list(root, params).azimuths
    )
    return Legs(layout, links, model, azimuths)


def read_links(root: Path, params: Params) -> tuple[Layout, Links]:
    """Return the layout and its links. Under the street model, each state must still prune its legs."""
    legs = read_legs(root, params)
    links, medium = legs.links, legs.model.medium
    direct = pruned(links.bs_cell, medium.prune_db)
    return legs.layout, Links(direct, medium.for_surfaces(links.bs_site), medium.for_surfaces(links.site_cell))


def read_feeds(root: Path, params: Params) -> PathTable:
    """Return the `bs_site` of `read_links` alone."""
    layout, model = read_layout(root / outputs.LAYOUT), radio_model(root, params)
    files = outputs.MAST_SITE_PATHS, outputs.BS_SITE_PATHS
    return model.medium.for_surfaces(_from_sectors(root, params, layout, model, site_points(layout.sites), *files))


def tables_of(legs: Legs, root: Path, params: Params) -> GainTable:
    """Make the gain tables of the workspace's own layout."""
    table = mounted_table(legs, read_world(root, params), params, {device.kind for device in devices_of(params, root)})
    cut = _table_depth(root, params, legs.model) if _stored_depth(root) else None
    in_the_gains_db = peak_gain_db(depth.sector_antennas(root, params)) + legs.model.largest_offset_db
    reach_db = None if cut is None else np.subtract(cut, [in_the_gains_db, 0])
    return replace(table, reach_db=reach_db, area_direct=_area_gains(root, params, legs))


def mounted_table(
    legs: Legs, world: World, params: Params, kinds: Collection[str], *, keep_all: bool = False
) -> GainTable:
    """Make the tables for some kinds of device, with each mount's room. `keep_all` keeps sites that hear nothing."""
    table = gain_table(
        legs,
        half_space_gain=params.surface.half_space_gain,
        min_gain_db=None if keep_all else params.sites.min_gain_db,
        frame=frame_of(params.area),
        kinds=kinds,
    )
    kept = np.isin(legs.layout.sites.site_id, np.asarray(table.site_id))
    sites = some_sites(legs.layout.sites, kept)
    room_m = room_of(world, sites, legs.azimuth_deg[kept])
    return replace(table, site_mount=sites.mount, site_room_m=room_m, site_fit_binds=fit_binds(sites))


def current_gains(root: Path, params: Params, *, overridden: bool = False) -> GainTable:
    """Return the workspace's tables, unless they answer another question. No output is written.

    A link budget that reaches another depth gets tables of its own, with a deeper search if that takes one.
    """
    try:
        provenance.require_current(root, params, outputs.GAINS)
    except StaleError as error:
        if not overridden:
            raise
        raise StaleError(f"{error} An option cannot change what the tables hold: edit params.yaml first.") from error
    if not provenance.changes_since(root, params, graph.STAGES["kappa"]):
        return read_gains(root / outputs.GAINS)
    return tables_of(read_legs(root, params), root, params)


def remark_on_tables(table: GainTable, params: Params, root: Path, *, defaults: Params | None = None) -> None:
    """Say what tables from outside the workspace cannot answer. Keys that differ from `defaults` were asked for."""
    if defaults is not None:
        stages = graph.makers(outputs.GAINS)
        asked = {key: value for stage in stages for key, value in parameters_of(stage, params).items()}
        usual = {key: value for stage in stages for key, value in parameters_of(stage, defaults).items()}
        if baked := [key for key in usual if asked[key] != usual[key]]:
            warn(f"The tables were made before {', '.join(baked)} was set, and their gains do not follow it.")
    if table.reach_db is not None:
        needed = Depth.of(depth.search_reach_db(params, root))
        if not Depth(*table.reach_db.tolist()).holds(needed):
            warn(
                "These tables leave out links that were too weak for the link budget that they were made for, and this "
                "one reaches further. A cheaper plan may exist: run `trace` and `kappa` again with these parameters."
            )


def _from_sectors(
    root: Path, params: Params, layout: Layout, model: RadioModel, points_m: Floats, masts: Path, sectors: Path
) -> PathTable:
    """Where the antennas are all that shapes the paths, the trace stage has applied them."""
    if not depth.needs_mast_paths(root, params):
        return _belonging(root, sectors, layout.sectors.position_m, points_m)
    return model.from_sectors(_belonging(root, masts, None, points_m), layout.sectors.position_m)


def _area_gains(root: Path, params: Params, legs: Legs) -> Floats | None:
    if not depth.needs_mast_paths(root, params):
        return (
            read_arrays(root / outputs.AREA_GAINS).get("sector_gain") if (root / outputs.AREA_GAINS).exists() else None
        )
    paths = PathTable.load(root / outputs.MAST_AREA_PATHS)
    return legs.model.direct_gain(legs.model.from_sectors(paths, legs.layout.sectors.position_m))


def _site_paths(root: Path, params: Params, sites_m: Floats, cells_m: Floats, cut: Depth | None) -> PathTable:
    """A table without a depth holds every link."""
    paths, stored, search = (
        _belonging(root, outputs.SITE_CELL_PATHS, sites_m, cells_m),
        _stored_depth(root),
        params.trace,
    )
    if stored is None or cut is None or search.skip_db is None:
        return paths
    if not stored.holds(cut):
        from irsplan.stages.context.search import open_survey
        from irsplan.stages.trace_sites import site_paths

        note("This link budget reaches below what was searched, so the links from the sites are searched deeper.")
        with open_survey(root, params) as survey:
            paths = site_paths(root, params, survey, cut)
    feed = read_arrays(root / outputs.SITE_CELL_PATHS, only=["feed"])["feed"]
    return cut_to_depth(paths, cut, feed, search.skip_db, search.prune_db)


def _stored_depth(root: Path) -> Depth | None:
    levels = read_arrays(root / outputs.SITE_CELL_PATHS, only=["depth_db"]).get("depth_db")
    return None if levels is None else Depth(*levels.tolist())


def _table_depth(root: Path, params: Params, model: RadioModel) -> Depth | None:
    return depth.needed_depth(root, params, offset_db=model.largest_offset_db)


def _belonging(root: Path, file: Path, sources_m: Floats | None, receivers_m: Floats) -> PathTable:
    """Files without a record of their origin may still be from different runs."""
    paths = PathTable.load(root / file)
    has_sources = sources_m is None or np.array_equal(paths.sources_m, sources_m)
    if not has_sources or not np.array_equal(paths.receivers_m, receivers_m):
        raise InputError(f"{file} does not belong to {outputs.LAYOUT}. Run `irsplan trace` again.")
    return paths
