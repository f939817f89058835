"""The next version of the workspace's files, as an edit makes it. A table that the user brought is only copied."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from ruamel.yaml import YAML
from ruamel.yaml.representer import RoundTripRepresenter

from irsplan.app.history import PARAMS, TABLES, Files
from irsplan.errors import InputError
from irsplan.inputs.frame import frame_of
from irsplan.mapping.layers import Hole
from irsplan.model.inputs import Inputs
from irsplan.model.model import Model
from irsplan.params.schema import value_of
from irsplan.radio.devices import PlacedDevice
from irsplan.world.shapes import in_degrees

_TARGET_FORMS = ("rows", "columns", "polygon", "file", "whole_area", "holes", "weight_column", "headings", "sheet")
_DEVICE_COLUMNS = ("site_id", "x_m", "y_m", "height_m", "azimuth_deg", "donor")


class _Representer(RoundTripRepresenter):
    """Writes null as such, where the usual one leaves a blank."""


_Representer.add_representer(type(None), lambda own, _: own.represent_scalar("tag:yaml.org,2002:null", "null"))


class Draft:
    """`inputs` are those before the edit. So is `model`, which is None while they hold a mistake."""

    def __init__(self, files: Files, inputs: Inputs, model: Model | None, proposal: Any, holes: Sequence[Hole]) -> None:
        self.inputs, self._model, self._tables = inputs, model, dict(files)
        self.proposal, self.holes = proposal, holes  # as the page shows them
        self.selected: dict[str, str] | None = None  # what the page should show afterwards
        self._yaml = YAML(pure=True)
        self._yaml.Representer, self._yaml.preserve_quotes, self._yaml.width = _Representer, True, 10_000
        self._typed, self._is_retyped = (
            self._yaml.load(files[PARAMS].decode("utf-8-sig").replace("\r\n", "\n")) or {},
            False,
        )

    @property
    def model(self) -> Model:
        """The same, for an edit that cannot do without."""
        if self._model is None:
            raise InputError("The workspace has a mistake, which the top of the page names. Mend or undo that first.")
        return self._model

    def files(self) -> Files:
        """Return the version. params.yaml keeps its bytes unless one of its values has changed."""
        if not self._is_retyped:
            return self._tables
        self._yaml.dump(self._typed, text := io.StringIO(newline="\r\n" if b"\r\n" in self._tables[PARAMS] else "\n"))
        return self._tables | {PARAMS: text.getvalue().encode()}

    def set(self, key: str, value: object, *, if_typed: bool = False) -> None:
        """Give a key a value. No key is ever deleted, since its comments would go with it."""
        section, (*parents, name) = self._typed, key.split(".")
        for parent in parents:
            if section.get(parent) is None:
                if if_typed:
                    return
                section[parent] = {}
            section = section[parent]
        if section[name] != value if name in section else not if_typed:
            section[name], self._is_retyped = value, True

    def table(self, key: str, rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> None:
        """Write the table of a key, with these columns and any others that the rows fill."""
        names = dict.fromkeys([*columns, *(name for row in rows for name in row)])
        writer = csv.DictWriter(text := io.StringIO(), list(names), lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
        self._tables[TABLES[key]] = text.getvalue().encode()
        self.set(key, TABLES[key])

    def drop(self, key: str) -> None:
        """Have a key name no table."""
        self._tables.pop(TABLES[key], None)
        self.set(key, None, if_typed=True)

    def changes(self) -> dict[str, dict[str, Any]]:
        """Return the proposed changes to sectors, by id."""
        return dict(self.inputs.changes.rows) if self.inputs.changes else {}

    def set_changes(self, changes: Mapping[str, Mapping[str, Any]]) -> None:
        """Write them."""
        if rows := [{"id": name, **cells} for name, cells in changes.items() if cells]:
            self.table("network.changes", rows, ["id", "downtilt_deg", "azimuth_deg", "power_dbm"])
        else:
            self.drop("network.changes")

    def set_devices(self, key: str, devices: Sequence[PlacedDevice]) -> None:
        """Write the chosen or the ordered devices, if they differ."""
        if devices == devices_under(self.model, key) and (value_of(self.inputs.params, key) or key == "plan.keep"):
            return
        rows = [
            {"device": own.device.name, **{name: getattr(own, name) for name in _DEVICE_COLUMNS}} for own in devices
        ]
        self.table(key, rows, ["device", *_DEVICE_COLUMNS]) if rows or key == "plan.chosen" else self.drop(key)

    def set_target(self, shapes: Iterable[shapely.Geometry]) -> None:
        """Make some shapes, in scene metres, the target."""
        frame, drawn = frame_of(self.inputs.params.area), np.array(list(shapes), object)
        geometries = shapely.to_geojson(in_degrees(drawn, frame, 8) if frame else drawn)
        features = [{"type": "Feature", "properties": {}, "geometry": json.loads(each)} for each in geometries]
        self._tables[TABLES["target.file"]] = json.dumps({"type": "FeatureCollection", "features": features}).encode()
        self.clear_target(but="file")
        self.set("target.file", TABLES["target.file"])

    def clear_target(self, but: str) -> None:
        """Unset the other ways of stating a target."""
        for name in set(_TARGET_FORMS) - {but}:
            self.set(f"target.{name}", False if name == "whole_area" else None, if_typed=True)


def devices_under(model: Model, key: str) -> list[PlacedDevice]:
    """Return the devices of `plan.keep` or `plan.chosen`, each with its position."""
    rows = model.inputs.kept if key == "plan.keep" else model.inputs.chosen
    devices = [device for device, _ in rows]
    if any(np.isnan(device.x_m) for device in devices):
        places_m = model.placed(devices, [place for _, place in rows])[0].sites.position_m.tolist()
        return [device._replace(x_m=x, y_m=y) for device, (x, y) in zip(devices, places_m, strict=True)]
    return devices


def device_id(device: PlacedDevice) -> str:
    """Name a device by its place, so that an edit from a page that is behind cannot reach another."""
    return f"{device.x_m:.2f},{device.y_m:.2f}"


def _cell(value: object) -> object:
    """Text that a spreadsheet would run is led by an apostrophe, as in the exports."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return "yes" if value is True else f"'{value}" if str(value)[:1] in "=+-@" and isinstance(value, str) else value
