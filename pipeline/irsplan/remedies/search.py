"""The search for the best setting of each sector: a beam that goes through the sectors in turn.

With a beam of one, this tunes one sector at a time. With room for every combination, it is exhaustive.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.console import progress
from irsplan.radio.gains import Floats, Gains
from irsplan.radio.link_budget import TIE_TOLERANCE, LinkBudget, linear
from irsplan.radio.service import Service, service

_WORK = 6e7  # links that one sweep may score
_WORK_OF_A_CALL = 3e4
_WIDEST, _MOST_SWEEPS = 48, 8
_SOFT_DB = 4  # a logistic of this scale is close to a normal error of 7 dB


class Aims(NamedTuple):
    """What one sector can be set to. The first aim and the first power are today's."""

    sector: int
    points: NDArray[np.intp]  # where it can matter: the target's, and then some others
    gain: Floats  # [aim, those points]
    steps: Floats  # [aim]: how far each is from today's
    powers_db: Sequence[float]


class Trial(NamedTuple):
    """An aim and a power for each sector that may change, as indices into its `Aims`, and what comes of them."""

    settings: tuple[tuple[int, int], ...]
    coverage: float  # of the target
    lost: int  # points outside it
    merit: float  # decides among equal coverages


@dataclass(frozen=True, eq=False)
class Tuner:
    """The points are those of the target, followed by those outside it that are covered today."""

    link: LinkBudget
    direct: Floats  # [sector, point] today, less any loss through a wall
    weight: Floats  # [target point], summing to 1
    aims: Sequence[Aims]
    may_lose: int
    offsets_db: Floats  # [sector], from calibration
    change_cost: float  # the share of the target that one more change must make safe, if it covers no more

    def best(self, width: int | None = None) -> Trial:
        """Return the settings that cover most within the limit on harm; of equals, few and small changes."""
        return self.searched(width)[0]

    def searched(self, width: int | None = None) -> list[Trial]:
        """Return those first, and then other promising ones, of which some do more harm."""
        counts = [len(each.gain) * len(each.powers_db) for each in self.aims]
        work = [own.gain.size * len(own.powers_db) + 3 * self.direct.size + _WORK_OF_A_CALL for own in self.aims]
        is_whole = width is None and sum(math.prod(counts[:at]) * own for at, own in enumerate(work)) <= 5 * _WORK
        width = width or int(np.clip(_WORK // max(sum(work), 1), 2, _WIDEST))
        beam = [self.tried(((0, 0),) * len(self.aims))]
        for _ in range(1 if is_whole else _MOST_SWEEPS):
            start = beam
            with progress("Tuning", len(self.aims)) as advance:
                for at in range(len(self.aims)):
                    others = {trial.settings[:at] + trial.settings[at + 1 :]: trial for trial in beam}
                    trials = [new for trial in others.values() for new in self._varied(trial.settings, at)]
                    beam = trials if is_whole and at + 1 < len(self.aims) else self._promising(trials, width)
                    advance(1)
            if [trial.settings for trial in beam] == [trial.settings for trial in start]:
                break
        return beam

    def tried(self, settings: tuple[tuple[int, int], ...]) -> Trial:
        """Score one combination."""
        headroom = self._served(*self._network(settings)).headrooms.min(axis=0)
        return self._trials([settings], headroom[None], 0)[0]

    def ranked(self, settings: tuple[tuple[int, int], ...]) -> Iterator[tuple[int, Trial]]:
        """Yield the changed sectors, each time the one that adds most, with the outcome so far."""
        made = [(0, 0)] * len(settings)
        while left := [at for at, setting in enumerate(settings) if made[at] != setting]:
            trials = {at: self.tried((*made[:at], settings[at], *made[at + 1 :])) for at in left}
            at = max(trials, key=lambda at: (trials[at].coverage, trials[at].merit))
            made[at] = settings[at]
            yield at, trials[at]

    def _promising(self, trials: list[Trial], width: int) -> list[Trial]:
        """Keep the best, and those that cover most for their harm. Another sector may mend too much harm."""
        outcomes = {(each.coverage, each.lost): each for each in sorted(trials, key=lambda each: each.merit)}
        allowed = [each for each in outcomes.values() if each.lost <= self.may_lose]
        allowed.sort(key=lambda each: (each.coverage, each.merit), reverse=True)
        front: list[Trial] = []
        for each in sorted(outcomes.values(), key=lambda each: (each.lost, -each.coverage)):
            front += [each] * (not front or each.coverage > front[-1].coverage)
        spread = np.linspace(len(front) - 1, 0, min(len(front), 3 * width // 4)).round().astype(int)
        return list(dict.fromkeys([allowed[0], *(front[at] for at in spread), *allowed[1:width]]))[:width]

    def _varied(self, settings: tuple[tuple[int, int], ...], at: int) -> Iterator[Trial]:
        """Score every setting of one sector. At each point it either serves, or interferes with the best other."""
        own, (direct, link) = self.aims[at], self._network(settings)
        elsewhere = self._served(np.delete(direct, own.points, axis=1), link)
        direct[own.sector] = 0
        others = self._served(direct[:, own.points], link)
        met_mw = others.unwanted_mw((), len(direct))[own.sector]
        load = link.load * (np.array(others.channels) == others.channels[own.sector])[others.server]
        uplink_gain = link.least_uplink_gain * linear(max(self.offsets_db[own.sector], 0))
        for power, power_db in enumerate(own.powers_db):
            own_mw = own.gain * linear(self.link.sectors[own.sector].power_dbm + power_db + link.rx_gain_dbi)
            serves, headroom = own_mw > others.power_mw, np.maximum(own_mw, others.power_mw) / link.threshold_mw
            if link.min_sinr_db is not None:
                theirs = others.power_mw / (others.noise_mw + others.interference_mw + load * own_mw)
                headroom = np.minimum(headroom, np.where(serves, own_mw / met_mw, theirs) / linear(link.min_sinr_db))
            if link.min_uplink_bps is not None:
                back = own.gain * linear(link.rx_gain_dbi) / uplink_gain
                headroom = np.minimum(headroom, np.where(serves, back, others.headrooms[2]))
            every = [(*settings[:at], (aim, power), *settings[at + 1 :]) for aim in range(len(own.gain))]
            yield from self._trials(every, headroom, int((~elsewhere.covered).sum()))

    def _trials(self, every: list[tuple[tuple[int, int], ...]], headroom: Floats, lost_elsewhere: int) -> list[Trial]:
        inside, outside = np.split(headroom, [len(self.weight)], axis=1)
        coverage = ((inside >= 1 - TIE_TOLERANCE) @ self.weight).round(9)
        lost = (outside < 1 - TIE_TOLERANCE).sum(axis=1) + lost_elsewhere
        odds = np.minimum(inside, 1e9) ** (10 / math.log(10) / _SOFT_DB)
        merit = (
            (odds / (1 + odds)) @ self.weight - lost / self.direct.shape[1] - self._efforts(np.array(every, np.intp))
        )
        return list(map(Trial, every, coverage.tolist(), lost.tolist(), merit.tolist()))

    def _efforts(self, settings: NDArray[np.intp]) -> Floats:
        effort = np.zeros(len(settings))
        for at, own in enumerate(self.aims):
            aim, power = settings[:, at].T
            effort += self.change_cost * (aim + power > 0) + 0.002 * (own.steps[aim] + np.abs(own.powers_db)[power])
        return effort

    def _network(self, settings: tuple[tuple[int, int], ...]) -> tuple[Floats, LinkBudget]:
        direct = self.direct.copy()
        for own, (aim, _) in zip(self.aims, settings, strict=True):
            if aim:
                direct[own.sector, own.points] = own.gain[aim]
        return direct, self._link(settings)

    def _link(self, settings: tuple[tuple[int, int], ...]) -> LinkBudget:
        sectors = list(self.link.sectors)
        for own, (_, power) in zip(self.aims, settings, strict=True):
            if power:
                sectors[own.sector] = (sector := sectors[own.sector])._replace(
                    power_dbm=sector.power_dbm + own.powers_db[power]
                )
        return replace(self.link, sectors=tuple(sectors))

    def _served(self, direct: Floats, link: LinkBudget) -> Service:
        return service(Gains.direct_only(direct, sector_offset_db=self.offsets_db), link)
