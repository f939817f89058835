"""`compare` and `calibrate` on a workspace: one house in a field, and readings that follow Friis's formula."""

import csv
import json

import numpy as np
import pytest
from irsplan.stages import compare

import irsplan
from irsplan.errors import InputError, ParameterError, StaleError
from irsplan.project import outputs
from irsplan.radio.calibration.record import read_calibration

HOUSE = [[0.0005, 0.0005], [0.0007, 0.0005], [0.0007, 0.0007], [0.0005, 0.0007], [0.0005, 0.0005]]  # 55 to 78 m


def friis_db(distance_m):
    return 20 * np.log10(distance_m * 2.8) + 32.448


def test_a_drive_test_is_searched_once_and_reaches_the_gains(tmp_path, monkeypatch):
    house = {"type": "Feature", "properties": {"height": 6}, "geometry": {"type": "Polygon", "coordinates": [HOUSE]}}
    (tmp_path / "town.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [house]}))
    x, y = (each.ravel() for each in np.meshgrid(np.arange(-135, 0, 20), np.arange(-135, 140, 30)))
    rsrp_dbm = 30 - 10 * np.log10(3276) - friis_db(np.sqrt(x**2 + y**2 + 23.5**2)) - 4
    rows = [",".join(map(str, row)) for row in zip(x, y, rsrp_dbm, strict=True)]
    (tmp_path / "drive.csv").write_text("\n".join(["x_m,y_m,rsrp", *rows, "65,65,-120", rows[0]]))
    params = irsplan.make_params(
        {
            "area": {"latitude": 0, "longitude": 0, "size_m": 300},
            "osm.source": "town.geojson",
            "base_station": {"latitude": 0, "longitude": 0},
            "trace": {"reflections": 0, "diffractions": 0, "rays": 100},
            "target": {"rows": [10, 11], "columns": [5, 6]},
            "measurements.file": "drive.csv",
        }
    )
    for stage in ("fetch", "scene"):
        irsplan.run_stage(stage, params, tmp_path)

    ideal = compare.run(tmp_path, params)
    assert (ideal.points, ideal.left_out, ideal.out_of_sight) == (70, {"repeated": 1, "indoors": 1}, None)
    assert (ideal.bias_db, ideal.rmse_db, ideal.rmse_after_offset_db) == pytest.approx((4, 4, 0), abs=0.01)
    with (tmp_path / compare.POINTS_CSV).open() as stream:
        assert [row["error_db"] for row in csv.DictReader(stream)] == ["4.0"] * 70

    params = irsplan.make_params({"propagation.model": "street"}, params)
    irsplan.run_stage("trace", params, tmp_path)
    with pytest.raises(InputError, match="irsplan calibrate"):
        irsplan.run_stage("kappa", params, tmp_path)
    monkeypatch.setattr(Tracer, "trace", lambda *arguments, **options: pytest.fail("searched again"))
    irsplan.run_stage("calibrate", params, tmp_path)
    result = read_calibration(tmp_path / outputs.CALIBRATION)
    assert result.comparison.rmse_after_offset_db > 1
    assert result.propagation.clutter_db_per_100m < 2
    assert result.radio_error_db < 0.5
    assert (tmp_path / compare.PICTURE).is_file() and (tmp_path / outputs.CALIBRATION_PICTURE).is_file()

    irsplan.run_stage("kappa", params, tmp_path)
    gains = irsplan.read_gains(tmp_path / outputs.GAINS)
    distance_m = np.linalg.norm(gains.cell_position_m - [0, 0, 25], axis=1)
    assert 10 * np.log10(gains.beta) == pytest.approx(-friis_db(distance_m) - 4, abs=0.5)

    (tmp_path / "drive.csv").write_text("\n".join(["x_m,y_m,rsrp", *rows[1:]]))
    with pytest.raises(StaleError, match=r"drive\.csv has changed"):
        irsplan.run_stage("kappa", params, tmp_path)
    without = irsplan.make_params({"measurements.file": None}, params)
    irsplan.run_stage("kappa", without, tmp_path)
    assert irsplan.read_gains(tmp_path / outputs.GAINS).beta != pytest.approx(gains.beta, rel=0.01, abs=0)
    with pytest.raises(ParameterError, match=r"measurements\.file"):
        compare.run(tmp_path, without)
