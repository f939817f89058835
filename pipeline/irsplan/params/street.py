"""Parameters of the propagation model, and of the measurements that it is held against."""

from typing import Literal

from pydantic import Field

from irsplan.params.section import Section, TableSection


class Propagation(Section):
    """The propagation model. The terms are those of `street`, at 3.5 GHz; irsplan scales them to the carrier."""

    model: Literal["ideal", "street"] = Field(
        "ideal", description="`ideal` is the paper's; `street` adds clutter, rough walls and scattered power."
    )
    clutter_db_per_100m: float = Field(
        13, ge=0, le=100, description="Loss along the first metres of a path below `clutter_height_m`; it levels off."
    )
    clutter_height_m: float = Field(
        10, gt=0, le=100, description="Height of the trees, vehicles and street furniture that the map lacks."
    )
    roughness_db: float = Field(2, ge=0, le=30, description="Extra loss of a head-on reflection; none when grazing.")
    scatter_loss_db: float = Field(
        6, ge=0, le=100, description="How far scattered power lies below free space, in the open and near its source."
    )
    scatter_range_m: float = Field(
        250, ge=1, le=100_000, description="Beyond this distance, scattered power falls faster than in free space."
    )
    scatter_slope_db: float = Field(20, ge=0, le=40, description="By so much more for each tenfold distance.")
    shadow_share: float = Field(
        0.15, ge=0, le=1, description="Share of the dB of a knife edge over the roofs that scattered power loses."
    )
    yard_db: float = Field(8, ge=0, le=30, description="What it loses at each bounce down into a closed yard.")
    flattening: float = Field(
        1, ge=0, le=2, description="How much walls that rise round an antenna even out its pattern, for that power."
    )


class Measurements(TableSection):
    """A drive test, for `irsplan compare`. With one, the plan uses the calibrated model."""

    file: str | None = Field(None, min_length=1, description="CSV or points, with RSRP, power or path loss.")
    square_m: float = Field(10, ge=0, le=200, description="Readings are averaged over squares this wide; 0 for none.")
    max_squares: int = Field(4000, ge=1, le=100_000, description="Trace at most this many squares, evenly chosen.")
    floor_dbm: float | None = Field(
        None, ge=-200, le=0, description="The weakest reading that a device reports; if unset, it is detected."
    )
    reference_device: str | None = Field(
        None, min_length=1, description="The device that reads true; if unset, the average of all does."
    )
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
