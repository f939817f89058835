"""What a map shows, as plain arrays on the area's grid; and its holes, the connected places that miss the goal."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from irsplan.arrays import Flags, Floats, Indices, Longs
from irsplan.layout.model import CellGrid, Cells
from irsplan.radio.service import Service
from irsplan.world.model import Street

CAUSES = ("weak", "interfered", "uplink")
FIGURES = ("power_dbm", "rsrp_dbm", "sinr_db", "rate_bps", "uplink_bps")


@dataclass(frozen=True, eq=False)
class Layers:
    """Each array is [row, column], from the north-west. A figure is NaN indoors, and −∞ or 0 where nothing arrives."""

    grid: CellGrid
    server_id: tuple[str, ...]  # the sectors, then any small cells
    outdoors: Flags
    used: Flags  # outdoors, and where people go
    power_dbm: Floats
    rsrp_dbm: Floats
    sinr_db: Floats
    rate_bps: Floats
    uplink_bps: Floats
    uplink_limits: Flags  # whether the uplink has fewer dB to spare than the downlink
    server: Longs  # an index into `server_id`; −1 for none
    covered: Flags
    cause: Longs  # why an outdoor square misses the goal, as an index into `CAUSES`; otherwise −1

    @classmethod
    def of(cls, grid: CellGrid, squares: Cells, used: Flags, parts: Iterable[tuple[Any, Service]]) -> "Layers":
        """Lay out the service of some squares at a time, each given with their indices."""
        blanks = dict.fromkeys(FIGURES, np.nan) | {"server": -1, "cause": -1}
        blanks |= dict.fromkeys(("outdoors", "used", "covered", "uplink_limits"), False)
        arrays: dict[str, Any] = {name: np.full((grid.count, grid.count), blank) for name, blank in blanks.items()}
        server_id: tuple[str, ...] = ()
        for some, served in parts:
            known = {"outdoors": True, "used": used[some], "cause": _causes(served)}
            known["uplink_limits"] = served.limiting_link == "uplink"
            at = squares.row[some] - 1, squares.column[some] - 1
            for name, values in arrays.items():
                values[at] = known[name] if name in known else getattr(served, name)
            server_id = served.server_id
        return cls(grid, server_id, **arrays)

    @property
    def coverage(self) -> float:
        """The share of the used ground that meets the goal."""
        return float(self.covered[self.used].sum() / max(self.used.sum(), 1))

    def since(self, before: "Layers") -> "Change":
        """Return how these differ from earlier ones."""
        with np.errstate(invalid="ignore"):
            steps = {
                name: np.where((new := getattr(self, name)) == (old := getattr(before, name)), 0, new - old)
                for name in FIGURES
            }
        new_id, old_id = (np.array([*each.server_id, ""])[each.server] for each in (self, before))
        return Change(
            **{name.replace("_dbm", "_db"): values for name, values in steps.items()},
            gained=self.covered & ~before.covered,
            lost=before.covered & ~self.covered,
            new_server=new_id != old_id,
        )


@dataclass(frozen=True, eq=False)
class Change:
    """One map less another, as [row, column]."""

    power_db: Floats
    rsrp_db: Floats
    sinr_db: Floats
    rate_bps: Floats
    uplink_bps: Floats
    gained: Flags
    lost: Flags
    new_server: Flags


def _causes(served: Service) -> Longs:
    """A signal is weak if it would miss the goal with no interference at all."""
    level, sinr, _ = served.headrooms
    alone = sinr * (1 + served.interference_mw / served.noise_mw)
    return np.select([served.covered, np.minimum(level, alone) < 1, sinr < 1], [-1, 0, 1], 2)


SPECK_M2, SPECK_SQUARES = 400, 3  # a hole has at least so much of both
LONGEST_M = 300  # a longer one is cut where it is narrowest, so that each can be planned
_STEPS_PER_SQUARE = 5
_NAMED_M = 10  # of a street in a hole, for it to be named
_BESIDE_M, _BESIDE_SQUARES = 25, 5  # a hole with no named street takes the name of one this near


@dataclass(frozen=True, eq=False)
class Hole:
    """One hole. Rows and columns count from 1 in the north-west, as those of a target do."""

    rank: int  # 1 is the worst
    row: Indices  # [square]
    column: Indices  # [square]
    grid: CellGrid
    street_m: float
    weight: float | None  # the sum of the user's weights in it, if there are any
    streets: tuple[str, ...]  # by name, the longest first
    server: str | None  # the best server of most of its squares
    cause: str  # of `CAUSES`: that of most of its squares
    rsrp_dbm: float  # the median; −∞ if nothing arrives
    sinr_db: float

    @property
    def area_m2(self) -> float:
        """Its size."""
        return len(self.row) * self.grid.cell_m**2

    @property
    def cells(self) -> Indices:
        """Its squares, counted from 0 in row-major order."""
        return (self.row - 1) * self.grid.count + self.column - 1

    @property
    def centre_m(self) -> Floats:
        """The x and y of its most central square."""
        centres_m = self.grid.centres_m(self.row, self.column)
        return np.asarray(centres_m[np.hypot(*(centres_m - centres_m.mean(axis=0)).T).argmin()])

    @cached_property
    def outline(self) -> shapely.Geometry:
        """Its ground, in scene metres."""
        starts = np.diff(self.row * (self.grid.count + 1) + self.column, prepend=0) != 1  # of runs along a row
        ends = np.roll(starts, -1)
        north_west = self.grid.corners_m(self.row[starts], self.column[starts])
        south_east = self.grid.corners_m(self.row[ends] + 1, self.column[ends] + 1)
        return shapely.union_all(shapely.box(*north_west.T, *south_east.T)).simplify(0)


class StreetMetres:
    """How much of each street lies in each square."""

    def __init__(self, streets: Sequence[Street], grid: CellGrid) -> None:
        lines = shapely.segmentize(np.array([each.line for each in streets], object), grid.cell_m / _STEPS_PER_SQUARE)
        points_m, street = shapely.get_coordinates(lines, return_index=True)
        middles_m = (points_m[1:] + points_m[:-1]) / 2
        row, column = grid.cell_at(middles_m)
        kept = (street[1:] == street[:-1]) & (np.abs(middles_m - grid.centres_m(row, column)) <= grid.cell_m / 2).all(1)
        self._names, name = np.unique(np.array([each.name for each in streets], np.str_), return_inverse=True)
        self._cell, self._name = ((row - 1) * grid.count + column - 1)[kept], name[street[1:][kept]]
        self._metres = np.hypot(*np.diff(points_m, axis=0).T)[kept]

    def within(self, cells: Indices) -> tuple[float, tuple[str, ...]]:
        """Return the length of street in some squares, and the names, the longest first."""
        inside = np.isin(self._cell, cells)
        metres = np.bincount(self._name[inside], self._metres[inside], len(self._names))
        longest = np.argsort(-metres, kind="stable")[: np.count_nonzero(metres >= _NAMED_M)]
        return round(float(metres.sum()), 1), tuple(filter(None, self._names[longest].tolist()))


def find_holes(layers: Layers, streets: StreetMetres, weights: Floats | None = None) -> list[Hole]:
    """Return the holes, worst first: by any `weights[row, column]`, then by length of street, then by size."""
    grid, found, step = layers.grid, [], min(math.ceil(_BESIDE_M / layers.grid.cell_m), _BESIDE_SQUARES)
    fewest = max(SPECK_SQUARES, math.ceil(SPECK_M2 / grid.cell_m**2))
    wanted = layers.used if weights is None else layers.used | (layers.outdoors & (weights > 0))
    for at in _places(wanted & ~layers.covered, fewest, max(round(LONGEST_M / grid.cell_m), 2 * fewest)):
        street_m, names = streets.within(np.ravel_multi_index(at, wanted.shape))
        if not names:
            beside = np.add(np.array(at)[..., None], np.mgrid[-step : step + 1, -step : step + 1].reshape(2, 1, -1))
            names = streets.within(np.ravel_multi_index(tuple(beside), wanted.shape, mode="clip"))[1][:1]
        weight = None if weights is None else float(weights[at].sum())
        heard = layers.server[at][layers.server[at] >= 0]
        server = layers.server_id[np.bincount(heard).argmax()] if len(heard) else None
        cause = CAUSES[np.bincount(layers.cause[at]).argmax()]
        medians = (float(np.median(values[at])) for values in (layers.rsrp_dbm, layers.sinr_db))
        found.append(Hole(0, at[0] + 1, at[1] + 1, grid, street_m, weight, names, server, cause, *medians))
    found.sort(key=lambda hole: (-(hole.weight or 0), -hole.street_m, -hole.area_m2))
    return [replace(hole, rank=rank) for rank, hole in enumerate(found, 1)]


def _places(missed: Flags, fewest: int, longest: int) -> Iterator[tuple[Indices, Indices]]:
    """Yield the rows and columns of each group of squares that touch, at a side or a corner."""
    labels = ndimage.label(missed, np.ones((3, 3)))[0]
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        own, top, left = labels[box] == number, box[0].start, box[1].start
        if own.sum() < fewest:
            continue
        if max(own.shape) <= longest:
            row, column = np.nonzero(own)
            yield row + top, column + left
            continue
        axis = int(np.argmax(own.shape))
        widths, third = own.sum(axis=1 - axis), own.shape[axis] // 3
        is_before = np.indices(own.shape)[axis] < third + widths[third:-third].argmin()
        for half in (own & is_before, own & ~is_before):
            yield from ((row + top, column + left) for row, column in _places(half, fewest, longest))
