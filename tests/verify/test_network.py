"""`irsplan verify` with two sectors and a catalogue, in free space."""

import numpy as np
import pytest

from irsplan.layout.model import Sectors
from irsplan.verify.record import summary_text
from verify import open_field
from verify.open_field import CELLS_M, CENTRE_M, SITE_ID, STATION_M, friis

SECOND_M = np.array([-40.0, 80, 25])
SECTORS = "id,x_m,y_m,height_m,power_dbm\nA,30,90,25,30\nB,-40,80,25,36\n"
CATALOGUE = """name,kind,price,elements,loss_db,phase_bits,power_dbm
Smooth,surface,1,1000,2,,
Coarse,surface,1,4000,0,1,
Pico,small-cell,1,,,,-10
"""
PLAIN = "verify={spherical: false, cosine: false, points_per_cell: 1}"


def checked(root, devices, *settings, **layout):
    (root / "sectors.csv").write_text(SECTORS)
    (root / "devices.csv").write_text(CATALOGUE)
    sectors = Sectors(np.array(["A", "B"]), np.array([STATION_M, SECOND_M]), np.array([25.0, 25]))
    files = "network.file=sectors.csv", "radio.frequency_hz=2.8e9", "catalogue.file=devices.csv"
    return open_field.checked(*files, *settings, devices=devices, root=root, sectors=sectors, **layout)


def decibels(*ends_m):
    return 20 * np.log10(np.abs(friis(np.linalg.norm(np.diff(ends_m, axis=0), axis=1))).prod())


@pytest.mark.parametrize(("donor", "station_m", "power_dbm"), [("A", STATION_M, 30), ("B", SECOND_M, 36)])
def test_a_surface_is_fed_by_its_own_donor_with_its_own_loss(tmp_path, donor, station_m, power_dbm):
    result = checked(tmp_path, {SITE_ID: {"device": "Smooth", "donor": donor}}, PLAIN)
    expected_dbm = power_dbm + decibels(station_m, CENTRE_M, CELLS_M[2]) + 10 * np.log10(2 * 1000**2) - 2
    assert result.cases["ideal"].power_dbm[2] == pytest.approx(expected_dbm, abs=0.011)
    assert result.cases["ideal"].power_dbm == pytest.approx(result.cases["planned"].power_dbm, abs=0.011)
    assert result.direct_dbm[0] == pytest.approx(36 + decibels(SECOND_M, CELLS_M[0]), abs=0.011)  # powers do not add
    assert result.surfaces[0].donor == donor


def test_a_product_keeps_its_own_phase_steps(tmp_path):
    cases = checked(tmp_path, {SITE_ID: {"device": "Coarse", "donor": "B"}}, PLAIN).cases
    assert cases["ideal"].power_dbm == cases["one_bit"].power_dbm
    assert cases["ideal"].power_dbm[2] == pytest.approx(cases["planned"].power_dbm[2], abs=0.2)


def test_a_small_cell_is_taken_as_planned_and_named(tmp_path):
    result = checked(tmp_path, {"wall": {"device": "Pico"}})
    expected_dbm = -10 + decibels([19.3, -10, 10], CELLS_M[3])
    assert [case.power_dbm[3] for case in result.cases.values()] == pytest.approx([expected_dbm] * 5, abs=0.011)
    assert "Not checked: small cell 1." in summary_text(result) and not result.surfaces


def test_a_cell_is_judged_by_its_sinr_and_its_weight(tmp_path):
    # The cosine pattern takes over 1 dB from the last cell, which has only noise, at −87 dBm.
    surface, weights = {SITE_ID: {"device": "Smooth", "donor": "B"}}, (1, 1, 1, 7)
    planned_db = 36 + decibels(SECOND_M, CENTRE_M, CELLS_M[3]) + 10 * np.log10(2 * 1000**2) - 2 + 87.08
    goal = f"plan={{min_power_dbm: -90, min_sinr_db: {planned_db - 1:.2f}}}"
    result = checked(tmp_path, surface, goal, "verify.points_per_cell=1", weights=weights)
    planned, ideal = result.cases["planned"], result.cases["ideal"]
    assert min(ideal.power_dbm) > -90
    assert planned.coverage >= 0.7 and ideal.coverage <= 0.3
    assert (planned.holds, ideal.holds, ideal.margin_db) == (True, False, None)
