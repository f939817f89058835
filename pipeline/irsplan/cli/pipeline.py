"""The commands that make a workspace and run its stages. Each imports what it needs, so that --help is quick."""

import json
import os
import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from irsplan.cli.options import Workspace, run_here
from irsplan.console import note, show, warn
from irsplan.errors import InputError, IrsplanError


class Part(StrEnum):
    """A half of the tracing."""

    SECTORS = "sectors"
    SITES = "sites"


def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of the new workspace.")],
    city: Annotated[
        str,
        typer.Option(
            metavar="clementi|helsinki|demo", help="The paper's case; Helsinki; or that with a network and prices."
        ),
    ] = "clementi",
    at: Annotated[
        str | None, typer.Option(metavar="LAT,LON", help="Centre the area here, and suggest a base station and target.")
    ] = None,
    osm: Annotated[Path | None, typer.Option(metavar="FILE", help="Read the buildings from this file.")] = None,
    scene: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plan in this Sionna RT scene. --at then places its origin.")
    ] = None,
    git: Annotated[bool, typer.Option("--git", help="Make it a git repository, for `dvc exp` and `diff`.")] = False,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set any dotted key of params.yaml.")
    ] = None,
) -> None:
    """Make a workspace: a folder with dvc.yaml and a commented params.yaml."""
    from irsplan.project.create import create_workspace

    create_workspace(
        directory.resolve(), city=city, centre=at, osm_file=osm, scene_file=scene, settings=settings or (), git=git
    )
    show(f"Made a workspace. Its parameters are in {directory / 'params.yaml'}.")
    folder = shlex.quote(str(directory))
    if at or scene or any(setting.startswith("scene") for setting in settings or ()):
        show(f"See the base station and target that were chosen: irsplan preview {folder}")
    show(f"Plan it with: irsplan run {folder}")


def preview(directory: Workspace = Path()) -> None:
    """Draw buildings, rows and columns, base station, target and sites, without tracing."""
    from irsplan.project.folder import Folder
    from irsplan.project.preview import preview as drawn

    show(*drawn(Folder(directory)))


def run(
    directory: Workspace = Path(),
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Trace on the workers of this Dask scheduler.")
    ] = None,
) -> None:
    """Work out what has changed, write all results, and print the plan."""
    from irsplan.project import dvc, outputs
    from irsplan.project.commands import show_summary
    from irsplan.project.folder import Folder, read_inputs

    folder = Folder(directory, scheduler=scheduler)
    dvc.prepare_dvc(folder.root)
    own_stages = dvc.named_own_stages(folder.root)
    folder.check()
    folder.run("report")
    show_summary(folder)
    try:
        is_edited = read_inputs(folder.root / outputs.PARAMS).params != folder.inputs.params
    except IrsplanError:
        is_edited = True
    if is_edited:
        warn(
            "The plan above is for the parameters as they were when this run began. Run it again for the present ones."
        )
    elif own_stages:
        dvc.reproduce(folder.root, own_stages)


def check(
    as_json: Annotated[bool, typer.Option("--json", help="Print how each table was read as JSON.")] = False,
) -> None:
    """Validate params.yaml and the files that it names, and show how each table was read."""
    from irsplan.inputs.tables import without_collection
    from irsplan.model.tables import accounts
    from irsplan.project.dvc import named_own_stages
    from irsplan.project.folder import Folder

    with without_collection():
        folder = Folder(Path())
        if folder.was_migrated and "DVC_STAGE" in os.environ:
            raise InputError("DVC had read the earlier dvc.yaml already. Run the same command once more.")
        named_own_stages(folder.root)
        folder.check()
        read = accounts(folder.root, folder.inputs.params)
    if as_json:
        show(json.dumps({key: account.as_json() for key, account in read.items()}, indent=2))
    elif read and "DVC_STAGE" not in os.environ:
        show("\n\n".join(account.text() for account in read.values() if not account.error))
    if errors := [f"{key}: {account.error}" for key, account in read.items() if account.error]:
        raise InputError("\n".join(errors))


def stage(name: Annotated[str, typer.Argument(metavar="NAME")]) -> None:
    """Run one stage for DVC, with the parameters that `check` saw."""
    from irsplan.project import outputs
    from irsplan.project.commands import show_summary
    from irsplan.project.folder import Folder
    from irsplan.project.stages import STAGES

    if name not in STAGES:
        raise typer.BadParameter(f"give one of {', '.join(STAGES)}.")
    folder = Folder(Path(), outputs.CHECKED_PARAMS)
    for line in folder.run_for_dvc(name):
        note(line)
    if name == "report":
        show_summary(folder)


def fetch() -> None:
    """Download the area's map anew, or read it."""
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
    only: Annotated[Part | None, typer.Option(help="Stop after the sectors; `sites` does all.")] = None,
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


def verify(
    directory: Workspace = Path(),
    plan: Annotated[Path | None, typer.Option(metavar="FILE", help="Check this plan, not the workspace's.")] = None,
) -> None:
    """Check the plan element by element, and add the result to the report."""
    from irsplan.project import commands
    from irsplan.project.folder import Folder

    commands.verify(Folder(directory), plan)
