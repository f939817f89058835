"""The aperture law, fixed beams, repeaters, macro sites and the uplink, against figures worked by hand at 2.8 GHz."""

import csv
import math
from dataclasses import replace

import numpy as np
import pytest

from irsplan.errors import InputError
from irsplan.params.plan import Surface
from irsplan.radio.devices import Device, Installed, beam_of
from irsplan.radio.kinds import KINDS, squint
from irsplan.radio.laws import ApertureLaw, law_of
from irsplan.radio.link_budget import LinkBudget, Transmitter
from irsplan.radio.links import Links
from irsplan.radio.service import emission, places_of, service
from irsplan.tracing.paths import joined
from radio import test_link_budget as budget
from radio.test_kappa import SITE, STATION, layout_of, legs, legs_of, paths, tables_of
from radio.test_link_budget import close, with_device
from verify.open_field import lines_of_sight

APERTURE = LinkBudget(law=ApertureLaw())
NARROW = replace(APERTURE, bandwidth_hz=1e6)
REPEATER = Device("r", "repeater", gain_db=70, power_dbm=40, antenna_gain_dbi=10)


def towards(azimuth_deg, distance_m, up_deg=0):
    azimuth, up = np.radians([azimuth_deg, up_deg])
    return SITE + distance_m * np.array([np.sin(azimuth) * np.cos(up), np.cos(azimuth) * np.cos(up), np.sin(up)])


def open_air(sectors_m, *cells_m, kinds=(), on_wall=False, turns=(0,)):
    """The site faces north and sees everything. The sectors see no cell."""
    sectors_m, cells_m = np.reshape(sectors_m, (-1, 3)), np.array(cells_m)
    direct = lines_of_sight(sectors_m, cells_m, np.zeros(len(cells_m)))
    links = Links(direct, lines_of_sight(sectors_m, SITE[None]), lines_of_sight(SITE[None], cells_m))
    return tables_of(
        legs_of(layout_of(*cells_m, on_wall=on_wall, sectors_m=sectors_m), links, turns), kinds, ApertureLaw()
    )


def test_in_free_space_a_panel_gives_the_radar_equation_with_both_cosines():
    # (A cos 60° / 4π 100²) (A cos 45° / 4π 50²), for 1,000 elements of λ²/4 and for a panel of 1 m².
    gains = open_air(towards(-60, 100), towards(45, 50))
    for area_m2, element_m2 in ((2.866, None), (1, 1e-3)):
        expected = area_m2**2 * 0.5 * 0.7071 / (4 * math.pi * 100 * 50) ** 2
        got = with_device(gains, Device("s", elements=1000, loss_db=6, element_m2=element_m2), NARROW)
        assert got.power_dbm == close([30 + 10 * math.log10(expected) - 6])


def test_it_takes_the_best_path_in_front_however_many_are_kept_and_whatever_lies_behind():
    gains = tables_of(legs({0: 1e-9, 60: 3e-9, 20: 1e-12, 180: 1e-6}, {80: 4e-7, -30: 1e-7}), law=ApertureLaw())
    assert gains.kappa[0, 0, 0] == pytest.approx([math.pi**2 * 1.5e-9 * 0.866e-7], rel=1e-4, abs=0)


def test_it_follows_two_measured_panels_over_all_angles(shared):
    rows = [row for row in csv.DictReader((shared / "measured/surfaces.csv").open()) if row["kind"] == "steered"]
    for panel in ("Glasgow", "Bochum"):
        errors_db = []
        for row in (row for row in rows if row["set"].startswith(panel)):
            ghz, cell_m2, d1_m, d2_m, in_deg, out_deg, measured_db = (
                float(row[key]) for key in ("ghz", "cell_m2", "d1_m", "d2_m", "in_deg", "out_deg", "measured_db")
            )
            gains = open_air(towards(in_deg, d1_m * ghz / 2.8), towards(out_deg, d2_m * ghz / 2.8))  # in wavelengths
            device = Device("s", elements=256, phase_bits=1, element_m2=cell_m2 * (ghz / 2.8) ** 2)
            errors_db.append(with_device(gains, device, NARROW).power_dbm[0] - 30 - measured_db)
        assert np.std(errors_db) < 2
        assert 5 < np.mean(errors_db) < 8


def test_squint_follows_the_mean_over_the_band_and_spares_a_mirror_and_the_rsrp():
    x = np.linspace(0, 30, 200)
    exact = (np.sinc(np.outer(x, np.linspace(-0.5, 0.5, 4001))) ** 2).mean(axis=1)
    assert np.abs(10 * np.log10(squint(0.6 * x, 0.8 * x) / exact)).max() < 0.25
    # 80 elements make 40 λ. From -30° to -30° the delays spread over 40 cycles, and 3.51 % of that is x = 1.404.
    gains, panel = open_air(towards(-30, 900), towards(30, 900), towards(-30, 900)), Device("s", elements=6400)
    wide, narrow = with_device(gains, panel, APERTURE), with_device(gains, panel, NARROW)
    assert wide.power_dbm - narrow.power_dbm == pytest.approx([0, 10 * np.log10(np.interp(1.404, x, exact))], abs=0.1)
    assert wide.rsrp_dbm[1] == close(wide.rsrp_dbm[0])


def test_a_few_beams_share_the_gain_and_a_static_panel_has_no_other():
    # A panel 16 λ wide sees a square of 10 m from 200 m as √(1 + (0.8 cos θ)²) pencil beams: 1.281, and 1.217 at 30°,
    # where it needs 1 / cos θ as much. So the same level at all three takes 4.090 pencil beams, of the π/4 B there are.
    gains = open_air(towards(0, 50), *(towards(azimuth, 200) for azimuth in (-30, 0, 30)))
    panel, link = Device("s", elements=1024), replace(NARROW, goal_is_rsrp=True, min_power_dbm=-100)
    steered = with_device(gains, panel, link)
    swept, static = with_device(gains, panel, replace(link, beams=4)), with_device(gains, replace(panel, beams=1), link)
    assert swept.power_dbm == close(steered.power_dbm)
    assert swept.rsrp_dbm == close([steered.rsrp_dbm[1] + 10 * math.log10(math.pi / 4.090)] * 3)
    assert static.power_dbm == close([steered.power_dbm[1] + 10 * math.log10(math.pi / 4 / 4.090)] * 3)
    assert static.rsrp_dbm == close(static.power_dbm - link.rsrp_offset_db)

    # With 3 dB to spare it gives up the others for one square, and keeps that beam wherever it is scored.
    tight = replace(link, beams=1, min_power_dbm=steered.power_dbm[1] - 3)
    assert with_device(gains, panel, tight).covered.tolist() == [False, True, False]
    beam = beam_of(emission(gains, tight, Installed(0, 0, 0, panel)).beam[0].tolist())
    lost_db = steered.rsrp_dbm - service(gains, replace(link, beams=1), [Installed(0, 0, 0, panel, 0, beam)]).rsrp_dbm
    assert lost_db == close([30.1, 10 * math.log10(1.281 * 4 / math.pi), 30.1])


def test_squares_in_one_direction_share_a_lobe_and_outweigh_a_cheaper_one():
    # Alone, the square at 190 m takes 0.84 of the power, and that at 200 m 0.92: which also serves the one before it.
    gains = open_air(towards(0, 50), towards(-30, 190), towards(30, 199), towards(30, 200))
    panel = Device("s", elements=1024, beams=1)
    focused_dbm = with_device(gains, replace(panel, beams=None), NARROW).power_dbm[2]
    link = replace(NARROW, min_power_dbm=focused_dbm + 10 * math.log10(0.92 * math.pi / 4 / 1.217))
    assert with_device(gains, panel, link).covered.tolist() == [False, True, True]


def test_a_researchers_law_gets_each_links_paths_in_front(tmp_path):
    (tmp_path / "my_laws.py").write_text(
        "def coherent(gain, cosine, leg):\n"
        "    return ((gain * cosine) ** 0.5).sum(axis=1) ** 2 * (1 + (leg == 'feed'))\n"
        "def flat(gain, cosine, leg):\n    return gain\n"
        "def broken(gain, cosine, leg):\n    return 1 / 0\n"
    )

    def kappa(name):
        own = legs({0: 4e-8, 60: 2e-8, 180: 1e-6}, {0: 1e-7})
        return tables_of(own, law=law_of(Surface(law=f"my_laws:{name}"), (), tmp_path)).kappa[0, 0, 0]

    assert kappa("coherent") == pytest.approx([2 * 9e-8 * 1e-7], rel=1e-6, abs=0)
    with pytest.raises(InputError, match="must return one linear gain"):
        kappa("flat")
    with pytest.raises(InputError, match=r"The law my_laws:broken failed at .*my_laws.py, line 6"):
        kappa("broken")


def donors(gains, link=APERTURE):
    return np.flatnonzero(KINDS["repeater"].donors_mw(gains, link)[:, 0, 0, 0]).tolist()


def test_a_repeaters_donor_is_the_sector_that_is_strongest_as_it_is_aimed():
    ends_m, kinds = [towards(0, 100), towards(10, 400), towards(170, 400)], ["repeater"]
    assert donors(open_air(ends_m, towards(0, 50), kinds=kinds)) == [0, 2]
    apart = replace(APERTURE, sectors=tuple(Transmitter(name, 30, name) for name in "abc"))
    assert donors(open_air(ends_m, towards(0, 50), kinds=kinds), apart) == [0, 1, 2]


def test_it_needs_a_level_that_works_by_a_path_that_it_can_face():
    def usable(sector_m, on_wall=False):
        gains = open_air([sector_m, towards(0, 1e5)], towards(0, 50), kinds=["repeater", "small-cell"], on_wall=on_wall)
        return 0 in donors(gains)

    # 30 dBm less 35.15 dB is an RSRP of -105 dBm after 99.85 dB, which is 837 m.
    assert [usable(towards(0, 830)), usable(towards(0, 845))] == [True, False]
    assert [usable(towards(0, 50, 25)), usable(towards(0, 50, 49))] == [True, False]
    assert [usable(towards(180, 50)), usable(towards(180, 50), True), usable(towards(80, 50), True)] == [
        True,
        False,
        True,
    ]


def test_it_aims_past_an_echo_from_its_own_wall():
    facts = KINDS["repeater"].donor_facts(
        tables_of(legs({180: 1e-7, 50: 1e-8}, {0: 1e-7}, on_wall=True), ["repeater"]),
        *(APERTURE, REPEATER, places_of(Installed(0, 0, 0, REPEATER))),
    )
    assert facts == close({"gain_db": 70, "donor_rsrp_dbm": -85.15, "donor_azimuth_deg": 50, "donor_elevation_deg": 0})


@pytest.mark.parametrize(("donor_deg", "gain_db"), [(180, 65), (90, 65), (60, 55), (0, 45)])
def test_its_gain_keeps_15_db_below_an_isolation_that_falls_as_both_antennas_face_one_way(donor_deg, gain_db):
    gains = open_air(towards(donor_deg, 100), towards(0, 100), kinds=["repeater"])
    got = with_device(gains, replace(REPEATER, isolation_db=80))
    assert got.power_dbm == close([30 - 81.39 + 10 + gain_db + 10 - 81.39])


def test_weak_rivals_that_it_repeats_still_interfere():
    gains = replace(budget.table([[np.inf]] * 6, [100] + [400] * 5, 100), sector_id=np.full(6, ""))
    assert with_device(gains, REPEATER).sinr_db == close([10 * math.log10(16 / 5)])


def test_a_small_cell_on_a_wall_does_not_shine_through_it():
    def onward(on_wall):
        ends = np.array([towards(0, 90), towards(180, 90)])
        none = joined([[paths(STATION, SITE, {})]], STATION[None], SITE[None])
        links = Links(lines_of_sight(STATION[None], ends), none, lines_of_sight(SITE[None], ends, [0, 0]))
        own = legs_of(layout_of(*ends, on_wall=on_wall), links, model="street")
        return tables_of(own, ["small-cell"]).legs["onward_sum"][0, 0]

    assert onward(False).all()
    assert onward(True).tolist() == [onward(False)[0], 0]


def test_a_macro_site_has_three_sectors_that_interfere_at_their_borders():
    gains = open_air(towards(0, 1e6), *(towards(azimuth, 50, -6) for azimuth in (0, 120, 60)), kinds=["macro"])
    got = with_device(gains, Device("m", "macro", power_dbm=46, antenna_gain_dbi=17))
    assert got.power_dbm == close(46 + 17 - 75.37 - np.array([0, 0, 12 * (60 / 65) ** 2]))
    assert got.sinr_db == pytest.approx([25 - 3.01, 25 - 3.01, -0.14], abs=0.06)


def test_the_uplink_takes_as_many_resource_blocks_as_it_can():
    # One block has -115.44 dBm of noise. From 10 km, -98.39 dBm is 17.05 dB over it: all 273 blocks at -7.31 dB.
    got = service(budget.table([[100, 10_000, 100_000, 1_000_000]]), LinkBudget())
    hz = 0.25 * 360e3
    expected = [273 * hz * 2, 273 * hz * 0.4 * math.log2(1.1857), 5 * hz * 0.4 * math.log2(1.1013), 0]
    assert got.uplink_bps == pytest.approx(expected, rel=2e-3)
    link = LinkBudget(min_power_dbm=-120, min_uplink_bps=2e6)
    goal = service(budget.table([[9_000, 10_000]], cell_entry_loss_db=np.array([0, 3.0])), link)
    assert (goal.covered.tolist(), goal.limiting_link.tolist()) == ([True, False], ["uplink"] * 2)
    assert got.limiting_link[0] == "downlink"


def test_a_surface_is_reciprocal_and_a_calibrated_excess_of_power_does_not_help_the_uplink():
    gains = budget.table([[np.inf]], [100], 100)
    got = with_device(gains, Device("s", elements=1000))
    assert 10 * np.log10(got.uplink_snr) == close(got.power_dbm - 30 + 23 + 91.075)
    for offset_db, lost_db in ((4, 4), (-4, 0)):
        other = with_device(replace(gains, sector_offset_db=np.array([offset_db])), Device("s", elements=1000))
        assert 10 * np.log10(got.uplink_snr / other.uplink_snr) == close([lost_db])


def test_a_repeater_keeps_to_its_power_upwards_and_its_noise_reaches_all_users_of_its_donor():
    gains = budget.table([[np.inf, np.inf, 1000]], [100], [100, 1, np.inf])
    got = with_device(gains, replace(REPEATER, power_dbm=30, noise_figure_db=5))
    back_db = 70 + 10 - 81.39
    noise_dbm = 10 * math.log10(10**-9.1075 + 10 ** ((-89.075 + back_db) / 10))
    received_dbm = np.array([23 - 81.39 + 10 + back_db, 30 + 10 - 81.39, 23 - 101.39])
    assert 10 * np.log10(got.uplink_snr) == close(received_dbm - noise_dbm)
