"""The error that measurements show in the model, drawn for each leg in dB. It has three parts:

- the model's bias;
- the doubt about its terms, which moves all links of a draw together;
- each link's own error. A device's feed has one for all that it serves.

All depend on whether the map has the leg in line of sight. A measured error already holds that of the map, so a leg
gets only the variance that the drawn cities leave over.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from irsplan.arrays import Flags, Floats
from irsplan.layout.model import Layout
from irsplan.params.propagation import Uncertainty
from irsplan.radio.calibration.record import Calibration, Errors, Score
from irsplan.radio.gains import Gains
from irsplan.radio.laws import Legs
from irsplan.radio.links import masts_of, strongest_paths
from irsplan.tracing.paths import PathTable
from irsplan.uncertainty.cities import Purpose, Stream, generator, stratified_normal
from irsplan.uncertainty.record import RadioError


class Error(NamedTuple):
    """Of the links in sight, or of those out of it, in dB."""

    bias_db: float  # predicted less true
    spread_db: float  # σ from link to link
    terms_db: float  # σ of the bias, from place to place


# In sight and out of it, by model. docs/uncertainty.md derives them from what benchmarks/measured.py prints.
MEASURED = {"street": (Error(5, 6.6, 4), Error(2, 7, 4)), "ideal": (Error(9, 7.6, 4), Error(4, 10.2, 4))}
# A device's legs are short or run above the clutter, and have known antennas at both ends.
OF_DEVICES = {"street": (Error(0, 3.4, 2), Error(0, 7, 4)), "ideal": (Error(2, 5.5, 2), Error(7, 7.7, 4))}
_BETWEEN_MASTS = 0.2  # the correlation of two masts' errors at one point
_FEWEST_POINTS = 20  # of a drive test in sight, or out of it, for figures of their own
_WAVES = 256


class Leg(NamedTuple):
    """Some links: each one's gain, or its strongest path's, and whether it is in line of sight."""

    gain: Floats
    in_sight: Flags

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
        return cls(gains, Leg(gains.direct, legs.links.bs_cell.in_sight()), feed, onward)


@dataclass(frozen=True)
class Sigmas:
    """The errors of the legs, in sight and out of it."""

    record: RadioError
    direct_db: Floats  # [2, sector, cell]: the spread, which is smaller where a drive test's correction holds
    legs: Floats  # [direct, feed or onward; in sight or not; field of `Error`]

    @classmethod
    def of(
        cls,
        doubts: Uncertainty,
        calibration: Calibration | None,
        layout: Layout,
        ids: Sequence[str] = (),
        model: str = "street",
    ) -> "Sigmas":
        """Take them from the parameters, the drive test or the measured cities. The second knows sectors by `ids`."""
        legs = np.array([MEASURED[model], OF_DEVICES[model], OF_DEVICES[model]], np.float64)
        if calibration:
            clear_db = legs[1, 0, 1]
            legs[0] = _driven(calibration, MEASURED[model])
            legs[1 : 3 if calibration.status == "fitted" else 2] = _driven(calibration, OF_DEVICES[model])
            if calibration.status != "contradictory":
                legs[1:, 0, 1] = np.minimum(legs[1:, 0, 1], clear_db)
        cells_m = layout.cells.position_m[:, :2]
        direct_db = legs[0, :, 1, None, None] * np.ones((len(layout.sectors.sector_id), len(cells_m)))
        if calibration:
            held = calibration.held_out
            corrected_db = [[part.rmse_db] for part in _by_sight(held.corrected)]
            for route in calibration.corrections:
                near = KDTree(np.column_stack([route.x_m, route.y_m])).query(cells_m)[0] <= held.block_m / 2
                direct_db[:, np.isin(ids, route.sectors)[:, None] & near] = corrected_db
        asked = doubts.in_sight_sigma_db, doubts.out_of_sight_sigma_db
        for at, sigma_db in enumerate(asked):
            if sigma_db is not None:
                legs[:, at, 1:], direct_db[at] = (sigma_db, 0), sigma_db
                legs[2 if calibration else 0 :, at, 0] = 0  # A drive test counts, whatever else is set.
        seen, hidden = map(Error._make, legs[0].tolist())
        record = RadioError(
            source="parameters" if asked != (None, None) else "calibration" if calibration else "default",
            in_sight_db=seen.spread_db,
            out_of_sight_db=hidden.spread_db,
            in_sight_bias_db=seen.bias_db,
            out_of_sight_bias_db=hidden.bias_db,
            in_sight_terms_db=seen.terms_db,
            out_of_sight_terms_db=hidden.terms_db,
            drive_test=calibration.status if calibration else None,
        )
        return cls(record, direct_db, legs)


def with_radio_error(
    cities: Sequence[Tables], layout: Layout, sigmas: Sigmas, doubts: Uncertainty, purpose: Purpose, draws: int = 1
) -> Iterator[Gains]:
    """Yield each city's tables `draws` times, with other errors each time.

    The errors are random fields over the ground, so neighbouring devices err alike, and no error depends on which other
    sites there are. Sectors on one mast share theirs. Every second draw mirrors the one before, to steady the mean.
    """
    mast, count = masts_of(layout.sectors.position_m)[1], len(cities) * draws
    direct_db = _left_over_db([city.direct for city in cities], *sigmas.direct_db)
    feed_db = _left_over_db([city.feed for city in cities], *sigmas.legs[1, :, 1])
    onward_db = _left_over_db([city.onward for city in cities], *sigmas.legs[2, :, 1])
    random = generator(doubts.seed, purpose, Stream.RADIO)
    terms = stratified_normal(random, count, 2)
    at_cells, at_sites = (
        _waves(random, points_m[:, :2], doubts.correlation_m)
        for points_m in (layout.cells.position_m, layout.sites.position_m)
    )
    for draw in range(count):
        if draw % 2 == 0:
            weights = random.standard_normal((2 * mast.max() + 5, _WAVES, 2)) @ [1, 1j] / np.sqrt(_WAVES)
            common, own = weights[:2, None], weights[3:].reshape(2, -1, _WAVES)
            to_cells, to_sites = np.sqrt(_BETWEEN_MASTS) * common + np.sqrt(1 - _BETWEEN_MASTS) * own
            fields = to_cells @ at_cells, to_sites @ at_sites, (at_sites.T * weights[2]) @ at_cells
        direct, feed, onward = ((-1) ** draw * field.real for field in fields)
        at, shift_db = draw // draws, terms[draw, [0, 0, 1], None] * sigmas.legs[..., 2] - sigmas.legs[..., 0]
        errors_db = (
            direct_db[at] * direct[mast] + np.where(cities[at].direct.in_sight, *shift_db[0]),
            feed_db[at] * feed[mast, :, None] + np.where(cities[at].feed.in_sight, *shift_db[1]),
            onward_db[at] * onward[:, None] + np.where(cities[at].onward.in_sight, *shift_db[2]),
        )
        yield cities[at].gains.scaled(*(10 ** (error_db / 10) for error_db in errors_db))


def _by_sight(score: Score) -> list[Errors]:
    parts = score.in_sight, score.out_of_sight
    return [part if part and part.points >= _FEWEST_POINTS else score for part in parts]


def _driven(calibration: Calibration, usual: Sequence[Error]) -> tuple[Error, ...]:
    """Weigh the held-out errors against those of other cities, by the blocks of ground that they rest on.

    A bias that the other cities make unlikely shows that this one is not like them, and then counts nearly in full.
    """
    found, blocks = [], max(calibration.blocks, 1)
    for part, other in zip(_by_sight(calibration.held_out.physical), usual, strict=True):
        spread_db = part.spread_db if calibration.status != "too_few" else max(part.spread_db, other.spread_db)
        apart_db, noise = part.bias_db - other.bias_db, spread_db**2 / blocks
        prior = max(other.terms_db**2, apart_db**2 - noise)
        trust = prior / (prior + noise)
        found.append(
            Error(*np.round([other.bias_db + trust * apart_db, spread_db, np.sqrt(trust * noise)], 2).tolist())
        )
    return tuple(found)


def _left_over_db(legs: Sequence[Leg], in_sight_db: Any, out_of_sight_db: Any) -> Floats:
    """Return [city, ...]: the σ that brings each leg's variance over the cities up to the measured one.

    The measured ones are for legs that are known to be in sight, or out of it, so the cities count apart in that way.
    """
    gain, in_sight = (np.array(values) for values in zip(*legs, strict=True))
    level_db = 10 * np.log10(np.where(gain > 0, gain, 1))

    def left_over(among: Flags, measured_db: Any) -> Any:
        count = among.sum(axis=0)
        mean_db = (level_db * among).sum(axis=0) / np.maximum(count, 1)
        variance = ((level_db - mean_db) ** 2 * among).sum(axis=0) / np.maximum(count - 1, 1)
        return np.sqrt(np.maximum(measured_db**2 - variance, 0))

    return np.where(in_sight, left_over(in_sight, in_sight_db), left_over(~in_sight & (gain > 0), out_of_sight_db))


def _waves(random: np.random.Generator, points_m: Floats, correlation_m: float) -> NDArray[np.complex128]:
    """Return [wave, point]. Summed with normal weights, they are correlated by exp(−distance / `correlation_m`).

    Their wave vectors follow that function's spectrum: a Cauchy distribution.
    """
    vectors = random.standard_normal((_WAVES, 2)) / random.standard_normal((_WAVES, 1))
    return np.asarray(np.exp(1j * (vectors @ points_m.T) / max(correlation_m, 1e-3)))
