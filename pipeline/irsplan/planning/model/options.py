"""Everything that can be built, as states and sizes, and the linear relaxation of the full model over them.

At a cell, a server needs max(P_min, γ · (noise + interference)). The relaxation counts only the interference of the
sectors themselves, and lets devices of different servers add up their shares of what each server lacks. Both can only
flatter a plan, so its bounds hold for the full model. With one sector and passive surfaces it is the full model.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.planning.model.general import Floats, Integers, Selection, group_edges, largest_sizes
from irsplan.radio.devices import Device, Installed
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import emission, kind_of
from irsplan.radio.link_budget import TIE_TOLERANCE, LinkBudget, linear
from irsplan.radio.service import Service

_CHUNK = 2_000_000  # entries at a time, so that a district needs no second copy of its table


class Needs(NamedTuple):
    """What each server lacks at each cell, in mW; 0 or less where that part of the goal is met. [server, cell]"""

    power_mw: Floats
    clean_mw: Floats  # for the SINR: of signal, less γ times the noise and interference that come with it

    @property
    def lack_mw(self) -> Floats:
        """The larger of the two."""
        return np.maximum(self.power_mw, self.clean_mw)


@dataclass(frozen=True)
class Options:
    """A *state* here is a site's height and orientation, with a donor. Passive surfaces are its sizes.

    Any other device, and a surface that the near-field cap limits, has a state of its own with only the first size.
    The servers are the sectors, and then one stand-in for the small cells of each channel. The cells are those of
    one city, or of several drawn cities in turn, in each of which a state has another feed.
    """

    devices: tuple[Device, ...]
    channels: tuple[str, ...]  # [server]
    sectors: int
    scale: Floats  # [size]
    cost: Floats  # [size, state], infinite where there is no such option
    device: NDArray[np.int16]  # [size, state], into `devices`
    place: Integers  # [state, 4]: site, height, orientation and donor
    group: Integers  # [state], never falling
    sent_mw: Floats  # [state, city, server], at a scale of 1
    clean_mw: Floats  # [state, city, server]: the same, less γ times the noise and interference that it sends
    spread: Floats  # [cell, source]: the gain onward, with the user's antenna and wall
    source: Integers  # [state]; donors share one

    def only(self, allowed: NDArray[np.bool_]) -> "Options":
        """Return the options that are marked in [size, state], with the same numbers."""
        return replace(self, cost=np.where(allowed, self.cost, np.inf))

    def installed(self, selection: Selection) -> tuple[Installed, ...]:
        """Translate a selection into devices."""
        return tuple(self.option(state, selection[state]) for state in np.flatnonzero(selection).tolist())

    def option(self, state: int, size: int) -> Installed:
        """Translate one option, whose size counts from 1."""
        site, height, orientation, donor = self.place[state].tolist()
        return Installed(site, height, orientation, self.devices[self.device[size - 1, state]], donor)

    def selection(self, installed: Iterable[Installed]) -> Selection:
        """Translate devices into a selection. A size that is not offered becomes the nearest, or else is left out."""
        selection = np.zeros(len(self.group), np.int64)
        for each in installed:
            here = np.flatnonzero((self.place == (*each[:3], each.donor)).all(axis=1))
            unlike = [
                (device != each.device, abs(device.elements - each.device.elements), state, size + 1)
                for state in here
                for size in np.flatnonzero(np.isfinite(self.cost[:, state]))
                if (device := self.devices[self.device[size, state]]).kind == each.device.kind
            ]
            if unlike:
                *_, state, size = min(unlike)
                selection[state] = size
        return selection

    def needs(self, served: Service) -> Needs:
        """Return what each server lacks, given what the cells get so far."""
        link, own_mw = served.link, np.zeros((len(self.channels), len(served.server)))
        own_mw[: self.sectors] = served.server_mw[: self.sectors]
        power_mw = link.threshold_mw * (1 - TIE_TOLERANCE) - own_mw
        if link.min_sinr_db is None:
            return Needs(power_mw, np.full_like(own_mw, -np.inf))
        unwanted_mw = [
            served.unwanted_mw(channel, server if server < self.sectors else None)
            for server, channel in enumerate(self.channels)
        ]
        return Needs(power_mw, linear(link.min_sinr_db) * (1 - TIE_TOLERANCE) * np.array(unwanted_mw) - own_mw)

    def profile(self, needs: Needs, cells: Integers) -> Floats:
        """Return [cell, state]: the largest share of any server's need that each state makes up, at a scale of 1.

        Where a server lacks both power and SINR, the smaller share counts. It must lack one, and may lack infinitely.
        """
        profile = np.zeros((len(cells), len(self.group)))
        for city, server, rows, states, spread in self._blocks(cells):
            share = np.full(spread.shape, np.inf)
            for lack_mw, sent_mw in zip(needs, (self.sent_mw, self.clean_mw), strict=True):
                own_mw = lack_mw[server, cells[rows]]
                lacks = own_mw > 0
                share[lacks] = np.minimum(share[lacks], sent_mw[states, city, server] / own_mw[lacks, None])
            share *= spread
            if server >= self.sectors:  # a small cell gets no help
                share[share < 1] = 0
            profile[rows, states] = np.maximum(profile[rows, states], share)
        return profile

    @cached_property
    def most_mw(self) -> tuple[Floats, Floats]:
        """[server, cell]: the most that one device adds to a server, and that all sites together do."""
        single, together = np.zeros((2, len(self.channels), len(self.spread)))
        factor = np.append(0.0, self.scale)[largest_sizes(self.cost)]
        for city, server, rows, states, spread in self._blocks(np.arange(len(self.spread))):
            power_mw = spread * (self.sent_mw[states, city, server] * factor[states])
            by_site = np.maximum.reduceat(power_mw, group_edges(self.group[states])[:-1], axis=1)
            single[server, rows] = by_site.max(axis=1)
            together[server, rows] = by_site.sum(axis=1) if server < self.sectors else single[server, rows]
        return single, together

    def strongest(self, server: int, cell: int) -> Installed:
        """Return the one device that adds the most to a server at a cell."""
        largest, sent_mw = largest_sizes(self.cost), self.sent_mw[:, self._city(cell), server]
        power_mw = self.spread[cell, self.source] * sent_mw * np.append(0.0, self.scale)[largest]
        return self.option(int(power_mw.argmax()), largest[power_mw.argmax()])

    def _city(self, cells: Any) -> Any:
        return cells * self.sent_mw.shape[1] // len(self.spread)

    def _blocks(self, cells: Integers) -> Iterator[tuple[int, int, slice, Integers, Floats]]:
        """The cells must be in order."""
        starts = np.searchsorted(self._city(cells), np.arange(self.sent_mw.shape[1] + 1)).tolist()
        for city, server in np.ndindex(self.sent_mw.shape[1:]):
            if len(states := np.flatnonzero(self.sent_mw[:, city, server])):
                step, end = max(1, _CHUNK // self.spread.shape[1]), starts[city + 1]
                for rows in (slice(first, min(first + step, end)) for first in range(starts[city], end, step)):
                    yield city, server, rows, states, self.spread[cells[rows]][:, self.source[states]]


class _Family(NamedTuple):
    """States that share a device, or that share all the passive surfaces."""

    model: Device  # what they send at a scale of 1
    members: Sequence[int]  # the device of each size
    offered: NDArray[np.bool_]  # [size, site, height, orientation]
    factor: float = 1.0


def build_options(
    cities: Sequence[Gains],
    link: LinkBudget,
    devices: tuple[Device, ...],
    allowed: NDArray[np.bool_],
    mount_cost: Floats,
) -> Options:
    """List the options. `allowed` is [device, site, height, orientation], and each site is a group."""
    gains = cities[0]
    sectors = [sector.channel for sector in link.transmitters(gains)]
    own = {device: device.channel or sectors[0] for device in devices if not kind_of(device).is_fed}
    channels = (*sectors, *dict.fromkeys(own.values()))
    families, scale = _families(cities, devices, allowed)
    prices, reception = np.array([device.price for device in devices]), link.reception(gains)
    parts, spreads, sources = [], [], 0
    for model, members, offered, factor in families:
        where = np.nonzero(offered.any(axis=0))
        device = np.zeros((len(where[0]), len(scale)), np.int16)
        cost = np.full(device.shape, np.inf)
        device[:, : len(members)] = members
        cost[:, : len(members)] = np.where(
            np.moveaxis(offered, 0, -1)[where], mount_cost[where[0], None] + prices[members], np.inf
        )
        for donor in range(1 if model in own else len(sectors)):
            sends = [emission(city, link, model, donor, (where[0], where[1], where[2])) for city in cities]
            signal_mw, noise_mw = (
                np.stack([e.sent_mw for e in sends], axis=1).T,
                np.array([e.noise_mw for e in sends]).T,
            )
            sent_mw = np.zeros((len(device), len(cities), len(channels)))
            sent_mw[..., : len(sectors)] = factor * signal_mw[..., :-1]
            if model in own:
                sent_mw[..., channels.index(own[model], len(sectors))] = signal_mw[..., -1]
            unwanted_mw = noise_mw[..., None] + link.load * (sent_mw.sum(axis=2, keepdims=True) - sent_mw)
            clean_mw = np.maximum(0, sent_mw - linear(link.min_sinr_db or 0) * unwanted_mw)
            place = np.column_stack([*where, np.full(len(device), donor)])
            useful = (sent_mw.any(axis=2) & np.array([e.spread.any(axis=1) for e in sends]).T).any(axis=1)
            source = sources + np.arange(len(device))
            parts.append([values[useful] for values in (cost, device, place, sent_mw, clean_mw, source)])
        spread = np.empty((len(cities) * len(reception), len(device)))
        for rows, each in zip(np.split(spread, len(cities)), sends, strict=True):
            np.multiply(each.spread.T, reception[:, None], out=rows)
        spreads.append(spread)
        sources += len(device)
    cost, device, place, sent_mw, clean_mw, source = (np.concatenate(values) for values in zip(*parts, strict=True))
    order = np.argsort(place[:, 0], kind="stable")
    return Options(
        devices=devices,
        channels=channels,
        sectors=len(sectors),
        scale=scale,
        cost=np.ascontiguousarray(cost[order].T),
        device=device[order].T,
        place=place[order],
        group=place[order, 0],
        sent_mw=sent_mw[order],
        clean_mw=clean_mw[order],
        spread=spreads[0] if len(spreads) == 1 else np.hstack(spreads),
        source=source[order],
    )


def near_field_elements(gains: Gains) -> Floats:
    """Return [site, height, orientation]: the elements above which N · g passes 1 on some leg."""
    if not gains.has_feed:
        return np.full(gains.exists.shape, math.inf)
    feed = gains.feed.max(axis=0)
    onward = gains.onward.max(axis=3) * (feed > 0)
    return 1 / np.maximum(np.maximum(feed, onward), 1e-300)


def _families(
    cities: Sequence[Gains], devices: Sequence[Device], allowed: NDArray[np.bool_]
) -> tuple[list[_Family], Floats]:
    """Return the families, and the scale of each size."""
    gains = cities[0]
    focus = {
        number: float(device.elements) ** 2 * device.phase_efficiency / linear(device.loss_db)
        for number, device in enumerate(devices)
        if kind_of(device).is_passive
    }
    passive, alone = sorted(focus, key=focus.__getitem__), allowed.copy()
    if passive:
        most = np.where(gains.site_fit_binds[:, None, None], np.min([*map(near_field_elements, cities)], 0), math.inf)
        alone[passive] &= np.array([devices[number].elements > most for number in passive])
    families = []
    if passive:
        families.append(_Family(Device("", elements=1), passive, (allowed & ~alone)[passive], focus[passive[0]]))
    for number, device in enumerate(devices):
        offered = alone[number]
        if not kind_of(device).faces:  # one orientation stands for all
            offered = offered & (offered.cumsum(axis=2) == 1)
        if offered.any() or not families:
            families.append(_Family(device, [number], offered[None]))
    return families, np.array([focus[number] / focus[passive[0]] for number in passive] or [1.0])
