"""Work that the page follows and can cancel: in a thread if it is short, and in a process of its own if it is long.

A long job shares the workspace's store, and returns plain values.
"""

import multiprocessing
import os
import re
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Literal

import numpy as np
import psutil
import shapely
from pydantic import Field

from irsplan.app.edits import Request, Text, devices_under
from irsplan.app.files import History, uploaded
from irsplan.console import Advance, Reporter, reporting, stop_if_cancelled
from irsplan.errors import CancelledError, InputError, IrsplanError
from irsplan.inputs import vectors
from irsplan.inputs.formats import Format, format_of, json_items
from irsplan.model.checks import checked
from irsplan.model.model import Model
from irsplan.model.placing import devices_of
from irsplan.params.validation import setting
from irsplan.planning import solve
from irsplan.project.create import create_workspace
from irsplan.project.folder import Folder
from irsplan.report.answer import change_text

_IN_A_LINK = re.compile(r"(?:@|map=[\d.]+/)(-?[\d.]+)[,/](-?[\d.]+)")


class Work(Reporter):
    """A function that runs in a thread, and what it has reported."""

    def __init__(self, function: Callable[["Work"], Any]) -> None:
        super().__init__()
        self.notes: list[str] = []
        self.tasks: list[dict[str, Any]] = []  # the outermost first
        self.result: Any = None
        self.problem, self.ended = "", threading.Event()
        threading.Thread(target=self._run, args=[function], daemon=True).start()

    def stop(self, wait_s: float | None = 0) -> None:
        """Cancel it, and wait so long for its end."""
        self.cancelled.set()
        self.ended.wait(wait_s)

    def note(self, message: str) -> None:
        self.notes.append(message)

    @contextmanager
    def task(self, label: str, total: float) -> Iterator[Advance]:
        task: dict[str, Any] = {"label": label, "done": 0.0, "total": float(total)}
        self.tasks = [*self.tasks, task]
        try:
            yield lambda amount: task.update(done=task["done"] + float(amount))
        finally:
            self.tasks = [each for each in self.tasks if each is not task]

    def status(self) -> dict[str, Any]:
        """Return how far it is."""
        return {"running": not self.ended.is_set(), "tasks": self.tasks, "notes": self.notes, "problem": self.problem}

    def _run(self, function: Callable[["Work"], Any]) -> None:
        try:
            with reporting(self):
                self.result = function(self)
        except IrsplanError as error:
            self.problem = str(error)
        except Exception as error:
            traceback.print_exc()
            self.problem = f"irsplan has a fault ({error!r}). The terminal shows where; your files are unharmed."
        self.ended.set()


def in_process(function: Callable[..., Any], *arguments: Any) -> Work:
    """Run a function where it cannot hold up the map, and where it can be ended even in the middle of a solver."""

    def follow(work: Work) -> Any:
        context = multiprocessing.get_context("spawn")
        heard, said = context.Pipe(duplex=False)
        child = context.Process(target=_child, args=[said, function, *arguments])
        child.start()
        said.close()
        try:
            while True:
                stop_if_cancelled()
                if heard.poll(0.1):
                    status, result = heard.recv()
                    work.tasks, work.notes = status["tasks"], status["notes"]
                    if status["problem"]:
                        raise IrsplanError(status["problem"])
                    if not status["running"]:
                        return result
        except EOFError as error:
            raise CancelledError("The system ended the work, perhaps for want of memory. Try again.") from error
        finally:
            with suppress(psutil.Error):
                for process in [*psutil.Process(child.pid).children(recursive=True), psutil.Process(child.pid)]:
                    process.kill()
            child.join()

    return Work(follow)


def _child(said: Connection, function: Callable[..., Any], *arguments: Any) -> None:
    """It ends with the server, since its next report then has nowhere to go."""
    if hasattr(os, "nice"):
        os.nice(10)
    work = Work(lambda _: function(*arguments))
    with suppress(BrokenPipeError, KeyboardInterrupt):
        while not work.ended.wait(0.2):
            said.send((work.status() | {"running": True, "problem": ""}, None))
        said.send((work.status(), work.result))


class Start(Request):
    """A new workspace: at a place, from a file of buildings, or with neither in Helsinki."""

    kind: Literal["start"]
    centre: str = Field("", max_length=2000)
    name: str = Field("", max_length=100)
    size_m: float = 500
    file: Text | None = None

    def run(self, root: Path, _: str) -> dict[str, Any]:
        file = root / uploaded(root, self.file) if self.file else None
        centre = ",".join(link.groups()) if (link := _IN_A_LINK.search(self.centre)) else self.centre
        if centre and len(re.findall(r"\d+(?:\.\d+)?", centre)) != 2:
            raise InputError("Give the centre as latitude and longitude, such as 60.168, 24.944, or a link with both.")
        if place := centre or (file and _middle_of(file)):
            settings = [setting("area.size_m", self.size_m), *[setting("area.name", self.name)] * bool(self.name)]
            create_workspace(root, centre=place, osm_file=file, settings=settings)
        else:
            create_workspace(root, city="demo")
        return {}


class Job(Request):
    """Work on one version of a workspace."""

    kind: Literal["plan", "tune", "assess", "report"]

    def run(self, root: Path, version: str) -> dict[str, Any]:
        folder = Folder(root)
        if self.kind == "report":
            folder.run("report")
            return {"written": True}
        model = folder.model.of(checked(History(root).inputs(version)))
        return {"plan": _plan, "tune": _tune, "assess": _assess}[self.kind](model)


def _plan(model: Model) -> dict[str, Any]:
    """The devices that are chosen make way; those that are ordered stay."""
    free = model.params.model_copy(update={"plan": model.params.plan.without("chosen")})
    plan = model.of(replace(model.inputs, params=free)).plan
    new = [each for each, own in zip(devices_of(plan), plan.surfaces, strict=True) if not own.kept]
    return {
        "devices": [each._asdict() | {"device": each.device.name, "beam": None} for each in new],
        "cost": plan.new_cost if model.inputs.kept else plan.cost,
        "expected": plan.expected_coverage,
        "meets_goal": plan.meets_target and not plan.harms_too_much,
    } | plan.model_dump(include={"coverage", "advice"})


def _tune(model: Model) -> dict[str, Any]:
    tuning, changes = model.tuning, []
    for each in tuning.changes:
        steps = {"downtilt_deg": each.tilted_by_deg, "azimuth_deg": each.turned_by_deg, "power_dbm": each.raised_by_db}
        cells = {name: getattr(each, name) for name, step in steps.items() if step}
        changes.append({"id": each.id, "cells": cells, "said": change_text(each)})
    figures = tuning.model_dump(include={"coverage_before", "coverage"})
    return figures | {"changes": changes, "expected": tuning.expected_coverage}


def _assess(model: Model) -> dict[str, Any]:
    if not model.params.uncertainty.cities:
        raise InputError("params.yaml turns this off, with uncertainty.cities: 0. Remove that line.")
    return {"expected": model.expected(solve.evaluate(*model.traced(devices_under(model), (), model.target)))}


def _middle_of(file: Path) -> str:
    """Return the median place of a file's buildings, or of its nodes."""
    import osmium

    if (found := format_of(file)) in (Format.OSM_XML, Format.OSM_PBF):
        try:
            nodes: Any = osmium.FileProcessor(osmium.io.File(str(file), found.value[1:]), osmium.osm.NODE)
            places = np.array([(node.lon, node.lat) for node in nodes])
        except RuntimeError as error:
            raise InputError(f"{file.name} cannot be read ({error}). Download it again.") from error
    elif found is Format.OVERPASS_JSON:
        nodes = (node for item in json_items(file, "elements.item") for node in item.get("geometry") or [item])
        places = np.array([(node["lon"], node["lat"]) for node in nodes if node and "lat" in node])
    else:
        layer = vectors.read_layer(file, vectors.Request("polygons", likely_names=("build",)))
        places = shapely.get_coordinates([feature.geometry for feature in layer.features])
    if not len(places):
        raise InputError(f"{file.name} holds no buildings. Choose another file.")
    return "{1:.6f},{0:.6f}".format(*np.median(places, axis=0))
