"""One interface to the engines, with progress and checkpoints."""

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from irsplan.arguments import checked
from irsplan.console import Advance, note, progress
from irsplan.errors import ParameterError
from irsplan.tracing.kernel import Floats
from irsplan.tracing.mesh import Mesh, load_mesh
from irsplan.tracing.paths import PathTable, joined
from irsplan.tracing.run.job import Checkpoints, Job
from irsplan.tracing.settings import Pattern, TraceSettings

_LINKS_PER_VIEW = 60  # for the progress bar: making a receiver ready takes about as long as this many links
_RAYS_PER_BATCH = 85_000_000  # in a district, their views take about 4 GB
_BATCH_SIZES = (200, 2000)  # the fewest and the most receivers that a batch has room for


class Engine(Protocol):
    """Finds paths."""

    def trace(self, job: Job, sources: Sequence[int], advance: Advance) -> Iterator[tuple[int, PathTable]]:
        """Yield the paths of some of a job's sources, in any order. Advance by 1 for each receiver made ready."""
        ...

    def release(self) -> None:
        """Free what was kept in case the next job has the same receivers."""


class Sources(NamedTuple):
    """Sources that share an antenna and a range.

    `floors_db` gives each source a floor on its paths' gain, where that is above the settings' own. The paths are
    exactly those of a deeper trace, cut by `PathTable.above`. `rays` gives each its own number of rays.
    """

    points_m: ArrayLike
    antenna: Pattern | None = None
    max_range_m: float | None = None
    floors_db: ArrayLike | None = None
    rays: tuple[int, ...] | None = None


class _Task:
    """A job, and those of its sources that are finished."""

    def __init__(self, job: Job, checkpoints: Path | None) -> None:
        self._job, self._store = job, Checkpoints(checkpoints, job) if checkpoints else None
        self.finished = self._store.load() if self._store else {}

    @property
    def left(self) -> list[int]:
        return [source for source in range(len(self._job.sources_m)) if source not in self.finished]

    def links(self, sources: int) -> int:
        return sources * len(self._job.receivers_m)

    def finish(self, engine: Engine, advance: Advance) -> None:
        if not self.left:
            return
        for source, paths in engine.trace(self._job, self.left, lambda count: advance(count * _LINKS_PER_VIEW)):
            self.finished[source] = paths
            if self._store:
                self._store.save(source, paths)
            advance(self.links(1))

    def tables(self) -> list[PathTable]:
        return [paths for _, paths in sorted(self.finished.items())]


class Tracer:
    """Traces jobs in one scene, sharing what work it can between them."""

    def __init__(self, mesh: Mesh, *, checkpoints: Path | None = None, scheduler: str | None = None) -> None:
        self._mesh, self._checkpoints, self._scheduler = mesh, checkpoints, scheduler
        self._engines: dict[str, Engine] = {}

    @property
    def frequency_hz(self) -> float:
        return self._mesh.frequency_hz

    def trace(
        self,
        settings: TraceSettings,
        sources_m: ArrayLike,
        receivers_m: ArrayLike,
        *,
        antenna: Pattern | None = None,
        max_range_m: float | None = None,
        label: str | None = None,
    ) -> PathTable:
        """Return the kept paths from every source to every receiver. With a `label`, show progress."""
        return self.trace_groups(settings, [Sources(sources_m, antenna, max_range_m)], receivers_m, label=label)[0]

    def trace_groups(
        self, settings: TraceSettings, groups: Sequence[Sources], receivers_m: ArrayLike, *, label: str | None = None
    ) -> list[PathTable]:
        """Return the same for each group of sources. Receivers are made ready in batches, each once for all groups."""
        receivers = _points(receivers_m)
        wholes = [
            Job(
                self._mesh,
                settings,
                _points(group.points_m),
                receivers,
                group.antenna,
                group.max_range_m,
                _floors(group),
                group.rays,
            )
            for group in groups
        ]
        batches = [
            [_Task(replace(job, receivers_m=batch), self._checkpoints) for job in wholes]
            for batch in _in_batches(receivers, settings)
        ]
        tasks = [task for batch in batches for task in batch]
        done = sum(task.links(len(task.finished)) for task in tasks)
        left = sum(task.links(len(task.left)) for task in tasks)
        if done:
            note(f"{label or 'Tracing'}: resuming, with {done:,} of {done + left:,} links finished.")
        if left:
            local = settings.engine == "native" and not self._scheduler
            waiting = sum(batch[0].links(1) for batch in batches if any(task.left for task in batch))
            total = left + _LINKS_PER_VIEW * local * waiting
            with progress(label, total) if label else nullcontext(lambda _: None) as advance:
                engine = self._engine(settings)
                for task in tasks:
                    task.finish(engine, advance)
                engine.release()
        names: dict[str, Any] = {
            "object_names": self._mesh.labels.object_names,
            "material_names": self._mesh.labels.material_names,
        }
        return [
            replace(joined([batch[group].tables() for batch in batches], job.sources_m, receivers), **names)
            for group, job in enumerate(wholes)
        ]

    def _engine(self, settings: TraceSettings) -> Engine:
        from irsplan.tracing.run.cluster import ClusterEngine
        from irsplan.tracing.run.native import NativeEngine
        from irsplan.tracing.run.sionna_engine import SionnaEngine

        if self._scheduler:
            return ClusterEngine(self._scheduler)
        if settings.engine not in self._engines:
            self._engines[settings.engine] = (NativeEngine if settings.engine == "native" else SionnaEngine)(self._mesh)
        return self._engines[settings.engine]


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
    return Tracer(load_mesh(scene, frequency_hz)).trace(search, tx_m, rx_m, antenna=antenna)


def _in_batches(receivers_m: Floats, settings: TraceSettings) -> list[Floats]:
    """Split receivers evenly, so that their views, which grow with the rays, fit in memory."""
    size = min(max(_RAYS_PER_BATCH // settings.receiver_ray_count, _BATCH_SIZES[0]), _BATCH_SIZES[1])
    return np.array_split(receivers_m, math.ceil(len(receivers_m) / size)) if len(receivers_m) else []


def _floors(group: Sources) -> tuple[float, ...] | None:
    return None if group.floors_db is None else tuple(np.ravel(np.asarray(group.floors_db, np.float64)).tolist())


def _points(values: ArrayLike) -> Floats:
    try:
        return np.array(values, np.float64, ndmin=2, order="C")
    except (TypeError, ValueError) as error:
        raise ParameterError("Give each point as three numbers: x, y and z in the scene's metres.") from error
