"""The real pipeline under DVC. The tests share one town, and each leaves it up to date for the next."""

import contextlib
import hashlib
import json
import os
import pty
import re
import shutil
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest

from irsplan.project import outputs
from pipeline.town import change, town_osm

ALL = ["check", "fetch", "scene", "calibrate", "layout", "trace-sectors", "trace", "kappa", "solve", "assess", "report"]


def stages_run(result):
    return re.findall(r"^Running stage '(.*)':", result.stdout + result.stderr, re.MULTILINE)


def read(root, path):
    return json.loads((root / path).read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def first_run(make_town, tmp_path_factory, cli):
    """Run in a path with spaces, quotes and other letters, with no irsplan on PATH."""
    root = make_town(tmp_path_factory.mktemp("runs") / "Küste's $town", git=True)
    return root, cli("run", root, env={"PATH": os.defpath})


@pytest.fixture
def root(first_run):
    return first_run[0]


@pytest.fixture
def dvc(root, run_module):
    return lambda *arguments: run_module("dvc", *arguments, cwd=root)


def test_the_first_run_goes_through_every_stage_and_prints_the_plan(first_run):
    root, result = first_run
    assert stages_run(result) == ALL
    assert result.stdout.startswith("Town\n")
    assert result.stdout.endswith(f"Report: {root / outputs.REPORT}\n")
    metrics = read(root, outputs.METRICS)
    assert (metrics["cells"], metrics["coverage_after"]) == (8, 1)
    assert metrics["coverage_before"] < 1
    status = subprocess.run(
        ["git", "status", "--porcelain", "-uall"], cwd=root, capture_output=True, text=True, check=True
    )
    assert status.stdout == "?? dvc.lock\n?? osm/town.osm\n"


def test_a_second_run_only_checks(dvc):
    assert stages_run(dvc("repro")) == ["check"]


def test_a_copy_outside_git_reruns_nothing(root, tmp_path, cli):
    copy = shutil.copytree(root, tmp_path / "copy", ignore=shutil.ignore_patterns(".git"))
    result = cli("run", copy)
    assert stages_run(result) == ["check"]
    assert result.stdout.endswith(f"Report: {copy / outputs.REPORT}\n")


def test_a_site_cost_reruns_solve_and_report_as_an_experiment_that_dvc_compares(root, dvc):
    for command in (["add", "dvc.lock"], ["commit", "--message", "Plan"]):
        subprocess.run(["git", *command], cwd=root, capture_output=True, check=True)
    before = json.loads(dvc("metrics", "show", "--json").stdout)[""]["data"][str(outputs.METRICS)]["data"]

    swept_by_hand = root / outputs.SWEEP / "cost_vs_coverage.csv"
    swept_by_hand.parent.mkdir()
    swept_by_hand.touch()
    assert stages_run(dvc("exp", "run", "-S", "plan.site_cost=50")) == ["check", "solve", "assess", "report"]
    assert swept_by_hand.exists()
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
    assert "your mine.json is now results/kept/mine.json" in result.stderr
    assert read(root, "results/kept/mine.json")["method"] == "refine"
    assert [path.name for path in (root / outputs.PLANS).iterdir()] == ["ilp.json"]


def test_an_edit_during_a_run_is_not_cached_under_the_old_value(root, cli):
    change(root, "plan.coverage=0.75", "surface.orientations_deg=[0, 25]")
    with run_until_a_stage(root, "kappa") as (run, _, read_until):
        change(root, "plan.coverage=0.25")
        shown = read_until("the end")
    assert run.returncode == 0
    assert "plan.coverage has changed from 0.75 to 0.25" in shown
    change(root, "plan.coverage=0.75")
    assert stages_run(cli("run", root)) == ["check"]
    assert read(root, outputs.PLAN)["required_cells"] == 6


def test_a_truncated_object_in_the_cache_is_not_restored(root, dvc):
    whole = (root / outputs.SUMMARY).read_bytes()
    name = hashlib.md5(whole).hexdigest()
    cached = root / outputs.DVC_OBJECTS / name[:2] / name[2:]
    cached.chmod(0o644)
    cached.write_bytes(whole[:20])
    cached.chmod(0o444)
    (root / outputs.SUMMARY).unlink()
    assert stages_run(dvc("repro")) == ["check", "report"]
    assert (root / outputs.SUMMARY).read_bytes() == whole


def test_the_study_runs_only_when_asked_for_and_is_cached(root, dvc):
    study = ["sweep/dvc.yaml:frontier"]
    assert not (root / outputs.FRONTIER).exists()
    assert stages_run(dvc("repro", "--single-item", *study)) == study
    assert stages_run(dvc("repro", "--single-item", *study)) == []
    assert list((root / outputs.FRONTIER).glob("*.csv"))


@contextlib.contextmanager
def run_until_a_stage(root, stage):
    """Start `irsplan run` on a terminal; yield it, the stage's process and a function that gives the screen's text."""
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "irsplan", "run", str(root)]
    with psutil.Popen(command, stdout=terminal, stderr=terminal, start_new_session=True) as run:
        os.close(terminal)
        shown = bytearray()

        def read_until(words):
            with contextlib.suppress(OSError):  # The terminal closes when every process has ended.
                while words.encode() not in shown and (chunk := os.read(screen, 4096)):
                    shown.extend(chunk)
            return shown.decode(errors="replace")

        assert f"> irsplan {stage}" in read_until(f"> irsplan {stage}")
        while not run.children():
            time.sleep(0.01)
        yield run, run.children()[0], read_until
    os.close(screen)


def ends(process):
    """A dying process closes its terminal a moment before it is gone, so wait for it."""
    deadline = time.monotonic() + 10
    with contextlib.suppress(psutil.NoSuchProcess):
        while process.status() != psutil.STATUS_ZOMBIE:
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
    return True


def test_an_edited_osm_file_reruns_from_fetch_through_ctrl_c_and_kill(root, cli):
    (root / "osm/town.osm").write_text(town_osm(slab_height_m=9))
    with run_until_a_stage(root, "scene") as (run, stage, read_until):
        assert re.findall(r"Running stage '(\w+)'", read_until("")) == ["check", "fetch", "scene"]
        run.kill()
        read_until("the end")
        assert ends(stage)

    with run_until_a_stage(root, "trace --only sectors") as (run, stage, read_until):
        assert "The last run was cut off" in read_until("")
        assert "━" in read_until("━"), "no progress bar"
        os.killpg(run.pid, signal.SIGINT)
        shown = read_until("the end")
    assert run.returncode == 130
    assert shown.count("Interrupted.") == 1
    assert "Traceback" not in shown

    assert stages_run(cli("run", root)) == ["check", "trace-sectors", "trace", "kappa", "solve", "assess", "report"]
    assert {solid["properties"]["height_m"] for solid in read(root, outputs.SOLIDS)["features"]} == {9, 12}


def test_a_scheduler_reruns_nothing_and_is_where_the_trace_goes(root, cli):
    with socket.socket() as nobody_listens:
        nobody_listens.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{nobody_listens.getsockname()[1]}"
        assert stages_run(cli("run", root, "--scheduler", address)) == ["check"]
        change(root, "trace.engine=sionna")  # It refuses a cluster at once, which spares the wait for a connection.
        assert "runs on a cluster" in cli("run", root, "--scheduler", address, succeeds=False).stderr


def test_a_stage_that_stops_has_the_last_word(town, cli):
    (town / "osm/town.osm").write_text("<osm>cut off")
    result = cli("run", town, succeeds=False)
    assert (result.returncode, result.stdout, result.stderr.lower().count("error:")) == (1, "", 1)
    assert "town.osm" in result.stderr
