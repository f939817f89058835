"""Maps on matplotlib figures, in scene metres."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke

from irsplan.files import write_bytes
from irsplan.layout.sectors import Sector
from irsplan.params.plan import CREDIT
from irsplan.params.world import Area
from irsplan.report import colours, scenery
from irsplan.report.colours import Scale
from irsplan.report.scenery import Floats, SurfaceMark, Window, cell_squares, rings_of
from irsplan.report.wording import one_line
from irsplan.world.model import World
from irsplan.world.shapes import as_array

_NO_STAMPS = {"png": {"Software": None}, "pdf": {"CreationDate": None, "Creator": None, "Producer": None}}


class ShownFigure(Figure):
    """A figure that a notebook shows, though pyplot knows nothing of it."""

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, dpi=100)


def figure_bytes(figure: Figure, kind: str = "png", *, dpi: int = 150) -> bytes:
    """Render a figure as `png` or `pdf`."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which is no reason to alarm anyone.
        warnings.filterwarnings("ignore", message="Glyph .* missing from|Matplotlib currently does not support")
        quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 2}} if kind == "png" else {}
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=_NO_STAMPS[kind], **quick)
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path, *, dpi: int = 150) -> None:
    """Write a figure in the format that the path's suffix names."""
    write_bytes(path, figure_bytes(figure, path.suffix[1:], dpi=dpi))


HALO = [withStroke(linewidth=2.5, foreground="white")]
BASE_STATION_STYLE: dict[str, Any] = {"marker": "^", "ms": 11, "color": colours.INK, "markeredgecolor": "white"}
DEVICE_STYLE: dict[str, Any] = {"marker": "o", "ms": 10.5, "color": colours.SURFACE, "markeredgecolor": colours.INK}
BAR_BESIDE = {"shrink": 0.8, "aspect": 28, "pad": 0.02}
_WATER = "#cfe3f3"
_LETTERS_ACROSS = 48  # heights of a street's name in a map's side
_POINTS_ACROSS = 290  # about a map's side
_MOST_STREET_NAMES = 16


def draw_map(
    axes: Axes,
    *,
    footprints: Sequence[shapely.Geometry],
    base_station_m: Floats,
    cell_position_m: Floats,
    cell_m: float,
    power_dbm: Floats,
    scale: Scale,
    surfaces: Sequence[SurfaceMark] = (),
    title: str = "",
    window: Window | None = None,
) -> None:
    """Draw buildings, cells, transmitters ([3] or [sector, 3]) and devices, with a scale bar and a north arrow.

    `power_dbm[cell]` is −∞ where there is no link. By default the window holds everything that is drawn.
    """
    if window is None:
        window = Window.of_plan(cell_position_m, cell_m, base_station_m, surfaces)
    outlines, squares = _outlines(footprints, window), list(cell_squares(cell_position_m, cell_m))
    fill(axes, outlines, facecolor=colours.BUILDING, edgecolor="none", zorder=0.9)
    axes.add_collection(PolyCollection(squares, facecolors=scale.rgba(power_dbm), antialiased=False, lw=0, zorder=1))
    fill(axes, outlines, facecolor="none", edgecolor=colours.BUILDING_EDGE, zorder=1.2)
    x_m, y_m, _ = np.reshape(base_station_m, (-1, 3)).T
    axes.add_line(Line2D(x_m, y_m, zorder=5, linestyle="", **BASE_STATION_STYLE))
    for mark in surfaces:
        _draw_arrow(axes, mark)
        axes.add_line(Line2D([mark.x_m], [mark.y_m], zorder=6, **DEVICE_STYLE))
        axes.text(mark.x_m, mark.y_m, mark.label, ha="center", va="center_baseline", size=7, zorder=7, parse_math=False)
    draw_frame(axes, window)
    axes.set_title(title, parse_math=False, fontsize=10)


def draw_world(
    axes: Axes, world: World, window: Window, avoid_m: Floats | None = None, apart_m: float = 0, *, over: bool = False
) -> None:
    """Draw relief, streets and trees: their areas under a zorder of 0.5, their lines and names over one of 1.

    Names keep `apart_m` from the points `avoid_m`. With `over`, streets are fine lines on top of the squares.
    """
    if ground := scenery.relief(world, window):
        shade: dict[str, Any] = {"cmap": "gray", "vmin": 0, "vmax": 1, "interpolation": "bilinear", "zorder": 0.1}
        axes.imshow(ground.light, extent=window.extent_m, origin="lower", **shade)
        axes.add_collection(LineCollection(ground.contours_m, colors=colours.CONTOUR, lw=0.35, zorder=1.1))
    if rings := scenery.water_rings(world):
        fill(axes, [_outline(rings)], facecolor=_WATER, edgecolor="none", zorder=0.15)
    if rings := scenery.tree_rings(world):
        fill(axes, [_outline(rings)], facecolor=colours.TREES, edgecolor="none", zorder=0.3)
        fill(axes, [_outline(rings)], facecolor="none", edgecolor=colours.TREE_EDGE, zorder=1.1)
    lines = [shapely.get_coordinates(street.line) for street in world.streets]
    widths = [scenery.street_width_m(street) * _POINTS_ACROSS / window.side_m for street in world.streets]
    look: dict[str, Any] = {"colors": colours.STREET, "linewidths": widths, "capstyle": "round", "zorder": 0.2}
    if over:
        look |= {"colors": "white", "linewidths": np.divide(widths, 6), "alpha": 0.6, "zorder": 1.15}
    axes.add_collection(LineCollection(lines, **look), autolim=False)
    letter_m, avoid_m = window.side_m / _LETTERS_ACROSS, np.zeros((0, 2)) if avoid_m is None else avoid_m
    labels = scenery.placed(scenery.street_labels(world), window, letter_m, avoid_m, apart_m)
    for text, x_m, y_m, angle_deg in labels[:_MOST_STREET_NAMES]:
        style: dict[str, Any] = {"ha": "center", "va": "center", "size": 5.5, "parse_math": False, "in_layout": False}
        halo = [withStroke(linewidth=1.4, foreground="white")]
        axes.text(x_m, y_m, text, rotation=angle_deg, rotation_mode="anchor", path_effects=halo, zorder=4, **style)


def sector_mark(sector: Sector, x_m: float, y_m: float, *, named: bool = True) -> SurfaceMark:
    """Return a sector as a map shows it."""
    azimuth_deg = None if sector.antenna.pattern == "isotropic" else sector.antenna.azimuth_deg
    return SurfaceMark(x_m, y_m, azimuth_deg, scenery.shortened(sector.sector_id) * named)


def area_window(area: Area, stations_m: Floats) -> Window:
    """Return the square around the whole area, and the sectors among the buildings of its margin."""
    half_m, near = area.size_m / 2, np.abs(stations_m[:, :2]).max(axis=1) <= area.reach_m
    return Window.around(np.vstack([[-half_m, -half_m], [half_m, half_m], stations_m[near, :2]]), 0)


def titled_figure(name: str, size_inches: Any, layout: Any = "constrained") -> Figure:
    """Start a figure under the area's name, which is never read as mathematics."""
    figure, title = ShownFigure(figsize=size_inches, layout=layout), one_line(name)
    figure.suptitle(textwrap.fill(title, 70, max_lines=2, placeholder="…"), parse_math=False, fontweight="bold")
    return figure


def draw_sectors(axes: Axes, marks: Sequence[SurfaceMark], window: Window) -> None:
    """Show where each sector points, and its name. The mast itself is drawn by `draw_map`."""
    for mark in marks:
        if window.holds(np.array([mark.x_m, mark.y_m])):
            _draw_arrow(axes, mark)
            azimuth = math.radians(180 if mark.azimuth_deg is None else mark.azimuth_deg)
            reach = 12 if mark.azimuth_deg is None else 27
            axes.annotate(
                mark.label,
                (mark.x_m, mark.y_m),
                xytext=(reach * math.sin(azimuth), reach * math.cos(azimuth)),
                textcoords="offset points",
                ha="center",
                va="center",
                size=7,
                weight="bold",
                parse_math=False,
                path_effects=HALO,
                in_layout=False,
                zorder=5,
            )


def add_legend(
    figure: Figure,
    axes: Sequence[Axes],
    scale: Scale,
    *,
    credit: str = CREDIT,
    station: str = "Base station",
    device: str = "Surface",
    others: Sequence[Line2D | Patch] = (),
) -> None:
    """Give maps their scale, their symbols and the data's credit. The figure needs `layout="constrained"`."""
    add_scale(figure, scale, ax=list(axes), **BAR_BESIDE)
    symbols = [
        Line2D([], [], linestyle="", label=station, **BASE_STATION_STYLE),
        *([Line2D([], [], linestyle="", label=device, **DEVICE_STYLE)] if device else []),
        *others,
    ]
    add_symbols(figure, symbols, credit, "outside lower center")


def add_symbols(figure: Figure, symbols: Sequence[Line2D | Patch], credit: str, place: Any) -> None:
    """List some symbols, and last the buildings with their credit."""
    buildings = Patch(facecolor=colours.BUILDING, edgecolor=colours.BUILDING_EDGE, label=credit or "Buildings")
    legend = figure.legend(handles=[*symbols, buildings], loc=place, ncols=5, frameon=False, fontsize=8)
    for label in legend.get_texts():
        label.set_parse_math(False)


def add_scale(figure: Figure, scale: Scale, **place: Any) -> None:
    """Set a colour bar, placed as `Figure.colorbar` is told."""
    low, below, middle, above, high = (f"{tick:.4g}".replace("-", "−") for tick in scale.ticks())
    bar = figure.colorbar(scale.mappable(), **place)
    bar.set_ticks(scale.ticks(), labels=[f"≤ {low}", below, middle + "\nneeded" * scale.is_goal, above, f"≥ {high}"])
    bar.ax.tick_params(labelsize=8)
    bar.set_label(scale.title, fontsize=9)


def world_symbols(world: World, window: Window) -> list[Line2D | Patch]:
    """Return the legend's entries for what `draw_world` drew."""
    symbols: list[Line2D | Patch] = []
    if scenery.tree_rings(world):
        symbols.append(Patch(facecolor=colours.TREES, edgecolor=colours.TREE_EDGE, label="Trees"))
    if ground := scenery.relief(world, window):
        symbols.append(Line2D([], [], color=colours.CONTOUR, lw=0.8, label=f"Contours, {ground.step_m:g} m apart"))
    return symbols


def draw_buildings(axes: Axes, footprints: Sequence[shapely.Geometry], window: Window, **style: Any) -> None:
    """Draw the footprints that the window shows."""
    fill(axes, _outlines(footprints, window), **style)


def building_outline(footprints: Sequence[shapely.Geometry], window: Window) -> Outline:
    """Return them as one path, which a town needs. Its rings run so that footprints that overlap leave no gap."""
    shapes = as_array(footprints)
    parts = shapely.get_parts(shapely.orient_polygons(shapes[shapely.intersects(shapes, window.box)]))
    points, ring = shapely.get_coordinates(shapely.get_rings(parts), return_index=True)
    return Outline(points, np.where(np.diff(ring, prepend=-1), Outline.MOVETO, Outline.LINETO))


def _outlines(footprints: Sequence[shapely.Geometry], window: Window) -> list[Outline]:
    box = window.box
    return [_outline(rings_of(footprint)) for footprint in footprints if footprint.intersects(box)]


def _outline(rings: Iterable[Floats]) -> Outline:
    return Outline.make_compound_path(*(Outline(ring, closed=True) for ring in rings))


def fill(axes: Axes, outlines: Sequence[Outline], **style: Any) -> None:
    """Draw some outlines."""
    axes.add_collection(PathCollection(outlines, linewidth=0.4, **style), autolim=False)


def _draw_arrow(axes: Axes, mark: SurfaceMark) -> None:
    if mark.azimuth_deg is not None:
        azimuth = math.radians(mark.azimuth_deg)
        axes.annotate(
            "",
            (mark.x_m, mark.y_m),
            xytext=(20 * math.sin(azimuth), 20 * math.cos(azimuth)),
            textcoords="offset points",
            arrowprops={"arrowstyle": "<|-", "color": colours.INK, "shrinkA": 0, "shrinkB": 0, "path_effects": HALO},
            in_layout=False,
            zorder=4.5,
        )


def draw_frame(axes: Axes, window: Window) -> None:
    """Fit the axes to the window, and add a scale bar and a north arrow."""
    west, south, side = window.west_m, window.south_m, window.side_m
    axes.set(xlim=(west, west + side), ylim=(south, south + side), aspect="equal", xticks=[], yticks=[])
    start, level, length = west + 0.04 * side, south + 0.035 * side, window.scale_bar_m
    halo = [withStroke(linewidth=4.5, foreground="white")]
    axes.plot([start, start + length], [level] * 2, color=colours.INK, lw=2, solid_capstyle="butt", path_effects=halo)
    axes.text(start + length / 2, level + 0.015 * side, f"{length:g} m", ha="center", fontsize=8, path_effects=HALO)
    axes.annotate(
        "N",
        (0.955, 0.98),
        xytext=(0, -28),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="center",
        fontsize=9,
        path_effects=HALO,
        arrowprops={"arrowstyle": "-|>", "color": colours.INK, "path_effects": HALO},
    )
