"""What `check` refuses for its memory, at a district's size."""

import re
from dataclasses import replace
from pathlib import Path

from irsplan.layout.rules import Size
from irsplan.model.checks import too_large, with_overrides
from irsplan.model.inputs import Inputs
from irsplan.params.schema import PAPER


def refusals(cities, sites=400, sectors=1):
    inputs = Inputs(with_overrides(PAPER, ["plan.robust=true", f"uncertainty.planning_cities={cities}"]), Path())
    return too_large(replace(inputs, proposed=tuple(inputs.sectors * sectors)), Size(1660, sites, 2))


def test_the_remedies_are_the_most_cities_and_the_most_sites_that_are_accepted():
    ((key, message),) = refusals(200)
    cities, sites = map(int, re.search(r"Lower it to (\d+), or set sites.max_count to (\d+)", message).groups())
    assert key == "uncertainty.planning_cities"
    assert not refusals(cities) and refusals(cities + 1)
    assert not refusals(200, sites) and refusals(200, sites + 1)


def test_sectors_count_too():
    # The service of 3,000 sectors in 8 cities is 40 million numbers in each of a dozen arrays.
    assert not refusals(8)
    assert "3,000 sectors in 8 cities would need" in refusals(8, sectors=3000)[0].message
