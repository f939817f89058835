"""The assess stage and robust plans, in a workspace."""

import json
import shutil

import numpy as np
import pytest
from irsplan.stages.assess import current_assessment
from irsplan.stages.context.scenario import scenario_of
from irsplan.stages.solve import solve_all

import irsplan
from irsplan.errors import InputError, StaleError
from irsplan.planning.storage import read_plan
from irsplan.project import outputs
from irsplan.project.create import create_workspace
from irsplan.radio.link_budget import LinkBudget
from irsplan.radio.service import service
from irsplan.uncertainty.cities import City
from irsplan.uncertainty.record import read_assessment
from pipeline.town import SETTINGS, town_osm

SIGMAS = ("guessed_height_sigma", "levels_height_sigma", "known_height_sigma", "shift_sigma_m", "turn_sigma_deg")
CERTAIN = {
    f"uncertainty.{key}": 0 for key in (*SIGMAS, "receiver_spread", "in_sight_sigma_db", "out_of_sight_sigma_db")
}
ROBUST = {"plan.robust": True, "plan.coverage": 0.8, "uncertainty.planning_cities": 2}


def run(root, *stages, changes=None):
    params = irsplan.make_params(changes, irsplan.load_params(root / "params.yaml"))
    for stage in stages:
        irsplan.run_stage(stage, params, root)
    return params


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    root = tmp_path_factory.mktemp("doubt") / "town"
    (root / "osm").mkdir(parents=True)
    (root / "osm/town.osm").write_text(town_osm())
    settings = [*SETTINGS, "uncertainty.cities=2", "plan.methods=[exact]", "trace.rays=1000"]
    create_workspace(root, osm_file=root / "osm/town.osm", settings=settings)
    run(root, "fetch", "scene", "trace", "kappa", "solve")
    return root


@pytest.fixture
def root(solved, tmp_path):
    return shutil.copytree(solved, tmp_path / "town")


@pytest.fixture
def searches(monkeypatch):
    """One entry for each job that is really searched."""
    counted, engine = [], Tracer._engine
    monkeypatch.setattr(Tracer, "_engine", lambda *arguments: counted.append(1) or engine(*arguments))
    return counted


@pytest.mark.parametrize(
    "changes",
    [{"plan.coverage": 0.8}, {"plan.coverage": 0}, {"propagation.model": "street", "plan.min_power_dbm": -52}],
)
def test_without_any_doubt_it_finds_the_plans_own_coverage(root, changes):
    stages = ("trace", "kappa") if "propagation.model" in changes else ()
    run(root, *stages, "solve", "assess", changes=changes | CERTAIN | {"uncertainty.cities": 1})
    plan, stored = read_plan(root / outputs.PLAN), json.loads((root / outputs.ASSESSMENT).read_text())
    assert bool(plan.surfaces) == (changes.get("plan.coverage") != 0)
    for name in ("map_error", "map_and_radio_error"):
        assert stored[name]["coverage_mean"] == stored[name]["coverage_low"] == pytest.approx(plan.coverage)
        assert stored[name]["coverage_before_mean"] == pytest.approx(plan.coverage_before)
        assert np.flatnonzero(np.equal(stored[name]["cell_chance"], 0)).tolist() == [
            each.cell for each in plan.uncovered
        ]
    assert stored["survey"] == []


def test_a_margin_is_there_to_be_spent_and_a_feed_is_the_tables(root):
    run(root, "solve", "assess", changes=CERTAIN | {"plan.margin_db": 60, "plan.budget": 0})
    assert read_plan(root / outputs.PLAN).coverage == 0
    gains = irsplan.read_gains(root / outputs.GAINS)
    assert (
        read_assessment(root / outputs.ASSESSMENT).map_error.coverage_mean
        == service(gains, LinkBudget()).covered.mean()
    )

    run(root, "solve", "assess", changes=CERTAIN)
    each, feed = read_plan(root / outputs.PLAN).surfaces[0], read_assessment(root / outputs.ASSESSMENT).feeds[0]
    feed_dbm = 30 + 10 * np.log10(gains.feed_mean[0, each.site, each.height_index, each.orientation_index])
    assert (feed.site_id, feed.median_dbm, feed.spread_db) == (each.site_id, pytest.approx(feed_dbm, abs=0.02), 0)


def test_the_same_seed_gives_the_same_bytes_even_after_an_interruption(root, monkeypatch, searches):
    run(root, "assess")
    first, whole = (root / outputs.ASSESSMENT).read_bytes(), len(searches)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        mesh = City.mesh
        patch.setattr(
            City, "mesh", lambda city: (_ for _ in ()).throw(KeyboardInterrupt) if city.number else mesh(city)
        )
        run(root, "assess")
    run(root, "assess")
    assert (root / outputs.ASSESSMENT).read_bytes() == first
    assert len(searches) == 2 * whole
    assert not list((root / outputs.SCRATCH).rglob("*.npz"))

    run(root, "assess", changes={"uncertainty.seed": 1})
    assert (
        json.loads(first)["map_and_radio_error"]
        != json.loads((root / outputs.ASSESSMENT).read_text())["map_and_radio_error"]
    )


def test_an_assessment_of_another_plan_or_other_doubts_is_not_offered(root, searches):
    assert current_assessment(root, run(root)) is None
    params = run(root, "assess", changes={"uncertainty.cities": 1})
    assert current_assessment(root, params).cities == 1
    assert current_assessment(root, irsplan.make_params({"uncertainty.shift_sigma_m": 2}, params)) is None
    with pytest.raises(StaleError, match=r"plan\.coverage"):
        run(root, "assess", changes={"plan.coverage": 0.5})
    assert current_assessment(root, run(root, "solve", changes={"plan.coverage": 0.5, "uncertainty.cities": 1})) is None

    searches.clear()
    assert (
        current_assessment(root, run(root, "assess", changes={"plan.coverage": 0.5, "uncertainty.cities": 0})) is None
    )
    assert json.loads((root / outputs.ASSESSMENT).read_text())["map_error"] is None
    assert not searches


def test_a_robust_plan_traces_its_cities_once_and_is_assessed_in_others(root, searches, monkeypatch):
    drawn, mesh = [], City.mesh
    monkeypatch.setattr(City, "mesh", lambda city: drawn.append(city.factor[0]) or mesh(city))
    params = run(root, "solve", "assess", changes=ROBUST)
    plan = read_plan(root / outputs.PLAN)
    assert (plan.status, plan.robust.cities, plan.robust.radio_error) == ("optimal", 2, True)
    assert plan.robust.coverage >= 0.8
    assert len(set(drawn)) == 4
    assert irsplan.evaluate(irsplan.read_gains(root / outputs.GAINS), plan.surfaces, params).coverage == plan.coverage

    searches.clear()
    run(root, "solve", changes=ROBUST | {"plan.methods": irsplan.Params().plan.methods})
    assert [path.name for path in (root / outputs.PLANS).iterdir()] == ["exact.json"]
    assert read_plan(root / outputs.PLAN).model_copy(update={"seconds": plan.seconds}) == plan
    run(root, "solve", changes=ROBUST | {"plan.coverage": 0.7, "plan.site_cost": 9, "uncertainty.radio_error": False})
    assert not searches

    with pytest.raises(StaleError, match=r"uncertainty\.radio_error"):
        run(root, "assess", changes=ROBUST | {"plan.coverage": 0.7, "plan.site_cost": 9})
    run(root, "solve", changes=ROBUST | {"uncertainty.shift_sigma_m": 2})
    assert searches


def test_a_robust_plan_refuses_tables_from_elsewhere(root):
    params = run(root, changes=ROBUST)
    with pytest.raises(InputError, match="without --gains"):
        solve_all(scenario_of(irsplan.GainTable(np.zeros(2), np.ones((1, 1, 1, 2))), params, root), params, root)
