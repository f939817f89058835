"""A workspace's two dvc.yaml files: the pipeline, and the study that stays out of the default run."""

import io
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError

from irsplan.console import note
from irsplan.errors import InputError
from irsplan.files import write_text
from irsplan.params.schema import Params
from irsplan.stages.context.depth import needs_mast_paths
from irsplan.stages.flow import graph, outputs
from irsplan.stages.flow.provenance import read_record
from irsplan.stages.flow.runner import is_under_dvc
from irsplan.workspace.backups import keep_copy

PIPELINE_FILE = Path("dvc.yaml")
STUDY_FILE = Path("sweep/dvc.yaml")
_HEADINGS = {
    PIPELINE_FILE: "# `irsplan run` keeps these stages up to date, and leaves alone any that you add.\n",
    STUDY_FILE: "# The study. It stays out of the default run: ask for it with `dvc repro sweep/dvc.yaml`.\n",
}


def update_dvc_files(root: Path) -> None:
    """Write both files, or bring irsplan's part of them up to date. The user's own stages and plots stay."""
    for path, wanted in ((PIPELINE_FILE, _pipeline()), (STUDY_FILE, _study())):
        if not (root / path).exists():
            write_text(root / path, _HEADINGS[path] + _dump(wanted))
            continue
        document = _load(root / path)
        before = _dump(document)
        _keep_newly_declared(root, document, wanted)
        _merge(document, wanted)
        if (after := _dump(document)) != before:
            copy = keep_copy(root / path)
            write_text(root / path, after)
            note(f"Brought {path} up to date. Its earlier content is in {copy.relative_to(root)}.")


def require_stages(root: Path, params: Params) -> None:
    """Under DVC, refuse a dvc.yaml of format 1 if the parameters need files that it does not cache."""
    if is_under_dvc() and needs_mast_paths(root, params) and (root / PIPELINE_FILE).is_file():
        missing = [
            stage.dvc_name for stage in graph.PIPELINE if stage.dvc_name not in _load(root / PIPELINE_FILE)["stages"]
        ]
        if missing:
            raise InputError(
                f"{PIPELINE_FILE} is from an earlier release, and lacks the stages {', '.join(missing)}, which these "
                "parameters need. Run `irsplan run` once: it brings the file up to date."
            )


def _keep_newly_declared(root: Path, document: dict[str, Any], wanted: dict[str, Any]) -> None:
    """DVC deletes a stage's outputs before it runs, and an earlier release left the newer names to the user."""
    for name in _outputs(wanted) - _outputs(document):
        if (root / name).is_file() and not any(name in _recorded(root, stage) for stage in graph.STAGES.values()):
            note(f"A stage now writes {name}. The file that was there is now {keep_copy(root / name).name}.")


def _recorded(root: Path, stage: graph.Stage) -> list[str]:
    record = read_record(root, stage)
    return [stage.record.as_posix(), *(record.writes if record else ())]


def _outputs(document: dict[str, Any]) -> set[str]:
    stages = (document.get("stages") or {}).values()
    return {_name(entry) for stage in stages for entry in (stage or {}).get("outs") or []}


def _pipeline() -> dict[str, Any]:
    check = {
        "cmd": "irsplan check",
        "always_changed": True,
        "params": [{"params.yaml": None}],
        "outs": [outputs.FINGERPRINTS.as_posix()],
    }
    distribution = {
        "template": "linear",
        "x": "power_dbm",
        "y": {outputs.DISTRIBUTION_CSV.as_posix(): ["share_before", "share_after"]},
        "x_label": "Received power (dBm)",
        "y_label": "Share of cells with at least this power",
    }
    pictures = [path.as_posix() for path in (outputs.COVERAGE_MAPS, outputs.AREA_MAP, outputs.SCENE_PICTURE)]
    return {
        "stages": {"check": check, **{stage.dvc_name: _definition(stage) for stage in graph.PIPELINE}},
        "metrics": [outputs.METRICS.as_posix()],
        "plots": [{"Power in the target": distribution}, *pictures],
    }


def _study() -> dict[str, Any]:
    return {"stages": {stage.name: _study_definition(stage) for stage in graph.STUDY}}


def _study_definition(stage: graph.Stage) -> dict[str, Any]:
    """`cache: false` stops `dvc exp run` from deleting a study that was run by hand."""
    definition = _definition(stage)
    return {"wdir": "..", **definition, "outs": [{path: {"cache": False}} for path in definition["outs"]]}


def _definition(stage: graph.Stage) -> dict[str, Any]:
    return {
        "cmd": stage.command,
        "deps": [path.as_posix() for path in (stage.fingerprint, *stage.reads, *stage.may_read)],
        "outs": [path.as_posix() for path in (*stage.writes, stage.record)],
    }


def _merge(document: dict[str, Any], wanted: dict[str, Any]) -> None:
    stages = document["stages"] = document.get("stages") or {}
    for name, definition in wanted["stages"].items():
        stage = stages[name] = stages.get(name) or {}
        for key in {"params", "metrics", "plots"} - set(definition):
            stage.pop(key, None)
        stage.update({key: value for key, value in definition.items() if stage.get(key) != value})
    for key in ("metrics", "plots"):
        present = document.get(key) or []
        if missing := [entry for entry in wanted.get(key, []) if _name(entry) not in map(_name, present)]:
            document[key] = [*present, *missing]


def _name(entry: str | dict[str, Any]) -> str:
    return entry if isinstance(entry, str) else next(iter(entry), "")


def _load(path: Path) -> dict[str, Any]:
    remedy = "Mend it, or delete it and irsplan writes it again."
    try:
        document = YAML().load(path.read_bytes()) or {}
    except (OSError, YAMLError) as error:
        raise InputError(f"{path} cannot be read as YAML. {remedy}\n{error}") from error
    stages = (document.get("stages") or {}) if isinstance(document, dict) else None
    if not isinstance(stages, dict) or not all(isinstance(stage, dict | None) for stage in stages.values()):
        raise InputError(f"{path} does not list stages as DVC expects. {remedy}")
    return document


def _dump(document: dict[str, Any]) -> str:
    yaml, text = YAML(), io.StringIO()
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.dump(document, text)
    return text.getvalue()
