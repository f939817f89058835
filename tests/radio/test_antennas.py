import math
from dataclasses import replace

import numpy as np
import pytest

from irsplan.errors import InputError
from irsplan.params.network import Antenna
from irsplan.radio.antennas import SectorAntenna, antenna_of
from radio.patterns import planet_text


def read_planet(path):
    return antenna_of(Antenna(file=str(path)))


def gain_dbi(antenna, azimuth_deg, down_deg):
    azimuth, down = math.radians(azimuth_deg), math.radians(down_deg)
    direction = [math.sin(azimuth) * math.cos(down), math.cos(azimuth) * math.cos(down), -math.sin(down)]
    return 20 * math.log10(antenna.amplitude(np.array([direction]))[0])


@pytest.fixture
def planet(tmp_path):
    def read(text=None, encoding="utf-8"):
        (tmp_path / "p.msi").write_bytes((text or planet_text()).encode(encoding))
        return read_planet(tmp_path / "p.msi")

    return read


def test_a_sector_is_three_decibels_down_at_half_its_beamwidths():
    panel = antenna_of(
        Antenna(
            pattern="sector",
            azimuth_deg=90,
            peak_gain_dbi=17,
            horizontal_beamwidth_deg=90,
            vertical_beamwidth_deg=8,
            electrical_tilt_deg=6,
        )
    )
    found = [gain_dbi(panel, *angles) for angles in ((90, 6), (135, 6), (90, 10), (90, 2), (45, 2), (270, 6))]
    assert found == pytest.approx([17, 14, 14, 14, 11, -8])


def test_a_panel_has_higher_side_lobes_than_one_element():
    panel, element = SectorAntenna(0, 0, 17, 65, 8), SectorAntenna()
    assert [gain_dbi(panel, *angles) for angles in ((0, 60), (32.5, 60), (180, 0))] == pytest.approx([-3, -6, -8])
    assert [gain_dbi(element, *angles) for angles in ((0, 32.5), (180, 0))] == pytest.approx([5, -22])


@pytest.mark.parametrize("keys", [{"azimuth_deg": 0}, {"horizontal_beamwidth_deg": 90}, {}])
@pytest.mark.parametrize("gain", [11, 17])
def test_a_gain_without_a_beamwidth_radiates_about_what_it_is_fed(keys, gain):
    antenna = antenna_of(Antenna(peak_gain_dbi=gain, **keys))
    across, up = np.meshgrid(np.arange(-180, 180.0), np.linspace(-1, 1, 2001))
    mean = np.mean(10 ** (antenna.gain_dbi(across, np.degrees(np.arcsin(up))) / 10))
    assert abs(10 * math.log10(mean)) < 1.2
    assert gain_dbi(antenna, 0, 0) == pytest.approx(gain)
    assert (gain_dbi(antenna, 180, 0) == pytest.approx(gain)) == (not keys)


@pytest.mark.parametrize(("tilt_deg", "peak_deg"), [(None, 4), (9, 9), (0, 0)])
def test_an_electrical_tilt_shifts_a_files_cut_from_its_own_peak(tmp_path, tilt_deg, peak_deg):
    (tmp_path / "p.msi").write_text(planet_text("20 dBi"))
    antenna = antenna_of(Antenna(file="p.msi", electrical_tilt_deg=tilt_deg), tmp_path)
    assert [gain_dbi(antenna, 0, peak_deg + off) for off in (-3, 0, 3)] == pytest.approx([17, 20, 17])


def test_what_the_cuts_share_where_they_cross_counts_once(planet):
    two_lobes = planet(
        planet_text("6 dBi", lambda angle: 8 * math.cos(math.radians(angle)) ** 2, lambda angle: 8 + (angle % 180) / 10)
    )
    assert [gain_dbi(two_lobes, *angles) for angles in ((90, 0), (0, 0), (90, 20))] == pytest.approx([6, -2, 4])


def test_a_mechanical_tilt_lifts_the_back_and_an_electrical_one_lowers_it():
    wide = SectorAntenna(0, 0, 10, horizontal_beamwidth_deg=360, vertical_beamwidth_deg=20)
    mechanical, electrical = replace(wide, downtilt_deg=5), replace(wide, electrical_tilt_deg=5)
    assert [gain_dbi(mechanical, *angles) for angles in ((0, 5), (180, -5), (180, 5), (90, 0))] == pytest.approx(
        [10, 7, 4, 9.25]
    )
    assert [gain_dbi(electrical, *angles) for angles in ((0, 5), (180, -5), (180, 5))] == pytest.approx([10, 4, 7])


def test_an_isotropic_antenna_ignores_every_setting():
    antenna = antenna_of(Antenna(pattern="isotropic", peak_gain_dbi=20))
    assert (antenna.peak_amplitude, gain_dbi(replace(antenna, downtilt_deg=9), 123, 45)) == (1, 0)


@pytest.mark.parametrize(
    ("gain", "dbi"), [("15 dBd", 17.15), ("15", 17.15), ("15 dBi", 15), ("15,5DBI", 15.5), ("(dBi) 15", 15)]
)
def test_a_files_gain_is_in_dbd_unless_it_says_dbi(planet, gain, dbi):
    antenna = planet(planet_text(gain))
    assert gain_dbi(antenna, 0, 4) == pytest.approx(dbi)
    assert antenna.peak_amplitude == pytest.approx(10 ** (dbi / 20))


def test_the_cuts_add_clockwise_and_downwards_up_to_the_horizontal_ones_largest(planet):
    antenna = replace(planet(planet_text("20 dBi")), azimuth_deg=90)
    found = [gain_dbi(antenna, *angles) for angles in ((120, 4), (60, 4), (90, 0), (120.5, 6.5), (90, 60), (270, 4))]
    assert found == pytest.approx([17, 14, 16, 14.45, -5, -5])


def test_the_front_and_back_of_a_tilted_file(planet):
    antenna = replace(
        planet(planet_text("20 dBi", lambda angle: 30 if angle == 90 else 10 * (90 < angle < 270))), downtilt_deg=6
    )
    assert [gain_dbi(antenna, 0, down) for down in (10, 4)] == pytest.approx([20, 14])
    assert [gain_dbi(antenna, 180, down) for down in (-2, 10)] == pytest.approx([10, -2])


def test_an_omnidirectional_file_keeps_its_vertical_cut(planet):
    assert gain_dbi(planet(planet_text("10 dBi", lambda _: 0)), 200, 14) == pytest.approx(0)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace(" ", "\t").replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text.replace(".", ",").lower(), "utf-16"),
        (lambda text: text.replace(" ", ",").replace("NAME,Test", "COMMENT 65° panel\n\n"), "cp1252"),
        (
            lambda text: "\n".join(
                line.replace(" ", " -") if line[:1].isdigit() else line for line in text.split("\n")
            ),
            "ascii",
        ),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(planet, change, encoding):
    assert planet(change(planet_text()), encoding) == planet()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (planet_text().replace("GAIN", "GIAN"), "no line that starts with GAIN"),
        (planet_text("nan"), "line 3: GAIN must be like"),
        (planet_text().replace("\n7 0.70", "\n7 low"), "line 13: must hold an angle"),
        (planet_text()[:-400], r"line 366: the VERTICAL cut has 3\d\d lines, not 360"),
        (planet_text()[:-2000].replace("VERTICAL 360", "VERTICAL") + "0", "does not go round the circle"),
        (planet_text(horizontal=lambda angle: 15 - angle / 9), "both signs"),
        (planet_text() * 2, "GAIN comes twice"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_told_its_line_and_the_remedy(planet, text, cause):
    with pytest.raises(InputError, match=cause):
        planet(text)


def test_the_vendors_files(shared):
    panel = read_planet(shared / "antennas/B800A065-18-4E.pln")
    assert gain_dbi(panel, 0, 4) == pytest.approx(13.6 + 2.15, abs=0.3)
    assert gain_dbi(panel, 32.5, 4) == pytest.approx(13.6 + 2.15 - 3, abs=0.3)
    twin = read_planet(shared / "antennas/AMB4520R8v06_1845_P45_04T_y1.msi")
    assert gain_dbi(twin, 0, 4) == pytest.approx(16.46 + 2.15 - 7.45, abs=0.1)
    assert gain_dbi(twin, 31, 4) == pytest.approx(16.46 + 2.15, abs=0.1)
