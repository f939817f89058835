"""Plans in a planner's terms, and what may be built where."""

from dataclasses import replace

import numpy as np
import pytest

import irsplan
from irsplan.inputs.frame import LocalFrame
from irsplan.planning.items import locations, read_items
from irsplan.planning.scenario import Scenario
from irsplan.planning.solve import evaluate
from irsplan.radio.devices import Device
from planning.brute import one_state, random_scenario, solve, table

FRAME = LocalFrame(60, 25)
LATITUDE, LONGITUDE = FRAME.to_geographic([0, 900], [0, 700])
GAINS = table(
    [0],
    np.ones((2, 2, 2, 1)),
    site_id=np.array(["a", "=b"]),
    site_position_m=np.array([[0.0, 0], [900, 700]]),
    site_latitude=np.array(LATITUDE),
    site_longitude=np.array(LONGITUDE),
    site_height_m=np.array([[5.0, 10], [5, 10]]),
    site_azimuth_deg=np.array([[359.98, 30], [90, 120]]),
)
EXPORTED = {
    "site_id": "'=b",
    "latitude": round(LATITUDE[1], 6),
    "longitude": round(LONGITUDE[1], 6),
    "x_m": 900,
    "y_m": 700,
    "height_m": 10,
    "azimuth_deg": 90,
    "tiles": 3,
    "device": "3 tiles",
    "cost": 8,
}


def edited(folder, **changes):
    row = EXPORTED | changes
    (folder / "plan.csv").write_text(f"{','.join(row)}\n{','.join(map(str, row.values()))}\n")
    return read_items(folder / "plan.csv")


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, (1, 1, 0, 3)),
        ({"tiles": 4}, (1, 1, 0, 4)),
        ({"device": "6 tiles", "tiles": ""}, (1, 1, 0, 6)),
        ({"height_m": 5, "azimuth_deg": 120}, (1, 0, 1, 3)),
        ({"site_id": "a", "azimuth_deg": 0}, (0, 1, 0, 3)),
        ({"x_m": 0, "y_m": 0, "azimuth_deg": 30}, (0, 1, 1, 3)),
        ({"site_id": "", "x_m": "", "y_m": ""}, (1, 1, 0, 3)),
    ],
)
def test_whichever_cell_of_an_exported_row_was_edited_decides(tmp_path, changes, expected):
    (each,) = evaluate(Scenario(GAINS), edited(tmp_path, **changes)).surfaces
    assert (each.site, each.height_index, each.orientation_index, each.tiles) == expected


def test_what_the_tables_lack_is_located_for_tracing_and_otherwise_refused(tmp_path):
    scenario, (latitude, longitude) = Scenario(GAINS), FRAME.to_geographic(870, 740)
    (moved,) = locations(scenario, edited(tmp_path, latitude=latitude, longitude=longitude), "plan")
    assert (moved.site_id, moved.state, moved.height_m, moved.azimuth_deg) == (None, None, 10, 90)
    assert (moved.x_m, moved.y_m) == pytest.approx((870, 740), abs=0.02)
    turned = edited(tmp_path, azimuth_deg=95)
    (at,) = locations(scenario, turned, "plan")
    assert (at.site_id, at.x_m, at.y_m, at.height_m, at.azimuth_deg, at.state) == ("=b", 900, 700, 10, 95, None)
    with pytest.raises(irsplan.InputError, match=r"plan.csv, row 2: the gain tables have no such height and azimuth"):
        evaluate(scenario, turned)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"height_m": ""}, "`height_m` is missing"),
        ({"azimuth_deg": ""}, "`azimuth_deg` is missing"),
        ({"device": "mirror"}, "there is no device 'mirror'"),
        ({"x_m": ""}, "give both x_m and y_m"),
        ({"x_m": 5, "latitude": 60}, "are not where its x_m and y_m are"),
    ],
)
def test_a_row_that_does_not_say_enough_is_refused(tmp_path, changes, message):
    with pytest.raises(irsplan.InputError, match=message):
        evaluate(Scenario(GAINS), edited(tmp_path, **changes))


def test_editing_the_tiles_of_a_stored_plan_changes_them():
    surface = solve(Scenario(GAINS)).surfaces[0].model_dump()
    assert evaluate(Scenario(GAINS), [surface | {"tiles": 7}]).cost == 12


def test_a_catalogue_of_tiles_gives_the_plans_of_the_tiles():
    catalogue = tuple(Device(f"p{tiles}", price=tiles, elements=256 * tiles, tiles=tiles) for tiles in (2, 3, 1))
    for seed, method in enumerate(("exact", "exact", "refine", "max-tile")):
        scenario = random_scenario(seed, "plain")
        plans = solve(scenario, method), solve(replace(scenario, catalogue=catalogue), method)
        assert len({tuple((s.site, s.orientation_index, s.tiles) for s in plan.surfaces) for plan in plans}) == 1


def tight(binds):
    """The cell needs 5 tiles from site 0, where 2 by 2 tiles of 0.86 m fit and 3 by 2 do not; or 9 from site 1."""
    room_m = np.tile(np.array([[2.0, 0], [64, 0]]).reshape(2, 1, 1, 1, 2), (1, 1, 1, 4, 1))
    return one_state([0], [[1 / 25], [1 / 81]], site_room_m=room_m, site_fit_binds=np.array([binds] * 2))


def test_a_panel_is_no_larger_than_fits_but_for_the_far_corners_which_warn():
    plan = solve(Scenario(tight(True)))
    assert ([(each.site, each.tiles) for each in plan.surfaces], plan.status) == ([(1, 9)], "optimal")
    with pytest.raises(irsplan.InputError, match=r"would reach into a wall.*The largest that fits is '4 tiles'"):
        evaluate(Scenario(tight(True)), [(0, 0, 0, 5)])
    assert Scenario(tight(True)).problem.cost([(0, 0, 0, 25)]) == 9
    papers = solve(Scenario(tight(False)))
    assert papers.cost == 10
    assert papers.advice[0].startswith("At site 0 the panel would reach into a wall")


def test_a_mount_has_its_own_cost_and_kinds():
    gains = one_state(
        [0], [[1], [1], [1]], site_id=np.array(list("abc")), site_mount=np.array(["wall", "pole", "mast"])
    )
    gains = irsplan.GainTable(gains.beta, gains.kappa, site_id=gains.site_id, site_mount=gains.site_mount)
    changes = {"mounts.wall.kinds": ["repeater"], "mounts.pole.cost": 7, "mounts.mast.cost": 50}
    plan = irsplan.solve(gains, irsplan.make_params(changes))
    assert (plan.surfaces[0].mount, plan.cost) == ("pole", 8)
    with pytest.raises(irsplan.InputError, match="site a takes no surface"):
        irsplan.evaluate(gains, [(0, 0, 0, 1)], irsplan.make_params(changes))
