"""Work on all cores. Kernels and Mitsuba release the GIL, so threads are enough."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from irsplan.errors import ParameterError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def thread_count() -> int:
    """Return IRSPLAN_THREADS, or else the number of cores that this process may use."""
    if asked := os.environ.get("IRSPLAN_THREADS"):
        if not asked.isdecimal() or int(asked) < 1:
            raise ParameterError(f"IRSPLAN_THREADS is {asked!r}. Set it to a whole number from 1, or unset it.")
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def limit_blas() -> None:
    """Pass IRSPLAN_THREADS on to NumPy's and SciPy's linear algebra. Call before importing them."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")  # An idle thread spins for 2²⁰ cycles, not for 0.1 s.
    if os.environ.get("IRSPLAN_THREADS"):
        os.environ.setdefault("OMP_NUM_THREADS", str(thread_count()))


def in_threads(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """Map in order. Only a few items run ahead, so that memory stays bounded and Ctrl-C is prompt."""
    threads = thread_count()
    pool = ThreadPoolExecutor(threads)
    ahead: deque[Future[_Result]] = deque()
    try:
        for item in items:
            ahead.append(pool.submit(function, item))
            if len(ahead) > 4 * threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
