"""A world and parameters in, the end points of every link out; and the choice among too many sites."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from irsplan.arrays import Flags, Floats, Indices
from irsplan.errors import InputError, ParameterError
from irsplan.layout.model import Layout, Sectors, Sites
from irsplan.layout.obstacles import CLEARANCE_M, Obstacles, azimuth_deg, outdoor_cells
from irsplan.layout.sectors import Sector, place_sectors
from irsplan.layout.site_file import ListedSite
from irsplan.layout.sites import Setting, all_sites, listed_sites, one_per_spot, stack_sites
from irsplan.layout.target import Request, target_cells
from irsplan.params.layout import Grid, SiteRules, Target
from irsplan.params.network import Antenna
from irsplan.params.schema import Params
from irsplan.params.world import Area
from irsplan.words import some
from irsplan.world.model import World

_STRENGTH_EXPONENT = 0.25
_HIDDEN = 3e-4  # of the gain in free space, for a cell that is out of sight or behind the site
_WIDEST_DEG = 120  # from a site's facing, for a panel that may be turned a little
_RELIEF = 0.5  # of a cell's need, which its best site takes away


class LayoutRequest(NamedTuple):
    """All that a layout depends on, besides the world."""

    area: Area
    grid: Grid
    target: Target
    request: Request
    rules: SiteRules
    sectors: Sequence[Sector]
    listed: Sequence[ListedSite]

    @classmethod
    def of(
        cls, params: Params, request: Request, sectors: Sequence[Sector], listed: Sequence[ListedSite]
    ) -> "LayoutRequest":
        """Leave out what moves nothing: names, antennas, powers and costs."""
        return cls(
            params.area.without("name"),
            params.grid,
            params.target,
            request,
            params.sites.without("min_gain_db", "file", "max_count", "columns", "sheet"),
            [Sector(one.sector_id, one.position, one.height_m, Antenna(), 0, place=one.place) for one in sectors],
            [ListedSite(one.site_id, one.position, one.heights, mount=one.mount, place=one.place) for one in listed],
        )


def build_layout(world: World, asked: LayoutRequest) -> Layout:
    """Place the sectors, the receivers and the candidate sites."""
    obstacles, grid = Obstacles(world), asked.request.grid
    sectors, sector_notes = place_sectors(obstacles, asked.sectors, asked.area)
    area_cells = outdoor_cells(obstacles, grid, asked.grid)
    cells, cell_notes = target_cells(obstacles, area_cells, asked.request, asked.target, asked.grid)
    receivers_m = np.vstack([area_cells.position_m, cells.position_m])
    for sector, position_m in zip(asked.sectors, sectors.position_m, strict=True):
        if (np.linalg.norm(receivers_m - position_m, axis=1) < CLEARANCE_M).any():
            listed = f"network.file: sector {sector.sector_id!r}"
            who = listed if sector.place else "base_station.height_m: the base station"
            raise ParameterError(f"{who} stands exactly on a receiver. Raise or move it.")
    sites, site_notes = all_sites(Setting(obstacles, grid, cells, sectors, asked.rules), asked.listed)
    notes = *sector_notes, *asked.request.notes, *cell_notes, *site_notes
    return Layout(sectors, cells, area_cells, sites, notes, asked.request.is_sample)


def extra_sites(obstacles: Obstacles, sectors: Sectors, rows: Sequence[ListedSite]) -> tuple[Sites, list[str]]:
    """Place some sites as a list's are, with notes on those that were moved.

    This serves a plan that names places where the layout has no site. A row inside a building is an error, and so
    are two rows on one spot.
    """
    candidates, notes = listed_sites(obstacles, rows, sectors)
    sites, clashes = one_per_spot(stack_sites(obstacles, candidates), sectors)
    if clashes:
        raise InputError(f"Two devices cannot share one spot: {some(clashes)}. Move one of each pair.")
    return sites, notes


def strong_and_spread(position_m: Floats, strength: Floats, count: int) -> Indices:
    """Return the ascending indices of `count` sites; `strength` is each one's linear gain from the best sector.

    Each pick is the site with the greatest strength^(1/4) × distance to the nearest earlier pick. Strong sites so
    end up close together, but never take all the places: one that is 12 dB weaker wins at twice the distance.
    Sites that hear nothing come last.
    """
    if count >= len(strength):
        return np.arange(len(strength))
    heard = np.nan_to_num(strength).clip(min=0)
    weight = np.maximum(heard / (heard.max() or 1), 1e-100) ** _STRENGTH_EXPONENT
    gap_m = np.full(len(strength), np.hypot(*np.ptp(position_m, axis=0)))
    chosen = np.zeros(len(strength), dtype=bool)
    for _ in range(count):
        pick = np.argmax(np.where(chosen, -1, weight * np.maximum(gap_m, 0.01)))
        chosen[pick] = True
        gap_m = np.minimum(gap_m, np.linalg.norm(position_m - position_m[pick], axis=1))
    return np.flatnonzero(chosen)


def likely_gains(points_m: Floats, facing_deg: Floats, cells_m: Floats, in_sight: Flags) -> Floats:
    """Return [point, cell]: a guess at the gain, up to a factor, from distance and line of sight alone."""
    towards_m = cells_m - points_m[:, None]
    off_deg = (azimuth_deg(towards_m) - facing_deg[:, None] + 180) % 360 - 180
    return np.where(in_sight & (np.abs(off_deg) < _WIDEST_DEG), 1, _HIDDEN) / np.maximum((towards_m**2).sum(axis=2), 1)


def most_useful(gain: Floats, direct: Floats, count: int) -> Indices:
    """Return the ascending indices of `count` sites, from gains [site, cell] by way of each, and direct ones [cell].

    A site's merit at a cell is √(its gain / the best site's): the tiles that the best would need, over its own. A
    cell's need is the square of the share of cells that hear no worse. Each pick has the most merit × need, and lowers
    the need of the cells that it serves, so that every cell gets a choice of sites. No threshold or price counts.
    """
    merit = np.sqrt(gain / np.maximum(gain.max(axis=0), 1e-300)).astype(np.float32)
    need = ((1 - np.searchsorted(np.sort(direct), direct) / len(direct)) ** 2).astype(np.float32)
    chosen = np.zeros(len(gain), dtype=bool)
    for _ in range(min(count, len(gain))):
        pick = np.argmax(np.where(chosen, -1, np.einsum("sc,c", merit, need)))  # unlike BLAS, the same on any threads
        chosen[pick] = True
        need *= 1 - _RELIEF * merit[pick]
        need = np.maximum(need / need.max(), 1e-12, dtype=np.float32)
    return np.flatnonzero(chosen)
