"""`irsplan predict` and `irsplan channels`: the signal at any points, and a plan's channels for other programs."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from irsplan.cli.options import Workspace
from irsplan.console import note, show

if TYPE_CHECKING:
    from irsplan.stages.context.on_demand import Prediction

_FIGURES = ("power_dbm", "rsrp_dbm", "sinr_db", "rate_bps")


def predict(
    points: Annotated[
        Path, typer.Argument(metavar="POINTS", help="A table of latitude and longitude, with any id and height_m.")
    ],
    with_plan: Annotated[bool, typer.Option("--plan", help="With the plan's devices.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write a table in place of printing one.")] = None,
) -> None:
    """Give the server, power, RSRP, SINR and rate at any points of the current workspace."""
    from irsplan.inputs.places import read_points
    from irsplan.inputs.tables import write_rows
    from irsplan.stages.context import on_demand
    from irsplan.stages.solve import current_plan
    from irsplan.workspace.locate import open_workspace

    root, params = open_workspace()
    if out is not None and out.exists() and out.samefile(points):
        raise typer.BadParameter("it names the table of points, which would be overwritten.", param_hint="--out")
    listed = read_points(points, params.area)
    for remark in listed.remarks:
        note(remark)
    plan = current_plan(root, params) if with_plan else None
    found = on_demand.predict(root, params, listed.position_m, listed.height_m, plan)
    if indoors := int(found.indoors.sum()):
        note(f"Points inside a building, which get no figures: {indoors:,} of {len(found.indoors):,}.")
    rows = _rows(listed.point_id.tolist(), found)
    if out is not None:
        header = ["id", "server", *_FIGURES, "indoors", *(f"power_dbm of {name}" for name in found.service.server_id)]
        write_rows(out, header, ([*list(row.values())[:-1], *row["sectors"].values()] for row in rows))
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
    from irsplan.radio.channels import check_format
    from irsplan.stages.context import on_demand
    from irsplan.stages.solve import current_plan
    from irsplan.workspace.locate import open_workspace

    check_format(out)
    root, params = open_workspace(directory)
    on_demand.channels(root, params, current_plan(root, params), prune_db).save(out)
    show(f"Channels: {out}")


def _rows(ids: list[str], found: "Prediction") -> list[dict[str, Any]]:
    columns, sectors = found.columns(), found.server_powers_dbm()
    return [
        {"id": name, "server": columns["server"][row]}
        | {figure: _finite(columns[figure][row]) for figure in _FIGURES}
        | {"indoors": bool(found.indoors[row]), "sectors": {key: _finite(sectors[key][row]) for key in sectors}}
        for row, name in enumerate(ids)
    ]


def _finite(value: float) -> float | None:
    return round(float(value), 4) if math.isfinite(value) else None


def _as_text(rows: list[dict[str, Any]]) -> str:
    lines = [["id", "server", "power, dBm", "RSRP, dBm", "SINR, dB", "rate, Mbit/s"]]
    for row in rows:
        if row["server"] is None:
            lines.append([row["id"], "(indoors)" if row["indoors"] else "(no signal)", *[""] * len(_FIGURES)])
        else:
            levels = (f"{row[figure] / (1e6 if figure == 'rate_bps' else 1):.1f}" for figure in _FIGURES)
            lines.append([row["id"], row["server"], *levels])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligned = ((f"{cell:{'<<>>>>'[at]}{widths[at]}}" for at, cell in enumerate(line)) for line in lines)
    return "\n".join("  ".join(line).rstrip() for line in aligned)
