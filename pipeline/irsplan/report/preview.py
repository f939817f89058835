"""A picture of the layout, with numbered rows and columns, for choosing a base station and a target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from irsplan.layout.grid import CellGrid
from irsplan.layout.model import Layout, Sites
from irsplan.report import colours
from irsplan.report.maps import Window, rings_of
from irsplan.world.shapes import Footprint, repaired
from irsplan.world.solids import Solid

_HEIGHTS = LinearSegmentedColormap.from_list("heights", ["#f0f0f0", "#404040"])
_CELL_COLOURS = {"Target cell": "#56b4e9", "In a courtyard": "#cc79a7", "On a low roof": "#009e73"}
_CELL_ALPHA = 0.65
_STATION: dict[str, Any] = {"marker": "^", "ms": 13, "color": "#d55e00", "mec": "white", "ls": "", "zorder": 6}
_SITE: dict[str, Any] = {"marker": "o", "color": colours.SURFACE, "mec": colours.INK, "mew": 0.5, "ls": "", "zorder": 5}
_UNMAPPED: dict[str, Any] = {"facecolor": "none", "edgecolor": "#e69f00", "hatch": "//", "lw": 0, "zorder": 0.5}
_MOST_NAMES = 40
_MOST_GRID_LINES = 120
_MOST_FACINGS = 600


@dataclass(frozen=True)
class Sketch:
    """What the parameters ask for, which can be drawn even when it makes no valid layout."""

    title: str
    credit: str
    grid: CellGrid
    station_m: tuple[float, float]
    target: NDArray[np.bool_]  # [row, column]
    listed_sites_m: NDArray[np.float64]  # [site, 2]
    own_azimuths_deg: Mapping[str, Sequence[float]] = field(default_factory=dict)  # by site id
    sector_deg: float | None = None  # where the base station's antenna points, unless it is isotropic
    mapped: Footprint | None = None  # the ground that the buildings' source covers, unless that is all


def draw_preview(solids: Sequence[Solid], sketch: Sketch, layout: Layout | None) -> Figure:
    """Draw the whole area, and beside it the target from close by."""
    figure = Figure(figsize=(14, 7.4), layout="constrained")
    figure.suptitle(sketch.title, parse_math=False, wrap=False)
    figure.text(0.995, 0.995, sketch.credit, ha="right", va="top", size=8, parse_math=False)
    shades = ScalarMappable(PowerNorm(0.5, 0, max([30, *(solid.height_m for solid in solids)])), _HEIGHTS)
    panels = figure.subplots(1, 2)
    for axes, (title, window) in zip(panels, _windows(sketch, layout).items(), strict=True):
        _draw_unmapped(axes, sketch.mapped, window)
        _draw_solids(axes, solids, shades, window)
        _draw_cells(axes, sketch, layout)
        _draw_sites(axes, sketch, layout, window)
        _draw_station(axes, sketch)
        _draw_grid(axes, sketch.grid, window)
        axes.set_title(title, fontsize=10)
    if layout is not None and 0 < len(sketch.listed_sites_m) <= _MOST_NAMES:
        _name_sites(panels[1], layout.sites)
    figure.colorbar(shades, ax=list(panels), shrink=0.7, aspect=30, pad=0.015, label="Roof height (m)")
    symbols = [
        Line2D([], [], label="Base station", **_STATION),
        Line2D([], [], label="Candidate site", ms=5, **_SITE),
        *(Patch(color=colour, alpha=_CELL_ALPHA, lw=0, label=label) for label, colour in _CELL_COLOURS.items()),
        Patch(facecolor=colours.BUILDING, edgecolor=colours.BUILDING_EDGE, label="Building"),
        *([] if sketch.mapped is None else [Patch(label="Beyond the data", **_UNMAPPED)]),
    ]
    figure.legend(handles=symbols, loc="outside lower center", ncols=len(symbols), frameon=False)
    return figure


def _windows(sketch: Sketch, layout: Layout | None) -> dict[str, Window]:
    grid = sketch.grid
    target_m = grid.centres_m(*(np.argwhere(sketch.target).T + 1))
    sites_m = sketch.listed_sites_m if layout is None else layout.sites.position_m
    side_m = 1.04 * grid.size_m
    return {
        f"Area: {grid.size_m:g} m in cells of {grid.cell_m:g} m, north up": Window(-side_m / 2, -side_m / 2, side_m),
        "Target and sites": Window.around(np.vstack([target_m, sites_m]), 1.5 * grid.cell_m),
    }


def _outline(footprint: Footprint) -> Outline:
    return Outline.make_compound_path(*(Outline(ring, closed=True) for ring in rings_of(footprint)))


def _draw_unmapped(axes: Axes, mapped: Footprint | None, window: Window) -> None:
    if mapped is not None and not (rest := repaired(shapely.difference(window.box, mapped))).is_empty:
        axes.add_patch(PathPatch(_outline(rest), **_UNMAPPED))


def _draw_station(axes: Axes, sketch: Sketch) -> None:
    axes.plot(*sketch.station_m, **_STATION)
    if sketch.sector_deg is not None:
        azimuth = np.radians(sketch.sector_deg)
        arrow = {"arrowstyle": "<|-", "color": _STATION["color"], "lw": 2}
        tip = (45 * np.sin(azimuth), 45 * np.cos(azimuth))
        axes.annotate("", sketch.station_m, tip, textcoords="offset points", arrowprops=arrow, zorder=5)


def _name_sites(axes: Axes, sites: Sites) -> None:
    for name, (x, y) in zip(sites.site_id, sites.position_m, strict=True):
        text = axes.annotate(name[:24], (x, y), (5, 4), textcoords="offset points", size=7, parse_math=False, zorder=7)
        text.set_in_layout(False)


def _draw_solids(axes: Axes, solids: Sequence[Solid], shades: ScalarMappable, window: Window) -> None:
    box = window.box
    shown = sorted((solid for solid in solids if solid.footprint.intersects(box)), key=lambda solid: solid.height_m)
    patches = [PathPatch(_outline(solid.footprint)) for solid in shown]
    fills = shades.to_rgba(np.array([solid.height_m for solid in shown]))
    axes.add_collection(PatchCollection(patches, facecolors=fills, edgecolor=colours.BUILDING_EDGE, linewidth=0.4))


def _draw_cells(axes: Axes, sketch: Sketch, layout: Layout | None) -> None:
    grid = sketch.grid
    plain, courtyard, roof = (to_rgba(colour, _CELL_ALPHA) for colour in _CELL_COLOURS.values())
    image = np.zeros((grid.count, grid.count, 4))
    if layout is None:
        image[sketch.target] = plain
    else:
        cells = layout.cells
        for colour, which in ((plain, cells.row > 0), (courtyard, cells.in_courtyard), (roof, cells.on_roof)):
            image[cells.row[which] - 1, cells.column[which] - 1] = colour
    (west, north), (east, south) = grid.corners_m(*[[1, grid.count + 1]] * 2)
    axes.imshow(image, extent=(west, east, south, north), interpolation="nearest", zorder=2)


def _draw_sites(axes: Axes, sketch: Sketch, layout: Layout | None, window: Window) -> None:
    position_m = sketch.listed_sites_m if layout is None else layout.sites.position_m
    size = float(np.clip(110 * sketch.grid.cell_m / window.side_m, 1.5 if len(position_m) > 100 else 5, 6))
    axes.plot(*position_m.T, ms=size, **_SITE)
    if layout is not None and len(position_m) <= _MOST_FACINGS:
        length_m, sites = size * window.side_m / 330, layout.sites
        lines = [
            [foot_m, foot_m + length_m * np.array([np.sin(azimuth), np.cos(azimuth)])]
            for name, foot_m, facing_deg in zip(sites.site_id, position_m, sites.facing_deg, strict=True)
            for azimuth in np.radians(sketch.own_azimuths_deg.get(name, [facing_deg]))
        ]
        axes.add_collection(LineCollection(lines, colors=colours.INK, linewidths=0.6, zorder=4))


def _draw_grid(axes: Axes, grid: CellGrid, window: Window) -> None:
    across = window.side_m / grid.cell_m
    edges = np.arange(1, grid.count + 2) if across <= _MOST_GRID_LINES else np.array([1, grid.count + 1])
    x, y = grid.corners_m(edges, edges).T
    line: dict[str, Any] = {"color": colours.INK, "alpha": 0.15, "linewidth": 0.4, "zorder": 3}
    axes.vlines(x, y[0], y[-1], **line)
    axes.hlines(y, x[0], x[-1], **line)
    steps = MaxNLocator(26, steps=[1, 2, 5, 10], integer=True).tick_values(0, max(across, 2))
    step = int(steps[1] - steps[0])
    numbers = np.unique([1, *range(step, grid.count + 1, step)] if step != 2 else range(1, grid.count + 1, 2))
    for axis, centres_m in zip((axes.xaxis, axes.yaxis), grid.centres_m(numbers, numbers).T, strict=True):
        axis.set_ticks(centres_m, labels=list(map(str, numbers)), fontsize=7)
    west, south, side = window.west_m, window.south_m, window.side_m
    axes.set(xlim=(west, west + side), ylim=(south, south + side), aspect="equal", xlabel="Column", ylabel="Row")
