"""Foliage on a grid: how far a ray runs through it, and what that costs by ITU-R P.833."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from irsplan.arrays import Floats, Longs
from irsplan.machine.threads import in_threads
from irsplan.params.world import Vegetation

# Specific attenuation in dB/m, by frequency in MHz: table 1 of P.833, between the two ends of its figure 2.
_GAMMA = {30: 0.02, 105.9: 0.04, 466.475: 0.12, 949.0: 0.17, 1852.2: 0.30, 2117.5: 0.34, 30_000: 6.0}
_MOST_DB = 46.0
_BATCH = 100_000


@dataclass(frozen=True, eq=False)
class Foliage:
    """Square cells, each with leaves between two heights. Arrays are [row, column], with row 0 in the south."""

    corner_m: tuple[float, float]
    """The south-west corner of the grid."""
    cell_m: float
    base_m: NDArray[np.float32]
    """Where the crown begins, above the ground."""
    height_m: NDArray[np.float32]
    """Where it ends, above the ground; 0 where there is none."""
    ground_z_m: NDArray[np.float32]

    def depth_m(self, segments_m: Floats) -> Floats:
        """Return the metres that each straight [segment, 2, 3] runs through leaves."""
        from irsplan.world.walks import shares_in_leaves

        cells, blocks = self._spans

        def depths(start: int) -> Floats:
            some = np.asarray(segments_m[start : start + _BATCH], dtype=float)
            shares = np.empty(len(some))
            in_cells = np.ascontiguousarray((some - (*self.corner_m, 0)) / (self.cell_m, self.cell_m, 1))
            shares_in_leaves(cells, blocks, in_cells, shares)
            return np.asarray(shares * np.linalg.norm(some[:, 1] - some[:, 0], axis=1))

        return np.concatenate([np.zeros(0), *in_threads(depths, range(0, len(segments_m), _BATCH))])

    def path_depth_m(self, starts_m: Floats, ends_m: Floats, turns_m: Floats, first_turn: Longs) -> Floats:
        """Return the same for whole paths. Path `p` turns at `turns_m[first_turn[p] : first_turn[p + 1]]`."""
        depth_m, here, counts = np.zeros(len(starts_m)), np.array(starts_m, dtype=float), np.diff(first_turn)
        for leg in range(counts.max(initial=-1) + 1):
            going = np.flatnonzero(counts >= leg)
            there, turns = np.array(ends_m[going], dtype=float), counts[going] > leg
            there[turns] = turns_m[first_turn[going[turns]] + leg]
            depth_m[going] += self.depth_m(np.stack([here[going], there], axis=1))
            here[going] = there
        return depth_m

    @cached_property
    def _spans(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Return the z of the lowest and the highest leaves, in each cell and in each block of cells."""
        from irsplan.world.walks import BLOCK

        rows, columns = -(np.array(self.height_m.shape) // -BLOCK)
        cells = np.full((rows * BLOCK, columns * BLOCK, 2), [np.inf, -np.inf], dtype=np.float32)
        leafy = np.nonzero(self.height_m > self.base_m)
        cells[leafy] = self.ground_z_m[leafy][:, None] + np.column_stack([self.base_m[leafy], self.height_m[leafy]])
        grouped = cells.reshape(rows, BLOCK, columns, BLOCK, 2)
        return cells, np.dstack([grouped[..., 0].min(axis=(1, 3)), grouped[..., 1].max(axis=(1, 3))])


def loss_terms(frequency_hz: float, rules: Vegetation) -> tuple[float, float]:
    """Return γ in dB/m and A_m in dB: the user's, or P.833's for woodland in leaf.

    γ is interpolated on logarithmic axes, and keeps its last slope past 30 GHz. A_m = 1.37 f^0.42, with f in MHz,
    up to the most that was measured.
    """
    megahertz, (known_mhz, known) = frequency_hz / 1e6, np.log(list(_GAMMA.items())).T
    slope = (known[-1] - known[-2]) / (known_mhz[-1] - known_mhz[-2])
    gamma = np.exp(np.interp(np.log(megahertz), known_mhz, known) + slope * max(np.log(megahertz) - known_mhz[-1], 0))
    return (
        float(gamma) if rules.loss_db_per_m is None else rules.loss_db_per_m,
        min(1.37 * megahertz**0.42, _MOST_DB) if rules.max_loss_db is None else rules.max_loss_db,
    )


def loss_db(depth_m: Floats, frequency_hz: float, rules: Vegetation) -> Floats:
    """Return A = A_m (1 − exp(−d γ / A_m)), equation 1 of ITU-R P.833, for each depth d of foliage.

    Much of the power goes round a single crown, so Weissberger's measured loss is the most, unless the user gives γ.
    """
    gamma, most_db = loss_terms(frequency_hz, rules)
    through_db = -most_db * np.expm1(-depth_m * gamma / most_db) if most_db else np.zeros_like(depth_m)
    if rules.loss_db_per_m is not None:
        return np.asarray(through_db)
    round_db = (frequency_hz / 1e9) ** 0.284 * np.minimum(0.45 * depth_m, 1.33 * depth_m**0.588)
    return np.asarray(np.minimum(through_db, round_db))
