"""`irsplan run`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from irsplan.cli.options import Workspace


def run(
    directory: Workspace = Path(),
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Trace on the workers of this Dask scheduler.")
    ] = None,
) -> None:
    """Run the stages whose inputs changed, through DVC, and print the plan."""
    from irsplan.stages import outputs
    from irsplan.stages.summary import print_summary
    from irsplan.workspace.locate import open_workspace
    from irsplan.workspace.reproduce import StageStoppedError, reproduce

    root, _ = open_workspace(directory)
    if scheduler:
        os.environ["IRSPLAN_SCHEDULER"] = scheduler
    os.environ[outputs.SUMMARY_FOLLOWS] = "1"
    try:
        reproduce(root)
    except StageStoppedError as stop:
        raise typer.Exit(stop.exit_code) from stop
    print_summary(root)
