"""Squint, fixed beams, the uplink, kept devices and running costs, against scoring every plan of a small problem."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from irsplan.planning import options
from irsplan.planning import scenario as scenarios
from irsplan.planning.scenario import Scenario
from irsplan.planning.summary import summarise
from irsplan.radio.devices import Device, Installed, PlacedDevice
from irsplan.radio.kinds import kind_of
from irsplan.radio.laws import ApertureLaw
from planning.brute import one_state, solve
from planning.networks import MIXED, SURFACES, random_network

PANELS = (SURFACES[0], Device("static", price=3, elements=3000, beams=1), Device("huge", price=6, elements=6000))
MACRO = Device("macro", "macro", 14, power_dbm=8, antenna_gain_dbi=5, yearly_cost=1)
GOALS = {
    "squint": {"bandwidth_hz": 400e6},
    "beams": {"beams": 4, "goal_is_rsrp": True},
    "beams and SINR": {"beams": 4, "goal_is_rsrp": True, "min_sinr_db": 4},
    "uplink": {"min_uplink_bps": 44e6},
}


def with_directions(seed, sectors, catalogue, **goal):
    scenario, random = random_network(seed, sectors, catalogue), np.random.default_rng(seed)
    gains = scenario.gains
    gains.legs.update(
        feed_direction=random.uniform(-0.5, 0.5, (*gains.feed.shape, 2)).astype(np.float32),
        onward_direction=(random.uniform(-1, 1, (*gains.onward.shape, 2)) * [0.3, 0.05]).astype(np.float32),
        macro_onward=gains.onward,
        macro_leak=gains.onward * random.random(gains.onward.shape) ** 4,
    )
    return replace(scenario, link=replace(scenario.link, law=ApertureLaw(), **goal), years=2)


def held_to_every_plan(scenario, plan):
    """Assert that the plan claims nothing false; return whether it is as good as any."""
    choices = [[None] for _ in range(3)]
    for device in scenario.devices:
        for donor, site, height, turn in np.argwhere(kind_of(device).donors_mw(scenario.gains, scenario.link)).tolist():
            each = Installed(site, height, turn, device, donor)
            choices[site].append((each, scenario.emissions(each)))
    for each in scenario.kept:
        choices[each.site] = [(each, scenario.emissions(each))]
    plans = [[each for each in chosen if each] for chosen in itertools.product(*choices)]
    costs = [sum(2 + each.device.price + 2 * each.device.yearly_cost for each, _ in chosen) for chosen in plans]

    def meets(chosen):
        covered = scenario.service([each for each, _ in chosen], [sends for _, sends in chosen]).covered
        return scenario.weight[covered].sum() >= scenario.required

    least = next((costs[index] for index in np.argsort(costs) if meets(plans[index])), np.inf)
    assert (plan.lower_bound or 0) <= least
    assert plan.cost >= least or not plan.meets_target
    assert plan.status != "unreachable" or least == np.inf
    return plan.cost == least if plan.meets_target else least == np.inf


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize(("sectors", "catalogue"), [(1, PANELS), (2, (PANELS[1], PANELS[2], MIXED[3], MACRO))])
def test_every_claim_is_true_and_nearly_every_plan_is_the_best(goal, sectors, catalogue):
    best, built = 0, 0
    for seed in range(5):
        scenario = replace(with_directions(seed, sectors, catalogue, **GOALS[goal]), coverage=0.7)
        scenario = replace(scenario, kept=(Installed(1, 0, 1, catalogue[-1]),)) if seed == 4 else scenario
        plan = solve(scenario)
        best += held_to_every_plan(scenario, plan)
        built += plan.meets_target and bool(plan.surfaces)
    assert best >= 4 and built >= 2


def test_sizes_that_are_bounded_together_give_true_bounds(monkeypatch):
    monkeypatch.setattr(scenarios, "_ENTRIES_PER_S", 1e-9)
    for seed, goal in enumerate([*GOALS.values()] * 2):
        scenario = replace(with_directions(seed, 1, PANELS, **goal), coverage=0.7)
        assert not scenario.options.is_exact
        held_to_every_plan(scenario, solve(scenario))


def test_a_problem_that_is_cut_down_says_so_and_claims_no_more(monkeypatch):
    monkeypatch.setattr(scenarios, "_ENTRIES_PER_S", 1e-9)
    monkeypatch.setattr(options, "FEWEST", 2)
    repeaters = tuple(replace(MIXED[3], name=f"r{n}", price=8 + n, gain_db=30 + n, power_dbm=n) for n in range(9))
    plan = solve(replace(random_network(1, 3, (*SURFACES, *repeaters)), coverage=0.7))
    assert plan.scope == "restricted"
    assert "offered only each device's 2 strongest donors and 2 of the 9 repeaters" in summarise(plan)


def test_of_very_many_sizes_that_squint_only_some_are_worked_out(monkeypatch):
    monkeypatch.setattr(scenarios, "_ENTRIES_PER_S", 1e-9)
    panels = tuple(Device(f"p{n}", price=n, elements=100 * n) for n in range(1, 61))
    assert with_directions(0, 1, panels, **GOALS["squint"]).options.left_out == ("32 of the 60 surfaces",)
    assert random_network(0, 1, panels).options.left_out == ()


def street(**more):
    """Four sites, 100 m apart. Any of the first three covers one cell with a tile, and the last the other with two."""
    places = {"site_id": np.array(list("abcd")), "site_position_m": np.array([[100.0 * n, 0] for n in range(4)])}
    states = {"site_height_m": np.full((4, 1), 5.0), "site_azimuth_deg": np.zeros((4, 1))}
    return Scenario(one_state([0, 0], [[1, 0]] * 3 + [[0, 0.25]], **places, **states), **more)


def sites(plan):
    return "".join(each.site_id for each in plan.surfaces)


def test_a_kept_device_stays_and_only_the_rest_is_new_money():
    kept = (Installed(3, 0, 0, street().devices[8]),)
    plan = solve(street(kept=kept))
    assert (sites(plan), plan.cost, plan.new_cost, plan.lower_bound, plan.status) == ("cd", 20, 6, 20, "optimal")
    assert [each.kept for each in plan.surfaces] == [None, True]
    assert (solve(street(kept=kept, budget=6)).coverage, solve(street(kept=kept, budget=5)).coverage) == (1, 0.5)


@pytest.mark.parametrize("site", range(3))
def test_of_equally_cheap_plans_the_nearest_to_the_previous_one_wins_and_never_a_dearer_one(site):
    previous = (PlacedDevice(street().devices[0], 100.0 * site, 0, 5, 0, site_id="abc"[site]),)
    assert sites(solve(street(previous=previous))) == "abc"[site] + "d"
    refused = np.arange(4)[:, None, None] == site
    assert sites(solve(street(previous=previous, forbidden=refused))) in (["bd"], ["ad", "cd"], ["bd"])[site]
    assert solve(street(previous=previous, site_terms={"abc"[site]: (5.01,)})).cost == 13


def test_running_costs_count_over_the_years_and_stay_apart_on_the_bill():
    terms = {"a": (1, None, None, 2), "b": (4, None, None, 1), "c": (30, None, None, 0), "d": (5,)}
    short, long = (solve(street(site_terms=terms, years=years)) for years in (2, 10))
    assert (sites(short), short.cost, sites(long), long.cost, long.running_cost) == ("ad", 13, "bd", 22, 10)
    assert [(line.devices_cost, line.mounts_cost, line.yearly_cost) for line in long.bill] == [(1, 4, 1), (2, 5, 0)]


def test_a_macro_site_stands_only_on_a_roof_or_a_mast():
    gains = with_directions(0, 1, (MACRO,)).gains
    scenario = Scenario(replace(gains, site_mount=np.array(["wall", "roof", "pole"])), catalogue=(MACRO,))
    assert scenario.permitted.tolist() == [[False, True, False]]


def test_the_summary_says_what_needs_steering_and_where_the_uplink_fails_indoors():
    # 60 dB of wall leave -95 dBm from a sector of 60 dBm. The way back has -132 dBm, which gives no rate.
    gains = one_state([2, 2, 0], [[0, 0, 1]], cell_entry_loss_db=np.array([0, 60.0, 0]))
    link = replace(Scenario(gains).link, tx_power_dbm=60, min_power_dbm=-100)
    plan = solve(Scenario(gains, link))
    assert plan.uplink_failure == pytest.approx(1 / 3)
    assert "below 1 Mbit/s in 33.3" in summarise(plan)
    assert "steer to each user: RSRP, received power, SINR, rates." in summarise(plan)
    assert solve(replace(with_directions(0, 1, PANELS[1:2]), coverage=0.7)).needs_steering == ()
