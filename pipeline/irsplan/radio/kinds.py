"""The kinds of device. Each is one class, with its antennas, the legs that it needs and what it sends.

Nothing else tests a kind by its name: it asks `kind_of` for what it needs to know.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np

from irsplan.errors import InputError
from irsplan.params.layout import DeviceKind
from irsplan.radio.antennas import SectorAntenna
from irsplan.radio.depth import Depth
from irsplan.radio.devices import Device
from irsplan.radio.gains import Floats, Gains
from irsplan.radio.legs import Legs
from irsplan.radio.link_budget import LinkBudget, linear

State = tuple[Any, Any, Any]  # the site, height and orientation, as indices or as arrays of them

_PANEL, _AMPLIFIER = ("elements", "tiles", "phase_bits"), ("gain_db", "power_dbm", "noise_figure_db")


class Emission(NamedTuple):
    """What a device sends, in one state or in many. A cell receives `sent_mw` times `spread`."""

    sent_mw: Floats  # [sector + 1, ...]: of each sector's signal, and last of its own as a small cell
    spread: Floats  # [..., cell]: the gain onward, before the user's antenna and wall
    noise_mw: Floats  # [...]: its amplified noise
    stray: float  # the share of its signal that reaches a point which it does not serve


class Kind(ABC):
    """What all products of one kind share."""

    name: DeviceKind
    mark = ""  # its letter on a map; a passive surface shows its tiles
    spellings: tuple[str, ...]  # in a catalogue, without spaces or hyphens
    columns: tuple[str, ...]  # of a catalogue, besides those that every kind has
    defaults: Mapping[str, float] = MappingProxyType({})  # for the catalogue's empty cells
    is_fed = True  # by a donor sector; otherwise it is a server of its own
    is_passive = False
    faces = True  # some way; otherwise it sends all round
    has_antennas = False  # with patterns, which reorder the paths, and of which one is aimed at the donor

    @property
    def noun(self) -> str:
        """What messages call it."""
        return self.name.replace("-", " ")

    @property
    def amplifies(self) -> bool:
        """Whether it sends on more than it collects."""
        return self.is_fed and not self.is_passive

    def legs(self, legs: Legs) -> dict[str, Floats]:
        """Return the further legs that it needs, by their names in `gains.LEG_AXES`."""
        return {}

    def heard(self, gains: Gains) -> Floats:
        """Return [sector, site, height, orientation]: the gain by which it chooses a donor."""
        return gains.feed

    def best_feed(self, legs: Legs) -> Floats:
        """Return [site]: the most that it can hear there, which decides whether the site is a candidate."""
        return legs.feed[0].max(axis=(0, 2, 3))

    @abstractmethod
    def emit(self, gains: Gains, link: LinkBudget, device: Device, donor: int, state: State) -> Emission:
        """Return what a device of this kind sends."""


class Surface(Kind):
    """A passive reflecting surface. Its N elements collect N g of a leg's power, and no more than all of it."""

    name: DeviceKind = "surface"
    spellings: tuple[str, ...] = ("surface", "passivesurface", "passive", "ris", "irs", "passiveris", "passiveirs")
    columns: tuple[str, ...] = _PANEL
    is_passive = True

    def emit(self, gains: Gains, link: LinkBudget, device: Device, donor: int, state: State) -> Emission:
        elements, sent_mw = float(device.elements), np.zeros((len(gains.direct) + 1, *np.shape(state[0])))
        cap = np.where(gains.site_fit_binds[state[0]] & gains.has_feed, 1.0, np.inf)
        gain, noise_mw = self._amplified(gains, link, device, donor, state, cap)
        collected = np.minimum(cap, elements * gains.feed[donor][state])
        sent_mw[donor] = linear(link.transmitters(gains)[donor].power_dbm) * collected * gain * device.phase_efficiency
        spread = np.minimum(np.expand_dims(cap, -1), elements * gains.onward[state]) / linear(device.loss_db)
        return Emission(sent_mw, spread, noise_mw, 1 / (elements * device.phase_efficiency))

    def _amplified(
        self, gains: Gains, link: LinkBudget, device: Device, donor: int, state: State, cap: Floats
    ) -> tuple[Floats | float, Floats]:
        """Return its gain, and the noise that it sends."""
        return 1.0, np.zeros(np.shape(state[0]))


class ActiveSurface(Surface):
    """A surface with an amplifier behind each element."""

    name = "active-surface"
    mark = "A"
    spellings = ("activesurface", "activeris", "activeirs")
    columns = (*_PANEL, *_AMPLIFIER)
    is_passive = False

    def legs(self, legs: Legs) -> dict[str, Floats]:
        """`feed_sum` is all that arrives in front, which includes half of the scattered power."""
        scattered = legs.by_site(legs.model.scattered(legs.links.bs_site), axis=1)
        return {"feed_sum": legs.feed[0] + scattered[..., None] / 2 * np.isfinite(legs.azimuth_deg)[:, None]}

    def _amplified(
        self, gains: Gains, link: LinkBudget, device: Device, donor: int, state: State, cap: Floats
    ) -> tuple[Floats | float, Floats]:
        if not gains.has_feed:
            raise _lacking("feed_mean", device)
        collected = np.minimum(cap, device.elements * _leg(gains, "feed_sum", device)[:, *state])
        noise_mw = link.thermal_mw(device.noise_figure_db)
        input_mw = (_on_channel_mw(gains, link, donor, state) * collected).sum(axis=0) + device.elements * noise_mw
        gain = np.minimum(linear(device.gain_db), _most_mw(device) / input_mw)
        return gain, gain * noise_mw


class Repeater(Kind):
    """An amplifier between two antennas, each with the pattern of 3GPP's sector."""

    name = "repeater"
    mark = "R"
    spellings = ("repeater", "ncr")
    columns = (*_AMPLIFIER, "antenna_gain_dbi")
    defaults = MappingProxyType({"antenna_gain_dbi": SectorAntenna().peak_gain_dbi})
    has_antennas = True
    _ANTENNA = SectorAntenna(peak_gain_dbi=0)

    def legs(self, legs: Legs) -> dict[str, Floats]:
        """Both are sums over the paths, through an antenna that is scaled to a peak of 1."""
        return {"repeater_feed": self._feed(legs), "repeater_onward": self._onward(legs)}

    def heard(self, gains: Gains) -> Floats:
        if "repeater_feed" not in gains.legs:
            return gains.feed
        return np.broadcast_to(np.moveaxis(gains.legs["repeater_feed"].diagonal(), -1, 0)[..., None], gains.feed.shape)

    def best_feed(self, legs: Legs) -> Floats:
        return self._feed(legs).max(axis=(0, 1, 3))

    def emit(self, gains: Gains, link: LinkBudget, device: Device, donor: int, state: State) -> Emission:
        antenna, (site, height, _) = linear(device.antenna_gain_dbi), state
        feed = _leg(gains, "repeater_feed", device)[donor][:, site, height]
        input_mw = _on_channel_mw(gains, link, donor, state) * antenna * feed
        gain = np.minimum(linear(device.gain_db), _most_mw(device) / np.maximum(input_mw.sum(axis=0), 1e-300))
        sent_mw = np.concatenate([gain * input_mw, np.zeros((1, *np.shape(site)))])
        spread = antenna / linear(device.loss_db) * _leg(gains, "repeater_onward", device)[state]
        return Emission(sent_mw, spread, gain * link.thermal_mw(device.noise_figure_db), 1.0)

    def _feed(self, legs: Legs) -> Floats:
        """The donor antenna is aimed along the donor's strongest path."""
        paths, scattered = legs.links.bs_site, legs.model.scattered(legs.links.bs_site)
        aim = np.tile([0.0, 1, 0], (*scattered.shape, 1))
        weakest_first = np.argsort(paths.power, kind="stable")
        aim[paths.source[weakest_first], paths.receiver[weakest_first]] = paths.arrival[weakest_first]
        straight = _unit(paths.sources_m[:, None] - paths.receivers_m[None])
        feeds = [
            legs.pruned_sum(paths, self._pattern(paths.arrival, towards[paths.receiver]))
            + scattered * self._pattern(straight, towards[None])
            for towards in aim
        ]
        return legs.by_site(np.stack(feeds), axis=2)

    def _onward(self, legs: Legs) -> Floats:
        """The service antenna is level, and faces as the state does."""
        paths = legs.links.site_cell
        scattered = legs.model.medium.scattered(paths.sources_m, paths.receivers_m)
        straight, gains = _unit(paths.receivers_m[None] - paths.sources_m[:, None]), []
        for azimuth in np.radians(legs.point_azimuths):
            towards = np.nan_to_num(np.column_stack([np.sin(azimuth), np.cos(azimuth), 0 * azimuth]))
            gain = legs.pruned_sum(paths, self._pattern(paths.departure, towards[paths.source]))
            gains.append((gain + scattered * self._pattern(straight, towards[:, None])) * np.isfinite(azimuth)[:, None])
        return legs.by_site(np.stack(gains, axis=1), axis=0)

    def _pattern(self, directions: Floats, boresight: Floats) -> Floats:
        """Return an antenna's power gain towards some directions, each with the boresight beside it."""
        directions, ahead = np.broadcast_arrays(directions, boresight)
        azimuth = np.arctan2(ahead[..., 0], ahead[..., 1])
        right = np.stack([np.cos(azimuth), -np.sin(azimuth), 0 * azimuth], axis=-1)
        local = np.stack([(directions * axis).sum(axis=-1) for axis in (right, ahead, np.cross(right, ahead))], axis=-1)
        return (self._ANTENNA.amplitude(local.reshape(-1, 3)) ** 2).reshape(azimuth.shape)


class SmallCell(Kind):
    """A server of its own, which sends all round."""

    name = "small-cell"
    mark = "C"
    spellings = ("smallcell", "picocell", "microcell", "femtocell")
    columns = ("power_dbm", "antenna_gain_dbi", "channel")
    is_fed = faces = False

    def legs(self, legs: Legs) -> dict[str, Floats]:
        """`onward_sum` is all paths, and the scattered power."""
        return {"onward_sum": legs.by_site(legs.model.medium.total_gain(legs.links.site_cell), axis=0)}

    def best_feed(self, legs: Legs) -> Floats:
        return np.full(len(legs.azimuth_deg), np.inf)

    def emit(self, gains: Gains, link: LinkBudget, device: Device, donor: int, state: State) -> Emission:
        sent_mw, (site, height, _) = np.zeros((len(gains.direct) + 1, *np.shape(state[0]))), state
        sent_mw[-1] = _most_mw(device)
        antenna = linear(device.antenna_gain_dbi) / linear(device.loss_db)
        return Emission(sent_mw, antenna * _leg(gains, "onward_sum", device)[site, height], 0 * sent_mw[0], 1.0)


KINDS: Mapping[DeviceKind, Kind] = {kind.name: kind for kind in (Surface(), ActiveSurface(), Repeater(), SmallCell())}


class _OfAKind(Protocol):
    @property
    def kind(self) -> DeviceKind: ...


def kind_of(device: _OfAKind) -> Kind:
    """Return the kind of a product, or of a plan's entry."""
    return KINDS[device.kind]


def emission(gains: Gains, link: LinkBudget, device: Device, donor: int, state: State) -> Emission:
    """Return what a device sends."""
    return kind_of(device).emit(gains, link, device, donor, state)


def reach_of(link: LinkBudget, devices: Iterable[Device], half_space_gain: float = 2) -> Depth:
    """Return how far these devices reach, over the least power that matters to a cell. Prices play no part."""
    passive_mw, powered_mw = [], []
    for device in devices:
        focus = device.elements * half_space_gain if device.elements else linear(device.antenna_gain_dbi)
        if device.power_dbm is None:
            passive_mw.append(linear(link.strongest_dbm) * device.elements * focus / linear(device.loss_db))
        else:
            powered_mw.append(linear(device.power_dbm) * focus / linear(device.loss_db))
    return Depth(
        *(
            10 * math.log10(max(sent_mw) / link.least_that_matters_mw) + link.rx_gain_dbi if sent_mw else -math.inf
            for sent_mw in (passive_mw, powered_mw)
        )
    )


def _on_channel_mw(gains: Gains, link: LinkBudget, donor: int, state: State) -> Floats:
    """Return [sector, ...]: the power of each sector that shares the donor's channel."""
    sectors = link.transmitters(gains)
    power_mw = [linear(each.power_dbm) * (each.channel == sectors[donor].channel) for each in sectors]
    return np.reshape(power_mw, (-1, *[1] * np.ndim(state[0])))


def _most_mw(device: Device) -> float:
    return math.inf if device.power_dbm is None else linear(device.power_dbm)


def _leg(gains: Gains, name: str, device: Device) -> Floats:
    if name not in gains.legs:
        raise _lacking(name, device)
    return gains.legs[name]


def _lacking(name: str, device: Device) -> InputError:
    return InputError(
        f"The {device.kind} {device.name!r} needs the array `{name}`, which these gain tables lack. "
        "Run `irsplan run` with this catalogue, or leave the device out."
    )


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12))
