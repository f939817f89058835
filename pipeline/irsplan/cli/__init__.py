"""The command line: one function per command, and one place where errors become messages.

Until `main` runs, Ctrl-C ends in a traceback. So this module imports next to nothing before then.
"""

import gc
import sys

from irsplan.errors import IrsplanError

TYPE_CHECKING = False  # Importing `typing` would put `main` off.
if TYPE_CHECKING:
    from typing import NoReturn

INTERRUPTED = 130


def main() -> None:
    """Run a command. A user's mistake or Ctrl-C ends in one message on standard error, without a traceback."""
    pressed: list[int] = []
    try:
        try:
            _watch_for_ctrl_c(pressed)
            _prepare_process()
            from irsplan.cli.app import app

            app(prog_name="irsplan")
        finally:
            _prepare_exit()
    except BaseException as error:
        # Compiled libraries turn KeyboardInterrupt into errors of their own, so the type alone does not tell.
        if pressed or isinstance(error, KeyboardInterrupt):
            _stop("Interrupted. Run the same command again to go on.", INTERRUPTED)
        if isinstance(error, IrsplanError):
            _stop(f"Error: {error}", 1)
        if isinstance(error, MemoryError):
            _stop("Error: out of memory. Choose a smaller area, set sites.max_count, or use a larger machine.", 1)
        if isinstance(error, OSError) and error.filename:
            _stop(f"Error: cannot use {error.filename}: {error.strerror}. Check the path and its permissions.", 1)
        raise


def _watch_for_ctrl_c(pressed: list[int]) -> None:
    """Add to a list at each Ctrl-C, which still raises KeyboardInterrupt."""
    import _thread
    import signal
    import threading

    def handle(number: int, frame: object) -> None:
        pressed.append(number)
        raise KeyboardInterrupt

    def raise_again(lost: "sys.UnraisableHookArgs") -> None:
        """Python prints and drops an interrupt that strikes in a finalizer, as many run during imports."""
        if isinstance(lost.exc_value, KeyboardInterrupt):
            threading.Timer(0.02, _thread.interrupt_main).start()
        elif not pressed:  # An object that Ctrl-C left half built may well fail to clean up.
            sys.__unraisablehook__(lost)

    sys.unraisablehook = raise_again
    signal.signal(signal.SIGINT, handle)


def _prepare_process() -> None:
    import codecs
    import gc
    import io

    from irsplan.machine.caches import redirect_library_caches
    from irsplan.machine.threads import limit_blas

    gc.set_threshold(100_000)  # Imports make many objects and no garbage.
    limit_blas()
    redirect_library_caches()
    if isinstance(sys.stdout, io.TextIOWrapper) and codecs.lookup(sys.stdout.encoding).name != "utf-8":
        sys.stdout.reconfigure(errors="replace")  # A name or a degree sign that the terminal lacks must not end a run.


def _prepare_exit() -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_DFL)  # From here on nothing would catch KeyboardInterrupt.
    gc.freeze()  # Spare the exit its search for garbage among all that was imported.


def _stop(message: str, exit_code: int) -> "NoReturn":
    from irsplan.console import note

    note(message)
    sys.exit(exit_code)
