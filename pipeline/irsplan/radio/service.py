"""From gains to service: each point's server, power, RSRP, SINR and rate, with any devices.

The paper's case, P = P_tx G_rx (β + Σ T² M⁴ κ / loss), is that of one sector and passive surfaces.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from irsplan.radio.devices import Installed
from irsplan.radio.gains import Floats, Gains
from irsplan.radio.kinds import Emission, emission, kind_of
from irsplan.radio.link_budget import LinkBudget, decibels, linear

_RATE_SHARE, _LEAST_SINR, _MOST_BITS_PER_HZ = 0.6, 0.1, 4.4  # the downlink's, in 3GPP TR 36.942, annex A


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
    gains: Gains, link: LinkBudget, installed: Sequence[Installed] = (), emissions: Sequence[Emission] | None = None
) -> Service:
    """Return what every cell of the table gets from the sectors and these devices: the full model.

    `emissions` are what the devices send, if that is known already or is not to come from the table.
    """
    if emissions is None:
        emissions = [emission(gains, link, each.device, each.donor, each[:3]) for each in installed]
    sectors, reception = link.transmitters(gains), link.reception(gains)
    direct_mw = np.array([[linear(sector.power_dbm)] for sector in sectors]) * gains.direct * reception
    small_cells = [number for number, each in enumerate(installed) if not kind_of(each.device).is_fed]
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


def _cell_name(gains: Gains, small_cell: Installed) -> str:
    return f"small cell at {gains.site_id[small_cell.site] or f'site {small_cell.site}'}"
