"""`irsplan verify`, and its section of the report."""

import contextlib
import csv
import io
import json
import shutil
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
from irsplan.stages import kappa, verify
from irsplan.stages.context.tables import read_links
from irsplan.stages.report import read_findings

from irsplan import load_params
from irsplan.errors import ParameterError
from irsplan.files import write_json
from irsplan.model.checks import with_overrides
from irsplan.project import outputs
from irsplan.report.page.render import render_report
from irsplan.report.page.verification import verification_section
from irsplan.verify.record import verdict
from verify.open_field import CELLS_M, CENTRE_M, STATION_M, friis, write_tiles, write_workspace

SWITCHES_OFF = "verify={spherical: false, cosine: false}"


def checked(root, params):
    return verify.verify_plan(read_findings(root, params), read_links(root, params)[1])[0]


def page(root, params):
    findings = read_findings(root, params)
    return render_report(findings, b"", verification_section(root / outputs.VERIFICATION, findings))


@pytest.fixture(scope="module")
def verified(tmp_path_factory):
    """The last cell lies 84° off the surface's normal, so the cosine pattern loses it."""
    root = tmp_path_factory.mktemp("verified")
    params = write_workspace(root, "verify.points_per_cell=1", "radio.tx_power_dbm=29", tiles=(3,))
    before = set(root.rglob("*.*"))
    with contextlib.redirect_stdout(io.StringIO()) as said:
        verify.run(root, params)
    assert {path.parent for path in set(root.rglob("*.*")) - before} == {root / "results/verify"}
    return root, said.getvalue()


@pytest.fixture
def copy(verified, tmp_path):
    root = shutil.copytree(verified[0], tmp_path / "copy")
    return root, load_params(root / "params.yaml")


def test_with_both_switches_off_single_paths_give_the_planned_power_in_every_cell(tmp_path):
    budget = "radio={tx_power_dbm: 33, rx_gain_dbi: 2}", "surface={loss_db: 1.5, half_space_gain: 3}"
    result = checked(tmp_path, write_workspace(tmp_path, SWITCHES_OFF, *budget, tiles=(3, 5)))
    assert result.cases["ideal"].power_dbm == pytest.approx(result.cases["planned"].power_dbm, abs=0.011)
    assert [surface.change_db["ideal"] for surface in result.surfaces if surface.served_cells] in ([0], [0, 0])


def test_links_in_phase_add_their_amplitudes(tmp_path):
    result = checked(tmp_path, write_workspace(tmp_path, SWITCHES_OFF))
    direct, inward, onward = np.abs(
        friis(np.linalg.norm([CELLS_M[1] - STATION_M, CENTRE_M - STATION_M, CELLS_M[1] - CENTRE_M], axis=1))
    )
    amplitude = 0.01 * direct + 3 * 256 * np.sqrt(2) * inward * onward
    assert result.cases["in_phase"].power_dbm[1] == pytest.approx(30 + 20 * np.log10(amplitude), abs=0.011)


def test_the_margin_is_the_cosine_pattern_s_loss_and_closes_the_shortfall(verified, copy):
    cosines = [(end_m - CENTRE_M)[1] / np.linalg.norm(end_m - CENTRE_M) for end_m in (STATION_M, CELLS_M[3])]
    loss_db = -10 * np.log10(np.pi**2 * np.prod(cosines) / 2)
    ideal = json.loads((verified[0] / outputs.VERIFICATION).read_text())["cases"]["ideal"]
    assert (ideal["covered_cells"], ideal["holds"]) == (3, False)
    assert loss_db <= ideal["margin_db"] < loss_db + 0.1
    assert f"set plan.margin_db to {ideal['margin_db']:g} and verify.margin_db to 0," in verified[1]

    root, params = copy
    params = with_overrides(params, [f"plan.margin_db={ideal['margin_db']:g}", "verify.margin_db=0"])
    for tiles in range(1, 26):
        write_tiles(root, params, (tiles,))
        if read_findings(root, params).plan.meets_target:
            break
    assert checked(root, params).cases["ideal"].holds
    kept = checked(root, with_overrides(params, ["verify.margin_db=null"]))
    assert (kept.cases["ideal"].covered_cells, kept.cases["ideal"].holds) == (3, False)
    assert kept.cases["ideal"].margin_db == pytest.approx(2 * ideal["margin_db"])


def test_the_table_and_the_report_give_each_cell_s_power(verified):
    root = verified[0]
    with (root / verify.CELLS_CSV).open() as stream:
        rows = list(csv.DictReader(stream))
    assert [(row["row"], row["column"], row["fixed_dbm"]) for row in rows[2:]] == [("6", "11", ""), ("10", "15", "")]
    assert float(rows[3]["one_bit_dbm"]) < float(rows[3]["ideal_dbm"]) < -68 < float(rows[3]["planned_dbm"])
    section = page(root, load_params(root / "params.yaml")).partition('id="verification"')[2].partition("</section>")[0]
    assert "The plan falls short" in section
    assert f"<strong>−{-float(rows[3]['ideal_dbm']):.2f}</strong>" in section
    assert "&lt;b&gt;pole" in section and "<b>" not in section


def test_a_second_run_gives_the_same_bytes(copy, monkeypatch):
    root, params = copy
    params = with_overrides(params, ["verify.points_per_cell=16"])
    first = checked(root, params)
    monkeypatch.setenv("IRSPLAN_THREADS", "1")
    assert checked(root, params) == first
    assert checked(root, with_overrides(params, ["verify.seed=1"])).cases != first.cases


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
def test_the_report_never_shows_the_check_of_another_plan(copy, settings, tiles):
    root, params = copy
    params = with_overrides(params, settings)
    kappa.run(root, params)
    write_tiles(root, params, tiles)
    shown = page(root, params)
    assert "was of another plan" in shown and "verified-cases" not in shown


def test_the_same_plan_solved_again_keeps_its_check(copy):
    root, params = copy
    write_tiles(root, params, (3,), seconds=9)
    assert "verified-cases" in page(root, with_overrides(params, ["plan.time_limit_s=5", "area.name=Elsewhere"]))


@pytest.mark.parametrize(
    ("old", "new"), [('"ideal"', '"best"'), ("}", ""), ('"format_version": 1', '"format_version": 2')]
)
def test_a_damaged_check_does_not_stop_the_report(copy, old, new):
    root, params = copy
    path = root / outputs.VERIFICATION
    path.write_text(path.read_text().replace(old, new))
    assert "is damaged, or from a later release" in page(root, params)


def test_a_check_that_the_release_stored_is_recognised(checkout, tmp_path):
    with tarfile.open(checkout / "tests/released/format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    root = next(tmp_path.rglob("dvc.lock")).parent
    stored = root / outputs.VERIFICATION
    stored.parent.mkdir()
    shutil.copy(Path(__file__).with_name("format-1-verification.json"), stored)
    shown = page(root, load_params(root / "params.yaml"))
    assert "The plan holds element by element, even with 1-bit phases." in shown and "verified-cases" in shown


def test_an_earlier_check_that_left_out_the_margin_is_not_said_to_hold(tmp_path):
    params = write_workspace(tmp_path, "plan.margin_db=1", "radio.tx_power_dbm=50")
    content = checked(tmp_path, params).model_dump(mode="json", exclude={"kept_margin_db"})
    write_json(tmp_path / outputs.VERIFICATION, content)
    shown = page(tmp_path, params)
    assert "does not show that the plan holds" in shown and "holds element by element" not in shown


def test_a_surface_too_large_to_check_is_refused(tmp_path):
    with pytest.raises(ParameterError, match="3,000,000 elements"):
        checked(tmp_path, write_workspace(tmp_path, "surface.elements_per_tile=1000000"))


def test_a_plan_without_surfaces_is_checked_too(tmp_path):
    params = write_workspace(tmp_path, "verify.fixed_patterns=true", tiles=())
    result = checked(tmp_path, params)
    assert result.cases["ideal"].power_dbm == result.direct_dbm
    assert result.direct_dbm[2:] == (None, None)
    assert (result.needed_cells, result.cases["one_bit"].holds) == (1, True)


def test_a_panel_inside_a_building_never_holds(tmp_path):
    # Of 32 columns, 5.35 cm apart, 12 lie over 0.2 m east of the centre.
    result = checked(tmp_path, write_workspace(tmp_path, "radio.tx_power_dbm=50", tiles=(1, 4)))
    assert [surface.buried_elements for surface in result.surfaces] == [0, 12 * 32]
    assert {(case.coverage, case.holds) for case in result.cases.values()} == {(1, False)}
    assert verdict(result).startswith("The plan does not hold: device 2 reaches into a building")


def test_without_tensorflow_the_rest_runs_and_the_message_says_how_to_add_it(copy, monkeypatch, capsys):
    root, params = copy
    (root / verify.PATTERNS_CSV).write_text("of an earlier plan")
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    verify.run(root, with_overrides(params, ["verify.fixed_patterns=true"]))
    said = capsys.readouterr()
    assert "-m pip install tensorflow" in said.err
    assert "1-bit phases" in said.out and "fixed pattern" not in said.out
    assert not (root / verify.PATTERNS_CSV).exists()


def test_a_broken_tensorflow_is_named_and_the_rest_runs(copy, monkeypatch, capsys):
    root, params = copy
    (root / "tensorflow.py").write_text("raise ImportError('needs AVX')")
    monkeypatch.setenv("PYTHONPATH", str(root))
    monkeypatch.syspath_prepend(root)
    assert "fixed" not in checked(root, with_overrides(params, ["verify.fixed_patterns=true"])).cases
    assert "ImportError: needs AVX" in capsys.readouterr().err
