"""How power is spread over the target's cells, before and after."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from irsplan.report.findings import Findings

_STEP_DB = 0.5
_DEEPEST_DB = 50  # below the threshold


@dataclass(frozen=True)
class Distribution:
    """The share of cells that receive at least each power. A cell with no link counts at no power."""

    power_dbm: NDArray[np.float64]
    share_before: NDArray[np.float64]
    share_after: NDArray[np.float64]

    def across(self, power_dbm: float) -> float:
        """Return how far along the axis a power lies, from 0 to 1."""
        return float((power_dbm - self.power_dbm[0]) / (self.power_dbm[-1] - self.power_dbm[0]))

    def ticks_dbm(self) -> list[float]:
        """Return round powers on the axis."""
        ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(self.power_dbm[0], self.power_dbm[-1])
        return [float(tick) for tick in ticks if 0 <= self.across(tick) <= 1]


def power_distribution(findings: Findings) -> Distribution:
    """Sample both curves at steps that meet the threshold, where they equal the coverage."""
    threshold = findings.link.threshold_dbm
    margins = np.concatenate([findings.before_dbm, findings.after_dbm, [threshold]]) - threshold
    margins = margins[np.isfinite(margins)]
    low, high = max(margins.min(), -_DEEPEST_DB) - 2, margins.max() + 2
    levels_db = np.arange(math.floor(low / _STEP_DB), math.ceil(high / _STEP_DB) + 1) * _STEP_DB
    before, after = (
        findings.link.covers(power_mw / 10 ** (levels_db[:, None] / 10)).mean(axis=1)
        for power_mw in (findings.power.direct_mw, findings.power.total_mw)
    )
    return Distribution(threshold + levels_db, before, after)
