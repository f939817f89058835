"""Tuning: the changes of tilt, azimuth and power that cover most of the target. It starts from today's network."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel

from irsplan.errors import ParameterError
from irsplan.layout.sectors import Sector
from irsplan.params.plan import TuningLimits
from irsplan.planning.plan import Harm
from irsplan.radio.service import service
from irsplan.remedies import harm
from irsplan.remedies.search import Aims, Tuner
from irsplan.store import step

if TYPE_CHECKING:
    from irsplan.model.model import Model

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
    tuned = today
    for count in sorted(
        {*range(1, len(changes))[: 0 if today.route.search.town else _MOST_JUDGED], len(changes)} - {0}
    ):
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
    offsets_db = today.direct.sector_offset_db
    change_cost = _CHANGE_COST if today.is_confirmed else 2
    return Tuner(
        link, direct, cells.weight / cells.weight.sum(), choices, harm.may_lose(today), offsets_db, change_cost
    ), aims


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
