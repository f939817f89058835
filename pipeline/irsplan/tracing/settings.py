"""What a trace is asked for."""

from dataclasses import dataclass, fields
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from irsplan.arguments import check_fields
from irsplan.errors import ParameterError
from irsplan.params.trace import Trace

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

    def weakest_kept(self, strongest: NDArray[np.float64]) -> NDArray[np.float64]:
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

    def amplitude(self, directions: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the field gain towards each unit vector of [path, 3]."""
        ...
