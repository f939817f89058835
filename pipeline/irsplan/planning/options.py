"""Everything that can be built, as states and sizes, and the linear relaxation of the full model over them.

At a cell a server has three *needs*: the level, the SINR and the uplink. The relaxation keeps one of them, counts no
interference from new devices, and lets devices of different servers add up their shares of what each server lacks. All
that can only flatter a plan, so its bounds hold for the full model. With one sector and passive surfaces it is the full
model.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.arrays import Floats
from irsplan.planning.cover import Integers, Marks, Selection, group_edges, largest_sizes
from irsplan.radio.devices import Device, Installed
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import Emission, Kind, Places, kind_of
from irsplan.radio.link_budget import TIE_TOLERANCE, LinkBudget, linear
from irsplan.radio.service import Service

if TYPE_CHECKING:
    from irsplan.planning.scenario import Scenario

_CHUNK = 200_000  # entries at a time, so that they stay in the cache and a district needs no second copy of its table
MOST_ENTRIES = 3e7  # of cells times states
FEWEST = 4  # donors, and products of a kind, that are offered however short the time, as far as memory allows
_FEWEST_SIZES, _BAND_SIZES = 32, 8  # of surfaces that are worked out one by one: in all, and for each set of states
_SAMPLE = 64  # of the places, by which products are compared


@dataclass(frozen=True)
class Options:
    """A *state* here is a site's height and orientation, with a donor. Passive surfaces are its sizes.

    Any other device, and a surface whose gain does not grow as N², has a state of its own with only the first size.
    The servers are the sectors, and then one stand-in for the new servers of each channel and power. The cells are
    those of one city, or of several drawn cities in turn, in each of which a state has another feed.
    """

    devices: tuple[Device, ...]
    sectors: int
    channels: tuple[str, ...]  # [stand-in]
    uplink_need_mw: Floats  # [server]
    scale: Floats  # [size]
    cost: Floats  # [size, state], infinite where there is no such option
    device: NDArray[np.int16]  # [size, state], into `devices`
    place: Integers  # [state, 4]: site, height, orientation and donor
    server: Integers  # [state, city, signal]
    sent_mw: Floats  # [state, city, signal], at a scale of 1
    clean_mw: Floats  # [state, city, signal]: the same, less γ times the noise and interference that it sends
    spread: Floats  # [cell, state]: the gain onward, with the user's antenna and wall
    level_spread: Floats  # the same in the goal's measure; the very same array unless broadcast beams limit it
    is_exact: bool  # whether each option sends just this, and not at most this
    left_out: tuple[str, ...]  # in words: what was not offered, as the problem would have been too large

    @property
    def group(self) -> Integers:
        """[state], never falling."""
        return np.ascontiguousarray(self.place[:, 0])

    def installed(self, selection: Selection) -> tuple[Installed, ...]:
        """Translate a selection into devices."""
        return tuple(self.option(state, selection[state]) for state in np.flatnonzero(selection).tolist())

    def option(self, state: int, size: int) -> Installed:
        """Translate one option, whose size counts from 1."""
        site, height, orientation, donor = self.place[state].tolist()
        return Installed(site, height, orientation, self.devices[self.device[size - 1, state]], donor)

    def selection(self, installed: Iterable[Installed]) -> Selection:
        """Translate devices into a selection. A size that is not offered becomes the nearest, or else is left out."""
        selection = np.zeros(len(self.place), np.int64)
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

    def own_mw(self, served: Service) -> Floats:
        """Return [need, server, cell]: what each server gives so far."""
        own_mw = np.zeros((3, len(self.uplink_need_mw), len(served.server)))
        own_mw[:, : self.sectors] = served.server_mw[: self.sectors]
        if served.link.goal_is_rsrp:
            own_mw[0, : self.sectors] = served.broadcast_mw[: self.sectors]
        return own_mw

    def need_mw(self, served: Service) -> Floats:
        """Return [need, server, cell]: what each server must give, at the interference so far; 0 for no such goal."""
        link, need_mw = served.link, np.zeros((3, len(self.uplink_need_mw), len(served.server)))
        need_mw[0], need_mw[2] = link.threshold_mw, self.uplink_need_mw[:, None]
        if link.min_sinr_db is not None:
            need_mw[1] = linear(link.min_sinr_db) * served.unwanted_mw(self.channels, self.sectors)
        return need_mw

    def lack_mw(self, served: Service) -> Floats:
        """Return the same less what it gives; 0 or less where that need is met."""
        return self.need_mw(served) * (1 - TIE_TOLERANCE) - self.own_mw(served)

    def profile(self, lack_mw: Floats, cells: Integers, *, relaxed: bool) -> Floats:
        """Return [cell, state]: the largest share of any server's lack that each state makes up, at a scale of 1.

        A server must lack something, and may lack infinitely. Of several needs, the least share counts. That is no
        bound for sums, so if `relaxed` a sector keeps at each cell the one need that the states meet worst.
        """
        profile = np.zeros((len(cells), len(self.place)))
        for server, rows, states, sent_mw, spreads in self._blocks(cells):
            own_mw, shares = lack_mw[:, server, cells[rows], None], []
            for lacking_mw, signal_mw, spread in zip(own_mw, sent_mw, spreads, strict=True):
                if (lacking_mw > 0).any():
                    shares.append(signal_mw / np.where(lacking_mw > 0, lacking_mw, 1) * spread)
                    shares[-1][lacking_mw[:, 0] <= 0] = np.inf
            share = shares[0]
            for other in shares[1:]:
                if relaxed and server < self.sectors:
                    met = [np.minimum(1, each * self._most[states]).sum(axis=1) for each in (share, other)]
                    is_harder = np.isinf(share[:, 0]) | (np.isfinite(other[:, 0]) & (met[1] < met[0]))
                    share[is_harder] = other[is_harder]
                else:
                    np.minimum(share, other, out=share)
            if server >= self.sectors:  # a new server gets no help
                share[share < 1] = 0
            profile[rows, states] = np.maximum(profile[rows, states], share)
        return profile

    @cached_property
    def most_mw(self) -> tuple[Floats, Floats]:
        """[need, server, cell]: the most that one device adds to a server, and that all sites together do."""
        single, together = np.zeros((2, 3, len(self.uplink_need_mw), len(self.spread)))
        for server, rows, states, sent_mw, spreads in self._blocks(np.arange(len(self.spread))):
            for need in (0, 1)[: 1 + (self.level_spread is not self.spread)]:
                power_mw = spreads[need] * (sent_mw[0] * self._most[states])
                by_site = np.maximum.reduceat(power_mw, group_edges(self.place[states, 0])[:-1], axis=1)
                single[need:, server, rows] = by_site.max(axis=1)
                together[need:, server, rows] = by_site.sum(axis=1) if server < self.sectors else by_site.max(axis=1)
        return single, together

    def strongest(self, need: int, server: int, cell: int) -> Installed:
        """Return the one device that adds the most to a server at a cell."""
        sent_mw = (self.sent_mw * (self.server == server))[:, self._city(cell)].sum(axis=1)
        state = int(((self.spread if need else self.level_spread)[cell] * sent_mw * self._most).argmax())
        return self.option(state, largest_sizes(self.cost)[state])

    @cached_property
    def _most(self) -> Floats:
        """[state]: the scale of its largest size; tiny if it has none, which keeps infinity times it infinite."""
        return np.append(1e-300, self.scale)[largest_sizes(self.cost)]

    @cached_property
    def _signals(self) -> list[tuple[int, int, Integers, Integers]]:
        """For each city and server, the states that send its signal, and which of their signals that is."""
        found = []
        for city in range(self.server.shape[1]):
            states, signal = np.nonzero(self.sent_mw[:, city])
            servers = self.server[states, city, signal]
            order = np.argsort(servers, kind="stable")
            for own in np.split(order, np.flatnonzero(np.diff(servers[order])) + 1) if len(order) else ():
                found.append((city, int(servers[own[0]]), states[own], signal[own]))
        return found

    def _city(self, cells: Any) -> Any:
        return cells * self.sent_mw.shape[1] // len(self.spread)

    def _blocks(self, cells: Integers) -> Iterator[tuple[int, slice, Any, list[Floats], list[Floats]]]:
        """Yield a server, some rows and states, and each need's power and spread. The cells must be in order."""
        starts = np.searchsorted(self._city(cells), np.arange(self.sent_mw.shape[1] + 1)).tolist()
        for city, server, states, signal in self._signals:
            sent_mw = [each[states, city, signal] for each in (self.sent_mw, self.clean_mw, self.sent_mw)]
            step, end, is_all = max(1, _CHUNK // len(states)), starts[city + 1], len(states) == len(self.place)
            for rows in (slice(first, min(first + step, end)) for first in range(starts[city], end, step)):
                block = cells[rows] if is_all else np.ix_(cells[rows], states)
                spread = self.spread[block]
                level = spread if self.level_spread is self.spread else self.level_spread[block]
                yield server, rows, np.s_[:] if is_all else states, sent_mw, [level, spread, spread]


class _Family(NamedTuple):
    """States that share a device, or that share several passive surfaces as their sizes."""

    members: dict[int, int]  # the device of each size
    offered: Marks  # [member, site, height, orientation]
    models: list[tuple[Device, float]]  # at a scale of 1 they send at most the most of these, each times its factor


def build_options(scenario: "Scenario", costs: Floats, most_entries: float) -> Options:
    """List the options, in about `most_entries` of cells times states at most. `costs` is [device, site]."""
    cities, on_map = scenario.cities or [scenario.gains], scenario.on_map or scenario.gains
    link, devices, offer = scenario.link, scenario.devices, _Offer(scenario, costs.sum(axis=1), most_entries)
    sectors, rows = link.transmitters(on_map), len(cities) * on_map.cells
    own = {d: (d.channel or sectors[0].channel, d.power_dbm or 0) for d in devices if not kind_of(d).is_fed}
    stand_ins = list(dict.fromkeys(own.values()))
    (families, scale), donors = offer.families(), offer.donors
    is_limited = link.goal_is_rsrp and any((link.beams_of(device) or 0) > 1 for device in devices)
    is_steered = not is_limited or link.min_sinr_db is not None or link.min_uplink_bps is not None
    measures = ["broadcast"] * is_limited + ["spread"] * is_steered
    wheres = [np.nonzero(donors[devices[min(f.members.values())].kind] & f.offered.any(axis=0)) for f in families]
    place = np.vstack([np.column_stack([*where[1:], where[0]]) for where in wheres])
    order = np.argsort(place[:, 0], kind="stable")
    columns = np.split(np.argsort(order), np.cumsum([len(where[0]) for where in wheres])[:-1])

    device, cost = np.zeros((len(scale), len(place)), np.int16), np.full((len(scale), len(place)), np.inf)
    server = np.zeros((len(place), len(cities), min(3, len(sectors))), np.int64)
    sent_mw, noise_mw = np.zeros(server.shape), np.zeros(server.shape[:2])
    spreads = np.zeros((len(measures), len(place), len(cities), on_map.cells))
    for (members, offered, models), (donor, site, height, turn), states in zip(families, wheres, columns, strict=True):
        at = Places(site, height, turn, donor)
        for (size, number), where in zip(members.items(), offered, strict=True):
            device[size, states], cost[size, states] = number, np.where(where[at.state], costs[number, site], np.inf)
        for later, (model, factor) in enumerate(models):
            for city, sends in enumerate(_emissions(cities, on_map, link, model, at)):
                if not later:
                    signals = np.s_[: sends.server.shape[1]]
                    new = len(sectors) + stand_ins.index(own[model]) if model in own else None
                    server[states, city, signals] = new or sends.server
                    sent_mw[states, city, signals], noise_mw[states, city] = factor * sends.sent_mw, sends.noise_mw
                for spread, name in zip(spreads, measures, strict=True):
                    values = getattr(sends, name)
                    if later:
                        ratio = factor * sends.sent_mw / np.maximum(sent_mw[states, city, :1], 1e-300)
                        values = np.maximum(spread[states, city], ratio * values)
                    spread[states, city] = values
    spreads *= link.reception(on_map)
    unwanted_mw = noise_mw[..., None] + link.load * (sent_mw.sum(axis=2, keepdims=True) - sent_mw)
    useful = np.flatnonzero((sent_mw.any(axis=2) & spreads[-1].any(axis=2)).any(axis=1))
    by_cell = [np.empty((rows, len(useful))) for _ in spreads]
    for spread, turned in zip(spreads, by_cell, strict=True):
        for first in range(0, len(useful), 256):  # A plain copy is far slower.
            turned[:, first : first + 256] = spread[useful[first : first + 256]].reshape(-1, rows).T
    new_need_mw = [link.least_uplink_gain * linear(power_dbm) for _, power_dbm in stand_ins]
    return Options(
        devices=devices,
        sectors=len(sectors),
        channels=tuple(channel for channel, _ in stand_ins),
        uplink_need_mw=np.append(link.uplink_need_mw(on_map), new_need_mw),
        scale=scale,
        cost=np.take(cost, useful, axis=1),
        device=device[:, useful],
        place=place[order[useful]],
        server=server[useful],
        sent_mw=sent_mw[useful],
        clean_mw=np.maximum(0, sent_mw - linear(link.min_sinr_db or 0) * unwanted_mw)[useful],
        spread=by_cell[-1],
        level_spread=by_cell[0],
        is_exact=all(len(family.models) == 1 for family in families),
        left_out=tuple(offer.left_out),
    )


def near_field_elements(gains: Gains) -> Floats:
    """Return [site, height, orientation]: the elements above which N · g passes 1 on some leg."""
    if not gains.has_feed:
        return np.full(gains.exists.shape, math.inf)
    feed = gains.feed.max(axis=0)
    onward = gains.onward.max(axis=3) * (feed > 0)
    return 1 / np.maximum(np.maximum(feed, onward), 1e-300)


def _emissions(
    cities: Sequence[Gains], on_map: Gains, link: LinkBudget, model: Device, at: Places
) -> Iterator[Emission]:
    """Yield what it sends in each city. Fixed beams are aimed on the map, and only if the goal depends on them."""
    if not model.name or (link.beams_of(model) != 1 and not link.goal_is_rsrp):
        link, model = replace(link, beams=None), replace(model, beams=None)
    kind = kind_of(model)
    beam = kind.emit(on_map, link, model, at).beam if cities[0] is not on_map and link.beams_of(model) else None
    return (kind.emit(city, link, model, at, beam) for city in cities)


class _Offer:
    """What the solver is offered. Of too many entries it leaves out donors and products, and bounds sizes together."""

    def __init__(self, scenario: "Scenario", price: Floats, most_entries: float) -> None:
        self._cities, self._on_map = scenario.cities or [scenario.gains], scenario.on_map or scenario.gains
        self._link, self._devices, self._allowed = scenario.link, scenario.devices, scenario.offered.copy()
        kinds = [kind_of(device) for device in self._devices]
        # The states that each kind may have. A size takes as much memory as two rows.
        per_state = max(scenario.gains.cells, 2 * sum(kind.is_passive for kind in kinds)) * len(set(kinds))
        self._in_time, self._in_memory = min(most_entries, MOST_ENTRIES) / per_state, MOST_ENTRIES / per_state
        self.left_out: list[str] = []  # in words
        self.donors = {kind.name: self._strongest_donors(kind) for kind in dict.fromkeys(kinds)}
        for kind in dict.fromkeys(kinds):
            own = (number for number, other in enumerate(kinds) if other is kind and self._allowed[number].any())
            self._thin_products(kind, sorted(own, key=price.__getitem__))

    def _times(self, states: int) -> int:
        """Return how many times so many states may be offered."""
        return max(1, int(max(self._in_time / (states or 1), min(FEWEST, self._in_memory / (states or 1)))))

    def _strongest_donors(self, kind: Kind) -> Marks:
        """Return [sector, site, height, orientation]."""
        states, cities = self._allowed.any(axis=0), [self._on_map] if kind.has_antennas else self._cities
        most = self._times(int(np.sum(states)) * min(len(self._devices), 2))
        heard_mw = np.sum([kind.donors_mw(each, self._link) for each in cities], axis=0) * states
        is_strong = np.argsort(-heard_mw, axis=0, kind="stable").argsort(axis=0) < most
        if heard_mw[~is_strong].any():
            self.left_out = [f"each device's {most} strongest donors"]
        return (heard_mw > 0) & is_strong

    def _thin_products(self, kind: Kind, own: list[int]) -> None:
        """Of too many, given from cheap to dear, keep some that nothing cheaper matches, from weak to strong."""
        donor, *state = np.nonzero(self.donors[kind.name] & self._allowed[own].any(axis=0))
        most = max(_FEWEST_SIZES, _BAND_SIZES * self._times(len(donor))) if kind.is_passive else self._times(len(donor))
        if len(own) <= most or (kind.is_passive and self._grow_as_square(own)):
            return
        at = Places(*(index[:: 1 + len(donor) // _SAMPLE] for index in (*state, donor)))
        sends = (kind.emit(self._on_map, self._link, self._devices[number], at) for number in own)
        strength = np.array([np.log(each.sent_mw[:, 0] * each.spread.max(axis=1) + 1e-300).mean() for each in sends])
        best = np.compress(np.diff(np.maximum.accumulate(strength), prepend=-np.inf) > 0, own)
        kept = np.unique(best[np.linspace(0, len(best) - 1, most).round().astype(int)])
        self._allowed[np.setdiff1d(own, kept)] = False
        self.left_out.append(f"{len(kept)} of the {len(own)} {kind.noun}s")

    def _grow_as_square(self, surfaces: list[int]) -> bool:
        """Tell whether their gain grows as N². Squint and fixed beams make it grow more slowly."""
        beams = {self._link.beams_of(self._devices[number]) for number in surfaces} - {None}
        squints = self._link.law.has_area and "onward_direction" in self._on_map.legs
        return not (squints or 1 in beams or (beams and self._link.goal_is_rsrp))

    def families(self) -> tuple[list[_Family], Floats]:
        """Return the families, and the scale of each size.

        Where a surface's gain does not grow as N², each size has states of its own or, if those would be too many,
        neighbouring sizes share them at the best gain of any.
        """
        cities, link, devices, allowed = self._cities, self._link, self._devices, self._allowed
        focus = {
            number: link.area_of(device) ** 2 * device.phase_efficiency / linear(device.loss_db)
            for number, device in enumerate(devices)
            if kind_of(device).is_passive and allowed[number].any()
        }
        passive, alone, families = sorted(focus, key=focus.__getitem__), allowed.copy(), []
        scale = np.array([focus[number] / focus[passive[0]] for number in passive] or [1.0])
        if passive and self._grow_as_square(passive):
            binds = cities[0].site_fit_binds[:, None, None]
            most = np.where(binds, np.min([*map(near_field_elements, cities)], 0), math.inf)
            alone[passive] &= np.array([link.area_of(devices[number]) > most for number in passive])
            unit = Device("", elements=1), focus[passive[0]]
            families.append(_Family(dict(enumerate(passive)), (allowed & ~alone)[passive], [unit]))
        elif passive:
            states = (allowed[passive] * self.donors[devices[passive[0]].kind].sum(axis=0)).sum(axis=(1, 2, 3))
            if states.sum() > self._in_time:
                # Each band spans the same ratio of sizes.
                bands = np.log(scale) / np.log(scale[-1] * 1.001) * max(1, self._in_time // states.max()) // 1
                for sizes in (np.flatnonzero(bands == band).tolist() for band in np.unique(bands)):
                    members = {size: passive[size] for size in sizes}
                    models = [(devices[number], 1 / scale[size]) for size, number in members.items()]
                    families.append(_Family(members, allowed[list(members.values())], models))
                alone[passive] = False
        scale = scale if families else np.ones(1)
        for number, device in enumerate(devices):
            offered = alone[number]
            if not kind_of(device).faces:  # one orientation stands for all
                offered = offered & (offered.cumsum(axis=2) == 1)
            if offered.any() or (not families and number + 1 == len(devices)):
                families.append(_Family({0: number}, offered[None], [(device, 1.0)]))
        return families, scale
