"""The link budget: the sectors' powers, the channel, the noise, and the goal."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.constants import speed_of_light

from irsplan.arrays import Flags, Floats, Indices
from irsplan.errors import InputError
from irsplan.params.schema import Params
from irsplan.radio.devices import Device
from irsplan.radio.gains import Gains
from irsplan.radio.laws import Law, PaperLaw

TIE_TOLERANCE = 1e-9  # relative; the solvers and the recheck share it, so that an exact tie counts as covered

_THERMAL_DBM_PER_HZ = -174
# The share of Shannon's bound and the most bit/s/Hz, and the least SINR of either link: 3GPP TR 36.942, annex A.
_DOWNLINK, _UPLINK, _LEAST_SINR = (0.6, 4.4), (0.4, 2.0), 0.1
_USUAL_UPLINK_BPS = 1e6  # by which the uplink is judged where the goal names none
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


def decibels(ratio: Any) -> Any:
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
    goal_is_rsrp: bool = False  # then a surface counts only with its broadcast beams
    bandwidth_hz: float = 100e6
    subcarrier_spacing_hz: float = 30e3
    noise_figure_db: float = 7
    load: float = 1  # the share of their power with which other servers interfere
    phone_power_dbm: float = 23
    sector_noise_figure_db: float = 3
    uplink_share: float = 0.25  # of the time
    min_uplink_bps: float | None = None
    frequency_hz: float = 2.8e9
    law: Law = PaperLaw()  # noqa: RUF009 (it is frozen)
    beams: int | None = None  # of a surface that names none; None for no limit
    square_m: float = 10  # the side of a cell, which a fixed beam must fill

    @classmethod
    def of(cls, params: Params, sectors: Iterable[Transmitter], law: Law) -> "LinkBudget":
        """Return the one that the parameters describe."""
        radio, plan, surface = params.radio, params.plan, params.surface
        rsrp_offset_db = 10 * math.log10(subcarriers(radio.bandwidth_hz, radio.subcarrier_spacing_hz))
        return cls(
            min_power_dbm=plan.min_power_dbm if plan.min_rsrp_dbm is None else plan.min_rsrp_dbm + rsrp_offset_db,
            goal_is_rsrp=plan.min_rsrp_dbm is not None,
            sectors=tuple(sectors),
            law=law,
            square_m=params.grid.cell_m,
            **plan.model_dump(include={"margin_db", "min_sinr_db", "min_uplink_bps"}),
            **surface.model_dump(include={"elements_per_tile", "loss_db", "beams"}),
            **radio.model_dump(),
        )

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
        """The power that a cell needs, with the margin, in milliwatts."""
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
    def wavelength_m(self) -> float:
        """The carrier's."""
        return float(speed_of_light / self.frequency_hz)

    @property
    def relative_band(self) -> float:
        """The occupied band over the carrier, by which a panel squints; 0 under a law in which it does not."""
        return self.occupied_hz / self.frequency_hz * self.law.has_area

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
        if ids == list(known) or (ids is None and count == len(known)):
            return self.sectors
        if ids is None or set(ids) != set(known):
            raise InputError(
                f"The gain tables are for {'one sector' if ids is None else 'the sectors ' + ', '.join(ids)}, and the "
                f"network has {', '.join(known)}. Run `irsplan run`, or use the network that the tables were made for."
            )
        return tuple(known[name] for name in ids)

    def port_mw(self, gains: Gains) -> Floats:
        """Return [sector]: their powers."""
        return np.array([linear(sector.power_dbm) for sector in self.transmitters(gains)])

    def channel_numbers(self, gains: Gains) -> Indices:
        """Return [sector], equal for sectors that interfere."""
        return np.unique([sector.channel for sector in self.transmitters(gains)], return_inverse=True)[1]

    def area_of(self, device: Device) -> float:
        """Return a surface's area in units of λ²/4. An element that is wider than λ gains nothing by it."""
        if device.element_m2 is None or not self.law.has_area:
            return float(device.elements)
        return device.elements * min(4, device.element_m2 / (self.wavelength_m / 2) ** 2)

    def beams_of(self, device: Device) -> int | None:
        """Return how many fixed beams a surface has; None if there is no limit, or it is no surface."""
        return (device.beams or self.beams) if device.elements else None

    def rate_bps(self, sinr: Floats) -> Floats:
        """Return the downlink's rate for a user with the whole channel."""
        return _bits_per_hz(sinr, *_DOWNLINK) * (sinr >= _LEAST_SINR) * self.occupied_hz

    def uplink_bps(self, snr: Floats) -> Floats:
        """Return the uplink's, from the SNR over the whole channel. A phone takes as many resource blocks as it can."""
        blocks = max(1, subcarriers(self.bandwidth_hz, self.subcarrier_spacing_hz) // 12)
        used = np.floor(np.minimum(1, snr / _LEAST_SINR) * blocks) / blocks
        return _bits_per_hz(snr / np.maximum(used, 1 / blocks), *_UPLINK) * used * self.occupied_hz * self.uplink_share

    @property
    def most_uplink_bps(self) -> float:
        """The rate that no signal exceeds."""
        return _UPLINK[1] * self.occupied_hz * self.uplink_share

    @property
    def judged_uplink_bps(self) -> float:
        """The goal for the uplink or, without one, a usual rate."""
        return self.min_uplink_bps or min(_USUAL_UPLINK_BPS, self.occupied_hz * self.uplink_share)

    @cached_property
    def least_uplink_snr(self) -> float:
        """The SNR that gives that rate; infinite if none does."""
        low_db, high_db = -100.0, 100.0
        for _ in range(60):
            middle_db = (low_db + high_db) / 2
            is_enough = self.uplink_bps(np.array(linear(middle_db))) >= self.judged_uplink_bps
            low_db, high_db = (low_db, middle_db) if is_enough else (middle_db, high_db)
        return linear(high_db) if high_db < 100 else math.inf

    @property
    def least_uplink_gain(self) -> float:
        """The gain that the uplink's goal needs to a receiver that hears no amplifier; 0 without such a goal."""
        if self.min_uplink_bps is None:
            return 0.0
        return self.least_uplink_snr * self.thermal_mw(self.sector_noise_figure_db) / linear(self.phone_power_dbm)

    def per_uplink_gain_mw(self, gains: Gains) -> Floats:
        """Return [sector]: the power at a cell over the gain back. What calibration adds may lie in the power alone."""
        return self.port_mw(gains) * 10 ** (np.maximum(gains.sector_offset_db, 0) / 10)

    def uplink_need_mw(self, gains: Gains) -> Floats:
        """Return [sector]: the least power from it with which the way back can meet the uplink's goal."""
        return self.least_uplink_gain * self.per_uplink_gain_mw(gains)

    def reception(self, gains: Gains) -> Floats:
        """Return [cell]: the user's antenna gain, less the loss through the wall."""
        return 10 ** ((self.rx_gain_dbi - gains.cell_entry_loss_db) / 10)

    def covers(self, power_mw: Floats, sinr: Floats | None = None) -> Flags:
        """Return where a power reaches the threshold, and a linear SINR, if given, its goal."""
        strong = power_mw / self.threshold_mw >= 1 - TIE_TOLERANCE
        if sinr is None or self.min_sinr_db is None:
            return strong
        return strong & (sinr / linear(self.min_sinr_db) >= 1 - TIE_TOLERANCE)


def _bits_per_hz(sinr: Floats, share: float, most: float) -> Floats:
    return np.minimum(most, share * np.log2(1 + sinr))
