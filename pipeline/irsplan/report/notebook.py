"""A plan's tables and maps, for a notebook."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from irsplan.report.findings import Findings
from irsplan.report.pictures import coverage_maps
from irsplan.report.tables import cell_table, plan_table

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


def plan_frame(findings: Findings) -> "GeoDataFrame":
    """Return the rows of plan.csv with a point each: in WGS84, or in scene metres if there is no latitude."""
    return plan_table(findings).to_geodataframe()


def cells_frame(findings: Findings) -> "GeoDataFrame":
    """Return the rows of cells.csv with a square each, in the same coordinates."""
    return cell_table(findings).to_geodataframe()


def plan_figure(findings: Findings) -> Figure:
    """Return the maps of the target before and after."""
    return coverage_maps(findings)
