"""Fill the page's templates."""

import base64
from functools import partial
from importlib.resources import files
from pathlib import PurePath
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.ticker import MaxNLocator

from irsplan.files import FORMAT_VERSION
from irsplan.model import details as devices
from irsplan.model.findings import Findings
from irsplan.params.reference import yaml_value
from irsplan.params.schema import FILE_KEYS, Params, leaves, value_of
from irsplan.planning.summary import about
from irsplan.radio.gains import Floats
from irsplan.radio.kinds import kind_of
from irsplan.radio.service import Service
from irsplan.report import answer, colours, scenery, wording
from irsplan.report.page import drawing
from irsplan.report.page.verification import VerificationSection

_ALWAYS_LISTED = ("preset", "radio.frequency_hz", "grid.cell_m", "propagation.model", "surface.law", "plan.coverage")
_FILTERS = wording.number, wording.percent, wording.counted, wording.joined, wording.bearing, drawing.path


def render_report(
    findings: Findings,
    scene_png: bytes,
    errors_png: bytes = b"",
    verification: VerificationSection | str | None = None,
    area_png: bytes = b"",
) -> str:
    """Return the page. Every value is escaped on its way in, so names stay text."""
    environment = Environment(
        loader=PackageLoader("irsplan.report.page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update({each.__name__: each for each in _FILTERS})
    environment.filters.update(
        cost=lambda cost: wording.cost_text(findings, cost), png=_base64, ticks=_ticks, ramp=_ramp
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals.update(
        colours=colours,
        wording=wording,
        opening=answer,
        rings=scenery.rings_of,
        squares=lambda centres_m: drawing.outline(centres_m, findings.params.grid.cell_m) if len(centres_m) else "",
        still_around=partial(_still_around, findings),
        about=about,
        kind_of=kind_of,
        findings=findings,
        params=findings.params,
        plan=findings.plan,
        noun=wording.device_noun(findings),
        devices=devices.device_details(findings),
        misfits=devices.misfits(findings),
        map=drawing.Drawing(findings),
        STILL_PIXELS=drawing.STILL_PIXELS,
    )
    survey = findings.assessment.survey if findings.assessment else ()
    return environment.get_template("report.html").render(
        format_version=FORMAT_VERSION,
        answer=answer.answer(findings),
        bill=devices.bill_of_materials(findings),
        quality={"Before": _quality(findings, findings.before), "After": _quality(findings, findings.after)},
        surveyed_m=np.reshape([(each.x_m, each.y_m) for each in survey], (-1, 2)),
        scene_png=scene_png,
        area_png=area_png,
        errors_png=errors_png,
        parameters=_parameters(findings.params),
        verification=verification,
        leaflet=_leaflet(),
    )


def _still_around(findings: Findings, *points_m: Floats) -> drawing.Still:
    every_m = np.vstack([findings.layout.cells.position_m[:, :2], *points_m])
    return drawing.Still(scenery.Window.around(every_m, 2 * findings.params.grid.cell_m), [])


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _ticks(values: Floats) -> list[float]:
    """Return round values along an axis."""
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(values[0], values[-1])
    return [float(tick) for tick in ticks if values[0] <= tick <= values[-1]]


def _ramp(scale: colours.Scale) -> list[str]:
    return scale.hex(np.interp(np.linspace(0, 4, 64, endpoint=False), range(5), scale.ticks()))


def _quality(findings: Findings, given: Service) -> dict[str, Any]:
    """Return the weighted median and 5th percentile of each measure, and the share that each server serves."""

    def spread(values: Floats) -> list[float | None]:
        quantiles = np.quantile(values, [0.5, 0.05], weights=findings.gains.cell_weight, method="inverted_cdf")
        return [float(each) if np.isfinite(each) else None for each in quantiles]

    measures = {"RSRP (dBm)": given.rsrp_dbm, "SINR (dB)": given.sinr_db, "Rate (Mbit/s)": given.rate_bps / 1e6}
    measures["Uplink (Mbit/s)"] = given.uplink_bps / 1e6
    served = findings.share_of(np.arange(len(findings.after.server_id))[:, None] == given.server)
    return {"spread": {name: spread(values) for name, values in measures.items()}, "served": served.tolist()}


def _leaflet() -> dict[str, str]:
    """Return the library as it was released, less the line that would send a browser after its source map."""
    folder = files(__package__) / "leaflet"
    script, style, licence = ((folder / name).read_text("utf-8") for name in ("leaflet.js", "leaflet.css", "LICENSE"))
    return {"script": script.partition("//# sourceMappingURL")[0], "style": style, "licence": licence}


def _parameters(params: Params) -> dict[str, str]:
    """List the goal, the radio, and whatever else is not the preset's default and can shape a plan.

    The page is handed on, so a server shows only its host, and a file only its name.
    """
    usual, listed = Params(preset=params.preset), {}
    idle = ("sweep.", "verify.", "report.", "area.name", *["osm.", "buildings."] * bool(params.scene.file))
    for key, value in leaves(params.model_dump(exclude_none=True)).items():
        if key.startswith(idle) or (value == value_of(usual, key) and key not in _ALWAYS_LISTED):
            continue
        if key == "osm.overpass_url":
            value = urlsplit(value).hostname or ""
        elif key.endswith((".file", ".source", ".height_raster")) or key in FILE_KEYS:
            value = ", ".join(PurePath(each).name for each in ([value] if isinstance(value, str) else value))
        listed[key] = value if isinstance(value, str) else yaml_value(value)
    return listed
