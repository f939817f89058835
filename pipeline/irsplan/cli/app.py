"""The list of commands."""

from typing import Annotated

import typer

from irsplan.cli import analysis, network, paths, pipeline
from irsplan.console import show

_STAGES = (pipeline.check, pipeline.fetch, pipeline.scene, pipeline.calibrate, pipeline.layout, pipeline.trace)
_COMMANDS = {
    "Planning": (
        pipeline.init,
        network.open_map,
        pipeline.preview,
        network.coverage_map,
        network.tune,
        pipeline.run,
        network.diff,
    ),
    "Stages, each run in the current workspace": (
        *_STAGES,
        pipeline.kappa,
        analysis.solve,
        pipeline.assess,
        pipeline.report,
    ),
    "Analysis": (
        analysis.predict,
        analysis.compare,
        analysis.evaluate,
        analysis.frontier,
        analysis.sweep,
        pipeline.verify,
        analysis.channels,
        paths.paths,
    ),
}
_NAMES = {"open_map": "open", "coverage_map": "map"}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        show(f"irsplan {version('irsplan')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find the holes in a network, and the cheapest tilts, surfaces, repeaters and small cells that mend them.

    Start with: irsplan open my-town, or irsplan init helsinki --city helsinki && irsplan run helsinki
    """


for _panel, _functions in _COMMANDS.items():
    for _function in _functions:
        app.command(_NAMES.get(_function.__name__), rich_help_panel=_panel)(_function)
app.command(hidden=True)(pipeline.stage)
