"""Coverage maps on matplotlib axes, in scene metres."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from irsplan.params.analysis import CREDIT
from irsplan.report import colours
from irsplan.report.colours import PowerScale

HALO = [withStroke(linewidth=2.5, foreground="white")]
_UNIT_SQUARE = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
BASE_STATION_STYLE: dict[str, Any] = {"marker": "^", "ms": 11, "color": colours.INK, "markeredgecolor": "white"}
_SURFACE_STYLE: dict[str, Any] = {"marker": "o", "ms": 10.5, "color": colours.SURFACE, "markeredgecolor": colours.INK}


@dataclass(frozen=True)
class SurfaceMark:
    """A surface as a map shows it."""

    x_m: float
    y_m: float
    azimuth_deg: float
    label: str


@dataclass(frozen=True)
class Window:
    """The square that a map shows."""

    west_m: float
    south_m: float
    side_m: float

    @classmethod
    def around(cls, points_m: NDArray[np.float64], padding_m: float) -> "Window":
        """Return the square that holds every point, with room to spare."""
        low, high = points_m[:, :2].min(axis=0), points_m[:, :2].max(axis=0)
        side = float((high - low).max()) * 1.08 + 2 * padding_m
        west, south = (low + high - side) / 2
        return cls(float(west), float(south), side)

    @classmethod
    def of_plan(
        cls,
        cell_position_m: NDArray[np.float64],
        cell_m: float,
        base_station_m: NDArray[np.float64],
        surfaces: Sequence[SurfaceMark],
    ) -> "Window":
        """Return the square that holds the cells, the base station and the surfaces."""
        others = np.array([base_station_m[:2], *([mark.x_m, mark.y_m] for mark in surfaces)])
        return cls.around(np.vstack([cell_position_m[:, :2], others]), cell_m)

    @property
    def box(self) -> shapely.Polygon:
        """The square as a shape."""
        return shapely.box(self.west_m, self.south_m, self.west_m + self.side_m, self.south_m + self.side_m)

    @property
    def scale_bar_m(self) -> float:
        """A round length of at most a quarter of the side."""
        decade = 10 ** math.floor(math.log10(self.side_m / 4))
        return max(step * decade for step in (1, 2, 5) if step * decade <= self.side_m / 4)


def draw_map(
    axes: Axes,
    *,
    footprints: Sequence[shapely.Geometry],
    base_station_m: NDArray[np.float64],
    cell_position_m: NDArray[np.float64],
    cell_m: float,
    power_dbm: NDArray[np.float64],
    scale: PowerScale,
    surfaces: Sequence[SurfaceMark] = (),
    title: str = "",
    window: Window | None = None,
) -> None:
    """Draw buildings, cells, base station and surfaces, with a scale bar and a north arrow.

    `power_dbm[cell]` is −∞ where there is no link. By default the window holds everything that is drawn.
    """
    if window is None:
        window = Window.of_plan(cell_position_m, cell_m, base_station_m, surfaces)
    squares = cell_squares(cell_position_m, cell_m)
    draw_buildings(axes, footprints, window, facecolor=colours.BUILDING, edgecolor="none")
    axes.add_collection(PolyCollection(list(squares), facecolors=scale.rgba(power_dbm), antialiased=False, lw=0))
    draw_buildings(axes, footprints, window, facecolor="none", edgecolor=colours.BUILDING_EDGE)
    axes.add_line(Line2D(base_station_m[:1], base_station_m[1:2], zorder=5, **BASE_STATION_STYLE))
    for mark in surfaces:
        _draw_surface(axes, mark)
    draw_frame(axes, window)
    axes.set_title(title, parse_math=False, fontsize=10)


def add_legend(
    figure: Figure, axes: Sequence[Axes], scale: PowerScale, *, surfaces: bool = True, credit: str = CREDIT
) -> None:
    """Give maps their dBm scale, their symbols and the data's credit. The figure needs `layout="constrained"`."""
    ticks = scale.ticks_dbm()
    labels = [f"{tick:.4g}".replace("-", "−") for tick in ticks]
    bar = figure.colorbar(scale.mappable(), ax=list(axes), shrink=0.8, aspect=28, pad=0.02)
    bar.set_ticks(ticks, labels=[f"≤ {labels[0]}", labels[1], f"{labels[2]}\nneeded", labels[3], f"≥ {labels[4]}"])
    bar.ax.tick_params(labelsize=8)
    bar.set_label("Received power (dBm)", fontsize=9)
    symbols = [
        Line2D([], [], linestyle="", label="Base station", **BASE_STATION_STYLE),
        *([Line2D([], [], linestyle="", label="Surface", **_SURFACE_STYLE)] if surfaces else []),
        Patch(facecolor=colours.BUILDING, edgecolor=colours.BUILDING_EDGE, label=credit),
    ]
    legend = figure.legend(handles=symbols, loc="outside lower center", ncols=3, frameon=False, fontsize=8)
    for label in legend.get_texts():
        label.set_parse_math(False)


def cell_squares(cell_position_m: NDArray[np.float64], cell_m: float) -> NDArray[np.float64]:
    """Return [cell, corner, 2], anticlockwise."""
    return cell_position_m[:, None, :2] + cell_m * _UNIT_SQUARE


def rings_of(footprint: shapely.Geometry) -> Iterable[NDArray[np.float64]]:
    """Return a footprint's closed rings: outlines anticlockwise, courtyards clockwise."""
    polygons = shapely.get_parts(shapely.orient_polygons(footprint))
    return map(shapely.get_coordinates, shapely.get_rings(polygons))


def draw_buildings(
    axes: Axes, footprints: Sequence[shapely.Geometry], window: Window, *, facecolor: str, edgecolor: str
) -> None:
    """Draw the footprints that the window shows."""
    box = window.box
    patches = [
        PathPatch(Outline.make_compound_path(*(Outline(ring, closed=True) for ring in rings_of(footprint))))
        for footprint in footprints
        if footprint.intersects(box)
    ]
    axes.add_collection(PatchCollection(patches, facecolor=facecolor, edgecolor=edgecolor, linewidth=0.4))


def _draw_surface(axes: Axes, mark: SurfaceMark) -> None:
    place = (mark.x_m, mark.y_m)
    azimuth = math.radians(mark.azimuth_deg)
    axes.annotate(
        "",
        place,
        xytext=(20 * math.sin(azimuth), 20 * math.cos(azimuth)),
        textcoords="offset points",
        arrowprops={"arrowstyle": "<|-", "color": colours.INK, "shrinkA": 0, "shrinkB": 0, "path_effects": HALO},
        zorder=5,
    )
    axes.add_line(Line2D([mark.x_m], [mark.y_m], zorder=6, **_SURFACE_STYLE))
    axes.text(*place, mark.label, ha="center", va="center_baseline", fontsize=7, zorder=7, parse_math=False)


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
