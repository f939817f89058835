"""A workspace that is open in the live map: its current version, the work on it, and what the page is told."""

import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, get_args

from irsplan.app.edits import Draft, Edit, FileEdit, FileKey, SettingKey, check, device_id, devices_under, file_under
from irsplan.app.files import PARAMS, PATTERNS, UPLOADS, History
from irsplan.app.jobs import Job, Start, Work, in_process
from irsplan.app.picture import Picture
from irsplan.console import stop_if_cancelled
from irsplan.errors import InputError, IrsplanError
from irsplan.layout.sectors import Sector
from irsplan.model import tables
from irsplan.model.checks import checked, remarks_on
from irsplan.model.model import Model
from irsplan.params.schema import Params, value_of
from irsplan.project import outputs
from irsplan.project.folder import Folder
from irsplan.project.migrate import migrate
from irsplan.project.publish import is_inside
from irsplan.radio.kinds import kind_of

TODAY, CURRENT = "Today", "Current plan"
_WAIT_S = 2  # that a question waits for its picture before the page asks again
_PAUSE_S = 0.3  # before the full search, which the next edit may make needless
_EXPORTS = {
    outputs.REPORT: "Open the report",
    outputs.BILL: "The bill, for Excel",
    outputs.PLAN_CSV: "The devices, as a table",
    outputs.PLAN_KML: "The devices, for Google Earth",
    outputs.PLAN_GEOJSON: "The devices, for GIS",
    outputs.CELLS_CSV: "The target's squares, as a table",
    outputs.COVERAGE_TIFF: "The coverage, for GIS",
}
_GOAL_KEYS = {"min_rsrp_dbm", "min_power_dbm", "min_sinr_db", "min_uplink_bps", "margin_db"}
_WORDS = {"downtilt_deg": "tilt {:g}°", "azimuth_deg": "facing {:g}°", "power_dbm": "{:g} dBm", "height_m": "{:g} m up"}


class _Running(NamedTuple):
    kind: str
    stamp: object  # of the files as they were when it began
    work: Work


class Session:
    """`serial` grows with every change of the files, whoever made it."""

    def __init__(self, root: Path) -> None:
        self.root, self.history, self._lock = root, History(root), threading.RLock()
        self.serial, self.version, self.problem = 0, "", ""
        self.model: Model | None = None  # the last that was valid
        self.ground: Model | None = None  # the last whose world is built
        self._stamp: object = None
        self._named: list[Path] = []
        self._described: dict[str, Any] = {}
        self._drawing: Work | None = None
        self._refining: Work | None = None
        self._job: _Running | None = None
        self._expected: tuple[object, float | None] = False, None  # in the street, and for which files
        self._compared: tuple[object, Work] | None = None

    def state(self) -> dict[str, Any]:
        """Take in any change of the files, and return what the page shows besides the picture."""
        with self._lock:
            self._refresh()
            drawing, refining, job = self._drawing, self._refining, self._job
            status = refining and refining.status()  # before its result, so that none is missed
            figures = refining and refining.result and refining.result.figures
            is_stale = job and job.stamp != self._stamp
            if job and job.kind == "assess" and job.work.result:
                self._expected = job.stamp, job.work.result["expected"]
            if figures and self._expected[0] == self._stamp:
                figures = figures | {"expected": self._expected[1]}
            saved, uploads = self.history.alternatives() if self.version else {}, self.root.glob(f"{UPLOADS}/*")
            return {
                **self._described,
                **self.history.labels(),
                "serial": self.serial,
                "is_started": bool(self.version),
                "problem": self.problem,
                "ground": self.ground and self.ground.world.cache_key,
                "drawing": drawing and drawing.status(),
                "refining": status,
                "figures": figures,
                "job": job and job.work.status() | {"kind": job.kind, "result": job.work.result, "stale": is_stale},
                "alternatives": [{"name": name, "is_current": key == self.version} for name, key in saved.items()],
                "patterns": sorted(file.name for file in uploads if file.suffix.lower() in PATTERNS),
                "exports": self.exports(),
            }

    def exports(self) -> dict[str, str]:
        """Return the title of each file that can be fetched, by its name."""
        found = [path for path in _EXPORTS if is_inside(self.root, path) and (self.root / path).is_file()]
        return {path.as_posix(): _EXPORTS[path] for path in found}

    def edit(self, edit: Edit) -> dict[str, Any]:
        """Save an edit, unless it leaves the workspace with a mistake."""
        with self._lock:
            draft = self._draft()
            label, version = edit.apply(draft), self.history.keep(draft.files)
            model = self._model_of(version)
            if self._drawing and not self._drawing.problem:  # Otherwise one mistake would bar mending another.
                check(edit, model)
            job, is_fresh = self._job, self._job and self._job.stamp == self._stamp
            self.history.commit(version, label, self.version)
            self._refresh(model)
            if job and edit.kind == "proposal":  # What to expect of it still holds, unless something else has changed.
                holds = is_fresh and (job.kind == "plan" or not (model.inputs.kept or model.inputs.chosen))
                self._job, self._expected = None, (holds and self._stamp, job.work.result["expected"])
            return self.state() | {"selected": draft.selected}

    def reading(self, edit: FileEdit) -> dict[str, Any]:
        """Say how a file would be read, and what would keep it from being used."""
        with self._lock:
            edit.apply(draft := self._draft())
        inputs, problem, account = self.history.inputs(self.history.keep(draft.files)), None, None
        try:
            checked(inputs, "this file")
        except IrsplanError as error:
            problem = str(error)
        if edit.key in tables.TABLES and edit.name:
            account = tables.account_of(self.root, inputs.params, edit.key).as_json()
        return {"account": account, "problem": (account or {}).get("error") or problem}

    def retry(self) -> None:
        """Work the version out again, as after a download that failed."""
        self._stamp = None

    def step(self, *, back: bool) -> None:
        """Undo or redo."""
        with self._lock:
            self._refresh()
            if self.version:
                self.history.step(back=back)

    def alternative(self, action: str, name: str) -> None:
        """Save, open or delete one."""
        with self._lock:
            self._refresh()
            if action == "open":
                self.history.commit(self._saved(name), f"opening {name}", self.version)
            elif name in (TODAY, CURRENT):
                raise InputError(f"{name!r} has a meaning already. Choose another name.")
            else:
                (self.history.save if action == "save" else self.history.delete)(name)

    def begin(self, job: Job | Start) -> None:
        """Start a long job. One runs at a time."""
        with self._lock:
            self._refresh()
            if self._job and not self._job.work.ended.is_set():
                raise InputError("Another job is running. Wait for it, or cancel it.")
            self._job = _Running(job.kind, self._stamp, in_process(job.run, self.root, self.version))

    def cancel(self) -> None:
        """End it."""
        if job := self._job:
            job.work.stop(None)
            self._job = None

    def close(self) -> None:
        """End all work."""
        self.cancel()
        for work in filter(None, (self._drawing, self._refining, self._compared and self._compared[1])):
            work.stop(10)

    def picture(self) -> tuple[int, Picture | None]:
        """Return the current version's, if it is ready soon."""
        with self._lock:
            serial, work = self.serial, self._refining if self._refining and self._refining.result else self._drawing
        if work is None:
            raise InputError(self.problem or "There is no workspace here yet.")
        return serial, _result(work)

    def comparison(self, layer: str, names: tuple[str, str]) -> dict[str, Any] | None:
        """Return the second's picture against the first, with the figures of both, if they are ready soon."""
        with self._lock:
            versions = [self.version if name in (TODAY, CURRENT) else self._saved(name) for name in names]
            if not self._compared or self._compared[0] != (names, versions, self.serial):
                models = [self._model_of(version, name == TODAY) for name, version in zip(names, versions, strict=True)]
                models = list(map(self._with_present_goal, models))
                if self._compared:
                    self._compared[1].stop()
                self._compared = (names, versions, self.serial), Work(lambda _: list(map(Picture, models)))
            work = self._compared[1]
        if (both := _result(work)) is None:
            return None
        first, second = both
        if first.layers.grid != second.layers.grid or first.model.params.area.centre != second.model.params.area.centre:
            raise InputError("These two have different areas or squares, so their maps cannot be compared.")
        shown = {"names": names, "marks": _contents(second.model), "compared": [first.figures, second.figures]}
        return second.view(layer, first.layers) | shown

    def _with_present_goal(self, model: Model) -> Model:
        """Two plans can be compared only if the same counts as covered."""
        goal = (self.model or model).params.plan.model_dump(include=_GOAL_KEYS)
        params = model.params.model_copy(update={"plan": model.params.plan.model_copy(update=goal)})
        return model.of(replace(model.inputs, params=params))

    def _saved(self, name: str) -> str:
        if (version := self.history.alternatives().get(name)) is None:
            raise InputError(f"There is no alternative called {name!r} any more.")
        return version

    def _draft(self) -> Draft:
        self._refresh()
        if not self.version or not (self.root / PARAMS).is_file():
            raise InputError(self.problem or "There is no workspace here yet.")
        files, proposal = self.history.files(self.version), self._job and self._job.work.result
        holes = self._drawing.result.holes if self._drawing and self._drawing.result else []
        valid = None if self.problem else self.model
        return Draft(files, valid.inputs if valid else self.history.inputs(self.version), valid, proposal, holes)

    def _model_of(self, version: str, as_today: bool = False) -> Model:
        inputs = checked(self.history.inputs(version), PARAMS)
        model = (self.model or Folder(self.root).model).of(inputs)
        return model.edited(["network.changes=null", "plan.chosen=null", "plan.keep=null"]) if as_today else model

    def _refresh(self, model: Model | None = None) -> None:
        """`model` is that of the newest version, if it has just been made."""
        is_starting = self._job and self._job.kind == "start" and not self._job.work.ended.is_set()
        if is_starting or not (self.root / PARAMS).is_file():
            if self.version and not is_starting:
                self.problem, self._stamp = f"{PARAMS} is gone from {self.root.name}. Put it back to go on.", None
            return
        if not self.version:
            migrate(self.root)
            self.history.tidy()
        version = self.history.current()
        if self._stamp == (version, _stamps(self._named)):
            return
        for work in filter(None, (self._drawing, self._refining)):
            work.stop()
        self.serial, self.version, self.problem = self.serial + 1, version, ""
        self._drawing = self._refining = None
        try:
            inputs = self.history.inputs(version) if model is None else model.inputs
            self._described, self._named = self._described | {"files": _files(inputs.params)}, inputs.named
            self.model = model = model or self._model_of(version)
            self._named += {self.root / each.antenna.file for each in model.inputs.sectors if each.antenna.file}
            self._described |= _contents(model)
            self._drawing = drawing = Work(lambda _: self._draw(model))
            self._refining = Work(lambda _: _refined(drawing))
        except IrsplanError as error:
            self.problem = str(error)
        self._stamp = version, _stamps(self._named)

    def _draw(self, model: Model) -> Picture:
        _ = model.world.cache_key
        stop_if_cancelled()
        self.ground = model
        return Picture(model, is_draft=True)


def _refined(drawing: Work) -> Picture | None:
    drawing.ended.wait()
    time.sleep(_PAUSE_S)
    stop_if_cancelled()
    return Picture(drawing.result.model) if drawing.result else None


def _result(work: Work) -> Any:
    if work.ended.wait(_WAIT_S) and work.problem and not work.cancelled.is_set():
        raise InputError(work.problem)
    return work.result


def _stamps(paths: list[Path]) -> dict[Path, object]:
    stamps: dict[Path, object] = {}
    for path in paths:
        with suppress(OSError, ValueError):
            stamps |= {path: (path.stat().st_ctime_ns, path.stat().st_size)} if path.is_file() else {}
    return stamps


def _files(params: Params) -> dict[str, Any]:
    """Return the user's files, and how each is to be read."""
    found = {}
    for key in get_args(FileKey):
        section = value_of(params, key.partition(".")[0])
        table = getattr(section, "table", section)
        if (name := file_under(params, key)) and not name.startswith(str(outputs.SCRATCH)):
            columns, sheet = (getattr(table, each, None) for each in ("columns", "sheet"))
            found[key] = {"name": name, "columns": columns or {}, "sheet": sheet}
    return found


def _contents(model: Model) -> dict[str, Any]:
    """Return the sectors, the devices and the settings."""
    inputs, params = model.inputs, model.params
    listed, kept = {each.sector_id: each for each in inputs.network.sectors}, devices_under(model, "plan.keep")
    return {
        "name": params.area.name,
        "credit": params.credit,
        "area": {"size_m": params.area.size_m, "reach_m": params.area.reach_m},
        "is_invented": params.network.file is None,
        "has_plan": params.plan.chosen is not None,
        "sectors": [_sector(each, listed.get(each.sector_id)) for each in inputs.sectors],
        "switched_off": sorted(listed.keys() - {each.sector_id for each in inputs.sectors}),
        "devices": [
            own._asdict()
            | {"id": device_id(own), "number": number, "device": own.device.name, "noun": kind_of(own.device).noun}
            | {"ordered": own in kept, "azimuth_deg": own.azimuth_deg if kind_of(own.device).faces else None}
            for number, own in enumerate(devices_under(model), 1)
        ],
        "products": [{"name": each.name, "noun": kind_of(each).noun, "price": each.price} for each in inputs.devices],
        "currency": inputs.products.currency if inputs.products else params.catalogue.currency,
        "years": params.plan.years * any(each.yearly_cost for each in (*inputs.devices, *dict(params.mounts).values())),
        "target_holes": params.target.holes,
        "settings": {key: value_of(params, key) for key in get_args(SettingKey)},
        "refused": params.sites.refused,
        "remarks": remarks_on(inputs),
    }


def _sector(own: Sector, today: Sector | None) -> dict[str, Any]:
    def values(sector: Sector) -> dict[str, Any]:
        aim = {"downtilt_deg": sector.antenna.downtilt_deg, "azimuth_deg": sector.antenna.azimuth_deg % 360}
        is_aimed = sector.antenna.pattern in ("sector", "file")
        return (aim if is_aimed else {}) | {"power_dbm": sector.power_dbm, "height_m": sector.height_m}

    def words(cells: dict[str, Any]) -> list[str]:
        return [_WORDS[name].format(round(value, 1)).replace("-", "−") for name, value in cells.items()]

    now, was, (x_m, y_m) = values(own), values(today) if today else {}, own.position
    changed = ["new"] if today is None else ["moved"] * (own.position != today.position)
    changed += words({name: value for name, value in now.items() if was.get(name) != value})
    said = {"changed": ", ".join(changed), "today": ", ".join(words(was))}
    return {"id": own.sector_id, "azimuth_deg": None, "x_m": x_m, "y_m": y_m} | now | said
