"""A workspace that release ae1d062 made still opens, evaluates and reruns."""

import json
import re
import tarfile
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import irsplan
from irsplan.cli.app import app
from irsplan.errors import StaleError

COST = 17  # as that release proved it


@pytest.fixture
def root(tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).with_name("format-1.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def command(*arguments):
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False)


def plan_of(root):
    return json.loads((root / "results/plan.json").read_text())


def edit(root, old, new):
    (root / "params.yaml").write_text((root / "params.yaml").read_text().replace(old, new))


def stages_run(result):
    return re.findall(r"^Running stage '(.*)':", result.stdout + result.stderr, re.MULTILINE)


def test_its_files_open_and_its_plan_evaluates(root):
    params, gains = irsplan.load_params("params.yaml"), irsplan.read_gains("results/gains.npz")
    assert np.array_equal(irsplan.PathTable.load("results/paths_bs_cell.npz").link_gain()[0], gains.beta)
    assert irsplan.evaluate(gains, plan_of(root)["surfaces"], params).coverage == 1
    scored = json.loads(command("evaluate", "results/plan.json", "--json").stdout)
    assert (scored["cost"], scored["coverage"]) == (COST, 1)


def test_its_stages_run_by_hand_on_the_stored_results(root):
    stored = irsplan.read_gains("results/gains.npz")
    assert f"cost {COST}" in command("report").stdout
    command("check")
    command("kappa")
    assert irsplan.read_gains("results/gains.npz").kappa == pytest.approx(stored.kappa, rel=1e-12, abs=0)
    assert json.loads(command("solve", "--json", "--method", "exact").stdout)["cost"] == COST


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.8e9", "3.5e9"),
        ("report:", "propagation: {model: street}\nreport:"),
        ("report:", "network: {file: sectors.csv}\nreport:"),
    ],
)
def test_its_results_do_not_pass_for_those_of_other_parameters(root, old, new):
    edit(root, old, new)
    (root / "sectors.csv").write_text("id,x_m,y_m,height_m\nfar,-40,40,80\n")
    command("check")
    with pytest.raises(StaleError, match="has changed"):
        command("solve")


def test_it_reruns_with_its_own_dvc_yaml_and_then_with_the_present_one(root, run_module, cli):
    files = [path for folder in ("osm", "scenes", "results") for path in (root / folder).rglob("*") if path.is_file()]
    edit(root, "[exact, ilp, refine]", "[exact]")
    assert stages_run(run_module("dvc", "repro", cwd=root))[3:] == ["trace", "kappa", "solve", "report"]
    assert (plan_of(root)["cost"], plan_of(root)["status"]) == (COST, "optimal")

    edit(root, "report:", "uncertainty: {cities: 1}\nreport:")
    assert f"cost {COST}. It is proved cheapest" in cli("run", root).stdout
    assert "layout:" in (root / "dvc.yaml").read_text()
    assert {path.name for path in files if not path.exists()} == {"ilp.json", "refine.json"}
    assert [path.name for path in root.rglob("*.bak")] == ["dvc.yaml.1.bak"] * 2
