"""Fixed phase patterns, with the real TensorFlow."""

import csv
import importlib.util
import json
import sys

import numpy as np
import pytest

from irsplan.verify.check import write_verification
from irsplan.verify.fixed import PatternTask, fixed_patterns
from irsplan.verify.waves import Physics, Reflector, spherical_wave
from verify.open_field import CELLS_M, CENTRE_M, STATION_M, channels, checked, friis, planned, ray, reflector

APERTURE = Physics(wave=spherical_wave, cosine_peak=np.pi)
FAR_M, NEAR_M = np.array([-20, 300, 1.5]), np.array([5, 12, 1.5])
LEFT_M, RIGHT_M = np.array([[-30, 40, 1.5], [30, 40, 1.5]])


@pytest.fixture(scope="module")
def tensorflow(needs):
    needs(importlib.util.find_spec("tensorflow"), "TensorFlow")


def around(cell_m, seed, count=200):
    return cell_m + np.random.default_rng(seed).uniform(-5, 5, (count, 3)) * [1, 1, 0]


def ideal_gain(surface, points_m, cell=0):
    return np.mean(np.abs(channels(surface, *points_m, cell=cell)).sum(axis=1) ** 2)


def task(surface, points_m, share_needed=0.5):
    cells = np.arange(len(points_m))
    needed = share_needed * ideal_gain(surface, points_m[0]) if len(cells) else 1
    return PatternTask(surface, cells, np.array(points_m), np.zeros(len(cells)), needed, seed=0)


@pytest.fixture(scope="module")
def solved(tensorflow):
    near = reflector(APERTURE, NEAR_M, tiles=25)
    bounce = ray(CENTRE_M, [4.3, 10.4, 0], NEAR_M, interactions="R", factor=-0.8)
    echoing = Reflector(near.panel, APERTURE, near.to_station, [[*near.to_cells[0], bounce]])
    pair = reflector(APERTURE, LEFT_M, RIGHT_M)
    tasks = {
        "a far cell": task(reflector(APERTURE, FAR_M, tiles=1), [around(FAR_M, 0)]),
        "plane waves": task(reflector(Physics(), NEAR_M), [around(NEAR_M, 0, 8)]),
        "a near point with two paths": task(echoing, [NEAR_M[None]]),
        "a point far above the threshold": task(pair, [LEFT_M[None]], 1e-4),
        "a point far below the threshold": task(pair, [LEFT_M[None]], 1e4),
        "a near cell": task(reflector(APERTURE, NEAR_M, tiles=1), [around(NEAR_M, 0, 1024)], 0.03),
        "two points": task(pair, [LEFT_M[None], RIGHT_M[None]], 0.35),
        "two points again": task(pair, [LEFT_M[None], RIGHT_M[None]], 0.35),
        "no cell": task(pair, []),
    }
    return dict(zip(tasks, zip(tasks.values(), fixed_patterns(list(tasks.values())), strict=True), strict=True))


def fixed_gain(surface, phases, points_m, cell=0):
    return np.mean(np.abs(channels(surface, *points_m, cell=cell) @ np.exp(1j * phases[0])) ** 2)


@pytest.mark.parametrize(
    ("name", "points_m"),
    [
        ("a far cell", around(FAR_M, 1)),
        ("plane waves", around(NEAR_M, 1)),
        ("a near point with two paths", NEAR_M[None]),
        ("a point far above the threshold", LEFT_M[None]),
        ("a point far below the threshold", LEFT_M[None]),
    ],
)
def test_with_one_cell_the_pattern_is_within_half_a_decibel_of_ideal_phases(solved, name, points_m):
    done, phases = solved[name]
    share = fixed_gain(done.reflector, phases, points_m) / ideal_gain(done.reflector, points_m)
    assert -0.5 < 10 * np.log10(share) < 1e-4


def test_for_a_cell_wider_than_the_beam_the_pattern_nears_the_bound_for_any_fixed_one(solved):
    done, phases = solved["a near cell"]
    points_m = around(NEAR_M, 1, 4000)
    fields = channels(done.reflector, *points_m)
    bound = 256 * np.linalg.eigvalsh(fields.conj().T @ fields / 4000)[-1]  # Rayleigh's, for any amplitudes too
    assert bound < 0.25 * ideal_gain(done.reflector, points_m)
    assert -1.5 < 10 * np.log10(fixed_gain(done.reflector, phases, points_m) / bound) < 0


def test_two_cells_share_the_surface_better_than_if_each_had_half(solved):
    # Half of the elements give a quarter of the power; the phase of the sum of two beams gives (2/π)² = 0.405 each.
    done, phases = solved["two points"]
    assert min(fixed_gain(done.reflector, phases, done.points_m[cell], cell) for cell in (0, 1)) > done.needed_gain


def test_patterns_repeat_and_a_surface_without_cells_is_a_mirror(solved):
    assert np.array_equal(solved["two points"][1], solved["two points again"][1])
    assert not solved["no cell"][1].any()
    assert "tensorflow" not in sys.modules


def test_the_exported_phases_give_the_reported_power(tensorflow, tmp_path):
    write_verification(tmp_path, *planned("verify={fixed_patterns: true, points_per_cell: 1}", tiles=(6,)))
    with (tmp_path / "patterns.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert len({(row["row"], row["column"]) for row in rows}) == len(rows) == 6 * 256
    assert rows[0]["site_id"].startswith("'=")

    right, up, phase = (np.array([float(row[key]) for row in rows]) for key in ("right_m", "up_m", "phase_deg"))
    fields = np.exp(1j * np.radians(phase))
    for end_m in STATION_M, CELLS_M[2]:
        way_m = end_m - CENTRE_M - np.column_stack([-right, 0 * up, up])
        length_m = np.linalg.norm(way_m, axis=1)
        fields *= friis(length_m) * np.sqrt(np.pi * way_m[:, 1] / length_m)
    cases = json.loads((tmp_path / "verification.json").read_text())["cases"]
    assert cases["fixed"]["power_dbm"][2] == pytest.approx(30 + 20 * np.log10(abs(fields.sum())), abs=0.03)
    assert cases["fixed"]["power_dbm"][2] > -68


@pytest.mark.parametrize(("beams", "goal"), [(1, "min_power_dbm=-78"), (4, "min_rsrp_dbm=-108")])
def test_fixed_beams_are_promised_about_what_as_many_patterns_deliver_and_no_more(tensorflow, beams, goal):
    fixed = f"surface={{law: aperture, beams: {beams}}}", "verify={fixed_patterns: true, points_per_cell: 64}"
    cells_m = np.array([[x, 45, 1.5] for x in (-15.0, -5, 5, 15)])
    result = checked(*fixed, f"plan.{goal}", tiles=(4,), cells_m=cells_m)
    planned_dbm, fixed_dbm = (np.array(result.cases[name].power_dbm[1:]) for name in ("planned", "fixed"))
    assert result.surfaces[0].served_cells == 3
    assert -2 < np.median(planned_dbm - fixed_dbm) < 0
    assert 0 < result.surfaces[0].change_db["fixed"] < 2
    assert (result.cases["ideal"].power_dbm == result.cases["fixed"].power_dbm) == (beams == 1)
