"""`irsplan verify`, and its section of the report."""

import csv
import sys

import numpy as np
import pytest

from irsplan.errors import ParameterError
from irsplan.report.page.render import render_report
from irsplan.report.page.verification import verification_section
from irsplan.verify.check import element_channels, write_verification
from irsplan.verify.record import summary_text, verdict
from verify.open_field import CELLS_M, CENTRE_M, STATION_M, checked, friis, planned

SWITCHES_OFF = "verify={spherical: false, cosine: false}"
GRAZING = "verify.points_per_cell=1", "radio.tx_power_dbm=29"  # The last cell lies 84° off the surface's normal.


@pytest.fixture(scope="module")
def verified(tmp_path_factory):
    folder = tmp_path_factory.mktemp("verified")
    return folder, write_verification(folder, *planned(*GRAZING))


def section(folder, *settings, edit=("", ""), **options):
    findings, stored = planned(*GRAZING, *settings, **options)[0], (folder / "verification.json").read_text()
    return verification_section(stored.replace(*edit).encode(), findings)


def test_with_both_switches_off_single_paths_give_the_planned_power_in_every_cell():
    budget = "radio={tx_power_dbm: 33, rx_gain_dbi: 2}", "surface={loss_db: 1.5, half_space_gain: 3}"
    result = checked(SWITCHES_OFF, *budget, tiles=(3, 5))
    assert result.cases["ideal"].power_dbm == pytest.approx(result.cases["planned"].power_dbm, abs=0.011)
    assert [surface.change_db["ideal"] for surface in result.surfaces if surface.served_cells] in ([0], [0, 0])


def test_links_in_phase_add_their_amplitudes():
    result = checked(SWITCHES_OFF)
    direct, inward, onward = np.abs(
        friis(np.linalg.norm([CELLS_M[1] - STATION_M, CENTRE_M - STATION_M, CELLS_M[1] - CENTRE_M], axis=1))
    )
    amplitude = 0.01 * direct + 3 * 256 * np.sqrt(2) * inward * onward
    assert result.cases["in_phase"].power_dbm[1] == pytest.approx(30 + 20 * np.log10(amplitude), abs=0.011)


def test_the_margin_is_the_cosine_pattern_s_loss_and_closes_the_shortfall(verified):
    cosines = [(end_m - CENTRE_M)[1] / np.linalg.norm(end_m - CENTRE_M) for end_m in (STATION_M, CELLS_M[3])]
    loss_db, ideal = -10 * np.log10(np.pi**2 * np.prod(cosines) / 2), verified[1].cases["ideal"]
    assert (ideal.covered_cells, ideal.holds) == (3, False)
    assert loss_db <= ideal.margin_db < loss_db + 0.1
    assert f"set plan.margin_db to {ideal.margin_db:g} and verify.margin_db to 0," in summary_text(verified[1])

    settings = *GRAZING, f"plan.margin_db={ideal.margin_db:g}"
    tiles = next((count,) for count in range(1, 26) if planned(*settings, tiles=(count,))[0].plan.meets_target)
    assert checked(*settings, "verify.margin_db=0", tiles=tiles).cases["ideal"].holds
    kept = checked(*settings, tiles=tiles).cases["ideal"]
    assert (kept.covered_cells, kept.holds, kept.margin_db) == (3, False, pytest.approx(2 * ideal.margin_db))


@pytest.mark.parametrize("size", ["", "0.8,0.4"])
def test_under_the_aperture_law_the_elements_give_what_was_planned_with_squint_and_a_stated_size(tmp_path, size):
    (tmp_path / "devices.csv").write_text(f"name,kind,price,elements,width_m,height_m\nP,surface,1,1024,{size or ','}")
    settings = "surface.law=aperture", "catalogue.file=devices.csv", "verify.points_per_cell=1"
    result = checked(*settings, "radio.bandwidth_hz=400e6", root=tmp_path, devices={"wall": {"device": "P"}})
    assert result.cases["ideal"].power_dbm == pytest.approx(result.cases["planned"].power_dbm, abs=0.35)


def test_a_plan_with_decibels_to_spare_is_called_overbuilt(verified):
    result = checked("surface.law=aperture", "verify.points_per_cell=1", "radio.tx_power_dbm=45")
    weakest_dbm = min(result.cases["ideal"].power_dbm)
    assert result.cases["ideal"].spare_db == pytest.approx(weakest_dbm + 68, abs=0.11)
    assert "It is overbuilt" in verdict(result) and "overbuilt" not in verdict(verified[1])
    assert "overbuilt" not in verdict(result.model_copy(update={"spare_is_for_street": True}))


def test_each_elements_channel_is_the_product_of_two_free_space_fields():
    channels = element_channels(*planned())
    ways_m = [end_m - channels.elements_m[0] for end_m in (STATION_M, CELLS_M[2])]
    lengths_m = np.linalg.norm(ways_m, axis=2)
    fields = friis(lengths_m) * np.sqrt(np.pi * np.array(ways_m)[..., 1] / lengths_m)
    assert channels.feed[0] * channels.onward[0][2] == pytest.approx(fields.prod(axis=0), rel=2e-3, abs=0)
    assert channels.direct[0, 0] == pytest.approx(friis(np.linalg.norm(CELLS_M[0] - STATION_M)), rel=1e-5)


def test_the_table_and_the_report_give_each_cell_s_power(verified):
    rows = list(csv.DictReader((verified[0] / "cells.csv").read_text().splitlines()))
    assert [(row["row"], row["column"], row["fixed_dbm"]) for row in rows[2:]] == [("6", "11", ""), ("10", "15", "")]
    assert float(rows[3]["one_bit_dbm"]) < float(rows[3]["ideal_dbm"]) < -68 < float(rows[3]["planned_dbm"])
    page = render_report(planned(*GRAZING)[0], b"", verification=section(verified[0]))
    shown = page.partition('id="verification"')[2].partition("</section>")[0]
    assert "The plan falls short" in shown
    assert f"<strong>−{-float(rows[3]['ideal_dbm']):.2f}</strong>" in shown
    assert "&lt;b&gt;pole" in shown and "<b>" not in shown


def test_a_second_run_gives_the_same_figures(monkeypatch):
    first = checked()
    monkeypatch.setenv("IRSPLAN_THREADS", "1")
    assert checked() == first
    assert checked("verify.seed=1").cases != first.cases


@pytest.mark.parametrize(
    ("settings", "tiles"),
    [
        ((), (4,)),
        ((), (3, 1)),
        (("radio.tx_power_dbm=29.1",), (3,)),
        (("surface.loss_db=0.1",), (3,)),
        (("surface.half_space_gain=2.1",), (3,)),
        (("surface.elements_per_tile=289",), (3,)),
        (("plan.margin_db=0.1",), (3,)),
    ],
)
def test_the_report_never_shows_the_check_of_another_plan(verified, settings, tiles):
    assert "was of another plan" in section(verified[0], *settings, tiles=tiles)


def test_the_same_plan_at_other_prices_keeps_its_check(verified):
    assert section(verified[0], "plan={time_limit_s: 5, tile_cost: 3}", "area.name=Elsewhere").result == verified[1]


@pytest.mark.parametrize("edit", [('"ideal"', '"best"'), ("}", ""), ('"kept_margin_db"', '"other"')])
def test_a_damaged_check_does_not_stop_the_report(verified, edit):
    assert "is damaged, or from another release" in section(verified[0], edit=edit)


def test_a_surface_too_large_to_check_is_refused():
    with pytest.raises(ParameterError, match="3,000,000 elements"):
        checked("surface.elements_per_tile=1000000")


def test_a_plan_without_surfaces_is_checked_too():
    result = checked("verify.fixed_patterns=true", tiles=())
    assert result.cases["ideal"].power_dbm == result.direct_dbm
    assert result.direct_dbm[2:] == (None, None)
    assert (result.needed_cells, result.cases["one_bit"].holds) == (1, True)


def test_a_panel_inside_a_building_never_holds():
    # Of 32 columns, 5.35 cm apart, 12 lie over 0.2 m east of the centre.
    result = checked("radio.tx_power_dbm=50", tiles=(1, 4))
    assert [surface.buried_elements for surface in result.surfaces] == [0, 12 * 32]
    assert {(case.coverage, case.holds) for case in result.cases.values()} == {(1, False)}
    assert verdict(result).startswith("The plan does not hold: device 2 reaches into a building")


def test_without_tensorflow_the_rest_runs_and_the_message_says_how_to_add_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    said = summary_text(checked("verify.fixed_patterns=true"))
    assert "-m pip install tensorflow" in capsys.readouterr().err
    assert "1-bit phases" in said and "Fixed patterns" not in said


def test_a_broken_tensorflow_is_named_and_the_rest_runs(tmp_path, monkeypatch, capsys):
    (tmp_path / "tensorflow.py").write_text("raise ImportError('needs AVX')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    monkeypatch.syspath_prepend(tmp_path)
    assert "fixed" not in checked("verify.fixed_patterns=true").cases
    assert "ImportError: needs AVX" in capsys.readouterr().err
