"""The gain at the points of every cell, for each way of setting the surfaces' phases."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from irsplan.checking.channels import Physics, Reflector, direct_channel
from irsplan.checking.points import CellPoints
from irsplan.checking.steering import ideal_amplitude, quantised_amplitudes
from irsplan.checking.waves import Fields, Floats, Ray
from irsplan.console import Advance
from irsplan.machine.threads import in_threads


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
