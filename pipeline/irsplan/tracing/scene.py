"""A scene that is ready for tracing: one interface to the engines, with progress. Each source's paths are stored."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from irsplan.arguments import checked
from irsplan.arrays import Floats
from irsplan.console import Advance, note, progress
from irsplan.errors import ParameterError
from irsplan.store import Store
from irsplan.tracing.paths import PathTable, joined
from irsplan.tracing.settings import Job, Pattern, TraceSettings
from irsplan.world.mesh import Mesh, load_mesh

if TYPE_CHECKING:
    from irsplan.tracing.native import NativeEngine
    from irsplan.tracing.sionna_engine import SionnaEngine

_LINKS_PER_VIEW = 60  # for the progress bar: making a receiver ready takes about as long as this many links
_RAYS_PER_BATCH = 85_000_000  # in a district, their views take about 4 GB
_GLANCES_PER_BATCH = 200_000  # rays
_BATCH_SIZES = (200, 2000)  # the fewest and the most receivers that a batch has room for


class Scene:
    """Traces in one mesh. It keeps its geometry and the latest views, and asks the store before it searches."""

    def __init__(self, mesh: Mesh, store: Store | None = None, scheduler: str | None = None) -> None:
        self.mesh, self.store, self.scheduler = mesh, store or Store(memory_bytes=0), scheduler
        self._engines: dict[str, NativeEngine | SionnaEngine] = {}
        self._preparing = threading.Lock()

    @property
    def cache_key(self) -> str:
        """Where the work is done makes no difference."""
        return self.mesh.cache_key

    def paths(
        self,
        settings: TraceSettings,
        sources_m: ArrayLike,
        receivers_m: ArrayLike,
        *,
        antenna: Pattern | None = None,
        max_range_m: float | None = None,
        floors_db: ArrayLike | None = None,
        rays: tuple[int, ...] | None = None,
        label: str | None = None,
    ) -> PathTable:
        """Return the kept paths from every source to every receiver. With a `label`, show progress.

        `floors_db` gives each source a floor on its paths' gain, where that is above the settings' own. The paths are
        exactly those of a deeper trace, cut by `PathTable.above`. `rays` gives each its own number of rays.
        """
        floors = None if floors_db is None else tuple(np.ravel(np.asarray(floors_db, np.float64)).tolist())
        whole = Job(self.mesh, settings, _points(sources_m), _points(receivers_m), antenna, max_range_m, floors, rays)
        jobs = [replace(whole, receivers_m=batch) for batch in _in_batches(whole.receivers_m, settings)]
        keys = [list(map(job.key_of, range(len(job.sources_m)))) for job in jobs]
        tables = [[self.store.get(key, PathTable) for key in batch] for batch in keys]
        left = [[source for source, paths in enumerate(batch) if paths is None] for batch in tables]
        links = [len(sources) * len(job.receivers_m) for job, sources in zip(jobs, left, strict=True)]
        if any(left):
            every = len(whole.sources_m) * len(whole.receivers_m)
            if label and sum(links) < every:
                note(f"{label}: resuming, with {every - sum(links):,} of {every:,} links finished.")
            is_local = settings.engine == "native" and not self.scheduler
            views = is_local * sum(len(job.receivers_m) for job, sources in zip(jobs, left, strict=True) if sources)
            with progress(label, sum(links) + _LINKS_PER_VIEW * views) as advance:
                for job, sources, own_keys, own in zip(jobs, left, keys, tables, strict=True):
                    found = (
                        self._traced(job, sources, lambda ready: advance(ready * _LINKS_PER_VIEW)) if sources else ()
                    )
                    for source, paths in found:
                        own[source] = self.store.put(own_keys[source], paths, PathTable)
                        advance(len(job.receivers_m))
        table = joined(tables, whole.sources_m, whole.receivers_m)
        return replace(table, object_names=np.array(self.mesh.names, np.str_), material_names=self.mesh.material_names)

    def cut_out(self, low_m: Floats, high_m: Floats) -> "Scene":
        """Return the scene of the triangles that reach into a box, given by the x and y of two corners."""
        corners_m = self.mesh.corners_m
        kept = ((corners_m[..., :2].max(axis=1) >= low_m) & (corners_m[..., :2].min(axis=1) <= high_m)).all(axis=1)
        return type(self)(self.mesh.only(kept), self.store, self.scheduler)

    def release(self) -> None:
        """Free the geometry and the views. A later search prepares them again."""
        self._engines = {}

    def engine(self, name: str) -> "NativeEngine | SionnaEngine":
        """Return `native` or `sionna`, ready for this scene."""
        from irsplan.tracing.native import NativeEngine
        from irsplan.tracing.sionna_engine import SionnaEngine

        with self._preparing:
            if name not in self._engines:
                self._engines[name] = (
                    NativeEngine(self.mesh, self.store) if name == "native" else SionnaEngine(self.mesh)
                )
            return self._engines[name]

    def _traced(self, job: Job, sources: Sequence[int], advance: Advance) -> Iterator[tuple[int, PathTable]]:
        """Yield the paths of some of a job's sources, in any order. Advance by 1 for each receiver made ready."""
        if not self.scheduler:
            return self.engine(job.settings.engine).trace(job, sources, advance)
        from irsplan.tracing.cluster import trace_on_cluster

        return trace_on_cluster(self.scheduler, job, sources)

    def __reduce__(self) -> tuple[Any, ...]:
        """Only its triangles go to a worker."""
        from irsplan.tracing.cluster import scene_on_worker

        return scene_on_worker, (replace(self.mesh, scene=None),)


@checked
def trace_paths(
    scene: Any,
    tx_m: ArrayLike,
    rx_m: ArrayLike,
    *,
    frequency_hz: float | None = None,
    antenna: Pattern | None = None,
    **settings: Any,
) -> PathTable:
    """Return the dominant paths from one or more transmitters to one or more receivers.

    `scene` is a `sionna.rt.Scene`, or the path of its XML file. Without `frequency_hz`, the scene's own holds.
    `settings` are `engine`, `reflections`, `diffractions`, `prune_db`, `floor_db`, `rays` and `double_reflections`,
    as in params.yaml, and `polarization`, "V" or "H".
    """
    if antenna is not None and not hasattr(antenna, "amplitude"):
        raise ParameterError(f"`antenna` is {antenna!r:.60}. Give a SectorAntenna, or None for an isotropic one.")
    if unknown := settings.keys() - (known := [field.name for field in fields(TraceSettings)]):
        raise ParameterError(f"`trace_paths` has no setting {min(unknown)}. Choose from {', '.join(known)}.")
    search = TraceSettings(**settings)
    return Scene(load_mesh(scene, frequency_hz)).paths(search, tx_m, rx_m, antenna=antenna)


def _in_batches(receivers_m: Floats, settings: TraceSettings) -> list[Floats]:
    """Split receivers evenly, so that their views, which grow with the rays, fit in memory."""
    size = min(max(_RAYS_PER_BATCH // settings.receiver_ray_count, _BATCH_SIZES[0]), _BATCH_SIZES[1])
    if settings.glance:
        size = max(_GLANCES_PER_BATCH // settings.receiver_ray_count, 1)
    return np.array_split(receivers_m, math.ceil(len(receivers_m) / size)) if len(receivers_m) else []


def _points(values: ArrayLike) -> Floats:
    try:
        return np.array(values, np.float64, ndmin=2, order="C")
    except (TypeError, ValueError) as error:
        raise ParameterError("Give each point as three numbers: x, y and z in the scene's metres.") from error
