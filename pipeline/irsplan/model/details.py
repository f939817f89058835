"""The plan's devices as a buyer and an installer need them: product, place, mount, feed and purpose."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely
from scipy.constants import speed_of_light

from irsplan.errors import InputError
from irsplan.layout.model import site_and_height
from irsplan.model.findings import Findings
from irsplan.radio.devices import Device
from irsplan.radio.gains import Floats
from irsplan.radio.kinds import kind_of
from irsplan.radio.legs import in_front
from irsplan.radio.panel import Panel, buried
from irsplan.world.model import World
from irsplan.world.solids import Solid

_AT_WALL_M = 3.0  # a wall's name is given if it is this near
_AT_STREET_M = 40.0


@dataclass(frozen=True)
class Feed:
    """The strongest path from its donor to a device."""

    corners_m: Floats  # [interaction + 2, 3], from the sector
    met: list[tuple[str, str]]  # at each interaction: R or D, and the object's name or ""
    length_m: float
    power_dbm: float  # of all the donor's usable paths, at an isotropic antenna
    paths: int

    @property
    def arrival_deg(self) -> tuple[float, float]:
        """The azimuth and the elevation from which it comes."""
        east, north, up = self.corners_m[-2] - self.corners_m[-1]
        return math.degrees(math.atan2(east, north)) % 360, math.degrees(math.atan2(up, math.hypot(east, north)))


@dataclass(frozen=True)
class DeviceDetails:
    """One device of the plan."""

    number: int  # from 1, as on the maps
    device: Device
    cost: float | None  # with its mount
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
    """List the products, and then the mounts by kind and price. The lines add up to the plan's cost."""
    devices = device_details(findings)
    products = Counter(each.device for each in devices)
    mounts = Counter((each.mounting, round(max((each.cost or 0) - each.device.price, 0), 9)) for each in devices)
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
    wavelength_m, per_tile = speed_of_light / findings.params.radio.frequency_hz, findings.link.elements_per_tile
    mounting, building = _mount(world, centre_m, str(sites.mount[site]), sites.on_wall[site, planned.height_index])
    donor = None if not kind_of(device).is_fed else installed.donor
    panel = Panel.of_device(device, centre_m, planned.azimuth_deg, per_tile, wavelength_m) if device.elements else None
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
        feed=None if donor is None else _feed(findings, donor, traced_point(findings, index), panel),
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


def _feed(findings: Findings, donor: int, point: int, panel: Panel | None) -> Feed | None:
    if findings.feeds is None:
        return None
    paths = findings.feeds.take((findings.feeds.source == donor) & (findings.feeds.receiver == point))
    if panel:
        paths = paths.take(in_front(paths.arrival, panel.azimuth_deg))
    if not len(paths):
        return None
    best = paths.take(np.array([paths.power.argmax()]))
    kinds = best.interactions[0].decode()
    names = {each.osm_id: each.name for each in findings.world.solids if each.name}
    objects = [""] * len(kinds)
    if best.object_names is not None and best.vertex_object is not None:
        objects = best.object_names[best.vertex_object].tolist()
    return Feed(
        corners_m=np.vstack([best.sources_m[donor], best.vertices_m, best.receivers_m[point]]),
        met=[(kind, names.get(name, name)) for kind, name in zip(kinds, objects, strict=True)],
        length_m=float(best.length_m[0]),
        power_dbm=findings.sectors[donor].power_dbm + 10 * math.log10(paths.power.sum()),
        paths=len(paths),
    )
