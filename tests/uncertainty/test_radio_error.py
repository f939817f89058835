"""Coverage under radio error, against the normal distribution worked by hand."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from irsplan.layout.model import Cells, Layout, Sectors
from irsplan.params.propagation import Uncertainty
from irsplan.radio.devices import Device, Installed
from irsplan.radio.gains import Gains, GainTable
from irsplan.radio.link_budget import LinkBudget
from irsplan.uncertainty.assess import coverage_over
from irsplan.uncertainty.cities import Purpose
from irsplan.uncertainty.radio_error import MEASURED, Leg, Sigmas, Tables, with_radio_error

LINK, NEEDED_DB, CELLS = LinkBudget(), -98, 40
SURFACE = [Installed(0, 0, 0, Device("panel", elements=1000))]


def layout_of(spacing_m=1000):
    position_m = np.outer(np.arange(CELLS), [spacing_m, 0, 0])
    cells = Cells.at(np.ones(CELLS, int), np.arange(CELLS), position_m)
    sectors = Sectors(np.array(["bs"]), np.array([[0, 50.0, 25]]), np.array([25.0]))
    return Layout(sectors, cells, cells, SimpleNamespace(position_m=np.zeros((1, 2))))


def city(direct_db=-np.inf, reflected_db=-np.inf, in_sight=(), weight=None):
    """Every cell has these dB to spare, directly and by way of the surface."""
    direct = np.full((1, CELLS), 10 ** ((NEEDED_DB + direct_db) / 10))
    feed, onward = np.full((1, 1, 1), 1e-8), np.full((1, 1, CELLS), 10 ** ((NEEDED_DB + reflected_db + 20) / 10))
    gains = GainTable(
        direct[0], 1e-8 * onward[:, :, None], sector_gain=direct, feed_mean=feed[..., None], cell_weight=weight
    ).split()
    legs = {"direct": direct, "feed": feed, "onward": onward}
    return Tables(gains, *(Leg(gain, np.full(gain.shape, name in in_sight)) for name, gain in legs.items()))


def draws_of(cities, draws, layout=None, **doubts):
    layout, doubts = (
        layout or layout_of(),
        Uncertainty(**{"in_sight_sigma_db": 2, "out_of_sight_sigma_db": 6.6} | doubts),
    )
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
    coverage, _ = coverage_over(draws_of([tables], 1000), LINK, SURFACE)
    assert coverage.coverage_mean == pytest.approx(norm.cdf(3 / sigma_db), abs=0.025)
    assert np.mean(coverage.cell_chance) == pytest.approx(coverage.coverage_mean, abs=1e-5)


@pytest.mark.parametrize("model", MEASURED)
@pytest.mark.parametrize("in_sight", [True, False])
def test_by_default_a_link_has_the_measured_bias_and_shares_the_doubt_about_the_terms(model, in_sight):
    layout, doubts, expected = layout_of(), Uncertainty(), MEASURED[model][not in_sight]
    tables, sigmas = city(0, in_sight=["direct"] * in_sight), Sigmas.of(doubts, None, layout, model=model)
    erring = with_radio_error([tables], layout, sigmas, doubts, Purpose.ASSESSING, 600)
    errors_db = 10 * np.log10([gains.beta for gains in erring]) - NEEDED_DB
    assert errors_db.mean() == pytest.approx(-expected.bias_db, abs=0.3)
    assert errors_db.std(axis=1, ddof=1).mean() == pytest.approx(expected.spread_db, rel=0.05)
    assert errors_db.mean(axis=1).std() == pytest.approx(
        np.hypot(expected.terms_db, expected.spread_db / CELLS**0.5), rel=0.1
    )


def test_a_feeds_error_is_shared_by_all_that_it_serves():
    erring = draws_of([city(reflected_db=3, in_sight=["onward"])], 1000, in_sight_sigma_db=0)
    coverage, shares = coverage_over(erring, LINK, SURFACE)
    assert set(shares) == {0, 1}
    assert (coverage.coverage_mean, coverage.coverage_low) == (pytest.approx(norm.cdf(3 / 6.6), abs=0.03), 0)


@pytest.mark.parametrize(("map_sigma_db", "total_db"), [(0, 6.6), (5, 6.6), (9, 9)])
def test_the_maps_error_is_not_counted_twice(map_sigma_db, total_db):
    cities = [city(direct_db=map_sigma_db * deviation) for deviation in norm.ppf((np.arange(50) + 0.5) / 50)]
    levels_db = 10 * np.log10([gains.beta for gains in draws_of(cities, 4)])
    assert levels_db.std() == pytest.approx(total_db, rel=0.025)


def test_errors_of_two_cells_are_correlated_as_their_distance_says():
    levels_db = np.log10([gains.beta for gains in draws_of([city(0)] * 20, 40, layout_of(10), correlation_m=20)])
    for step in (1, 2, 6):
        assert np.diag(np.corrcoef(levels_db.T), step).mean() == pytest.approx(np.exp(-step / 2), abs=0.04)


def test_neighbouring_sites_err_alike_whatever_other_sites_there_are():
    def errors(*x_m):
        feed, onward = np.ones((1, len(x_m), 1)), np.ones((len(x_m), 1, CELLS))
        gains = Gains.of(np.ones((1, CELLS)), feed[..., None], onward[:, :, None])
        tables = Tables(gains, *(Leg(gain, gain < 0) for gain in (gains.direct, feed, onward)))
        layout = replace(layout_of(), sites=SimpleNamespace(position_m=np.outer(x_m, [1.0, 0])))
        return np.log([(each.feed[0, :, 0, 0], each.onward[:, 0, 0, 7]) for each in draws_of([tables], 1200, layout)])

    three = errors(0, 15, 500)
    for leg in range(2):
        assert np.corrcoef(three[:, leg].T)[0] == pytest.approx([1, np.exp(-15 / 50), 0], abs=0.12)
    assert errors(15)[..., 0] == pytest.approx(three[..., 1])


def test_coverage_is_by_weight_and_the_low_figure_is_the_5th_percentile():
    weight = np.r_[61.0, np.ones(CELLS - 1)]
    draws = [
        GainTable(1.0 * (np.arange(CELLS) <= last), np.zeros((0, 1, 1, CELLS)), cell_weight=weight).split()
        for last in range(21)
    ]
    coverage, _ = coverage_over(draws, LINK, [])
    assert (coverage.coverage_mean, coverage.coverage_low) == pytest.approx((0.71, 0.62))


def driven(status, bias_db=0, blocks=100):
    def score(in_sight_db, out_of_sight_db, overall_db, points_in_sight):
        def errors(points, spread_db):
            return SimpleNamespace(points=points, bias_db=bias_db, spread_db=spread_db, rmse_db=spread_db)

        parts = {"in_sight": errors(points_in_sight, in_sight_db), "out_of_sight": errors(99, out_of_sight_db)}
        return SimpleNamespace(**parts, **vars(errors(99, overall_db)))

    held_out = SimpleNamespace(block_m=50, physical=score(3, 8, 7, 50), corrected=score(1, 5, 4, 5))
    route = SimpleNamespace(sectors=["bs"], x_m=[0], y_m=[0])
    return SimpleNamespace(status=status, blocks=blocks, held_out=held_out, corrections=[route])


def test_a_calibration_gives_its_held_out_errors_and_its_correction_holds_near_the_route():
    sigmas = Sigmas.of(Uncertainty(), driven("fitted"), layout_of(20), layout_of().sectors.sector_id)
    error = sigmas.record
    assert (error.source, error.in_sight_db, error.out_of_sight_db) == ("calibration", 3, 8)
    assert (error.out_of_sight_bias_db, error.out_of_sight_terms_db) == pytest.approx((0, 8 / 100**0.5), abs=0.2)
    assert sigmas.direct_db[:, 0, :3].tolist() == [[4, 4, 3], [5, 5, 8]]
    assert Sigmas.of(Uncertainty(out_of_sight_sigma_db=9), driven("fitted"), layout_of()).record.out_of_sight_db == 9


@pytest.mark.parametrize(("status", "blocks"), [("too_few", 2), ("contradictory", 100)])
@pytest.mark.parametrize("doubts", [Uncertainty(), Uncertainty(out_of_sight_sigma_db=3)])
def test_a_drive_test_that_cannot_be_fitted_still_counts(status, blocks, doubts):
    error = Sigmas.of(doubts, driven(status, 30, blocks), layout_of()).record
    assert not Sigmas.of(doubts, driven(status, 0, blocks), layout_of()).legs[1, :, 0].any()  # No bias is made up.
    assert error.drive_test == status
    assert error.out_of_sight_bias_db == pytest.approx(30, abs=1.5)
