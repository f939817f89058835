"""`irsplan verify`."""

import os
from pathlib import Path

from irsplan.cli.options import Workspace
from irsplan.cli.run import run_through_dvc
from irsplan.console import show


def verify(directory: Workspace = Path()) -> None:
    """Check the plan element by element, and add the result to the report."""
    from irsplan.stages.flow import outputs
    from irsplan.stages.flow.runner import run_stage, run_verify
    from irsplan.workspace.locate import open_workspace

    root, params = open_workspace(directory)
    run_verify(root, params)
    os.environ[outputs.SUMMARY_FOLLOWS] = "1"
    if (root / "dvc.lock").is_file():  # DVC has cached the report, so it must also be the one to write it again
        run_through_dvc(root, only=("check", "report"))
    else:
        run_stage("report", root, params)
    show(f"Report: {root / outputs.REPORT}")
