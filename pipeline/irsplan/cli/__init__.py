"""The command line: one function per command, and one place where errors become messages."""

import codecs
import io
import signal
import sys
from types import FrameType
from typing import NoReturn

from irsplan.console import note
from irsplan.errors import IrsplanError
from irsplan.workspace.orphans import stop_with_dvc

INTERRUPTED = 130


def main() -> None:
    """Run a command. A user's mistake or Ctrl-C ends in one message on standard error, without a traceback."""
    pressed = _watch_for_ctrl_c()
    stop_with_dvc()
    if isinstance(sys.stdout, io.TextIOWrapper) and codecs.lookup(sys.stdout.encoding).name != "utf-8":
        sys.stdout.reconfigure(errors="replace")  # A name or a degree sign that the terminal lacks must not end a run.
    try:
        from irsplan.cli.app import app

        app(prog_name="irsplan")
    except BaseException as error:
        if pressed:  # Compiled libraries turn KeyboardInterrupt into errors of their own, so its type tells nothing.
            _stop("Interrupted. Run the same command again to go on.", INTERRUPTED)
        if isinstance(error, IrsplanError):
            _stop(f"Error: {error}", 1)
        if isinstance(error, MemoryError):
            _stop("Error: out of memory. Choose a smaller area, set sites.max_count, or use a larger machine.", 1)
        if isinstance(error, OSError) and error.filename:
            _stop(f"Error: cannot use {error.filename}: {error.strerror}. Check the path and its permissions.", 1)
        raise


def _watch_for_ctrl_c() -> list[int]:
    """Return a list that grows at each Ctrl-C, which still raises KeyboardInterrupt."""
    pressed: list[int] = []

    def handle(number: int, frame: FrameType | None) -> None:
        pressed.append(number)
        signal.default_int_handler(number, frame)

    signal.signal(signal.SIGINT, handle)
    return pressed


def _stop(message: str, exit_code: int) -> NoReturn:
    note(message)
    sys.exit(exit_code)
