"""Parameters of the propagation model, and of the measurements that it is held against."""

from typing import Literal

from pydantic import Field

from irsplan.params.section import Section


class Propagation(Section):
    """The propagation model. The terms are those of `street`, at 3.5 GHz; irsplan scales them to the carrier."""

    model: Literal["ideal", "street"] = Field(
        "ideal", description="`ideal` is the paper's; `street` adds clutter, rough walls and scattered power."
    )
    clutter_db_per_100m: float = Field(
        10, ge=0, le=100, description="Loss along the part of a path that runs below `clutter_height_m`."
    )
    clutter_height_m: float = Field(
        10, gt=0, le=100, description="Height of the trees, vehicles and street furniture that the map lacks."
    )
    roughness_db: float = Field(2, ge=0, le=30, description="Extra loss of a head-on reflection; none when grazing.")
    scatter_loss_db: float = Field(
        9, ge=0, le=100, description="How far scattered power lies below free space, near the transmitter."
    )
    scatter_range_m: float = Field(
        100, ge=1, le=100_000, description="Beyond this distance, scattered power falls by 40 dB a decade, not 20."
    )


class Measurements(Section):
    """A drive test."""
