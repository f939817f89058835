"""Ray casting, by Mitsuba: Embree on a CPU, OptiX on a GPU."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irsplan.arrays import Flags, Floats
from irsplan.machine.llvm import ensure_llvm
from irsplan.tracing.geometry.vectors import Vector, minus
from irsplan.tracing.kernel import Ints, compiled

Rays = NDArray[np.float32]  # [6, ray]: origins, then directions
LIFT_M = 2e-3  # rays start and end this far off a surface, beyond the reach of single-precision error

_ONE_AT_A_TIME = threading.Lock()
_WIDEST_VECTOR = 64  # numbers; AVX-512 has 16


class Caster:
    """Casts batches of rays against triangles [triangle, corner, 3]. Any thread may call it.

    Dr.Jit's idle workers spin, but its pool is not shrunk for a search: that can wait for ever for a sleeping worker.
    """

    def __init__(self, corners_m: Floats) -> None:
        with _ONE_AT_A_TIME:
            ensure_llvm()
            import mitsuba as mi

            if mi.variant() is None:  # Those of Sionna RT, which takes most of a second to import.
                wanted = (f"{processor}_ad_mono_polarized" for processor in ("cuda", "metal", "llvm"))
                mi.set_variant(*(name for name in wanted if name in mi.variants()))
            shapes = {"mesh": _as_shape(corners_m)} if len(corners_m) else {}
            self._scene = mi.load_dict({"type": "scene", **shapes})
        self._empty = not shapes

    def first_hits(self, rays: Rays) -> Ints:
        """Return the triangle that each ray meets first, or −1."""
        import drjit as dr
        import mitsuba as mi

        if self._empty or not rays.shape[1]:
            return np.full(rays.shape[1], -1, np.int32)
        with _ONE_AT_A_TIME:
            hit = self._scene.ray_intersect_preliminary(_as_mitsuba(rays), coherent=False)
            return _computed(dr.select(hit.is_valid(), mi.Int32(hit.prim_index), -1))

    def blocked(self, segments: Rays) -> Flags:
        """Tell whether anything lies between each origin and origin + direction."""
        if self._empty or not segments.shape[1]:
            return np.zeros(segments.shape[1], np.bool_)
        with _ONE_AT_A_TIME:
            ray = _as_mitsuba(segments)
            ray.maxt = 1.0
            return _computed(self._scene.ray_test(ray))

    def clear(self, segments: Rays, owner: Ints, owners: int) -> Flags:
        """Tell which owners have none of their segments blocked."""
        free = np.ones(owners, np.bool_)
        free[owner[self.blocked(segments)]] = False
        return free


def _computed(values: Any) -> NDArray[Any]:
    """Run Dr.Jit's kernel by the calls that release the GIL. NumPy's conversion alone would hold it."""
    import drjit as dr

    dr.eval(values)
    dr.sync_thread()
    return np.array(values)


def _as_shape(corners_m: Floats) -> Any:
    """Return all triangles as one Mitsuba mesh, so that a hit's primitive is the triangle's own number."""
    import mitsuba as mi

    count = len(corners_m)
    shape = mi.Mesh("scene", 3 * count, count)
    buffers = mi.traverse(shape)
    buffers["vertex_positions"] = _with_room(corners_m.astype(np.float32).ravel())
    buffers["faces"] = _with_room(np.arange(3 * count, dtype=np.uint32))
    buffers.update()
    return shape


def _as_mitsuba(rays: Rays) -> Any:
    import mitsuba as mi

    rows = [mi.Float(row) for row in _with_room(rays)]
    return mi.Ray3f(mi.Point3f(*rows[:3]), mi.Vector3f(*rows[3:]))


def _with_room(values: NDArray[Any]) -> NDArray[Any]:
    """Copy values to memory with room after them. Dr.Jit uses it in place, and reads whole vectors past its end."""
    copy = np.empty(values.size + _WIDEST_VECTOR, values.dtype)[: values.size].reshape(values.shape)
    copy[...] = values
    return copy


def new_rays(count: int) -> Rays:
    return np.empty((6, count), np.float32)


@compiled
def put_ray(rays: Rays, index: int, origin: Vector, direction: Vector) -> None:
    rays[0, index], rays[1, index], rays[2, index] = origin[0], origin[1], origin[2]
    rays[3, index], rays[4, index], rays[5, index] = direction[0], direction[1], direction[2]


@compiled
def put_segment(segments: Rays, index: int, start: Vector, end: Vector) -> None:
    put_ray(segments, index, start, minus(end, start))


@compiled
def get_ray(rays: Rays, index: int) -> tuple[Vector, Vector]:
    origin = np.float64(rays[0, index]), np.float64(rays[1, index]), np.float64(rays[2, index])
    return origin, (np.float64(rays[3, index]), np.float64(rays[4, index]), np.float64(rays[5, index]))
