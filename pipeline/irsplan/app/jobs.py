"""The long jobs. Each runs in a process of its own, which shares the workspace's store, and returns plain values."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from irsplan.app.described import in_words
from irsplan.app.draft import devices_under
from irsplan.app.edits import Request, Text
from irsplan.app.history import History
from irsplan.app.uploads import uploaded
from irsplan.errors import InputError
from irsplan.model.checks import checked
from irsplan.model.model import Model
from irsplan.model.placing import devices_of
from irsplan.planning import solve
from irsplan.project.create import create_workspace
from irsplan.project.folder import Folder

_IN_A_LINK = re.compile(r"(?:@|map=[\d.]+/)(-?[\d.]+)[,/](-?[\d.]+)")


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
        if not centre and not file:
            create_workspace(root, city="demo")
            return {}
        if centre and len(re.findall(r"\d+(?:\.\d+)?", centre)) != 2:
            raise InputError(
                "Give the centre as latitude and longitude, such as 60.168, 24.944, or as a link with both."
            )
        settings = [f"area.size_m={self.size_m}", *[f"area.name={json.dumps(self.name)}"] * bool(self.name)]
        create_workspace(root, centre=centre or _middle_of(file or root), osm_file=file, settings=settings)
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
    params, kept = model.params, devices_under(model, "plan.keep")
    free = params.model_copy(update={"plan": params.plan.without("chosen")})
    plan = (model := model.of(replace(model.inputs, params=free))).plan
    new = [each for each, own in zip(devices_of(plan), plan.surfaces, strict=True) if not own.kept]
    return {
        "devices": [each._asdict() | {"device": each.device.name, "beam": None} for each in new],
        "cost": plan.new_cost if kept else plan.cost,
        "coverage": plan.coverage,
        "expected": plan.expected_coverage,
        "meets_goal": plan.meets_target,
        "advice": plan.advice,
    }


def _tune(model: Model) -> dict[str, Any]:
    tuning, changes = model.tuning, []
    for each in tuning.changes:
        steps = {"downtilt_deg": each.tilted_by_deg, "azimuth_deg": each.turned_by_deg, "power_dbm": each.raised_by_db}
        cells = {name: getattr(each, name) for name, step in steps.items() if step}
        was = in_words({name: cells[name] - steps[name] for name in cells})
        changes.append({"id": each.id, "cells": cells, "said": f"{in_words(cells)} (today {was})"})
    return {
        "changes": changes,
        "coverage_before": tuning.coverage_before,
        "coverage": tuning.coverage,
        "expected": tuning.expected_coverage,
    }


def _assess(model: Model) -> dict[str, Any]:
    if not model.params.uncertainty.cities:
        raise InputError("params.yaml turns this off, with uncertainty.cities: 0. Remove that line.")
    devices = devices_under(model, "plan.keep") + devices_under(model, "plan.chosen")
    return {"expected": model.expected(solve.evaluate(*model.traced(devices, (), model.target)))}


def _middle_of(file: Path) -> str:
    """Return the median place of a file's buildings, or of its nodes."""
    import numpy as np
    import osmium
    import shapely

    from irsplan.inputs.formats import Format, format_of
    from irsplan.inputs.vectors import Request, read_layer

    if (found := format_of(file)) in (Format.OSM_XML, Format.OSM_PBF):
        try:
            nodes: Any = osmium.FileProcessor(osmium.io.File(str(file), found.value[1:]), osmium.osm.NODE)
            places = np.array([(node.lon, node.lat) for node in nodes])
        except RuntimeError as error:
            raise InputError(f"{file.name} cannot be read ({error}). Download it again.") from error
    else:
        layer = read_layer(file, Request("polygons", likely_names=("build",)))
        places = shapely.get_coordinates([feature.geometry for feature in layer.features])
    if not len(places):
        raise InputError(f"{file.name} holds no buildings. Choose another file.")
    return "{1:.6f},{0:.6f}".format(*np.median(places, axis=0))
