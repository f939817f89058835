"""Turn the traced paths into the gain tables."""

from pathlib import Path

import numpy as np

from irsplan.console import note, warn
from irsplan.layout.site_file import read_site_list
from irsplan.params.schema import Params
from irsplan.radio.kappa import Legs
from irsplan.radio.storage import write_gains
from irsplan.radio.table import GainTable
from irsplan.stages.context.tables import read_legs, tables_of
from irsplan.stages.flow import outputs

_NAMED = 20


def run(root: Path, params: Params) -> None:
    """Write the gain tables."""
    legs = read_legs(root, params)
    table = tables_of(legs, root, params)
    write_gains(root / outputs.GAINS, table)
    traced = len(legs.layout.sites.site_id)
    note(f"{len(table.kappa):,} of {traced:,} sites are candidates.")
    for line in _dropped_sites(legs, table, root, params):
        note(line)
    if traced and not len(table.kappa):
        warn("No site is a candidate. Turn or raise the sites, or lower sites.min_gain_db.")


def _dropped_sites(legs: Legs, table: GainTable, root: Path, params: Params) -> list[str]:
    """Name the sites that the user listed and that are no candidates, each with the reason; count the others."""
    sites, min_gain_db = legs.layout.sites, params.sites.min_gain_db
    dropped = np.flatnonzero(~np.isin(sites.site_id, [] if table.site_id is None else table.site_id))
    listed = {site.site_id for site in read_site_list(root, params)}
    named = [site for site in dropped.tolist() if sites.site_id[site] in listed][:_NAMED]
    lines = [f"Site {str(sites.site_id[site])!r} is left out: {legs.why_deaf(site, min_gain_db)}." for site in named]
    if others := len(dropped) - len(named):
        lines.append(f"Sites left out, as none of their states faces a signal above {min_gain_db:g} dB: {others:,}.")
    return lines
