"""Parameters of the transmitters."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, model_validator

from irsplan.params.layout import MAX_HEIGHT_M
from irsplan.params.section import Section, TableSection


class Antenna(Section):
    """The base station's antenna."""

    pattern: Literal["isotropic", "omni", "sector", "file"] = Field(
        "isotropic", description="`sector` is 3GPP's; `file` is a vendor's. If left out, it follows the other keys."
    )
    file: str | None = Field(None, min_length=1, description="Planet file (.msi, .pln, .txt), for `pattern: file`.")
    azimuth_deg: float = Field(0, ge=-360, le=360, description="Where a sector points, clockwise from north.")
    downtilt_deg: float = Field(0, ge=-90, le=90, description="Mechanical tilt below the horizon.")
    peak_gain_dbi: float = Field(8, ge=-30, le=60, description="A sector's gain where it points.")
    horizontal_beamwidth_deg: float = Field(65, ge=1, le=360, description="A sector's width at half power.")
    vertical_beamwidth_deg: float | None = Field(
        None, ge=1, le=180, description="Its height at half power; if unset, what the gain implies, and 65 at most."
    )
    electrical_tilt_deg: float | None = Field(
        None, ge=-90, le=90, description="Lowers the beam at every azimuth; if unset, 0 or the file's own."
    )

    @model_validator(mode="before")
    @classmethod
    def _pattern_follows_the_keys(cls, typed: Any) -> Any:
        return {"pattern": implied_pattern(typed), **typed} if isinstance(typed, Mapping) and typed else typed


def implied_pattern(keys: Mapping[str, Any]) -> str:
    """Return the kind of antenna that some of its keys describe. One that points nowhere is omnidirectional."""
    given = {key for key, value in keys.items() if value is not None}
    if "file" in given:
        return "file"
    if given & {"azimuth_deg", "horizontal_beamwidth_deg"} and keys.get("horizontal_beamwidth_deg") != 360:
        return "sector"
    return "omni" if given & {"peak_gain_dbi", "vertical_beamwidth_deg"} else "isotropic"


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


class Network(TableSection):
    """A table of sectors, in place of `base_station`."""

    file: str | None = Field(None, min_length=1, description="Table or points; empty cells come from `base_station`.")
    changes: str | None = Field(
        None, min_length=1, description="Table of proposed tilts, azimuths and powers, applied after calibration."
    )
    changes_table: TableSection = Field(TableSection(), description="The `columns` and `sheet` of `changes`.")
    operator: tuple[str, ...] | None = Field(None, min_length=1, description="Yours, where the table lists several.")
