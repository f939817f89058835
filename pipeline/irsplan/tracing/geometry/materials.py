"""Reflection by a slab, after ITU-R P.2040, equations 37 and 43. Time runs as exp(+jωt)."""

import cmath
import math

import numpy as np

from irsplan.tracing.geometry.vectors import Vector, along, bounced, cross, dot, norm, scaled, unit
from irsplan.tracing.kernel import Record, Records, compiled, kernel, record, subroutine
from irsplan.world.mesh import Mesh

_BINS = 128

# `depth` is the wavenumber times the thickness. `smoothness` is the share of a reflected field that is not
# scattered: √(1 − S²), as in Sionna RT. `bound[i]` bounds |R| wherever cos θ ≥ i / _BINS.
MATERIAL = record(permittivity="c16", depth="f8", smoothness="f8", bound=f"{_BINS + 1}f8")


def describe_materials(mesh: Mesh) -> Records:
    materials = np.zeros(len(mesh.materials), MATERIAL)
    materials["permittivity"] = mesh.permittivity
    materials["depth"] = 2 * np.pi * mesh.properties[:, 2] / mesh.wavelength_m
    materials["smoothness"] = np.sqrt(1 - mesh.properties[:, 3] ** 2)
    _fill_bounds(materials)
    return materials


@kernel
def _fill_bounds(materials: Records) -> None:
    """Bound each slab's ripple by its envelope, (|r| + |r q|) / (1 + |r² q|) for a round trip q through it."""
    for material in materials:
        most = 0.0
        for step in range(16 * _BINS, -1, -1):
            te, tm, root = _half_space(material, max(step / (16 * _BINS), 1e-9))
            trip, face = math.exp(2 * material.depth * root.imag), max(abs(te), abs(tm))
            exact = slab_coefficients(material, step / (16 * _BINS))
            envelope = material.smoothness * face * (1 + trip) / (1 + face * face * trip)
            most = max(most, envelope, abs(exact[0]), abs(exact[1]))
            material.bound[step // 16] = min(1.0, 1.01 * most)


@compiled
def reflection_bound(material: Record, min_cosine: float) -> float:
    return material.bound[int(min(min_cosine, 1.0) * _BINS)]


@compiled
def _half_space(material: Record, cosine: float) -> tuple[complex, complex, complex]:
    eta = material.permittivity
    root = cmath.sqrt(eta - (1 - cosine * cosine))
    return (cosine - root) / (cosine + root), (eta * cosine - root) / (eta * cosine + root), root


@subroutine
def slab_coefficients(material: Record, cosine: float) -> tuple[complex, complex]:
    """Return R for the TE and the TM wave: −1 and +1 on a perfect conductor."""
    te, tm, root = _half_space(material, max(cosine, 1e-9))
    if material.depth * root.imag < -15:
        return te * material.smoothness, tm * material.smoothness
    trip = cmath.exp(-2j * material.depth * root)
    kept = material.smoothness * (1 - trip)
    return te * kept / (1 - te * te * trip), tm * kept / (1 - tm * tm * trip)


@subroutine
def reflect(field: Vector, direction: Vector, facet: Record, material: Record) -> Vector:
    """Return the electric field after a reflection."""
    across = cross(direction, facet.normal)
    across = unit(across) if norm(across) > 1e-9 else scaled(facet.u, 1.0)
    te, tm = slab_coefficients(material, abs(dot(direction, facet.normal)))
    before, after = cross(direction, across), cross(bounced(direction, facet.normal), across)
    return along(scaled(across, te * dot(field, across)), after, tm * dot(field, before))
