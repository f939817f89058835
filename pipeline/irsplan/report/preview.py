"""A picture of the layout, with numbered rows and columns, for choosing sectors, a target and sites."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm, to_rgba
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from irsplan.arrays import Floats
from irsplan.layout.model import CellGrid, Cells, Layout, Point, Sites
from irsplan.layout.sectors import Sector
from irsplan.layout.target import Request
from irsplan.model.inputs import Inputs
from irsplan.radio.antennas import Pattern
from irsplan.report import colours, maps
from irsplan.report.scenery import Window
from irsplan.world.model import World
from irsplan.world.shapes import repaired

_HEIGHTS = LinearSegmentedColormap.from_list("heights", ["#f0f0f0", "#404040"])
_TARGET, _CELL_KINDS = "#56b4e9", {"In a courtyard": "#cc79a7", "On a low roof": "#009e73", "Indoors": "#0072b2"}
_CELL_ALPHA = 0.65
_STATION: dict[str, Any] = {"marker": "^", "ms": 13, "color": "#d55e00", "mec": "white", "ls": "", "zorder": 6}
_MOUNT_MARKS = {
    "": ("o", "Listed mount"),
    "mast": ("o", "On a new mast"),
    "wall": ("s", "On a wall"),
    "pole": ("D", "On a pole"),
    "roof": ("P", "Above a roof"),
}
_BEAM_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#000000")
_SITE: dict[str, Any] = {"color": colours.SURFACE, "mec": colours.INK, "mew": 0.5, "ls": "", "zorder": 5}
_MOST_NAMES = 40
_MOST_GRID_LINES = 120
_MOST_FACINGS = 600
_MOST_CUTS = 6
_DEPTH_DB = 30  # from the rim of a drawn pattern to its centre
_BEAM_SPREAD_DEG = 25  # the most that an electrical tilt lowers a beam
_LOBE_SHARE = 0.09  # of a map's side
_NAME: dict[str, Any] = {"textcoords": "offset points", "parse_math": False, "in_layout": False, "zorder": 7}

_Beams = Sequence[tuple[Sector, Pattern]]  # Only the sectors of a table have names.


def draw_preview(world: World, inputs: Inputs, layout: Layout | None) -> Figure:
    """Draw the whole area, beside it the target from close by, and below them the antennas from the side.

    Without a layout, it shows what the parameters ask for.
    """
    grid, beams = inputs.target.grid, list(zip(inputs.sectors, inputs.antennas(), strict=True))
    has_cuts = any(type(antenna) is not Pattern for _, antenna in beams)
    figure = Figure(figsize=(14, 9.6 if has_cuts else 7.4), layout="constrained")
    figure.suptitle(inputs.params.area.name, parse_math=False, wrap=False)
    rows = figure.add_gridspec(1 + has_cuts, 1, height_ratios=[3.2, 1][: 1 + has_cuts])
    halves = rows[0].subgridspec(1, 2)
    panels = [figure.add_subplot(halves[at]) for at in range(2)]
    shades = ScalarMappable(PowerNorm(0.5, 0, max([30, *(solid.height_m for solid in world.solids)])), _HEIGHTS)
    listed_m = np.reshape([site.position for site in inputs.site_list.sites], (-1, 2))
    sites_m = listed_m if layout is None else layout.sites.position_m
    target_m = grid.centres_m(*(np.argwhere(inputs.target.mask).T + 1))
    windows = _whole_window(grid, beams), Window.around(np.vstack([target_m, sites_m]), 1.5 * grid.cell_m)
    titles = f"Area: {grid.size_m:g} m in squares of {grid.cell_m:g} m, north up", "Target and mounts"
    for axes, window, title in zip(panels, windows, titles, strict=True):
        _draw_place(axes, world, shades, window)
        _draw_beams(axes, beams, window)
        _draw_sites(axes, inputs, sites_m, layout.sites if layout else None, window)
        symbols = _draw_cells(axes, inputs.target, layout.cells if layout else None)
        _draw_grid(axes, grid, window)
        axes.set_title(title, fontsize=10)
    if layout is not None and len(listed_m) <= _MOST_NAMES:
        for at in np.flatnonzero(layout.sites.rule == "file"):
            panels[1].annotate(layout.sites.site_id[at][:24], tuple(sites_m[at]), (5, 4), size=7, **_NAME)
    if has_cuts:
        _draw_side_views(figure, rows[1], beams)
    figure.colorbar(shades, ax=panels, shrink=0.7, aspect=30, pad=0.015, label="Roof height (m)")
    maps.add_symbols(figure, inputs.params.credit, symbols)
    return figure


def _whole_window(grid: CellGrid, beams: _Beams) -> Window:
    half_m, sectors_m = 0.52 * grid.size_m, np.array([sector.position for sector, _ in beams])
    if np.abs(sectors_m).max() <= half_m:
        return Window(-half_m, -half_m, 2 * half_m)
    points_m = np.vstack([sectors_m, [[-half_m] * 2, [half_m] * 2]])
    return Window.around(points_m, 1.3 * _LOBE_SHARE * np.ptp(points_m, axis=0).max())


def _draw_place(axes: Axes, world: World, shades: ScalarMappable, window: Window) -> None:
    maps.draw_world(axes, world, window)
    if world.mapped is not None and (rest := repaired(window.box - world.mapped)):
        hatched = {"hatch": "//", "zorder": 0.5, "label": "Beyond the data"}
        maps.fill(axes, maps.footprints_in([rest], window), "none", "#e69f00", **hatched)
    lowest_first = sorted(world.solids, key=lambda solid: solid.height_m)
    alike = itertools.groupby(lowest_first, key=lambda solid: solid.height_m)
    outlines = {height_m: maps.footprints_in([one.footprint for one in solids], window) for height_m, solids in alike}
    fills = shades.to_rgba(np.array(list(outlines)))
    axes.add_collection(PathCollection([*outlines.values()], facecolors=fills, ec=colours.BUILDING_EDGE, lw=0.4))


def _radius(antenna: Pattern, directions: Floats) -> Floats:
    """Return the gain as a share of a drawn pattern's radius, in decibels."""
    return np.clip(1 + 20 * np.log10(antenna.amplitude(directions) / antenna.peak_amplitude) / _DEPTH_DB, 0, 1)


def _directions(azimuth_deg: ArrayLike, up_deg: ArrayLike) -> Floats:
    azimuth, up = (np.radians(angle).ravel() for angle in np.broadcast_arrays(azimuth_deg, up_deg))
    return np.column_stack([np.sin(azimuth) * np.cos(up), np.cos(azimuth) * np.cos(up), np.sin(up)])


def _from_above(antenna: Pattern) -> Floats:
    """Return the greatest radius near the horizon, for each degree of azimuth."""
    up_deg = np.arange(-_BEAM_SPREAD_DEG, _BEAM_SPREAD_DEG + 1) - max(-60, min(antenna.downtilt_deg, 60))
    return _radius(antenna, _directions(np.arange(360)[:, None], up_deg)).reshape(360, -1).max(axis=1)


def _draw_beams(axes: Axes, beams: _Beams, window: Window) -> None:
    """Draw each sector's pattern as seen from above, with a line along its azimuth."""
    reach_m, around = _LOBE_SHARE * window.side_m, _directions(np.arange(360), 0)[:, :2]
    names: dict[Point, list[str]] = {}
    for (sector, antenna), colour in zip(beams, itertools.cycle(_BEAM_COLOURS)):
        axes.plot(*(label_m := sector.position), label="Sectors" if sector.place else "Base station", **_STATION)
        if type(antenna) is not Pattern:
            outline_m = sector.position + reach_m * _from_above(antenna)[:, None] * around
            axes.fill(*outline_m.T, facecolor=to_rgba(colour, 0.25), edgecolor=colour, lw=1.2, zorder=5.5)
            ahead_m = reach_m * _directions(antenna.azimuth_deg, 0)[0, :2]
            axes.plot(*np.array([sector.position, sector.position + ahead_m]).T, color=colour, lw=1.2, zorder=5.5)
            label_m = tuple((sector.position + 1.1 * ahead_m).round())
        if sector.place:
            names.setdefault(label_m, []).append(sector.sector_id[:24])
    box = {"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 1}
    for point, here in names.items():
        axes.annotate(", ".join(here), point, (0, 9), ha="center", size=8, bbox=box, **_NAME)


def _draw_side_views(figure: Figure, place: SubplotSpec, beams: _Beams) -> None:
    """Draw the upright cut through the peak of each antenna, once for those that differ only in azimuth."""
    alike: dict[Pattern, list[int]] = {}
    for index, (_, antenna) in enumerate(beams):
        if type(antenna) is not Pattern:
            alike.setdefault(replace(antenna, azimuth_deg=0), []).append(index)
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
        first, others = beams[users[0]][0], len(users) - 1
        who = (first.sector_id[:24] if first.place else "Base station") + f" and {others} more" * bool(others)
        down_deg = -np.median(up_deg[(radius >= radius.max() - 1e-9) & (np.abs(up_deg) <= 90)]) + 0.0
        peak = f"{20 * np.log10(antenna.peak_amplitude):.1f} dBi, {abs(down_deg):g}° {'up' if down_deg < 0 else 'down'}"
        axes.set_title(f"{who}\nfrom the side: {peak}", size=8, parse_math=False)


def _draw_cells(axes: Axes, asked: Request, cells: Cells | None) -> list[Patch]:
    """Return the symbols of the kinds of square that were drawn. A heavier square is darker."""
    grid, image = asked.grid, np.zeros((asked.grid.count, asked.grid.count, 4))
    symbols = [Patch(color=_TARGET, alpha=_CELL_ALPHA, lw=0, label="Target square")]
    image[asked.mask if cells is None else (cells.row - 1, cells.column - 1)] = to_rgba(_TARGET, _CELL_ALPHA)
    if cells is not None:
        kinds = cells.in_courtyard, cells.on_roof, cells.entry_loss_db > 0
        for which, (label, colour) in zip(kinds, _CELL_KINDS.items(), strict=True):
            image[cells.row[which] - 1, cells.column[which] - 1] = to_rgba(colour, _CELL_ALPHA)
            symbols += [Patch(color=colour, alpha=_CELL_ALPHA, lw=0, label=label)] if which.any() else []
        if np.ptp(cells.weight):
            image[cells.row - 1, cells.column - 1, 3] = 0.25 + 0.7 * np.sqrt(cells.weight / cells.weight.max())
        apart = np.abs(cells.position_m[:, :2] - grid.centres_m(cells.row, cells.column)).max(axis=1) > 0.3
        axes.plot(*cells.position_m[apart, :2].T, ".", color=_CELL_KINDS["Indoors"], ms=3, zorder=4.5)
    (west, north), (east, south) = grid.corners_m(*[[1, grid.count + 1]] * 2)
    axes.imshow(image, extent=(west, east, south, north), interpolation="nearest", zorder=2)
    return symbols


def _draw_sites(axes: Axes, inputs: Inputs, position_m: Floats, sites: Sites | None, window: Window) -> None:
    size = float(np.clip(110 * inputs.params.grid.cell_m / window.side_m, 1.5 if len(position_m) > 100 else 5, 6))
    mounts = np.full(len(position_m), "") if sites is None else sites.mount
    for mount in np.unique(mounts):
        marker, label = _MOUNT_MARKS[mount]
        axes.plot(*position_m[mounts == mount].T, marker=marker, ms=size, label=label, **_SITE)
    if sites is not None and len(position_m) <= _MOST_FACINGS:
        own_deg, length_m = inputs.site_list.azimuths, size * window.side_m / 330
        lines = [
            [foot_m, foot_m + length_m * ahead[:2]]
            for name, foot_m, facing_deg in zip(sites.site_id, position_m, sites.facing_deg, strict=True)
            for ahead in _directions(own_deg.get(name, facing_deg), 0)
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
    axes.set(xlim=window.extent_m[:2], ylim=window.extent_m[2:], aspect="equal", xlabel="Column", ylabel="Row")
