"""The result of `irsplan verify`: as it is stored, in words, and as tables."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import model_validator

from irsplan.arrays import Floats
from irsplan.files import write_rows
from irsplan.layout.model import Cells
from irsplan.model.details import DeviceDetails
from irsplan.model.findings import Findings
from irsplan.params.plan import Verify
from irsplan.radio.calibration.record import Record
from irsplan.store import digest
from irsplan.words import listed, percent

CASES = {
    "planned": "As planned",
    "ideal": "Ideal phases",
    "two_bit": "2-bit phases",
    "one_bit": "1-bit phases",
    "fixed": "Fixed patterns",
    "in_phase": "Ideal, links in phase",
}
SHARE_TOLERANCE = 1e-9
_OVERBUILT_DB = 1.5


class Case(Record):
    """What the target receives with one way of setting the phases."""

    covered_cells: int
    coverage: float
    point_coverage: float | None  # the share of the seeded points that are covered; None for `planned`
    holds: bool  # whether it covers what is needed, with devices that all have room
    margin_db: float | None  # the `plan.margin_db` that it calls for; None if none helps, and for `planned` and `fixed`
    power_dbm: tuple[float | None, ...]  # [cell], None for no link; for an RSRP goal, that of the broadcast beams
    spare_db: float | None = None  # by which the goal could rise; below 0 where it falls short


class CheckedSurface(Record):
    """One passive surface, in the plan's order."""

    site_id: str
    elements: int
    buried_elements: int  # inside a building or below the ground
    served_cells: int
    change_db: dict[str, float | None]  # by case: the median over the served cells of its link against the planned one
    number: int  # among all the plan's devices, from 1
    donor: str


class Verification(Record):
    """The check of one plan."""

    plan_digest: str  # of the surfaces, gains and parameters that it holds for
    settings: Verify
    min_power_dbm: float
    needed_cells: int  # the plan's target, or the cells that it covers if it has none or misses it
    cases: dict[str, Case]  # in the order of CASES; `fixed` may be missing
    direct_dbm: tuple[float | None, ...]  # [cell], without any surface
    surfaces: tuple[CheckedSurface, ...]
    kept_margin_db: float  # a cell needs this much over `min_power_dbm`
    needed_coverage: float | None  # replaces `needed_cells` where cells have weights
    misfits: tuple[int, ...]  # the numbers of the devices that reach into a building or the ground
    remarks: tuple[str, ...]  # what was taken as planned
    spare_is_for_street: bool = False  # whether what the plan has to spare on the map allows for errors

    @property
    def without_room(self) -> list[int]:
        """The numbers of the devices that do not fit where they stand."""
        return sorted({*self.misfits, *(each.number for each in self.surfaces if each.buried_elements)})

    def is_enough(self, name: str) -> bool:
        """Tell whether a case covers what is needed, room aside."""
        case = self.cases[name]
        if self.needed_coverage is None:
            return case.covered_cells >= self.needed_cells
        return case.coverage >= self.needed_coverage - SHARE_TOLERANCE

    @model_validator(mode="after")
    def _whole(self) -> "Verification":
        if not set(CASES) - {"fixed"} <= set(self.cases) <= set(CASES):
            raise ValueError("must hold every case")
        if any(len(case.power_dbm) != len(self.direct_dbm) for case in self.cases.values()):
            raise ValueError("must hold every cell in every case")
        return self


def plan_digest(findings: Findings) -> str:
    """Hash all that a verification depends on. The plan's method, proof, prices and timing are no part of that."""
    params, plan, gains = findings.params, findings.plan, findings.gains
    devices = [
        (gains.site_id[site], planned.height_m, planned.azimuth_deg, replace(device, price=0, yearly_cost=0), fed)
        for planned, (site, _, _, device, *fed) in zip(plan.surfaces, findings.installed, strict=True)
    ]
    goal = plan.required_cells, plan.required_coverage, findings.link
    radio = params.radio.frequency_hz, params.grid.cell_m, params.surface.half_space_gain
    return digest(devices, goal, radio, findings.layout.cells, findings.after.power_dbm.round(6), gains.direct)


def verdict(result: Verification) -> str:
    """Say in a few sentences how far the plan holds, and whether it is more than is needed."""
    spare_db, planned_db = result.cases["ideal"].spare_db, result.cases["planned"].spare_db
    needed_db = max(planned_db or 0, 0) if result.spare_is_for_street else 0
    is_used = any(each.served_cells for each in result.surfaces)
    if spare_db is None or spare_db - needed_db < _OVERBUILT_DB or not is_used:
        return _holding(result)
    planned = "" if planned_db is None else f", where planning counts on {planned_db:g} dB"
    return (
        f"{_holding(result)} It is overbuilt: with ideal phases it has {spare_db:g} dB to spare{planned}. "
        "Smaller or fewer surfaces may do."
    )


def _holding(result: Verification) -> str:
    steered = {"ideal": "ideal", "two_bit": "2-bit", "one_bit": "1-bit"}
    failing = next((name for name in steered if not result.is_enough(name)), None)
    holding = " and ".join(list(steered.values())[: list(steered).index(failing or "ideal")])
    kept = f", keeping a margin of {result.kept_margin_db:g} dB" if result.kept_margin_db else ""
    if numbers := result.without_room:
        which = f"devices {listed(list(map(str, numbers)))} reach" if numbers[1:] else f"device {numbers[0]} reaches"
        opening = f"The plan does not hold: {which} into a building or the ground."
        if failing is None:
            return f"{opening} With room, it would cover its squares even with 1-bit phases{kept}."
    elif failing is None:
        return f"The plan holds element by element, even with 1-bit phases{kept}."
    else:
        opening = f"The plan holds with {holding} phases{kept}." if holding else "The plan falls short."
    case = result.cases[failing]
    covered = f"{case.covered_cells:,} of the {result.needed_cells:,} squares that it should"
    if result.needed_coverage is not None:
        covered = f"{percent(case.coverage)}, where it should cover {percent(result.needed_coverage)}"
    remedy = "No margin is sure to close that: a square receives nothing, or misses its SINR or its uplink."
    if case.margin_db is not None:
        remedy = (
            f"To close that, set plan.margin_db to {case.margin_db:g} and verify.margin_db to "
            f"{result.kept_margin_db:g}, then plan and verify again."
        )
    return f"{opening} With {steered[failing]} phases it covers {covered}{kept}. {remedy}"


def margin_text(result: Verification, name: str) -> str:
    """Say what margin a case calls for."""
    case = result.cases[name]
    if name in ("planned", "fixed"):
        return ""
    if result.is_enough(name):
        return "no more"
    return "none helps" if case.margin_db is None else f"{case.margin_db:g} dB"


def burial_warnings(result: Verification) -> list[str]:
    """Name the surfaces that have no room."""
    return [
        f"Surface {surface.number} does not fit where it stands: "
        f"{percent(surface.buried_elements / surface.elements)} of its elements lie inside a building or below the "
        "ground. The figures count them as if they worked, so move it clear."
        for surface in result.surfaces
        if surface.buried_elements
    ]


def summary_text(result: Verification) -> str:
    """Return the verdict and a table of the cases."""
    rows = [("", "squares", "coverage", "of points", "margin needed")]
    for name, case in result.cases.items():
        points = "" if case.point_coverage is None else percent(case.point_coverage)
        rows.append((CASES[name], f"{case.covered_cells:,}", percent(case.coverage), points, margin_text(result, name)))
    table = ("{:<22}{:>8}{:>10}{:>11}{:>15}".format(*row).rstrip() for row in rows)
    return "\n".join([verdict(result), *result.remarks, "", *table])


def write_cells(path: Path, result: Verification, cells: Cells) -> None:
    """Write one row per cell, with its power in each case. The columns are the same without fixed patterns."""
    blank = [None] * cells.row.size
    powers = [result.cases[name].power_dbm if name in result.cases else blank for name in CASES]
    places = range(cells.row.size), cells.row.tolist(), cells.column.tolist()
    rows = zip(*places, result.direct_dbm, *powers, cells.cell_id.tolist(), strict=True)
    write_rows(path, ["cell", "row", "column", "direct_dbm", *(f"{name}_dbm" for name in CASES), "cell_id"], rows)


def write_patterns(path: Path, surfaces: Sequence[DeviceDetails], patterns: Sequence[Floats]) -> None:
    """Write one row per element and beam. Rows count from the bottom and columns from the left, seen from the front."""
    rows = (
        (each.number, each.site_id, row + 1, column + 1, *offset_m, phase_deg, beam)
        for each, phases in zip(surfaces, patterns, strict=True)
        if each.panel
        for beam, phases_deg in enumerate((np.degrees(phases).round(1) % 360).tolist(), 1)
        for (column, row), offset_m, phase_deg in zip(
            each.panel.places.tolist(), each.panel.offsets_m.round(6).tolist(), phases_deg, strict=True
        )
    )
    write_rows(path, ["surface", "site_id", "row", "column", "right_m", "up_m", "phase_deg", "beam"], rows)
