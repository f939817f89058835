"""The result of `irsplan verify`, as it is stored and as the report shows it."""

from pydantic import BaseModel, ConfigDict, model_validator

from irsplan.params.analysis import Verify

CASES = {
    "planned": "As planned",
    "ideal": "Ideal phases",
    "two_bit": "2-bit phases",
    "one_bit": "1-bit phases",
    "fixed": "One fixed pattern",
    "in_phase": "Ideal, links in phase",
}


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Case(_Record):
    """What the target receives with one way of setting the phases, judged without the plan's margin."""

    covered_cells: int
    coverage: float
    point_coverage: float | None  # the share of the seeded points that are covered; None for `planned`
    holds: bool  # whether it covers the needed cells
    margin_db: float | None  # the `plan.margin_db` that it calls for; None if none helps, and for `planned` and `fixed`
    power_dbm: tuple[float | None, ...]  # [cell], None for no link


class CheckedSurface(_Record):
    """One surface, in the plan's order."""

    site_id: str
    elements: int
    buried_elements: int  # inside a building or below the ground
    served_cells: int
    change_db: dict[str, float | None]  # by case: the median over the served cells of its link against the planned one


class Verification(_Record):
    """The check of one plan."""

    plan_digest: str  # of the surfaces, gains and parameters that it holds for
    settings: Verify
    min_power_dbm: float
    needed_cells: int  # the plan's target, or the cells that it covers if it has none or misses it
    cases: dict[str, Case]  # in the order of CASES; `fixed` may be missing
    direct_dbm: tuple[float | None, ...]  # [cell], without any surface
    surfaces: tuple[CheckedSurface, ...]

    @model_validator(mode="after")
    def _whole(self) -> "Verification":
        if not set(CASES) - {"fixed"} <= set(self.cases) <= set(CASES):
            raise ValueError("must hold every case")
        if any(len(case.power_dbm) != len(self.direct_dbm) for case in self.cases.values()):
            raise ValueError("must hold every cell in every case")
        return self
