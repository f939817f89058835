"""The list of commands."""

import importlib
import importlib.util
from typing import Annotated

import typer

from irsplan.console import show

_COMMANDS = {
    "Workspaces": ("init", "preview", "run"),
    "Stages, each run in the current workspace": (
        "check",
        "fetch",
        "scene",
        "calibrate",
        "layout",
        "trace",
        "kappa",
        "solve",
        "assess",
        "report",
    ),
    "Analysis": ("predict", "compare", "evaluate", "frontier", "sweep", "verify", "channels", "paths"),
}
_SHARED = {"channels": "predict"}  # the modules of commands that have none of their own, apart from the stages

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        show(f"irsplan {version('irsplan')}")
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
        _module = _name if importlib.util.find_spec(f"irsplan.cli.{_name}") else _SHARED.get(_name, "stages")
        app.command(rich_help_panel=_panel)(getattr(importlib.import_module(f"irsplan.cli.{_module}"), _name))
