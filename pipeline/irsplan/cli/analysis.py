"""The commands that ask a question of a workspace, or of anyone's gain tables."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from irsplan.cli.options import (
    AsJson,
    Gains,
    MaxTiles,
    Settings,
    SiteCost,
    TimeLimit,
    Workspace,
    as_overrides,
    open_model,
    print_plan,
    run_here,
    write_to,
)
from irsplan.console import note, show, table, warn

if TYPE_CHECKING:
    from irsplan.model.placing import Prediction

_FIGURES = ("power_dbm", "rsrp_dbm", "sinr_db", "rate_bps")
_UPLINK = ("uplink_bps", "limiting_link")
_FRONTIER_OUT, _SWEEP_OUT = Path("frontier_results"), Path("sweep_results")


def solve(
    gains: Gains = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="M", help="exact (the default with --gains), ilp, refine, fixed-state, max-tile or module:function."
        ),
    ] = None,
    coverage: Annotated[float | None, typer.Option(metavar="X", help="Share of the cells to cover, 0 to 1.")] = None,
    max_tiles: MaxTiles = None,
    site_cost: SiteCost = None,
    time_limit: TimeLimit = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Find the cheapest plan. Without options this is the solve stage; with any, it only prints a plan."""
    from irsplan.planning.summary import verdict

    overrides = _plan_overrides(settings, method, coverage, max_tiles, site_cost, time_limit)
    if gains is None and not overrides and not as_json:
        run_here("solve")
        return
    plan = open_model(gains, overrides if gains is None else ["plan.methods=[exact]", *overrides], is_robust=True).plan
    if not plan.meets_target:
        warn(verdict(plan))
    print_plan(plan, as_json)


def evaluate(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A table such as plan.csv, or JSON such as plan.json.")],
    gains: Gains = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Work out the cost, the coverage, what to expect and the harm of a plan made elsewhere."""
    from irsplan.planning.items import read_items
    from irsplan.planning.summary import verdict

    items = read_items(plan)
    model = open_model(gains, settings, is_robust=True)
    result = model.judged(model.evaluate(items, str(plan)))
    if not result.meets_target:
        warn(verdict(result))
    print_plan(result, as_json)


def frontier(
    directory: Workspace = Path(),
    gains: Gains = None,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="M", help="exact (the default), or any method of `irsplan solve`; one curve each."),
    ] = None,
    coverage: Annotated[
        float | None, typer.Option(metavar="X", help="Stop at this share of the cells, 0 to 1.")
    ] = None,
    max_tiles: MaxTiles = None,
    site_cost: SiteCost = None,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="Seconds for each whole curve.")] = None,
    settings: Settings = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help=f"Write here; the default is {_FRONTIER_OUT}.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the points as JSON.")] = False,
) -> None:
    """Find the cheapest cost for every number of covered cells. Without options it writes results/frontier."""
    from irsplan.study import frontier as study

    overrides = _plan_overrides(settings, method, coverage, max_tiles, site_cost, time_limit)
    if gains is None and out is None and not overrides and not as_json:
        run_here("frontier", directory)
        return
    model = open_model(gains, ["plan.methods=[exact]", "plan.coverage=1", *overrides, "plan.budget=null"], directory)
    asked = model.params.plan.methods, model.params.plan.coverage
    points = write_to(out or _FRONTIER_OUT, "frontier", lambda folder: study.write_frontier(folder, model, *asked))
    show(study.as_json(points) if as_json else study.summary(points))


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
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=f"Write here; the default is {_SWEEP_OUT}.")] = None,
) -> None:
    """Compare methods: the paper's study, or any key over random instances. Without options it writes results/sweep."""
    from irsplan.study.sweep import write_sweep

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
    model = open_model(gains, overrides, directory)
    show(write_to(out or _SWEEP_OUT, "sweep", lambda folder: write_sweep(folder, model)))


def compare(
    directory: Workspace = Path(),
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Hold the model against the measurements, beside two formulas, with nothing fitted."""
    from irsplan.project import outputs
    from irsplan.project.compare import write_comparison
    from irsplan.project.folder import Folder
    from irsplan.radio.calibration.comparison import comparison_text

    folder = Folder(directory)
    result = folder.write("compare", lambda out: write_comparison(out, folder.model.drive, folder.inputs.params))
    files = f"Picture: {folder.root / outputs.COMPARISON_PICTURE}\nPoints: {folder.root / outputs.COMPARED_POINTS}"
    show(result.model_dump_json(indent=2) if as_json else f"{comparison_text(result)}\n\n{files}")


def predict(
    points: Annotated[
        Path, typer.Argument(metavar="POINTS", help="A table of latitude and longitude, with any id and height_m.")
    ],
    with_plan: Annotated[bool, typer.Option("--plan", help="With the plan's devices.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write a table in place of printing one.")] = None,
) -> None:
    """Give the server, power, RSRP, SINR and rates at any points of the current workspace."""
    from irsplan.inputs.places import read_points
    from irsplan.inputs.tables import write_rows
    from irsplan.model.placing import devices_of
    from irsplan.project.folder import Folder

    model = Folder(Path()).model
    if out is not None and out.exists() and out.samefile(points):
        raise typer.BadParameter("it names the table of points, which would be overwritten.", param_hint="--out")
    listed = read_points(points, model.params.area)
    for remark in listed.remarks:
        note(remark)
    found = model.predict(listed.position_m, listed.height_m, devices_of(model.plan) if with_plan else ())
    if indoors := int(found.indoors.sum()):
        note(f"Points inside a building, which get no figures: {indoors:,} of {len(found.indoors):,}.")
    rows = _rows(listed.point_id.tolist(), found)
    if out is not None:
        keys, powers = (
            ("id", "server", *_FIGURES, "indoors"),
            [f"power_dbm of {name}" for name in found.service.server_id],
        )
        lines = ([*map(row.get, keys), *row["sectors"].values(), *map(row.get, _UPLINK)] for row in rows)
        write_rows(out, [*keys, *powers, *_UPLINK], lines)
        note(f"Wrote {out}.")
    if as_json or out is None:
        show(json.dumps(rows, indent=2) if as_json else _as_text(rows))


def channels(
    directory: Workspace = Path(),
    prune_db: Annotated[
        float | None, typer.Option(min=0, max=100, help="Keep paths this far below the strongest; or trace.prune_db.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .mat or .npz file.")] = Path("channels.mat"),
) -> None:
    """Save the gains, delays and angles of the direct links and of both legs of the plan's devices."""
    from irsplan.project.folder import Folder
    from irsplan.radio.channels import check_format

    check_format(out)
    model = Folder(directory).model
    model.channels(model.plan, prune_db).save(out)
    show(f"Channels: {out}")


def _rows(ids: list[str], found: "Prediction") -> list[dict[str, Any]]:
    columns, sectors = found.columns(), found.server_powers_dbm()
    return [
        {"id": name, "server": columns["server"][row]}
        | {figure: _finite(columns[figure][row]) for figure in _FIGURES}
        | {"uplink_bps": _finite(columns["uplink_bps"][row]), "limiting_link": columns["limiting_link"][row]}
        | {"indoors": bool(found.indoors[row]), "sectors": {key: _finite(sectors[key][row]) for key in sectors}}
        for row, name in enumerate(ids)
    ]


def _finite(value: float) -> float | None:
    return round(float(value), 4) if math.isfinite(value) else None


def _as_text(rows: list[dict[str, Any]]) -> str:
    lines = [["id", "server", "power, dBm", "RSRP, dBm", "SINR, dB", "rate, Mbit/s", "uplink, Mbit/s"]]
    for row in rows:
        if row["server"] is None:
            lines.append([row["id"], "(indoors)" if row["indoors"] else "(no signal)"])
        else:
            figures = (row[name] / (1e6 if name.endswith("bps") else 1) for name in (*_FIGURES, "uplink_bps"))
            lines.append([row["id"], row["server"], *(f"{figure:.1f}" for figure in figures)])
    return table(lines, text_columns=2)


def _plan_overrides(settings: list[str] | None, method: list[str] | None, *values: float | None) -> list[str]:
    keys = "plan.coverage", "surface.max_tiles", "plan.site_cost", "plan.time_limit_s"
    return as_overrides(settings, {"plan.methods": method or None, **dict(zip(keys, values, strict=True))})
