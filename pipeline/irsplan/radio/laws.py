"""The laws of a surface: how each of its two legs follows from that leg's paths.

A surface of N elements has the gain N² · feed · onward / loss. A law gives `feed` and `onward`, for an element whose
area is λ²/4.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from irsplan.errors import InputError
from irsplan.inputs.formats import UserFiles
from irsplan.params.plan import Surface
from irsplan.radio.devices import Device
from irsplan.radio.gains import Floats
from irsplan.radio.links import Medium
from irsplan.radio.user_code import UserCode, source_files
from irsplan.tracing.paths import PathTable

Side = Literal["feed", "onward"]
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
        return self.peak(side) * sum_and_mean(paths, paths.power * (cosine > 0), prune_db)[1]


@dataclass(frozen=True)
class ApertureLaw(Law):
    """The best path's power · cos θ · 4π A / λ²: the panel is steered at one path, and shows it its projected area."""

    def leg(self, paths: PathTable, cosine: Floats, side: Side, prune_db: float) -> Floats:
        return math.pi * largest(paths, paths.power * cosine)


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


def link_numbers(paths: PathTable) -> np.ndarray:
    """Return each path's flat index into [source, receiver]."""
    return paths.source.astype(np.int64) * len(paths.receivers_m) + paths.receiver


def largest(paths: PathTable, power: Floats) -> Floats:
    """Return [source, receiver]: the largest of some powers of the paths."""
    found = np.zeros(len(paths.sources_m) * len(paths.receivers_m))
    np.maximum.at(found, link_numbers(paths), power)
    return found.reshape(len(paths.sources_m), len(paths.receivers_m))


def sum_and_mean(paths: PathTable, power: Floats, prune_db: float) -> tuple[Floats, Floats]:
    """Return both as [source, receiver], of the powers above 0 and within `prune_db` of their link's strongest."""
    link, strongest = link_numbers(paths), largest(paths, power)
    kept = (power > 0) & (power >= strongest.ravel()[link] * 10 ** (-prune_db / 10) * (1 - 1e-12))
    total = np.bincount(link[kept], power[kept], strongest.size).astype(np.float64)
    mean = total / np.maximum(np.bincount(link[kept], minlength=strongest.size), 1)
    return total.reshape(strongest.shape), mean.reshape(strongest.shape)
