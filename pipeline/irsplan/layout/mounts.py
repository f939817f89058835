"""What each site's mount allows: its turns, its cost and its kinds of device. None of this moves a site."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.layout.model import Sites
from irsplan.layout.site_file import ListedSite
from irsplan.params.layout import MOUNTS, Mount, Mounts

_NO_ROW, _NO_MOUNT = ListedSite("", (0, 0), ()), Mount()


class Terms(NamedTuple):
    """What a site costs and takes. None stands for `plan.site_cost`, `surface.max_tiles`, and every kind."""

    cost: float | None = None
    max_tiles: int | None = None
    kinds: tuple[str, ...] | None = None
    yearly_cost: float = 0


def state_azimuths(
    sites: Sites, orientations_deg: Sequence[float], mounts: Mounts, own_deg: Mapping[str, Sequence[float]]
) -> NDArray[np.float64]:
    """Return where each state faces, clockwise from north, as [site, orientation]; NaN where a site has fewer.

    Each of the mount's turns θ is applied, anticlockwise, to the site's direction or to each of its own azimuths.
    """
    turns = {name: _turns_deg(getattr(mounts, name), orientations_deg) for name in MOUNTS}
    rows = [
        np.subtract.outer(own_deg.get(name) or (facing,), turns[mount]).ravel() % 360
        for name, facing, mount in zip(
            sites.site_id.tolist(), sites.facing_deg.tolist(), sites.mount.tolist(), strict=True
        )
    ]
    azimuths = np.full((len(rows), max(map(len, rows), default=len(orientations_deg))), np.nan)
    for padded, row in zip(azimuths, rows, strict=True):
        padded[: len(row)] = row
    return azimuths


def terms_of(
    site_id: Iterable[str], site_mount: Iterable[str], mounts: Mounts, listed: Iterable[ListedSite]
) -> dict[str, Terms]:
    """Return each site's terms, by id: its row's where that gives them, and otherwise its mount's.

    `site_mount` is empty for gain tables that do not say what their sites are fixed to.
    """
    rows, names = {site.site_id: site for site in listed}, list(map(str, site_id))
    terms = {}
    for name, kind in zip(names, site_mount, strict=True):
        row = rows.get(name) or _NO_ROW
        mount: Mount = getattr(mounts, kind or row.mount, _NO_MOUNT)
        cost = mount.cost if row.site_cost is None else row.site_cost
        terms[name] = Terms(cost, row.max_tiles, mount.kinds if row.kinds is None else row.kinds, mount.yearly_cost)
    return terms


def mount_remarks(mounts: Mounts, site_mount: Iterable[str]) -> list[str]:
    """Name the mounts that have settings but no site."""
    present = set(site_mount)
    idle = [name for name, mount in mounts if mount != _NO_MOUNT and name not in present]
    return [f"mounts.{name} is not used, as no candidate site is on a {name}." for name in idle]


def _turns_deg(mount: Mount, default_deg: Sequence[float]) -> list[float]:
    """The least turn takes the index that it has among the defaults, where the fixed-state baseline looks for it."""
    if mount.orientations_deg is None:
        return list(default_deg)
    turns, index = list(mount.orientations_deg), int(np.argmin(np.abs(default_deg)))
    least = turns.pop(int(np.argmin(np.abs(turns))))
    return [*turns[:index], *[np.nan] * (index - len(turns)), least, *turns[index:]]
