"""Reduce each goal to cheapest plans for fixed numbers of cells: a target, a target out of reach, or a budget."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from irsplan.planning.bracket import Bracket
from irsplan.planning.cover import Cover, Selection, build_cover
from irsplan.planning.deadline import Deadline
from irsplan.planning.local_search import LocalSearch, saturated, trimmed
from irsplan.planning.problem import Hints, Outcome, Placement, Problem, costs_more
from irsplan.planning.root_bound import root_bound
from irsplan.planning.scip_proof import prove_with_scip

Prover = Callable[[Bracket, Deadline], None]


@dataclass
class _Reach:
    """The widest coverage found within a budget, and the most that is not ruled out."""

    cover: Cover
    budget: float
    plan: Selection
    most: int

    @property
    def cells(self) -> int:
        return self.cover.covered_cells(self.plan)

    def offer(self, selection: Selection) -> None:
        affordable = not costs_more(self.cover.cost_of(selection), self.budget)
        if affordable and self.cover.covered_cells(selection) > self.cells:
            self.plan = selection

    def attempt(self, cells: int, prover: Prover, deadline: Deadline) -> bool:
        """Ask whether this many cells can be covered; return whether the prover found out."""
        bracket = Bracket(self.cover.requiring(cells), budget=self.budget, any_plan=True)
        bracket.start = self.plan
        prover(bracket, deadline)
        if bracket.best is not None:
            self.plan = bracket.best
        elif bracket.closed:
            self.most = cells - 1
        return bracket.settled

    def climb(self, goal: int, prover: Prover, deadline: Deadline) -> None:
        while self.cells < min(goal, self.most) and self.attempt(self.cells + 1, prover, deadline):
            pass


def optimise(problem: Problem, prover: Prover, deadline: Deadline, hints: Hints) -> Outcome:
    """Solve a problem with one of the provers."""
    cover = build_cover(problem)
    starts = [cover.selection(_within_limits(problem, plan)) for plan in hints.plans]
    if problem.budget is None:
        reach = _reach_target(cover, starts, deadline)
        cells = min(reach.cells, cover.required)
    else:
        reach = _spend_budget(cover, problem.budget, starts, prover, deadline)
        cells = reach.cells
    bracket = Bracket(cover.requiring(cells))
    for start in (*starts, reach.plan):
        bracket.offer(start)
    if problem.budget is None and cells == cover.required:
        bracket.raise_bound(hints.cost_bound)
    if not bracket.settled:
        prover(bracket, deadline)
    return Outcome(lean_placements(bracket, reach.plan), bracket.bound, reach.most)


def lean_placements(bracket: Bracket, otherwise: Selection) -> tuple[Placement, ...]:
    """Return the best plan, without the surfaces and tiles that were kept only because they are free."""
    cover = bracket.cover
    best = otherwise if bracket.best is None else bracket.best
    lean = cover.placements(trimmed(cover, best))
    return lean if cover.problem.covered(lean).sum() >= cover.required else cover.placements(best)


def _within_limits(problem: Problem, plan: Sequence[Placement]) -> list[Placement]:
    """Adapt a plan for a neighbouring problem to this one's tile limits."""
    low, high = problem.min_tiles, problem.max_tiles
    return [old._replace(tiles=int(min(max(old.tiles, low[old.site]), high[old.site]))) for old in plan]


def _reach_target(cover: Cover, starts: list[Selection], deadline: Deadline) -> _Reach:
    """Find any plan for the target; failing that, rule it out and cover as much as can be covered."""
    reach = _Reach(cover, math.inf, cover.selection(), cover.reachable)
    for start in starts:
        reach.offer(start)
    if reach.cells < cover.required:
        reach.offer(saturated(cover, deadline.share(0.2)))
    if reach.cells < min(cover.required, reach.most):
        reach.cover = cover.free()
        if cover.required <= reach.most:
            reach.attempt(cover.required, _prove_coverable, deadline.share(0.5))
        reach.climb(cover.required, _prove_coverable, deadline.share(0.4))
    return reach


def _prove_coverable(bracket: Bracket, deadline: Deadline) -> None:
    prove_with_scip(bracket, root_bound(bracket, deadline.share(0.2), iterations=20), deadline)


def _spend_budget(cover: Cover, budget: float, starts: list[Selection], prover: Prover, deadline: Deadline) -> _Reach:
    """Bisect with the local search, climb cell by cell with the prover and, if that stalls, bisect with the bound."""
    reach = _Reach(cover, budget, cover.selection(), cover.reachable)
    for start in (*starts, saturated(cover.requiring(cover.reachable), deadline.share(0.05))):
        reach.offer(start)
    seconds = min(deadline.seconds / 50, 2e-8 * cover.gain.size * len(cover.cost))
    high, step = reach.most, deadline.share(0.4)
    while reach.cells < high and not step.passed:
        cells = (reach.cells + high + 1) // 2
        reach.attempt(cells, lambda bracket, until: LocalSearch(bracket).run(seconds, until), step)
        high = high if reach.cells >= cells else cells - 1
    reach.climb(reach.most, prover, deadline.share(0.6))
    low, step = reach.cells, deadline.share(0.8)
    while low < reach.most and not step.passed:
        cells = (low + reach.most + 1) // 2
        if not reach.attempt(cells, _bound_only, step.share(0.3)):
            low = cells
    return reach


def _bound_only(bracket: Bracket, deadline: Deadline) -> None:
    root_bound(bracket, deadline, iterations=40)
