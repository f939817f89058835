"""Trace the paths from the candidate sites to the cells."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from irsplan.console import note
from irsplan.files import read_arrays
from irsplan.params.schema import Params
from irsplan.radio.depth import Depth
from irsplan.radio.survey import Survey
from irsplan.stages.context.depth import search_depth, site_paths_are_reordered
from irsplan.stages.context.search import open_survey
from irsplan.stages.flow import outputs
from irsplan.tracing.paths import PathTable


def run(root: Path, params: Params) -> None:
    """Write the path table, with the depth that it was searched to and the feeds that set each site's floor."""
    depth, feed = search_depth(root, params), read_arrays(root / outputs.SITE_FEEDS)["feed"]
    with open_survey(root, params, is_last=True, isotropic=True) as survey:
        paths = site_paths(root, params, survey, depth)
        searched = {} if depth is None else {"depth_db": np.array(depth), "feed": feed}
        paths.save(root / outputs.SITE_CELL_PATHS, **searched)
    note(f"Paths from the sites: {len(paths):,}.")


def site_paths(root: Path, params: Params, survey: Survey, depth: Depth | None) -> PathTable:
    """Search the workspace's site–cell links to some depth."""
    ends, reordered = read_arrays(root / outputs.SITE_FEEDS), site_paths_are_reordered(root, params)
    paths = survey.from_sites(ends["site_m"], ends["cell_m"], depth, ends["feed"], reordered=reordered)
    return replace(paths, source_id=ends["site_id"], receiver_id=ends["cell_id"])
