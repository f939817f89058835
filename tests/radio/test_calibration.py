"""Calibration on drive tests that are made from known terms, in a street whose paths are worked out by hand."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from irsplan.params.propagation import Measurements, Propagation
from irsplan.radio.antennas import SectorAntenna
from irsplan.radio.calibration.calibrate import calibrate
from irsplan.radio.calibration.comparison import (
    Predictor,
    Trial,
    calibration_text,
    compare,
    comparison_text,
    tr38901_loss_db,
)
from irsplan.radio.calibration.readings import Account, Readings
from irsplan.radio.calibration.record import Calibration
from irsplan.radio.links import Medium, RadioModel
from irsplan.radio.street import Street
from irsplan.tracing.paths import table_of_source

FREQUENCY_HZ = 3.5e9
MAST_M = np.array([0.0, 0, 20])
WALL_Y_M = 320
GIVEN = Propagation(model="street")
TRUE = Propagation(model="street", clutter_db_per_100m=5, roughness_db=5, scatter_loss_db=16, scatter_slope_db=26)
LISTED = [SectorAntenna(60, 4, 15, 65, 15), SectorAntenna(240, 4, 15, 65, 15)]
AIMED = [replace(LISTED[0], azimuth_deg=74), replace(LISTED[1], downtilt_deg=7)]


@cache
def street(seed, count=400):
    """A third of the points see the mast, a third see it only in a wall, and a third have a faint bent path."""
    random = np.random.default_rng(seed)
    points = np.column_stack([random.uniform(-300, 300, (count, 2)), np.full(count, 1.5)])
    kind = np.arange(count) % 3
    image = MAST_M * [1, -1, 1] + [0, 2 * WALL_Y_M, 0]
    on_wall = image + (points - image) * ((WALL_Y_M - image[1]) / (points[:, 1] - image[1]))[:, None]
    middle = np.choose(kind[:, None], [points, on_wall, (points + MAST_M) / 2 + [0, 0, 5]])
    routes = np.stack([np.tile(MAST_M, (count, 1)), middle, points], axis=1)
    length = np.linalg.norm(np.diff(routes, axis=1), axis=2).sum(axis=1)
    gain = np.choose(kind, [1, 0.9, 0.003]) * 299_792_458 / FREQUENCY_HZ / (4 * np.pi * length) + 0j
    return table_of_source(MAST_M, points, np.arange(count), gain, np.array([b"", b"R", b"D"])[kind], routes)


def gains(paths, terms, antennas, **calibrated):
    """Return [sector, point] by the model that the plan uses."""
    model = RadioModel(Medium(Street(terms, FREQUENCY_HZ), 6), antennas, **calibrated)
    return 10 * np.log10(model.direct_gain(model.from_sectors(paths, np.tile(MAST_M, (len(antennas), 1)))))


def trial(paths, gain_db, *, device=None, floor_db=-np.inf, terms=GIVEN, keep=slice(None)):
    sector, square = (each.ravel() for each in np.indices(gain_db.shape))
    device = np.zeros_like(sector) if device is None else device.ravel()
    level = gain_db.ravel()
    position, height = paths.receivers_m[square, :2], paths.receivers_m[square, 2]
    points = Readings(
        sector, device, position, height, np.maximum(level, floor_db), level <= floor_db, np.ones_like(sector), square
    ).take(keep)
    predictor = Predictor(Medium(Street(terms, FREQUENCY_HZ), 6), paths, np.zeros(2, int), np.full(2, 20.0), points)
    account = Account(Path("drive.csv"), len(points), devices=("a", "b"))
    return Trial(predictor, account, "NS", LISTED, terms)


def noise(sigma_db, seed=0, shape=(2, 400)):
    return np.random.default_rng(seed).normal(0, sigma_db, shape)


def planned(result, paths):
    """Return the gains that the plan would use."""
    fits = [result.sectors[name] for name in "NS"]
    return gains(
        paths,
        result.propagation,
        [
            replace(each, azimuth_deg=fit.azimuth_deg, downtilt_deg=fit.downtilt_deg)
            for each, fit in zip(LISTED, fits, strict=True)
        ],
        offsets_db=[fit.offset_db for fit in fits],
        correction_db=lambda sector, *values: result.correction_db("NS"[sector], *values),
    )


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_compare_uses_the_model_of_the_plan():
    paths = street(0)
    result = compare(trial(paths, gains(paths, GIVEN, LISTED) + np.array([[-3], [-5]])), 10)
    assert (result.points, result.in_sight.points, result.out_of_sight.points) == (800, 268, 532)
    assert (result.bias_db, result.spread_db, result.rmse_after_offset_db) == pytest.approx((4, 1, 0), abs=1e-3)
    assert result.rmse_db == pytest.approx(17**0.5, abs=1e-3)
    assert [each.bias_db for each in result.sectors.values()] == pytest.approx([3, 5], abs=1e-3)
    assert result.baseline.rmse_after_offset_db > 3
    assert "sector S" in comparison_text(result)


def test_the_line_is_the_least_squares_one_with_a_level_for_each_sector():
    paths = street(0)
    log_d = np.log10(np.linalg.norm(paths.receivers_m - MAST_M, axis=1))
    measured = np.array([[-30], [-45]]) - 27 * log_d + noise(4)
    design = np.column_stack([np.tile(log_d, 2), np.repeat(np.eye(2), 400, axis=0)])
    result = compare(trial(paths, measured), 10)
    assert result.line.rmse_db == pytest.approx(
        (np.linalg.lstsq(design, measured.ravel())[1][0] / 800) ** 0.5, abs=1e-3
    )
    assert "line fitted here" in comparison_text(result)


def test_the_formulas_are_those_of_3gpp():
    """Worked from table 7.4.1-1 at 3.5 GHz; UMi's break point is at 210 m."""
    distance, mast = np.array([100.0, 100, 1000, 100, 100]), np.array([10.0, 10, 10, 25, 25])
    loss = tr38901_loss_db(distance, mast, np.full(5, 1.5), np.array([1, 0, 1, 1, 0], bool), 3.5e9)
    assert loss == pytest.approx([85.28, 104.59, 119.15, 82.88, 102.58], abs=0.01)


@pytest.mark.parametrize("floored_share", [0, 0.3])
def test_known_terms_are_recovered_and_the_stated_error_is_true(floored_share):
    paths, offsets = street(0), np.array([[-6], [4]])
    measured = gains(paths, TRUE, AIMED) + offsets + noise(3)
    floor_db = np.quantile(measured, floored_share) - 1e-9
    result = calibrate(trial(paths, measured, floor_db=floor_db), Measurements())[0]
    assert (result.status, result.warnings, result.corrections) == ("fitted", [], [])
    terms, north, south = result.propagation, result.sectors["N"], result.sectors["S"]
    assert terms.clutter_db_per_100m == pytest.approx(5, abs=0.8)
    assert terms.roughness_db == pytest.approx(5, abs=2)
    assert terms.scatter_loss_db == pytest.approx(16, abs=2)
    assert terms.scatter_slope_db == pytest.approx(26, abs=5)
    assert (north.offset_db, south.offset_db) == pytest.approx((-6, 4), abs=1)
    assert (north.azimuth_deg, south.azimuth_deg) == pytest.approx((74, 240), abs=1.5)
    assert (north.downtilt_deg, south.downtilt_deg) == pytest.approx((4, 7), abs=2)
    elsewhere = street(1)
    fresh = gains(elsewhere, TRUE, AIMED) + offsets + noise(3, seed=1)
    assert result.held_out.physical.rmse_db == pytest.approx(rms(planned(result, elsewhere) - fresh), abs=0.25)


def test_the_correction_mends_the_route_and_fades_beyond_it():
    def truth(paths):
        x, y = paths.receivers_m[:, :2].T
        return gains(paths, GIVEN, LISTED) + 8 * np.sin(x / 50) * np.sin(y / 50)

    result = calibrate(trial(street(0), truth(street(0)) + noise(2)), Measurements())[0]
    assert Calibration.model_validate_json(result.model_dump_json()) == result
    held, elsewhere = result.held_out, street(1)
    true_error = rms(planned(result, elsewhere) - truth(elsewhere) - noise(2, seed=1))
    assert held.physical.rmse_db == pytest.approx((4**2 + 2**2) ** 0.5, abs=0.4)
    assert 2 < true_error < held.corrected.rmse_db < true_error + 0.6 < held.physical.rmse_db - 1
    going_east = np.column_stack([[235, 450, 601], np.full(3, 78)]).astype(float)
    near, between, far = result.correction_db("N", going_east, np.zeros(3))
    assert near < -5 and abs(between) < 1.5 and far == 0
    assert result.correction_db("unheard", going_east, np.zeros(3)).tolist() == [0, 0, 0]
    assert "corrected near the route" in calibration_text(result, GIVEN)


def test_errors_are_never_those_of_fitted_points():
    """Each block has its own error, which a correction can learn but which tells nothing of other blocks."""
    paths = street(0)
    column, row = (paths.receivers_m[:, :2] // 50).astype(int).T
    measured = gains(paths, GIVEN, LISTED) + noise(6, shape=(12, 12))[column, row]
    held = calibrate(trial(paths, measured), Measurements())[0].held_out
    assert held.corrected.rmse_db > 5.5


@pytest.mark.parametrize(("reference", "expected"), [(None, (-1, 3, -3)), ("a", (2, 0, -6))])
def test_a_device_s_offset_stays_out_of_the_plan(reference, expected):
    paths = street(0, 150)
    device = np.arange(300).reshape(2, 150) % 2
    measured = gains(paths, GIVEN, LISTED) + 2 - 6 * device
    result = calibrate(trial(paths, measured, device=device), Measurements(reference_device=reference))[0]
    assert (result.offset_db("N"), *result.device_offsets_db.values()) == pytest.approx(expected, abs=0.05)
    assert result.offset_db("unheard") == 0
    assert result.held_out.physical.rmse_db < 0.1


def test_angles_keep_within_their_bounds_and_thin_sectors_stay():
    paths = street(0, 150)
    measured = gains(paths, GIVEN, AIMED) + np.array([[0], [-20]])
    result = calibrate(trial(paths, measured, keep=slice(155)), Measurements(max_turn_deg=5, max_tilt_deg=0))[0]
    assert result.aimed("N", LISTED[0], LISTED[0]).azimuth_deg == pytest.approx(65, abs=0.1)
    assert (result.sectors["N"].downtilt_deg, result.sectors["S"].azimuth_deg, result.offset_db("S")) == (4, 240, -3)
    assert ["too few readings" in result.warnings[0], "as far as" in result.warnings[1]] == [True, True]


def test_the_ideal_model_gets_offsets_and_angles_alone():
    paths, ideal = street(0, 150), Propagation()
    result = calibrate(trial(paths, gains(paths, ideal, AIMED) - 7, terms=ideal), Measurements())[0]
    assert result.propagation == ideal
    assert (result.offset_db("N"), result.sectors["N"].turned_deg) == pytest.approx((-7, 14), abs=0.1)
    assert "street" in result.warnings[0]


@pytest.mark.parametrize(
    ("spoil", "keep", "status"),
    [
        (lambda truth: truth + 25, slice(1), "too_few"),
        (lambda truth: truth + 25, slice(25), "too_few"),
        (lambda truth: truth + 60, slice(None), "contradictory"),
    ],
)
def test_too_few_points_or_impossible_levels_leave_the_model_alone(spoil, keep, status):
    paths = street(0, 150)
    result = calibrate(trial(paths, spoil(gains(paths, GIVEN, LISTED)), keep=keep), Measurements())[0]
    assert (result.status, result.propagation, result.corrections) == (status, GIVEN, [])
    assert all(abs(fit.offset_db) <= 3 and fit.turned_deg == fit.tilted_deg == 0 for fit in result.sectors.values())
    assert ("too few" if status == "too_few" else "contradict") in result.warnings[0]
    assert result.held_out.physical.rmse_db > 10
    assert "fitted" not in calibration_text(result, GIVEN)


@pytest.mark.parametrize(
    ("spoil", "within_db"),
    [
        (lambda truth: -100 + noise(5), 7.5),
        (lambda truth: truth - 15 + noise(20), 20.5),
        (lambda truth: truth - 15 + 25 * np.sin(street(0).receivers_m[:, 0] / 60), 5),
    ],
)
def test_readings_that_contradict_the_model_still_give_offsets_and_a_correction(spoil, within_db):
    measured = spoil(gains(street(0), GIVEN, LISTED))
    result = calibrate(trial(street(0), measured), Measurements())[0]
    assert (result.status, result.propagation, result.sectors["N"].turned_deg) == ("contradictory", GIVEN, 0)
    assert "contradict" in result.warnings[0]
    assert np.mean(planned(result, street(0)) - measured) == pytest.approx(0, abs=0.5)
    assert result.held_out.corrected.rmse_db < within_db


@pytest.mark.parametrize(("offsets_db", "shared_db"), [((14, 16), 15), ((-9, -11), -10), ((12, -8), 0), ((12, 1), 0)])
def test_an_error_that_all_measured_sectors_share_holds_for_the_others(offsets_db, shared_db):
    paths = street(0)
    result, _ = calibrate(trial(paths, gains(paths, GIVEN, LISTED) + np.c_[list(offsets_db)]), Measurements())
    assert result.offset_db("unheard") == pytest.approx(shared_db, abs=0.05)
