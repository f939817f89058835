"""The two commands, as a user runs them."""

import json

import numpy as np
import pytest

import irsplan
from irsplan.cli.answers import write_to
from irsplan.errors import SetupError
from irsplan.project import outputs
from pipeline.town import change
from report.example import HOSTILE, example
from study.small_tables import cheapest, covered_cells, random_table, read_csv

EVERY_SITE = """
def solve(problem, time_limit_s):
    return [(site, 0, 0, int(tiles)) for site, tiles in enumerate(problem.max_tiles)]
"""


def test_the_frontier_of_anyones_tables_needs_no_workspace(cli, tmp_path):
    gains = random_table(0)
    np.savez(tmp_path / "tables.npz", beta=gains.beta, kappa=gains.kappa)
    options = ["--max-tiles", 3, "--site-cost", 2, "--coverage", 0.8, "--json"]
    printed = json.loads(cli("frontier", "--gains", "tables.npz", *options, cwd=tmp_path).stdout)
    rows = read_csv(tmp_path / "frontier_results/frontier.csv")
    expected = [(cells, cheapest(gains, "exact", cells, 3, 2)) for cells in range(2, 9)]
    assert [(int(row["required_cells"]), float(row["cost"])) for row in rows] == expected
    assert [(point["required_cells"], point["cost"]) for point in printed["points"]] == expected
    assert all(covered_cells(gains, json.loads(row["plan"])) == int(row["covered_cells"]) for row in rows)
    assert (tmp_path / "frontier_results/frontier.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "frontier_results/frontier.png").read_bytes().startswith(b"\x89PNG")


def test_a_sweep_with_a_users_method(cli, tmp_path):
    """In the example, four cells take both sites, and two are out of reach."""
    gains = example().gains
    np.savez(tmp_path / "tables.npz", beta=gains.beta, kappa=gains.kappa, site_id=gains.site_id)
    (tmp_path / "mine.py").write_text(EVERY_SITE)
    asked = "sweep={methods: [exact, 'mine:solve'], coverages: [0.6, 1], max_tiles: [], site_costs: [0]}"
    said = cli("sweep", "--gains", "tables.npz", "--set", asked, "--set", "plan.coverage=0.6", cwd=tmp_path).stderr
    assert said.index("mine.py") < said.index("Wrote")
    out = tmp_path / "sweep_results"
    assert [(row["method"], row["status"], row["cost"]) for row in read_csv(out / "cost_vs_coverage.csv")] == [
        ("exact", "optimal", "31"),  # cell 2 alone takes 25 · 10^(−3/20) = 17.7 tiles, and 18 with 3 serve cell 3
        ("exact", "unreachable", ""),
        ("mine:solve", "feasible", "60"),
        ("mine:solve", "not_found", ""),
    ]
    assert len(read_csv(out / "running_time.csv")) == 8
    first = [row for row in read_csv(out / "deployments.csv") if row["case"] == "a"]
    assert [(row["site_id"], row["tiles"]) for row in first] == [("'" + HOSTILE, "18"), ("pole", "3")]


def test_an_experiment_leaves_the_files_of_the_papers_study(cli, town):
    cli("sweep", "--set", "sweep={methods: [refine], coverages: [0.9], max_tiles: [], site_costs: []}", cwd=town)
    cli("sweep", "--method", "refine", "--vary", "plan.site_cost=1,2", cwd=town)
    assert read_csv(town / "sweep_results/cost_vs_coverage.csv")


def test_a_sweep_of_a_workspace_has_maps_and_leaves_no_file_of_an_earlier_one(town):
    change(town, "sweep={methods: [exact], coverages: [0.5, 1], max_tiles: [], site_costs: [0]}")
    irsplan.run_stage("sweep", irsplan.load_params(town / "params.yaml"), town)
    stems, out = ("cost_vs_coverage", "cost_vs_site_cost", "deployments", "running_time"), town / outputs.SWEEP
    assert {path.name for path in out.iterdir()} == {f"{stem}.{end}" for stem in stems for end in ("csv", "pdf", "png")}
    (out / "mine.csv").write_text("mine")
    change(town, "sweep.vary=['base_station.height_m=12,40']")
    irsplan.run_stage("sweep", irsplan.load_params(town / "params.yaml"), town)
    assert {path.stem for path in out.iterdir()} == {"mine", "runs", "summary", "vary_base_station.height_m"}


def test_a_folder_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(SetupError, match="--out"):
        write_to(tmp_path / "taken", "sweep", print)
