"""report.html: one file that loads nothing from anywhere."""

import base64
from functools import reduce
from operator import getitem
from pathlib import PurePath
from typing import Any
from urllib.parse import urlsplit

from jinja2 import Environment, PackageLoader, StrictUndefined

from irsplan.files import FORMAT_VERSION
from irsplan.params.keys import FILE_KEYS
from irsplan.params.schema import Params
from irsplan.params.template import yaml_value
from irsplan.report import colours, wording
from irsplan.report.distribution import power_distribution
from irsplan.report.findings import Findings
from irsplan.report.surfaces import surface_details
from irsplan.report.verification import VerificationSection
from irsplan.report.web_map import web_map


def render_report(findings: Findings, scene_png: bytes, verification: VerificationSection | str | None = None) -> str:
    """Return the page. Every value is escaped on its way in, so names stay text."""
    environment = Environment(
        loader=PackageLoader("irsplan.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(number=wording.number, percent=wording.percent, counted=wording.counted)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("report.html").render(
        format_version=FORMAT_VERSION,
        colours=colours,
        findings=findings,
        params=findings.params,
        plan=findings.plan,
        answer=wording.answer(findings.plan),
        uncovered=wording.uncovered_groups(findings.plan),
        surfaces=surface_details(findings),
        map=web_map(findings),
        distribution=power_distribution(findings),
        scene_png=base64.b64encode(scene_png).decode(),
        parameters=_parameters(findings.params),
        verification=verification,
    )


def _parameters(params: Params) -> dict[str, dict[str, str]]:
    """List what shaped the plan. The page is handed on, so a server shows only its host, and a file only its name."""
    sections = params.model_dump(exclude={"sweep", "verify"}, exclude_none=True)
    sections["osm"]["overpass_url"] = urlsplit(params.osm.overpass_url).hostname or ""
    for *parents, key in (dotted.split(".") for dotted in FILE_KEYS):
        if key in (section := reduce(getitem, parents, sections)):
            section[key] = PurePath(section[key]).name
    return {name: _flattened(values) for name, values in sections.items()}


def _flattened(values: dict[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value if isinstance(value, str) else yaml_value(value)
    return flat
