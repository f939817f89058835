"""Buildings and parameters in, the end points of every link out."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from irsplan.errors import ParameterError
from irsplan.inputs.text import locate
from irsplan.layout.base_station import place_base_station
from irsplan.layout.cells import outdoor_cells, select_cells
from irsplan.layout.facades import facade_sites
from irsplan.layout.grid import CellGrid
from irsplan.layout.limits import size_mistakes
from irsplan.layout.model import Cells, Layout
from irsplan.layout.obstacles import CLEARANCE_M, Obstacles
from irsplan.layout.rules import LAYOUT_RULES
from irsplan.layout.site_file import read_site_list
from irsplan.layout.sites import Candidate, far_corner_sites, listed_sites, stack_sites
from irsplan.layout.target import polygon_overhang, target_mask
from irsplan.params.layout import Target
from irsplan.params.mistakes import refuse
from irsplan.params.rule import apply_rules
from irsplan.params.schema import Params

if TYPE_CHECKING:
    from irsplan.world.solids import Solid

_SHAPEFILE_SIDECARS = (".shx", ".prj")


def build_layout(solids: Sequence["Solid"], params: Params, root: Path = Path()) -> Layout:
    """Place the base station, the receivers and the candidate sites. Files in `params` are relative to `root`."""
    refuse(apply_rules(LAYOUT_RULES, params), "the parameters")
    obstacles, grid = Obstacles(solids), CellGrid(params.area.size_m, params.grid.cell_m)
    station_m, notes = place_base_station(obstacles, params)
    area_cells = outdoor_cells(obstacles, grid, params.grid)
    _check_apart(station_m, area_cells)
    cells, cell_notes = _target_cells(area_cells, target_mask(root, params), params.target)
    if (overhang := polygon_overhang(root, params)) >= 0.01:
        notes.append(f"{overhang:.0%} of the target polygon lies outside the area, and is not planned for.")
    refuse(size_mistakes(params, len(cells.row), 0, 0), "the parameters")
    candidates, site_notes = _candidates(obstacles, grid, cells, station_m, params, root)
    sites = stack_sites(candidates)
    refuse(size_mistakes(params, len(cells.row), *sites.height_m.shape), "the parameters")
    return Layout(station_m, cells, area_cells, sites, (*notes, *cell_notes, *site_notes))


def user_files(root: Path, params: Params) -> list[Path]:
    """Return the files of the target polygon. For the site list, see `site_file.site_geometry`."""
    if params.target.polygon is None:
        return []
    path = locate(root, params.target.polygon)
    sidecars = _SHAPEFILE_SIDECARS if path.suffix.lower() == ".shp" else ()
    spellings = (path.with_suffix(suffix) for sidecar in sidecars for suffix in (sidecar, sidecar.upper()))
    return [path, *(sidecar for sidecar in spellings if sidecar.exists())]


def _check_apart(station_m: NDArray[np.float64], cells: Cells) -> None:
    if (np.linalg.norm(cells.position_m - station_m, axis=1) < CLEARANCE_M).any():
        raise ParameterError("base_station.height_m: the base station stands exactly on a receiver. Raise or move it.")


def _target_cells(area_cells: Cells, mask: NDArray[np.bool_], target: Target) -> tuple[Cells, list[str]]:
    cells = select_cells(area_cells, mask[area_cells.row - 1, area_cells.column - 1])
    if not len(cells.row):
        raise ParameterError(
            f"target: all of its {mask.sum()} cells are indoors. Choose another target (`irsplan preview` shows it), "
            "or raise grid.occupied_above_m."
        )
    keep, notes = np.ones(len(cells.row), dtype=bool), []
    for key, where, flags in (
        ("include_courtyards", "in closed courtyards", cells.in_courtyard),
        ("include_roofs", "on low roofs", cells.on_roof),
    ):
        count = int((flags & keep).sum())
        if count and getattr(target, key):
            notes.append(f"Target cells {where}: {count}. `target.{key}: false` leaves them out.")
        elif count:
            notes.append(f"Cells {where} left out of the target: {count}.")
            keep &= ~flags
    if not keep.any():
        raise ParameterError("target: all of its cells are in courtyards or on roofs. Include those, or move it.")
    return select_cells(cells, keep), notes


def _candidates(
    obstacles: Obstacles, grid: CellGrid, cells: Cells, station_m: NDArray[np.float64], params: Params, root: Path
) -> tuple[list[Candidate], list[str]]:
    rules = params.sites
    if rules.rule == "file":
        return listed_sites(obstacles, read_site_list(root, params), station_m)
    if rules.rule == "facade":
        candidates = facade_sites(obstacles, cells, rules, grid.size_m)
        remedy = "no wall near the target is tall enough. Lower sites.heights_m, or raise sites.facade_range_m"
    else:
        candidates = far_corner_sites(obstacles, grid, cells, station_m, rules.heights_m)
        remedy = "every corner is inside a building. Raise sites.heights_m, or choose another sites.rule"
    return candidates, [] if candidates else [f"There are no candidate sites: {remedy}."]
