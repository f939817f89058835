"""The native engine on a Dask cluster. Workers get the job by message, so they need share no disk."""

import pickle
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from irsplan.console import Advance, note
from irsplan.errors import SetupError
from irsplan.tracing.kernel import CODE_DIGEST
from irsplan.tracing.paths import PathTable
from irsplan.tracing.run.job import Job
from irsplan.tracing.run.native import NativeEngine

_CONNECT_TIMEOUT_S = 15


class ClusterEngine:
    """Sends each source to some worker. Dask runs it elsewhere if that worker dies."""

    def __init__(self, address: str) -> None:
        self._address = address

    def trace(self, job: Job, sources: Sequence[int], advance: Advance) -> Iterator[tuple[int, PathTable]]:
        """Yield the paths of some of a job's sources, as they arrive."""
        if job.settings.engine != "native":
            raise SetupError("Only the native engine runs on a cluster. Set trace.engine to native, or run locally.")
        with self._connect() as client:
            from distributed import KilledWorker, as_completed
            from distributed.client import FutureCancelledError

            if not client.nthreads():
                note(f"Waiting for a worker to join {self._address}. Ctrl-C stops the wait.")
            # As a task's result, unlike scattered data, the job outlives any worker that holds it.
            packed = pickle.dumps(replace(job, mesh=replace(job.mesh, scene=None)))
            run = uuid.uuid4().hex
            shared = client.submit(pickle.loads, packed, key=f"job-{run}")
            tasks = (
                client.submit(_trace_on_worker, shared, source, CODE_DIGEST, key=("trace-" + run, source))
                for source in sources
            )
            try:
                for task in as_completed(tasks, loop=client.loop):
                    yield task.result()
                    task.release()
            except (KilledWorker, FutureCancelledError, OSError) as error:
                raise SetupError(
                    f"The cluster at {self._address} failed: {error} Check its logs and memory, then run again."
                ) from error

    def release(self) -> None:
        """Nothing is kept on this side."""

    def _connect(self) -> Any:
        try:
            from distributed import Client
        except ImportError as error:
            raise SetupError("A scheduler needs Dask. Add irsplan's extra `dask`: pip install distributed.") from error
        try:
            return Client(self._address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SetupError(
                f"No Dask scheduler answers at {self._address} ({error}). Start one, or drop --scheduler and "
                "IRSPLAN_SCHEDULER to trace on this machine."
            ) from error


class _Worker:
    """What a worker process keeps between tasks: the latest scene, and the latest job made ready."""

    lock = threading.Lock()
    engine: tuple[str, NativeEngine] | None = None
    ready: tuple[str, Callable[[int], PathTable]] | None = None


def _trace_on_worker(job: Job, source: int, code_digest: str) -> tuple[int, PathTable]:
    if code_digest != CODE_DIGEST:
        raise SetupError("A worker runs another version of irsplan. Install the same one everywhere, and restart it.")
    with _Worker.lock:
        if _Worker.engine is None or _Worker.engine[0] != job.mesh.digest:
            _Worker.engine = job.mesh.digest, NativeEngine(job.mesh)
        if _Worker.ready is None or _Worker.ready[0] != job.digest:
            _Worker.ready = None  # free the last job's memory first
            _Worker.ready = job.digest, _Worker.engine[1].prepare(job, lambda _: None)
        trace = _Worker.ready[1]
    return source, trace(source)
