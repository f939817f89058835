"""The choice among too many candidate sites, before their links to the cells are searched."""

import numpy as np
from numpy.typing import NDArray

from irsplan.layout.obstacles import azimuth_deg

Floats = NDArray[np.float64]

_STRENGTH_EXPONENT = 0.25
_HIDDEN = 3e-4  # of the gain in free space, for a cell that is out of sight or behind the site
_WIDEST_DEG = 120  # from a site's facing, for a panel that may be turned a little
_RELIEF = 0.5  # of a cell's need, which its best site takes away


def strong_and_spread(position_m: NDArray[np.float64], strength: NDArray[np.float64], count: int) -> NDArray[np.intp]:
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


def likely_gains(points_m: Floats, facing_deg: Floats, cells_m: Floats, in_sight: NDArray[np.bool_]) -> Floats:
    """Return [point, cell]: a guess at the gain, up to a factor, from distance and line of sight alone."""
    towards_m = cells_m - points_m[:, None]
    off_deg = (azimuth_deg(towards_m) - facing_deg[:, None] + 180) % 360 - 180
    return np.where(in_sight & (np.abs(off_deg) < _WIDEST_DEG), 1, _HIDDEN) / np.maximum((towards_m**2).sum(axis=2), 1)


def most_useful(gain: Floats, direct: Floats, count: int) -> NDArray[np.intp]:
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
