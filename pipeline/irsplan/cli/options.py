"""What the commands share: their options, and where their tables and parameters come from."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from irsplan.console import note, show, warn
from irsplan.errors import SetupError

if TYPE_CHECKING:
    from irsplan.model.model import Model
    from irsplan.params.schema import Params
    from irsplan.planning.plan import Plan

_Result = TypeVar("_Result")
Workspace = Annotated[Path, typer.Argument(metavar="[DIR]", help="The workspace.")]
Gains = Annotated[
    Path | None,
    typer.Option(
        "--gains",
        metavar="FILE",
        help="Use these tables (.npz or .mat, with beta and kappa) and the paper's values, not the workspace's.",
    ),
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override any dotted key of params.yaml.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the plan as JSON.")]
MaxTiles = Annotated[int | None, typer.Option(metavar="T", help="Most tiles at one site.")]
SiteCost = Annotated[float | None, typer.Option(metavar="C", help="Cost of using a site.")]
TimeLimit = Annotated[float | None, typer.Option("--time-limit", metavar="S", help="Time limit, in seconds.")]


def as_overrides(settings: list[str] | None, options: Mapping[str, object]) -> list[str]:
    """Add to the `--set` values those options, by dotted key, that were given."""
    return [*(settings or []), *(f"{key}={json.dumps(given)}" for key, given in options.items() if given is not None)]


def run_here(name: str, directory: Path = Path()) -> None:
    """Run a stage in a workspace."""
    from irsplan.project.commands import run_command
    from irsplan.project.folder import Folder

    run_command(Folder(directory), name)


def open_model(
    gains: Path | None, settings: list[str] | None, directory: Path = Path(), *, is_robust: bool = False
) -> "Model":
    """Return the model of a workspace, or of some tables with the paper's values, and show the values that it uses."""
    from irsplan.model.checks import with_overrides
    from irsplan.model.inputs import Inputs
    from irsplan.model.model import Model
    from irsplan.params.schema import PAPER, leaves, shapes_gains
    from irsplan.project.commands import ON_THE_MAP
    from irsplan.project.folder import Folder
    from irsplan.radio.gains import read_gains

    if gains is None:
        model = Folder(directory).model
        model = model.edited(settings) if settings else model
    else:
        params, usual = with_overrides(PAPER, settings or []), leaves(PAPER.model_dump())
        model = Model(Inputs(params, directory.resolve()), table=read_gains(gains))
        if baked := [
            key for key, value in leaves(params.model_dump()).items() if value != usual[key] and shapes_gains(key)
        ]:
            warn(f"The tables were made before {', '.join(baked)} was set, and their gains do not follow it.")
    if (model.params.plan.robust or model.is_confirmed) and not is_robust:
        note(ON_THE_MAP)
    note(f"Using {', '.join(_values_used(model.params))}.")
    return model


def write_to(out: Path, command: str, write: Callable[[Path], _Result]) -> _Result:
    """Have a study write into the folder that `--out` names, in place of what it wrote there before."""
    from irsplan.machine.caches import is_writable
    from irsplan.project.publish import publish

    with suppress(OSError):
        out.mkdir(parents=True, exist_ok=True)
    if not is_writable(out):
        raise SetupError(f"Cannot write in the folder {out}. Name another with --out.")
    result = publish(out, Path(f".{command}.json"), write, kept=Path("kept"))[0]
    note(f"Wrote the tables and figures in {out}.")
    return result


def print_plan(plan: "Plan", as_json: bool) -> None:
    """Print a plan on standard output."""
    from irsplan.planning.plan import plan_content
    from irsplan.planning.summary import summarise

    show(json.dumps(plan_content(plan), indent=2) if as_json else summarise(plan))


def _values_used(params: "Params") -> list[str]:
    """Leave out the keys that others replace, and those that are not set."""
    from irsplan.params.schema import value_of

    plan, tiled = params.plan, params.catalogue.file is None
    used = {
        "radio.tx_power_dbm": params.network.file is None,
        "radio.rx_gain_dbi": True,
        **dict.fromkeys(("surface.elements_per_tile", "surface.max_tiles", "surface.loss_db"), tiled),
        "plan.min_power_dbm": plan.min_rsrp_dbm is None,
        **dict.fromkeys(("plan.min_rsrp_dbm", "plan.min_sinr_db", "plan.margin_db", "plan.site_cost"), True),
        "plan.tile_cost": tiled,
        "plan.coverage": plan.budget is None,
        "plan.budget": True,
    }
    values = {key: value_of(params, key) for key, is_used in used.items() if is_used}
    files = [name for name in (params.network.file, params.catalogue.file) if name]
    return [*files, *(f"{key}={value:.12g}" for key, value in values.items() if value is not None)]
