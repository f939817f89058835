"""The laws of a surface: how each of its two legs follows from that leg's paths.

A surface of N elements has the gain N² · feed · onward / loss. A law gives `feed` and `onward`, for an element whose
area is λ²/4.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from irsplan.arrays import Flags, Floats
from irsplan.errors import InputError
from irsplan.inputs.formats import UserFiles
from irsplan.inputs.frame import LocalFrame
from irsplan.layout.model import Layout, site_and_height
from irsplan.layout.mounts import fit_binds
from irsplan.params.plan import Surface
from irsplan.radio.devices import Device
from irsplan.radio.gains import Gains
from irsplan.radio.links import Links, Medium, RadioModel, is_kept, link_numbers, strongest_paths, summed
from irsplan.radio.user_code import UserCode, source_files
from irsplan.tracing.paths import PathTable

Side = Literal["feed", "onward"]
EDGE_ON = 1e-9  # a ray in the surface's own plane is not in front of it, whichever way it is rounded
_ENTRIES = 4_000_000  # that a user's law gets in one call


class Law(ABC):
    """What all laws share."""

    has_area: ClassVar[bool] = True  # whether a panel's size counts: its elements' area, and its squint
    needs_directions: bool = True  # those of each link's best path, for squint and for broadcast beams

    def peak(self, side: Side) -> float:
        """Return the most by which a leg exceeds its strongest path."""
        return math.pi

    def usable(self, paths: PathTable, medium: Medium) -> PathTable:
        """Return the paths from which each state takes those in front of it."""
        return paths

    def merit(self, paths: PathTable, cosine: Floats) -> Floats:
        """Return what each path is worth to a surface."""
        return paths.power * (cosine if self.has_area else cosine > 0)

    @abstractmethod
    def leg(self, paths: PathTable, cosine: Floats, side: Side, prune_db: float) -> Floats:
        """Return [source, receiver]. `cosine` is each path's to the surface's normal, and 0 behind it."""


@dataclass(frozen=True)
class PaperLaw(Law):
    """The mean power of the kept paths in front, times `half_space_gain` on the way out."""

    has_area: ClassVar[bool] = False
    half_space_gain: float = 2
    needs_directions: bool = False

    def peak(self, side: Side) -> float:
        return self.half_space_gain if side == "onward" else 1

    def usable(self, paths: PathTable, medium: Medium) -> PathTable:
        return medium.for_surfaces(paths)

    def leg(self, paths: PathTable, cosine: Floats, side: Side, prune_db: float) -> Floats:
        kept = is_kept(link_numbers(paths), self.merit(paths, cosine), prune_db)
        return self.peak(side) * (summed(paths, paths.power * kept) / np.maximum(summed(paths, kept), 1))


@dataclass(frozen=True)
class ApertureLaw(Law):
    """The best path's power · cos θ · 4π A / λ²: the panel is steered at one path, and shows it its projected area."""

    def leg(self, paths: PathTable, cosine: Floats, side: Side, prune_db: float) -> Floats:
        return math.pi * strongest_paths(paths, paths.power * cosine)


@dataclass(frozen=True)
class UsersLaw(Law):
    """`function(gain, cosine, leg)`, which takes two arrays [link, path] and returns [link]."""

    name: str
    code: UserFiles

    def leg(self, paths: PathTable, cosine: Floats, side: Side, prune_db: float) -> Floats:
        code = UserCode("law", self.name, self.code.folder, "function(gain, cosine, leg)")
        function, front, link = code.load(), np.flatnonzero(cosine > 0), link_numbers(paths)
        front = front[np.lexsort((-paths.power[front], link[front]))]
        links, first, row = np.unique(link[front], return_index=True, return_inverse=True)
        rank = np.arange(len(front)) - first[row]
        width, gains = rank.max(initial=0) + 1, np.zeros((len(paths.sources_m), len(paths.receivers_m)))
        for start in range(0, len(links), step := max(1, _ENTRIES // width)):
            some, own = links[start : start + step], (row >= start) & (row < start + step)
            padded = np.zeros((2, len(some), width))
            padded[:, row[own] - start, rank[own]] = paths.power[front[own]], cosine[front[own]]
            with code.running():
                found = np.asarray(function(*padded, side))
            if found.shape != some.shape or found.dtype.kind not in "fiu" or not ((found >= 0) & (found <= 1)).all():
                raise InputError(
                    f"The law {self.name} must return one linear gain from 0 to 1 for each of its {len(some):,} "
                    f"links, but returned {found!r:.80}. Reduce over the last axis, which holds a link's paths."
                )
            gains.flat[some] = found
        return gains


def law_of(surface: Surface, devices: Iterable[Device], folder: Path) -> Law:
    """Return the law that the parameters name. A user's code is not run yet."""
    if surface.law == "paper":
        return PaperLaw(surface.half_space_gain, bool(surface.beams) or any(device.beams for device in devices))
    if surface.law == "aperture":
        return ApertureLaw()
    return UsersLaw(surface.law, UserFiles(folder, source_files([surface.law], folder)))


def facing_cosine(directions: Floats, azimuth_deg: Floats | float) -> Floats:
    """Return the cosine between a surface's normal and directions that point away from it; 0 behind it."""
    azimuth = np.radians(azimuth_deg)
    cosine = directions[..., 0] * np.sin(azimuth) + directions[..., 1] * np.cos(azimuth)
    return np.where(cosine > EDGE_ON, cosine, 0.0)


def in_front(directions: Floats, azimuth_deg: Floats | float) -> Flags:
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
        gains = [self.model.medium.traced_gain(paths, front) for front in fronts]
        return self.by_site(np.stack(gains, axis=-1), axis=1)

    def gains(self, law: Law, frame: LocalFrame | None = None, **known: Any) -> Gains:
        """Return the gains of all sites, with any further legs and whatever else is `known` of the ends."""
        cells, sites = self.layout.cells, self.layout.sites
        if frame is not None:
            known["cell_latitude"], known["cell_longitude"] = frame.to_geographic(*cells.position_m[:, :2].T)
            known["site_latitude"], known["site_longitude"] = frame.to_geographic(*sites.position_m.T)
        for name in ("row", "column", "position_m", "weight", "entry_loss_db"):
            known[f"cell_{name}"] = getattr(cells, name)
        known |= {f"site_{name}": getattr(sites, name) for name in ("position_m", "height_m", "on_wall", "mount")}
        known["sector_offset_db"] = self.model.sector_offset_db
        feed, onward = self._leg(law, "feed", known), self._leg(law, "onward", known)
        known |= {"sector_id": self.layout.sectors.sector_id, "cell_id": cells.cell_id, "site_id": sites.site_id}
        known |= {"site_azimuth_deg": self.azimuth_deg, "site_fit_binds": fit_binds(sites)}
        return Gains.of(self.model.direct_gain(self.links.bs_cell), feed, onward, **known)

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

    def clear_of_wall(self, directions: Floats, point: Any) -> Flags:
        """Tell which directions do not lead from a point into the wall that it hangs on. Far corners name none."""
        sites = self.layout.sites
        site, height = (index[point] for index in site_and_height(sites))
        return ~(sites.on_wall[site, height] & fit_binds(sites)[site]) | in_front(directions, sites.facing_deg[site])

    def by_site(self, values: NDArray[Any], axis: int) -> NDArray[Any]:
        """Unfold the axis of points into site and height, with 0 for a height that a site lacks."""
        sites = self.layout.sites
        unfolded = np.zeros((*values.shape[:axis], *sites.height_m.shape, *values.shape[axis + 1 :]), values.dtype)
        unfolded[(slice(None),) * axis + site_and_height(sites)] = values
        return unfolded

    def _leg(self, law: Law, side: Side, known: dict[str, Any]) -> Floats:
        """Return a surface's leg. If the law needs it, the direction of each link's best path is added to `known`."""
        paths = law.usable(self.links.bs_site if side == "feed" else self.links.site_cell, self.model.medium)
        away, point, axis = (paths.arrival, paths.receiver, 1) if side == "feed" else (paths.departure, paths.source, 0)
        gains, directions = [], []
        for azimuth_deg in self.point_azimuths[:, point]:
            cosine = facing_cosine(away, azimuth_deg)
            gains.append(law.leg(paths, cosine, side, self.model.medium.prune_db))
            if law.needs_directions:
                right = away[:, 0] * np.cos(np.radians(azimuth_deg)) - away[:, 1] * np.sin(np.radians(azimuth_deg))
                directions.append(of_best(paths, paths.power * cosine, np.column_stack([right, away[:, 2]])))
        if directions:
            known[f"{side}_direction"] = self.by_site(np.stack(directions, axis + 1), axis)
        return self.by_site(np.stack(gains, axis + 1), axis)


def of_best(paths: PathTable, power: Floats, values: Floats) -> NDArray[np.float32]:
    """Return [source, receiver, k]: the `values` [path, k] of each link's path of most `power`; 0 if it has none."""
    best = (power > 0) & (power == strongest_paths(paths, power)[paths.source, paths.receiver])
    found = np.zeros((len(paths.sources_m), len(paths.receivers_m), values.shape[1]), np.float32)
    found[paths.source[best], paths.receiver[best]] = values[best]
    return found
