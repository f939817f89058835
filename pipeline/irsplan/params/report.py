"""Parameters of the report."""

from pydantic import Field

from irsplan.params.section import Section

CREDIT = "Buildings © OpenStreetMap contributors"


class Report(Section):
    """The maps."""

    no_link_power_dbm: float = Field(-90, description="Power drawn for a cell that no path reaches.")
    credit: str = Field(CREDIT, max_length=100, description="Whose buildings the maps show.")
