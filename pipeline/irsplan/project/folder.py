"""A workspace's folder: its inputs and its model, and the runs that bring its outputs up to date."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from irsplan.console import note, progress, show
from irsplan.errors import InputError, ParameterError
from irsplan.files import file_digest, read_json, write_json, write_text
from irsplan.inputs.text import read_user_bytes
from irsplan.machine.caches import is_writable
from irsplan.model.checks import checked, remarks_on, with_overrides
from irsplan.model.inputs import Inputs, MapSource
from irsplan.params.reference import yaml_value
from irsplan.params.schema import Params
from irsplan.params.validation import parsed
from irsplan.project import outputs
from irsplan.project.migrate import is_format_1, migrate, upgraded
from irsplan.project.publish import keep_copy, locked, publish, read_record
from irsplan.project.stages import STAGES, Stage, declared_outputs, leading_to
from irsplan.store import DISK_BYTES, Store, digest
from irsplan.world.sources.locations import OVERPASS

if TYPE_CHECKING:
    from irsplan.model.model import Model
    from irsplan.world.sources.extract import Extract

_Result = TypeVar("_Result")
_MAX_PARAMS_BYTES = 1_000_000
_NO_WORKSPACE = "Go to a workspace, or make one with `irsplan init DIR`."


def read_inputs(path: Path, root: Path | None = None) -> Inputs:
    """Read and check a params.yaml. The files that it names are relative to `root`, which is by default its folder."""
    if not path.exists():
        raise ParameterError(f"{path} does not exist. {_NO_WORKSPACE}")
    content = read_user_bytes(path, max_bytes=_MAX_PARAMS_BYTES)
    if b"\0" in content or content.decode(errors="replace").encode() != content:
        raise ParameterError(f"{path} is in an encoding that DVC cannot read. Save it as UTF-8.")
    text = content.decode("utf-8-sig")
    params, mistakes = parsed(upgraded(text) if is_format_1(path) else text, str(path))
    return checked(inputs_in(root or path.parent, params), str(path), mistakes)


def inputs_in(root: Path, params: Params) -> Inputs:
    """Return a workspace's inputs, not yet checked."""
    written = *declared_outputs(), *outputs.OF_COMMANDS.values(), outputs.SCRATCH
    return Inputs(params, root, [root / output for output in written])


class Folder:
    """A workspace, with its params.yaml unless other parameters, or another such file, are given."""

    def __init__(self, root: Path, params: Params | Path = outputs.PARAMS, scheduler: str | None = None) -> None:
        self.root, self._scheduler = root.resolve(), scheduler or os.environ.get("IRSPLAN_SCHEDULER")
        if isinstance(params, Path) and not (self.root / params).is_file():
            raise InputError(f"{self.root} is not a workspace: it has no {params}. {_NO_WORKSPACE}")
        self.downloads_afresh = False  # whether the model asks Overpass again
        self._read_as = ""
        self.was_migrated = migrate(self.root)
        if isinstance(params, Path):
            self.inputs = read_inputs(self.root / params, self.root)
        else:
            self.inputs = checked(inputs_in(self.root, params))

    @cached_property
    def model(self) -> "Model":
        """Its store lies in the folder, if that can be written."""
        from irsplan.model.model import Model

        store = Store(self.root / outputs.STORE, _store_bytes()) if is_writable(self.root / outputs.STORE) else Store()
        self._offer_plans(store)
        return Model(self.inputs, store, scheduler=self._scheduler, download=self._downloaded)

    def refresh(self) -> "Model":
        """Take in any change of the user's files, and return the model. The parameters stay."""
        inputs = checked(inputs_in(self.root, with_overrides(self.inputs.params, ())))
        if (key := digest(inputs.source, inputs.whole)) != self._read_as:
            self.inputs, self.model, self._read_as = inputs, self.model.of(inputs), key
        return self.model

    def check(self) -> None:
        """Name what has no effect, and note each stage's key for DVC."""
        for remark in remarks_on(self.inputs):
            note(remark)
        with locked(self.root):
            for stage in STAGES.values():
                write_json(self.root / stage.fingerprint, {"key": stage.key(self.inputs)})
            write_text(self.root / outputs.CHECKED_PARAMS, yaml_value(self.inputs.params.typed()) + "\n")

    def run(self, name: str) -> Sequence[str]:
        """Bring a stage's outputs up to date, and all that they rest on. Return what the stage has to say."""
        stages = leading_to(STAGES[name])
        with locked(self.root):
            for number, stage in enumerate(stages, 1):
                with progress(f"Stage {number} of {len(stages)}: {stage.name}", 0):
                    said, changed = self._export(stage)
                for line in said if changed and stage.name != name else ():
                    note(line)
                if stage.name == "kappa" and name != "kappa":  # What follows needs the memory more than the views.
                    self.model.scene.release()
        return said

    def run_for_dvc(self, name: str) -> None:
        """Do the same for one stage alone. DVC files its outputs under the key that `check` saw, so that must hold."""
        if (stage := STAGES.get(name)) is None:
            raise ParameterError(f"There is no stage {name!r}. Give one of {', '.join(STAGES)}.")
        with locked(self.root):
            said = self._export(stage)[0]
        if any(read_json(self.root / each.fingerprint)["key"] != each.key(self.inputs) for each in leading_to(stage)):
            raise InputError("One of your files has changed since `irsplan check` ran. Run `dvc repro` again.")
        for line in said:
            note(line)
        if name == "report":
            self.show_summary()

    def show_summary(self) -> None:
        """Show the plan, and where its report is."""
        show((self.root / outputs.SUMMARY).read_text(encoding="utf-8"), f"Report: {self.root / outputs.REPORT}")

    def write(self, command: str, write: Callable[[Path], _Result]) -> _Result:
        """Write the outputs of a command that is no stage."""
        return publish(self.root, outputs.PROVENANCE / f"{command}.json", write)[0]

    def _downloaded(self, source: MapSource) -> "Extract":
        """The map changes, so a workspace keeps to the one that it has."""
        from irsplan.model import steps
        from irsplan.world.sources.extract import read_extract, write_extract

        earlier = (self.root / outputs.KEPT).glob(f"{outputs.RAW_BUILDINGS.stem}*.json")
        files = [*outputs.MAPS_KEPT, *sorted(earlier, key=lambda file: -file.stat().st_mtime)]
        for file in () if self.downloads_afresh else files:
            with suppress(InputError):
                kept = read_extract(self.root / file)
                if (kept.region, kept.source) == (steps.region_of(source.area), source.osm.source):
                    return kept
        write_extract(self.root / outputs.LAST_DOWNLOAD, steps.extract.function(source))
        return read_extract(self.root / outputs.LAST_DOWNLOAD)

    def _export(self, stage: Stage) -> tuple[Sequence[str], bool]:
        model, facts = self.model, dict[str, Any]()
        if stage.name == "fetch":
            self._keep_download(model.extract)
        if stage.name == "solve":
            facts = {"key": model.plans_key, "methods": [plan.method for plan in model.plans]}
        return publish(self.root, stage.record, lambda folder: stage.export(model, folder), **facts)

    def _keep_download(self, new: "Extract | None") -> None:
        """A download cannot be had again, and may have been edited. So it is copied before another takes its place."""
        from irsplan.world.sources.extract import read_extract

        with suppress(InputError):
            old = read_extract(path := self.root / outputs.RAW_BUILDINGS)
            if old.source == OVERPASS and digest(old) != digest(new):
                copied = keep_copy(path, self.root / outputs.KEPT / path.name)[0]
                note(f"The map that was downloaded before is now {copied.relative_to(self.root)}.")

    def _offer_plans(self, store: Store) -> None:
        """A solve that its time limit cuts off may end otherwise each time. So the written plans outlast the store."""
        from irsplan.planning.plan import Plan, read_plan
        from irsplan.project.exports import plan_file

        record = read_record(self.root / STAGES["solve"].record)
        with suppress(InputError, KeyError, TypeError, ValueError):
            key, files = bytes.fromhex(record["key"]).hex(), list(map(plan_file, record["methods"]))
            are_whole = all(record["writes"][file.as_posix()] == file_digest(self.root / file) for file in files)
            if are_whole and key not in store:
                store.put(key, [read_plan(self.root / file) for file in files], list[Plan])


def _store_bytes() -> float:
    asked = os.environ.get("IRSPLAN_STORE_GB")
    try:
        return max(0.0, float(asked)) * 1e9 if asked else DISK_BYTES
    except ValueError as error:
        raise ParameterError(f"IRSPLAN_STORE_GB is {asked!r}. Set it to a number of gigabytes, or unset it.") from error
