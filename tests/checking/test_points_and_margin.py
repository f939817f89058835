"""The seeded points, and the margin."""

import numpy as np
import pytest
import shapely

from irsplan.checking.elements.powers import cell_points
from irsplan.checking.elements.verifier import closing_margin_db
from irsplan.layout.model import Cells
from irsplan.radio.link_budget import LinkBudget
from irsplan.world.solids import Solid


def cells(*columns):
    columns, nowhere = np.array(columns), np.zeros(len(columns), bool)
    return Cells(columns * 0 + 1, columns, np.array([[10.0 * column, 0, 1.5] for column in columns]), nowhere, nowhere)


def test_points_fill_the_open_part_of_a_cell():
    house, bridge = Solid("way/1", shapely.box(12, -9, 30, 9), 9), Solid("way/2", shapely.box(0, -9, 8, 9), 9, 5)
    points = cell_points(cells(1), 10, [house, bridge], count=256, seed=0)
    for points_m in points.checked_m[0], points.spare_m[0]:
        assert points_m.min(axis=0) == pytest.approx([5, -5, 1.5], abs=0.1)
        assert points_m.max(axis=0) == pytest.approx([11.8, 5, 1.5], abs=0.1)
        assert points_m.mean(axis=0) == pytest.approx([8.4, 0, 1.5], abs=0.05)
    assert len(np.unique(np.vstack([points.checked_m[0], points.spare_m[0]]), axis=0)) == 256 + 1024


def test_a_cell_keeps_its_points_whatever_the_rest_of_the_target():
    def drawn(*columns, seed=0):
        return cell_points(cells(*columns), 10, [], count=8, seed=seed).checked_m[-1]

    assert np.array_equal(drawn(3), drawn(1, 2, 3))
    assert not np.array_equal(drawn(3), drawn(3, seed=1))


@pytest.mark.parametrize(("count", "solids"), [(1, []), (4, [Solid("way/1", shapely.box(0, -9, 30, 9), 9)])])
def test_one_point_is_the_centre_and_so_are_those_of_a_cell_with_no_room(count, solids):
    points = cell_points(cells(1), 10, solids, count=count, seed=0)
    assert points.checked_m.shape == (1, count, 3)
    assert (points.checked_m == [10, 0, 1.5]).all() and (points.spare_m == [10, 0, 1.5]).all()


@pytest.mark.parametrize(
    ("planned_dbm", "checked_dbm", "margin_db", "needed", "expected_db"),
    [
        ([-50, -68], [-60, -68], 0, 2, 0),  # a strong cell may be overrated
        ([-63, -68], [-69, -68], 0, 2, 6),  # a margin of 1 dB would leave the plan as it is
        ([-68, -68], [-69.21, -68], 0, 2, 1.3),
        ([-65, -65], [-67.5, -68], 3, 2, 3),  # the margin is there to be used up
        ([-65, -65], [-69, -68], 3, 2, 4),
        ([-67, -67, -67], [-70, -75, -60], 0, 2, 3),  # one of the two lost cells is enough
        ([-67, -70], [-70, -66], 0, 1, 0),  # a cell that the plan gave up makes good the loss
        ([-67, -67], [-67, -np.inf], 0, 2, None),
    ],
)
def test_the_margin_is_what_the_plan_overrates_the_lost_cells_by(
    planned_dbm, checked_dbm, margin_db, needed, expected_db
):
    planned_mw, checked_mw = 10 ** (np.array([planned_dbm, checked_dbm]) / 10)
    assert closing_margin_db(planned_mw, checked_mw, LinkBudget(margin_db=margin_db), needed) == expected_db
