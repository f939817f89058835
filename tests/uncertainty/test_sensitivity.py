"""The coverage that hangs on a height, against the chance that it passes a line worked by hand."""

import numpy as np
import pytest
import shapely
from scipy.stats import norm

from irsplan.params.propagation import Uncertainty
from irsplan.radio.gains import GainTable
from irsplan.radio.link_budget import LinkBudget
from irsplan.radio.links import Links
from irsplan.radio.service import service
from irsplan.tracing.paths import joined, table_of_source
from irsplan.uncertainty.cities import Cities, City, Purpose
from irsplan.uncertainty.sensitivity import coverage_at_stake, worth_surveying
from irsplan.world.model import Solid, World
from small_scenes import ground, mesh_of


def test_a_blocker_and_a_mirror_are_named_and_a_bystander_is_not():
    solids = [
        Solid("blocker", shapely.box(40, -5, 50, 5), 9, height_source="default"),  # the ray leaves it 11 m up
        Solid("bystander", shapely.box(40, -40, 50, -30), 9, height_source="default"),
        Solid("mirror", shapely.box(-60, 30, -40, 40), 12, height_source="levels"),  # the ray meets it 11 m up
    ]
    cities = Cities(World(solids), mesh_of(ground()), Uncertainty(), Purpose.ASSESSING)
    mast_m, cells_m = np.array([0, 0, 20.0]), np.array([[100, 0, 2.0], [-100, 0, 2]])
    points_m = np.array([[mast_m, cells_m[0], cells_m[0]], [mast_m, [-50, 30, 11], cells_m[1]]])
    direct = table_of_source(mast_m, cells_m, np.arange(2), np.full(2, 1e-4 + 0j), np.array([b"", b"R"]), points_m)
    nowhere = np.zeros((0, 3))
    links = Links(direct, joined([], mast_m[None], nowhere), joined([], nowhere, cells_m))
    served = service(GainTable(direct.link_gain()[0], np.zeros((0, 1, 1, 2))).split(), LinkBudget())

    city = City(cities, 0, np.zeros((3, 2)), np.zeros(3), np.ones(3))
    at_stake = coverage_at_stake(city, links, served, [], np.zeros(0), np.array([3.0, 1]))
    blocked, missed = norm.sf(np.log(11 / 9) / 0.4), norm.cdf(np.log(11 / 12) / 0.12)
    assert at_stake / [0.75, 1, 0.25] == pytest.approx([blocked, 0, missed], abs=1 / 32)
    assert [building.osm_id for building in worth_surveying(cities, at_stake)] == ["blocker", "mirror"]
