"""A picture of the layout, with numbered rows and columns, for choosing sectors, a target and sites."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm, to_rgba
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from irsplan.layout.model import CellGrid, Cells, Layout, Point, Sites
from irsplan.radio.antennas import Pattern
from irsplan.report import colours
from irsplan.report.maps import draw_world
from irsplan.report.scenery import Window, rings_of
from irsplan.world.model import Solid, World
from irsplan.world.shapes import Footprint, repaired

_HEIGHTS = LinearSegmentedColormap.from_list("heights", ["#f0f0f0", "#404040"])
_CELL_COLOURS = {
    "Target square": "#56b4e9",
    "In a courtyard": "#cc79a7",
    "On a low roof": "#009e73",
    "Indoors": "#0072b2",
}
_CELL_ALPHA = 0.65
_STATION: dict[str, Any] = {"marker": "^", "ms": 13, "color": "#d55e00", "mec": "white", "ls": "", "zorder": 6}
_MOUNT_MARKERS = {"mast": "o", "wall": "s", "pole": "D", "roof": "P"}
_MOUNT_LABELS = {"mast": "Site on a new mast", "wall": "On a wall", "pole": "On a pole", "roof": "Above a roof"}
_BEAM_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#000000")
_SITE: dict[str, Any] = {"color": colours.SURFACE, "mec": colours.INK, "mew": 0.5, "ls": "", "zorder": 5}
_UNMAPPED: dict[str, Any] = {"facecolor": "none", "edgecolor": "#e69f00", "hatch": "//", "lw": 0, "zorder": 0.5}
_MOST_NAMES = 40
_MOST_GRID_LINES = 120
_MOST_FACINGS = 600
_MOST_CUTS = 6
_DEPTH_DB = 30  # from the rim of a drawn pattern to its centre
_BEAM_SPREAD_DEG = 25  # the most that an electrical tilt lowers a beam
_LOBE_SHARE = 0.09  # of a map's side


class Beam(NamedTuple):
    """A sector to draw. The base station has no name."""

    name: str
    position_m: Point
    antenna: Pattern


@dataclass(frozen=True)
class Sketch:
    """What the parameters ask for, which can be drawn even when it makes no valid layout."""

    title: str
    credit: str
    grid: CellGrid
    beams: Sequence[Beam]
    target: NDArray[np.bool_]  # [row, column]
    listed_sites_m: NDArray[np.float64]  # [site, 2]
    own_azimuths_deg: Mapping[str, Sequence[float]] = field(default_factory=dict)  # by site id


def draw_preview(world: World, sketch: Sketch, layout: Layout | None) -> Figure:
    """Draw the whole area, beside it the target from close by, and below them the antennas from the side."""
    directional = [beam for beam in sketch.beams if type(beam.antenna) is not Pattern]
    figure = Figure(figsize=(14, 9.6 if directional else 7.4), layout="constrained")
    figure.suptitle(sketch.title, parse_math=False, wrap=False)
    figure.text(0.995, 0.995, sketch.credit, ha="right", va="top", size=8, parse_math=False)
    rows = figure.add_gridspec(2, 1, height_ratios=[3.2, 1]) if directional else figure.add_gridspec(1, 1)
    maps = rows[0].subgridspec(1, 2)
    panels = [figure.add_subplot(maps[at]) for at in range(2)]
    shades = ScalarMappable(PowerNorm(0.5, 0, max([30, *(solid.height_m for solid in world.solids)])), _HEIGHTS)
    for axes, (title, window) in zip(panels, _windows(sketch, layout).items(), strict=True):
        draw_world(axes, world, window)
        _draw_unmapped(axes, world.mapped, window)
        _draw_solids(axes, world.solids, shades, window)
        _draw_cells(axes, sketch, layout)
        _draw_sites(axes, sketch, layout, window)
        _draw_beams(axes, sketch.beams, window)
        _draw_grid(axes, sketch.grid, window)
        axes.set_title(title, fontsize=10)
    if layout is not None and 0 < len(sketch.listed_sites_m) <= _MOST_NAMES:
        _name_sites(panels[1], layout.sites)
    if directional:
        _draw_side_views(figure, rows[1], sketch.beams)
    figure.colorbar(shades, ax=panels, shrink=0.7, aspect=30, pad=0.015, label="Roof height (m)")
    symbols = _symbols(world, sketch, layout)
    figure.legend(handles=symbols, loc="outside lower center", ncols=len(symbols), frameon=False, fontsize=9)
    return figure


def _symbols(world: World, sketch: Sketch, layout: Layout | None) -> list[Artist]:
    mounts = [mount for mount in _MOUNT_MARKERS if layout is not None and mount in layout.sites.mount]
    kinds = [True] if layout is None else [which.any() for which in _cell_kinds(layout.cells)]
    return [
        Line2D([], [], label="Sectors" if sketch.beams[0].name else "Base station", **_STATION),
        *([Line2D([], [], label="Listed site", marker="o", ms=5, **_SITE)] if layout is None else []),
        *(Line2D([], [], label=_MOUNT_LABELS[mount], marker=_MOUNT_MARKERS[mount], ms=5, **_SITE) for mount in mounts),
        *(
            Patch(color=colour, alpha=_CELL_ALPHA, lw=0, label=label)
            for (label, colour), shown in zip(_CELL_COLOURS.items(), kinds, strict=False)
            if shown
        ),
        Patch(facecolor=colours.BUILDING, edgecolor=colours.BUILDING_EDGE, label="Building"),
        *([] if world.mapped is None else [Patch(label="Beyond the data", **_UNMAPPED)]),
    ]


def _windows(sketch: Sketch, layout: Layout | None) -> dict[str, Window]:
    grid = sketch.grid
    target_m = grid.centres_m(*(np.argwhere(sketch.target).T + 1))
    sites_m = sketch.listed_sites_m if layout is None else layout.sites.position_m
    side_m, sectors_m = 1.04 * grid.size_m, np.array([beam.position_m for beam in sketch.beams])
    whole = Window(-side_m / 2, -side_m / 2, side_m)
    if np.abs(sectors_m).max() > side_m / 2:
        points_m = np.vstack([sectors_m, [[-side_m / 2] * 2, [side_m / 2] * 2]])
        whole = Window.around(points_m, 1.3 * _LOBE_SHARE * np.ptp(points_m, axis=0).max())
    return {
        f"Area: {grid.size_m:g} m in squares of {grid.cell_m:g} m, north up": whole,
        "Target and sites": Window.around(np.vstack([target_m, sites_m]), 1.5 * grid.cell_m),
    }


def _outline(footprint: Footprint) -> Outline:
    return Outline.make_compound_path(*(Outline(ring, closed=True) for ring in rings_of(footprint)))


def _draw_unmapped(axes: Axes, mapped: Footprint | None, window: Window) -> None:
    if mapped is not None and not (rest := repaired(shapely.difference(window.box, mapped))).is_empty:
        axes.add_patch(PathPatch(_outline(rest), **_UNMAPPED))


def _radius(antenna: Pattern, directions: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the gain as a share of a drawn pattern's radius, in decibels."""
    return np.clip(1 + 20 * np.log10(antenna.amplitude(directions) / antenna.peak_amplitude) / _DEPTH_DB, 0, 1)


def _directions(azimuth_deg: ArrayLike, up_deg: ArrayLike) -> NDArray[np.float64]:
    azimuth, up = (np.radians(angle).ravel() for angle in np.broadcast_arrays(azimuth_deg, up_deg))
    return np.column_stack([np.sin(azimuth) * np.cos(up), np.cos(azimuth) * np.cos(up), np.sin(up)])


def _from_above(antenna: Pattern) -> NDArray[np.float64]:
    """Return the greatest radius near the horizon, for each degree of azimuth."""
    up_deg = np.arange(-_BEAM_SPREAD_DEG, _BEAM_SPREAD_DEG + 1) - max(-60, min(antenna.downtilt_deg, 60))
    return _radius(antenna, _directions(np.arange(360)[:, None], up_deg)).reshape(360, -1).max(axis=1)


def _draw_beams(axes: Axes, beams: Sequence[Beam], window: Window) -> None:
    """Draw each sector's pattern as seen from above, with a line along its azimuth."""
    reach_m, around = _LOBE_SHARE * window.side_m, _directions(np.arange(360), 0)[:, :2]
    names: dict[Point, list[str]] = {}
    for beam, colour in zip(beams, itertools.cycle(_BEAM_COLOURS)):
        axes.plot(*beam.position_m, **_STATION)
        label_m = beam.position_m
        if type(beam.antenna) is not Pattern:
            outline_m = beam.position_m + reach_m * _from_above(beam.antenna)[:, None] * around
            axes.fill(*outline_m.T, facecolor=to_rgba(colour, 0.25), edgecolor=colour, lw=1.2, zorder=5.5)
            ahead_m = reach_m * _directions(beam.antenna.azimuth_deg, 0)[0, :2]
            axes.plot(*np.array([beam.position_m, beam.position_m + ahead_m]).T, color=colour, lw=1.2, zorder=5.5)
            label_m = tuple((beam.position_m + 1.1 * ahead_m).round())
        if beam.name:
            names.setdefault(label_m, []).append(beam.name[:24])
    box = {"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 1}
    for point, here in names.items():
        style: dict[str, Any] = {"ha": "center", "size": 8, "bbox": box, "parse_math": False, "zorder": 7}
        axes.annotate(", ".join(here), point, (0, 9), textcoords="offset points", **style).set_in_layout(False)


def _draw_side_views(figure: Figure, place: SubplotSpec, beams: Sequence[Beam]) -> None:
    """Draw the upright cut through the peak of each antenna, once for those that differ only in azimuth."""
    alike: dict[Pattern, list[int]] = {}
    for index, beam in enumerate(beams):
        if type(beam.antenna) is not Pattern:
            alike.setdefault(replace(beam.antenna, azimuth_deg=0), []).append(index)
    up_deg = np.arange(-180, 180.1, 0.5)
    cells = place.subgridspec(1, min(len(alike), _MOST_CUTS))
    for at, (antenna, users) in enumerate(list(alike.items())[:_MOST_CUTS]):
        axes, colour = figure.add_subplot(cells[at], polar=True), _BEAM_COLOURS[users[0] % len(_BEAM_COLOURS)]
        offsets_deg = np.array(sorted(range(-180, 180), key=abs))
        radius = _radius(antenna, _directions(offsets_deg[_from_above(antenna).round(3)[offsets_deg].argmax()], up_deg))
        axes.fill(np.radians(up_deg), radius, facecolor=to_rgba(colour, 0.25), edgecolor=colour, lw=1.2)
        axes.set_xticks(np.radians([0, 90, 180, 270]), ["front", "", "back", ""], size=7)
        axes.set_yticks([1 / 3, 2 / 3], ["−20", "−10 dB"], size=6)
        axes.set_ylim(0, 1)
        who = (beams[users[0]].name[:24] or "Base station") + f" and {len(users) - 1} more" * (len(users) > 1)
        down_deg = -np.median(up_deg[(radius >= radius.max() - 1e-9) & (np.abs(up_deg) <= 90)]) + 0.0
        peak = f"{20 * np.log10(antenna.peak_amplitude):.1f} dBi, {abs(down_deg):g}° {'up' if down_deg < 0 else 'down'}"
        axes.set_title(f"{who}\nfrom the side: {peak}", size=8, parse_math=False)


def _cell_kinds(cells: Cells) -> list[NDArray[np.bool_]]:
    return [cells.row > 0, cells.in_courtyard, cells.on_roof, cells.entry_loss_db > 0]


def _name_sites(axes: Axes, sites: Sites) -> None:
    listed = sites.rule == "file"
    for name, (x, y) in zip(sites.site_id[listed], sites.position_m[listed], strict=True):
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
    fills = [to_rgba(colour, _CELL_ALPHA) for colour in _CELL_COLOURS.values()]
    image = np.zeros((grid.count, grid.count, 4))
    if layout is None:
        image[sketch.target] = fills[0]
    else:
        cells = layout.cells
        for colour, which in zip(fills, _cell_kinds(cells), strict=True):
            image[cells.row[which] - 1, cells.column[which] - 1] = colour
        if np.ptp(cells.weight):
            image[cells.row - 1, cells.column - 1, 3] = 0.25 + 0.7 * np.sqrt(cells.weight / cells.weight.max())
        apart = np.abs(cells.position_m[:, :2] - grid.centres_m(cells.row, cells.column)).max(axis=1) > 0.3
        axes.plot(*cells.position_m[apart, :2].T, ".", color=_CELL_COLOURS["Indoors"], ms=3, zorder=4.5)
    (west, north), (east, south) = grid.corners_m(*[[1, grid.count + 1]] * 2)
    axes.imshow(image, extent=(west, east, south, north), interpolation="nearest", zorder=2)


def _draw_sites(axes: Axes, sketch: Sketch, layout: Layout | None, window: Window) -> None:
    position_m = sketch.listed_sites_m if layout is None else layout.sites.position_m
    size = float(np.clip(110 * sketch.grid.cell_m / window.side_m, 1.5 if len(position_m) > 100 else 5, 6))
    mounts = np.full(len(position_m), "mast") if layout is None else layout.sites.mount
    for mount, marker in _MOUNT_MARKERS.items():
        axes.plot(*position_m[mounts == mount].T, marker=marker, ms=size, **_SITE)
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
    for metres, name in ((axes.secondary_xaxis("top").xaxis, "x_m"), (axes.secondary_yaxis("right").yaxis, "y_m")):
        metres.set_tick_params(labelsize=7, colors="grey")
        metres.set_label_text(name, size=7, color="grey")
    west, south, side = window.west_m, window.south_m, window.side_m
    axes.set(xlim=(west, west + side), ylim=(south, south + side), aspect="equal", xlabel="Column", ylabel="Row")
