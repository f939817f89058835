"""Note what each stage depends on, so that DVC reruns a stage only when that has changed.

DVC cannot depend on a file that a parameter names only sometimes, nor on a key that an older params.yaml lacks. Each
stage therefore depends on one fingerprint: its resolved parameters, and hashes of the user's files and of its code.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from irsplan.code_hash import PACKAGE_PARENT, hash_sources, needed_sources
from irsplan.console import note
from irsplan.files import file_digest, write_json
from irsplan.layout import build, site_file
from irsplan.params.schema import Params
from irsplan.planning.user_methods import source_files
from irsplan.stages import fetch, graph, outputs, scene

# The parameters of each stage: whole sections or single keys, less those after a minus sign.
_AREA = ("area", "-area.name")
_KAPPA_KEYS = ("surface.orientations_deg", "surface.half_space_gain", "sites.min_gain_db")
_SITE_PLACES = ("sites", "-sites.min_gain_db", "-sites.file")
_PROBLEM = ("plan", "surface", "radio", "-radio.frequency_hz", *(f"-{key}" for key in _KAPPA_KEYS))
_STUDIED = (*_PROBLEM, "-plan.methods", "-plan.budget")
_KEYS = {
    "fetch": (*_AREA, "osm"),
    "scene": (*_AREA, "buildings"),
    "trace": (*_AREA, "radio.frequency_hz", "base_station", "grid", "target", *_SITE_PLACES, "trace"),
    "kappa": _KAPPA_KEYS,
    "solve": _PROBLEM,
    # The report lists every parameter of the plan, so it must follow even a change that left the plan as it was.
    "report": (*Params.model_fields, "-sweep", "-verify"),
    "frontier": (*_STUDIED, "-plan.coverage"),
    "sweep": (*_STUDIED, "-plan.time_limit_s", "sweep", "report", "grid.cell_m"),
}
# These shape no output: parameters count by their resolved values, and paths stand in dvc.yaml.
_NEUTRAL_CODE = {
    f"irsplan.{name}"
    for name in ("console", "errors", "params.load", "params.schema", "stages.validation", "stages.outputs")
}
_TEMPLATES = PACKAGE_PARENT / "irsplan/report/templates"


def run(root: Path, params: Params) -> None:
    """Write every stage's fingerprint."""
    for remark in site_file.site_list_remarks(root, params):
        note(remark)
    for stage, fingerprint in fingerprints(root, params).items():
        write_json(root / stage.fingerprint, fingerprint)


def fingerprints(root: Path, params: Params) -> dict[graph.Stage, dict[str, Any]]:
    """Return what each stage depends on, besides the outputs of earlier stages."""
    inputs = _user_inputs(root, params)
    return {
        stage: {
            "params": _select(params, _KEYS[stage.name]),
            "inputs": inputs[stage.name],
            "code": hash_sources(stage_sources(stage)),
        }
        for stage in (*graph.PIPELINE, *graph.STUDY)
    }


def stage_sources(stage: graph.Stage) -> list[Path]:
    """List a stage's own code. That of earlier stages reaches it through their outputs, so it is left out."""
    skip = _NEUTRAL_CODE | {f"irsplan.stages.{name}" for name in graph.stages_before(stage)}
    templates = sorted(_TEMPLATES.glob("[!.]*")) if stage.name == "report" else []
    return [*needed_sources(f"irsplan.stages.{stage.name}", skip=skip).values(), *templates]


def _select(params: Params, keys: tuple[str, ...]) -> dict[str, Any]:
    return {
        f"{section}.{key}": value
        for section, values in params.model_dump(mode="json").items()
        for key, value in values.items()
        if {section, f"{section}.{key}"} & set(keys) and not {f"-{section}", f"-{section}.{key}"} & set(keys)
    }


def _user_inputs(root: Path, params: Params) -> dict[str, dict[str, Any]]:
    terms = {"site_terms": site_file.site_terms(root, params)}
    verification = [path for path in [root / outputs.VERIFICATION] if path.is_file()]
    return {
        "fetch": {"files": _digests(fetch.user_files(root, params))},
        "scene": {"files": _digests(scene.user_files(root, params))},
        "trace": {"files": _digests(build.user_files(root, params)), "sites": site_file.site_geometry(root, params)},
        "kappa": {"site_azimuths": site_file.site_azimuths(root, params)},
        "solve": {**terms, "files": _digests(source_files(params.plan.methods, root))},
        "report": {**terms, "files": _digests(verification)},
        "frontier": terms,
        "sweep": {**terms, "files": _digests(source_files(params.sweep.methods, root))},
    }


def _digests(paths: Iterable[Path]) -> list[list[str]]:
    """Only names go beside the hashes, so that moving a workspace reruns nothing."""
    return [[path.name, file_digest(path)] for path in paths]
