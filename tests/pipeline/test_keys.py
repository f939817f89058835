"""Which stages a change reaches, as DVC sees it; and that none of the user's files is harmed."""

import shutil

import pytest

import irsplan
from irsplan.project import outputs
from irsplan.project.folder import Folder
from irsplan.project.publish import locked
from irsplan.project.stages import PIPELINE
from pipeline.town import change, town_osm

SITES = "id,x_m,y_m,azimuth_deg,site_cost,yearly_cost\npole,10,40,180,3,7\n"
SECTORS = "id,x_m,y_m,height_m,antenna,downtilt_deg,power_dbm\nA,5,-35,12,sector,2,30\n"


def keys(root):
    inputs = Folder(root).inputs
    return {stage.name: stage.key(inputs) for stage in PIPELINE}


def reached(root, edit):
    before = keys(root)
    edit()
    return {name for name, key in keys(root).items() if key != before[name]} - {"report"}


@pytest.mark.parametrize(
    ("setting", "stages"),
    [
        ("area.name=Other", ""),
        ("area.margin_m=30", "fetch scene layout"),
        ("buildings.default_height_m=20", "scene"),
        ("target.rows=[1, 3]", "layout"),
        ("radio.frequency_hz=3.5e9", "trace-sectors trace kappa solve assess"),
        ("trace.max_range_m=80", "trace kappa"),
        ("surface.orientations_deg=[0]", "kappa solve assess"),
        ("plan.site_cost=9", "solve assess"),
        ("radio.tx_power_dbm=31", "solve assess"),
        ("radio.tx_power_dbm=60", "trace kappa solve assess"),
        ("uncertainty.cities=2", "assess"),
    ],
)
def test_a_parameter_reaches_only_its_own_stages(town, setting, stages):
    assert reached(town, lambda: change(town, setting)) == set(stages.split())


@pytest.mark.parametrize(
    ("name", "old", "new", "stages"),
    [
        ("sites.csv", ",3", ",4", "solve assess"),
        ("sites.csv", ",7", ",8", "solve assess"),
        ("sites.csv", "180", "170", "kappa"),
        ("sites.csv", "10,40", "11,40", "layout"),
        ("sectors.csv", "sector,2", "sector,8", "kappa"),
        ("sectors.csv", ",30", ",31", "solve assess"),
        ("sectors.csv", "-35,12", "-35,14", "layout"),
        ("mine.py", "[]", "[(0, 0, 0, 1)]", "solve"),
    ],
)
def test_each_column_of_a_table_reaches_only_its_own_stages(town, name, old, new, stages):
    for file, text in (("sites.csv", SITES), ("sectors.csv", SECTORS), ("mine.py", "solve = lambda *_: []")):
        (town / file).write_text(text)
    change(town, "sites={rule: file, file: sites.csv}", "network.file=sectors.csv", "plan.methods=['mine:solve']")
    edited = (town / name).read_text().replace(old, new)
    assert reached(town, lambda: (town / name).write_text(edited)) == set(stages.split())


def test_turning_a_kept_device_reaches_the_gains_though_it_moves_no_site(town):
    def keep(azimuth_deg):
        (town / "kept.csv").write_text(f"x_m,y_m,height_m,azimuth_deg,tiles\n10,40,10,{azimuth_deg},1\n")

    keep(180)
    change(town, "plan.keep=kept.csv")
    assert reached(town, lambda: keep(170)) == {"layout", "kappa", "solve", "assess"}


def test_comments_spelling_left_out_defaults_and_a_move_change_nothing(town, tmp_path):
    before, params = keys(town), town / "params.yaml"
    params.write_text(
        params.read_text().replace("2.8e9", "2800000000").replace("size_m: 100", "size_m: 1e2") + "grid: {cell_m: 10}"
    )
    assert keys(shutil.copytree(town, tmp_path / "moved")) == before


def test_every_way_in_refuses_an_input_that_a_stage_would_overwrite(town):
    irsplan.Workspace(town).run("scene")
    scene = (town / outputs.SCENE).read_bytes()
    params = irsplan.make_params({"scene.file": "scenes/scene.xml"})
    for way_in in (lambda: irsplan.Workspace(town, params).run(), lambda: irsplan.run_stage("scene", params, town)):
        with pytest.raises(irsplan.ParameterError, match="written by a stage"):
            way_in()
    with pytest.raises(irsplan.ParameterError, match="written by a stage"):
        irsplan.Workspace(town).model.edited(["scene.file=scenes/scene.xml"])
    assert (town / outputs.SCENE).read_bytes() == scene


def test_nothing_behind_a_link_is_deleted_moved_or_overwritten(town, tmp_path):
    (outside := tmp_path / "outside").mkdir()
    (outside / "thesis").mkdir()
    for name in ("thesis/draft.tex", "notes.json", "exact.json"):
        (outside / name).write_text("mine")
    for link in (outputs.PLANS, outputs.SCRATCH / "cities", outputs.STORE):
        (town / link).parent.mkdir(exist_ok=True)
        (town / link).symlink_to(outside)
    Folder(town).check()
    irsplan.Workspace(town).run("solve")
    change(town, "plan.methods=[exact]")
    with pytest.raises(irsplan.InputError, match="behind a link"):
        irsplan.Workspace(town).run("solve")
    assert [(outside / name).read_text() for name in ("thesis/draft.tex", "notes.json", "exact.json")] == ["mine"] * 3
    assert (outside / "refine.json").exists()


def test_a_record_cannot_have_a_file_outside_deleted(town, tmp_path):
    irsplan.Workspace(town).run("fetch")
    record, raw = town / outputs.PROVENANCE / "fetch.json", outputs.RAW_BUILDINGS.as_posix()
    victim = shutil.copy(town / raw, tmp_path / "victim.json")
    record.write_text(record.read_text().replace(raw, "../victim.json"))
    irsplan.Workspace(town).run("fetch")
    assert victim.exists()


def test_each_edit_of_an_output_is_kept_once(town):
    for text in ("first", "second", "second"):
        irsplan.Workspace(town).run("layout")
        (town / outputs.LAYOUT).write_text(text)
    irsplan.Workspace(town).run("layout")
    assert sorted(file.read_text() for file in (town / outputs.KEPT).iterdir()) == ["first", "second"]
    assert "sectors" in (town / outputs.LAYOUT).read_text()


def test_a_second_run_is_refused_and_a_question_is_answered(town, cli):
    (town / "points.csv").write_text("x_m,y_m\n5,-15\n")
    with locked(town):
        assert "Another run is working" in cli("run", town, succeeds=False).stderr
        assert "bs" in cli("predict", "points.csv", cwd=town).stdout


def test_an_open_workspace_follows_its_files_and_an_older_model_stores_nothing(town):
    change(town, "plan.max_harm=0.5")
    workspace = irsplan.Workspace(town)
    older, behind_the_slab = workspace.model, workspace.gains().beta.min()
    (town / "osm/town.osm").write_text(town_osm(slab_height_m=1))
    assert workspace.gains().beta.min() > 1e-9 > behind_the_slab  # Free space over 90 m gives 9e-9.
    with pytest.raises(irsplan.InputError, match=r"town\.osm changed"):
        _ = older.of(older.inputs).plan


def test_no_command_writes_over_an_input(town, cli):
    (town / "points.csv").write_text("x_m,y_m\n5,-15\n")
    for name in ("params.yaml", "osm/town.osm", "points.csv"):
        before = (town / name).read_bytes()
        assert "is an input" in cli("predict", "points.csv", "--out", name, cwd=town, succeeds=False).stderr
        assert (town / name).read_bytes() == before
    (town / outputs.MAP).mkdir(parents=True)
    shutil.copy(town / "points.csv", town / outputs.MAP)
    with pytest.raises(irsplan.ParameterError, match="written by a stage"):
        irsplan.Workspace(town).model.edited(["target.file=results/map/points.csv"])
