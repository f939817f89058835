"""Why cells stay uncovered, which part of the link budget is to blame, and what else a planner should know."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from irsplan.arrays import Floats
from irsplan.planning.cover import Marks, costs_more
from irsplan.planning.options import Options, near_field_elements
from irsplan.planning.plan import CostlyCells, NamedCell, UncoveredCell
from irsplan.planning.scenario import Devices, Outcome, Scenario
from irsplan.planning.summary import money, site_name
from irsplan.radio.devices import Installed
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import kind_of
from irsplan.radio.link_budget import TIE_TOLERANCE, decibels
from irsplan.radio.service import Service
from irsplan.words import listed, percent

_LITTLE = 0.25  # of the cells that the sectors miss; with fewer in reach of one device, little can be covered


def _named(gains: Gains, cell: int) -> dict[str, Any]:
    """Name a cell as well as the table allows."""
    cell_id, row, column = (each[cell].item() or None for each in (gains.cell_id, gains.cell_row, gains.cell_column))
    return {"cell": cell, "cell_id": cell_id, "row": column and row, "column": row and column}


def uncovered_cells(scenario: Scenario, options: Options, served: Service, met: bool) -> tuple[UncoveredCell, ...]:
    """List the cells that miss the goal, with what each lacks and why, given these options."""
    reach, headrooms = _Reach(scenario, options), served.headrooms
    sinr_db, uplink_mbps = served.sinr_db, served.uplink_mbps
    if not scenario.has_candidates:
        passed_over = "these devices do not cover it"
    elif scenario.budget is not None:
        passed_over = "the budget covers more elsewhere"
    else:
        passed_over = "the plan leaves it out" if met else "no plan found covers it as well as the others"
    found = []
    for cell in np.flatnonzero(~served.covered).tolist():
        needs = "", f"its SINR is {sinr_db[cell]:.1f} dB, and ", f"its uplink is {uplink_mbps[cell]:.2g} Mbit/s, and "
        obstacle = scenario.has_candidates and reach.obstacle(cell)
        why = obstacle or ("its weight is 0" if scenario.weight[cell] == 0 else passed_over)
        facts = _named(scenario.gains, cell) | {"reason": needs[headrooms[:, cell].argmin()] + why}
        now_db, least_db = _lack_db(headrooms[:, cell].min()), _lack_db(reach.together[cell])
        found.append(UncoveredCell(**facts, shortfall_db=now_db, least_shortfall_db=least_db))
    return tuple(found)


def costly_cells(scenario: Scenario, plan: Devices, cheaper: Devices) -> CostlyCells | None:
    """Name the cells that a much cheaper plan leaves out."""
    covered, kept = (scenario.service(devices).covered for devices in (plan, cheaper))
    cells = tuple(NamedCell(**_named(scenario.gains, cell)) for cell in np.flatnonzero(covered & ~kept).tolist())
    if not cells:
        return None
    coverage = float(scenario.weight[kept].sum() / scenario.total_weight)
    cost, less = (money(scenario.cost(devices), scenario.currency) for devices in (plan, cheaper))
    subject = "One square drives" if len(cells) == 1 else f"{len(cells)} squares drive"
    return CostlyCells(
        cells=cells,
        cost_without=scenario.cost(cheaper),
        coverage_without=coverage,
        message=f"{subject} the cost: {listed([cell.label for cell in cells])}. Leaving "
        f"{'it' if len(cells) == 1 else 'them'} out, a plan covers {percent(coverage)} for {less} instead of {cost}.",
    )


def on_proofs(scenario: Scenario, outcome: Outcome, covered: int, met: bool) -> list[str]:
    """Say what is proved about the plan that stands in for one that meets the target."""
    most, bound = outcome.most_weight, outcome.cost_bound
    if met or most is None or not outcome.installed or (bound is None and most >= scenario.required):
        return []

    def share(weight: int) -> str:
        return percent(weight / scenario.total_weight) if scenario.weighted else f"{weight} squares"

    widest = "No plan covers more" if most == covered else f"No plan covers over {share(most)}"
    if bound is None:
        return [f"{widest}."]
    if costs_more(scenario.cost(outcome.installed), bound):
        least = money(float(f"{bound:.6g}"), scenario.currency)
        return [f"{widest}, and covering {share(covered)} costs at least {least}."]
    return [f"{widest}, and none covers {share(covered)} for less."]


def on_building(scenario: Scenario, plan: Devices) -> list[str]:
    """Warn of what the paper's far-corner rule, or the user's own choice of devices, lets pass."""
    gains, advice = scenario.gains, []

    def names(devices: Sequence[Installed]) -> str:
        return listed([site_name(gains.site_id[each.site] or None, each.site) for each in devices])

    most = near_field_elements(gains) if plan else np.zeros(0)
    free = [each for each in plan if not gains.site_fit_binds[each.site] and not scenario.is_kept(each)]
    remedy = "The far-corner rule allows that, as the paper does; facade sites and listed sites do not."
    misfits = [each for each in free if not scenario.fits[scenario.devices.index(each.device), *each[:3]]]
    too_near = [each for each in free if scenario.link.area_of(each.device) > most[each[:3]]]
    for faulty, fault in (
        (misfits, "the panel would reach into a wall, a roof or the ground"),
        (too_near, "the panel is so near a sector or a square that the far-field formula overstates its gain"),
    ):
        if faulty:
            advice.append(f"At site{'s' if len(faulty) > 1 else ''} {names(faulty)} {fault}. {remedy}")
    kinds = {kind_of(each.device) for each in plan}
    heard_mw = {kind: kind.donors_mw(scenario.on_map or gains, scenario.link) for kind in kinds}
    if deaf := [each for each in plan if not heard_mw[kind_of(each.device)][:, *each[:3]].any()]:
        advice.append(
            f"No sector is strong enough to be a donor at {names(deaf)}, so no plan would put a device there."
        )
    if crowded := scenario.crowded(plan):
        advice.append(
            f"Another repeater is within {scenario.repeater_spacing_m:g} m of that at {names(crowded)}. They may "
            "feed each other and oscillate, which these figures leave out. Move them apart."
        )
    return advice


def on_service(scenario: Scenario, options: Options, served: Service, met: bool) -> list[str]:
    """Say how the uplink fares indoors, and what the solver was not offered."""
    link, advice = scenario.link, []
    if scenario.gains.cell_entry_loss_db.any():
        advice.append(
            f"Indoors the uplink usually decides. It falls below {link.judged_uplink_bps / 1e6:g} Mbit/s in "
            f"{percent(uplink_failure(scenario, served))} of the covered area."
            + " Set plan.min_uplink_bps to plan for it."
            * (link.min_uplink_bps is None)
        )
    spacing_m = scenario.repeater_spacing_m * any(kind_of(each).keeps_apart for each in scenario.devices)
    if not met and scenario.budget is None and spacing_m and scenario.has_candidates:
        advice.append(f"The solver keeps repeaters {spacing_m:g} m apart: see plan.repeater_spacing_m.")
    if options.left_out:
        advice.append(
            f"To keep to its time and memory, the solver was offered only {' and '.join(options.left_out)}. "
            "A longer plan.time_limit_s or a lower sites.max_count offers more."
        )
    return advice


def uplink_failure(scenario: Scenario, served: Service) -> float:
    """Return the share of the covered weight in which the uplink fails."""
    weight = scenario.weight * served.covered
    return float(weight[served.uplink_fails].sum() / (weight.sum() or 1))


def on_link_budget(scenario: Scenario, met: bool) -> list[str]:
    """If the goal is missed or devices can do little, say which link falls short, and by how much."""
    missed = ~scenario.with_kept.covered & (scenario.weight > 0)
    if not (missed.any() and scenario.has_candidates) or (met and scenario.budget is None):
        return []
    reach = _Reach(scenario, scenario.options)
    in_reach = missed & (reach.single >= 1 - TIE_TOLERANCE)
    if in_reach.sum() < _LITTLE * missed.sum():
        weak = missed & ~in_reach
        sender = "the base station" if scenario.options.sectors == 1 else "the network"
        best = "a full surface" if scenario.catalogue is None else "one device"
        opening = f"Little or nothing can be covered: of the {missed.sum()} squares that {sender} misses, {best} "
        opening += f"reaches {in_reach.sum() or 'none'}."
    else:
        weak = missed & (reach.together < 1 - TIE_TOLERANCE)
        opening = f"Out of reach of all the sites together: {weak.sum()} of the {len(weak)} squares."
        if met or not weak.any():
            return []
    parts = [opening, reach.direct_part(weak), reach.device_part(weak & ~reach.dark)]
    if dark := (weak & reach.dark).sum():
        parts.append(
            f"No candidate site{reach.on_offer} has a path to {dark} of them, so no device helps there. "
            "Offer other sites or heights, lower sites.min_gain_db and trace.floor_db, or lower plan.coverage."
        )
    return list(filter(None, parts))


class _Reach:
    """The share of its need that each cell's best server has: alone, with one device, and with all sites."""

    def __init__(self, scenario: Scenario, options: Options) -> None:
        self._scenario, self._options, link = scenario, options, scenario.link
        need_mw, own_mw = options.need_mw(scenario.with_kept), options.own_mw(scenario.with_kept)
        share = np.divide(own_mw + options.most_mw[1], need_mw, out=np.full_like(need_mw, np.inf), where=need_mw > 0)
        self._need = np.where(share.min(axis=0) > 0, share.argmin(axis=0), need_mw.argmax(axis=0))  # the hardest
        self._need_mw, own_mw, single_mw, together_mw = (
            np.take_along_axis(values, self._need[None], axis=0)[0] for values in (need_mw, own_mw, *options.most_mw)
        )
        self._direct, self._added = own_mw / self._need_mw, single_mw / self._need_mw
        self.single = (self._direct + self._added).max(axis=0)
        self.together = (self._direct + together_mw / self._need_mw).max(axis=0)
        self.dark: Marks = single_mw.max(axis=0) == 0
        self.on_offer = " that is still on offer" * (bool(scenario.kept) or scenario.forbidden is not None)
        # Powers are quoted as the goal is.
        self._offset_db = link.rsrp_offset_db if link.goal_is_rsrp else 0.0
        self._unit = "dBm of RSRP" if link.goal_is_rsrp else "dBm"

    def obstacle(self, cell: int) -> str | None:
        """Say why no plan covers a cell, if none does."""
        if self.together[cell] == 0 and not self.on_offer:
            return "no path reaches it"
        if self.dark[cell]:
            return f"no site{self.on_offer} has a path to it"
        if self.together[cell] < 1 - TIE_TOLERANCE:
            return f"all sites together leave it {-decibels(self.together[cell]):.1f} dB short"
        return None

    def direct_part(self, weak: Marks) -> str:
        """Work through the direct link of the median cell that has one."""
        if (found := _median(self._direct, weak)) is None:
            return ""
        server, cell = found
        gain_db, short_db = decibels(self._scenario.gains.direct[found]), -decibels(self._direct[found])
        return (
            f"The direct link of the median such square is {short_db:.1f} dB short: {self._sent(server, cell)} "
            f"{gain_db:+.1f} dB on the way gives {self._level(found, -short_db)}, and {self._needed(found)}."
        )

    def device_part(self, weak: Marks) -> str:
        """Work through the link by way of the best device, for the median cell."""
        if (found := _median(self._added, weak)) is None:
            return ""
        scenario, (server, cell), short_db = self._scenario, found, -decibels(self._added[found])
        link, best = scenario.link, self._options.strongest(self._need[found], server, cell)
        goal = "plan.min_rsrp_dbm" if link.goal_is_rsrp else "plan.min_power_dbm"
        sender = "radio.tx_power_dbm, radio.rx_gain_dbi, base_station.antenna"
        sender = sender if self._options.sectors == 1 else "the sectors' powers and antennas, radio.rx_gain_dbi"
        otherwise = (
            f"as many dB from {sender} and {goal} together",
            "a lower plan.min_sinr_db or radio.load, or less interference",
            "a lower plan.min_uplink_bps",
        )[self._need[found]]
        if scenario.catalogue is not None or link.law.needs_directions:  # Then the gain does not grow as N².
            return (
                f"The best single device for the median such square, {best.device.name!r}, is {short_db:.1f} dB short: "
                f"it gives {self._level(found, -short_db)}. Make that up with a stronger device, or with {otherwise}."
            )
        array_db = 2 * decibels(float(best.device.elements))
        sent_db = link.transmitters(scenario.gains)[server].power_dbm + decibels(link.reception(scenario.gains)[cell])
        legs_db = decibels(self._need_mw[found]) - short_db - sent_db - array_db + link.loss_db
        loss = f" {-link.loss_db:+g} dB of surface loss" if link.loss_db else ""
        return (
            f"The link by way of the best surface, for the median such square, is {short_db:.1f} dB short: "
            f"{self._sent(server, cell)} {legs_db:+.1f} dB on the two legs {array_db:+.1f} dB from "
            f"{best.device.name} of {link.elements_per_tile} elements{loss} gives {self._level(found, -short_db)}. "
            f"Make that up with {10 ** (short_db / 20):.3g} times the elements (surface.elements_per_tile, "
            f"surface.max_tiles), or with {otherwise}."
        )

    def _sent(self, sector: int, cell: int) -> str:
        gains, link = self._scenario.gains, self._scenario.link
        sender = link.transmitters(gains)[sector]
        wall_db = gains.cell_entry_loss_db[cell]
        return (
            f"{sender.power_dbm:g} dBm sent{f' by {sender.sector_id}' if self._options.sectors > 1 else ''} "
            + (f"{-self._offset_db:+.1f} dB for one subcarrier " if self._offset_db else "")
            + f"{link.rx_gain_dbi:+g} dBi at the receiver"
            + (f" {-wall_db:+g} dB through the wall" if wall_db else "")
        )

    def _level(self, found: tuple[int, int], above_need_db: float) -> str:
        return f"{decibels(self._need_mw[found]) + above_need_db - self._offset_db:.1f} {self._unit}"

    def _needed(self, found: tuple[int, int]) -> str:
        link = self._scenario.link
        if self._need[found] == 2:
            return f"an uplink of {link.judged_uplink_bps / 1e6:g} Mbit/s needs {self._level(found, 0)}"
        if self._need[found] == 1:
            return f"an SINR of {link.min_sinr_db:g} dB over the noise and interference needs {self._level(found, 0)}"
        return f"{link.threshold_dbm - self._offset_db:g} dBm is needed"


def _median(share: Floats, among: Marks) -> tuple[int, int] | None:
    """Return the best server and the cell, for the median of the marked cells at which [server, cell] is not all 0."""
    cells = np.flatnonzero(among & share.any(axis=0))
    if not len(cells):
        return None
    cell = int(cells[np.argsort(share[:, cells].max(axis=0), kind="stable")[len(cells) // 2]])
    return int(share[:, cell].argmax()), cell


def _lack_db(share: float) -> float | None:
    return float(f"{max(0.0, -decibels(share)):.6g}") if share > 0 else None
