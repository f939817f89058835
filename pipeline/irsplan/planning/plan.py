"""A plan as it is stored and printed."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

Status = Literal["optimal", "feasible", "unreachable", "not_found"]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class PlannedSurface(_Record):
    """One surface. The three indices count from 0, into `kappa`; the rest is given where the table knows it."""

    site: int
    height_index: int
    orientation_index: int
    tiles: int
    cost: float | None = None
    site_id: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    height_m: float | None = None
    azimuth_deg: float | None = None  # clockwise from north


class NamedCell(_Record):
    """A cell: its index into `beta`, and its place in the grid where the table knows it."""

    cell: int
    row: int | None = None
    column: int | None = None

    @property
    def label(self) -> str:
        """How messages name it."""
        return f"cell {self.cell}" if self.row is None else f"row {self.row} column {self.column}"


class UncoveredCell(NamedCell):
    """A cell that the plan leaves below the threshold."""

    shortfall_db: float | None  # under this plan; None where it receives nothing
    least_shortfall_db: float | None  # with every site serving it alone: 0 if in reach, None if no path arrives
    reason: str


class CostlyCells(_Record):
    """A few cells that drive the cost, and a rechecked plan that does without them."""

    cells: tuple[NamedCell, ...]
    cost_without: float
    coverage_without: float
    message: str


class Plan(_Record):
    """What to build, what it achieves, and what is proved about it."""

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
    required_cells: int  # 0 with a budget, which replaces the target
    budget: float | None
    threshold_dbm: float  # with the margin
    seconds: float
    surfaces: tuple[PlannedSurface, ...]
    uncovered: tuple[UncoveredCell, ...] = ()
    costly_cells: CostlyCells | None = None
    advice: tuple[str, ...] = ()

    @property
    def meets_target(self) -> bool:
        """Whether it covers the required cells, or keeps to the budget."""
        return self.status in ("optimal", "feasible")
