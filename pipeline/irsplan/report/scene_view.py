"""The scene in three dimensions, with the plan's devices and the power that they bring.

Each pixel is a ray of the tracer's. Matplotlib's own 3D axes sort whole faces by depth, which puts walls in front of
the buildings that hide them.
"""

import math
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike, NDArray

from irsplan.arrays import Flags, Floats
from irsplan.model.details import DeviceDetails, device_details
from irsplan.model.findings import Findings
from irsplan.report import colours, maps, scenery
from irsplan.report.pictures import target_window
from irsplan.report.scenery import Window
from irsplan.report.wording import device_noun
from irsplan.tracing.geometry.caster import Caster
from irsplan.world.model import World
from irsplan.world.shapes import as_array, normals_of, sides_of

Pixels = NDArray[np.uint8]  # [row, column, 4], with row 0 at the bottom

_PANEL_INCHES, _DPI = (7.6, 5.6), 150
_ELEVATION_DEG, _SUN_AZIMUTH_DEG = 52, 233
_GROUND = "#f3f3f0"
_ROOF_GREY, _EDGE_SHADE = 0.86, 0.72
_LIFT_M = 0.05  # of a square on a roof
_SLACK_M = 0.5  # a point no farther than this behind a face still shows
_OCTANTS = (
    *("north-north-east", "east-north-east", "east-south-east", "south-south-east"),
    *("south-south-west", "west-south-west", "west-north-west", "north-north-west"),
)
_TEXTURE_PIXELS = 1000
_FLAG_POINTS = 24
_HEADROOM_PIXELS = 70  # for a device's flag
_HALVES = [[0, 1, 2], [0, 2, 3]]  # the triangles of a quadrangle


class View:
    """Triangles seen from afar, from an azimuth (clockwise from north) and an elevation, with room for some marks."""

    def __init__(self, corners_m: Floats, marks_m: Floats, azimuth_deg: float, elevation_deg: float) -> None:
        azimuth, level = math.radians(azimuth_deg), math.cos(math.radians(elevation_deg))
        right = np.array([-math.cos(azimuth), math.sin(azimuth), 0])
        towards = np.array([math.sin(azimuth) * level, math.cos(azimuth) * level, math.sqrt(1 - level**2)])
        self._axes = np.array([right, np.cross(towards, right), towards])
        seen_m = np.vstack([corners_m.reshape(-1, 3), marks_m]) @ self._axes.T
        self._origin_m, size_m = seen_m.min(axis=0), np.ptp(seen_m, axis=0)
        self._per_m = ((np.multiply(_PANEL_INCHES, _DPI) - (3, _HEADROOM_PIXELS)) / size_m[:2]).min()
        self._columns, self._rows, self._front = (size_m * self._per_m).astype(int) + 3
        self._corners = self.project(corners_m)
        self._caster = Caster(self._corners)

    def project(self, points_m: ArrayLike) -> Floats:
        """Return column, row and nearness to the viewer, all in pixels."""
        return (np.asarray(points_m) @ self._axes.T - self._origin_m) * self._per_m + 1

    def shows(self, points_m: Floats) -> Flags:
        """Tell which of [point, 3] nothing hides."""
        starts = self.project(points_m + _SLACK_M * self._axes[2])
        return ~self._caster.blocked(np.hstack([starts, 0 * starts + (0, 0, self._front)]).T.astype(np.float32))

    def picture(self, rgba: Floats, texture: Pixels, window: Window) -> Pixels:
        """Paint each triangle in its colour; or, where that is clear, as the texture shows the window from above.

        Outlines are darker, so that roofs of one colour stand apart.
        """
        rays = np.zeros((6, self._rows, self._columns), np.float32)
        rays[1::-1], rays[2], rays[5] = np.indices(rays.shape[1:]), self._front, -1
        triangle = self._caster.first_hits(rays.reshape(6, -1)).reshape(rays.shape[1:])
        normals = normals_of(self._corners)
        with np.errstate(divide="ignore", invalid="ignore"):  # No ray meets a triangle that is seen on edge.
            planes = np.column_stack([-normals[:, :2], (normals * self._corners[:, 0]).sum(axis=1)]) / normals[:, 2:]
        by_column, by_row, constant = np.vstack([planes, [0, 0, -1e9]]).astype(np.float32).T.take(triangle, axis=1)
        rays[2] = near = by_column * rays[0] + by_row * rays[1] + constant
        pixels = np.vstack([255 * rgba, [255] * 4]).round().astype(np.uint8).take(triangle, axis=0)
        is_clear = pixels[..., 3] == 0
        points_m = ((rays[:3, is_clear].T - 1) / self._per_m + self._origin_m) @ self._axes[:, :2]
        shares = (points_m - (window.west_m, window.south_m)) / window.side_m
        east, north = (shares * len(texture)).astype(int).clip(0, len(texture) - 1).T
        pixels[is_clear] = texture[north, east]
        bend = np.maximum(np.abs(np.diff(near, 2, axis=0))[:, 1:-1], np.abs(np.diff(near, 2, axis=1))[1:-1])
        inner, is_outline = pixels[1:-1, 1:-1, :3], bend > 2 * self._per_m + 4
        inner[is_outline] = _EDGE_SHADE * inner[is_outline]
        return pixels


def scene_picture(findings: Findings) -> Figure:
    """Draw the target from the first device's donor's side, which most devices face, with each at its true size."""
    world, cells, stations_m = findings.world, findings.layout.cells, findings.layout.sectors.position_m
    window, devices, scale = target_window(findings), device_details(findings), colours.level_scale(findings.place)
    east, north, _ = stations_m[(devices and devices[0].donor) or 0] - cells.position_m.mean(axis=0)
    octant, grid = math.floor(math.degrees(math.atan2(east, north)) / 45) % 8, findings.params.grid
    stations_m = stations_m[window.holds(stations_m)]
    rgba, squares_m = scale.rgba(findings.after.level_dbm), scenery.cell_squares(cells.position_m, grid.cell_m)
    lifted_m = _at(squares_m, cells.position_m[:, 2] - grid.receiver_height_m + _LIFT_M)
    on_roofs = lifted_m[cells.on_roof][:, _HALVES].reshape(-1, 3, 3), rgba[cells.on_roof].repeat(2, axis=0)
    corners_m, paint = map(np.concatenate, zip(_ground(world, window), _built(world, window), on_roofs, strict=True))
    marks_m = np.vstack([stations_m, *(each.centre_m for each in devices)])
    view = View(corners_m, marks_m, 45 * octant + 22.5, _ELEVATION_DEG)
    pixels = view.picture(paint, _texture(world, window, squares_m[~cells.on_roof], rgba[~cells.on_roof]), window)

    figure, (axes,) = maps.sheet(findings.params.area.name, 1, 1, _PANEL_INCHES)
    axes.imshow(pixels, origin="lower", interpolation="none")
    (width, height), middle = np.multiply(_PANEL_INCHES, _DPI), pixels.shape[1] // 2 - 0.5
    axes.set(xlim=(middle - width / 2, middle + width / 2), ylim=(-0.5, height - 0.5))
    axes.set_axis_off()
    for station_m in stations_m:
        _draw_mast(axes, view, station_m, float(world.ground_m(station_m)))
        axes.plot(*view.project(station_m)[:2], **maps.BASE_STATION_STYLE)
    noun, seen = device_noun(findings), [_draw_device(axes, view, device) for device in devices]
    hidden = "" if all(seen) else f". A white flag marks a {noun} that is hidden from here."
    axes.set_title(f"The plan, seen from the {_OCTANTS[octant]}{hidden}", fontsize=10, y=1)
    maps.add_scale(axes, scale)
    station = Line2D([], [], label="Sector" if findings.has_network else "Base station", **maps.BASE_STATION_STYLE)
    device = Line2D([], [], label=noun.capitalize(), **maps.DEVICE_STYLE)
    maps.add_symbols(figure, findings.place.credit, [station, device])
    return figure


def _at(plans_m: Floats, z_m: Floats) -> Floats:
    """Lift each of [shape, corner, 2] to its z."""
    return np.dstack([plans_m, np.broadcast_to(z_m[:, None], plans_m.shape[:2])])


def _ground(world: World, window: Window) -> tuple[Floats, Floats]:
    """Return the triangles of the ground in a window, and their colour, which is clear."""
    relief, extent_m = scenery.relief(world, window), window.extent_m
    level = np.meshgrid(extent_m[:2], extent_m[2:], world.ground.range_m[:1])
    grid_m = np.dstack([relief.x_m, relief.y_m, relief.z_m] if relief else level)
    quads_m = np.stack([grid_m[:-1, :-1], grid_m[:-1, 1:], grid_m[1:, 1:], grid_m[1:, :-1]], axis=2)
    corners_m = quads_m[:, :, _HALVES].reshape(-1, 3, 3)
    return corners_m, np.zeros((len(corners_m), 4))


def _built(world: World, window: Window) -> tuple[Floats, Floats]:
    """Return the same for the walls and the roofs. Meshing their union would take far longer."""
    footprints = shapely.intersection(as_array(solid.footprint for solid in world.solids), window.box)
    parts, solid = shapely.get_parts(shapely.orient_polygons(footprints), return_index=True)
    base_m, top_m = np.reshape([(one.base_z_m, one.top_z_m) for one in world.solids], (-1, 2))[solid].T
    rings, part = shapely.get_rings(parts, return_index=True)
    sides_m, ring = sides_of(rings)
    walls_m = np.hstack([_at(sides_m, base_m[part[ring]]), _at(sides_m[:, ::-1], top_m[part[ring]])])
    roofs_m, roof = shapely.get_coordinates(shapely.constrained_delaunay_triangles(parts), return_index=True)
    roofs_m, (east, north) = _at(roofs_m.reshape(-1, 4, 2)[:, :3], top_m[roof[::4]]), (sides_m[:, 1] - sides_m[:, 0]).T
    lit = np.cos(np.arctan2(north, -east) - math.radians(_SUN_AZIMUTH_DEG))  # The wall faces out, to its right.
    grey = np.append((0.6 + 0.14 * lit).repeat(2), np.full(len(roofs_m), _ROOF_GREY))
    return np.vstack([walls_m[:, _HALVES].reshape(-1, 3, 3), roofs_m]), np.c_[grey, grey, grey, np.ones(len(grey))]


def _texture(world: World, window: Window, squares_m: Floats, rgba: Floats) -> Pixels:
    """Paint the ground from above as the maps do, but with no names, which could come out upside down."""
    canvas = FigureCanvasAgg(Figure((4, 4), _TEXTURE_PIXELS / 4, facecolor=_GROUND))
    axes = canvas.figure.add_axes((0, 0, 1, 1))
    maps.draw_world(axes, world, window)
    for name in axes.texts:
        name.set_visible(False)
    axes.add_collection(PolyCollection(list(squares_m), facecolors=rgba, antialiased=False, lw=0, zorder=1))
    axes.axis(window.extent_m)
    axes.set_axis_off()
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[::-1]


def _draw_mast(axes: Axes, view: View, top_m: Floats, foot_z_m: float) -> None:
    points_m = np.linspace([*top_m[:2], foot_z_m], top_m, 60)
    column, row, _ = np.where(view.shows(points_m), view.project(points_m).T, np.nan)
    axes.plot(column, row, color=colours.INK, lw=0.9, path_effects=maps.HALO)


def _draw_device(axes: Axes, view: View, device: DeviceDetails) -> bool:
    """Draw what can be seen of it, under a flag. Tell whether that is any of it."""
    face_m = device.face_m(24)
    shown_m = face_m[view.shows(face_m)]
    if device.mounting != "wall":
        _draw_mast(axes, view, device.centre_m, device.ground_z_m)
    if is_seen := len(shown_m) > 0.1 * len(face_m):
        outline = shapely.get_coordinates(shapely.MultiPoint(view.project(shown_m)[:, :2]).convex_hull)
        axes.fill(*outline.T, facecolor=colours.SURFACE, edgecolor=colours.INK, lw=0.6, zorder=4)
    flag = {"boxstyle": "circle,pad=0.25", "facecolor": colours.SURFACE if is_seen else "white", "ec": colours.INK}
    pole = {"arrowstyle": "-", "color": colours.INK, "lw": 0.6, "shrinkA": 0, "ls": "-" if is_seen else ":"}
    style: dict[str, Any] = {"ha": "center", "va": "center", "size": 7, "bbox": flag, "arrowprops": pole, "zorder": 5}
    top = tuple(view.project([*device.centre_m[:2], face_m[:, 2].max()])[:2])
    axes.annotate(str(device.number), top, (0, _FLAG_POINTS), textcoords="offset points", **style)
    return is_seen
