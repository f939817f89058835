"""Run a stage: check that what it reads is current, and record what made its outputs."""

import importlib
import os
from pathlib import Path

from irsplan.console import note
from irsplan.errors import InputError, StaleError
from irsplan.files import read_json
from irsplan.params.load import parsed
from irsplan.params.schema import Params
from irsplan.stages.flow import graph, outputs, provenance
from irsplan.stages.flow.ingredients import DEPTHS, Ingredients, ingredients_of


def run_stage(name: str, root: Path, params: Params) -> None:
    """Run a stage by its name. `trace` is the layout and both tracing stages."""
    for stage in map(graph.STAGES.__getitem__, graph.TRACING if name == "trace" else [name]):
        provenance.require_current(root, params, *stage.reads)
        for maker in graph.makers(*stage.reads):
            if provenance.changes_since(root, params, maker):  # only the link budget's reach can have
                note(f"The link budget reaches another depth, so `{maker.command}` runs first.")
                run_stage(maker.name, root, params)
        made_from, reads = ingredients_of(stage, root, params), provenance.digests(root, stage.reads)
        _refuse_edits(stage, _checked_ingredients(root, stage), made_from)
        provenance.mark_begun(root, stage)
        importlib.import_module(stage.module).run(root, params)
        _refuse_edits(stage, made_from, ingredients_of(stage, root, params))
        provenance.write_record(root, stage, made_from, reads)


def run_verify(root: Path, params: Params) -> None:
    """Check the present plan element by element. DVC does not cache this: the report notices its file."""
    provenance.require_current(root, params, outputs.PLAN)
    importlib.import_module("irsplan.stages.verify").run(root, params)


def checked_params(root: Path) -> Params | None:
    """Under DVC, return the parameters as `check` saw them.

    DVC caches a stage's outputs under the fingerprint from `check`, so a later edit to params.yaml must not shape them.
    """
    path = root / outputs.CHECKED_PARAMS
    if not is_under_dvc() or not path.is_file():
        return None
    params, mistakes = parsed(path.read_text(encoding="utf-8"), str(path))
    return None if mistakes else params


def is_under_dvc() -> bool:
    """Tell whether DVC started this process as one of irsplan's own stages."""
    name = os.environ.get("DVC_STAGE", "").rpartition(":")[2]
    return name in ("check", *(stage.dvc_name for stage in graph.STAGES.values()))


def _checked_ingredients(root: Path, stage: graph.Stage) -> Ingredients | None:
    if not is_under_dvc():
        return None
    try:
        fingerprint = read_json(root / stage.fingerprint)
    except InputError:
        return None
    return Ingredients(fingerprint["params"], fingerprint["inputs"])


def _refuse_edits(stage: graph.Stage, then: Ingredients | None, now: Ingredients) -> None:
    """A user's file that changes during a run may have been read in either state, so neither can be vouched for."""
    if then and (changes := provenance.differences(then, now, ignore=DEPTHS)):
        raise StaleError(f"During this run, {changes[0]}, and `{stage.command}` depends on it. Run it again.")
