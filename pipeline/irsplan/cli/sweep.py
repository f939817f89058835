"""`irsplan sweep`: the experiments of the paper's section V, or the user's own."""

from pathlib import Path
from typing import Annotated

import typer

from irsplan.cli.options import Gains, Settings, Workspace, as_overrides, open_scenario
from irsplan.cli.stages import run_here

_OUT = Path("sweep_results")


def sweep(
    directory: Workspace = Path(),
    gains: Gains = None,
    method: Annotated[
        list[str] | None, typer.Option(metavar="M", help="Run this method in place of sweep.methods; repeat for more.")
    ] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="Seconds for a method at one point.")] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="Vary this key in place of the paper's study; repeat for more curves."),
    ] = None,
    instances: Annotated[int | None, typer.Option(metavar="N", help="Repeat over N random instances.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="S", help="Seed of the instances.")] = None,
    settings: Settings = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=f"Write here; the default is {_OUT}.")] = None,
) -> None:
    """Compare methods: the paper's study, or any key over random instances. Without options it writes results/sweep."""
    from irsplan.stages import sweep as stage

    options = {
        "sweep.methods": method or None,
        "sweep.time_limit_s": time_limit,
        "sweep.vary": vary or None,
        "sweep.instances": instances,
        "sweep.seed": seed,
    }
    overrides = as_overrides(settings, options)
    if gains is None and out is None and not overrides:
        run_here("sweep", directory)
        return
    root, params, scenario = open_scenario(gains, overrides, directory)
    stage.write_sweep(out or _OUT, scenario, params, root, in_workspace=gains is None)
