"""The model: everything that follows from some inputs, worked out when it is first asked for."""

from collections.abc import Callable, Iterable, Mapping, MutableMapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any, TypeVar, cast

import numpy as np
from cachetools import LRUCache

from irsplan.arrays import Floats
from irsplan.console import warn
from irsplan.errors import InputError, ParameterError
from irsplan.layout.model import CellGrid, Cells, Layout, Sectors, some_sites
from irsplan.layout.mounts import state_azimuths
from irsplan.layout.obstacles import Obstacles, place_points
from irsplan.layout.rules import Size
from irsplan.layout.sectors import Sector, place_sectors
from irsplan.layout.sites import are_refused, stack_sites
from irsplan.mapping.area import AreaMap
from irsplan.model import drawn, steps
from irsplan.model.checks import checked, too_large, unpriced_mounts, with_overrides
from irsplan.model.drive_test import Calibrated, DriveTrial, calibrated
from irsplan.model.findings import Findings
from irsplan.model.inputs import Inputs, MapSource
from irsplan.model.placing import (
    Prediction,
    devices_of,
    is_same,
    numbered,
    refuse_two_sites,
    sites_of,
    with_sites_first,
)
from irsplan.model.route import Route
from irsplan.params.validation import refuse
from irsplan.planning import items, solve
from irsplan.planning.plan import Plan
from irsplan.planning.scenario import Devices, Scenario
from irsplan.radio.calibration.record import Calibration
from irsplan.radio.channels import Channel, Channels
from irsplan.radio.devices import PlacedDevice
from irsplan.radio.gains import Gains, GainTable
from irsplan.radio.laws import Legs
from irsplan.radio.links import Depth, Links, pruned
from irsplan.radio.search import Ends
from irsplan.radio.service import service
from irsplan.remedies import planner
from irsplan.remedies.table import Remedies, remedies
from irsplan.remedies.tuning import Tuning, tuning
from irsplan.store import Store, digest
from irsplan.tracing.scene import Scene
from irsplan.uncertainty.record import Assessment
from irsplan.world.mesh import Mesh
from irsplan.world.model import World
from irsplan.world.sources.extract import Extract
from irsplan.world.sources.locations import OVERPASS

_Value = TypeVar("_Value")


class Model:
    """It never changes: `edited` gives another, which shares the store and, where it can, the scene's kept views.

    Its work reports to `console.reporting`, which can cancel it. With a `table`, nothing is traced.
    `download` gives the map where that comes from Overpass.
    """

    def __init__(
        self,
        inputs: Inputs,
        store: Store | None = None,
        *,
        scheduler: str | None = None,
        download: Callable[[MapSource], Extract] | None = None,
        table: GainTable | None = None,
    ) -> None:
        self.inputs, self.params, self.store, self.table = inputs, inputs.params, store or Store(), table
        self._scheduler, self._download = scheduler, download
        self._live: LRUCache[str, Any] = LRUCache(4)  # the last worlds and scenes of its family, ready for use
        self.ready_cities: MutableMapping[str, Scene] = LRUCache(drawn.MOST_READY)
        if table is not None and table.reach_db is not None and not Depth(*table.reach_db).holds(inputs.reach):
            warn(
                "These tables leave out links that were too weak for the link budget that they were made for, and this "
                "one reaches further. A cheaper plan may exist: run `irsplan kappa` again with these parameters."
            )

    def edited(
        self,
        settings: Iterable[str] = (),
        *,
        sectors: Sequence[Sector] | None = None,
        heights_m: Mapping[str, float] | None = None,
    ) -> "Model":
        """Return the model with `KEY=VALUE` settings, a proposed network, or other heights of buildings, by id."""
        inputs = replace(
            self.inputs,
            params=with_overrides(self.params, settings),
            proposed=self.inputs.proposed if sectors is None else tuple(sectors),
            heights_m={**self.inputs.heights_m, **(heights_m or {})},
        )
        return self.of(inputs if self.table else checked(inputs))

    def of(self, inputs: Inputs) -> "Model":
        """Return the model of any other inputs."""
        other = Model(inputs, self.store, scheduler=self._scheduler, download=self._download, table=self.table)
        other._live, other.ready_cities = self._live, self.ready_cities
        return other

    def with_sectors(self, sectors: Sequence[Sector]) -> "Model":
        """Return the model of a proposed network, unchecked."""
        other = self.of(replace(self.inputs, proposed=tuple(sectors)))
        vars(other)["today"] = self.today
        return other

    @cached_property
    def today(self) -> "Model":
        """The model of the network as it is listed, with no proposed change."""
        if self.inputs.proposed is None and self.params.network.changes is None:
            return self
        listed = self.params.network.without("changes")
        return self.of(replace(self.inputs, params=self.params.model_copy(update={"network": listed}), proposed=None))

    @cached_property
    def unchosen(self) -> "Model":
        """The model in which a solver chooses the devices, and not the user."""
        return self.edited(["plan.chosen=null"]) if self.params.plan.chosen else self

    @property
    def changed_sectors(self) -> int:
        """How many differ from today's."""
        return len({each.sector_id for each in {*self.inputs.sectors} ^ {*self.today.inputs.sectors}})

    @cached_property
    def cache_key(self) -> str:
        """It stands for the whole model where that is a step's argument."""
        return digest(self.inputs.whole, self.extract, self.table)

    @cached_property
    def extract(self) -> Extract | None:
        """The raw buildings, trees and streets. The user's own scene has none."""
        if (source := self.inputs.source) is None:
            return None
        if self._download and source.osm.source == OVERPASS:
            return self._download(source)
        return self.store.call(steps.extract, source)

    @cached_property
    def _built(self) -> tuple[World, Mesh]:
        source, asked = self.inputs.source, self.inputs.world
        return self._shared(digest(source, asked), lambda: self.store.call(steps.world, asked, self.extract))

    def _shared(self, key: str, make: Callable[[], _Value]) -> _Value:
        """Taking a world from the store and keying it again would cost more than a tilt does."""
        if (value := self._live.get(key)) is None:
            value = self._live[key] = make()
        return cast(_Value, value)

    @property
    def world(self) -> World:
        """The solids, the ground, the trees and the streets."""
        return self._built[0]

    @property
    def faces(self) -> Mesh:
        """Its triangles."""
        return self._built[1]

    @cached_property
    def obstacles(self) -> Obstacles:
        """Its solids, for placing things among them."""
        return Obstacles(self.world)

    @cached_property
    def scene(self) -> Scene:
        """The same, ready for tracing."""
        mesh = self.store.call(steps.mesh, self.faces, self.params.radio.frequency_hz)
        return self._shared(mesh.cache_key, lambda: Scene(mesh, self.store, self._scheduler))

    @cached_property
    def drive(self) -> DriveTrial:
        """The drive test."""
        if (test := self.inputs.drive_test) is None:
            raise ParameterError(
                "measurements.file: is not set. Name a drive test there: a CSV file with latitude, longitude, and "
                "rsrp_dbm, power_dbm or path_loss_db."
            )
        return DriveTrial(test, self.world, self.scene)

    @cached_property
    def calibrated(self) -> Calibrated | None:
        """The fit to it, if there is one."""
        return None if self.inputs.drive_test is None else self.store.call(calibrated, self.drive)

    @property
    def calibration(self) -> Calibration | None:
        """The fitted model alone."""
        return self.calibrated.calibration if self.calibrated else None

    @cached_property
    def sectors(self) -> Sectors:
        """Where the sectors stand. That needs no target."""
        return place_sectors(self.obstacles, self.inputs.sectors, self.params.area)[0]

    @cached_property
    def target(self) -> Cells:
        """The squares to cover. A proposed network does not move them."""
        return self.today.whole_layout.cells

    @cached_property
    def whole_layout(self) -> Layout:
        """The sectors, the target's cells and every site that the rules give."""
        asked = self.inputs.layout
        if count := self.params.target.holes:
            asked = asked._replace(request=steps.holes_as_target(self.today.map, count, asked.target.indoor_loss_db))
        layout = self.store.call(steps.layout, self.world, asked)
        size = Size(len(layout.cells.row), *layout.sites.height_m.shape).with_listed(self.inputs.site_list.sites)
        refuse(too_large(self.inputs, size), "the parameters")
        return layout

    @cached_property
    def _mounted(self) -> tuple[Layout, Floats]:
        params, inputs, layout, choice = self.params, self.inputs, self.whole_layout, self.inputs.site_choice
        if params.plan.chosen:
            layout = replace(layout, sites=some_sites(layout.sites, np.zeros(0, np.intp)))
        elif choice is not None and len(layout.sites.site_id) > choice.most:
            layout = self.store.call(steps.fewer_sites, layout, self.world, self.scene, choice)
        turns_deg = params.surface.orientations_deg
        azimuth_deg = state_azimuths(layout.sites, turns_deg, params.mounts, inputs.site_list.azimuths)
        if not (given := inputs.kept + inputs.chosen):
            return layout, azimuth_deg
        devices, places = zip(*given, strict=True)
        refuse_two_sites(devices, places, self.whole_layout.sites)
        own = sites_of(devices, places, self.whole_layout.sites, self.obstacles, self.sectors)
        is_refused = are_refused(self.obstacles, params.sites.refused, own)[len(inputs.kept) :]
        for place in compress(places[len(inputs.kept) :], is_refused):
            raise InputError(f"{place}: it stands on a site or building of sites.refused. Move it, or plan again.")
        return with_sites_first(layout, azimuth_deg, own, [each.azimuth_deg for each in devices])

    @property
    def layout(self) -> Layout:
        """The same, with the sites of the user's own devices first, and no more others than `sites.max_count`."""
        return self._mounted[0]

    @cached_property
    def route(self) -> Route:
        """The way to the plan's gains, calibrated if there are measurements."""
        inputs, fitted, antennas = self.inputs, self.calibration, self.inputs.antennas()
        if fitted is None:
            return Route(self.world, self.scene, inputs.search(), inputs.losses, antennas)
        driven = self.drive.test
        aims = {sector.sector_id: antenna for sector, antenna in zip(driven.sectors, driven.antennas, strict=True)}
        ids = [driven.stands_in_for(sector) for sector in inputs.sectors]
        antennas = [fitted.aimed(name, own, aims.get(name, own)) for name, own in zip(ids, antennas, strict=True)]
        offsets_db = [fitted.offset_db(sector.like or sector.sector_id) for sector in inputs.sectors]
        search, losses = inputs.search(max(0, *offsets_db)), inputs.losses._replace(propagation=fitted.propagation)
        return Route(self.world, self.scene, search, losses, antennas, offsets_db, ids, fitted)

    @cached_property
    def map(self) -> AreaMap:
        """The whole area. That needs no target."""
        return AreaMap(self)

    @cached_property
    def direct(self) -> Gains:
        """The gains to the target without any device. That needs no site."""
        cells, sectors = self.target, self.sectors
        gains = self.store.call(steps.direct, self.route, Ends(sectors.position_m, np.zeros((0, 3)), cells.position_m))
        known = {"sector_id": sectors.sector_id, "cell_weight": cells.weight, "cell_entry_loss_db": cells.entry_loss_db}
        return Gains.direct_only(gains, sector_offset_db=self.route.radio.sector_offset_db, **known)

    @cached_property
    def mounting(self) -> steps.Mounting:
        """What may be built at the layout's sites."""
        inputs, fixed = self.inputs, len(self.inputs.kept + self.inputs.chosen)
        return steps.Mounting(self._mounted[1], inputs.kinds, inputs.link.law, self.params.sites.min_gain_db, fixed)

    def legs(self) -> Legs:
        """Return all paths of the layout, with the antennas and the losses. They are large, and so not kept."""
        return self.route.legs(self.layout, self.mounting.azimuth_deg)

    @cached_property
    def candidates(self) -> steps.Candidates:
        """The gains, with notes on the sites that are left out."""
        return self.store.call(steps.candidates, self.route, self.layout, self.mounting)

    @cached_property
    def gains(self) -> Gains:
        """The gains that planning works on."""
        return self.table.split() if self.table else self.candidates.gains

    @property
    def candidate_sites(self) -> tuple[Layout, steps.Mounting]:
        """The layout with just the sites of those gains, and what may be built there."""
        sites = some_sites(self.layout.sites, np.isin(self.layout.sites.site_id, self.gains.site_id))
        mounting = self.mounting._replace(azimuth_deg=self.gains.site_azimuth_deg, min_gain_db=None)
        return replace(self.layout, sites=sites), mounting

    def gain_table(self, links: Links | None = None) -> GainTable:
        """Return the same as users hold them; or those of other `links` between the same end points."""
        gains, route, reach_db = self.gains, self.route, None
        if links is not None:
            legs = Legs(self.layout, links, route.radio, self.mounting.azimuth_deg)
            gains = steps.candidates_of(route, legs, self.mounting).gains
        if route.search.depth is not None:
            reach_db = route.search.depth.raised(-route.search.peak_db - route.radio.largest_offset_db)
        return GainTable.of(gains, reach_db=reach_db)

    @cached_property
    def scenario(self) -> Scenario:
        """The question that the parameters ask of the gains."""
        scenario, inputs = self._priced(self.inputs.scenario(self.gains)), self.inputs
        if self.table and (inputs.kept or inputs.chosen):
            raise InputError("plan.keep and plan.chosen trace their devices where they stand. Leave out --gains.")
        previous = tuple(device for device, _ in inputs.previous)
        kept = _at_first_sites(scenario, inputs.kept)
        return replace(scenario, kept=kept, previous=previous, has_candidates=not self.params.plan.chosen)

    @property
    def is_confirmed(self) -> bool:
        """Whether the goal is one for the street, which drawn cities must confirm."""
        return self.params.plan.confirm and self.params.uncertainty.cities > 0 and not self.table

    @cached_property
    def plans_key(self) -> str:
        """The key of `plans` in the store."""
        return planner.key(self)

    @cached_property
    def plans(self) -> list[Plan]:
        """One for each method; or the one that the user chose."""
        if self.params.plan.chosen:
            own = _at_first_sites(self.scenario, self.inputs.kept + self.inputs.chosen)
            return [self.judged(solve.evaluate(self.scenario, own, self.params.plan.chosen))]
        return planner.plans(self)

    @cached_property
    def plan(self) -> Plan:
        """The best of them."""
        return planner.best(self, self.plans)

    @cached_property
    def tuning(self) -> Tuning:
        """The best changes to today's sectors. They are only a proposal."""
        return self.store.call(tuning, self.today)

    @cached_property
    def remedies(self) -> Remedies | None:
        """The plan beside doing nothing, tuning, and each kind of device alone; None without a network."""
        return self.store.call(remedies, self) if self.params.network.file else None

    def expected(self, plan: Plan | None = None) -> float | None:
        """Return the coverage to expect in the street, with any plan; None if nothing is assessed."""
        assessment = self.assess(plan)
        return assessment.map_and_radio_error.coverage_mean if assessment else None

    def judged(self, plan: Plan) -> Plan:
        """Return any plan with what to expect of it and with its harm, and held to the goal in the street."""
        return plan if self.table else planner.judged(self, plan)

    def evaluate(self, devices: Iterable[Any], source: str = "The plan") -> Plan:
        """Score devices chosen elsewhere. If the gains lack one of their states, all are traced where they stand."""
        devices = items.locations(self.scenario, devices, source)
        if self.table or all(each.state for each in devices):
            return solve.evaluate(self.scenario, devices, source)
        placed, places = zip(*items.placed(self.scenario, devices, source), strict=True)
        scenario, installed = self.traced(placed, places)
        return solve.evaluate(self._priced(scenario), installed, source)

    def traced(
        self, devices: Sequence[PlacedDevice], places: Sequence[str] = (), cells: Cells | None = None, far: bool = False
    ) -> tuple[Scenario, Devices]:
        """Trace some devices where they stand, to the target or to other `cells`, skipping no link.

        Return the question for those gains, in which the nth device is at the nth site; and the devices for it.
        In a town a device serves only its own surroundings, as in planning, unless it is traced `far`.
        """
        places = places or numbered(devices)
        layout, mounting = self.placed(devices, places, cells)
        search = self.route.search
        route = replace(self.route, search=replace(search, depth=None, town=None if far else search.town))
        gains = steps.candidates_of(route, route.legs(layout, mounting.azimuth_deg), mounting).gains
        scenario = self.inputs.scenario(gains)
        twins = [next((kept for kept, _ in self.inputs.kept if is_same(each, kept)), None) for each in devices]
        devices = [own._replace(beam=own.beam or (kept or own).beam) for own, kept in zip(devices, twins, strict=True)]
        installed = items.at_own_sites(scenario, devices, places)
        return replace(scenario, kept=tuple(compress(installed, twins)), has_candidates=False), installed

    def predict(self, points_m: Floats, heights_m: Floats, devices: Sequence[PlacedDevice] = ()) -> Prediction:
        """Return the signal at [point, 2], at heights above the ground; NaN stands for `grid.receiver_height_m`."""
        area, grid = self.params.area, self.params.grid
        position_m, indoors = place_points(self.obstacles, points_m, heights_m, grid)
        if beyond := int((np.abs(points_m).max(axis=1) > area.reach_m).sum()):
            warn(
                f"Points beyond the modelled buildings, whose signal may seem too strong: {beyond:,}. "
                "See area.margin_m."
            )
        outdoors_m = position_m[~indoors]
        cells = Cells.at(*CellGrid(area.size_m, grid.cell_m).cell_at(outdoors_m), outdoors_m)
        scenario, installed = self.traced(devices, cells=cells, far=True)
        return Prediction(position_m, indoors, service(scenario.gains, scenario.link, installed))

    def channels(self, plan: Plan, prune_db: float | None = None) -> Channels:
        """Return the paths within `prune_db` of each link's strongest, with the sectors' antennas and the losses."""
        trace, devices = self.params.trace, devices_of(plan)
        trace = trace if prune_db is None else trace.model_copy(update={"prune_db": prune_db})
        layout, mounting = self.placed(devices)
        route = replace(self.route, search=replace(self.route.search, trace=trace, depth=None))
        ids = layout.sectors.sector_id, layout.sites.site_id, layout.cells.cell_id
        links = route.legs(layout, mounting.azimuth_deg).links.named(*ids)
        direct, feed, onward = (Channel.of(pruned(paths, trace.prune_db)) for paths in vars(links).values())
        return Channels(direct, feed, onward, mounting.azimuth_deg[:, 0], self.params.radio.frequency_hz)

    def assess(self, plan: Plan | None) -> Assessment | None:
        """Say what to expect of any plan in the street; None if `uncertainty.cities` is 0."""
        return drawn.assessment(self, devices_of(plan) if plan else ()) if self.params.uncertainty.cities else None

    def findings(self, plan: Plan | None = None, *, assessed: bool = False) -> Findings:
        """Set the model's own plan, or any other for its gains, in its place."""
        return Findings.of(self, plan, assessed)

    def placed(
        self, devices: Sequence[PlacedDevice], places: Sequence[str] = (), cells: Cells | None = None
    ) -> tuple[Layout, steps.Mounting]:
        """Return a layout with one site for each device. Given `cells`, and no site by its id, no target is needed."""
        known = self.whole_layout.sites if any(each.site_id for each in devices) else stack_sites(self.obstacles, [])
        sites = sites_of(devices, places or numbered(devices), known, self.obstacles, self.sectors)
        cells = cells or self.layout.cells
        azimuth_deg = np.array([each.azimuth_deg for each in devices], np.float64).reshape(-1, 1) % 360
        kinds = tuple(sorted({each.device.kind for each in devices} | set(self.inputs.kinds)))
        mounting = steps.Mounting(azimuth_deg, kinds, self.inputs.link.law)
        return Layout(self.sectors, cells, cells, sites), mounting

    def _priced(self, scenario: Scenario) -> Scenario:
        own = [site.site_id for site in self.inputs.site_list.sites if site.site_cost is not None]
        used = scenario.gains.site_mount[~np.isin(scenario.gains.site_id, own)].tolist()
        refuse(list(unpriced_mounts(self.inputs, used)), "the parameters")
        return scenario


def _at_first_sites(scenario: Scenario, given: Sequence[tuple[PlacedDevice, str]]) -> Devices:
    own = items.at_own_sites(scenario, [device for device, _ in given], [place for _, place in given])
    return tuple(map(scenario.aimed, own))
