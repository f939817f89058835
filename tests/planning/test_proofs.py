"""Each part of a proof on its own, without the local search, whose plans would hide a bound that is too high."""

import math

import numpy as np
import pytest

from irsplan.planning.cover import Bracket
from irsplan.planning.deadline import Deadline
from irsplan.planning.exact import cuts
from irsplan.planning.exact.root_bound import root_bound
from irsplan.planning.exact.scip import prove_with_scip
from irsplan.planning.exact.search import Ladder, Search, probed
from irsplan.planning.scenario import Scenario
from planning.brute import KINDS, every_plan, least_cost_by_highs, one_state, random_scenario, required


def cover_of(scenario):
    return scenario.relaxed(scenario.options).clipped()


def least_cost(scenario):
    cost, covered = every_plan(scenario)
    return cost[covered >= required(scenario)].min(initial=math.inf)


def search(bracket):
    Search(bracket, bracket.cover.undominated).run(math.inf, Deadline.after(60))


def ladder(bracket):
    Ladder(bracket, root_bound(bracket, Deadline.after(60), iterations=5).with_column).run(math.inf, Deadline.after(60))


def scip(bracket, **options):
    prove_with_scip(bracket, root_bound(bracket, Deadline.after(60), iterations=10), Deadline.after(60), **options)


def probe_and_search(bracket):
    root = probed(bracket, root_bound(bracket, Deadline.after(60), iterations=5), math.inf, Deadline.after(60))
    Search(bracket, np.isfinite(root.with_column)).run(math.inf, Deadline.after(60))


def plain(bracket):
    return root_bound(bracket, Deadline.after(60))


def with_cuts(bracket):
    sent = [root_bound(bracket, Deadline.after(60), iterations=2)]
    if not bracket.settled:
        cuts.tighten((bracket.cover, sent[0]), Deadline.after(60), sent.append)
    return sent[-1]


def assert_closes_at(least, prover, scenario):
    """From cold, with a budget of exactly the optimum, and with one just below it."""
    cover = cover_of(scenario)
    for budget, expected in ((math.inf, least), (least, least), (least - 1e-3, math.inf if least else 0)):
        bracket = Bracket(cover, budget=max(0, budget))
        prover(bracket)
        assert bracket.closed
        assert bracket.cost == pytest.approx(expected)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("prover", "seeds"), [(search, 60), (ladder, 4), (probe_and_search, 8), (scip, 3)])
def test_a_prover_alone_closes_at_the_optimum(prover, seeds, kind):
    for seed in range(100, 100 + seeds):
        scenario = random_scenario(seed, kind)
        assert_closes_at(least_cost(scenario), prover, scenario)


@pytest.mark.parametrize("kind", ["plain", "fractional", "free sites", "own terms", "weights"])
def test_the_search_agrees_with_highs_on_deeper_trees(kind):
    for seed in range(3):
        scenario = random_scenario(seed, kind, sites=9, cells=16, max_tiles=4)
        assert_closes_at(round(least_cost_by_highs(scenario), 6), search, scenario)


@pytest.mark.parametrize("kind", KINDS)
def test_a_search_cut_off_anywhere_has_a_bound_below_the_optimum(kind):
    for seed in range(20):
        scenario = random_scenario(seed, kind)
        least, bracket = least_cost(scenario), Bracket(cover_of(scenario))
        tree = Search(bracket, bracket.cover.undominated)
        while not bracket.settled:
            tree.run(1e-9, Deadline.after(60))
            assert bracket.bound <= least + 1e-9 <= bracket.cost + 2e-9


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("bound", [plain, with_cuts])
def test_the_root_bound_holds_for_all_plans_and_for_those_with_each_column(bound, kind):
    for seed in range(6):
        scenario = random_scenario(seed, kind, sites=3)
        cover = cover_of(scenario)
        bracket = Bracket(cover)
        root = bound(bracket)
        assert max(root.value, bracket.bound) <= least_cost(scenario) + 1e-9
        cost, covered = every_plan(scenario)
        # every_plan counts through the sites' choices like digits, the first site fastest, with 0 for no surface.
        limits, (_, heights, turns, _) = scenario.problem.max_tiles, scenario.gains.kappa.shape
        digits = np.unravel_index(np.arange(len(cost)), tuple(1 + heights * turns * limits), order="F")
        for state, tiles, *_ in zip(*cover.columns(cover.undominated), strict=True):
            site, height, turn, _ = scenario.options.place[state]
            using = (digits[site] == (height * turns + turn) * limits[site] + tiles) & (covered >= required(scenario))
            assert root.with_column[tiles - 1, state] <= cost[using].min(initial=math.inf) + 1e-9


def test_cuts_give_no_credit_for_half_of_what_a_cell_needs():
    # One cell of two may be missed. Site 0 gives each half for 6, which the plain program takes; site 1 covers one.
    gains = one_state([0, 0], [[0.5, 0.5], [1, 0], [0, 0.5]], site_id=np.array(list("abc")))
    cover = cover_of(Scenario(gains, coverage=0.5, max_tiles=1, site_terms={"b": (9, None), "c": (90, None)}))
    assert root_bound(Bracket(cover), Deadline.after(60)).value <= 6
    assert with_cuts(Bracket(cover)).value == pytest.approx(10)


def test_the_root_bound_reaches_the_value_of_the_lp():
    # Each of three sites covers two of three cells, so the LP takes half of each: 1.5 × 6, against an optimum of 12.
    scenario = Scenario(one_state([0, 0, 0], [[1, 1, 0], [0, 1, 1], [1, 0, 1]]), max_tiles=1)
    assert 8.9 < root_bound(Bracket(cover_of(scenario)), Deadline.after(60)).value <= 9


def test_scip_on_part_of_the_columns_proves_nothing_about_the_rest():
    unproved = 0
    for seed in range(12):
        scenario = random_scenario(seed, "plain")
        bracket = Bracket(cover_of(scenario))
        scip(bracket, most_entries=25)
        assert bracket.bound <= least_cost(scenario) <= bracket.cost
        unproved += not bracket.closed
    assert unproved >= 3


def test_scip_cuts_off_a_plan_that_passes_only_by_its_tolerance():
    scenario = Scenario(one_state([0], [[0.5 - 1e-7]] * 3), max_tiles=1)
    assert_closes_at(18, scip, scenario)
