"""What a trace is asked for: its settings, and a job of all links from some sources to some receivers."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from irsplan.arguments import check_fields
from irsplan.arrays import Flags, Floats
from irsplan.errors import ParameterError
from irsplan.params.propagation import Trace
from irsplan.store import digest, source_digest
from irsplan.world.mesh import MAX_COORDINATE_M, Mesh

MAX_REFLECTIONS = 12
MAX_DOUBLE_REFLECTIONS = 2

Quality = Literal["full", "draft", "coarse", "map", "deep map"]
Origin = Literal["masts", "sites"]
# The rays from a source and from a receiver. A plan rests on strong paths, which are wide enough for few rays. A mast
# is one of few, and its links feed all others, so it shoots more. A draft is for a drawn city, which is one of many.
_RAYS: dict[Quality, dict[Origin, tuple[int, int]]] = {
    "full": {"masts": (300_000, 5000), "sites": (5000, 5000)},
    "draft": {"masts": (50_000, 1000), "sites": (5000, 1000)},
    "coarse": {"masts": (20_000, 300), "sites": (5000, 300)},
    "map": {"masts": (20_000, 16), "sites": (10_000, 16)},
    "deep map": {"masts": (200_000, 96), "sites": (20_000, 48)},
}
# What else the quick searches limit. Under the street model, scattered power drowns a path far below free space.
_COARSE_REFLECTIONS = 4
_GLANCES: dict[Quality, dict[str, float]] = {
    "map": {"reflections": 4, "glance": 2, "shadow_db": 35},
    "deep map": {"reflections": 6, "glance": 3},
}
# In the high bands edges pass little, so a shadowed link rests on the narrow beams of several reflections.
_HIGH_BAND_HZ, _HIGH_BAND_FACTOR = 10e9, 4


@dataclass(frozen=True, kw_only=True)
class TraceSettings:
    """The search. The names are those of the `trace` section of params.yaml."""

    engine: str = "native"
    reflections: int = 8
    diffractions: int = 2
    prune_db: float = 6.0
    floor_db: float = -150.0
    rays: int | None = None
    receiver_rays: int | None = None  # if the receivers are to shoot another number than `rays`
    double_reflections: int = 1
    polarization: str = "V"
    glance: int = 0  # above 0, a receiver has no view, but follows its rays to so many hits: see search/glances.py
    shadow_db: float | None = None  # drop paths this far below free space between their ends

    def __post_init__(self) -> None:
        check_fields(self)
        rules = (
            (self.engine in ("native", "sionna"), "engine must be native or sionna"),
            (self.reflections in range(MAX_REFLECTIONS + 1), f"reflections must be from 0 to {MAX_REFLECTIONS}"),
            (self.diffractions in range(3), "diffractions must be 0, 1 or 2"),
            (self.prune_db >= 0, "prune_db must be 0 or more"),
            (self.floor_db < 0, "floor_db must be negative"),
            (self.rays is None or 100 <= self.rays <= 10**7, "rays must be from 100 to 10,000,000"),
            (
                self.receiver_rays is None or 8 <= self.receiver_rays <= 10**7,
                "receiver_rays must be from 8 to 10,000,000",
            ),
            (self.double_reflections in range(MAX_DOUBLE_REFLECTIONS + 1), "double_reflections must be 0, 1 or 2"),
            (self.glance in range(MAX_REFLECTIONS + 1), f"glance must be from 0 to {MAX_REFLECTIONS}"),
            (self.polarization in ("V", "H"), "polarization must be V or H"),
            (
                self.engine != "sionna" or self.diffractions < 2,
                "Sionna's path solver finds at most one diffraction: set diffractions to 1, or use the native engine",
            ),
        )
        if broken := [message for holds, message in rules if not holds]:
            raise ParameterError("; ".join(broken) + ".")

    @classmethod
    def of(cls, search: Trace, origin: Origin, quality: Quality = "full", frequency_hz: float = 0) -> "TraceSettings":
        """Return the search that the `trace` section asks for. A coarse one is good enough for a ranking."""
        values = search.model_dump(include={field.name for field in fields(cls)})
        if quality == "draft" and search.engine != "native":  # a drawn city is no file that Sionna could open
            values |= {"engine": "native", "rays": None}
        if limits := _GLANCES.get(quality):
            values |= limits | {"engine": "native", "rays": None, "double_reflections": 0}
            values["reflections"] = min(search.reflections, limits["reflections"])
            values["diffractions"] = min(search.diffractions, 1)
        if quality == "coarse":
            values |= {"reflections": min(search.reflections, _COARSE_REFLECTIONS), "double_reflections": 0}
            values["rays"] = max(cls(**values).ray_count // 25, 100)
        if values["engine"] == "native" and (values["rays"] is None or quality == "coarse"):
            factor = _HIGH_BAND_FACTOR if origin == "sites" and frequency_hz > _HIGH_BAND_HZ else 1
            values["rays"], values["receiver_rays"] = (factor * rays for rays in _RAYS[quality][origin])
        return cls(**values)

    @property
    def ray_count(self) -> int:
        """Rays from each end point. Sionna shoots from sources only, so it needs more."""
        return self.rays or (1_000_000 if self.engine == "sionna" else 100_000)

    @property
    def receiver_ray_count(self) -> int:
        return self.receiver_rays or self.ray_count

    def weakest_kept(self, strongest: Floats) -> Floats:
        """Return the field amplitude that a path needs, on links whose strongest amplitudes are given."""
        return np.maximum(strongest * 10 ** (-self.prune_db / 20), amplitude_of(self.floor_db))


def amplitude_of(floor_db: float) -> float:
    """Return the field gain at a floor. It is never 0, so a path without a field is never kept."""
    return max(10 ** (float(floor_db) / 20), 1e-100)


class Pattern(Protocol):
    """A transmit antenna. Equal patterns have an equal `repr`."""

    @property
    def peak_amplitude(self) -> float:
        """The largest field gain."""
        ...

    def amplitude(self, directions: Floats) -> Floats:
        """Return the field gain towards each unit vector of [path, 3]."""
        ...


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

    def in_range(self, source: int) -> Flags:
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
