"""Devices chosen elsewhere: by index, as in a plan's JSON, or in a planner's terms, as in plan.csv."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.console import note, warn
from irsplan.errors import InputError
from irsplan.inputs.frame import LocalFrame
from irsplan.inputs.tables import Row, plain_name, read_rows
from irsplan.planning.cover import Floats
from irsplan.planning.plan import PlannedSurface, read_surfaces
from irsplan.planning.problem import Placement
from irsplan.planning.scenario import Devices, Scenario
from irsplan.planning.summary import counted, listed, site_name
from irsplan.radio.devices import Beam, Device, Installed, PlacedDevice
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import kind_of

Item = Mapping[str, Any]

_INDICES = Placement._fields[:3]
_TEXTS = {"site_id": ("site", "id"), "device": ("product", "model"), "donor": ("donor_sector", "sector"), "kind": ()}
_NUMBERS = {
    "latitude": ("lat",),
    "longitude": ("lon", "lng", "long"),
    "x_m": ("x",),
    "y_m": ("y",),
    "height_m": ("height",),
    "azimuth_deg": ("azimuth", "bearing"),
    "tiles": (),
    "price": (),
    "cost": (),
}
_EXPORTED = (
    "number",
    "address",
    "side",
    "panel_width_m",
    "panel_height_m",
    "mounting",
    "mount",
    "cells_lost_without",
    "kept",
    "yearly_cost",
    "gain_db",
    "donor_rsrp_dbm",
    "donor_azimuth_deg",
    "donor_elevation_deg",
)
SAME_PLACE_M, SAME_HEIGHT_M, SAME_AZIMUTH_DEG = 0.2, 0.051, 0.051  # what rounding in a file can come to
_MOST_ITEMS = 10_000


class Location(NamedTuple):
    """Where a device is to stand, in a planner's terms, and its state if the gain tables have that."""

    place: str  # the file and the row, for messages
    site_id: str | None  # None for a position at which the tables have no site
    position_m: tuple[float, float] | None  # None for an id that the tables do not know, and no position
    height_m: float | None
    azimuth_deg: float | None  # None for a device that was given none, which suits only a small cell
    state: tuple[int, int, int] | None


def is_table(path: Path) -> bool:
    """Tell a plan in rows from one in JSON."""
    return path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx")


def read_items(path: Path) -> list[Any]:
    """Read the devices of a plan: the `surfaces` of a JSON file, or the rows of a table such as plan.csv."""
    if not is_table(path):
        return read_surfaces(path)
    places = [("site_id",), ("latitude", "longitude"), ("x_m", "y_m")]
    rows = read_rows(path, _TEXTS | _NUMBERS | dict.fromkeys(_EXPORTED, ()), one_of=places, max_rows=_MOST_ITEMS)
    return [
        {key: _unescaped(row, key) or None for key in _TEXTS}
        | {key: row.number(key) for key in _NUMBERS}
        | {"place": row.place}
        for row in rows
    ]


def locations(scenario: Scenario, items: Iterable[Any], source: str) -> list[Location]:
    """Say where each device stands. Those without a `state` must be traced before the plan can be scored."""
    return [_location(scenario, item, place) for item, place in numbered(items, source)]


def placed(scenario: Scenario, items: Iterable[Any], source: str) -> list[tuple[PlacedDevice, str]]:
    """Return each device in physical terms, with its file and row. Its x and y are NaN if it gives only a site's id."""
    found = []
    for item, place in numbered(items, source):
        location, donor = _location(scenario, item, place), item.get("donor")
        where = *(location.position_m or (math.nan, math.nan)), location.height_m or 0, location.azimuth_deg or 0
        found.append(
            (
                PlacedDevice(
                    _device(scenario.devices, item, place),
                    *where,
                    donor and str(donor),
                    location.site_id,
                    _beam(item, place),
                ),
                place,
            )
        )
    return found


def read_placed(
    path: Path, devices: Sequence[Device], frame: LocalFrame | None, *, on_offer_only: bool = False
) -> list[tuple[PlacedDevice, str]]:
    """Return the same from a plan's file alone, as for `plan.keep`, which is read before there are any gains."""

    def in_metres(latitude: float, longitude: float, place: str) -> tuple[float, float]:
        if frame is None:
            raise InputError(f"{place}: this scene has no latitudes. Give its site_id, or x_m and y_m.")
        return frame.to_local(latitude=latitude, longitude=longitude)

    found = []
    for item, place in numbered(read_items(path), str(path)):
        try:
            device = _device(devices, item, place)
        except InputError:
            if on_offer_only:
                continue
            raise
        if not (given := _positions_m(item, place, in_metres)) and "site_id" not in item:
            raise InputError(f"{place}: it does not say where it stands. Give its site_id or its position.")
        where = *(_agreed(given, place) if given else (math.nan, math.nan)), *_stance(item, place, device)
        donor, site_id = (str(item[key]) if key in item else None for key in ("donor", "site_id"))
        found.append((PlacedDevice(device, *where, donor, site_id, _beam(item, place)), place))
    return found


def at_own_sites(scenario: Scenario, devices: Sequence[PlacedDevice], places: Sequence[str]) -> Devices:
    """Return the devices for tables that have one site for each, in their order, with one height and one azimuth."""
    found = []
    for site, (each, place) in enumerate(zip(devices, places, strict=True)):
        named = {"donor": each.donor} if each.donor else {}
        donor = _donor(scenario, named, each.device, (site, 0, 0), place)
        found.append(Installed(site, 0, 0, each.device, donor, each.beam))
    return tuple(found)


def fed_as_named(devices: Sequence[PlacedDevice], sector_ids: Sequence[str]) -> Devices:
    """Return the same for a plan's devices, which name their donors if there is a choice."""
    if strange := {each.donor for each in devices if each.donor and each.donor not in sector_ids and sector_ids[1:]}:
        raise InputError(f"The plan is fed by {min(strange)!r}, which is not a sector here. Run `irsplan run`.")
    donors = [sector_ids.index(each.donor) if each.donor in sector_ids else 0 for each in devices]
    return tuple(Installed(site, 0, 0, each.device, donors[site], each.beam) for site, each in enumerate(devices))


def checked_devices(scenario: Scenario, items: Iterable[Any], source: str) -> Devices:
    """Read devices given as mappings or as four numbers, refusing any that cannot be built."""
    taken: dict[int, Installed] = {}
    for item, place in numbered(items, source):
        each = item["installed"] if isinstance(item.get("installed"), Installed) else _resolved(scenario, item, place)
        if not scenario.is_kept(each):
            _check_allowed(scenario, each, place)
        if each.site in taken:
            name = _name(scenario.gains, each.site)
            raise InputError(f"{place}: site {name} is used twice. Keep one device at each site.")
        taken[each.site] = scenario.aimed(each)
    return tuple(sorted(taken.values(), key=lambda each: each.site))


def as_placement(item: Any, scenario: Scenario, place: str) -> Placement:
    """Read a surface that is given by its indices and its tiles."""
    item = _as_mapping(item, place)
    return Placement(*_indexed_state(scenario, item, place), _whole(item, "tiles", place))


def _unescaped(row: Row, column: str) -> str:
    """Undo the apostrophe with which an export keeps a spreadsheet from running text as a formula."""
    text = row.text(column)
    return text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text


def numbered(items: Iterable[Any], source: str) -> Iterator[tuple[Item, str]]:
    """Yield each device as a mapping, with its place for messages."""
    for number, item in enumerate(items, 1):
        place = f"{source}, surface {number}"
        mapping = _as_mapping(item, place)
        yield mapping, str(mapping.get("place", place))


def _as_mapping(item: Any, place: str) -> Item:
    if isinstance(item, Installed):
        return {"installed": item}
    if isinstance(item, PlacedDevice):
        item = item._asdict() | {"device": item.device.name}
    if isinstance(item, PlannedSurface):
        item = item.model_dump()
    if isinstance(item, Mapping):
        return {key: value for key, value in item.items() if value is not None}
    values = list(item) if isinstance(item, Iterable) and not isinstance(item, str) else []
    if len(values) != len(Placement._fields):
        raise InputError(f"{place} is {item!r:.80}. Give it as site, height_index, orientation_index and tiles.")
    return dict(zip(Placement._fields, values, strict=True))


def _resolved(scenario: Scenario, item: Item, place: str) -> Installed:
    location = _location(scenario, item, place)
    if (state := location.state) is None:
        raise InputError(
            f"{place}: the gain tables have no {_lacking(scenario.gains, location)}. Choose one that they have, or "
            "run `irsplan evaluate` in a workspace and without --gains, where it can trace what they lack."
        )
    device = _device(scenario.devices, item, place)
    return Installed(*state, device, _donor(scenario, item, device, state, place), _beam(item, place))


def _lacking(gains: Gains, location: Location) -> str:
    if location.site_id not in gains.site_id:
        return "site at that position" if location.site_id is None else f"site {location.site_id!r}"
    return f"such height and azimuth at site {location.site_id!r}"


def _location(scenario: Scenario, item: Item, place: str) -> Location:
    gains = scenario.gains
    height_m, azimuth_deg = _real(item, "height_m", place, 0.1, 1000), _real(item, "azimuth_deg", place, -360, 360)
    if "site" in item or not item.keys() & {"site_id", "latitude", "longitude", "x_m", "y_m"}:
        state = _indexed_state(scenario, item, place)
        known = _known_location(gains, state, place)
        if _gap(height_m, known.height_m) > SAME_HEIGHT_M or _gap(azimuth_deg, known.azimuth_deg) > SAME_AZIMUTH_DEG:
            warn(f"{place}: the indices decide, and height_m or azimuth_deg differs. To use those, remove `site`.")
        return known
    site, position_m = _site(gains, item, place)
    device = _device(scenario.devices, item, place, quiet=True)
    if site is None:
        height = orientation = None
    else:
        exists = scenario.gains.exists[site]
        height = _nearest(gains.site_height_m, site, exists.any(axis=1), height_m, SAME_HEIGHT_M)
        orientation = _nearest(gains.site_azimuth_deg, site, exists.any(axis=0), azimuth_deg, SAME_AZIMUTH_DEG)
        if orientation is None and not kind_of(device).faces:
            orientation = int(exists.any(axis=0).argmax())
    _stance(item, place, device, needed=(height is None, orientation is None))
    if site is None:
        site_id = str(item["site_id"]) if position_m is None else None
        return Location(place, site_id, position_m, height_m, azimuth_deg, None)
    known = _known_location(gains, (site, height or 0, orientation or 0), place)
    if height is None:
        known = known._replace(height_m=height_m, state=None)
    return known._replace(azimuth_deg=azimuth_deg, state=None) if orientation is None else known


def _known_location(gains: Gains, state: tuple[int, int, int], place: str) -> Location:
    site, height, orientation = state
    return Location(
        place,
        str(gains.site_id[site]) or None,
        tuple(gains.site_position_m[site].tolist()),
        float(gains.site_height_m[site, height]),
        float(gains.site_azimuth_deg[site, orientation]),
        state,
    )


def _site(gains: Gains, item: Item, place: str) -> tuple[int | None, tuple[float, float] | None]:
    """Return the site that is meant, or else the position of a new one.

    An exported row names its site three times: by id, in degrees and in metres. What differs from the rest was edited.
    """
    ids = gains.site_id.tolist()
    named = ids.index(str(item["site_id"])) if "site_id" in item and str(item["site_id"]) in ids else None
    if np.isnan(gains.site_position_m).all():
        if named is None:
            raise InputError(f"{place}: these gain tables know no such site. Give its indices, as in plan.json.")
        return named, None
    given = _positions_m(item, place, partial(_in_metres, gains))
    away_m = [np.hypot(*(gains.site_position_m - position_m).T) for position_m in given]
    sites = [int(each.argmin()) if each.min() <= SAME_PLACE_M else None for each in away_m]
    moved = [index for index, each in enumerate(away_m) if named is None or each[named] > SAME_PLACE_M]
    if not moved:
        return named, None
    _agreed([given[index] for index in moved], place)
    if named is not None and len(moved) == len(given) and sites[-1] is not None:
        warn(f"{place}: site {item['site_id']!r} is taken, and not the position, which is that of {ids[sites[-1]]!r}.")
        return named, None
    return sites[moved[-1]], given[moved[-1]]


def _agreed(positions_m: Sequence[tuple[float, float]], place: str) -> tuple[float, float]:
    if math.dist(positions_m[0], positions_m[-1]) > 1:
        raise InputError(f"{place}: its latitude and longitude are not where its x_m and y_m are. Empty one pair.")
    return positions_m[-1]


def _stance(item: Item, place: str, device: Device, *, needed: tuple[bool, bool] = (True, True)) -> tuple[float, float]:
    """Return the height and the azimuth, and 0 for one that is neither given nor needed."""
    height_m, azimuth_deg = _real(item, "height_m", place, 0.1, 1000), _real(item, "azimuth_deg", place, -360, 360)
    if needed[0] and height_m is None:
        raise InputError(f"{place}: `height_m` is missing. Give the height above the ground.")
    if needed[1] and azimuth_deg is None and kind_of(device).faces:
        raise InputError(f"{place}: `azimuth_deg` is missing. Give where it faces, clockwise from north.")
    return height_m or 0, azimuth_deg or 0


def _positions_m(
    item: Item, place: str, in_metres: Callable[[float, float, str], tuple[float, float]]
) -> list[tuple[float, float]]:
    """Return the positions that an item gives, in scene metres."""
    positions = []
    for keys, limits in ((("latitude", "longitude"), (90, 180)), (("x_m", "y_m"), (1e5, 1e5))):
        first, second = (_real(item, key, place, -limit, limit) for key, limit in zip(keys, limits, strict=True))
        if (first is None) != (second is None):
            raise InputError(f"{place}: give both {' and '.join(keys)}, or neither.")
        if first is not None and second is not None:
            positions.append((first, second) if keys[0] == "x_m" else in_metres(first, second, place))
    return positions


def _in_metres(gains: Gains, latitude: float, longitude: float, place: str) -> tuple[float, float]:
    """Degrees are measured from the tables' nearest site."""
    if np.isnan(gains.site_latitude + gains.site_longitude).any():
        raise InputError(f"{place}: these gain tables have no latitudes. Give its site_id, or x_m and y_m.")
    from pyproj import Geod

    east, north = (np.full(len(gains.site_latitude), degrees) for degrees in (longitude, latitude))
    bearing_deg, _, away_m = Geod(ellps="WGS84").inv(gains.site_longitude, gains.site_latitude, east, north)
    site = away_m.argmin()
    (x_m, y_m), bearing = gains.site_position_m[site].tolist(), math.radians(bearing_deg[site])
    return x_m + float(away_m[site]) * math.sin(bearing), y_m + float(away_m[site]) * math.cos(bearing)


def _nearest(values: Floats, site: int, exists: NDArray[np.bool_], wanted: float | None, within: float) -> int | None:
    """Return the index of a site's height or azimuth; if none is wanted, of its only one."""
    if wanted is None or np.isnan(values[site]).all():
        return int(exists.argmax()) if exists.sum() == 1 and wanted is None else None
    gaps = np.where(exists, [_gap(wanted, value) for value in values[site].tolist()], np.inf)
    return int(gaps.argmin()) if gaps.min() <= within else None


def _gap(first: float | None, second: float | None) -> float:
    """Return how far two azimuths, or two heights, are apart; 0 if one is unknown."""
    return 0.0 if first is None or second is None else abs((first - second + 180) % 360 - 180)


def _real(item: Item, key: str, place: str, low: float, high: float) -> float | None:
    value = item.get(key)
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high
    ):
        raise InputError(f"{place}: `{key}` is {value!r:.80}. Give a number from {low:g} to {high:g}.")
    return None if value is None else float(value)


def _indexed_state(scenario: Scenario, item: Item, place: str) -> tuple[int, int, int]:
    gains = scenario.gains
    site, height, orientation = (_whole(item, key, place) for key in _INDICES)
    if "site_id" in item and any(gains.site_id):
        indices = np.flatnonzero(gains.site_id == str(item["site_id"])).tolist()
        if site not in indices:
            raise InputError(
                f"{place}: site {site} is not {item['site_id']!r} in these tables, so the plan was made for others. "
                + (f"Set `site` to {indices[0]}, or use those tables." if indices else "Use those tables.")
            )
    for key, index, length in zip(_INDICES, (site, height, orientation), gains.exists.shape, strict=True):
        if not 0 <= index < length:
            raise InputError(f"{place}: `{key}` is {index}, and `kappa` has {length} on that axis. Count from 0.")
    if not scenario.gains.exists[site, height, orientation]:
        lacks = f"orientation {orientation}" if scenario.gains.exists[site, height].any() else f"height {height}"
        raise InputError(f"{place}: site {site} has no {lacks}. Choose one that it has.")
    return site, height, orientation


def _device(devices: Sequence[Device], item: Item, place: str, *, quiet: bool = False) -> Device:
    """A product goes by its name, and a surface that is bought by the tile by its tiles."""
    by_the_tile = all(device.name == counted(device.tiles, "tile") for device in devices)
    name = plain_name(str(item.get("device", "")))
    named = next((each for each in devices if each.name.casefold() == name.casefold()), None)
    offer = f"'1 tile' to {devices[-1].name!r}" if by_the_tile else listed([repr(each.name) for each in devices])
    if name and named is None and not (by_the_tile and name.endswith(" tiles") and "tiles" in item):
        remedy = "Set catalogue.file or surface.max_tiles, or choose" if by_the_tile else "Choose"
        raise InputError(f"{place}: there is no device {item['device']!r}. {remedy} from {offer}.")
    if named and not (by_the_tile and "tiles" in item):
        if item.get("tiles", named.tiles) != named.tiles and not quiet:
            note(f"{place}: the device {named.name!r} decides, and `tiles` is not used.")
        return named
    tiles = _whole(item, "tiles", place)
    found = [device for device in devices if kind_of(device).is_passive and device.tiles == tiles]
    if len(found) != 1 and by_the_tile:
        raise InputError(f"{place}: `tiles` is {tiles}. A site takes 1 to {len(devices)}; see surface.max_tiles.")
    if len(found) != 1:
        raise InputError(f"{place}: give its `device`, one of {offer}.")
    if name and named != found[0] and not quiet:
        warn(f"{place}: `tiles` is {tiles} and decides, so {name!r} is not used. To use that, empty `tiles`.")
    return found[0]


def _donor(scenario: Scenario, item: Item, device: Device, state: tuple[int, int, int], place: str) -> int:
    """Return the sector that is named, or else the one that the device hears best."""
    gains, link = scenario.gains, scenario.link
    names = [sector.sector_id for sector in link.transmitters(gains)]
    if not kind_of(device).is_fed:
        return 0
    heard_mw = kind_of(device).donors_mw(gains, link)[:, *state]
    best = int((heard_mw if heard_mw.any() else link.port_mw(gains) * gains.feed[:, *state]).argmax())
    if "donor" not in item or not (len(names) > 1 or gains.sector_id[0]):
        return best
    if (name := str(item["donor"])) not in names:
        raise InputError(f"{place}: there is no sector {name!r}. Choose its donor from {listed(names)}.")
    if kind_of(device).has_antennas and heard_mw.any() and not heard_mw[names.index(name)]:
        warn(f"{place}: {name} cannot be its donor there, being too weak or outshone. It repeats {names[best]}.")
        return best
    return names.index(name)


def _beam(item: Item, place: str) -> Beam | None:
    if "beam" not in item:
        return None
    try:
        left, right, low, high = map(float, item["beam"])
    except (TypeError, ValueError):
        left = right = low = high = math.nan
    if not (-1 <= left <= right <= 1 and -1 <= low <= high <= 1):
        raise InputError(f"{place}: `beam` is {item['beam']!r:.80}. Remove it, and it is aimed anew.")
    return left, right, low, high


def _check_allowed(scenario: Scenario, each: Installed, place: str) -> None:
    device, name, number = each.device, _name(scenario.gains, each.site), scenario.devices.index(each.device)
    if device.tiles > scenario.tile_limit[each.site]:
        most = int(scenario.tile_limit[each.site])
        raise InputError(f"{place}: `tiles` is {device.tiles}. Site {name} takes 1 to {most}; see surface.max_tiles.")
    if not scenario.permitted[number, each.site]:
        raise InputError(
            f"{place}: site {name} takes no {kind_of(device).noun}. Choose another, or see `mounts` in params.yaml."
        )
    if not scenario.allowed[number, *each[:3]]:
        fitting = [other for other, fits in zip(scenario.devices, scenario.allowed[:, *each[:3]], strict=True) if fits]
        largest = max((other for other in fitting if other.kind == device.kind), key=lambda d: d.elements, default=None)
        raise InputError(
            f"{place}: at site {name}, {device.name!r} would reach into a wall, a roof or the ground. "
            + (f"The largest that fits is {largest.name!r}; take that, or turn" if largest else "Turn")
            + " or move it."
        )


def _whole(item: Item, key: str, place: str) -> int:
    value = item.get(key)
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value) or value % 1:
        raise InputError(f"{place}: `{key}` is {'missing' if value is None else repr(value)}. Give a whole number.")
    return int(float(value))


def _name(gains: Gains, site: int) -> str:
    return site_name(gains.site_id[site] or None, site)
