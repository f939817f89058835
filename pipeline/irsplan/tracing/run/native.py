"""The native engine: shoot once from every end point, and join the two ends of a link at facets and edges."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from irsplan.console import Advance
from irsplan.machine.threads import in_threads
from irsplan.tracing.fields.gains import route_gains
from irsplan.tracing.geometry.caster import Caster
from irsplan.tracing.geometry.prepared import Geometry, build_geometry
from irsplan.tracing.kernel import Flags, Floats, Records, filled
from irsplan.tracing.mesh import Mesh
from irsplan.tracing.paths import PathTable, dominant, table_of_source
from irsplan.tracing.run.job import Job
from irsplan.tracing.search.edge_pairs import EdgePairs, find_edge_pairs
from irsplan.tracing.search.one_edge import SpanColumns, find_once_diffracted, span_columns
from irsplan.tracing.search.routes import ROUTE, find_reflected, triangles_met, unobstructed
from irsplan.tracing.search.two_edges import LastLegs, Search, find_twice_diffracted, list_last_legs, useful_last_legs
from irsplan.tracing.search.views import Views, join_views, look_from
from irsplan.tracing.settings import MAX_REFLECTIONS, TraceSettings

# Each kind of path is sought in rounds, the likely strong ones first, so that later rounds can skip more.
_REFLECTION_ROUNDS = ((0, 2), (3, MAX_REFLECTIONS))  # by number of reflections
_ONE_EDGE_ROUNDS = ((0.99, 2.0), (0.2, 0.99), (0.0, 0.2))  # by the reflections' reflectivity
_TWO_EDGE_ROUNDS = ((0, 0), (1, 1), (2, MAX_REFLECTIONS))  # by number of reflections before the second edge
_ROUTE_ROOM = 200_000
_REMEMBERED_BYTES = 800_000_000
_FEW_POINTS = 64  # up to this many end points, it pays to find only the pairs between edges that they light


@dataclass(frozen=True)
class _Receivers:
    """Some receivers, made ready for any source."""

    key: bytes
    views: Views
    lit: SpanColumns
    legs: LastLegs | None


class NativeEngine:
    """Traces one scene. A link's paths depend only on the scene, the settings and its two ends."""

    def __init__(self, mesh: Mesh) -> None:
        self.caster = Caster(mesh)
        self.geometry = build_geometry(mesh, self.caster)
        self._settings: TraceSettings | None = None
        self._forget()

    def _forget(self) -> None:
        """Free what is kept for later jobs with the same settings."""
        self._views: dict[tuple[TraceSettings, bytes], Views] = {}
        self._view_bytes = 0
        self._receivers: _Receivers | None = None
        self._pairs: EdgePairs | None = None

    def trace(self, job: Job, sources: Sequence[int], advance: Advance) -> Iterator[tuple[int, PathTable]]:
        """Yield the paths of some of a job's sources. Advance by 1 for each receiver made ready."""
        return zip(sources, in_threads(self.prepare(job, advance), sources), strict=True)

    def release(self) -> None:
        """Free the latest receivers."""
        self._receivers = None

    def prepare(self, job: Job, advance: Advance) -> Callable[[int], PathTable]:
        """Do the work that a job's sources share, and return the function that traces one, given its number."""
        if job.settings != self._settings:
            self._forget()
            self._settings = job.settings
        ready = self._receivers_of(job, advance)
        pairs = self._pairs_for(job, ready.views) if job.settings.diffractions == 2 else None
        return partial(self._trace, job, ready, pairs)

    def _receivers_of(self, job: Job, advance: Advance) -> _Receivers:
        """Keep the latest, since the next job often has the same receivers."""

        def views() -> Iterator[Views]:
            for view in in_threads(partial(self._view, settings), job.receivers_m):
                yield view
                advance(1)

        settings, key = job.settings, job.receivers_m.tobytes()
        if self._receivers is None or self._receivers.key != key:
            self.release()
            joined = join_views(views())
            legs = (
                list_last_legs(self.geometry, joined, settings.double_reflections)
                if settings.diffractions == 2
                else None
            )
            self._receivers = _Receivers(key, joined, span_columns(self.geometry, joined), legs)
        return self._receivers

    def _view(self, settings: TraceSettings, point: Floats) -> Views:
        """Remember the first views, since a later job usually has the same points as its other end."""
        key = settings, point.tobytes()
        if (view := self._views.get(key)) is None:
            view = look_from(self.geometry, self.caster, settings, point)
            if self._view_bytes < _REMEMBERED_BYTES:
                self._views[key] = view
                self._view_bytes += view.nodes.nbytes + view.lit.nbytes
        return view

    def _pairs_for(self, job: Job, receivers: Views) -> EdgePairs:
        settings = job.settings
        find = partial(find_edge_pairs, self.geometry, self.caster, settings)
        if self._pairs is None:
            if len(job.sources_m) + len(job.receivers_m) <= _FEW_POINTS:
                sources = join_views([self._view(settings, point) for point in job.sources_m])
                return find(
                    _edges_lit(self.geometry, settings, sources), _edges_lit(self.geometry, settings, receivers)
                )
            every = np.ones(len(self.geometry.edges), np.bool_)
            self._pairs = find(every, every)
        return self._pairs

    def _trace(self, job: Job, ready: _Receivers, pairs: EdgePairs | None, index: int) -> PathTable:
        geometry, settings, receivers = self.geometry, job.settings, ready.views
        source = self._view(settings, job.sources_m[index])
        found = _Findings(self, job, index)
        for orders in _REFLECTION_ROUNDS:
            found.add(partial(find_reflected, geometry, source, receivers, found.cutoff, orders))
        for reflectivities in _ONE_EDGE_ROUNDS if settings.diffractions else ():
            search = (geometry, source, receivers, ready.lit, found.cutoff, reflectivities, settings.reflections)
            found.add(partial(find_once_diffracted, *search))
        if ready.legs is not None and pairs is not None:
            for orders in _TWO_EDGE_ROUNDS:
                legs = useful_last_legs(geometry, ready.legs, found.cutoff)
                both = Search(source, receivers, found.cutoff, legs, settings.reflections)
                found.add(partial(find_twice_diffracted, geometry, both, pairs, settings.double_reflections, orders))
        return found.table()


def _edges_lit(geometry: Geometry, settings: TraceSettings, views: Views) -> Flags:
    lit = np.zeros(len(geometry.edges), np.bool_)
    lit[views.lit["edge"][views.lit["order"] <= settings.double_reflections]] = True
    return lit


class _Findings:
    """The paths of one source so far, and what a further one needs to be kept."""

    def __init__(self, engine: NativeEngine, job: Job, index: int) -> None:
        self._engine, self._job, self._source_m = engine, job, job.sources_m[index]
        self._in_range, self._settings = job.in_range(index), job.settings_of(index)
        self._strongest = np.zeros(len(job.receivers_m))
        self._routes: list[Records] = []
        self._gains: list[NDArray[np.complex128]] = []

    @property
    def cutoff(self) -> Floats:
        """The field gain, without the antenna, below which a route cannot be kept."""
        peak = self._job.antenna.peak_amplitude if self._job.antenna else 1.0
        return np.where(self._in_range, self._settings.weakest_kept(self._strongest) / peak, np.inf)

    def add(self, list_routes: Callable[[Records], int]) -> None:
        """Test the routes that a kernel lists, and work out the fields of those that are free."""
        geometry, settings = self._engine.geometry, self._settings
        routes = unobstructed(geometry, self._engine.caster, filled(ROUTE, _ROUTE_ROOM, list_routes))
        gains = route_gains(geometry, routes, settings.polarization)
        if self._job.antenna:
            leaving = routes["points"][:, 1] - routes["points"][:, 0]
            gains *= self._job.antenna.amplitude(leaving / np.linalg.norm(leaving, axis=1, keepdims=True))
        amplitude = np.abs(gains)
        np.maximum.at(self._strongest, routes["receiver"], amplitude)
        strong = amplitude >= settings.weakest_kept(self._strongest)[routes["receiver"]]
        self._routes.append(routes[strong])
        self._gains.append(gains[strong])

    def table(self) -> PathTable:
        routes, receivers_m = np.concatenate(self._routes), self._job.receivers_m
        step = np.arange(routes["items"].shape[1])
        inner = (step > 0) & (step <= routes["steps"][:, None])
        points = np.where((inner | (step == 0))[..., None], routes["points"], receivers_m[routes["receiver"], None])
        letters = np.where(inner, np.where(routes["items"] < 0, b"D", b"R"), b"")[:, 1:]
        interactions = np.ascontiguousarray(letters).view(f"S{letters.shape[1]}")[:, 0]
        gains = np.concatenate(self._gains)
        mesh, triangle = self._job.mesh, triangles_met(self._engine.geometry, routes)
        met = mesh.labels.object[triangle], mesh.labels.material[triangle]
        return dominant(
            table_of_source(self._source_m, receivers_m, routes["receiver"], gains, interactions, points, met),
            self._settings,
        )
