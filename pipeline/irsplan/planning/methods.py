"""The built-in methods, from a scenario to devices that hold in the full model, and the cells that drive their cost.

Importing this compiles the kernels or loads them, so that no time limit pays for that.
"""

import numpy as np

from irsplan.planning.exact.goals import optimise, prove_exact, prove_ilp
from irsplan.planning.exact.local_search import LocalSearch
from irsplan.planning.exact.mending import mended
from irsplan.planning.exact.search import Search, fits_search
from irsplan.planning.model.cover import Bracket, Cover, build_cover
from irsplan.planning.model.deadline import Deadline
from irsplan.planning.model.general import Selection
from irsplan.planning.model.options import Options
from irsplan.planning.paper.refine import refine
from irsplan.planning.scenario import Devices, Hints, Outcome, Scenario
from irsplan.radio.kinds import kind_of

_RELAXED_SHARE = 0.75  # of the time, where the relaxation's plan may need mending
_FEW = 0.05  # of all cells; and at most a quarter of those that the plan adds
_DRIVING = 0.5  # the share of the cost that they must account for
_NEARLY_ALL = 0.9  # of the saving; fewer cells are named if they account for this much of it


def run_method(name: str, scenario: Scenario, options: Options, deadline: Deadline, hints: Hints) -> Outcome:
    """Solve the relaxation, and mend its plan if the full model rejects it.

    `refine` takes no hints, so that its result is the paper's algorithm's.
    """
    problem = scenario.relaxed(options)
    is_linear = options.sectors == 1 and all(kind_of(device).is_passive for device in options.devices)
    relaxed_deadline = deadline if is_linear else deadline.share(_RELAXED_SHARE)
    starts = [] if name == "refine" else [options.selection(plan) for plan in hints.plans]
    if name == "refine":
        states, selection = np.flatnonzero(problem.largest), problem.nothing()
        selection[states], bound, most = refine(problem.with_states(states), relaxed_deadline)
    else:
        prover = prove_ilp if name == "ilp" else prove_exact
        selection, bound, most = optimise(problem, prover, relaxed_deadline, starts, hints.cost_bound)

    promised = problem.covered_weight(selection)
    goal = promised if scenario.budget is not None else min(promised, scenario.required)
    if scenario.covered_weight(options.installed(selection)) < goal:
        selection = mended(scenario, options, [selection, *starts], goal, bound or 0, deadline)
        if scenario.covered_weight(options.installed(selection)) < goal:
            bound = None  # it was proved for more than this plan covers
    return Outcome(options.installed(selection), bound, most)


def without_costly_cells(scenario: Scenario, options: Options, plan: Devices, deadline: Deadline) -> Devices | None:
    """Return a plan that leaves out only a few more cells and costs at most half as much, if one is found."""
    cost, usual = scenario.cost(plan), scenario.total_weight / np.count_nonzero(scenario.weight)
    covered = min(scenario.covered_weight(plan), scenario.required)
    added = covered - scenario.covered_weight(())
    few = int(min(max(1, _FEW * scenario.total_weight / usual), added / usual / 4))
    if few < 1 or cost == 0:
        return None
    cover, start = build_cover(scenario.relaxed(options)), options.selection(plan)

    def leaving_out(cells: int, budget: float) -> Devices | None:
        weight = covered - int(cells * usual)
        selection = _cheap_plan(cover.requiring(weight), start, budget, deadline)
        devices = None if selection is None else options.installed(selection)
        return devices if devices is not None and scenario.covered_weight(devices) >= weight else None

    if (cheaper := leaving_out(few, (1 - _DRIVING) * cost)) is None:
        return None
    nearly_as_cheap = cost - _NEARLY_ALL * (cost - scenario.cost(cheaper))
    fewer = (leaving_out(2**power, nearly_as_cheap) for power in range((few - 1).bit_length()))
    return next(filter(None, fewer), cheaper)


def _cheap_plan(cover: Cover, start: Selection, budget: float, deadline: Deadline) -> Selection | None:
    bracket = Bracket(cover, budget=budget)
    bracket.start = start
    LocalSearch(bracket).run(0.08, deadline)
    if bracket.best is not None and not bracket.settled and fits_search(bracket, cover.undominated):
        Search(bracket, cover.undominated).run(0.25 * deadline.seconds, deadline)
    return bracket.best
