"""The plan's devices as a buyer and an installer need them: product, place, mount, feed and purpose."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from irsplan.errors import InputError
from irsplan.layout.model import site_and_height
from irsplan.model.findings import Findings
from irsplan.planning.plan import PlannedSurface
from irsplan.radio.devices import Device
from irsplan.radio.gains import Floats
from irsplan.radio.kinds import kind_of
from irsplan.radio.laws import facing_cosine
from irsplan.radio.panel import Panel, buried
from irsplan.world.model import Solid, World

_AT_WALL_M = 3.0  # a wall's name is given if it is this near
_AT_STREET_M = 40.0
_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


@dataclass(frozen=True)
class Feed:
    """The path from its donor at which a device is aimed."""

    corners_m: Floats  # [interaction + 2, 3], from the sector
    met: list[tuple[str, str]]  # at each interaction: R or D, and the object's name or ""
    length_m: float
    power_dbm: float  # of all the donor's usable paths, at an isotropic antenna
    paths: int
    arrival_deg: tuple[float, float]  # the azimuth and the elevation from which it comes


@dataclass(frozen=True)
class DeviceDetails:
    """One device of the plan."""

    number: int  # from 1, as on the maps
    device: Device
    cost: float | None  # with its mount, and their running costs
    site_id: str
    x_m: float
    y_m: float
    ground_z_m: float
    height_m: float  # of its centre, above the ground
    azimuth_deg: float
    place: tuple[float, float] | None  # latitude and longitude
    panel: Panel | None  # of a surface
    mounting: str  # wall, pole (one that exists), roof or mast (a new one)
    building: Solid | None  # whose wall or roof holds it
    street: str  # the nearest that has a name, or ""
    donor: int | None  # None for a small cell
    feed: Feed | None
    planned: PlannedSurface  # with its yearly cost, whether it is kept, and a repeater's gain and aim
    mount_price: float  # to buy

    @property
    def address(self) -> str:
        """Its building's street address, or "" if the map has none."""
        return self.building.address if self.building else ""

    @property
    def side(self) -> str:
        """Which way its wall looks, such as `north-east`; "" if it is on none."""
        if self.mounting != "wall" or self.building is None:
            return ""
        (x_m, y_m), spot = shapely.shortest_line(self.building.footprint, shapely.Point(self.x_m, self.y_m)).coords
        away = spot[0] - x_m, spot[1] - y_m
        return _COMPASS[round((math.degrees(math.atan2(*away)) if any(away) else self.azimuth_deg) / 45) % 8]

    @property
    def centre_m(self) -> Floats:
        """[3], in the scene."""
        return np.array([self.x_m, self.y_m, self.ground_z_m + self.height_m])

    @property
    def facing_deg(self) -> float | None:
        """Its azimuth, unless it sends all round."""
        return self.azimuth_deg if kind_of(self.device).faces else None

    @property
    def size_m(self) -> tuple[float, float] | None:
        """Its width and its height, where they are known."""
        if self.device.width_m and self.device.height_m:
            return self.device.width_m, self.device.height_m
        return self.panel.size_m if self.panel else None

    def face_m(self, across: int) -> Floats:
        """Return [across², 3] points spread over its face, the outermost just inside its edges."""
        azimuth, steps = math.radians(self.azimuth_deg), np.linspace(-0.495, 0.495, across)
        right, up = (np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) * (self.size_m or (0, 0))).T
        return self.centre_m + np.column_stack([right * math.cos(azimuth), -right * math.sin(azimuth), up])


class Purchase(NamedTuple):
    """One line of the bill of materials."""

    device: Device | None  # None for a mount
    mounting: str  # "" for a product
    number: int
    price: float  # of one


@lru_cache(maxsize=1)
def device_details(findings: Findings) -> list[DeviceDetails]:
    """Describe each device of the plan, in its order."""
    return [_details(findings, index) for index in range(len(findings.plan.surfaces))]


@lru_cache(maxsize=1)
def misfits(findings: Findings) -> dict[int, float]:
    """Return, by device number, the share of each face that reaches into a building or the ground."""
    shares = {each.number: buried(each.face_m(40), findings.world).mean() for each in device_details(findings)}
    return {number: float(share) for number, share in shares.items() if share}


def bill_of_materials(findings: Findings) -> list[Purchase]:
    """List the products, and then the mounts by kind and price. The lines add up to the cost without running costs."""
    devices = device_details(findings)
    products = Counter(each.device for each in devices)
    mounts = Counter((each.mounting, each.mount_price) for each in devices)
    return [
        *(Purchase(d, "", products[d], d.price) for d in sorted(products, key=lambda d: (d.kind, -d.price, d.name))),
        *(Purchase(None, mounting, count, price) for (mounting, price), count in sorted(mounts.items())),
    ]


def _details(findings: Findings, index: int) -> DeviceDetails:
    planned, installed, world = findings.plan.surfaces[index], findings.installed[index], findings.world
    sites, device = findings.layout.sites, installed.device
    found = np.flatnonzero(sites.site_id == planned.site_id)
    if not found.size or planned.height_m is None or planned.azimuth_deg is None:
        raise InputError("The plan in results/ names a site that the layout lacks. Run `irsplan run`.")
    site, frame = int(found[0]), world.frame
    (x_m, y_m), ground_z_m = sites.position_m[site].tolist(), float(sites.ground_z_m[site])
    centre_m = np.array([x_m, y_m, ground_z_m + planned.height_m])
    running = findings.plan.years * (planned.yearly_cost or 0)
    mounting, building = _mount(world, centre_m, str(sites.mount[site]), sites.on_wall[site, planned.height_index])
    donor = None if not kind_of(device).is_fed else installed.donor
    panel = Panel.of_device(device, centre_m, planned.azimuth_deg, findings.link) if device.elements else None
    return DeviceDetails(
        number=index + 1,
        device=device,
        cost=planned.cost,
        site_id=str(sites.site_id[site]),
        x_m=x_m,
        y_m=y_m,
        ground_z_m=ground_z_m,
        height_m=planned.height_m,
        azimuth_deg=planned.azimuth_deg,
        place=frame.to_geographic(x_m, y_m) if frame else None,
        panel=panel,
        mounting=mounting,
        building=building,
        street=_nearest_street(world, centre_m),
        donor=donor,
        feed=None if donor is None else _feed(findings, donor, traced_point(findings, index), planned),
        planned=planned,
        mount_price=round(max((planned.cost or 0) - device.price - running, 0), 9),
    )


def traced_point(findings: Findings, index: int) -> int:
    """Return where the path tables list a device's site and height."""
    planned, sites = findings.plan.surfaces[index], findings.layout.sites
    site, height = site_and_height(sites)
    return int(np.argmax((sites.site_id[site] == planned.site_id) & (height == planned.height_index)))


def _mount(world: World, centre_m: Floats, mount: str, on_wall: bool) -> tuple[str, Solid | None]:
    """A wall or a new mast is judged at the device's own height: it may be above the wall, or over a roof."""
    spot, z_m = shapely.Point(centre_m[:2]), centre_m[2]
    distances_m = shapely.distance(spot, [solid.footprint for solid in world.solids])
    near = [world.solids[i] for i in np.argsort(distances_m, kind="stable") if distances_m[i] <= _AT_WALL_M]
    below = [solid for solid in near if solid.top_z_m <= z_m and solid.footprint.intersects(spot)]
    if mount == "pole":
        return "pole", None
    if on_wall and mount != "roof":
        return "wall", next((solid for solid in near if solid.base_z_m <= z_m <= solid.top_z_m), None)
    if below or mount == "roof":
        return "roof", max(below or near[:1], key=lambda solid: solid.top_z_m, default=None)
    return "mast", None


def _nearest_street(world: World, centre_m: Floats) -> str:
    named = [street for street in world.streets if street.name]
    distances_m = shapely.distance(shapely.Point(centre_m[:2]), [street.line for street in named])
    return named[distances_m.argmin()].name if named and distances_m.min() <= _AT_STREET_M else ""


def _feed(findings: Findings, donor: int, point: int, planned: PlannedSurface) -> Feed | None:
    if findings.feeds is None:
        return None
    paths = findings.feeds.take((findings.feeds.source == donor) & (findings.feeds.receiver == point))
    if planned.donor_azimuth_deg is not None:
        azimuth, elevation = np.radians([planned.donor_azimuth_deg, planned.donor_elevation_deg or 0])
        merit = paths.arrival @ [
            np.sin(azimuth) * np.cos(elevation),
            np.cos(azimuth) * np.cos(elevation),
            np.sin(elevation),
        ]
    else:
        cosine = facing_cosine(paths.arrival, planned.azimuth_deg or 0)
        merit = paths.power * (cosine if findings.link.law.has_area else cosine > 0)
    if not (merit > 0).any():
        return None
    best, paths = paths.take(np.array([merit.argmax()])), paths.take(merit > 0)
    east, north, up = best.arrival[0].tolist()
    power_dbm = findings.sectors[donor].power_dbm + 10 * math.log10(paths.power.sum())
    kinds = best.interactions[0].decode()
    names = {each.osm_id: each.name for each in findings.world.solids if each.name}
    objects = [""] * len(kinds)
    if best.object_names is not None and best.vertex_object is not None:
        objects = best.object_names[best.vertex_object].tolist()
    return Feed(
        corners_m=np.vstack([best.sources_m[donor], best.vertices_m, best.receivers_m[point]]),
        met=[(kind, names.get(name, name)) for kind, name in zip(kinds, objects, strict=True)],
        length_m=float(best.length_m[0]),
        power_dbm=power_dbm
        if planned.donor_rsrp_dbm is None
        else planned.donor_rsrp_dbm + findings.link.rsrp_offset_db,
        paths=len(paths),
        arrival_deg=(math.degrees(math.atan2(east, north)) % 360, math.degrees(math.asin(up))),
    )
