"""Links that are traced when asked for, not stored: to any points, and by way of a plan's own devices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irsplan.console import note, warn
from irsplan.errors import InputError
from irsplan.layout.build import with_extra_sites
from irsplan.layout.cells import place_points
from irsplan.layout.model import CellGrid, Cells, Layout, Sites, site_points, some_sites
from irsplan.layout.obstacles import Obstacles
from irsplan.layout.sectors import place_sectors, sectors_of
from irsplan.layout.site_file import ListedSite
from irsplan.layout.sites import stack_sites
from irsplan.layout.storage import read_layout
from irsplan.params.schema import Params
from irsplan.planning import solve
from irsplan.planning.items import Location, at_own_sites, locations
from irsplan.planning.plan import Plan, installed
from irsplan.planning.scenario import Scenario
from irsplan.radio.channels import Channel, Channels
from irsplan.radio.depth import Floats, strongest_paths
from irsplan.radio.devices import Installed
from irsplan.radio.kappa import Legs
from irsplan.radio.link_budget import LinkBudget, Service, decibels, service
from irsplan.radio.links import Links, masts_of, pruned
from irsplan.radio.table import GainTable
from irsplan.stages.context import depth
from irsplan.stages.context.link import link_budget
from irsplan.stages.context.model import radio_model
from irsplan.stages.context.scenario import scenario_of
from irsplan.stages.context.search import open_survey
from irsplan.stages.context.tables import mounted_table
from irsplan.stages.flow import graph, outputs, provenance
from irsplan.stages.scene import read_world
from irsplan.world.model import World


@dataclass(frozen=True)
class Prediction:
    """The signal at some points. `service` holds only those that are outdoors."""

    position_m: Floats  # [point, 3]
    indoors: NDArray[np.bool_]  # [point]
    service: Service

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return each point's server and figures; None and NaN where it is indoors or has no signal."""
        served, server = self.service, np.full(len(self.indoors), None)
        server[~self.indoors] = np.array([*served.server_id, None])[served.server]
        figures = {name: getattr(served, name) for name in ("power_dbm", "rsrp_dbm", "sinr_db", "rate_bps")}
        return {"server": server} | {name: self._spread(values, served.server >= 0) for name, values in figures.items()}

    def server_powers_dbm(self) -> dict[str, Floats]:
        """Return the same of what each sector, with its devices, and each small cell would give."""
        servers = zip(self.service.server_id, self.service.server_mw, strict=True)
        return {name: self._spread(decibels(power_mw), power_mw > 0) for name, power_mw in servers}

    def _spread(self, outdoors: Floats, is_known: NDArray[np.bool_]) -> Floats:
        values = np.full(len(self.indoors), np.nan)
        values[~self.indoors] = np.where(is_known, outdoors, np.nan)
        return values


def predict(root: Path, params: Params, points_m: Floats, heights_m: Floats, plan: Plan | None = None) -> Prediction:
    """Return the signal at [point, 2], at heights above the ground; NaN stands for `grid.receiver_height_m`."""
    provenance.require_current(root, params, *graph.RADIO_MODEL)
    world = read_world(root, params)
    obstacles = Obstacles(world)
    position_m, indoors = place_points(obstacles, points_m, heights_m, params.grid)
    if beyond := int((np.abs(points_m).max(axis=1) > params.area.size_m / 2 + params.area.margin_m).sum()):
        warn(f"Points beyond the modelled buildings, whose signal may seem too strong: {beyond:,}. See area.margin_m.")
    outdoors_m, no = position_m[~indoors], np.zeros((~indoors).sum(), np.bool_)
    cells = Cells(*CellGrid(params.area.size_m, params.grid.cell_m).cell_at(outdoors_m), outdoors_m, no, no)
    sectors = place_sectors(obstacles, sectors_of(root, params), params.area)[0]
    sites, azimuth_deg = (stack_sites(obstacles, []), np.zeros((0, 1))) if plan is None else planned_sites(root, plan)
    legs = traced_legs(
        root, params, world, Layout(sectors.position_m[0], cells, cells, sites, (), sectors), azimuth_deg
    )

    link = link_budget(params, root)
    gains = mounted_table(legs, world, params, {each.kind for each in plan.surfaces} if plan else set(), keep_all=True)
    own = on_planned_sites(plan, link, gains) if plan else []
    return Prediction(position_m, indoors, service(gains, link, own))


def channels(root: Path, params: Params, plan: Plan, prune_db: float | None = None) -> Channels:
    """Return the paths within `prune_db` of each link's strongest, with the sectors' antennas and the losses."""
    provenance.require_current(root, params, outputs.LAYOUT, *graph.RADIO_MODEL)
    if prune_db is not None:
        params = params.model_copy(update={"trace": params.trace.model_copy(update={"prune_db": prune_db})})
    sites, azimuth_deg = planned_sites(root, plan)
    layout = replace(read_layout(root / outputs.LAYOUT), sites=sites)
    links = traced_legs(root, params, read_world(root, params), layout, azimuth_deg).links
    sector_id, cell_id = layout.sectors.sector_id, layout.cells.cell_id
    legs = (
        replace(links.bs_cell, source_id=sector_id, receiver_id=cell_id),
        replace(links.bs_site, source_id=sector_id, receiver_id=sites.site_id),
        replace(links.site_cell, source_id=sites.site_id, receiver_id=cell_id),
    )
    direct, feed, onward = (Channel.of(pruned(paths, params.trace.prune_db)) for paths in legs)
    return Channels(direct, feed, onward, azimuth_deg[:, 0], params.radio.frequency_hz)


def scored(root: Path, params: Params, scenario: Scenario, items: Sequence[Any], source: str) -> Plan:
    """Score a plan made elsewhere. If the tables lack one of its states, its devices are traced where they stand."""
    places = locations(scenario, items, source)
    if all(place.state for place in places):
        return solve.evaluate(scenario, items, source)
    note("The tables lack some of these places, heights or azimuths, so the plan's own devices are traced.")
    world, layout = read_world(root, params), read_layout(root / outputs.LAYOUT)
    own = _at_locations(world, layout, places)
    for remark in own.notes:
        note(remark)
    legs = traced_legs(root, params, world, own, _column([place.azimuth_deg or 0 for place in places]) % 360)
    gains = mounted_table(legs, world, params, {device.kind for device in scenario.devices}, keep_all=True)
    return solve.evaluate(scenario_of(gains, params, root), at_own_sites(items, source), source)


def traced_legs(root: Path, params: Params, world: World, layout: Layout, azimuth_deg: Floats) -> Legs:
    """Trace every link of a layout that has few sites, skipping none, and apply the radio model."""
    model, sectors_m = radio_model(root, params, world), layout.sectors.position_m
    masts_m, sites_m, cells_m = masts_of(sectors_m)[0], site_points(layout.sites), layout.cells.position_m
    deeper = depth.sector_paths_are_reordered(root, params)
    with open_survey(root, params) as survey:
        direct = survey.from_masts(masts_m, cells_m, reordered=deeper, label="Paths from the sectors")
        feeds = survey.from_masts(masts_m, sites_m, reordered=deeper)
        feed, deeper = strongest_paths(feeds).max(axis=0), depth.site_paths_are_reordered(root, params)
        onward = survey.from_sites(sites_m, cells_m, None, feed, reordered=deeper)
    return Legs(layout, model.links(Links(direct, feeds, onward), sectors_m), model, azimuth_deg)


def _at_locations(world: World, layout: Layout, places: Sequence[Location]) -> Layout:
    """Return the layout with one site for each place. One of its own sites stays a pole, and keeps its rule."""
    sites, rows = layout.sites, dict[str, ListedSite]()
    index = {name: number for number, name in enumerate(sites.site_id.tolist())}
    for number, place in enumerate(places, 1):
        name, known = place.site_id or f"new-{number}", index.get(place.site_id)
        if name in rows:
            raise InputError(f"{place.place}: site {name!r} is used twice. Keep one device at each site.")
        if known is None and place.position_m is None:
            raise InputError(f"{place.place}: there is no site {name!r}. Give its position too, or correct the id.")
        x, y = place.position_m if known is None and place.position_m else sites.position_m[known].tolist()
        mount = "pole" if known is not None and sites.mount[known] == "pole" else ""
        rows[name] = ListedSite(name, (x, y), (place.height_m or 0,), mount=mount, place=place.place)
    own = with_extra_sites(world, layout, list(rows.values()))
    rules = [sites.rule[index[name]] if name in index else "file" for name in rows]
    return replace(own, sites=replace(own.sites, rule=np.array(rules)))


def planned_sites(root: Path, plan: Plan) -> tuple[Sites, Floats]:
    """Return one site for each device, with that one height, and [site, 1] azimuths."""
    sites = read_layout(root / outputs.LAYOUT).sites
    index = {name: number for number, name in enumerate(sites.site_id.tolist())}
    if strange := [each.site_id for each in plan.surfaces if each.site_id not in index]:
        raise InputError(f"The plan's site {strange[0]!r} is not in this workspace's layout. Solve with its own gains.")
    chosen = some_sites(sites, _column([index[each.site_id] for each in plan.surfaces]).ravel().astype(np.intp))
    heights = _column([each.height_index for each in plan.surfaces]).astype(np.intp)
    own = {name: np.take_along_axis(getattr(chosen, name), heights, axis=1) for name in ("height_m", "on_wall")}
    return replace(chosen, **own), _column([each.azimuth_deg for each in plan.surfaces])


def on_planned_sites(plan: Plan, link: LinkBudget, gains: GainTable) -> list[Installed]:
    """Return a plan's devices, numbered for tables of its `planned_sites`."""
    devices = enumerate(installed(plan, link, gains))
    return [each._replace(site=number, height_index=0, orientation_index=0) for number, each in devices]


def _column(values: Sequence[float | None]) -> Floats:
    return np.array(values, np.float64).reshape(-1, 1)
