"""Why cells stay uncovered, and which part of the link budget is to blame."""

import math

import numpy as np
from numpy.typing import NDArray

from irsplan.planning.plan import NamedCell, UncoveredCell
from irsplan.planning.problem import Problem
from irsplan.planning.scenario import Scenario
from irsplan.radio.link_budget import TIE_TOLERANCE
from irsplan.radio.table import GainTable

_LITTLE = 0.25  # of the cells that the base station misses; with fewer in reach of one surface, little can be covered


def named_cell(gains: GainTable, cell: int) -> NamedCell:
    """Name a cell as well as the table allows."""
    if gains.cell_row is None or gains.cell_column is None:
        return NamedCell(cell=cell)
    return NamedCell(cell=cell, row=int(gains.cell_row[cell]), column=int(gains.cell_column[cell]))


def uncovered_cells(
    scenario: Scenario, problem: Problem, power_mw: NDArray[np.float64], met: bool
) -> tuple[UncoveredCell, ...]:
    """List the cells below the threshold, with what each lacks and why, given the choices that `problem` allows."""
    link = scenario.link
    utmost = problem.direct + problem.most_reflected().sum(axis=0)
    if problem.budget is not None:
        passed_over = "the budget covers more elsewhere"
    else:
        passed_over = "the target is met without it" if met else "no plan found covers it as well as the others"
    return tuple(
        UncoveredCell(
            **named_cell(scenario.gains, cell).model_dump(),
            shortfall_db=_lack_db(power_mw[cell] / link.threshold_mw),
            least_shortfall_db=_lack_db(utmost[cell]),
            reason=_out_of_reach(utmost[cell], problem.direct[cell]) or passed_over,
        )
        for cell in np.flatnonzero(~link.covers(power_mw)).tolist()
    )


def link_budget_advice(scenario: Scenario, met: bool) -> list[str]:
    """If the goal is missed or surfaces can do little, say which link falls short, and by how much."""
    problem = scenario.problem
    missed = ~problem.covered(())
    if not missed.any() or (met and problem.budget is None):
        return []
    most = problem.most_reflected()
    best = most.max(axis=0, initial=0)
    in_reach = missed & (problem.direct + best >= 1 - TIE_TOLERANCE)
    if in_reach.sum() < _LITTLE * missed.sum():
        weak = missed & ~in_reach
        opening = f"Little or nothing can be covered: of the {missed.sum()} cells that the base station misses, a full "
        opening += f"surface reaches {in_reach.sum() or 'none'}."
    else:
        weak = problem.direct + most.sum(axis=0) < 1 - TIE_TOLERANCE
        opening = f"Out of reach of all the sites together: {weak.sum()} of the {len(weak)} cells."
        if met or not weak.any():
            return []
    parts = (_direct_part(scenario, weak), _reflected_part(scenario, weak & (best > 0)), _dark_part(weak, best))
    return [opening, *filter(None, parts)]


def _direct_part(scenario: Scenario, weak: NDArray[np.bool_]) -> str:
    link, beta = scenario.link, scenario.gains.beta[weak]
    if not beta.any():
        return ""
    gain_db = _decibels(np.sort(beta[beta > 0])[np.count_nonzero(beta) // 2])
    power_dbm = link.tx_power_dbm + link.rx_gain_dbi + gain_db
    return (
        f"The direct link of the median such cell is {link.threshold_dbm - power_dbm:.1f} dB short: "
        f"{link.tx_power_dbm:g} dBm sent {link.rx_gain_dbi:+g} dBi at the receiver {gain_db:+.1f} dB on the way "
        f"gives {power_dbm:.1f} dBm, and {link.threshold_dbm:g} dBm is needed."
    )


def _reflected_part(scenario: Scenario, weak: NDArray[np.bool_]) -> str:
    if not weak.any():
        return ""
    link, most = scenario.link, scenario.problem.most_reflected()[:, weak]
    cell = np.argsort(most.max(axis=0), kind="stable")[weak.sum() // 2]
    site = most[:, cell].argmax()
    tiles, short_db = scenario.problem.max_tiles[site], -_decibels(most[site, cell])
    array_db = 2 * _decibels(float(tiles * link.elements_per_tile))
    legs_db = _decibels(scenario.gains.kappa[site][..., weak][..., cell].max())
    loss = f" {-link.loss_db:+g} dB of surface loss" if link.loss_db else ""
    return (
        f"The link by way of the best surface, for the median such cell, is {short_db:.1f} dB short: "
        f"{link.tx_power_dbm:g} dBm sent {link.rx_gain_dbi:+g} dBi at the receiver {legs_db:+.1f} dB on the two legs "
        f"{array_db:+.1f} dB from {tiles} tiles of {link.elements_per_tile} elements{loss} gives "
        f"{link.threshold_dbm - short_db:.1f} dBm. Make that up with {10 ** (short_db / 20):.3g} times the elements "
        "(surface.elements_per_tile, surface.max_tiles), or with as many dB from radio.tx_power_dbm, "
        "radio.rx_gain_dbi, base_station.antenna and plan.min_power_dbm together."
    )


def _dark_part(weak: NDArray[np.bool_], best: NDArray[np.float64]) -> str:
    dark = int((weak & (best == 0)).sum())
    if not dark:
        return ""
    return (
        f"No candidate site has a path to {dark} of them, so no surface helps there. Offer other sites or heights, "
        "lower sites.min_gain_db and trace.floor_db, or lower plan.coverage."
    )


def _out_of_reach(utmost: float, direct: float) -> str | None:
    if utmost == 0:
        return "no path reaches it"
    if utmost == direct:
        return "no site has a path to it"
    if utmost < 1 - TIE_TOLERANCE:
        return f"all sites together leave it {-_decibels(utmost):.1f} dB short"
    return None


def _lack_db(share: float) -> float | None:
    return float(f"{max(0.0, -_decibels(share)):.6g}") if share > 0 else None


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio)
