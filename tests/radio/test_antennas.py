import math
from dataclasses import replace

import numpy as np
import pytest

from irsplan.errors import InputError
from irsplan.params.network import Antenna
from irsplan.radio.antennas import SectorAntenna, antenna_of, read_planet
from radio.patterns import planet_text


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
    assert found == pytest.approx([17, 14, 14, 14, 11, -13])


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
