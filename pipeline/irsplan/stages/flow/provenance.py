"""What really made each output, and the one check that it answers the present question.

A stage's record holds its parameters, and digests of the user's files, of the outputs that it read and of those that
it wrote. It lies beside the outputs, not in them: so a stage that runs again to the same bytes reruns nothing after it.
"""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from irsplan.console import note, warn
from irsplan.errors import InputError, StaleError
from irsplan.files import read_json, write_json
from irsplan.params.keys import leaves
from irsplan.params.schema import Params
from irsplan.params.template import yaml_value
from irsplan.stages.flow import graph, outputs
from irsplan.stages.flow.ingredients import DEPTHS, Ingredients, from_format_1, ingredients_of, is_idle, stamped_digest

_SHOWN = 4


class Record(NamedTuple):
    """What made a stage's outputs. Files are given by path and SHA-256."""

    params: Mapping[str, Any]
    inputs: Mapping[str, Any]
    reads: Mapping[str, str]
    writes: Mapping[str, str]
    is_open: bool = False  # a later run of the stage has begun, and not ended


def require_current(root: Path, params: Params, *paths: Path) -> None:
    """Refuse outputs that were made from other parameters or files than the present ones, at any stage before them.

    The depth of the search is no reason to refuse: `runner` and `tables` search deeper instead.
    """
    stale = {
        stage: found for stage in graph.makers(*paths) if (found := changes_since(root, params, stage, ignore=DEPTHS))
    }
    if stale:
        changes = list(dict.fromkeys(change for found in stale.values() for change in found))
        shown = "; ".join(changes[:_SHOWN]) + f"; and {len(changes) - _SHOWN} more" * (len(changes) > _SHOWN)
        raise StaleError(
            f"The stored results are for another question: since `{next(iter(stale)).command}` ran, {shown}. "
            "Run `irsplan run` to bring them up to date."
        )
    for path in paths:
        _remark_on_origin(root, path)


def changes_since(root: Path, params: Params, stage: graph.Stage, *, ignore: Collection[str] = ()) -> list[str]:
    """Say what has changed since a stage ran. Without a record, nothing is known to have."""
    if is_idle(stage, params) or (record := read_record(root, stage)) is None:
        return []
    if record.is_open and not digests(root, stage.writes).items() <= record.writes.items():
        return [f"`{stage.command}` was stopped before its end"]
    changes = differences(Ingredients(record.params, record.inputs), ingredients_of(stage, root, params), ignore)
    now = digests(root, map(Path, record.reads))
    return changes + [f"{path} has changed" for path, digest in now.items() if record.reads.get(path, digest) != digest]


def differences(then: Ingredients, now: Ingredients, ignore: Collection[str] = ()) -> list[str]:
    """Describe how two sets of ingredients differ. A key that the first lacks did not count then, or did not exist."""
    keys = [
        f"{key} has changed from {yaml_value(then.params[key])} to {yaml_value(value)}"
        for key, value in now.params.items()
        if key in then.params and then.params[key] != value
    ]
    inputs = [
        name for name, value in now.inputs.items() if name not in ignore and then.inputs.get(name, value) != value
    ]
    return keys or [f"{name} has changed" for name in inputs]


def mark_begun(root: Path, stage: graph.Stage) -> None:
    """Note that a stage may change its outputs from now on. Until it writes its record, changed ones are refused."""
    known = read_record(root, stage) or Record({}, {}, {}, {})
    if not known.is_open:
        write_json(root / stage.record, known._replace(writes=digests(root, stage.writes), is_open=True)._asdict())


def write_record(root: Path, stage: graph.Stage, made_from: Ingredients, reads: Mapping[str, str]) -> None:
    """Note what made the outputs that a stage has just written."""
    write_json(root / stage.record, Record(*made_from, reads, digests(root, stage.writes))._asdict())


def read_record(root: Path, stage: graph.Stage) -> Record | None:
    """Return a stage's record. Where it has none for the files at hand, DVC's lock file may tell what made them."""
    own = None
    with suppress(InputError, KeyError):
        content = read_json(root / stage.record)
        own = Record(*(content[field] for field in Record._fields))
    if own and digests(root, stage.writes).items() <= own.writes.items():
        return own
    return _record_from_lock(root, stage) or own


def digests(root: Path, paths: Iterable[Path]) -> dict[str, str]:
    """Return the digests of those of some files that exist, and of the files in some folders."""
    files = (file for path in paths for file in ([root / path] if (root / path).is_file() else _within(root / path)))
    return {file.relative_to(root).as_posix(): stamped_digest(file) for file in files}


def _within(folder: Path) -> list[Path]:
    return sorted(file for file in folder.rglob("*") if file.is_file())


def _remark_on_origin(root: Path, path: Path) -> None:
    if not (root / path).is_file():
        return
    record = read_record(root, graph.makers(path)[-1])
    if record is None and path in (outputs.GAINS, outputs.PLAN):
        note(f"Nothing records what made {path}, so it is taken to fit the present parameters.")
    elif record and record.writes.get(path.as_posix()) not in (None, stamped_digest(root / path)):
        warn(f"{path} was changed after its stage wrote it, and is used as it is. `irsplan run` restores it.")


# Format 1 has no records, and its dvc.yaml does not cache them. But dvc.lock ties each output to a fingerprint.


def _record_from_lock(root: Path, stage: graph.Stage) -> Record | None:
    locked = _locked_stages(root)
    for entry in locked:
        made, read = (_locked_files(root, entry, *each) for each in (("outs", stage.writes), ("deps", stage.reads)))
        if made and all(made.values()) and (own := _locked_fingerprint(root, entry)):
            params = leaves(Params().model_dump(mode="json"))  # for the keys that are newer than the fingerprints
            for fingerprint in filter(None, (*(_locked_fingerprint(root, other) for other in locked), own)):
                params |= leaves(fingerprint["params"])
            changed = {path: "" for path, is_same in read.items() if not is_same}
            return Record(params, from_format_1(own["inputs"]), changed, {})
    return None


def _locked_files(root: Path, entry: Mapping[str, Any], side: str, paths: Iterable[Path]) -> dict[str, bool]:
    """Tell for those of some files that exist, and that a locked stage lists, whether they are as it lists them."""
    present = {path.as_posix() for path in paths if (root / path).is_file()}
    listed = (file for file in entry.get(side, []) if file["path"] in present)
    return {file["path"]: stamped_digest(root / file["path"], "md5") == file.get("md5") for file in listed}


def _locked_stages(root: Path) -> list[dict[str, Any]]:
    lock = root / "dvc.lock"
    return _parsed_lock(lock.read_bytes()) if lock.is_file() else []


@lru_cache(maxsize=1)
def _parsed_lock(text: bytes) -> list[dict[str, Any]]:
    from ruamel.yaml import YAML, YAMLError

    try:
        return list(YAML(typ="safe").load(text)["stages"].values())
    except (YAMLError, KeyError, TypeError, AttributeError):
        return []


def _locked_fingerprint(root: Path, entry: Mapping[str, Any]) -> dict[str, Any] | None:
    for dep in entry.get("deps", []):
        if Path(dep["path"]).parent == outputs.FINGERPRINTS and (md5 := dep.get("md5")):
            for copy in (root / dep["path"], root / outputs.DVC_OBJECTS / md5[:2] / md5[2:]):
                if copy.is_file() and stamped_digest(copy, "md5") == md5:
                    return read_json(copy)
    return None
