"""The two commands, as a user runs them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from irsplan.stages import sweep as sweep_stage

from irsplan.errors import InputError, SetupError
from irsplan.model.checks import with_overrides
from irsplan.project import outputs
from irsplan.radio.gain_table import read_gains, write_gains
from irsplan.study.tables import prepare_folder
from report.example import HOSTILE, SETTINGS, write_example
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


def test_a_sweep_of_a_workspace_with_a_users_method(cli, tmp_path):
    """In the example, four cells take both sites, and two are out of reach."""
    write_example(tmp_path)
    known = {"site_id": np.array([HOSTILE, "pole"]), "site_azimuth_deg": np.array([[135.0], [270.0]])}
    write_gains(tmp_path / outputs.GAINS, replace(read_gains(tmp_path / outputs.GAINS), **known))
    (tmp_path / "mine.py").write_text(EVERY_SITE)
    (tmp_path / "params.yaml").write_text(
        "\n".join(setting.replace("=", ": ") for setting in SETTINGS if setting.count("={"))
        + "\nplan: {coverage: 0.6}\nreport: {credit: '$\\frac{$'}"
        + "\nsweep: {methods: [exact, 'mine:solve'], coverages: [0.6, 1], max_tiles: [], site_costs: [0]}"
    )
    out = tmp_path / outputs.SWEEP
    out.mkdir()
    (out / "cost_vs_max_tiles.csv").write_text("from an earlier sweep")
    cli("sweep", tmp_path.name, cwd=tmp_path.parent)

    stems = ("cost_vs_coverage", "cost_vs_site_cost", "deployments", "running_time")
    assert {path.name for path in out.iterdir()} == {f"{stem}.{end}" for stem in stems for end in ("csv", "pdf", "png")}
    assert [(row["method"], row["status"], row["cost"]) for row in read_csv(out / "cost_vs_coverage.csv")] == [
        ("exact", "optimal", "31"),  # cell 2 alone takes 25 · 10^(−3/20) = 17.7 tiles, and 18 with 3 serve cell 3
        ("exact", "unreachable", ""),
        ("mine:solve", "feasible", "60"),
        ("mine:solve", "not_found", ""),
    ]
    assert len(read_csv(out / "running_time.csv")) == 8
    first = [row for row in read_csv(out / "deployments.csv") if row["case"] == "a"]
    assert [(row["site_id"], row["tiles"]) for row in first] == [("'" + HOSTILE, "18"), ("pole", "3")]


def test_gains_from_another_layout_are_refused_before_any_solve(tmp_path):
    params = with_overrides(write_example(tmp_path), ["sweep.methods=[absent:solve]"])
    write_gains(tmp_path / outputs.GAINS, random_table(0))
    with pytest.raises(InputError, match="do not belong together"):
        sweep_stage.run(tmp_path, params)


def test_a_folder_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(SetupError, match="--out"):
        prepare_folder(tmp_path / "taken")
