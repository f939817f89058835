"""`irsplan compare`."""

from pathlib import Path
from typing import Annotated

import typer

from irsplan.cli.options import Workspace
from irsplan.console import show


def compare(
    directory: Workspace = Path(),
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Hold the model against the measurements, beside two formulas, with nothing fitted."""
    from irsplan.workspace.locate import open_workspace

    root, params = open_workspace(directory)

    from irsplan.radio.calibration.comparison import comparison_text
    from irsplan.stages import compare as stage

    result = stage.run(root, params)
    if as_json:
        show(result.model_dump_json(indent=2))
    else:
        show(f"{comparison_text(result)}\n\nPicture: {root / stage.PICTURE}\nPoints: {root / stage.POINTS_CSV}")
