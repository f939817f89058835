"""The seeded points, and the margin."""

import numpy as np
import pytest
import shapely

from irsplan.layout.model import Cells
from irsplan.model.details import buried
from irsplan.radio.gains import GainTable
from irsplan.radio.link_budget import LinkBudget
from irsplan.radio.service import service
from irsplan.verify.check import cell_points, closing_margin_db
from irsplan.world.model import Ground, Solid, World


def cells(*columns):
    columns = np.array(columns)
    return Cells.at(columns * 0 + 1, columns, np.array([[10.0 * column, 0, 1.5] for column in columns]))


def test_points_fill_the_open_part_of_a_cell():
    house, bridge = Solid("way/1", shapely.box(12, -9, 30, 9), 9), Solid("way/2", shapely.box(0, -9, 8, 9), 9, 5)
    points = cell_points(cells(1), 10, World([house, bridge]), count=256, seed=0)
    for points_m in points[0][0], points[1][0]:
        assert points_m.min(axis=0) == pytest.approx([5, -5, 1.5], abs=0.1)
        assert points_m.max(axis=0) == pytest.approx([11.8, 5, 1.5], abs=0.1)
        assert points_m.mean(axis=0) == pytest.approx([8.4, 0, 1.5], abs=0.05)
    assert len(np.unique(np.vstack([points[0][0], points[1][0]]), axis=0)) == 256 + 1024


def test_a_cell_keeps_its_points_whatever_the_rest_of_the_target():
    def drawn(*columns, seed=0):
        return cell_points(cells(*columns), 10, World([]), count=8, seed=seed)[0][-1]

    assert np.array_equal(drawn(3), drawn(1, 2, 3))
    assert not np.array_equal(drawn(3), drawn(3, seed=1))


@pytest.mark.parametrize(("count", "solids"), [(1, []), (4, [Solid("way/1", shapely.box(0, -9, 30, 9), 9)])])
def test_one_point_is_the_centre_and_so_are_those_of_a_cell_with_no_room(count, solids):
    points = cell_points(cells(1), 10, World(solids), count=count, seed=0)
    assert points[0].shape == (1, count, 3)
    assert (points[0] == [10, 0, 1.5]).all() and (points[1] == [10, 0, 1.5]).all()


def test_points_and_panels_stand_on_the_terrain():
    slope = World([], ground=Ground(np.array([[[-90, -90, -45], [90, -90, 45], [0, 90, 0]]], float)))  # z = x / 2
    cell = cells(1)
    cell.position_m[0, 2] += 5
    points = cell_points(cell, 10, slope, count=16, seed=0)
    for points_m in points[0][0], points[1][0]:
        assert points_m[:, 2] == pytest.approx(points_m[:, 0] / 2 + 1.5)
    assert buried(np.array([[10, 0, 4.9], [10, 0, 5.1], [-10, 0, -4.9]]), slope).tolist() == [True, False, False]


def served(power_dbm, margin_db, **goal):
    gains = GainTable(10 ** (np.array(power_dbm) / 10 - 3), np.zeros((0, 1, 1, len(power_dbm))))
    return service(gains.split(), LinkBudget(margin_db=margin_db, **goal))


@pytest.mark.parametrize(
    ("planned_dbm", "checked_dbm", "margin_db", "kept_db", "needed", "expected_db"),
    [
        ([-50, -68], [-60, -68], 0, 0, 2, 0),  # a strong cell may be overrated
        ([-63, -68], [-69, -68], 0, 0, 2, 6),  # a margin of 1 dB would leave the plan as it is
        ([-68, -68], [-69.21, -68], 0, 0, 2, 1.3),
        ([-65, -65], [-67.5, -68], 3, 0, 2, 3),  # a margin that is there to be used up
        ([-65, -65], [-69, -68], 3, 0, 2, 4),
        ([-65, -65], [-67.5, -66], 3, 3, 2, 5.5),  # one that must be kept
        ([-67, -67, -67], [-70, -75, -60], 0, 0, 2, 3),  # one of the two lost cells is enough
        ([-67, -70], [-70, -66], 0, 0, 1, 0),  # a cell that the plan gave up makes good the loss
        ([-67, -67], [-67, -np.inf], 0, 0, 2, None),
    ],
)
def test_the_margin_is_what_the_plan_overrates_the_lost_cells_by(
    planned_dbm, checked_dbm, margin_db, kept_db, needed, expected_db
):
    planned, checked, count = served(planned_dbm, margin_db), served(checked_dbm, kept_db), len(planned_dbm)
    assert closing_margin_db(planned, checked, np.ones(count), needed / count) == expected_db


def test_the_margin_counts_weights_and_wins_back_no_sinr():
    planned, weights = served([-67, -67, -67], 0), np.array([1, 8, 1])
    assert closing_margin_db(planned, served([-70, -75, -60], 0), weights, 0.5) == 8
    assert closing_margin_db(planned, served([-70, -75, -60], 0, min_sinr_db=15), weights, 0.5) is None  # 12 dB
