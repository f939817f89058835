"""Parameters of the transmitters."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, model_validator

from irsplan.params.layout import MAX_HEIGHT_M
from irsplan.params.section import Section


class Antenna(Section):
    """The base station's antenna."""

    pattern: Literal["isotropic", "sector"] = Field("isotropic", description="`sector` is that of 3GPP TR 38.901.")
    azimuth_deg: float = Field(0, ge=-360, le=360, description="Where a sector points, clockwise from north.")
    downtilt_deg: float = Field(0, ge=-90, le=90, description="How far a sector points below the horizon.")
    peak_gain_dbi: float = Field(8, ge=-30, le=60, description="A sector's gain where it points.")


class BaseStation(Section):
    """The transmitter: give row and column, or latitude and longitude."""

    row: int | None = Field(28, ge=1, description="Grid row, from 1 in the north.")
    column: int | None = Field(21, ge=1, description="Grid column, from 1 in the west.")
    latitude: float | None = Field(None, ge=-90, le=90, description="Degrees north, in place of row and column.")
    longitude: float | None = Field(None, ge=-180, le=180, description="Degrees east, in place of row and column.")
    height_m: float = Field(25, ge=0.1, le=MAX_HEIGHT_M, description="Height above the ground, also on a roof.")
    antenna: Antenna = Antenna()

    @model_validator(mode="before")
    @classmethod
    def _coordinates_displace_defaults(cls, typed: Any) -> Any:
        if isinstance(typed, Mapping) and any(typed.get(key) is not None for key in ("latitude", "longitude")):
            return {"row": None, "column": None, **typed}
        return typed


class Network(Section):
    """A table of sectors, in place of `base_station`."""
