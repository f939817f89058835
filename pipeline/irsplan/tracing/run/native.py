"""The native engine: shoot once from every end point, and join the two ends of a link at facets and edges."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from irsplan.console import Advance
from irsplan.machine.threads import in_threads
from irsplan.tracing.fields.hills import Hills
from irsplan.tracing.geometry.caster import Caster, casting_in_own_threads
from irsplan.tracing.geometry.prepared import build_geometry
from irsplan.tracing.geometry.welding import welded
from irsplan.tracing.kernel import Flags, Floats
from irsplan.tracing.mesh import Mesh
from irsplan.tracing.paths import PathTable, joined
from irsplan.tracing.run.findings import Findings
from irsplan.tracing.run.job import Job
from irsplan.tracing.search.edge_pairs import EdgePairs, find_edge_pairs
from irsplan.tracing.search.one_edge import SpanColumns, find_once_diffracted, span_columns
from irsplan.tracing.search.routes import (
    reflected_from_receivers,
    reflected_from_source,
)
from irsplan.tracing.search.two_edges import LastLegs, Search, find_twice_diffracted, list_last_legs, useful_last_legs
from irsplan.tracing.search.views import Views, join_views, look_from, points_per_cast
from irsplan.tracing.settings import MAX_REFLECTIONS, TraceSettings, amplitude_of

# Each kind of path is sought in rounds, the likely strong ones first, so that later rounds can skip more.
_REFLECTION_ROUNDS = ((1, 2), (3, MAX_REFLECTIONS))  # by number of reflections
_ONE_EDGE_ROUNDS = ((0.99, 2.0), (0.2, 0.99), (0.0, 0.2))  # by reflectivity
_TWO_EDGE_ROUNDS = ((0, 0), (1, 1), (2, MAX_REFLECTIONS))  # by number of reflections before the second edge
_REMEMBERED_BYTES = 800_000_000
_ORIGIN_STEP_M = 2048.0
_FEW_SOURCES = 16  # up to this many, threads share out the receivers, not the sources
_RECEIVERS_PER_THREAD = 48


@dataclass(frozen=True)
class _Receivers:
    """Some receivers, made ready for any source."""

    views: Views
    columns: SpanColumns
    legs: LastLegs | None
    ground_m: Floats | None  # its z under each, where there are hills


class NativeEngine:
    """Traces one scene. A link's paths depend only on the scene, the settings and its two ends."""

    def __init__(self, mesh: Mesh) -> None:
        self.origin_m = _origin_near(mesh)
        self.mesh = mesh = welded(replace(mesh, corners_m=mesh.corners_m - self.origin_m))
        self.caster = Caster(mesh)
        self.geometry, creases = build_geometry(mesh, self.caster)
        self.hills = Hills(creases, mesh.corners_m[mesh.ground], mesh.wavelength_m) if len(creases) else None
        self._settings: TraceSettings | None = None
        self._forget()

    def _forget(self) -> None:
        """Free what is kept for later jobs with the same settings."""
        self._sources: dict[tuple[bytes, int, float], Views] = {}
        self._source_bytes = 0
        self._receivers: tuple[tuple[bytes, float], _Receivers] | None = None
        self._pairs: tuple[Flags, EdgePairs] | None = None  # and the edges that they start from

    def trace(self, job: Job, sources: Sequence[int], advance: Advance) -> Iterator[tuple[int, PathTable]]:
        """Yield the paths of some of a job's sources. Advance by 1 for each receiver made ready."""
        with casting_in_own_threads():
            if len(job.sources_m) <= _FEW_SOURCES:
                yield from zip(sources, self._by_receivers(job, sources, advance), strict=True)
            else:
                yield from zip(sources, in_threads(self.prepare(job, advance), sources), strict=True)

    def release(self) -> None:
        """Free the latest receivers."""
        self._receivers = None

    def prepare(self, job: Job, advance: Advance) -> Callable[[int], PathTable]:
        """Do the work that a job's sources share, and return the function that traces one, given its number."""
        pairs, key = self._start(job), (job.receivers_m.tobytes(), job.least_cutoff)
        if self._receivers is None or self._receivers[0] != key:  # the next job often has the same receivers
            self.release()
            self._receivers = key, self._ready(job, in_threads, advance)
        return partial(self._trace, job, self._receivers[1], pairs)

    def _by_receivers(self, job: Job, sources: Sequence[int], advance: Advance) -> list[PathTable]:
        """Trace all sources to a few receivers at a time, whose views are then dropped."""

        def trace_to(receivers_m: Floats) -> list[PathTable]:
            part = replace(job, receivers_m=receivers_m)
            ready = self._ready(part, map, lambda _: None)
            return [self._trace(part, ready, pairs, source) for source in sources]

        pairs, parts = self._start(job), []
        for tables in in_threads(trace_to, _in_turn(job.receivers_m, _RECEIVERS_PER_THREAD)):
            parts.append(tables)
            advance(len(tables[0].receivers_m))
        return [
            joined([[tables[place]] for tables in parts], job.sources_m[[source]], job.receivers_m)
            for place, source in enumerate(sources)
        ]

    def _start(self, job: Job) -> EdgePairs | None:
        """Return the edge pairs that a job needs. With few sources, those are the pairs from the edges they light."""
        settings = job.settings
        if settings != self._settings:
            self._forget()
            self._settings = settings
        every = np.ones(len(self.geometry.edges), np.bool_)
        starts = every.copy()
        if len(job.sources_m) <= _FEW_SOURCES:
            starts[:] = False
            for view in in_threads(partial(self._source_view, job), range(len(job.sources_m))):
                starts[view.spans["edge"][view.spans["order"] <= settings.double_reflections]] = True
        if settings.diffractions < 2:
            return None
        if self._pairs is None or np.any(starts & ~self._pairs[0]):
            self._pairs = starts, find_edge_pairs(self.geometry, self.caster, settings, starts, every)
        return self._pairs[1]

    def _ready(self, job: Job, mapping: Callable[..., Iterator[Views]], advance: Advance) -> _Receivers:
        def each_view() -> Iterator[Views]:
            look = partial(look_from, geometry, self.caster, settings, ray_count=rays, cutoff=job.least_cutoff)
            for view in mapping(look, _in_turn(job.receivers_m - self.origin_m, points_per_cast(geometry, rays))):
                yield view
                advance(len(view.points_m))

        geometry, settings, rays = self.geometry, job.settings, job.settings.receiver_ray_count
        views = join_views(each_view())
        legs = list_last_legs(geometry, views, settings.double_reflections) if settings.diffractions == 2 else None
        ground_m = self.hills.heights.at(views.points_m) if self.hills else None
        return _Receivers(views, span_columns(geometry, views), legs, ground_m)

    def _source_view(self, job: Job, index: int) -> Views:
        """Look at full depth and remember it, since later jobs have other receivers and other floors."""
        settings, point = job.settings, job.sources_m[[index]] - self.origin_m
        rays, cutoff = job.settings_of(index).ray_count, amplitude_of(settings.floor_db) / job.peak_amplitude
        key = point.tobytes(), rays, cutoff
        if (view := self._sources.get(key)) is None:
            _, nodes, spans = look_from(self.geometry, self.caster, settings, point, rays, cutoff)
            view = Views(point, nodes.copy(), spans.take(np.lexsort((-spans["reflectivity"], spans["edge"]))))
            if self._source_bytes < _REMEMBERED_BYTES:
                self._sources[key] = view
                self._source_bytes += nodes.nbytes + spans.nbytes
        return view

    def _trace(self, job: Job, ready: _Receivers, pairs: EdgePairs | None, index: int) -> PathTable:
        geometry, settings, found = self.geometry, job.settings, Findings(self.geometry, self.caster, job, index)
        ends = geometry, self._source_view(job, index), ready.views
        hills = None
        if self.hills and ready.ground_m is not None and settings.diffractions:
            hills = self.hills.between(ends[1].points_m[0], ready.views.points_m, ready.ground_m)
        found.add_direct(ends[1].points_m[0], ready.views.points_m, hills)
        for orders in _REFLECTION_ROUNDS:
            found.add(partial(reflected_from_source, *ends, found.cutoff, orders))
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
        return found.table(self.mesh.labels, self.origin_m)


def _origin_near(mesh: Mesh) -> Floats:
    """Return a round point near the scene's middle. Rays are cast in single precision, so they count from there."""
    middle_m = np.median(mesh.corners_m.reshape(-1, 3), axis=0) if len(mesh.corners_m) else np.zeros(3)
    return np.round(middle_m / _ORIGIN_STEP_M) * _ORIGIN_STEP_M + 0.0


def _in_turn(points_m: Floats, size: int) -> list[Floats]:
    return [points_m[first : first + size] for first in range(0, len(points_m), size)]
