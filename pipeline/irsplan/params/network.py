"""Parameters of the transmitters."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, model_validator

from irsplan.params.layout import MAX_HEIGHT_M
from irsplan.params.section import Section


class Antenna(Section):
    """The base station's antenna."""

    pattern: Literal["isotropic", "sector", "file"] = Field(
        "isotropic", description="`sector` is that of 3GPP TR 38.901; `file` is a vendor's."
    )
    file: str | None = Field(None, min_length=1, description="Planet file (.msi, .pln, .txt), for `pattern: file`.")
    azimuth_deg: float = Field(0, ge=-360, le=360, description="Where a sector points, clockwise from north.")
    downtilt_deg: float = Field(0, ge=-90, le=90, description="Mechanical tilt below the horizon.")
    peak_gain_dbi: float = Field(8, ge=-30, le=60, description="A sector's gain where it points.")
    horizontal_beamwidth_deg: float = Field(65, ge=1, le=360, description="A sector's width at half power.")
    vertical_beamwidth_deg: float = Field(
        65, ge=1, le=180, description="Its height at half power; panels have 5 to 12."
    )
    electrical_tilt_deg: float = Field(0, ge=-90, le=90, description="Lowers a sector's beam at every azimuth.")

    @model_validator(mode="before")
    @classmethod
    def _a_file_is_a_pattern(cls, typed: Any) -> Any:
        return {"pattern": "file", **typed} if isinstance(typed, Mapping) and typed.get("file") else typed


class BaseStation(Section):
    """The transmitter: give row and column, or latitude and longitude, or x_m and y_m."""

    row: int | None = Field(28, ge=1, description="Grid row, from 1 in the north.")
    column: int | None = Field(21, ge=1, description="Grid column, from 1 in the west.")
    latitude: float | None = Field(None, ge=-90, le=90, description="Degrees north, in place of row and column.")
    longitude: float | None = Field(None, ge=-180, le=180, description="Degrees east, in place of row and column.")
    x_m: float | None = Field(None, description="Metres east of the area's centre, in place of row and column.")
    y_m: float | None = Field(None, description="Metres north of it.")
    height_m: float = Field(25, ge=0.1, le=MAX_HEIGHT_M, description="Height above the ground, also on a roof.")
    antenna: Antenna = Antenna()

    @model_validator(mode="before")
    @classmethod
    def _coordinates_displace_defaults(cls, typed: Any) -> Any:
        if isinstance(typed, Mapping) and any(
            typed.get(key) is not None for key in ("latitude", "longitude", "x_m", "y_m")
        ):
            return {"row": None, "column": None, **typed}
        return typed


class Network(Section):
    """A table of sectors, in place of `base_station`."""

    file: str | None = Field(None, min_length=1, description="CSV or points; empty cells come from `base_station`.")
