"""The paths of one source as they are found: tested for obstacles, given their fields, and pruned."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from irsplan.tracing.fields.gains import route_gains
from irsplan.tracing.fields.hills import Crossings
from irsplan.tracing.geometry.caster import Caster
from irsplan.tracing.geometry.prepared import Geometry
from irsplan.tracing.kernel import Flags, Floats, Ints, Records, filled
from irsplan.tracing.mesh import Labels
from irsplan.tracing.paths import PathTable, dominant, table_of_source
from irsplan.tracing.run.job import Job
from irsplan.tracing.search.routes import ROUTE, triangles_met, unobstructed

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

    def table(self, labels: Labels, origin_m: Floats) -> PathTable:
        """Return the paths that remain, in the scene's own coordinates."""
        routes, gains, triangle = map(np.concatenate, zip(*self._kept, strict=True))
        receivers_m, step = self._job.receivers_m, np.arange(routes["items"].shape[1])
        inner = (step > 0) & (step <= routes["steps"][:, None])
        used = slice(routes["steps"].max(initial=0) + 2)
        points = np.repeat(receivers_m[routes["receiver"], None], used.stop, axis=1)
        points[:, 0], points[inner[:, used]] = self._source_m, routes["points"][inner] + origin_m
        letters = np.where(inner, np.where(routes["items"] < 0, b"D", b"R"), b"")[:, 1:]
        interactions = np.ascontiguousarray(letters).view(f"S{letters.shape[1]}")[:, 0]
        met = labels.object[triangle], labels.material[triangle]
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
