"""Parameters of the path search, the propagation model, the measurements that it is held against, and its errors."""

from typing import Annotated, Literal

from pydantic import Field

from irsplan.params.section import Decibels, Section, Share, TableSection, Text

Sigma = Annotated[float, Field(ge=0, le=30)]


class Trace(Section):
    """The path search."""

    engine: Literal["native", "sionna"] = Field("native", description="`sionna` is Sionna RT's own path solver.")
    reflections: int = Field(8, ge=0, le=12, description="Most reflections on a path.")
    diffractions: int = Field(2, ge=0, le=2, description="Most diffractions on a path.")
    prune_db: float = Field(6, ge=0, description="Drop paths this far below the strongest. The aperture law sums to 6.")
    floor_db: float = Field(-150, lt=0, description="Drop paths below this gain.")
    rays: int | None = Field(
        None,
        ge=100,
        le=10**7,
        description="Rays from each end point; if unset, 5,000 from a site (20,000 above 10 GHz), more near a mast.",
    )
    double_reflections: int = Field(1, ge=0, le=2, description="Most on each leg of a path with two diffractions.")
    skip_db: float | None = Field(
        15, ge=0, description="Skip site links that stay this far below the threshold with any device; null keeps all."
    )
    extra_depth_db: Decibels = Field(
        30, description="Search this much below `prune_db` where a pattern, trees or the street model reorder paths."
    )
    max_range_m: float | None = Field(None, gt=0, description="If set, skip longer links from sites to squares.")


class Propagation(Section):
    """The propagation model. The terms are those of `street`, at 3.5 GHz; irsplan scales them to the carrier."""

    model: Literal["ideal", "street"] = Field("ideal", description="`street` adds clutter, rough walls and scatter.")
    clutter_db_per_100m: Decibels = Field(13, description="Loss along a path's first metres in clutter; it levels off.")
    clutter_height_m: float = Field(10, gt=0, le=100, description="Of unmapped trees, vehicles and street furniture.")
    roughness_db: float = Field(2, ge=0, le=30, description="Extra loss of a head-on reflection; none when grazing.")
    scatter_loss_db: Decibels = Field(6, description="Of scattered power below free space, in the open near a source.")
    scatter_range_m: float = Field(250, ge=1, le=100_000, description="Beyond this it falls faster than in free space.")
    scatter_slope_db: float = Field(20, ge=0, le=40, description="By so much more for each tenfold distance.")
    shadow_share: Share = Field(0.15, description="Share of the dB of a knife edge over the roofs that it loses.")
    yard_db: float = Field(8, ge=0, le=30, description="What it loses at each bounce down into a closed yard.")
    flattening: float = Field(1, ge=0, le=2, description="How much walls round an antenna even out its pattern for it.")


class Measurements(TableSection):
    """A drive test, for `irsplan compare`. With one, the plan uses the calibrated model."""

    file: Text | None = Field(None, description="CSV or points, with RSRP, power or path loss.")
    square_m: float = Field(10, ge=0, le=200, description="Readings are averaged over squares this wide; 0 for none.")
    max_squares: int = Field(4000, ge=1, le=100_000, description="Trace at most this many squares, evenly chosen.")
    floor_dbm: float | None = Field(None, ge=-200, le=0, description="A device's weakest reading; else detected.")
    reference_device: Text | None = Field(None, description="The device that reads true; else the average of all does.")
    block_m: float = Field(50, ge=10, le=2000, description="Side of the blocks of ground that are held out.")
    max_turn_deg: float = Field(30, ge=0, le=90, description="Most that calibration may change a sector's azimuth.")
    max_tilt_deg: float = Field(10, ge=0, le=45, description="Most that it may change a sector's tilt.")


def idle_settings(propagation: Propagation, measurements: Measurements) -> list[str]:
    """Name the keys of these sections that have been changed to no effect."""
    remarks = []
    for name, section, is_idle, why in (
        ("propagation", propagation, propagation.model == "ideal", "propagation.model is ideal"),
        ("measurements", measurements, measurements.file is None, "measurements.file is not set"),
    ):
        if is_idle and (keys := list(section.model_dump(exclude_defaults=True))):
            remarks.append(f"Not used, as {why}: {', '.join(f'{name}.{key}' for key in keys)}.")
    return remarks


class Uncertainty(Section):
    """How far the street may differ from the map and the model. Each σ is a standard deviation."""

    cities: int = Field(8, ge=0, le=1000, description="Drawn cities in which the plan is assessed; 0 turns that off.")
    radio_error: bool = Field(True, description="Also draw the error that measurements show in each leg's gain.")
    seed: int = Field(0, ge=0, description="Of all draws.")
    planning_cities: int = Field(8, ge=1, le=200, description="Other drawn cities, on which `plan.robust` plans.")
    guessed_height_sigma: Share | None = Field(
        None, description="σ of the logarithm of a guessed height; if unset, as the known heights show, or else 0.4."
    )
    levels_height_sigma: Share = Field(0.12, description="The same for a height from a count of levels.")
    known_height_sigma: Share = Field(0.05, description="The same for a height given in metres.")
    shift_sigma_m: float = Field(1, ge=0, le=5, description="σ of each block's shift to the east, and to the north.")
    turn_sigma_deg: float = Field(0.5, ge=0, le=5, description="σ of each block's turn about its centre.")
    receiver_spread: Share = Field(1, description="Share of its square's width in which a receiver is drawn.")
    in_sight_sigma_db: Sigma | None = Field(
        None, description="σ of an unbiased radio error in line of sight; if unset, the error is as measured."
    )
    out_of_sight_sigma_db: Sigma | None = Field(None, description="The same out of sight.")
    correlation_m: float = Field(50, ge=0, le=10_000, description="Where radio errors' correlation falls to 1/e.")
