"""A workspace's two dvc.yaml files: the pipeline, and the study that stays out of the default run."""

import io
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError

from irsplan.console import note
from irsplan.errors import InputError
from irsplan.files import write_text
from irsplan.stages import graph, outputs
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
        _merge(document, wanted)
        if (after := _dump(document)) != before:
            copy = keep_copy(root / path)
            write_text(root / path, after)
            note(f"Brought {path} up to date. Its earlier content is in {copy.relative_to(root)}.")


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
        "stages": {"check": check, **{stage.name: _definition(stage) for stage in graph.PIPELINE}},
        "metrics": [outputs.METRICS.as_posix()],
        "plots": [{"Power in the target": distribution}, *pictures],
    }


def _study() -> dict[str, Any]:
    return {"stages": {stage.name: _study_definition(stage) for stage in graph.STUDY}}


def _study_definition(stage: graph.Stage) -> dict[str, Any]:
    """`cache: false` stops `dvc exp run` from deleting a study that was run by hand."""
    return {"wdir": "..", **_definition(stage), "outs": [{path.as_posix(): {"cache": False}} for path in stage.writes]}


def _definition(stage: graph.Stage) -> dict[str, Any]:
    return {
        "cmd": f"irsplan {stage.name}",
        "deps": [path.as_posix() for path in (stage.fingerprint, *stage.reads)],
        "outs": [path.as_posix() for path in stage.writes],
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
