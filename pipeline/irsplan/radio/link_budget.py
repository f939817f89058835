"""The link budget: the sectors' powers, the channel, the noise, and the goal."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.errors import InputError
from irsplan.radio.gains import Floats, Gains

TIE_TOLERANCE = 1e-9  # relative; the solvers and the recheck share it, so that an exact tie counts as covered

_THERMAL_DBM_PER_HZ = -174
_OCCUPIED_SHARE = 0.9  # of a channel that the table below lacks
# Resource blocks by subcarrier spacing in kHz and bandwidth in MHz: LTE's up to 20 MHz at 15 kHz, otherwise NR's.
_RESOURCE_BLOCKS: dict[float, dict[float, int]] = {
    15: {1.4: 6, 3: 15, 5: 25, 10: 50, 15: 75, 20: 100, 25: 133, 30: 160, 35: 188, 40: 216, 45: 242, 50: 270},
    30: {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133, 60: 162, 70: 189}
    | {80: 217, 90: 245, 100: 273},
    60: {10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65, 60: 79, 70: 93, 80: 107, 90: 121}
    | {100: 135, 200: 264},
    120: {50: 32, 100: 66, 200: 132, 400: 264},
}


def subcarriers(bandwidth_hz: float, spacing_hz: float) -> int:
    """Return how many subcarriers a channel holds."""
    blocks = _RESOURCE_BLOCKS.get(spacing_hz / 1e3, {}).get(bandwidth_hz / 1e6)
    return 12 * blocks if blocks else max(1, int(_OCCUPIED_SHARE * bandwidth_hz / spacing_hz))


def linear(level_db: float) -> float:
    """Return a ratio, or milliwatts for dBm."""
    return 10 ** (level_db / 10)


def decibels(ratio: Floats) -> Floats:
    """Return dB, or dBm for milliwatts; minus infinity for 0."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


class Transmitter(NamedTuple):
    """What the link budget knows of a sector. Sectors interfere if their channels are equal."""

    sector_id: str
    power_dbm: float
    channel: str = ""


@dataclass(frozen=True)
class LinkBudget:
    """Everything between a gain and a covered cell. The defaults are the paper's."""

    tx_power_dbm: float = 30  # of every sector, unless `sectors` lists them
    rx_gain_dbi: float = 0
    min_power_dbm: float = -68  # over the whole band, also if the goal was stated as an RSRP
    margin_db: float = 0  # on the power, not on the SINR
    elements_per_tile: int = 256
    loss_db: float = 0
    sectors: tuple[Transmitter, ...] = ()
    min_sinr_db: float | None = None
    goal_is_rsrp: bool = False  # for the wording only
    bandwidth_hz: float = 100e6
    subcarrier_spacing_hz: float = 30e3
    noise_figure_db: float = 7
    load: float = 1  # the share of their power with which other servers interfere
    phone_power_dbm: float = 23
    sector_noise_figure_db: float = 3
    uplink_share: float = 0.25  # of the time

    @property
    def threshold_dbm(self) -> float:
        """The power that a cell needs, with the margin."""
        return self.min_power_dbm + self.margin_db

    @property
    def strongest_dbm(self) -> float:
        """The power of the strongest sector."""
        return max((sector.power_dbm for sector in self.sectors), default=self.tx_power_dbm)

    @property
    def threshold_mw(self) -> float:
        """The same, in milliwatts."""
        return linear(self.threshold_dbm)

    @property
    def rsrp_offset_db(self) -> float:
        """Received power less RSRP."""
        return 10 * math.log10(subcarriers(self.bandwidth_hz, self.subcarrier_spacing_hz))

    @property
    def occupied_hz(self) -> float:
        """The band that the subcarriers fill."""
        return subcarriers(self.bandwidth_hz, self.subcarrier_spacing_hz) * self.subcarrier_spacing_hz

    @property
    def noise_mw(self) -> float:
        """The noise of the user's receiver."""
        return self.thermal_mw(self.noise_figure_db)

    @property
    def least_that_matters_mw(self) -> float:
        """The weakest power that can decide a cell: the threshold or, with an SINR goal, the interference it bears."""
        if self.min_sinr_db is None:
            return self.threshold_mw
        return min(self.threshold_mw, max(self.noise_mw, self.threshold_mw / linear(self.min_sinr_db)))

    def thermal_mw(self, noise_figure_db: float) -> float:
        """Return the noise at the input of a receiver or an amplifier."""
        return linear(_THERMAL_DBM_PER_HZ + noise_figure_db) * self.occupied_hz

    def transmitters(self, gains: Gains) -> tuple[Transmitter, ...]:
        """Return the table's sectors, in its order."""
        count, ids = len(gains.direct), gains.sector_id.tolist() if gains.sector_id[0] else None
        if not self.sectors:
            names = ids or (["bs"] if count == 1 else [str(number) for number in range(1, count + 1)])
            return tuple(Transmitter(name, self.tx_power_dbm) for name in names)
        known = {sector.sector_id: sector for sector in self.sectors}
        if ids is None and count == len(known):
            return self.sectors
        if ids is None or set(ids) != set(known):
            raise InputError(
                f"The gain tables are for {'one sector' if ids is None else 'the sectors ' + ', '.join(ids)}, and the "
                f"network has {', '.join(known)}. Run `irsplan run`, or use the network that the tables were made for."
            )
        return tuple(known[name] for name in ids)

    def reception(self, gains: Gains) -> Floats:
        """Return [cell]: the user's antenna gain, less the loss through the wall."""
        return 10 ** ((self.rx_gain_dbi - gains.cell_entry_loss_db) / 10)

    def covers(self, power_mw: Floats, sinr: Floats | None = None) -> NDArray[np.bool_]:
        """Return where a power reaches the threshold, and a linear SINR, if given, its goal."""
        strong = power_mw / self.threshold_mw >= 1 - TIE_TOLERANCE
        if sinr is None or self.min_sinr_db is None:
            return strong
        return strong & (sinr / linear(self.min_sinr_db) >= 1 - TIE_TOLERANCE)
