"""What every map shows behind the plan: relief, water, trees and named streets, as plain shapes in scene metres."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import contourpy
import numpy as np
import shapely
from matplotlib.colors import LightSource
from matplotlib.ticker import MaxNLocator

from irsplan.arrays import Flags, Floats
from irsplan.words import one_line
from irsplan.world.model import Street, World

_RELIEF_POINTS = 129  # along a side
_ANCHOR_STEP_M = 12.0
_LONGEST_NAME = 32
_LETTER_WIDTH = 0.6  # of a letter's height


@dataclass(frozen=True)
class SurfaceMark:
    """A device or a sector, as a map shows it."""

    x_m: float
    y_m: float
    azimuth_deg: float | None  # None if it sends all round
    label: str


@dataclass(frozen=True)
class Window:
    """The square that a map shows."""

    west_m: float
    south_m: float
    side_m: float

    @classmethod
    def around(cls, points_m: Floats, padding_m: float) -> "Window":
        """Return the square that holds every point, with room to spare."""
        low, high = points_m[:, :2].min(axis=0), points_m[:, :2].max(axis=0)
        side = float((high - low).max()) * 1.08 + 2 * padding_m
        west, south = (low + high - side) / 2
        return cls(float(west), float(south), side)

    @property
    def extent_m(self) -> tuple[float, float, float, float]:
        """West, east, south and north."""
        return self.west_m, self.west_m + self.side_m, self.south_m, self.south_m + self.side_m

    @property
    def box(self) -> shapely.Polygon:
        """The square as a shape."""
        return shapely.box(self.west_m, self.south_m, self.west_m + self.side_m, self.south_m + self.side_m)

    @property
    def scale_bar_m(self) -> float:
        """A round length of at most a quarter of the side."""
        decade = 10 ** math.floor(math.log10(self.side_m / 4))
        return max(step * decade for step in (1, 2, 5) if step * decade <= self.side_m / 4)

    def holds(self, points_m: Floats) -> Flags:
        """Tell which of [..., 2 or 3] points lie inside."""
        offsets_m = points_m[..., :2] - (self.west_m, self.south_m)
        return np.asarray(((offsets_m >= 0) & (offsets_m <= self.side_m)).all(axis=-1))


@dataclass(frozen=True)
class Relief:
    """The ground in a window. Arrays are [row, column], from the south-west corner to the north-east one."""

    x_m: Floats
    y_m: Floats
    z_m: Floats
    light: Floats  # from the north-west: 1 on level ground and on slopes that face it, down to 0.7
    contours_m: list[Floats]
    step_m: float  # between contours, which lie at round altitudes


class Label(NamedTuple):
    """A name at a place."""

    text: str
    x_m: float
    y_m: float
    angle_deg: float = 0.0  # anticlockwise, and never upside down


@lru_cache(maxsize=8)
def relief(world: World, window: Window) -> Relief | None:
    """Sample the ground, unless it is level."""
    if world.ground.is_level:
        return None
    west, east, south, north = window.extent_m
    x_m, y_m = np.meshgrid(np.linspace(west, east, _RELIEF_POINTS), np.linspace(south, north, _RELIEF_POINTS))
    z_m, spacing_m = world.ground_m(np.stack([x_m, y_m], axis=-1)), window.side_m / (_RELIEF_POINTS - 1)
    rise_north, rise_east = np.gradient(z_m, spacing_m)
    sun = LightSource().direction
    lit = (sun[2] - rise_east * sun[0] - rise_north * sun[1]) / np.sqrt(1 + rise_east**2 + rise_north**2) / sun[2]
    altitude_m = z_m + (world.altitude_m or 0)
    levels_m = MaxNLocator(14, steps=[1, 2, 5, 10]).tick_values(altitude_m.min(), altitude_m.max() + 5)
    tracer = contourpy.contour_generator(x_m, y_m, altitude_m)
    lines = [np.asarray(line) for level in levels_m for line in tracer.lines(level)]
    return Relief(x_m, y_m, z_m, 0.7 + 0.3 * (0.85 * lit).clip(0, 1), lines, float(levels_m[1] - levels_m[0]))


@lru_cache(maxsize=2)
def tree_rings(world: World) -> list[Floats]:
    """Return the closed outlines of the foliage. Those of clearings run the other way round."""
    foliage = world.vegetation
    if foliage is None:
        return []
    leafy = np.pad(foliage.height_m > 0, 1).astype(float)
    lines = contourpy.contour_generator(z=leafy).lines(0.5)
    rings = shapely.simplify([shapely.LineString(line) for line in lines], 0.4)
    return [(shapely.get_coordinates(ring) - 0.5) * foliage.cell_m + foliage.corner_m for ring in rings]


def street_width_m(street: Street) -> float:
    """Return the width at which to draw a street."""
    return min(street.width_m, 7.0)


def water_rings(world: World) -> list[Floats]:
    """Return the closed outlines of the water. Those of islands run the other way round."""
    return [] if world.water is None else list(rings_of(world.water))


@lru_cache(maxsize=2)
def street_labels(world: World) -> list[Label]:
    """Return the places, a few metres apart, where each street's name could stand."""
    named: dict[str, list[shapely.LineString]] = {}
    for street in world.streets:
        if street.name:
            named.setdefault(shortened(street.name), []).append(street.line)
    labels = []
    for name, pieces in named.items():
        for line in shapely.get_parts(shapely.line_merge(shapely.MultiLineString(pieces))):
            along_m = np.arange(min(_ANCHOR_STEP_M, line.length) / 2, line.length, _ANCHOR_STEP_M)
            behind, here, ahead = (
                shapely.get_coordinates(shapely.line_interpolate_point(line, (along_m + step_m).clip(0)))
                for step_m in (-_ANCHOR_STEP_M, 0, _ANCHOR_STEP_M)
            )
            angles = (np.degrees(np.arctan2(*(ahead - behind).T[::-1])) + 90) % 180 - 90
            labels += [Label(name, *place) for place in np.column_stack([here, angles]).round(1).tolist()]
    return labels


def building_labels(world: World, window: Window) -> list[Label]:
    """Return a label in the part of each named building that a window shows."""
    box, named = window.box, (solid for solid in world.solids if solid.name)
    parts = [(solid.name, solid.footprint & box) for solid in named if solid.footprint.intersects(box)]
    return [
        Label(shortened(name), *shapely.maximum_inscribed_circle(part, 0.5).coords[0])
        for name, part in parts
        if part.area > (window.side_m / 20) ** 2
    ]


def placed(
    labels: Sequence[Label], window: Window, letter_m: float, avoid_m: Floats, apart_m: float = 0
) -> list[Label]:
    """Choose one place for each name, near the middle, where it lies along its street and touches no other name.

    Names also keep clear of the points `avoid_m`, by at least `apart_m`, and of the scale bar and the north arrow.
    """
    if not labels:
        return []
    places, names = np.array([label[1:] for label in labels]), np.array([label.text for label in labels])
    turns = np.radians(places[:, 2])
    reach_m = (np.char.str_len(names) * _LETTER_WIDTH * letter_m / 2)[:, None] * np.c_[np.cos(turns), np.sin(turns)]
    ends_m = np.stack([places[:, :2] - reach_m, places[:, :2] + reach_m], axis=1)
    inner = Window(window.west_m + letter_m, window.south_m + letter_m, window.side_m - 2 * letter_m)
    fitting = np.flatnonzero(inner.holds(ends_m).all(axis=1))
    corners_m = window.side_m * np.array([[0.05, 0.05], [0.13, 0.05], [0.21, 0.05], [0.96, 0.95], [0.96, 0.9]])
    marks = shapely.STRtree(shapely.points(np.vstack([avoid_m[:, :2], corners_m + window.extent_m[::2]])))
    lines = shapely.linestrings(ends_m)
    fitting = np.delete(fitting, marks.query(lines[fitting], "dwithin", max(1.6 * letter_m, apart_m + letter_m / 2))[0])
    off_centre_m = np.hypot(*(places[fitting, :2] - window.box.centroid.coords[0]).T)
    chosen: dict[str, int] = {}
    for index in fitting[np.argsort(off_centre_m, kind="stable")]:
        if names[index] in chosen or shapely.dwithin(lines[index], lines[[*chosen.values()]], 1.3 * letter_m).any():
            continue
        own_m = places[names == names[index], :2]
        astray_m = np.linalg.norm(ends_m[index, :, None] - own_m, axis=2).min(axis=1).max()
        if len(own_m) == 1 or astray_m <= _ANCHOR_STEP_M / 2 + letter_m:
            chosen[names[index]] = index
    return [labels[index] for index in chosen.values()]


def shortened(name: str) -> str:
    """Return a name on one line, short enough for a map."""
    name = one_line(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def rings_of(footprint: shapely.Geometry) -> Iterable[Floats]:
    """Return a footprint's closed rings: outlines anticlockwise, courtyards clockwise."""
    polygons = shapely.get_parts(shapely.orient_polygons(footprint))
    return map(shapely.get_coordinates, shapely.get_rings(polygons))


def cell_squares(cell_position_m: Floats, cell_m: float) -> Floats:
    """Return [cell, corner, 2], anticlockwise."""
    return cell_position_m[:, None, :2] + cell_m * np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
