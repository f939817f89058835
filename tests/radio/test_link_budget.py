"""The full model against figures worked by hand, in free space at 2.8 GHz: a path loss of 41.39 + 20 log d dB."""

import math
from dataclasses import replace

import numpy as np
import pytest

from irsplan.errors import InputError
from irsplan.radio.devices import Device, Installed, tiled_surface
from irsplan.radio.gains import GainTable
from irsplan.radio.kinds import reach_of
from irsplan.radio.link_budget import LinkBudget, Transmitter, subcarriers
from irsplan.radio.service import service

NOISE_DBM = -174 + 79.925 + 7  # 3,276 subcarriers of 30 kHz fill 79.925 dBHz
TWO = LinkBudget(sectors=(Transmitter("a", 30), Transmitter("b", 30)))


def friis(distance_m):
    return (299_792_458 / 2.8e9 / (4 * math.pi * np.asarray(distance_m, float))) ** 2


def table(direct_m, feed_m=None, onward_m=1.0, **more):
    """Sectors at these distances from the cells, and one mount with a single path on each leg."""
    direct = friis(direct_m)
    feed = friis(feed_m or [np.inf] * len(direct)).reshape(-1, 1, 1, 1)
    onward = np.broadcast_to(friis(onward_m), (1, 1, 1, direct.shape[1]))
    return GainTable(
        beta=direct.max(axis=0),
        kappa=2 * feed.max() * onward,
        sector_id=np.array(list("abcdef"[: len(direct)])),
        sector_gain=direct,
        feed_mean=feed,
        feed_sum=feed,
        repeater_feed=np.stack([feed[..., 0]] * len(direct)),
        repeater_onward=onward,
        onward_sum=onward[0],
        **more,
    ).split()


def with_device(gains, device, link=None, donor=0):
    return service(gains, link or LinkBudget(), [Installed(0, 0, 0, device, donor)])


def close(value):
    return pytest.approx(value, abs=0.02)


def test_subcarriers_of_nr_and_lte():
    assert [subcarriers(100e6, 30e3), subcarriers(20e6, 15e3), subcarriers(400e6, 120e3)] == [3276, 1200, 3168]
    assert subcarriers(7e6, 15e3) == 420


def test_power_rsrp_sinr_and_rate_of_one_sector():
    got = service(table([[100, 10_000, 100_000, np.inf]]), LinkBudget())
    assert got.power_dbm[:3] == close([-51.39, -91.39, -111.39])
    assert got.rsrp_dbm[0] == close(-51.39 - 35.15)
    assert got.sinr_db[:2] == close([-51.39 - NOISE_DBM, -4.316])
    assert got.rate_bps == pytest.approx([4.4 * 98.28e6, 0.6 * math.log2(1.3702) * 98.28e6, 0, 0], rel=1e-3)
    assert got.server.tolist() == [0, 0, 0, -1]


def test_the_border_lies_where_the_powers_are_equal_and_powers_never_add():
    x_m = np.array([199.0, 201.0])  # 6.02 dB more power carries twice as far: 200 m of the 300 m between them
    link = LinkBudget(sectors=(Transmitter("b", 30), Transmitter("a", 36.0206)), min_sinr_db=3)
    got = service(table([x_m, 300 - x_m]), link)
    assert [got.server_id[server] for server in got.server] == ["a", "b"]
    assert got.power_dbm == close([-51.35, -51.30])
    assert got.sinr_db == close([0.13, 0.13])
    assert not got.covered.any()


def test_load_and_channel_set_the_interference():
    gains = table([[100], [200]])
    assert service(gains, TWO).sinr_db == close([6.02])
    assert service(gains, replace(TWO, load=0.5)).sinr_db == close([9.02])
    apart = LinkBudget(sectors=(Transmitter("a", 30, "1"), Transmitter("b", 30, "2")))
    assert service(gains, apart).sinr_db == close([-51.39 - NOISE_DBM])


def test_a_wall_takes_its_loss_from_every_signal_and_not_from_the_noise():
    got = service(table([[100]], cell_entry_loss_db=np.array([20.0])), LinkBudget(rx_gain_dbi=3))
    assert (got.power_dbm[0], got.sinr_db[0]) == close((-68.39, -68.39 - NOISE_DBM))


@pytest.mark.parametrize(("bits", "lost_db"), [(None, 0), (1, 3.92), (2, 0.91)])
def test_a_surface_focuses_with_n_squared(bits, lost_db):
    surface = Device("s", elements=1000, loss_db=1, phase_bits=bits)
    got = with_device(table([[np.inf]], [100], 10), surface)
    assert got.power_dbm == close([30 - 81.39 - 61.39 + 3.01 + 60 - 1 - lost_db])


def test_a_surface_interferes_with_n():
    got = with_device(table([[5], [np.inf]], [np.inf, 10], 10), Device("s", elements=1000), TWO, donor=1)
    assert got.server.tolist() == [0]
    assert 10 * np.log10(got.interference_mw) == close([30 - 61.39 - 61.39 + 3.01 + 30])
    assert got.device_mw.tolist() == [[0]]


def test_the_near_field_cap_binds_only_where_the_table_says():
    huge, near = Device("s", elements=10**5), table([[np.inf]], [100], 1)
    assert with_device(near, huge).power_dbm == close([30 - 81.39 - 41.39 + 3.01 + 100])
    assert with_device(replace(near, site_fit_binds=np.array([True])), huge).power_dbm == close([30 - 81.39 + 50])


def test_an_active_surface_keeps_to_its_power_and_sends_its_noise_with_n():
    gains = table([[np.inf]], [100], 10)
    active = Device("a", "active-surface", elements=100, gain_db=20, power_dbm=30, noise_figure_db=30)
    free = with_device(gains, active)
    assert free.power_dbm == close([30 - 81.39 - 58.38 + 40 + 20])
    assert 10 * np.log10(free.noise_mw - LinkBudget().noise_mw) == close([-64.075 + 20 + 20 - 58.38])
    # Its 100 elements take in -31.39 dBm of signal and -44.075 dBm of noise, -31.16 dBm in all: 11.16 dB are left.
    assert with_device(gains, replace(active, power_dbm=-20)).power_dbm == close([30 - 81.39 - 58.38 + 40 + 11.16])


def test_a_repeater_keeps_to_its_power_and_repeats_noise_and_rivals():
    repeater = Device("r", "repeater", gain_db=50, power_dbm=20, antenna_gain_dbi=10, noise_figure_db=5)
    alone = table([[np.inf]], [100], 100)
    free = with_device(alone, repeater)
    assert free.power_dbm == close([30 - 81.39 + 10 + 50 + 10 - 81.39])
    assert 10 * np.log10(free.noise_mw - LinkBudget().noise_mw) == close([-89.075 + 50 + 10 - 81.39])
    assert with_device(alone, replace(repeater, gain_db=90)).power_dbm == close([20 + 10 - 81.39])
    shared = with_device(table([[np.inf], [np.inf]], [100, 200], 100), replace(repeater, gain_db=90), TWO)
    assert (shared.power_dbm[0], shared.sinr_db[0]) == close((20 - 0.97 + 10 - 81.39, 6.02))


def test_a_small_cell_serves_and_interferes_unless_its_channel_differs():
    gains, cell = table([[100, 100]], None, [10, 100]), Device("c", "small-cell", power_dbm=18, antenna_gain_dbi=2)
    got = with_device(gains, cell)
    assert [got.server_id[server] for server in got.server] == ["small cell at site 0", "a"]
    assert got.power_dbm == close([-41.39, -51.39])
    assert got.sinr_db == close([10, 9.99])
    assert with_device(gains, replace(cell, channel="other")).sinr_db == close(got.power_dbm - NOISE_DBM)


def test_beta_and_kappa_alone_are_the_papers_model():
    gains = GainTable(np.array([1e-10]), np.full((1, 1, 1, 1), 1e-16)).split()
    assert with_device(gains, tiled_surface(3)).power_mw == pytest.approx([1000 * (1e-10 + 768**2 * 1e-16)])
    with pytest.raises(InputError, match="needs the array `onward_sum`"):
        with_device(gains, Device("c", "small-cell", power_dbm=20))
    with pytest.raises(InputError, match="are for one sector, and the network has a, b"):
        service(gains, TWO)


def test_the_search_depth_is_what_each_kind_delivers_at_most():
    gains, link = table([[np.inf]], [100], 10), LinkBudget()
    relative_db, none = reach_of(link, [tiled_surface(1), tiled_surface(25)])
    assert none == -np.inf
    assert with_device(gains, tiled_surface(25)).power_dbm == close([-68 + relative_db - 81.39 - 61.39])
    for device in (
        Device("a", "active-surface", elements=100, gain_db=90, power_dbm=30),
        Device("r", "repeater", gain_db=90, power_dbm=20, antenna_gain_dbi=10),
        Device("c", "small-cell", power_dbm=18, antenna_gain_dbi=2),
    ):
        assert with_device(gains, device).power_dbm == close([-68 + reach_of(link, [device])[1] - 61.39])
