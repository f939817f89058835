"""One interface to the engines, with progress and checkpoints."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from irsplan.console import Advance, note, progress
from irsplan.errors import ParameterError
from irsplan.tracing.checkpoints import Checkpoints
from irsplan.tracing.job import Job
from irsplan.tracing.kernel import Floats
from irsplan.tracing.mesh import Mesh, load_mesh
from irsplan.tracing.paths import PathTable, stack_sources
from irsplan.tracing.settings import SectorAntenna, TraceSettings

_LINKS_PER_VIEW = 60  # for the progress bar: making a receiver ready takes about as long as this many links


class Engine(Protocol):
    """Finds paths."""

    def trace(self, job: Job, sources: Sequence[int], advance: Advance) -> Iterator[tuple[int, PathTable]]:
        """Yield the paths of some of a job's sources, in any order. Advance by 1 for each receiver made ready."""
        ...


class Tracer:
    """Traces jobs in one scene, sharing what work it can between them."""

    def __init__(self, mesh: Mesh, *, checkpoints: Path | None = None, scheduler: str | None = None) -> None:
        self._mesh, self._checkpoints, self._scheduler = mesh, checkpoints, scheduler
        self._engines: dict[str, Engine] = {}

    def trace(
        self,
        settings: TraceSettings,
        sources_m: ArrayLike,
        receivers_m: ArrayLike,
        *,
        antenna: SectorAntenna | None = None,
        max_range_m: float | None = None,
        label: str | None = None,
    ) -> PathTable:
        """Return the kept paths from every source to every receiver. With a `label`, show progress."""
        job = Job(self._mesh, settings, _points(sources_m), _points(receivers_m), antenna, max_range_m)
        store = Checkpoints(self._checkpoints, job) if self._checkpoints else None
        finished = store.load() if store else {}
        count = len(job.sources_m)
        if finished:
            note(f"{label or 'Tracing'}: resuming, with {len(finished)} of {count} sources finished.")
        left = [source for source in range(count) if source not in finished]
        if not len(job.receivers_m):
            return stack_sources([], job.sources_m, job.receivers_m)
        if left:
            local = settings.engine == "native" and not self._scheduler
            total = len(job.receivers_m) * (len(left) + _LINKS_PER_VIEW * local)
            with progress(label, total) if label else nullcontext(lambda _: None) as advance:
                for source, paths in self._engine(settings).trace(job, left, lambda n: advance(n * _LINKS_PER_VIEW)):
                    finished[source] = paths
                    if store:
                        store.save(source, paths)
                    advance(len(job.receivers_m))
        return stack_sources([finished[source] for source in range(count)], job.sources_m, job.receivers_m)

    def _engine(self, settings: TraceSettings) -> Engine:
        from irsplan.tracing.cluster import ClusterEngine
        from irsplan.tracing.native import NativeEngine
        from irsplan.tracing.sionna_engine import SionnaEngine

        if self._scheduler:
            return ClusterEngine(self._scheduler)
        if settings.engine not in self._engines:
            self._engines[settings.engine] = (NativeEngine if settings.engine == "native" else SionnaEngine)(self._mesh)
        return self._engines[settings.engine]


def trace_paths(
    scene: Any,
    tx_m: ArrayLike,
    rx_m: ArrayLike,
    *,
    frequency_hz: float | None = None,
    antenna: SectorAntenna | None = None,
    **settings: Any,
) -> PathTable:
    """Return the dominant paths from one or more transmitters to one or more receivers.

    `scene` is a `sionna.rt.Scene`, or the path of its XML file. Without `frequency_hz`, the scene's own holds.
    `settings` are `engine`, `reflections`, `diffractions`, `prune_db`, `floor_db`, `rays` and `double_reflections`,
    as in params.yaml, and `polarization`, "V" or "H".
    """
    search = TraceSettings(**settings)
    return Tracer(load_mesh(scene, frequency_hz)).trace(search, tx_m, rx_m, antenna=antenna)


def _points(values: ArrayLike) -> Floats:
    try:
        return np.array(values, np.float64, ndmin=2, order="C")
    except ValueError as error:
        raise ParameterError("Give each point as three numbers: x, y and z in the scene's metres.") from error
