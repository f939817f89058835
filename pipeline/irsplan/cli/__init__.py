"""The command line: one function per command, and one place where errors become messages."""

import importlib
import importlib.util
import sys
from typing import Annotated

import typer

from irsplan.console import note
from irsplan.errors import IrsplanError
from irsplan.workspace.orphans import stop_with_dvc

INTERRUPTED = 130
_COMMANDS = {
    "Workspaces": ("init", "preview", "run"),
    "Stages, each run in the current workspace": ("check", "fetch", "scene", "trace", "kappa", "solve", "report"),
    "Analysis": ("evaluate", "frontier", "sweep", "verify", "paths"),
}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"irsplan {version('irsplan')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plan the cheapest intelligent reflecting surfaces that bring a real place to a coverage target.

    Start with: irsplan init helsinki --city helsinki && irsplan run helsinki
    """


for _panel, _names in _COMMANDS.items():
    for _name in _names:
        _module = _name if importlib.util.find_spec(f"irsplan.cli.{_name}") else "stages"
        if _command := getattr(importlib.import_module(f"irsplan.cli.{_module}"), _name, None):
            app.command(rich_help_panel=_panel)(_command)


def main() -> None:
    """Run a command. A user's mistake or Ctrl-C ends in one line on standard error, without a traceback."""
    stop_with_dvc()
    try:
        app(prog_name="irsplan")
    except IrsplanError as error:
        note(f"Error: {error}")
        sys.exit(1)
    except MemoryError:
        note("Error: out of memory. Choose a smaller area or target, set sites.max_count, or use a larger machine.")
        sys.exit(1)
    except SystemExit as stop:
        if stop.code == INTERRUPTED:  # typer's translation of Ctrl-C
            note("Interrupted. Run the same command again to go on.")
        raise
