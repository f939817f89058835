"""Parameters of the place and its buildings."""

from pydantic import Field

from irsplan.params.section import Section


class Area(Section):
    """The square of the world that is modelled."""

    name: str = Field("Clementi, Singapore", description="Title of the report.")
    latitude: float = Field(1.3140, ge=-90, le=90, description="Centre, in degrees north.")
    longitude: float = Field(103.7665, ge=-180, le=180, description="Centre, in degrees east.")
    size_m: float = Field(500, gt=0, description="Side of the square.")
    margin_m: float = Field(50, ge=0, description="Buildings this far outside the square still block and reflect.")


class Osm(Section):
    """Where the buildings come from."""

    source: str = Field("overpass", description="`overpass`, `sample:helsinki`, or the path of a file.")
    overpass_url: str = Field("https://overpass-api.de/api", description="The Overpass server.")


class Buildings(Section):
    """How footprints become solids."""

    level_height_m: float = Field(3, gt=0, description="Height of one storey.")
    default_height_m: float = Field(9, gt=0, description="Height of a building with neither height nor levels.")
    material: str = Field("concrete", description="ITU-R P.2040 material of walls and roofs.")
    ground_material: str = Field("concrete", description="ITU-R P.2040 material of the ground.")
