"""Draw flat faces in an orthographic view, with a depth buffer.

Matplotlib's own 3D axes sort whole faces by depth, which puts walls in front of the buildings that hide them.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image, ImageDraw

_EDGE_SHADE = 0.72
_NOTHING = -1e9


class Canvas:
    """A picture that just holds `extent_m[point, 3]`, seen from an azimuth (clockwise from north) and an elevation."""

    def __init__(self, extent_m: NDArray[np.float64], *, width: int, azimuth_deg: float, elevation_deg: float) -> None:
        azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
        right = np.array([-math.cos(azimuth), math.sin(azimuth), 0])
        level = math.cos(elevation)
        self._towards = np.array([math.sin(azimuth) * level, math.cos(azimuth) * level, math.sin(elevation)])
        axes = np.array([right, np.cross(right, self._towards), self._towards])
        seen = extent_m @ axes.T
        self.pixels_per_m = (width - 1) / max(np.ptp(seen[:, 0]), np.ptp(seen[:, 1]))
        self._axes, self._origin = axes, seen.min(axis=0)
        columns, rows = np.ceil(np.ptp(seen, axis=0)[:2] * self.pixels_per_m).astype(int) + 1
        self._rgb = np.ones((rows, columns, 3), np.float32)
        self._nearness = np.full((rows, columns), _NOTHING, np.float32)

    def project(self, points_m: ArrayLike) -> NDArray[np.float64]:
        """Return column, row and nearness to the viewer, all in pixels."""
        return (np.asarray(points_m) @ self._axes.T - self._origin) * self.pixels_per_m

    def fill(self, rings_m: Sequence[NDArray[np.float64]], normal: ArrayLike, rgb: ArrayLike) -> None:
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
        self._rgb[window][visible] = rgb

    @property
    def top_row(self) -> int:
        """The first row in which anything is drawn."""
        return int((self._nearness > _NOTHING).any(axis=1).argmax())

    def picture(self) -> NDArray[np.uint8]:
        """Return [row, column, 3], darkened along outlines so that roofs of one colour stand apart."""
        near = self._nearness
        outline = np.zeros(near.shape, bool)
        outline[1:-1] |= np.abs(near[2:] - 2 * near[1:-1] + near[:-2]) > 2 * self.pixels_per_m + 4
        outline[:, 1:-1] |= np.abs(near[:, 2:] - 2 * near[:, 1:-1] + near[:, :-2]) > 2 * self.pixels_per_m + 4
        return (255 * self._rgb * np.where(outline, _EDGE_SHADE, 1).astype(np.float32)[..., None]).astype(np.uint8)
