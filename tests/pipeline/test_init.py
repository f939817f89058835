"""`irsplan init`, and the DVC files that it writes."""

import subprocess

import pytest
from dvc.repo import Repo
from ruamel.yaml import YAML

from irsplan import Workspace, load_params
from irsplan.errors import InputError, ParameterError
from irsplan.params.schema import Params
from irsplan.project.create import create_workspace
from irsplan.project.dvc import prepare_dvc, update_dvc_files
from pipeline.town import town_osm

ORDER = [
    "check",
    "fetch",
    "scene",
    "calibrate",
    "layout",
    "trace-sectors",
    "trace",
    "kappa",
    "solve",
    "assess",
    "report",
]


def git(root, *arguments):
    return subprocess.run(["git", *arguments], cwd=root, capture_output=True, text=True, check=True).stdout


def dvc_settings(root):
    with Repo(str(root)) as project:
        return project.config["core"]


def test_the_default_workspace_is_the_checkout(tmp_path, checkout):
    create_workspace(tmp_path)
    assert load_params(tmp_path / "params.yaml") == load_params(checkout / "params.yaml") == Params(preset="paper")
    for name in ("dvc.yaml", "sweep/dvc.yaml", ".dvc/config", ".dvc/.gitignore"):
        assert (tmp_path / name).read_text() == (checkout / name).read_text()
    assert list(YAML().load(tmp_path / "dvc.yaml")["stages"]) == ORDER


def test_dvc_sends_nothing_and_needs_no_git(town):
    settings = dvc_settings(town)
    assert (settings["analytics"], settings["check_update"], settings["no_scm"]) == (False, False, True)


def test_no_output_is_a_folder_that_users_keep_files_in(town):
    with Repo(str(town)) as project:
        declared = {output.fs_path for output in project.index.outs}
    assert str(town / "osm/raw_buildings.json") in declared
    assert not declared & {str(town / folder) for folder in ("osm", "scenes", "results", ".irsplan")}


def test_an_output_is_refused_as_a_source(town, cli):
    (town / "osm/raw_buildings.json").write_text("mine")
    params = town / "params.yaml"
    params.write_text(params.read_text(encoding="utf-8").replace("town.osm", "raw_buildings.json"), encoding="utf-8")
    assert "osm.source" in cli("run", town, succeeds=False).stderr
    assert (town / "osm/raw_buildings.json").read_text() == "mine"


@pytest.mark.parametrize("name", ["params.yaml", "dvc.yaml", "results/plan.json", "scenes/scene.xml"])
def test_a_users_file_is_never_overwritten(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="Choose another folder"):
        create_workspace(tmp_path)
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["mine"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"city": "paris"}, "clementi, helsinki"),
        ({"centre": "Paris"}, "LAT,LON"),
        ({"centre": "48,1,11,5"}, "LAT,LON"),
        ({"centre": "-33.8 S, 151.2 E"}, "LAT,LON"),
        ({"centre": "103.7,1.3"}, "area.latitude"),
        ({"settings": ["plan.sitecost=3"]}, "plan.site_cost"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing_behind(tmp_path, options, words):
    with pytest.raises(ParameterError, match=words):
        create_workspace(tmp_path / "new", **options)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("centre", ["48,11", "48.0, 11.0", "(48.0° N, 11.0° E)"])
def test_a_centre_gives_a_layout_that_runs_as_it_stands(tmp_path, centre):
    source = tmp_path / "città vecchia.osm"
    source.write_text(town_osm())
    root = tmp_path / "new"
    create_workspace(root, centre=centre, osm_file=source, settings=["area.size_m=150", "base_station.height_m=41"])
    params = load_params(root / "params.yaml")
    assert (params.area.name, params.area.latitude, params.area.longitude) == ("48.0000° N, 11.0000° E", 48, 11)
    assert params.osm.source == str(source)
    layout = Workspace(root).layout()
    assert layout.sectors.height_m[0] == 41
    assert layout.cells.row.size > 0


def test_the_command_takes_a_southern_centre(tmp_path, cli):
    (tmp_path / "south.osm").write_text(town_osm().replace('lat="4', 'lat="-4'))
    result = cli("init", "my city", "--at", "-48,11", "--osm", "south.osm", cwd=tmp_path)
    assert "irsplan run 'my city'" in result.stdout
    assert load_params(tmp_path / "my city/params.yaml").area.latitude == -48


def test_git_starts_with_a_commit_even_for_a_user_without_a_name(tmp_path, monkeypatch):
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "none"))
    monkeypatch.setenv("GIT_CONFIG_NOSYSTEM", "1")
    create_workspace(tmp_path / "new", git=True)
    assert git(tmp_path / "new", "status", "--porcelain") == ""
    assert {"params.yaml", "dvc.yaml", ".dvc/config"} <= set(git(tmp_path / "new", "ls-files").split())
    assert not dvc_settings(tmp_path / "new").get("no_scm")


def test_dvc_follows_a_workspace_into_git_and_out_again(town):
    git(town, "init")
    prepare_dvc(town)
    assert not dvc_settings(town)["no_scm"]
    (town / ".git").rename(town.parent / ".git")  # Now it merely lies in a repository, as the demo does.
    prepare_dvc(town)
    assert dvc_settings(town)["no_scm"]


def test_git_ignores_the_demo_and_every_output_of_the_checkout(tmp_path, checkout):
    git(tmp_path, "init")
    (tmp_path / ".gitignore").write_bytes((checkout / ".gitignore").read_bytes())
    create_workspace(tmp_path / "demo", city="helsinki")
    for name in (
        "osm/raw_buildings.json",
        "scenes/scene.xml",
        "results/plans/ilp.json",
        "results/README.md",
        "dvc_plots/a",
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert git(tmp_path, "ls-files", "--others", "--exclude-standard").split() == [".gitignore", "results/README.md"]


def test_an_older_dvc_yaml_is_brought_up_to_date_and_keeps_the_users_part(town):
    path = town / "dvc.yaml"
    current = YAML().load(path)
    older = "# mine\nstages:\n  fetch: {cmd: old, params: [gone], frozen: true}\n  upload: {cmd: cp a b}\n"
    path.write_text(older)
    update_dvc_files(town)
    update_dvc_files(town)

    stages = YAML().load(path)["stages"]
    assert stages.pop("upload") == {"cmd": "cp a b"}
    assert stages["fetch"].pop("frozen") is True
    assert {name: dict(stage) for name, stage in stages.items()} == {k: dict(v) for k, v in current["stages"].items()}
    assert path.read_text().startswith("# mine")
    assert [copy.read_text() for copy in town.glob("*.bak")] == [older]


@pytest.mark.parametrize("text", ["stages: [", "- a list", "stages: {fetch: 3}"])
def test_a_damaged_dvc_yaml_is_named_and_left_alone(town, text):
    (town / "dvc.yaml").write_text(text)
    with pytest.raises(InputError, match=r"dvc\.yaml.*delete it"):
        update_dvc_files(town)
    assert (town / "dvc.yaml").read_text() == text


def test_a_folder_that_is_no_workspace_gets_one_message(tmp_path, cli):
    result = cli("run", tmp_path, succeeds=False)
    assert (result.stdout, len(result.stderr.splitlines())) == ("", 1)
    assert "irsplan init" in result.stderr
    assert not any(tmp_path.iterdir())


def test_a_terminal_that_lacks_a_letter_gets_a_stand_in(tmp_path, cli):
    result = cli("init", "Töölö", cwd=tmp_path, env={"PYTHONIOENCODING": "ascii"})
    assert "T??l?/params.yaml" in result.stdout
