"""A plan as it is printed and stored."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from irsplan.errors import InputError
from irsplan.files import FORMAT_VERSION, read_json, write_json
from irsplan.params.layout import DeviceKind
from irsplan.radio.devices import Beam, Device, Installed
from irsplan.radio.gains import Gains
from irsplan.radio.link_budget import LinkBudget

Status = Literal["optimal", "feasible", "unreachable", "not_found"]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class PlannedSurface(_Record):
    """One device. The three indices count from 0, into `kappa`; the rest is given where the table knows it."""

    site: int
    height_index: int
    orientation_index: int
    tiles: int  # 0 for a repeater or a small cell
    device: str
    kind: DeviceKind = "surface"
    donor: str | None = None  # the sector that feeds it
    price: float | None = None
    cost: float | None = None  # with its mount, and with their running costs over the plan's years
    yearly_cost: float | None = None  # of it and its mount, if they have any
    kept: bool | None = None  # true if `plan.keep` fixed it
    site_id: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    x_m: float | None = None
    y_m: float | None = None
    height_m: float | None = None
    azimuth_deg: float | None = None  # clockwise from north
    mount: str | None = None
    beam: Beam | None = None  # the lobes of a surface's fixed beams
    gain_db: float | None = None  # to which a repeater is set
    donor_rsrp_dbm: float | None = None  # at a repeater, by traced paths and without its antenna's gain
    donor_azimuth_deg: float | None = None  # where its donor antenna is aimed
    donor_elevation_deg: float | None = None


class BillLine(_Record):
    """All that a plan takes of one device."""

    device: Device
    count: int
    devices_cost: float
    mounts_cost: float
    yearly_cost: float = 0  # of those devices and their mounts; the other two are to buy


class Harm(_Record):
    """Squares that gain and lose coverage, against today's network."""

    gained: int  # in the target
    lost: int
    outside: int  # all squares outside the target
    outside_gained: int
    outside_lost: int

    @property
    def share(self) -> float:
        """That of the squares outside which lose coverage."""
        return self.outside_lost / max(self.outside, 1)


class Alternative(_Record):
    """The best plan found that uses only one kind of device. Its status and bound hold among such plans."""

    kind: DeviceKind
    status: Status
    cost: float
    lower_bound: float | None
    coverage: float
    devices: int
    expected_coverage: float | None = None
    harm: Harm | None = None


class NamedCell(_Record):
    """A cell: its index into `beta`, and its place in the grid where the table knows it."""

    cell: int
    cell_id: str | None = None
    row: int | None = None
    column: int | None = None

    @property
    def label(self) -> str:
        """How messages name it."""
        if self.row is not None and self.cell_id in (None, f"r{self.row}c{self.column}"):
            return f"row {self.row} column {self.column}"
        return f"square {self.cell if self.cell_id is None else self.cell_id}"


class UncoveredCell(NamedCell):
    """A cell that the plan leaves short of the goal."""

    shortfall_db: float | None  # under this plan; None where it receives nothing
    least_shortfall_db: float | None  # with every site serving it alone: 0 if in reach, None if no path arrives
    reason: str


class CostlyCells(_Record):
    """A few cells that drive the cost, and a rechecked plan that does without them."""

    cells: tuple[NamedCell, ...]
    cost_without: float
    coverage_without: float
    message: str


class Robust(_Record):
    """The drawn cities that a plan was made for, and its mean coverage in them."""

    cities: int
    radio_error: bool
    coverage: float
    coverage_before: float
    coverage_bound: float | None


class Plan(_Record):
    """What to build, what it achieves, and what is proved about it.

    With `robust`, the status, the target and the bounds are those of the drawn cities; the cells are the map's.
    """

    method: str
    status: Status
    scope: Literal["full", "restricted"]  # the problem for which the status and the bounds hold
    cost: float
    lower_bound: float | None  # no plan for the target (with a budget: for this coverage) costs less
    gap: float | None  # (cost - lower_bound) / cost
    coverage: float
    coverage_before: float
    coverage_bound: float | None  # with a budget, or a target that is missed: no plan covers more
    cells: int
    covered_cells: int
    required_cells: int  # 0 with a budget, which replaces the target, or with weights
    budget: float | None
    threshold_dbm: float  # of power, with the margin
    seconds: float
    surfaces: tuple[PlannedSurface, ...]
    bill: tuple[BillLine, ...]
    uncovered: tuple[UncoveredCell, ...] = ()
    costly_cells: CostlyCells | None = None
    advice: tuple[str, ...] = ()
    bound_is_claimed: bool = False  # by a user's method; irsplan has not proved it
    weighted: bool = False  # whether the shares are of the cells' weights
    required_coverage: float | None = None
    threshold_rsrp_dbm: float | None = None  # the same threshold, if the goal is an RSRP
    min_sinr_db: float | None = None
    currency: str | None = None
    alternatives: tuple[Alternative, ...] = ()
    robust: Robust | None = None
    new_cost: float | None = None  # without the kept devices; it is this that a budget limits
    years: float = 0  # of running costs, which are part of every cost
    running_cost: float = 0  # that part of `cost`
    min_uplink_bps: float | None = None
    uplink_failure: float | None = None  # the share of the covered weight below that rate, or else below 1 Mbit/s
    needs_steering: tuple[str, ...] = ()  # the figures that hold only if surfaces steer to each user
    expected_coverage: float | None = None  # in drawn cities that it was not planned on
    goal_is_in_street: bool = False  # whether that decides the status
    harm: Harm | None = None
    harms_too_much: bool = False  # for `plan.max_harm`, as the user's own changes and devices may
    limited_by_harm: bool = False  # whether devices were ruled out to keep within `plan.max_harm`

    def as_planned(self) -> "Plan":
        """Return the plan with the coverage that its status speaks of: for a robust one, that of its cities."""
        if self.robust is None:
            return self
        return self.model_copy(update=self.robust.model_dump(exclude={"cities", "radio_error"}))

    @property
    def meets_target(self) -> bool:
        """Whether it reaches the target, or keeps to the budget."""
        return self.status in ("optimal", "feasible")


def installed(plan: Plan, link: LinkBudget, gains: Gains) -> tuple[Installed, ...]:
    """Return a plan's devices as the full model takes them, in its order, with the donors numbered as in `gains`."""
    known = {line.device.name: line.device for line in plan.bill}
    donors = donor_numbers([each.donor for each in plan.surfaces], [one.sector_id for one in link.transmitters(gains)])
    return tuple(
        Installed(each.site, each.height_index, each.orientation_index, known[each.device], donor, each.beam)
        for each, donor in zip(plan.surfaces, donors, strict=True)
    )


def donor_numbers(donors: Sequence[str | None], sector_ids: Sequence[str]) -> list[int]:
    """Number the donors that a plan names. It need name none where there is only one sector."""
    if strange := {name for name in donors if name and name not in sector_ids and sector_ids[1:]}:
        raise InputError(f"The plan is fed by {min(strange)!r}, which is not a sector here. Run `irsplan run`.")
    return [sector_ids.index(name) if name in sector_ids else 0 for name in donors]


def plan_content(plan: Plan) -> dict[str, Any]:
    """Return the JSON object of a plan. What is unknown about a surface is left out."""
    surfaces = [surface.model_dump(exclude_none=True) for surface in plan.surfaces]
    return {"format_version": FORMAT_VERSION, **plan.model_dump(mode="json"), "surfaces": surfaces}


def write_plan(path: Path, plan: Plan) -> None:
    """Write a plan."""
    write_json(path, plan_content(plan))


def read_plan(path: Path) -> Plan:
    """Read a plan that irsplan wrote."""
    try:
        return Plan.model_validate(read_json(path))
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(f"{path} is not a whole plan (`{key}`: {first['msg']}). Run `irsplan solve` again.") from error
