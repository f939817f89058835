"""The search for a layout's paths, between isotropic antennas and only as deep as can matter."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.constants import c
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from irsplan.arrays import Flags, Floats, Indices
from irsplan.layout.model import Layout, site_points
from irsplan.params.propagation import Trace
from irsplan.radio.links import Depth, Links, cut_to_depth, masts_of, strongest_paths
from irsplan.store import digest
from irsplan.tracing.paths import PathTable
from irsplan.tracing.settings import Origin, Quality, TraceSettings

if TYPE_CHECKING:
    from irsplan.tracing.scene import Scene

_NEAR_MISS = 0.01  # cells that need at most this much more depth are searched apart from those that need far more
_WELL_FED_M = 40  # a feed as strong as that of free space over this distance
_USUAL_PEAK_DB = 20  # of a sector's antenna
_MAP_EXTRA_DB = {"map": 14, "deep map": 20}  # the most of `extra_depth_db` that a map takes
_FEED_RAYS, _FEED_HITS = 200, 3  # of a mount's glance: there are few, and no scattered power feeds a surface
_TOGETHER_M, _HALO_M = 100, 150  # ends in blocks of this side that touch share a cut-out, which reaches so much further
_FAR_M, _MANY_RAYS = 250, 100_000


class Ends(NamedTuple):
    """The end points of all links, each as [point, 3]."""

    sectors_m: Floats
    sites_m: Floats
    cells_m: Floats

    @classmethod
    def of(cls, layout: Layout) -> "Ends":
        """Return a layout's."""
        return cls(layout.sectors.position_m, site_points(layout.sites), layout.cells.position_m)


def map_quality(ideal: bool) -> Quality:
    """Return the quality of a map's search, with ideal walls or under the street model."""
    return "deep map" if ideal else "map"


def touching_groups(block: Floats) -> list[Flags]:
    """Mark the points of each group of blocks that touch, at a side or a corner. `block` is [point, 2], in blocks."""
    blocks, own = np.unique(block, axis=0, return_inverse=True)
    touching = KDTree(blocks).sparse_distance_matrix(KDTree(blocks), 1.5)
    count, group = connected_components(touching, directed=False)
    return [group[own] == number for number in range(count)]


def _neighbourhoods(ends: Ends) -> Iterator[tuple[Indices, Indices, Floats]]:
    """Yield the sites and the cells that lie together, with two corners of the box around them."""
    block = np.floor(np.vstack([ends.sites_m, ends.cells_m])[:, :2] / _TOGETHER_M)
    for group in touching_groups(block):
        sites, cells = map(np.flatnonzero, np.split(group, [len(ends.sites_m)]))
        inside = block[group] * _TOGETHER_M
        yield sites, cells, np.array([inside.min(axis=0) - _HALO_M, inside.max(axis=0) + _TOGETHER_M + _HALO_M])


@dataclass(frozen=True)
class Search:
    """The `trace` section, and how deep it must go. Without a depth, no link is skipped."""

    trace: Trace
    frequency_hz: float
    quality: Quality = "full"
    # Whose paths keep `extra_depth_db` more, as a pattern or a loss will reorder them.
    reordered: tuple[Origin, ...] = ()
    peak_db: float = 0  # the sectors' largest antenna gain, by which a mast's paths may start below the floor
    direct_depth: Depth | None = None
    depth: Depth | None = None  # of the links from the sites
    # A new search goes this deep, so that a link budget that is a little better needs none. No result depends on it.
    spare_depth: Depth | None = field(default=None, compare=False)
    # In a town, the masts' paths are the map's, of this quality, and mounts are traced in a cut-out around each hole.
    town: Quality | None = None

    def for_maps(self, *, ideal: bool) -> "Search":
        """Return the search from the sources alone. With `ideal` walls no power is scattered, so it goes deeper.

        It depends on no antenna and no goal, so a change of those searches nothing.
        """
        trace = self.trace.without("skip_db")
        return Search(trace, self.frequency_hz, map_quality(ideal), ("masts", "sites"), _USUAL_PEAK_DB)

    def settings(self, origin: Origin) -> TraceSettings:
        """Return what the tracer is asked for."""
        if origin == "masts" and self.town:
            return Search(self.trace, self.frequency_hz, self.town, ("masts",), _USUAL_PEAK_DB).settings(origin)
        settings = TraceSettings.of(self.trace, origin, self.quality, self.frequency_hz)
        extra_db = min(self.trace.extra_depth_db, _MAP_EXTRA_DB.get(self.quality, np.inf))
        return replace(
            settings,
            prune_db=settings.prune_db + (origin in self.reordered) * extra_db,
            floor_db=settings.floor_db - (origin == "masts") * max(self.peak_db, 0),
        )

    def paths(self, scene: "Scene", ends: Ends) -> Links:
        """Return the paths of all links. They start at masts, not yet at sectors."""
        return Links(self.direct(scene, ends), *self.by_way_of_sites(scene, ends))

    def direct(self, scene: "Scene", ends: Ends) -> PathTable:
        """Return those from the masts to the cells, which depend on no site."""
        masts_m = masts_of(ends.sectors_m)[0]
        floors_db = self._floors_db(self._link_floors(self.direct_depth, np.ones(len(masts_m)))[:, 0])
        return scene.paths(
            self.settings("masts"), masts_m, ends.cells_m, floors_db=floors_db, label=self._label("masts")
        )

    def feeds(self, scene: "Scene", ends: Ends) -> PathTable:
        """Return those from the masts to the sites."""
        settings = self.settings("masts")
        if settings.glance:
            prune_db = self.trace.prune_db + self.trace.extra_depth_db
            settings = replace(settings, receiver_rays=_FEED_RAYS, glance=_FEED_HITS, prune_db=prune_db, shadow_db=None)
        return scene.paths(settings, masts_of(ends.sectors_m)[0], ends.sites_m, label=self._label("masts"))

    def by_way_of_sites(self, scene: "Scene", ends: Ends) -> tuple[PathTable, PathTable]:
        """Return the feeds, and the paths from the sites to the cells."""
        feeds = self.feeds(scene, ends)
        feed, depth, skip_db = strongest_paths(feeds).max(axis=0), self.depth, self.trace.skip_db
        if depth is None or skip_db is None or self.quality != "full":  # A draft gives no cell a second search.
            return feeds, self._onward(scene, ends, feed, self._link_floors(depth, feed)[:, 0])
        key = digest("depth searched", scene, replace(self, depth=None), ends)
        searched = scene.store.get(key, Depth)
        if searched is None or not searched.holds(depth):
            searched = scene.store.put(key, self.spare_depth or depth, Depth)
        usual = searched.link_floors(feed, skip_db)
        paths = self._onward(scene, ends, feed, usual[:, 0])
        floors = searched.link_floors(feed, skip_db, strongest_paths(paths))
        deeper_by = (floors / usual).min(axis=0, initial=1)
        for hard in ((deeper_by < 1) & (deeper_by >= _NEAR_MISS), deeper_by < _NEAR_MISS):
            if hard.any():
                deeper = self._onward(scene, ends, feed, floors[:, hard].min(axis=1), hard)
                paths = paths.with_receivers_from(deeper, hard)
        return feeds, cut_to_depth(paths, depth, feed, skip_db, self.trace.prune_db)

    def in_sight(self, scene: "Scene", sites_m: Floats, cells_m: Floats) -> Flags:
        """Tell which links [site point, cell] are in range and have a line of sight."""
        settings = TraceSettings(reflections=0, diffractions=0, double_reflections=0, rays=100)
        if self.town:
            settings = replace(settings, glance=1, receiver_rays=8)
        paths = scene.paths(settings, sites_m, cells_m, max_range_m=self.trace.max_range_m, label="What the sites see")
        return paths.link_gain() > 0

    def _onward(
        self, scene: "Scene", ends: Ends, feed: Floats, link_floors: Floats, hard: Flags | None = None
    ) -> PathTable:
        """Trace from the sites to all cells, or to the `hard` ones."""
        if not self.town:
            return self._from_sites(scene, ends, feed, link_floors, hard)
        wanted = np.ones(len(ends.cells_m), np.bool_) if hard is None else hard
        none = scene.paths(self.settings("sites"), ends.sites_m, ends.cells_m[:0])
        paths, place = replace(none, receivers_m=ends.cells_m[wanted]), np.cumsum(wanted) - 1
        for sites, cells, box_m in _neighbourhoods(ends):
            if len(sites) and wanted[cells].any():
                near = ends._replace(sites_m=ends.sites_m[sites], cells_m=ends.cells_m[cells])
                own = None if hard is None else hard[cells]
                found = self._from_sites(scene.cut_out(*box_m), near, feed[sites], link_floors[sites], own)
                paths = paths.with_links(found, sites, place[cells[wanted[cells]]])
        return paths

    def _from_sites(
        self, scene: "Scene", ends: Ends, feed: Floats, link_floors: Floats, hard: Flags | None
    ) -> PathTable:
        """A site close to a mast can use weak paths to far cells. Those are narrow beams, so it shoots more rays."""
        settings, rays = self.settings("sites"), None
        if self.trace.rays is None and settings.engine == "native" and not settings.glance:
            is_well_fed = feed >= (c / self.frequency_hz / (4 * np.pi * _WELL_FED_M)) ** 2
            rays = tuple(
                _MANY_RAYS
                if well_fed and np.any(np.linalg.norm(ends.cells_m - site_m, axis=1) > _FAR_M)
                else settings.ray_count
                for site_m, well_fed in zip(ends.sites_m, is_well_fed, strict=True)
            )
        return scene.paths(
            settings,
            ends.sites_m,
            ends.cells_m if hard is None else ends.cells_m[hard],
            max_range_m=self.trace.max_range_m,
            floors_db=self._floors_db(link_floors),
            rays=rays,
            label=self._label("sites") if hard is None else "Hard cells",
        )

    def _link_floors(self, depth: Depth | None, feed: Floats) -> Floats:
        skip_db = self.trace.skip_db
        return np.zeros((len(feed), 1)) if depth is None or skip_db is None else depth.link_floors(feed, skip_db)

    def _floors_db(self, link_floors: Floats) -> Floats:
        """Go a hair below each floor, so that rounding cannot lose a path that the cut to depth would keep."""
        return 10 * np.log10(np.maximum(link_floors, 1e-99)) - self.trace.prune_db - 1e-6

    def _label(self, origin: Origin) -> str | None:
        return f"Paths from the {origin}" if self.quality == "full" else None
