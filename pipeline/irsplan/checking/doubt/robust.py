"""Planning on drawn cities: each pair of a cell and a city is a row of the same problem."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from irsplan.planning.plan import Plan, Robust, installed
from irsplan.planning.recheck import rechecked_plan
from irsplan.planning.scenario import Outcome, Scenario
from irsplan.planning.summary import percent
from irsplan.radio.table import GainTable

_BY_CELL = ("beta", "kappa", "sector_gain", "repeater_onward", "onward_sum")
_FEEDS = ("feed_mean", "feed_sum", "repeater_feed")
GAINS = (*_BY_CELL, *_FEEDS)
"""The arrays of a gain table that differ from city to city."""


def over_cities(on_map: Scenario, drawn: Sequence[GainTable]) -> Scenario:
    """Ask the map's question of the mean over drawn cities, which have its sites and cells."""
    cities = tuple(replace(on_map.gains, **{name: getattr(city, name) for name in GAINS}) for city in drawn)
    rows: dict[str, Any] = {}
    for name, values in vars(cities[0]).items():
        each = [getattr(city, name) for city in cities]
        if values is not None and name in _FEEDS:
            rows[name] = np.mean(each, axis=0)
        elif values is not None and (name in _BY_CELL or name.startswith("cell_")):
            rows[name] = np.concatenate(each, axis=-1 if name in _BY_CELL else 0)
    return replace(on_map, gains=replace(cities[0], **rows), cities=cities)


def on_the_map(plan: Plan, on_map: Scenario, cities: int, *, radio_error: bool) -> Plan:
    """Describe a plan for drawn cities by the map's cells. Its status and bounds stay those of the cities."""
    asked = replace(on_map, coverage=0) if plan.meets_target else on_map
    outcome = Outcome(installed(plan, on_map.link, on_map.gains))
    mapped = rechecked_plan(asked, on_map.options, plan.method, outcome, plan.seconds)
    proved = ("status", "lower_bound", "gap", "required_coverage", "alternatives")
    means = plan.model_dump(include={"coverage", "coverage_before", "coverage_bound"})
    advice = mapped.advice
    if not plan.meets_target and plan.budget is None:
        most = "" if plan.coverage_bound is None else f", and none covers over {percent(plan.coverage_bound)}"
        advice = (
            f"In the drawn cities this plan covers {percent(plan.coverage)} on average{most}. Some points of a drawn "
            "city are nearly always out of reach, so give a robust plan a lower plan.coverage, such as 0.95.",
            *advice,
        )
    return mapped.model_copy(
        update={
            **{name: getattr(plan, name) for name in proved},
            "required_cells": 0,
            "advice": advice,
            "robust": Robust(cities=cities, radio_error=radio_error, **means),
        }
    )
