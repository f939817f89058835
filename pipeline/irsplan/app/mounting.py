"""Put a device on the nearest mount where it fits."""

import math
from collections.abc import Sequence

import numpy as np

from irsplan.errors import InputError
from irsplan.layout.model import Point, some_sites
from irsplan.layout.mounts import fit_binds, fits, room_of, state_azimuths, terms_of
from irsplan.model.model import Model
from irsplan.radio.devices import PlacedDevice
from irsplan.radio.kinds import kind_of

_SNAP_M = 30


def mounted(model: Model, own: PlacedDevice, place: Point | None, others: Sequence[PlacedDevice]) -> PlacedDevice:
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
            (x_m, y_m), stance = (
                sites.position_m[at].tolist(),
                (float(sites.height_m[at, height]), float(azimuths[at, turn])),
            )
            return PlacedDevice(own.device, x_m, y_m, *stance, site_id=site_id)
    raise InputError(f"A {name} fits none of the mounts within {_SNAP_M} m. Take a smaller one, or try elsewhere.")
