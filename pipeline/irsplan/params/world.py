"""Parameters of the place and its buildings."""

from typing import Any, Literal

from pydantic import Field, model_validator

from irsplan.params.section import Section


def place_name(latitude: float, longitude: float) -> str:
    """Name a place by its coordinates."""
    return f"{abs(latitude):.4f}° {'NS'[latitude < 0]}, {abs(longitude):.4f}° {'EW'[longitude < 0]}"


class Area(Section):
    """The square of the world that is modelled."""

    name: str = Field("Clementi, Singapore", description="Title of the report.")
    latitude: float = Field(1.3140, ge=-90, le=90, description="Centre, in degrees north.")
    longitude: float = Field(103.7665, ge=-180, le=180, description="Centre, in degrees east.")
    size_m: float = Field(500, gt=0, description="Side of the square.")
    margin_m: float = Field(50, ge=0, description="Buildings this far outside the square still block and reflect.")

    @property
    def centre(self) -> tuple[float, float] | None:
        """The latitude and longitude; None for a scene that has no place on the Earth."""
        return self.latitude, self.longitude

    @model_validator(mode="wrap")
    @classmethod
    def _name_follows_the_place(cls, typed: Any, validate: Any) -> Any:
        """Keep another city from going by the default's name."""
        area = validate(typed)
        is_moved = any(getattr(area, key) != cls.model_fields[key].default for key in ("latitude", "longitude"))
        if "name" in area.model_fields_set or not is_moved:
            return area
        return area.model_copy(update={"name": place_name(area.latitude, area.longitude)})


class Osm(Section):
    """Where the buildings come from."""

    source: str = Field("overpass", description="`overpass`, `sample:helsinki`, or the path of a file.")
    overpass_url: str = Field("https://overpass-api.de/api", description="The Overpass server.")
    timeout_s: float = Field(180, gt=0, le=3600, description="Give up on Overpass after this long, retries included.")
    layer: str | None = Field(None, description="Layer of a file that has several.")
    crs: str | None = Field(None, description="Coordinate system of a file that lacks the right one: `EPSG:3414`.")


class Buildings(Section):
    """How footprints become solids."""

    level_height_m: float = Field(3, ge=1, le=20, description="Height of one storey.")
    default_height_m: float = Field(9, ge=1, le=1000, description="Height of a building with no height or levels.")
    material: str = Field("concrete", description="ITU-R P.2040 material of walls and roofs.")
    ground_material: str = Field("concrete", description="ITU-R P.2040 material of the ground.")
    height_column: str | None = Field(None, description="Column or tag that holds heights, if not `height`.")
    height_column_unit: Literal["m", "ft"] = Field("m", description="Unit of plain numbers in the column of heights.")
    ground_column: str | None = Field(None, description="Ground's elevation, where `height_column` is the roof's.")
    levels_column: str | None = Field(None, description="Column or tag that holds storeys, if not `building:levels`.")
    corrections: str | None = Field(None, description="CSV file of `osm_id` and `height_m` that overrides the tags.")


class Scene(Section):
    """A Sionna RT scene of your own."""


class Terrain(Section):
    """The ground."""


class Vegetation(Section):
    """Trees."""
