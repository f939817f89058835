"""Parameters of the cells and the candidate sites."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from irsplan.params.section import Section

MAX_HEIGHT_M = 1000
MAX_HEIGHTS = 16

Index = Annotated[int, Field(ge=1)]
Height = Annotated[float, Field(ge=0.1, le=MAX_HEIGHT_M)]


class Grid(Section):
    """The cells."""

    cell_m: float = Field(10, ge=0.5, description="Side of a cell.")
    receiver_height_m: float = Field(1.5, ge=0.1, le=MAX_HEIGHT_M, description="Above the ground, or a low roof.")
    occupied_above_m: float = Field(8, ge=0, description="A cell whose centre is built higher than this is indoors.")


class Target(Section):
    """The cells to cover: give rows and columns, or a polygon, or the whole area."""

    rows: tuple[Index, Index] | None = Field((1, 14), description="First and last row.")
    columns: tuple[Index, Index] | None = Field((1, 16), description="First and last column.")
    polygon: str | None = Field(None, min_length=1, description="GeoJSON, GeoPackage, KML or shapefile of polygons.")
    whole_area: bool = Field(False, description="Cover every outdoor cell of the area.")
    include_courtyards: bool = Field(True, description="Keep cells that buildings enclose on all sides.")
    include_roofs: bool = Field(True, description="Keep cells on roofs no higher than `grid.occupied_above_m`.")

    @model_validator(mode="wrap")
    @classmethod
    def _other_forms_displace_defaults(cls, typed: Any, validate: Any) -> Any:
        target = validate(typed)
        if target.polygon is None and not target.whole_area:
            return target
        return target.model_copy(update=dict.fromkeys({"rows", "columns"} - target.model_fields_set))


class SiteRules(Section):
    """Where surfaces may stand."""

    rule: Literal["far-corner", "facade", "file"] = Field("far-corner", description="How candidates are found.")
    file: str | None = Field(None, min_length=1, description="CSV or GeoJSON of your own sites, for `rule: file`.")
    heights_m: tuple[Height, ...] = Field(
        (10, 15), min_length=1, max_length=MAX_HEIGHTS, description="Heights of a surface's centre above the ground."
    )
    facade_spacing_m: float = Field(10, ge=1, description="Distance between sites along a wall, for `rule: facade`.")
    facade_range_m: float = Field(30, gt=0, description="Use walls this close to a target cell, for `rule: facade`.")
    min_gain_db: float = Field(-120, le=0, description="A candidate must hear the base station above this gain.")
    max_count: int | None = Field(None, ge=1, description="Trace only this many sites: strong ones, spread out.")
