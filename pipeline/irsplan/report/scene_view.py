"""The scene in three dimensions, with the plan's devices and the power that they bring.

It is drawn with a depth buffer. Matplotlib's own 3D axes sort whole faces by depth, which puts walls in front of the
buildings that hide them.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray
from PIL import Image, ImageDraw

from irsplan.model.details import DeviceDetails, device_details
from irsplan.model.findings import Findings
from irsplan.report import colours, maps, scenery
from irsplan.report.colours import level_scale
from irsplan.report.pictures import target_window, titled_figure
from irsplan.report.scenery import Floats, Window, cell_squares, rings_of
from irsplan.report.wording import device_noun
from irsplan.world.model import Solid

_UP = np.array([0.0, 0.0, 1.0])
_SUN = np.array([-0.8, -0.6, 0.0])
_GROUND = "#f3f3f0"
_ROOF_RGB = (0.86, 0.86, 0.86)
_EDGE_SHADE = 0.72
_NOTHING = -1e9
_LIFT_M = 0.05  # of a cell on a roof
_SLACK_M = 0.5  # a point no farther than this behind what is drawn still shows
_OCTANTS = (
    *("north-north-east", "east-north-east", "east-south-east", "south-south-east"),
    *("south-south-west", "west-south-west", "west-north-west", "north-north-west"),
)
_WIDTH_PIXELS = 1500
_TEXTURE_PIXELS = 1500
_FLAG_POINTS = 24
_HEADROOM_PIXELS = 90  # for a device's flag


class Canvas:
    """A picture that just holds `extent_m[point, 3]`, seen from an azimuth (clockwise from north) and an elevation."""

    def __init__(self, extent_m: Floats, *, width: int, azimuth_deg: float, elevation_deg: float) -> None:
        azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
        right = np.array([-math.cos(azimuth), math.sin(azimuth), 0])
        level = math.cos(elevation)
        towards = np.array([math.sin(azimuth) * level, math.cos(azimuth) * level, math.sin(elevation)])
        axes = np.array([right, np.cross(right, towards), towards])
        seen = extent_m @ axes.T
        self.pixels_per_m = (width - 1) / max(np.ptp(seen[:, 0]), np.ptp(seen[:, 1]))
        self._axes, self._origin = axes, seen.min(axis=0)
        columns, rows = np.ceil(np.ptp(seen, axis=0)[:2] * self.pixels_per_m).astype(int) + 1
        self._rgb = np.full((rows, columns, 3), 255, np.uint8)
        self._nearness = np.full((rows, columns), _NOTHING, np.float32)

    def project(self, points_m: ArrayLike) -> Floats:
        """Return column, row and nearness to the viewer, all in pixels."""
        return (np.asarray(points_m) @ self._axes.T - self._origin) * self.pixels_per_m

    def shows(self, points_m: Floats) -> NDArray[np.bool_]:
        """Tell which of [point, 3] nothing hides."""
        column, row, nearness = self.project(points_m).T
        rows, columns = self._nearness.shape
        drawn = self._nearness[row.astype(int).clip(0, rows - 1), column.astype(int).clip(0, columns - 1)]
        return np.asarray(nearness + _SLACK_M * self.pixels_per_m + 2 >= drawn)

    def lay_ground(self, grid_m: Floats, colour_at: Callable[[Floats], NDArray[np.uint8]]) -> None:
        """Draw a height field [row, column, 3] before all else, with the colour that each [point, 3] on it has."""
        seen = self.project(grid_m)
        quads = np.stack([seen[:-1, :-1], seen[:-1, 1:], seen[1:, 1:], seen[1:, :-1]], axis=2).reshape(-1, 4, 3)
        corners = np.concatenate([quads[:, :3], quads[:, [0, 2, 3]]])
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        faces = Image.new("I", self._nearness.shape[::-1], -1)
        pen, outlines = ImageDraw.Draw(faces), corners[..., :2].reshape(-1, 6).tolist()
        for face in np.argsort(corners[..., 2].sum(axis=1), kind="stable").tolist():
            if abs(normals[face, 2]) > 1e-6:
                pen.polygon(outlines[face], fill=face)
        row, column = np.nonzero(np.asarray(faces) >= 0)
        face = np.asarray(faces)[row, column]
        with np.errstate(divide="ignore", invalid="ignore"):
            planes = np.column_stack([(normals * corners[:, 0]).sum(axis=1), -normals[:, :2]]) / normals[:, 2:]
        nearness = planes[face, 0] + planes[face, 1] * (column + 0.5) + planes[face, 2] * (row + 0.5)
        nearness = nearness.clip(corners[..., 2].min(axis=1)[face], corners[..., 2].max(axis=1)[face])
        pixels = np.column_stack([column + 0.5, row + 0.5, nearness]) / self.pixels_per_m + self._origin
        self._nearness[row, column] = nearness
        self._rgb[row, column] = colour_at(np.einsum("pi,ij->pj", pixels, self._axes))

    def fill(self, rings_m: Sequence[Floats], normal: ArrayLike, rgb: ArrayLike) -> None:
        """Draw a flat face, given as an outline and its holes, where it is nearest. Its back is never drawn."""
        slope = self._axes @ np.asarray(normal)
        if slope[2] < 1e-3:
            return
        rings = [self.project(ring) for ring in rings_m]
        left, top = np.maximum(rings[0][:, :2].min(axis=0), 0).astype(int)
        right, bottom = np.minimum(rings[0][:, :2].max(axis=0) + 1, self._nearness.shape[::-1]).astype(int)
        if left >= right or top >= bottom:
            return
        mask = Image.new("1", (int(right - left), int(bottom - top)))
        for index, ring in enumerate(rings):
            ImageDraw.Draw(mask).polygon((ring[:, :2] - (left, top)).ravel().tolist(), fill=int(index == 0))
        rows, columns = np.ogrid[top:bottom, left:right]
        plane = (rings[0][0] @ slope - slope[0] * (columns + 0.5) - slope[1] * (rows + 0.5)) / slope[2]
        nearness = plane.clip(rings[0][:, 2].min(), rings[0][:, 2].max())
        window = np.s_[top:bottom, left:right]
        visible = np.asarray(mask) & (nearness >= self._nearness[window])
        self._nearness[window][visible] = nearness[visible]
        self._rgb[window][visible] = np.multiply(rgb, 255).round()

    @property
    def top_row(self) -> int:
        """The first row in which anything is drawn."""
        return int((self._nearness > _NOTHING).any(axis=1).argmax())

    def picture(self) -> NDArray[np.uint8]:
        """Return [row, column, 3], darkened along outlines so that roofs of one colour stand apart."""
        near, rgb = self._nearness, self._rgb.copy()
        outline = np.zeros(near.shape, bool)
        outline[1:-1] |= np.abs(near[2:] - 2 * near[1:-1] + near[:-2]) > 2 * self.pixels_per_m + 4
        outline[:, 1:-1] |= np.abs(near[:, 2:] - 2 * near[:, 1:-1] + near[:, :-2]) > 2 * self.pixels_per_m + 4
        rgb[outline] = _EDGE_SHADE * rgb[outline]
        return rgb


def scene_picture(findings: Findings) -> Figure:
    """Draw the target from the first device's donor's side, which most devices face, with each at its true size."""
    window, devices = target_window(findings), device_details(findings)
    stations_m = findings.layout.sectors.position_m
    azimuth_deg, compass_point = _viewpoint(findings, stations_m[(devices and devices[0].donor) or 0])
    stations_m = stations_m[window.holds(stations_m)]
    tops_m = np.vstack([stations_m, *(each.centre_m for each in devices), findings.layout.cells.position_m[:1]])
    canvas = _scene(findings, window, azimuth_deg, tops_m[:, 2].max())

    figure = titled_figure(findings, (9, 6.6))
    axes = figure.subplots()
    axes.imshow(canvas.picture(), interpolation_stage="rgba")
    axes.set_ylim(top=min(canvas.top_row, *canvas.project(tops_m)[:, 1]) - _HEADROOM_PIXELS)
    axes.set_axis_off()
    for station_m in stations_m:
        _draw_mast(axes, canvas, station_m, float(findings.world.ground_m(station_m)))
        axes.plot(*canvas.project(station_m)[:2], **maps.BASE_STATION_STYLE)
    seen = [_draw_device(axes, canvas, device) for device in devices]
    hidden = "" if all(seen) else f". A white flag marks a {device_noun(findings)} that is hidden from here."
    axes.set_title(f"The plan, seen from the {compass_point}{hidden}", fontsize=10)
    station, device = "Sector" if findings.has_network else "Base station", device_noun(findings).capitalize()
    maps.add_legend(figure, [axes], level_scale(findings), credit=findings.credit, station=station, device=device)
    return figure


def _viewpoint(findings: Findings, station_m: Floats) -> tuple[float, str]:
    east, north, _ = station_m - findings.layout.cells.position_m.mean(axis=0)
    octant = math.floor(math.degrees(math.atan2(east, north)) / 45) % 8
    return 45 * octant + 22.5, _OCTANTS[octant]


def _scene(findings: Findings, window: Window, azimuth_deg: float, top_m: float) -> Canvas:
    world, box, cells = findings.world, window.box, findings.layout.cells
    solids = [solid for solid in world.solids if solid.footprint.intersects(box)]
    ground = scenery.relief(world, window)
    corners_m = np.stack(np.meshgrid(window.extent_m[:2], window.extent_m[2:], world.ground.range_m[:1]), -1)[:, :, 0]
    grid_m = corners_m if ground is None else np.stack([ground.x_m, ground.y_m, ground.z_m], axis=-1)
    top_m = max([top_m, *(solid.top_z_m for solid in solids)])
    extent_m = np.vstack([grid_m.reshape(-1, 3), _at_z(shapely.get_coordinates(box), top_m)])
    canvas = Canvas(extent_m, width=_WIDTH_PIXELS, azimuth_deg=azimuth_deg, elevation_deg=52)
    rgb = level_scale(findings).rgba(findings.after.level_dbm)[:, :3]
    squares_m = cell_squares(cells.position_m, findings.params.grid.cell_m)
    texture = _ground_texture(findings, window, squares_m[~cells.on_roof], rgb[~cells.on_roof])

    def colour_at(points_m: Floats) -> NDArray[np.uint8]:
        column, row = _in_texture(points_m, window).astype(int).clip(0, _TEXTURE_PIXELS - 1).T
        return np.asarray(texture[row, column])

    canvas.lay_ground(grid_m, colour_at)
    for solid in solids:
        _draw_solid(canvas, solid, box)
    for cell in np.flatnonzero(cells.on_roof):
        roof_z_m = cells.position_m[cell, 2] - findings.params.grid.receiver_height_m
        canvas.fill([_at_z(squares_m[cell], roof_z_m + _LIFT_M)], _UP, rgb[cell])
    return canvas


def _in_texture(points_m: Floats, window: Window) -> Floats:
    return (points_m[..., :2] - (window.west_m, window.south_m)) * (_TEXTURE_PIXELS / window.side_m)


def _ground_texture(findings: Findings, window: Window, squares_m: Floats, rgb: Floats) -> NDArray[np.uint8]:
    """Paint the ground from above, with row 0 in the south. Cells are not shaded, so that they match the scale."""
    world, size = findings.world, (_TEXTURE_PIXELS, _TEXTURE_PIXELS)
    image = Image.new("RGB", size, _GROUND)
    pen = ImageDraw.Draw(image)
    for street in world.streets:
        width = round(scenery.street_width_m(street) * _TEXTURE_PIXELS / window.side_m)
        pen.line(_in_texture(shapely.get_coordinates(street.line), window).ravel().tolist(), colours.STREET, width)
    rings = sorted(map(shapely.LinearRing, scenery.tree_rings(world)), key=lambda ring: -shapely.Polygon(ring).area)
    for ring in rings:
        colour = colours.TREES if ring.is_ccw == rings[0].is_ccw else _GROUND
        pen.polygon(_in_texture(shapely.get_coordinates(ring), window).ravel().tolist(), colour)
    ground = scenery.relief(world, window)
    if ground is not None:
        light = Image.fromarray(ground.light.astype(np.float32)).resize(size, Image.Resampling.BILINEAR)
        image = Image.fromarray((np.asarray(image) * np.asarray(light)[..., None]).astype(np.uint8))
        pen = ImageDraw.Draw(image)
    for square, colour in zip(_in_texture(squares_m, window), (255 * rgb).round().astype(int).tolist(), strict=True):
        pen.polygon(square.ravel().tolist(), tuple(colour))
    for line in ground.contours_m if ground else ():
        pen.line(_in_texture(line, window).ravel().tolist(), colours.CONTOUR, 2)
    return np.asarray(image)


def _at_z(ring: Floats, z_m: float) -> Floats:
    return np.column_stack([ring, np.full(len(ring), z_m)])


def _draw_solid(canvas: Canvas, solid: Solid, box: shapely.Polygon) -> None:
    for piece in shapely.get_parts(solid.footprint & box):
        rings = list(rings_of(piece)) if piece.area else []
        for ring in rings:
            for edge in np.stack([ring[:-1], ring[1:]], axis=1):
                east, north = edge[1] - edge[0]
                outwards = np.array([north, -east, 0]) / (math.hypot(east, north) or 1)
                face = np.vstack([_at_z(edge, solid.base_z_m), _at_z(edge[::-1], solid.top_z_m)])
                canvas.fill([face], outwards, [0.6 + 0.14 * outwards @ _SUN] * 3)
        if rings:
            canvas.fill([_at_z(ring, solid.top_z_m) for ring in rings], _UP, _ROOF_RGB)


def _draw_mast(axes: Axes, canvas: Canvas, top_m: Floats, foot_z_m: float) -> None:
    points_m = np.linspace([*top_m[:2], foot_z_m], top_m, 60)
    column, row, _ = np.where(canvas.shows(points_m), canvas.project(points_m).T, np.nan)
    axes.plot(column, row, color=colours.INK, lw=0.9, path_effects=maps.HALO)


def _draw_device(axes: Axes, canvas: Canvas, device: DeviceDetails) -> bool:
    """Draw what can be seen of it, under a flag. Tell whether that is any of it."""
    face_m = device.face_m(24)
    seen = canvas.shows(face_m)
    if device.mounting != "wall":
        _draw_mast(axes, canvas, device.centre_m, device.ground_z_m)
    if seen.mean() > 0.1:
        outline = shapely.get_coordinates(shapely.MultiPoint(canvas.project(face_m[seen])[:, :2]).convex_hull)
        axes.fill(*outline.T, facecolor=to_rgb(colours.SURFACE), edgecolor=colours.INK, lw=0.6, zorder=4)
    colour, line = (colours.SURFACE, "-") if seen.mean() > 0.1 else ("white", ":")
    axes.annotate(
        str(device.number),
        tuple(canvas.project([*device.centre_m[:2], face_m[:, 2].max()])[:2]),
        xytext=(0, _FLAG_POINTS),
        textcoords="offset points",
        ha="center",
        va="center",
        fontsize=7,
        bbox={"boxstyle": "circle,pad=0.25", "facecolor": colour, "edgecolor": colours.INK},
        arrowprops={"arrowstyle": "-", "color": colours.INK, "lw": 0.6, "shrinkA": 0, "linestyle": line},
        zorder=5,
    )
    return bool(seen.mean() > 0.1)
