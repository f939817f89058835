"""The built-in methods, from a scenario to devices that hold in the full model, and the cells that drive their cost.

Importing this compiles the kernels or loads them, so that no time limit pays for that.
"""

import math
from dataclasses import replace

import numpy as np

from irsplan.arrays import Floats
from irsplan.planning import schedule
from irsplan.planning.cover import Bracket, CoverProblem, Selection, Solution, cost_step, costs_more, largest_sizes
from irsplan.planning.deadline import Deadline
from irsplan.planning.exact.goals import optimise, prove_exact, prove_ilp
from irsplan.planning.exact.local_search import LocalSearch
from irsplan.planning.exact.mending import mended
from irsplan.planning.exact.search import Search, fits_search
from irsplan.planning.options import Options
from irsplan.planning.refine import refine
from irsplan.planning.scenario import Devices, Hints, Outcome, Scenario
from irsplan.radio.kinds import kind_of

_NEAREST_S = 5  # at most, since that choice needs no proof
_NEAR_M = 60  # a device this far from any earlier one counts as half new
_FEW = 0.05  # of all cells; and at most a quarter of those that the plan adds
_DRIVING = 0.5  # the share of the cost that they must account for
_NEARLY_ALL = 0.9  # of the saving; fewer cells are named if they account for this much of it


def run_method(name: str, scenario: Scenario, deadline: Deadline, hints: Hints) -> Outcome:
    """Find the devices to add to the kept ones; and then, of equally cheap plans, the nearest to an earlier one."""
    options, earlier = scenario.options, [(each.x_m, each.y_m) for each in scenario.previous]
    earlier += [tuple(scenario.gains.site_position_m[each.site]) for each in scenario.kept]
    kept_cost, starts = scenario.cost(scenario.kept), [options.selection(plan) for plan in hints.plans]
    first = deadline.share(1 - schedule.NEAREST) if earlier else deadline
    selection, bound, most = _solved(name, scenario, options, first, starts, max(0, hints.cost_bound - kept_cost))
    plan = (*scenario.kept, *options.installed(selection))
    if earlier and selection.any() and name != "refine":
        preferring, previous = _preferring(scenario, options, np.array(earlier), selection)
        weight = min(scenario.covered_weight(plan), scenario.required or scenario.total_weight)
        same_goal = replace(scenario, coverage=weight / scenario.total_weight, budget=None)
        second = Deadline.after(min(schedule.NEAREST * deadline.seconds, _NEAREST_S))
        found = _solved(name, same_goal, preferring, second, [selection, previous], 0)
        nearer = (*scenario.kept, *options.installed(found.selection))
        if scenario.covered_weight(nearer) >= weight and not costs_more(scenario.cost(nearer), scenario.cost(plan)):
            plan = nearer
    return Outcome(plan, bound if bound is None else bound + kept_cost, most)


def _solved(
    name: str, scenario: Scenario, options: Options, deadline: Deadline, starts: list[Selection], bound: float
) -> Solution:
    """Solve the relaxation, and mend its plan if the full model rejects it.

    `refine` takes no starts, so that its result is the paper's algorithm's.
    """
    problem = scenario.relaxed(options)
    is_linear = options.sectors == 1 and all(kind_of(device).is_passive for device in options.devices)
    is_linear &= options.is_exact and options.level_spread is options.spread
    relaxed_deadline = deadline if is_linear else deadline.share(schedule.RELAXATION)
    if name == "refine":
        states, selection, starts = np.flatnonzero(problem.largest), problem.nothing(), []
        selection[states], proved, most = refine(problem.with_states(states), relaxed_deadline)
    else:
        prover = prove_ilp if name == "ilp" else prove_exact
        selection, proved, most = optimise(problem, prover, relaxed_deadline, starts, bound)

    def covered(selection: Selection) -> int:
        return scenario.covered_weight((*scenario.kept, *options.installed(selection)))

    promised = problem.covered_weight(selection)
    goal = promised if scenario.budget is not None else min(promised, scenario.required)
    if covered(selection) < goal or scenario.crowded(options.installed(selection)):
        selection = mended(scenario, options, [selection, *starts], goal, proved or 0, deadline)
        if covered(selection) < goal:
            proved = None  # it was proved for more than this plan covers
    return Solution(selection, proved, most)


def _preferring(scenario: Scenario, options: Options, earlier_m: Floats, found: Selection) -> tuple[Options, Selection]:
    """Add to each cost a little that grows with the change, and that cannot add up to a step in cost.

    Return those options, and what is left of the previous plan among them.
    """
    gains, (site, height, turn, _) = scenario.gains, options.place.T
    away_m = np.linalg.norm(gains.site_position_m[:, None] - earlier_m, axis=2).min(axis=1)[site]
    change = np.broadcast_to(12 + np.ceil(20 * np.nan_to_num(away_m / (away_m + _NEAR_M), nan=1)), options.cost.shape)
    names = np.array([device.name for device in options.devices])[options.device]
    for each in scenario.previous:
        same = (gains.site_id[site] == each.site_id) & (names == each.device.name)
        same &= np.abs(gains.site_height_m[site, height] - each.height_m) < 0.1
        turned_deg = np.abs((gains.site_azimuth_deg[site, turn] - each.azimuth_deg + 180) % 360 - 180)
        change = np.where(same & ((turned_deg < 0.1) | (not kind_of(each.device).faces)), 0, change)
    step = cost_step(options.cost) or 1e-5 * scenario.cost(options.installed(found))
    unit = 10 ** math.floor(math.log10(step / (32 * np.count_nonzero(found) + 1) or 1e-9))
    previous = largest_sizes(np.where(change == 0, options.cost, np.inf))
    previous[np.flatnonzero(previous)[1:][np.diff(site[previous > 0]) == 0]] = 0  # One donor is enough.
    return replace(options, cost=options.cost + unit * change), previous


def without_costly_cells(scenario: Scenario, plan: Devices, deadline: Deadline) -> Devices | None:
    """Return a plan that leaves out only a few more cells and costs at most half as much, if one is found."""
    options, kept_cost = scenario.options, scenario.cost(scenario.kept)
    cost, usual = scenario.cost(plan) - kept_cost, scenario.total_weight / np.count_nonzero(scenario.weight)
    covered = min(scenario.covered_weight(plan), scenario.required)
    added = covered - scenario.covered_weight(scenario.kept)
    few = int(min(max(1, _FEW * scenario.total_weight / usual), added / usual / 4))
    if few < 1 or cost == 0:
        return None
    cover, start = scenario.relaxed(options).clipped(), options.selection(plan)

    def leaving_out(cells: int, budget: float) -> Devices | None:
        weight = covered - int(cells * usual)
        selection = _cheap_plan(cover.requiring(weight), start, budget, deadline)
        devices = None if selection is None else (*scenario.kept, *options.installed(selection))
        is_sound = devices is not None and scenario.covered_weight(devices) >= weight and not scenario.crowded(devices)
        return devices if is_sound else None

    if (cheaper := leaving_out(few, (1 - _DRIVING) * cost)) is None:
        return None
    nearly_as_cheap = cost - _NEARLY_ALL * (cost + kept_cost - scenario.cost(cheaper))
    fewer = (leaving_out(2**power, nearly_as_cheap) for power in range((few - 1).bit_length()))
    return next(filter(None, fewer), cheaper)


def _cheap_plan(cover: CoverProblem, start: Selection, budget: float, deadline: Deadline) -> Selection | None:
    bracket = Bracket(cover, budget=budget)
    bracket.start = start
    LocalSearch(bracket).run(0.08, deadline)
    if bracket.best is not None and not bracket.settled and fits_search(bracket, cover.undominated):
        Search(bracket, cover.undominated).run(0.25 * deadline.seconds, deadline)
    return bracket.best
