"""A workspace as a DVC project, with or without git. Its two dvc.yaml files hold the pipeline and the study."""

import io
import os
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from configobj import ConfigObj, ConfigObjError
from ruamel.yaml import YAML, YAMLError

from irsplan.console import note
from irsplan.errors import InputError, SetupError
from irsplan.files import write_text
from irsplan.params.yaml_text import quote_dates
from irsplan.project import outputs
from irsplan.project.outputs import PIPELINE_FILE, STUDY_FILE
from irsplan.project.publish import keep_copy
from irsplan.project.stages import PIPELINE, STAGES, STUDY, Stage

_PICTURES = (outputs.COVERAGE_MAPS, outputs.AREA_MAP, outputs.SCENE_PICTURE)
# What DVC compares between experiments; and the map, which cannot be worked out again.
_VERSIONED = (*_PICTURES, outputs.METRICS, outputs.DISTRIBUTION_CSV, outputs.RAW_BUILDINGS)
_HEADINGS = {
    PIPELINE_FILE: "# `irsplan run` keeps these stages up to date, and leaves alone any that you add.\n",
    STUDY_FILE: "# The study. It stays out of the default run: ask for it with `dvc repro sweep/dvc.yaml`.\n",
}


def prepare_dvc(root: Path) -> None:
    """Add what DVC needs and the workspace lacks, and tell DVC whether git keeps the workspace."""
    with _core_settings(root / ".dvc/config") as core:
        core.setdefault("analytics", "false")
        core.setdefault("check_update", "false")
    if not (ignored := root / ".dvc/.gitignore").exists():
        write_text(ignored, "/config.local\n/tmp\n/cache\n")
    with _core_settings(root / ".dvc/config.local") as core:  # local, so that it does not follow the workspace into git
        if (no_scm := str(not _kept_in_git(root)).lower()) != str(core.get("no_scm", False)).lower():
            core["no_scm"] = no_scm
    update_dvc_files(root)
    if (params := root / outputs.PARAMS).is_file():
        text, dates = quote_dates(params.read_bytes().decode())
        if dates:  # DVC reads the whole file before any stage. To irsplan a date is text either way.
            write_text(params.resolve(), text)
            note(f"Put quotes around {', '.join(dates)} in {params.name}, since DVC cannot read a date without them.")


def update_dvc_files(root: Path) -> None:
    """Write both files, or bring irsplan's part of them up to date. The user's own stages and plots stay."""
    for path, wanted in ((PIPELINE_FILE, _pipeline()), (STUDY_FILE, {"stages": _study()})):
        if not (root / path).exists():
            write_text(root / path, _HEADINGS[path] + _dump(wanted))
            continue
        before = repr(document := _load(root / path))
        _merge(document, wanted)
        if repr(document) != before:
            copy = keep_copy(root / path, root / f"{path}.bak")[0]
            write_text(root / path, _dump(document))
            note(f"Brought {path} up to date. Its earlier content is in {copy.relative_to(root)}.")


def named_own_stages(root: Path) -> list[str]:
    """Return the stages that the user has added to the pipeline. They are code, so their commands are shown."""
    stages = _load(root / PIPELINE_FILE).get("stages") or {} if (root / PIPELINE_FILE).is_file() else {}
    own = {name: stage or {} for name, stage in stages.items() if name not in ("check", *STAGES)}
    for name, stage in own.items():
        command = stage.get("do", stage).get("cmd")
        note(f"{PIPELINE_FILE} has a stage of its own, {name}, which runs with your rights: {command}")
    return list(map(str, own))


def reproduce(root: Path, stages: list[str]) -> None:
    """Have DVC run some stages, as it would in an activated environment."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)])
    command = [sys.executable, "-P", "-m", "dvc", "repro", "--", *stages]
    if subprocess.run(command, cwd=root, env=os.environ | {"PATH": path}, stdout=2).returncode:
        raise SetupError(f"The plan is ready, but DVC could not run the workspace's own stages: {', '.join(stages)}.")


def _kept_in_git(root: Path) -> bool:
    """A workspace that merely lies inside a repository, as the demo does, is not kept in it."""
    if (root / ".git").exists():
        return True
    question = ["git", "ls-files", "--error-unmatch", str(PIPELINE_FILE)]
    return bool(shutil.which("git")) and subprocess.run(question, cwd=root, capture_output=True).returncode == 0


@contextmanager
def _core_settings(path: Path) -> Iterator[dict[str, str]]:
    """Yield the `core` section of one of DVC's configuration files, and write the file if that section changes."""
    try:
        config = ConfigObj(str(path), encoding="utf-8")
        core = config.setdefault("core", {})
        before = dict(core)
    except (ConfigObjError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Mend or delete it.") from error
    yield core
    if core != before:
        config.filename, config.indent_type = None, "    "
        write_text(path, b"\n".join(config.write()).decode() + "\n")


def _pipeline() -> dict[str, Any]:
    check = {"cmd": "irsplan check", "always_changed": True, "params": [{"params.yaml": None}]}
    check["outs"] = [_output(outputs.FINGERPRINTS)]
    distribution = {
        "template": "linear",
        "x": "power_dbm",
        "y": {outputs.DISTRIBUTION_CSV.as_posix(): ["share_before", "share_after"]},
        "x_label": "Received power (dBm)",
        "y_label": "Share of squares with at least this power",
    }
    pictures = [path.as_posix() for path in _PICTURES]
    return {
        "stages": {"check": check, **{stage.name: _definition(stage) for stage in PIPELINE}},
        "metrics": [outputs.METRICS.as_posix()],
        "plots": [{"Power in the target": distribution}, *pictures],
    }


def _study() -> dict[str, Any]:
    return {stage.name: {"wdir": "..", **_definition(stage)} for stage in STUDY}


def _definition(stage: Stage) -> dict[str, Any]:
    return {
        "cmd": f"irsplan stage {stage.name}",
        "deps": [path.as_posix() for path in (stage.fingerprint, *stage.reads)],
        "outs": list(map(_output, (*stage.writes, stage.record))),
    }


def _output(path: Path) -> dict[str, Any]:
    """DVC would delete an output before a run, and check out a cached one over the user's edit. The store is enough."""
    return {path.as_posix(): {"persist": True} if path in _VERSIONED else {"cache": False, "persist": True}}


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
