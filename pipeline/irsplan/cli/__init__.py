"""The command line: one function per command, and one place where errors become messages.

Until `main` runs, Ctrl-C ends in a traceback. So this module imports next to nothing before then.
"""

import _thread
import codecs
import gc
import io
import signal
import sys
import threading

from irsplan.errors import IrsplanError


def main() -> None:
    """Run a command. A user's mistake or Ctrl-C ends in one message on standard error, without a traceback."""
    pressed = _watch_for_ctrl_c()
    try:
        _run_command()
    except BaseException as error:
        from irsplan.console import note

        if isinstance(error, SystemExit) and not error.code:  # Ctrl-C is how the live map is meant to end.
            raise
        # Compiled libraries turn KeyboardInterrupt into errors of their own, so the type alone does not tell.
        if pressed or isinstance(error, KeyboardInterrupt):
            note("Interrupted. Run the same command again to go on.")
            sys.exit(130)
        if isinstance(error, IrsplanError):
            note(f"Error: {error}")
        elif isinstance(error, MemoryError):
            note("Error: out of memory. Choose a smaller area, set sites.max_count, or use a larger machine.")
        elif isinstance(error, OSError) and error.filename:
            note(f"Error: cannot use {error.filename}: {error.strerror}. Check the path and its permissions.")
        else:
            raise
        sys.exit(1)


def _watch_for_ctrl_c() -> list[int]:
    """Return a list that grows at each Ctrl-C, which still raises KeyboardInterrupt."""
    pressed: list[int] = []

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
    return pressed


def _run_command() -> None:
    try:
        gc.set_threshold(100_000)  # Imports make many objects and no garbage.
        from irsplan.cli.app import app
        from irsplan.machine.caches import redirect_library_caches
        from irsplan.machine.threads import limit_blas

        limit_blas()
        redirect_library_caches()
        if isinstance(sys.stdout, io.TextIOWrapper) and codecs.lookup(sys.stdout.encoding).name != "utf-8":
            sys.stdout.reconfigure(errors="replace")  # A degree sign that the terminal lacks must not end a run.
        app(prog_name="irsplan")
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # From here on nothing would catch KeyboardInterrupt.
        gc.freeze()  # Spare the exit its search for garbage among all that was imported.
