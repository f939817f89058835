"""Shared plans and bounds must leave every point as a search through all plans finds it."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from irsplan.errors import InputError, SolverError
from irsplan.planning.scenario import Scenario
from irsplan.radio.devices import Installed
from irsplan.radio.gains import GainTable, read_gains
from irsplan.study import frontier as frontier_module
from irsplan.study import ledger as ledger_module
from irsplan.study import sweep as sweep_module
from irsplan.study.ledger import Ledger, Setting
from study.small_tables import CELLS, cheapest, covered_cells, random_table, read_csv

PROVERS = ["exact", "fixed-state", "max-tile"]
RANGES = {"coverage": [0.3, 0.6, 1.0], "max_tiles": [3, 1, 2], "site_cost": [0, 0.5, 9]}
frontier, sweep = partial(frontier_module.frontier, folder=Path()), partial(sweep_module.sweep, folder=Path())


def scenario_of(table, **question):
    return Scenario(table.split(), **question)


def assert_right(point, gains, own_terms=None):
    _, max_tiles, site_cost = point.setting
    required = math.ceil(round(point.setting.coverage * CELLS, 6))
    best = cheapest(gains, point.method, required, max_tiles, site_cost, own_terms)
    assert point.covered_cells == covered_cells(gains, [(*each[:3], each.device.tiles) for each in point.installed])
    if best is None:
        assert point.status == "unreachable"
    else:
        assert (point.status, point.cost, point.lower_bound) == ("optimal", best, best)
        assert point.covered_cells >= required


@pytest.fixture
def calls(monkeypatch):
    """Record the method, scenario and hints of every solve."""
    made, run_once = [], ledger_module.run_once

    def spy(scenario, method, time_limit_s, folder, hints):
        made.append((method, Setting.of(scenario), hints))
        return run_once(scenario, method, time_limit_s, folder, hints)

    monkeypatch.setattr(ledger_module, "run_once", spy)
    return made


@pytest.mark.parametrize("seed", range(3))
def test_the_frontier_has_the_cheapest_cost_for_every_number_of_cells(seed):
    gains = random_table(seed)
    points = frontier(scenario_of(gains, max_tiles=3, coverage=0.5, budget=7), PROVERS)
    assert [point.required_cells for point in points] == list(range(2, CELLS + 1)) * 3
    for point in points:
        assert_right(point, gains)


@pytest.mark.parametrize("seed", range(3))
def test_every_point_of_a_sweep_is_the_optimum_of_its_own_problem(seed):
    gains = replace(random_table(seed), site_id=np.array(list("abcd")))
    scenario = scenario_of(gains, coverage=0.8, max_tiles=2, site_terms={"b": (1.5, 3)} if seed else {})
    result = sweep(scenario, PROVERS, RANGES, [Setting.of(scenario), Setting(0.8, 3, 9)])
    assert [point.setting.max_tiles for point in result.curves["max_tiles"]] == [1, 2, 3] * 3
    points = [point for curve in result.curves.values() for point in curve]
    assert {point.status for point in points} == {"optimal", "unreachable"}
    for point in (*points, *result.deployments, *result.timings):
        assert_right(point, gains, {1: (1.5, 3)} if seed else None)


@pytest.mark.parametrize("method", PROVERS)
def test_what_one_solve_tells_its_neighbours_is_true(method, tmp_path):
    gains = random_table(1)
    ledger = Ledger(scenario_of(gains), tmp_path)
    ledger.solve(method, Setting(0.6, 2, 5), 10)
    statuses = set()
    for cells, max_tiles, site_cost in np.ndindex(4, 3, 3):
        setting = Setting((cells + 5) / CELLS, max_tiles + 1, [1, 5, 9][site_cost])
        point, best = ledger.point(method, setting), cheapest(gains, method, cells + 5, *setting[1:])
        statuses.add(point.status)
        assert point.status != "unreachable" or best is None
        if point.meets_target:
            assert point.lower_bound <= best <= point.cost
    assert statuses == {"optimal", "feasible", "not_found"}


def test_a_point_that_its_neighbours_prove_is_not_solved(calls):
    """One tile covers all six cells, so the cheapest plan for one of them settles the rest."""
    gains = GainTable(np.zeros(6), np.ones((1, 1, 1, 6)))
    assert [point.cost for point in frontier(scenario_of(gains))] == [0, 6, 6, 6, 6, 6, 6]
    assert len(calls) < 6
    assert [(*each[:3], each.device.tiles) for each in calls[-1][2].plans[0]] == [(0, 0, 0, 1)]


def test_timed_solves_and_heuristics_get_no_help(calls):
    cases = [Setting(0.7, 3, 5), Setting(0.6, 3, 5)]
    result = sweep(scenario_of(random_table(0), max_tiles=3), ["exact", "refine"], {"coverage": [0.6, 0.8]}, cases)
    assert [(timing.method, timing.setting) for timing in result.timings] == [call[:2] for call in calls[:4]]
    helped = [(method, setting.coverage) for method, setting, hints in calls if hints.plans or hints.cost_bound]
    assert helped == [("exact", 0.8)]
    refined = [point for point in result.curves["coverage"] if point.method == "refine"]
    assert [(point.status, point.lower_bound) for point in refined] == [("feasible", None)] * 2


def test_a_plan_that_beats_a_proof_is_an_error(monkeypatch, tmp_path):
    ledger, run_once = Ledger(scenario_of(random_table(0)), tmp_path), ledger_module.run_once
    ledger.solve("exact", Setting(0.8, 3, 5), 10)
    monkeypatch.setattr(
        ledger_module, "run_once", lambda *given: run_once(*given).model_copy(update={"lower_bound": 99})
    )
    ledger.solve("exact", Setting(0.5, 3, 5), 10, cold=True)
    with pytest.raises(SolverError, match="proved impossible"):
        ledger.point("exact", Setting(0.8, 3, 5))


def test_a_users_method_is_rechecked_at_every_point(tmp_path):
    (tmp_path / "oversized.py").write_text("def solve(problem, time_limit_s):\n    return [(0, 0, 0, 3)]\n")
    scenario = scenario_of(random_table(0), max_tiles=3)
    with pytest.raises(InputError, match=r"oversized:solve.*`tiles` is 3"):
        sweep(scenario, ["oversized:solve"], {"max_tiles": [2]}, [Setting.of(scenario)], folder=tmp_path)


def test_kept_devices_are_part_of_every_point():
    """Each site covers its own cell with one tile, for 6. Three tiles are built at the first, for 8."""
    scenario = scenario_of(GainTable(np.zeros(3), np.eye(3).reshape(3, 1, 1, 3)))
    points = frontier(replace(scenario, kept=(Installed(0, 0, 0, scenario.devices[2]),)))
    assert [(point.required_cells, point.status, point.cost) for point in points] == [
        (cells, "optimal", 2 + 6 * cells) for cells in (1, 2, 3)
    ]


def test_tables_with_no_sites_or_nothing_to_cover():
    nowhere = GainTable(np.array([1.0, 0.0]), np.zeros((0, 1, 1, 2)))
    assert [(point.required_cells, point.status) for point in frontier(scenario_of(nowhere))] == [
        (1, "optimal"),
        (2, "unreachable"),
    ]
    covered = GainTable(np.ones(2), np.ones((1, 1, 1, 2)))
    assert [(point.required_cells, point.cost) for point in frontier(scenario_of(covered), up_to=0.1)] == [(2, 0)]


def test_a_frontier_cut_short_claims_no_more_than_is_true(shared):
    points = frontier(scenario_of(read_gains(shared / "gains/clementi-a.npz")), time_limit_s=2)
    known = [row for row in read_csv(shared / "gains/optima.csv") if row["file"] == "clementi-a.npz"]
    optima = {float(row["coverage"]): int(row["cost"]) for row in known if row["max_tiles"] + row["site_cost"] == "255"}
    assert len(optima) == 4
    for coverage, cost in optima.items():
        point = next(point for point in points if point.required_cells == math.ceil(coverage * 171))
        assert point.lower_bound <= cost <= point.cost
        assert (point.status == "optimal") == (point.lower_bound == point.cost)
