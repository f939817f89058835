"""Parameters of the radio link and of the path search."""

from typing import Literal

from pydantic import Field

from irsplan.params.section import Section


class Radio(Section):
    """The carrier and the link budget."""

    frequency_hz: float = Field(2.8e9, ge=1e8, le=1e12, description="Carrier frequency.")
    tx_power_dbm: float = Field(30, ge=-100, le=150, description="Transmit power.")
    rx_gain_dbi: float = Field(0, ge=-100, le=100, description="Gain of the user's antenna, in every direction.")


class Antenna(Section):
    """The base station's antenna."""

    pattern: Literal["isotropic", "sector"] = Field("isotropic", description="`sector` is that of 3GPP TR 38.901.")
    azimuth_deg: float = Field(0, ge=-360, le=360, description="Where a sector points, clockwise from north.")
    downtilt_deg: float = Field(0, ge=-90, le=90, description="How far a sector points below the horizon.")
    peak_gain_dbi: float = Field(8, ge=-30, le=60, description="A sector's gain where it points.")


class Trace(Section):
    """The path search."""

    engine: Literal["native", "sionna"] = Field("native", description="`sionna` is Sionna RT's own path solver.")
    reflections: int = Field(8, ge=0, le=12, description="Most reflections on a path.")
    diffractions: int = Field(2, ge=0, le=2, description="Most diffractions on a path.")
    prune_db: float = Field(6, ge=0, description="Drop paths this far below their link's strongest.")
    floor_db: float = Field(-150, lt=0, description="Drop paths below this gain.")
    rays: int | None = Field(
        None, ge=100, le=10**7, description="Rays from each end point; if unset, 100,000, or a million for `sionna`."
    )
    double_reflections: int = Field(
        1, ge=0, le=2, description="Most reflections on each of the three legs of a path with two diffractions."
    )
    max_range_m: float | None = Field(None, gt=0, description="If set, skip site–cell links longer than this.")
