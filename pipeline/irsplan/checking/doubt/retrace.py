"""Trace a layout again in a drawn city, through the same radio model, with a coarser search."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.checking.doubt.cities import City
from irsplan.code_hash import hash_sources, needed_sources
from irsplan.layout.fit import fit_binds
from irsplan.layout.model import Layout, site_and_height, site_points
from irsplan.params.layout import Grid
from irsplan.params.trace import Trace
from irsplan.radio.depth import Depth, Floats, strongest_paths
from irsplan.radio.kappa import Legs, gain_table
from irsplan.radio.links import Links, RadioModel, masts_of
from irsplan.radio.survey import Survey
from irsplan.radio.table import GainTable
from irsplan.tracing.mesh import Mesh
from irsplan.tracing.paths import PathTable
from irsplan.tracing.tracer import Tracer


class Leg(NamedTuple):
    """Some links: the gain of each one's strongest path, and whether it is in line of sight."""

    gain: Floats
    in_sight: NDArray[np.bool_]


class Tables(NamedTuple):
    """The gains in one drawn city."""

    gains: GainTable
    direct: Leg  # [sector, cell]
    feed: Leg  # [sector, site, height]
    onward: Leg  # [site, height, cell]


@dataclass(frozen=True)
class CitySearch:
    """All that the paths of one city depend on, so that it can be sent to a worker."""

    mesh: Mesh
    sectors_m: Floats
    ends_m: tuple[Floats, Floats, Floats]  # masts, site points and cells
    search: Trace
    depths: tuple[Depth, Depth]
    reordered: tuple[bool, bool]

    def paths(self, checkpoints: Path | None = None) -> Links:
        """Return the paths between isotropic antennas, from masts rather than sectors."""
        survey = Survey(Tracer(self.mesh, checkpoints=checkpoints), self.search)
        return survey.in_drawn_city(self.ends_m, self.depths, self.reordered)

    @cached_property
    def digest(self) -> str:
        """Equal for searches that give equal paths."""
        code = hash_sources(needed_sources(Survey.__module__).values())
        ends = [points.tobytes() for points in self.ends_m]
        described = code, self.mesh.digest, ends, self.search, self.depths, self.reordered
        return hashlib.sha256(repr(described).encode()).hexdigest()


@dataclass(frozen=True)
class Retracer:
    """What to trace in every city, and how deep."""

    layout: Layout
    azimuth_deg: Floats  # [site, orientation]
    model: RadioModel
    kinds: Collection[str]
    half_space_gain: float
    grid: Grid
    search: Trace
    reordered: tuple[bool, bool]  # whether the masts' paths, and the sites', need the extra depth
    direct_reach: Depth  # the strongest sector's power and antenna, over the least power that matters
    reach: Depth  # of the devices

    def search_of(self, city: City) -> CitySearch:
        """Describe the search for a city's links that can matter."""
        sectors_m, sites_m = city.mounted(self.layout.sectors.position_m), city.mounted(site_points(self.layout.sites))
        ends_m = masts_of(sectors_m)[0], sites_m, city.receivers(self.layout.cells, self.grid)
        mesh = replace(city.mesh(), scene=None)
        return CitySearch(mesh, sectors_m, ends_m, self.search, (self.direct_reach, self.reach), self.reordered)

    def tables(self, links: Links) -> Tables:
        """Make the gain tables of a city's links, for every site."""
        legs, sites = Legs(self.layout, links, self.model, self.azimuth_deg), self.layout.sites
        gains = gain_table(legs, half_space_gain=self.half_space_gain, min_gain_db=None, frame=None, kinds=self.kinds)
        gains = replace(gains, site_fit_binds=fit_binds(sites))

        def by_site(values: NDArray[np.generic]) -> NDArray[np.generic]:
            unfolded = np.zeros((*sites.height_m.shape, values.shape[1]), values.dtype)
            unfolded[site_and_height(sites)] = values
            return unfolded

        feed = (np.moveaxis(by_site(values.T), 2, 0) for values in _leg(links.bs_site))
        return Tables(gains, _leg(links.bs_cell), Leg._make(feed), Leg._make(map(by_site, _leg(links.site_cell))))


def _leg(paths: PathTable) -> Leg:
    gain, straight = strongest_paths(paths), paths.interactions == b""
    in_sight = np.zeros(gain.shape, np.bool_)
    in_sight[paths.source[straight], paths.receiver[straight]] = True
    return Leg(gain, in_sight)
