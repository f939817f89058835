"""Each edit, the files that it leaves, and what the pipeline makes of them."""

import json
import math
import re

import numpy as np
import pytest

from app.village import PARAMS, PRICES, SECTORS
from irsplan import Workspace
from irsplan.app.jobs import _middle_of
from irsplan.errors import InputError


def spot(page, x_m, y_m):
    page.picture()
    return page.get("api/spot", params={"x_m": x_m, "y_m": y_m}).json()


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_setting_changes_its_value_and_no_other_byte(page, village, newline):
    (village / "params.yaml").write_bytes(typed := PARAMS.replace("\n", newline).encode())
    page.edit("setting", key="plan.min_rsrp_dbm", value=-85)
    assert (village / "params.yaml").read_bytes() == typed.replace(b"-75", b"-85")
    assert "plan.coverage" in page.refusal(kind="setting", key="plan.coverage", value=1.2)
    assert page.state()["settings"]["plan.coverage"] == 0.8


def test_the_pipeline_gives_what_the_screen_showed_and_the_user_s_files_stay(page, village):
    own = {"mine.csv": "Sector,Power\nA,33\n", "heights.csv": "osm_id,height_m\nway/2,15\nway/77,9\n"}
    for name, text in own.items():
        (village / name).write_text(text)
    typed = PARAMS.replace("network:\n", "buildings: {corrections: heights.csv}\nnetwork:\n  changes: mine.csv\n")
    (village / "params.yaml").write_text(typed)
    page.edit("sector", id="A", downtilt_deg=4, azimuth_deg=350)
    page.edit("height", id="way/1", height_m=25)
    page.edit("target", corners=[[-40, 10], [10, 10], [10, 40], [-40, 40]])
    ordered = page.edit("device", device="panel", x_m=33, y_m=-30)["selected"]
    page.edit("device", id=ordered["id"], ordered=True)
    page.edit("device", device="pico", x_m=-35, y_m=10)
    shown = page.settled()["figures"]

    model = Workspace(village).model
    plan, (sector,) = model.plan, model.inputs.sectors
    assert (sector.power_dbm, sector.antenna.downtilt_deg, sector.antenna.azimuth_deg) == (33, 4, 350)
    assert {solid.osm_id: solid.height_m for solid in model.world.solids} == {"way/1": 25, "way/2": 15}
    assert "way/77,9" in (village / "map-edits/heights.csv").read_text()
    assert (plan.cells, plan.cost, plan.new_cost) == (15, 1500 + 4500, 4500)
    assert (shown["coverage"], shown["cost"], shown["new_cost"]) == (plan.coverage, plan.cost, plan.new_cost)
    assert shown["lost_m2"] == 100 * plan.harm.outside_lost
    for name, text in (own | {"sectors.csv": SECTORS, "prices.csv": PRICES}).items():
        assert (village / name).read_text() == text
    comments = [line.partition("#")[2] for line in (village / "params.yaml").read_text().splitlines() if "#" in line]
    assert comments == [line.partition("#")[2] for line in PARAMS.splitlines() if "#" in line]


def test_a_spot_has_its_figures_its_paths_and_its_profile(page):
    before = spot(page, 15, -5)
    page.edit("sector", id="A", power_dbm=36)
    seen, shaded = spot(page, 15, -5), spot(page, -15, 25)
    assert seen["square"]["rsrp_dbm"] - before["square"]["rsrp_dbm"] == pytest.approx(6)
    assert (seen["paths"][0]["way"], seen["paths"][0]["corners"]) == ("Straight", [[5, -35], [15, -5]])
    assert seen["section"]["is_clear"] and not shaded["section"]["is_clear"]
    # The line from (5, −35) to (−15, 25) crosses the slab from y = −3 to y = 8.
    stretch = math.hypot(20, 60) / 60
    assert shaded["section"]["blocks"] == [pytest.approx([32 * stretch, 43 * stretch, 0, 30], abs=0.1)]
    assert shaded["street"] == "North <b>Street"
    assert spot(page, -20, 2)["building"]["height_m"] == 30


def test_sectors_are_added_lifted_onto_roofs_and_switched_off(page):
    new = page.edit("sector", x_m=-20, y_m=2)["sectors"][1]
    assert (new["id"], new["height_m"], new["power_dbm"]) == ("new-1", 33, 30)
    assert "inside the building" in page.refusal(kind="sector", id="new-1", height_m=20)
    assert "inside way/1" in page.refusal(kind="height", id="way/1", height_m=40)
    assert page.edit("sector", id="A", removed=True)["switched_off"] == ["A"]
    assert page.refusal(kind="sector", id="new-1", removed=True)
    assert [each["id"] for each in page.edit("sector", id="A", reset=True)["sectors"]] == ["A", "new-1"]


def test_a_device_snaps_to_a_wall_where_it_fits_and_leaves_one_that_is_refused(page):
    (panel,) = page.edit("device", device="panel", x_m=-20, y_m=14)["devices"]
    assert 8 < panel["y_m"] < 9.5 and abs(panel["x_m"] + 20) < 8 and panel["site_id"].startswith("way/1:")
    assert math.cos(math.radians(panel["azimuth_deg"])) > 0.99
    assert "fits none" in page.refusal(kind="device", device="billboard", x_m=-20, y_m=14)
    assert "no free mount" in page.refusal(kind="device", id=panel["id"], x_m=45, y_m=48)
    assert "would reach into" in page.refusal(kind="device", id=panel["id"], height_m=0.2)
    (moved,) = page.edit("device", id=panel["id"], x_m=-20, y_m=-6)["devices"]
    assert -4.5 < moved["y_m"] < -3
    assert "meanwhile" in page.refusal(kind="device", id=panel["id"], removed=True)
    assert page.edit("refusal", id="way/1", refused=True)["devices"] == []
    assert all(x > 25 for x, _ in page.picture()["mounts"])


def test_a_hole_or_a_street_becomes_the_target(page):
    hole = page.picture()["holes"][0]
    page.edit("target", hole_at=[hole["x_m"], hole["y_m"]])
    picture = page.picture()
    assert (picture["target_m2"], picture["figures"]["coverage"]) == (hole["area_m2"], 0)
    page.edit("target", street="North <b>Street")
    street_m2 = page.picture()["target_m2"]
    page.edit("target", corners=[[-50, -50], [-30, -50], [-30, -30], [-50, -30]], add=True)
    assert page.picture()["target_m2"] == street_m2 + 400
    assert "indoors" in page.refusal(kind="target", corners=[[-40, -2], [0, -2], [0, 7], [-40, 7]])


def test_a_proposal_is_taken_and_reported_as_it_was_shown(page, village):
    page.ask("job", kind="tune")
    tuning = page.settled()["job"]["result"]
    page.edit("proposal")
    assert page.settled()["figures"]["coverage"] == pytest.approx(tuning["coverage"])
    assert tuning["coverage"] > tuning["coverage_before"]
    page.edit("device", device="pico", x_m=-20, y_m=10)
    page.ask("job", kind="report")
    state = page.settled()
    plan = json.loads((village / "results/plan.json").read_text())
    assert (plan["cost"], plan["coverage"]) == (4500, state["figures"]["coverage"])
    assert "pico" in page.get("results/exports/plan.csv").text


def test_comments_in_a_list_that_is_replaced_stay_and_a_shared_section_is_parted(page, village):
    sites = "sites:\n  heights_m: [6]\n  refused:\n    - way/2  # owner said no\n# Of tracing\n"
    typed = re.sub(r"sites: .*\n", sites, PARAMS).replace("{wall: {cost: 500}, pole: {cost: 300}}", "")
    (village / "params.yaml").write_text(
        typed.replace("mounts: ", "mounts:\n  wall: &usual {cost: 500}\n  pole: *usual")
    )
    page.edit("refusal", id="way/2", refused=False)
    settings = page.edit("setting", key="mounts.wall.cost", value=900)["settings"]
    assert (settings["mounts.wall.cost"], settings["mounts.pole.cost"]) == (900, 500)
    assert all(said in (village / "params.yaml").read_text() for said in ("# owner said no", "# Of tracing"))


def test_a_wall_device_cannot_rise_above_its_wall_or_stay_on_a_refused_building(page, village):
    own = page.edit("device", device="pico", x_m=-30, y_m=10)["selected"]
    assert "no wall behind it" in page.refusal(kind="device", id=own["id"], height_m=200)
    assert "no wall behind it" in page.refusal(kind="height", id="way/1", height_m=3)
    with pytest.raises(InputError, match=r"sites\.refused"):
        _ = Workspace(village).model.edited(["sites.refused=[way/1]"]).plan
    assert page.edit("refusal", id="way/1", refused=True)["devices"] == []


def test_a_new_table_keeps_the_changes_and_the_devices_that_it_knows(page, village):
    page.edit("sector", id="A", downtilt_deg=4, power_dbm=33)
    page.edit("sector", x_m=40, y_m=40)
    page.edit("device", device="pico", x_m=-30, y_m=10)
    page.edit("device", device="panel", x_m=33, y_m=-30)
    (village / "uploads").mkdir(exist_ok=True)
    (village / "uploads/p.csv").write_text(PRICES.replace("4000", "4100").replace("panel,", "other,"))
    (village / "uploads/s.csv").write_text(SECTORS + "B,45,-45,20,0,2,30,17\n")
    page.edit("file", key="catalogue.file", name="uploads/p.csv")
    state = page.edit("file", key="network.file", name="uploads/s.csv")
    assert [each["device"] for each in state["devices"]] == ["pico"]
    assert [(each["downtilt_deg"], each["power_dbm"]) for each in state["sectors"]] == [(4, 33), (2, 30), (4, 33)]


def test_a_larger_area_leaves_the_target_and_the_transmitter_where_they_are(page, village):
    typed = re.sub(r"network:\n.*\n", "base_station: {row: 9, column: 6, height_m: 12}\n", PARAMS)
    (village / "params.yaml").write_text(typed)
    before = Workspace(village).layout()
    page.edit("setting", key="area.size_m", value=140)
    after = Workspace(village).layout()
    for part in ("cells", "sectors"):
        assert getattr(after, part).position_m.tolist() == getattr(before, part).position_m.tolist()


def test_plans_are_compared_under_the_present_threshold(page):
    page.ask("alternative", action="save", name="first")
    page.edit("setting", key="plan.min_rsrp_dbm", value=-110)
    while not (shown := page.session.comparison("level", ("Today", "first"))):
        pass
    assert shown["compared"][0]["coverage"] == shown["compared"][1]["coverage"] > 0


def test_a_lost_params_file_is_named(page, village):
    page.state()
    (village / "params.yaml").rename(village / "other.yaml")
    assert "is gone" in page.state()["problem"]
    assert "is gone" in page.refusal(kind="setting", key="plan.coverage", value=0.5)
    (village / "other.yaml").rename(village / "params.yaml")
    assert not page.state()["problem"]


def test_the_middle_of_an_overpass_reply_is_that_of_its_nodes(tmp_path):
    nodes = [{"type": "node", "id": at, "lat": 48 + at / 1000, "lon": 11} for at in range(3)]
    (tmp_path / "reply.json").write_text(json.dumps({"elements": [*nodes, {"type": "way", "id": 1, "nodes": [0, 1]}]}))
    assert _middle_of(tmp_path / "reply.json") == "48.001000,11.000000"


def test_a_repeater_cannot_be_put_beside_another(open_page, village):
    (village / "prices.csv").write_text("name,kind,price,currency,gain_db,power_dbm\nrelay,repeater,10,EUR,60,20\n")
    page = open_page(village)
    page.edit("device", device="relay", x_m=-35, y_m=10)
    assert "within 50 m" in page.refusal(kind="device", device="relay", x_m=-10, y_m=10)
    assert len(page.edit("device", device="relay", x_m=33, y_m=-30)["devices"]) == 2


def test_a_panel_is_ordered_with_its_beams(page, village):
    (panel,) = page.edit("device", device="panel", x_m=33, y_m=-30)["devices"]
    aimed = Workspace(village).plan().surfaces[0].beam
    page.edit("device", id=panel["id"], ordered=True)
    ((kept, _),) = Workspace(village).model.inputs.kept
    assert aimed and np.allclose(kept.beam, aimed, atol=1e-3)
