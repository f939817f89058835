"""Parameters of the place: its buildings, its ground and its trees."""

from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from irsplan.params.section import Decibels, Section, TableSection

Unit = Literal["m", "dm", "cm", "ft"]
RasterKind = Literal["auto", "above_ground", "surface"]
LOSS_KEYS = ("loss_db_per_m", "max_loss_db")
"""The keys of `vegetation` that weaken paths, and leave the world as it is."""


def place_name(latitude: float, longitude: float) -> str:
    """Name a place by its coordinates."""
    return f"{abs(latitude):.4f}° {'NS'[latitude < 0]}, {abs(longitude):.4f}° {'EW'[longitude < 0]}"


class Area(Section):
    """The square of the world that is modelled."""

    name: str = Field("Clementi, Singapore", description="Title of the report.")
    latitude: float | None = Field(1.3140, ge=-90, le=90, description="Centre, in degrees north; a scene needs none.")
    longitude: float | None = Field(103.7665, ge=-180, le=180, description="Centre, in degrees east; likewise.")
    size_m: float = Field(500, gt=0, description="Side of the square.")
    margin_m: float = Field(50, ge=0, description="Buildings this far outside the square still block and reflect.")

    @property
    def centre(self) -> tuple[float, float] | None:
        """The latitude and longitude; None for a scene that has no place on the Earth."""
        return None if self.latitude is None or self.longitude is None else (self.latitude, self.longitude)

    @property
    def reach_m(self) -> float:
        """Half the side of the square with its margin."""
        return self.size_m / 2 + self.margin_m

    @model_validator(mode="wrap")
    @classmethod
    def _name_follows_the_place(cls, typed: Any, validate: Any) -> Any:
        """Keep another city from going by the default's name."""
        area = validate(typed)
        is_moved = any(getattr(area, key) != cls.model_fields[key].default for key in ("latitude", "longitude"))
        if "name" in area.model_fields_set or not is_moved:
            return area
        return area.model_copy(update={"name": place_name(*area.centre) if area.centre else "Own scene"})


class Osm(Section):
    """Where the buildings come from."""

    source: str = Field("overpass", description="`overpass`, `sample:helsinki`, or the path of a file.")
    overpass_url: str = Field("https://overpass-api.de/api", description="The Overpass server.")
    timeout_s: float = Field(180, gt=0, le=3600, description="Give up on Overpass after this long, retries included.")
    layer: str | None = Field(None, description="Layer of a file that has several.")
    crs: str | None = Field(None, description="Coordinate system of a file that lacks the right one: `EPSG:3414`.")


class Buildings(TableSection):
    """How footprints become solids."""

    level_height_m: float = Field(3, ge=1, le=20, description="Height of one storey.")
    default_height_m: float | None = Field(9, ge=1, le=1000, description="If it has none; null for its neighbours'.")
    material: str = Field("concrete", description="ITU-R P.2040 material of walls and roofs.")
    ground_material: str = Field("concrete", description="ITU-R P.2040 material of the ground.")
    height_column: str | None = Field(None, description="Column or tag that holds heights, if not `height`.")
    height_column_unit: Literal["m", "ft"] = Field("m", description="Unit of plain numbers in the column of heights.")
    ground_column: str | None = Field(None, description="Ground's elevation, where `height_column` is the roof's.")
    levels_column: str | None = Field(None, description="Column or tag that holds storeys, if not `building:levels`.")
    corrections: str | None = Field(None, description="CSV file of `osm_id` and `height_m` that overrides the tags.")
    height_raster: tuple[str, ...] | None = Field(None, description="Raster that gives the heights that are missing.")
    height_raster_kind: RasterKind = Field("auto", description="`surface` holds altitudes of roofs and the ground.")
    height_raster_unit: Unit | None = Field(None, description="Unit of its values; else the file's, or metres.")
    height_raster_band: str | None = Field(None, description="Number or name of the band, if it has several.")
    material_column: str | None = Field(None, description="Column or tag of materials, such as `building:material`.")


class Scene(Section):
    """A Sionna RT scene of your own."""

    file: str | None = Field(None, description="Its XML file. It replaces `osm`, `buildings` and `terrain.file`.")


class Terrain(Section):
    """The ground."""

    file: tuple[str, ...] | None = Field(None, description="GeoTIFF, ASCII grid or SRTM tile, or a list; else flat.")
    max_error_m: float = Field(1, ge=0.01, le=100, description="The mesh stays this near the raster's altitudes.")
    crs: str | None = Field(None, description="Coordinate system of a raster that lacks the right one.")
    unit: Unit | None = Field(None, description="Unit of the altitudes; else the file's, or metres.")
    band: str | None = Field(None, description="Number or name of the band, in a raster that has several.")


class Vegetation(TableSection):
    """Trees."""

    source: str = Field("none", description="`none`, `osm`, or a file of trees, woods or canopy heights.")
    layer: str | None = Field(None, description="Layer of a file that has several.")
    crs: str | None = Field(None, description="Coordinate system of a layer or a raster that lacks the right one.")
    unit: Unit | None = Field(None, description="Unit of a file's heights and widths; else its own, or metres.")
    band: str | None = Field(None, description="Number or name of the band, in a raster that has several.")
    default_height_m: float = Field(12, ge=1, le=120, description="Height of a tree or a wood that has none.")
    crown_diameter_m: float = Field(8, ge=1, le=60, description="Width of a tree or a row that has none.")
    crown_base_m: float = Field(2, ge=0, le=60, description="Height of the bare trunk; half the tree at most.")
    loss_db_per_m: Decibels | None = Field(None, description="In leaves; else ITU-R P.833's for the band.")
    max_loss_db: float | None = Field(None, ge=0, le=500, description="The most that trees take from a path; likewise.")

    @field_validator("source", mode="before")
    @classmethod
    def _any_spelling(cls, source: Any) -> Any:
        """Take null for none, and the two words in any case."""
        return word if (word := str(source).lower()) in ("none", "osm") else source

    @property
    def file(self) -> str | None:
        """The source, if it is a file."""
        return None if self.source in ("none", "osm") else self.source
