"""The margin that would close a shortfall."""

import math

import numpy as np

from irsplan.checking.waves import Floats
from irsplan.radio.link_budget import LinkBudget


def closing_margin_db(planned_mw: Floats, checked_mw: Floats, link: LinkBudget, needed_cells: int) -> float | None:
    """Return the `plan.margin_db` for `needed_cells` to hold: the plan's own if they do, None if no margin helps.

    A cell that the plan overrates by d dB is safe once it is planned d dB above the minimum, however near to the
    minimum it now is. So the margin is the least d that wins back enough of the lost cells, rounded up to 0.1 dB.
    """
    holds = link.covers(checked_mw * 10 ** (link.margin_db / 10))
    missing = needed_cells - int(holds.sum())
    if missing <= 0:
        return link.margin_db
    lost = link.covers(planned_mw) & ~holds
    with np.errstate(divide="ignore"):
        overrated_db = np.sort(10 * np.log10(planned_mw[lost] / checked_mw[lost]))[missing - 1]
    return math.ceil(round(10 * overrated_db, 6)) / 10 if overrated_db <= 100 else None
