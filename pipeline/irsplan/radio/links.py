"""From traced paths to the links that a receiver sees: antennas and losses are applied, and then paths are pruned."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from irsplan.radio.depth import Floats, strongest_paths
from irsplan.radio.street import Ground, Street
from irsplan.tracing.paths import PathTable
from irsplan.tracing.settings import Pattern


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


def masts_of(sectors_m: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Return the distinct positions among some sectors, in the order of their first sector, and each sector's."""
    places: dict[tuple[float, ...], int] = {}
    mast = [places.setdefault(tuple(position), len(places)) for position in sectors_m.tolist()]
    return np.reshape(list(places), (-1, 3)), np.array(mast, np.intp)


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


def pruned(paths: PathTable, prune_db: float) -> PathTable:
    """Keep the paths within `prune_db` of their link's strongest, in a table's usual order."""
    weakest = strongest_paths(paths)[paths.source, paths.receiver] * 10 ** (-prune_db / 10) * (1 - 1e-12)
    kept = paths.take((paths.power >= weakest) & (paths.power > 0))
    return kept.take(np.lexsort((-kept.power, kept.receiver, kept.source)))


@dataclass(frozen=True)
class Medium:
    """What lies along the paths, beyond the ideal walls that the tracer knows."""

    street: Street
    prune_db: float
    ground_m: Ground | None = None  # None where it is level at z = 0
    foliage: Callable[[PathTable], Floats] | None = None  # the share of each path's power that trees leave
    hills: Callable[[Floats, Floats], Floats] | None = None  # the same for scattered power, as [source, receiver]

    @property
    def is_lossless(self) -> bool:
        """Whether paths stay as they were traced."""
        return self.street.is_ideal and self.foliage is None

    def attenuated(self, paths: PathTable) -> PathTable:
        """Return the paths with their losses, unpruned."""
        if self.is_lossless:
            return paths
        left = self.street.path_factor(paths, self.ground_m) * (self.foliage(paths) if self.foliage else 1)
        return replace(paths, gain=paths.gain * np.sqrt(left))

    def for_surfaces(self, paths: PathTable) -> PathTable:
        """Prune attenuated paths over all directions, as the paper does; the street model leaves it to each state."""
        return pruned(paths, self.prune_db) if self.street.is_ideal else paths

    def total_gain(self, paths: PathTable, antennas: Sequence[Pattern] | None = None) -> Floats:
        """Return [source, receiver]: the kept ones of some attenuated paths, summed, and the scattered power."""
        return pruned(paths, self.prune_db).link_gain() + self.scattered(paths.sources_m, paths.receivers_m, antennas)

    def scattered(self, sources_m: Floats, receivers_m: Floats, antennas: Sequence[Pattern] | None = None) -> Floats:
        """Return [source, receiver]: the gain of the scattered power, with each source's antenna if it has one."""
        if antennas is None or self.street.is_ideal:
            gain = self.street.scattered(sources_m, receivers_m)
        else:
            pairs = zip(sources_m, antennas, strict=True)
            gain = np.vstack([self.street.scattered(source[None], receivers_m, antenna) for source, antenna in pairs])
        return gain * self.hills(sources_m, receivers_m) if self.hills and not self.street.is_ideal else gain


@dataclass(frozen=True)
class RadioModel:
    """All that turns traced paths into gains. `antennas` follow the sectors."""

    medium: Medium
    antennas: Sequence[Pattern]
    offsets_db: Sequence[float] | None = None  # from calibration, for every leg that leaves a sector
    # The same for direct links alone, from a sector's number, the points' x and y, their gain and its scattered part.
    correction_db: Callable[[int, Floats, Floats, Floats], Floats] | None = None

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
        scattered = self.scattered(paths)
        gain = pruned(paths, self.medium.prune_db).link_gain() + scattered
        if self.correction_db is not None:
            for sector, own in enumerate(gain):
                own *= 10 ** (self.correction_db(sector, paths.receivers_m[:, :2], own, scattered[sector]) / 10)
        return gain

    @property
    def largest_offset_db(self) -> float:
        """The most that calibration adds to any sector; never below 0."""
        return max([0, *(self.offsets_db or ())])

    @property
    def _offsets(self) -> Floats:
        return np.ones(len(self.antennas)) if self.offsets_db is None else 10 ** (np.array(self.offsets_db) / 10)
