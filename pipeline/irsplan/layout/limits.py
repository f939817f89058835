"""The largest problems that irsplan accepts, far above a district of 1 km."""

from irsplan.params.mistakes import Mistake
from irsplan.params.schema import Params

MAX_AREA_M = 5_000
MAX_AREA_CELLS = 250_000
MAX_TARGET_CELLS = 50_000
MAX_SITES = 50_000
MAX_LINKS = 50_000_000
_BYTES_PER_GAIN = 8


def size_mistakes(params: Params, cells: int, sites: int, heights: int) -> list[Mistake]:
    """Hold a target and its sites against the limits."""
    if cells > MAX_TARGET_CELLS:
        size = f"holds up to {cells:,} cells, and the limit is {MAX_TARGET_CELLS:,}"
        return [Mistake("target", f"{size}. Choose a smaller target or a larger grid.cell_m.")]
    if sites > MAX_SITES:
        size = f"there are up to {sites:,} candidates, and the limit is {MAX_SITES:,}"
        return [Mistake("sites", f"{size}. Choose a smaller target or fewer sites.")]
    traced = min(sites, params.sites.max_count or sites)
    links = cells * traced * heights
    if links > MAX_LINKS:
        gigabytes = links * len(params.surface.orientations_deg) * _BYTES_PER_GAIN / 1e9
        message = (
            f"up to {cells:,} cells × {traced:,} sites × {heights} heights make {links:,} links "
            f"({gigabytes:,.1f} GB of gains alone), and the limit is {MAX_LINKS:,}. "
            f"Set it to {MAX_LINKS // (cells * heights):,} or less, or choose a smaller target."
        )
        return [Mistake("sites.max_count", message)]
    return []
