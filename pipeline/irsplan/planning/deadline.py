"""Time limits, and a second process for SCIP and HiGHS, which keeps them.

Neither solver can be relied on to stop at a deadline or at Ctrl-C, but a process can be killed. It is kept for the next
job, and ends with its parent.
"""

import atexit
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from irsplan.console import stop_if_cancelled
from irsplan.errors import SolverError


@dataclass(frozen=True)
class Deadline:
    """A moment by which work must end. `seconds` is the allowance, which does not depend on the machine's speed."""

    end: float
    seconds: float

    @classmethod
    def after(cls, seconds: float) -> "Deadline":
        """Return the deadline that lies `seconds` from now."""
        return cls(time.monotonic() + seconds, seconds)

    @property
    def left_s(self) -> float:
        """The time that remains."""
        return max(0.0, self.end - time.monotonic())

    @property
    def passed(self) -> bool:
        """Whether no time remains. Every search asks this often, so this is where a solve is cancelled."""
        stop_if_cancelled()
        return time.monotonic() >= self.end

    def share(self, fraction: float) -> "Deadline":
        """Return an earlier deadline, for a step that may use this fraction of what remains."""
        return Deadline(time.monotonic() + fraction * self.left_s, fraction * self.seconds)


Send = Callable[[Any], None]
Job = Callable[[Any, Deadline, Send], None]

_PATIENCE_S = 0.2
_START = f"import sys; sys.path.append(sys.argv[1]); from {__name__} import serve; serve(int(sys.argv[2]))"


class _Worker:
    def __init__(self) -> None:
        self.connection, theirs = Pipe()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[2]), str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                process_group=0,  # Ctrl-C is for the parent alone
            )

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        self.connection.close()


_idle: list[_Worker] = []


def reports(
    job: Job, task: Any, deadline: Deadline, meanwhile: Callable[[], None] | None = None, *, alone: bool = False
) -> Iterator[Any]:
    """Run `job(task, deadline, send)` in the other process, and yield what it sends until it ends or time is up.

    `meanwhile` is called again and again while there is nothing to yield. A job that runs `alone` gets a new process,
    which ends with it.
    """
    worker = _idle.pop() if not alone and _idle and _idle[-1].process.poll() is None else _Worker()
    finished = False

    def has_news() -> bool:
        while meanwhile and not deadline.passed and not worker.connection.poll():
            meanwhile()
        while not worker.connection.poll(min(deadline.left_s, _PATIENCE_S)):
            if deadline.passed:
                return False
        return True

    try:
        if not has_news():
            return
        worker.connection.recv()  # it is ready
        worker.connection.send((job, task, deadline))
        while not finished and has_news():
            report = worker.connection.recv()
            finished = report is None
            if not finished:
                yield report
    except (EOFError, OSError) as error:
        raise SolverError(
            "The solver's process ended unexpectedly, most likely for lack of memory. "
            "Set sites.max_count, or use a larger machine."
        ) from error
    finally:
        if finished and not alone:
            _idle.append(worker)
        else:
            worker.kill()


def serve(descriptor: int) -> None:
    """Do the jobs that arrive, until the parent goes."""
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    connection = Connection(descriptor)
    try:
        while True:
            connection.send("ready")
            job, task, deadline = connection.recv()
            job(task, deadline, connection.send)
            connection.send(None)
    except (EOFError, ConnectionError):
        return


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(0)


@atexit.register
def _kill_idle() -> None:
    while _idle:
        _idle.pop().kill()


os.register_at_fork(after_in_child=_idle.clear)
