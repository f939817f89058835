"""The paths from the base station to the cells and sites, and from the sites to the cells."""

from dataclasses import dataclass

from irsplan.tracing.paths import PathTable


@dataclass(frozen=True)
class Links:
    """The three path tables of a layout. Sites appear once for each of their heights."""

    bs_cell: PathTable
    bs_site: PathTable
    site_cell: PathTable
