"""Ray casting stays inside the memory that it is given."""

import subprocess
import sys
from pathlib import Path

AT_THE_END_OF_MEMORY = """
import ctypes, mmap
import numpy as np
from irsplan.tracing.geometry.caster import Caster
from small_scenes import ground, mesh_of

caster = Caster(mesh_of(ground()).corners_m)
memory = mmap.mmap(-1, 2 * mmap.PAGESIZE)
page = np.frombuffer(memory, np.float32, mmap.PAGESIZE // 4)
assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(page.ctypes.data + mmap.PAGESIZE), mmap.PAGESIZE, 0) == 0
for count in (2, 17, 33):
    rays = page[-6 * count :].reshape(6, count)
    rays[:] = np.array([[1, 2, 5, 0, 0, -10]]).T
    rays[5, 0] = 10
    print(caster.blocked(rays).sum(), np.sum(caster.first_hits(rays) >= 0))
"""


def test_rays_may_end_where_readable_memory_ends():
    """In a process of its own, since the fault is a crash. All rays but the first point at the ground."""
    command = [sys.executable, "-c", AT_THE_END_OF_MEMORY]
    result = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True, check=False)
    assert (result.returncode, result.stdout) == (0, "1 1\n16 16\n32 32\n"), result.stderr
