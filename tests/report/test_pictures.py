"""Colours, scenery and the 3D picture."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import shapely
from PIL import Image

from irsplan.project import outputs
from irsplan.report import scenery
from irsplan.report.colours import PowerScale
from irsplan.report.pictures import coverage_maps
from irsplan.report.scene_view import View, scene_picture
from irsplan.report.scenery import Window
from irsplan.world.foliage import Foliage
from irsplan.world.model import Ground, Solid, Street, World
from report.example import example
from small_scenes import quad, wall

SLOPE = Ground(np.array([[[-900, -900, -90], [900, -900, 90], [0, 900, 0]]], float))  # z = x / 10
PLAN = np.dstack([*np.meshgrid(range(200), range(200)), *np.full((2, 200, 200), 255)]).astype(np.uint8)  # 5 x, 5 y


@pytest.mark.parametrize("picture", [outputs.COVERAGE_MAPS, outputs.SCENE_PICTURE])
def test_pictures_show_a_cell_in_its_colour_and_the_surfaces(reported, picture):
    counts = {colour: count for count, colour in Image.open(reported / picture).convert("RGB").getcolors(10**6)}

    def pixels(rgb):
        return sum(count for colour, count in counts.items() if np.abs(np.subtract(colour, rgb)).max() <= 1)

    assert pixels(255 * PowerScale(-68).rgba([-65])[0, :3]) > 1000
    assert pixels((255, 225, 53)) > 300


@pytest.mark.parametrize("no_link_power_dbm", [-90, -68, -50])
def test_only_covered_cells_are_blue(no_link_power_dbm):
    red, _, blue, _ = PowerScale(-68, no_link_power_dbm).rgba([-np.inf, -200, -68.001, -68 - 1e-9, -68, 0]).T
    assert (blue > red).tolist() == [False, False, False, True, True, True]


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0]])
def test_the_nearer_face_hides_the_farther_whatever_the_order(order):
    walls = np.array(wall((0, 0), (10, 0), 0, 10) + wall((0, 5), (10, 5), 0, 15), float)
    view = View(walls[order], np.zeros((0, 3)), 180, 45)
    picture = view.picture(np.repeat([[1, 0, 0, 1], [0, 0, 1, 1]], 2, axis=0)[order], PLAN, Window(0, 0, 40))
    # From 45° the near wall hides the far one up to 10 − 5 m. East is to the right.
    low, high = view.project([[5, 5, 3], [5, 5, 8]]).astype(int)
    assert picture[low[1], low[0], :3].tolist() == [255, 0, 0]
    assert picture[high[1], high[0], :3].tolist() == [0, 0, 255]
    assert high[1] > low[1]
    assert view.project([10, 0, 0])[0] > view.project([0, 0, 0])[0]


@pytest.mark.parametrize(
    ("threshold_dbm", "set_dbm", "low_dbm"), [(-68, -90, -90), (-87, -90, -109), (-68, -80, -80), (-68, -70, -78)]
)
def test_the_scale_leaves_room_below_any_threshold(threshold_dbm, set_dbm, low_dbm):
    assert PowerScale(threshold_dbm, set_dbm).ticks()[::2] == [low_dbm, threshold_dbm, threshold_dbm + 30]


def test_a_hill_hides_the_ground_behind_it():
    profile = pairwise([(0, 0), (10, 15), (20, 0), (40, 0)])
    hill = np.array([face for near, far in profile for face in quad((0, *near), (40, *near), (40, *far), (0, *far))])
    view = View(hill, np.zeros((0, 3)), 180, 45)
    # From 45° a crest of 15 m at y = 10 hides level ground up to y = 25.
    assert view.shows(np.array([[20, 5, 7.5], [20, 22, 0], [20, 28, 0]])).tolist() == [True, False, True]
    column, row, _ = view.project([30, 4, 6]).astype(int)
    assert view.picture(np.zeros((6, 4)), PLAN, Window(0, 0, 40))[row, column, :2] == pytest.approx([150, 20], abs=1)


def test_a_hidden_panel_is_not_drawn_on_the_nearer_roof(tmp_path):
    findings = example()
    tower = Solid("way/3", shapely.box(0, -10, 25, 8), 60)  # between the viewer and surface 2
    axes = scene_picture(replace(findings, world=replace(findings.world, solids=[tower]))).axes[0]
    assert len(axes.patches) == 1
    assert [flag.get_bbox_patch().get_facecolor()[2] == 1 for flag in axes.texts if flag.get_bbox_patch()] == [
        False,
        True,
    ]
    assert "hidden" in axes.get_title()


def test_contours_lie_at_round_altitudes():
    ground = scenery.relief(World([], ground=SLOPE, altitude_m=103.5), Window(-50, -50, 100))
    assert ground.step_m == 2
    assert sorted(line[:, 0].mean() for line in ground.contours_m) == pytest.approx([-35, -15, 5, 25, 45])
    assert scenery.relief(World([]), Window(-50, -50, 100)) is None


def test_trees_are_outlined_where_they_stand():
    height_m = np.zeros((10, 20), np.float32)
    height_m[:4, 12:] = 9
    (ring,) = scenery.tree_rings(World([], vegetation=Foliage((100, 200), 2, 0 * height_m, height_m, 0 * height_m)))
    assert shapely.Polygon(ring).bounds == pytest.approx((124, 200, 140, 208))


def test_a_street_is_named_once_along_itself_and_clear_of_others():
    lines = {"Long Road": [(90, 90), (-90, -90)], "Cross Lane": [(-90, 90), (90, -90)], "Far Way": [(0, 70), (9, 70)]}
    world = World([], streets=[Street(name, "residential", shapely.LineString(line)) for name, line in lines.items()])
    first, second = sorted(scenery.placed(scenery.street_labels(world), Window(-50, -50, 100), 3, np.zeros((0, 2))))
    assert (first.text, first.angle_deg, first.x_m) == ("Cross Lane", -45, -first.y_m)
    assert (second.text, second.angle_deg, second.x_m) == ("Long Road", 45, second.y_m)
    assert np.hypot(first.x_m - second.x_m, first.y_m - second.y_m) > 10


def test_a_target_that_is_spread_over_a_town_is_drawn_part_by_part():
    near = example()
    position_m = near.layout.cells.position_m + np.outer([0, 0, 0, 0, 1, 1], [3000, 0, 0])
    far = replace(near, layout=replace(near.layout, cells=replace(near.layout.cells, position_m=position_m)))
    assert len(coverage_maps(near).axes) == 2
    panels = coverage_maps(far).axes
    shown = [[west < x_m < east for x_m in position_m[:, 0]] for west, east in (axes.get_xlim() for axes in panels)]
    assert shown == [[True] * 4 + [False] * 2] * 2 + [[False] * 4 + [True] * 2] * 2
    assert max(np.ptp(axes.get_xlim()) for axes in panels) < 200
    numbers = [[text.get_text() for text in axes.texts if text.get_text() in ("1", "2")] for axes in panels]
    assert numbers == [[], ["1", "2"], [], []]
