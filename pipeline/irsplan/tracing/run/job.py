"""A job is all links from some sources to some receivers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from irsplan.errors import ParameterError
from irsplan.store import digest, source_digest
from irsplan.tracing.mesh import MAX_COORDINATE_M, Mesh
from irsplan.tracing.paths import Floats
from irsplan.tracing.settings import Pattern, TraceSettings, amplitude_of

_TOP_FLOOR_DB = -1e-9


@dataclass(frozen=True)
class Job:
    """Everything that the paths depend on."""

    mesh: Mesh
    settings: TraceSettings
    sources_m: Floats  # [source, 3]
    receivers_m: Floats  # [receiver, 3]
    antenna: Pattern | None = None  # of every source
    max_range_m: float | None = None
    floors_db: tuple[float, ...] | None = None  # [source]
    rays: tuple[int, ...] | None = None  # [source], in place of the settings' number

    def __post_init__(self) -> None:
        for name, points in (("source", self.sources_m), ("receiver", self.receivers_m)):
            if points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
                raise ParameterError(f"Give each {name} as three finite numbers: x, y and z in the scene's metres.")
            if np.any(np.abs(points) >= MAX_COORDINATE_M):
                raise ParameterError(
                    f"A {name} is beyond the limit of {MAX_COORDINATE_M:,.0f} m from the scene's origin. "
                    "Give its x, y and z in the scene's metres."
                )
        floors = self.floors_db
        if floors is not None and (len(floors) != len(self.sources_m) or np.isnan(floors).any()):
            raise ParameterError("Give one floor in dB for each source.")

    def settings_of(self, source: int) -> TraceSettings:
        """Return the settings with a source's own rays, and its own floor where that is the higher."""
        settings = self.settings if self.rays is None else replace(self.settings, rays=self.rays[source])
        if self.floors_db is None:
            return settings
        return replace(settings, floor_db=min(max(self.floors_db[source], settings.floor_db), _TOP_FLOOR_DB))

    @property
    def least_cutoff(self) -> float:
        """The field gain, without the antenna, below which no source keeps a path."""
        floor_db = max(min(self.floors_db or [-np.inf]), self.settings.floor_db)
        return amplitude_of(min(floor_db, _TOP_FLOOR_DB)) / self.peak_amplitude

    @property
    def peak_amplitude(self) -> float:
        return self.antenna.peak_amplitude if self.antenna else 1.0

    def in_range(self, source: int) -> NDArray[np.bool_]:
        """Tell which receivers a source is traced to. One within a wavelength is not: rays say nothing there."""
        distance = np.linalg.norm(self.receivers_m - self.sources_m[source], axis=1)
        return (distance >= self.mesh.wavelength_m) & (distance <= (self.max_range_m or np.inf))

    def key_of(self, source: int) -> str:
        """Return the key of one source's paths, which do not depend on the other sources."""
        return digest(self._shared_key, self.settings_of(source), self.sources_m[source])

    @cached_property
    def cache_key(self) -> str:
        """Equal for jobs that give equal paths."""
        return digest(self._shared_key, self.sources_m, self.floors_db, self.rays)

    @cached_property
    def _shared_key(self) -> str:
        return digest(
            source_digest("tracing"), self.mesh, self.settings, repr(self.antenna), self.max_range_m, self.receivers_m
        )
