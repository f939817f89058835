"""How long work reports its progress, and how it is cancelled. Only results go to standard output."""

import io
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

from irsplan.errors import CancelledError
from irsplan.words import plain

Advance = Callable[[float], None]
_LOG_INTERVAL_S = 15.0


class Reporter:
    """Hears what the work has to say. This one writes to standard error; a subclass may do anything else."""

    def __init__(self) -> None:
        self.cancelled = threading.Event()
        """Set it, from any thread, and the work raises CancelledError at its next step."""
        self._bars: Any = None

    def note(self, message: str) -> None:
        """Show a line."""
        print(plain(message), file=sys.stderr, flush=True)

    @contextmanager
    def task(self, label: str, total: float) -> Iterator[Advance]:
        """Yield a function that advances a bar with the time left; in a log, the bar is an occasional line."""
        if not sys.stderr.isatty():
            yield _logged_progress(label, total)
            return
        with ExitStack() as stack:
            if self._bars is None:  # Tasks within this one join its display.
                self._bars = stack.enter_context(_display())
                stack.callback(setattr, self, "_bars", None)
            bars, task = self._bars, self._bars.add_task(plain(label), total=total or None)
            stack.callback(bars.remove_task, task)
            yield lambda amount: bars.advance(task, amount)


_TERMINAL = Reporter()
_current: ContextVar[Reporter] = ContextVar("reporter", default=_TERMINAL)


@contextmanager
def reporting(reporter: Reporter) -> Iterator[Reporter]:
    """Have the work that this thread does within the block report to `reporter`."""
    token = _current.set(reporter)
    try:
        yield reporter
    finally:
        _current.reset(token)


def stop_if_cancelled() -> None:
    """Raise CancelledError if the reporter asks for it."""
    if _current.get().cancelled.is_set():
        raise CancelledError("Cancelled. What was finished is kept.")


def show(*parts: str) -> None:
    """Print results, each on its own lines."""
    print(plain("\n".join(parts)), flush=True)


def table(rows: Sequence[Sequence[str]], *, text_columns: int = 1) -> str:
    """Return aligned columns, with the first row as their headings. Figures, after the first columns, stand right."""
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = (Column(Text(name), justify="left" if at < text_columns else "right") for at, name in enumerate(rows[0]))
    drawn, stream = Table(*columns, box=None, pad_edge=False), io.StringIO()
    for row in rows[1:]:
        drawn.add_row(*(Text(plain(cell)) for cell in row))
    Console(file=stream, width=10_000, color_system=None).print(drawn)
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())


def note(message: str) -> None:
    """Tell the user what is happening."""
    _current.get().note(message)


def warn(message: str) -> None:
    """Tell the user of something that weakens the result."""
    note(f"Warning: {message}")


@contextmanager
def progress(label: str | None, total: float) -> Iterator[Advance]:
    """Yield a function that reports progress, and that stops the work if it is cancelled. No label shows nothing."""
    with _current.get().task(label, total) if label else nullcontext(lambda _: None) as shown:

        def advance(amount: float) -> None:
            stop_if_cancelled()
            shown(amount)

        yield advance


def _display() -> Any:
    from rich import progress as bars
    from rich.console import Console

    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.TaskProgressColumn()
    console = Console(stderr=True, soft_wrap=True)
    return bars.Progress(*columns, bars.TimeRemainingColumn(), console=console, transient=True, redirect_stdout=False)


def _logged_progress(label: str, total: float) -> Advance:
    """The pace counts from the first step's end, since that step also pays for set-up and compiling."""
    shown, done = time.monotonic(), 0.0
    first: tuple[float, float] | None = None

    def advance(amount: float) -> None:
        nonlocal done, shown, first
        done += amount
        now = time.monotonic()
        if first is None:
            shown, first = now, (now, done)
        elif now - shown >= _LOG_INTERVAL_S and first[1] < done < total:
            shown, left_s = now, (now - first[0]) * (total - done) / (done - first[1])
            note(f"{label} [{'#' * int(20 * done / total):<20}] {done / total:.0%}, about {left_s:.0f} s left")

    return advance
