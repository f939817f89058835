"""Plans for several cities, against every plan of small networks."""

from dataclasses import replace

import numpy as np
import pytest

from irsplan.planning.summary import verdict
from irsplan.uncertainty.record import plain_words
from irsplan.uncertainty.robust import on_the_map, over_cities
from planning.brute import solve
from planning.networks import MIXED, SURFACES, every_plan, random_network


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("sectors", "catalogue", "sinr_db"), [(1, SURFACES, None), (2, SURFACES, None), (2, MIXED, 3)])
def test_the_plan_is_the_cheapest_whose_mean_coverage_meets_the_target(seed, sectors, catalogue, sinr_db):
    on_map = replace(random_network(seed, sectors, catalogue, sinr_db=sinr_db), coverage=0.6 + seed / 10)
    own = {name: getattr(on_map.gains, name) for name in ("cell_weight", "cell_entry_loss_db")}
    cities = [replace(random_network(seed + other, sectors).gains, **own) for other in (10, 20, 30)]
    for number, city in enumerate(cities):  # so that a repeater has the same donors in all
        city.legs["repeater_feed"] = on_map.gains.legs["repeater_feed"] * (0.5 + number)
    every = [every_plan(replace(on_map, gains=city)) for city in cities]
    (plans, cost, _), mean = every[0], np.mean([coverage for _, _, coverage in every], axis=0)
    meets = mean >= on_map.coverage - 1e-9

    plan = on_the_map(solve(over_cities(on_map, cities), time_limit_s=5), on_map, 3, radio_error=False)
    chosen = plans.index(tuple((each.site, each.orientation_index, each.device, each.donor) for each in plan.surfaces))
    assert plan.robust.coverage == pytest.approx(mean[chosen])
    assert plan.coverage == pytest.approx(every_plan(on_map)[2][chosen])
    assert plan.meets_target == meets.any()
    if meets.any():
        assert plan.lower_bound <= cost[meets].min() == plan.cost
        assert plan.status == "optimal" or sectors > 1
    else:
        assert plan.robust.coverage_bound >= mean.max() - 1e-9
    assert "on average in the 3 drawn cities that it was planned on" in verdict(plan)
    assert "Any proof holds for those cities" in plain_words(plan, None)[0]
