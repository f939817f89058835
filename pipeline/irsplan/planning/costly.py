"""Find out whether a few cells drive a plan's cost."""

import numpy as np

from irsplan.planning.bracket import Bracket
from irsplan.planning.cover import Cover, build_cover
from irsplan.planning.deadline import Deadline
from irsplan.planning.local_search import LocalSearch
from irsplan.planning.plan import CostlyCells
from irsplan.planning.problem import Placement, Problem
from irsplan.planning.scenario import Scenario
from irsplan.planning.search import Search, fits_search
from irsplan.planning.shortfalls import named_cell
from irsplan.planning.summary import amount, listed, percent

_FEW = 0.05  # of all cells; and at most a quarter of those that the plan adds
_DRIVING = 0.5  # the share of the cost that they must account for
_NEARLY_ALL = 0.9  # of the saving; fewer cells are named if they account for this much of it


def costly_cells(
    scenario: Scenario, problem: Problem, placements: tuple[Placement, ...], deadline: Deadline
) -> CostlyCells | None:
    """Return the few cells without which a plan costs at most half as much, if there are such."""
    covered, cost = problem.covered(placements), problem.cost(placements)
    cells = min(int(covered.sum()), problem.required_cells)
    few = min(max(1, int(_FEW * len(covered))), (cells - int(problem.covered(()).sum())) // 4)
    if few < 1 or cost == 0:
        return None
    cover = build_cover(problem)
    cheaper = _cheap_plan(cover.requiring(cells - few), placements, (1 - _DRIVING) * cost, deadline)
    if cheaper is None:
        return None
    nearly_as_cheap = cost - _NEARLY_ALL * (cost - problem.cost(cheaper))
    for fewer in (2**power for power in range((few - 1).bit_length())):
        if plan := _cheap_plan(cover.requiring(cells - fewer), placements, nearly_as_cheap, deadline):
            cheaper = plan
            break
    return _described(scenario, problem, placements, cheaper)


def _cheap_plan(
    cover: Cover, start: tuple[Placement, ...], budget: float, deadline: Deadline
) -> tuple[Placement, ...] | None:
    bracket = Bracket(cover, budget=budget)
    bracket.start = cover.selection(start)
    LocalSearch(bracket).run(0.08, deadline)
    if bracket.best is not None and not bracket.settled and fits_search(bracket, cover.undominated):
        Search(bracket, cover.undominated).run(0.25 * deadline.seconds, deadline)
    return None if bracket.best is None else cover.placements(bracket.best)


def _described(
    scenario: Scenario, problem: Problem, placements: tuple[Placement, ...], cheaper: tuple[Placement, ...]
) -> CostlyCells | None:
    kept = problem.covered(cheaper)
    dropped = np.flatnonzero(problem.covered(placements) & ~kept).tolist()
    if not dropped:
        return None
    cells = tuple(named_cell(scenario.gains, cell) for cell in dropped)
    subject = "One cell drives" if len(cells) == 1 else f"{len(cells)} cells drive"
    return CostlyCells(
        cells=cells,
        cost_without=problem.cost(cheaper),
        coverage_without=float(kept.mean()),
        message=f"{subject} the cost: {listed([cell.label for cell in cells])}. Leaving "
        f"{'it' if len(cells) == 1 else 'them'} out, a plan covers {percent(kept.mean())} for "
        f"{amount(problem.cost(cheaper))} instead of {amount(problem.cost(placements))}.",
    )
