"""A plan in drawn cities: its coverage, each cell's chance, and each device's feed."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from irsplan.arrays import Flags, Floats
from irsplan.layout.model import Layout
from irsplan.radio.devices import Installed
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import kind_of
from irsplan.radio.link_budget import LinkBudget, decibels
from irsplan.radio.links import Links
from irsplan.radio.service import service
from irsplan.uncertainty.cities import Cities, City, is_users_scene
from irsplan.uncertainty.radio_error import Sigmas, Tables, with_radio_error
from irsplan.uncertainty.record import ENOUGH_CITIES, Assessment, Coverage, Feed
from irsplan.uncertainty.sensitivity import coverage_at_stake, worth_surveying

_RADIO_DRAWS = 256  # over all cities
_POINTS_AT_ONCE = 10_000
_LOW_PERCENTILE = 5
_USERS_SCENE = (
    "The scene is your own, so each block of it is moved, turned and stretched in height as one, by "
    "uncertainty.known_height_sigma. Its shapes, materials and ground are taken as exact."
)


def assess(
    cities: Cities,
    layout: Layout,
    searched: Iterable[tuple[City, Links, Tables]],
    link: LinkBudget,
    devices: Sequence[Installed],
    sigmas: Sigmas | None,
) -> Assessment:
    """Assess devices, of which the nth stands at the layout's nth site, in its only state.

    The margin of the link budget is kept for errors such as these, so a covered cell does not need it.
    """
    bare = replace(link, margin_db=0)
    tables, at_stake = [], []
    for city, links, own in searched:
        tables.append(own)
        served, azimuth_deg = service(own.gains, bare, devices), own.gains.site_azimuth_deg[:, 0]
        at_stake.append(coverage_at_stake(city, links, served, devices, azimuth_deg, layout.cells.weight))
    by_map, city_coverage = coverage_over((each.gains for each in tables), bare, devices)
    in_all = by_map
    if sigmas is not None:
        draws = math.ceil(_RADIO_DRAWS / len(cities))
        erring = with_radio_error(tables, layout, sigmas, cities.doubts, cities.purpose, draws)
        with threadpool_limits(1):  # The products are small, and threads would only wait for each other.
            in_all = coverage_over(erring, bare, devices)[0]
    return Assessment(
        cities=len(cities),
        seed=cities.doubts.seed,
        map_error=by_map,
        map_and_radio_error=in_all,
        radio_error=sigmas.record if sigmas else None,
        margin_db=link.margin_db,
        city_coverage=_rounded(city_coverage),
        cell_id=tuple(layout.cells.cell_id.tolist()),
        feeds=tuple(_feed(tables, link, each, str(layout.sites.site_id[each.site])) for each in devices),
        survey=worth_surveying(cities, np.mean(at_stake, axis=0)),
        low_is_percentile=len(cities) >= ENOUGH_CITIES,
        notes=(_USERS_SCENE,) if is_users_scene(cities.world) else (),
    )


def coverage_over(draws: Iterable[Gains], link: LinkBudget, devices: Sequence[Installed]) -> tuple[Coverage, Floats]:
    """Return the coverage over some draws of the gains, and that in each."""
    before: list[Flags] = []
    after, waiting = [], iter(draws)
    for gains in waiting:
        some = [gains, *islice(waiting, _POINTS_AT_ONCE // gains.cells)]
        # Without devices, the squares of many draws are served as those of one.
        known = {"sector_id": gains.sector_id, "sector_offset_db": gains.sector_offset_db}
        known["cell_entry_loss_db"] = np.tile(gains.cell_entry_loss_db, len(some))
        alone = Gains.direct_only(np.hstack([each.direct for each in some]), **known)
        before.extend(service(alone, link).covered.reshape(len(some), -1))
        after += [service(each, link, devices).covered for each in some] if devices else before[-len(some) :]
    shares, shares_before = (np.average(covered, axis=1, weights=gains.cell_weight) for covered in (after, before))
    low = float(np.percentile(shares, _LOW_PERCENTILE, method="lower"))  # of up to 20 draws, the worst
    mean, low, mean_before = _rounded([shares.mean(), low, shares_before.mean()])
    coverage = Coverage(
        coverage_mean=mean,
        coverage_low=min(low, mean),
        coverage_before_mean=mean_before,
        cell_chance=_rounded(np.mean(after, axis=0)),
    )
    return coverage, shares


def _feed(tables: Sequence[Tables], link: LinkBudget, each: Installed, site_id: str) -> Feed | None:
    if not kind_of(each.device).is_fed:
        return None
    leg = each.donor, each.site, 0
    is_mean = each.device.elements and not link.law.has_area  # The paper's feed is a mean over paths.
    gain = np.array([city.gains.feed[*leg, 0] if is_mean else city.feed.gain[leg] for city in tables])
    power_dbm = link.transmitters(tables[0].gains)[each.donor].power_dbm + decibels(gain)
    median_dbm, low_dbm = np.percentile(power_dbm, [50, _LOW_PERCENTILE], method="lower").round(2).tolist()
    return Feed(
        site_id=site_id,
        device=each.device.name,
        median_dbm=median_dbm if math.isfinite(median_dbm) else None,
        low_dbm=low_dbm if math.isfinite(low_dbm) else None,
        spread_db=round(float(power_dbm[gain > 0].std(ddof=1)), 2) if np.count_nonzero(gain) > 1 else 0,
        in_sight_share=round(float(np.mean([city.feed.in_sight[leg] for city in tables])), 6),
    )


def _rounded(shares: Sequence[float] | NDArray[np.floating]) -> tuple[float, ...]:
    return tuple(np.round(shares, 6).tolist())
