"""The page claims what is proved, and no more."""

import html
import re
from dataclasses import replace
from types import SimpleNamespace as Bunch

import numpy as np
import pytest
import shapely

from irsplan.model.checks import with_overrides
from irsplan.project import outputs
from irsplan.report.answer import summary_text
from irsplan.report.exports import cell_table
from irsplan.report.page.render import Drawing, render_report
from irsplan.report.wording import number, percent
from irsplan.uncertainty.record import Assessment
from irsplan.world.model import Solid
from report.example import HOSTILE, example


def page_text(root, section, *settings, **changes):
    return text_of(render_report(example(*settings, **changes), b""), section)


def text_of(page, section):
    markup = re.search(rf'<section[^>]* id="{section}".*?</section>', page, re.DOTALL)[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (
            {},
            [
                "Build 2 surfaces with 27 tiles for 37 cost units.",
                "is Met",
                "66.7 % 16.7 % before",
                "It is proved cheapest. ",
            ],
        ),
        ({"status": "feasible", "lower_bound": 30, "gap": 7 / 37}, ["not proved cheapest", "costs less than 30"]),
        ({"status": "feasible", "lower_bound": None, "gap": None}, ["not proved cheapest"]),
        ({"scope": "restricted", "method": "max-tile"}, ["proved cheapest among max-tile plans"]),
        ({"status": "unreachable", "required_cells": 6}, ["cannot be met", "gives 66.7 %", "is Not met"]),
        ({"status": "unreachable", "scope": "restricted"}, ["The goal is not met"]),
        ({"status": "not_found", "required_cells": 6}, ["The goal is not met", "not proved impossible"]),
        ({"budget": 40, "required_cells": 0, "coverage_bound": 4 / 6}, ["Within a budget of 40", "cover the most"]),
        (
            {"budget": 40, "required_cells": 0, "coverage_bound": 5 / 6, "status": "feasible"},
            ["not proved best", "covers at most 83.3 %"],
        ),
    ],
)
def test_the_answer_follows_the_status(tmp_path, changes, said):
    text = page_text(tmp_path, "answer", **changes)
    assert [words for words in said if words not in text] == []
    assert ("It is proved cheapest. " in text) == (not changes)
    assert ("cannot be met" in text) == ("cannot be met" in said)


def test_the_first_screen_gives_the_goal_and_says_that_a_lone_transmitter_is_invented(tmp_path):
    text = page_text(tmp_path, "answer")
    assert "a power of −68 dBm in 60 % of the target (6 squares of 10 m), in the model" in text
    assert "the transmitter is invented" in text


def test_a_square_that_the_plan_knocks_out_is_said_to_be(tmp_path):
    lost = {"cell": 0, "shortfall_db": 1, "least_shortfall_db": 0, "reason": "jammed"}
    assert "1 square that had coverage, and that the plan knocks out" in page_text(
        tmp_path, "uncovered", uncovered=[lost]
    )


def test_a_plan_of_no_surfaces(tmp_path):
    nothing = {"surfaces": [], "cost": 0, "lower_bound": 0, "covered_cells": 1, "required_cells": 1, "coverage": 1 / 6}
    assert "Build nothing" in page_text(tmp_path, "answer", **nothing)


def test_the_first_screen_says_what_warnings_mean_and_leaves_settings_for_lower_down(tmp_path):
    warnings = ["Half is missing. Lower area.size_m, or use another file."]
    findings = example(advice=["Raise radio.tx_power_dbm."], warnings=warnings)
    page = render_report(findings, b"")
    text = text_of(page, "answer")
    assert "1 square drives the cost. A plan that leaves it out costs 6, and covers 50 % on the map." in text
    assert "29 % of the built ground" in text and "Half is missing. The real signal may differ" in text
    assert "_" not in text
    assert warnings[0] in text_of(page, "data") and "Raise radio.tx_power_dbm." in text_of(page, "uncovered")


def test_a_site_over_a_roof_says_so_and_a_panel_in_a_wall_is_warned_of(tmp_path):
    findings = example()
    solids = [Solid("way/8", shapely.box(0, 0, 20, 20), 12), Solid("way/9", shapely.box(5, 10.43, 15, 20), 30)]
    page = render_report(replace(findings, world=replace(findings.world, solids=solids)), b"")
    assert "new mast" not in text_of(page, "answer")
    assert "Surface 2 would reach into a building or the ground" in text_of(page, "answer")
    assert "3 m above the roof of building way/8" in text_of(page, "sheet-2")
    assert "25 % of its face" in text_of(page, "sheet-2")  # 0.43 m of 1.71 m


@pytest.mark.parametrize(
    ("section", "said"),
    [
        ("answer", ["1 new mast, up to 15 m"]),
        ("purchase", ["25 tiles (6,400 elements) 1 × 25 25", "New mast 1 × 5 5 Wall mount 1 × 5 5 Total 37"]),
        ("surfaces", ["0.000181, -0.000359 10 m 135° 25 tiles, 4.28 × 4.28 m on a wall 30 2", "needs a mast 7 1"]),
        ("sheet-1", [f"wall of {HOSTILE} (way/1)", "25 tiles in 5 rows of up to 5, each of 16 × 16, 53.5 mm"]),
        ("sheet-1", ["79 m, in line of sight. It comes from 135° (south-east), 11° above", "Expect −50 dBm"]),
        ("sheet-2", ["reflected. It comes from 270° (west), 0° above", "Expect −60 dBm", "must reach 15.4 m"]),
        ("sheet-2", ["1 square; 1 would be lost", "by name: r2c4."]),
        ("uncovered", ["1 square that no path reaches", "row 2, column 6 no link no path arrives (in a closed court"]),
        ("uncovered", ["1 square out of reach of all the sites", "column 7 7 dB too weak (on a low roof)"]),
        ("data", ["29 % of the building area has a guessed height", "rings, repaired 3", "A site was moved."]),
        ("data", ["1 square in closed courtyards", "r2c6", "1 square on low roofs", "r2c7"]),
        ("propagation", ["the ideal model", "none were given"]),
        ("methods", ["exact (shown here) optimal 37", "max-tile optimal, for its restricted problem only"]),
        ("limits", ["Terrain", "Trees", "Interference"]),
        ("parameters", ["coverage 0.6", "frequency_hz 2.8e9", "preset paper"]),
    ],
)
def test_each_section_holds_its_facts(reported, section, said):
    text = text_of((reported / outputs.REPORT).read_text(), section)
    assert [words for words in said if words not in text] == []


@pytest.mark.parametrize(
    ("section", "said"),
    [
        (
            "answer",
            ["Build 1 surface and 1 small cell", "3,550 EUR", "(RSRP) of −100 dBm and a quality (SINR) of 3 dB"],
        ),
        ("answer", ["70 % 60 % before", "by weight"]),
        (
            "purchase",
            ["Pico (30 dBm) 1 × 2,500 EUR", "1 × 50 EUR 50 EUR Wall mount 1 × 100 EUR 100 EUR Total 3,550 EUR"],
        ),
        (
            "purchase",
            [
                "Surfaces only 1 1,000 EUR 60 % on the map cannot be met",
                "Small cells only 2 5,100 EUR 70 % on the map met, and proved",
            ],
        ),
        ("network", ["sector A 25 m azimuth 350°, tilt 0° 30 dBm – 70 % 60 % –", "isotropic 30 dBm – 0 % 10 % 1"]),
        ("network", ["SINR (dB) 10 10 no link no link"]),
        ("sheet-1", ["Donor sector <b>B", "64 × 16"]),
        ("sheet-2", ["It sends all round", "needs backhaul"]),
    ],
)
def test_a_network_and_a_catalogue_are_shown(networked, section, said):
    text = text_of((networked / outputs.REPORT).read_text(), section)
    assert [words for words in said if words not in text] == []


def test_an_assessment_is_on_the_first_screen_on_the_map_and_in_the_exports(tmp_path):
    def coverage(mean, low):
        chance = [1, 0.9, 0.25, 1, 0, 0.125]
        return {"coverage_mean": mean, "coverage_low": low, "coverage_before_mean": 0.2, "cell_chance": chance}

    feed = {
        "site_id": "pole",
        "device": "",
        "median_dbm": -61.2,
        "low_dbm": None,
        "spread_db": 4.4,
        "in_sight_share": 0.75,
    }
    building = {
        "osm_id": "way/2",
        "name": HOSTILE,
        "height_m": 9,
        "height_source": "default",
        "coverage_at_stake": 0.04,
    }
    assessment = Assessment(
        **{"cities": 8, "seed": 0, "margin_db": 0, "city_coverage": [], "cell_id": [], "feeds": [None, feed]},
        map_error=coverage(0.61, 0.5),
        map_and_radio_error=coverage(0.546, 0.33),
        radio_error={"source": "default", "in_sight_db": 2, "out_of_sight_db": 6.6},
        survey=[building | {"x_m": 0, "y_m": 0, "latitude": 1, "longitude": 2}],
    )
    findings = replace(example(), assessment=assessment)
    page = render_report(findings, b"")
    assert "Coverage to expect about 54 % 20 % today" in text_of(page, "answer")
    said = ["map's errors 20 % 61 % 50 %", "too 20 % 54 % 33 %", "2 −61 dBm no signal 4.4 dB 75 % of the cities"]
    said.append(f"{HOSTILE} way/2 1.000000, 2.000000 9 m, a guess 4 %")
    assert [words for words in said if words not in text_of(page, "doubt")] == []
    fills = re.findall(r'fill="(#\w+)" d="M([^ ]+)', re.search(r'id="chance-after".*?</g>', page)[0])
    assert {int(x): colour[1:3] < colour[5:] for colour, x in fills} == {-40: 1, -30: 1, -20: 0, 0: 0, 10: 0}  # blue
    assert cell_table(findings).columns["chance"] == [1, 0.9, 0.25, 1, 0, 0.125]
    assert "Expect: about 54 %" in summary_text(findings)


def test_a_strong_cell_that_misses_its_sinr_is_crossed_out(networked):
    layer = re.search(r'id="level-after".*?</g>', (networked / outputs.REPORT).read_text())[0]
    cross = np.array(re.findall(r"[-\d.]+", re.search(r'fill="#1a1a1a" d="(.*?)"', layer)[1]), float).reshape(-1, 2)
    assert (len(cross), cross.mean(axis=0).tolist()) == (8, [-5, -35])


@pytest.mark.parametrize(
    ("status", "said"),
    [("fitted", "had not seen, it was off by 6.1 dB, which is what to expect"), ("too_few", "too few to fit")],
)
def test_the_model_s_distance_from_the_measurements_is_given(tmp_path, status, said):
    held_out = Bunch(physical=Bunch(rmse_db=6.1), corrected=Bunch(rmse_db=4.2), baseline=Bunch(rmse_db=7))
    compared = Bunch(points=40, rmse_db=9.04, bias_db=-3, baseline=Bunch(rmse_db=8))
    calibration = Bunch(status=status, comparison=compared, held_out=held_out, warnings=[HOSTILE], sectors={})
    findings = replace(example(), calibration=calibration)
    text = text_of(render_report(findings, b""), "propagation")
    assert "off by 9 dB (RMSE), and 3 dB too low on average; a distance formula was off by 8 dB" in text
    assert said in text and HOSTILE in text
    assert ("4.2 dB" in text) == (status == "fitted")


def test_the_readout_names_a_source_that_a_cell_depends_on_however_small(tmp_path):
    findings = example()
    findings.gains.onward[1] /= 500  # to 0.1 % of column 5, which only just reaches this threshold
    findings = replace(findings, link=replace(findings.link, min_power_dbm=-59.955))
    assert Drawing(findings).values["target"]["sources"][3] == [[1, 99], [2, 0]]


def test_only_the_methods_asked_for_are_shown(tmp_path):
    findings = example("plan.methods=[exact]")
    assert [plan.method for plan in findings.method_plans] == ["exact"]


def test_a_servers_key_and_a_users_folders_are_not_handed_on(tmp_path):
    private = ["osm.overpass_url=http://localhost:1/SECRET/api", "osm.source=SECRET/town.osm"]
    private += ["terrain.file=[SECRET/a.tif, SECRET/b.tif]", "vegetation.source=SECRET/trees.gpkg"]
    findings = example()
    text = text_of(render_report(replace(findings, params=with_overrides(findings.params, private)), b""), "parameters")
    assert "file a.tif, b.tif" in text
    assert "osm.source town.osm osm.overpass_url localhost " in text
    assert "SECRET" not in text


def test_rounding_never_claims_all_or_nothing():
    assert percent(0.99999).split() == ["99.9", "%"]
    assert [number(value) for value in (0.001, -68, 12500.5, 0.1 + 0.2)] == ["0.001", "−68", "12,500.5", "0.3"]


def test_a_key_that_is_set_to_null_is_listed_and_the_uplink_is_named_among_the_goals():
    page = render_report(example("trace.skip_db=null", "plan.min_uplink_bps=1e6"), b"")
    assert "trace.skip_db null" in text_of(page, "parameters") and "but misses its uplink" in page


def test_the_map_shows_an_indoor_square_where_it_lies_and_the_worst_of_points_above_each_other():
    findings = example()
    cells = findings.layout.cells

    def drawn(**changes):
        return Drawing(replace(findings, layout=replace(findings.layout, cells=replace(cells, **changes))))

    indoors = drawn(position_m=cells.position_m + np.array([0, 23, 0]), entry_loss_db=np.full(6, 10.0))
    assert indoors.target_outline == drawn().target_outline
    assert indoors.values["target"]["y"] == cells.position_m[:, 1].tolist()

    stacked = drawn(position_m=np.tile(cells.position_m[0], (6, 1)))
    (colour,) = (colour for colour, path in stacked.quantities["level"].views["after"].items() if path)
    assert colour[1:3] > colour[5:]  # more red than blue
