"""How far the native engine agrees with paths found elsewhere, such as by Sionna RT's solver."""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import shapely

from irsplan.arrays import Floats
from irsplan.tracing.field import route_gains
from irsplan.tracing.geometry.caster import Caster
from irsplan.tracing.geometry.edges import Geometry
from irsplan.tracing.kernel import Records
from irsplan.tracing.native import NativeEngine
from irsplan.tracing.paths import PathTable
from irsplan.tracing.search.routes import ROUTE, unobstructed
from irsplan.tracing.settings import TraceSettings

ON_M = 0.01  # how near to a facet or an edge a vertex must be
RING_M = 0.3  # the radius at which the air round a seam is measured
SAME_M = 0.1  # how near the vertices of the same path must be; Sionna's are in single precision


class Locator:
    """Names the facets and edges at a path's vertices."""

    def __init__(self, geometry: Geometry) -> None:
        facets, edges = self._facets, self._edges = geometry.facets, geometry.edges
        origin = facets["normal"] * facets["offset"][:, None]
        boxes = [
            origin + facets["u"] * facets["box"][:, [u]] + facets["v"] * facets["box"][:, [v]]
            for u, v in product((0, 1), (2, 3))
        ]
        ends = [edges["start"], edges["start"] + edges["axis"] * edges["length"][:, None]]
        self._trees = {"R": _index_from_above(boxes), "D": _index_from_above(ends)}

    def route(self, interactions: str, points: Floats) -> Records:
        """Return one route, or none if a vertex lies on no facet or edge."""
        route = np.zeros(1, ROUTE)
        route["steps"], route["points"][0, : len(points)] = len(interactions), points
        headings = np.diff(points, axis=0)
        turns = np.diff(headings / np.linalg.norm(headings, axis=1, keepdims=True), axis=0)
        for step, (kind, point, turn) in enumerate(zip(interactions, points[1:-1], turns, strict=True), 1):
            near = self._trees[kind].query(shapely.Point(point[:2]))
            distance = (
                _from_facets(self._facets[near], point, turn)
                if kind == "R"
                else _from_edges(self._edges[near], point, turn)
            )
            if not np.any(distance < ON_M):
                return route[:0]
            item = near[np.nanargmin(distance)]
            route["items"][0, step] = item if kind == "R" else ~item
        return route


def _index_from_above(corners: list[Floats]) -> shapely.STRtree:
    low, high = np.min(corners, axis=0) - ON_M, np.max(corners, axis=0) + ON_M
    return shapely.STRtree(shapely.box(low[:, 0], low[:, 1], high[:, 0], high[:, 1]))


def _from_facets(facets: Records, point: Floats, turn: Floats) -> Floats:
    flat = np.column_stack([facets["u"] @ point, facets["v"] @ point])
    outside = np.maximum(facets["box"][:, ::2] - flat, flat - facets["box"][:, 1::2]).max(axis=1).clip(min=0)
    askew = np.sqrt(np.abs(turn @ turn - (facets["normal"] @ turn) ** 2))
    return np.abs(facets["normal"] @ point - facets["offset"]) + outside + 0.1 * askew


def _from_edges(edges: Records, point: Floats, turn: Floats) -> Floats:
    t = np.sum((point - edges["start"]) * edges["axis"], axis=1).clip(0, edges["length"])
    askew = np.abs(edges["axis"] @ turn)
    return np.linalg.norm(edges["start"] + t[:, None] * edges["axis"] - point, axis=1) + 0.1 * askew


@dataclass
class Agreement:
    """Counts over the reference's paths that would be kept, if they had our fields."""

    kept: int = 0
    found: int = 0
    missed: Counter[str] = field(default_factory=Counter)  # by cause
    seams: int = 0  # strong by the reference's own field, but bent where there is no wedge, so that ours is nil
    ours: int = 0
    gain_errors_db: list[float] = field(default_factory=list)  # of direct and reflected paths

    def add(self, engine: NativeEngine, reference: PathTable, ours: PathTable, settings: TraceSettings) -> None:
        """Compare one source. `reference` holds every path found, and `ours` the kept ones."""
        locator = Locator(engine.geometry)
        routes = [locator.route(kind, points) for kind, points in _each(reference)]
        known = np.array([len(route) for route in routes], np.bool_)
        self.ours += len(ours)
        strays, reference = reference.take(~known), reference.take(known)
        routes = np.concatenate([np.empty(0, ROUTE), *routes])
        refitted = replace(reference, gain=route_gains(engine.geometry, routes, settings.polarization))
        strongest = np.zeros(len(ours.receivers_m))
        for paths in (ours, refitted):
            np.fmax.at(strongest, paths.receiver, np.abs(paths.gain))
        need = settings.weakest_kept(strongest)
        # A path by way of no facet or edge of ours is judged by the reference's own field.
        for kind, points in _each(strays.take(np.abs(strays.gain) >= need[strays.receiver])):
            if "D" in kind and _air_deg(engine.caster, *points[kind.index("D") :][:3]) <= 180:
                self.seams += 1
            else:
                self.kept += 1
                self.missed["on no edge of ours" if "D" in kind else "on no facet of ours"] += 1
        margin = np.abs(refitted.gain) / need[refitted.receiver]
        for index in np.flatnonzero(margin >= 1):
            self.kept += 1
            twin = _twin(ours, reference.take([index]))
            if len(twin):
                self.found += 1
                if b"D" not in twin.interactions[0]:
                    self.gain_errors_db.append(10 * np.log10(twin.power[0] / reference.power[index]))
            elif not len(unobstructed(engine.geometry, engine.caster, routes[index : index + 1])):
                self.missed["clips a solid"] += 1
            elif not _reflects_on_its_facets(engine.geometry, routes[index]):
                self.missed["reflects just off a facet's rim"] += 1
            else:
                self.missed["within 0.1 dB of the pruning limit" if margin[index] < 1.012 else "not found"] += 1

    def __str__(self) -> str:
        errors = np.abs(self.gain_errors_db)
        return (
            f"{self.found} of Sionna's {self.kept} kept paths ({self.found / self.kept:.2%}) are among our "
            f"{self.ours}; missed: {dict(self.missed) or 'none'}; "
            f"{self.seams} more bend at a flat or concave seam; "
            f"{len(errors)} direct and reflected gains differ by at most {errors.max():.4f} dB"
        )


def _air_deg(caster: Caster, before: Floats, point: Floats, after: Floats) -> float:
    """Measure, with a ring of short rays and to 0.1°, the angle of air round a diffraction at an upright seam."""
    slopes = [leg[2] / np.linalg.norm(leg) for leg in (point - before, after - point)]
    if abs(slopes[0] - slopes[1]) > 1e-3:  # by Keller's law, it is not upright
        return 360.0
    angle = np.arctan2(*(before - point)[1::-1]) + np.radians(np.arange(3601) / 10)
    ring = point + RING_M * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    walls = np.flatnonzero(caster.blocked(np.hstack([ring[:-1], ring[1:] - ring[:-1]]).T.astype(np.float32)))
    return 360 - np.ptp(walls) / 10 if len(walls) else 360.0


def _reflects_on_its_facets(geometry: Geometry, route: np.void) -> bool:
    """Solve a path without diffraction again in double precision."""
    items = route["items"][1 : route["steps"] + 1]
    if np.any(items < 0):
        return True
    facets, images, point = geometry.facets[items], [route["points"][0]], route["points"][len(items) + 1]
    for facet in facets:
        images.append(images[-1] - 2 * (facet["normal"] @ images[-1] - facet["offset"]) * facet["normal"])
    for facet, image in zip(facets[::-1], images[:0:-1], strict=True):
        ray = image - point
        point = point + ray * (facet["offset"] - facet["normal"] @ point) / (facet["normal"] @ ray)
        triangles = shapely.polygons(geometry.triangles[slice(*facet["triangles"])])
        if not shapely.intersects_xy(triangles, facet["u"] @ point, facet["v"] @ point).any():
            return False
    return True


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
