"""Where everything stands, in scene coordinates: metres from the area's centre, x east, y north, z up.

A `position_m` of three numbers ends with z. A `height_m` counts from the ground.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irsplan.arrays import Flags, Floats, Indices

Point = tuple[float, float]
BASE_STATION_ID = "bs"


@dataclass(frozen=True)
class CellGrid:
    """As many whole cells as fit in the area; what is left over lies along its south and east edges."""

    size_m: float
    cell_m: float

    @property
    def count(self) -> int:
        """The number of rows, which is also that of columns."""
        return math.floor(self.size_m / self.cell_m + 1e-9)

    def indices(self) -> tuple[Indices, Indices]:
        """Return the row and the column of every cell, in row-major order."""
        row, column = np.divmod(np.arange(self.count**2), self.count)
        return row + 1, column + 1

    def centres_m(self, row: ArrayLike, column: ArrayLike) -> Floats:
        """Return [..., 2] centres of cells."""
        return self.corners_m(np.add(row, 0.5), np.add(column, 0.5))

    def corners_m(self, row: ArrayLike, column: ArrayLike) -> Floats:
        """Return [..., 2] north-west corners of cells."""
        east, south = np.subtract(column, 1.0) * self.cell_m, np.subtract(row, 1.0) * self.cell_m
        return np.stack([east - self.size_m / 2, self.size_m / 2 - south], axis=-1)

    def drawn_m(self, cells: "Cells") -> Floats:
        """Return [cell, 3]: where maps show some receivers. That of a square indoors stands outside its wall."""
        is_indoors, drawn_m = cells.is_square & (cells.entry_loss_db > 0), cells.position_m.copy()
        drawn_m[is_indoors, :2] = self.centres_m(cells.row, cells.column)[is_indoors]
        return drawn_m

    def cell_at(self, points_m: Floats) -> tuple[Indices, Indices]:
        """Return the row and the column of the cell nearest to each [point, 2 or 3]."""
        south, east = ((self.size_m / 2 + offset) // self.cell_m for offset in (-points_m[:, 1], points_m[:, 0]))
        return south.astype(np.int64).clip(0, self.count - 1) + 1, east.astype(np.int64).clip(0, self.count - 1) + 1


@dataclass(frozen=True)
class Sectors:
    """The transmitters' places, in the order of their table."""

    sector_id: NDArray[np.str_]  # [sector]
    position_m: Floats  # [sector, 3]
    height_m: Floats  # [sector]

    def nearest_m(self, points_m: Floats) -> Floats:
        """Return x and y of the sector that is nearest to each [point, 2]; a tie goes to the first."""
        places_m = self.position_m[:, :2]
        return places_m[np.argmin([np.hypot(*(points_m - place).T) for place in places_m], axis=0)]


@dataclass(frozen=True)
class Cells:
    """Receivers: the grid's cells in row-major order, then any points. Rows and columns count from the north-west."""

    row: Indices  # [cell], from 1; a point has that of the cell around it
    column: Indices  # [cell]
    position_m: Floats  # [cell, 3], the receiver, which is always outdoors
    in_courtyard: Flags  # [cell]
    on_roof: Flags  # [cell]
    cell_id: NDArray[np.str_]  # [cell], stable: `r3c5`, or a point's own
    weight: Floats  # [cell], above 0
    entry_loss_db: Floats  # [cell], from the wall to a user indoors
    ground_z_m: Floats  # [cell]

    @classmethod
    def at(cls, row: Indices, column: Indices, position_m: Floats, **known: Any) -> "Cells":
        """Return receivers in the open that weigh alike and go by row and column, unless `known` differs."""
        names = [f"r{down}c{across}" for down, across in zip(row.tolist(), column.tolist(), strict=True)]
        no, zeros = np.zeros(len(row), np.bool_), np.zeros(len(row))
        plain = cls(row, column, position_m, no, no, np.array(names, np.str_), zeros + 1, zeros, zeros)
        return dataclasses.replace(plain, **known)

    @property
    def is_square(self) -> Flags:
        """[cell]: whether it is a square of the grid, and not a listed point."""
        return np.asarray(self.cell_id == Cells.at(self.row, self.column, self.position_m).cell_id)


@dataclass(frozen=True)
class Sites:
    """Places where a device could stand."""

    site_id: NDArray[np.str_]  # [site], stable between runs
    position_m: Floats  # [site, 2]
    height_m: Floats  # [site, height], NaN where the site lacks that height
    facing_deg: Floats  # [site], the azimuth of θ = 0: towards the nearest sector, or out of the wall
    on_wall: Flags  # [site, height], whether there is a wall behind it
    ground_z_m: Floats  # [site]
    mount: NDArray[np.str_]  # [site]: wall, pole (existing), roof or mast (new)
    rule: NDArray[np.str_]  # [site], the `sites.rule` that gave it; `masts` for far corners that are `buildable`
    # [site, 3]: the widest panel that the mount takes, and the heights of its lowest and highest edge. NaN is no limit.
    bounds_m: Floats = dataclasses.field(default_factory=lambda: np.zeros((0, 3)))

    def __post_init__(self) -> None:
        if not len(self.bounds_m):
            object.__setattr__(self, "bounds_m", np.full((len(self.site_id), 3), np.nan))


@dataclass(frozen=True)
class Layout:
    """The end points of every link."""

    sectors: Sectors
    cells: Cells  # the target
    area_cells: Cells  # every outdoor cell of the area
    sites: Sites
    notes: tuple[str, ...] = ()  # what was moved or left out, for the user
    is_sample: bool = False  # whether the target only samples a map that has no hole

    def as_json(self) -> dict[str, Any]:
        """Return each group with one list for each field. A height that a site lacks is null."""
        groups = {name: vars(group) for name, group in vars(self).items() if dataclasses.is_dataclass(group)}
        return {"notes": list(self.notes)} | {
            name: {key: np.ma.masked_where(array != array, array).tolist() for key, array in arrays.items()}
            for name, arrays in groups.items()
        }


def site_and_height(sites: Sites) -> tuple[Indices, Indices]:
    """Return the site and the height index of each point that is traced. Path tables list the points in this order."""
    site, height = np.nonzero(~np.isnan(sites.height_m))
    return site, height


def site_points(sites: Sites) -> Floats:
    """Return x, y and z of those points, as [point, 3]."""
    site, height = site_and_height(sites)
    return np.column_stack([sites.position_m[site], sites.ground_z_m[site] + sites.height_m[site, height]])


def point_ids(sites: Sites) -> NDArray[np.str_]:
    """Return their names, such as `r3c7@10`."""
    site, height = site_and_height(sites)
    names = zip(sites.site_id[site], sites.height_m[site, height], strict=True)
    return np.array([f"{name}@{height_m:g}" for name, height_m in names], np.str_)


def some_sites(sites: Sites, chosen: Indices | Flags) -> Sites:
    """Return the sites with the given indices."""
    return dataclasses.replace(sites, **{name: values[chosen] for name, values in vars(sites).items()})


def some_cells(cells: Cells, chosen: Indices | Flags) -> Cells:
    """Return the cells with the given indices."""
    return dataclasses.replace(cells, **{name: values[chosen] for name, values in vars(cells).items()})


def joined_cells(*groups: Cells) -> Cells:
    """Return the cells of each group in turn."""
    return Cells(*(np.concatenate(arrays) for arrays in zip(*(vars(group).values() for group in groups), strict=True)))
