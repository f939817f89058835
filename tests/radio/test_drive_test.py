"""`compare` and `calibrate` on a workspace: one house in a field, and readings that follow Friis's formula."""

import csv
import json

import numpy as np
import pytest

import irsplan
from irsplan.errors import ParameterError
from irsplan.project import outputs
from irsplan.project.commands import write_comparison

HOUSE = [[0.0005, 0.0005], [0.0007, 0.0005], [0.0007, 0.0007], [0.0005, 0.0007], [0.0005, 0.0005]]  # 55 to 78 m


def friis_db(distance_m):
    return 20 * np.log10(distance_m * 2.8) + 32.448


def test_a_drive_test_is_searched_once_and_reaches_the_gains(tmp_path, searches):
    house = {"type": "Feature", "properties": {"height": 6}, "geometry": {"type": "Polygon", "coordinates": [HOUSE]}}
    (tmp_path / "town.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [house]}))
    x, y = (each.ravel() for each in np.meshgrid(np.arange(-135, 0, 20), np.arange(-135, 140, 30)))
    rsrp_dbm = 30 - 10 * np.log10(3276) - friis_db(np.sqrt(x**2 + y**2 + 23.5**2)) - 4
    rows = [",".join(map(str, row)) for row in zip(x, y, rsrp_dbm, strict=True)]
    (tmp_path / "drive.csv").write_text("\n".join(["x_m,y_m,rsrp", *rows, "65,65,-120", rows[0]]))
    params = irsplan.make_params(
        {
            "preset": "paper",
            "area": {"latitude": 0, "longitude": 0, "size_m": 300},
            "osm.source": "town.geojson",
            "base_station": {"latitude": 0, "longitude": 0},
            "trace": {"reflections": 0, "diffractions": 0, "rays": 100},
            "target": {"rows": [10, 11], "columns": [5, 6]},
            "measurements.file": "drive.csv",
        }
    )
    model = irsplan.Workspace(tmp_path, params).model
    ideal = write_comparison(tmp_path, model.drive, params)
    assert (ideal.points, ideal.left_out, ideal.out_of_sight) == (70, {"repeated": 1, "indoors": 1}, None)
    assert (ideal.bias_db, ideal.rmse_db, ideal.rmse_after_offset_db) == pytest.approx((4, 4, 0), abs=0.01)
    assert ideal.line.rmse_db == pytest.approx(0, abs=0.01)
    with (tmp_path / outputs.COMPARED_POINTS).open() as stream:
        assert [row["error_db"] for row in csv.DictReader(stream)] == ["4.0"] * 70
    assert (tmp_path / outputs.COMPARISON_PICTURE).is_file()

    street = model.edited(["propagation.model=street"])
    result = street.calibration
    assert result.comparison.rmse_after_offset_db > 1
    assert result.propagation.clutter_db_per_100m < 3
    assert result.held_out.physical.rmse_db < 0.5
    distance_m = np.linalg.norm(street.gains.cell_position_m - [0, 0, 25], axis=1)
    assert 10 * np.log10(street.gains.beta) == pytest.approx(-friis_db(distance_m) - 4, abs=0.5)

    searches.clear()
    street.edited(["propagation={model: street, shadow_share: 0.3, yard_db: 2, clutter_height_m: 5}"]).gains.beta.sum()
    assert not searches
    without = street.edited(["measurements.file=null"])
    assert without.gains.beta != pytest.approx(street.gains.beta, rel=0.01, abs=0)
    with pytest.raises(ParameterError, match=r"measurements\.file"):
        write_comparison(tmp_path, without.drive, params)


def test_a_proposed_tilt_is_applied_after_calibration_and_a_listed_one_is_questioned(town):
    header = "id,x_m,y_m,height_m,azimuth_deg,downtilt_deg,antenna,gain_dbi,vertical_beamwidth_deg"
    (town / "sectors.csv").write_text(f"{header}\na,5,-45,8,0,4,sector,15,10")
    (town / "changes.csv").write_text("id,downtilt_deg\na,12")
    model = irsplan.Workspace(town).model.edited(["network.file=sectors.csv", "propagation.model=street"])
    points_m = np.array([(x, y) for x in range(-45, 50, 10) for y in (-35, -25, -15, 15, 25, 35, 45)], float)

    def power_dbm(of):
        return of.predict(points_m, np.full(len(points_m), np.nan)).columns()["power_dbm"]

    rows = [f"{x},{y},{level}" for (x, y), level in zip(points_m, power_dbm(model), strict=True)]
    (town / "drive.csv").write_text("\n".join(["x_m,y_m,power_dbm", *rows]))
    driven, change = "measurements={file: drive.csv, block_m: 20}", "network.changes=changes.csv"
    expected_db = power_dbm(model.edited([change])) - power_dbm(model)
    assert np.nanmin(expected_db) < -4
    found_db = power_dbm(model.edited([driven, change])) - power_dbm(model.edited([driven]))
    assert found_db == pytest.approx(expected_db, abs=0.5, nan_ok=True)

    (town / "sectors.csv").write_text(f"{header}\na,5,-45,8,0,12,sector,15,10")
    assert "network.changes" in model.edited([driven]).calibration.warnings[-1]
