"""The native engine on a Dask cluster. Workers get the job by message, so they need share no disk."""

import math
import pickle
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NoReturn, cast

from irsplan.console import Advance, note, progress
from irsplan.errors import SetupError
from irsplan.store import Entry, Store, source_digest
from irsplan.tracing.native import NativeEngine
from irsplan.tracing.paths import PathTable
from irsplan.tracing.scene import Scene
from irsplan.tracing.settings import Job
from irsplan.world.mesh import Mesh

CODE_DIGEST = source_digest("world", "tracing", "radio", "model", "mapping")
_CONNECT_TIMEOUT_S = 15
Searches = Sequence[Callable[[Scene], object]]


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


def search_on_cluster(address: str, store: Store, tasks: Sequence[tuple[Mesh, Searches]], label: str) -> None:
    """Have workers do those searches that the store lacks, each task in its own mesh, and store the paths."""
    left = [(mesh, [search for search in searches if not _is_stored(search, mesh, store)]) for mesh, searches in tasks]
    if not (left := [task for task in left if task[1]]):
        return
    with _connected(address) as client, progress(label, len(left)) as advance:
        run = uuid.uuid4().hex
        sent = (
            client.submit(_search_on_worker, pickle.dumps(task), CODE_DIGEST, key=("search-" + run, number))
            for number, task in enumerate(left)
        )
        for entries in _results(client, sent):
            for key, entry in entries.items():
                store.put_entry(key, entry)
            advance(1)


def work_on_cluster(
    address: str, mesh: Mesh, work: Callable[[Scene, Any], Any], items: Sequence[Any]
) -> Iterator[tuple[int, Any]]:
    """Have workers call `work` with the mesh's scene and each item. Yield each item's number and value as they come."""
    with _connected(address) as client:
        run = uuid.uuid4().hex
        shared = client.submit(pickle.loads, pickle.dumps((replace(mesh, scene=None), work)), key=f"work-{run}")
        tasks = (
            client.submit(_work_on_worker, shared, number, pickle.dumps(item), CODE_DIGEST, key=("item-" + run, number))
            for number, item in enumerate(items)
        )
        yield from _results(client, tasks)


class _StoredScene(Scene):
    def _engine(self, settings: object) -> NoReturn:
        raise LookupError


def _is_stored(search: Callable[[Scene], object], mesh: Mesh, store: Store) -> bool:
    try:
        search(_StoredScene(mesh, store))
    except LookupError:
        return False
    return True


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
    scene: Scene | None = None
    ready: tuple[str, Callable[[int], PathTable]] | None = None

    @classmethod
    def scene_of(cls, mesh: Mesh) -> Scene:
        if cls.scene is None or cls.scene.cache_key != mesh.cache_key:
            cls.scene = Scene(mesh)
        return cls.scene


def _check_version(code_digest: str) -> None:
    if code_digest != CODE_DIGEST:
        raise SetupError("A worker runs another version of irsplan. Install the same one everywhere, and restart it.")


def _search_on_worker(packed: bytes, code_digest: str) -> dict[str, Entry]:
    """One at a time in a process, since each uses all of its cores."""
    _check_version(code_digest)
    mesh, searches = pickle.loads(packed)
    with _Worker.lock:
        _Worker.scene = _Worker.ready = None
        scene = Scene(mesh, Store(memory_bytes=math.inf))
        for search in searches:
            search(scene)
    return {key: Entry(text, list(map(bytearray, parts))) for key, (text, parts) in scene.store.entries.items()}


def _work_on_worker(shared: tuple[Mesh, Any], number: int, packed: bytes, code_digest: str) -> tuple[int, Any]:
    _check_version(code_digest)
    with _Worker.lock:
        scene = _Worker.scene_of(shared[0])
    return number, shared[1](scene, pickle.loads(packed))


def _trace_on_worker(job: Job, source: int, code_digest: str) -> tuple[int, PathTable]:
    _check_version(code_digest)
    with _Worker.lock:
        if _Worker.ready is None or _Worker.ready[0] != job.cache_key:
            _Worker.ready = None  # free the last job's memory first
            engine = cast(NativeEngine, _Worker.scene_of(job.mesh)._engine(job.settings))
            _Worker.ready = job.cache_key, engine.prepare(job, lambda _: None)
        trace = _Worker.ready[1]
    return source, trace(source)
