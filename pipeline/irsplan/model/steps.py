"""The model's steps from the map to the plans. Each depends on its arguments alone, so the store keeps its value."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from irsplan.arrays import Floats, Indices
from irsplan.errors import ParameterError
from irsplan.layout.build import LayoutRequest, build_layout, likely_gains, most_useful, strong_and_spread
from irsplan.layout.model import Layout, site_and_height, site_points, some_sites
from irsplan.layout.mounts import room_of
from irsplan.layout.target import Part, Request
from irsplan.model.inputs import Losses, MapSource, SiteChoice
from irsplan.model.route import Route
from irsplan.params.layout import DeviceKind
from irsplan.params.world import Area
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import KINDS, hears
from irsplan.radio.laws import Law, Legs
from irsplan.radio.links import Links
from irsplan.radio.search import Ends
from irsplan.store import step
from irsplan.tracing.scene import Scene
from irsplan.words import counted
from irsplan.world.mesh import Mesh
from irsplan.world.model import World, WorldRequest
from irsplan.world.sources.extract import Extract, Region
from irsplan.world.sources.locations import OVERPASS, source_path

if TYPE_CHECKING:
    from irsplan.mapping.area import AreaMap

_SHORTLIST = 5  # times the sites that are kept
_MOST_CELLS = 2000  # a sample of so many stands for a larger target
_SAMPLE = 200
_NO_HOLES = "The map has no hole, so the target is a sample of all the ground that people use."
_NAMED = 20  # of the listed sites that are no candidates


def region_of(area: Area) -> Region:
    """Return the area with its margin."""
    if area.centre is None:
        raise ParameterError("A map needs area.latitude and area.longitude. Set them, or set scene.file.")
    return Region(*area.centre, area.reach_m)


@step("world")
def extract(source: MapSource) -> Extract:
    """Download or read the raw buildings, trees and streets."""
    from irsplan.world.sources.extract import select

    region, osm = region_of(source.area), source.osm
    if osm.source == OVERPASS:
        from irsplan.world.sources.overpass import survey_overpass

        return select(survey_overpass(region, osm.overpass_url, osm.timeout_s), region, OVERPASS, is_download=True)
    from irsplan.world.sources.files import survey_file

    # The file's folder is left out, so that the value is the same wherever it lies.
    return select(survey_file(source_path(osm.source, source.files.folder), region, osm), region, Path(osm.source).name)


@step("world")
def world(asked: WorldRequest, raw: Extract | None) -> tuple[World, Mesh]:
    """Build the world and its triangles."""
    from irsplan.world.build import build_world

    return build_world(asked, raw)


@step("tracing")
def mesh(faces: Mesh, frequency_hz: float) -> Mesh:
    """Give the triangles their electrical properties."""
    return faces.at(frequency_hz)


@step("layout")
def layout(place: World, asked: LayoutRequest) -> Layout:
    """Place the sectors, the receivers and all candidate sites."""
    return build_layout(place, asked)


def holes_as_target(area: "AreaMap", count: int, loss_db: float) -> Request:
    """Return the worst holes of a map."""
    holes = area.holes()[:count]
    if not holes:
        used = np.flatnonzero(area.layers().used)
        sample = np.sort(np.random.default_rng(0).permutation(used)[:_SAMPLE])
        return Request(area.grid, [Part("area", sample, np.empty((0, 3)), np.nan, 0)], [_NO_HOLES], is_sample=True)
    parts = [Part(f"hole {hole.rank}", hole.cells, np.empty((0, 3)), np.nan, loss_db) for hole in holes]
    return Request(area.grid, parts, [f"The map has only {counted(len(holes), 'hole')}."] * (len(holes) < count))


@step("radio")
def fewer_sites(whole: Layout, place: World, scene: Scene, choice: SiteChoice) -> Layout:
    """Keep the sites that promise most to the cells that hear least. With small cells, half go by spread alone."""
    sites, count, are_fed = whole.sites, choice.most, {KINDS[kind].is_fed for kind in choice.kinds}
    fed = count if are_fed == {True} else count // 2 * (True in are_fed)
    route = Route(place, scene, choice.search, Losses(prune_db=choice.search.trace.prune_db), choice.antennas)
    chosen = _best_fed(whole, fed, route) if fed else np.zeros(0, np.intp)
    rest = np.setdiff1d(np.arange(len(sites.site_id)), chosen)
    chosen = np.union1d(chosen, rest[strong_and_spread(sites.position_m[rest], np.ones(len(rest)), count - fed)])
    chosen = np.union1d(chosen, np.flatnonzero((sites.rule == "roofs") & ("macro" in choice.kinds)))
    said = f"sites.max_count keeps {len(chosen):,} of {len(sites.site_id):,} candidate sites."
    return replace(whole, sites=some_sites(sites, chosen), notes=(*whole.notes, said))


def _best_fed(whole: Layout, count: int, route: Route) -> Indices:
    """Shortlist sites by how well they hear a sector, and choose among those by what they see."""
    sites, site, points_m = whole.sites, site_and_height(whole.sites)[0], site_points(whole.sites)
    cells_m = np.random.default_rng(0).permutation(whole.cells.position_m)[:_MOST_CELLS]
    heard = route.direct(Ends.of(whole)._replace(cells_m=np.vstack([points_m, cells_m])))
    feed, direct = np.split(heard.max(axis=0), [len(site)])
    strength = np.zeros(len(sites.site_id))
    np.maximum.at(strength, site, feed)
    shortlist = strong_and_spread(sites.position_m, strength, _SHORTLIST * count)
    listed = np.isin(site, shortlist)
    in_sight = route.search.in_sight(route.scene, points_m[listed], cells_m)
    onward = likely_gains(points_m[listed], sites.facing_deg[site[listed]], cells_m, in_sight)
    gain = np.zeros((len(shortlist), len(cells_m)))
    np.maximum.at(gain, np.searchsorted(shortlist, site[listed]), feed[listed, None] * onward)
    return shortlist[most_useful(gain, direct, count)]


@step("radio")
def direct(route: Route, ends: Ends) -> Floats:
    """Return [sector, cell]: the gains without any device."""
    return route.direct(ends)


class Mounting(NamedTuple):
    """What may be built at the sites of a layout."""

    azimuth_deg: Floats  # [site, orientation], NaN where a site lacks it
    kinds: tuple[DeviceKind, ...]
    law: Law
    min_gain_db: float | None = None  # a site that hears no sector above this is no candidate
    fixed: int = 0  # the first sites, whose devices the user gave, stay whatever they hear


class Candidates(NamedTuple):
    """The gains of the sites that are worth planning with, and why others are not."""

    gains: Gains
    notes: list[str]


@step("radio")
def candidates(route: Route, placed: Layout, mounting: Mounting) -> Candidates:
    """Trace a layout, and return its gains."""
    return candidates_of(route, route.legs(placed, mounting.azimuth_deg), mounting)


@step("radio")
def by_sites(route: Route, placed: Layout, mounting: Mounting) -> Gains:
    """Return a layout's gains without tracing its direct links."""
    ends = Ends.of(placed)
    none = route.search.direct(route.scene, ends._replace(cells_m=ends.cells_m[:0]))
    links = route.radio.links(Links(none, *route.search.by_way_of_sites(route.scene, ends)), ends.sectors_m)
    return candidates_of(route, Legs(placed, links, route.radio, mounting.azimuth_deg), mounting).gains


def candidates_of(route: Route, legs: Legs, mounting: Mounting) -> Candidates:
    """Return the same of any legs."""
    sites, (azimuth_deg, kinds, law, min_gain_db, fixed) = legs.layout.sites, mounting
    gains = route.gains(legs, kinds, law, site_room_m=room_of(route.world, sites, azimuth_deg))
    if min_gain_db is None:
        return Candidates(gains, [])
    kept = hears(legs, gains, kinds) > 10 ** (min_gain_db / 10)
    kept[:fixed] = True
    named = np.flatnonzero(~kept & (sites.rule == "file"))[:_NAMED].tolist()
    notes = [f"{kept.sum():,} of {len(kept):,} sites are candidates."]
    notes += [f"Site {str(sites.site_id[site])!r} is left out: {legs.why_deaf(site, min_gain_db)}." for site in named]
    if others := np.sum(~kept) - len(named):
        notes.append(f"Sites left out, as none of their states faces a signal above {min_gain_db:g} dB: {others:,}.")
    if len(kept) and not kept.any():
        notes.append("Warning: No site is a candidate. Turn or raise the sites, or lower sites.min_gain_db.")
    return Candidates(gains.part(site=kept), notes)
