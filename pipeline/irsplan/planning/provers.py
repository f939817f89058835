"""How `exact` and `ilp` spend their time on one target.

Steps are measured out in work rather than by the clock, so a solve that ends in time always takes the same course.
"""

import math

import numpy as np

from irsplan.planning.bracket import Bracket
from irsplan.planning.deadline import Deadline
from irsplan.planning.local_search import LocalSearch
from irsplan.planning.root_bound import RootBound, root_bound
from irsplan.planning.scip_proof import fits_scip, prove_with_scip
from irsplan.planning.search import Ladder, Search, fits_search

_FIRST_SEARCH_S = 2.0
_LARGE_PLAN = 10  # surfaces; beyond this SCIP, whose LP has the site rows, proves more than the search


def prove_exact(bracket: Bracket, deadline: Deadline) -> None:
    """Run the local search and the special-purpose search in turns, and SCIP if the plan is large or they fail."""
    walk = LocalSearch(bracket)
    walk.run(min(0.1, 0.1 * deadline.seconds), deadline)
    if bracket.settled:
        return
    search = Search(bracket, bracket.cover.undominated) if fits_search(bracket, bracket.cover.undominated) else None
    if search:
        search.run(min(_FIRST_SEARCH_S, 0.2 * deadline.seconds), deadline)
    root = root_bound(bracket, deadline.share(0.4))
    walk.run(min(2.0, 0.05 * deadline.seconds), deadline)
    of_interest = root.with_column <= bracket.ceiling
    if not bracket.settled and fits_search(bracket, of_interest) and _surfaces(bracket) <= _LARGE_PLAN:
        search = search or Search(bracket, of_interest)
        ladder = Ladder(bracket, root.with_column)
        for _ in range(6):
            search.run(0.06 * deadline.seconds, deadline)
            ladder.run(0.02 * deadline.seconds, deadline)
            walk.run(0.01 * deadline.seconds, deadline)
    else:
        walk.run(0.1 * deadline.seconds, deadline)
    _finish(bracket, root, walk, deadline)


def prove_ilp(bracket: Bracket, deadline: Deadline) -> None:
    """Fix columns by their reduced cost against a good plan, and leave the proof to SCIP."""
    walk = LocalSearch(bracket)
    walk.run(min(1.0, 0.1 * deadline.seconds), deadline)
    if not bracket.settled:
        prove_with_scip(bracket, root_bound(bracket, deadline.share(0.4)), deadline)


def _finish(bracket: Bracket, root: RootBound, walk: LocalSearch, deadline: Deadline) -> None:
    """Give the rest of the time to SCIP once the model is small enough for it, and until then to the local search."""
    while not bracket.settled and not deadline.passed and not fits_scip(bracket, root):
        walk.run(1.0, deadline)
    prove_with_scip(bracket, root, deadline)


def _surfaces(bracket: Bracket) -> float:
    """Return the size of the best plan or, before there is one, of a plan that spends the ceiling on full surfaces."""
    if bracket.best is not None:
        return float(np.count_nonzero(bracket.best))
    dearest = bracket.cover.cost[bracket.cover.undominated].max()
    return bracket.ceiling / dearest if dearest else math.inf
