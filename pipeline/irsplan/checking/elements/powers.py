"""Seeded points in every cell, and the gain there for each way of setting the surfaces' phases."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.stats import qmc

from irsplan.checking.elements.channels import Physics, Reflector, direct_channel, ideal_amplitude, quantised_amplitudes
from irsplan.checking.elements.panel import Panel
from irsplan.checking.elements.waves import Fields, Floats, Ray
from irsplan.console import Advance
from irsplan.layout.model import Cells
from irsplan.layout.obstacles import CLEARANCE_M
from irsplan.machine.threads import in_threads
from irsplan.world.solids import Solid

_SPARE_POINTS = 1024
_DRAWN_BITS = 13  # 8,192 points: more than are kept, even where buildings take much of a cell


@dataclass(frozen=True)
class CellPoints:
    """Two sets of points in each cell, at its receiver's height and outside the buildings."""

    checked_m: Floats  # [cell, point, 3], where the surfaces' powers are worked out
    spare_m: Floats  # [cell, point, 3], many others: to average the direct link, and to train fixed patterns


def cell_points(cells: Cells, cell_m: float, solids: Sequence[Solid], *, count: int, seed: int) -> CellPoints:
    """Draw from a scrambled Sobol sequence, seeded by row and column. With a `count` of 1, both sets are the centre."""
    if count == 1:
        return CellPoints(cells.position_m[:, None], cells.position_m[:, None])
    tree = shapely.STRtree([solid.footprint for solid in solids])
    checked_m, spare_m = (np.repeat(cells.position_m[:, None], size, axis=1) for size in (count, _SPARE_POINTS))
    for cell, (x, y, z) in enumerate(cells.position_m):
        rng = np.random.default_rng([seed, cells.row[cell], cells.column[cell]])
        drawn_m = (qmc.Sobol(2, seed=rng).random_base2(_DRAWN_BITS) - 0.5) * cell_m + (x, y)
        for near in tree.query(shapely.Point(x, y), "dwithin", cell_m):
            if solids[near].min_height_m < z < solids[near].height_m:
                drawn_m = drawn_m[~shapely.contains_xy(solids[near].footprint.buffer(CLEARANCE_M), *drawn_m.T)]
        if len(drawn_m) > 1:  # Else the cell is a crack between buildings, and its centre stands for it.
            checked, spare = np.array_split(drawn_m, 2)
            checked_m[cell, :, :2] = np.resize(checked, (count, 2))
            spare_m[cell, :, :2] = np.resize(spare, (_SPARE_POINTS, 2))
    return CellPoints(checked_m, spare_m)


def buried(panel: Panel, solids: Sequence[Solid]) -> NDArray[np.bool_]:
    """Tell which elements lie inside a building or below the ground."""
    x, y, z = panel.elements_m.T
    inside = z < 0
    outline = shapely.box(x.min(), y.min(), x.max(), y.max())
    for near in shapely.STRtree([solid.footprint for solid in solids]).query(outline):
        solid = solids[near]
        inside |= shapely.contains_xy(solid.footprint, x, y) & (solid.min_height_m < z) & (z < solid.height_m)
    return inside


@dataclass(frozen=True)
class DirectLink:
    """What arrives without any surface, as power gains."""

    at_points: Floats  # [cell, checked point]
    mean: Floats  # [cell], over the spare points: its fading is deep, and so it needs many


@dataclass(frozen=True)
class CaseGains:
    """The power gains of all links together, for one way of setting the phases."""

    at_points: Floats  # [cell, checked point]
    mean: Floats  # [cell]
    by_surface: Floats  # [surface, cell], the mean of each surface's own link


def direct_link(rays: Sequence[Sequence[Ray]], points: CellPoints, physics: Physics, wavelength_m: float) -> DirectLink:
    """Work out |h|², given each cell's paths from the base station."""

    def gains(cell: int, points_m: Floats) -> Floats:
        return np.abs(direct_channel(rays[cell], points_m, physics, wavelength_m)).astype(np.float64) ** 2

    return DirectLink(
        at_points=np.array([gains(*each) for each in enumerate(points.checked_m)]),
        mean=np.array([gains(*each).mean() for each in enumerate(points.spare_m)]),
    )


def case_gains(
    direct: DirectLink,
    reflectors: Sequence[Reflector],
    points_m: Floats,
    patterns: Sequence[Floats] | None = None,
    advance: Advance = lambda _: None,
) -> dict[str, CaseGains]:
    """Return the gains of `ideal`, `two_bit`, `one_bit` and `in_phase`, and with `patterns` those of `fixed`.

    Links add in power, as in planning; only for `in_phase` do their ideal amplitudes add. Advance by 1 for each cell
    of each surface.
    """
    names = ("ideal", "two_bit", "one_bit", "fixed")[: 3 if patterns is None else 4]
    reflected = np.zeros((len(names), *direct.at_points.shape))
    by_surface = np.zeros((len(names), len(reflectors), len(points_m)))
    in_phase = np.sqrt(direct.at_points)
    for surface, reflector in enumerate(reflectors):
        weights = None if patterns is None else np.exp(1j * patterns[surface]).astype(np.complex64)
        reached = [cell for cell, rays in enumerate(reflector.to_cells) if rays]
        advance(len(points_m) - len(reached))
        work = in_threads(partial(_amplitudes, reflector, weights, points_m), reached)
        for cell, amplitudes in zip(reached, work, strict=True):
            reflected[:, cell] += amplitudes**2
            by_surface[:, surface, cell] = np.mean(amplitudes**2, axis=1)
            in_phase[cell] += amplitudes[0]
            advance(1)
    added = {**dict(zip(names, reflected, strict=True)), "in_phase": in_phase**2 - direct.at_points}
    own = {**dict(zip(names, by_surface, strict=True)), "in_phase": by_surface[0]}
    return {
        name: CaseGains(direct.at_points + gains, direct.mean + gains.mean(axis=1), own[name])
        for name, gains in added.items()
    }


def _amplitudes(reflector: Reflector, weights: Fields | None, points_m: Floats, cell: int) -> Floats:
    """Return [case, point]: ideal, 2-bit, 1-bit and, with `weights`, fixed."""
    blocks = []
    for channels in reflector.cascade(cell).in_blocks(points_m[cell]):
        fixed = [] if weights is None else [np.abs((channels * weights).sum(axis=1))]
        blocks.append([ideal_amplitude(channels), *quantised_amplitudes(channels, (2, 1)), *fixed])
    return np.hstack(blocks)
