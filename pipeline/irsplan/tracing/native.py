"""The native engine: shoot once from every end point, and join the two ends of a link at facets and edges."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from cachetools import LRUCache
from numpy.typing import NDArray

from irsplan.arrays import Flags, Floats
from irsplan.console import Advance
from irsplan.machine.threads import in_threads
from irsplan.store import Store, digest, source_digest
from irsplan.tracing.field import route_gains
from irsplan.tracing.geometry.caster import Caster
from irsplan.tracing.geometry.edges import Geometry, build_geometry
from irsplan.tracing.geometry.welding import welded
from irsplan.tracing.hills import Crossings, Hills
from irsplan.tracing.kernel import Ints, Records, filled
from irsplan.tracing.paths import PathTable, dominant, joined, table_of_source
from irsplan.tracing.search.edge_pairs import EdgePairs, find_edge_pairs
from irsplan.tracing.search.glances import find_glanced, glance
from irsplan.tracing.search.one_edge import SpanColumns, find_once_diffracted, span_columns
from irsplan.tracing.search.routes import (
    ROUTE,
    Crowds,
    crowds_of,
    reflected_from_receivers,
    reflected_from_source,
    triangles_met,
    unobstructed,
)
from irsplan.tracing.search.two_edges import LastLegs, Search, find_twice_diffracted, list_last_legs, useful_last_legs
from irsplan.tracing.search.views import Views, join_views, look_from, points_per_cast
from irsplan.tracing.settings import MAX_REFLECTIONS, Job, amplitude_of
from irsplan.world.mesh import Mesh

Gains = NDArray[np.complex128]
_ROUTE_ROOM = 400_000


class FoundPaths:
    """The paths of one source so far, and what a further one needs to be kept."""

    def __init__(self, geometry: Geometry, caster: Caster, job: Job, index: int) -> None:
        self._geometry, self._caster, self._job, self._source_m = geometry, caster, job, job.sources_m[index]
        self._in_range, self._settings = job.in_range(index), job.settings_of(index)
        self._strongest = np.zeros(len(job.receivers_m))
        self._least = np.zeros(len(job.receivers_m))
        if (shadow_db := self._settings.shadow_db) is not None:
            distance_m = np.maximum(np.linalg.norm(job.receivers_m - self._source_m, axis=1), job.mesh.wavelength_m)
            self._least = 10 ** (-shadow_db / 20) / (2 * geometry.wavenumber * distance_m)
        self._kept: list[tuple[Records, Gains, Ints]] = []

    @property
    def cutoff(self) -> Floats:
        """The field gain, without the antenna, below which a route cannot be kept."""
        return np.where(self._in_range, self._weakest_kept / self._job.peak_amplitude, np.inf)

    @property
    def _weakest_kept(self) -> Floats:
        return np.maximum(self._settings.weakest_kept(self._strongest), self._least)

    def add_direct(self, source_m: Floats, receivers_m: Floats, hills: Crossings | None) -> None:
        """Add the straight paths. A hill weakens one that passes close above it, and bends one that it blocks."""
        routes = np.zeros(np.count_nonzero(self._in_range), ROUTE)
        receiver = routes["receiver"] = np.flatnonzero(self._in_range)
        routes["points"][:, 0], routes["points"][:, 1] = source_m, receivers_m[receiver]
        free, gains = self._clear(source_m, receivers_m[receiver]), self._gains(routes)
        if hills is not None:
            gains *= hills.amplitude[receiver]
            tips_m, ends_m = hills.tip_m[receiver], receivers_m[receiver]
            bent = ~free & hills.shadowed[receiver]
            bent[bent] = self._clear(source_m, tips_m[bent]) & self._clear(ends_m[bent], tips_m[bent])
            over, detour_m = routes[bent], _detour_m(source_m, tips_m[bent], ends_m[bent])
            over["steps"], over["items"][:, 1], over["points"][:, 1] = 1, -1, tips_m[bent]
            delayed = gains[bent] * np.exp(-1j * self._geometry.wavenumber * detour_m)
            self._keep(over, delayed, hills.triangle[over["receiver"]])
        self._keep(routes[free], gains[free])

    def add(self, list_routes: Callable[[Records], int]) -> None:
        """Add the routes that a kernel lists, if nothing blocks them."""
        routes = unobstructed(self._geometry, self._caster, filled(ROUTE, _ROUTE_ROOM, list_routes))
        if len(routes):
            self._keep(routes, self._gains(routes))

    def table(self, mesh: Mesh, origin_m: Floats) -> PathTable:
        """Return the paths that remain, in the scene's own coordinates."""
        routes, gains, triangle = map(np.concatenate, zip(*self._kept, strict=True))
        receivers_m, step = self._job.receivers_m, np.arange(routes["items"].shape[1])
        inner = (step > 0) & (step <= routes["steps"][:, None])
        used = slice(routes["steps"].max(initial=0) + 2)
        points = np.repeat(receivers_m[routes["receiver"], None], used.stop, axis=1)
        points[:, 0], points[inner[:, used]] = self._source_m, routes["points"][inner] + origin_m
        letters = np.where(inner, np.where(routes["items"] < 0, b"D", b"R"), b"")[:, 1:]
        interactions = np.ascontiguousarray(letters).view(f"S{letters.shape[1]}")[:, 0]
        met = mesh.name[triangle], mesh.material[triangle]
        paths = table_of_source(self._source_m, receivers_m, routes["receiver"], gains, interactions, points, met)
        return dominant(paths, self._settings)

    def _gains(self, routes: Records) -> Gains:
        return route_gains(self._geometry, routes, self._settings.polarization)

    def _clear(self, starts_m: Floats, ends_m: Floats) -> Flags:
        segments = np.hstack(np.broadcast_arrays(starts_m, ends_m - starts_m)).T.astype(np.float32)
        return ~self._caster.blocked(segments)

    def _keep(self, routes: Records, gains: Gains, crests: Ints | None = None) -> None:
        """Apply the antenna, and keep what is strong enough so far. Routes over a hill bring their own triangles."""
        if self._job.antenna:
            leaving = routes["points"][:, 1] - routes["points"][:, 0]
            gains = gains * self._job.antenna.amplitude(leaving / np.linalg.norm(leaving, axis=1, keepdims=True))
        amplitude = np.abs(gains)
        np.maximum.at(self._strongest, routes["receiver"], amplitude)
        strong = amplitude >= self._weakest_kept[routes["receiver"]]
        routes = routes.compress(strong)
        met = triangles_met(self._geometry, routes) if crests is None else crests[strong]
        self._kept.append((routes, gains[strong], met))


def _detour_m(start_m: Floats, tips_m: Floats, ends_m: Floats) -> Floats:
    first, second, straight = np.linalg.norm([tips_m - start_m, ends_m - tips_m, ends_m - start_m], axis=2)
    return first + second - straight


# Each kind of path is sought in rounds, the likely strong ones first, so that later rounds can skip more.
_REFLECTION_ROUNDS = ((1, 2), (3, MAX_REFLECTIONS))  # by number of reflections
_ONE_EDGE_ROUNDS = ((0.99, 2.0), (0.2, 0.99), (0.0, 0.2))  # by reflectivity
_TWO_EDGE_ROUNDS = ((0, 0), (1, 1), (2, MAX_REFLECTIONS))  # by number of reflections before the second edge
_GLANCED_REFLECTIONS = 3  # the most on a diffracted path
_KEPT_BYTES, _KEPT_RAYS = 800_000_000, 3_000_000  # the views of so many rays take about that much
_ORIGIN_STEP_M = 2048.0
_FEW_SOURCES = 16  # up to this many, threads share out the receivers, not the sources
_RECEIVERS_PER_THREAD = 48
_Value = TypeVar("_Value")


class _Receivers(NamedTuple):
    """Some receivers, made ready for any source."""

    views: Views
    crowds: Crowds
    columns: SpanColumns
    legs: LastLegs | None
    ground_m: Floats | None  # its z under each, where there are hills


class NativeEngine:
    """Traces one scene. A link's paths depend only on the scene, the settings and its two ends."""

    def __init__(self, mesh: Mesh, store: Store) -> None:
        self._store, self._key = store, (source_digest("tracing"), mesh.cache_key)
        self.origin_m = _origin_near(mesh)
        mesh = replace(mesh, corners_m=mesh.corners_m - self.origin_m)
        corners_m, kept = self._stored("welded", tuple[Floats, Flags], welded, mesh)
        self.mesh = mesh = replace(mesh, corners_m=corners_m).only(kept)
        self.caster = Caster(mesh.corners_m)
        self.geometry, creases = self._stored("geometry", tuple[Geometry, Records], build_geometry, mesh, self.caster)
        self.hills = Hills(creases, mesh.corners_m[mesh.ground], mesh.wavelength_m) if len(creases) else None
        self._views: LRUCache[Any, Any] = LRUCache(_KEPT_BYTES, _bytes_of)
        self._pairs: dict[object, EdgePairs] = {}
        self._lock = threading.Lock()

    def trace(self, job: Job, sources: Sequence[int], advance: Advance) -> Iterator[tuple[int, PathTable]]:
        """Yield the paths of some of a job's sources. Advance by 1 for each receiver made ready."""
        if len(sources) <= _FEW_SOURCES and not job.settings.glance:
            yield from zip(sources, self._by_receivers(job, sources, advance), strict=True)
        else:
            yield from zip(sources, in_threads(self.prepare(job, advance), sources), strict=True)

    def prepare(self, job: Job, advance: Advance) -> Callable[[int], PathTable]:
        """Do the work that a job's sources share, and return the function that traces one, given its number."""

        def each_view() -> Iterator[Views]:
            for view in in_threads(partial(self._receiver_views, job), _parts(job.receivers_m)):
                yield view
                advance(len(view.points_m))

        if job.settings.glance:
            advance(len(job.receivers_m))
            return partial(self._glanced, job)
        pairs = self._edge_pairs(job)
        return partial(self._trace, job, self._ready(job, join_views(each_view())), pairs)

    def _by_receivers(self, job: Job, sources: Sequence[int], advance: Advance) -> list[PathTable]:
        """Trace all sources to a few receivers at a time."""

        def trace_to(receivers_m: Floats) -> list[PathTable]:
            views = self._receiver_views(job, receivers_m)
            key = "ready", receivers_m.tobytes(), job.settings.receiver_ray_count, len(views.spans), *_limits(job)
            ready = self._kept(key) or self._keep(job, key, self._ready(job, views))
            return [
                self._trace(replace(job, receivers_m=receivers_m), ready, pairs, source, own_views[source])
                for source in sources
            ]

        pairs, parts = self._edge_pairs(job), []
        own_views = dict(zip(sources, in_threads(partial(self._source_view, job), sources), strict=True))
        for tables in in_threads(trace_to, _parts(job.receivers_m)):
            parts.append(tables)
            advance(len(tables[0].receivers_m))
        return [
            joined([[tables[place]] for tables in parts], job.sources_m[[source]], job.receivers_m)
            for place, source in enumerate(sources)
        ]

    def _edge_pairs(self, job: Job) -> EdgePairs | None:
        settings = job.settings
        if settings.diffractions < 2:
            return None
        key = "pairs", min(settings.ray_count, settings.receiver_ray_count), *_limits(job)
        if key not in self._pairs:
            self._pairs[key] = self._stored(key, EdgePairs, find_edge_pairs, self.geometry, self.caster, settings)
        return self._pairs[key]

    def _kept(self, key: object) -> Any:
        with self._lock:
            return self._views.get(key)

    def _keep(self, job: Job, key: object, value: _Value) -> _Value:
        """Keep the latest views. Those of a large job would only push each other out, and it needs their memory."""
        with self._lock, suppress(ValueError):  # It is too large to keep.
            if len(job.receivers_m) * job.settings.receiver_ray_count > _KEPT_RAYS:
                self._views.clear()
            else:
                self._views[key] = value
        return value

    def _stored(self, name: object, kind: Any, work: Callable[..., _Value], *arguments: object) -> _Value:
        """Return something that follows from the scene alone, and takes far longer to make than to read."""
        key = digest(self._key, name)
        return cast(_Value, self._store.get(key, kind) or self._store.put(key, work(*arguments), kind))

    def _receiver_views(self, job: Job, receivers_m: Floats) -> Views:
        """Views that were made for weaker paths serve as well."""
        rays, cutoff = job.settings.receiver_ray_count, job.least_cutoff
        key = "receivers", receivers_m.tobytes(), rays, *_limits(job)
        if (kept := self._kept(key)) is None or kept[0] > cutoff:
            look = partial(look_from, self.geometry, self.caster, job.settings, ray_count=rays, cutoff=cutoff)
            casts = _parts(receivers_m - self.origin_m, points_per_cast(self.geometry, rays))
            kept = self._keep(job, key, (cutoff, join_views(map(look, casts))))
        return cast(Views, kept[1])

    def _ready(self, job: Job, views: Views) -> _Receivers:
        geometry, settings = self.geometry, job.settings
        legs = list_last_legs(geometry, views, settings.double_reflections) if settings.diffractions == 2 else None
        ground_m = self.hills.heights.at(views.points_m) if self.hills else None
        return _Receivers(views, crowds_of(views.points_m), span_columns(geometry, views), legs, ground_m)

    def _source_view(self, job: Job, index: int) -> Views:
        """Look at full depth, since later jobs have other receivers and other floors."""
        settings, point = job.settings, job.sources_m[[index]] - self.origin_m
        rays, cutoff = job.settings_of(index).ray_count, amplitude_of(settings.floor_db) / job.peak_amplitude
        key = "source", point.tobytes(), rays, cutoff, *_limits(job)
        if (view := self._kept(key)) is None:
            _, nodes, spans = look_from(self.geometry, self.caster, settings, point, rays, cutoff)
            view = Views(point, nodes.copy(), spans.take(np.lexsort((-spans["reflectivity"], spans["edge"]))))
            self._keep(job, key, view)
        return cast(Views, view)

    def _glanced(self, job: Job, index: int) -> PathTable:
        """Trace from the source's view alone, with no view of any receiver."""
        geometry, settings, found = self.geometry, job.settings, FoundPaths(self.geometry, self.caster, job, index)
        view, points_m, hills = self._source_view(job, index), job.receivers_m - self.origin_m, None
        if self.hills and settings.diffractions:
            hills = self.hills.between(view.points_m[0], points_m, self.hills.heights.at(points_m))
        found.add_direct(view.points_m[0], points_m, hills)
        rays = settings.receiver_ray_count, min(settings.glance, settings.reflections + 1)
        ends = geometry, view, glance(geometry, self.caster, view.points_m[0], points_m, *rays)
        found.add(
            partial(reflected_from_source, geometry, view, crowds_of(points_m), found.cutoff, (1, MAX_REFLECTIONS))
        )
        mirrors = ends[2].nodes[: np.searchsorted(ends[2].nodes["order"], settings.reflections, side="right")]
        found.add(partial(reflected_from_receivers, geometry, view, ends[2]._replace(nodes=mirrors), found.cutoff))
        for orders in ((0, 0), (1, min(settings.reflections, _GLANCED_REFLECTIONS))) if settings.diffractions else ():
            found.add(partial(find_glanced, *ends, found.cutoff, orders))
        return found.table(self.mesh, self.origin_m)

    def _trace(
        self, job: Job, ready: _Receivers, pairs: EdgePairs | None, index: int, view: Views | None = None
    ) -> PathTable:
        geometry, settings, found = self.geometry, job.settings, FoundPaths(self.geometry, self.caster, job, index)
        ends = geometry, view or self._source_view(job, index), ready.views
        hills = None
        if self.hills and ready.ground_m is not None and settings.diffractions:
            hills = self.hills.between(ends[1].points_m[0], ready.views.points_m, ready.ground_m)
        found.add_direct(ends[1].points_m[0], ready.views.points_m, hills)
        for orders in _REFLECTION_ROUNDS:
            found.add(partial(reflected_from_source, geometry, ends[1], ready.crowds, found.cutoff, orders))
        found.add(partial(reflected_from_receivers, *ends, found.cutoff))
        for limits in _ONE_EDGE_ROUNDS if settings.diffractions else ():
            found.add(partial(find_once_diffracted, *ends, ready.columns, found.cutoff, limits, settings.reflections))
        if ready.legs is not None and pairs is not None:
            sorted_at = np.zeros(len(job.receivers_m))
            for orders in _TWO_EDGE_ROUNDS:
                cutoff = found.cutoff
                if np.mean(cutoff > 2 * sorted_at) > 0.02:  # legs with older, lower cutoffs only skip less
                    sorted_at, legs = cutoff, useful_last_legs(geometry, ready.legs, cutoff)
                search = Search(ends[1], ready.views, cutoff, legs, settings.reflections)
                found.add(partial(find_twice_diffracted, geometry, search, pairs, settings.double_reflections, orders))
        return found.table(self.mesh, self.origin_m)


def _origin_near(mesh: Mesh) -> Floats:
    """Return a round point near the scene's middle. Rays are cast in single precision, so they count from there."""
    middle_m = np.median(mesh.corners_m.reshape(-1, 3), axis=0) if len(mesh.corners_m) else np.zeros(3)
    return np.round(middle_m / _ORIGIN_STEP_M) * _ORIGIN_STEP_M + 0.0


def _limits(job: Job) -> tuple[int, int, int]:
    """Return all of the settings that shapes a view, but for its rays and its cutoff."""
    return job.settings.reflections, job.settings.diffractions, job.settings.double_reflections


def _parts(points_m: Floats, size: int = _RECEIVERS_PER_THREAD) -> list[Floats]:
    return [points_m[first : first + size] for first in range(0, len(points_m), size)]


def _bytes_of(value: Any) -> int:
    return sum(map(_bytes_of, value)) if isinstance(value, tuple) else getattr(value, "nbytes", 0)
