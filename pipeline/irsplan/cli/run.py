"""`irsplan run`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from irsplan.cli.options import Workspace
from irsplan.console import warn
from irsplan.errors import IrsplanError


def run(
    directory: Workspace = Path(),
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Trace on the workers of this Dask scheduler.")
    ] = None,
) -> None:
    """Run the stages whose inputs changed, through DVC, and print the plan."""
    from irsplan.stages.flow import outputs
    from irsplan.stages.flow.outputs import print_summary
    from irsplan.stages.flow.provenance import require_current
    from irsplan.workspace.locate import open_workspace

    root, _ = open_workspace(directory)
    if scheduler:
        os.environ["IRSPLAN_SCHEDULER"] = scheduler
    os.environ[outputs.SUMMARY_FOLLOWS] = "1"
    run_through_dvc(root)
    print_summary(root)
    try:
        require_current(root, open_workspace(root)[1], outputs.REPORT)
    except IrsplanError as error:
        warn(f"The plan above is for the parameters as they were when this run began. {error}")


def run_through_dvc(root: Path, only: Sequence[str] = ()) -> None:
    """Bring all stages up to date, or `only` some. A stage that stops has had the last word."""
    from irsplan.workspace.reproduce import StageStoppedError, reproduce

    try:
        reproduce(root, only)
    except StageStoppedError as stop:
        raise typer.Exit(stop.exit_code) from stop
