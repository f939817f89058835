"""What a map shows, as plain arrays on the area's grid."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irsplan.layout.model import CellGrid, Cells
from irsplan.radio.gains import Floats
from irsplan.radio.service import Service

Flags = NDArray[np.bool_]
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
    server: NDArray[np.int64]  # an index into `server_id`; −1 for none
    covered: Flags
    cause: NDArray[np.int64]  # why an outdoor square misses the goal, as an index into `CAUSES`; otherwise −1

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
            for name, values in arrays.items():
                values[squares.row[some] - 1, squares.column[some] - 1] = (
                    known[name] if name in known else getattr(served, name)
                )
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


def _causes(served: Service) -> NDArray[np.int64]:
    """A signal is weak if it would miss the goal with no interference at all."""
    level, sinr, _ = served.headrooms
    alone = sinr * (1 + served.interference_mw / served.noise_mw)
    return np.select([served.covered, np.minimum(level, alone) < 1, sinr < 1], [-1, 0, 1], 2)
