import json
import math

import numpy as np
import pytest

from irsplan.errors import InputError
from irsplan.inputs.frame import LocalFrame
from irsplan.inputs.places import read_places, read_points
from irsplan.inputs.tables import NUMBERS, Column
from irsplan.params.section import TableSection
from irsplan.params.world import Area

AREA = Area(name="", latitude=48, longitude=11, size_m=200)
LATITUDE, LONGITUDE = (f"{value:.9f}" for value in LocalFrame(48, 11).to_geographic(30, -40))


def places(tmp_path, text, columns=(), **options):
    (tmp_path / "p.csv").write_text(text)
    return read_places(
        tmp_path / "p.csv",
        AREA,
        dict.fromkeys(columns, Column(within=NUMBERS)),
        **{"max_rows": 9, "what": "points"} | options,
    )


@pytest.mark.parametrize(
    "text",
    [
        f"Lat,Lon\n{LATITUDE},{LONGITUDE}",
        f"X,Y\n{LONGITUDE},{LATITUDE}",
        f"X,Y,latitude,longitude\n{LONGITUDE},{LATITUDE},{LATITUDE},{LONGITUDE}",
        f"X,Y,latitude,longitude\n649000,5318000,{LATITUDE},{LONGITUDE}",
        f"x_m,y_m,latitude,longitude\n649000,5318000,{LATITUDE},{LONGITUDE}",
        f"x_m,y_m,latitude,longitude\n30.2,-40,{LATITUDE},{LONGITUDE}",
        "x_m,y_m,latitude,longitude\n30,-40,,",
        "X (m);Y (m)\n30,0;−40 m",
        json.dumps({"type": "Point", "coordinates": [float(LONGITUDE), float(LATITUDE)]}),
    ],
)
def test_every_way_to_give_a_position(tmp_path, text):
    found = places(tmp_path, text)
    assert (found.position_m.tolist(), found.faults) == ([[30, -40]], {})


def test_degrees_minutes_and_seconds(tmp_path):
    found = places(tmp_path, "lat;lon\n48.001;11.0125\n48°00'03.6″N;E 11 00 45\n48°0.06';11:00:45")
    assert found.position_m.tolist() == [found.position_m[0].tolist()] * 3


def test_faulty_rows_are_kept_apart_so_that_they_can_be_counted(tmp_path):
    rows = ["0,0,,,-90", f"0,0,{LATITUDE},{LONGITUDE},", ",,north,11,", ",,91,11,", "5,,,,", "0,0,,,weak", "900,0,,,"]
    found = places(tmp_path, "\n".join(["x_m,y_m,lat,lon,rsrp_dbm", *rows]), ["rsrp_dbm"])
    np.testing.assert_array_equal(found.numbers("rsrp_dbm"), [-90] + [math.nan] * 6)
    found = found.within(AREA, 500, all_must=True)
    causes = ["lie 50 m from x_m", "decimal degrees", "not on the globe", "no position", "plain number", "900 m from"]
    assert sorted(found.faults) == [1, 2, 3, 4, 5, 6]
    assert all(
        f"row {at + 2}: " in found.faults[at] and cause in found.faults[at] for at, cause in enumerate(causes, 1)
    )


def test_a_list_that_is_too_long_or_lacks_a_column_is_refused(tmp_path):
    with pytest.raises(InputError, match="limit is 9"):
        places(tmp_path, "x_m,y_m\n" + "1,2\n" * 10)
    with pytest.raises(InputError, match="x_m and y_m"):
        places(tmp_path, "x_m,rsrp\n1,2\n", ["rsrp_dbm"])


def test_points_have_ids_and_heights(tmp_path):
    (tmp_path / "p.csv").write_text("id,x_m,y_m,Height (m),note\ndoor,1,2,4,\n,3,4,,x\n")
    points = read_points(tmp_path / "p.csv", AREA)
    assert points.point_id == ["door", "point-2"]
    np.testing.assert_array_equal(points.height_m, [4, math.nan])
    assert points.remarks == ["Columns of p.csv that are not used: 'note'."]


def test_a_row_of_sums_is_no_point(tmp_path):
    (tmp_path / "p.csv").write_text("id,x_m,y_m\na,1,2\nb,3,4\nTotal,4,6\n")
    assert read_points(tmp_path / "p.csv", AREA).point_id == ["a", "b"]


def test_a_heading_may_give_the_hemisphere(tmp_path):
    (tmp_path / "p.csv").write_text("Latitude (S),Longitude (°W)\n0.0005,0.0003\n")
    (position_m,) = read_points(tmp_path / "p.csv", Area.model_validate({"latitude": 0, "longitude": 0})).position_m
    assert position_m == pytest.approx([-0.0003 * 111_319, -0.0005 * 110_574], abs=0.01)


def test_an_altitude_is_no_height_unless_the_heading_vouches_for_it(tmp_path):
    (tmp_path / "p.csv").write_text("x_m,y_m,Height\n1,2,521\n")
    with pytest.raises(InputError, match="'Height' gives a height_m of 521, so it may be an altitude"):
        read_points(tmp_path / "p.csv", AREA)
    assert read_points(tmp_path / "p.csv", AREA, TableSection(columns={"height_m": "Height (m)"})).height_m == [521]
