"""Parameters of the base station, the cells and the candidate sites."""

from typing import Literal

from pydantic import Field

from irsplan.params.section import Section
from irsplan.params.trace import Antenna


class BaseStation(Section):
    """The transmitter: give row and column, or latitude and longitude."""

    row: int | None = Field(28, ge=1, description="Grid row, from 1 in the north.")
    column: int | None = Field(21, ge=1, description="Grid column, from 1 in the west.")
    latitude: float | None = Field(None, ge=-90, le=90, description="Degrees north.")
    longitude: float | None = Field(None, ge=-180, le=180, description="Degrees east.")
    height_m: float = Field(25, gt=0, description="Height above the ground.")
    antenna: Antenna = Antenna()


class Grid(Section):
    """The cells."""

    cell_m: float = Field(10, gt=0, description="Side of a cell.")
    receiver_height_m: float = Field(1.5, gt=0, description="Receiver above the ground, or above a low roof.")
    occupied_above_m: float = Field(8, ge=0, description="A cell whose centre is built higher than this is indoors.")


class Target(Section):
    """The cells to cover."""

    rows: tuple[int, int] | None = Field((1, 14), description="First and last row.")
    columns: tuple[int, int] | None = Field((1, 16), description="First and last column.")


class SiteRules(Section):
    """Where surfaces may stand."""

    rule: Literal["far-corner", "facade", "file"] = Field("far-corner", description="How candidates are found.")
    heights_m: tuple[float, ...] = Field((10, 15), description="Heights of a surface's centre above the ground.")
    min_gain_db: float = Field(-120, description="A candidate must hear the base station above this gain.")
    max_count: int | None = Field(None, ge=1, description="Trace only this many sites: strong ones, spread out.")
