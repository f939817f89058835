"""A planner's job in a small town: tune, plan for the street, count the harm, and revise."""

import csv
import itertools
import json
import shutil
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import irsplan
from irsplan.planning.items import read_items
from irsplan.planning.plan import Robust
from irsplan.planning.summary import verdict
from irsplan.project import outputs
from irsplan.radio.devices import PlacedDevice
from irsplan.remedies import harm, planner
from irsplan.report.answer import answer, tuning_text
from pipeline.town import change, town_osm

# The slab hides the target. `west` could see it from the side, but looks at its own feet.
FILES = {
    "sectors.csv": "id,x_m,y_m,height_m,azimuth_deg,downtilt_deg,power_dbm,gain_dbi\n"
    "south,5,-45,14,20,10,10,15\nwest,-110,30,20,90,22,9,17\n",
    "prices.csv": "name,kind,price,yearly_cost,currency,elements,power_dbm\n"
    "=panel,surface,900,0,EUR,256,\npico,small-cell,9000,100,EUR,,10\n",
    "params.yaml": """
area: {name: Town, latitude: 48, longitude: 11, size_m: 100, margin_m: 20}
osm: {source: town.osm}
radio: {frequency_hz: 3.5e9}
network: {file: sectors.csv}
catalogue: {file: prices.csv}
target: {rows: [2, 4], columns: [2, 5]}
sites: {heights_m: [6], facade_spacing_m: 15, also: []}
mounts: {wall: {cost: 500, yearly_cost: 20}, pole: {cost: 4000}}
trace: {reflections: 2, diffractions: 1, rays: 1000, extra_depth_db: 10}
plan: {min_rsrp_dbm: -100, min_sinr_db: 0, coverage: 0.75, time_limit_s: 4, max_harm: 1}
uncertainty: {cities: 2, planning_cities: 2}
""",
}


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    root = tmp_path_factory.mktemp("job")
    for name, text in (FILES | {"town.osm": town_osm()}).items():
        (root / name).write_text(text)
    return irsplan.Workspace(root).run()


@pytest.fixture
def root(planned, tmp_path):
    return shutil.copytree(planned.folder, tmp_path / "town")


def read(root, path):
    return json.loads((root / path).read_text())


def covered_everywhere(workspace, plan=None):
    """Return, from `predict` and the goal's own numbers, which squares of the target and outside it are covered."""
    model = workspace.model
    squares = model.map.squares.position_m[model.map.used, :2]
    points = workspace.predict(squares, plan)
    flags = ((points.rsrp_dbm >= -100) & (points.sinr_db >= 6)).to_numpy()
    inside = (np.abs(squares[:, None] - model.target.position_m[:, :2]).max(axis=2) < 1).any(axis=1)
    return flags[inside], flags[~inside]


def test_the_plan_holds_in_cities_that_it_was_not_planned_on_and_one_figure_says_so(planned, cli):
    plan, root = planned.plan(), planned.folder
    assert plan.surfaces and plan.meets_target and plan.expected_coverage >= 0.75
    evaluated = json.loads(cli("evaluate", outputs.PLAN_CSV, "--json", cwd=root).stdout)
    own_row = next(row for row in read(root, outputs.REMEDIES)["rows"] if row["is_plan"])
    assert {
        read(root, outputs.ASSESSMENT)["map_and_radio_error"]["coverage_mean"],
        read(root, outputs.METRICS)["expected_coverage"],
        evaluated["expected_coverage"],
        own_row["expected_coverage"],
    } == {plan.expected_coverage}


def test_a_goal_that_the_street_denies_is_said_to_be_missed(root):
    change(root, "plan.coverage=1", "plan.min_rsrp_dbm=-88", "tuning.max_tilt_deg=0")
    plan = irsplan.Workspace(root).run().plan()
    assert not plan.meets_target and plan.expected_coverage < 1 and plan.lower_bound is None
    assert (root / outputs.SUMMARY).read_text().splitlines()[1].startswith("The goal is not met.")


def test_the_table_has_every_remedy_and_the_tuning_is_not_assumed(planned):
    rows = {row["name"]: row for row in read(planned.folder, outputs.REMEDIES)["rows"]}
    assert list(rows)[:4] == ["Do nothing", "Tune only", "Devices only", "Tune, then devices"]
    assert set(list(rows)[4:]) == {"Small cells only", "Surfaces only"}
    assert rows["Do nothing"]["coverage"] == planned.plan().coverage_before < rows["Tune only"]["coverage"]
    assert rows["Devices only"]["cost"] <= rows["Small cells only"]["cost"]


def test_tuning_searches_nothing_and_matches_trying_every_tilt(root, searches):
    change(root, "tuning.max_tilt_deg=12", "uncertainty.cities=0")
    model = irsplan.Workspace(root).model
    tuning = model.tuning
    assert searches == []

    def coverage(*tilts_deg):
        pairs = zip(model.inputs.sectors, tilts_deg, strict=True)
        aimed = [replace(s, antenna=s.antenna.model_copy(update={"downtilt_deg": tilt})) for s, tilt in pairs]
        return (
            model.edited(sectors=aimed).predict(model.target.position_m[:, :2], np.array(np.nan)).service.covered.mean()
        )

    assert tuning.coverage_before == pytest.approx(coverage(10, 22))
    tried = [coverage(10 + south, 22 + west) for south, west in itertools.product(range(-12, 13, 6), repeat=2)]
    assert tuning.coverage >= max(tried) - 1e-9 > tuning.coverage_before
    new = {each.id: each.downtilt_deg for each in tuning.changes}
    assert tuning.coverage == pytest.approx(coverage(new.get("south", 10), new.get("west", 22)))


def test_an_adopted_tuning_is_planned_with_and_a_sectors_own_limit_holds(root, cli):
    tuned = json.loads(cli("tune", "--json", cwd=root).stdout)
    change(root, f"network.changes={outputs.CHANGES}")
    assert irsplan.Workspace(root).plan().coverage_before == pytest.approx(tuned["coverage"])
    adopted = (root / outputs.CHANGES).read_bytes()
    limited = (
        FILES["sectors.csv"].replace("dbi\n", "dbi,max_tilt_deg\n").replace("15\n", "15,0\n").replace("17\n", "17,1\n")
    )
    (root / "sectors.csv").write_text(limited)
    changes = json.loads(cli("tune", "--json", cwd=root).stdout)["changes"]
    assert all(each["id"] == "west" and abs(each["downtilt_deg"] - 22) <= 1 for each in changes)
    assert (root / outputs.KEPT / "changes.csv").read_bytes() == adopted


def test_harm_is_what_predict_shows_and_keeps_to_its_limit(root):
    change(root, "uncertainty.cities=0", "plan.min_sinr_db=6", "plan.coverage=0.5")
    free = irsplan.Workspace(root)
    before, after = (covered_everywhere(free, plan)[1] for plan in (None, free.plan()))
    harm = free.model.judged(free.plan()).harm
    assert harm.outside == len(before)
    assert harm.outside_lost == pytest.approx((before & ~after).sum(), abs=1) and harm.outside_lost > 0
    change(root, "plan.max_harm=0")
    assert irsplan.Workspace(root).plan().harm.outside_lost == 0


def test_a_revision_keeps_what_is_ordered_and_avoids_a_refused_site(root, planned, cli):
    first = planned.plan().surfaces[0]
    shutil.copy(root / outputs.PLAN_CSV, root / "first.csv")
    (root / "ordered.csv").write_text("device,x_m,y_m,height_m,azimuth_deg\n=panel,20,30,6,225\n")
    change(
        root,
        "plan.keep=ordered.csv",
        "plan.previous=first.csv",
        "tuning.max_tilt_deg=0",
        "uncertainty.cities=0",
        f"sites.refused=['{first.site_id}']",
    )
    plan = irsplan.Workspace(root).run().plan()
    assert [(each.x_m, each.y_m, each.kept) for each in plan.surfaces if each.kept] == [(20, 30, True)]
    assert first.site_id not in [each.site_id for each in plan.surfaces]
    assert plan.cost - plan.new_cost == plan.surfaces[0].cost
    found = json.loads(cli("diff", "first.csv", outputs.PLAN, "--json", cwd=root).stdout)
    assert len(found["kept"]) + len(found["moved"]) + len(found["added"]) == len(plan.surfaces)
    assert found["cost_change"] == plan.cost - planned.plan().cost
    assert "Against the earlier plan" in (root / outputs.REPORT).read_text()


def test_devices_chosen_by_hand_are_scored_as_they_are(root, planned):
    shutil.copy(root / outputs.PLAN_CSV, root / "mine.csv")
    change(root, "plan.chosen=mine.csv")
    plan = irsplan.Workspace(root).plan()
    assert (plan.method, plan.cost) == ("evaluate", planned.plan().cost)
    assert plan.expected_coverage == pytest.approx(planned.plan().expected_coverage, abs=0.01)


def test_the_bill_adds_up_over_the_years_and_holds_no_formula(root):
    (root / "mine.csv").write_text("device,x_m,y_m,height_m,azimuth_deg\n=panel,20,30,6,225\npico,-20,30,6,0\n")
    change(root, "plan.chosen=mine.csv", "uncertainty.cities=0")
    irsplan.Workspace(root).run()
    book = openpyxl.load_workbook(root / outputs.BILL)
    assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)
    totals = {row[0]: row[4] for row in book["Bill"].values}
    assert totals["=panel"] == 900 and "Left out" in totals
    assert totals["Total"] == 900 + 9000 + 2 * 4000 + 5 * 100


def test_the_sheet_keeps_its_date_and_revision_on_a_rerun(root):
    issued = read(root, outputs.ISSUED)
    (code,) = issued["days"]
    (root / outputs.ISSUED).write_text(json.dumps(issued | {"days": {code: "2020-02-03"}}))
    shutil.rmtree(root / outputs.SCRATCH)
    irsplan.Workspace(root).run()
    assert f"Revision {code}, of 2020-02-03" in (root / outputs.REPORT).read_text()
    with (root / outputs.PLAN_CSV).open(encoding="utf-8-sig") as stream:
        assert {row["side"] for row in csv.DictReader(stream)} <= {"north", "east", "south", "west"}


def test_a_price_list_without_the_costs_of_mounts_is_refused_with_the_lines_to_add(root):
    (root / "params.yaml").write_text(FILES["params.yaml"].replace("mounts:", "#"))
    with pytest.raises(irsplan.ParameterError, match=r"mounts:\n +wall: \{cost"):
        irsplan.Workspace(root)
    (root / "params.yaml").write_text(FILES["params.yaml"].replace(", pole: {cost: 4000}", ""))
    with pytest.raises(irsplan.ParameterError, match=r"pole: \{cost"):
        irsplan.Workspace(root).model.evaluate([{"device": "pico", "x_m": 20, "y_m": 30, "height_m": 6}])


def test_the_worst_hole_becomes_the_target(root):
    change(root, "target.holes=1")
    workspace = irsplan.Workspace(root)
    hole, cells = workspace.map().holes[0], workspace.layout().cells
    assert (cells.row.tolist(), cells.column.tolist()) == (hole.row.tolist(), hole.column.tolist())
    change(root, "plan={min_rsrp_dbm: -160, min_sinr_db: -30}")
    assert irsplan.Workspace(root).plan().surfaces == ()


def first_lines(root, *settings):
    change(root, "uncertainty.cities=0", *settings)
    irsplan.Workspace(root).run()
    return (root / outputs.SUMMARY).read_text().splitlines()[1], read(root, outputs.REMEDIES)["rows"]


def test_changes_that_harm_too_much_do_not_meet_the_goal(root):
    (root / "changes.csv").write_text("id,removed\nsouth,yes\n")
    headline, rows = first_lines(root, "network.changes=changes.csv", "plan.max_harm=0.01", "plan.coverage=0.9")
    own = next(row for row in rows if row["is_plan"])
    assert own["harm"]["outside_lost"] > 0.01 * own["harm"]["outside"] and not own["meets_goal"]
    assert not headline.startswith("Make your changes")


def test_a_kept_device_is_in_every_row_and_in_no_cost_whichever_sector_feeds_it(root):
    (root / "changes.csv").write_text("id,like,x_m,y_m,azimuth_deg\nnew,west,-45,45,120\n")
    (root / "built.csv").write_text(
        "device,x_m,y_m,height_m,azimuth_deg,donor\npico,-20,30,6,0,\n=panel,20,30,6,270,new\n"
    )
    headline, rows = first_lines(root, "network.changes=changes.csv", "plan.keep=built.csv", "plan.coverage=0.3")
    assert "nothing more" in headline
    assert {(row["cost"], row["devices"]) for row in rows} == {(0, 0)}


def test_within_a_budget_the_widest_remedy_wins(root):
    headline, rows = first_lines(root, "plan.budget=100")
    assert [row["name"] for row in rows if row["is_best"]] == ["Tune only"]
    assert headline.startswith("Tune") and "covers most within the budget" in headline


def test_a_new_currency_and_a_discontinued_product_are_taken_in(root):
    (root / "prices.csv").write_text(FILES["prices.csv"].replace("EUR", "USD"))
    assert irsplan.Workspace(root).plan().currency == "USD"
    (root / "old.csv").write_text("device,x_m,y_m,height_m\nold pico,-20,30,6\n")
    change(root, "plan.previous=old.csv")
    assert irsplan.Workspace(root).model.inputs.previous == []


def test_a_deeper_search_changes_no_gain_and_no_cost(planned):
    usual, deep = (planned.model.edited([f"trace.prune_db={db}", "uncertainty.cities=0"]) for db in (6, 20))
    np.testing.assert_allclose(deep.gains.direct, usual.gains.direct, rtol=0.01)
    assert deep.plan.cost == usual.plan.cost


def test_studies_take_the_kept_devices_and_set_the_chosen_ones_aside(planned, root, cli):
    shutil.copy(root / outputs.PLAN_CSV, root / "own.csv")
    vary = "--method", "exact", "--vary", "plan.coverage=0.01", "--set", "plan.keep=own.csv"
    cli("sweep", *vary, cwd=root)
    (run,) = csv.DictReader((root / "sweep_results/runs.csv").read_text().splitlines())
    assert float(run["cost"]) == planned.plan().cost
    assert "plan.keep" in cli("sweep", *vary, "--instances", 2, cwd=root, succeeds=False).stderr
    chosen = planned.model.edited([f"plan.chosen={root / 'own.csv'}"])
    assert chosen.unchosen.gains.sites == planned.model.gains.sites > chosen.gains.sites


def test_a_plans_code_outlasts_its_export_and_follows_its_products(planned, root):
    shutil.copy(root / outputs.PLAN_CSV, root / "own.csv")
    (root / "tilt.csv").write_text("id,downtilt_deg\nsouth,11")
    change(root, "plan.chosen=own.csv", "uncertainty.cities=0", "network.changes=tilt.csv")
    findings = irsplan.Workspace(root).model.findings()
    assert findings.plan_code == planned.model.findings().plan_code
    budgeted = replace(findings, plan=findings.plan.model_copy(update={"budget": 1e6, "status": "feasible"}))
    assert "make your changes, and build" in answer(budgeted).headline
    (root / "prices.csv").write_text(FILES["prices.csv"].replace(",256,", ",200,").replace(",10\n", ",11\n"))
    assert irsplan.Workspace(root).model.findings().plan_code != findings.plan_code


def test_a_harmful_small_cell_is_ruled_out_whichever_way_it_is_turned(planned):
    asked = ["plan.min_sinr_db=3", "plan.max_harm=0.03", "plan.coverage=0.5"]
    turned, plain = (planned.model.edited([*asked, *more]).plan for more in ([], ["surface.orientations_deg=[0]"]))
    assert turned.meets_target and turned.cost == plain.cost and turned.harm.share <= 0.03


def test_each_devices_harm_is_screened_as_it_is_when_it_is_placed(planned, root):
    (root / "prices.csv").write_text(FILES["prices.csv"] + "large,surface,2000,0,EUR,1024,\n")
    model = irsplan.Workspace(root).model.edited(["surface={law: paper, beams: null}", "plan.min_sinr_db=6"])
    lost, gains = harm.lost_to_each(model), model.gains
    assert len(model.scenario.options.scale) == 2 and lost[1].any()
    for site in np.flatnonzero(gains.legs["onward_sum"].any(axis=(1, 2)))[::3]:
        pico = PlacedDevice(model.inputs.devices[1], *gains.site_position_m[site], 6, site_id=gains.site_id[site])
        assert lost[1, site, 0] == pytest.approx(harm.lost_outside(model, [pico]), abs=1)


def test_a_margin_is_not_paid_for_on_top_of_the_errors_that_it_stands_for(planned):
    plan = planned.model.edited(["plan.margin_db=10"]).plan
    assert (plan.meets_target, plan.cost) == (True, planned.plan().cost)


def test_beside_kept_devices_a_goal_out_of_reach_still_gets_most_of_what_can_be_gained(root):
    (root / "kept.csv").write_text("device,site_id,height_m\npico,way/1:6,6")
    change(root, "plan={keep: kept.csv, coverage: 1, min_sinr_db: -10, min_rsrp_dbm: -97}")
    model = irsplan.Workspace(root).model
    assert model.plan.new_cost > 0 and model.plan.expected_coverage > model.expected(planner.kept_alone(model)) + 0.03
    harmful = model.edited(["plan={keep: null, chosen: kept.csv, max_harm: 0, min_sinr_db: 6, coverage: 0.01}"]).plan
    assert harmful.harm.outside_lost and "HARMS MORE" in verdict(harmful)


def test_a_plan_over_the_budget_never_wins_and_one_kinds_proof_is_not_passed_on(planned):
    model = planned.model.edited(["plan.budget=2000"])
    dear = planned.plan().model_copy(update={"budget": 2000, "status": "not_found"})
    assert (
        dear.expected_coverage > model.plan.expected_coverage and planner.best(model, [dear, model.plan]) is model.plan
    )
    bound = Robust(cities=2, radio_error=True, coverage=0.5, coverage_before=0, coverage_bound=0.5)
    assert "is not proved to cover" in verdict(
        planner._unproved(model, model.plan.model_copy(update={"robust": bound}))
    )


def test_under_a_robust_goal_a_remedy_must_hold_in_drawn_cities(planned):
    rows = planned.model.edited(["plan={confirm: false, robust: true, coverage: 0.5}"]).remedies.rows
    assert [row.meets_goal for row in rows] == [row.expected_coverage >= 0.5 for row in rows]
    assert any(row.coverage >= 0.5 > row.expected_coverage for row in rows)


def test_a_kept_panel_keeps_the_beam_that_it_was_ordered_with(root):
    (root / "mine.csv").write_text("device,x_m,y_m,height_m,azimuth_deg\n=panel,20,30,6,225\n")
    change(root, "plan.chosen=mine.csv", "surface.beams=1", "uncertainty.cities=0", "tuning.max_tilt_deg=0")
    ordered = irsplan.Workspace(root).run().plan().surfaces[0].beam
    assert "the strongest" in (root / outputs.REPORT).read_text()
    shutil.copy(root / outputs.PLAN_CSV, root / "mine.csv")
    change(root, "target={rows: [6, 7], columns: [4, 5]}")
    assert irsplan.Workspace(root).plan().surfaces[0].beam != ordered
    change(root, "plan.chosen=null", "plan.keep=mine.csv")
    workspace = irsplan.Workspace(root)
    assert workspace.plan().surfaces[0].beam == ordered
    assert workspace.model.evaluate(read_items(root / "mine.csv")).surfaces[0].beam == ordered


def test_a_kept_row_that_names_one_site_and_stands_on_another_is_refused(root, planned):
    sites = planned.model.layout.sites
    x_m, y_m = sites.position_m[0]
    (root / "built.csv").write_text(f"device,site_id,x_m,y_m,height_m\npico,{sites.site_id[1]},{x_m},{y_m},6\n")
    change(root, "plan.keep=built.csv")
    with pytest.raises(irsplan.InputError, match=f"row 2: it names site .* is that of '{sites.site_id[0]}'"):
        irsplan.Workspace(root).plan()


def test_devices_placed_by_hand_show_nothing_to_be_out_of_reach(planned):
    plan = planned.model.evaluate([{"device": "=panel", "x_m": 20, "y_m": 30, "height_m": 6, "azimuth_deg": 45}])
    assert not plan.meets_target
    assert all(each.reason.endswith("these devices do not cover it") for each in plan.uncovered)
    assert not any("reach" in line or "candidate" in line for line in plan.advice)


def test_an_uplink_that_the_channel_cannot_carry_is_refused_with_what_it_can(planned):
    # 273 blocks of 12 subcarriers of 30 kHz, at 2 bit/s/Hz for a quarter of the time
    with pytest.raises(irsplan.ParameterError, match=r"min_uplink_bps: this channel carries 49\.14 Mbit/s"):
        planned.model.edited(["plan.min_uplink_bps=5e7"])


@pytest.mark.parametrize(("expected", "advice"), [(0.39, "do not adopt it"), (0.45, "To adopt it")])
def test_a_tuning_that_gains_only_on_the_map_is_advised_against(planned, expected, advice):
    tuning = planned.model.tuning.model_copy(update={"expected_before": 0.41, "expected_coverage": expected})
    assert advice in tuning_text(tuning, planned.model.params)
