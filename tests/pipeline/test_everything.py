"""A town with everything on: terrain, trees, sectors, calibration, every kind of device and a robust plan."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import irsplan
from irsplan.console import Reporter, reporting
from irsplan.errors import CancelledError
from irsplan.model.placing import devices_of
from irsplan.project import outputs
from pipeline.town import LATITUDE, LONGITUDE, town_osm

SECTORS = """id,x_m,y_m,height_m,azimuth_deg,downtilt_deg,power_dbm,antenna,gain_dbi
north,5,-45,14,350,4,15,sector,12
east,5,-45,14,110,4,15,sector,12
"""
CATALOGUE = """name,kind,price,elements,gain_db,power_dbm
panel,surface,900,1024,,
amplified,active-surface,4000,256,20,20
repeater,repeater,6000,,50,15
pico,small-cell,9000,,,10
"""
PARAMS = """
area: {name: Everything, latitude: 48, longitude: 11, size_m: 100, margin_m: 20}
osm: {source: town.osm}
terrain: {file: ground.asc, crs: "EPSG:4326"}
radio: {frequency_hz: 3.5e9}
network: {file: sectors.csv}
measurements: {file: drive.csv, block_m: 25}
target: {rows: [2, 4], columns: [2, 5]}
sites: {rule: facade, also: [file], file: poles.csv, heights_m: [6], facade_spacing_m: 20}
mounts: {wall: {cost: 500}, pole: {cost: 300}}
catalogue: {file: catalogue.csv}
trace: {reflections: 2, diffractions: 1, rays: 1000, extra_depth_db: 10}
plan: {min_rsrp_dbm: -105, min_sinr_db: 0, coverage: 0.8, robust: true, time_limit_s: 4}
uncertainty: {cities: 2, planning_cities: 2}
"""


def write_town(root):
    root.mkdir()
    tree = f'<node id="900" lat="{LATITUDE + 2e-4}" lon="{LONGITUDE + 2e-4}"><tag k="natural" v="tree"/></node>'
    (root / "town.osm").write_text(town_osm().replace("<way ", f"{tree}<way ", 1))
    rows = "\n".join(" ".join(f"{500 + 0.4 * x + 0.2 * y:g}" for x in range(30)) for y in range(30))
    corner = f"xllcorner {LONGITUDE - 0.003}\nyllcorner {LATITUDE - 0.003}"
    (root / "ground.asc").write_text(f"ncols 30\nnrows 30\n{corner}\ncellsize 0.0002\n{rows}\n")
    random, readings = np.random.default_rng(0), ["x_m,y_m,sector,rsrp_dbm"]
    for x, y in ((x, y) for x in range(-45, 50, 10) for y in range(-35, 50, 10)):
        shadow_db = 25 * (y > 8 and x < 3)  # behind the slab
        level_dbm = -48 - 22 * np.log10(np.hypot(x - 5, y + 45)) - shadow_db + random.normal(0, 2)
        readings.append(f"{x},{y},north,{level_dbm:.1f}")
    files = {
        "sectors.csv": SECTORS,
        "catalogue.csv": CATALOGUE,
        "drive.csv": "\n".join(readings),
        "params.yaml": PARAMS,
    }
    for name, text in (files | {"poles.csv": "id,x_m,y_m\ncorner,12,30\nwest,-48,14\n"}).items():
        (root / name).write_text(text)
    return root


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    return irsplan.Workspace(write_town(tmp_path_factory.mktemp("everything") / "town")).run()


@pytest.fixture
def root(planned, tmp_path):
    return shutil.copytree(planned.folder, tmp_path / "town")


def read(root, path):
    return json.loads((root / path).read_text())


def test_everything_is_on(planned):
    plan, gains, world = planned.plan(), planned.gains(), planned.model.world
    assert world.vegetation is not None and not world.ground.is_level
    assert read(planned.folder, outputs.CALIBRATION)["status"] == "fitted"
    assert all(leg is not None for leg in (gains.feed_sum, gains.repeater_feed, gains.onward_sum))
    assert plan.surfaces and plan.robust.cities == 2
    assert 0 < read(planned.folder, outputs.METRICS)["expected_coverage"] <= 1
    assert planned.cells()["chance"].between(0, 1).all()


def test_predict_gives_the_exported_figures_at_the_targets_points(planned):
    with (planned.folder / outputs.CELLS_CSV).open(encoding="utf-8-sig") as stream:
        rows = list(csv.DictReader(stream))
    for when, plan in (("before", None), ("after", planned.plan())):
        predicted = planned.predict(planned.layout().cells.position_m[:, :2], plan)
        exported = [float(row[f"rsrp_{when}_dbm"]) for row in rows]
        assert predicted["rsrp_dbm"].tolist() == pytest.approx(exported, abs=0.2)  # The plan skips the weakest links.


def test_the_command_finds_all_that_python_worked_out(root, cli):
    before = read(root, outputs.METRICS)
    said = cli("run", root).stderr
    assert read(root, outputs.METRICS) == before
    assert not any(word in said for word in ("Solving", "Tracing", "Fitting"))


def test_the_written_plan_outlasts_the_store(root):
    shutil.rmtree(root / outputs.SCRATCH)
    assert irsplan.Workspace(root).plan().seconds == read(root, outputs.PLAN)["seconds"]


def test_a_new_price_traces_no_direct_link_again(root, planned, searches):
    (root / "catalogue.csv").write_text(CATALOGUE.replace("9000", "1"))
    plan = irsplan.Workspace(root).run("assess").plan()
    assert plan.cost < planned.plan().cost
    masts = [job for job in searches if job.sources_m[0, 1] < -40]
    assert all(len(job.receivers_m) < plan.cells for job in masts)


def test_a_proposed_tilt_searches_nothing_and_is_not_fitted_back(planned, searches):
    model = planned.model
    north, east = model.inputs.sectors
    tilted = model.edited(sectors=[replace(north, antenna=north.antenna.model_copy(update={"downtilt_deg": 24})), east])
    assert tilted.route.antennas[0].downtilt_deg == pytest.approx(model.route.antennas[0].downtilt_deg + 20)
    assert (tilted.gains.direct[0] < model.gains.direct[0]).all()
    assert np.array_equal(tilted.gains.direct[1], model.gains.direct[1])
    assert searches == []


def test_a_lower_building_lets_more_through_and_leaves_the_first_model_as_it_was(planned):
    model = planned.model.edited(["measurements.file=null"])
    lower = model.edited(heights_m={"way/1": 3})
    behind_m, heights_m = np.array([[-20.0, 35]]), np.array([1.5])
    before, after = (each.predict(behind_m, heights_m).service.power_dbm[0] for each in (model, lower))
    assert after > before + 3
    assert {solid.height_m for solid in model.world.solids} == {30, 12}


def test_a_moved_device_is_traced_alone_and_scored(planned, searches):
    first, *others = devices_of(planned.plan())
    moved = first._replace(x_m=20.0, y_m=40.0, height_m=8.0, site_id=None)
    scored = planned.model.evaluate([moved, *others])
    assert (scored.surfaces[0].x_m, scored.surfaces[0].height_m) == (20, 8)
    searches.clear()
    planned.model.evaluate([moved._replace(x_m=21.0), *others])
    assert len(searches) == 2  # its feed, and its links onward


def test_work_reports_its_progress_and_can_be_cancelled_midway(planned, capsys):
    class Impatient(Reporter):
        def task(self, label, total):
            self.cancelled.set()
            return super().task(label, total)

    other = planned.model.edited(["target.rows=[1, 3]"])
    with reporting(Impatient()), pytest.raises(CancelledError):
        _ = other.gains
    assert other.gains.cells == 12
