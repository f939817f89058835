"""A network through the whole pipeline, and `predict`, against free-space figures worked out by hand."""

import csv
import json

import numpy as np
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

import irsplan
from irsplan.cli.app import app
from irsplan.project import outputs
from pipeline.town import change

SECTORS = """id,x_m,y_m,height_m,azimuth_deg,power_dbm,antenna,channel
north,5,-35,12,0,30,sector,1
south,5,-35,12,180,33,sector,1
far,-30,-45,12,,20,isotropic,2
"""
POINTS = "id,x_m,y_m,height_m\n=ahead,5,-15,12\nbehind,5,-45,12\ninside,-20,3,\nshaded,-30,30,\n"
NOISE_DBM = -174 + 10 * np.log10(3276 * 30e3) + 7


def friis_db(distance_m):
    return 20 * np.log10(299_792_458 / 2.8e9 / (4 * np.pi * distance_m))


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def network(make_town, tmp_path_factory):
    """No ray bounces, so every link that is not blocked is one in free space."""
    root = make_town(tmp_path_factory.mktemp("network") / "town")
    (root / "sectors.csv").write_text(SECTORS)
    (root / "points.csv").write_text(POINTS)
    change(
        root,
        "network.file=sectors.csv",
        "radio.frequency_hz=2.8e9",
        "trace.reflections=0",
        "plan={min_rsrp_dbm: -100, min_sinr_db: 3}",
    )
    change(root, "plan.methods=[exact]")
    return irsplan.Workspace(root).run("solve")


@pytest.fixture(autouse=True)
def inside(network, monkeypatch):
    monkeypatch.chdir(network.folder)


def test_predict_gives_the_server_rsrp_sinr_and_rate():
    ahead, behind, inside, shaded = json.loads(command("predict", "points.csv", "--json").stdout)
    power_dbm, other_dbm = 30 + 8 + friis_db(20), 33 + 8 - 30 + friis_db(20)
    far_dbm = 20 + friis_db(np.hypot(35, 30))
    assert (ahead["id"], ahead["server"], behind["server"]) == ("=ahead", "north", "south")
    assert ahead["sectors"] == pytest.approx({"north": power_dbm, "south": other_dbm, "far": far_dbm}, abs=1e-3)
    assert ahead["rsrp_dbm"] == pytest.approx(power_dbm - 10 * np.log10(3276), abs=1e-3)
    assert ahead["sinr_db"] == pytest.approx(
        power_dbm - 10 * np.log10(10 ** (other_dbm / 10) + 10 ** (NOISE_DBM / 10)), abs=1e-3
    )
    assert ahead["rate_bps"] == pytest.approx(4.4 * 3276 * 30e3)
    for point in (inside, shaded):
        assert {point[key] for key in ("server", "power_dbm", "rsrp_dbm", "sinr_db", "rate_bps")} == {None}
    assert (inside["indoors"], shaded["indoors"]) == (True, False)


def test_predict_prints_a_table_or_writes_one_that_a_spreadsheet_cannot_run(tmp_path):
    assert command("predict", "points.csv").stdout.splitlines()[3].split() == ["inside", "(indoors)"]
    command("predict", "points.csv", "--out", tmp_path / "out.csv")
    first = next(csv.DictReader((tmp_path / "out.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert (first["id"], first["power_dbm"]) == ("'=ahead", first["power_dbm of north"])


def test_points_and_plans_take_the_users_own_headings(network, tmp_path):
    (points := tmp_path / "points.csv").write_text("Stelle,Ost,Nord\nhier,5,-15\n")
    columns = {"id": "Stelle", "x_m": "Ost", "y_m": "Nord"}
    options = [f"--column={name}={heading}" for name, heading in columns.items()]
    (printed,) = json.loads(command("predict", points, *options, "--json").stdout)
    expected = pytest.approx(network.predict([5, -15])["power_dbm"].item(), abs=1e-3)
    assert (printed["id"], printed["power_dbm"]) == ("hier", expected)
    assert network.predict(points, columns=columns)["power_dbm"]["hier"] == expected

    (one,), plan = network.plan().surfaces, tmp_path / "plan.csv"
    plan.write_text(f"Ort,height_m,azimuth_deg,Kacheln\n{one.site_id},{one.height_m},{one.azimuth_deg},{one.tiles}\n")
    scored = command("evaluate", plan, "--set", "plan.columns={site_id: Ort, tiles: Kacheln}", "--json")
    assert json.loads(scored.stdout)["cost"] == network.plan().cost


def test_a_table_without_points_is_refused(tmp_path):
    (points := tmp_path / "points.csv").write_text("x_m,y_m\n")
    with pytest.raises(irsplan.InputError, match=r"no rows|no points"):
        command("predict", points, "--out", tmp_path / "out.csv")


def test_with_the_plan_a_shaded_cell_gets_the_surfaces_power(network):
    plan, layout = network.plan(), network.layout()
    (surface,) = plan.surfaces
    assert (plan.status, surface.donor) == ("optimal", "north")
    before, after = (network.predict(layout.cells.position_m, each) for each in (None, plan))
    site_m = [*layout.sites.position_m[layout.sites.site_id == surface.site_id][0], surface.height_m]
    east, north, up = np.subtract(site_m, [5, -35, 12])
    off_axis_deg = np.degrees(np.hypot(np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))))
    feed_dbm = 30 + 8 - 12 * (off_axis_deg / 65) ** 2 + friis_db(np.linalg.norm([east, north, up]))
    onward_db = 10 * np.log10(2) + friis_db(np.linalg.norm(layout.cells.position_m - site_m, axis=1))
    shaded = before["power_dbm"].isna().to_numpy()
    assert shaded.any()
    expected_dbm = feed_dbm + 20 * np.log10(256 * surface.tiles) + onward_db
    assert after["power_dbm"][shaded].to_numpy() == pytest.approx(expected_dbm[shaded], abs=1e-3)


def test_a_network_of_one_row_gives_the_gains_of_base_station(town):
    change(town, "trace.diffractions=1", "base_station.antenna={pattern: sector, azimuth_deg: 340, downtilt_deg: 6}")
    alone = irsplan.Workspace(town).run("kappa").gains()
    (town / "one.csv").write_text("id,x_m,y_m,height_m,antenna,azimuth_deg,downtilt_deg\nonly,5,-35,12,sector,340,6\n")
    change(town, "base_station.antenna={pattern: isotropic, azimuth_deg: 0, downtilt_deg: 0}", "network.file=one.csv")
    listed = irsplan.Workspace(town).run("kappa").gains()
    assert listed.sector_id.tolist() == ["only"]
    assert np.array_equal(listed.beta, alone.beta)
    assert np.array_equal(listed.kappa, alone.kappa)


def test_channels_leave_as_a_matlab_file(network, tmp_path):
    command("channels", "--out", tmp_path / "h.mat", "--prune-db", 20)
    saved, layout = loadmat(tmp_path / "h.mat", simplify_cells=True), network.layout()
    assert saved["direct"]["tx_id"].tolist() == ["north", "south", "far"]
    seen = saved["direct"]["tau"][:, 2] > 0
    distance_m = np.linalg.norm(layout.cells.position_m - [5, -35, 12], axis=1)
    in_sight = saved["direct"]["tau"][:, 0] > 0
    assert 0 < in_sight.sum() < len(seen)
    assert saved["direct"]["tau"][in_sight, 0] * 299_792_458 == pytest.approx(distance_m[in_sight])
    onward_m = np.linalg.norm(layout.cells.position_m - saved["onward"]["tx_m"], axis=1)
    assert 20 * np.log10(np.abs(saved["onward"]["a"])) == pytest.approx(friis_db(onward_m))


def test_gains_follow_the_paths_that_they_are_given(network):
    links = network.links()
    weaker = type(links)(links.bs_cell, links.bs_site, links.site_cell.take(links.site_cell.receiver == 0))
    kappa = network.gains(weaker).kappa
    assert np.array_equal(kappa[..., 0], network.gains().kappa[..., 0])
    assert not kappa[..., 1:].any()


def test_evaluate_traces_a_device_that_the_tables_lack(network, tmp_path):
    (tmp_path / "mine.csv").write_text("x_m;y_m;height_m;azimuth_deg;tiles\n22,5;31;7;235;3\n")
    scored = json.loads(command("evaluate", tmp_path / "mine.csv", "--json", "--set", "plan.min_rsrp_dbm=-72").stdout)
    assert (scored["cost"], scored["surfaces"][0]["height_m"], scored["surfaces"][0]["donor"]) == (8, 7, "north")

    east, north, up = np.subtract([22.5, 31, 7], [5, -35, 12])
    off_axis_deg = np.degrees(np.hypot(np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))))
    sent_dbm = 38 - 12 * (off_axis_deg / 65) ** 2 + friis_db(np.linalg.norm([east, north, up])) + 20 * np.log10(768)
    power_dbm = sent_dbm + 10 * np.log10(2) + friis_db(np.linalg.norm([37.5, 4, 5.5]))
    corner = next(cell for cell in scored["uncovered"] if cell["cell_id"] == "r2c4")
    assert corner["shortfall_db"] == pytest.approx(-72 + 10 * np.log10(3276) - power_dbm, abs=0.01)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("nowhere,,,10,180,4", "row 2: there is no site 'nowhere'"),
        (",-20,3,10,180,4", "row 2: site 'new-1' is inside"),
        ("r2c4,,,7,180,4\nr2c4,,,9,180,4", "row 3: site 'r2c4' is used twice"),
    ],
)
def test_evaluate_names_the_row_that_cannot_be_built(tmp_path, rows, words):
    (tmp_path / "mine.csv").write_text(f"site_id,x_m,y_m,height_m,azimuth_deg,tiles\n{rows}\n")
    with pytest.raises(irsplan.InputError, match=words):
        command("evaluate", tmp_path / "mine.csv")


def test_the_one_site_that_is_kept_sees_a_sector_and_the_cells_that_hear_none(make_town, tmp_path):
    root = make_town(tmp_path / "town")
    (root / "sectors.csv").write_text("id,x_m,y_m,height_m,antenna\nonly,5,-35,12,isotropic\n")
    (root / "sites.csv").write_text("id,x_m,y_m\nstrong,-10,-30\ndeaf,-20,20\nuseful,15,45\n")
    change(root, "network.file=sectors.csv", "sites={rule: file, file: sites.csv, max_count: 1}", "trace.reflections=0")
    params = irsplan.load_params(root / "params.yaml")
    for stage in ("fetch", "scene", "layout"):
        irsplan.run_stage(stage, params, root)
    assert json.loads((root / outputs.LAYOUT).read_text())["sites"]["site_id"] == ["useful"]
