"""`irsplan verify`."""

from pathlib import Path

from irsplan.cli.options import Workspace


def verify(directory: Workspace = Path()) -> None:
    """Check the plan element by element, and add the result to the report."""
    from irsplan.workspace.locate import open_workspace

    root, params = open_workspace(directory)

    from irsplan.stages import verify as stage

    stage.run(root, params)
