"""The page claims what is proved, and no more."""

import html
import re

import pytest

from irsplan.report.page import render_report
from irsplan.report.wording import number, percent
from irsplan.stages.report import read_findings
from report.example import write_example

BUILD = "2 surfaces with 27 tiles in all"


def page_text(root, section, *settings, **changes):
    page = render_report(read_findings(root, write_example(root, *settings, **changes)), b"")
    markup = re.search(rf'<section id="{section}".*?</section>', page, re.DOTALL)[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, [f"Build {BUILD}", "Cost 37", "before 16.7 % 1 of 6", "after 66.7 % 4 of 6", "Proved cheapest"]),
        ({"status": "feasible", "lower_bound": 30, "gap": 7 / 37}, ["Not proved cheapest", "no plan costs under 30"]),
        ({"status": "feasible", "lower_bound": None, "gap": None}, ["Not proved cheapest"]),
        ({"scope": "restricted", "method": "max-tile"}, ["Not proved cheapest"]),
        ({"status": "unreachable", "required_cells": 6}, ["cannot be reached", "covers 66.7 %", "6 required"]),
        ({"status": "unreachable", "scope": "restricted"}, ["No plan was found", "Not proved"]),
        ({"status": "not_found", "required_cells": 6}, ["No plan was found", "Not proved"]),
        ({"budget": 40, "required_cells": 0, "coverage_bound": 4 / 6}, ["Within a budget of 40", "Proved best"]),
        (
            {"budget": 40, "required_cells": 0, "coverage_bound": 5 / 6, "status": "feasible"},
            ["Not proved best", "no plan covers over 83.3 %"],
        ),
    ],
)
def test_the_answer_follows_the_status(tmp_path, changes, said):
    text = page_text(tmp_path, "answer", **changes)
    assert [words for words in said if words not in text] == []
    assert ("Proved cheapest" in text) == (not changes)
    assert ("cannot be reached" in text) == ("cannot be reached" in said)


def test_a_plan_of_no_surfaces(tmp_path):
    nothing = {"surfaces": [], "cost": 0, "lower_bound": 0, "covered_cells": 1, "required_cells": 1, "coverage": 1 / 6}
    assert "Build nothing" in page_text(tmp_path, "answer", **nothing)


def test_costly_cells_advice_and_warnings_stand_with_the_answer(tmp_path):
    text = page_text(tmp_path, "answer", advice=["Add 3 dB."], warnings=["Half is missing."])
    assert text.endswith("A cell is dear. Show on the map Add 3 dB. Warning. Half is missing.")


@pytest.mark.parametrize(
    ("section", "said"),
    [
        ("surfaces", ["0.000181, -0.000359 10 m 135° 25 4.28 × 4.28 m on a wall 30 2", "needs a mast 7 1"]),
        ("uncovered", ["1 cell that no path reaches", "2 6 no link no path arrives (in a closed courtyard)"]),
        ("uncovered", ["1 cell out of reach of all the sites", "2 7 7 dB too weak (on a low roof)"]),
        ("data", ["28.6 % of the building area has a guessed height", "rings, repaired 3", "A site was moved."]),
        ("data", ["1 cell in closed courtyards", "(2, 6)", "1 cell on low roofs", "(2, 7)"]),
        ("methods", ["exact (shown here) optimal 37", "max-tile optimal, for its restricted problem only"]),
        ("limits", ["Terrain", "Trees", "Interference"]),
        ("parameters", ["coverage 0.6", "frequency_hz 2.8e9", "antenna.pattern isotropic"]),
    ],
)
def test_each_section_holds_its_facts(tmp_path, section, said):
    text = page_text(tmp_path, section)
    assert [words for words in said if words not in text] == []


def test_a_servers_key_and_a_users_folders_are_not_handed_on(tmp_path):
    private = ["osm.overpass_url=http://localhost:1/SECRET/api", "osm.source=SECRET/town.osm"]
    text = page_text(tmp_path, "parameters", *private)
    assert "source town.osm overpass_url localhost " in text
    assert "SECRET" not in text


def test_rounding_never_claims_all_or_nothing():
    assert percent(0.99999).split() == ["99.9", "%"]
    assert [number(value) for value in (0.001, -68, 12500.5, 0.1 + 0.2)] == ["0.001", "−68", "12,500.5", "0.3"]
