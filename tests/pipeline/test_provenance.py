"""No command answers another question than the one that was asked."""

import json
import shutil

import numpy as np
import pytest
from irsplan.stages import solve
from irsplan.stages.flow import graph, outputs
from typer.testing import CliRunner

import irsplan
from irsplan.cli.app import app
from irsplan.errors import StaleError
from pipeline.town import change, town_osm

SITES = "id,x_m,y_m,heights,site_cost\neast,15,35,10,{}\nnorth,5,48,{},5\n"


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def run(root, *names):
    for name in names:
        irsplan.run_stage(name, irsplan.load_params(root / "params.yaml"), root)


@pytest.fixture(scope="module")
def finished(make_town, tmp_path_factory):
    root = make_town(tmp_path_factory.mktemp("finished") / "town")
    change(root, "trace.diffractions=1")
    run(root, *(stage.name for stage in graph.PIPELINE if stage.name != "report"))
    return root


@pytest.fixture
def root(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(finished, tmp_path / "town"))
    return tmp_path / "town"


@pytest.fixture
def searches(monkeypatch):
    """The number of sources in each search."""
    counts, trace_groups = [], Tracer.trace_groups

    def counting(self, settings, groups, *arguments, **options):
        counts.append(sum(len(np.atleast_2d(group.points_m)) for group in groups))
        return trace_groups(self, settings, groups, *arguments, **options)

    monkeypatch.setattr(Tracer, "trace_groups", counting)
    return counts


@pytest.mark.parametrize(
    "setting",
    [
        "radio.frequency_hz=28e9",
        "surface.orientations_deg=[0]",
        "surface.half_space_gain=1",
        "sites.heights_m=[12]",
        "sites.min_gain_db=-90",
        "base_station.height_m=30",
        "base_station.antenna.pattern=sector",
        "buildings.material=brick",
        "propagation.model=street",
    ],
)
def test_an_option_cannot_change_what_the_tables_hold(root, setting):
    for arguments in (["solve"], ["frontier"], ["sweep"], ["evaluate", outputs.PLAN]):
        with pytest.raises(StaleError, match=f"{setting.partition('=')[0]} has changed.*`irsplan run`"):
            command(*arguments, "--set", setting)


@pytest.mark.parametrize(
    ("setting", "refused"),
    [
        ("plan.budget=10", ["report", "verify"]),
        ("plan.coverage=0.5", ["report", "verify"]),
        ("radio.tx_power_dbm=31", ["report", "verify"]),
        ("radio.frequency_hz=3.5e9", ["kappa", "solve", "frontier", "sweep", "report", "verify"]),
        ("area.latitude=48.0001", ["scene", "layout", "trace", "kappa", "solve", "frontier", "report"]),
    ],
)
def test_after_an_edit_no_stage_reads_the_old_results(root, setting, refused):
    change(root, setting)
    for name in refused:
        with pytest.raises(StaleError, match=setting.partition("=")[0]):
            command(name)


def test_an_edited_file_and_a_stage_that_ran_out_of_turn_are_noticed(root):
    (root / "osm/town.osm").write_text(town_osm(slab_height_m=9))
    with pytest.raises(StaleError, match=r"since `irsplan fetch` ran, town\.osm has changed"):
        command("solve")
    run(root, "fetch", "scene")
    with pytest.raises(StaleError, match=r"scenes/buildings\.geojson has changed"):
        command("evaluate", outputs.PLAN)


def test_a_file_that_changes_while_its_stage_runs_is_not_vouched_for(root, monkeypatch):
    (root / "mine.py").write_text("def none(problem, time_limit_s): return []")
    change(root, "plan.methods=['mine:none']")
    stage, source = solve.run, (root / "mine.py").read_text()
    monkeypatch.setattr(solve, "run", lambda *given: (stage(*given), (root / "mine.py").write_text("# another")))
    with pytest.raises(StaleError, match=r"During this run, mine\.py has changed"):
        command("solve")
    (root / "mine.py").write_text(source)
    change(root, "plan.methods=[refine]")
    with pytest.raises(StaleError, match="`irsplan solve` was stopped before its end"):
        irsplan.Workspace(root).plan()


def test_a_workspace_runs_again_what_has_no_record(root):
    shutil.rmtree(root / outputs.PROVENANCE)
    change(root, "plan.coverage=0.5")
    assert irsplan.Workspace(root).run("solve").plan().required_cells == 4


def test_a_few_db_search_nothing_and_many_search_deeper_to_the_result_of_a_fresh_run(root, searches, tmp_path):
    def tables(*settings):
        change(root, *settings)
        command("solve")
        return (root / outputs.GAINS).read_bytes()

    usual = (root / outputs.GAINS).read_bytes()
    assert tables("plan.min_power_dbm=-72", "plan.site_cost=9") == usual
    shallow = tables("plan.min_power_dbm=-50")
    assert not searches

    printed = json.loads(command("solve", "--json", "--set", "plan.min_power_dbm=-85").stdout)
    assert searches
    assert (root / outputs.GAINS).read_bytes() == shallow
    deep = tables("plan.min_power_dbm=-85")
    assert json.loads((root / outputs.PLAN).read_text())["surfaces"] == printed["surfaces"]

    searches.clear()
    assert tables("plan.min_power_dbm=-68") == usual
    assert not searches
    shutil.rmtree(root / "results")
    change(root, "plan.min_power_dbm=-85")
    run(root, "trace", "kappa")
    assert (root / outputs.GAINS).read_bytes() == deep


def test_turning_the_antenna_leaves_the_paths_of_listed_sites_current(root, searches):
    (root / "sites.csv").write_text(SITES.format(5, 10))
    change(root, "sites={rule: file, file: sites.csv}", "base_station.antenna={pattern: sector}")
    run(root, "trace", "kappa")
    before = irsplan.read_gains(root / outputs.GAINS).beta
    change(root, "base_station.antenna={azimuth_deg: 40, downtilt_deg: 9}")
    searches.clear()
    run(root, "trace-sectors", "kappa")
    assert set(searches) == {1}
    assert not np.allclose(irsplan.read_gains(root / outputs.GAINS).beta, before, atol=0)


def test_tables_tell_when_a_link_budget_reaches_below_them(root, capsys):
    change(root, "base_station.antenna={pattern: sector, peak_gain_dbi: 18}")
    gains, params = irsplan.Workspace(root).run("kappa").gains(), irsplan.load_params(root / "params.yaml")
    capsys.readouterr()
    irsplan.make_problem(gains, params)
    assert not capsys.readouterr().err
    irsplan.make_problem(gains, irsplan.make_params({"radio.tx_power_dbm": 45}, params))
    assert "reaches further" in capsys.readouterr().err


def test_paths_name_their_ends_and_what_they_met(root):
    paths, layout = (
        irsplan.PathTable.load(root / outputs.SITE_CELL_PATHS),
        json.loads((root / outputs.LAYOUT).read_text()),
    )
    assert paths.receiver_id.tolist() == layout["cells"]["cell_id"]
    assert paths.source_id.tolist() == [f"{site}@10" for site in layout["sites"]["site_id"]]
    shaded = irsplan.PathTable.load(root / outputs.BS_CELL_PATHS)
    assert (shaded.source_id.tolist(), len(shaded.vertex_object)) == (["bs"], len(shaded.vertices_m))
    assert set(shaded.material_names[shaded.vertex_material]) == {"concrete"}
