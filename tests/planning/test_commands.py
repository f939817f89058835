"""`irsplan solve --gains` and `irsplan evaluate`, and what a plan says about itself."""

import csv
import json
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import irsplan
from irsplan.planning import methods
from irsplan.planning.scenario import Outcome, Scenario
from irsplan.planning.solve import solve_each
from irsplan.planning.summary import summarise
from irsplan.radio.devices import Installed
from planning.brute import as_held, one_state, random_scenario, score, solve

# Site 0 covers cell 1 with 2 tiles and cell 2 with 10; site 1 covers cell 2 with 4.
THREE_CELLS = one_state([1, 0, 0], [[0, 1 / 4, 1 / 100], [0, 0, 1 / 16]])


def saved(folder, gains):
    np.savez(folder / "gains.npz", beta=gains.beta, kappa=gains.kappa)
    return folder / "gains.npz"


def hard_scenario():
    return random_scenario(0, "plain", sites=60, cells=150, max_tiles=12)


@pytest.mark.parametrize(
    ("options", "cost"),
    [
        ([], 15),
        (["--max-tiles", 9], 16),
        (["--site-cost", 1], 8),
        (["--coverage", 0.6], 7),
        (["--set", "radio.rx_gain_dbi=6.03"], 10),  # four times the power halves the tiles
        (["--set", "surface.loss_db=6"], 22),
        (["--set", "plan.margin_db=6", "--set", "radio.tx_power_dbm=36"], 15),
        (["--set", "plan.budget=14"], 7),
    ],
)
def test_each_option_moves_the_cost_as_worked_out_by_hand(cli, tmp_path, options, cost):
    result = cli("solve", "--gains", saved(tmp_path, THREE_CELLS), *options, "--json", cwd=tmp_path)
    plan = json.loads(result.stdout)
    assert (plan["method"], plan["status"], plan["cost"], plan["lower_bound"]) == ("exact", "optimal", cost, cost)
    assert "plan.min_power_dbm=-68" in result.stderr


def test_every_listed_optimum(shared):
    for row in csv.DictReader((shared / "gains/optima.csv").read_text().splitlines()):
        keys = {"plan.coverage": "coverage", "surface.max_tiles": "max_tiles", "plan.site_cost": "site_cost"}
        limit = {"plan.time_limit_s": 120 if row["cost"] else 2}  # the rest would go to the best coverage
        params = irsplan.make_params({key: json.loads(row[column]) for key, column in keys.items()} | limit)
        plan = irsplan.solve(irsplan.read_gains(shared / "gains" / row["file"]), params)
        assert plan.status == row["status"], row
        assert not row["cost"] or plan.cost == float(row["cost"]), row


def test_evaluate_scores_the_surfaces_and_believes_nothing_else(cli, tmp_path):
    surface = {"site": 0, "height_index": 0, "orientation_index": 0, "tiles": 3}
    (tmp_path / "plan.json").write_text(json.dumps({"status": "optimal", "cost": 1, "surfaces": [surface]}))
    result = cli("evaluate", "plan.json", "--gains", saved(tmp_path, THREE_CELLS), "--json", cwd=tmp_path)
    plan = json.loads(result.stdout)
    assert (plan["status"], plan["cost"], plan["covered_cells"], plan["lower_bound"]) == ("not_found", 8, 2, None)
    assert plan["uncovered"][0]["shortfall_db"] == pytest.approx(10 * np.log10(100 / 9), abs=1e-3)
    assert "Warning" in result.stderr


@pytest.mark.parametrize(
    ("surfaces", "message"),
    [
        ([(0, 0, 0, 2), (0, 0, 0, 3)], "surface 2: site 0 is used twice"),
        ([(2, 0, 0, 2)], "`site` is 2"),
        ([(-1, 0, 0, 2)], "`site` is -1"),
        ([(0, 0, 0, 26)], "`tiles` is 26"),
        ([(0, 0, 0, 1.5)], "Give a whole number"),
        ([(0, 0, 0, True)], "`tiles` is True. Give a whole number"),
        ([{"site": 0, "tiles": 1}], "`height_index` is missing"),
    ],
)
def test_a_surface_that_cannot_be_built_is_refused(surfaces, message):
    with pytest.raises(irsplan.InputError, match=message):
        irsplan.evaluate(as_held(THREE_CELLS), surfaces)


def test_a_users_method_is_rechecked_and_its_failure_is_located(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "def full(problem, limit_s):\n    print('chatter')\n    problem.direct[:] = 1\n    return [(1, 0, 0, 25)]\n"
        "def broken(problem, limit_s):\n    return 1 / 0\n"
    )
    command = ["solve", "--gains", saved(tmp_path, THREE_CELLS), "--json", "--method"]
    plan = json.loads(cli(*command, "mine:full", cwd=tmp_path).stdout)
    assert (plan["status"], plan["cost"], plan["covered_cells"]) == ("not_found", 30, 2)
    assert "mine.py, line 6: ZeroDivisionError" in cli(*command, "mine:broken", cwd=tmp_path, succeeds=False).stderr


def test_a_function_is_a_method_and_its_bound_stays_its_own_claim(tmp_path):
    def claiming(bound, surfaces=((0, 0, 0, 10),)):
        return lambda problem, limit_s: (list(surfaces), bound)

    plan = irsplan.solve(as_held(THREE_CELLS), method=claiming(15))
    assert (plan.status, plan.cost, plan.lower_bound, plan.bound_is_claimed) == ("feasible", 15, 15, True)
    assert "Its method claims that none costs less than 15" in summarise(plan)
    problem = irsplan.make_problem(as_held(THREE_CELLS))
    assert (problem.cost(plan.surfaces), problem.covered(plan.surfaces).all()) == (15, True)
    assert irsplan.solve(as_held(THREE_CELLS), method=lambda *_: ((0, 0, 0, 2), (1, 0, 0, 4))).cost == 16
    with pytest.raises(irsplan.InputError, match="claims that no plan costs less than 16"):
        irsplan.solve(as_held(THREE_CELLS), method=claiming(16))
    with pytest.raises(irsplan.InputError, match="but the plan of exact costs 15"):
        list(solve_each(Scenario(THREE_CELLS), ["exact", claiming(17, [(0, 0, 0, 12)])], 10, tmp_path))
    with pytest.raises(irsplan.ParameterError):
        irsplan.solve(as_held(THREE_CELLS), method=3)


def test_provers_that_disagree_are_an_error(monkeypatch, tmp_path):
    tiles = Scenario(THREE_CELLS).devices
    one, two = (Installed(0, 0, 0, tiles[9]),), (Installed(0, 0, 0, tiles[1]), Installed(1, 0, 0, tiles[3]))
    answers = {"exact": Outcome(one, 15), "ilp": Outcome(two, 16)}
    monkeypatch.setattr(methods, "run_method", lambda name, *_: answers[name])
    with pytest.raises(irsplan.SolverError, match="contradict each other"):
        list(solve_each(Scenario(THREE_CELLS), ["exact", "ilp"], 10, tmp_path))


def test_an_unreachable_target_says_what_each_cell_lacks_and_which_link_falls_short():
    plan = solve(Scenario(one_state([0.01, 0, 0], [[0.09 / 625, 0, 1]])))
    assert (plan.status, plan.cost, plan.covered_cells) == ("unreachable", 6, 1)
    assert [cell.least_shortfall_db for cell in plan.uncovered] == [pytest.approx(10), None]
    advice = " ".join(plan.advice)
    assert "The direct link of the median such square is 20.0 dB short" in advice
    assert "by way of the best surface, for the median such square, is 10.5 dB short" in advice


def test_the_cell_that_drives_the_cost_is_named():
    reflected = np.zeros((2, 20))
    reflected[0, :19], reflected[1, 19] = 1, 1 / 400
    plan = solve(Scenario(one_state(np.zeros(20), reflected)))
    assert "One square drives the cost: square 19. Leaving it out, a plan covers 95" in summarise(plan)
    assert (plan.cost, plan.costly_cells.cost_without) == (31, 6)


@pytest.mark.parametrize("method", ["exact", "ilp"])
def test_a_solve_cut_off_returns_a_true_plan_with_its_bound_and_gap(method):
    scenario = hard_scenario()
    plan = solve(scenario, method, time_limit_s=1)
    assert plan.status == "feasible"
    assert score(scenario, plan) == (plan.cost, plan.covered_cells)
    assert 0 < plan.lower_bound < plan.cost
    assert plan.gap == pytest.approx(1 - plan.lower_bound / plan.cost)


@pytest.mark.parametrize("method", ["exact", "ilp"])
def test_ctrl_c_stops_a_solve_within_two_seconds_and_leaves_no_process(tmp_path, method):
    scenario = hard_scenario()
    solve(scenario, method, time_limit_s=0.1)  # compiles
    options = ["--gains", str(saved(tmp_path, scenario.gains)), "--max-tiles", "12", "--method", method]
    with psutil.Popen([sys.executable, "-m", "irsplan", "solve", *options], stderr=subprocess.PIPE, text=True) as run:
        while "Solving for" not in run.stderr.readline():
            assert run.poll() is None
        time.sleep(4)
        while method == "ilp" and not run.children():
            time.sleep(0.1)
        helpers = run.children()
        run.send_signal(signal.SIGINT)
        said = run.communicate(timeout=2)[1]
    assert (run.returncode, said.strip()) == (130, "Interrupted. Run the same command again to go on.")
    assert not any(helper.is_running() for helper in helpers)


def test_a_missed_goal_on_the_map_is_not_called_one_in_the_street(cli, town):
    (town / "none.json").write_text('{"surfaces": []}')
    said = cli("evaluate", "none.json", "--set", "uncertainty.cities=1", cwd=town).stdout
    assert "THE TARGET OF 8 SQUARES IS NOT MET" in said and "; expect" not in said.splitlines()[0]
