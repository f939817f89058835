"""`irsplan init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from irsplan.console import show


def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of the new workspace.")],
    city: Annotated[
        str, typer.Option(metavar="clementi|helsinki", help="Start from this place. Helsinki needs no download.")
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
    from irsplan.workspace.create import create_workspace

    create_workspace(
        directory.resolve(), city=city, centre=at, osm_file=osm, scene_file=scene, settings=settings or (), git=git
    )
    show(f"Made a workspace. Its parameters are in {directory / 'params.yaml'}.")
    folder = shlex.quote(str(directory))
    if at or scene or any(setting.startswith("scene") for setting in settings or ()):
        show(f"See the base station and target that were chosen: irsplan preview {folder}")
    show(f"Plan it with: irsplan run {folder}")
