"""Devices that stand anywhere, and receivers that do: from physical terms to a layout, and back to figures."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irsplan.arrays import Flags, Floats
from irsplan.console import note
from irsplan.errors import InputError
from irsplan.layout.build import extra_sites
from irsplan.layout.model import Layout, Sectors, Sites, some_sites
from irsplan.layout.obstacles import Obstacles
from irsplan.layout.site_file import ListedSite
from irsplan.layout.sites import stack_sites
from irsplan.planning.items import SAME_AZIMUTH_DEG, SAME_HEIGHT_M, SAME_PLACE_M, apart
from irsplan.planning.plan import Plan
from irsplan.radio.devices import PlacedDevice
from irsplan.radio.kinds import kind_of
from irsplan.radio.link_budget import decibels
from irsplan.radio.service import Service


def devices_of(plan: Plan) -> list[PlacedDevice]:
    """Return a plan's devices in physical terms."""
    products, devices = {line.device.name: line.device for line in plan.bill}, []
    for each in plan.surfaces:
        if each.height_m is None or each.azimuth_deg is None or (each.x_m is None and each.site_id is None):
            raise InputError("The plan does not say where its devices stand. Solve with this workspace's own gains.")
        x_m, y_m = (math.nan if metres is None else metres for metres in (each.x_m, each.y_m))
        state = each.height_m, each.azimuth_deg, each.donor, each.site_id, each.beam
        devices.append(PlacedDevice(products[each.device], x_m, y_m, *state))
    return devices


def numbered(devices: Sequence[PlacedDevice]) -> list[str]:
    """Name devices that come from no file, for messages."""
    return [f"Device {number}" for number, _ in enumerate(devices, 1)]


def is_same(one: PlacedDevice, other: PlacedDevice) -> bool:
    """Tell whether two are the same product in the same stance. Without a position, a site's id says where."""
    away_m = math.dist((one.x_m, one.y_m), (other.x_m, other.y_m))
    is_there = one.site_id == other.site_id if math.isnan(away_m) else away_m <= SAME_PLACE_M
    is_turned = kind_of(one.device).faces and apart(one.azimuth_deg, other.azimuth_deg) > SAME_AZIMUTH_DEG
    is_raised = abs(one.height_m - other.height_m) > SAME_HEIGHT_M
    return one.device == other.device and is_there and not (is_turned or is_raised)


def refuse_two_sites(devices: Sequence[PlacedDevice], places: Sequence[str], known: Sites) -> None:
    """Refuse a row that names one site and has the position of another. Either may be the one that was edited."""
    for each, place in zip(devices, places, strict=True):
        there = known.site_id[np.hypot(*(known.position_m - (each.x_m, each.y_m)).T) <= SAME_PLACE_M].tolist()
        if there and each.site_id in known.site_id.tolist() and each.site_id not in there:
            raise InputError(
                f"{place}: it names site {each.site_id!r}, but its position is that of {there[0]!r}. "
                "Empty site_id to keep the position, or empty the position to take that site."
            )


def sites_of(
    devices: Sequence[PlacedDevice], places: Sequence[str], known: Sites, obstacles: Obstacles, sectors: Sectors
) -> Sites:
    """Return one site for each device, with one height. `places` name the devices in messages.

    A device on one of the `known` sites, at one of its heights, stands exactly there. At another height the site keeps
    its rule, and a pole or a mast stays one. All others are placed as a list's sites are.
    """
    index, names = {name: number for number, name in enumerate(known.site_id.tolist())}, set[str]()
    parts, rows, rules, typed = {}, {}, [], {each.site_id for each in devices}
    for number, (each, place) in enumerate(zip(devices, places, strict=True)):
        site, position = index.get(each.site_id), (each.x_m, each.y_m)
        if site is not None and math.dist(position, known.position_m[site]) > SAME_PLACE_M:
            site, each = None, each._replace(site_id=None)  # It was moved.
        unused = (name for later in count(number + 1) if (name := f"new-{later}") not in {*names, *typed})
        if (name := each.site_id or next(unused)) in names:
            raise InputError(f"{place}: site {name!r} is used twice. Keep one device at each site.")
        names.add(name)
        if site is None and math.isnan(each.x_m):
            raise InputError(f"{place}: there is no site {name!r}. Give its position too, or correct the id.")
        if site is not None and (height := np.flatnonzero(known.height_m[site] == each.height_m)[:1]).size:
            own = some_sites(known, np.array([site]))
            parts[number] = replace(own, height_m=own.height_m[:, height], on_wall=own.on_wall[:, height])
            continue
        mount = str(known.mount[site]) if site is not None and known.mount[site] in ("pole", "mast") else ""
        x_m, y_m = position if site is None else known.position_m[site].tolist()
        rows[number] = ListedSite(name, (x_m, y_m), (each.height_m,), mount=mount, place=place)
        rules.append("file" if site is None else known.rule[site])
    extra, notes = extra_sites(obstacles, sectors, list(rows.values()))
    buildings = {solid.osm_id for solid in obstacles.solids} if rows else ()
    for row, mount in zip(rows.values(), extra.mount, strict=True):
        if (
            (host := re.fullmatch(r"(.+):\d+", row.site_id))
            and host[1] in buildings
            and mount not in ("wall", row.mount)
        ):
            raise InputError(
                f"{row.place}: at {row.heights[0]:g} m, site {row.site_id!r} has no wall behind it. Lower the device, "
                "correct the building's height, or give its position without the id for a pole of its own."
            )
    for remark in notes:
        note(remark)
    extra = replace(extra, rule=np.array(rules, np.str_))
    parts |= {number: some_sites(extra, np.array([at])) for at, number in enumerate(rows)}
    groups = [vars(part).values() for part in (stack_sites(obstacles, []), *map(parts.__getitem__, range(len(parts))))]
    return Sites(*map(np.concatenate, zip(*groups, strict=True)))


def with_sites_first(
    layout: Layout, azimuth_deg: Floats, own: Sites, own_deg: Sequence[float]
) -> tuple[Layout, Floats]:
    """Put the sites of kept devices, as `sites_of` gives them, before the candidates, in place of any at their spots.

    `azimuth_deg` is the candidates' [site, orientation], and is returned with the devices' own.
    """
    sites = layout.sites
    apart_m = np.linalg.norm(sites.position_m[:, None] - own.position_m, axis=2).min(axis=1, initial=np.inf)
    free = (apart_m > 1) & ~np.isin(sites.site_id, own.site_id)

    def joined(first: NDArray[Any], rest: NDArray[Any]) -> NDArray[Any]:
        if first.ndim == 2:  # heights and orientations are padded to the same number
            width, filler = max(first.shape[1], rest.shape[1]), np.nan if first.dtype.kind == "f" else False
            first, rest = (np.pad(a, ((0, 0), (0, width - a.shape[1])), constant_values=filler) for a in (first, rest))
        return np.concatenate([first, rest[free]])

    both = Sites(**{name: joined(values, getattr(sites, name)) for name, values in vars(own).items()})
    return replace(layout, sites=both), joined(np.reshape(own_deg, (-1, 1)).astype(np.float64) % 360, azimuth_deg)


@dataclass(frozen=True)
class Prediction:
    """The signal at some points. `service` holds only those that are outdoors."""

    position_m: Floats  # [point, 3]
    indoors: Flags  # [point]
    service: Service

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return each point's server and figures; None and NaN where it is indoors or has no signal."""
        served, is_served = self.service, self.service.server >= 0
        names = "power_dbm", "rsrp_dbm", "sinr_db", "rate_bps", "uplink_bps"
        return {
            "server": self._spread(np.array(served.server_id)[served.server], is_served, None),
            **{name: self._spread(getattr(served, name), is_served) for name in names},
            "limiting_link": self._spread(served.limiting_link, is_served, None),
        }

    def server_powers_dbm(self) -> dict[str, Floats]:
        """Return the same of what each sector, with its devices, and each small cell would give."""
        servers = zip(self.service.server_id, self.service.server_mw, strict=True)
        return {name: self._spread(decibels(power_mw), power_mw > 0) for name, power_mw in servers}

    def _spread(self, outdoors: NDArray[Any], is_known: Flags, unknown: Any = np.nan) -> NDArray[Any]:
        values = np.full(len(self.indoors), unknown)
        values[np.flatnonzero(~self.indoors)[is_known]] = outdoors[is_known]
        return values
