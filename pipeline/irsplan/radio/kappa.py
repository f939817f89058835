"""From links to the gain tables: the paper's β and κ, and the legs that other devices need.

β[n] is the summed power of the sector–cell paths. κ[i, s, n] is the mean power of the sector–site paths that arrive in
front of the surface, times the mean power of the site–cell paths that leave in front of it, times the half-space gain.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irsplan.inputs.frame import LocalFrame
from irsplan.layout.model import Layout, site_and_height, some_sites
from irsplan.radio.antennas import SectorAntenna
from irsplan.radio.depth import Floats
from irsplan.radio.links import Links, RadioModel
from irsplan.radio.table import GainTable
from irsplan.tracing.paths import PathTable

_EDGE_ON = 1e-9  # a ray in the surface's own plane is not in front of it, whichever way it is rounded
_REPEATER_ANTENNA = SectorAntenna(peak_gain_dbi=0)


def in_front(directions: Floats, azimuth_deg: Floats | float) -> NDArray[np.bool_]:
    """Tell which directions, pointing away from a surface, lie in its front half-space."""
    azimuth = np.radians(azimuth_deg)
    return directions[:, 0] * np.sin(azimuth) + directions[:, 1] * np.cos(azimuth) > _EDGE_ON


@dataclass(frozen=True)
class Legs:
    """The gains of a layout's legs, for all of its sites. `GainTable` defines the arrays of the same names."""

    layout: Layout
    links: Links
    model: RadioModel
    azimuth_deg: Floats  # [site, orientation], NaN where a site lacks it

    @cached_property
    def feed(self) -> tuple[Floats, Floats]:
        """[sector, site, height, orientation]: the sum and the mean of the paths that arrive in front."""
        paths = self.model.medium.for_surfaces(self.links.bs_site)
        states = [self._in_front(paths, paths.arrival, azimuth[paths.receiver]) for azimuth in self._point_azimuths]
        total, mean = (self._by_site(np.stack(each, axis=-1), axis=1) for each in zip(*states, strict=True))
        return total, mean

    def onward_mean(self) -> Floats:
        """[site, height, orientation, cell]: the mean of the paths that leave in front."""
        paths = self.model.medium.for_surfaces(self.links.site_cell)
        means = [self._in_front(paths, paths.departure, azimuth[paths.source])[1] for azimuth in self._point_azimuths]
        return self._by_site(np.stack(means, axis=1), axis=0)

    def feed_sum(self) -> Floats:
        """Half of the scattered power arrives in front."""
        scattered = self._by_site(self.model.scattered(self.links.bs_site), axis=1)
        return self.feed[0] + scattered[..., None] / 2 * np.isfinite(self.azimuth_deg)[:, None]

    def onward_sum(self) -> Floats:
        """All paths of a small cell, and its scattered power."""
        return self._by_site(self.model.medium.total_gain(self.links.site_cell), axis=0)

    def repeater_feed(self) -> Floats:
        """The donor antenna is aimed along the donor's strongest path."""
        paths, scattered = self.links.bs_site, self.model.scattered(self.links.bs_site)
        aim = np.tile([0.0, 1, 0], (*scattered.shape, 1))
        weakest_first = np.argsort(paths.power, kind="stable")
        aim[paths.source[weakest_first], paths.receiver[weakest_first]] = paths.arrival[weakest_first]
        straight = _unit(paths.sources_m[:, None] - paths.receivers_m[None])
        feeds = [
            self._pruned_sum(paths, _pattern_gain(paths.arrival, towards[paths.receiver]))
            + scattered * _pattern_gain(straight, towards[None])
            for towards in aim
        ]
        return self._by_site(np.stack(feeds), axis=2)

    def repeater_onward(self) -> Floats:
        """The service antenna is level, and faces as the state does."""
        paths = self.links.site_cell
        scattered = self.model.medium.scattered(paths.sources_m, paths.receivers_m)
        straight, gains = _unit(paths.receivers_m[None] - paths.sources_m[:, None]), []
        for azimuth in np.radians(self._point_azimuths):
            towards = np.nan_to_num(np.column_stack([np.sin(azimuth), np.cos(azimuth), 0 * azimuth]))
            gain = self._pruned_sum(paths, _pattern_gain(paths.departure, towards[paths.source]))
            gains.append((gain + scattered * _pattern_gain(straight, towards[:, None])) * np.isfinite(azimuth)[:, None])
        return self._by_site(np.stack(gains, axis=1), axis=0)

    def hears(self, min_gain_db: float, *, in_any_direction: bool = False) -> NDArray[np.bool_]:
        """[site]: whether some state hears some sector above a gain: in front, or as a repeater can, from anywhere."""
        gain = self.feed[0].max(axis=(0, 2, 3))
        if in_any_direction:
            gain = np.maximum(gain, self.repeater_feed().max(axis=(0, 1, 3)))
        return np.asarray(gain > 10 ** (min_gain_db / 10))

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
    def _point_azimuths(self) -> Floats:
        """[orientation, site point]"""
        return self.azimuth_deg[site_and_height(self.layout.sites)[0]].T

    def _in_front(self, paths: PathTable, directions: Floats, azimuth_deg: Floats) -> tuple[Floats, Floats]:
        """Return the sum and the mean as [source, receiver]. Paths that were pruned before all stay."""
        return _sum_and_mean(paths, paths.power * in_front(directions, azimuth_deg), self.model.medium.prune_db)

    def _pruned_sum(self, paths: PathTable, weight: Floats) -> Floats:
        return _sum_and_mean(paths, paths.power * weight, self.model.medium.prune_db)[0]

    def _by_site(self, values: Floats, axis: int) -> Floats:
        """Unfold the axis of site points into site and height, with 0 for a height that a site lacks."""
        sites = self.layout.sites
        unfolded = np.zeros((*values.shape[:axis], *sites.height_m.shape, *values.shape[axis + 1 :]))
        unfolded[(slice(None),) * axis + site_and_height(sites)] = values
        return unfolded


def gain_table(
    legs: Legs,
    *,
    half_space_gain: float,
    min_gain_db: float | None,
    frame: LocalFrame | None,
    kinds: Collection[str] = (),
) -> GainTable:
    """Return the tables for the candidates: the sites that hear a sector above `min_gain_db`, if that is set.

    `kinds` are those of the devices on offer. A small cell needs no feed, so with one, every site is a candidate.
    """
    layout = legs.layout
    kept = np.arange(len(layout.sites.site_id))
    if min_gain_db is not None and "small-cell" not in kinds:
        kept = kept[legs.hears(min_gain_db, in_any_direction="repeater" in kinds)]
    cells, sites = layout.cells, some_sites(layout.sites, kept)
    direct, feed_mean = legs.model.direct_gain(legs.links.bs_cell), legs.feed[1][:, kept]
    onward_mean = half_space_gain * legs.onward_mean()[kept]
    arrays: dict[str, Any] = {}
    if "active-surface" in kinds:
        arrays["feed_sum"] = legs.feed_sum()[:, kept]
    if "repeater" in kinds:
        arrays |= {"repeater_feed": legs.repeater_feed()[:, :, kept], "repeater_onward": legs.repeater_onward()[kept]}
    if "small-cell" in kinds:
        arrays["onward_sum"] = legs.onward_sum()[kept]
    if frame is not None:
        arrays["cell_latitude"], arrays["cell_longitude"] = frame.to_geographic(*cells.position_m[:, :2].T)
        arrays["site_latitude"], arrays["site_longitude"] = frame.to_geographic(*sites.position_m.T)
    return GainTable(
        beta=direct.max(axis=0),
        kappa=feed_mean.max(axis=0)[..., None] * onward_mean,
        sector_id=layout.sectors.sector_id,
        sector_gain=direct,
        feed_mean=feed_mean,
        cell_id=cells.cell_id,
        cell_row=cells.row,
        cell_column=cells.column,
        cell_position_m=cells.position_m,
        cell_weight=cells.weight,
        cell_entry_loss_db=cells.entry_loss_db,
        site_id=sites.site_id,
        site_position_m=sites.position_m,
        site_height_m=sites.height_m,
        site_azimuth_deg=legs.azimuth_deg[kept],
        site_on_wall=sites.on_wall,
        **arrays,
    )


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


def _pattern_gain(directions: Floats, boresight: Floats) -> Floats:
    """Return a repeater antenna's power gain towards some directions, each with the boresight beside it."""
    directions, ahead = np.broadcast_arrays(directions, boresight)
    azimuth = np.arctan2(ahead[..., 0], ahead[..., 1])
    right = np.stack([np.cos(azimuth), -np.sin(azimuth), 0 * azimuth], axis=-1)
    local = np.stack([(directions * axis).sum(axis=-1) for axis in (right, ahead, np.cross(right, ahead))], axis=-1)
    return (_REPEATER_ANTENNA.amplitude(local.reshape(-1, 3)) ** 2).reshape(azimuth.shape)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12))
