"""Progress and warnings, on standard error. Results go to standard output."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[float], None]
_LOG_INTERVAL_S = 15.0


def note(message: str) -> None:
    """Tell the user what is happening."""
    print(message, file=sys.stderr, flush=True)


def warn(message: str) -> None:
    """Tell the user of something that weakens the result."""
    note(f"Warning: {message}")


@contextmanager
def progress(label: str, total: float) -> Iterator[Advance]:
    """Yield a function that advances a bar with the time left; in a log, the bar is an occasional line."""
    if not sys.stderr.isatty():
        yield _logged_progress(label, total)
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (bars.TextColumn(label, markup=False), bars.BarColumn(), bars.TaskProgressColumn())
    with bars.Progress(
        *columns, bars.TimeRemainingColumn(elapsed_when_finished=True), console=Console(stderr=True)
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)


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
