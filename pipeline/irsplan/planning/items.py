"""Devices chosen elsewhere: by index, as in a plan's JSON, or in a planner's terms, as in plan.csv."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from irsplan.arrays import Flags, Floats
from irsplan.console import note, warn
from irsplan.errors import InputError
from irsplan.files import read_json, unescaped
from irsplan.inputs.frame import LocalFrame
from irsplan.inputs.tables import NUMBERS, Column, Row, plain_name, read_table
from irsplan.params.section import TableSection
from irsplan.planning.plan import PlannedSurface, donor_numbers
from irsplan.planning.problem import Placement
from irsplan.planning.scenario import Devices, Scenario
from irsplan.planning.summary import site_name
from irsplan.radio.devices import Beam, Device, Installed, PlacedDevice, tiled_name
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import KINDS, kind_of
from irsplan.words import listed, one_line

Position = tuple[float, float]  # in scene metres
State = tuple[int, int, int]  # site, height and orientation

SAME_PLACE_M, SAME_HEIGHT_M, SAME_AZIMUTH_DEG = 0.2, 0.051, 0.051  # what rounding in a file can come to
_MOST_ITEMS = 10_000
DEGREES, METRES = ("latitude", "longitude"), ("x_m", "y_m")
_PLACES = [("site_id",), DEGREES, METRES]
_TEXTS = {"site_id": "site id", "device": "product model", "donor": "donor_sector sector", "kind": ""}
_NUMBERS = {"latitude": "lat", "longitude": "lon lng long", "x_m": "x", "y_m": "y", "cost": ""}
_NUMBERS |= {"height_m": "height", "azimuth_deg": "azimuth bearing", "tiles": ""}
# The other columns of an exported plan, which must not be taken for misspellings of those
_EXPORTED = ["number", "address", "side", "panel_width_m", "panel_height_m", "mounting", "cells_lost_without"]
_EXPORTED += [name for name in PlannedSurface.model_fields if name not in (*_TEXTS, *_NUMBERS, *Placement._fields)]
COLUMNS = {name: Column(others, NUMBERS if name in _NUMBERS else None) for name, others in (_TEXTS | _NUMBERS).items()}
COLUMNS |= dict.fromkeys(_EXPORTED, Column(parse=lambda _: None))
_WHOLE = "Give a whole number."


def _between(low: float, high: float) -> Any:
    return Field(None, ge=low, le=high, description=f"Give a number from {low:g} to {high:g}.")


class Entry(BaseModel):
    """A device, as far as its plan describes it. A field's description is the remedy for a wrong value."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)
    place: str = Field("", exclude=True)  # the file and the row, for messages
    device: str | None = None
    kind: str | None = None
    tiles: int | None = Field(None, description=_WHOLE)
    site_id: str | None = None
    site: int | None = Field(None, description=_WHOLE)
    height_index: int | None = Field(None, description=_WHOLE)
    orientation_index: int | None = Field(None, description=_WHOLE)
    latitude: float | None = _between(-90, 90)
    longitude: float | None = _between(-180, 180)
    x_m: float | None = _between(-1e5, 1e5)
    y_m: float | None = _between(-1e5, 1e5)
    height_m: float | None = _between(0.1, 1000)
    azimuth_deg: float | None = _between(-360, 360)
    cost: float | None = Field(None, description="Give a number.")
    donor: str | None = Field(None, exclude=True)
    beam: Beam | None = Field(None, exclude=True, description="Remove it, and it is aimed anew.")

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            raise ValueError("true is no number")
        return value.tolist() if isinstance(value, np.generic | np.ndarray) else value

    @classmethod
    def of(cls, item: Any, place: str) -> "Entry":
        """Read a mapping, four numbers, or a device as a plan holds it."""
        if isinstance(item, Entry):
            return item
        if isinstance(item, PlacedDevice):
            item = item._asdict() | {"device": item.device.name}
        elif isinstance(item, PlannedSurface):
            item = dict(item)
        elif not isinstance(item, Mapping):
            values = list(item) if isinstance(item, Iterable) and not isinstance(item, str) else []
            if len(values) != len(Placement._fields):
                raise InputError(
                    f"{place} is {item!r:.80}. Give it as site, height_index, orientation_index and tiles."
                )
            item = dict(zip(Placement._fields, values, strict=True))
        try:
            return cls.model_validate({**item, "place": place})
        except ValidationError as error:
            key = str(error.errors()[0]["loc"][0])
            remedy = cls.model_fields[key].description or "Give a name."
            raise InputError(f"{place}: `{key}` is {item[key]!r:.80}. {remedy}") from error

    @property
    def state(self) -> State | None:
        """Its indices, if it has a `site`."""
        return None if self.site is None else (self.site, self.whole("height_index"), self.whole("orientation_index"))

    @property
    def product(self) -> str:
        """Its name. A surface that is bought by the tile goes by its tiles."""
        name = plain_name(self.device or "0 tiles")
        return tiled_name(self.tiles) if self.tiles and re.fullmatch(r"\d+ tiles?", name) else name

    @property
    def faces(self) -> bool:
        """Whether its azimuth matters."""
        return all(kind.faces for name, kind in KINDS.items() if name == self.kind)

    @property
    def label(self) -> str:
        """How messages name it."""
        place = (self.latitude, self.longitude) if self.latitude is not None else (self.x_m, self.y_m)
        where = self.site_id or (f"site {self.site}" if place[0] is None else f"{place[0]}, {place[1]}")
        height = "" if self.height_m is None else f", {self.height_m:g} m up"
        facing = "" if self.azimuth_deg is None or not self.faces else f", facing {self.azimuth_deg:.0f}°"
        return one_line(f"{self.product} at {where}{height}{facing}")

    def whole(self, key: str) -> int:
        """Return a whole number that is needed."""
        if (value := getattr(self, key)) is None:
            raise self.error(f"`{key}` is missing. {_WHOLE}")
        return int(value)

    def error(self, message: str) -> InputError:
        """Make an error about it."""
        return InputError(f"{self.place}: {message}")


def entries(items: Iterable[Any], source: str) -> list[Entry]:
    """Read a plan's devices, in any of their forms."""
    return [Entry.of(item, f"{source}, surface {number}") for number, item in enumerate(items, 1)]


def is_table(path: Path) -> bool:
    """Tell a plan in rows from one in JSON."""
    return path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx")


def beam_text(beam: Beam | None) -> str | None:
    """Write lobes for a table's cell: five numbers each, in full, since they give squares just what those lack."""
    return " ".join(repr(value) for lobe in beam for value in lobe) if beam else None


def read_items(path: Path, section: TableSection | None = None, *, as_built: bool = False) -> list[Entry]:
    """Read the rows of a table such as plan.csv, or the `surfaces` of a JSON file and nothing else that it claims.

    A row's beam counts only for a device that is built or ordered. Any other may have been moved, and is aimed anew.
    """

    def entry(row: Row) -> Entry:
        values = unescaped(row.word("beam")).split()
        values = values if values and (as_built or (row.word("kept") and row.flag("kept"))) else []
        beam = {"beam": [values[at : at + 5] for at in range(0, len(values), 5)] or None}
        texts = {key: plain_name(unescaped(row.text(key))) or None for key in _TEXTS}
        return Entry.of(texts | {key: row.number(key) for key in _NUMBERS} | beam, row.place)

    if is_table(path):
        return list(map(entry, read_table(path, COLUMNS, section, needs=_PLACES, max_rows=_MOST_ITEMS).rows))
    surfaces = read_json(path).get("surfaces")
    if not isinstance(surfaces, list | dict):
        raise InputError(
            f"{path} has no list `surfaces`. Write a plan as "
            '{"surfaces": [{"site": 0, "height_index": 0, "orientation_index": 0, "tiles": 4}]}.'
        )
    # MATLAB's jsonencode writes a list of one as its element.
    return entries([surfaces] if isinstance(surfaces, dict) else surfaces, str(path))


def read_placed(
    path: Path,
    devices: Sequence[Device],
    frame: LocalFrame | None,
    section: TableSection | None = None,
    *,
    on_offer_only: bool = False,
    as_built: bool = False,
) -> list[tuple[PlacedDevice, str]]:
    """Return what `placed` does from a plan's file alone, as for `plan.keep`, which is read before there are gains."""

    def in_metres(entry: Entry) -> Position:
        if frame is None:
            raise entry.error("this scene has no latitudes. Give its site_id, or x_m and y_m.")
        return frame.to_local(latitude=entry.latitude or 0, longitude=entry.longitude or 0)

    found = []
    for entry in read_items(path, section, as_built=as_built):
        try:
            device = _device(devices, entry)
        except InputError:
            if on_offer_only:
                continue
            raise
        if not (given := _positions_m(entry, in_metres)) and entry.site_id is None:
            raise entry.error("it does not say where it stands. Give its site_id or its position.")
        position_m = _agreed(given, entry) if given else None
        _check_stance(entry, device)
        found.append(_placed(_moved(entry, position_m), device))
    return found


def locations(scenario: Scenario, items: Iterable[Any], source: str) -> list[Entry]:
    """Settle what and where each device is. Those without a `state` must be traced before the plan can be scored."""
    return [_located(scenario, entry) for entry in entries(items, source)]


def placed(scenario: Scenario, items: Iterable[Any], source: str) -> list[tuple[PlacedDevice, str]]:
    """Return each device in physical terms, with its file and row. Its x and y are NaN if it gives only a site's id."""
    return [_placed(entry, _device(scenario.devices, entry)) for entry in locations(scenario, items, source)]


def at_own_sites(scenario: Scenario, devices: Sequence[PlacedDevice], places: Sequence[str]) -> Devices:
    """Return the devices for tables that have one site for each, in their order, with one height and one azimuth."""
    return tuple(
        _installed(scenario, Entry(place=place, donor=each.donor), each.device, (site, 0, 0))._replace(beam=each.beam)
        for site, (each, place) in enumerate(zip(devices, places, strict=True))
    )


def fed_as_named(devices: Sequence[PlacedDevice], sector_ids: Sequence[str]) -> Devices:
    """Return the same for a plan's devices, which name their donors if there is a choice."""
    donors = donor_numbers([each.donor for each in devices], sector_ids)
    return tuple(Installed(site, 0, 0, each.device, donors[site], each.beam) for site, each in enumerate(devices))


def checked_devices(scenario: Scenario, items: Iterable[Any], source: str) -> Devices:
    """Find devices of any form in the gain tables, and refuse any that cannot be built."""
    taken: dict[int, Installed] = {}
    for number, each in enumerate(items, 1):
        place = f"{source}, surface {number}"
        if not isinstance(each, Installed):
            entry = _located(scenario, Entry.of(each, place))
            each, place = _installed(scenario, entry, _device(scenario.devices, entry), entry.state), entry.place
        name = site_name(scenario.gains.site_id[each.site], each.site)
        if not scenario.is_kept(each) and (fault := _why_not_allowed(scenario, each, name)):
            raise InputError(f"{place}: {fault}")
        if each.site in taken:
            raise InputError(f"{place}: site {name} is used twice. Keep one device at each site.")
        taken[each.site] = scenario.aimed(each)
    return tuple(sorted(taken.values(), key=lambda each: each.site))


def indexed_state(gains: Gains, entry: Entry) -> State:
    """Return an entry's indices, which the tables must have."""
    keys = Placement._fields[:3]
    site, height, orientation = state = tuple(map(entry.whole, keys))
    if entry.site_id is not None and any(gains.site_id):
        indices = np.flatnonzero(gains.site_id == entry.site_id).tolist()
        if site not in indices:
            raise entry.error(
                f"site {site} is not {entry.site_id!r} in these tables, so the plan was made for others. "
                + (f"Set `site` to {indices[0]}, or use those tables." if indices else "Use those tables.")
            )
    for key, index, length in zip(keys, state, gains.exists.shape, strict=True):
        if not 0 <= index < length:
            raise entry.error(f"`{key}` is {index}, and `kappa` has {length} on that axis. Count from 0.")
    if not gains.exists[site, height, orientation]:
        lacks = f"orientation {orientation}" if gains.exists[site, height].any() else f"height {height}"
        raise entry.error(f"site {site} has no {lacks}. Choose one that it has.")
    return site, height, orientation


def apart(first: float | None, second: float | None) -> float:
    """Return how far two azimuths, or two heights, are apart; 0 if one is unknown."""
    return 0.0 if first is None or second is None else abs((first - second + 180) % 360 - 180)


def _placed(entry: Entry, device: Device) -> tuple[PlacedDevice, str]:
    x_m, y_m = (math.nan if metres is None else metres for metres in (entry.x_m, entry.y_m))
    stance = entry.height_m or 0, entry.azimuth_deg or 0
    return PlacedDevice(device, x_m, y_m, *stance, entry.donor, entry.site_id, entry.beam), entry.place


def _moved(entry: Entry, position_m: Position | None, **known: Any) -> Entry:
    x_m, y_m = position_m or (None, None)
    return entry.model_copy(update={"latitude": None, "longitude": None, "x_m": x_m, "y_m": y_m, **known})


def _located(scenario: Scenario, entry: Entry) -> Entry:
    """Return an entry whose fields agree, with all that the tables know of its place."""
    gains, site, height, turn, position_m = scenario.gains, None, None, None, None
    if entry.site is not None or all(getattr(entry, key) is None for keys in _PLACES for key in keys):
        site, height, turn = indexed_state(gains, entry)
        is_raised = apart(entry.height_m, gains.site_height_m[site, height]) > SAME_HEIGHT_M
        if is_raised or apart(entry.azimuth_deg, gains.site_azimuth_deg[site, turn]) > SAME_AZIMUTH_DEG:
            warn(
                f"{entry.place}: the indices decide, and height_m or azimuth_deg differs. To use those, remove `site`."
            )
    else:
        site, position_m = _site(gains, entry)
    device = _device(scenario.devices, entry)
    if site is not None and height is None:
        heights, turns = gains.exists[site].any(axis=1), gains.exists[site].any(axis=0)
        height = _nearest(gains.site_height_m[site], heights, entry.height_m, SAME_HEIGHT_M)
        turn = _nearest(gains.site_azimuth_deg[site], turns, entry.azimuth_deg, SAME_AZIMUTH_DEG)
        turn = int(turns.argmax()) if turn is None and not kind_of(device).faces else turn
    known: dict[str, Any] = {"device": device.name, "tiles": device.tiles}
    if site is not None:
        position_m, known["site_id"] = tuple(gains.site_position_m[site].tolist()), str(gains.site_id[site]) or None
        known |= {} if height is None else {"height_m": float(gains.site_height_m[site, height])}
        known |= {} if turn is None else {"azimuth_deg": float(gains.site_azimuth_deg[site, turn])}
    elif position_m:
        known["site_id"] = None
    if height is not None and turn is not None:
        known |= {"site": site, "height_index": height, "orientation_index": turn}
    entry = _moved(entry, position_m, **known)
    _check_stance(entry, device)
    return entry


def _site(gains: Gains, entry: Entry) -> tuple[int | None, Position | None]:
    """Return the site that is meant, or else the position of a new one.

    An exported row names its site three times: by id, in degrees and in metres. What differs from the rest was edited.
    """
    ids = gains.site_id.tolist()
    named = ids.index(entry.site_id) if entry.site_id in ids else None
    if np.isnan(gains.site_position_m).all():
        if named is None:
            raise entry.error("these gain tables know no such site. Give its indices, as in plan.json.")
        return named, None
    given = _positions_m(entry, partial(_from_nearest_site, gains))
    away_m = [np.hypot(*(gains.site_position_m - position_m).T) for position_m in given]
    sites = [int(each.argmin()) if each.min() <= SAME_PLACE_M else None for each in away_m]
    moved = [index for index, each in enumerate(away_m) if named is None or each[named] > SAME_PLACE_M]
    if not moved:
        return named, None
    position_m = _agreed([given[index] for index in moved], entry)
    if named is not None and len(moved) == len(given) and sites[-1] is not None:
        other = ids[sites[-1]]
        warn(f"{entry.place}: site {entry.site_id!r} is taken, and not the position, which is that of {other!r}.")
        return named, None
    return sites[moved[-1]], position_m


def _positions_m(entry: Entry, in_metres: Callable[[Entry], Position]) -> list[Position]:
    """Return the position that an entry gives in degrees, if any, and then that in metres."""
    positions = []
    for keys in _PLACES[1:]:
        first, second = (getattr(entry, key) for key in keys)
        if (first is None) != (second is None):
            raise entry.error(f"give both {' and '.join(keys)}, or neither.")
        if first is not None:
            positions.append((first, second) if keys[0] == "x_m" else in_metres(entry))
    return positions


def _agreed(positions_m: Sequence[Position], entry: Entry) -> Position:
    if math.dist(positions_m[0], positions_m[-1]) > 1:
        raise entry.error("its latitude and longitude are not where its x_m and y_m are. Empty one pair.")
    return positions_m[-1]


def _from_nearest_site(gains: Gains, entry: Entry) -> Position:
    if np.isnan(gains.site_latitude + gains.site_longitude).any():
        raise entry.error("these gain tables have no latitudes. Give its site_id, or x_m and y_m.")
    from pyproj import Geod

    east, north = (np.full(gains.sites, degrees) for degrees in (entry.longitude, entry.latitude))
    bearing_deg, _, away_m = Geod(ellps="WGS84").inv(gains.site_longitude, gains.site_latitude, east, north)
    site = away_m.argmin()
    (x_m, y_m), bearing = gains.site_position_m[site].tolist(), math.radians(bearing_deg[site])
    return x_m + float(away_m[site]) * math.sin(bearing), y_m + float(away_m[site]) * math.cos(bearing)


def _nearest(values: Floats, exists: Flags, wanted: float | None, within: float) -> int | None:
    """Return the index of a site's height or azimuth; if none is wanted, of its only one."""
    if wanted is None:
        return int(exists.argmax()) if exists.sum() == 1 else None
    gaps = np.where(exists, [apart(wanted, value) for value in values.tolist()], np.inf)
    return int(gaps.argmin()) if gaps.min() <= within else None


def _check_stance(entry: Entry, device: Device) -> None:
    if entry.height_m is None:
        raise entry.error("`height_m` is missing. Give the height above the ground.")
    if entry.azimuth_deg is None and kind_of(device).faces:
        raise entry.error("`azimuth_deg` is missing. Give where it faces, clockwise from north.")


def _device(devices: Sequence[Device], entry: Entry) -> Device:
    """A product goes by its name, and a surface that is bought by the tile by its tiles."""
    by_the_tile = all(device.name == tiled_name(device.tiles) for device in devices)
    name, tiles_decide = plain_name(entry.device or ""), by_the_tile and entry.tiles is not None
    named = next((each for each in devices if each.name.casefold() == name.casefold()), None)
    offer = f"'1 tile' to {devices[-1].name!r}" if by_the_tile else listed([repr(each.name) for each in devices])
    if name and named is None and not (tiles_decide and name.endswith(" tiles")):
        remedy = "Set catalogue.file or surface.max_tiles, or choose" if by_the_tile else "Choose"
        raise entry.error(f"there is no device {entry.device!r}. {remedy} from {offer}.")
    if named and not tiles_decide:
        if entry.tiles not in (None, named.tiles):
            note(f"{entry.place}: the device {named.name!r} decides, and `tiles` is not used.")
        return named
    tiles = entry.whole("tiles")
    found = [device for device in devices if kind_of(device).is_passive and device.tiles == tiles]
    if len(found) != 1:
        beyond = f"`tiles` is {tiles}. A site takes 1 to {len(devices)}; see surface.max_tiles."
        raise entry.error(beyond if by_the_tile else f"give its `device`, one of {offer}.")
    if name and named != found[0]:
        warn(f"{entry.place}: `tiles` is {tiles} and decides, so {name!r} is not used. To use that, empty `tiles`.")
    return found[0]


def _installed(scenario: Scenario, entry: Entry, device: Device, state: State | None) -> Installed:
    """Its donor is the sector that is named, or else the one that it hears best."""
    gains, link, kind = scenario.gains, scenario.link, kind_of(device)
    if state is None:
        lacking = "site at that position" if entry.site_id is None else f"site {entry.site_id!r}"
        raise entry.error(
            f"the gain tables have no {'such height and azimuth at ' * (entry.site_id in gains.site_id)}{lacking}. "
            "Choose one that they have, or run `irsplan evaluate` in a workspace and without --gains, where it can "
            "trace what they lack."
        )
    if not kind.is_fed:
        return Installed(*state, device, 0, entry.beam)
    names, heard_mw = [sector.sector_id for sector in link.transmitters(gains)], kind.donors_mw(gains, link)[:, *state]
    donor = int((heard_mw if heard_mw.any() else link.port_mw(gains) * gains.feed[:, *state]).argmax())
    if (name := entry.donor) and (len(names) > 1 or gains.sector_id[0]):
        if name not in names:
            raise entry.error(f"there is no sector {name!r}. Choose its donor from {listed(names)}.")
        if kind.has_antennas and heard_mw.any() and not heard_mw[names.index(name)]:
            why = "being too weak or outshone"
            warn(f"{entry.place}: {name} cannot be its donor there, {why}. It repeats {names[donor]}.")
        else:
            donor = names.index(name)
    return Installed(*state, device, donor, entry.beam)


def _why_not_allowed(scenario: Scenario, each: Installed, name: str) -> str | None:
    device, number, most = each.device, scenario.devices.index(each.device), scenario.tile_limit[each.site]
    if device.tiles > most:
        return f"`tiles` is {device.tiles}. Site {name} takes 1 to {most:.0f}; see surface.max_tiles."
    if not scenario.permitted[number, each.site]:
        return f"site {name} takes no {kind_of(device).noun}. Choose another, or see `mounts` in params.yaml."
    if scenario.allowed[number, *each[:3]]:
        return None
    fitting = [other for other, fits in zip(scenario.devices, scenario.allowed[:, *each[:3]], strict=True) if fits]
    largest = max((other for other in fitting if other.kind == device.kind), key=lambda d: d.elements, default=None)
    remedy = f"The largest that fits is {largest.name!r}; take that, or turn" if largest else "Turn"
    return f"at site {name}, {device.name!r} would reach into a wall, a roof or the ground. {remedy} or move it."
