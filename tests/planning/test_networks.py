"""Plans for several sectors and mixed devices, held to the answer that trying all plans in the full model gives."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from irsplan.planning.plan import installed, read_plan, write_plan
from irsplan.planning.scenario import Scenario
from irsplan.planning.solve import evaluate
from irsplan.planning.summary import summarise
from irsplan.radio.devices import Device, Installed
from irsplan.radio.gains import GainTable
from irsplan.radio.link_budget import LinkBudget, Transmitter
from irsplan.radio.service import service
from planning.brute import NEEDED_GAIN, solve
from planning.networks import MIXED, SURFACES, every_plan, random_network


def held_to_brute_force(scenario, plan):
    """Assert that all which the plan claims is true; return whether it is also as good as any."""
    plans, cost, coverage = every_plan(scenario)
    own = plans.index(tuple((each.site, each.orientation_index, each.device, each.donor) for each in plan.surfaces))
    assert (plan.cost, plan.coverage) == pytest.approx((cost[own], coverage[own]))
    widest = coverage[cost <= (np.inf if scenario.budget is None else scenario.budget)].max()
    goal = widest if scenario.budget is not None else min(widest, scenario.coverage)
    least = cost[coverage >= goal - 1e-12].min()
    assert plan.meets_target == (scenario.budget is not None or plan.coverage >= scenario.coverage)
    assert plan.coverage_bound is None or plan.coverage_bound >= widest - 1e-12
    if plan.lower_bound is not None:
        asked = plan.coverage if scenario.budget is not None else scenario.coverage
        assert plan.lower_bound <= cost[coverage >= asked - 1e-12].min()
    best = plan.coverage >= goal - 1e-12 and plan.cost == least
    assert best or plan.status != "optimal"
    assert widest < scenario.coverage or plan.status != "unreachable"
    return best


@pytest.mark.parametrize("sinr_db", [None, 4])
@pytest.mark.parametrize(("sectors", "catalogue"), [(2, SURFACES), (3, SURFACES), (1, MIXED), (2, MIXED)])
def test_every_claim_is_true_and_nearly_every_plan_is_the_best(sectors, catalogue, sinr_db):
    found, statuses = 0, Counter()
    for seed in range(8):
        scenario = random_network(seed, sectors, catalogue, sinr_db=sinr_db)
        scenario = replace(scenario, budget=13) if seed in (2, 5) else scenario
        plan = solve(scenario, "ilp" if seed == 4 else "exact")
        found += held_to_brute_force(scenario, plan)
        statuses[plan.status] += 1
    assert found >= 7
    assert statuses["optimal"] >= 2


@pytest.mark.parametrize("method", ["refine", "fixed-state", "max-tile"])
def test_the_papers_methods_give_true_plans_for_a_network_and_a_catalogue(method):
    for seed in range(2):
        scenario = random_network(seed, 2, MIXED, sinr_db=2)
        plan = solve(scenario, method)
        plans, cost, coverage = every_plan(scenario)
        own = plans.index(tuple((each.site, each.orientation_index, each.device, each.donor) for each in plan.surfaces))
        assert (plan.cost, plan.coverage) == pytest.approx((cost[own], coverage[own]))
        assert plan.coverage > plan.coverage_before


def two_feeds(onward, **more):
    """One cell with no signal. Site 0 hears only sector a, and site 1 only b; `onward` is a share of the threshold."""
    feed = np.array([[1, 0, 1], [0, 1, 0]]).reshape(2, 3, 1, 1)[:, : len(onward)] * 1e-6
    kappa = np.reshape(onward, (-1, 1, 1, 1)) * NEEDED_GAIN / 256**2
    gains = GainTable(np.zeros(1), kappa, sector_id=np.array(["a", "b"]), sector_gain=np.zeros((2, 1)), feed_mean=feed)
    return Scenario(replace(gains, site_id=np.array(["x", "y", "z"][: len(onward)])).split(), **more)


def test_a_plan_that_adds_two_servers_powers_is_mended_and_not_called_optimal():
    plan = solve(two_feeds([0.6, 0.6, 0.5], max_tiles=1, site_terms={"z": (9, None)}))
    assert [(each.site_id, each.donor) for each in plan.surfaces] == [("x", "a"), ("z", "a")]
    assert (plan.status, plan.cost) in (("feasible", 16), ("optimal", 16))
    both = solve(two_feeds([0.6, 0.6, 0.5], max_tiles=2, tile_cost=20, site_terms={"z": (40, None), "x": (5, 1)}))
    assert (both.cost, both.status) == (45, "optimal")
    relaxed = solve(two_feeds([0.6, 0.6, 0.5], max_tiles=2, tile_cost=20, site_cost=0, site_terms={"z": (1, None)}))
    assert (relaxed.cost, relaxed.coverage) == (40, 1)


def test_a_cell_that_no_one_server_can_reach_is_proved_unreachable():
    plan = solve(two_feeds([0.6, 0.6], max_tiles=1))
    assert (plan.status, plan.uncovered[0].least_shortfall_db) == ("unreachable", pytest.approx(2.218, abs=1e-3))


def test_a_small_cell_that_would_jam_another_cell_is_not_found_rather_than_unreachable():
    gains = GainTable(np.array([0, 2e-9]), np.zeros((1, 1, 1, 2)), onward_sum=np.full((1, 1, 2), 2e-9))
    cell = Device("cell", "small-cell", 10, power_dbm=30)
    plan = solve(Scenario(gains.split(), LinkBudget(min_sinr_db=3), catalogue=(cell,)))
    assert (plan.status, plan.cost, plan.coverage, plan.lower_bound) == ("not_found", 0, 0.5, None)
    apart = solve(Scenario(gains.split(), LinkBudget(min_sinr_db=3), catalogue=(replace(cell, channel="other"),)))
    assert (apart.status, apart.cost) == ("optimal", 15)


def test_each_kind_alone_is_compared_and_the_bill_adds_up(tmp_path):
    scenario = replace(random_network(1, 2, MIXED), currency="EUR")
    plan = solve(scenario)
    assert [alone.kind for alone in plan.alternatives] == ["surface", "active-surface", "repeater", "small-cell"]
    for alone in plan.alternatives:
        _, cost, coverage = every_plan(scenario, alone.kind)
        least = cost[coverage >= scenario.coverage].min(initial=np.inf)
        assert least == (alone.cost if alone.status in ("optimal", "feasible") else np.inf)
        assert plan.cost <= least
    assert sum(line.devices_cost + line.mounts_cost for line in plan.bill) == plan.cost
    assert "small cells only: " in summarise(plan)
    assert f"cost {plan.cost:g} EUR" in summarise(plan)

    write_plan(tmp_path / "plan.json", plan)
    stored = read_plan(tmp_path / "plan.json")
    served = service(scenario.gains, scenario.link, installed(stored, scenario.link, scenario.gains))
    assert (stored, served.covered.sum()) == (plan, plan.covered_cells)
    assert evaluate(scenario, [each.model_dump() for each in plan.surfaces]).surfaces == plan.surfaces


def test_the_summary_speaks_in_the_goals_own_terms():
    direct = np.array([[1e-9, 1e-7], [0.8e-9, 0]])
    gains = GainTable(
        direct.max(axis=0),
        np.zeros((0, 1, 1, 2)),
        sector_id=np.array(["a", "b"]),
        sector_gain=direct,
        feed_mean=np.zeros((2, 0, 1, 1)),
        cell_weight=np.array([1.0, 3.0]),
    )
    sectors = (Transmitter("a", 30), Transmitter("b", 30))
    link = LinkBudget(min_power_dbm=-100 + 10 * np.log10(3276), goal_is_rsrp=True, min_sinr_db=3, sectors=sectors)
    words = summarise(solve(Scenario(gains.split(), link)))
    assert "THE TARGET OF 100 % IS PROVED UNREACHABLE" in words.replace("\xa0", " ")
    assert "Coverage by weight at RSRP -100 dBm and SINR 3 dB: 75" in words
    assert "square 0: 2.0 dB short; its SINR is 1.0 dB" in words
    assert "gives -95.2 dBm of RSRP, and an SINR of 3 dB over the noise and interference needs -93.1 dBm" in words


def test_the_near_field_cap_limits_the_plan_where_it_binds_and_is_a_warning_elsewhere():
    # One tile collects all that the sector sends, so more tiles gain only on the onward leg: T, not T².
    feed, kappa = np.full((1, 1, 1, 1), 1 / 256), np.full((1, 1, 1, 1), NEEDED_GAIN / 256**2 / 9)
    gains = GainTable(np.zeros(1), kappa, feed_mean=feed, site_fit_binds=np.array([True]))
    capped, free = (
        solve(Scenario(replace(gains, site_fit_binds=np.array([binds])).split())) for binds in (True, False)
    )
    assert (capped.status, capped.surfaces[0].tiles, capped.advice) == ("optimal", 9, ())
    assert free.surfaces[0].tiles == 3
    assert "the far-field formula overstates" in free.advice[0]


@pytest.mark.parametrize("seed", range(12))
def test_repeaters_keep_apart_and_the_bound_holds_among_the_plans_that_do(seed):
    repeater = Device("repeater", "repeater", 1, gain_db=45, power_dbm=10, antenna_gain_dbi=8)
    scenario = random_network(seed, 1, (repeater, MIXED[-1]), sites=4)
    x_m = np.array([0, 30, 60, 200.0])
    gains = replace(scenario.gains, site_position_m=np.column_stack([x_m, 0 * x_m]))
    scenario = replace(scenario, gains=gains, repeater_spacing_m=50, coverage=1)

    def are_apart(sites):
        return all(abs(x_m[a] - x_m[b]) >= 50 for a, b in itertools.combinations(sites, 2))

    plans, cost, coverage = every_plan(scenario)
    is_sound = np.array([are_apart([each[0] for each in plan if each[2] == "repeater"]) for plan in plans])
    plan = solve(scenario)
    assert are_apart([each.site for each in plan.surfaces if each.kind == "repeater"])
    assert plan.meets_target == (coverage[is_sound].max() == 1)
    assert (plan.lower_bound or 0) <= cost[is_sound & (coverage >= plan.coverage)].min() == plan.cost

    beside = replace(scenario, kept=(Installed(1, 0, 0, repeater),))
    plan = solve(beside)
    assert {each.site for each in plan.surfaces if each.kind == "repeater"} <= {1, 3}
