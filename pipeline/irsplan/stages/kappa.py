"""Turn the traced paths into the gain tables β and κ."""

from pathlib import Path

import numpy as np

from irsplan.console import note, warn
from irsplan.errors import InputError
from irsplan.inputs.frame import LocalFrame
from irsplan.layout.model import Layout
from irsplan.layout.points import site_points
from irsplan.layout.site_file import site_azimuths
from irsplan.layout.storage import read_layout
from irsplan.params.schema import Params
from irsplan.radio.kappa import gain_table
from irsplan.radio.links import Links
from irsplan.radio.storage import write_gains
from irsplan.stages import outputs
from irsplan.tracing.paths import PathTable


def run(root: Path, params: Params) -> None:
    """Write the gain tables."""
    layout, links = read_traced(root)
    table = gain_table(
        layout,
        links,
        params.surface,
        min_gain_db=params.sites.min_gain_db,
        frame=LocalFrame(params.area.latitude, params.area.longitude),
        own_azimuths_deg=site_azimuths(root, params),
    )
    write_gains(root / outputs.GAINS, table)
    heard, traced = len(table.kappa), len(layout.sites.site_id)
    note(f"{heard:,} of {traced:,} sites hear the base station above {params.sites.min_gain_db:g} dB.")
    if traced and not heard:
        warn("No site is a candidate. Lower sites.min_gain_db, or raise the sites or the base station.")


def read_traced(root: Path) -> tuple[Layout, Links]:
    """Read what the trace stage wrote, and make sure that it is all from one run."""
    layout = read_layout(root / outputs.LAYOUT)
    files = outputs.BS_CELL_PATHS, outputs.BS_SITE_PATHS, outputs.SITE_CELL_PATHS
    links = Links(*(PathTable.load(root / file) for file in files))
    station, cells, sites = layout.base_station_m[None], layout.cells.position_m, site_points(layout.sites)
    ends = (station, cells), (station, sites), (sites, cells)
    for file, paths, expected in zip(files, vars(links).values(), ends, strict=True):
        if not all(map(np.array_equal, (paths.sources_m, paths.receivers_m), expected)):
            raise InputError(f"{file} does not belong to {outputs.LAYOUT}. Run `irsplan trace` again.")
    return layout, links
