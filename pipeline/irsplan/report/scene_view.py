"""The scene in three dimensions, with the plan's surfaces and the power that they bring."""

import math

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from irsplan.report import colours
from irsplan.report.canvas import Canvas
from irsplan.report.findings import Findings
from irsplan.report.maps import BASE_STATION_STYLE, HALO, add_legend, cell_squares, rings_of
from irsplan.report.pictures import target_window, titled_figure
from irsplan.report.surfaces import SurfaceDetails, surface_details
from irsplan.world.solids import Solid

_UP = (0.0, 0.0, 1.0)
_SUN = np.array([-0.8, -0.6, 0.0])
_GROUND_RGB = (0.93, 0.93, 0.91)
_ROOF_RGB = (0.86, 0.86, 0.86)
_CELL_LIFT_M = 0.05
_OCTANTS = (
    *("north-north-east", "east-north-east", "east-south-east", "south-south-east"),
    *("south-south-west", "west-south-west", "west-north-west", "north-north-west"),
)
_FLAG_POINTS = 24
_HEADROOM_PIXELS = 120  # for a surface's flag


def scene_picture(findings: Findings) -> Figure:
    """Draw the target from the base station's side, which most surfaces face, with each at its true size."""
    ground = target_window(findings).box
    solids = [solid for solid in findings.solids if solid.footprint.intersects(ground)]
    surfaces, base_station = surface_details(findings), findings.layout.base_station_m
    top_m = max(base_station[2], *(each.height_m for each in solids), *(each.height_m for each in surfaces), 1)
    corners = shapely.get_coordinates(ground)
    extent = np.vstack([_at_height(corners, 0), _at_height(corners, top_m)])
    azimuth_deg, compass_point = _viewpoint(findings)
    canvas = Canvas(extent, width=2000, azimuth_deg=azimuth_deg, elevation_deg=52)
    canvas.fill([_at_height(corners, 0)], _UP, _GROUND_RGB)
    for solid in solids:
        _draw_solid(canvas, solid, ground)
    _draw_cells(canvas, findings)

    figure = titled_figure(findings, (9, 6.6))
    axes = figure.subplots()
    axes.imshow(canvas.picture())
    axes.set_ylim(top=min(canvas.top_row, *canvas.project(_tops_m(base_station, surfaces))[:, 1]) - _HEADROOM_PIXELS)
    axes.set_axis_off()
    axes.set_title(f"The plan, seen from the {compass_point}", fontsize=10)
    _draw_mast(axes, canvas, base_station)
    axes.plot(*canvas.project(base_station)[:2], **BASE_STATION_STYLE)
    for surface in surfaces:
        _draw_surface(axes, canvas, surface)
    add_legend(figure, [axes], findings.scale, credit=findings.params.report.credit)
    return figure


def _viewpoint(findings: Findings) -> tuple[float, str]:
    east, north, _ = findings.layout.base_station_m - findings.layout.cells.position_m.mean(axis=0)
    octant = math.floor(math.degrees(math.atan2(east, north)) / 45) % 8
    return 45 * octant + 22.5, _OCTANTS[octant]


def _tops_m(base_station_m: NDArray[np.float64], surfaces: list[SurfaceDetails]) -> NDArray[np.float64]:
    return np.array([base_station_m, *([each.x_m, each.y_m, each.height_m] for each in surfaces)])


def _at_height(ring: NDArray[np.float64], height_m: float) -> NDArray[np.float64]:
    return np.column_stack([ring, np.full(len(ring), height_m)])


def _draw_solid(canvas: Canvas, solid: Solid, ground: shapely.Polygon) -> None:
    for piece in shapely.get_parts(solid.footprint & ground):
        rings = list(rings_of(piece)) if piece.area else []
        for ring in rings:
            for edge in np.stack([ring[:-1], ring[1:]], axis=1):
                _draw_wall(canvas, edge, solid)
        if rings:
            canvas.fill([_at_height(ring, solid.height_m) for ring in rings], _UP, _ROOF_RGB)


def _draw_wall(canvas: Canvas, edge: NDArray[np.float64], solid: Solid) -> None:
    east, north = edge[1] - edge[0]
    outwards = np.array([north, -east, 0]) / (math.hypot(east, north) or 1)
    face = np.vstack([_at_height(edge, solid.min_height_m), _at_height(edge[::-1], solid.height_m)])
    canvas.fill([face], outwards, [0.6 + 0.14 * outwards @ _SUN] * 3)


def _draw_cells(canvas: Canvas, findings: Findings) -> None:
    grid, position_m = findings.params.grid, findings.layout.cells.position_m
    floors_m = position_m[:, 2] - grid.receiver_height_m + _CELL_LIFT_M
    rgba = findings.scale.rgba(findings.after_dbm)
    for square, floor_m, colour in zip(cell_squares(position_m, grid.cell_m), floors_m, rgba, strict=True):
        canvas.fill([_at_height(square, floor_m)], _UP, colour[:3])


def _draw_mast(axes: Axes, canvas: Canvas, top_m: NDArray[np.float64]) -> None:
    ends = canvas.project([top_m * (1, 1, 0), top_m])
    axes.plot(ends[:, 0], ends[:, 1], color=colours.INK, lw=0.9, dashes=(2, 1.2), path_effects=HALO)


def _draw_surface(axes: Axes, canvas: Canvas, surface: SurfaceDetails) -> None:
    """Surfaces are drawn over everything, so that no building hides one."""
    centre = np.array([surface.x_m, surface.y_m, surface.height_m])
    azimuth = math.radians(surface.azimuth_deg)
    across = np.array([math.cos(azimuth), -math.sin(azimuth), 0]) * surface.panel_width_m / 2
    up = np.array(_UP) * surface.panel_height_m / 2
    corners = canvas.project(centre + np.array([-across - up, across - up, across + up, up - across]))
    _draw_mast(axes, canvas, centre)
    axes.fill(corners[:, 0], corners[:, 1], facecolor=colours.SURFACE, edgecolor=colours.INK, lw=0.6, zorder=4)
    axes.annotate(
        str(surface.number),
        tuple(canvas.project(centre + up)[:2]),
        xytext=(0, _FLAG_POINTS),
        textcoords="offset points",
        ha="center",
        va="center",
        fontsize=7,
        bbox={"boxstyle": "circle,pad=0.25", "facecolor": colours.SURFACE, "edgecolor": colours.INK},
        arrowprops={"arrowstyle": "-", "color": colours.INK, "lw": 0.6, "shrinkA": 0},
        zorder=5,
    )
