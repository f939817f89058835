"""Trace what a layout needs, between isotropic antennas and only as deep as can matter."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.constants import c

from irsplan.params.trace import Trace
from irsplan.radio.depth import Depth, Floats, strongest_paths
from irsplan.radio.links import Links
from irsplan.tracing.paths import PathTable
from irsplan.tracing.settings import Purpose, TraceSettings
from irsplan.tracing.tracer import Sources, Tracer

_NEAR_MISS = 0.01  # cells that need at most this much more depth are searched apart from those that need far more
_WELL_FED_M = 40  # a feed as strong as that of free space over this distance
_FAR_M, _MANY_RAYS = 250, 100_000


class Survey:
    """Traces links with the search that the `trace` section describes.

    With `reordered`, a search keeps `extra_depth_db` more, since a pattern or a loss will reorder its paths.
    `peak_db` is the sectors' largest antenna gain, by which a mast's paths may start below the floor.
    """

    def __init__(self, tracer: Tracer, search: Trace, peak_db: float = 0) -> None:
        self._tracer, self._search, self._peak_db = tracer, search, max(peak_db, 0)

    def from_masts(
        self, masts_m: Floats, points_m: Floats, *, reordered: bool, coarse: bool = False, label: str | None = None
    ) -> PathTable:
        """Trace from the masts to some points. A `coarse` search is good enough for a map or a ranking."""
        settings = self._settings("map" if coarse else "masts", reordered)
        settings = replace(settings, floor_db=settings.floor_db - self._peak_db)
        return self._tracer.trace(settings, masts_m, points_m, label=label)

    def from_sites(
        self, sites_m: Floats, cells_m: Floats, depth: Depth | None, feed: Floats, *, reordered: bool
    ) -> PathTable:
        """Trace from site points to cells: all links that `depth` keeps, or simply all."""
        settings, skip_db, label = self._settings("sites", reordered), self._search.skip_db, "Paths from the sites"
        sites = self._sites(settings, sites_m, cells_m, feed)
        if depth is None or skip_db is None:
            return self._down_to(np.zeros(len(sites_m)), settings, sites, cells_m, label)
        usual = depth.link_floors(feed, skip_db)
        paths = self._down_to(usual[:, 0], settings, sites, cells_m, label)
        floors = depth.link_floors(feed, skip_db, strongest_paths(paths))
        deeper_by = (floors / usual).min(axis=0, initial=1)
        for hard in ((deeper_by < 1) & (deeper_by >= _NEAR_MISS), deeper_by < _NEAR_MISS):
            if hard.any():
                again = self._down_to(floors[:, hard].min(axis=1), settings, sites, cells_m[hard], "Hard cells")
                paths = paths.with_receivers_from(again, hard)
        return paths

    def in_sight(self, sites_m: Floats, cells_m: Floats, *, label: str | None = None) -> NDArray[np.bool_]:
        """Tell which links [site point, cell] are in range and have a line of sight."""
        settings = TraceSettings(reflections=0, diffractions=0, double_reflections=0, rays=100)
        paths = self._tracer.trace(settings, sites_m, cells_m, max_range_m=self._search.max_range_m, label=label)
        return paths.link_gain() > 0

    def in_drawn_city(
        self, ends_m: tuple[Floats, Floats, Floats], depths: tuple[Depth, Depth], reordered: tuple[bool, bool]
    ) -> Links:
        """Trace between masts, site points and cells with fewer rays, and give no cell a second, deeper search.

        The two `depths`, and the two flags, are those of the masts and of the sites.
        """
        (masts_m, sites_m, cells_m), skip_db = ends_m, self._search.skip_db
        from_masts = self._settings("drawn masts", reordered[0])
        from_sites = self._settings("drawn sites", reordered[1])
        feeds = self._tracer.trace(from_masts, masts_m, sites_m)
        feed = strongest_paths(feeds).max(axis=0)
        direct_floors, onward_floors = (
            np.zeros(len(fed)) if skip_db is None else depth.link_floors(fed, skip_db)[:, 0]
            for depth, fed in zip(depths, (np.ones(len(masts_m)), feed), strict=True)
        )
        direct = self._down_to(direct_floors, from_masts, Sources(masts_m), cells_m)
        sites = self._sites(from_sites, sites_m, cells_m, feed)
        return Links(direct, feeds, self._down_to(onward_floors, from_sites, sites, cells_m))

    def _sites(self, settings: TraceSettings, sites_m: Floats, cells_m: Floats, feed: Floats) -> Sources:
        """A site close to a mast can use weak paths to far cells. Those are narrow beams, so it shoots more rays."""
        sites = Sources(sites_m, max_range_m=self._search.max_range_m)
        if self._search.rays is not None or settings.engine != "native":
            return sites
        is_well_fed = feed >= (c / self._tracer.frequency_hz / (4 * np.pi * _WELL_FED_M)) ** 2
        rays = [
            _MANY_RAYS if well_fed and np.any(np.linalg.norm(cells_m - site_m, axis=1) > _FAR_M) else settings.ray_count
            for site_m, well_fed in zip(sites_m, is_well_fed, strict=True)
        ]
        return sites._replace(rays=tuple(rays))

    def _down_to(
        self, link_floors: Floats, settings: TraceSettings, sources: Sources, cells_m: Floats, label: str | None = None
    ) -> PathTable:
        """Go a hair below each floor, so that rounding cannot lose a path that the cut to depth would keep."""
        floors_db = 10 * np.log10(np.maximum(link_floors, 1e-99)) - self._search.prune_db - 1e-6
        return self._tracer.trace_groups(settings, [sources._replace(floors_db=floors_db)], cells_m, label=label)[0]

    def _settings(self, purpose: Purpose, reordered: bool) -> TraceSettings:
        settings = TraceSettings.of_pipeline(self._search, purpose, self._tracer.frequency_hz)
        return replace(settings, prune_db=settings.prune_db + reordered * self._search.extra_depth_db)
