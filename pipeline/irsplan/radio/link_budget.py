"""From gains to service: each point's server, power, RSRP, SINR and rate, with any devices.

The paper's case, P = P_tx G_rx (β + Σ T² M⁴ κ / loss), is that of one sector and passive surfaces.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.errors import InputError
from irsplan.radio.devices import Device, Installed
from irsplan.radio.table import GainTable

Floats = NDArray[np.float64]

TIE_TOLERANCE = 1e-9  # relative; the solvers and the recheck share it, so that an exact tie counts as covered

_THERMAL_DBM_PER_HZ = -174
_RATE_SHARE, _LEAST_SINR, _MOST_BITS_PER_HZ = 0.6, 0.1, 4.4  # the downlink's, in 3GPP TR 36.942, annex A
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

    @property
    def threshold_dbm(self) -> float:
        """The power that a cell needs, with the margin."""
        return self.min_power_dbm + self.margin_db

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

    def transmitters(self, gains: GainTable) -> tuple[Transmitter, ...]:
        """Return the table's sectors, in its order."""
        count = len(gains.sector_gains)
        ids = None if gains.sector_id is None else gains.sector_id.tolist()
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

    def reception(self, gains: GainTable) -> Floats:
        """Return [cell]: the user's antenna gain, less the loss through the wall."""
        entry_db = np.zeros(gains.beta.size) if gains.cell_entry_loss_db is None else gains.cell_entry_loss_db
        return 10 ** ((self.rx_gain_dbi - entry_db) / 10)

    def covers(self, power_mw: Floats, sinr: Floats | None = None) -> NDArray[np.bool_]:
        """Return where a power reaches the threshold, and a linear SINR, if given, its goal."""
        strong = power_mw / self.threshold_mw >= 1 - TIE_TOLERANCE
        if sinr is None or self.min_sinr_db is None:
            return strong
        return strong & (sinr / linear(self.min_sinr_db) >= 1 - TIE_TOLERANCE)


class Emission(NamedTuple):
    """What a device sends, in one state or in many. A cell receives `sent_mw` times `spread`."""

    sent_mw: Floats  # [sector + 1, ...]: of each sector's signal, and last of its own as a small cell
    spread: Floats  # [..., cell]: the gain onward, before the user's antenna and wall
    noise_mw: Floats  # [...]: its amplified noise
    stray: float  # the share of its signal that reaches a point which it does not serve


def emission(gains: GainTable, link: LinkBudget, device: Device, donor: int, state: tuple[Any, Any, Any]) -> Emission:
    """Return what a device sends. `state` is the site, height and orientation, as indices or as arrays of them."""
    sectors = link.transmitters(gains)
    site, height, _ = state
    power_mw = np.array([linear(sector.power_dbm) for sector in sectors]).reshape(-1, *[1] * np.ndim(site))
    heard_mw = power_mw * np.reshape([each.channel == sectors[donor].channel for each in sectors], power_mw.shape)
    sent_mw, silence = np.zeros((len(sectors) + 1, *np.shape(site))), np.zeros(np.shape(site))
    most_mw = math.inf if device.power_dbm is None else linear(device.power_dbm)
    antenna, loss = linear(device.antenna_gain_dbi), linear(device.loss_db)
    own_noise_mw = link.thermal_mw(device.noise_figure_db)

    if device.kind == "small-cell":
        sent_mw[-1] = most_mw
        return Emission(sent_mw, antenna / loss * _array(gains, "onward_sum", device)[site, height], silence, 1.0)

    if device.kind == "repeater":
        input_mw = heard_mw * antenna * _array(gains, "repeater_feed", device)[donor][:, site, height]
        gain = np.minimum(linear(device.gain_db), most_mw / np.maximum(input_mw.sum(axis=0), 1e-300))
        sent_mw[:-1] = gain * input_mw
        spread = antenna / loss * _array(gains, "repeater_onward", device)[state]
        return Emission(sent_mw, spread, gain * own_noise_mw, 1.0)

    # N elements collect N g of a leg's power, and no more than all of it.
    elements, has_legs = float(device.elements), gains.feed_mean is not None or len(sectors) > 1
    cap = np.where(gains.site_fit_binds[site], 1.0, np.inf) if has_legs and gains.site_fit_binds is not None else np.inf
    feed = _array(gains, "feed_mean", device)[donor][state] if has_legs else 1.0
    gain, noise_mw = 1.0, silence
    if device.kind == "active-surface":
        collected = np.minimum(cap, elements * _array(gains, "feed_sum", device)[(slice(None), *state)])
        _array(gains, "feed_mean", device)
        input_mw = (heard_mw * collected).sum(axis=0) + elements * own_noise_mw
        gain = np.minimum(linear(device.gain_db), most_mw / input_mw)
        noise_mw = gain * own_noise_mw
    sent_mw[donor] = power_mw[donor] * np.minimum(cap, elements * feed) * gain * device.phase_efficiency
    spread = np.minimum(np.expand_dims(cap, -1), elements * gains.onward(state)) / loss
    return Emission(sent_mw, spread, noise_mw, 1 / (elements * device.phase_efficiency))


def _array(gains: GainTable, name: str, device: Device) -> Floats:
    values: Floats | None = getattr(gains, name)
    if values is None:
        raise InputError(
            f"The {device.kind} {device.name!r} needs the array `{name}`, which these gain tables lack. "
            "Run `irsplan run` with this catalogue, or leave the device out."
        )
    return values


def reach_db(
    link: LinkBudget, devices: Iterable[Device], half_space_gain: float = 2
) -> tuple[float | None, float | None]:
    """Return how far these devices reach, over the least power that matters to a cell. Prices play no part.

    A passive surface delivers at most the first, times g_in · g_out. A device that its own power limits delivers at
    most the second, times g_out. Each is None if there is no such device.
    """
    sector_mw = linear(max((sector.power_dbm for sector in link.sectors), default=link.tx_power_dbm))
    passive_mw, powered_mw = [], []
    for device in devices:
        focus = device.elements * half_space_gain if device.elements else linear(device.antenna_gain_dbi)
        if device.power_dbm is None:
            passive_mw.append(sector_mw * device.elements * focus / linear(device.loss_db))
        else:
            powered_mw.append(linear(device.power_dbm) * focus / linear(device.loss_db))
    relative, absolute = (
        10 * math.log10(max(sent_mw) / link.least_that_matters_mw) + link.rx_gain_dbi if sent_mw else None
        for sent_mw in (passive_mw, powered_mw)
    )
    return relative, absolute


@dataclass(frozen=True)
class Service:
    """What each point gets. The servers are the sectors, and then the plan's small cells in its order."""

    link: LinkBudget
    server_id: tuple[str, ...]  # [server]
    server: NDArray[np.int64]  # [point], the one that gives it most power; -1 where nothing arrives
    direct_mw: Floats  # [sector, point], without devices
    server_mw: Floats  # [server, point], with its devices, if it served that point
    device_mw: Floats  # [device, point], what each adds to the point's own server
    interference_mw: Floats  # [point], from the other servers on that channel, at their load
    noise_mw: Floats  # [point], the receiver's and the amplifiers'
    channels: tuple[str, ...]  # [server]
    stray_mw: Floats  # [server, point], with its devices, if it did not serve that point
    channel_noise_mw: Floats  # [server, point], on its channel

    def unwanted_mw(self, channel: str, server: int | None = None) -> Floats:
        """Return [point]: the noise and interference that a server on this channel would meet; a new one by default."""
        sharing = [other for other, own in enumerate(self.channels) if own == channel]
        noise_mw = self.channel_noise_mw[sharing[0]] if sharing else self.link.noise_mw
        return noise_mw + self.link.load * self.stray_mw[[other for other in sharing if other != server]].sum(axis=0)

    @property
    def power_mw(self) -> Floats:
        """[point], from its server."""
        return self.server_mw.max(axis=0)

    @property
    def power_dbm(self) -> Floats:
        """[point]; minus infinity where nothing arrives, as are RSRP and SINR."""
        return decibels(self.power_mw)

    @property
    def rsrp_dbm(self) -> Floats:
        """[point], the power of one subcarrier."""
        return self.power_dbm - self.link.rsrp_offset_db

    @property
    def sinr(self) -> Floats:
        """[point], as a ratio."""
        return self.power_mw / (self.noise_mw + self.interference_mw)

    @property
    def sinr_db(self) -> Floats:
        """[point]."""
        return decibels(self.sinr)

    @property
    def rate_bps(self) -> Floats:
        """[point], for a user with the whole channel: a truncated Shannon bound."""
        sinr = self.sinr
        bits_per_hz = np.minimum(_MOST_BITS_PER_HZ, _RATE_SHARE * np.log2(1 + sinr))
        return np.where(sinr < _LEAST_SINR, 0.0, bits_per_hz * self.link.occupied_hz)

    @property
    def covered(self) -> NDArray[np.bool_]:
        """[point]: whether it meets the goal, with the margin."""
        return self.link.covers(self.power_mw, self.sinr)


def service(
    gains: GainTable, link: LinkBudget, installed: Sequence[Installed] = (), emissions: Sequence[Emission] | None = None
) -> Service:
    """Return what every cell of the table gets from the sectors and these devices: the full model.

    `emissions` are what the devices send, if that is known already or is not to come from the table.
    """
    if emissions is None:
        emissions = [emission(gains, link, each.device, each.donor, each[:3]) for each in installed]
    sectors, reception = link.transmitters(gains), link.reception(gains)
    direct_mw = np.array([[linear(sector.power_dbm)] for sector in sectors]) * gains.sector_gains * reception
    small_cells = [number for number, each in enumerate(installed) if each.device.kind == "small-cell"]
    channels = [sector.channel for sector in sectors]
    channels += [installed[number].device.channel or channels[0] for number in small_cells]
    shares_channel = np.equal.outer(channels, channels)

    server_mw = np.vstack([direct_mw, np.zeros((len(small_cells), reception.size))])
    stray_mw, noise_mw = server_mw.copy(), np.full(server_mw.shape, link.noise_mw)
    sent_mw, spread = np.zeros((len(installed), len(channels))), np.zeros((len(installed), reception.size))
    for number, (each, sends) in enumerate(zip(installed, emissions, strict=True)):
        spread[number], sent_mw[number, : len(sectors)] = sends.spread * reception, sends.sent_mw[:-1]
        if number in small_cells:
            sent_mw[number, len(sectors) + small_cells.index(number)] = sends.sent_mw[-1]
        else:
            noise_mw[shares_channel[each.donor]] += sends.noise_mw * spread[number]
        arrives_mw = np.outer(sent_mw[number], spread[number])
        server_mw += arrives_mw
        stray_mw += sends.stray * arrives_mw

    server, points = server_mw.argmax(axis=0), np.arange(reception.size)
    rivals = (shares_channel & ~np.eye(len(channels), dtype=np.bool_))[:, server]
    return Service(
        link=link,
        server_id=(*(each.sector_id for each in sectors), *(_cell_name(gains, installed[n]) for n in small_cells)),
        server=np.where(server_mw.any(axis=0), server, -1),
        direct_mw=direct_mw,
        server_mw=server_mw,
        device_mw=sent_mw[:, server] * spread,
        interference_mw=link.load * (stray_mw * rivals).sum(axis=0),
        noise_mw=noise_mw[server, points],
        channels=tuple(channels),
        stray_mw=stray_mw,
        channel_noise_mw=noise_mw,
    )


def _cell_name(gains: GainTable, small_cell: Installed) -> str:
    return f"small cell at {f'site {small_cell.site}' if gains.site_id is None else gains.site_id[small_cell.site]}"
