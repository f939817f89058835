"""Trace a layout again in a drawn city, through the same radio model, with a coarser search."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.checking.doubt.cities import City
from irsplan.layout.fit import fit_binds
from irsplan.layout.model import Layout, site_and_height, site_points
from irsplan.params.layout import Grid
from irsplan.params.trace import Trace
from irsplan.radio.depth import Depth, Floats, strongest_paths
from irsplan.radio.kappa import Legs, gain_table
from irsplan.radio.links import Links, RadioModel, masts_of
from irsplan.radio.table import GainTable
from irsplan.tracing.paths import PathTable
from irsplan.tracing.settings import TraceSettings
from irsplan.tracing.tracer import Sources, Tracer

_MAST_RAYS, _SITE_RAYS, _RECEIVER_RAYS = 50_000, 5000, 1000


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

    def links(self, city: City, checkpoints: Path | None = None, scheduler: str | None = None) -> Links:
        """Search a city for the links that can matter."""
        tracer, layout = Tracer(city.mesh(), checkpoints=checkpoints, scheduler=scheduler), self.layout
        sectors_m, sites_m = city.mounted(layout.sectors.position_m), city.mounted(site_points(layout.sites))
        masts_m, cells_m = masts_of(sectors_m)[0], city.receivers(layout.cells, self.grid)
        from_masts, from_sites = map(self._settings, (_MAST_RAYS, _SITE_RAYS), self.reordered)

        feeds = tracer.trace(from_masts, masts_m, sites_m)
        masts = Sources(masts_m, floors_db=self._floors_db(self.direct_reach, np.ones(len(masts_m))))
        direct = tracer.trace_groups(from_masts, [masts], cells_m)[0]
        sites = Sources(
            sites_m,
            max_range_m=self.search.max_range_m,
            floors_db=self._floors_db(self.reach, strongest_paths(feeds).max(axis=0)),
        )
        onward = tracer.trace_groups(from_sites, [sites], cells_m)[0]
        return Links(
            self.model.from_sectors(direct, sectors_m),
            self.model.from_sectors(feeds, sectors_m),
            self.model.medium.attenuated(onward),
        )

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

    def _settings(self, rays: int, reordered: bool) -> TraceSettings:
        """Drawn cities exist only in memory, where Sionna's solver cannot search them."""
        settings = TraceSettings.of_pipeline(self.search.model_copy(update={"engine": "native"}))
        if self.search.rays is None or self.search.engine != "native":
            settings = replace(settings, rays=rays, receiver_rays=_RECEIVER_RAYS)
        return replace(settings, prune_db=settings.prune_db + reordered * self.search.extra_depth_db)

    def _floors_db(self, reach: Depth, feed: Floats) -> Floats | None:
        if self.search.skip_db is None:
            return None
        return 10 * np.log10(reach.link_floors(feed, self.search.skip_db)[:, 0]) - self.search.prune_db


def _leg(paths: PathTable) -> Leg:
    gain, straight = strongest_paths(paths), paths.interactions == b""
    in_sight = np.zeros(gain.shape, np.bool_)
    in_sight[paths.source[straight], paths.receiver[straight]] = True
    return Leg(gain, in_sight)
