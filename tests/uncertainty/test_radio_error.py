"""Coverage under radio error, against the normal distribution worked by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
from irsplan.uncertainty.retrace import Leg, Tables
from scipy.stats import norm

from irsplan.layout.model import Cells, Layout, Sites
from irsplan.params.uncertainty import Uncertainty
from irsplan.radio.devices import Device, Installed
from irsplan.radio.gain_table import GainTable
from irsplan.radio.link_budget import LinkBudget
from irsplan.uncertainty.assess import coverage_over
from irsplan.uncertainty.cities import Purpose
from irsplan.uncertainty.radio_error import Sigmas, with_radio_error

LINK, NEEDED_DB, CELLS = LinkBudget(), -98, 40
SURFACE = [Installed(0, 0, 0, Device("panel", elements=1000))]


def layout_of(spacing_m=1000):
    position_m, no = np.outer(np.arange(CELLS), [spacing_m, 0, 0]), np.zeros(CELLS, bool)
    cells = Cells(np.ones(CELLS, int), np.arange(CELLS), position_m, no, no)
    sites = Sites(np.array(["pole"]), np.zeros((1, 2)), np.full((1, 1), 10.0), np.zeros(1), np.zeros((1, 1), bool))
    return Layout(np.array([0, 50.0, 25]), cells, cells, sites)


def city(direct_db=-np.inf, reflected_db=-np.inf, in_sight=(), weight=None):
    """Every cell has these dB to spare, directly and by way of the surface."""
    direct = np.full((1, CELLS), 10 ** ((NEEDED_DB + direct_db) / 10))
    feed, onward = np.full((1, 1, 1), 1e-8), np.full((1, 1, CELLS), 10 ** ((NEEDED_DB + reflected_db + 20) / 10))
    gains = GainTable(
        direct[0], 1e-8 * onward[:, :, None], sector_gain=direct, feed_mean=feed[..., None], cell_weight=weight
    )
    legs = {"direct": direct, "feed": feed, "onward": onward}
    return Tables(gains, *(Leg(gain, np.full(gain.shape, name in in_sight)) for name, gain in legs.items()))


def draws_of(cities, draws, layout=None, **doubts):
    layout, doubts = layout or layout_of(), Uncertainty(**doubts)
    return with_radio_error(cities, layout, Sigmas.of(doubts, None, layout), doubts, Purpose.ASSESSING, draws)


@pytest.mark.parametrize(
    ("tables", "sigma_db"),
    [
        (city(direct_db=3), 6.6),
        (city(direct_db=3, in_sight=["direct"]), 2),
        (city(reflected_db=3, in_sight=["feed"]), np.hypot(2, 6.6)),
        (city(reflected_db=3, in_sight=["feed", "onward"]), np.hypot(2, 2)),
    ],
)
def test_a_cell_with_3_db_to_spare_is_covered_as_the_normal_distribution_says(tables, sigma_db):
    coverage, _ = coverage_over(draws_of([tables], 400), LINK, SURFACE)
    assert coverage.coverage_mean == pytest.approx(norm.cdf(3 / sigma_db), abs=0.012)
    assert np.mean(coverage.cell_chance) == pytest.approx(coverage.coverage_mean, abs=1e-5)


def test_a_feeds_error_is_shared_by_all_that_it_serves():
    erring = draws_of([city(reflected_db=3, in_sight=["onward"])], 200, in_sight_sigma_db=0)
    coverage, shares = coverage_over(erring, LINK, SURFACE)
    assert set(shares) == {0, 1}
    assert (coverage.coverage_mean, coverage.coverage_low) == (pytest.approx(norm.cdf(3 / 6.6), abs=0.006), 0)


@pytest.mark.parametrize(("map_sigma_db", "total_db"), [(0, 6.6), (5, 6.6), (9, 9)])
def test_the_maps_error_is_not_counted_twice(map_sigma_db, total_db):
    cities = [city(direct_db=map_sigma_db * deviation) for deviation in norm.ppf((np.arange(50) + 0.5) / 50)]
    levels_db = 10 * np.log10([gains.beta for gains in draws_of(cities, 4)])
    assert levels_db.std() == pytest.approx(total_db, rel=0.025)


def test_errors_of_two_cells_are_correlated_as_their_distance_says():
    levels_db = np.log10([gains.beta for gains in draws_of([city(0)] * 20, 40, layout_of(10), correlation_m=20)])
    for step in (1, 2, 6):
        assert np.diag(np.corrcoef(levels_db.T), step).mean() == pytest.approx(np.exp(-step / 2), abs=0.04)


def test_coverage_is_by_weight_and_the_low_figure_is_the_5th_percentile():
    weight = np.r_[61.0, np.ones(CELLS - 1)]
    draws = [
        GainTable(1.0 * (np.arange(CELLS) <= last), np.zeros((0, 1, 1, CELLS)), cell_weight=weight)
        for last in range(21)
    ]
    coverage, _ = coverage_over(draws, LINK, [])
    assert (coverage.coverage_mean, coverage.coverage_low) == pytest.approx((0.71, 0.62))


def test_a_calibration_gives_its_held_out_errors_and_its_correction_holds_near_the_route():
    def score(in_sight_db, out_of_sight_db, overall_db, points_in_sight):
        parts = (
            SimpleNamespace(points=points_in_sight, rmse_db=in_sight_db),
            SimpleNamespace(points=99, rmse_db=out_of_sight_db),
        )
        return SimpleNamespace(in_sight=parts[0], out_of_sight=parts[1], rmse_db=overall_db)

    held_out = SimpleNamespace(block_m=50, physical=score(3, 8, 7, 50), corrected=score(1, 5, 4, 5))
    route = SimpleNamespace(sectors=["bs"], x_m=[0], y_m=[0])
    fitted = SimpleNamespace(status="fitted", held_out=held_out, corrections=[route])
    sigmas = Sigmas.of(Uncertainty(), fitted, layout_of(20))
    assert tuple(sigmas.record.model_dump().values()) == ("calibration", 3, 8)
    assert sigmas.direct_db[:, 0, :3].tolist() == [[4, 4, 3], [5, 5, 8]]
    assert Sigmas.of(Uncertainty(out_of_sight_sigma_db=9), fitted, layout_of()).record.out_of_sight_db == 9
    fitted.status = "too_few"
    assert Sigmas.of(Uncertainty(), fitted, layout_of()).record.source == "default"
