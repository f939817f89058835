"""Choosing which sites to trace, when there are more than `sites.max_count`."""

import numpy as np
from numpy.typing import NDArray

_STRENGTH_EXPONENT = 0.25


def strong_and_spread(position_m: NDArray[np.float64], strength: NDArray[np.float64], count: int) -> NDArray[np.intp]:
    """Return the ascending indices of `count` sites; `strength` is each one's linear gain from the base station.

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
