"""What the commands of analysis work on, and what they print."""

import cmath
import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from irsplan.console import note, show, table, warn
from irsplan.errors import ParameterError, SetupError
from irsplan.files import write_rows
from irsplan.inputs.places import read_points
from irsplan.machine.caches import is_writable
from irsplan.model.checks import with_overrides
from irsplan.model.inputs import Inputs
from irsplan.model.model import Model
from irsplan.model.placing import devices_of
from irsplan.params.propagation import Trace
from irsplan.params.schema import PAPER, Params, shapes_gains, value_of
from irsplan.params.section import TableSection, leaves
from irsplan.planning.plan import Plan, plan_content
from irsplan.planning.summary import summarise, verdict
from irsplan.project.commands import ON_THE_MAP
from irsplan.project.folder import Folder
from irsplan.project.publish import publish
from irsplan.radio.gains import read_gains
from irsplan.tracing.scene import trace_paths

_Result = TypeVar("_Result")
_Rows = list[dict[str, Any]]
_FIGURES = ("power_dbm", "rsrp_dbm", "sinr_db", "rate_bps")
_UPLINK = ("uplink_bps", "limiting_link")


def open_model(directory: Path, gains: Path | None, settings: list[str], *, is_robust: bool = False) -> Model:
    """Return the model of a workspace, or of some tables with the paper's values, and show the values that it uses."""
    if gains is None:
        model = Folder(directory).model
        model = model.edited(settings) if settings else model
    else:
        params, usual = with_overrides(PAPER, settings), leaves(PAPER.model_dump())
        model = Model(Inputs(params, directory.resolve()), table=read_gains(gains))
        changed = (key for key, value in leaves(params.model_dump()).items() if value != usual[key])
        if baked := ", ".join(filter(shapes_gains, changed)):
            warn(f"The tables were made before {baked} was set, and their gains do not follow it.")
    if (model.params.plan.robust or model.is_confirmed) and not is_robust:
        note(ON_THE_MAP)
    note(f"Using {', '.join(_values_used(model.params))}.")
    return model


def _values_used(params: Params) -> list[str]:
    """Leave out the keys that others replace, and those that are not set."""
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


def write_to(out: Path | None, command: str, write: Callable[[Path], _Result], kind: str = "") -> _Result:
    """Have a study write into the folder that `--out` names, in place of what that `kind` wrote there before."""
    out = out or Path(f"{command}_results")
    if not is_writable(out, mode=0o777):
        raise SetupError(f"Cannot write in the folder {out}. Name another with --out.")
    result = publish(out, Path(f".{kind or command}.json"), write, kept=Path("kept"))[0]
    note(f"Wrote the tables and figures in {out}.")
    return result


def show_plan(plan: Plan, as_json: bool) -> None:
    """Print a plan on standard output."""
    if not plan.meets_target:
        warn(verdict(plan))
    show(json.dumps(plan_content(plan), indent=2) if as_json else summarise(plan))


def predicted(model: Model, points: Path, columns: Mapping[str, str], sheet: str | None, with_plan: bool) -> _Rows:
    """Return the signal at each point of a table, as JSON holds it."""
    listed = read_points(points, model.params.area, TableSection(columns=columns, sheet=sheet or None))
    for remark in listed.remarks:
        note(remark)
    found = model.predict(listed.position_m, listed.height_m, devices_of(model.plan) if with_plan else ())
    if indoors := int(found.indoors.sum()):
        note(f"Points inside a building, which get no figures: {indoors:,} of {len(found.indoors):,}.")

    def at(row: int, arrays: Mapping[str, Any]) -> dict[str, Any]:
        values = {name: array[row] for name, array in arrays.items()}
        numbers = {name: value for name, value in values.items() if isinstance(value, float)}
        return values | {
            name: round(float(value), 4) if math.isfinite(value) else None for name, value in numbers.items()
        }

    figures, sectors = found.columns(), found.server_powers_dbm()
    return [
        {"id": name, **at(row, figures), "indoors": bool(found.indoors[row]), "sectors": at(row, sectors)}
        for row, name in enumerate(listed.point_id)
    ]


def write_prediction(out: Path, rows: _Rows) -> None:
    """Write the same as a table."""
    keys, powers = ("id", "server", *_FIGURES, "indoors"), [f"power_dbm of {name}" for name in rows[0]["sectors"]]
    lines = ([*map(row.get, keys), *row["sectors"].values(), *map(row.get, _UPLINK)] for row in rows)
    write_rows(out, [*keys, *powers, *_UPLINK], lines)
    note(f"Wrote {out}.")


def prediction_text(rows: _Rows) -> str:
    """Return the same in aligned columns."""
    lines = [["id", "server", "power, dBm", "RSRP, dBm", "SINR, dB", "rate, Mbit/s", "uplink, Mbit/s"]]
    for row in rows:
        if row["server"] is None:
            lines.append([row["id"], "(indoors)" if row["indoors"] else "(no signal)"])
        else:
            figures = (row[name] / (1e6 if name.endswith("bps") else 1) for name in (*_FIGURES, "uplink_bps"))
            lines.append([row["id"], row["server"], *(f"{figure:.1f}" for figure in figures)])
    return table(lines, text_columns=2)


def listed_paths(
    scene: Path, tx: str, rx: list[str], frequency_hz: float, polarization: str, options: Mapping[str, Any]
) -> list[_Rows]:
    """Return each receiver's paths, as JSON holds them. Those of the `options` that `trace` has set the search."""
    source, receivers = _point("--tx", tx), [_point("--rx", text) for text in rx]
    if source in receivers:
        raise ParameterError(f"--tx and --rx are both at {tx}. Move one of them.")
    search = {key: value for key, value in options.items() if key in Trace.model_fields and value is not None}
    found = trace_paths(scene, source, receivers, frequency_hz=frequency_hz, polarization=polarization, **search)
    links: list[_Rows] = [[] for _ in receivers]
    start = found.vertex_start
    for path, gain in enumerate(found.gain):
        links[found.receiver[path]].append(
            {
                "gain_db": 20 * math.log10(abs(gain)),
                "phase_deg": math.degrees(cmath.phase(gain)),
                "length_m": found.length_m[path],
                "interactions": found.interactions[path].decode(),
                "vertices": found.vertices_m[start[path] : start[path + 1]].tolist(),
            }
        )
    return links


def _point(flag: str, text: str) -> list[float]:
    try:
        x, y, z = map(float, text.replace("−", "-").split(","))
    except ValueError as error:
        raise ParameterError(f"{flag} {text} is not a point. Give three numbers, as in {flag} 10,-20,1.5.") from error
    return [x, y, z]


def link_text(receiver: str, link: _Rows) -> str:
    """Return one receiver's paths, a line each."""
    if not link:
        return f"Receiver {receiver}: no path. It may be indoors or underground, or need a lower --floor-db."
    total_db = 10 * math.log10(sum(10 ** (path["gain_db"] / 10) for path in link))
    lines = [f"Receiver {receiver}: {total_db:.2f} dB in all"]
    for path in link:
        by_way_of = " ".join("({:.2f}, {:.2f}, {:.2f})".format(*vertex) for vertex in path["vertices"])
        kind = path["interactions"] or "direct"
        lines.append(f"  {path['gain_db']:8.2f} dB {path['length_m']:8.2f} m  {kind:<6} {by_way_of}".rstrip())
    return "\n".join(lines)
