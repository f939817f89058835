"""Tuning: the changes of tilt, azimuth and power that cover most of the target. It starts from today's network.

With a beam of one, this tunes one sector at a time. With room for every combination, it is exhaustive.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from pydantic import BaseModel

from irsplan.arrays import Floats, Indices
from irsplan.console import progress
from irsplan.errors import ParameterError
from irsplan.layout.sectors import Sector
from irsplan.params.plan import TuningLimits
from irsplan.planning.plan import Harm
from irsplan.radio.gains import Gains
from irsplan.radio.link_budget import TIE_TOLERANCE, LinkBudget, linear
from irsplan.radio.service import Service, service
from irsplan.remedies import harm
from irsplan.store import step

if TYPE_CHECKING:
    from irsplan.model.model import Model

_WORK = 6e7  # links that one sweep may score
_WORK_OF_A_CALL = 3e4
_WIDEST, _MOST_SWEEPS, _MOST_TRIALS = 48, 8, 300_000
_SOFT_DB = 4  # a logistic of this scale is close to a normal error of 7 dB


class Aims(NamedTuple):
    """What one sector can be set to. The first aim and the first power are today's."""

    sector: int
    points: Indices  # where it can matter: the target's, and then some others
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
        is_whole &= math.prod(counts) <= _MOST_TRIALS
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
        safe, effort = (odds / (1 + odds)) @ self.weight, self._efforts(np.array(every, np.intp))
        merit = safe - lost / self.direct.shape[1] - effort
        return list(map(Trial, every, coverage.tolist(), lost.tolist(), merit.tolist()))

    def _efforts(self, settings: Indices) -> Floats:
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
                sector = sectors[own.sector]
                sectors[own.sector] = sector._replace(power_dbm=sector.power_dbm + own.powers_db[power])
        return replace(self.link, sectors=tuple(sectors))

    def _served(self, direct: Floats, link: LinkBudget) -> Service:
        return service(Gains.direct_only(direct, sector_offset_db=self.offsets_db), link)


_AIM_STEPS, _POWER_STEP_DB = (1.0, 5.0), 1.0  # of the tilt and the turn, in degrees
_MOST_LINKS = 1e6  # over all aims; beyond that, tilts and turns together are tried in longer steps
_MOST_STEPS = 12  # each way; a wider range is searched in longer steps
_MOST_SECTORS = 40
_HEARD = 1e-3  # of what a square gets in all: a sector below this today is beyond what an aim can do
_CHANGE_COST = 0.02
_MOST_JUDGED = 5  # of the first changes, in drawn cities; the whole set always is


class Change(BaseModel, frozen=True):
    """One sector's new setting, and the outcome with it and all changes before it."""

    id: str
    downtilt_deg: float
    azimuth_deg: float
    power_dbm: float
    tilted_by_deg: float
    turned_by_deg: float
    raised_by_db: float
    benefit: float  # the share of the target that it adds
    coverage: float
    expected_coverage: float | None = None


class Tuning(BaseModel, frozen=True):
    """The covered shares of the target and of the used ground outside it, today and with all the changes."""

    coverage_before: float
    coverage: float
    outside_before: float
    outside: float
    expected_before: float | None
    expected_coverage: float | None
    harm: Harm
    changes: tuple[Change, ...]  # the most useful first
    with_more_harm: tuple[tuple[float, float], ...]  # the share lost outside and the coverage, beyond the limit

    def applied(self, sectors: Sequence[Sector], count: int | None = None) -> list[Sector]:
        """Return today's sectors with the changes, or the first few of them."""
        return _with(sectors, self.changes[:count])


@step("verify")
def tuning(today: "Model") -> Tuning:
    """Find the changes, and judge them on the map and in drawn cities."""
    tuner, aims = tuner_of(today)
    sectors, changes = today.inputs.sectors, list[Change]()
    before, found = tuner.tried(((0, 0),) * len(aims)).coverage, tuner.searched()
    settings, harmful = found[0].settings, [each for each in found if each.coverage > found[0].coverage]
    for at, trial in tuner.ranked(settings):
        sector, (aim, power) = sectors[tuner.aims[at].sector], settings[at]
        (tilt_deg, turn_deg), power_db = aims[at][aim], tuner.aims[at].powers_db[power]
        new = _aimed(sector, tilt_deg, turn_deg).antenna
        changes.append(
            Change(
                id=sector.sector_id,
                downtilt_deg=new.downtilt_deg,
                azimuth_deg=new.azimuth_deg,
                power_dbm=sector.power_dbm + power_db,
                tilted_by_deg=tilt_deg,
                turned_by_deg=turn_deg,
                raised_by_db=power_db,
                benefit=round(trial.coverage - (changes[-1].coverage if changes else before), 9),
                coverage=trial.coverage,
            )
        )
    tuned, judged = today, 0 if today.route.search.town else _MOST_JUDGED
    for count in (count for count in range(1, len(changes) + 1) if count <= judged or count == len(changes)):
        tuned = today.with_sectors(_with(sectors, changes[:count]))
        changes[count - 1] = changes[count - 1].model_copy(update={"expected_coverage": tuned.expected()})
    others = harm.outside(today)
    return Tuning(
        coverage_before=before,
        coverage=changes[-1].coverage if changes else before,
        outside_before=float(today.map.layers().covered[others].sum() / max(others.sum(), 1)),
        outside=float(tuned.map.layers().covered[others].sum() / max(others.sum(), 1)),
        expected_before=today.expected(),
        expected_coverage=tuned.expected(),
        harm=harm.harm_of(tuned),
        changes=tuple(changes),
        with_more_harm=tuple(sorted((each.lost / others.sum(), each.coverage) for each in harmful)),
    )


def tuner_of(today: "Model") -> tuple[Tuner, list[list[tuple[float, ...]]]]:
    """Pose the problem. Return it with the tilt and the turn of each aim, for each sector that may change."""
    if today.params.network.file is None:
        raise ParameterError("Tuning changes the sectors of a network. List them in network.file.")
    sectors, link, cells, squares = today.inputs.sectors, today.inputs.link, today.target, today.map.squares
    at_risk = (harm.outside(today) & today.map.layers().covered)[squares.row - 1, squares.column - 1]
    heard_mw = service(today.direct, link).direct_mw
    heard = (heard_mw / (heard_mw.sum(axis=0) + link.threshold_mw)).max(axis=1)
    limits = [_limits(sector, today.params.tuning) for sector in sectors]
    free = [at for at in np.argsort(-heard).tolist() if heard[at] > _HEARD and any(limits[at])][:_MOST_SECTORS]
    for coarser in (1, 2, 3):
        aims = [list(itertools.product(*map(_steps, limits[at][:2], coarser * np.array(_AIM_STEPS)))) for at in free]
        if sum(map(len, aims)) * at_risk.sum() <= _MOST_LINKS or all(len(own) < 30 for own in aims):
            break

    # Each aim is one more sector on the same mast, so the paths that are known serve for all.
    variants = [_aimed(sectors[at], *aim) for at, own in zip(free, aims, strict=True) for aim in own]
    wide = today.with_sectors([*sectors, *variants])
    through_walls = 10 ** (-cells.entry_loss_db / 10)
    gains = np.hstack([wide.direct.direct * through_walls, wide.map.gains(at_risk)])
    direct, *own_gains = np.split(gains, np.cumsum([len(sectors), *map(len, aims)])[:-1])
    power_mw = 10 ** (np.array([sector.power_dbm for sector in sectors]) / 10)
    choices = []
    for at, own, gain in zip(free, aims, own_gains, strict=True):
        matters = gain.max(axis=0) * power_mw[at] * 10 ** (limits[at][2] / 10) > _HEARD * (power_mw @ direct)
        points = np.flatnonzero(matters | (np.arange(len(matters)) < len(cells.row)))
        steps = np.abs(own) @ np.reciprocal(_AIM_STEPS)
        choices.append(Aims(at, points, gain[:, points], steps, _steps(limits[at][2], _POWER_STEP_DB)))
    weight, change_cost = cells.weight / cells.weight.sum(), _CHANGE_COST if today.is_confirmed else 2
    return Tuner(link, direct, weight, choices, harm.may_lose(today), today.direct.sector_offset_db, change_cost), aims


def _limits(sector: Sector, usual: TuningLimits) -> tuple[float, float, float]:
    tilt_deg, turn_deg, power_db = (
        getattr(usual, name) if (own := getattr(sector, name)) is None else own for name in TuningLimits.model_fields
    )
    aims = sector.antenna.pattern in ("sector", "file")
    return tilt_deg * aims, turn_deg * aims, power_db


def _steps(limit: float, step: float) -> list[float]:
    """Return 0, and then ever larger changes each way, up to the limit itself."""
    step *= max(1, math.ceil(limit / step / _MOST_STEPS))
    sizes = np.minimum(step * np.arange(1, math.ceil(limit / step) + 1), limit).tolist()
    return [0.0, *(sign * size for size in sizes for sign in (1, -1))]


def _aimed(sector: Sector, tilt_deg: float, turn_deg: float) -> Sector:
    antenna = sector.antenna
    aim = {
        "downtilt_deg": round(float(np.clip(antenna.downtilt_deg + tilt_deg, -90, 90)), 9),
        "azimuth_deg": round((antenna.azimuth_deg + turn_deg) % 360, 9) if turn_deg else antenna.azimuth_deg,
    }
    return replace(sector, antenna=antenna.model_copy(update=aim))


def _with(sectors: Sequence[Sector], changes: Sequence[Change]) -> list[Sector]:
    own = {change.id: change for change in changes}
    return [
        replace(_aimed(each, new.tilted_by_deg, new.turned_by_deg), power_dbm=new.power_dbm)
        if (new := own.get(each.sector_id))
        else each
        for each in sectors
    ]
