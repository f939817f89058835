"""Place the sectors, the cells and the candidate sites."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from irsplan.console import note
from irsplan.files import write_arrays
from irsplan.layout.build import build_layout
from irsplan.layout.model import Layout, site_and_height, site_points, some_sites
from irsplan.layout.mounts import mount_remarks
from irsplan.layout.storage import write_layout
from irsplan.layout.thinning import likely_gains, most_useful, strong_and_spread
from irsplan.params.schema import Params
from irsplan.radio.links import masts_of, pruned, through_antennas
from irsplan.stages.context import depth
from irsplan.stages.context.link import devices_of
from irsplan.stages.context.search import open_survey
from irsplan.stages.flow import outputs
from irsplan.stages.scene import read_world

_SHORTLIST = 5  # times the sites that are kept
_MOST_CELLS = 2000  # a sample of so many stands for a larger target


def run(root: Path, params: Params) -> None:
    """Write the layout, and apart from it the bare end points, which are all that tracing depends on."""
    layout = build_layout(read_world(root, params), params, root)
    if params.sites.max_count is not None and len(layout.sites.site_id) > params.sites.max_count:
        layout = _with_fewer_sites(layout, params.sites.max_count, root, params)
    for remark in (*layout.notes, *mount_remarks(params.mounts, layout.sites.mount)):
        note(remark)
    write_layout(root / outputs.LAYOUT, layout)
    write_arrays(root / outputs.END_POINTS, end_points(layout))
    note(f"Cells: {len(layout.cells.row):,}. Candidate sites: {len(layout.sites.site_id):,}.")


def end_points(layout: Layout) -> dict[str, np.ndarray]:
    """Return the ids and positions of every link's ends. A site has one point for each height, as in `r3c7@10`."""
    sites, (site, height) = layout.sites, site_and_height(layout.sites)
    point_id = [f"{name}@{at:g}" for name, at in zip(sites.site_id[site], sites.height_m[site, height], strict=True)]
    return {
        "sector_id": layout.sectors.sector_id,
        "sector_m": layout.sectors.position_m,
        "cell_id": layout.cells.cell_id,
        "cell_m": layout.cells.position_m,
        "site_id": np.array(point_id, np.str_),
        "site_m": site_points(sites),
        "area_m": layout.area_cells.position_m,
    }


def _with_fewer_sites(layout: Layout, count: int, root: Path, params: Params) -> Layout:
    """Keep the sites that promise most to the cells that hear least. With small cells, half go by spread alone."""
    sites, feeds_needed = layout.sites, {device.kind != "small-cell" for device in devices_of(params, root)}
    fed = count if feeds_needed == {True} else count // 2 * (True in feeds_needed)
    chosen = _best_fed(layout, fed, root, params) if fed else np.zeros(0, np.intp)
    rest = np.setdiff1d(np.arange(len(sites.site_id)), chosen)
    chosen = np.union1d(chosen, rest[strong_and_spread(sites.position_m[rest], np.ones(len(rest)), count - fed)])
    said = f"sites.max_count keeps {count:,} of {len(sites.site_id):,} candidate sites."
    return replace(layout, sites=some_sites(sites, chosen), notes=(*layout.notes, said))


def _best_fed(layout: Layout, count: int, root: Path, params: Params) -> NDArray[np.intp]:
    """Shortlist sites by how well they hear a sector, and choose among those by what they see."""
    sites, (masts_m, mast) = layout.sites, masts_of(layout.sectors.position_m)
    site, points_m = site_and_height(sites)[0], site_points(sites)
    cells_m = np.random.default_rng(0).permutation(layout.cells.position_m)[:_MOST_CELLS]
    reordered = depth.sector_paths_are_reordered(root, params)
    with open_survey(root, params) as survey:
        ends_m = np.vstack([points_m, cells_m])
        paths = survey.from_masts(masts_m, ends_m, reordered=reordered, coarse=True, label="Choosing sites")
        heard = pruned(through_antennas(paths, mast, depth.sector_antennas(root, params)), params.trace.prune_db)
        feed, direct = np.split(heard.link_gain().max(axis=0), [len(site)])
        strength = np.zeros(len(sites.site_id))
        np.maximum.at(strength, site, feed)
        shortlist = strong_and_spread(sites.position_m, strength, _SHORTLIST * count)
        listed = np.isin(site, shortlist)
        in_sight = survey.in_sight(points_m[listed], cells_m, label="What the sites see")
    onward = likely_gains(points_m[listed], sites.facing_deg[site[listed]], cells_m, in_sight)
    gain = np.zeros((len(shortlist), len(cells_m)))
    np.maximum.at(gain, np.searchsorted(shortlist, site[listed]), feed[listed, None] * onward)
    return shortlist[most_useful(gain, direct, count)]
