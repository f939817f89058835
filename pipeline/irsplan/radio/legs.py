"""From links to gains, for every state of every site."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irsplan.inputs.frame import LocalFrame
from irsplan.layout.fit import fit_binds
from irsplan.layout.model import Layout, site_and_height
from irsplan.radio.gains import Floats, Gains
from irsplan.radio.laws import Law, Side, largest, sum_and_mean
from irsplan.radio.links import Links, RadioModel
from irsplan.tracing.paths import PathTable

_EDGE_ON = 1e-9  # a ray in the surface's own plane is not in front of it, whichever way it is rounded


def facing_cosine(directions: Floats, azimuth_deg: Floats | float) -> Floats:
    """Return the cosine between a surface's normal and directions that point away from it; 0 behind it."""
    azimuth = np.radians(azimuth_deg)
    cosine = directions[..., 0] * np.sin(azimuth) + directions[..., 1] * np.cos(azimuth)
    return np.where(cosine > _EDGE_ON, cosine, 0.0)


def in_front(directions: Floats, azimuth_deg: Floats | float) -> NDArray[np.bool_]:
    """Tell which of those directions lie in its front half-space."""
    return facing_cosine(directions, azimuth_deg) > 0


@dataclass(frozen=True)
class Legs:
    """The gains of a layout's legs, for all of its sites. A *point* is a site at one of its heights."""

    layout: Layout
    links: Links
    model: RadioModel
    azimuth_deg: Floats  # [site, orientation], NaN where a site lacks it

    @cached_property
    def feed_sum(self) -> Floats:
        """[sector, site, height, orientation]: the sum of the paths that arrive in front."""
        paths = self.model.medium.for_surfaces(self.links.bs_site)
        fronts = (in_front(paths.arrival, azimuth[paths.receiver]) for azimuth in self.point_azimuths)
        return self.by_site(np.stack([self.pruned_sum(paths, front) for front in fronts], axis=-1), axis=1)

    def gains(self, law: Law, frame: LocalFrame | None = None, **known: Any) -> Gains:
        """Return the gains of all sites, with any further legs and whatever else is `known` of the ends."""
        cells, sites = self.layout.cells, self.layout.sites
        if frame is not None:
            known["cell_latitude"], known["cell_longitude"] = frame.to_geographic(*cells.position_m[:, :2].T)
            known["site_latitude"], known["site_longitude"] = frame.to_geographic(*sites.position_m.T)
        known |= {
            f"cell_{name}": getattr(cells, name) for name in ("row", "column", "position_m", "weight", "entry_loss_db")
        }
        known |= {f"site_{name}": getattr(sites, name) for name in ("position_m", "height_m", "on_wall", "mount")}
        if self.model.offsets_db is not None:
            known["sector_offset_db"] = np.array(self.model.offsets_db, np.float64)
        feed, *feed_direction = (
            self.by_site(np.stack(each, axis=2), axis=1) for each in zip(*self._leg(law, "feed"), strict=True)
        )
        onward, *onward_direction = (
            self.by_site(np.stack(each, axis=1), axis=0) for each in zip(*self._leg(law, "onward"), strict=True)
        )
        if law.needs_directions:
            known |= {"feed_direction": feed_direction[0], "onward_direction": onward_direction[0]}
        return Gains.of(
            self.model.direct_gain(self.links.bs_cell),
            feed,
            onward,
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
        """[orientation, point]"""
        return self.azimuth_deg[site_and_height(self.layout.sites)[0]].T

    def clear_of_wall(self, directions: Floats, point: Any) -> NDArray[np.bool_]:
        """Tell which directions do not lead from a point into the wall that it hangs on. Far corners name none."""
        sites = self.layout.sites
        site, height = (index[point] for index in site_and_height(sites))
        return ~(sites.on_wall[site, height] & fit_binds(sites)[site]) | in_front(directions, sites.facing_deg[site])

    def pruned_sum(self, paths: PathTable, weight: NDArray[Any]) -> Floats:
        """Return [source, receiver]: the paths' powers, weighted, then pruned, then summed."""
        return sum_and_mean(paths, paths.power * weight, self.model.medium.prune_db)[0]

    def by_site(self, values: NDArray[Any], axis: int) -> NDArray[Any]:
        """Unfold the axis of points into site and height, with 0 for a height that a site lacks."""
        sites = self.layout.sites
        unfolded = np.zeros((*values.shape[:axis], *sites.height_m.shape, *values.shape[axis + 1 :]), values.dtype)
        unfolded[(slice(None),) * axis + site_and_height(sites)] = values
        return unfolded

    def _leg(self, law: Law, side: Side) -> Iterator[list[NDArray[Any]]]:
        """Yield, for each orientation, a surface's leg and perhaps the direction of each link's best path."""
        paths = law.usable(self.links.bs_site if side == "feed" else self.links.site_cell, self.model.medium)
        away, point = (paths.arrival, paths.receiver) if side == "feed" else (paths.departure, paths.source)
        for azimuth_deg in self.point_azimuths[:, point]:
            cosine = facing_cosine(away, azimuth_deg)
            found: list[NDArray[Any]] = [law.leg(paths, cosine, side, self.model.medium.prune_db)]
            if law.needs_directions:
                right = away[:, 0] * np.cos(np.radians(azimuth_deg)) - away[:, 1] * np.sin(np.radians(azimuth_deg))
                found.append(of_best(paths, paths.power * cosine, np.column_stack([right, away[:, 2]])))
            yield found


def of_best(paths: PathTable, power: Floats, values: Floats) -> NDArray[np.float32]:
    """Return [source, receiver, k]: the `values` [path, k] of each link's path of most `power`; 0 if it has none."""
    best = (power > 0) & (power == largest(paths, power)[paths.source, paths.receiver])
    found = np.zeros((len(paths.sources_m), len(paths.receivers_m), values.shape[1]), np.float32)
    found[paths.source[best], paths.receiver[best]] = values[best]
    return found
