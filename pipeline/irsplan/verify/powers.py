"""Seeded points in every cell, and the gain there for each way of setting the surfaces' phases."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely

from irsplan.console import Advance
from irsplan.layout.model import Cells
from irsplan.layout.obstacles import CLEARANCE_M
from irsplan.machine.threads import in_threads
from irsplan.tracing.paths import PathTable
from irsplan.verify.channels import Physics, Reflector, direct_channel, ideal_amplitude, quantised_amplitudes
from irsplan.verify.waves import Fields, Floats, rays_from
from irsplan.world.model import World

_SPARE_POINTS = 1024
_FAINT = 1e-3  # of the gain of a cell's strongest sector
_FINEST_BITS = 5  # finer steps lose under 0.004 dB
_DRAWN_BITS = 13  # 8,192 points: more than are kept, even where buildings take much of a cell


@dataclass(frozen=True)
class CellPoints:
    """Two sets of points in each cell, at its receiver's height and outside the buildings."""

    checked_m: Floats  # [cell, point, 3], where the surfaces' powers are worked out
    spare_m: Floats  # [cell, point, 3], many others: to average the direct link, and to train fixed patterns


@dataclass(frozen=True)
class DirectLinks:
    """What arrives from each sector without any device, as power gains."""

    at_points: Floats  # [sector, cell, checked point]
    mean: Floats  # [sector, cell], over the spare points: its fading is deep, and so it needs many


@dataclass(frozen=True)
class CaseGains:
    """The power gains that the surfaces add, for one way of setting their phases."""

    by_donor: dict[int, Floats]  # [cell, checked point], of all the surfaces that one sector feeds
    by_surface: Floats  # [surface, cell], the mean of each surface's own link


def cell_points(cells: Cells, cell_m: float, world: World, *, count: int, seed: int) -> CellPoints:
    """Draw from a scrambled Sobol sequence, seeded by row and column. With a `count` of 1, both sets are the centre.

    Points keep their receiver's height above the ground, or its level over a roof.
    """
    if count == 1:
        return CellPoints(cells.position_m[:, None], cells.position_m[:, None])
    tree = shapely.STRtree([solid.footprint for solid in world.solids])
    checked_m, spare_m = (np.repeat(cells.position_m[:, None], size, axis=1) for size in (count, _SPARE_POINTS))
    for cell, (x, y, z) in enumerate(cells.position_m):
        rng = np.random.default_rng([seed, cells.row[cell], cells.column[cell]])
        from scipy.stats import qmc  # slow to import, and the report needs this module without it

        drawn_m = (qmc.Sobol(2, seed=rng).random_base2(_DRAWN_BITS) - 0.5) * cell_m + (x, y)
        for solid in map(world.solids.__getitem__, tree.query(shapely.Point(x, y), "dwithin", cell_m)):
            if solid.base_z_m < z < solid.top_z_m:
                drawn_m = drawn_m[~shapely.contains_xy(solid.footprint.buffer(CLEARANCE_M), *drawn_m.T)]
        if len(drawn_m) > 1:  # Else the cell is a crack between buildings, and its centre stands for it.
            checked, spare = np.array_split(drawn_m, 2)
            checked_m[cell, :, :2] = np.resize(checked, (count, 2))
            spare_m[cell, :, :2] = np.resize(spare, (_SPARE_POINTS, 2))
    for points_m in checked_m, spare_m:
        outdoors = ~cells.on_roof
        points_m[outdoors, :, 2] += world.ground_m(points_m[outdoors]) - world.ground_m(
            cells.position_m[outdoors, None]
        )
    return CellPoints(checked_m, spare_m)


def direct_links(
    paths: PathTable, planned: Floats, points: CellPoints, physics: Physics, wavelength_m: float
) -> DirectLinks:
    """Work out |h|² from the sectors' paths. `planned[sector, cell]` is the gain that the plan counted on.

    What that holds beyond the paths, such as scattered power, does not fade. Nor does a sector that is too weak at a
    cell to matter there.
    """
    at_points, mean = np.repeat(planned[..., None], points.checked_m.shape[1], axis=2), planned.copy()
    traced = paths.link_gain()
    matters = (traced > 0) & (planned >= _FAINT * planned.max(axis=0))
    for sector in np.flatnonzero(matters.any(axis=1)).tolist():
        rays = rays_from(paths, sector)
        for cell in np.flatnonzero(matters[sector]):
            kept = min(planned[sector, cell], traced[sector, cell])
            checked, spare = (
                np.abs(direct_channel(rays[cell], points_m[cell], physics, wavelength_m)).astype(np.float64) ** 2
                for points_m in (points.checked_m, points.spare_m)
            )
            at_points[sector, cell] += kept * (checked / traced[sector, cell] - 1)
            mean[sector, cell] += kept * (spare.mean() / traced[sector, cell] - 1)
    return DirectLinks(at_points, mean)


def case_gains(
    direct: DirectLinks,
    reflectors: Sequence[Reflector],
    points_m: Floats,
    patterns: Sequence[Floats] | None = None,
    advance: Advance = lambda _: None,
) -> dict[str, CaseGains]:
    """Return the gains of `ideal`, `two_bit`, `one_bit` and `in_phase`, and with `patterns` those of `fixed`.

    Links add in power, as in planning; only for `in_phase` do the ideal amplitudes of one sector's links add. Advance
    by 1 for each cell of each surface.
    """
    names = ("ideal", "two_bit", "one_bit", "fixed")[: 3 if patterns is None else 4]
    reflected = {each.donor: np.zeros((len(names), *points_m.shape[:2])) for each in reflectors}
    in_phase = {donor: np.sqrt(direct.at_points[donor]) for donor in reflected}
    by_surface = np.zeros((len(names), len(reflectors), len(points_m)))
    for surface, reflector in enumerate(reflectors):
        weights = None if patterns is None else np.exp(1j * patterns[surface]).astype(np.complex64)
        reached = [cell for cell, rays in enumerate(reflector.to_cells) if rays]
        advance(len(points_m) - len(reached))
        work = in_threads(partial(_amplitudes, reflector, weights, points_m), reached)
        for cell, amplitudes in zip(reached, work, strict=True):
            reflected[reflector.donor][:, cell] += amplitudes**2
            by_surface[:, surface, cell] = np.mean(amplitudes**2, axis=1)
            in_phase[reflector.donor][cell] += amplitudes[0]
            advance(1)
    cases = {
        name: CaseGains({donor: gains[case] for donor, gains in reflected.items()}, by_surface[case])
        for case, name in enumerate(names)
    }
    added = {donor: np.maximum(field**2 - direct.at_points[donor], 0) for donor, field in in_phase.items()}
    return cases | {"in_phase": CaseGains(added, by_surface[0])}


def _amplitudes(reflector: Reflector, weights: Fields | None, points_m: Floats, cell: int) -> Floats:
    """Return [case, point]: ideal, 2-bit, 1-bit and, with `weights`, fixed. No case is finer than the hardware."""
    blocks, own = [], min(reflector.phase_bits or _FINEST_BITS + 1, _FINEST_BITS + 1)
    for channels in reflector.cascade(cell).in_blocks(points_m[cell]):
        finest = [ideal_amplitude(channels)] if own > _FINEST_BITS else quantised_amplitudes(channels, (own,))
        fixed = [] if weights is None else [np.abs((channels * weights).sum(axis=1))]
        blocks.append([*finest, *quantised_amplitudes(channels, (min(own, 2), 1)), *fixed])
    amplitudes = np.hstack(blocks)
    if reflector.static_share is None:
        amplitudes[:3] *= np.sqrt(reflector.band_share(cell))
    else:  # It has only its pattern, in every case.
        amplitudes[:3] = amplitudes[:1] * np.sqrt(reflector.static_share[cell]) if weights is None else amplitudes[3]
    return amplitudes
