"""The error that measurements show in the model, drawn for each leg: a normal error in dB.

A device's feed has one error for all that it serves. A leg in line of sight has a smaller σ than one out of it.
A measured error already holds that of the map, so a leg gets only the variance that the drawn cities leave over.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from irsplan.layout.model import Layout
from irsplan.params.uncertainty import Uncertainty
from irsplan.radio.calibration.record import Calibration, Score
from irsplan.radio.depth import Floats, strongest_paths
from irsplan.radio.gains import Gains
from irsplan.radio.legs import Legs
from irsplan.radio.links import masts_of
from irsplan.tracing.paths import PathTable
from irsplan.uncertainty.cities import Purpose, Stream, generator, stratified_normal
from irsplan.uncertainty.record import RadioError

DEFAULT_DB = (2.0, 6.6)  # in and out of sight
_FEWEST_POINTS = 20  # of a drive test in sight, or out of it, for a σ of their own
_WAVES = 256


class Leg(NamedTuple):
    """Some links: the gain of each one's strongest path, and whether it is in line of sight."""

    gain: Floats
    in_sight: NDArray[np.bool_]

    @classmethod
    def of(cls, paths: PathTable) -> "Leg":
        """Return them as [source, receiver]."""
        return cls(strongest_paths(paths), paths.in_sight())


class Tables(NamedTuple):
    """The gains in one drawn city, and what decides their errors."""

    gains: Gains
    direct: Leg  # [sector, cell]
    feed: Leg  # [sector, site, height]
    onward: Leg  # [site, height, cell]

    @classmethod
    def of(cls, gains: Gains, legs: Legs) -> "Tables":
        """Return those of some legs."""
        feed = Leg._make(legs.by_site(values, axis=1) for values in Leg.of(legs.links.bs_site))
        onward = Leg._make(legs.by_site(values, axis=0) for values in Leg.of(legs.links.site_cell))
        return cls(gains, Leg.of(legs.links.bs_cell), feed, onward)


@dataclass(frozen=True)
class Sigmas:
    """The σ of the legs in dB, in sight and out of it."""

    record: RadioError
    direct_db: Floats  # [2, sector, cell]: smaller near a drive test's route, where its correction holds

    @classmethod
    def of(cls, doubts: Uncertainty, calibration: Calibration | None, layout: Layout) -> "Sigmas":
        """Take each σ from the parameters, or else from the calibration, or else the default."""
        asked = doubts.in_sight_sigma_db, doubts.out_of_sight_sigma_db

        def chosen(measured_db: Sequence[float]) -> list[float]:
            return [other if own is None else own for own, other in zip(asked, measured_db, strict=True)]

        fitted = calibration if calibration and calibration.status == "fitted" else None
        usual_db = chosen(_by_sight(fitted.held_out.physical) if fitted else DEFAULT_DB)
        sector_id, cells_m = layout.sectors.sector_id, layout.cells.position_m[:, :2]
        direct_db = np.reshape(usual_db, (2, 1, 1)) * np.ones((len(sector_id), len(cells_m)))
        if fitted:
            for route in fitted.corrections:
                near = KDTree(np.column_stack([route.x_m, route.y_m])).query(cells_m)[0] <= fitted.held_out.block_m / 2
                corrected = np.isin(sector_id, route.sectors)[:, None] & near
                direct_db[:, corrected] = np.reshape(chosen(_by_sight(fitted.held_out.corrected)), (2, 1))
        source: Any = "parameters" if asked != (None, None) else "calibration" if fitted else "default"
        return cls(RadioError(source=source, in_sight_db=usual_db[0], out_of_sight_db=usual_db[1]), direct_db)


def with_radio_error(
    cities: Sequence[Tables], layout: Layout, sigmas: Sigmas, doubts: Uncertainty, purpose: Purpose, draws: int = 1
) -> Iterator[Gains]:
    """Yield each city's tables `draws` times, with other errors each time. Sectors on one mast share theirs."""
    mast, sites = masts_of(layout.sectors.position_m)[1], len(layout.sites.site_id)
    masts, usual_db = mast.max() + 1, (sigmas.record.in_sight_db, sigmas.record.out_of_sight_db)
    direct_db = _left_over_db([city.direct for city in cities], *sigmas.direct_db)
    feed_db = _left_over_db([city.feed for city in cities], *usual_db)
    onward_db = _left_over_db([city.onward for city in cities], *usual_db)
    random = generator(doubts.seed, purpose, Stream.RADIO)
    feeds = iter(stratified_normal(random, len(cities) * draws, masts, sites, 1))
    for city, direct, feed, onward in zip(cities, direct_db, feed_db, onward_db, strict=True):
        for field in _fields(random, layout.cells.position_m[:, :2], doubts.correlation_m, draws, masts + sites):
            errors_db = direct * field[mast], feed * next(feeds)[mast], onward * field[masts:, None]
            yield city.gains.scaled(*(10 ** (error_db / 10) for error_db in errors_db))


def _by_sight(score: Score) -> list[float]:
    parts = score.in_sight, score.out_of_sight
    return [(part if part and part.points >= _FEWEST_POINTS else score).rmse_db for part in parts]


def _left_over_db(legs: Sequence[Leg], in_sight_db: Any, out_of_sight_db: Any) -> Floats:
    """Return [city, ...]: the σ that brings each leg's variance over the cities up to the measured one.

    The measured ones are for legs that are known to be in sight, or out of it, so the cities count apart in that way.
    """
    gain, in_sight = (np.array(values) for values in zip(*legs, strict=True))
    level_db = 10 * np.log10(np.where(gain > 0, gain, 1))

    def left_over(among: NDArray[np.bool_], measured_db: Any) -> Any:
        count = among.sum(axis=0)
        mean_db = (level_db * among).sum(axis=0) / np.maximum(count, 1)
        variance = ((level_db - mean_db) ** 2 * among).sum(axis=0) / np.maximum(count - 1, 1)
        return np.sqrt(np.maximum(measured_db**2 - variance, 0))

    return np.where(in_sight, left_over(in_sight, in_sight_db), left_over(~in_sight & (gain > 0), out_of_sight_db))


def _fields(
    random: np.random.Generator, points_m: Floats, correlation_m: float, draws: int, sources: int
) -> Iterator[Floats]:
    """Yield [source, point] standard normal values, correlated by exp(−distance / `correlation_m`).

    They are sums of plane waves, whose wave vectors follow that function's spectrum: a Cauchy distribution.
    """
    if not correlation_m:
        yield from (random.standard_normal((sources, len(points_m))) for _ in range(draws))
        return
    phase = random.standard_normal((_WAVES, 2)) / random.standard_normal((_WAVES, 1)) @ points_m.T / correlation_m
    waves = np.vstack([np.cos(phase), np.sin(phase)]) / np.sqrt(_WAVES)
    yield from (random.standard_normal((sources, len(waves))) @ waves for _ in range(draws))
