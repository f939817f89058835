"""What lies at a place on the map: a building, or a square with its figures, its paths and its profile."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from irsplan.app.picture import Picture, outline
from irsplan.errors import InputError
from irsplan.layout.model import site_points
from irsplan.mapping.layers import CAUSES
from irsplan.model.model import Model
from irsplan.radio.gains import Floats
from irsplan.radio.kinds import kind_of
from irsplan.radio.search import Ends
from irsplan.report.page import render
from irsplan.tracing.paths import PathTable
from irsplan.world.model import GUESSED, Solid

_MOST_PATHS, _AT_STREET_M = 8, 15
_SOURCES = {GUESSED: "Its height is a guess.", "correction": "You gave its height; empty the box for the map's own."}
_FIGURES = ("rsrp_dbm", "power_dbm", "sinr_db", "rate_bps", "uplink_bps")


def spot(picture: Picture, x_m: float, y_m: float) -> dict[str, Any]:
    """Describe a place. The figures are those of the nearest outdoor square, as the map's colours are."""
    model, layers, point = picture.model, picture.layers, shapely.Point(x_m, y_m)
    if solids := [model.obstacles.solids[at] for at in model.obstacles.tree.query(point, "within")]:
        return {"building": _building(model, max(solids, key=lambda solid: solid.top_z_m))}
    squares, side_m = model.map.squares, layers.grid.cell_m
    away_m = np.hypot(*(squares.position_m[:, :2] - (x_m, y_m)).T)
    if away_m.min() > 2 * side_m:
        raise InputError("The map has no figures here: it is outside the area, or far between buildings.")
    square = int(away_m.argmin())
    at, here_m = (squares.row[square] - 1, squares.column[square] - 1), squares.position_m[[square]]
    server, cause = int(layers.server[at]), int(layers.cause[at])
    streets = [(each.line.distance(point), each.name) for each in model.world.streets if each.name]
    figures = {name: getattr(layers, name)[at] for name in _FIGURES} | {"outline": render.outline(here_m, side_m)}
    figures |= {"server": layers.server_id[server] if server >= 0 else None, "cause": cause >= 0 and CAUSES[cause]}
    return {
        "square": figures,
        "street": min(streets)[1] if streets and min(streets)[0] <= _AT_STREET_M else None,
        **(_ways(picture, square, server) if server >= 0 else {"paths": []}),
    }


def _building(model: Model, solid: Solid) -> dict[str, Any]:
    parts = [each for each in model.world.solids if each.osm_id == solid.osm_id]
    return {
        "id": solid.osm_id,
        "name": solid.name or solid.address,
        "height_m": round(max(each.height_m for each in parts), 1),
        "source": _SOURCES.get(solid.height_source, "Its height is from the map's data."),
        "can_correct": not model.params.scene.file,
        "outline": outline(shapely.union_all([each.footprint for each in parts])),
    }


def _ways(picture: Picture, square: int, server: int) -> dict[str, Any]:
    """Each source's share of the power is spread over its paths, which the full search finds."""
    model, devices = picture.model, picture.devices
    route, served = (
        replace(model.route, search=replace(model.route.search, depth=None)),
        model.map.service(np.array([square]), devices),
    )
    sites_m = site_points(model.placed(devices, [""] * len(devices), model.map.squares)[0].sites)
    ends = Ends(model.sectors.position_m, sites_m, model.map.squares.position_m[[square]])
    paths, total_mw = [], served.power_mw[0]
    if server < len(ends.sectors_m):
        direct = route.radio.from_sectors(route.search.direct(route.scene, ends), ends.sectors_m)
        share, whole = served.direct_mw[server, 0] / total_mw, route.direct(ends)[server, 0]
        traced = min(1, direct.link_gain()[server, 0] / whole) if whole else 0
        paths += _paths(direct, server, share * traced, "")
        paths.append({"way": "Scattered, by no single path", "corners": [], "share": share * (1 - traced)})
    if devices:
        onward = route.radio.medium.attenuated(route.search.by_way_of_sites(route.scene, ends)[1])
        for at, (each, power_mw) in enumerate(zip(devices, served.device_mw[:, 0], strict=True)):
            paths += _paths(onward, at, power_mw / total_mw, f"{kind_of(each.device).noun} {at + 1}: ")
    servers_m = np.vstack([ends.sectors_m, sites_m[[not kind_of(each.device).is_fed for each in devices]]])
    strongest = sorted((path for path in paths if path["share"] >= 0.001), key=lambda path: -path["share"])
    return {"paths": strongest[:_MOST_PATHS], "section": _section(model, servers_m[server], ends.cells_m[0])}


def _paths(table: PathTable, source: int, share: float, lead: str) -> list[dict[str, Any]]:
    own, found = table.take((table.source == source) & (table.power > 0)), []
    for at, kinds in enumerate(own.interactions.tolist()):
        turns_m = own.vertices_m[own.vertex_start[at] : own.vertex_start[at + 1]]
        steps = [{"R": "reflected", "D": "over or round an edge"}[kind] for kind in kinds.decode()]
        way = ", ".join(dict.fromkeys(step + f" ×{steps.count(step)}" * (steps.count(step) > 1) for step in steps))
        corners_m = np.vstack([own.sources_m[source], turns_m, own.receivers_m])[:, :2].round(1)
        part = share * own.power[at] / own.power.sum()
        found.append({"way": (lead + (way or "straight")).capitalize(), "corners": corners_m, "share": part})
    return found


def _section(model: Model, start_m: Floats, end_m: Floats) -> dict[str, Any] | None:
    line, blocks = shapely.LineString([start_m[:2], end_m[:2]]), []
    if line.length < 1:
        return None
    along_m = np.linspace(start_m, end_m, 60)
    ground_m = model.world.ground_m(along_m)
    is_clear = bool((along_m[:, 2] >= ground_m).all())
    for solid in (model.obstacles.solids[at] for at in model.obstacles.tree.query(line, "intersects")):
        for cut in shapely.get_parts(line & solid.footprint):
            span_m = np.sort(shapely.line_locate_point(line, shapely.points(cut.coords)))[[0, -1]]
            sight_m = np.interp(span_m, [0, line.length], [start_m[2], end_m[2]])
            is_clear &= bool(sight_m.min() >= solid.top_z_m or sight_m.max() <= solid.base_z_m)
            blocks.append([*span_m, solid.base_z_m, solid.top_z_m])
    ends = [start_m[2], end_m[2]]
    return {"length_m": line.length, "ground": ground_m, "blocks": blocks, "ends": ends, "is_clear": is_clear}
