"""One version's coverage as the page shows it: coloured layers, holes, figures, and what lies at a spot."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from matplotlib.colors import to_rgba_array
from scipy import ndimage
from scipy.spatial import KDTree

from irsplan.app.edits import devices_under
from irsplan.arrays import Floats
from irsplan.errors import InputError, ParameterError
from irsplan.layout.model import site_points
from irsplan.mapping.layers import CAUSES, FIGURES, Hole, Layers
from irsplan.model.findings import Place
from irsplan.model.model import Model
from irsplan.model.placing import numbered
from irsplan.planning import items
from irsplan.planning.scenario import Scenario
from irsplan.radio.calibration.comparison import calibration_text
from irsplan.radio.devices import Installed
from irsplan.radio.kinds import kind_of
from irsplan.radio.search import Ends
from irsplan.radio.service import service
from irsplan.remedies import harm
from irsplan.report import colours
from irsplan.report.colours import Scale
from irsplan.report.page import render
from irsplan.report.scenery import rings_of
from irsplan.tracing.paths import PathTable
from irsplan.world.model import GUESSED, Solid

_MOST_HOLES, _MOST_PATHS, _AT_STREET_M = 30, 8, 15
_SOURCES = {GUESSED: "Its height is a guess.", "correction": "You gave its height; empty the box for the map's own."}
_GOAL = {"covered": "#8fbfe0", "weak": "#c2520a", "interfered": "#7b3294", "weak uplink": "#e6ab02"}
_CHANGE = {"gained": "#1764ab", "lost": "#c2520a", "covered in both": "#cfe1f0", "in neither": "#f3d3b5"}


class Picture:
    """Making it does the work. A draft takes the target's links from the map's quick search, not from the full one.

    Without a target that can be planned for, the map is still there.
    """

    def __init__(self, model: Model, *, is_draft: bool = False) -> None:
        self.model, self.target_problem, self.mounts_m = model, "", np.zeros((0, 2))
        self.devices = devices_under(model)
        self.figures: dict[str, Any] = {"devices": len(self.devices), "changed": model.changed_sectors}
        self.today = model.today.map.layers()
        try:
            self.mounts_m = model.today.whole_layout.sites.position_m
        except (InputError, ParameterError) as error:
            self.target_problem, self.layers = str(error), model.map.layers(self.devices)
        else:
            self._score(is_draft)
        self.figures["area_coverage"], self.holes = self.layers.coverage, model.map.holes(self.layers)

    def _score(self, is_draft: bool) -> None:
        """The target comes first, since fixed beams are aimed at it. A draft has no cost."""
        model, cells, link = self.model, self.model.target, self.model.inputs.link
        places, at = numbered(self.devices), (cells.row - 1, cells.column - 1)
        if not is_draft:
            installed = self._aim(scenario := model.traced(self.devices, places, cells)[0], places)
            new = installed[len(model.inputs.kept) :]
            self.figures |= {"cost": scenario.cost(installed), "new_cost": scenario.cost(new)}
        elif any(link.beams_of(each.device) for each in self.devices):
            nearest = np.unique(KDTree(model.map.squares.position_m).query(cells.position_m)[1])
            gains = model.map.gains_with(*model.placed(self.devices, places, cells), nearest)
            self._aim(model.inputs.scenario(gains), places)
        self.layers, outside = model.map.layers(self.devices), harm.outside(model)
        covered = self.layers.covered[at] if is_draft else scenario.service(installed).covered
        today = self.today.covered[at] if is_draft else service(model.today.direct, model.today.inputs.link).covered
        lost = int((self.today.covered & ~self.layers.covered & outside).sum())
        shares = np.average([covered, today], axis=1, weights=cells.weight)
        self.figures |= {"coverage": shares[0], "coverage_today": shares[1], "harm": lost / max(outside.sum(), 1)}
        self.figures["lost_m2"] = lost * model.params.grid.cell_m**2

    def _aim(self, scenario: Scenario, places: list[str]) -> list[Installed]:
        installed = [*map(scenario.aimed, items.at_own_sites(scenario, self.devices, places))]
        self.devices = [each._replace(beam=own.beam) for each, own in zip(self.devices, installed, strict=True)]
        return installed

    def view(self, layer: str, before: Layers | None = None) -> dict[str, Any]:
        """Return a layer as a picture with its legend, and the shapes that lie over it."""
        model, grid, choices = self.model, self.layers.grid, self._choices(before or self.today, before is not None)
        layer = layer if layer in choices else "level"
        half_m, side_m, refused = grid.size_m / 2, grid.count * grid.cell_m, model.params.sites.refused
        barred = [solid.footprint for solid in model.world.solids if solid.osm_id in refused]
        target_m = np.zeros((0, 3)) if self.target_problem else model.target.position_m
        return _coloured(*choices[layer][1:], self.layers) | {
            "layer": layer,
            "layers": [(name, choice[0]) for name, choice in choices.items()],
            "box": (-half_m, side_m - half_m, half_m - side_m, half_m),
            "holes": [_hole(hole) for hole in self.holes[:_MOST_HOLES]],
            "hole_count": len(self.holes),
            "target": render.outline(target_m, grid.cell_m),
            "target_m2": len(target_m) * grid.cell_m**2,
            "target_problem": self.target_problem or None,
            "mounts": self.mounts_m.round(1),
            "refused": "".join(map(_outline, barred)),
            "figures": self.figures,
            "warnings": [*model.world.warnings, *(model.calibration.warnings if model.calibration else ())],
            "calibration": model.calibration and calibration_text(model.calibration, model.params.propagation),
        }

    def _choices(self, before: Layers, is_compared: bool) -> dict[str, tuple[str, Any, Scale | dict[str, str]]]:
        layers, change, since = self.layers, self.layers.since(before), "" if is_compared else " since today"
        measures = colours.measures(Place.of_model(self.model), layers)
        serving, server = np.unique(layers.server, return_inverse=True)
        servers = {(*layers.server_id, "no signal")[at]: colours.server_colour(at) for at in serving.tolist()}
        kinds = np.select([change.gained, change.lost, layers.covered], range(3), 3)
        return {
            "level": (measures["level"][1].title.replace("RSRP", "Signal: RSRP"), *measures["level"]),
            "goal": ("Covered, or why not", layers.cause + 1, _GOAL),
            "sinr": ("Quality: SINR (dB)", *measures["sinr"]),
            "rate": ("Download (Mbit/s)", *measures["rate"]),
            "uplink": ("Upload (Mbit/s)", *measures["uplink"]),
            "server": ("Best server", server.reshape(layers.server.shape), servers),
            "change": (f"Gained and lost{since}", kinds, _CHANGE),
            "gain": (f"Signal{since or ' change'} (dB)", change.power_db, Scale("", -12, 0, 12, is_goal=False)),
        }


def _outline(shape: shapely.Geometry) -> str:
    """Return a footprint's path."""
    return render.path(rings_of(shape))


def _coloured(values: Any, key: Scale | dict[str, str], layers: Layers) -> dict[str, Any]:
    """An indoor square takes the colour of an outdoor neighbour, so that no gap shows beside its building's wall."""
    if isinstance(key, Scale):
        rgba = key.rgba(np.nan_to_num(values, nan=key.low))
        legend = {"ramp": key.ramp(), "ticks": key.ticks(), "sides": key.is_goal}
        rgba[..., 3] *= np.clip(np.abs(np.nan_to_num(values)), 0, 1) if key.low == -key.high else 1
    else:
        rgba, legend = to_rgba_array(list(key.values()))[values], {"swatches": list(key.items())}
    away, nearest = ndimage.distance_transform_edt(~layers.outdoors, return_indices=True)
    rgba = rgba[tuple(nearest)]
    rgba[..., 3] *= (away < 1.5) * np.where(layers.used[tuple(nearest)], 1, 0.35)
    return {"png": render.png_address(rgba), "legend": legend}


def _hole(hole: Hole) -> dict[str, Any]:
    names = "rank", "streets", "area_m2", "street_m", "cause", "server", "rsrp_dbm", "sinr_db"
    (west, south, east, north), (x_m, y_m) = hole.outline.bounds, hole.centre_m
    shown = {"x_m": x_m, "y_m": y_m, "outline": _outline(hole.outline), "box": (west, east, south, north)}
    return {name: getattr(hole, name) for name in names} | shown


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
    street_m, street = min(streets, default=(0, None))
    figures = {name: getattr(layers, name)[at] for name in FIGURES} | {"outline": render.outline(here_m, side_m)}
    figures |= {"server": (*layers.server_id, None)[server], "cause": cause >= 0 and CAUSES[cause]}
    ways = _ways(picture, square, server) if server >= 0 else {"paths": []}
    return {"square": figures, "street": street if street_m <= _AT_STREET_M else None, **ways}


def _building(model: Model, solid: Solid) -> dict[str, Any]:
    parts = [each for each in model.world.solids if each.osm_id == solid.osm_id]
    return {
        "id": solid.osm_id,
        "name": solid.name or solid.address,
        "height_m": round(max(each.height_m for each in parts), 1),
        "source": _SOURCES.get(solid.height_source, "Its height is from the map's data."),
        "can_correct": not model.params.scene.file,
        "outline": _outline(shapely.union_all([each.footprint for each in parts])),
    }


def _ways(picture: Picture, square: int, server: int) -> dict[str, Any]:
    """Each source's share of the power is spread over its paths, which the full search finds."""
    model, devices = picture.model, picture.devices
    route = replace(model.route, search=replace(model.route.search, depth=None))
    served = model.map.service(np.array([square]), devices)
    sites_m = site_points(model.placed(devices, cells=model.map.squares)[0].sites)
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
