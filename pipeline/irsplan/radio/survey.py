"""Trace what a layout needs."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from irsplan.layout.model import Layout
from irsplan.layout.points import site_and_height, site_points, some_sites
from irsplan.layout.thinning import strong_and_spread
from irsplan.params.network import Antenna
from irsplan.params.trace import Trace
from irsplan.radio.antennas import SectorAntenna
from irsplan.radio.links import Links
from irsplan.tracing.settings import TraceSettings
from irsplan.tracing.tracer import Sources, Tracer

_COARSE_SHARE_OF_RAYS = 0.04
_COARSE_REFLECTIONS = 4


class Survey:
    """Traces a layout's links with the search and the base station's antenna that the parameters describe."""

    def __init__(self, tracer: Tracer, search: Trace, antenna: Antenna) -> None:
        self._tracer, self._max_range_m = tracer, search.max_range_m
        self._settings = TraceSettings.of_pipeline(search)
        self._antenna = (
            SectorAntenna(**antenna.model_dump(exclude={"pattern"})) if antenna.pattern == "sector" else None
        )

    def with_fewer_sites(self, layout: Layout, max_count: int | None) -> Layout:
        """Keep at most `max_count` sites: ones that hear the base station well, spread over the target."""
        sites = layout.sites
        if max_count is None or len(sites.site_id) <= max_count:
            return layout
        strength = np.zeros(len(sites.site_id))
        np.maximum.at(
            strength, site_and_height(sites)[0], self._coarse_gains(layout, site_points(sites), "Choosing sites")
        )
        said = f"sites.max_count keeps {max_count:,} of {len(strength):,} candidate sites."
        chosen = some_sites(sites, strong_and_spread(sites.position_m, strength, max_count))
        return replace(layout, sites=chosen, notes=(*layout.notes, said))

    def links(self, layout: Layout) -> Links:
        """Trace the three kinds of link."""
        tracer, settings, sites = self._tracer, self._settings, site_points(layout.sites)
        station = Sources(layout.base_station_m, self._antenna)
        (bs_site,) = tracer.trace_groups(settings, [station], sites, label="Paths to the sites")
        groups = [station, Sources(sites, max_range_m=self._max_range_m)]
        bs_cell, site_cell = tracer.trace_groups(settings, groups, layout.cells.position_m, label="Paths to the cells")
        return Links(bs_cell=bs_cell, bs_site=bs_site, site_cell=site_cell)

    def area_gains(self, layout: Layout) -> NDArray[np.float64]:
        """Return β for every outdoor cell of the area. It serves only a map, so the search is coarse."""
        return self._coarse_gains(layout, layout.area_cells.position_m, "Map of the whole area")

    def _coarse_gains(self, layout: Layout, points_m: NDArray[np.float64], label: str) -> NDArray[np.float64]:
        coarse = replace(
            self._settings,
            rays=max(round(self._settings.ray_count * _COARSE_SHARE_OF_RAYS), 100),
            reflections=min(self._settings.reflections, _COARSE_REFLECTIONS),
            double_reflections=0,
        )
        paths = self._tracer.trace(coarse, layout.base_station_m, points_m, antenna=self._antenna, label=label)
        return paths.link_gain()[0]
