"""Every method, held to the answer that trying all plans gives."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from irsplan.planning import cover
from irsplan.planning.deadline import Deadline
from irsplan.planning.exact import goals, local_search
from irsplan.planning.exact.local_search import Annealing
from irsplan.planning.scenario import Scenario
from planning.brute import (
    KINDS,
    answer,
    as_held,
    every_plan,
    one_state,
    random_scenario,
    required,
    score,
    solve,
    table,
    weights,
)

PROVERS = ("exact", "ilp")


def assert_proved(scenario, plan, **restriction):
    cells, least, most = answer(scenario, **restriction)
    cost, covered = score(scenario, plan)
    assert (plan.cost, plan.coverage) == pytest.approx((cost, covered / weights(scenario).sum()))
    assert cost == pytest.approx(least)
    assert covered >= cells
    if scenario.budget is None and most < required(scenario):
        assert (plan.status, plan.lower_bound) == ("unreachable", None)
    else:
        assert (plan.status, plan.lower_bound, plan.gap) == ("optimal", plan.cost, 0)
    if scenario.budget is not None or plan.status == "unreachable":
        assert plan.coverage_bound == plan.coverage == pytest.approx(most / weights(scenario).sum())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", PROVERS)
def test_provers_find_and_prove_the_optimum(method, kind):
    for seed in range(10):
        scenario = random_scenario(seed, kind)
        assert_proved(scenario, solve(scenario, method))


def in_this_process(job, task, deadline, meanwhile):
    sent = []
    job(task, deadline, sent.append)
    return sent


@pytest.mark.parametrize("kind", KINDS)
def test_the_course_for_many_rows_is_as_exact(monkeypatch, kind):
    if kind != "plain":  # a second process takes seconds to start
        monkeypatch.setattr(goals, "reports", in_this_process)
    monkeypatch.setattr(cover, "_MANY_ROWS", 0)
    monkeypatch.setattr(local_search, "_PATIENCE_S", 0)  # so that the first plan is poor, and hides no bound
    for seed in range(20, 22 if kind == "plain" else 28):
        scenario = random_scenario(seed, kind)
        assert_proved(scenario, solve(scenario))


def test_a_plan_too_large_to_branch_on_lies_above_the_optimum_and_its_bound_below(monkeypatch):
    monkeypatch.setattr(cover, "_MANY_ROWS", 0)
    monkeypatch.setattr(goals, "reports", in_this_process)
    monkeypatch.setattr(goals, "_LARGE_PLAN", 0)
    for seed in range(4):
        scenario = replace(random_scenario(seed, "plain"), coverage=0.7)
        plan = solve(scenario, time_limit_s=0.5)
        assert score(scenario, plan) == (plan.cost, plan.covered_cells)
        assert plan.lower_bound <= answer(scenario)[1] <= plan.cost


def test_annealing_alone_offers_only_true_plans_and_mostly_the_optimum():
    excess = []
    for kind, seed in product(KINDS, range(6)):
        scenario = replace(random_scenario(seed, kind), coverage=0.7)
        _, least, most = answer(scenario)
        if least and most >= required(scenario):
            model = scenario.relaxed(scenario.options).clipped()
            annealing = Annealing(model, local_search.saturated(model, Deadline.after(60)))
            plans = [plan for plan, _ in (annealing.advance() for _ in range(200)) if plan is not None]
            assert all(np.bincount(model.group[plan > 0]).max() == 1 for plan in plans)
            excess.append(min(map(model.cost_of, plans), default=np.inf) - least)
    assert len(excess) >= 30
    assert min(excess) > -1e-9
    assert np.mean(np.array(excess) < 1e-9) >= 0.8


def test_the_seeded_problems_include_unreachable_targets_and_plans_of_several_surfaces():
    scenarios = [random_scenario(seed, kind) for kind in KINDS for seed in range(15)]
    assert 10 <= sum(answer(scenario)[2] < required(scenario) for scenario in scenarios) <= 60
    assert sum(answer(scenario)[1] > 2 * (scenario.site_cost + 3) for scenario in scenarios) >= 10


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", PROVERS)
def test_a_budget_buys_the_most_cells_at_the_least_cost(method, kind):
    for seed, budget in enumerate([0, 4, 7.5, 11, 16, 1000]):
        scenario = replace(random_scenario(seed, kind), budget=budget)
        assert_proved(scenario, solve(scenario, method))


@pytest.mark.parametrize("kind", KINDS)
def test_refine_gives_true_plans_and_claims_no_proof(kind):
    for seed in range(8):
        scenario = random_scenario(seed, kind)
        plan, (_, least, most) = solve(scenario, "refine"), answer(scenario)
        cost, covered = score(scenario, plan)
        assert (plan.cost, plan.coverage) == pytest.approx((cost, covered / weights(scenario).sum()))
        assert (plan.lower_bound, plan.coverage_bound) == (None, None)
        assert plan.status == ("feasible" if covered >= required(scenario) else "not_found")
        assert covered <= most
        assert plan.status == "not_found" or cost >= least - 1e-9


def test_refine_keeps_to_a_budget():
    for seed in range(6):
        scenario = replace(random_scenario(seed, "plain"), budget=12)
        plan = solve(scenario, "refine")
        cost, covered = score(scenario, plan)
        assert (plan.status, plan.coverage_bound) == ("feasible", None)
        assert cost <= 12
        assert plan.coverage_before * plan.cells < covered <= answer(scenario)[2]


@pytest.mark.parametrize(
    ("method", "allowed"),
    [
        ("max-tile", lambda height, turn, tiles: tiles == 3),
        ("fixed-state", lambda height, turn, tiles: height == turn == 0),
    ],
)
def test_baselines_are_optimal_for_their_restricted_problem(method, allowed):
    for seed in range(8):
        for kind in ("plain", "ties", "fractional"):
            scenario = random_scenario(seed, kind)
            plan = solve(scenario, method)
            assert plan.scope == "restricted"
            assert all(allowed(s.height_index, s.orientation_index, s.tiles) for s in plan.surfaces)
            assert_proved(scenario, plan, allowed=allowed)


def test_fixed_state_takes_the_lowest_height_that_a_site_has_and_the_unturned_orientation():
    gains = table([0], np.ones((1, 3, 2, 1)), site_height_m=np.array([[np.nan, 15, 10]]))
    (surface,) = solve(Scenario(gains, unturned_orientation=1), "fixed-state").surfaces
    assert (surface.height_index, surface.orientation_index) == (2, 1)


@pytest.mark.parametrize("method", [*PROVERS, "refine", "fixed-state", "max-tile"])
class TestEdges:
    def test_a_target_already_met_needs_nothing(self, method):
        plan = solve(Scenario(one_state([1, 2, 0], [[1, 1, 1]]), coverage=0.6), method)
        assert (plan.surfaces, plan.cost, plan.covered_cells) == ((), 0, 2)
        assert plan.status == ("feasible" if method == "refine" else "optimal")

    def test_without_sites_a_missed_cell_stays_missed(self, method):
        plan = solve(Scenario(one_state([1, 0.5], [])), method)
        assert (plan.surfaces, plan.coverage) == ((), 0.5)
        assert plan.status == ("not_found" if method == "refine" else "unreachable")

    def test_without_sites_a_budget_buys_nothing(self, method):
        plan = solve(Scenario(one_state([1, 0.5], []), budget=9), method)
        assert (plan.surfaces, plan.coverage, plan.meets_target) == ((), 0.5, True)

    def test_an_exact_tie_counts_as_covered(self, method):
        plan = solve(Scenario(one_state([0.1], [[0.1]]), max_tiles=3), method)
        assert (plan.cost, plan.coverage) == (8, 1)


@pytest.mark.parametrize("method", [*PROVERS, "refine"])
def test_a_plan_that_passes_only_within_a_solvers_tolerance_is_not_taken(method):
    nearly_half = 0.5 - 1e-7
    plan = solve(Scenario(one_state([0], [[nearly_half]] * 3), max_tiles=1), method)
    assert (len(plan.surfaces), plan.cost, plan.coverage) == (3, 18, 1)


@pytest.mark.parametrize("method", PROVERS)
@pytest.mark.parametrize(
    ("site_cost", "tile_cost"), [(1e10, 1), (12345678901, 0.5), (1e12, 1), (5, 1e-9), (1e-4, 1e8), (3e7, 1)]
)
def test_costs_of_very_different_sizes_are_told_apart_to_the_last_tile(method, site_cost, tile_cost):
    alone = Scenario(one_state([0] * 4, [[0.3] * 4]), site_cost=site_cost, tile_cost=tile_cost)
    assert [surface.tiles for surface in solve(alone, method).surfaces] == [2]
    for seed, budget in ((0, None), (1, None), (2, None), (3, 2 * site_cost + 4 * tile_cost)):
        scenario = replace(random_scenario(seed, "plain"), site_cost=site_cost, tile_cost=tile_cost, budget=budget)
        cost, covered = every_plan(scenario)
        widest = covered[cost <= (budget or np.inf) * (1 + 1e-15)].max()
        goal = widest if budget else min(widest, required(scenario))
        plan = solve(scenario, method)
        assert plan.cost == pytest.approx(cost[covered >= goal].min(), rel=1e-14)
        assert plan.status in ("optimal", "unreachable")


def test_a_proof_too_coarse_for_the_tile_cost_is_not_called_optimal():
    gains = one_state([0], [[0.3], [0.1]], site_id=np.array(["a", "b"]))
    plan = solve(Scenario(gains, site_terms={"a": (np.pi * 1e10, None), "b": (np.e * 2e10, None)}))
    assert (plan.status, plan.surfaces[0].tiles) == ("feasible", 2)
    assert 0 < plan.gap < 1e-6


@pytest.mark.parametrize("method", PROVERS)
def test_cells_that_are_each_in_reach_but_not_together_are_proved_unreachable(method):
    plan = solve(Scenario(table([0, 0], [[[[1, 0], [0, 1]]]])), method)
    assert (plan.status, plan.coverage, plan.coverage_bound, plan.cost) == ("unreachable", 0.5, 0.5, 6)


@pytest.mark.parametrize("method", [*PROVERS, "refine"])
def test_the_choice_among_equally_cheap_plans_is_always_the_same(method):
    scenario = random_scenario(3, "plain")
    twins = replace(as_held(scenario.gains), kappa=np.tile(scenario.gains.kappa, (3, 1, 1, 1))).split()
    plans = [solve(Scenario(twins, max_tiles=3), method, time_limit_s=limit) for limit in (30, 30, 120)]
    assert len(plans[0].surfaces) > 1
    assert plans[0].surfaces == plans[1].surfaces == plans[2].surfaces
