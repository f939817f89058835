"""Planning on drawn cities: each pair of a cell and a city is a row of the same problem."""

from collections.abc import Sequence
from dataclasses import replace

from irsplan.planning.plan import Plan, Robust, installed
from irsplan.planning.recheck import rechecked_plan
from irsplan.planning.scenario import Outcome, Scenario
from irsplan.radio.gains import Gains
from irsplan.words import percent


def over_cities(on_map: Scenario, drawn: Sequence[Gains]) -> Scenario:
    """Ask the map's question of the mean over drawn cities, which have its sites and cells."""
    cities = tuple(map(on_map.gains.with_legs_of, drawn))
    return replace(on_map, gains=Gains.end_to_end(cities), cities=cities, on_map=on_map.gains)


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
        advice = (f"In the drawn cities this plan covers {percent(plan.coverage)} on average{most}.", *advice)
    return mapped.model_copy(
        update={
            **{name: getattr(plan, name) for name in proved},
            "required_cells": 0,
            "advice": advice,
            "robust": Robust(cities=cities, radio_error=radio_error, **means),
        }
    )
