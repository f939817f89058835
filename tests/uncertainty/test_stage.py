"""The assess stage and robust plans, in a workspace."""

import json
import shutil

import numpy as np
import pytest

import irsplan
from irsplan.errors import InputError
from irsplan.model.model import Model
from irsplan.planning.summary import about
from irsplan.project import outputs
from irsplan.radio.link_budget import LinkBudget
from irsplan.radio.service import service
from irsplan.uncertainty.cities import City
from irsplan.uncertainty.record import details, plain_words
from pipeline.town import change

SIGMAS = ("guessed_height_sigma", "levels_height_sigma", "known_height_sigma", "shift_sigma_m", "turn_sigma_deg")
CERTAIN = [f"uncertainty.{key}=0" for key in (*SIGMAS, "receiver_spread", "in_sight_sigma_db", "out_of_sight_sigma_db")]
ROBUST = ["plan.robust=true", "plan.coverage=0.8", "uncertainty.planning_cities=2"]


@pytest.fixture(scope="module")
def solved(tmp_path_factory, make_town):
    root = make_town(tmp_path_factory.mktemp("doubt") / "town")
    change(root, "uncertainty.cities=2", "plan.methods=[exact]", "trace.rays=1000")
    irsplan.Workspace(root).run("solve")
    return root


@pytest.fixture
def root(solved, tmp_path):
    return shutil.copytree(solved, tmp_path / "town")


def model_of(root, *settings):
    return irsplan.Workspace(root).model.edited(settings)


def assessed(root, *settings):
    model = model_of(root, *settings)
    return model.plan, model.assess(model.plan)


@pytest.mark.parametrize(
    "changes", [["plan.coverage=0.8"], ["plan.coverage=0"], ["propagation.model=street", "plan.min_power_dbm=-52"]]
)
def test_without_any_doubt_it_finds_the_plans_own_coverage(root, changes):
    plan, found = assessed(root, *changes, *CERTAIN, "uncertainty.cities=1")
    assert bool(plan.surfaces) == (changes != ["plan.coverage=0"])
    for each in (found.map_error, found.map_and_radio_error):
        assert each.coverage_mean == each.coverage_low == pytest.approx(plan.coverage)
        assert each.coverage_before_mean == pytest.approx(plan.coverage_before)
        assert np.flatnonzero(np.equal(each.cell_chance, 0)).tolist() == [short.cell for short in plan.uncovered]
    assert found.survey == ()


def test_a_margin_is_there_to_be_spent_and_a_feed_is_the_tables(root):
    plan, found = assessed(root, *CERTAIN, "plan.margin_db=60", "plan.budget=0")
    gains = model_of(root).gains
    assert plan.coverage == 0
    assert found.map_error.coverage_mean == service(gains, LinkBudget()).covered.mean()

    plan, found = assessed(root, *CERTAIN)
    each, feed = plan.surfaces[0], found.feeds[0]
    feed_dbm = 30 + 10 * np.log10(gains.feed[0, each.site, each.height_index, each.orientation_index])
    assert (feed.site_id, feed.median_dbm, feed.spread_db) == (each.site_id, pytest.approx(feed_dbm, abs=0.02), 0)


def test_the_same_seed_gives_the_same_bytes_even_after_an_interruption(root, tmp_path, monkeypatch, searches):
    twin = shutil.copytree(root, tmp_path / "twin")
    irsplan.Workspace(root).run("assess")
    first, whole = (root / outputs.ASSESSMENT).read_bytes(), len(searches)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        mesh = City.mesh
        patch.setattr(
            City, "mesh", lambda city: (_ for _ in ()).throw(KeyboardInterrupt) if city.number else mesh(city)
        )
        irsplan.Workspace(twin).run("assess")
    irsplan.Workspace(twin).run("assess")
    assert (twin / outputs.ASSESSMENT).read_bytes() == first
    assert len(searches) == 2 * whole
    other = assessed(root, "uncertainty.seed=1")[1].map_and_radio_error
    assert json.loads(first)["map_and_radio_error"] != other.model_dump(mode="json")


def test_no_cities_give_no_assessment(root, searches):
    change(root, "uncertainty.cities=0")
    irsplan.Workspace(root).run("assess")
    assert json.loads((root / outputs.ASSESSMENT).read_text())["map_error"] is None
    assert not searches


def test_the_figure_without_devices_is_the_same_for_every_plan(root):
    (one, first), (other, second) = assessed(root), assessed(root, "plan.coverage=0")
    assert one.surfaces and not other.surfaces
    assert first.map_and_radio_error.coverage_before_mean == second.map_and_radio_error.coverage_mean


@pytest.mark.parametrize("cities", [2, 20])
def test_a_percentile_is_claimed_only_from_enough_cities(root, cities):
    plan, found = assessed(root, f"uncertainty.cities={cities}")
    assert ("of 20" in plain_words(plan, found)[1]) == ("1 case of 20" in details(found)[1]) == (cities == 20)
    assert found.map_error.coverage_low == min(found.city_coverage)
    assert (about(0.9499), about(0.95), about(0.29)) == ("94 %", "95 %", "29 %")


def test_a_drive_test_that_contradicts_the_model_decides_what_to_expect(root):
    points = [f"{x},{y},-135" for x in (-35, -15, 15) for y in (-25, -15, 25, 35)]
    (root / "drive.csv").write_text("\n".join(["x_m,y_m,power_dbm", *points]))
    model = model_of(root, "measurements={file: drive.csv, floor_dbm: -160}", "propagation.model=street")
    found = model.assess(model.plan)
    assert model.plan.coverage == 1
    assert found.map_and_radio_error.coverage_mean < 0.05
    assert "Your drive test is too short" in plain_words(model.plan, found)[1]


def test_a_robust_plan_traces_its_cities_once_and_is_assessed_in_others(root, searches, monkeypatch):
    drawn, mesh = [], City.mesh
    monkeypatch.setattr(City, "mesh", lambda city: drawn.append(city.factor[0]) or mesh(city))
    plan = assessed(root, *ROBUST)[0]
    assert (plan.robust.cities, plan.robust.radio_error) == (2, True)
    assert plan.robust.coverage >= 0.8
    assert len(set(drawn)) == 4
    assert model_of(root).evaluate(plan.surfaces).coverage == plan.coverage

    searches.clear()
    assert model_of(root, *ROBUST, "plan.site_cost=9", "uncertainty.radio_error=false").plan.robust
    assert not searches
    assert model_of(root, *ROBUST, "uncertainty.shift_sigma_m=2").plan.robust
    assert searches


def test_a_robust_plan_refuses_tables_from_elsewhere(root):
    table = irsplan.GainTable(np.zeros(2), np.ones((1, 1, 1, 2)))
    with pytest.raises(InputError, match="without --gains"):
        Model(model_of(root, *ROBUST).inputs, table=table).plan.cost  # noqa: B018
