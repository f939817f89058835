"""Work that the page follows and can cancel: in a thread if it is short, and in a process of its own if it is long."""

import multiprocessing
import os
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

import psutil

from irsplan.console import Advance, Reporter, reporting, stop_if_cancelled
from irsplan.errors import CancelledError, IrsplanError


class Work(Reporter):
    """A function that runs in a thread, and what it has reported."""

    def __init__(self, function: Callable[["Work"], Any]) -> None:
        super().__init__()
        self.notes: list[str] = []
        self.tasks: list[dict[str, Any]] = []  # the outermost first
        self.result: Any = None
        self.problem, self.ended = "", threading.Event()
        threading.Thread(target=self._run, args=[function], daemon=True).start()

    def note(self, message: str) -> None:
        self.notes.append(message)

    @contextmanager
    def task(self, label: str, total: float) -> Iterator[Advance]:
        task: dict[str, Any] = {"label": label, "done": 0.0, "total": float(total)}
        self.tasks = [*self.tasks, task]
        try:
            yield lambda amount: task.update(done=task["done"] + float(amount))
        finally:
            self.tasks = [each for each in self.tasks if each is not task]

    def status(self) -> dict[str, Any]:
        """Return how far it is."""
        return {"running": not self.ended.is_set(), "tasks": self.tasks, "notes": self.notes, "problem": self.problem}

    def _run(self, function: Callable[["Work"], Any]) -> None:
        try:
            with reporting(self):
                self.result = function(self)
        except IrsplanError as error:
            self.problem = str(error)
        except Exception as error:
            traceback.print_exc()
            self.problem = f"irsplan has a fault ({error!r}). The terminal shows where; your files are unharmed."
        self.ended.set()


def in_process(function: Callable[..., Any], *arguments: Any) -> Work:
    """Run a function where it cannot hold up the map, and where it can be ended even in the middle of a solver."""

    def follow(work: Work) -> Any:
        context = multiprocessing.get_context("spawn")
        heard, said = context.Pipe(duplex=False)
        child = context.Process(target=_child, args=[said, function, *arguments])
        child.start()
        said.close()
        try:
            while True:
                stop_if_cancelled()
                if heard.poll(0.1):
                    status, result = heard.recv()
                    work.tasks, work.notes = status["tasks"], status["notes"]
                    if status["problem"]:
                        raise IrsplanError(status["problem"])
                    if not status["running"]:
                        return result
        except EOFError as error:
            raise CancelledError("The system ended the work, perhaps for want of memory. Try again.") from error
        finally:
            with suppress(psutil.Error):
                for process in [*psutil.Process(child.pid).children(recursive=True), psutil.Process(child.pid)]:
                    process.kill()
            child.join()

    return Work(follow)


def _child(said: Connection, function: Callable[..., Any], *arguments: Any) -> None:
    """It ends with the server, since its next report then has nowhere to go."""
    if hasattr(os, "nice"):
        os.nice(10)
    work = Work(lambda _: function(*arguments))
    with suppress(BrokenPipeError, KeyboardInterrupt):
        while not work.ended.wait(0.2):
            said.send((work.status() | {"running": True, "problem": ""}, None))
        said.send((work.status(), work.result))
