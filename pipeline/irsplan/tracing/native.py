"""The native engine: shoot once from every end point, and join the two ends of a link at facets and edges."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from irsplan.console import Advance
from irsplan.machine.threads import in_threads
from irsplan.tracing.caster import Caster
from irsplan.tracing.fields import route_gains
from irsplan.tracing.geometry import Geometry, build_geometry
from irsplan.tracing.job import Job
from irsplan.tracing.kernel import Flags, Floats, Records, filled
from irsplan.tracing.mesh import Mesh
from irsplan.tracing.one_edge import Lit, find_once_diffracted, list_lit
from irsplan.tracing.paths import PathTable, table_of_source
from irsplan.tracing.pruning import dominant
from irsplan.tracing.routes import ROUTE, unobstructed
from irsplan.tracing.settings import MAX_REFLECTIONS, TraceSettings
from irsplan.tracing.sightlines import Sightlines, find_sightlines
from irsplan.tracing.specular import find_reflected
from irsplan.tracing.two_edges import Exits, Search, exits_in_need, find_twice_diffracted, list_exits
from irsplan.tracing.views import Views, join_views, look_from

# Each kind of path is sought in rounds, the likely strong ones first, so that later rounds can skip more.
_REFLECTION_ROUNDS = ((0, 2), (3, MAX_REFLECTIONS))  # by number of reflections
_ONE_EDGE_ROUNDS = ((0.99, 2.0), (0.2, 0.99), (0.0, 0.2))  # by the reflections' strength
_TWO_EDGE_ROUNDS = ((0, 0), (1, 1), (2, MAX_REFLECTIONS))  # by number of reflections before the second edge
_ROUTE_ROOM = 200_000
_REMEMBERED_BYTES = 800_000_000
_FEW_POINTS = 64  # up to this many end points, it pays to find only the sightlines between edges that they light


@dataclass(frozen=True)
class _Audience:
    """Some receivers, made ready for any source."""

    key: bytes
    views: Views
    lit: Lit
    exits: Exits | None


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
        self._audience: _Audience | None = None
        self._sightlines: Sightlines | None = None

    def trace(self, job: Job, sources: Sequence[int], advance: Advance) -> Iterator[tuple[int, PathTable]]:
        """Yield the paths of some of a job's sources. Advance by 1 for each receiver made ready."""
        return zip(sources, in_threads(self.prepare(job, advance), sources), strict=True)

    def release(self) -> None:
        """Free the latest receivers."""
        self._audience = None

    def prepare(self, job: Job, advance: Advance) -> Callable[[int], PathTable]:
        """Do the work that a job's sources share, and return the function that traces one, given its number."""
        if job.settings != self._settings:
            self._forget()
            self._settings = job.settings
        audience = self._audience_of(job, advance)
        sightlines = self._sightlines_for(job, audience.views) if job.settings.diffractions == 2 else None
        return partial(self._trace, job, audience, sightlines)

    def _audience_of(self, job: Job, advance: Advance) -> _Audience:
        """Keep the latest, since the next job often has the same receivers."""

        def views() -> Iterator[Views]:
            for view in in_threads(partial(self._view, settings), job.receivers_m):
                yield view
                advance(1)

        settings, key = job.settings, job.receivers_m.tobytes()
        if self._audience is None or self._audience.key != key:
            self.release()
            joined = join_views(views())
            exits = (
                list_exits(self.geometry, joined, settings.double_reflections) if settings.diffractions == 2 else None
            )
            self._audience = _Audience(key, joined, list_lit(self.geometry, joined), exits)
        return self._audience

    def _view(self, settings: TraceSettings, point: Floats) -> Views:
        """Remember the first views, since a later job usually has the same points as its other end."""
        key = settings, point.tobytes()
        if (view := self._views.get(key)) is None:
            view = look_from(self.geometry, self.caster, settings, point)
            if self._view_bytes < _REMEMBERED_BYTES:
                self._views[key] = view
                self._view_bytes += view.nodes.nbytes + view.lit.nbytes
        return view

    def _sightlines_for(self, job: Job, receivers: Views) -> Sightlines:
        settings = job.settings
        find = partial(find_sightlines, self.geometry, self.caster, settings)
        if self._sightlines is None:
            if len(job.sources_m) + len(job.receivers_m) <= _FEW_POINTS:
                sources = join_views([self._view(settings, point) for point in job.sources_m])
                return find(
                    _edges_lit(self.geometry, settings, sources), _edges_lit(self.geometry, settings, receivers)
                )
            every = np.ones(len(self.geometry.edges), np.bool_)
            self._sightlines = find(every, every)
        return self._sightlines

    def _trace(self, job: Job, audience: _Audience, sightlines: Sightlines | None, index: int) -> PathTable:
        geometry, settings, receivers = self.geometry, job.settings, audience.views
        source = self._view(settings, job.sources_m[index])
        found = _Findings(self, job, index)
        for orders in _REFLECTION_ROUNDS:
            found.add(partial(find_reflected, geometry, source, receivers, found.need, orders))
        for strengths in _ONE_EDGE_ROUNDS if settings.diffractions else ():
            search = (geometry, source, receivers, audience.lit, found.need, strengths, settings.reflections)
            found.add(partial(find_once_diffracted, *search))
        if audience.exits is not None and sightlines is not None:
            for orders in _TWO_EDGE_ROUNDS:
                exits = exits_in_need(geometry, audience.exits, found.need)
                both = Search(source, receivers, found.need, exits, settings.reflections)
                found.add(
                    partial(find_twice_diffracted, geometry, both, sightlines, settings.double_reflections, orders)
                )
        return found.table()


def _edges_lit(geometry: Geometry, settings: TraceSettings, views: Views) -> Flags:
    lit = np.zeros(len(geometry.edges), np.bool_)
    lit[views.lit["edge"][views.lit["order"] <= settings.double_reflections]] = True
    return lit


class _Findings:
    """The paths of one source so far, and what a further one needs to be kept."""

    def __init__(self, engine: NativeEngine, job: Job, index: int) -> None:
        self._engine, self._job, self._source_m = engine, job, job.sources_m[index]
        self._in_range = job.in_range(index)
        self._strongest = np.zeros(len(job.receivers_m))
        self._routes: list[Records] = []
        self._gains: list[NDArray[np.complex128]] = []

    @property
    def need(self) -> Floats:
        """The field gain, without the antenna, below which a route cannot be kept."""
        peak = self._job.antenna.peak_amplitude if self._job.antenna else 1.0
        return np.where(self._in_range, self._job.settings.weakest_kept(self._strongest) / peak, np.inf)

    def add(self, list_routes: Callable[[Records], int]) -> None:
        """Test the routes that a kernel lists, and work out the fields of those that are free."""
        geometry, settings = self._engine.geometry, self._job.settings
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
        return dominant(
            table_of_source(self._source_m, receivers_m, routes["receiver"], gains, interactions, points),
            self._job.settings,
        )
