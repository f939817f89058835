"""The commands that run one stage of the pipeline."""

import importlib


def check() -> None:
    """Validate params.yaml, and note what each stage depends on."""
    _run_stage("check")


def fetch() -> None:
    """Download or read the area's buildings."""
    _run_stage("fetch")


def scene() -> None:
    """Give the buildings heights, and write a Sionna RT scene."""
    _run_stage("scene")


def trace() -> None:
    """Lay out cells and sites, and find the paths between them."""
    _run_stage("trace")


def kappa() -> None:
    """Turn paths into the gain tables β and κ."""
    _run_stage("kappa")


def report() -> None:
    """Write the report, maps, exports and metrics."""
    _run_stage("report")


def _run_stage(name: str) -> None:
    from irsplan.workspace.locate import open_workspace

    root, params = open_workspace()
    importlib.import_module(f"irsplan.stages.{name}").run(root, params)
