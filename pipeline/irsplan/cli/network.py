"""The commands for the network as it is: see it, tune it, and revise a plan for it."""

import json
from pathlib import Path
from typing import Annotated

import typer

from irsplan.cli.options import Workspace
from irsplan.console import show

Figures = Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")]


def open_map(
    directory: Annotated[Path, typer.Argument(metavar="[DIR]", help="A workspace, or an empty folder.")] = Path(),
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="On this port; 0 is any free one.")] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Plan on a live map in the browser."""
    from irsplan.app.server import serve

    serve(directory, port, not no_browser)


def coverage_map(
    directory: Workspace = Path(),
    with_plan: Annotated[bool, typer.Option("--plan", help="With the plan's devices, beside today.")] = False,
) -> None:
    """Map the whole area, and rank its holes. It needs no target."""
    from irsplan.mapping.area import Mapped
    from irsplan.model.placing import devices_of
    from irsplan.project.folder import Folder
    from irsplan.project.map import write_map

    folder = Folder(directory)
    mapped = Mapped(folder.model, devices_of(folder.model.plan) if with_plan else ())
    show(folder.write("map", lambda out: write_map(out, mapped)))


def tune(directory: Workspace = Path(), as_json: Figures = False) -> None:
    """Find the changes of tilt, azimuth and power that cover most of the target."""
    from irsplan.project.commands import write_tuning
    from irsplan.project.folder import Folder
    from irsplan.report.answer import tuning_text

    folder = Folder(directory)
    tuning = write_tuning(folder)
    show(tuning.model_dump_json(indent=2) if as_json else tuning_text(tuning, folder.inputs.params))


def diff(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="A plan: plan.json, or a table such as plan.csv.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The plan that revises it.")],
    as_json: Figures = False,
) -> None:
    """List the devices that are kept, moved, added and cancelled, and the change in cost and coverage."""
    from irsplan.planning import revision

    found = revision.diff(old, new)
    show(json.dumps(found.model_dump(mode="json"), indent=2) if as_json else found.summary())
