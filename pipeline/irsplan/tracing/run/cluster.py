"""The native engine on a Dask cluster. Workers get the job by message, so they need share no disk."""

import pickle
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from irsplan.console import Advance, note
from irsplan.errors import SetupError
from irsplan.tracing.kernel import CODE_DIGEST
from irsplan.tracing.paths import PathTable
from irsplan.tracing.run.job import Job
from irsplan.tracing.run.native import NativeEngine

_CONNECT_TIMEOUT_S = 15
_Item = TypeVar("_Item")
_Found = TypeVar("_Found")


class ClusterEngine:
    """Sends each source to some worker. Dask runs it elsewhere if that worker dies."""

    def __init__(self, address: str) -> None:
        self._address = address

    def trace(self, job: Job, sources: Sequence[int], advance: Advance) -> Iterator[tuple[int, PathTable]]:
        """Yield the paths of some of a job's sources, as they arrive."""
        if job.settings.engine != "native":
            raise SetupError("Only the native engine runs on a cluster. Set trace.engine to native, or run locally.")
        with _connected(self._address) as client:
            # As a task's result, unlike scattered data, the job outlives any worker that holds it.
            packed = pickle.dumps(replace(job, mesh=replace(job.mesh, scene=None)))
            run = uuid.uuid4().hex
            shared = client.submit(pickle.loads, packed, key=f"job-{run}")
            tasks = (
                client.submit(_trace_on_worker, shared, source, CODE_DIGEST, key=("trace-" + run, source))
                for source in sources
            )
            yield from _results(client, tasks)

    def release(self) -> None:
        """Nothing is kept on this side."""


def each_on_cluster(
    address: str, search: Callable[[_Item], _Found], items: Mapping[str, _Item]
) -> Iterator[tuple[str, _Found]]:
    """Send whole searches to the workers, each with its own scene. Yield each one's name and result as it arrives."""
    if not items:
        return
    with _connected(address) as client:
        run = uuid.uuid4().hex
        tasks = (
            client.submit(
                _search_on_worker, name, pickle.dumps((search, item)), CODE_DIGEST, key=("search-" + run, name)
            )
            for name, item in items.items()
        )
        yield from _results(client, tasks)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client, KilledWorker
        from distributed.client import FutureCancelledError
    except ImportError as error:
        raise SetupError("A scheduler needs Dask. Add irsplan's extra `dask`: pip install distributed.") from error
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SetupError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or drop --scheduler and "
            "IRSPLAN_SCHEDULER to trace on this machine."
        ) from error
    with client:
        if not client.nthreads():
            note(f"Waiting for a worker to join {address}. Ctrl-C stops the wait.")
        try:
            yield client
        except (KilledWorker, FutureCancelledError, OSError) as error:
            raise SetupError(
                f"The cluster at {address} failed: {error} Check its logs and memory, then run again."
            ) from error


def _results(client: Any, tasks: Iterable[Any]) -> Iterator[Any]:
    from distributed import as_completed

    for task in as_completed(tasks, loop=client.loop):
        yield task.result()
        task.release()


class _Worker:
    """What a worker process keeps between tasks: the latest scene, and the latest job made ready."""

    lock = threading.Lock()
    engine: tuple[str, NativeEngine] | None = None
    ready: tuple[str, Callable[[int], PathTable]] | None = None


def _check_version(code_digest: str) -> None:
    if code_digest != CODE_DIGEST:
        raise SetupError("A worker runs another version of irsplan. Install the same one everywhere, and restart it.")


def _search_on_worker(name: str, packed: bytes, code_digest: str) -> tuple[str, Any]:
    """One at a time in a process, since each uses all of its cores."""
    _check_version(code_digest)
    search, item = pickle.loads(packed)
    with _Worker.lock:
        _Worker.engine = _Worker.ready = None
        return name, search(item)


def _trace_on_worker(job: Job, source: int, code_digest: str) -> tuple[int, PathTable]:
    _check_version(code_digest)
    with _Worker.lock:
        if _Worker.engine is None or _Worker.engine[0] != job.mesh.digest:
            _Worker.engine = job.mesh.digest, NativeEngine(job.mesh)
        if _Worker.ready is None or _Worker.ready[0] != job.digest:
            _Worker.ready = None  # free the last job's memory first
            _Worker.ready = job.digest, _Worker.engine[1].prepare(job, lambda _: None)
        trace = _Worker.ready[1]
    return source, trace(source)
