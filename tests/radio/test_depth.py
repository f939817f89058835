"""Skipping weak links, against a search that skips nothing."""

import numpy as np
import pytest

from irsplan.params.propagation import Trace
from irsplan.radio.links import SLACK_DB, Depth, cut_to_depth, strongest_paths
from irsplan.radio.search import Ends, Search
from irsplan.tracing.scene import Scene
from small_scenes import mesh_of, quad, wall

SITES_M = np.array([[-20.0, y, 8] for y in (-25, 0, 25)])
CELLS_M = np.array([[x, y, 1.5] for x in (-10.0, 3, 12, 60) for y in (-30, 2, 45)])
ENDS = Ends(np.array([[-45.0, -25, 12]]), SITES_M, CELLS_M)
SEARCH = Trace(rays=3000, reflections=2)
MESH = mesh_of([*wall((0, -35), (0, 35), 0, 25), *wall((20, -9), (20, 50), 0, 14), *wall((-30, 5), (-30, 40), 0, 40)])


def searched(depth=None, spare_depth=None):
    return Search(SEARCH, 2.8e9, depth=depth, spare_depth=spare_depth).by_way_of_sites(Scene(MESH), ENDS)


@pytest.fixture(scope="module")
def everything():
    feeds, paths = searched()
    return strongest_paths(feeds)[0], paths


def cut(everything, depth):
    return cut_to_depth(everything[1], depth, everything[0], SEARCH.skip_db, SEARCH.prune_db)


@pytest.mark.parametrize("depth", [Depth(142), Depth(172), Depth(152, 82), Depth(absolute_db=92)], ids=str)
def test_the_tables_do_not_depend_on_how_deep_the_search_went(everything, depth):
    expected = cut(everything, depth)
    assert len(expected)
    for spare in (depth, Depth(depth.relative_db + 10, depth.absolute_db + 20)):
        found = searched(depth, spare)[1]
        assert all(np.array_equal(values, found.arrays()[name]) for name, values in expected.arrays().items())


def test_a_link_is_kept_whole_if_it_comes_near_the_threshold_or_near_its_cells_best(everything):
    feed, paths = everything
    potential = 10**15.2 * feed[:, None] * strongest_paths(paths)
    wanted = potential >= 10**-1.5 * np.minimum(potential.max(axis=0), 1)
    assert (potential.max(axis=0) < 0.01).any()
    assert (potential.max(axis=0) > 1).any()
    assert (potential[~wanted] > 0).any()
    assert np.array_equal(cut(everything, Depth(152)).link_gain(), paths.link_gain() * wanted)


def test_a_search_holds_a_slightly_better_link_budget_and_any_worse_one():
    for level_db in np.arange(150, 175, 0.7):
        searched = Depth(level_db).stepped(SLACK_DB)
        assert all(searched.holds(Depth(level_db + change).stepped()) for change in (-30, 0, 3.9))
        assert not searched.holds(Depth(level_db + 15).stepped())


@pytest.mark.parametrize(("feed_m", "cell_m", "finds_all"), [(30, 300, True), (50, 300, False), (30, 200, False)])
def test_a_well_fed_site_with_far_cells_finds_mirrors_that_fall_between_the_usual_rays(feed_m, cell_m, finds_all):
    """Eight mirrors of 5 m ring the middle of the link. 5,000 rays are 9 m apart there, and 100,000 are 2 m."""
    turns = np.radians(np.arange(8) * 45 + 10)
    centres = np.column_stack([np.full(8, cell_m / 2), 90 * np.cos(turns), 90 * np.sin(turns)])
    mirrors = []
    for centre, across in zip(centres, np.column_stack([0 * turns, -np.sin(turns), np.cos(turns)]), strict=True):
        mirrors += quad(*(centre + 2.5 * (a * across + [b, 0, 0]) for a, b in ((1, 1), (1, -1), (-1, -1), (-1, 1))))
    ends = Ends(np.array([[-float(feed_m), 0, 0]]), np.zeros((1, 3)), np.array([[cell_m, 0.0, 0]]))
    search = Search(Trace(diffractions=0, reflections=1, prune_db=40), 2.8e9)
    found = search.by_way_of_sites(Scene(mesh_of([], metal=mirrors)), ends)[1]
    assert (len(found) == 9) == finds_all
