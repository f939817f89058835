"""Parameters of the path search."""

from typing import Literal

from pydantic import Field

from irsplan.params.section import Section


class Trace(Section):
    """The path search."""

    engine: Literal["native", "sionna"] = Field("native", description="`sionna` is Sionna RT's own path solver.")
    reflections: int = Field(8, ge=0, le=12, description="Most reflections on a path.")
    diffractions: int = Field(2, ge=0, le=2, description="Most diffractions on a path.")
    prune_db: float = Field(
        6, ge=0, description="Drop paths this far below the strongest; the aperture law sums to 6 dB."
    )
    floor_db: float = Field(-150, lt=0, description="Drop paths below this gain.")
    rays: int | None = Field(
        None,
        ge=100,
        le=10**7,
        description="Rays from each end point; if unset, 5,000 from a site (20,000 above 10 GHz), more near a mast.",
    )
    double_reflections: int = Field(
        1, ge=0, le=2, description="Most reflections on each of the three legs of a path with two diffractions."
    )
    skip_db: float | None = Field(
        15,
        ge=0,
        description="Skip site–cell links that stay this far below the threshold with any device; null keeps all.",
    )
    extra_depth_db: float = Field(
        30,
        ge=0,
        le=100,
        description="Search this much below `prune_db` where a pattern, trees or the street model reorder paths.",
    )
    max_range_m: float | None = Field(None, gt=0, description="If set, skip site–cell links longer than this.")
