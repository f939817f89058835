"""How deep a workspace's searches must go: below the link budget, and below each link's strongest path."""

import math
from contextlib import suppress
from pathlib import Path

from irsplan.errors import InputError
from irsplan.files import read_arrays, read_json
from irsplan.layout.sectors import sectors_of
from irsplan.params.schema import Params
from irsplan.radio.antennas import Pattern, antenna_of
from irsplan.radio.depth import SLACK_DB, Depth
from irsplan.radio.links import peak_gain_db
from irsplan.stages.context.link import devices_of, search_reach_db
from irsplan.stages.flow import graph, outputs

SEARCH_DEPTH = "the depth of the search"
_SURPLUS_DB = 20  # a search that is deeper than needed is kept up to this, since every later one would be as slow


def needed_depth(root: Path, params: Params, *, spare_db: float = 0, offset_db: float = 0) -> Depth | None:
    """Return the depth that the gain tables are cut to, or None if no link is skipped.

    `offset_db` is the most that calibration adds to a sector.
    """
    if params.trace.skip_db is None:
        return None
    relative_db, absolute_db = Depth.of(search_reach_db(params, root))
    return Depth(relative_db + peak_gain_db(sector_antennas(root, params)) + offset_db, absolute_db).stepped(spare_db)


def search_depth(root: Path, params: Params) -> Depth | None:
    """Return the depth to search to: the last one if that will do, or else one with some slack."""
    needed, last = needed_depth(root, params), _last_depth(root)
    if needed is None:
        return None
    if (
        last
        and last.holds(needed)
        and all(a <= b + _SURPLUS_DB for a, b in zip(last, needed, strict=True) if b > -math.inf)
    ):
        return last
    return needed_depth(root, params, spare_db=SLACK_DB)


def site_paths_are_reordered(root: Path, params: Params) -> bool:
    """Tell whether a loss or a repeater's pattern will reorder the site–cell paths, so that more must be kept."""
    return has_losses(params) or any(device.kind == "repeater" for device in devices_of(params, root))


def sector_paths_are_reordered(root: Path, params: Params) -> bool:
    """Tell the same of the sectors' paths, which their own patterns reorder too."""
    has_pattern = any(sector.antenna.pattern != "isotropic" for sector in sectors_of(root, params))
    return has_pattern or site_paths_are_reordered(root, params)


def needs_mast_paths(root: Path, params: Params) -> bool:
    """Tell whether the gains need the masts' own paths, beyond those that the sectors' antennas left after pruning."""
    return params.measurements.file is not None or site_paths_are_reordered(root, params)


def has_losses(params: Params) -> bool:
    """Tell whether paths lose more than ideal walls take."""
    return params.propagation.model != "ideal" or params.vegetation.source != "none"


def sector_antennas(root: Path, params: Params) -> list[Pattern]:
    """Return each sector's antenna, as the user aimed it."""
    return [antenna_of(sector.antenna, root) for sector in sectors_of(root, params)]


def as_json(depth: Depth | None) -> list[float | None] | None:
    """Write a depth without infinities."""
    return None if depth is None else [level if math.isfinite(level) else None for level in depth]


def _last_depth(root: Path) -> Depth | None:
    """DVC deletes the paths before it searches again; then the fingerprint has the depth that `check` chose."""
    with suppress(InputError, KeyError, TypeError):
        if (root / outputs.SITE_CELL_PATHS).exists():
            return Depth(*read_arrays(root / outputs.SITE_CELL_PATHS, only=["depth_db"])["depth_db"].tolist())
        return Depth.of(read_json(root / graph.STAGES["trace-sites"].fingerprint)["inputs"][SEARCH_DEPTH])
    return None
