"""Parameters of the report."""

from pydantic import Field

from irsplan.params.section import Section


class Report(Section):
    """The maps."""

    no_link_power_dbm: float = Field(-90, description="Power drawn for a cell that no path reaches.")
