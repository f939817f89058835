"""A world and parameters in, the end points of every link out."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from irsplan.errors import InputError, ParameterError
from irsplan.inputs.formats import sidecars
from irsplan.inputs.places import some
from irsplan.inputs.text import locate
from irsplan.layout.cells import outdoor_cells
from irsplan.layout.facades import facade_sites
from irsplan.layout.model import CellGrid, Cells, Layout, Sectors, Sites
from irsplan.layout.obstacles import CLEARANCE_M, Obstacles
from irsplan.layout.rules import LAYOUT_RULES, Size, size_mistakes
from irsplan.layout.sectors import place_sectors, sectors_of
from irsplan.layout.site_file import ListedSite, read_site_list
from irsplan.layout.sites import Candidate, far_corner_sites, lamp_sites, listed_sites, one_per_spot, stack_sites
from irsplan.layout.target import read_target, target_cells
from irsplan.params.layout import SiteRules
from irsplan.params.mistakes import refuse
from irsplan.params.rule import apply_rules
from irsplan.params.schema import Params
from irsplan.world.model import World

_NO_SITES = {
    "lamps": "the map has no street lamp near the target. List the poles in sites.file, or raise sites.facade_range_m",
    "facade": "no wall near the target is tall enough. Lower sites.heights_m, or raise sites.facade_range_m",
    "far-corner": "every corner is inside a building. Raise sites.heights_m, or choose another sites.rule",
}


def build_layout(world: World, params: Params, root: Path = Path()) -> Layout:
    """Place the sectors, the receivers and the candidate sites. Files in `params` are relative to `root`."""
    refuse(apply_rules(LAYOUT_RULES, params), "the parameters")
    obstacles, grid = Obstacles(world), CellGrid(params.area.size_m, params.grid.cell_m)
    sectors, sector_notes = place_sectors(obstacles, sectors_of(root, params), params.area)
    request = read_target(root, params.target, params.area, grid)
    area_cells = outdoor_cells(obstacles, grid, params.grid)
    cells, cell_notes = target_cells(obstacles, area_cells, request, params.target, params.grid)
    _check_apart(sectors, area_cells, cells, listed=params.network.file is not None)
    refuse(size_mistakes(params, Size(len(cells.row))), "the parameters")
    sites, site_notes = _sites(world, obstacles, grid, cells, sectors, params.sites, read_site_list(root, params))
    size = Size(len(cells.row), *sites.height_m.shape).with_listed(read_site_list(root, params))
    refuse(size_mistakes(params, size._replace(sectors=len(sectors.sector_id))), "the parameters")
    notes = (*sector_notes, *request.notes, *cell_notes, *site_notes)
    return Layout(sectors.position_m[0], cells, area_cells, sites, notes, sectors)


def with_extra_sites(world: World, layout: Layout, rows: Sequence[ListedSite]) -> Layout:
    """Return the layout with only these sites, which are placed as a list's are. Its notes say what was moved.

    This serves a plan that names places where the layout has no site. A row inside a building is an error, and so
    are two rows on one spot.
    """
    obstacles = Obstacles(world)
    candidates, notes = listed_sites(obstacles, rows, layout.sectors)
    sites, clashes = one_per_spot(stack_sites(obstacles, candidates), layout.sectors)
    if clashes:
        raise InputError(f"Two devices cannot share one spot: {some(clashes)}. Move one of each pair.")
    return replace(layout, sites=sites, notes=tuple(notes))


def user_files(root: Path, params: Params) -> list[Path]:
    """Return the target's files. For the others, see `sectors.sectors_of` and `site_file.SiteList`."""
    paths = [locate(root, name) for name in (params.target.polygon, params.target.file) if name]
    return [file for path in paths for file in (path, *sidecars(path))]


def _check_apart(sectors: Sectors, *groups: Cells, listed: bool) -> None:
    receivers_m = np.vstack([cells.position_m for cells in groups])
    for name, position_m in zip(sectors.sector_id.tolist(), sectors.position_m, strict=True):
        if (np.linalg.norm(receivers_m - position_m, axis=1) < CLEARANCE_M).any():
            who = f"network.file: sector {name!r}" if listed else "base_station.height_m: the base station"
            raise ParameterError(f"{who} stands exactly on a receiver. Raise or move it.")


def _sites(
    world: World,
    obstacles: Obstacles,
    grid: CellGrid,
    cells: Cells,
    sectors: Sectors,
    rules: SiteRules,
    listed: Sequence[ListedSite],
) -> tuple[Sites, list[str]]:
    """The user's own sites come first, then what exists, so that those keep a spot that two rules give."""
    found: dict[str, list[Candidate]] = {}
    candidates, notes = listed_sites(obstacles, listed, sectors)
    if "lamps" in rules.rules:
        found["lamps"] = lamp_sites(obstacles, world.lamps, cells, sectors, rules, grid.size_m)
    if "facade" in rules.rules:
        found["facade"] = facade_sites(obstacles, cells, rules, grid.size_m)
    if "far-corner" in rules.rules:
        found["far-corner"] = far_corner_sites(obstacles, grid, cells, sectors, rules.heights_m)
    own = {site.site_id for site in candidates}
    for rule, more in found.items():
        candidates += [site for site in more if site.site_id not in own]
        if replaced := [site.site_id for site in more if site.site_id in own]:
            notes.append(f"Listed sites that take the place of the {rule} sites of the same id: {some(replaced)}.")
        if not more:
            notes.append(
                f"There are no candidate sites{f' by the {rule} rule' * (len(rules.rules) > 1)}: {_NO_SITES[rule]}."
            )
    sites, clashes = one_per_spot(stack_sites(obstacles, candidates), sectors)
    if clashes:
        notes.append(f"Left out, as their spot is taken: {some(clashes)}. One row of a list can give several azimuths.")
    return sites, notes
