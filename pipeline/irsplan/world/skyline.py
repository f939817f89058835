"""The crests that a link passes over: the tops of walls, or the creases of the ground.

Lines are cut with the crests themselves. The grid only finds them, so no result depends on the area's extent.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from irsplan.arrays import Floats, Indices
from irsplan.world.model import Solid, carriers
from irsplan.world.shapes import as_array, sides_of

_CELL_M = 16.0  # a power of two, by which a division is exact
_MOST_CELLS = 4_000_000
_AROUND_M = 100.0
_TOWER_M = 30.0  # a raised solid that reaches higher is the top of a tower
_WAYS, _EASIEST = 32, 4
CLEAR_NU = -0.78  # below this ν, an edge takes nothing away


class Profile(NamedTuple):
    """How the crests stand above some straight lines. A crest at the share s of the way is h above its line."""

    from_source: Floats  # the largest h / s
    from_receiver: Floats  # the largest h / (1 − s)
    intrusion: Floats  # the largest h / √(s (1 − s)) where the line is clear, and else above 0
    crest: Indices  # a main obstacle

    def nu(self, steps_m: Floats, wavelength_m: float) -> Floats:
        """Return ν of Bullington's one knife edge, where the horizons of the ends cross: ITU-R P.526, 4.5.1."""
        crossing = np.sqrt(np.abs(self.from_source * self.from_receiver))
        return nu_per_m(steps_m, wavelength_m) * np.where(self.intrusion > 0, crossing, self.intrusion)


def nu_per_m(steps_m: Floats, wavelength_m: float) -> Floats:
    """Return ν for each metre of intrusion into the lines [line, 3]."""
    length = np.maximum(np.linalg.norm(steps_m, axis=1), wavelength_m)
    return np.asarray(np.sqrt(2 / (wavelength_m * length)) * np.maximum(np.hypot(*steps_m.T[:2]) / length, 1e-6))


def knife_edge_db(nu: Floats) -> Floats:
    """Return the loss J(ν) of ITU-R P.526, equation 31."""
    shifted = np.maximum(nu, CLEAR_NU) - 0.1
    return np.where(nu > CLEAR_NU, 6.9 + 20 * np.log10(np.hypot(shifted, 1) + shifted), 0)


class Skyline:
    """Straight crests [crest, end, 3], filed by the cells of a grid."""

    def __init__(self, crests_m: Floats) -> None:
        corners_m = crests_m.reshape(-1, 3)[:, :2] if len(crests_m) else np.zeros((1, 2))
        cell_m = _CELL_M
        while np.prod(np.ptp(corners_m, axis=0) / cell_m + 3) > _MOST_CELLS:
            cell_m *= 2
        self._scale = np.array([1 / cell_m, 1 / cell_m, 1])
        self._origin = np.append(np.floor(corners_m.min(axis=0) / cell_m) - 1, 0)
        crests = self._in_cells(crests_m)
        low, high = (crests.min(axis=1)[:, :2] - 1e-6).astype(np.int64), crests.max(axis=1) + 1e-6
        size = high[:, :2].astype(np.int64) - low + 1
        columns, rows = (low + size).max(axis=0, initial=1)
        count = size.prod(axis=1)
        crest = np.repeat(np.arange(len(crests)), count)
        up, across = np.divmod(np.arange(len(crest)) - (np.cumsum(count) - count)[crest], size[crest, 0])
        cell, tops = (low[crest, 1] + up) * columns + low[crest, 0] + across, np.full(rows * columns, -np.inf)
        np.maximum.at(tops, cell, high[crest, 2])
        first = np.concatenate([[0], np.cumsum(np.bincount(cell, minlength=len(tops)))])
        self._grid = crests.reshape(-1, 6), tops.reshape(rows, columns), first, crest[np.argsort(cell, kind="stable")]

    @classmethod
    def of(cls, solids: Sequence[Solid]) -> "Skyline":
        """Return the tops of the walls. A bridge or a canopy, with more air under it than it is thick, has none."""
        carried = carriers(solids)
        solids = [
            solid
            for at, solid in enumerate(solids)
            if solid.height_m >= 2 * solid.min_height_m or solid.height_m > _TOWER_M or at in carried
        ]
        parts, solid = shapely.get_parts(as_array(each.footprint for each in solids), return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        sides_m, ring = sides_of(rings)
        top_z_m = np.array([each.top_z_m for each in solids])[solid[part[ring]]]
        return cls(np.dstack([sides_m, np.column_stack([top_z_m, top_z_m])]))

    def between(self, source_m: Floats, receivers_m: Floats) -> Profile:
        """Return the profile under the line from a source to each receiver."""
        from irsplan.world.walks import profiles

        found = np.empty((4, len(receivers_m)))
        profiles(self._grid, self._in_cells(source_m), self._in_cells(receivers_m), found)
        return Profile(found[0], found[1], found[2], found[3].astype(np.intp))

    def well_depth(self, points_m: Floats) -> Floats:
        """Return the height over the distance of the walls round each point, in the lowest eighth of the compass.

        It is about 0 in a street, however deep, and about the number of bounces that it takes to get into a yard.
        """
        return np.asarray(np.sort(self._horizons(points_m, _EASIEST), axis=1)[:, :_EASIEST].mean(axis=1))

    def enclosure(self, points_m: Floats) -> Floats:
        """Return the share of the compass in which a wall near each point rises above it."""
        return np.asarray((self._horizons(points_m, _WAYS) > 0).mean(axis=1))

    def _horizons(self, points_m: Floats, enough: int) -> Floats:
        from irsplan.world.walks import horizons

        azimuth = 2 * np.pi * (np.arange(_WAYS) * 13 % _WAYS + 0.37) / _WAYS  # in an order that soon finds a way out
        runs = _AROUND_M * self._scale[0] * np.column_stack([np.sin(azimuth), np.cos(azimuth)])
        found = np.zeros((len(points_m), _WAYS))
        horizons(self._grid, self._in_cells(points_m), runs, enough, found)
        return found / _AROUND_M

    def _in_cells(self, points_m: Floats) -> Floats:
        return np.ascontiguousarray(points_m * self._scale - self._origin)
