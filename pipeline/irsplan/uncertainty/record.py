"""What results/assessment.json holds, and the same in plain words."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from irsplan.planning.plan import Plan
from irsplan.planning.summary import percent, site_name


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Coverage(_Record):
    """The covered share of the target, by weight, over many draws."""

    coverage_mean: float
    coverage_low: float  # the 5th percentile
    coverage_before_mean: float  # without devices
    cell_chance: tuple[float, ...]  # that each cell is covered, in the order of the gain tables


class RadioError(_Record):
    """The σ of a leg's gain, in dB."""

    source: Literal["default", "calibration", "parameters"]
    in_sight_db: float
    out_of_sight_db: float


class Feed(_Record):
    """The power that a device's donor gives an isotropic antenna in its place, over the drawn cities."""

    site_id: str
    device: str
    median_dbm: float | None  # None where it is no signal at all
    low_dbm: float | None  # the 5th percentile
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


def assessment_content(assessment: Assessment | None) -> dict[str, Any]:
    """Return the JSON object of an assessment, or the one that says that there is none."""
    absent = {"cities": 0, "map_error": None, "map_and_radio_error": None}
    return absent if assessment is None else assessment.model_dump(mode="json")


def plain_words(plan: Plan, assessment: Assessment | None) -> tuple[str, str]:
    """Return two lines, to follow the plan's verdict: what that verdict is about, and what to expect in the street."""
    if plan.robust is None:
        model = (
            f"In the model, it covers {percent(plan.coverage)}. That, and any proof, holds for the map as it is, at "
            "one point of each cell."
        )
    else:
        model = (
            f"In the model, it covers {percent(plan.robust.coverage)} on average in the {plan.robust.cities} drawn "
            f"cities that it was planned on, {'with' if plan.robust.radio_error else 'without'} radio error, and "
            f"{percent(plan.coverage)} in the map as it is. Any proof holds for those cities."
        )
    if assessment is None:
        return model, "In the street it will differ, and this plan has not been assessed: see uncertainty.cities."
    return model, _in_the_street(assessment, is_robust=plan.robust is not None)


def details(assessment: Assessment) -> list[str]:
    """Return lines on the devices' feeds and the buildings to survey."""
    lines = []
    if feeds := [feed for feed in assessment.feeds if feed]:
        lines += ["Feeds in the drawn cities:", *(f"  {_feed_line(feed)}" for feed in feeds)]
    if assessment.survey:
        lines += ["Heights most worth surveying, for buildings.corrections:"]
        lines += [f"  {_building_line(building)}" for building in assessment.survey]
    return [*lines, *assessment.notes]


def _in_the_street(assessment: Assessment, *, is_robust: bool) -> str:
    total, error, count = assessment.map_and_radio_error, assessment.radio_error, assessment.cities
    cities = f"{count} {'other ' * is_robust}{'cities' if count > 1 else 'city'} that the map could stand for"
    if error is None:
        basis = f"That is from {cities}, with no radio error."
    else:
        source = {"default": "measured elsewhere", "calibration": "measured here", "parameters": "that you gave"}
        alone = about(assessment.map_error.coverage_mean)
        basis = f"That is from {cities}, which alone give {alone}, and the radio error {source[error.source]}."
    margin = f" The margin of {assessment.margin_db:g} dB is spent on these errors." if assessment.margin_db else ""
    return (
        f"In the street, expect about {about(total.coverage_mean)}, and {about(total.coverage_low)} or more "
        f"in 19 cases of 20; without the plan, about {about(total.coverage_before_mean)}. {basis}{margin}"
    )


def _feed_line(feed: Feed) -> str:
    median, low = ("no signal" if level is None else f"{level:.0f} dBm" for level in (feed.median_dbm, feed.low_dbm))
    return (
        f"site {site_name(feed.site_id, 0)}: {median} (σ {feed.spread_db:.1f} dB, 5th percentile {low}), "
        f"in sight of its sector in {about(feed.in_sight_share)}"
    )


def _building_line(building: Building) -> str:
    name = site_name(f"{building.osm_id} ({building.name})" if building.name else building.osm_id, 0)
    origin = {"default": "guessed", "levels": "from its levels"}.get(building.height_source, "as given")
    return f"{name}: {building.height_m:.3g} m, {origin}; {percent(building.coverage_at_stake)} of the target at stake"


def about(share: float) -> str:
    """Write a share that comes from draws, which give no more than whole percentages."""
    return percent(min(round(share, 2), 0.99) if share < 1 else 1)
