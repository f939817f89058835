"""Small scenes for the tracer's tests, and textbook values to hold it to."""

import numpy as np

from irsplan.inputs.scene_ground import ground_faces
from irsplan.tracing.scene import Scene
from irsplan.tracing.settings import TraceSettings
from irsplan.world.materials import Material
from irsplan.world.mesh import Mesh

FREQUENCY_HZ = 2.8e9
WAVELENGTH_M = 299_792_458 / FREQUENCY_HZ
WAVENUMBER = 2 * np.pi / WAVELENGTH_M
CONCRETE = (5.24, 0.0462 * 2.8**0.7822, 10.0, 0.0)  # ITU-R P.2040 table 3, 10 m thick, and smooth
METAL = (1.0, 1e7, 10.0, 0.0)
KEEP_ALL = {"prune_db": 400, "floor_db": -400}


def quad(a, b, c, d):
    return [(a, b, c), (a, c, d)]


def wall(start, end, bottom, top):
    return quad((*start, bottom), (*end, bottom), (*end, top), (*start, top))


def prism(outline, top, bottom=0.0):
    """A solid over a convex outline."""
    walls = [triangle for k in range(len(outline)) for triangle in wall(outline[k - 1], outline[k], bottom, top)]
    fans = [(outline[0], outline[k], outline[k + 1]) for k in range(1, len(outline) - 1)]
    return walls + [tuple((*corner, z) for corner in fan) for fan in fans for z in (bottom, top)]


def rectangle(x, y, width, depth, turn=0.0):
    corners = (np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]).view(float).reshape(4, 2) * (width / 2, depth / 2)) @ [
        1,
        1j,
    ]
    return [(z.real, z.imag) for z in corners * np.exp(1j * turn) + complex(x, y)]


def ground(half=300.0):
    return quad((-half, -half, 0), (half, -half, 0), (half, half, 0), (-half, half, 0))


def mesh_of(triangles, material=CONCRETE, metal=()):
    corners = np.array([*triangles, *metal], float).reshape(-1, 3, 3)
    index = np.array([0] * len(triangles) + [1] * len(metal), np.int32)
    kinds = {"main": (*material, 0.0)[:4], "metal": METAL}
    materials = [Material("", thick, rough, 0, eps, sigma, name) for name, (eps, sigma, thick, rough) in kinds.items()]
    is_ground = ground_faces(corners, np.zeros(len(corners), bool))
    return Mesh(corners, index, index, is_ground, ["scene", "metalwork"], materials, FREQUENCY_HZ)


def trace(mesh, tx, rx, **settings):
    return Scene(mesh).paths(TraceSettings(**{"rays": 20_000, **settings}), tx, rx)


def random_blocks(seed, count=4):
    """Blocks that stand apart on a ring, as (outline, height), and six outdoor points among them."""
    rng = np.random.default_rng(seed)
    centres = 26 * np.exp(2j * np.pi * (np.arange(count) + rng.uniform(-0.1, 0.1, count)) / count)
    blocks = [
        (rectangle(c.real, c.imag, *rng.uniform(8, 18, 2), rng.uniform(0, 3)), rng.uniform(6, 25)) for c in centres
    ]
    spots = rng.choice([rng.uniform(2, 12), 42, 55], 6) * np.exp(2j * np.pi * rng.uniform(size=6))
    return blocks, np.column_stack([spots.real, spots.imag, rng.uniform(1.5, 16, 6)])


def town(blocks):
    return mesh_of(ground() + [triangle for outline, height in blocks for triangle in prism(outline, height)])


def decibels(field):
    return 20 * np.log10(np.abs(field))


def free_space(length_m):
    return WAVELENGTH_M / (4 * np.pi * length_m) * np.exp(-1j * WAVENUMBER * length_m)


def fresnel(material, cosine):
    """The TE and TM coefficients of a half-space."""
    eta = material[0] - 1j * material[1] / (2 * np.pi * FREQUENCY_HZ * 8.8541878188e-12)
    root = np.sqrt(eta - 1 + cosine**2)
    return (cosine - root) / (cosine + root), (eta * cosine - root) / (eta * cosine + root)


def same_bytes(one, other):
    return all(
        np.asarray(a).tobytes() == np.asarray(b).tobytes()
        for a, b in zip(one.arrays().values(), other.arrays().values(), strict=True)
    )
