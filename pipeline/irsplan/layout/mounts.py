"""What each site's mount allows: its turns, its cost, its kinds of device, and the panels that fit.

A panel is an upright rectangle, centred on its site and facing its azimuth. Whatever lies in its plane bars every
panel that is both wider than some W and taller than some H: a wall 1 m to the side gives (2, 0), and the ground 5 m
below gives (0, 10). A state's *room* is a few such pairs. It depends on no panel, so it is stored with the gains, and
any catalogue can be held against it.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike

from irsplan.arrays import Flags, Floats, Indices
from irsplan.layout.model import Sites
from irsplan.layout.obstacles import Obstacles
from irsplan.layout.site_file import ListedSite
from irsplan.params.layout import MOUNTS, Mount, Mounts
from irsplan.world.model import World

PAIRS = 4
MAX_WIDTH_M = 64.0  # nothing is measured further out, so no wider panel fits
_SLOPE_STEPS_M = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32])
_TOLERANCE_M = 1e-6
_SITES_AT_ONCE = 1_000
_NO_ROW, _NO_MOUNT = ListedSite("", (0, 0), ()), Mount()


class Terms(NamedTuple):
    """What a site costs and takes. None stands for `plan.site_cost`, `surface.max_tiles`, and every kind."""

    cost: float | None = None
    max_tiles: int | None = None
    kinds: tuple[str, ...] | None = None
    yearly_cost: float | None = 0


def state_azimuths(
    sites: Sites, orientations_deg: Sequence[float], mounts: Mounts, own_deg: Mapping[str, Sequence[float]]
) -> Floats:
    """Return where each state faces, clockwise from north, as [site, orientation]; NaN where a site has fewer.

    Each of the mount's turns θ is applied, anticlockwise, to the site's direction or to each of its own azimuths.
    """
    turns = {name: _turns_deg(getattr(mounts, name), orientations_deg) for name in MOUNTS}
    each = zip(sites.site_id.tolist(), sites.facing_deg.tolist(), sites.mount.tolist(), strict=True)
    rows = [np.subtract.outer(own_deg.get(name) or facing, turns[mount]).ravel() % 360 for name, facing, mount in each]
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
        own = Terms(row.site_cost, row.max_tiles, row.kinds, row.yearly_cost)
        usual = Terms(mount.cost, None, mount.kinds, mount.yearly_cost)
        terms[name] = Terms._make(other if one is None else one for one, other in zip(own, usual, strict=True))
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


def fits(room_m: Floats, width_m: ArrayLike, height_m: ArrayLike) -> Flags:
    """Tell which sizes fit each room of [..., pair, 2], as [..., size]. A size of NaN fits anywhere."""
    widths_m, heights_m = (np.asarray(size, dtype=float).ravel() - _TOLERANCE_M for size in (width_m, height_m))
    barred = np.zeros((*room_m.shape[:-2], len(widths_m)), dtype=bool)
    for pair_m in np.moveaxis(room_m, -2, 0):
        barred |= (widths_m > pair_m[..., :1]) & (heights_m > pair_m[..., 1:])
    return ~barred


def fit_binds(sites: Sites) -> Flags:
    """Tell at which sites the room limits a panel. The far corners keep the paper's behaviour, and only warn."""
    return np.asarray(sites.rule != "far-corner")


def room_of(world: World, sites: Sites, azimuths_deg: Floats) -> Floats:
    """Return the room of each state, as [site, height, orientation, pair, 2]; 0 for a state that a site lacks."""
    obstacles = Obstacles(world)
    room_m = np.zeros((*sites.height_m.shape, azimuths_deg.shape[1], PAIRS, 2))
    for start in range(0, len(room_m), _SITES_AT_ONCE):
        site, turn = np.nonzero(np.isfinite(azimuths_deg[start : start + _SITES_AT_ONCE]))
        site += start
        azimuth = np.radians(azimuths_deg[site, turn])
        centres_m, across = sites.position_m[site], np.column_stack([np.cos(azimuth), -np.sin(azimuth)])
        bars = [_solids_across(obstacles, centres_m, across), _ground_across(world, centres_m, across)]
        bars += [_mount_across(sites, site)] * bool(np.isfinite(sites.bounds_m).any())
        offset_m, base_z_m, top_z_m = np.concatenate(bars, axis=2)
        for height, heights_m in enumerate(sites.height_m[site].T):
            z_m = (sites.ground_z_m[site] + heights_m)[:, None]
            gap_m = np.maximum(np.maximum(z_m - top_z_m, base_z_m - z_m), 0)
            room_m[site, height, turn] = _fewest_pairs(2 * offset_m, 2 * np.nan_to_num(gap_m).round(6))
    room_m[np.isnan(sites.height_m)] = 0
    return room_m


def _solids_across(obstacles: Obstacles, centres_m: Floats, across: Floats) -> Floats:
    """Return [3, line, solid]: how far along each line a solid starts, and the z of its underside and of its roof.

    The end of the line stands for one more solid, and pads the lines that meet fewer.
    """
    half_m = MAX_WIDTH_M / 2
    lines = shapely.linestrings(np.stack([centres_m - half_m * across, centres_m + half_m * across], axis=1))
    line, solid = obstacles.tree.query(lines, "intersects")
    cuts = shapely.intersection(lines[line], obstacles.footprints[solid])
    offset_m = np.nan_to_num(shapely.distance(shapely.points(centres_m[line]), cuts), nan=half_m)
    slot = np.arange(len(line)) - np.searchsorted(line, line)
    bars = np.empty((3, len(lines), slot.max(initial=-1) + 2))
    bars[:] = np.reshape([half_m, -np.inf, np.inf], (3, 1, 1))
    bars[:, line, slot] = offset_m, obstacles.base_z_m[solid], obstacles.top_z_m[solid]
    return bars


def _mount_across(sites: Sites, site: Indices) -> Floats:
    """Return the same for what lies beside, below and above the part of a mount that can be used."""
    width_m, low_m, high_m = sites.bounds_m[site].T
    ground_z_m, far, zero = sites.ground_z_m[site], np.full(len(site), np.inf), np.zeros(len(site))
    bars = np.array([[width_m / 2, -far, far], [zero, -far, ground_z_m + low_m], [zero, ground_z_m + high_m, far]])
    unbounded = np.reshape([MAX_WIDTH_M / 2, -np.inf, np.inf], (3, 1, 1))
    return np.where(np.isnan(width_m)[:, None], unbounded, bars.transpose(1, 2, 0))


def _ground_across(world: World, centres_m: Floats, across: Floats) -> Floats:
    """Return the same for the ground, as steps that are each as high as its highest end."""
    steps_m = _SLOPE_STEPS_M[: 2 if world.ground.is_level else None]
    sides_m = centres_m[:, None, None] + np.multiply.outer([-1, 1], steps_m)[..., None] * across[:, None, None]
    z_m = world.ground_m(sides_m).max(axis=1)
    top_z_m = np.maximum(z_m[:, :-1], z_m[:, 1:])
    return np.stack(np.broadcast_arrays(steps_m[:-1], np.array(-np.inf), top_z_m))


def _fewest_pairs(width_m: Floats, height_m: Floats) -> Floats:
    """Reduce [state, bar] to [state, PAIRS, 2]. Where more bars matter, neighbours merge into one that bars more."""
    order = np.lexsort([height_m, width_m])
    pairs_m = np.stack([np.take_along_axis(size, order, axis=1) for size in (width_m, height_m)], axis=-1)
    pairs_m[..., 1] = np.minimum.accumulate(pairs_m[..., 1], axis=1)
    states = np.arange(len(pairs_m))
    while (count := pairs_m.shape[1]) > PAIRS:
        # Merging two loses the sizes between their corners, of which the small ones are missed most.
        steps = np.diff(1 / (1 + pairs_m), axis=1)
        first = np.abs(steps[..., 0] * steps[..., 1]).argmin(axis=1)
        pairs_m[states, first, 1] = pairs_m[states, first + 1, 1]
        pairs_m = pairs_m[np.arange(count) != first[:, None] + 1].reshape(-1, count - 1, 2)
    return np.pad(pairs_m, ((0, 0), (0, PAIRS - pairs_m.shape[1]), (0, 0)), mode="edge")
