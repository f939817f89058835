"""Parameters of the squares and the candidate sites."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, Field, model_validator

from irsplan.params.section import Decibels, Headings, Section, TableSection, Text

MAX_HEIGHT_M = 1000
MAX_HEIGHTS = 16
MAX_AZIMUTHS = 72
MAX_COST = 1e12
MAX_MARGIN_M = 1000
MAX_INDOOR_LOSS_DB = 100
MAX_WIDTH_M = 1000

Index = Annotated[int, Field(ge=1)]
Height = Annotated[float, Field(ge=0.1, le=MAX_HEIGHT_M)]
Heights = Annotated[tuple[Height, ...], Field(min_length=1, max_length=MAX_HEIGHTS)]
Cost = Annotated[float, Field(ge=0, le=MAX_COST)]
SiteRule = Literal["far-corner", "facade", "file", "lamps", "roofs"]
DeviceKind = Literal["surface", "active-surface", "repeater", "small-cell", "macro"]
DEVICE_KINDS: tuple[str, ...] = get_args(DeviceKind)
MOUNTS = ("wall", "pole", "roof", "mast")


def _turns_differ(turns: tuple[float, ...]) -> tuple[float, ...]:
    if len({turn % 360 for turn in turns}) < len(turns):
        raise ValueError("lists a turn twice. Remove the repeat")
    return turns


Turns = Annotated[tuple[float, ...], Field(min_length=1, max_length=MAX_AZIMUTHS), AfterValidator(_turns_differ)]


class Grid(Section):
    """The squares."""

    cell_m: float = Field(10, ge=0.5, description="Side of a square.")
    receiver_height_m: float = Field(1.5, ge=0.1, le=MAX_HEIGHT_M, description="Above the ground, or a low roof.")
    occupied_above_m: float = Field(8, ge=0, description="A square whose centre is built higher than this is indoors.")


class Target(Section):
    """The squares to cover: give rows and columns, or a polygon, or a file, or the whole area, or the worst holes."""

    rows: tuple[Index, Index] | None = Field((1, 14), description="First and last row.")
    columns: tuple[Index, Index] | None = Field((1, 16), description="First and last column.")
    polygon: Text | None = Field(None, description="GeoJSON, GeoPackage, KML or shapefile of polygons.")
    file: Text | None = Field(None, description="Polygons, lines and points, each with an optional weight.")
    whole_area: bool = Field(False, description="Cover every outdoor square of the area.")
    holes: int | None = Field(None, ge=1, le=1000, description="Cover this many of the map's worst holes.")
    include_water: bool = Field(True, description="Keep squares on the sea, on lakes and on rivers.")
    include_courtyards: bool = Field(True, description="Keep squares that buildings enclose on all sides.")
    include_roofs: bool = Field(True, description="Keep squares on roofs no higher than `grid.occupied_above_m`.")
    width_m: float = Field(20, gt=0, le=MAX_WIDTH_M, description="Width of a line in `file` that gives none.")
    weight_column: Text | None = Field(None, description="Attribute that holds weights, if not `weight`.")
    indoor_loss_db: Decibels = Field(0, description="Above 0, also serve the target's buildings, through this loss.")
    headings: Headings | None = Field(None, description="What other tables have under `columns`, for `file`.")
    sheet: Text | None = Field(None, description="Sheet of a workbook, if several could be meant.")

    @property
    def table(self) -> TableSection:
        """How to read `file`."""
        return TableSection(columns=self.headings, sheet=self.sheet)

    @model_validator(mode="wrap")
    @classmethod
    def _other_forms_displace_defaults(cls, typed: Any, validate: Any) -> Any:
        if isinstance(typed, Mapping) and isinstance(typed.get("columns"), Mapping):
            typed = {"headings" if key == "columns" else key: value for key, value in typed.items()}
        target = validate(typed)
        if target.polygon or target.file or target.whole_area or target.holes:
            displaced = {"rows", "columns"} - target.model_fields_set
            target = target.model_copy(update=dict.fromkeys(displaced))
            target.model_fields_set.difference_update(displaced)
        return target


class SiteRules(TableSection):
    """Where devices may stand."""

    rule: SiteRule = Field("far-corner", description="How candidates are found.")
    also: tuple[SiteRule, ...] = Field((), description="More rules, whose sites are added: `[file, lamps]`.")
    file: Text | None = Field(None, description="CSV or points of your own sites, for `rule: file`.")
    heights_m: Heights = Field((10, 15), description="Heights of a device's centre above the ground.")
    facade_spacing_m: float = Field(10, ge=1, description="Distance between sites along a wall, for `rule: facade`.")
    facade_range_m: float = Field(30, gt=0, description="Use walls and lamps this close to a target square.")
    lamp_height_m: Height = Field(6, description="Height on a street lamp whose own is not mapped, for `rule: lamps`.")
    buildable: bool = Field(False, description="Panels fit their wall or lamp, at a sure height; masts avoid roads.")
    lamp_panel_m: float = Field(1.2, gt=0, le=64, description="Longest side of a device on a lamp, if `buildable`.")
    refused: tuple[str, ...] = Field((), description="Buildings or sites that cannot be used, by id.")
    min_gain_db: float = Field(-120, le=0, description="A candidate must hear a sector above this gain.")
    max_count: int | None = Field(None, ge=1, description="Trace only so many sites, for every three holes.")

    @model_validator(mode="before")
    @classmethod
    def _rule_may_list_several(cls, typed: Any) -> Any:
        if isinstance(typed, Mapping) and isinstance(rules := typed.get("rule"), list) and rules:
            also = typed.get("also") or ()
            more = [rule for rule in (also if isinstance(also, list | tuple) else [also]) if rule not in rules]
            return {**typed, "rule": rules[0], "also": [*rules[1:], *more]}
        return typed

    @property
    def rules(self) -> set[str]:
        """All the rules that give sites."""
        return {self.rule, *self.also}


class Mount(Section):
    """One kind of mount; `pole`, `roof` and `mast` take the same keys. A row of `sites.file` overrides it."""

    orientations_deg: Turns | None = Field(None, description="Its turns, if not `surface.orientations_deg`.")
    cost: Cost | None = Field(None, description="Cost of using it, if not `plan.site_cost`.")
    yearly_cost: Cost = Field(0, description="Rent, power and backhaul for a year.")
    kinds: tuple[DeviceKind, ...] | None = Field(None, description="Kinds of device that it takes, if not all.")


class Mounts(Section):
    """What devices are fixed to: walls, existing poles, roofs and new masts."""

    wall: Mount = Mount()
    pole: Mount = Mount()
    roof: Mount = Mount()
    mast: Mount = Mount()
