"""The kinds of device. Each is one class, with its antennas, the legs that it needs and what it sends.

Nothing else tests a kind by its name: it asks `kind_of` for what it needs to know.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from irsplan.arrays import Floats, Indices
from irsplan.errors import InputError
from irsplan.params.layout import MOUNTS, DeviceKind
from irsplan.radio.antennas import SectorAntenna
from irsplan.radio.devices import Device
from irsplan.radio.gains import Gains
from irsplan.radio.laws import Legs, of_best
from irsplan.radio.link_budget import LinkBudget, linear
from irsplan.radio.links import Depth, masts_of, strongest_paths

_PANEL, _AMPLIFIER = ("elements", "tiles", "phase_bits", "beams"), ("gain_db", "power_dbm", "noise_figure_db")


class Places(NamedTuple):
    """Some ways to install a device, each with a state and a donor. Every array is [place]."""

    site: Indices
    height: Indices
    orientation: Indices
    donor: Indices

    @property
    def state(self) -> tuple[Indices, Indices, Indices]:
        """The index into [site, height, orientation]."""
        return self.site, self.height, self.orientation


class Emission(NamedTuple):
    """What a device sends in each of some places. A cell receives `sent_mw` times `spread`."""

    server: Indices  # [place, signal]: the sectors whose signals it sends, its donor first; -1 for its own
    sent_mw: Floats  # [place, signal]
    spread: Floats  # [place, cell]: the gain onward, before the user's antenna and wall
    broadcast: Floats  # the same for the beams on which RSRP is measured
    stray: float = 1  # the share of its signal that reaches a point which it does not serve
    noise_mw: Floats | float = 0  # [place]: what else it sends on its channel, such as its amplified noise
    most_input_mw: Floats | float = math.inf  # [place]: a phone that gives it more drives it to its largest power
    leak: Floats | float = 0  # [place, cell]: the gain of a new site's other sectors
    unsteered: Floats | None = None  # `spread` for its noise, if that differs: no phases can steer noise
    beam: Floats | None = None  # [place, lobe, 5]: of a surface's fixed beams


class Kind(ABC):
    """What all products of one kind share."""

    name: DeviceKind
    mark = ""  # its letter on a map; a passive surface shows its tiles
    spellings: tuple[str, ...]  # in a catalogue, without spaces or hyphens
    columns: tuple[str, ...]  # of a catalogue, besides those that every kind has
    defaults: Mapping[str, float] = MappingProxyType({})  # for the catalogue's empty cells
    mounts: tuple[str, ...] = MOUNTS  # that can carry it
    is_fed = True  # by a donor sector; otherwise it is a server of its own
    is_passive = False
    faces = True  # some way; otherwise it sends all round
    has_antennas = False  # with patterns, which reorder the paths
    keeps_apart = False  # from its like, which it would hear louder than its donor

    @property
    def noun(self) -> str:
        """What messages call it."""
        return self.name.replace("-", " ")

    @property
    def amplifies(self) -> bool:
        """Whether it sends on more than it collects."""
        return self.is_fed and not self.is_passive

    def legs(self, legs: Legs) -> dict[str, NDArray[Any]]:
        """Return the further arrays that it needs, by their names in `gains.LEG_AXES`."""
        return {}

    def donors_mw(self, gains: Gains, link: LinkBudget) -> Floats:
        """Return [sector, site, height, orientation]: how well it hears each donor; 0 where that cannot be one."""
        return link.port_mw(gains)[:, None, None, None] * gains.feed

    def best_feed(self, legs: Legs) -> Floats:
        """Return [site]: the most that it can hear there, which decides whether the site is a candidate."""
        return legs.feed_sum.max(axis=(0, 2, 3))

    def donor_facts(self, gains: Gains, link: LinkBudget, device: Device, at: Places) -> dict[str, float]:
        """Return what an installer must know of its donor link in one place, by the names in a plan."""
        return {}

    @abstractmethod
    def emit(self, gains: Gains, link: LinkBudget, device: Device, at: Places, beam: Floats | None = None) -> Emission:
        """Return what it sends. Without a `beam`, fixed beams are aimed at the cells of `gains` that need them."""


class Surface(Kind):
    """A passive reflecting surface. Its N elements collect N g of a leg's power, and no more than all of it."""

    name: DeviceKind = "surface"
    spellings: tuple[str, ...] = ("surface", "passivesurface", "passive", "ris", "irs", "passiveris", "passiveirs")
    columns: tuple[str, ...] = _PANEL
    is_passive = True

    def emit(self, gains: Gains, link: LinkBudget, device: Device, at: Places, beam: Floats | None = None) -> Emission:
        area = link.area_of(device)
        cap = np.where(gains.site_fit_binds[at.site] & gains.has_feed, 1.0, np.inf)
        gain, noise_mw = self._amplified(gains, link, device, at, cap)
        collected = np.minimum(cap, area * gains.feed[at.donor, *at.state])
        sent_mw = link.port_mw(gains)[at.donor] * collected * gain * device.phase_efficiency
        spread = broadcast = focused = np.minimum(cap[:, None], area * gains.onward[at.state]) / linear(device.loss_db)
        stray, count = 1 / (device.elements * device.phase_efficiency), link.beams_of(device)
        if count or (link.law.has_area and "onward_direction" in gains.legs):
            direction = _leg(gains, "onward_direction", device)[at.state]
            size = math.sqrt(area * device.aspect) / 2, math.sqrt(area / device.aspect) / 2
            fed_from = _leg(gains, "feed_direction", device)[at.donor, *at.state][:, None] if link.relative_band else 0
            smear = (direction + fed_from) * link.relative_band
            spread = focused * squint(smear[..., 0] * size[0], smear[..., 1] * size[1])
        if count:
            from irsplan.radio import beams

            # Swept beams carry only the narrow signal on which RSRP is measured.
            patch = beams.patches(direction, link.square_m / _distances_m(gains, at), size, smear * (count == 1))
            if beam is None:
                headroom = sent_mw[:, None] * focused / _lack_mw(gains, link, static=count == 1)[at.donor]
                beam = beams.aimed_lobes(patch, headroom, gains.cell_weight, size, count)
            # Beyond its lobes it gives what it would unsteered.
            broadcast = focused * np.clip(beams.gain_shares(beam, patch, focused, size, count), 1 / device.elements, 1)
            if count == 1:
                spread, stray = broadcast, 1
        most_mw = _most_mw(device) / gain
        sends = Emission(at.donor[:, None], sent_mw[:, None], spread, broadcast, stray, noise_mw, most_mw, beam=beam)
        return sends._replace(unsteered=focused) if self.amplifies else sends

    def _amplified(self, gains: Gains, link: LinkBudget, device: Device, at: Places, cap: Floats) -> tuple[Any, Any]:
        """Return its gain, and the noise that it sends."""
        return 1.0, 0.0


class ActiveSurface(Surface):
    """A surface with an amplifier behind each element."""

    name = "active-surface"
    mark = "A"
    spellings = ("activesurface", "activeris", "activeirs")
    columns = (*_PANEL, *_AMPLIFIER)
    is_passive = False

    def legs(self, legs: Legs) -> dict[str, NDArray[Any]]:
        """`feed_sum` is all that arrives in front, which includes half of the scattered power."""
        scattered = legs.by_site(legs.model.scattered(legs.links.bs_site), axis=1)
        return {"feed_sum": legs.feed_sum + scattered[..., None] / 2 * np.isfinite(legs.azimuth_deg)[:, None]}

    def _amplified(self, gains: Gains, link: LinkBudget, device: Device, at: Places, cap: Floats) -> tuple[Any, Any]:
        if not gains.has_feed:
            raise _lacking("feed_mean", device)
        arriving = np.maximum(_leg(gains, "feed_sum", device)[:, *at.state], gains.feed[:, *at.state])
        collected, noise_mw = np.minimum(cap, link.area_of(device) * arriving), link.thermal_mw(device.noise_figure_db)
        input_mw = (_on_channel_mw(gains, link, at.donor) * collected.T).sum(axis=1) + device.elements * noise_mw
        gain = np.minimum(linear(device.gain_db), _most_mw(device) / input_mw)
        return gain, gain * noise_mw


class Repeater(Kind):
    """An amplifier between two antennas, each with the pattern of 3GPP's sector.

    The donor antenna has a few *aims* at each point. Its donor is the sector that is strongest at it, as aimed.
    """

    name = "repeater"
    mark = "R"
    spellings = ("repeater", "ncr")
    columns = (*_AMPLIFIER, "antenna_gain_dbi", "isolation_db")
    defaults = MappingProxyType({"antenna_gain_dbi": SectorAntenna().peak_gain_dbi, "isolation_db": 90})
    has_antennas = keeps_apart = True
    LEAST_DONOR_RSRP_DBM = -105  # by traced paths, without the antenna's gain
    STEEPEST_DEG = 30  # that a bracket tilts the donor antenna, up or down
    _ISOLATION_MARGIN_DB, _SAME_WAY_DB = 15, 20  # the second is lost when both antennas face the same way
    _AIMS, _SIGNALS = 3, 3  # weaker signals than so many are sent on as noise
    _ANTENNA = SectorAntenna(peak_gain_dbi=0)

    def legs(self, legs: Legs) -> dict[str, NDArray[Any]]:
        """The gains are sums over the paths, through an antenna that is scaled to a peak of 1."""
        return {**self._feeds(legs), "repeater_onward": legs.by_site(_through(legs, self._ANTENNA), axis=0)}

    def donors_mw(self, gains: Gains, link: LinkBudget) -> Floats:
        if "repeater_feed" not in gains.legs:
            return super().donors_mw(gains, link)
        port_mw, channel = link.port_mw(gains)[:, None, None], link.channel_numbers(gains)
        heard_mw = gains.legs["repeater_feed"] * port_mw
        traced_mw = gains.legs.get("repeater_traced", gains.legs["repeater_feed"]) * port_mw
        usable = traced_mw >= linear(self.LEAST_DONOR_RSRP_DBM + link.rsrp_offset_db)
        for sharing in np.unique(channel)[:, None] == channel:
            usable[:, sharing] &= heard_mw[:, sharing] == heard_mw[:, sharing].max(axis=1, keepdims=True)
        return np.broadcast_to((heard_mw * usable).max(axis=0)[..., None], gains.feed.shape)

    def best_feed(self, legs: Legs) -> Floats:
        return np.asarray(self._feeds(legs)["repeater_traced"].max(axis=(0, 1, 3)))

    def donor_facts(self, gains: Gains, link: LinkBudget, device: Device, at: Places) -> dict[str, float]:
        aim, input_mw = self._aimed(gains, link, device, at)
        traced = gains.legs.get("repeater_traced", gains.legs["repeater_feed"])[aim, at.donor, at.site, at.height]
        facts = {"gain_db": 10 * math.log10(self._gain(gains, device, at, aim, input_mw).item())}
        if traced_mw := (traced * link.port_mw(gains)[at.donor]).item():
            facts["donor_rsrp_dbm"] = 10 * math.log10(traced_mw) - link.rsrp_offset_db
        if traced_mw and "repeater_aim" in gains.legs:
            east, north, up = gains.legs["repeater_aim"][aim, at.site, at.height][0].tolist()
            facts["donor_azimuth_deg"] = math.degrees(math.atan2(east, north)) % 360
            facts["donor_elevation_deg"] = math.degrees(math.asin(up))
        return {name: round(value, 2) for name, value in facts.items()}

    def emit(self, gains: Gains, link: LinkBudget, device: Device, at: Places, beam: Floats | None = None) -> Emission:
        aim, input_mw = self._aimed(gains, link, device, at)
        gain, rows = self._gain(gains, device, at, aim, input_mw), np.arange(len(aim))
        server, signal_mw = [at.donor], list[Floats]()
        while len(signal_mw) < min(self._SIGNALS, len(gains.direct)):
            signal_mw.append(input_mw[rows, server[-1]])
            input_mw[rows, server[-1]] = 0
            server.append(input_mw.argmax(axis=1))
        noise_mw = gain * (link.thermal_mw(device.noise_figure_db) + link.load * input_mw.sum(axis=1))
        spread = linear(device.antenna_gain_dbi - device.loss_db) * _leg(gains, "repeater_onward", device)[at.state]
        sent_mw = gain[:, None] * np.column_stack(signal_mw)
        return Emission(np.column_stack(server[:-1]), sent_mw, spread, spread, 1, noise_mw, _most_mw(device) / gain)

    def _aimed(self, gains: Gains, link: LinkBudget, device: Device, at: Places) -> tuple[Indices, Floats]:
        """Return the best aim for the donor, of those where it leads if any; and the input there, [place, sector]."""
        feed, rows = _leg(gains, "repeater_feed", device), np.arange(len(at.site))
        heard_mw = np.moveaxis(feed, 1, -1)[:, at.site, at.height] * _on_channel_mw(gains, link, at.donor)
        own_mw = heard_mw[:, rows, at.donor]
        traced = gains.legs.get("repeater_traced", feed)[:, at.donor, at.site, at.height]
        aim = (traced + 1e3 * traced * (own_mw == heard_mw.max(axis=2))).argmax(axis=0)
        return aim, linear(device.antenna_gain_dbi) * heard_mw[aim, rows]

    def _gain(self, gains: Gains, device: Device, at: Places, aim: Indices, input_mw: Floats) -> Floats:
        """The amplifier keeps to its gain, to its power, and well below the isolation, or it would oscillate."""
        stable_db = (math.inf if device.isolation_db is None else device.isolation_db) - self._ISOLATION_MARGIN_DB
        if "repeater_aim" in gains.legs:
            east, north, _ = gains.legs["repeater_aim"][aim, at.site, at.height].T
            azimuth = np.radians(gains.site_azimuth_deg[at.site, at.orientation])
            stable_db -= self._SAME_WAY_DB * np.fmax(0, east * np.sin(azimuth) + north * np.cos(azimuth))
        limit = 10 ** (np.minimum(device.gain_db, stable_db) / 10)
        return np.asarray(np.minimum(limit, _most_mw(device) / np.maximum(input_mw.sum(axis=1), 1e-300)))

    def _feeds(self, legs: Legs) -> dict[str, NDArray[Any]]:
        """It aims along the best path that it can face, of the sectors with the strongest: first one from each mast."""
        paths = legs.links.bs_site
        clear, points = legs.clear_of_wall(paths.arrival, paths.receiver), np.arange(len(paths.receivers_m))
        is_faced = clear & (np.abs(paths.arrival[:, 2]) <= math.sin(math.radians(self.STEEPEST_DEG)))
        power = paths.power * is_faced
        strongest, mast = strongest_paths(paths, power), masts_of(paths.sources_m.round() * [1, 1, 0])[1]
        leads = np.zeros(strongest.shape, np.bool_)
        for own in (np.flatnonzero(mast == number) for number in range(mast.max() + 1)):
            leads[own[strongest[own].argmax(axis=0)], points] = strongest[own].any(axis=0)
        sector = np.lexsort((-strongest, ~leads), axis=0)[: self._AIMS]
        aims = of_best(paths, power, paths.arrival)[sector, points].astype(np.float64)
        straight = _unit(paths.sources_m[:, None] - paths.receivers_m[None])
        scattered = legs.model.scattered(paths) * legs.clear_of_wall(straight, points)
        feed, traced = [], []
        for aim in aims:
            weight = _pattern(self._ANTENNA, paths.arrival, aim[paths.receiver])
            feed.append(
                legs.model.medium.traced_gain(paths, weight * clear)
                + scattered * _pattern(self._ANTENNA, straight, aim)
            )
            traced.append(legs.model.medium.traced_gain(paths, weight * is_faced))
        return {
            "repeater_feed": legs.by_site(np.stack(feed), axis=2),
            "repeater_traced": legs.by_site(np.stack(traced), axis=2),
            "repeater_aim": legs.by_site(aims, axis=1),
        }


class SmallCell(Kind):
    """A server of its own, which sends all round, but not into a wall that it hangs on."""

    name: DeviceKind = "small-cell"
    mark = "C"
    spellings: tuple[str, ...] = ("smallcell", "picocell", "microcell", "femtocell")
    columns = ("power_dbm", "antenna_gain_dbi", "channel")
    is_fed = faces = False

    def legs(self, legs: Legs) -> dict[str, NDArray[Any]]:
        """`onward_sum` is all paths, and the scattered power."""
        return {"onward_sum": legs.by_site(_through(legs)[:, 0], axis=0)}

    def donors_mw(self, gains: Gains, link: LinkBudget) -> Floats:
        return np.ones((1, *gains.exists.shape))

    def best_feed(self, legs: Legs) -> Floats:
        return np.full(len(legs.azimuth_deg), np.inf)

    def emit(self, gains: Gains, link: LinkBudget, device: Device, at: Places, beam: Floats | None = None) -> Emission:
        spread, leak = (linear(device.antenna_gain_dbi - device.loss_db) * leg for leg in self._own(gains, device, at))
        own = np.full((len(at.site), 1), -1)
        return Emission(own, np.full(own.shape, _most_mw(device)), spread, spread, leak=leak)

    def _own(self, gains: Gains, device: Device, at: Places) -> tuple[Any, Any]:
        return _leg(gains, "onward_sum", device)[at.site, at.height], 0.0


class Macro(SmallCell):
    """A new site with three sectors, 120° apart from its azimuth on. The strongest serves, and the others interfere."""

    name = "macro"
    mark = "M"
    noun = "macro site"
    spellings = ("macro", "macrosite", "macrocell", "newsite")
    defaults = MappingProxyType({"antenna_gain_dbi": 17})
    mounts = ("roof", "mast")
    faces = has_antennas = True
    _ANTENNA = SectorAntenna(peak_gain_dbi=0, vertical_beamwidth_deg=10, electrical_tilt_deg=6)

    def legs(self, legs: Legs) -> dict[str, NDArray[Any]]:
        """Both are through antennas that are scaled to a peak of 1, and of the strongest sector or of the others."""
        *others, best = np.sort([_through(legs, self._ANTENNA, turn_deg) for turn_deg in (0, 120, 240)], axis=0)
        return {"macro_onward": legs.by_site(best, axis=0), "macro_leak": legs.by_site(np.add(*others), axis=0)}

    def best_feed(self, legs: Legs) -> Floats:
        return np.where(np.isin(legs.layout.sites.mount, self.mounts), np.inf, 0)

    def _own(self, gains: Gains, device: Device, at: Places) -> tuple[Any, Any]:
        return _leg(gains, "macro_onward", device)[at.state], _leg(gains, "macro_leak", device)[at.state]


KINDS: Mapping[DeviceKind, Kind] = {
    kind.name: kind for kind in (Surface(), ActiveSurface(), Repeater(), SmallCell(), Macro())
}


class _OfAKind(Protocol):
    @property
    def kind(self) -> DeviceKind: ...


def kind_of(device: _OfAKind) -> Kind:
    """Return the kind of a product, or of a plan's entry."""
    return KINDS[device.kind]


def hears(legs: Legs, gains: Gains, kinds: Iterable[DeviceKind]) -> Floats:
    """Return [site]: the best feed of a surface or of any of these kinds, which decides whether it is a candidate."""
    feeds = [KINDS[kind].best_feed(legs) for kind in {"surface", *kinds}]
    return np.asarray(np.max([gains.feed.max(axis=(0, 2, 3), initial=0), *feeds], axis=0))


def reach_of(link: LinkBudget, devices: Iterable[Device]) -> Depth:
    """Return how far these devices reach, over the least power that matters to a cell. Prices play no part."""
    passive_mw, powered_mw = [], []
    for device in devices:
        area = link.area_of(device)
        focus = (area * link.law.peak("onward") if area else linear(device.antenna_gain_dbi)) / linear(device.loss_db)
        if device.power_dbm is None:
            passive_mw.append(linear(link.strongest_dbm) * area * link.law.peak("feed") * focus)
        else:
            powered_mw.append(linear(device.power_dbm) * focus)
    reaches = (max(sent_mw, default=0) / link.least_that_matters_mw for sent_mw in (passive_mw, powered_mw))
    return Depth(*(10 * math.log10(reach) + link.rx_gain_dbi if reach else -math.inf for reach in reaches))


def squint(across: Floats, up: Floats) -> Floats:
    """Return the share of its gain that a panel keeps over a band, with phases that are right for the middle.

    Its beam moves by x pencil beams over the band, `across` and `up`. The share is the mean of sinc²(t x) for t within
    ±½, which this follows to 0.2 dB.
    """
    x2 = across**2 + up**2
    return np.asarray(1 / np.sqrt(np.sqrt(1 + x2 * (np.pi**2 / 9 + x2))))


def _through(legs: Legs, antenna: SectorAntenna | None = None, turn_deg: float = 0) -> Floats:
    """Return [point, orientation, cell]: the paths and the scattered power of a level antenna, as a sector has them.

    Without an antenna it sends all round, and has one orientation.
    """
    paths, medium = legs.links.site_cell, legs.model.medium
    straight, points = _unit(paths.receivers_m[None] - paths.sources_m[:, None]), np.arange(len(paths.sources_m))
    shadows = None if medium.street.is_ideal else medium.shadows(paths.sources_m, paths.receivers_m)
    scattered = medium.street.scattered(shadows) * legs.clear_of_wall(straight, points[:, None]) if shadows else 0
    weight, gains = legs.clear_of_wall(paths.departure, paths.source), []
    if antenna is None:
        return (medium.traced_gain(paths, weight) + scattered)[:, None]
    for azimuth_deg in legs.point_azimuths:
        azimuth = np.radians(azimuth_deg + turn_deg)
        ahead = np.nan_to_num(np.column_stack([np.sin(azimuth), np.cos(azimuth), 0 * azimuth]))
        gains.append(medium.traced_gain(paths, weight * _pattern(antenna, paths.departure, ahead[paths.source])))
        if shadows:
            turned = shadows._replace(azimuth_deg=shadows.azimuth_deg - np.degrees(np.nan_to_num(azimuth))[:, None])
            gains[-1] += scattered * medium.street.antenna_gain(turned, antenna) * np.isfinite(azimuth)[:, None]
    return np.stack(gains, axis=1)


def _pattern(antenna: SectorAntenna, directions: Floats, boresight: Floats) -> Floats:
    """Return an antenna's power gain towards some directions, each with the boresight beside it; 0 for none."""
    directions, ahead = np.broadcast_arrays(directions, boresight)
    azimuth = np.arctan2(ahead[..., 0], ahead[..., 1])
    right = np.stack([np.cos(azimuth), -np.sin(azimuth), 0 * azimuth], axis=-1)
    local = np.stack([(directions * axis).sum(axis=-1) for axis in (right, ahead, np.cross(right, ahead))], axis=-1)
    return np.asarray((antenna.amplitude(local.reshape(-1, 3)) ** 2).reshape(azimuth.shape) * ahead.any(axis=-1))


def _lack_mw(gains: Gains, link: LinkBudget, *, static: bool) -> Floats:
    """Return [donor, cell]: what fixed beams must bring to each square, before its wall; infinite if it needs none."""
    reception, channel = link.reception(gains), link.channel_numbers(gains)
    direct_mw = link.port_mw(gains)[:, None] * gains.direct * reception
    need_mw = np.full_like(direct_mw, link.threshold_mw)
    if link.min_sinr_db is not None:
        total_mw = np.array([direct_mw[channel == number].sum(axis=0) for number in range(channel.max() + 1)])
        unwanted_mw = link.noise_mw + link.load * (total_mw[channel] - direct_mw)
        need_mw = np.maximum(need_mw, linear(link.min_sinr_db) * unwanted_mw)
    need_mw = np.maximum(need_mw, link.uplink_need_mw(gains)[:, None])
    lack_mw = (need_mw if static else link.threshold_mw) - direct_mw
    is_short = (direct_mw < need_mw)[direct_mw.argmax(axis=0), np.arange(gains.cells)]
    return np.where(is_short & (lack_mw > 0), lack_mw / reception, np.inf)


def _distances_m(gains: Gains, at: Places) -> Floats:
    """Return [place, cell], from above; infinite where the tables do not say."""
    apart_m = gains.cell_position_m[:, :2] - gains.site_position_m[at.site, None]
    return np.nan_to_num(np.maximum(np.hypot(apart_m[..., 0], apart_m[..., 1]), 1), nan=np.inf)


def _on_channel_mw(gains: Gains, link: LinkBudget, donor: Indices) -> Floats:
    """Return [place, sector]: the power of each sector that shares the donor's channel."""
    channel = link.channel_numbers(gains)
    return np.asarray(link.port_mw(gains) * (channel[donor, None] == channel))


def _most_mw(device: Device) -> float:
    return math.inf if device.power_dbm is None else linear(device.power_dbm)


def _leg(gains: Gains, name: str, device: Device) -> NDArray[Any]:
    if name not in gains.legs:
        raise _lacking(name, device)
    return gains.legs[name]


def _lacking(name: str, device: Device) -> InputError:
    remedy = "set surface.beams to null and leave `beams` empty" if "direction" in name else "leave the device out"
    return InputError(
        f"The {kind_of(device).noun} {device.name!r} needs the array `{name}`, which these gain tables lack. "
        f"Run `irsplan run` with these devices, or {remedy}."
    )


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12))
