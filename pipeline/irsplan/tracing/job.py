"""A job: all links from some sources to some receivers."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irsplan.errors import ParameterError
from irsplan.tracing.kernel import CODE_DIGEST, Flags, Floats
from irsplan.tracing.mesh import Mesh
from irsplan.tracing.settings import Pattern, TraceSettings

_MAX_COORDINATE_M = 1e6


@dataclass(frozen=True)
class Job:
    """Everything that the paths depend on."""

    mesh: Mesh
    settings: TraceSettings
    sources_m: Floats  # [source, 3]
    receivers_m: Floats  # [receiver, 3]
    antenna: Pattern | None = None  # of every source
    max_range_m: float | None = None

    def __post_init__(self) -> None:
        for name, points in (("source", self.sources_m), ("receiver", self.receivers_m)):
            if points.ndim != 2 or points.shape[1] != 3 or not np.all(np.abs(points) < _MAX_COORDINATE_M):
                raise ParameterError(f"Give each {name} as three finite numbers: x, y and z in the scene's metres.")

    def in_range(self, source: int) -> Flags:
        """Tell which receivers a source is traced to. One within a wavelength is not: rays say nothing there."""
        distance = np.linalg.norm(self.receivers_m - self.sources_m[source], axis=1)
        return (distance >= self.mesh.wavelength_m) & (distance <= (self.max_range_m or np.inf))

    @cached_property
    def digest(self) -> str:
        """Equal for jobs that give equal paths, so it also follows the tracer's code."""
        described = repr(
            (CODE_DIGEST, self.mesh.digest, self.settings, self.antenna, self.max_range_m, len(self.sources_m))
        )
        return hashlib.sha256(described.encode() + self.sources_m.tobytes() + self.receivers_m.tobytes()).hexdigest()
