"""The route in drawn cities: for assessing a plan, and for planning one that holds."""

import math
from collections.abc import Iterator, MutableMapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import starmap
from typing import TYPE_CHECKING

from irsplan.console import note, progress
from irsplan.errors import InputError
from irsplan.layout.model import Layout
from irsplan.machine.threads import in_threads
from irsplan.model.route import Route
from irsplan.model.steps import Mounting
from irsplan.params.layout import Grid
from irsplan.planning.items import fed_as_named
from irsplan.radio.devices import Device, Installed, PlacedDevice
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import reach_of
from irsplan.radio.link_budget import LinkBudget
from irsplan.radio.links import Depth, Links, peak_gain_db
from irsplan.radio.search import Ends, Search
from irsplan.store import code_digest, digest, step
from irsplan.tracing.scene import Scene
from irsplan.uncertainty.assess import assess
from irsplan.uncertainty.cities import Cities, City, Purpose
from irsplan.uncertainty.radio_error import Sigmas, Tables, with_radio_error
from irsplan.uncertainty.record import Assessment
from irsplan.world.mesh import Mesh

if TYPE_CHECKING:
    from irsplan.model.model import Model

MOST_READY = 8
_SITES_PER_VIEW, _FEW_LINKS = 20, 20_000  # a cell's view takes the memory of so many links


def draft_search(route: Route, link: LinkBudget, devices: Sequence[Device]) -> Search:
    """Return the search in a drawn city. It goes as deep as the devices reach, without the plan's margin."""
    link, antenna_db = replace(link, margin_db=0), peak_gain_db(route.antennas) + route.radio.largest_offset_db
    direct_db = link.strongest_dbm + antenna_db + link.rx_gain_dbi - 10 * math.log10(link.least_that_matters_mw)
    depth = reach_of(link, devices).raised(antenna_db)
    return replace(route.search, quality="draft", peak_db=0, direct_depth=Depth(direct_db), depth=depth)


@dataclass(frozen=True, eq=False)
class Drawing:
    """Some cities, and what to trace in each. A city's direct links depend on no device, so every plan shares them."""

    cities: Cities
    route: Route
    layout: Layout
    mounting: Mounting
    grid: Grid
    # A planner tries plan after plan in the same cities. Small ones stay ready for that, by their meshes' keys.
    ready: MutableMapping[str, Scene] | None = field(default=None, compare=False)

    def searched(self, numbers: Sequence[int], label: str) -> Iterator[tuple[City, Links, Tables]]:
        """Yield some cities in turn, with their links and their gains."""
        route, store = self.route, self.route.scene.store
        drawn = (self._drawn(number) for number in numbers)
        if route.scene.scheduler:
            from irsplan.tracing.cluster import search_on_cluster

            every, searches = list(drawn), (route.search.direct, route.search.by_way_of_sites)
            tasks = [(mesh, [partial(search, ends=ends) for search in searches]) for _, mesh, ends in every]
            search_on_cluster(route.scene.scheduler, store, tasks, f"{label}, on the cluster")
            drawn = (each for each in every)
        # Much of a small city's search keeps only one core busy, and several such cities fit in memory.
        is_small = (len(self.layout.sites.site_id) + _SITES_PER_VIEW) * len(self.layout.cells.row) <= _FEW_LINKS
        is_small &= not route.search.town
        ready = self.ready if self.ready is not None and is_small and len(numbers) <= MOST_READY else None

        def prepared(city: City, mesh: Mesh, ends: Ends) -> tuple[City, Scene, Ends]:
            scene = Scene(mesh, store)
            return city, scene if ready is None else ready.setdefault(mesh.cache_key, scene), ends

        with progress(label, len(numbers)) as advance:
            for found in (in_threads if is_small else map)(self._searched, starmap(prepared, drawn)):
                advance(1)
                yield found

    def _searched(self, drawn: tuple[City, Scene, Ends]) -> tuple[City, Links, Tables]:
        city, scene, ends = drawn
        there = replace(self.route, world=city.obstacles.world, scene=scene)
        legs = there.legs(self.layout, self.mounting.azimuth_deg, ends)
        return city, legs.links, Tables.of(there.gains(legs, self.mounting.kinds, self.mounting.law), legs)

    def tables(self) -> list[Tables]:
        """Return the gains in every city. They are stored one by one, since their paths are far larger."""
        store = self.route.scene.store
        keys = [digest("tables", code_digest("uncertainty"), self, number) for number in range(len(self.cities))]
        tables = [store.get(key, Tables) for key in keys]
        if missing := [number for number, found in enumerate(tables) if found is None]:
            note(
                f"Tracing every candidate site in {len(missing)} drawn cities. A new cost or coverage will reuse them."
            )
            for city, _, found in self.searched(missing, "Cities to plan on"):
                tables[city.number] = store.put(keys[city.number], found, Tables)
        return tables

    def _drawn(self, number: int) -> tuple[City, Mesh, Ends]:
        city, on_map = self.cities[number], Ends.of(self.layout)
        cells_m = city.receivers(self.layout.cells, self.grid)
        ends = Ends(city.mounted(on_map.sectors_m), city.mounted(on_map.sites_m), cells_m)
        return city, self.route.scene.store.call(_city_mesh, self.cities, number), ends


@step("uncertainty")
def _city_mesh(cities: Cities, number: int) -> Mesh:
    return cities[number].mesh()


@step("uncertainty")
def _assessed(drawing: Drawing, link: LinkBudget, devices: Sequence[Installed], sigmas: Sigmas | None) -> Assessment:
    """Trace some devices again in each city, and say what coverage to expect."""
    cities = drawing.cities
    return assess(cities, drawing.layout, drawing.searched(range(len(cities)), "Drawn cities"), link, devices, sigmas)


_RADIO_ERROR_KEYS = ("radio_error", "in_sight_sigma_db", "out_of_sight_sigma_db", "correlation_m")


def assessment(model: "Model", devices: Sequence[PlacedDevice]) -> Assessment:
    """Say what to expect of some devices. Their prices make no difference."""
    devices = [each._replace(device=replace(each.device, price=0, yearly_cost=0)) for each in devices]
    layout, mounting = model.placed(devices)
    drawing = _drawing(model, Purpose.ASSESSING, layout, mounting, [each.device for each in devices])
    if model.is_confirmed or model.params.network.file:  # Other plans will follow.
        drawing = replace(drawing, ready=model.ready_cities)
    own = fed_as_named(devices, layout.sectors.sector_id.tolist())
    return model.store.call(_assessed, drawing, model.inputs.link, own, _sigmas(model))


def planning_cities(model: "Model", draws: int = 1) -> list[Gains]:
    """Return the gains of the candidates in each city for planning, with some draws of any radio error."""
    if model.table:
        raise InputError(
            "plan.robust traces drawn cities, so it needs the workspace that the gain tables come from. "
            "Run `irsplan solve` there, without --gains, or turn plan.robust off."
        )
    layout, mounting = model.candidate_sites
    cities = _drawing(model, Purpose.PLANNING, layout, mounting, model.inputs.devices).tables()
    if (sigmas := _sigmas(model)) is None:
        return [city.gains for city in cities]
    return list(with_radio_error(cities, layout, sigmas, model.params.uncertainty, Purpose.PLANNING, draws))


def _drawing(
    model: "Model", purpose: Purpose, layout: Layout, mounting: Mounting, devices: Sequence[Device]
) -> Drawing:
    search, params = draft_search(model.route, model.inputs.link, devices), model.params
    doubts = params.uncertainty.without("planning_cities")
    if purpose is Purpose.PLANNING:  # Nearby goals, and any radio error, share these cities' gains.
        doubts = params.uncertainty.without("cities", *_RADIO_ERROR_KEYS)
        direct_depth, depth = (each and each.stepped() for each in (search.direct_depth, search.depth))
        search = replace(search, direct_depth=direct_depth, depth=depth)
    cities = Cities(model.world, model.scene.mesh, doubts, purpose, params.buildings.material)
    return Drawing(cities, replace(model.route, search=search), layout, mounting, params.grid)


def _sigmas(model: "Model") -> Sigmas | None:
    doubts, ids, propagation = model.params.uncertainty, model.route.sector_ids, model.params.propagation.model
    return Sigmas.of(doubts, model.calibration, model.layout, ids, propagation) if doubts.radio_error else None
