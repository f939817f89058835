"""The report's page: the SVG shapes of its maps, the values that its script shows, and the filling of its templates.

Each shape is written once. The map that pans holds them, and every still map refers to them. SVG's y runs south, so
a point stands at (x, −y). Squares are one path for each colour, which keeps the page small however many there are.
"""

import base64
import io
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.resources import files
from pathlib import PurePath
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np
import shapely
from jinja2 import ChoiceLoader, Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from PIL import Image

from irsplan.arrays import Floats
from irsplan.files import FORMAT_VERSION
from irsplan.layout.model import Cells
from irsplan.machine.caches import writable_cache
from irsplan.model.details import DeviceDetails, bill_of_materials, device_details, misfits
from irsplan.model.findings import Findings
from irsplan.params.reference import yaml_value
from irsplan.params.schema import FILE_KEYS, Params, value_of
from irsplan.params.section import leaves
from irsplan.params.world import Area
from irsplan.planning.summary import about
from irsplan.radio.kinds import kind_of
from irsplan.radio.service import Service
from irsplan.report import answer, colours, maps, pictures, scenery, wording
from irsplan.report.exports import rounded
from irsplan.report.page.verification import VerificationSection
from irsplan.report.scenery import Label, Window
from irsplan.words import counted, joined
from irsplan.world.model import GUESSED, Solid, World

_STILL_PIXELS = 380  # a still map's side, in the units in which its marks and names are sized
_LETTER_PIXELS = 9.5
_LEAST_SHARE = 0.01  # of a cell's power, for a source to be named though the cell could do without it
_CLOSE_M = 70  # the side of a sheet's close map
_ALWAYS_LISTED = ("preset", "radio.frequency_hz", "grid.cell_m", "propagation.model", "surface.law", "plan.coverage")

Still = tuple[Window, list[Label]]  # a map that needs no script, and its names


def templates(*packages: str) -> Environment:
    """Return the report's and some others. Every value is escaped on its way in, so names stay text."""
    cache = writable_cache()  # Compiling them takes five times as long as filling them.
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package) for package in (*packages, __package__)]),
        bytecode_cache=FileSystemBytecodeCache(str(cache), "template-%s") if cache else None,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(colours=colours, rings=scenery.rings_of)
    filters = wording.number, wording.percent, counted, joined, wording.bearing, path, outline
    environment.filters.update({each.__name__: each for each in filters}, png=png_address, ticks=_ticks)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def render_report(
    findings: Findings,
    scene_png: bytes,
    errors_png: bytes = b"",
    verification: VerificationSection | str | None = None,
    area_png: bytes = b"",
) -> str:
    """Return the page."""
    environment, leaflet = templates(), files(__package__) / "leaflet"
    environment.filters["cost"] = partial(wording.cost_text, findings)
    environment.globals.update(findings=findings, params=findings.params, plan=findings.plan, map=Drawing(findings))
    environment.globals.update(
        wording=wording, opening=answer, about=about, kind_of=kind_of, STILL_PIXELS=_STILL_PIXELS
    )
    return environment.get_template("report.html").render(
        format_version=FORMAT_VERSION,
        answer=answer.answer(findings),
        noun=wording.device_noun(findings),
        devices=device_details(findings),
        misfits=misfits(findings),
        bill=bill_of_materials(findings),
        quality={"Before": _quality(findings, findings.before), "After": _quality(findings, findings.after)},
        parameters=_parameters(findings.params),
        verification=verification,
        scene_png=scene_png,
        area_png=area_png,
        errors_png=errors_png,
        # The library as it was released, less the line that would send a browser after its source map.
        leaflet={each.name: each.read_text("utf-8").partition("//# sourceMappingURL")[0] for each in leaflet.iterdir()},
    )


def backdrop(world: World, area: Area) -> dict[str, Any]:
    """Return the place itself, as the report and the live map draw it, with where each street's name could stand."""
    window, lines = Window(-area.reach_m, -area.reach_m, 2 * area.reach_m), defaultdict(list)
    for street in world.streets:
        lines[scenery.street_width_m(street)].append(shapely.get_coordinates(street.line))
    ground, labels = scenery.relief(world, window), scenery.street_labels(world)
    names = {name: place for place, name in enumerate(dict.fromkeys(label.text for label in labels))}
    return {
        "window": window,
        "buildings": [_building(solid) for solid in sorted(world.solids, key=lambda solid: solid.top_z_m)],
        "streets": {width_m: path(each) for width_m, each in lines.items()},
        "trees": path(scenery.tree_rings(world)),
        "water": path(scenery.water_rings(world)),
        "relief": ground,
        "shading": ground and png_address(ground.light[::-1]),
        "street_names": {"names": list(names), "labels": [[names[text], *place] for text, *place in labels]},
    }


class Quantity(NamedTuple):
    """What the cells' colours can stand for."""

    title: str
    scale: colours.Scale | None  # None for the servers, which have a colour each
    views: dict[str, dict[str, str]]  # view → colour → path


class Drawing:
    """Everything that the maps' templates and script need."""

    def __init__(self, findings: Findings) -> None:
        cells_m, self._findings, self._cell_m = findings.squares_m, findings, findings.params.grid.cell_m
        self._views = {"area": (findings.layout.area_cells.position_m, findings.area)}
        self._views |= {"before": (cells_m, findings.before), "after": (cells_m, findings.after)}
        self.backdrop = backdrop(findings.world, findings.params.area)
        self.sectors, self.devices = maps.sector_marks(findings.place), pictures.device_marks(findings)
        self.target_outline = outline(cells_m, self._cell_m)
        self.target_still = self._still(pictures.target_window(findings), spare_cells=True)
        small_cells = [wording.device_name(each) for each in device_details(findings) if each.donor is None]
        names = [*map(findings.sector_name, range(len(findings.sectors))), *small_cells]
        in_target = np.union1d(findings.before.server, findings.after.server).tolist()
        used = [each for each in dict.fromkeys([*in_target, *np.unique(findings.area.server).tolist()]) if each >= 0]
        # The name and the colour of each server that serves some cell; those of the target get the first colours.
        self.servers = {each: (names[each], colours.server_colour(place)) for place, each in enumerate(used)}
        self.quantities = self._quantities()

    def _quantities(self) -> dict[str, Quantity]:
        findings, level = self._findings, colours.level_scale(self._findings.place)
        sinr, fills = colours.sinr_scale(findings.link.min_sinr_db), {-1: ("", colours.NO_SERVER)} | self.servers

        def views(colours_of: Callable[[Service], list[str]]) -> dict[str, dict[str, str]]:
            return {view: self._layer(at_m, colours_of(given), given) for view, (at_m, given) in self._views.items()}

        quantities = {"level": Quantity(findings.level_name, level, views(lambda given: level.hex(given.level_dbm)))}
        arm = self._cell_m * np.array([[-0.3, -0.4], [0.4, 0.3], [0.3, 0.4], [-0.4, -0.3]])
        for view, (at_m, given) in self._views.items():
            jammed_m = at_m[findings.link.covers(given.level_mw) & ~given.covered, :2]
            crosses = (centre + each for centre in jammed_m for each in (arm, arm[::-1] * (-1, 1)))
            quantities["level"].views[view][colours.INK] = path(crosses)
        if findings.shows_quality:
            quantities["sinr"] = Quantity("SINR", sinr, views(lambda given: sinr.hex(given.sinr_db)))
            quantities["server"] = Quantity("Server", None, views(lambda given: [fills[at][1] for at in given.server]))
        if findings.chance is not None:
            after = self._layer(findings.squares_m, colours.CHANCE.hex(100 * findings.chance), findings.after)
            quantities["chance"] = Quantity("Chance of coverage", colours.CHANCE, {"after": after})
        return quantities

    def squares(self, chosen: Any, at_m: Floats | None = None) -> str:
        """Return the path of some cells, by default of the target."""
        side = self._cell_m
        corners = (self._findings.squares_m if at_m is None else at_m)[chosen, :2] * (1, -1) - side / 2
        return "".join(f"M{x:g} {y:g}h{side:g}v{side:g}h-{side:g}z" for x, y in corners.round(2).tolist())

    def close_still(self, device: DeviceDetails) -> Still:
        """Return a device's surroundings, with the names of streets and buildings."""
        window = Window(device.x_m - _CLOSE_M / 2, device.y_m - _CLOSE_M / 2, _CLOSE_M)
        return self._still(window, scenery.building_labels(self._findings.world, window))

    def wide_still(self, device: DeviceDetails) -> Still:
        """Return the map that holds a device, the cells that it serves, and its feed as far as the scene reaches."""
        fed_m = device.feed.corners_m if device.feed else np.zeros((0, 3))
        served_m = self._findings.squares_m[self._findings.serves[device.number - 1]]
        points_m = np.vstack([device.centre_m, served_m, fed_m[self.backdrop["window"].holds(fed_m)]])
        return self._still(Window.around(points_m, max(self._cell_m, 15)))

    def still_around(self, *points_m: Any) -> Still:
        """Return the map, without names, that holds the target and some lists of x and y."""
        cells_m = self._findings.squares_m[:, :2]
        return Window.around(np.vstack([cells_m, *points_m]), 2 * self._cell_m), []

    @property
    def survey_still(self) -> Still:
        """The same for the buildings to survey."""
        assessment = self._findings.assessment
        return self.still_around(*((each.x_m, each.y_m) for each in (assessment.survey if assessment else ())))

    @property
    def values(self) -> dict[str, Any]:
        """What the script needs, as JSON."""
        findings, costly = self._findings, self._findings.plan.costly_cells
        all_m = np.vstack([shapely.get_coordinates(self.backdrop["window"].box), findings.place.sectors_m[:, :2]])
        windows = {
            "area": maps.area_window(findings.place),
            "target": self.target_still[0],
            "all": Window.around(all_m, 0),
        }
        target = {
            "sources": list(map(_sources, findings.shares.T, findings.depends.T)),
            "reasons": {cell.cell: cell.reason for cell in findings.plan.uncovered},
            "chance": None if findings.chance is None else np.floor(100 * findings.chance + 1e-9).tolist(),
            "weight": findings.gains.cell_weight.tolist() if findings.plan.weighted else None,
        }
        return {
            "cellM": self._cell_m,
            "windows": {name: np.round(each.extent_m, 2).tolist() for name, each in windows.items()},
            "area": _cell_values(findings.layout.area_cells, findings.layout.area_cells.position_m),
            "target": _cell_values(findings.layout.cells, findings.squares_m) | target,
            "service": {view: self._service_values(given) for view, (_, given) in self._views.items()},
            "goalIsRsrp": findings.link.goal_is_rsrp,
            "servers": {each: name for each, (name, _) in self.servers.items()},
            "devices": [
                {"name": wording.device_name(each), "at": [each.x_m, each.y_m], "cells": np.flatnonzero(lost).tolist()}
                for each, lost in zip(device_details(findings), findings.depends, strict=True)
            ],
            "costly": [cell.cell for cell in costly.cells] if costly else [],
            "streets": self.backdrop["street_names"],
        }

    def _service_values(self, given: Service) -> dict[str, Any]:
        values = {"dbm": rounded(given.power_dbm), "covered": given.covered.astype(int).tolist()}
        quality = {"rsrpDbm": rounded(given.rsrp_dbm), "sinrDb": rounded(given.sinr_db, 1)}
        quality["mbps"] = rounded(given.rate_bps / 1e6, 1)
        return values | {"server": given.server.tolist()} | (quality if self._findings.shows_quality else {})

    def _layer(self, at_m: Floats, fills: Sequence[str], given: Service) -> dict[str, str]:
        """Of points above each other, it shows the one that fares worst."""
        each, worst_first = np.array(fills), np.argsort(given.headrooms.min(axis=0), kind="stable")
        shown = np.sort(worst_first[np.unique(at_m[worst_first, :2], axis=0, return_index=True)[1]])
        return {
            colour: self.squares(shown[each[shown] == colour], at_m) for colour in dict.fromkeys(each[shown].tolist())
        }

    def _still(self, window: Window, buildings: Sequence[Label] = (), *, spare_cells: bool = False) -> Still:
        labels = [*scenery.street_labels(self._findings.world), *buildings]
        letter_m = _LETTER_PIXELS * window.side_m / _STILL_PIXELS
        taken_m = pictures.taken_m(self._findings, cells=spare_cells)
        return window, scenery.placed(labels, window, letter_m, taken_m, spare_cells * self._cell_m / 2)


def path(lines: Iterable[Floats]) -> str:
    """Write lines or closed rings as an SVG path."""
    return "".join("M" + " ".join(f"{x:.1f} {-y:.1f}" for x, y in line[:, :2].tolist()) for line in lines)


def outline(centres_m: Floats, side_m: float) -> str:
    """Write the edge of some squares as one."""
    squares = shapely.polygons(scenery.cell_squares(centres_m, side_m).round(2))
    return path(scenery.rings_of(shapely.union_all(squares).simplify(0.01)))


def png_address(picture: bytes | NDArray[Any]) -> str:
    """Return a `data:` address for a PNG file, or for [row, column] shades or colours from 0 to 1."""
    if not isinstance(picture, bytes):
        Image.fromarray((255 * picture).round().astype(np.uint8)).save(stream := io.BytesIO(), "png", compress_level=1)
        picture = stream.getvalue()
    return f"data:image/png;base64,{base64.b64encode(picture).decode()}"


def _building(solid: Solid) -> tuple[str, str, bool]:
    """Return its path, its label, and whether its height is a guess."""
    guessed = solid.height_source == GUESSED
    words = solid.name, solid.osm_id, f"{wording.number(solid.height_m, 1)} m high{' (a guess)' * guessed}"
    return path(scenery.rings_of(solid.footprint)), ", ".join(filter(None, words)), guessed


def _cell_values(cells: Cells, at_m: Floats) -> dict[str, Any]:
    places = zip(cells.cell_id.tolist(), cells.row.tolist(), cells.column.tolist(), strict=True)
    losses_db = enumerate(cells.entry_loss_db.tolist())
    return {
        "x": rounded(at_m[:, 0]),
        "y": rounded(at_m[:, 1]),
        "row": cells.row.tolist(),
        "column": cells.column.tolist(),
        "ids": {cell: name for cell, (name, row, column) in enumerate(places) if name != f"r{row}c{column}"},
        "where": dict.fromkeys(np.flatnonzero(cells.on_roof).tolist(), "on a roof")
        | dict.fromkeys(np.flatnonzero(cells.in_courtyard).tolist(), "in a courtyard")
        | {cell: f"indoors, behind {wording.number(loss_db)} dB" for cell, loss_db in losses_db if loss_db},
    }


def _sources(shares: Floats, needed: Floats) -> list[list[int]]:
    """Return [source, per cent], strongest first; source 0 is the cell's own sector."""
    named = (shares >= _LEAST_SHARE) | (np.append(False, needed) & (shares > 0))
    order = np.argsort(-shares.round(6), kind="stable")
    return [[int(source), round(100 * float(shares[source]))] for source in order if named[source]]


def _ticks(values: Floats) -> list[float]:
    """Return round values along an axis."""
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(values[0], values[-1])
    return [float(tick) for tick in ticks if values[0] <= tick <= values[-1]]


def _quality(findings: Findings, given: Service) -> dict[str, Any]:
    """Return the weighted median and 5th percentile of each measure, and the share that each server serves."""
    measures = {"RSRP (dBm)": given.rsrp_dbm, "SINR (dB)": given.sinr_db, "Rate (Mbit/s)": given.rate_bps / 1e6}
    measures["Uplink (Mbit/s)"] = given.uplink_bps / 1e6
    spread = partial(np.quantile, q=[0.5, 0.05], weights=findings.gains.cell_weight, method="inverted_cdf")
    served = findings.share_of(np.arange(len(findings.after.server_id))[:, None] == given.server)
    return {
        "spread": {name: rounded(spread(values), 9) for name, values in measures.items()},
        "served": served.tolist(),
    }


def _parameters(params: Params) -> dict[str, str]:
    """List the goal, the radio, and whatever else is not the preset's default and can shape a plan.

    The page is handed on, so a server shows only its host, and a file only its name.
    """
    usual, listed = Params(preset=params.preset), {}
    idle = ("sweep.", "verify.", "report.", "area.name", *["osm.", "buildings."] * bool(params.scene.file))
    for key, value in leaves(params.model_dump()).items():
        if key.startswith(idle) or (value == value_of(usual, key) and (value is None or key not in _ALWAYS_LISTED)):
            continue
        if key == "osm.overpass_url":
            value = urlsplit(value).hostname or ""
        elif value and (key.endswith((".file", ".source", ".height_raster")) or key in FILE_KEYS):
            value = ", ".join(PurePath(each).name for each in ([value] if isinstance(value, str) else value))
        listed[key] = value if isinstance(value, str) else yaml_value(value)
    return listed
