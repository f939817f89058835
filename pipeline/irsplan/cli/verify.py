"""`irsplan verify`."""

from pathlib import Path
from typing import Annotated

import typer


def verify(directory: Annotated[Path, typer.Argument(metavar="[DIR]", help="The workspace.")] = Path()) -> None:
    """Check the plan element by element, and add the result to the report."""
    from irsplan.workspace.locate import open_workspace

    root, params = open_workspace(directory)

    from irsplan.stages import verify as stage

    stage.run(root, params)
