"""Devices chosen elsewhere: by index, as in a plan's JSON, or in a planner's terms, as in plan.csv."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from irsplan.errors import InputError
from irsplan.planning.problem import Placement
from irsplan.planning.scenario import Devices, Scenario
from irsplan.planning.summary import listed, site_name
from irsplan.radio.devices import Device, Installed
from irsplan.radio.table import GainTable

Item = Mapping[str, Any]

_INDICES = Placement._fields[:3]


def checked_devices(scenario: Scenario, items: Iterable[Any], source: str) -> Devices:
    """Read devices given as mappings or as four numbers, refusing any that cannot be built."""
    taken: dict[int, Installed] = {}
    for number, item in enumerate(items, 1):
        place = f"{source}, surface {number}"
        each = item if isinstance(item, Installed) else _resolved(scenario, _as_mapping(item, place), place)
        _check_allowed(scenario, each, place)
        if each.site in taken:
            name = _name(scenario.gains, each.site)
            raise InputError(f"{place}: site {name} is used twice. Keep one device at each site.")
        taken[each.site] = each
    return tuple(sorted(taken.values(), key=lambda each: each.site))


def as_placement(item: Any, scenario: Scenario, place: str) -> Placement:
    """Read a surface that is given by its indices and its tiles."""
    item = _as_mapping(item, place)
    return Placement(*_indexed_state(scenario, item, place), _whole(item, "tiles", place))


def _as_mapping(item: Any, place: str) -> Item:
    if isinstance(item, Mapping):
        return {key: value for key, value in item.items() if value is not None}
    values = list(item) if isinstance(item, Iterable) and not isinstance(item, str) else []
    if len(values) != len(Placement._fields):
        raise InputError(f"{place} is {item!r:.80}. Give it as site, height_index, orientation_index and tiles.")
    return dict(zip(Placement._fields, values, strict=True))


def _resolved(scenario: Scenario, item: Item, place: str) -> Installed:
    state = _indexed_state(scenario, item, place)
    device = _device(scenario, item, place)
    return Installed(*state, device, _donor(scenario, item, device, state, place))


def _indexed_state(scenario: Scenario, item: Item, place: str) -> tuple[int, int, int]:
    gains = scenario.gains
    site, height, orientation = (_whole(item, key, place) for key in _INDICES)
    if "site_id" in item and gains.site_id is not None:
        indices = np.flatnonzero(gains.site_id == str(item["site_id"])).tolist()
        if site not in indices:
            raise InputError(
                f"{place}: site {site} is not {item['site_id']!r} in these tables, so the plan was made for others. "
                + (f"Set `site` to {indices[0]}, or use those tables." if indices else "Use those tables.")
            )
    for key, index, length in zip(_INDICES, (site, height, orientation), gains.kappa.shape[:3], strict=True):
        if not 0 <= index < length:
            raise InputError(f"{place}: `{key}` is {index}, and `kappa` has {length} on that axis. Count from 0.")
    if not scenario.exists[site, height, orientation]:
        lacks = f"orientation {orientation}" if scenario.exists[site, height].any() else f"height {height}"
        raise InputError(f"{place}: site {site} has no {lacks}. Choose one that it has.")
    return site, height, orientation


def _device(scenario: Scenario, item: Item, place: str) -> Device:
    """Find the device by its name or, without one, by its tiles. Where both are given, they must agree."""
    devices, catalogue = scenario.devices, scenario.catalogue
    if "device" not in item:
        tiles = _whole(item, "tiles", place)
        found = [device for device in devices if device.kind == "surface" and device.tiles == tiles]
        if len(found) == 1:
            return found[0]
        if catalogue is None:
            raise InputError(f"{place}: `tiles` is {tiles}. A site takes 1 to {len(devices)}; see surface.max_tiles.")
        raise InputError(f"{place}: give its `device`, one of {listed([repr(each.name) for each in devices])}.")
    name = " ".join(str(item["device"]).split()).casefold()
    device = next((each for each in devices if each.name.casefold() == name), None)
    if device is None:
        offer = f"'1 tile' to {devices[-1].name!r}" if catalogue is None else listed([repr(d.name) for d in devices])
        remedy = "Set catalogue.file or surface.max_tiles, or choose" if catalogue is None else "Choose"
        raise InputError(f"{place}: there is no device {item['device']!r}. {remedy} from {offer}.")
    if catalogue is None and "tiles" in item and (tiles := _whole(item, "tiles", place)) != device.tiles:
        # The name only repeats the number, so whichever was edited, the other is stale.
        raise InputError(f"{place}: `tiles` is {tiles}, and `device` is {device.name!r}. Change both, or empty one.")
    return device


def _donor(scenario: Scenario, item: Item, device: Device, state: tuple[int, int, int], place: str) -> int:
    """Return the sector that is named, or else the one that the device hears best."""
    gains, link = scenario.gains, scenario.link
    names = [sector.sector_id for sector in link.transmitters(gains)]
    if device.kind == "small-cell":
        return 0
    if "donor" in item and (len(names) > 1 or gains.sector_id is not None):
        if str(item["donor"]) not in names:
            raise InputError(f"{place}: there is no sector {item['donor']!r}. Choose its donor from {listed(names)}.")
        return names.index(str(item["donor"]))
    if device.kind == "repeater" and gains.repeater_feed is not None:
        power_mw = [10 ** (sector.power_dbm / 10) for sector in link.transmitters(gains)]
        return int((power_mw * gains.repeater_feed[:, :, state[0], state[1]].diagonal()).argmax())
    return int(scenario.feed_mw[:, *state].argmax())


def _check_allowed(scenario: Scenario, each: Installed, place: str) -> None:
    device, name, number = each.device, _name(scenario.gains, each.site), scenario.devices.index(each.device)
    if device.tiles > scenario.tile_limit[each.site]:
        most = int(scenario.tile_limit[each.site])
        raise InputError(f"{place}: `tiles` is {device.tiles}. Site {name} takes 1 to {most}; see surface.max_tiles.")
    if not scenario.permitted[number, each.site]:
        raise InputError(
            f"{place}: site {name} takes no {device.kind}. Choose another, or see `mounts` in params.yaml."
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


def _name(gains: GainTable, site: int) -> str:
    return site_name(None if gains.site_id is None else gains.site_id[site], site)
