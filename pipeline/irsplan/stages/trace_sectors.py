"""Trace the paths from the sectors' masts to the cells, the sites and the whole area."""

from dataclasses import replace
from pathlib import Path

from irsplan.console import note
from irsplan.files import read_arrays, write_arrays
from irsplan.params.schema import Params
from irsplan.radio.depth import strongest_paths
from irsplan.radio.links import masts_of, pruned, through_antennas
from irsplan.stages.context.depth import sector_antennas, sector_paths_are_reordered
from irsplan.stages.context.search import open_survey
from irsplan.stages.flow import outputs


def run(root: Path, params: Params) -> None:
    """Write the masts' paths, the same through the sectors' antennas, and each site's feed."""
    ends, antennas = read_arrays(root / outputs.END_POINTS), sector_antennas(root, params)
    masts_m, mast = masts_of(ends["sector_m"])
    mast_id = ends["sector_id"][[mast.tolist().index(each) for each in range(len(masts_m))]]
    reordered = sector_paths_are_reordered(root, params)
    with open_survey(root, params) as survey:
        to_area = survey.from_masts(masts_m, ends["area_m"], reordered=reordered, coarse=True, label="Map of the area")
        to_sites = survey.from_masts(masts_m, ends["site_m"], reordered=reordered, label="Paths to the sites")
        to_cells = survey.from_masts(masts_m, ends["cell_m"], reordered=reordered, label="Paths to the cells")

        replace(to_area, source_id=mast_id).save(root / outputs.MAST_AREA_PATHS)
        area = pruned(through_antennas(to_area, mast, antennas), params.trace.prune_db).link_gain()
        write_arrays(root / outputs.AREA_GAINS, {"beta": area.max(axis=0), "sector_gain": area})
        for paths, receiver_id, mast_file, sector_file in (
            (to_cells, ends["cell_id"], outputs.MAST_CELL_PATHS, outputs.BS_CELL_PATHS),
            (to_sites, ends["site_id"], outputs.MAST_SITE_PATHS, outputs.BS_SITE_PATHS),
        ):
            replace(paths, source_id=mast_id, receiver_id=receiver_id).save(root / mast_file)
            weighted = pruned(through_antennas(paths, mast, antennas), params.trace.prune_db)
            replace(weighted, source_id=ends["sector_id"], receiver_id=receiver_id).save(root / sector_file)
        links = {name: ends[name] for name in ("site_id", "site_m", "cell_id", "cell_m")}
        write_arrays(root / outputs.SITE_FEEDS, links | {"feed": strongest_paths(to_sites).max(axis=0)})
    note(f"Paths from the sectors: {len(to_cells) + len(to_sites):,}.")
