"""From gains to service: each point's server, power, RSRP, SINR and rates both ways, with any devices.

The paper's case, P = P_tx G_rx (β + Σ T² M⁴ κ / loss), is that of one sector and passive surfaces.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irsplan.arrays import Flags, Floats, Longs
from irsplan.radio.devices import Installed
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import Emission, Places, kind_of
from irsplan.radio.link_budget import TIE_TOLERANCE, LinkBudget, decibels, linear


@dataclass(frozen=True)
class Service:
    """What each point gets. The servers are the sectors, and then the plan's new ones in its order."""

    link: LinkBudget
    server_id: tuple[str, ...]  # [server]
    server: Longs  # [point], the one that is strongest in the goal's measure; -1 where nothing arrives
    direct_mw: Floats  # [sector, point], without devices
    server_mw: Floats  # [server, point], with its devices, if it served that point
    device_mw: Floats  # [device, point], what each adds to the point's own server
    interference_mw: Floats  # [point], from the other servers on that channel, at their load
    noise_mw: Floats  # [point], the receiver's and the amplifiers'
    channels: tuple[str, ...]  # [server]
    stray_mw: Floats  # [server, point], with its devices, if it did not serve that point
    channel_noise_mw: Floats  # [server, point], on its channel
    power_mw: Floats  # [point], from its server, with surfaces steered to it
    broadcast_mw: Floats  # [server, point]: as `server_mw`, on the beams on which a phone measures RSRP
    uplink_snr: Floats  # [point], at its server, if the phone spread its power over the whole channel

    def unwanted_mw(self, channels: Sequence[str], sectors: int) -> Floats:
        """Return [server, point]: noise and interference for the sectors, and then for new servers on `channels`."""
        own, wanted = np.array(self.channels), np.array([*self.channels[:sectors], *channels])
        unwanted_mw = np.full((len(wanted), len(self.server)), self.link.noise_mw)
        for channel in set(self.channels):
            noise_mw, stray_mw = self.channel_noise_mw[own == channel][0], self.stray_mw[own == channel].sum(axis=0)
            unwanted_mw[wanted == channel] = noise_mw + self.link.load * stray_mw
        unwanted_mw[:sectors] -= self.link.load * self.stray_mw[:sectors]
        return unwanted_mw

    @property
    def power_dbm(self) -> Floats:
        """[point]; minus infinity where nothing arrives, as are RSRP and SINR."""
        return np.asarray(decibels(self.power_mw))

    @property
    def rsrp_dbm(self) -> Floats:
        """[point], the power of one subcarrier on the broadcast beams."""
        return np.asarray(decibels(self._own_broadcast_mw) - self.link.rsrp_offset_db)

    @property
    def level_mw(self) -> Floats:
        """[point]: what is held against the threshold. That is the power or, for an RSRP goal, the broadcast power."""
        return self._own_broadcast_mw if self.link.goal_is_rsrp else self.power_mw

    @property
    def level_dbm(self) -> Floats:
        """[point], in the goal's measure: RSRP or power."""
        return self.rsrp_dbm if self.link.goal_is_rsrp else self.power_dbm

    @property
    def sinr(self) -> Floats:
        """[point], as a ratio."""
        return self.power_mw / (self.noise_mw + self.interference_mw)

    @property
    def sinr_db(self) -> Floats:
        """[point]."""
        return np.asarray(decibels(self.sinr))

    @property
    def rate_bps(self) -> Floats:
        """[point], of the downlink."""
        return self.link.rate_bps(self.sinr)

    @property
    def uplink_bps(self) -> Floats:
        """[point]."""
        return self.link.uplink_bps(self.uplink_snr)

    @property
    def uplink_mbps(self) -> Floats:
        """[point]."""
        return self.uplink_bps / 1e6

    @property
    def headrooms(self) -> Floats:
        """[3, point]: the level, the SINR and the uplink's SNR, each over its goal; infinite where there is none."""
        link, headrooms = self.link, np.full((3, len(self.server)), np.inf)
        headrooms[0] = self.level_mw / link.threshold_mw
        if link.min_sinr_db is not None:
            headrooms[1] = self.sinr / linear(link.min_sinr_db)
        if link.min_uplink_bps is not None:
            headrooms[2] = self.uplink_snr / link.least_uplink_snr
        return headrooms

    @property
    def covered(self) -> Flags:
        """[point]: whether it meets the goal, with the margin."""
        return np.asarray(self.headrooms.min(axis=0) >= 1 - TIE_TOLERANCE)

    @property
    def uplink_fails(self) -> Flags:
        """[point]: whether the uplink misses `link.judged_uplink_bps`."""
        return self.uplink_snr / self.link.least_uplink_snr < 1 - TIE_TOLERANCE

    @property
    def limiting_link(self) -> NDArray[np.str_]:
        """[point]: `uplink` or `downlink`, whichever has fewer dB to spare."""
        is_uplink = self.uplink_snr / self.link.least_uplink_snr < self.headrooms[:2].min(axis=0)
        return np.where(is_uplink, "uplink", "downlink")

    @property
    def _own_broadcast_mw(self) -> Floats:
        return self.broadcast_mw[self.server, np.arange(len(self.server))]


def places_of(each: Installed) -> Places:
    """Return a device's one place."""
    return Places(*np.array([[each.site], [each.height_index], [each.orientation_index], [each.donor]]))


def emission(gains: Gains, link: LinkBudget, each: Installed) -> Emission:
    """Return what one device sends."""
    beam = np.array([each.beam]) if each.beam else None
    return kind_of(each.device).emit(gains, link, each.device, places_of(each), beam)


def service(
    gains: Gains, link: LinkBudget, installed: Sequence[Installed] = (), emissions: Sequence[Emission] | None = None
) -> Service:
    """Return what every cell of the table gets from the sectors and these devices: the full model.

    `emissions` are what the devices send, if that is known already or is not to come from the table. If they have
    several places, those are the cities whose cells the table holds in turn.
    """
    emissions = [emission(gains, link, each) for each in installed] if emissions is None else emissions
    sectors, reception, points = link.transmitters(gains), link.reception(gains), np.arange(gains.cells)
    new = {number: each for number, each in enumerate(installed) if not kind_of(each.device).is_fed}
    channels = [sector.channel for sector in sectors]
    channels += [each.device.channel or channels[0] for each in new.values()]
    channel = np.array([*map({name: number for number, name in enumerate(channels)}.get, channels)])
    per_gain_mw = np.append(link.per_uplink_gain_mw(gains), [emissions[number].sent_mw.flat[0] for number in new])

    direct_mw = link.port_mw(gains)[:, None] * gains.direct * reception
    server_mw = np.vstack([direct_mw, np.zeros((len(new), gains.cells))])
    broadcast_mw, stray_mw, back_mw = (server_mw.copy() if installed else server_mw for _ in range(3))
    noise_mw, leak_mw = np.full(server_mw.shape, link.noise_mw), np.zeros(server_mw.shape)
    cities = len(emissions[0].spread) if emissions else 1
    city, sent_mw = points * cities // max(1, gains.cells), np.zeros((len(installed), len(channels), cities))
    back_noise_mw = np.full((len(channels), cities), link.thermal_mw(link.sector_noise_figure_db))
    spread, phone_mw = np.zeros((len(installed), gains.cells)), linear(link.phone_power_dbm)
    for number, (each, sends) in enumerate(zip(installed, emissions, strict=True)):
        servers: Any = len(sectors) + list(new).index(number) if number in new else sends.server
        np.add.at(sent_mw[number].reshape(-1), servers * cities + np.arange(cities)[:, None], sends.sent_mw)
        own = np.flatnonzero(sent_mw[number].any(axis=1))
        spread[number], signal_mw = sends.spread.ravel() * reception, sent_mw[number, own][:, city]
        arrives_mw = signal_mw * spread[number]
        server_mw[own] += arrives_mw
        broadcast_mw[own] += signal_mw * (sends.broadcast.ravel() * reception)
        stray_mw[own] += sends.stray * arrives_mw
        if kind_of(each.device).amplifies:
            arrives_mw = np.minimum(arrives_mw, signal_mw * (np.take(sends.most_input_mw, city) / phone_mw))
            noisy = spread[number] if sends.unsteered is None else sends.unsteered.ravel() * reception
            noise_mw[channel == channel[each.donor]] += np.take(sends.noise_mw, city) * noisy
            back_noise_mw += link.thermal_mw(each.device.noise_figure_db) * sent_mw[number] / per_gain_mw[:, None]
        elif number in new:
            leak_mw[own] = signal_mw * np.ravel(sends.leak) * reception
            stray_mw[own] += leak_mw[own]
        back_mw[own] += arrives_mw

    server = (broadcast_mw if link.goal_is_rsrp else server_mw).argmax(axis=0)
    rivals = (channel[:, None] == channel[server]) & (np.arange(len(channels))[:, None] != server)
    names = (f"{kind_of(e.device).noun} at {gains.site_id[e.site] or f'site {e.site}'}" for e in new.values())
    return Service(
        link=link,
        server_id=(*(each.sector_id for each in sectors), *names),
        server=np.where(server_mw.any(axis=0), server, -1),
        direct_mw=direct_mw,
        server_mw=server_mw,
        device_mw=sent_mw[:, server, city] * spread,
        interference_mw=link.load * ((stray_mw * rivals).sum(axis=0) + leak_mw[server, points]),
        noise_mw=noise_mw[server, points],
        channels=tuple(channels),
        stray_mw=stray_mw,
        channel_noise_mw=noise_mw,
        power_mw=server_mw[server, points],
        broadcast_mw=broadcast_mw,
        uplink_snr=back_mw[server, points] * phone_mw / per_gain_mw[server] / back_noise_mw[server, city],
    )
