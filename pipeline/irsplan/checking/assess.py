"""Set the element-level gains beside the planned ones."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from irsplan.checking.margin import closing_margin_db
from irsplan.checking.powers import CaseGains
from irsplan.checking.record import CASES, Case
from irsplan.checking.waves import Floats
from irsplan.planning.plan import Plan
from irsplan.radio.link_budget import LinkBudget


def needed_cells(plan: Plan) -> int:
    """Return how many cells must hold: the plan's target, or what it covers if it has a budget or misses the target."""
    return plan.covered_cells if plan.budget is not None else min(plan.required_cells, plan.covered_cells)


def judged_cases(planned_mw: Floats, gains: Mapping[str, CaseGains], link: LinkBudget, needed: int) -> dict[str, Case]:
    """Judge each case against the minimum power itself: the margin is there to be used up."""
    bare = replace(link, margin_db=0)

    def case(power_mw: Floats, point_coverage: float | None = None, margin_db: float | None = None) -> Case:
        covered = int(bare.covers(power_mw).sum())
        return Case(
            covered_cells=covered,
            coverage=covered / power_mw.size,
            point_coverage=point_coverage,
            holds=covered >= needed,
            margin_db=margin_db,
            power_dbm=rounded_dbm(power_mw),
        )

    cases = {"planned": case(planned_mw)}
    for name in filter(gains.__contains__, CASES):
        power_mw = link.direct_mw(gains[name].mean)
        # A fixed pattern's gain does not grow as T², which a new plan with a margin would count on.
        margin_db = None if name == "fixed" else closing_margin_db(planned_mw, power_mw, link, needed)
        cases[name] = case(power_mw, float(bare.covers(link.direct_mw(gains[name].at_points)).mean()), margin_db)
    return cases


def median_change_db(checked_mw: Floats, planned_mw: Floats, cells: NDArray[np.bool_]) -> float | None:
    """Return the median over some cells of one power against another; None without cells, or if nothing arrives."""
    ratio = np.median(checked_mw[cells] / planned_mw[cells]) if cells.any() else 0
    return round(float(10 * np.log10(ratio)), 2) + 0.0 if ratio else None


def rounded_dbm(power_mw: Floats) -> tuple[float | None, ...]:
    """Round down to a hundredth of a dB, so that no cell that falls short shows the minimum; None for no link."""
    return tuple(float(np.floor(1000 * np.log10(mw) + 1e-6)) / 100 if mw > 0 else None for mw in power_mw)
