"""Skipping weak links, against a search that skips nothing."""

import numpy as np
import pytest

from irsplan.params.trace import Trace
from irsplan.radio.depth import SLACK_DB, Depth, cut_to_depth, strongest_paths
from irsplan.radio.survey import Survey
from irsplan.tracing.tracer import Tracer
from small_scenes import mesh_of, wall

SITES_M = np.array([[-20.0, y, 8] for y in (-25, 0, 25)])
CELLS_M = np.array([[x, y, 1.5] for x in (-10.0, 3, 12, 60) for y in (-30, 2, 45)])
FEED = np.array([1e-7, 1e-9, 0])
SEARCH = Trace(rays=3000, reflections=2)


@pytest.fixture(scope="module")
def survey():
    return Survey(Tracer(mesh_of([*wall((0, -35), (0, 35), 0, 25), *wall((20, -9), (20, 50), 0, 14)])), SEARCH)


@pytest.fixture(scope="module")
def everything(survey):
    return survey.from_sites(SITES_M, CELLS_M, None, FEED, reordered=False)


def cut(paths, depth):
    return cut_to_depth(paths, depth, FEED, SEARCH.skip_db, SEARCH.prune_db)


@pytest.mark.parametrize("depth", [Depth(142), Depth(172), Depth(152, 82), Depth(absolute_db=92)], ids=str)
def test_the_tables_do_not_depend_on_how_deep_the_search_went(survey, everything, depth):
    expected = cut(everything, depth)
    assert len(expected)
    for searched in (depth, Depth(depth.relative_db + 10, depth.absolute_db + 20)):
        found = cut(survey.from_sites(SITES_M, CELLS_M, searched, FEED, reordered=False), depth)
        assert all(np.array_equal(values, found.arrays()[name]) for name, values in expected.arrays().items())


def test_a_link_is_kept_whole_if_it_comes_near_the_threshold_or_near_its_cells_best(everything):
    potential = 10**15.2 * FEED[:, None] * strongest_paths(everything)
    wanted = potential >= 10**-1.5 * np.minimum(potential.max(axis=0), 1)
    assert (potential.max(axis=0) < 0.01).any()
    assert (potential.max(axis=0) > 1).any()
    assert (potential[~wanted] > 0).any()
    assert np.array_equal(cut(everything, Depth(152)).link_gain(), everything.link_gain() * wanted)


def test_a_search_holds_a_slightly_better_link_budget_and_any_worse_one():
    for level_db in np.arange(150, 175, 0.7):
        searched = Depth(level_db).stepped(SLACK_DB)
        assert all(searched.holds(Depth(level_db + change).stepped()) for change in (-30, 0, 3.9))
        assert not searched.holds(Depth(level_db + 15).stepped())
