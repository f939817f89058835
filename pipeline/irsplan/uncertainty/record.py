"""What results/assessment.json holds, and the same in plain words."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from irsplan.planning.plan import Plan
from irsplan.planning.summary import about, site_name
from irsplan.radio.calibration.record import Status
from irsplan.words import percent

ENOUGH_CITIES = 20  # for a 5th percentile


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Coverage(_Record):
    """The covered share of the target, by weight, over many draws."""

    coverage_mean: float
    coverage_low: float  # a bad case; the 5th percentile only if `Assessment.low_is_percentile`
    coverage_before_mean: float  # without devices
    cell_chance: tuple[float, ...]  # that each cell is covered, in the order of the gain tables


class RadioError(_Record):
    """The error of a sector's links, in dB: its σ, its mean (predicted less true), and the σ of that mean."""

    source: Literal["default", "calibration", "parameters"]
    in_sight_db: float
    out_of_sight_db: float
    in_sight_bias_db: float = 0
    out_of_sight_bias_db: float = 0
    in_sight_terms_db: float = 0
    out_of_sight_terms_db: float = 0
    drive_test: Status | None = None


class Feed(_Record):
    """The power that a device's donor gives an isotropic antenna in its place, over the drawn cities."""

    site_id: str
    device: str
    median_dbm: float | None  # None where it is no signal at all
    low_dbm: float | None  # the 5th percentile, or the worst of fewer than 20 cities
    spread_db: float  # the standard deviation, over the cities in which there is a signal
    in_sight_share: float  # of the cities, in which it sees its donor


class Building(_Record):
    """A building whose height is worth surveying."""

    osm_id: str
    name: str
    height_m: float
    height_source: str
    x_m: float
    y_m: float
    latitude: float | None
    longitude: float | None
    coverage_at_stake: float  # the share of the target that is lost, on average, if its height alone is drawn again


class Assessment(_Record):
    """A plan in drawn cities. Without radio error, `map_and_radio_error` equals `map_error`."""

    cities: int
    seed: int
    map_error: Coverage
    map_and_radio_error: Coverage
    radio_error: RadioError | None
    margin_db: float  # what the plan keeps in hand for these errors; coverage here does not ask for it
    city_coverage: tuple[float, ...]  # with map error alone
    cell_id: tuple[str, ...]
    feeds: tuple[Feed | None, ...]  # in the order of the plan's devices; None for a small cell
    survey: tuple[Building, ...]  # the most valuable first
    notes: tuple[str, ...] = ()
    low_is_percentile: bool = False  # whether there are enough cities to say how likely the bad cases are


def assessment_content(assessment: Assessment | None) -> dict[str, Any]:
    """Return the JSON object of an assessment, or the one that says that there is none."""
    absent = {"cities": 0, "map_error": None, "map_and_radio_error": None}
    return absent if assessment is None else assessment.model_dump(mode="json")


def plain_words(plan: Plan, assessment: Assessment | None) -> tuple[str, str]:
    """Return two lines, to follow the plan's verdict: what that verdict is about, and what to expect in the street."""
    if plan.robust is None:
        model = (
            f"In the model, it covers {percent(plan.coverage)}. That, and any proof, holds for the map as it is, at "
            "one point of each square."
        )
    else:
        model = (
            f"In the model, it covers {percent(plan.robust.coverage)} on average in the {plan.robust.cities} drawn "
            f"cities that it was planned on, {'with' if plan.robust.radio_error else 'without'} radio error, and "
            f"{percent(plan.coverage)} in the map as it is. Any proof holds for those cities."
        )
    if assessment is None:
        return model, "In the street it will differ, and this plan has not been assessed: see uncertainty.cities."
    return model, _in_the_street(assessment)


def details(assessment: Assessment) -> list[str]:
    """Return lines on the devices' feeds and the buildings to survey."""
    lines = []
    if feeds := [feed for feed in assessment.feeds if feed]:
        lines += [
            "The signal that reaches each device, over the versions of the map:",
            *(f"  {_feed_line(feed, assessment)}" for feed in feeds),
        ]
    if assessment.survey:
        lines += ["Heights most worth surveying, for buildings.corrections:"]
        lines += [f"  {_building_line(building)}" for building in assessment.survey]
    return [*lines, *assessment.notes]


def _in_the_street(assessment: Assessment) -> str:
    total, count = assessment.map_and_radio_error, assessment.cities
    low = f", and {about(total.coverage_low)} or more in 19 cases of 20" * assessment.low_is_percentile
    tried = f"We tried the plan on {count} version{'s' * (count > 1)} of the map, with heights and positions varied"
    margin = f" The margin of {assessment.margin_db:g} dB is spent on these errors." if assessment.margin_db else ""
    return (
        f"In the street, expect about {about(total.coverage_mean)}{low}; without the plan, about "
        f"{about(total.coverage_before_mean)}. {tried}{_radio_words(assessment.radio_error)}.{margin}"
    )


def _radio_words(error: RadioError | None) -> str:
    if error is None:
        return ", but took the radio model to be exact"
    source = {"default": "measured in five other cities", "calibration": "in your drive test", "parameters": "you gave"}
    words, bias_db = f", and allowed for the radio model's errors {source[error.source]}", error.out_of_sight_bias_db
    if error.drive_test in (None, "fitted"):
        return words
    fault = "contradicts the model" if error.drive_test == "contradictory" else "is too short to fit the model to"
    apart = f", and reads {abs(bias_db):.0f} dB {'below' if bias_db > 0 else 'above'} it" * (abs(bias_db) >= 1)
    return f"{words}. Your drive test {fault}{apart}; these figures count it"


def _feed_line(feed: Feed, assessment: Assessment) -> str:
    where = f"site {site_name(feed.site_id, 0)}"
    if feed.median_dbm is None:
        return f"{where}: no signal in most of them"
    low = "no signal" if feed.low_dbm is None else f"{feed.low_dbm:.0f} dBm"
    bad = f"{low} or less in 1 case of 20" if assessment.low_is_percentile else f"{low} at worst"
    seen = round(feed.in_sight_share * assessment.cities)
    return f"{where}: {feed.median_dbm:.0f} dBm, and {bad}; in sight of its sector in {seen} of {assessment.cities}"


def _building_line(building: Building) -> str:
    name = site_name(f"{building.osm_id} ({building.name})" if building.name else building.osm_id, 0)
    origin = {"default": "guessed", "levels": "from its levels"}.get(building.height_source, "as given")
    return f"{name}: {building.height_m:.3g} m, {origin}; {percent(building.coverage_at_stake)} of the target at stake"
