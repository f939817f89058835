"""What the commands share: their options, and where their tables and parameters come from."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from irsplan.console import note, show

if TYPE_CHECKING:
    from irsplan.params.schema import Params
    from irsplan.planning.plan import Plan
    from irsplan.planning.scenario import Scenario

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


def open_scenario(
    gains: Path | None, settings: list[str] | None, directory: Path = Path()
) -> tuple[Path, "Params", "Scenario"]:
    """Return the folder, the parameters and the scenario, and show the values that it uses."""
    from irsplan.params.schema import Params
    from irsplan.radio.storage import read_gains
    from irsplan.stages.context.scenario import scenario_of
    from irsplan.stages.context.tables import current_gains, remark_on_tables
    from irsplan.stages.context.validation import with_overrides
    from irsplan.workspace.locate import open_workspace

    root, params = open_workspace(directory) if gains is None else (directory.resolve(), Params())
    params = with_overrides(params, settings or [])
    if gains is None:
        table = current_gains(root, params, overridden=bool(settings))
    else:
        table = read_gains(gains)
        remark_on_tables(table, params, root, defaults=Params())
    scenario = scenario_of(table, params, root)
    note(f"Using {', '.join(_values_used(params))}.")
    return root, params, scenario


def print_plan(plan: "Plan", as_json: bool) -> None:
    """Print a plan on standard output."""
    from irsplan.planning.storage import plan_content
    from irsplan.planning.summary import summarise

    show(json.dumps(plan_content(plan), indent=2) if as_json else summarise(plan))


def _values_used(params: "Params") -> list[str]:
    """Leave out the keys that others replace, and those that are not set."""
    from irsplan.params.keys import value_of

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
