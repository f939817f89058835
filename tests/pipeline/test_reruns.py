"""The real pipeline under DVC. The tests share one town, and each leaves it up to date for the next."""

import contextlib
import json
import os
import pty
import re
import shutil
import signal
import socket
import subprocess
import sys

import pytest

from irsplan.project import outputs
from pipeline.town import change, town_osm

ALL = ["check", "fetch", "scene", "calibrate", "layout", "trace-sectors", "trace", "kappa", "solve", "assess", "report"]


def stages_run(result):
    return re.findall(r"^Running stage '(.*)':", result.stdout + result.stderr, re.MULTILINE)


def read(root, path):
    return json.loads((root / path).read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def first_run(make_town, tmp_path_factory, run_module):
    """Run in a path with spaces, quotes and other letters."""
    root = make_town(tmp_path_factory.mktemp("runs") / "Küste's $town", git=True)
    return root, run_module("dvc", "repro", cwd=root)


@pytest.fixture
def root(first_run):
    return first_run[0]


@pytest.fixture
def dvc(root, run_module):
    return lambda *arguments: run_module("dvc", *arguments, cwd=root)


def test_the_first_run_goes_through_every_stage_and_prints_the_plan(first_run):
    root, result = first_run
    assert stages_run(result) == ALL
    assert f"Report: {root / outputs.REPORT}\n" in result.stdout
    metrics = read(root, outputs.METRICS)
    assert (metrics["cells"], metrics["coverage_after"]) == (8, 1)
    assert metrics["coverage_before"] < 1
    status = subprocess.run(
        ["git", "status", "--porcelain", "-uall"], cwd=root, capture_output=True, text=True, check=True
    )
    assert status.stdout == "?? dvc.lock\n?? osm/town.osm\n"


def test_a_second_run_only_checks(dvc):
    assert stages_run(dvc("repro")) == ["check"]


def test_irsplan_run_gives_the_same_files_in_one_process_and_leaves_dvc_nothing_to_do(root, tmp_path, cli, run_module):
    fresh = shutil.copytree(
        root, tmp_path / "fresh", ignore=shutil.ignore_patterns(".git", ".irsplan", "results", "scenes")
    )
    result = cli("run", fresh, env={"PATH": os.defpath})
    assert result.stdout.startswith("Town\n")
    assert result.stdout.endswith(f"Report: {fresh / outputs.REPORT}\n")
    assert "dvc" not in result.stderr.lower()
    files = [path.relative_to(root) for name in ("osm", "scenes", "results") for path in (root / name).rglob("*.*")]
    timed = {outputs.PLAN, outputs.PLANS / "refine.json", outputs.PROVENANCE / "solve.json"}
    assert [
        path for path in files if (root / path).read_bytes() != (fresh / path).read_bytes() and path not in timed
    ] == []
    assert read(root, outputs.PLAN) | {"seconds": 0} == read(fresh, outputs.PLAN) | {"seconds": 0}

    moved = shutil.copytree(root, tmp_path / "moved", ignore=shutil.ignore_patterns(".git"))
    assert "Solving" not in cli("run", moved).stderr
    assert stages_run(run_module("dvc", "repro", cwd=moved)) == ["check"]


def test_a_site_cost_reruns_solve_and_report_as_an_experiment_that_dvc_compares(root, dvc):
    for command in (["add", "dvc.lock"], ["commit", "--message", "Plan"]):
        subprocess.run(["git", *command], cwd=root, capture_output=True, check=True)
    before = json.loads(dvc("metrics", "show", "--json").stdout)[""]["data"][str(outputs.METRICS)]["data"]

    swept_by_hand = root / outputs.SWEEP / "cost_vs_coverage.csv"
    swept_by_hand.parent.mkdir()
    swept_by_hand.touch()
    (root / outputs.CELLS_CSV).write_text("edited")
    assert stages_run(dvc("exp", "run", "-S", "plan.site_cost=50")) == ["check", "solve", "assess", "report"]
    assert swept_by_hand.exists()
    assert (root / outputs.KEPT / "cells.csv").read_text() == "edited"
    after = read(root, outputs.METRICS)
    assert after["cost"] == 50 * after["surfaces"] + after["tiles"]
    difference = json.loads(dvc("metrics", "diff", "--json").stdout)[str(outputs.METRICS)]["cost"]
    assert (difference["old"], difference["new"]) == (before["cost"], after["cost"])


def test_dvc_plots_the_distribution_and_the_maps(dvc):
    plots = json.loads(dvc("plots", "show", "--json").stdout)
    assert not plots.get("errors")
    assert {str(outputs.COVERAGE_MAPS), str(outputs.AREA_MAP), str(outputs.SCENE_PICTURE)} < set(plots["data"])
    points = plots["data"]["Power in the target"][0]["content"]["data"]["values"]
    assert {"share_before", "share_after"} <= set(points[0])


def test_an_orientation_does_not_retrace_and_a_dropped_method_leaves_no_plan(root, dvc):
    change(root, "surface.orientations_deg=[0, 20]", "plan.methods=[ilp]")
    shutil.copy(root / outputs.PLAN, root / outputs.PLANS / "mine.json")
    result = dvc("repro")
    assert stages_run(result) == ["check", "kappa", "solve", "assess", "report"]
    assert read(root, outputs.PLANS / "mine.json")["method"] == "refine"
    assert sorted(path.name for path in (root / outputs.PLANS).iterdir()) == ["ilp.json", "mine.json"]


def test_an_edit_after_check_is_not_cached_under_the_old_value(root, dvc, cli):
    change(root, "plan.coverage=0.75")
    cli("check", cwd=root)
    change(root, "plan.coverage=0.25")
    cli("stage", "solve", cwd=root)
    assert read(root, outputs.PLAN)["required_cells"] == 6
    (root / "osm/town.osm").write_text(town_osm(slab_height_m=31))
    assert "has changed since" in cli("stage", "scene", cwd=root, succeeds=False).stderr
    (root / "osm/town.osm").write_text(town_osm())


def test_an_edited_export_is_kept_and_a_stage_of_ones_own_is_named_before_it_runs(root, cli):
    (root / outputs.PLAN_CSV).write_text("mine")
    pipeline = (root / "dvc.yaml").read_text()
    own = "stages:\n  own:\n    cmd: cp results/metrics.json mine.json\n    deps: [results/metrics.json]\n"
    (root / "dvc.yaml").write_text(pipeline.replace("stages:\n", own, 1))
    said = cli("run", root).stderr
    assert (root / outputs.KEPT / "plan.csv").read_text() == "mine"
    assert said.index("own, which runs with your rights: cp results") < said.index("Running stage")
    assert read(root, "mine.json") == read(root, outputs.METRICS)


def test_the_study_runs_only_when_asked_for_and_is_cached(root, dvc):
    study = ["sweep/dvc.yaml:frontier"]
    assert not (root / outputs.FRONTIER).exists()
    assert stages_run(dvc("repro", "--single-item", *study)) == study
    assert stages_run(dvc("repro", "--single-item", *study)) == []
    assert list((root / outputs.FRONTIER).glob("*.csv"))


def test_on_a_terminal_there_is_a_bar_and_ctrl_c_ends_in_one_line(town):
    screen, terminal = pty.openpty()
    command, shown = [sys.executable, "-m", "irsplan", "run", str(town)], bytearray()
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, start_new_session=True) as run:
        os.close(terminal)
        while b"trace-sectors" not in shown:
            shown += os.read(screen, 4096)
        os.killpg(run.pid, signal.SIGINT)
        with contextlib.suppress(OSError):  # The terminal closes when the process has ended.
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    text = shown.decode(errors="replace")
    assert (run.returncode, text.count("Interrupted."), "━" in text, "Traceback" in text) == (130, 1, True, False)


def test_a_scheduler_reruns_nothing_and_is_where_the_trace_goes(root, cli):
    with socket.socket() as nobody_listens:
        nobody_listens.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{nobody_listens.getsockname()[1]}"
        cli("trace", cwd=root, env={"IRSPLAN_SCHEDULER": address})
        change(root, "trace.engine=sionna")  # It refuses a cluster at once, which spares the wait for a connection.
        assert "runs on a cluster" in cli("run", root, "--scheduler", address, succeeds=False).stderr


def test_a_stage_that_stops_has_the_last_word(town, cli):
    (town / "osm/town.osm").write_text("<osm>cut off")
    result = cli("run", town, succeeds=False)
    assert (result.returncode, result.stdout, result.stderr.lower().count("error:")) == (1, "", 1)
    assert "town.osm" in result.stderr
