"""The parameters and the user's files, each read once, and cut into what each step of the model depends on."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from irsplan.inputs.formats import UserFiles
from irsplan.inputs.frame import frame_of
from irsplan.inputs.text import locate
from irsplan.layout.build import LayoutRequest
from irsplan.layout.model import CellGrid
from irsplan.layout.mounts import terms_of
from irsplan.layout.sector_table import Changes, Network, read_changes, read_network
from irsplan.layout.sectors import Sector
from irsplan.layout.site_file import SiteList, read_site_list
from irsplan.layout.target import Request, read_target
from irsplan.params.layout import DeviceKind, Grid
from irsplan.params.plan import Radio
from irsplan.params.propagation import Measurements, Propagation
from irsplan.params.schema import Params
from irsplan.params.section import leaves
from irsplan.params.world import LOSS_KEYS, Area, Osm, Vegetation
from irsplan.planning.items import read_placed
from irsplan.planning.scenario import Scenario
from irsplan.radio.antennas import Pattern, antenna_of
from irsplan.radio.calibration.readings import Account, Readings, read_drive_test
from irsplan.radio.catalogue import Products, read_catalogue
from irsplan.radio.devices import Device, PlacedDevice, tiled_surface
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import KINDS, reach_of
from irsplan.radio.laws import law_of
from irsplan.radio.link_budget import LinkBudget, Transmitter
from irsplan.radio.links import SLACK_DB, Depth, peak_gain_db
from irsplan.radio.search import Search, map_quality
from irsplan.radio.user_code import source_files
from irsplan.tracing.settings import Origin
from irsplan.world.model import WorldRequest
from irsplan.world.sources.locations import is_file_name, scene_files

_HOLES_TOGETHER = 3  # share `sites.max_count`
_SUMMED_DB = 6.0  # with which the street model was fitted
_SAME_MAST_M = 10  # moved further, a sector has other shadows than were measured
_TOWN_M = 1500  # in a wider area, holes are traced each in its own surroundings


class MapSource(NamedTuple):
    """Where the map of an area comes from."""

    area: Area
    osm: Osm
    files: UserFiles


class Losses(NamedTuple):
    """What weakens paths after they are traced. The default is the paper's: nothing."""

    propagation: Propagation = Propagation()
    trees: Vegetation | None = None
    prune_db: float = _SUMMED_DB  # a link sums its paths down to so far below the strongest


class DriveTest(NamedTuple):
    """A drive test, and the network and the model as they were when it was driven."""

    files: UserFiles
    settings: Measurements
    area: Area
    grid: Grid
    radio: Radio
    sectors: list[Sector]
    antennas: list[Pattern]
    search: Search
    losses: Losses

    def read(self) -> tuple[Readings, Account]:
        """Return its usable rows, and an account of the others."""
        path = locate(self.files.folder, self.settings.file or "")
        return read_drive_test(path, self.settings, self.area, self.sectors, self.radio, self.grid.receiver_height_m)

    def stands_in_for(self, sector: Sector) -> str:
        """Return the id of the driven sector that this is, or is a copy of, if it stands where that did."""
        name, point_m = sector.like or sector.sector_id, (*sector.position, sector.height_m)
        near = (one for one in self.sectors if math.dist((*one.position, one.height_m), point_m) <= _SAME_MAST_M)
        return name if any(one.sector_id == name for one in near) else ""


class SiteChoice(NamedTuple):
    """What decides which sites are kept, if there are too many."""

    most: int
    kinds: tuple[DeviceKind, ...]
    antennas: list[Pattern]
    search: Search


@dataclass(frozen=True, eq=False)
class Inputs:
    """All that a model is made from. `checks.checked` reads it whole, and lists every mistake."""

    params: Params
    folder: Path  # to which the names of files are relative
    reserved: Collection[Path] = ()  # files and folders that will be overwritten, and so can be no input
    proposed: tuple[Sector, ...] | None = None  # a network in place of the listed one; calibration keeps to that
    heights_m: Mapping[str, float] = field(default_factory=dict)  # of buildings, by id, over all that the files say
    _patterns: dict[object, Pattern] = field(default_factory=dict, init=False)

    @cached_property
    def network(self) -> Network:
        """The sectors as they are listed."""
        return read_network(self.folder, self.params)

    @cached_property
    def changes(self) -> Changes | None:
        """The table of proposed changes, if there is one."""
        return read_changes(self.folder, self.params, self.network.sectors) if self.params.network.changes else None

    @property
    def sectors(self) -> list[Sector]:
        """The sectors to plan with."""
        return (self.changes or self.network).sectors if self.proposed is None else list(self.proposed)

    def antennas(self, sectors: list[Sector] | None = None) -> list[Pattern]:
        """Return each sector's antenna, as the user aimed it."""
        sections = [sector.antenna for sector in sectors or self.sectors]
        for section in set(sections) - self._patterns.keys():
            self._patterns[section] = antenna_of(section, self.folder)
        return [self._patterns[section] for section in sections]

    @cached_property
    def site_list(self) -> SiteList:
        """The user's own sites."""
        return read_site_list(self.folder, self.params)

    @cached_property
    def target(self) -> Request:
        """The target as it was drawn."""
        params = self.params
        return read_target(self.folder, params.target, params.area, CellGrid(params.area.size_m, params.grid.cell_m))

    @cached_property
    def products(self) -> Products | None:
        """The catalogue, if there is one."""
        params = self.params
        return read_catalogue(self.folder, params.catalogue, params.surface, params.radio, self.network.sectors)

    @cached_property
    def devices(self) -> tuple[Device, ...]:
        """What can be bought: the catalogue, or else a surface of each number of tiles that some site allows."""
        if self.products:
            return self.products.devices
        surface, params = self.params.surface, self.params
        tile = surface.elements_per_tile, surface.loss_db, params.plan.tile_cost, params.radio.frequency_hz
        return tuple(tiled_surface(n, *tile) for n in range(1, max(surface.max_tiles, self.site_list.most_tiles) + 1))

    @property
    def kinds(self) -> tuple[DeviceKind, ...]:
        """The kinds of device on offer."""
        return tuple(sorted({device.kind for device in self.devices}))

    @cached_property
    def kept(self) -> list[tuple[PlacedDevice, str]]:
        """The devices that are ordered or built, each with its file and row."""
        return self._devices_in(self.params.plan.keep, as_built=True)

    @cached_property
    def chosen(self) -> list[tuple[PlacedDevice, str]]:
        """Those that the user adds by hand, in place of a solve."""
        return self._devices_in(self.params.plan.chosen)

    @cached_property
    def previous(self) -> list[tuple[PlacedDevice, str]]:
        """Those of the plan that this one revises, as far as they can still be bought."""
        return self._devices_in(self.params.plan.previous, on_offer_only=True)

    def _devices_in(self, name: str | None, **how: bool) -> list[tuple[PlacedDevice, str]]:
        if name is None:
            return []
        path, frame = locate(self.folder, name), frame_of(self.params.area)
        return read_placed(path, self.devices, frame, self.params.plan, **how)

    @cached_property
    def link(self) -> LinkBudget:
        """The link budget."""
        network = self.sectors if self.params.network.file or self.changes or self.proposed is not None else []
        sectors = (Transmitter(each.sector_id, each.power_dbm, each.channel) for each in network)
        return LinkBudget.of(self.params, sectors, law_of(self.params.surface, self.devices, self.folder))

    @property
    def reach(self) -> Depth:
        """How far the devices on offer reach, before any antenna's gain."""
        return reach_of(self.link, self.devices)

    def scenario(self, gains: Gains) -> Scenario:
        """Pose the question for some gains."""
        params, products = self.params, self.products
        turns = [abs(turn) for turn in params.surface.orientations_deg[: gains.exists.shape[2]]]
        return Scenario(
            gains=gains,
            link=self.link,
            coverage=params.plan.coverage,
            budget=params.plan.budget,
            site_cost=params.plan.site_cost,
            tile_cost=params.plan.tile_cost,
            max_tiles=params.surface.max_tiles,
            site_terms=terms_of(gains.site_id, gains.site_mount, params.mounts, self.site_list.sites),
            unturned_orientation=turns.index(min(turns)),
            catalogue=products.devices if products else None,
            currency=products.currency if products else params.catalogue.currency,
            frequency_hz=params.radio.frequency_hz,
            years=params.plan.years,
            repeater_spacing_m=params.plan.repeater_spacing_m,
        )

    # What the steps depend on. Each step gets one of these and no more, so its key cannot miss a thing.

    @cached_property
    def methods(self) -> UserFiles:
        """The code of the user's own `plan.methods`."""
        return UserFiles(self.folder, source_files(self.params.plan.methods, self.folder))

    @property
    def named(self) -> list[Path]:
        """Whatever the parameters name that could be a file."""
        values = (each if isinstance(each, tuple) else [each] for each in leaves(self.params.typed()).values())
        return [locate(self.folder, name) for names in values for name in names if isinstance(name, str)]

    @property
    def given(self) -> list[list[PlacedDevice]]:
        """The kept, the chosen and the previous devices, without the names of their files."""
        return [[device for device, _ in own] for own in (self.kept, self.chosen, self.previous)]

    @property
    def whole(self) -> object:
        """All that can shape a plan."""
        params, sectors, listed = self.params, self.sectors, self.network.sectors
        network = listed, sectors, self.antennas([*listed, *sectors])
        offer = self.devices, self.products and self.products.currency
        tables = network, offer, self.site_list.sites, self.target.parts
        files = self.world, self.drive_test, self.methods
        return params.without("area", "report", "sweep", "verify"), tables, self.given, files, self.link

    @cached_property
    def source(self) -> MapSource | None:
        """None for the user's own scene."""
        osm, files = self.params.osm, [self.params.osm.source] * is_file_name(self.params.osm.source)
        return None if self.params.scene.file else MapSource(self._area, osm, UserFiles(self.folder, files))

    @cached_property
    def world(self) -> WorldRequest:
        """The buildings, the ground and the trees."""
        params, buildings = self.params, self.params.buildings
        names: list[str | Path | None] = [params.vegetation.file]
        if params.scene.file:
            names += scene_files(locate(self.folder.absolute(), params.scene.file))
        else:
            names += [buildings.corrections, *(buildings.height_raster or ()), *(params.terrain.file or ())]
        trees, files = params.vegetation.without(*LOSS_KEYS), UserFiles(self.folder, names)
        return WorldRequest(self._area, buildings, params.terrain, trees, params.scene.file, files, self.heights_m)

    @cached_property
    def layout(self) -> LayoutRequest:
        """The sectors' places, the target and the sites."""
        asked = LayoutRequest.of(self.params, self.target, self.sectors, self.site_list.sites)
        rules = asked.rules.model_copy(update={"also": (*asked.rules.also, "roofs")})
        return asked._replace(rules=rules) if "macro" in self.kinds and "roofs" not in asked.rules.rules else asked

    @property
    def site_choice(self) -> SiteChoice | None:
        """It follows the antennas as they are listed, so that a proposed tilt or turn needs no new search."""
        if self.params.sites.max_count is None:
            return None
        listed = {sector.sector_id: sector for sector in self.network.sectors}
        antennas = self.antennas([listed.get(sector.sector_id, sector) for sector in self.sectors])
        search = replace(self.search(), quality="coarse", depth=None)
        most = self.params.sites.max_count * math.ceil((self.params.target.holes or 1) / _HOLES_TOGETHER)
        return SiteChoice(most, self.kinds, antennas, search)

    @property
    def losses(self) -> Losses:
        """Under the aperture law, how deep the search goes changes no gain."""
        trees, is_papers = self.params.vegetation, not self.link.law.has_area
        prune_db = self.params.trace.prune_db if is_papers else _SUMMED_DB
        return Losses(self.params.propagation, None if trees.source == "none" else trees, prune_db)

    def search(self, offset_db: float = 0) -> Search:
        """Return the search for the plan's links. `offset_db` is the most that calibration adds to a sector."""
        trace, peak_db = self.params.trace, peak_gain_db(self.antennas())
        is_ideal, reordered = self.params.propagation.model == "ideal", tuple[Origin, ...]()
        has_patterns = self.link.law.has_area or any(KINDS[kind].has_antennas for kind in self.kinds)
        if has_patterns or self.losses.trees or not is_ideal:
            reordered = "masts", "sites"
        elif any(sector.antenna.pattern != "isotropic" for sector in self.sectors):
            reordered = ("masts",)
        town = map_quality(is_ideal) if self.params.target.holes and self.params.area.size_m > _TOWN_M else None
        search = Search(trace, self.params.radio.frequency_hz, reordered=reordered, peak_db=peak_db, town=town)
        if trace.skip_db is None:
            return search
        needed = self.reach.raised(peak_db + offset_db)
        return replace(search, depth=needed.stepped(), spare_depth=needed.stepped(SLACK_DB))

    @cached_property
    def drive_test(self) -> DriveTest | None:
        """Its search depends on no antenna, so that other ones are quick to try."""
        params, sectors = self.params, self.network.sectors
        if params.measurements.file is None:
            return None
        return DriveTest(
            UserFiles(self.folder, [params.measurements.file]),
            params.measurements,
            self._area,
            params.grid,
            params.radio.without("noise_figure_db", "load"),
            sectors,
            self.antennas(sectors),
            Search(params.trace.without("skip_db", "max_range_m"), params.radio.frequency_hz, reordered=("masts",)),
            self.losses,
        )

    @property
    def _area(self) -> Area:
        return self.params.area.without("name")
