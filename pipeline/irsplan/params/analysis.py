"""Parameters of what is done with a plan: its report and the element-level check."""

from pydantic import Field

from irsplan.params.section import Section

CREDIT = "Buildings © OpenStreetMap contributors"
NO_LINK_POWER_DBM = -90


class Report(Section):
    """The maps."""

    no_link_power_dbm: float = Field(
        NO_LINK_POWER_DBM,
        description="Low end of the maps' colours. It keeps 10 dB under the threshold, and 22 dB if left at -90.",
    )
    credit: str = Field(CREDIT, max_length=100, description="Whose buildings the maps show.")


class Verify(Section):
    """The settings of `irsplan verify`."""

    spherical: bool = Field(True, description="Spherical wavefronts; false for the paper's plane waves.")
    cosine: bool = Field(True, description="A cosine element pattern; false for the paper's isotropic elements.")
    element_gain_dbi: float = Field(
        4.97, ge=-30, le=30, description="Peak of the cosine pattern. 4.97 is that of the element's own area."
    )
    margin_db: float | None = Field(
        None, ge=0, le=100, description="Margin that must be left after the check; null for all of `plan.margin_db`."
    )
    points_per_cell: int = Field(64, ge=1, le=4096, description="Seeded points in each cell; 1 for its centre alone.")
    seed: int = Field(0, ge=0, le=2**32 - 1, description="Seed of the points and of the gradient ascent.")
    fixed_patterns: bool = Field(True, description="Also find one fixed phase pattern per surface, with TensorFlow.")
