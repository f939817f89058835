"""Diffraction by the terrain, from the profile under a link: Bullington's method, ITU-R P.526, section 4.5.1.

One knife edge, where the horizons of the two ends cross, stands for the profile. Real hills are round and many, so its
loss L becomes L + (1 − exp(−L / 6)) (10 + 0.02 d), with d in km.
"""

from typing import NamedTuple

import numpy as np

from irsplan.arrays import Flags, Floats
from irsplan.inputs.scene_ground import GroundHeights
from irsplan.tracing.geometry.caster import LIFT_M
from irsplan.tracing.kernel import Ints, Records
from irsplan.world.skyline import CLEAR_NU, Skyline, knife_edge_db, nu_per_m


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
        self._skyline, self._triangle = Skyline(np.stack(ends, axis=1) + np.array([0, 0, LIFT_M])), creases["triangle"]
        self.heights, self._wavelength_m = GroundHeights(ground_corners_m), wavelength_m

    def between(self, source_m: Floats, receivers_m: Floats, receivers_ground_m: Floats) -> Crossings:
        """Cross the terrain from a source to some receivers, given the ground's z under those."""
        profile, steps = self._skyline.between(source_m, receivers_m), receivers_m - source_m
        shadowed = profile.intrusion > 0
        ahead, behind = (np.where(shadowed, slope, 1) for slope in (profile.from_source, profile.from_receiver))
        share = behind / (ahead + behind)
        tip_m = source_m + share[:, None] * steps + np.outer(share * ahead, [0, 0, 1])

        def bullington_db(nu: Floats) -> Floats:
            edge_db = knife_edge_db(nu)
            return np.asarray(edge_db - np.expm1(-edge_db / 6) * (10 + 0.02e-3 * np.linalg.norm(steps, axis=1)))

        # An even ground also reaches into the Fresnel zone, but its reflected path accounts for that.
        heights = (source_m[2] - self.heights.at(source_m[None])) * (receivers_m[:, 2] - receivers_ground_m)
        even = -2 * nu_per_m(steps, self._wavelength_m) * np.sqrt(np.where(heights > 0, heights, np.inf))
        nu = profile.nu(steps, self._wavelength_m)
        loss_db = bullington_db(nu) - bullington_db(even) * np.clip(np.maximum(nu, CLEAR_NU) / even, 0, 1)
        return Crossings(10 ** (-loss_db.clip(0) / 20), shadowed, tip_m, self._triangle[profile.crest])
