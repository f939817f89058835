"""The interactive map: its SVG shapes, and the values that its script shows.

SVG's y runs south, so a point stands at (x, −y). Cells are drawn in grid units, one path per colour, which keeps the
page small and quick however many there are; the script finds the cell under the pointer by arithmetic.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irsplan.layout.model import Cells
from irsplan.radio.link_budget import LinkBudget
from irsplan.report.colours import PowerScale
from irsplan.report.exports import rounded_dbm
from irsplan.report.findings import Findings, to_dbm
from irsplan.report.maps import Window, rings_of
from irsplan.report.pictures import area_window, target_window
from irsplan.report.surfaces import surface_details
from irsplan.report.wording import number
from irsplan.world.solids import GUESSED, Solid

_LEAST_SHARE = 0.01  # of a cell's power, for a source to be named
_MOST_SOURCES = 3
_SIDES = {(-1, 0): "M{0} {1}h1", (1, 0): "M{0} {3}h1", (0, -1): "M{0} {1}v1", (0, 1): "M{2} {1}v1"}


@dataclass(frozen=True)
class Building:
    """A footprint on the map."""

    path: str
    label: str
    guessed: bool


@dataclass(frozen=True)
class WebMap:
    """Everything that the map's template and script need."""

    buildings: list[Building]
    layers: dict[str, dict[str, str]]  # view → colour → path
    target_outline: str
    legend_colours: list[str]
    values: dict[str, Any]  # for the script, as JSON


def web_map(findings: Findings) -> WebMap:
    """Prepare the three views: the area, the target before, and the target after."""
    layout, scale = findings.layout, findings.scale
    return WebMap(
        buildings=[_building(solid) for solid in sorted(findings.solids, key=lambda solid: solid.height_m)],
        layers={
            "area": _layer(layout.area_cells, to_dbm(findings.area_mw), scale),
            "before": _layer(layout.cells, findings.before_dbm, scale),
            "after": _layer(layout.cells, findings.after_dbm, scale),
        },
        target_outline=_outline(layout.cells),
        legend_colours=scale.hex(np.interp(np.linspace(0, 4, 64, endpoint=False), range(5), scale.ticks_dbm())),
        values=_values(findings),
    )


def _building(solid: Solid) -> Building:
    rings = (" ".join(f"{x:.1f} {-y:.1f}" for x, y in ring[:-1]) for ring in rings_of(solid.footprint))
    guessed = solid.height_source == GUESSED
    height = f"{number(solid.height_m, 1)} m high{' (a guess)' if guessed else ''}"
    label = ", ".join(filter(None, [solid.name, solid.osm_id, height]))
    return Building("".join(f"M{ring}z" for ring in rings), label, guessed)


def _places(cells: Cells) -> list[tuple[int, int]]:
    return list(zip(cells.row.tolist(), cells.column.tolist(), strict=True))


def _layer(cells: Cells, power_dbm: NDArray[np.float64], scale: PowerScale) -> dict[str, str]:
    squares = defaultdict(list)
    for (row, column), colour in zip(_places(cells), scale.hex(power_dbm), strict=True):
        squares[colour].append(f"M{column} {row}h1v1h-1z")
    return {colour: "".join(paths) for colour, paths in squares.items()}


def _outline(cells: Cells) -> str:
    places = set(_places(cells))
    return "".join(
        side.format(column, row, column + 1, row + 1)
        for row, column in sorted(places)
        for (down, right), side in _SIDES.items()
        if (row + down, column + right) not in places
    )


def _values(findings: Findings) -> dict[str, Any]:
    layout, cell_m = findings.layout, findings.params.grid.cell_m
    x_m, y_m = layout.cells.position_m[0, :2]
    costly = findings.plan.costly_cells
    reasons = {cell.cell: cell.reason for cell in findings.plan.uncovered}
    return {
        "cellM": cell_m,
        "gridOrigin": [x_m - (layout.cells.column[0] + 0.5) * cell_m, -y_m - (layout.cells.row[0] + 0.5) * cell_m],
        "windows": {"area": _view_box(area_window(findings)), "target": _view_box(target_window(findings))},
        "area": _cell_values(layout.area_cells, findings.area_mw, findings.link),
        "target": {
            **_cell_values(layout.cells, findings.power.direct_mw, findings.link),
            "after": rounded_dbm(findings.after_dbm),
            "sources": [_main_sources(shares) for shares in findings.shares.T],
            "reasons": reasons,
        },
        "surfaces": [
            {"at": [surface.x_m, -surface.y_m], "cells": np.flatnonzero(depends).tolist()}
            for surface, depends in zip(surface_details(findings), findings.depends, strict=True)
        ],
        "costly": [cell.cell for cell in costly.cells] if costly else [],
        "baseStation": [layout.base_station_m[0], -layout.base_station_m[1]],
    }


def _view_box(window: Window) -> list[float]:
    return [round(value, 2) for value in (window.west_m, -window.south_m - window.side_m, window.side_m)]


def _cell_values(cells: Cells, direct_mw: NDArray[np.float64], link: LinkBudget) -> dict[str, Any]:
    return {
        "before": rounded_dbm(to_dbm(direct_mw)),
        "coveredBefore": link.covers(direct_mw).astype(int).tolist(),
        "row": cells.row.tolist(),
        "column": cells.column.tolist(),
        "courtyard": np.flatnonzero(cells.in_courtyard).tolist(),
        "roof": np.flatnonzero(cells.on_roof).tolist(),
    }


def _main_sources(shares: NDArray[np.float64]) -> list[list[int]]:
    """Return [source, per cent], strongest first; source 0 is the base station."""
    strongest = np.argsort(-shares.round(6), kind="stable")[:_MOST_SOURCES]
    return [[int(source), round(100 * float(shares[source]))] for source in strongest if shares[source] >= _LEAST_SHARE]
