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
from irsplan.radio.link_budget import TIE_TOLERANCE, LinkBudget
from irsplan.radio.service import service

_WORK = 1.2e8  # links that one sweep may score
_WORK_OF_A_CALL = 2e4
_WIDEST, _MOST_SWEEPS = 32, 6
_SOFT_DB = 4  # a logistic of this scale is close to a normal error of 7 dB
_HARM_PENALTY = 3  # in shares of the target, for each share of the outside that is lost beyond the limit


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
    change_cost: float  # the share of the target that one more change must make safe, if it covers no more

    def best(self, width: int | None = None) -> Trial:
        """Return the settings that cover most within the limit on harm; of equals, few and small changes."""
        counts = [len(each.gain) * len(each.powers_db) for each in self.aims]
        work = [
            each.gain.size * len(each.powers_db) * len(self.direct) + _WORK_OF_A_CALL * len(each.powers_db)
            for each in self.aims
        ]
        is_whole = width is None and sum(math.prod(counts[:at]) * own for at, own in enumerate(work)) <= 4 * _WORK
        width = width or int(np.clip(_WORK // max(sum(work), 1), 2, _WIDEST))
        beam = [self.tried(((0, 0),) * len(self.aims))]
        for _ in range(1 if is_whole else _MOST_SWEEPS):
            start = beam[0]
            with progress("Tuning", len(self.aims)) as advance:
                for at in range(len(self.aims)):
                    others = {trial.settings[:at] + trial.settings[at + 1 :]: trial for trial in beam}
                    trials = [new for trial in others.values() for new in self._varied(trial.settings, at)]
                    beam = trials if is_whole and at + 1 < len(self.aims) else self._promising(trials, width)
                    advance(1)
            if beam[0].settings == start.settings:
                break
        return beam[0]

    def tried(self, settings: tuple[tuple[int, int], ...]) -> Trial:
        """Score one combination."""
        headroom = self._headroom(*self._network(settings))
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
        """Keep the best of each outcome. Half of the beam may do too much harm, as another sector may mend that."""
        outcomes = {(each.coverage, each.lost): each for each in sorted(trials, key=lambda each: each.merit)}
        ranked = sorted(outcomes.values(), key=lambda each: (each.coverage, each.merit), reverse=True)
        allowed = [each for each in ranked if each.lost <= self.may_lose]
        per_point = _HARM_PENALTY / max(self.direct.shape[1] - len(self.weight), 1)
        harmful = [each for each in ranked if each.lost > self.may_lose and each.coverage > allowed[0].coverage]
        harmful.sort(key=lambda each: per_point * each.lost - each.coverage)
        harmful = harmful[: width // 2]
        return allowed[: width - len(harmful)] + harmful

    def _varied(self, settings: tuple[tuple[int, int], ...], at: int) -> Iterator[Trial]:
        """Score every setting of one sector, with the others as they are."""
        own, (direct, link) = self.aims[at], self._network(settings)
        elsewhere = np.delete(direct, own.points, axis=1)
        lost_elsewhere = int((self._headroom(elsewhere, link) < 1 - TIE_TOLERANCE).sum()) if elsewhere.size else 0
        varied = np.tile(direct[:, own.points], len(own.gain))
        varied[own.sector] = own.gain.ravel()
        for power in range(len(own.powers_db)):
            every = [(*settings[:at], (aim, power), *settings[at + 1 :]) for aim in range(len(own.gain))]
            headroom = self._headroom(varied, self._link(every[0])).reshape(own.gain.shape)
            yield from self._trials(every, headroom, lost_elsewhere)

    def _trials(self, every: list[tuple[tuple[int, int], ...]], headroom: Floats, lost_elsewhere: int) -> list[Trial]:
        inside, outside = np.split(headroom, [len(self.weight)], axis=1)
        coverage = ((inside >= 1 - TIE_TOLERANCE) @ self.weight).round(9)
        lost = (outside < 1 - TIE_TOLERANCE).sum(axis=1) + lost_elsewhere
        odds = np.minimum(inside, 1e9) ** (10 / math.log(10) / _SOFT_DB)
        merit = (odds / (1 + odds)) @ self.weight - lost / self.direct.shape[1] - [*map(self._effort, every)]
        return list(map(Trial, every, coverage.tolist(), lost.tolist(), merit.tolist()))

    def _effort(self, settings: tuple[tuple[int, int], ...]) -> float:
        changed = [(own, *setting) for own, setting in zip(self.aims, settings, strict=True) if any(setting)]
        return sum(
            self.change_cost + 0.002 * (own.steps[aim] + abs(own.powers_db[power])) for own, aim, power in changed
        )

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

    @staticmethod
    def _headroom(direct: Floats, link: LinkBudget) -> Floats:
        return np.asarray(service(Gains.direct_only(direct), link).headrooms.min(axis=0))
