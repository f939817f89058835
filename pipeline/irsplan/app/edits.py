"""The edits that the page can ask for. Nothing else can be changed from there, and none of them can name code."""

import itertools
import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
import shapely
from pydantic import BaseModel, ConfigDict, Field

from irsplan.app.draft import Draft, device_id, devices_under
from irsplan.app.mounting import mounted
from irsplan.app.uploads import uploaded
from irsplan.errors import InputError
from irsplan.inputs.text import locate
from irsplan.layout.sectors import Sector
from irsplan.model.model import Model
from irsplan.params.schema import value_of
from irsplan.radio.devices import PlacedDevice
from irsplan.world.buildings.corrections import Correction, read_corrections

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
_OVER_ROOF_M = 3
_DEVICE_KEYS = ("plan.keep", "plan.chosen")


class Request(BaseModel):
    """What the page sends: closed to unknown fields."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    def check(self, model: Model) -> None:
        """Refuse the model that an edit leads to, for a mistake that only its world shows."""


class _Placing(Request):
    def check(self, model: Model) -> None:
        devices = [each for key in _DEVICE_KEYS for each in devices_under(model, key)]
        model.placed(devices, [f"Device {number}" for number, _ in enumerate(devices, 1)], model.map.squares)


class Setting(Request):
    """A number in params.yaml."""

    kind: Literal["setting"]
    key: SettingKey
    value: float | None

    def apply(self, draft: Draft) -> str:
        plan = draft.inputs.params.plan
        if self.key in ("plan.min_rsrp_dbm", "plan.min_power_dbm") and plan.min_sinr_db is not None:
            draft.set("plan.min_sinr_db", _short(plan.min_sinr_db))  # Its default holds only with the default level.
        draft.set(self.key, _short(self.value))
        return f"the change of {self.key}"


class SectorEdit(_Placing):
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
        changes, listed = draft.changes(), {each.sector_id: each for each in draft.inputs.network.sectors}
        cells = self.model_dump(exclude={"kind", "id", "removed", "reset"}, exclude_none=True)
        sectors, place = {each.sector_id: each for each in draft.inputs.sectors}, (self.x_m or 0, self.y_m or 0)
        if self.id is None:
            name = next(f"new-{n}" for n in itertools.count(1) if f"new-{n}" not in {*listed, *changes})
            own = min(listed.values(), key=lambda each: math.dist(each.position, place))
            towards = min((hole.centre_m - place for hole in draft.holes), key=np.linalg.norm, default=(0, 1))
            cells = {"x_m": place[0], "y_m": place[1], "azimuth_deg": round(math.degrees(math.atan2(*towards))) % 360}
            cells |= {"like": own.sector_id} if own.antenna.pattern in ("sector", "file") else {}
        elif (found := sectors.get(name := self.id) or listed.get(name)) is None:
            raise InputError(f"There is no sector {name!r} any more.")
        else:
            own = found
        if cells.keys() & {"x_m", "y_m", "height_m"}:
            cells |= self._clear_of_roofs(draft, own, cells)
        changes[name] = changes.get(name, {}) | cells
        if self.removed or self.reset:
            changes[name] = {"removed": True} if self.removed and name in listed else {}
        if self.removed:
            for key in _DEVICE_KEYS:
                devices = devices_under(draft.model, key)
                if any(each.donor == name for each in devices):
                    draft.set_devices(
                        key, [each._replace(donor=None) if each.donor == name else each for each in devices]
                    )
        draft.set_changes(changes)
        draft.selected = {"kind": "sector", "id": name}
        return f"the change to sector {name}"

    def _clear_of_roofs(self, draft: Draft, own: Sector, cells: dict[str, Any]) -> dict[str, float]:
        """A sector that is put down on a taller building goes on its roof."""
        place, obstacles = (cells.get("x_m", own.position[0]), cells.get("y_m", own.position[1])), draft.model.obstacles
        if not math.isnan(obstacles.settle(place, [self.height_m or own.height_m])[1][0]):
            return {"height_m": self.height_m or own.height_m}
        roof_m = obstacles.nearby_heights(np.array([place]))[0]
        if self.height_m is not None:
            raise InputError(f"That is inside the building, whose roof is {roof_m:.1f} m up. Give more, or move it.")
        return {"height_m": math.ceil(roof_m + _OVER_ROOF_M)}


class DeviceEdit(_Placing):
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
            new = mounted(draft.model, new._replace(**turned), place, [each for each in kept + chosen if each != old])
        home = kept if (old in kept if self.ordered is None else self.ordered) else chosen
        at = home.index(old) if old and old in home else len(home)
        for key, devices in zip(_DEVICE_KEYS, (kept, chosen), strict=True):
            others = [each for each in devices if each != old]
            others[at:at] = [new] * (devices is home and not self.removed)
            draft.set_devices(key, others)
        draft.selected = {"kind": "device", "id": device_id(new)}
        return f"the change to a {product.name}"


class HeightEdit(_Placing):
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
        rows = [{"osm_id": name, **each._asdict()} for name, each in heights.items()]
        draft.table("buildings.corrections", rows, ["osm_id"]) if rows else draft.drop("buildings.corrections")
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
        if self.refused and (chosen := devices_under(draft.model, "plan.chosen")):
            left = [each for each in chosen if not f"{each.site_id}:".startswith(f"{self.id}:")]
            draft.set_devices("plan.chosen", left)
        return f"the refusal of {self.id}"

    def check(self, model: Model) -> None:
        _ = model.target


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
        if not shapes:
            raise InputError("That is no longer on the map. Choose it again.")
        if self.add:
            cells, grid = model.target, model.map.grid
            if np.ptp(cells.weight) or cells.entry_loss_db.any():
                raise InputError("Your target has weights or indoor parts, which adding would lose. Edit its file.")
            corners = (grid.corners_m(cells.row + step, cells.column + step).T for step in (0, 1))
            shapes.append(shapely.union_all(shapely.box(*next(corners), *next(corners))).simplify(0))
        draft.set_target(shapes)
        return "the new target"

    def check(self, model: Model) -> None:
        _ = model.target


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
            if section == "target":
                draft.clear_target(but="file")
            draft.set(self.key, self.name and uploaded(draft.inputs.folder, self.name))
            if section == "network":  # They were changes to other sectors.
                draft.drop("network.changes")
            if section == "catalogue":
                draft.drop("plan.chosen")
            if section == "sites":
                rules = [rule for rule in (params.sites.rule, *params.sites.also) if rule != "file"] or ["facade"]
                draft.set("sites.rule", rules[0])
                draft.set("sites.also", rules[1:] + ["file"] * bool(self.name))
        if section != "terrain":
            columns = "headings" if section == "target" else "columns"
            draft.set(f"{section}.{columns}", self.columns or None, if_typed=not self.columns)
            draft.set(f"{section}.sheet", self.sheet, if_typed=not self.sheet)
        return f"the file for {self.key}"


class ProposalEdit(_Placing):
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


def file_under(params: Any, key: str) -> str | None:
    """Return the file that a key names; of several, the first."""
    names: str | Sequence[str] | None = value_of(params, key)
    return names if isinstance(names, str | None) else names[0]


def _product(draft: Draft, name: str) -> Any:
    if (product := next((each for each in draft.inputs.devices if each.name == name), None)) is None:
        raise InputError(f"The price list has no {name!r}.")
    return product


def _short(value: float | None) -> float | None:
    return int(value) if value is not None and value == int(value) else value
