"""From traced paths to the links that a receiver sees: antennas and losses are applied, and then paths are pruned."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from irsplan.params.street import Propagation
from irsplan.radio.depth import Floats
from irsplan.radio.medium import Medium, masts_of, pruned
from irsplan.radio.street import Exposure, Shadows, Street
from irsplan.tracing.paths import PathTable
from irsplan.tracing.settings import Pattern

__all__ = ["DirectLinks", "Links", "MastLinks", "Medium", "RadioModel", "masts_of", "peak_gain_db", "pruned"]


@dataclass(frozen=True)
class Links:
    """The three path tables of a layout, with antennas and losses. Sites appear once for each of their heights."""

    bs_cell: PathTable  # from each sector
    bs_site: PathTable
    site_cell: PathTable

    def named(self, source_id: NDArray[np.str_], site_id: NDArray[np.str_], cell_id: NDArray[np.str_]) -> "Links":
        """Return them with the ids of their ends."""
        return Links(
            replace(self.bs_cell, source_id=source_id, receiver_id=cell_id),
            replace(self.bs_site, source_id=source_id, receiver_id=site_id),
            replace(self.site_cell, source_id=site_id, receiver_id=cell_id),
        )


def peak_gain_db(antennas: Sequence[Pattern]) -> float:
    """Return the largest gain of any of some antennas, in any direction."""
    return max(20 * math.log10(antenna.peak_amplitude) for antenna in antennas)


def through_antennas(paths: PathTable, mast: NDArray[np.intp], antennas: Sequence[Pattern]) -> PathTable:
    """Turn paths from masts into paths from sectors, each weighted by its antenna. `mast` is each sector's."""
    own = [np.flatnonzero(paths.source == source) for source in mast]
    weights = [antenna.amplitude(paths.departure[some]) for antenna, some in zip(antennas, own, strict=True)]
    copies = paths.take(np.concatenate(own))
    return replace(
        copies,
        sources_m=paths.sources_m[mast],
        source=np.repeat(np.arange(len(mast), dtype=np.int32), list(map(len, own))),
        source_id=None,
        gain=copies.gain * np.concatenate(weights),
    )


@dataclass(frozen=True)
class RadioModel:
    """All that turns traced paths into gains. `antennas` follow the sectors."""

    medium: Medium
    antennas: Sequence[Pattern]
    offsets_db: Sequence[float] | None = None  # from calibration, for every leg that leaves a sector
    # The same for direct links alone, from a sector's number, the points' x and y, and their links' `screen_db`.
    correction_db: Callable[[int, Floats, Floats], Floats] | None = None

    def links(self, traced: Links, sectors_m: Floats) -> Links:
        """Apply the antennas and the losses to paths that were traced from masts, between isotropic antennas."""
        return Links(
            self.from_sectors(traced.bs_cell, sectors_m),
            self.from_sectors(traced.bs_site, sectors_m),
            self.medium.attenuated(traced.site_cell),
        )

    def from_sectors(self, from_masts: PathTable, sectors_m: Floats) -> PathTable:
        """Return the attenuated paths of each sector, unpruned."""
        paths = through_antennas(self.medium.attenuated(from_masts), masts_of(sectors_m)[1], self.antennas)
        return replace(paths, gain=paths.gain * np.sqrt(self._offsets[paths.source]))

    def scattered(self, paths: PathTable) -> Floats:
        """Return [sector, point]: the scattered power on the links of `from_sectors`."""
        return self._offsets[:, None] * self.medium.scattered(paths.sources_m, paths.receivers_m, self.antennas)

    def direct_gain(self, paths: PathTable) -> Floats:
        """Return [sector, point]: the gain of the direct links, from the paths of `from_sectors`."""
        gain = self.medium.traced_gain(paths) + self.scattered(paths)
        if self.correction_db is not None:
            for sector, screen_db in enumerate(self.medium.shadows(paths.sources_m, paths.receivers_m).screen_db):
                gain[sector] *= 10 ** (self.correction_db(sector, paths.receivers_m[:, :2], screen_db) / 10)
        return gain

    @property
    def largest_offset_db(self) -> float:
        """The most that calibration adds to any sector; never below 0."""
        return max([0, *(self.offsets_db or ())])

    @property
    def _offsets(self) -> Floats:
        return np.ones(len(self.antennas)) if self.offsets_db is None else 10 ** (np.array(self.offsets_db) / 10)


@dataclass(frozen=True, eq=False)
class MastLinks:
    """The links from one mast to some points: all that no antenna and no term changes."""

    medium: Medium
    point: NDArray[np.integer]  # [path]
    power: Floats  # [path], after the trees and the air
    departure: Floats  # [path, 3]
    exposure: Exposure
    shadows: Shadows  # [point]
    _latest: dict[str, tuple[object, Floats]] = field(default_factory=dict, init=False)

    def take(self, points: NDArray[np.intp]) -> "MastLinks":
        """Return those to some points, which are in rising order."""
        own = np.isin(self.point, points)
        point, exposure = np.searchsorted(points, self.point[own]), Exposure._make(each[own] for each in self.exposure)
        return MastLinks(self.medium, point, self.power[own], self.departure[own], exposure, self.shadows.take(points))

    def gain(self, antenna: Pattern, terms: Propagation | None = None) -> Floats:
        """Return [point]: the kept paths and the scattered power. `terms` keep the model and the clutter's height."""
        street = self.medium.street if terms is None else Street(terms, self.medium.street.frequency_hz)
        power = self._kept("paths", street, lambda: self.power * street.factor(self.exposure))
        weight = self._kept("weights", antenna, lambda: antenna.amplitude(self.departure) ** 2)
        traced = self.medium.kept_sum(self.point, power * weight, len(self.shadows.distance_m))
        if street.is_ideal:
            return traced
        scattered = self._kept("scattered", street, lambda: street.scattered(self.shadows))
        return traced + scattered * street.antenna_gain(self.shadows, antenna)

    def _kept(self, name: str, key: object, work: Callable[[], Floats]) -> Floats:
        """A search varies either the antenna or the terms, so the latest value for the other is used again."""
        latest = self._latest.get(name)
        if latest is None or latest[0] != key:
            latest = self._latest[name] = key, work()
        return latest[1]


class DirectLinks:
    """The links from some sectors to some points, surveyed once. Other antennas and terms are then quick to try."""

    def __init__(self, radio: RadioModel, from_masts: PathTable, mast: NDArray[np.intp]) -> None:
        medium, paths = radio.medium, from_masts
        self.radio, self.mast, self.masts_m, self.points_m = radio, mast, paths.sources_m, paths.receivers_m
        self.in_sight = paths.in_sight()  # [mast, point]
        power, exposure = paths.power * medium.left(paths), medium.exposure(paths)
        shadows = medium.shadows(self.masts_m, self.points_m)
        self.masts = [
            MastLinks(
                medium,
                paths.receiver[own],
                power[own],
                paths.departure[own],
                Exposure._make(each[own] for each in exposure),
                shadows.take(at),
            )
            for at, own in enumerate(np.flatnonzero(paths.source == each) for each in range(len(self.masts_m)))
        ]
        self._calibrated: dict[int, Floats | float] = {}

    def gain(self, sector: int, antenna: Pattern | None = None, terms: Propagation | None = None) -> Floats:
        """Return [point]: a sector's gain, with any calibration. By default, its antenna and the terms are its own."""
        radio, links = self.radio, self.masts[self.mast[sector]]
        if sector not in self._calibrated:
            added_db: Floats | float = radio.offsets_db[sector] if radio.offsets_db else 0.0
            if radio.correction_db:
                added_db = added_db + radio.correction_db(sector, self.points_m[:, :2], links.shadows.screen_db)
            self._calibrated[sector] = 10 ** (added_db / 10)
        return self._calibrated[sector] * links.gain(antenna or radio.antennas[sector], terms)

    def gains(self, antennas: Sequence[Pattern] | None = None, terms: Propagation | None = None) -> Floats:
        """Return the same as [sector, point]."""
        gains = [self.gain(sector, antenna, terms) for sector, antenna in enumerate(antennas or self.radio.antennas)]
        return np.reshape(gains, (len(gains), len(self.points_m)))
