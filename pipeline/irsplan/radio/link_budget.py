"""From gains to received power: P = P_tx G_rx (β + Σ T² M⁴ κ / loss)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from irsplan.radio.table import GainTable

TIE_TOLERANCE = 1e-9  # relative; the solvers and the recheck share it, so that an exact tie counts as covered


class Placed(Protocol):
    """Anything that says where a surface stands in `kappa`, and how large it is."""

    @property
    def site(self) -> int: ...
    @property
    def height_index(self) -> int: ...
    @property
    def orientation_index(self) -> int: ...
    @property
    def tiles(self) -> int: ...


@dataclass(frozen=True)
class LinkBudget:
    """Everything between a gain and a covered cell. The defaults are the paper's."""

    tx_power_dbm: float = 30
    rx_gain_dbi: float = 0
    min_power_dbm: float = -68
    margin_db: float = 0
    elements_per_tile: int = 256
    loss_db: float = 0

    @property
    def threshold_dbm(self) -> float:
        """The power that a cell needs, with the margin."""
        return self.min_power_dbm + self.margin_db

    @property
    def threshold_mw(self) -> float:
        """The same, in milliwatts."""
        return 10 ** (self.threshold_dbm / 10)

    def direct_mw(self, beta: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the power that arrives without any surface."""
        return beta * 10 ** ((self.tx_power_dbm + self.rx_gain_dbi) / 10)

    def reflected_mw(self, kappa: NDArray[np.float64], tiles: int = 1) -> NDArray[np.float64]:
        """Return the power that arrives by way of one surface."""
        return self.direct_mw(kappa) * (float(tiles * self.elements_per_tile) ** 2 * 10 ** (-self.loss_db / 10))

    def covers(self, power_mw: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Return where a power reaches the threshold."""
        return power_mw / self.threshold_mw >= 1 - TIE_TOLERANCE


@dataclass(frozen=True)
class ReceivedPower:
    """What each cell receives under a plan."""

    direct_mw: NDArray[np.float64]  # [cell]
    reflected_mw: NDArray[np.float64]  # [surface, cell]

    @property
    def total_mw(self) -> NDArray[np.float64]:
        """The sum of all links, per cell."""
        return self.direct_mw + self.reflected_mw.sum(axis=0)


def received_power(gains: GainTable, link: LinkBudget, surfaces: Sequence[Placed]) -> ReceivedPower:
    """Return each cell's power from the base station and from each surface, straight from the tables."""
    reflected = [
        link.reflected_mw(gains.kappa[surface.site, surface.height_index, surface.orientation_index], surface.tiles)
        for surface in surfaces
    ]
    return ReceivedPower(link.direct_mw(gains.beta), np.reshape(reflected, (len(surfaces), gains.beta.size)))
