"""Diffraction by the terrain, from the profile under a link: Bullington's equivalent knife edge.

ITU-R P.526, section 4.5.1, replaces a profile by one knife edge where the horizons of the two ends cross. Its loss is
J(ν) of section 4.1. Bullington's last, empirical term is left out, since it would add 10 dB to a sharp ridge.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.constants import c

from irsplan.inputs.scene_ground import GroundHeights
from irsplan.tracing.geometry.caster import LIFT_M
from irsplan.tracing.geometry.edges import find_creases
from irsplan.tracing.kernel import Flags, Floats, Ints, Records, kernel, record

# The steepest rise of the ground above the straight line, as seen from each end, per length of the link; the least
# clearance h / √(s (1 − s)) at the share s of the way; and the crease there.
_PROFILE = record(from_source="f8", from_receiver="f8", intrusion="f8", crease="i4")
_CLEAR = -0.78  # below this ν, an edge takes nothing away


class Crossings(NamedTuple):
    """How the terrain lies between one source and each receiver."""

    amplitude: Floats  # the field that it leaves, relative to free space along the straight line
    shadowed: Flags
    tip_m: Floats  # [receiver, 3]: the equivalent knife edge, where it is shadowed
    triangle: Ints  # of the ground at the main obstacle


class Hills:
    """The ground's convex creases. Every crest of every profile lies on one."""

    def __init__(self, creases: Records, ground_corners_m: Floats, wavelength_m: float) -> None:
        ends = creases["start"], creases["start"] + creases["axis"] * creases["length"][:, None]
        self._ends_m, self._triangle = np.ascontiguousarray(np.hstack(ends).T), creases["triangle"]
        self.heights, self._wavelength_m = GroundHeights(ground_corners_m), wavelength_m

    def between(self, source_m: Floats, receivers_m: Floats, receivers_ground_m: Floats) -> Crossings:
        """Cross the terrain from a source to some receivers, given the ground's z under those."""
        profiles, steps = np.zeros(len(receivers_m), _PROFILE), receivers_m - source_m
        _survey(self._ends_m - np.tile(source_m, 2)[:, None], steps, profiles)
        shadowed = profiles["intrusion"] > 0
        ahead, behind = (np.where(shadowed, profiles[end], 1) for end in ("from_source", "from_receiver"))
        share = behind / (ahead + behind)
        tip_m = source_m + share[:, None] * steps + np.outer(share * ahead, [0, 0, 1])

        length = np.maximum(np.linalg.norm(steps, axis=1), self._wavelength_m)
        per_m = np.sqrt(2 / (self._wavelength_m * length)) * np.maximum(np.hypot(*steps.T[:2]) / length, 1e-9)
        nu = per_m * np.where(shadowed, np.sqrt(ahead * behind), profiles["intrusion"])
        # An even ground also reaches into the Fresnel zone, but its reflected path accounts for that.
        heights = (source_m[2] - self.heights.at(source_m[None])) * (receivers_m[:, 2] - receivers_ground_m)
        even = -2 * per_m * np.sqrt(np.where(heights > 0, heights, np.inf))
        loss_db = knife_edge_db(nu) - knife_edge_db(even) * np.clip(np.maximum(nu, _CLEAR) / even, 0, 1)
        return Crossings(10 ** (-loss_db.clip(0) / 20), shadowed, tip_m, self._triangle[profiles["crease"]])


def power_over_hills(ground_corners_m: Floats, frequency_hz: float) -> Callable[[Floats, Floats], Floats]:
    """Return the function that gives, as [source, receiver], the share of the power that a terrain leaves."""
    creases = find_creases(ground_corners_m)
    hills = Hills(creases, ground_corners_m, c / frequency_hz)

    def left(sources_m: Floats, receivers_m: Floats) -> Floats:
        power, ground_m = np.ones((len(sources_m), len(receivers_m))), hills.heights.at(receivers_m)
        for index, source_m in enumerate(sources_m if len(creases) else ()):
            power[index] = hills.between(source_m, receivers_m, ground_m).amplitude ** 2
        return power

    return left


def knife_edge_db(nu: Floats) -> Floats:
    """Return the loss J(ν) of ITU-R P.526, equation 31."""
    shifted = np.maximum(nu, _CLEAR) - 0.1
    return np.where(nu > _CLEAR, 6.9 + 20 * np.log10(np.hypot(shifted, 1) + shifted), 0)


@kernel
def _survey(ends: Floats, steps: Floats, profiles: Records) -> None:
    """Cut each link's upright plane with each crease. The source is the origin, and `ends` is [6, crease]."""
    for link in range(len(steps)):
        profile, x, y, z = profiles[link], steps[link, 0], steps[link, 1], steps[link, 2]
        profile.intrusion = -1e9
        for crease in range(ends.shape[1]):
            left, right = x * ends[1, crease] - y * ends[0, crease], x * ends[4, crease] - y * ends[3, crease]
            if left * right > 0 or left == right:
                continue
            t = left / (left - right)
            one, other = x * ends[0, crease] + y * ends[1, crease], x * ends[3, crease] + y * ends[4, crease]
            share = (one + t * (other - one)) / (x * x + y * y)
            if not 1e-9 < share < 1 - 1e-9:
                continue
            rise = ends[2, crease] + t * (ends[5, crease] - ends[2, crease]) + LIFT_M - share * z
            profile.from_source = max(profile.from_source, rise / share)
            profile.from_receiver = max(profile.from_receiver, rise / (1 - share))
            intrusion = rise / np.sqrt(share * (1 - share))
            if intrusion > profile.intrusion:
                profile.intrusion, profile.crease = intrusion, crease
