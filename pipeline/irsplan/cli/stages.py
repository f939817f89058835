"""The commands that run one stage of the pipeline."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from irsplan.cli.options import Workspace


class Part(StrEnum):
    """A half of the tracing."""

    SECTORS = "sectors"
    SITES = "sites"


def check() -> None:
    """Validate params.yaml, and note what each stage depends on."""
    from irsplan.inputs.places import without_collection
    from irsplan.stages import check as stage
    from irsplan.workspace.cache import drop_damaged_objects
    from irsplan.workspace.dvc_yaml import require_stages
    from irsplan.workspace.locate import open_workspace

    with without_collection():
        root, params = open_workspace()
        require_stages(root, params)
        drop_damaged_objects(root)
        stage.run(root, params)


def fetch() -> None:
    """Download or read the area's buildings."""
    run_here("fetch")


def scene() -> None:
    """Give the buildings heights, and write a Sionna RT scene."""
    run_here("scene")


def calibrate(directory: Workspace = Path()) -> None:
    """Fit the model to the measurements, and give its errors on held-out ground."""
    run_here("calibrate", directory)


def layout() -> None:
    """Place the sectors, the cells and the candidate sites."""
    run_here("layout")


def trace(
    only: Annotated[Part | None, typer.Option(help="Keep the layout, and trace from these alone.")] = None,
) -> None:
    """Lay out cells and sites, and find the paths between them."""
    run_here(f"trace-{only}" if only else "trace")


def kappa() -> None:
    """Turn paths into the gain tables β and κ."""
    run_here("kappa")


def assess(directory: Workspace = Path()) -> None:
    """Trace the plan again in cities that the map could stand for, and say what coverage to expect."""
    run_here("assess", directory)


def report() -> None:
    """Write the report, maps, exports and metrics."""
    run_here("report")


def run_here(name: str, directory: Path = Path()) -> None:
    """Run a stage in a workspace: under DVC with the parameters that `check` saw, or else with the present ones."""
    from irsplan.stages.flow.runner import checked_params, run_stage
    from irsplan.workspace.locate import open_workspace

    root = directory.resolve()
    run_stage(name, root, checked_params(root) or open_workspace(root)[1])
