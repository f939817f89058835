"""`exact` and `ilp`: how each spends its time on one target, and how every goal comes down to such targets.

A goal is a target, a target out of reach, or a budget.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from irsplan.machine.threads import thread_count
from irsplan.planning import schedule
from irsplan.planning.cover import PROOF_TOLERANCE, Bracket, CostScale, CoverProblem, Selection, Solution, costs_more
from irsplan.planning.deadline import Deadline, reports
from irsplan.planning.exact import cuts
from irsplan.planning.exact.local_search import LocalSearch, saturated, trimmed
from irsplan.planning.exact.root_bound import root_bound
from irsplan.planning.exact.scip import fits_scip, prove_with_scip
from irsplan.planning.exact.search import Ladder, Search, fits_search, probed

Prover = Callable[[Bracket, Deadline], object]

_FIRST_SEARCH_S = 2.0
_LARGE_PLAN = 10  # devices; beyond this SCIP, whose LP has the group rows, proves more than the search
_BISECTION_STEP = 0.25  # of a usual row's weight; finer differences are left to the prover


def prove_exact(bracket: Bracket, deadline: Deadline) -> None:
    """Run the local search and the special-purpose search in turns, and SCIP if the plan is large or they fail."""
    walk = LocalSearch(bracket)
    walk.run(min(0.1, schedule.WALK * deadline.seconds), deadline)
    if bracket.settled:
        return
    if bracket.cover.has_many_rows:
        _narrow(bracket, walk, deadline)
        return
    search = Search(bracket, bracket.cover.undominated) if fits_search(bracket, bracket.cover.undominated) else None
    if search:
        search.run(min(_FIRST_SEARCH_S, schedule.FIRST_SEARCH * deadline.seconds), deadline)
    root = root_bound(bracket, deadline.share(schedule.ROOT_BOUND))
    walk.run(min(2.0, schedule.SECOND_WALK * deadline.seconds), deadline)
    of_interest = root.with_column <= bracket.ceiling
    if not bracket.settled and fits_search(bracket, of_interest) and _devices(bracket) <= _LARGE_PLAN:
        search = search or Search(bracket, of_interest)
        ladder = Ladder(bracket, root.with_column, schedule.TURNS * schedule.TURN_LADDER)
        for _ in range(schedule.TURNS):
            search.run(schedule.TURN_SEARCH * deadline.seconds, deadline)
            ladder.run(schedule.TURN_LADDER * deadline.seconds, deadline)
            walk.run(schedule.TURN_WALK * deadline.seconds, deadline)
    else:
        walk.run(schedule.WALK * deadline.seconds, deadline)
    # SCIP gets the rest of the time once the model is small enough for it, and until then the local search does.
    while not bracket.settled and not deadline.passed and not fits_scip(bracket, root):
        walk.run(1.0, deadline)
    prove_with_scip(bracket, root, deadline)


def prove_ilp(bracket: Bracket, deadline: Deadline) -> None:
    """Rule out columns against a good plan, by their reduced cost and by probing, and leave the branching to SCIP."""
    walk, start_cost, seconds = LocalSearch(bracket), bracket.cost, min(1.0, schedule.WALK * deadline.seconds)
    walk.run(0.1 * seconds, deadline)
    if bracket.best is None or bracket.cost < start_cost:  # A start that holds out, such as `exact`'s, is good enough.
        walk.run(0.9 * seconds, deadline)
    if not bracket.settled:
        root = root_bound(bracket, deadline.share(schedule.ROOT_BOUND))
        root = probed(bracket, root, schedule.PROBING * deadline.seconds, deadline.share(schedule.PROBING_AT_MOST))
        prove_with_scip(bracket, root, deadline)


def _narrow(bracket: Bracket, walk: LocalSearch, deadline: Deadline) -> None:
    """With many rows, work at both ends: the local search on the plan, and cuts and then the ladder on the bound."""
    root = root_bound(bracket, deadline.share(schedule.ROUGH_BOUND), iterations=40)
    if not bracket.settled:
        meanwhile = partial(walk.run, 0.05, deadline) if thread_count() > 1 else None
        for tighter in reports(cuts.tighten, (bracket.cover, root), deadline.share(schedule.CUTS), meanwhile):
            root = tighter
            bracket.raise_bound(root.value)
            if bracket.settled:
                return
    ladder = Ladder(bracket, root.with_column, schedule.LADDER)
    patience = Deadline.after(schedule.PATIENCE * deadline.seconds)
    while not bracket.settled and not deadline.passed:
        cost = bracket.cost
        walk.run(schedule.ROUND_WALK * deadline.seconds, deadline)
        if bracket.cost < cost:
            patience = Deadline.after(patience.seconds)
        if _devices(bracket) <= _LARGE_PLAN:
            ladder.run(schedule.ROUND_LADDER * deadline.seconds, deadline)
        elif patience.passed:
            return


def _devices(bracket: Bracket) -> float:
    """Return the size of the best plan or, before there is one, of a plan that spends the ceiling on full devices."""
    if bracket.best is not None:
        return float(np.count_nonzero(bracket.best))
    dearest = bracket.cover.cost[bracket.cover.undominated].max()
    return bracket.ceiling / dearest if dearest else math.inf


@dataclass
class _Reach:
    """The widest coverage found within a budget, and the most that is not ruled out."""

    cover: CoverProblem
    budget: float
    plan: Selection
    most: int

    @property
    def weight(self) -> int:
        return self.cover.covered_weight(self.plan)

    def offer(self, selection: Selection) -> None:
        affordable = not costs_more(self.cover.cost_of(selection), self.budget)
        if affordable and self.cover.covered_weight(selection) > self.weight:
            self.plan = selection

    def attempt(self, weight: int, prover: Prover, deadline: Deadline) -> bool:
        """Ask whether this weight can be covered; return whether the prover found out."""
        bracket = Bracket(self.cover.requiring(weight), budget=self.budget, any_plan=True)
        bracket.start = self.plan
        prover(bracket, deadline)
        if bracket.best is not None:
            self.plan = bracket.best
        elif bracket.closed:
            self.most = weight - 1
        return bracket.settled

    def climb(self, goal: int, prover: Prover, deadline: Deadline) -> None:
        while self.weight < min(goal, self.most) and self.attempt(self.weight + 1, prover, deadline):
            pass


def optimise(
    problem: CoverProblem, prover: Prover, deadline: Deadline, starts: Sequence[Selection] = (), bound: float = 0
) -> Solution:
    """Solve a problem with one of the provers. `bound` is one that is proved already for its target."""
    if scale := CostScale.of(problem.cost, len(problem.edges) - 1):
        budget = problem.budget and scale.shrunk(np.array(problem.budget)).item()
        shrunk = replace(problem, cost=scale.shrunk(problem.cost), budget=budget)
        found = _optimise(shrunk.clipped(), prover, deadline, starts, 0)
        return found._replace(cost_bound=scale.restored(found.cost_bound or 0))
    return _optimise(problem.clipped(), prover, deadline, starts, bound)


def _optimise(
    cover: CoverProblem, prover: Prover, deadline: Deadline, starts: Sequence[Selection], bound: float
) -> Solution:
    if cover.budget is None:
        reach = _reach_target(cover, starts, deadline)
        weight = min(reach.weight, cover.required)
    else:
        reach = _spend_budget(cover, cover.budget, starts, prover, deadline)
        weight = reach.weight
    bracket = Bracket(cover.requiring(weight))
    for start in (*starts, reach.plan):
        bracket.offer(start)
    if cover.budget is None and weight == cover.required:
        bracket.raise_bound(bound)
    if not bracket.settled:
        prover(bracket, deadline)
    best = reach.plan if bracket.best is None else bracket.best
    lean = trimmed(bracket.cover, best)  # without what was kept only because it is free
    best = lean if cover.covered_weight(lean) >= weight else best
    return Solution(best, _proved_bound(bracket, cover.cost_of(best)), reach.most)


def _proved_bound(bracket: Bracket, cost: float) -> float:
    """Without a common step, a proof ends just below the cost. Admit that where two options differ by so little."""
    cover = bracket.cover
    if cover.step or not bracket.closed:
        return bracket.bound
    finest = np.diff(np.unique(np.append(0, cover.cost[np.isfinite(cover.cost)])))
    finest = finest[finest > 1e-14 * cost]
    return cost if finest.min(initial=math.inf) > PROOF_TOLERANCE * cost else max(0, min(cost, bracket.ceiling))


def _reach_target(cover: CoverProblem, starts: Sequence[Selection], deadline: Deadline) -> _Reach:
    """Find any plan for the target; failing that, rule it out and cover as much as can be covered."""
    reach = _Reach(cover, math.inf, cover.nothing(), cover.reachable)
    for start in starts:
        reach.offer(start)
    if reach.weight < cover.required:
        reach.offer(saturated(cover, deadline.share(schedule.SATURATE)))
    if reach.weight < min(cover.required, reach.most):
        reach.cover = cover.free()
        if cover.required <= reach.most:
            reach.attempt(cover.required, _prove_coverable, deadline.share(schedule.RULE_OUT))
        reach.climb(cover.required, _prove_coverable, deadline.share(schedule.WIDEN))
    return reach


def _prove_coverable(bracket: Bracket, deadline: Deadline) -> None:
    prove_with_scip(bracket, root_bound(bracket, deadline.share(schedule.FIRST_SEARCH), iterations=20), deadline)


def _spend_budget(
    cover: CoverProblem, budget: float, starts: Sequence[Selection], prover: Prover, deadline: Deadline
) -> _Reach:
    """Bisect with the local search, climb step by step with the prover and, if that stalls, bisect with the bound."""
    reach = _Reach(cover, budget, cover.nothing(), cover.reachable)
    for start in (*starts, saturated(cover.requiring(cover.reachable), deadline.share(schedule.FILL))):
        reach.offer(start)
    seconds = min(deadline.seconds / 50, 2e-8 * cover.profile.size * len(cover.cost))
    slack = int(_BISECTION_STEP * cover.usual_weight)
    high, step = reach.most, deadline.share(schedule.BISECT)
    while reach.weight + slack < high and not step.passed:
        weight = (reach.weight + high + 1) // 2
        reach.attempt(weight, lambda bracket, until: LocalSearch(bracket).run(seconds, until), step)
        high = high if reach.weight >= weight else weight - 1
    reach.climb(reach.most, prover, deadline.share(schedule.CLIMB))
    low, step = reach.weight, deadline.share(schedule.BOUND)
    while low + slack < reach.most and not step.passed:
        weight = (low + reach.most + 1) // 2
        if not reach.attempt(weight, partial(root_bound, iterations=40), step.share(schedule.ONE_BOUND)):
            low = weight
    return reach
