"""How far the native engine agrees with paths found elsewhere, such as by Sionna RT's solver."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from irsplan.tracing.fields import route_gains
from irsplan.tracing.geometry import Geometry
from irsplan.tracing.kernel import Floats, Records
from irsplan.tracing.native import NativeEngine
from irsplan.tracing.paths import PathTable
from irsplan.tracing.routes import ROUTE, unobstructed
from irsplan.tracing.settings import TraceSettings

ON_M = 0.01  # how near to a facet or an edge a vertex must be
SAME_M = 0.1  # how near the vertices of the same path must be; Sionna's are in single precision


def as_route(geometry: Geometry, interactions: str, points: Floats) -> Records:
    """Name the facets and edges at a path's vertices. The result is empty if a vertex lies on none."""
    route = np.zeros(1, ROUTE)
    route["steps"], route["points"][0, : len(points)] = len(interactions), points
    for step, kind in enumerate(interactions, 1):
        before, point, after = points[step - 1 : step + 2]
        incoming, outgoing = ((b - a) / np.linalg.norm(b - a) for a, b in ((before, point), (point, after)))
        distance = (_from_facets if kind == "R" else _from_edges)(geometry, point, outgoing - incoming)
        if not len(distance) or not distance.min() < ON_M:
            return route[:0]
        route["items"][0, step] = distance.argmin() if kind == "R" else ~distance.argmin()
    return route


def _from_facets(geometry: Geometry, point: Floats, turn: Floats) -> Floats:
    facets = geometry.facets
    flat = np.column_stack([facets["u"] @ point, facets["v"] @ point])
    outside = np.maximum(facets["box"][:, ::2] - flat, flat - facets["box"][:, 1::2]).max(axis=1).clip(min=0)
    askew = np.linalg.norm(np.cross(facets["normal"], turn), axis=1)
    return np.abs(facets["normal"] @ point - facets["offset"]) + outside + 0.1 * askew


def _from_edges(geometry: Geometry, point: Floats, turn: Floats) -> Floats:
    edges = geometry.edges
    t = np.sum((point - edges["start"]) * edges["axis"], axis=1).clip(0, edges["length"])
    return np.linalg.norm(edges["start"] + t[:, None] * edges["axis"] - point, axis=1) + 0.1 * np.abs(
        edges["axis"] @ turn
    )


@dataclass
class Agreement:
    """Counts over the reference's paths that would be kept, if they had our fields."""

    kept: int = 0
    found: int = 0
    missed: Counter[str] = field(default_factory=Counter)  # by cause
    on_no_edge: int = 0  # paths that diffract where we have no edge, so that we have no field to give them
    ours: int = 0
    gain_errors_db: list[float] = field(default_factory=list)  # of direct and reflected paths

    def add(self, engine: NativeEngine, reference: PathTable, ours: PathTable, settings: TraceSettings) -> None:
        """Compare one source. `reference` holds every path found, and `ours` the kept ones."""
        routes = [as_route(engine.geometry, kind, points) for kind, points in _each(reference)]
        known = np.array([len(route) for route in routes], np.bool_)
        self.on_no_edge += int(np.sum(~known))
        self.ours += len(ours)
        reference, routes = reference.take(known), np.concatenate([np.empty(0, ROUTE), *routes])
        refitted = replace(reference, gain=route_gains(engine.geometry, routes, settings.polarization))
        strongest = np.zeros(len(ours.receivers_m))
        for paths in (ours, refitted):
            np.fmax.at(strongest, paths.receiver, np.abs(paths.gain))
        margin = np.abs(refitted.gain) / settings.weakest_kept(strongest)[refitted.receiver]
        for index in np.flatnonzero(margin >= 1):
            self.kept += 1
            twin = _twin(ours, reference.take([index]))
            if len(twin):
                self.found += 1
                if b"D" not in twin.interactions[0]:
                    self.gain_errors_db.append(10 * np.log10(twin.power[0] / reference.power[index]))
            elif not len(unobstructed(engine.geometry, engine.caster, routes[index : index + 1])):
                self.missed["clips a solid"] += 1
            else:
                self.missed["within 0.1 dB of the pruning limit" if margin[index] < 1.012 else "not found"] += 1

    def __str__(self) -> str:
        errors = np.abs(self.gain_errors_db)
        return (
            f"{self.found} of Sionna's {self.kept} kept paths are among our {self.ours} ({self.found / self.kept:.2%}); "
            f"missed: {dict(self.missed)}; {self.on_no_edge} of its paths, kept or not, touch an edge that we leave out; "
            f"{len(errors)} direct and reflected gains differ by at most {errors.max():.4f} dB"
        )


def _each(paths: PathTable) -> list[tuple[str, Floats]]:
    inner = np.split(paths.vertices_m, paths.vertex_start[1:-1])
    return [
        (kind.decode(), np.vstack([paths.sources_m[0], vertices, paths.receivers_m[receiver]]))
        for kind, vertices, receiver in zip(paths.interactions, inner, paths.receiver, strict=False)
    ]


def _twin(ours: PathTable, path: PathTable) -> PathTable:
    alike = (ours.receiver == path.receiver[0]) & (ours.interactions == path.interactions[0])
    for index in np.flatnonzero(alike & (np.abs(ours.length_m - path.length_m[0]) < SAME_M)):
        if np.all(np.abs(ours.take([index]).vertices_m - path.vertices_m) < SAME_M):
            return ours.take([index])
    return ours.take(np.zeros(0, np.intp))
