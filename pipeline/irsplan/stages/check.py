"""Note what each stage depends on, so that DVC reruns a stage only when that has changed.

DVC cannot depend on a file that a parameter names only sometimes, nor on a key that an older params.yaml lacks. Each
stage therefore depends on one fingerprint: its resolved parameters, and hashes of the user's files and of its code.
"""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from irsplan.code_hash import PACKAGE_PARENT, hash_sources, needed_sources
from irsplan.console import note
from irsplan.errors import InputError, SetupError
from irsplan.files import read_json, write_json, write_text
from irsplan.machine.caches import is_writable, user_cache
from irsplan.params.schema import Params
from irsplan.params.street import idle_settings
from irsplan.params.template import render_params
from irsplan.stages.context.link import plan_remarks
from irsplan.stages.context.named_files import layout_remarks
from irsplan.stages.flow import graph, outputs
from irsplan.stages.flow.ingredients import ingredients_of
from irsplan.stages.flow.strays import rescue_strays
from irsplan.world import checks

# These shape no output: parameters and depths count by their values, and paths stand in dvc.yaml.
_NEUTRAL_CODE = {
    *(f"irsplan.{name}" for name in ("arguments", "console", "errors", "params", "machine")),
    *(f"irsplan.stages.{name}" for name in ("flow", "context.depth", "context.validation")),
}
_TEMPLATES = PACKAGE_PARENT / "irsplan/report/page"
_WHOLE_TRACE = outputs.FINGERPRINTS / "trace.json"


def run(root: Path, params: Params) -> None:
    """Write every stage's fingerprint, and the parameters that they were made from."""
    idle = idle_settings(params.propagation, params.measurements)
    idle += checks.remarks(root, params.osm, params.buildings, params.terrain, params.vegetation, params.scene)
    for remark in (*layout_remarks(root, params), *idle, *plan_remarks(root, params)):
        note(remark)
    rescue_strays(root)
    found = fingerprints(root, params)
    for stage, fingerprint in found.items():
        write_json(root / stage.fingerprint, fingerprint)
    write_json(root / _WHOLE_TRACE, _merged([found[graph.STAGES[name]] for name in graph.TRACING]))
    write_text(root / outputs.CHECKED_PARAMS, render_params(params))


def fingerprints(root: Path, params: Params) -> dict[graph.Stage, dict[str, Any]]:
    """Return what each stage depends on, besides the outputs of earlier stages."""
    code = _code_hashes()
    return {
        stage: ingredients_of(stage, root, params)._asdict() | {"code": code[name]}
        for name, stage in graph.STAGES.items()
    }


def _code_hashes() -> dict[str, str]:
    """Hash each stage's code. Parsing it all takes a second, so the user's cache keeps the latest result."""
    package = PACKAGE_PARENT / "irsplan"
    files = sorted({*package.rglob("*.py"), *_templates()})
    whole = hashlib.sha256(b"".join(bytes(path.relative_to(package)) + path.read_bytes() for path in files)).hexdigest()
    kept = user_cache() / "stage_code.json"
    with suppress(InputError):
        if hashes := read_json(kept).get(whole):
            return dict(hashes)
    hashes = {name: hash_sources(stage_sources(stage)) for name, stage in graph.STAGES.items()}
    if is_writable(kept.parent):
        with suppress(SetupError):
            write_json(kept, {whole: hashes})
    return hashes


def stage_sources(stage: graph.Stage) -> list[Path]:
    """List a stage's own code. That of earlier stages reaches it through their outputs, so it is left out."""
    skip = _NEUTRAL_CODE | {maker.module for maker in graph.makers(*stage.reads)}
    templates = _templates() if stage.name == "report" else []
    return [*needed_sources(stage.module, skip=skip).values(), *templates]


def _templates() -> list[Path]:
    return sorted(_TEMPLATES.glob("[!._]*/[!.]*.*"))


def _merged(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """The dvc.yaml of format 1 has one stage for the layout and all tracing, which depends on one fingerprint."""
    merged = {key: {name: value for part in parts for name, value in part[key].items()} for key in ("params", "inputs")}
    return merged | {"code": [part["code"] for part in parts]}
