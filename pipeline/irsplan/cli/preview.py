"""`irsplan preview`."""

from pathlib import Path

from irsplan.cli.options import Workspace


def preview(directory: Workspace = Path()) -> None:
    """Draw buildings, rows and columns, base station, target and sites, without tracing."""
    from irsplan.workspace.locate import open_workspace

    root, params = open_workspace(directory)

    from irsplan.stages import preview as stage

    stage.run(root, params)
