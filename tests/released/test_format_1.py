"""Workspaces of both forms of format 1, as releases ae1d062 and 2a53f52 made them, still open, evaluate and run."""

import json
import re
import shutil
import tarfile
from pathlib import Path

import pytest
from typer.testing import CliRunner

import irsplan
from irsplan.cli.app import app
from irsplan.project import outputs
from irsplan.project.migrate import BACKUP, migrate

BOTH = pytest.mark.parametrize("root", ["format-1", "format-1-wider"], indirect=True)


@pytest.fixture
def root(request, tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).with_name(f"{getattr(request, 'param', 'format-1')}.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def read(path):
    return json.loads(Path(path).read_text())


def stored(root):
    files = (path for name in ("osm", "scenes", "results") for path in (root / name).rglob("*") if path.is_file())
    internal = (outputs.FINGERPRINTS.name, outputs.PROVENANCE.name)
    return {path.relative_to(root): path.read_bytes() for path in files if path.parent.name not in internal}


@BOTH
def test_its_tables_and_its_plan_open_as_they_are(root):
    params, gains, plan = irsplan.load_params("params.yaml"), irsplan.read_gains(outputs.GAINS), read(outputs.PLAN)
    scored = irsplan.evaluate(gains, plan["surfaces"], params)
    assert (scored.cost, scored.coverage) == (plan["cost"], plan["coverage"])
    assert len(irsplan.PathTable.load(outputs.SITE_CELL_PATHS)) > 0


@BOTH
def test_its_parameters_alone_keep_the_papers_defaults_until_the_preset_is_deleted(root):
    (alone := root / "alone").mkdir()
    for file in (file for file in root.iterdir() if file.is_file() and not file.name.startswith("dvc")):
        shutil.copy(file, alone)
    assert irsplan.load_params(alone / "params.yaml").preset == "paper"
    assert irsplan.Workspace(alone).params.surface.law == "paper"
    assert not migrate(alone)
    text = re.sub(r"preset: paper.*\n", "", (alone / "params.yaml").read_text())
    (alone / "params.yaml").write_text(text)
    assert not migrate(alone)


@BOTH
def test_it_is_migrated_once_loses_no_file_and_runs(root):
    (root / outputs.PLAN_CSV).write_text("edited by hand")
    before, plan = stored(root), read(outputs.PLAN)
    result = command("run")
    assert "Warning: results" not in result.stderr
    assert {name: (root / BACKUP / name).read_bytes() for name in before} == before
    assert not migrate(root)
    assert irsplan.load_params("params.yaml").preset == "paper"
    assert not (root / "results/paths_bs_cell.npz").exists()
    assert {read(path)["format_version"] for path in (outputs.PLAN, outputs.LAYOUT, outputs.RAW_BUILDINGS)} == {2}
    assert json.loads(command("evaluate", BACKUP / outputs.PLAN, "--json").stdout)["cost"] == plan["cost"]
    if read(outputs.CALIBRATION)["status"] == "none":
        assert (read(outputs.PLAN)["cost"], read(outputs.PLAN)["status"]) == (plan["cost"], "optimal")


def test_a_downloaded_map_is_kept_and_no_server_is_asked(root):
    for file, old, new in (
        (outputs.RAW_BUILDINGS, "sample:helsinki", "overpass"),
        ("params.yaml", '"sample:helsinki"', "overpass"),
    ):
        Path(file).write_text(Path(file).read_text().replace(old, new))
    Path("params.yaml").write_text(
        re.sub(r"overpass_url: \S+", "overpass_url: http://127.0.0.1:9", Path("params.yaml").read_text())
    )
    solids = len(read(outputs.SOLIDS)["features"])
    world = irsplan.Workspace(root).model.world
    assert len(world.solids) == solids
    assert any("without its trees" in warning for warning in world.warnings)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "# only\r\n",
        "---\nplan: {coverage: 0.5}",
        "\ufeff  plan:\r\n    coverage: 0.5\r\n",
        "# a\n{plan: {coverage: 0.5}}",
    ],
)
def test_the_preset_is_added_to_any_way_of_writing_the_parameters(root, text):
    Path("params.yaml").write_bytes(text.encode())
    migrate(root)
    params = irsplan.load_params("params.yaml")
    assert (params.preset, params.plan.coverage) == ("paper", 0.5 if "plan" in text else 1)


def test_plain_dvc_repro_migrates_it_and_asks_to_be_run_again(root, run_module):
    assert "once more" in run_module("dvc", "repro", cwd=root, succeeds=False).stderr
    run_module("dvc", "repro", "scene", cwd=root)
    assert read(outputs.SCENE_SUMMARY)["format_version"] == 2


def test_results_behind_a_link_are_migrated_too_and_the_old_lock_goes(root, tmp_path_factory):
    elsewhere = shutil.move(root / "results", tmp_path_factory.mktemp("disk"))
    (root / "results").symlink_to(elsewhere)
    command("run")
    assert read(outputs.PLAN)["format_version"] == 2
    assert (root / BACKUP / "dvc.lock").is_file() and not (root / "dvc.lock").exists()
