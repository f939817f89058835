"""The change from one plan to another, and the devices that are kept."""

import json

import numpy as np
import pytest

from irsplan.errors import InputError
from irsplan.inputs.frame import LocalFrame
from irsplan.planning.items import read_placed
from irsplan.planning.revision import diff
from irsplan.radio.devices import Device

HEADING = "site_id,device,x_m,y_m,height_m,azimuth_deg,cost\n"
OLD = HEADING + "a,Panel,0,0,5,90,10\nb,Panel,100,0,5,90,10\nc,Panel,500,0,5,0,10\nd,Repeater,9,9,5,0,30\n"


def test_devices_are_kept_moved_added_and_cancelled_between_csv_and_json(tmp_path):
    (tmp_path / "old.csv").write_text(OLD)
    rows = [("a", "panel", 0.004, 0, 5, 90), ("e", "Panel", 470, 40, 5, 0), ("b", "Panel", 100, 0, 5, 120)]
    surfaces = [dict(zip(HEADING.split(","), row, strict=False)) for row in (*rows, ("d", "Cell", 9, 9, 5, 0))]
    (tmp_path / "new.json").write_text(json.dumps({"cost": 75, "coverage": 0.9, "surfaces": surfaces}))
    change = diff(tmp_path / "old.csv", tmp_path / "new.json")
    assert [each.site_id for each in change.kept] == ["a"]
    assert [(move.old.site_id, move.new.site_id, move.distance_m) for move in change.moved] == [
        ("b", "b", 0),
        ("c", "e", 50),
    ]
    assert [each.device for each in (*change.added, *change.cancelled)] == ["Cell", "Repeater"]
    assert (change.cost_change, change.coverage_change) == (15, None)
    assert change.summary().startswith("1 kept, 2 moved, 1 added, 1 cancelled.")
    same = diff(tmp_path / "new.json", tmp_path / "new.json")
    assert (len(same.kept), same.moved, same.cost_change, same.coverage_change) == (4, (), 0, 0)


def test_plans_by_index_are_compared_by_index(tmp_path):
    for name, turns in (("old", (0, 0)), ("new", (0, 1))):
        surfaces = [{"site": n, "height_index": 0, "orientation_index": turns[n], "tiles": 4 + n} for n in (0, 1)]
        (tmp_path / f"{name}.json").write_text(json.dumps({"surfaces": surfaces}))
    change = diff(tmp_path / "old.json", tmp_path / "new.json")
    assert ([each.site for each in change.kept], [move.new.label for move in change.moved]) == (
        [0],
        ["5 tiles at site 1"],
    )


def test_a_kept_device_is_read_in_degrees_and_a_row_that_contradicts_itself_is_refused(tmp_path):
    frame, path, products = LocalFrame(60, 25), tmp_path / "ordered.csv", [Device("Cell", "small-cell", power_dbm=30)]
    latitude, longitude = frame.to_geographic(30, -40)
    path.write_text(f"device,latitude,longitude,x_m,y_m,height_m\ncell,{latitude},{longitude},,,6\n")
    ((placed, _),) = read_placed(path, products, frame)
    assert np.allclose(placed[1:5], (30, -40, 6, 0), atol=1e-3)
    path.write_text(path.read_text().replace(",,,", ",35,-40,"))
    with pytest.raises(InputError, match="row 2: its latitude and longitude are not where its x_m and y_m are"):
        read_placed(path, products, frame)


def test_a_small_cell_faces_nowhere_so_turning_it_is_no_move(tmp_path):
    for name, azimuth_deg in (("old", 100), ("new", 130)):
        rows = f"S,small-cell,0,0,7,{azimuth_deg}\nR,repeater,50,0,7,{azimuth_deg}\n"
        (tmp_path / f"{name}.csv").write_text(f"device,kind,x_m,y_m,height_m,azimuth_deg\n{rows}")
    change = diff(tmp_path / "old.csv", tmp_path / "new.csv")
    assert ([each.device for each in change.kept], [each.new.device for each in change.moved]) == (["S"], ["R"])


def test_places_that_cannot_be_compared_are_not_called_the_same(tmp_path):
    (tmp_path / "old.csv").write_text("site_id,height_m,tiles\nlamp-4,6,4")
    (tmp_path / "new.csv").write_text("latitude,longitude,height_m,tiles\n48.01,11.02,6,4")
    revision = diff(tmp_path / "old.csv", tmp_path / "new.csv")
    assert (revision.kept, [move.distance_m for move in revision.moved]) == ((), [None])


PLACED = "site_id,device,latitude,longitude,x_m,y_m,height_m,azimuth_deg,cost\n"
PLACED += "a,Panel,48,11,0,0,5,90,10\nb,Panel,48.001,11,0,111.2,5,90,10\n"


@pytest.mark.parametrize(
    ("edits", "moved"),
    [
        ({"11,0,0": "11,20,0"}, [("a", 20)]),
        ({"a,Panel": "c,Panel"}, [("a", None)]),
        ({"11,0,0": "11,20,0", "b,Panel,48.001,11,0,111.2,5,90,10": ""}, [("a", 20)]),
        ({"a,Panel": "new-1,Panel"}, []),
        ({"11,0,0": "11,20,0", "11,0,111.2": "11,20,111.2"}, []),  # The area was moved.
    ],
)
def test_an_edit_to_any_one_name_of_a_place_is_a_move(tmp_path, edits, moved):
    (tmp_path / "old.csv").write_text(text := PLACED)
    for old, new in edits.items():
        text = text.replace(old, new)
    (tmp_path / "new.csv").write_text(text)
    assert [
        (each.old.site_id, each.distance_m) for each in diff(tmp_path / "old.csv", tmp_path / "new.csv").moved
    ] == moved


def test_costs_that_do_not_compare_are_not_passed_off_as_a_change(tmp_path):
    (tmp_path / "old.csv").write_text(PLACED)
    (tmp_path / "new.csv").write_text(PLACED.replace("a,Panel", "a,Repeater"))
    assert diff(tmp_path / "old.csv", tmp_path / "new.csv").cost_change is None
    for years in (5, 10):
        (tmp_path / f"{years}.json").write_text(json.dumps({"surfaces": [], "cost": 100 * years, "years": years}))
    assert "Cost: +500, with +5 years of running" in diff(tmp_path / "5.json", tmp_path / "10.json").summary()
