"""The plan's devices as a buyer and an installer need them: product, place, mount, feed and purpose."""

import math
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from irsplan.arrays import Flags, Floats
from irsplan.errors import InputError
from irsplan.layout.model import site_and_height
from irsplan.model.findings import Findings
from irsplan.radio.devices import Device, Panel, tiled_name
from irsplan.radio.kinds import kind_of
from irsplan.radio.laws import facing_cosine
from irsplan.radio.link_budget import LinkBudget
from irsplan.words import COMPASS
from irsplan.world.model import Solid, World

_AT_WALL_M = 3.0  # a wall's name is given if it is this near
_AT_STREET_M = 40.0


class Feed(NamedTuple):
    """The path from its donor at which a device is aimed."""

    corners_m: Floats  # [interaction + 2, 3], from the sector
    met: list[tuple[str, str]]  # at each interaction: R or D, and the object's name or ""
    length_m: float
    power_dbm: float  # of all the donor's usable paths, at an isotropic antenna
    paths: int
    arrival_deg: tuple[float, float]  # the azimuth and the elevation from which it comes


class DeviceDetails:
    """One device of the plan."""

    def __init__(self, findings: Findings, index: int) -> None:
        planned, installed, world = findings.plan.surfaces[index], findings.installed[index], findings.world
        sites, device = findings.layout.sites, installed.device
        found = np.flatnonzero(sites.site_id == planned.site_id)
        if not found.size or planned.height_m is None or planned.azimuth_deg is None:
            raise InputError("The plan in results/ names a site that the layout lacks. Run `irsplan run`.")
        site, (of_site, of_height) = found[0], site_and_height(sites)
        self.number, self.device, self.site_id = index + 1, device, str(planned.site_id)  # from 1, as on the maps
        self.planned = planned  # with its yearly cost, whether it is kept, and a repeater's gain and aim
        self.cost = planned.cost  # with its mount, and their running costs
        running = findings.plan.years * (planned.yearly_cost or 0)
        self.mount_price = round(max((planned.cost or 0) - device.price - running, 0), 9)  # to buy

        self.x_m, self.y_m = map(float, sites.position_m[site])
        self.ground_z_m, self.height_m = float(sites.ground_z_m[site]), planned.height_m  # its centre, above the ground
        self.centre_m = np.array([self.x_m, self.y_m, self.ground_z_m + self.height_m])
        self.place = world.frame.to_geographic(self.x_m, self.y_m) if world.frame else None  # latitude and longitude
        self.point = int(np.argmax((of_site == site) & (of_height == planned.height_index)))  # in the path tables
        self.azimuth_deg = planned.azimuth_deg
        self.facing_deg = self.azimuth_deg if kind_of(device).faces else None  # None if it sends all round
        self.panel = _panel(device, self.centre_m, self.azimuth_deg, findings.link) if device.elements else None

        on_wall = sites.on_wall[site, planned.height_index]
        self.mounting, self.building = _mount(world, self.centre_m, str(sites.mount[site]), on_wall)
        self.address = self.building.address if self.building else ""
        named = [street for street in world.streets if street.name]
        distances_m = shapely.distance(shapely.Point(self.x_m, self.y_m), [street.line for street in named])
        self.street = named[distances_m.argmin()].name if named and distances_m.min() <= _AT_STREET_M else ""
        self.donor = installed.donor if kind_of(device).is_fed else None
        self.feed = _feed(findings, self)

    @property
    def side(self) -> str:
        """Which way its wall looks, such as `north-east`; "" if it is on none."""
        if self.mounting != "wall" or self.building is None:
            return ""
        (x_m, y_m), spot = shapely.shortest_line(self.building.footprint, shapely.Point(self.x_m, self.y_m)).coords
        away = spot[0] - x_m, spot[1] - y_m
        return COMPASS[round((math.degrees(math.atan2(*away)) if any(away) else self.azimuth_deg) / 45) % 8]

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
    return [DeviceDetails(findings, index) for index in range(len(findings.plan.surfaces))]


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


def buried(points_m: Floats, world: World) -> Flags:
    """Tell which of a panel's [point, 3] lie inside a building or below the ground."""
    x, y, z = points_m.T
    inside = z < world.ground_m(points_m)
    outline = shapely.MultiPoint([(x.min(), y.min()), (x.max(), y.max())])
    for near in shapely.STRtree([solid.footprint for solid in world.solids]).query(outline):
        solid = world.solids[near]
        inside |= shapely.contains_xy(solid.footprint, x, y) & (solid.base_z_m < z) & (z < solid.top_z_m)
    return inside


def _panel(device: Device, centre_m: Floats, azimuth_deg: float, link: LinkBudget) -> Panel:
    """Lay out a surface. One that is not made of whole tiles, or has a shape of its own, is a single block."""
    per_tile, wavelength_m = link.elements_per_tile, link.wavelength_m
    tiles, rest = divmod(device.elements, per_tile)
    if not rest:
        tiled = Panel(centre_m, azimuth_deg, tiles, per_tile, wavelength_m)
        stated_m = device.width_m or tiled.size_m[0], device.height_m or tiled.size_m[1]
        if device.name == tiled_name(tiles) or np.allclose(stated_m, tiled.size_m, rtol=1e-3):
            return tiled
    area = link.area_of(device) / device.elements
    return Panel(centre_m, azimuth_deg, 1, device.elements, wavelength_m, device.aspect, area)


def _mount(world: World, centre_m: Floats, mount: str, on_wall: bool) -> tuple[str, Solid | None]:
    """Return wall, pole (one that exists), roof or mast (a new one), and the building whose wall or roof holds it.

    A wall or a new mast is judged at the device's own height: it may be above the wall, or over a roof.
    """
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


def _feed(findings: Findings, device: DeviceDetails) -> Feed | None:
    donor, planned, link = device.donor, device.planned, findings.link
    if findings.feeds is None or donor is None:
        return None
    paths = findings.feeds.take((findings.feeds.source == donor) & (findings.feeds.receiver == device.point))
    if planned.donor_azimuth_deg is not None:
        azimuth, up = np.radians([planned.donor_azimuth_deg, planned.donor_elevation_deg or 0])
        merit = paths.arrival @ [np.sin(azimuth) * np.cos(up), np.cos(azimuth) * np.cos(up), np.sin(up)]
    else:
        merit = link.law.merit(paths, facing_cosine(paths.arrival, device.azimuth_deg))
    if not (merit > 0).any():
        return None
    best, paths = paths.take(np.array([merit.argmax()])), paths.take(merit > 0)
    east, north, up = best.arrival[0].tolist()
    arrival_deg = math.degrees(math.atan2(east, north)) % 360, math.degrees(math.asin(up))
    if planned.donor_azimuth_deg is not None:  # That of the plan, whose own path may be too weak to be among these.
        arrival_deg = planned.donor_azimuth_deg, planned.donor_elevation_deg or 0
    power_dbm = findings.sectors[donor].power_dbm + 10 * math.log10(paths.power.sum())
    kinds = best.interactions[0].decode()
    names = {each.osm_id: each.name for each in findings.world.solids if each.name}
    objects = [""] * len(kinds)
    if best.object_names is not None and best.vertex_object is not None:
        objects = best.object_names[best.vertex_object].tolist()
    return Feed(
        corners_m=np.vstack([best.sources_m[donor], best.vertices_m, best.receivers_m[device.point]]),
        met=[(kind, names.get(name, name)) for kind, name in zip(kinds, objects, strict=True)],
        length_m=float(best.length_m[0]),
        power_dbm=power_dbm if planned.donor_rsrp_dbm is None else planned.donor_rsrp_dbm + link.rsrp_offset_db,
        paths=len(paths),
        arrival_deg=arrival_deg,
    )
