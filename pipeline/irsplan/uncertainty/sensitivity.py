"""How much coverage hangs on each building's height.

In a drawn city, give one building another height from its distribution, and drop the paths that it then blocks or no
longer reaches. The cells that this leaves short are at stake. A building that blocks the map's paths is found in the
cities in which it is low. No new path is sought, so the figure serves to rank buildings, and errs on the high side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse
from scipy.special import ndtri

from irsplan.arrays import Floats, Indices
from irsplan.radio.devices import Installed
from irsplan.radio.kinds import kind_of
from irsplan.radio.laws import in_front
from irsplan.radio.link_budget import linear
from irsplan.radio.links import Links
from irsplan.radio.service import Service
from irsplan.tracing.paths import PathTable
from irsplan.uncertainty.cities import Cities, City
from irsplan.uncertainty.record import Building

_OTHER_HEIGHTS = ndtri((np.arange(16) + 0.5) / 16)  # in σ, equally likely
_SLIGHT = 0.03  # a path with less than this share of a cell's power is passed over
_TOUCH_M = 0.15
_NAMED, _WORTH_NAMING = 5, 0.001


class _Limits(NamedTuple):
    """Paths that exist only while a solid's top lies between two heights."""

    path: Indices
    solid: Indices
    low_m: Floats
    high_m: Floats


def coverage_at_stake(
    city: City, links: Links, served: Service, devices: Sequence[Installed], azimuth_deg: Floats, weight: Floats
) -> Floats:
    """Return [building]: the share of the target that another height loses, on average. Device n is at site n."""
    on_map = city.drawn_from
    at_stake = np.zeros(on_map.building.max(initial=-1) + 1)
    if not on_map.height_sigma.any():
        return at_stake
    paths, carried = _carriers(links, served, devices, azimuth_deg)
    limits = _limits(city, paths)
    ground_m = np.array([solid.ground_z_m for solid in city.obstacles.solids])[limits.solid]
    height_m = np.array([solid.height_m for solid in on_map.world.solids])[limits.solid]
    needed = served.link.threshold_mw / np.maximum(served.power_mw, 1e-300)
    if served.link.min_sinr_db is not None:
        needed = np.maximum(needed, linear(served.link.min_sinr_db) / np.maximum(served.sinr, 1e-300))
    for deviation in _OTHER_HEIGHTS:
        top_m = ground_m + height_m * np.exp(on_map.height_sigma[limits.solid] * deviation)
        ends = (top_m < limits.low_m) | (top_m > limits.high_m)
        where = on_map.building[limits.solid[ends]], limits.path[ends]
        ended = sparse.csr_array((np.ones(ends.sum()), where), shape=(len(at_stake), carried.shape[0])).sign()
        lost = (ended @ carried).tocoo()
        is_short = 1 - lost.data < needed[lost.col]
        at_stake += np.bincount(lost.row[is_short], weight[lost.col[is_short]], len(at_stake))
    return np.asarray(at_stake / weight.sum() / len(_OTHER_HEIGHTS))


def worth_surveying(cities: Cities, at_stake: Floats) -> tuple[Building, ...]:
    """Describe the few buildings with the most at stake, each by its largest piece."""
    named = []
    for building in np.argsort(-at_stake, kind="stable")[:_NAMED]:
        if at_stake[building] >= _WORTH_NAMING:
            pieces = (cities.world.solids[solid] for solid in np.flatnonzero(cities.building == building).tolist())
            solid, frame = max(pieces, key=lambda piece: piece.footprint.area), cities.world.frame
            x_m, y_m = solid.footprint.representative_point().coords[0]
            latitude, longitude = (round(float(d), 6) for d in frame.to_geographic(x_m, y_m)) if frame else (None, None)
            named.append(
                Building(
                    **{key: getattr(solid, key) for key in ("osm_id", "name", "height_m", "height_source")},
                    x_m=round(x_m, 1),
                    y_m=round(y_m, 1),
                    latitude=latitude,
                    longitude=longitude,
                    coverage_at_stake=round(float(at_stake[building]), 4),
                )
            )
    return tuple(named)


def _carriers(
    links: Links, served: Service, devices: Sequence[Installed], azimuth_deg: Floats
) -> tuple[list[PathTable], sparse.csr_array]:
    """Return the paths that matter, and for them in turn [path, cell]: the share of a covered cell's power on each."""
    per_mw = served.covered / np.maximum(served.power_mw, 1e-300)
    by_sector = served.direct_mw * per_mw * (np.arange(len(served.direct_mw))[:, None] == served.server)
    by_device = served.device_mw * per_mw
    is_panel = np.array([each.device.elements > 0 for each in devices], np.bool_)
    donor = np.array([-1 if not kind_of(each.device).is_fed else each.donor for each in devices], np.intp)
    direct, feeds, onward = links.bs_cell, links.bs_site, links.site_cell
    feeding = feeds.source == donor[feeds.receiver]
    feeding &= ~is_panel[feeds.receiver] | in_front(feeds.arrival, azimuth_deg[feeds.receiver])
    leaving = ~is_panel[onward.source] | in_front(onward.departure, azimuth_deg[onward.source])

    tables, rows = [], []
    for paths, shares in ((direct, by_sector), (onward.take(leaving), by_device)):
        share = _share_of_link(paths) * shares[paths.source, paths.receiver]
        kept = np.flatnonzero(share > _SLIGHT)
        tables.append(paths.take(kept))
        where = np.arange(len(kept)), paths.receiver[kept]
        rows.append(sparse.csr_array((share[kept], where), shape=(len(kept), len(per_mw))))
    feeds = feeds.take(feeding)
    share = _share_of_link(feeds)
    tables.append(feeds.take(share > _SLIGHT))
    rows.append(sparse.csr_array(share[share > _SLIGHT, None] * by_device[tables[-1].receiver]))
    return tables, sparse.vstack(rows, format="csr")


def _share_of_link(paths: PathTable) -> Floats:
    return np.asarray(paths.power / np.maximum(paths.link_gain()[paths.source, paths.receiver], 1e-300))


def _limits(city: City, tables: Sequence[PathTable]) -> _Limits:
    """A path needs the walls that it meets to be that high, and the roofs that it passes over to be lower.

    A roof or a roof's edge that it meets rises and falls with the path.
    """
    obstacles, first = city.obstacles, np.cumsum([0, *map(len, tables)])
    parts = [_points(paths, start) for paths, start in zip(tables, first[:-1], strict=True)]
    points_m, path = (np.concatenate(each) for each in zip(*parts, strict=True))
    goes_on = np.flatnonzero(path[:-1] == path[1:])
    turns = np.intersect1d(goes_on, goes_on + 1)

    turn, met = obstacles.tree.query(shapely.points(points_m[turns, :2]), "dwithin", _TOUCH_M)
    turn, z_m = turns[turn], points_m[turns[turn], 2]
    on_wall = (z_m < obstacles.top_z_m[met] - _TOUCH_M) & (z_m > obstacles.base_z_m[met])
    on_roof = np.abs(z_m - obstacles.top_z_m[met]) <= _TOUCH_M

    starts_m, ends_m = points_m[goes_on], points_m[goes_on + 1]
    lines = shapely.linestrings(np.stack([starts_m[:, :2], ends_m[:, :2]], axis=1))
    line, under = obstacles.tree.query(lines, "intersects")
    crossings = shapely.intersection(lines[line], obstacles.footprints[under])
    crossings_m, pair = shapely.get_coordinates(crossings, return_index=True)
    start_m, step_m = starts_m[line[pair]], (ends_m - starts_m)[line[pair]]
    along = np.hypot(*(crossings_m - start_m[:, :2]).T) / np.maximum(np.hypot(*step_m[:, :2].T), 1e-9)
    lowest_m = np.full(len(line), np.inf)
    np.minimum.at(lowest_m, pair, start_m[:, 2] + along * step_m[:, 2])
    passing, count = path[goes_on[line]], len(obstacles.solids)
    is_over = lowest_m > obstacles.top_z_m[under]
    is_over &= ~np.isin(passing * count + under, path[turn[on_roof]] * count + met[on_roof])
    return _Limits(
        np.concatenate([path[turn[on_wall]], passing[is_over]]),
        np.concatenate([met[on_wall], under[is_over]]),
        np.concatenate([z_m[on_wall], np.full(is_over.sum(), -np.inf)]),
        np.concatenate([np.full(on_wall.sum(), np.inf), lowest_m[is_over]]),
    )


def _points(paths: PathTable, first: int) -> tuple[Floats, Indices]:
    """Return the points of all paths in turn, from source to receiver, and whose they are, counted from `first`."""
    start = paths.vertex_start
    ends_m = np.stack([paths.sources_m[paths.source], paths.receivers_m[paths.receiver]], axis=1).reshape(-1, 3)
    points_m = np.insert(paths.vertices_m, np.column_stack([start[:-1], start[1:]]).ravel(), ends_m, axis=0)
    return points_m, first + np.repeat(np.arange(len(paths)), np.diff(start) + 2)
