"""Maps on matplotlib figures, in scene metres: their parts, and the pictures of a whole area.

Whatever is drawn with a label is listed in its figure's legend.
"""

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
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke

from irsplan.arrays import Floats
from irsplan.files import write_bytes
from irsplan.mapping.area import Mapped
from irsplan.mapping.layers import Hole, Layers
from irsplan.model.findings import Place
from irsplan.radio.devices import PlacedDevice
from irsplan.report import colours, scenery
from irsplan.report.colours import Scale
from irsplan.report.scenery import SurfaceMark, Window
from irsplan.report.wording import percent
from irsplan.words import counted, one_line
from irsplan.world.model import World
from irsplan.world.shapes import as_array

HALO = [withStroke(linewidth=2.5, foreground="white")]
BASE_STATION_STYLE: dict[str, Any] = {"marker": "^", "ms": 11, "color": colours.INK, "mec": "white", "ls": ""}
DEVICE_STYLE: dict[str, Any] = {"marker": "o", "ms": 10.5, "color": colours.SURFACE, "mec": colours.INK, "ls": ""}
_NAME: dict[str, Any] = {"ha": "center", "va": "center_baseline", "size": 7, "parse_math": False, "in_layout": False}
_NO_STAMPS = {"png": {"Software": None}, "pdf": {"CreationDate": None, "Creator": None, "Producer": None}}
_WATER = "#cfe3f3"
_LETTERS_ACROSS = 48  # heights of a street's name in a map's side
_POINTS_ACROSS = 290  # about a map's side
_MOST_STREET_NAMES = 16
_EDGE_INCHES, _LINE_INCHES, _BAR_INCHES, _LEGEND_INCHES = 0.1, 0.3, 1.1, 0.45
_NUMBERED_HOLES = 10
_NAMED_SECTORS = 12  # with more, the names would hide the map
_UNUSED_OPACITY = 0.4
_CHANGE = Scale("Change (dB)", -10, 0, 10, is_goal=False)


class ShownFigure(Figure):
    """A figure that a notebook shows, though pyplot knows nothing of it."""

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, dpi=100)


def figure_bytes(figure: Figure, kind: str = "png", *, dpi: int = 150) -> bytes:
    """Render a figure as `png` or `pdf`, with equal bytes for equal content."""
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which is no reason to alarm anyone.
        warnings.filterwarnings("ignore", message="Glyph .* missing from|Matplotlib currently does not support")
        quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 1}} if kind == "png" else {}
        figure.savefig(buffer := io.BytesIO(), format=kind, dpi=dpi, metadata=_NO_STAMPS[kind], **quick)
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path, *, dpi: int = 150) -> None:
    """Write a figure in the format that the path's suffix names."""
    write_bytes(path, figure_bytes(figure, path.suffix[1:], dpi=dpi))


def sheet(
    name: str, rows: int, columns: int, panel_inches: tuple[float, float], *, bar_each: bool = True
) -> tuple[Figure, list[Axes]]:
    """Start a figure under a name, with its panels row by row. A colour bar fits beside each, or beside each row.

    Places are fixed, since a layout engine draws everything twice.
    """
    title = textwrap.wrap(one_line(name), 70, max_lines=2, placeholder="…")
    step = np.add(panel_inches, (_BAR_INCHES if bar_each else _EDGE_INCHES, _LINE_INCHES))
    corners = step * [(column, row) for row in range(rows)[::-1] for column in range(columns)]
    corners += _EDGE_INCHES, _LEGEND_INCHES
    size = corners.max(axis=0) + panel_inches + (_BAR_INCHES, _LINE_INCHES * (1 + len(title)))
    figure = ShownFigure(figsize=size)
    figure.suptitle("\n".join(title), y=1 - _EDGE_INCHES / size[1], parse_math=False, fontweight="bold")
    return figure, [figure.add_axes(tuple(np.ravel([corner, panel_inches] / size))) for corner in corners]


def add_scale(axes: Axes, scale: Scale) -> None:
    """Set a colour bar beside a panel. Matplotlib's own would take as long as the map."""
    ramp, inch = scale.ramp(), axes.figure.dpi / axes.bbox.width
    left, right, edges = 1 + 0.1 * inch, 1 + 0.25 * inch, np.linspace(0.1, 0.9, len(ramp) + 1)
    bands = [[(left, low), (right, low), (right, edges[-1]), (left, edges[-1])] for low in edges[:-1]]
    beside: dict[str, Any] = {"transform": axes.transAxes, "clip_on": False}
    axes.add_collection(PolyCollection(bands, facecolors=ramp, lw=0, **beside), autolim=False)
    low, below, middle, above, high = (f"{tick:.4g}".replace("-", "−") for tick in scale.ticks())
    labels = f"≤ {low}", below, middle + "\nneeded" * scale.is_goal, above, f"≥ {high}"
    for label, level in zip(labels, np.linspace(edges[0], edges[-1], 5), strict=True):
        axes.text(right + 0.05 * inch, level, label, size=8, va="center", **beside)
    axes.text(right + 0.6 * inch, 0.5, scale.title, size=9, va="center", rotation=90, **beside)


def add_symbols(figure: Figure, credit: str, others: Sequence[Patch | Line2D] = ()) -> None:
    """List what was drawn with a label, any others, and last the buildings with their credit."""
    buildings = Patch(facecolor=colours.BUILDING, edgecolor=colours.BUILDING_EDGE, label=credit or "Buildings")
    drawn = [symbol for axes in figure.axes for symbol in axes.get_legend_handles_labels()[0]]
    symbols = {str(symbol.get_label()): symbol for symbol in (*drawn, *others, buildings)}
    place: Any = "outside " * bool(figure.get_layout_engine()) + "lower center"
    for label in figure.legend(symbols.values(), symbols, loc=place, ncols=5, frameon=False, fontsize=8).get_texts():
        label.set_parse_math(False)


def draw_target(axes: Axes, place: Place, window: Window, centres_m: Floats, rgba: Floats, title: str) -> None:
    """Draw the buildings, some squares in their colours, and the masts."""
    buildings = footprints_in([solid.footprint for solid in place.world.solids], window)
    fill(axes, buildings, colours.BUILDING, zorder=0.9)
    squares = list(scenery.cell_squares(centres_m, place.cell_m))
    axes.add_collection(PolyCollection(squares, facecolors=rgba, antialiased=False, lw=0, zorder=1))
    fill(axes, buildings, "none", colours.BUILDING_EDGE, zorder=1.2)
    name = "Sector" if place.has_network else "Base station"
    axes.add_line(Line2D(*place.sectors_m.T[:2], zorder=5, label=name, **BASE_STATION_STYLE))
    draw_frame(axes, window, title)


def draw_devices(axes: Axes, marks: Iterable[SurfaceMark], noun: str) -> None:
    """Draw each with its label, and the way it faces."""
    for mark in marks:
        _draw_arrow(axes, mark)
        axes.add_line(Line2D([mark.x_m], [mark.y_m], zorder=6, label=noun.capitalize(), **DEVICE_STYLE))
        axes.text(mark.x_m, mark.y_m, mark.label, zorder=7, **_NAME)


def draw_world(
    axes: Axes, world: World, window: Window, avoid_m: Floats | None = None, apart_m: float = 0, *, over: bool = False
) -> None:
    """Draw relief, streets and trees: their areas under a zorder of 0.5, their lines and names over one of 1.

    Names keep `apart_m` from the points `avoid_m`. With `over`, streets are fine lines on top of the squares.
    """
    if ground := scenery.relief(world, window):
        shade: dict[str, Any] = {"cmap": "gray", "vmin": 0, "vmax": 1, "interpolation": "bilinear", "zorder": 0.1}
        axes.imshow(ground.light, extent=window.extent_m, origin="lower", **shade)
        label = f"Contours, {ground.step_m:g} m apart"
        axes.add_collection(LineCollection(ground.contours_m, colors=colours.CONTOUR, lw=0.35, zorder=1.1, label=label))
    if rings := scenery.water_rings(world):
        fill(axes, _outline(rings), _WATER, zorder=0.15)
    if rings := scenery.tree_rings(world):
        fill(axes, trees := _outline(rings), colours.TREES, zorder=0.3, label="Trees")
        fill(axes, trees, "none", colours.TREE_EDGE, zorder=1.1)
    lines = [shapely.get_coordinates(street.line) for street in world.streets]
    widths = [scenery.street_width_m(street) * _POINTS_ACROSS / window.side_m for street in world.streets]
    look: dict[str, Any] = {"colors": colours.STREET, "linewidths": widths, "capstyle": "round", "zorder": 0.2}
    if over:
        look |= {"colors": "white", "linewidths": np.divide(widths, 6), "alpha": 0.6, "zorder": 1.15}
    axes.add_collection(LineCollection(lines, **look), autolim=False)
    letter_m, avoid_m = window.side_m / _LETTERS_ACROSS, np.zeros((0, 2)) if avoid_m is None else avoid_m
    labels = scenery.placed(scenery.street_labels(world), window, letter_m, avoid_m, apart_m)
    halo = [withStroke(linewidth=1.4, foreground="white")]
    style: dict[str, Any] = _NAME | {"size": 5.5, "path_effects": halo, "zorder": 4}
    for text, x_m, y_m, angle_deg in labels[:_MOST_STREET_NAMES]:
        axes.text(x_m, y_m, text, rotation=angle_deg, rotation_mode="anchor", **style)


def draw_sectors(axes: Axes, marks: Iterable[SurfaceMark], window: Window) -> None:
    """Show where each sector points, and its name, but not its mast. Of too many, show none."""
    shown = [mark for mark in marks if window.holds(np.array([mark.x_m, mark.y_m]))]
    for mark in shown if len(shown) <= _NAMED_SECTORS else ():
        _draw_arrow(axes, mark)
        place = _towards(mark, 27) if mark.azimuth_deg is not None else _towards(mark, -12)
        axes.annotate(mark.label, weight="bold", path_effects=HALO, zorder=5, **place, **_NAME)


def draw_frame(axes: Axes, window: Window, title: str = "") -> None:
    """Fit the axes to the window, and add a title, a scale bar and a north arrow."""
    west, south, side = window.west_m, window.south_m, window.side_m
    axes.set(xlim=(west, west + side), ylim=(south, south + side), aspect="equal", xticks=[], yticks=[])
    axes.set_title(title, fontsize=10, y=1, parse_math=False)
    start, level, length = west + 0.04 * side, south + 0.035 * side, window.scale_bar_m
    halo = [withStroke(linewidth=4.5, foreground="white")]
    axes.plot([start, start + length], [level] * 2, color=colours.INK, lw=2, solid_capstyle="butt", path_effects=halo)
    axes.text(start + length / 2, level + 0.015 * side, f"{length:g} m", ha="center", fontsize=8, path_effects=HALO)
    axes.text(west + 0.99 * side, south + 0.99 * side, "↑\nN", ha="right", va="top", path_effects=HALO, zorder=8)


def footprints_in(footprints: Sequence[shapely.Geometry], window: Window) -> Outline:
    """Return them as one path, which a town needs. Its rings run so that footprints that overlap leave no gap."""
    shapes = as_array(footprints)
    parts = shapely.get_parts(shapely.orient_polygons(shapes[shapely.intersects(shapes, window.box)]))
    points, ring = shapely.get_coordinates(shapely.get_rings(parts), return_index=True)
    return Outline(points, np.where(np.diff(ring, prepend=-1), Outline.MOVETO, Outline.LINETO))


def fill(axes: Axes, outline: Outline, face: str, edge: str = "none", **style: Any) -> None:
    """Draw an outline."""
    axes.add_artist(PathPatch(outline, facecolor=face, edgecolor=edge, lw=0.4, in_layout=False, **style))


def _outline(rings: Iterable[Floats]) -> Outline:
    return Outline.make_compound_path(*(Outline(ring, closed=True) for ring in rings))


def _towards(mark: SurfaceMark, points: float) -> dict[str, Any]:
    """Place an annotation ahead of a mark."""
    azimuth = math.radians(mark.azimuth_deg or 0)
    ahead = points * math.sin(azimuth), points * math.cos(azimuth)
    return {"xy": (mark.x_m, mark.y_m), "xytext": ahead, "textcoords": "offset points"}


def _draw_arrow(axes: Axes, mark: SurfaceMark) -> None:
    if mark.azimuth_deg is not None:
        arrow = {"arrowstyle": "<|-", "color": colours.INK, "shrinkA": 0, "shrinkB": 0, "path_effects": HALO}
        axes.annotate("", arrowprops=arrow, in_layout=False, zorder=4.5, **_towards(mark, 20))


def area_window(place: Place) -> Window:
    """Return the square around the whole area, and the sectors among the buildings of its margin."""
    half_m, near = place.area.size_m / 2, np.abs(place.sectors_m[:, :2]).max(axis=1) <= place.area.reach_m
    return Window.around(np.vstack([[-half_m, -half_m], [half_m, half_m], place.sectors_m[near, :2]]), 0)


def sector_marks(place: Place) -> list[SurfaceMark]:
    """Return the sectors, which have names only in a network."""
    aims = [each.antenna.azimuth_deg if each.antenna.pattern in ("sector", "file") else None for each in place.sectors]
    return [
        SurfaceMark(x_m, y_m, aim, scenery.shortened(sector.sector_id) * place.has_network)
        for sector, (x_m, y_m, _), aim in zip(place.sectors, place.sectors_m.tolist(), aims, strict=True)
    ]


def coverage_figure(
    place: Place, layers: Layers, holes: Sequence[Hole], proposal: str = "", devices: Sequence[PlacedDevice] = ()
) -> Figure:
    """Draw the area's signal beside the streets, with the holes outlined and the worst numbered."""
    area = _AreaSheet(place, layers, 1, 6.9)
    area.signal(layers, holes, proposal, devices)
    return area.finished()


def layers_figure(place: Place, layers: Layers, devices: Sequence[PlacedDevice]) -> Figure:
    """Draw the SINR, the servers, and the rates both ways."""
    area, measures = _AreaSheet(place, layers, 2, 4), colours.measures(place, layers)
    palette = to_rgba_array([colours.server_colour(each) for each in (*range(len(layers.server_id)), -1)])
    area.panel(*measures["sinr"], "SINR", devices)
    servers = area.panel(palette[layers.server], None, "Best server", devices)
    if place.has_network:
        draw_sectors(servers, sector_marks(place), area.window)
    area.panel(*measures["rate"], "Downlink", devices)
    area.panel(*measures["uplink"], "Uplink", devices)
    return area.finished()


def change_figure(place: Place, mapped: Mapped) -> Figure:
    """Draw today beside the proposal, and below that what it does to the signal and the SINR."""
    change, area = mapped.change, _AreaSheet(place, mapped.layers, 2, 4.9)
    area.signal(mapped.today, mapped.holes_today, "", ())
    area.signal(mapped.layers, mapped.holes, mapped.proposal, mapped.devices)
    level = ("RSRP", change.rsrp_db) if place.link.goal_is_rsrp else ("power", change.power_db)
    for name, step_db in (level, ("SINR", change.sinr_db)):
        marked_db = np.where(np.abs(step_db) < 1, np.nan, step_db)
        area.panel(marked_db, _CHANGE, f"Changes of {name} by 1 dB or more", mapped.devices)
    return area.finished()


class _AreaSheet:
    """A figure with so many maps of the area `across` and down, filled row by row."""

    def __init__(self, place: Place, layers: Layers, across: int, inches: float) -> None:
        self._place, self._layers, self.window = place, layers, area_window(place)
        self._figure, self._free = sheet(place.area.name, across, across, (inches, inches))
        self._buildings = footprints_in([solid.footprint for solid in place.world.solids], self.window)

    def panel(self, values: Floats, scale: Scale | None, title: str, devices: Sequence[PlacedDevice]) -> Axes:
        """Draw [row, column] values with their scale, or else colours. Ground that nobody uses is paler."""
        axes, layers, masts_m = self._free.pop(0), self._layers, np.unique(self._place.sectors_m[:, :2], axis=0)
        if scale:
            add_scale(axes, scale)
        opacity = np.where(layers.used[..., None], 1, [1, 1, 1, _UNUSED_OPACITY]) * layers.outdoors[..., None]
        (west, north), (east, south) = layers.grid.corners_m(*[[1, layers.grid.count + 1]] * 2)
        pixels = (255 * opacity * (scale.rgba(values) if scale else values)).astype(np.uint8)
        axes.imshow(pixels, extent=(west, east, south, north), interpolation="none", zorder=1)
        fill(axes, self._buildings, colours.BUILDING, zorder=1.2)
        style = BASE_STATION_STYLE | {"ms": 7} if len(masts_m) > _NAMED_SECTORS else BASE_STATION_STYLE
        axes.add_line(Line2D(*masts_m.T, zorder=5, label="Mast", **style))
        if places_m := [(each.x_m, each.y_m) for each in devices]:
            axes.add_line(Line2D(*np.transpose(places_m), zorder=6, label="Device", **DEVICE_STYLE)).set_markersize(6)
        draw_frame(axes, self.window, title)
        return axes

    def signal(self, layers: Layers, holes: Sequence[Hole], proposal: str, devices: Sequence[PlacedDevice]) -> None:
        """Draw the goal's measure, the streets and the holes: today, or with a proposal."""
        place, worst, when = self._place, holes[:_NUMBERED_HOLES], f"With {proposal}" if proposal else "Today"
        title = f"{when}: {percent(layers.coverage)} of the used ground covered, {counted(len(holes), 'hole')}"
        axes = self.panel(*colours.measures(place, layers)["level"], title, devices)
        marks_m = np.vstack([place.sectors_m[:, :2], *(hole.centre_m for hole in worst)])
        draw_world(axes, place.world, self.window, marks_m, over=True)
        for some, width in ((holes[_NUMBERED_HOLES:], 0.35), (worst, 1.1)):
            rings = [ring for hole in some for ring in scenery.rings_of(hole.outline)]
            lines = LineCollection(rings, colors=colours.INK, lw=width, zorder=3, label="Hole")
            axes.add_collection(lines, autolim=False)
        badge = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "lw": 0.6}
        for hole in worst:
            axes.text(hole.centre_m[0], hole.centre_m[1], str(hole.rank), bbox=badge, zorder=7, **_NAME)

    def finished(self) -> Figure:
        """Add the legend."""
        unused = Patch(facecolor=colours.AFTER, alpha=_UNUSED_OPACITY, label="Paler: unused")
        has_unused = (self._layers.outdoors > self._layers.used).any()
        add_symbols(self._figure, self._place.credit, [unused] if has_unused else [])
        return self._figure
