"""From links to gains, for every state of every site.

β[n] is the summed power of the sector–cell paths. κ[i, s, n] is the mean power of the sector–site paths that arrive in
front of the surface, times the mean power of the site–cell paths that leave in front of it, times the half-space gain.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irsplan.inputs.frame import LocalFrame
from irsplan.layout.fit import fit_binds
from irsplan.layout.model import Layout, site_and_height
from irsplan.radio.depth import Floats
from irsplan.radio.gains import Gains
from irsplan.radio.links import Links, RadioModel
from irsplan.tracing.paths import PathTable

_EDGE_ON = 1e-9  # a ray in the surface's own plane is not in front of it, whichever way it is rounded


def in_front(directions: Floats, azimuth_deg: Floats | float) -> NDArray[np.bool_]:
    """Tell which directions, pointing away from a surface, lie in its front half-space."""
    azimuth = np.radians(azimuth_deg)
    return directions[:, 0] * np.sin(azimuth) + directions[:, 1] * np.cos(azimuth) > _EDGE_ON


@dataclass(frozen=True)
class Legs:
    """The gains of a layout's legs, for all of its sites."""

    layout: Layout
    links: Links
    model: RadioModel
    azimuth_deg: Floats  # [site, orientation], NaN where a site lacks it

    @cached_property
    def feed(self) -> tuple[Floats, Floats]:
        """[sector, site, height, orientation]: the sum and the mean of the paths that arrive in front."""
        paths = self.model.medium.for_surfaces(self.links.bs_site)
        states = [self._in_front(paths, paths.arrival, azimuth[paths.receiver]) for azimuth in self.point_azimuths]
        total, mean = (self.by_site(np.stack(each, axis=-1), axis=1) for each in zip(*states, strict=True))
        return total, mean

    def onward_mean(self) -> Floats:
        """[site, height, orientation, cell]: the mean of the paths that leave in front."""
        paths = self.model.medium.for_surfaces(self.links.site_cell)
        means = [self._in_front(paths, paths.departure, azimuth[paths.source])[1] for azimuth in self.point_azimuths]
        return self.by_site(np.stack(means, axis=1), axis=0)

    def gains(self, half_space_gain: float, frame: LocalFrame | None = None, **known: Any) -> Gains:
        """Return the gains of all sites, with any further legs and whatever else is `known` of the ends."""
        cells, sites = self.layout.cells, self.layout.sites
        if frame is not None:
            known["cell_latitude"], known["cell_longitude"] = frame.to_geographic(*cells.position_m[:, :2].T)
            known["site_latitude"], known["site_longitude"] = frame.to_geographic(*sites.position_m.T)
        known |= {
            f"cell_{name}": getattr(cells, name) for name in ("row", "column", "position_m", "weight", "entry_loss_db")
        }
        known |= {f"site_{name}": getattr(sites, name) for name in ("position_m", "height_m", "on_wall", "mount")}
        return Gains.of(
            self.model.direct_gain(self.links.bs_cell),
            self.feed[1],
            half_space_gain * self.onward_mean(),
            sector_id=self.layout.sectors.sector_id,
            cell_id=cells.cell_id,
            site_id=sites.site_id,
            site_azimuth_deg=self.azimuth_deg,
            site_fit_binds=fit_binds(sites),
            **known,
        )

    def why_deaf(self, site: int, min_gain_db: float) -> str:
        """Say why no state of a site hears a sector."""
        paths = self.links.bs_site
        own = np.flatnonzero(site_and_height(self.layout.sites)[0][paths.receiver] == site)
        if not len(own):
            return "no path reaches it"
        best_db = 10 * np.log10(paths.take(own).link_gain().max())
        if best_db <= min_gain_db:
            return f"its gain is {best_db:.0f} dB, and sites.min_gain_db is {min_gain_db:g}"
        east, north, _ = paths.arrival[own[paths.power[own].argmax()]]
        faces = ", ".join(f"{azimuth:.0f}°" for azimuth in self.azimuth_deg[site] if np.isfinite(azimuth))
        from_deg = np.degrees(np.arctan2(east, north)) % 360
        return f"it faces {faces}, away from the signal, which arrives from {from_deg:.0f}°"

    @property
    def point_azimuths(self) -> Floats:
        """[orientation, site point]"""
        return self.azimuth_deg[site_and_height(self.layout.sites)[0]].T

    def _in_front(self, paths: PathTable, directions: Floats, azimuth_deg: Floats) -> tuple[Floats, Floats]:
        """Return the sum and the mean as [source, receiver]. Paths that were pruned before all stay."""
        return _sum_and_mean(paths, paths.power * in_front(directions, azimuth_deg), self.model.medium.prune_db)

    def pruned_sum(self, paths: PathTable, weight: Floats) -> Floats:
        """Return [source, receiver]: the paths' powers, weighted, then pruned, then summed."""
        return _sum_and_mean(paths, paths.power * weight, self.model.medium.prune_db)[0]

    def by_site(self, values: NDArray[Any], axis: int) -> NDArray[Any]:
        """Unfold the axis of site points into site and height, with 0 for a height that a site lacks."""
        sites = self.layout.sites
        unfolded = np.zeros((*values.shape[:axis], *sites.height_m.shape, *values.shape[axis + 1 :]), values.dtype)
        unfolded[(slice(None),) * axis + site_and_height(sites)] = values
        return unfolded


def _sum_and_mean(paths: PathTable, power: Floats, prune_db: float) -> tuple[Floats, Floats]:
    """Of the powers above 0 and within `prune_db` of their link's strongest, as [source, receiver]."""
    shape = len(paths.sources_m), len(paths.receivers_m)
    link = paths.source.astype(np.int64) * shape[1] + paths.receiver
    strongest = np.zeros(shape[0] * shape[1])
    np.maximum.at(strongest, link, power)
    kept = (power > 0) & (power >= strongest[link] * 10 ** (-prune_db / 10) * (1 - 1e-12))
    total = np.bincount(link[kept], power[kept], strongest.size).astype(np.float64)
    mean = total / np.maximum(np.bincount(link[kept], minlength=strongest.size), 1)
    return total.reshape(shape), mean.reshape(shape)
