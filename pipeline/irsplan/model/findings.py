"""What a run found, gathered once for every part of the report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from irsplan.arrays import Flags, Floats
from irsplan.errors import InputError
from irsplan.layout.model import CellGrid, Layout, some_cells
from irsplan.layout.sectors import Sector
from irsplan.params.schema import Params
from irsplan.params.world import Area
from irsplan.planning.plan import Plan, installed
from irsplan.radio.devices import Installed
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import kind_of
from irsplan.radio.link_budget import LinkBudget, decibels
from irsplan.radio.search import Ends
from irsplan.radio.service import Service, service
from irsplan.store import digest
from irsplan.tracing.paths import PathTable
from irsplan.world.model import World

if TYPE_CHECKING:
    from irsplan.model.model import Model
    from irsplan.planning.revision import Revision
    from irsplan.radio.calibration.record import Calibration
    from irsplan.remedies.table import Remedies
    from irsplan.uncertainty.record import Assessment

_MOST_SHOWN = 12_000  # of the squares around the target, on a page
_STEP_DB = 0.5
_DEEPEST_DB = 50  # below the threshold


class Place(NamedTuple):
    """What a map shows besides its figures. No price is part of it."""

    area: Area
    credit: str
    cell_m: float
    no_link_power_dbm: float
    has_network: bool  # whether the transmitters come from a table, and so have names
    world: World
    sectors: Sequence[Sector]
    sectors_m: Floats  # [sector, 3]
    link: LinkBudget

    @classmethod
    def of(
        cls, params: Params, world: World, sectors: Sequence[Sector], sectors_m: Floats, link: LinkBudget
    ) -> "Place":
        """Take the first fields from the parameters."""
        stated = params.area, params.credit, params.grid.cell_m, params.report.no_link_power_dbm
        return cls(*stated, params.network.file is not None, world, sectors, sectors_m, link)

    @classmethod
    def of_model(cls, model: "Model") -> "Place":
        """Take all from a model. That needs no target."""
        return cls.of(model.params, model.world, model.inputs.sectors, model.sectors.position_m, model.inputs.link)


@dataclass(frozen=True, eq=False)
class Findings:
    """A plan in its place. Per-cell arrays follow `layout.cells`, and devices follow the plan."""

    params: Params
    world: World
    layout: Layout
    sectors: Sequence[Sector]  # in the layout's order
    gains: Gains
    area_gains: Floats  # [sector, area cell]
    link: LinkBudget
    plan: Plan
    method_plans: Sequence[Plan] = ()
    feeds: PathTable | None = None  # from the sectors to the sites, with antennas and losses
    calibration: "Calibration | None" = None
    assessment: "Assessment | None" = None
    remedies: "Remedies | None" = None
    # What the plan, and any proposed tuning, gains and loses against today's network, as [square, 2] centres.
    shifts: Mapping[str, Sequence[Floats]] = field(default_factory=dict)
    revision: "Revision | None" = None  # against `plan.previous`, or else the kept devices
    issued: str = ""  # the day on which this plan was first written

    @classmethod
    def of(cls, model: "Model", plan: Plan | None, assessed: bool) -> "Findings":
        """Gather those of a model's own plan, or of any other for its gains."""
        route, ends, shown, area = model.route, Ends.of(model.layout), plan or model.plan, model.map
        feeds = route.radio.from_sectors(route.search.feeds(route.scene, ends), ends.sectors_m)
        apart_m = KDTree(ends.cells_m[:, :2]).query(area.squares.position_m[:, :2])[0]
        near = np.sort(np.argsort(apart_m, kind="stable")[:_MOST_SHOWN])
        return cls(
            params=model.params,
            world=model.world,
            layout=replace(model.layout, area_cells=some_cells(area.squares, near)),
            sectors=model.inputs.sectors,
            gains=model.gains,
            area_gains=area.gains(near),
            link=model.inputs.link,
            plan=model.judged(shown) if assessed else shown,
            method_plans=() if plan else model.plans,
            feeds=model.inputs.link.law.usable(feeds, route.radio.medium),
            calibration=model.calibration,
            assessment=model.assess(shown) if assessed else None,
        )

    def __post_init__(self) -> None:
        ids = dict(enumerate(self.gains.site_id.tolist()))
        if self.plan.cells != self.gains.cells or any(ids.get(own.site) != own.site_id for own in self.plan.surfaces):
            raise InputError("The plan and the gains do not belong together. Solve with this workspace's own gains.")

    @cached_property
    def place(self) -> Place:
        """What its maps show besides the plan."""
        return Place.of(self.params, self.world, self.sectors, self.layout.sectors.position_m, self.link)

    @cached_property
    def installed(self) -> list[Installed]:
        """The plan's devices, as the link budget takes them."""
        return list(installed(self.plan, self.link, self.gains))

    @cached_property
    def before(self) -> Service:
        """What the cells get from the sectors alone."""
        return service(self.gains, self.link)

    @cached_property
    def after(self) -> Service:
        """What they get under the plan."""
        return service(self.gains, self.link, self.installed)

    @cached_property
    def area(self) -> Service:
        """What every outdoor cell of the area gets without devices. In the target, its finer search gives that."""
        gains, cells = self.area_gains.copy(), self.layout.cells
        _, in_area, in_target = np.intersect1d(self.layout.area_cells.cell_id, cells.cell_id, return_indices=True)
        same = (self.layout.area_cells.position_m[in_area] == cells.position_m[in_target]).all(axis=1)
        gains[:, in_area[same]] = self.gains.direct[:, in_target[same]]
        return service(Gains.direct_only(gains, sector_id=self.gains.sector_id), self.link)

    @cached_property
    def depends(self) -> Flags:
        """[device, cell]: the covered cells that would be lost if that one device were not built."""
        devices = self.installed
        without = [service(self.gains, self.link, devices[:one] + devices[one + 1 :]) for one in range(len(devices))]
        kept = np.array([each.covered for each in without], bool).reshape(len(devices), self.plan.cells)
        return self.after.covered & ~kept

    @cached_property
    def serves(self) -> Flags:
        """[device, cell]: those cells, and gained ones for which any of several would do, if it is strongest."""
        added_mw = self.after.device_mw
        spare = self.after.covered & ~self.before.covered & ~self.depends.any(axis=0)
        return self.depends | (spare & (added_mw == added_mw.max(axis=0, initial=0)))

    @cached_property
    def shares(self) -> Floats:
        """[source, cell]: the share of a cell's power straight from its sector (source 0), and from each device."""
        after = self.after
        own = np.arange(len(after.direct_mw))[:, None] == after.server
        sources = np.vstack([(after.direct_mw * own).sum(axis=0), after.device_mw])
        return np.divide(sources, after.power_mw, out=np.zeros_like(sources), where=sources > 0)

    @cached_property
    def squares_m(self) -> Floats:
        """[cell, 3]: where maps show the target's."""
        return CellGrid(self.params.area.size_m, self.params.grid.cell_m).drawn_m(self.layout.cells)

    @cached_property
    def chance(self) -> Floats | None:
        """[cell]: the chance that it is covered in the street, if that was assessed."""
        return np.array(self.assessment.map_and_radio_error.cell_chance) if self.assessment else None

    @property
    def plan_code(self) -> str:
        """A short name for this revision. It changes only if something else is to be built."""
        built = []
        for each, own in zip(self.plan.surfaces, self.installed, strict=True):
            stance = [round(value or 0, 2) for value in (each.x_m, each.y_m, each.height_m)]  # as in plan.csv
            turn_deg = round(each.azimuth_deg or 0, 1) % 360 * kind_of(each).faces
            facts = *stance, turn_deg, *vars(replace(own.device, price=0, yearly_cost=0)).values()
            built.append(repr([one + 0.0 if isinstance(one, int | float) else one for one in facts]))
        return digest(sorted(built))[:6].upper()

    @property
    def has_network(self) -> bool:
        """Whether the transmitters come from a table, and so have names."""
        return self.params.network.file is not None

    @property
    def shows_quality(self) -> bool:
        """Whether servers, SINR and rate say anything that the power does not."""
        active = any(not kind_of(each.device).is_passive for each in self.installed)
        return self.has_network or active or self.link.goal_is_rsrp or self.link.min_sinr_db is not None

    @property
    def other_goals(self) -> str:
        """What a square needs besides its level, in words; empty if nothing."""
        goals = {"SINR": self.link.min_sinr_db, "uplink": self.link.min_uplink_bps}
        return " or ".join(name for name, goal in goals.items() if goal is not None)

    @property
    def level_name(self) -> str:
        """The measure of strength in which the goal was stated."""
        return "RSRP" if self.link.goal_is_rsrp else "Received power"

    def level_dbm(self, power_dbm: Any) -> Any:
        """Turn powers into that measure."""
        return power_dbm - self.link.rsrp_offset_db * self.link.goal_is_rsrp

    def sector_name(self, sector: int) -> str:
        """Return `base station`, or `sector` and its id."""
        return f"sector {self.sectors[sector].sector_id}" if self.has_network else "base station"

    def cell_name(self, cell: int) -> str:
        """Return a cell's row and column, or a point's own id."""
        cells = self.layout.cells
        row, column, name = cells.row[cell], cells.column[cell], str(cells.cell_id[cell])
        return f"row {row}, column {column}" if name == f"r{row}c{column}" else name

    def share_of(self, cells: Flags) -> Floats:
        """Return the weighted share of the target that [..., cell] marks."""
        return np.asarray(np.average(cells, axis=-1, weights=self.gains.cell_weight))

    @cached_property
    def distribution(self) -> dict[str, Floats]:
        """The share of the target that receives at least each power, at steps that meet the threshold.

        A cell with no link counts at no power.
        """
        threshold, levels_mw = self.link.threshold_dbm, np.array([self.before.level_mw, self.after.level_mw])
        margins = np.append(decibels(levels_mw[levels_mw > 0]) - threshold, 0)
        low, high = max(margins.min(), -_DEEPEST_DB) - 2, margins.max() + 2
        steps_db = np.arange(math.floor(low / _STEP_DB), math.ceil(high / _STEP_DB) + 1) * _STEP_DB
        before, after = self.share_of(self.link.covers(levels_mw[:, None] / 10 ** (steps_db[:, None] / 10)))
        return {"power_dbm": threshold + steps_db, "share_before": before, "share_after": after}
