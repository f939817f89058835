"""The edits that the page can ask for. Nothing else can be changed from there, and none of them can name code."""

import io
import itertools
import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
import shapely
from pydantic import BaseModel, Field
from ruamel.yaml import YAML
from ruamel.yaml.representer import RoundTripRepresenter

from irsplan.app.files import PARAMS, TABLES, Files, uploaded
from irsplan.errors import InputError, IrsplanError
from irsplan.files import csv_text
from irsplan.inputs.text import locate
from irsplan.layout.model import Point, some_sites
from irsplan.layout.mounts import fit_binds, fits, room_of, state_azimuths, terms_of
from irsplan.layout.sector_table import with_table_radio
from irsplan.layout.sectors import Sector
from irsplan.layout.sites import are_refused
from irsplan.mapping.layers import Hole
from irsplan.model.inputs import Inputs
from irsplan.model.model import Model
from irsplan.params.schema import Params, value_of
from irsplan.planning.items import beam_text
from irsplan.radio.devices import Device, PlacedDevice
from irsplan.radio.kinds import kind_of
from irsplan.world.buildings.corrections import Correction, read_corrections
from irsplan.world.shapes import as_array, in_degrees, to_geojson

SettingKey = Literal[
    "plan.min_rsrp_dbm", "plan.min_power_dbm", "plan.min_sinr_db", "plan.min_uplink_bps", "plan.coverage",
    "plan.budget", "plan.max_harm", "plan.time_limit_s", "tuning.max_tilt_deg", "tuning.max_turn_deg",
    "tuning.max_power_db", "radio.frequency_hz", "radio.bandwidth_hz", "radio.load", "area.size_m",
    "mounts.wall.cost", "mounts.pole.cost", "mounts.roof.cost", "mounts.wall.yearly_cost", "mounts.pole.yearly_cost",
    "mounts.roof.yearly_cost", "plan.years", "buildings.default_height_m",
]  # fmt: skip
FileKey = Literal["network.file", "catalogue.file", "measurements.file", "terrain.file", "sites.file", "target.file"]
Metres = Annotated[float, Field(ge=-1e5, le=1e5)]
Height = Annotated[float, Field(ge=0.1, le=1000)]
Azimuth = Annotated[float, Field(ge=-360, le=360)]
Text = Annotated[str, Field(min_length=1, max_length=300)]
_OVER_ROOF_M, _SNAP_M = 3, 30
_COMMENT = re.compile(r"(?<!\S)#[^\r\n]*(?<! )")
_TARGET_FORMS = ("rows", "columns", "polygon", "whole_area", "holes", "weight_column", "headings", "sheet")
_DEVICE_COLUMNS = ("site_id", "x_m", "y_m", "height_m", "azimuth_deg", "donor")
_DEVICE_KEYS = ("plan.keep", "plan.chosen")


class _Representer(RoundTripRepresenter):
    """Writes null as such, where the usual one leaves a blank."""


_Representer.add_representer(type(None), lambda own, _: own.represent_scalar("tag:yaml.org,2002:null", "null"))


class Draft:
    """The next version of the workspace's files, as an edit makes it. A table that the user brought is only copied.

    `inputs` are those before the edit. So is `model`, which is None while they hold a mistake.
    """

    def __init__(self, files: Files, inputs: Inputs, model: Model | None, proposal: Any, holes: Sequence[Hole]) -> None:
        self.inputs, self._model, self.files = inputs, model, dict(files)
        self.proposal, self.holes = proposal, holes  # as the page shows them
        self.selected: dict[str, str] | None = None  # what the page should show afterwards
        self._yaml = YAML(pure=True)
        self._yaml.Representer, self._yaml.preserve_quotes, self._yaml.width = _Representer, True, 10_000
        self._typed = self._yaml.load(files[PARAMS].decode("utf-8-sig").replace("\r\n", "\n")) or {}

    @property
    def model(self) -> Model:
        """The same, for an edit that cannot do without."""
        if self._model is None:
            raise InputError("The workspace has a mistake, which the top of the page names. Mend or undo that first.")
        return self._model

    def set(self, key: str, value: object, *, if_typed: bool = False) -> None:
        """Give a key a value, unless it has it. No key is deleted, and a comment that loses its place goes last."""
        section, (*parents, name) = self._typed, key.split(".")
        for parent in parents:
            if section.get(parent) is None:
                if if_typed:
                    return
                section[parent] = {}
            if getattr(getattr(section[parent], "anchor", None), "value", None):  # Another key may share it.
                section[parent] = dict(section[parent])
            section = section[parent]
        if section[name] != value if name in section else not if_typed:
            section[name], old = value, self.files[PARAMS].decode("utf-8-sig")
            self._yaml.dump(self._typed, text := io.StringIO(newline="\r\n" if "\r\n" in old else "\n"))
            text.writelines(f"{comment}\n" for comment in _COMMENT.findall(old) if comment not in text.getvalue())
            self.files[PARAMS] = text.getvalue().encode()

    def table(self, key: str, rows: Sequence[Mapping[str, Any]], *columns: str) -> None:
        """Write a key's table, with these columns and any others that the rows fill. With neither, it names none."""
        self.files.pop(TABLES[key], None)
        if names := list(dict.fromkeys([*columns, *(name for row in rows for name in row)])):
            lines = [[_cell(row.get(name)) for name in names] for row in rows]
            self.files[TABLES[key]] = csv_text(names, lines, "\n").encode()
        self.set(key, TABLES[key] if names else None, if_typed=not names)

    def set_changes(self, changes: Mapping[str, Mapping[str, Any]]) -> None:
        """Write the proposed changes to sectors, by id."""
        usual = dict.fromkeys(("downtilt_deg", "azimuth_deg", "power_dbm"))
        self.table("network.changes", [{"id": name, **usual, **cells} for name, cells in changes.items() if cells])

    def set_devices(self, key: str, devices: Sequence[PlacedDevice]) -> None:
        """Write the chosen or the ordered devices, if they differ. To choose none is a choice too."""
        if devices != devices_under(self.model, key) or (key == "plan.chosen" and not self.inputs.params.plan.chosen):
            rows = [
                {"device": own.device.name}
                | {name: getattr(own, name) for name in _DEVICE_COLUMNS}
                | ({"beam": beam_text(own.beam)} if own.beam else {})
                for own in devices
            ]
            self.table(key, rows, *("device", *_DEVICE_COLUMNS) * (key == "plan.chosen"))

    def set_target(self, name: str | None) -> None:
        """Make a file the target, and unset the other ways of stating one."""
        for form in _TARGET_FORMS:
            self.set(f"target.{form}", False if form == "whole_area" else None, if_typed=True)
        self.set("target.file", name)


class Request(BaseModel, extra="forbid", allow_inf_nan=False):
    """What the page sends: closed to unknown fields."""


class Setting(Request):
    """A number in params.yaml."""

    kind: Literal["setting"]
    key: SettingKey
    value: float | None

    def apply(self, draft: Draft) -> str:
        plan = draft.inputs.params.plan
        if self.key in ("plan.min_rsrp_dbm", "plan.min_power_dbm") and plan.min_sinr_db is not None:
            draft.set("plan.min_sinr_db", _short(plan.min_sinr_db))  # Its default holds only with the default level.
        if self.key == "area.size_m":
            self._leave_the_grid(draft)
        draft.set(self.key, _short(self.value))
        return f"the change of {self.key}"

    def _leave_the_grid(self, draft: Draft) -> None:
        """Rows and columns count from the area's corner, so what they place would move with it."""
        params = draft.inputs.params
        with suppress(IrsplanError):  # The new size may be meant to mend a mistake.
            if params.target.rows or params.target.columns:
                TargetEdit(kind="target", add=True).apply(draft)
            if params.base_station.row and params.network.file is None:
                position = dict(zip(("x_m", "y_m"), draft.model.inputs.network.sectors[0].position, strict=True))
                for key, metres in (position | {"row": None, "column": None}).items():
                    draft.set(f"base_station.{key}", _short(metres), if_typed=metres is None)


class SectorEdit(Request):
    """A change to a sector or, without an id, a new one like the nearest, which faces the nearest hole."""

    kind: Literal["sector"]
    id: Text | None = None
    x_m: Metres | None = None
    y_m: Metres | None = None
    height_m: Height | None = None
    azimuth_deg: Azimuth | None = None
    downtilt_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    power_dbm: Annotated[float, Field(ge=-100, le=150)] | None = None
    removed: bool = False
    reset: bool = False

    def apply(self, draft: Draft) -> str:
        inputs, place = draft.inputs, (self.x_m or 0, self.y_m or 0)
        changes = dict(inputs.changes.rows) if inputs.changes else {}
        listed, name = {each.sector_id: each for each in inputs.network.sectors}, self.id
        cells = self.model_dump(exclude={"kind", "id", "removed", "reset"}, exclude_none=True)
        if name is None:
            name = next(f"new-{n}" for n in itertools.count(1) if f"new-{n}" not in {*listed, *changes})
            own = min(inputs.sectors, key=lambda each: math.dist(each.position, place))
            towards = min((hole.centre_m - place for hole in draft.holes), key=np.linalg.norm, default=(0, 1))
            cells = {"x_m": place[0], "y_m": place[1], "azimuth_deg": round(math.degrees(math.atan2(*towards))) % 360}
            cells |= {"downtilt_deg": own.antenna.downtilt_deg, "power_dbm": own.power_dbm}
            like = own.sector_id if own.sector_id in listed else own.like
            cells |= {"like": like} if like and listed[like].antenna.pattern != "isotropic" else {}
        elif name in (known := listed | {each.sector_id: each for each in inputs.sectors}):
            own = known[name]
        else:
            raise InputError(f"There is no sector {name!r} any more.")
        if cells.keys() & {"x_m", "y_m", "height_m"}:
            cells["height_m"] = self._clear_of_roofs(draft, own, cells)
        changes[name] = changes.get(name, {}) | cells
        if self.removed or self.reset:
            changes[name] = {"removed": True} if self.removed and name in listed else {}
        for key in _DEVICE_KEYS * self.removed:
            devices = devices_under(draft.model, key)
            if name in [each.donor for each in devices]:
                draft.set_devices(key, [each._replace(donor=None) if each.donor == name else each for each in devices])
        draft.set_changes(changes)
        draft.selected = {"kind": "sector", "id": name}
        return f"the change to sector {name}"

    def _clear_of_roofs(self, draft: Draft, own: Sector, cells: dict[str, Any]) -> float:
        """A sector that is put down on a taller building goes on its roof."""
        place, obstacles = (cells.get("x_m", own.position[0]), cells.get("y_m", own.position[1])), draft.model.obstacles
        if not math.isnan(obstacles.settle(place, [self.height_m or own.height_m])[1][0]):
            return self.height_m or own.height_m
        roof_m = obstacles.nearby_heights(np.array([place]))[0]
        if self.height_m is not None:
            raise InputError(f"That is inside the building, whose roof is {roof_m:.1f} m up. Give more, or move it.")
        return math.ceil(roof_m + _OVER_ROOF_M)


class DeviceEdit(Request):
    """A change to a device or, without an id, a new one."""

    kind: Literal["device"]
    id: Text | None = None
    device: Text | None = None
    x_m: Metres | None = None
    y_m: Metres | None = None
    height_m: Height | None = None
    azimuth_deg: Azimuth | None = None
    ordered: bool | None = None
    removed: bool = False

    def apply(self, draft: Draft) -> str:
        kept, chosen = (devices_under(draft.model, key) for key in _DEVICE_KEYS)
        old = next((each for each in (*kept, *chosen) if device_id(each) == self.id), None)
        if old is None and (self.id or None in (self.device, self.x_m, self.y_m)):
            raise InputError("That device has been moved or removed meanwhile. Choose it again.")
        product = _product(draft, self.device or (old.device.name if old else ""))
        new = old._replace(device=product) if old else PlacedDevice(product, 0, 0, math.nan, math.nan)
        turned = self.model_dump(include={"height_m", "azimuth_deg"}, exclude_none=True)
        place = None if self.x_m is None or self.y_m is None else (self.x_m, self.y_m)
        if place or turned or self.device:
            if old in kept:
                raise InputError("This device is ordered, so it stays as it is. Clear “Ordered or built” first.")
            new = _mounted(draft.model, new._replace(**turned), place, rest := [e for e in kept + chosen if e != old])
            spacing_m = draft.inputs.params.plan.repeater_spacing_m * bool(place or self.device)
            alike = (each for each in rest if kind_of(each.device).keeps_apart and kind_of(product).keeps_apart)
            if any(math.dist((new.x_m, new.y_m), (each.x_m, each.y_m)) < spacing_m for each in alike):
                raise InputError(f"Repeaters within {spacing_m:g} m of each other may oscillate. Choose another mount.")
        home = kept if (old in kept if self.ordered is None else self.ordered) else chosen
        if home is kept and old not in kept and draft.inputs.link.beams_of(product):  # It is ordered with its beams.
            scenario, (installed,) = draft.model.traced([new], cells=draft.model.target)
            new = new._replace(beam=scenario.aimed(installed).beam)
        at = home.index(old) if old and old in home else len(home)
        for key, devices in zip(_DEVICE_KEYS, (kept, chosen), strict=True):
            others = [each for each in devices if each != old]
            others[at:at] = [new] * (devices is home and not self.removed)
            draft.set_devices(key, others)
        draft.selected = {"kind": "device", "id": device_id(new)}
        return f"the change to a {product.name}"


class HeightEdit(Request):
    """A building's height, or None for the map's own."""

    kind: Literal["height"]
    id: Text
    height_m: Height | None

    def apply(self, draft: Draft) -> str:
        section, ids = draft.inputs.params.buildings, {solid.osm_id for solid in draft.model.world.solids}
        if self.id not in ids or draft.inputs.params.scene.file:
            raise InputError(f"{self.id!r} is no building of the map, so its height cannot be set here.")
        heights: dict[str, Correction] = {}
        if section.corrections:  # Those of removed buildings, and of those outside the area, stay too.
            path = locate(draft.inputs.folder, section.corrections)
            heights = read_corrections(path, {*ids, *read_corrections(path, ids, section).unmatched}, section).by_id
        base_m = heights.pop(self.id, Correction(0, None)).min_height_m
        heights |= {} if self.height_m is None else {self.id: Correction(self.height_m, base_m)}
        draft.table("buildings.corrections", [{"osm_id": name, **each._asdict()} for name, each in heights.items()])
        for key in ("buildings.columns", "buildings.sheet"):
            draft.set(key, None, if_typed=True)
        return f"the height of {self.id}"


class Refusal(Request):
    """A building or a mount that cannot be used, or that can again. New devices on it are taken off."""

    kind: Literal["refusal"]
    id: Text
    refused: bool

    def apply(self, draft: Draft) -> str:
        others = [name for name in draft.inputs.params.sites.refused if name != self.id]
        draft.set("sites.refused", others + [self.id] * self.refused)
        if self.refused and (chosen := devices_under(model := draft.model, "plan.chosen")):
            are_off = are_refused(model.obstacles, [self.id], model.placed(chosen, cells=model.map.squares)[0].sites)
            draft.set_devices("plan.chosen", [each for each, is_off in zip(chosen, are_off, strict=True) if not is_off])
        return f"the refusal of {self.id}"


class TargetEdit(Request):
    """A target that is drawn, or that is a hole or a street; alone, or added to the present one."""

    kind: Literal["target"]
    corners: Annotated[list[tuple[Metres, Metres]], Field(min_length=3, max_length=1000)] | None = None
    hole_at: tuple[Metres, Metres] | None = None
    street: Text | None = None
    add: bool = False

    def apply(self, draft: Draft) -> str:
        model, shapes = draft.model, [shapely.Polygon(self.corners)] if self.corners else []
        if self.hole_at:
            shapes += [hole.outline for hole in draft.holes if hole.outline.intersects(shapely.Point(self.hole_at))]
        if lines := [street.line for street in model.world.streets if street.name == self.street]:
            shapes.append(shapely.line_merge(shapely.MultiLineString(lines)))
        if not shapes and (self.hole_at or self.street or not self.add):
            raise InputError("That is no longer on the map. Choose it again.")
        if self.add:
            cells, grid = model.target, model.map.grid
            if np.ptp(cells.weight) or cells.entry_loss_db.any():
                raise InputError("Your target has weights or indoor parts, which adding would lose. Edit its file.")
            corners = (grid.corners_m(cells.row + step, cells.column + step).T for step in (0, 1))
            shapes.append(shapely.union_all(shapely.box(*next(corners), *next(corners))).simplify(0))
        frame, drawn = model.world.frame, as_array(shapes)
        geometries = to_geojson(in_degrees(drawn, frame, 8) if frame else drawn)
        features = [{"type": "Feature", "properties": {}, "geometry": each} for each in geometries]
        draft.files[TABLES["target.file"]] = json.dumps({"type": "FeatureCollection", "features": features}).encode()
        draft.set_target(TABLES["target.file"])
        return "the new target"


class FileEdit(Request):
    """An uploaded file for a key, or none; and how to read it."""

    kind: Literal["file"]
    key: FileKey
    name: Text | None
    columns: Annotated[dict[Text, Text | None], Field(max_length=100)] = {}
    sheet: Text | None = None

    def apply(self, draft: Draft) -> str:
        params, section = draft.inputs.params, self.key.partition(".")[0]
        if self.name != file_under(params, self.key):
            name = self.name and uploaded(draft.inputs.folder, self.name)
            draft.set_target(name) if section == "target" else draft.set(self.key, name)
            if section in ("network", "catalogue"):
                self._keep_what_applies(draft, section, name)
            if section == "sites":
                rules = [rule for rule in (params.sites.rule, *params.sites.also) if rule != "file"] or ["facade"]
                draft.set("sites.rule", rules[0])
                draft.set("sites.also", rules[1:] + ["file"] * bool(self.name))
        if section != "terrain":
            columns = "headings" if section == "target" else "columns"
            draft.set(f"{section}.{columns}", self.columns or None, if_typed=not self.columns)
            draft.set(f"{section}.sheet", self.sheet, if_typed=not self.sheet)
        return f"the file for {self.key}"

    def _keep_what_applies(self, draft: Draft, section: str, name: str | None) -> None:
        """Keep the changes to sectors, and the chosen devices, that the new table still knows."""
        params, read_as = draft.inputs.params, {"file": name, "columns": self.columns or None, "sheet": self.sheet}
        new = params.model_copy(update={section: getattr(params, section).model_copy(update=read_as)})
        try:
            inputs = replace(draft.inputs, params=with_table_radio(draft.inputs.folder, new))
            if section == "network":
                ids, was = ({one.sector_id for one in each.network.sectors} for each in (inputs, draft.inputs))
                rows = draft.inputs.changes.rows if draft.inputs.changes else {}
                known = {key for key in rows if (key if key in was else rows[key].get("like")) in ids}
                if known != rows.keys():
                    draft.set_changes({key: rows[key] for key in rows if key in known})
            elif params.plan.chosen:
                names = {each.name for each in inputs.devices}
                chosen = devices_under(draft.model, "plan.chosen")
                draft.set_devices("plan.chosen", [each for each in chosen if each.device.name in names])
        except IrsplanError:
            draft.table("network.changes" if section == "network" else "plan.chosen", [])


class ProposalEdit(Request):
    """What planning or tuning last proposed, in place of the present devices or changes."""

    kind: Literal["proposal"]

    def apply(self, draft: Draft) -> str:
        proposal = draft.proposal or {}
        if "devices" in proposal:
            devices = [each | {"device": _product(draft, each["device"])} for each in proposal["devices"]]
            draft.set_devices("plan.chosen", [PlacedDevice(**each) for each in devices])
        elif "changes" in proposal:  # Tuning starts from today's network, so it holds only without other changes.
            draft.set_changes({each["id"]: each["cells"] for each in proposal["changes"]})
        else:
            raise InputError("There is no proposal any more. Plan or tune again.")
        return "taking the proposal"


Edit = Annotated[
    Setting | SectorEdit | DeviceEdit | HeightEdit | Refusal | TargetEdit | FileEdit | ProposalEdit,
    Field(discriminator="kind"),
]


def check(edit: Edit, model: Model) -> None:
    """Refuse the model that an edit leads to, for a mistake that only its world shows."""
    if isinstance(edit, Refusal | TargetEdit) or (isinstance(edit, FileEdit) and edit.key == "sites.file"):
        _ = model.target
    elif isinstance(edit, FileEdit):
        _ = model.world
    elif not isinstance(edit, Setting):
        model.placed(devices_under(model), cells=model.map.squares)
    if isinstance(edit, ProposalEdit) and model.params.plan.chosen:
        _ = model.layout  # A building may have been refused since.


def devices_under(model: Model, key: str | None = None) -> list[PlacedDevice]:
    """Return the devices of `plan.keep`, of `plan.chosen` or of both, each with its position."""
    rows = model.inputs.kept * (key != "plan.chosen") + model.inputs.chosen * (key != "plan.keep")
    devices = [device for device, _ in rows]
    if any(np.isnan(device.x_m) for device in devices):
        places_m = model.placed(devices, [place for _, place in rows])[0].sites.position_m.tolist()
        return [device._replace(x_m=x, y_m=y) for device, (x, y) in zip(devices, places_m, strict=True)]
    return devices


def device_id(device: PlacedDevice) -> str:
    """Name a device by its place, so that an edit from a page that is behind cannot reach another."""
    return f"{device.x_m:.2f},{device.y_m:.2f}"


def file_under(params: Params, key: str) -> str | None:
    """Return the file that a key names; of several, the first."""
    names: str | Sequence[str] | None = value_of(params, key)
    return names if isinstance(names, str | None) else names[0]


def _mounted(model: Model, own: PlacedDevice, place: Point | None, others: Sequence[PlacedDevice]) -> PlacedDevice:
    """Move a device to a mount near a place, as like in height and azimuth as can be; or see that it fits as it is."""
    size_m, name = np.array([own.device.width_m, own.device.height_m], float), own.device.name
    if place is None:
        layout, mounting = model.placed([own], ["This device"])
        if (fit_binds(layout.sites) & ~fits(room_of(model.world, layout.sites, mounting.azimuth_deg), *size_m)).all():
            raise InputError(f"So placed, a {name} would reach into a wall, a roof or the ground, or past its mount.")
        return own
    params, listed, sites = model.params, model.inputs.site_list, model.today.whole_layout.sites
    away_m = np.hypot(*(sites.position_m - place).T)
    is_free = [all(math.dist(at, (each.x_m, each.y_m)) > 1 for each in others) for at in sites.position_m.tolist()]
    sites = some_sites(sites, np.array([at for at in np.argsort(away_m) if away_m[at] <= _SNAP_M and is_free[at]], int))
    if not len(sites.site_id):
        raise InputError(f"There is no free mount within {_SNAP_M} m. Mounts are the dots in and around the target.")
    azimuths = state_azimuths(sites, params.surface.orientations_deg, params.mounts, listed.azimuths)
    usable = fits(room_of(model.world, sites, azimuths), *size_m)[..., 0] | ~fit_binds(sites)[:, None, None]
    usable &= np.isfinite(sites.height_m[:, :, None] + azimuths[:, None])
    terms = terms_of(sites.site_id, sites.mount, params.mounts, listed.sites)
    for at, site_id in enumerate(sites.site_id.tolist()):
        takes = own.device.kind in (terms[site_id].kinds or [own.device.kind])
        takes &= own.device.tiles <= (terms[site_id].max_tiles or math.inf)
        if takes and sites.mount[at] in kind_of(own.device).mounts and usable[at].any():
            turns = np.abs((azimuths[at] - own.azimuth_deg + 180) % 360 - 180)
            unlike = np.nan_to_num(np.abs(sites.height_m[at] - own.height_m))[:, None] * 360 + np.nan_to_num(turns)
            height, turn = np.unravel_index(np.where(usable[at], unlike, np.inf).argmin(), unlike.shape)
            stance = np.append(sites.position_m[at], [sites.height_m[at, height], azimuths[at, turn]])
            return PlacedDevice(own.device, *stance.tolist())._replace(site_id=site_id)
    raise InputError(f"A {name} fits none of the mounts within {_SNAP_M} m. Take a smaller one, or try elsewhere.")


def _product(draft: Draft, name: str) -> Device:
    if (product := next((each for each in draft.inputs.devices if each.name == name), None)) is None:
        raise InputError(f"The price list has no {name!r}.")
    return product


def _short(value: float | None) -> float | None:
    return int(value) if value is not None and float(value).is_integer() else value


def _cell(value: object) -> object:
    return "yes" if value is True else _short(float(f"{value:.12g}")) if isinstance(value, float) else value
