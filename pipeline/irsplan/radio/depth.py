"""How deep the site–cell links are searched: which of them are too weak to matter to a link budget.

A link's *potential* is the share of the threshold that the strongest device could send along its strongest path. A link
is kept if that is within `skip_db` of the threshold; at a cell that no site can cover alone, within `skip_db` of the
cell's best link. A link is kept whole or not at all, so skipping never overstates a gain.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.tracing.paths import PathTable

Floats = NDArray[np.float64]

SLACK_DB = 4  # a search is deep enough for a link budget that is this much better
_STEP_DB = 10
_STEP_OFFSET_DB = 2  # puts the paper's link budget, 177 dB, in the middle of a step


class Depth(NamedTuple):
    """A link budget: a link's potential is at most `relative` · feed · gain, or `absolute` · gain.

    The first is for devices that pass on a share of their feed, the second for those with a power of their own.
    """

    relative_db: float = -math.inf
    absolute_db: float = -math.inf

    def raised(self, gain_db: float) -> "Depth":
        """Allow for a gain on the feed, such as an antenna's."""
        return Depth(self.relative_db + gain_db, self.absolute_db)

    def stepped(self, slack_db: float = 0) -> "Depth":
        """Round up to a step, so that nearby link budgets give the very same tables."""
        steps = np.ceil((np.array(self) + slack_db - _STEP_OFFSET_DB) / _STEP_DB)
        return Depth(*(steps * _STEP_DB + _STEP_OFFSET_DB).tolist())

    def holds(self, other: "Depth") -> bool:
        """Tell whether a search to this depth finds all that the other needs."""
        return self.relative_db >= other.relative_db and self.absolute_db >= other.absolute_db

    def link_floors(self, feed: Floats, skip_db: float, strongest: Floats | None = None) -> Floats:
        """Return [site point, cell]: the gain that a link's strongest path needs.

        `feed[site point]` is the strongest path from a mast. Without `strongest[site point, cell]`, the gains found so
        far, there is one column, for a cell that some site can cover.
        """
        floors = np.ones((len(feed), 1 if strongest is None else strongest.shape[1]))
        for level_db, factor in zip(self, (feed, np.ones_like(feed)), strict=True):
            if level_db > -math.inf:
                potential = 10 ** (level_db / 10) * factor[:, None]
                best = 1.0 if strongest is None else np.minimum((potential * strongest).max(axis=0, initial=0), 1)
                needed = np.divide(10 ** (-skip_db / 10) * best, potential, out=floors.copy(), where=potential > 0)
                floors = np.minimum(floors, needed)
        return floors


def strongest_paths(paths: PathTable) -> Floats:
    """Return [source, receiver]: the power gain of each link's strongest path."""
    strongest = np.zeros((len(paths.sources_m), len(paths.receivers_m)))
    np.maximum.at(strongest, (paths.source, paths.receiver), paths.power)
    return strongest


def cut_to_depth(paths: PathTable, depth: Depth, feed: Floats, skip_db: float, prune_db: float) -> PathTable:
    """Return what a search to just this depth must keep, so that it cannot matter how deep the stored one went."""
    strongest = strongest_paths(paths)
    floors, link = depth.link_floors(feed, skip_db, strongest), (paths.source, paths.receiver)
    return paths.take((strongest >= floors)[link] & (paths.power >= floors[link] * 10 ** (-prune_db / 10)))
