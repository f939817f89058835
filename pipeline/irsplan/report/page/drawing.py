"""The page's maps: their SVG shapes, and the values that the script shows.

Each shape is written once. The map that pans holds them, and every still map refers to them. SVG's y runs south, so
a point stands at (x, −y). Squares are one path for each colour, which keeps the page small however many there are.
"""

import base64
import io
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely
from PIL import Image

from irsplan.layout.model import Cells
from irsplan.model.details import DeviceDetails, device_details
from irsplan.model.findings import Findings
from irsplan.params.world import Area
from irsplan.radio.service import Service
from irsplan.report import colours, pictures, scenery
from irsplan.report.colours import Scale, level_scale
from irsplan.report.exports import rounded
from irsplan.report.scenery import Floats, Label, Window
from irsplan.report.wording import device_name, number
from irsplan.world.model import GUESSED, Solid, World

STILL_PIXELS = 380  # a still map's side, in the units in which its marks and names are sized
_LETTER_PIXELS = 9.5
_LEAST_SHARE = 0.01  # of a cell's power, for a source to be named though the cell could do without it
_CLOSE_M = 70  # the side of a sheet's close map


class Building(NamedTuple):
    """A footprint on the map."""

    path: str
    label: str
    guessed: bool


class Still(NamedTuple):
    """A map that needs no script."""

    window: Window
    names: list[Label]


class Quantity(NamedTuple):
    """What the cells' colours can stand for."""

    title: str
    scale: Scale | None  # None for the servers, which have a colour each
    views: dict[str, dict[str, str]]  # view → colour → path


@dataclass(frozen=True)
class Backdrop:
    """The place itself, as the report and the live map draw it."""

    world: World
    area: Area

    @property
    def window(self) -> Window:
        """The area with its margin."""
        return Window(-self.area.reach_m, -self.area.reach_m, 2 * self.area.reach_m)

    @property
    def buildings(self) -> list[Building]:
        """Low ones first."""
        return list(map(_building, sorted(self.world.solids, key=lambda solid: solid.top_z_m)))

    @property
    def streets(self) -> dict[float, str]:
        """One path for each width."""
        lines = defaultdict(list)
        for street in self.world.streets:
            lines[scenery.street_width_m(street)].append(shapely.get_coordinates(street.line))
        return {width_m: path(each) for width_m, each in lines.items()}

    @cached_property
    def trees(self) -> str:
        """The foliage as one path."""
        return path(scenery.tree_rings(self.world))

    @property
    def water(self) -> str:
        """The sea, the rivers and the ponds as one path."""
        return path(scenery.water_rings(self.world))

    @cached_property
    def relief(self) -> dict[str, Any] | None:
        """The shaded ground as a PNG, and its contours."""
        ground = scenery.relief(self.world, self.window)
        if ground is None:
            return None
        stream = io.BytesIO()
        Image.fromarray((255 * ground.light[::-1]).astype(np.uint8)).save(stream, "png")
        png = base64.b64encode(stream.getvalue()).decode()
        return {"png": png, "contours": path(ground.contours_m), "step_m": ground.step_m}

    @property
    def street_names(self) -> dict[str, Any]:
        """The names, and the places where each could stand, as the script takes them."""
        labels = scenery.street_labels(self.world)
        names = {name: place for place, name in enumerate(dict.fromkeys(label.text for label in labels))}
        return {"names": list(names), "labels": [[names[text], *place] for text, *place in labels]}


@dataclass(frozen=True)
class Drawing:
    """Everything that the maps' templates and script need."""

    findings: Findings

    @cached_property
    def target_window(self) -> Window:
        """What the maps of the target show."""
        return pictures.target_window(self.findings)

    @cached_property
    def backdrop(self) -> Backdrop:
        """The place."""
        return Backdrop(self.findings.world, self.findings.params.area)

    @cached_property
    def marks(self) -> tuple[list[scenery.SurfaceMark], list[scenery.SurfaceMark]]:
        """The sectors and the devices."""
        return pictures.sector_marks(self.findings), pictures.device_marks(self.findings)

    @property
    def trees(self) -> str:
        """The foliage as one path."""
        return self.backdrop.trees

    @cached_property
    def servers(self) -> dict[int, tuple[str, str]]:
        """The name and the colour of each server that serves some cell; those of the target get the first colours."""
        findings = self.findings
        small_cells = [device_name(each) for each in device_details(findings) if each.donor is None]
        names = [*map(findings.sector_name, range(len(findings.sectors))), *small_cells]
        in_target = np.union1d(findings.before.server, findings.after.server).tolist()
        used = [each for each in dict.fromkeys([*in_target, *np.unique(findings.area.server).tolist()]) if each >= 0]
        return {each: (names[each], colours.SERVERS[place % len(colours.SERVERS)]) for place, each in enumerate(used)}

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The layers of cells."""
        findings, sinr = self.findings, colours.sinr_scale(self.findings.link.min_sinr_db)
        fills = defaultdict(lambda: colours.NO_SERVER, {each: colour for each, (_, colour) in self.servers.items()})

        def views(colours_of: Any) -> dict[str, dict[str, str]]:
            return {view: self._layer(cells, colours_of(given)) for view, (cells, given) in self._views.items()}

        level = views(lambda given: level_scale(findings).hex(given.level_dbm))
        for view, (cells, given) in self._views.items():
            level[view][colours.INK] = self._crosses(cells, findings.link.covers(given.level_mw) & ~given.covered)
        quantities = {"level": Quantity(findings.level_name, level_scale(findings), level)}
        if findings.shows_quality:
            quantities["sinr"] = Quantity("SINR", sinr, views(lambda given: sinr.hex(given.sinr_db)))
            quantities["server"] = Quantity("Server", None, views(lambda given: [fills[each] for each in given.server]))
        if findings.chance is not None:
            after = self._layer(findings.layout.cells, colours.CHANCE.hex(100 * findings.chance))
            quantities["chance"] = Quantity("Chance of coverage", colours.CHANCE, {"after": after})
        return quantities

    @property
    def target_outline(self) -> str:
        """The edge of the target."""
        return outline(self.findings.layout.cells.position_m, self.findings.params.grid.cell_m)

    def squares(self, chosen: Any, cells: Cells | None = None) -> str:
        """Return the path of some cells, by default of the target."""
        side = self.findings.params.grid.cell_m
        corners = (cells or self.findings.layout.cells).position_m[chosen, :2] * (1, -1) - side / 2
        return "".join(f"M{x:g} {y:g}h{side:g}v{side:g}h-{side:g}z" for x, y in corners.round(2).tolist())

    @cached_property
    def target_still(self) -> Still:
        """The target, with the names of its streets."""
        return self._still(self.target_window, spare_cells=True)

    def close_still(self, device: DeviceDetails) -> Still:
        """Return a device's surroundings, with the names of streets and buildings."""
        window = Window(device.x_m - _CLOSE_M / 2, device.y_m - _CLOSE_M / 2, _CLOSE_M)
        return self._still(window, scenery.building_labels(self.findings.world, window))

    def wide_still(self, device: DeviceDetails) -> Still:
        """Return the map that holds a device, the cells that it serves, and its feed as far as the scene reaches."""
        findings = self.findings
        fed_m = device.feed.corners_m if device.feed else np.zeros((0, 3))
        served_m = findings.layout.cells.position_m[findings.serves[device.number - 1]]
        points_m = np.vstack([device.centre_m, served_m, fed_m[self.backdrop.window.holds(fed_m)]])
        return self._still(Window.around(points_m, max(findings.params.grid.cell_m, 15)))

    @property
    def values(self) -> dict[str, Any]:
        """What the script needs, as JSON."""
        findings, costly = self.findings, self.findings.plan.costly_cells
        everything = np.vstack(
            [shapely.get_coordinates(self.backdrop.window.box), findings.layout.sectors.position_m[:, :2]]
        )
        windows = {
            "area": pictures.area_window(findings),
            "target": self.target_window,
            "all": Window.around(everything, 0),
        }
        return {
            "cellM": findings.params.grid.cell_m,
            "windows": {name: np.round(each.extent_m, 2).tolist() for name, each in windows.items()},
            "area": self._cell_values(findings.layout.area_cells),
            "target": self._cell_values(findings.layout.cells)
            | {
                "sources": [_sources(*each) for each in zip(findings.shares.T, findings.depends.T, strict=True)],
                "reasons": {cell.cell: cell.reason for cell in findings.plan.uncovered},
                "chance": None if findings.chance is None else np.floor(100 * findings.chance + 1e-9).tolist(),
                "weight": findings.gains.cell_weight.tolist() if findings.is_weighted else None,
            },
            "service": {view: self._service_values(given) for view, (_, given) in self._views.items()},
            "goalIsRsrp": findings.link.goal_is_rsrp,
            "servers": {each: name for each, (name, _) in self.servers.items()},
            "devices": [
                {"name": device_name(each), "at": [each.x_m, each.y_m], "cells": np.flatnonzero(depends).tolist()}
                for each, depends in zip(device_details(findings), findings.depends, strict=True)
            ],
            "costly": [cell.cell for cell in costly.cells] if costly else [],
            "streets": self.backdrop.street_names,
        }

    @property
    def _views(self) -> dict[str, tuple[Cells, Service]]:
        findings, cells = self.findings, self.findings.layout.cells
        area = findings.layout.area_cells, findings.area
        return {"area": area, "before": (cells, findings.before), "after": (cells, findings.after)}

    def _layer(self, cells: Cells, fills: Sequence[str]) -> dict[str, str]:
        members = defaultdict(list)
        for cell, colour in enumerate(fills):
            members[colour].append(cell)
        return {colour: self.squares(chosen, cells) for colour, chosen in members.items()}

    def _crosses(self, cells: Cells, chosen: Any) -> str:
        arm = self.findings.params.grid.cell_m * np.array([[-0.3, -0.4], [0.4, 0.3], [0.3, 0.4], [-0.4, -0.3]])
        return path(centre + each for centre in cells.position_m[chosen, :2] for each in (arm, arm[::-1] * (-1, 1)))

    def _still(self, window: Window, buildings: Sequence[Label] = (), *, spare_cells: bool = False) -> Still:
        findings, letter_m = self.findings, _LETTER_PIXELS * window.side_m / STILL_PIXELS
        labels, taken_m = (
            [*scenery.street_labels(findings.world), *buildings],
            pictures.taken_m(findings, cells=spare_cells),
        )
        return Still(
            window, scenery.placed(labels, window, letter_m, taken_m, spare_cells * findings.params.grid.cell_m / 2)
        )

    def _cell_values(self, cells: Cells) -> dict[str, Any]:
        places = zip(cells.cell_id.tolist(), cells.row.tolist(), cells.column.tolist(), strict=True)
        indoors = np.flatnonzero(cells.entry_loss_db)
        return {
            "x": rounded(cells.position_m[:, 0]),
            "y": rounded(cells.position_m[:, 1]),
            "row": cells.row.tolist(),
            "column": cells.column.tolist(),
            "ids": {cell: name for cell, (name, row, column) in enumerate(places) if name != f"r{row}c{column}"},
            "where": dict.fromkeys(np.flatnonzero(cells.on_roof).tolist(), "on a roof")
            | dict.fromkeys(np.flatnonzero(cells.in_courtyard).tolist(), "in a courtyard")
            | {int(cell): f"indoors, behind {number(cells.entry_loss_db[cell])} dB" for cell in indoors},
        }

    def _service_values(self, given: Service) -> dict[str, Any]:
        values = {"dbm": rounded(given.power_dbm), "covered": given.covered.astype(int).tolist()}
        quality = {"sinrDb": rounded(given.sinr_db, 1), "mbps": (given.rate_bps / 1e6).round(1).tolist()}
        quality["rsrpDbm"] = rounded(given.rsrp_dbm)
        return values | {"server": given.server.tolist()} | (quality if self.findings.shows_quality else {})


def path(lines: Iterable[Floats]) -> str:
    """Write lines or closed rings as an SVG path."""
    return "".join("M" + " ".join(f"{x:.1f} {-y:.1f}" for x, y in line[:, :2].tolist()) for line in lines)


def outline(centres_m: Floats, side_m: float) -> str:
    """Write the edge of some squares as one."""
    squares = shapely.polygons(scenery.cell_squares(centres_m, side_m).round(2))
    return path(scenery.rings_of(shapely.union_all(squares).simplify(0.01)))


def _building(solid: Solid) -> Building:
    guessed = solid.height_source == GUESSED
    height = f"{number(solid.height_m, 1)} m high{' (a guess)' if guessed else ''}"
    return Building(
        path(scenery.rings_of(solid.footprint)), ", ".join(filter(None, [solid.name, solid.osm_id, height])), guessed
    )


def _sources(shares: Floats, needed: Floats) -> list[list[int]]:
    """Return [source, per cent], strongest first; source 0 is the cell's own sector."""
    named = (shares >= _LEAST_SHARE) | (np.append(False, needed) & (shares > 0))
    order = np.argsort(-shares.round(6), kind="stable")
    return [[int(source), round(100 * float(shares[source]))] for source in order if named[source]]
