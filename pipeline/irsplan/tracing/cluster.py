"""Work on a Dask cluster. Workers get it by message, so they need share no disk."""

import math
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn, TypeVar, cast

from irsplan.console import note, progress
from irsplan.errors import SetupError
from irsplan.store import Entry, Store, source_digest
from irsplan.tracing.native import NativeEngine
from irsplan.tracing.paths import PathTable
from irsplan.tracing.scene import Scene
from irsplan.tracing.settings import Job
from irsplan.world.mesh import Mesh

_CODE_DIGEST = source_digest("world", "tracing", "radio", "model", "mapping")
_CONNECT_TIMEOUT_S = 15
_Value = TypeVar("_Value")
Searches = Sequence[Callable[[Scene], object]]

# What a worker process keeps between tasks: the latest scene, and the latest job made ready.
_latest: dict[str, tuple[str, Any]] = {}
_one_at_a_time = threading.RLock()


def on_cluster(address: str, work: Callable[[Any], _Value], items: Sequence[Any]) -> Iterator[tuple[int, _Value]]:
    """Have workers call `work` with each item. Yield each item's number and value as they come.

    Dask runs an item elsewhere if its worker dies.
    """
    with _connected(address) as client:
        from distributed import as_completed

        run, name = uuid.uuid4().hex, getattr(work, "func", work).__name__.lstrip("_")
        # Bound arguments go to each worker once; as a task's result, unlike scattered data, they outlive any that
        # holds them. A bare function goes with each item, or a few items would all wait for the worker that has it.
        shared = client.submit(pickle.loads, pickle.dumps(work), key=f"work-{run}") if hasattr(work, "func") else work
        tasks = (
            client.submit(_work, shared, number, pickle.dumps(item), _CODE_DIGEST, key=(f"{name}-{run}", number))
            for number, item in enumerate(items)
        )
        for task in as_completed(tasks, loop=client.loop):
            yield task.result()
            task.release()


def trace_on_cluster(address: str, job: Job, sources: Sequence[int]) -> Iterator[tuple[int, PathTable]]:
    """Yield the paths of some of a job's sources, as they arrive."""
    if job.settings.engine != "native":
        raise SetupError("Only the native engine runs on a cluster. Set trace.engine to native, or run locally.")
    work = partial(_trace, replace(job, mesh=replace(job.mesh, scene=None)))
    return ((sources[number], paths) for number, paths in on_cluster(address, work, sources))


def search_on_cluster(address: str, store: Store, tasks: Sequence[tuple[Mesh, Searches]], label: str) -> None:
    """Have workers do those searches that the store lacks, each task in its own mesh, and store the paths."""
    left = [(mesh, [search for search in searches if not _is_stored(search, mesh, store)]) for mesh, searches in tasks]
    if left := [task for task in left if task[1]]:
        with progress(label, len(left)) as advance:
            for _, entries in on_cluster(address, _search, left):
                for key, entry in entries.items():
                    store.put_entry(key, entry)
                advance(1)


def scene_on_worker(mesh: Mesh) -> Scene:
    """Return what a pickled scene becomes."""
    return _kept("scene", mesh.cache_key, lambda: Scene(mesh))


class _StoredScene(Scene):
    def engine(self, name: str) -> NoReturn:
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


def _work(work: Callable[[Any], _Value], number: int, item: bytes, code_digest: str) -> tuple[int, _Value]:
    if code_digest != _CODE_DIGEST:
        raise SetupError("A worker runs another version of irsplan. Install the same one everywhere, and restart it.")
    return number, work(pickle.loads(item))


def _kept(name: str, key: str, make: Callable[[], _Value]) -> _Value:
    with _one_at_a_time:
        if name not in _latest or _latest[name][0] != key:
            _latest.pop(name, None)  # Free its memory first.
            _latest[name] = key, make()
        return cast(_Value, _latest[name][1])


def _trace(job: Job, source: int) -> PathTable:
    def prepared() -> Callable[[int], PathTable]:
        return cast(NativeEngine, scene_on_worker(job.mesh).engine("native")).prepare(job, lambda _: None)

    return _kept("job", job.cache_key, prepared)(source)


def _search(task: tuple[Mesh, Searches]) -> dict[str, Entry]:
    """One at a time in a process, since each uses all of its cores."""
    with _one_at_a_time:
        _latest.clear()
        scene = Scene(task[0], Store(memory_bytes=math.inf))
        for search in task[1]:
            search(scene)
    return {key: Entry(text, list(map(bytearray, parts))) for key, (text, parts) in scene.store.entries.items()}
