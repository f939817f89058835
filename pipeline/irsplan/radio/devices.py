"""What can be bought: surfaces, repeaters, small cells and macro sites; and a surface's elements."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, TypeAdapter

from irsplan.arrays import Floats, Longs
from irsplan.params.layout import DeviceKind

MOST_DEVICES = 1000
_LIGHT_M_S = 299_792_458

_Cosine = Annotated[float, Field(ge=-1, le=1)]
_Amount = Annotated[float, Field(ge=0, le=1e6)]
# The lobes of a surface's fixed beams, each as right, up, width, height and share of the power: see `beams`.
Beam = tuple[tuple[_Cosine, _Cosine, _Amount, _Amount, _Amount], ...]
beam_of = TypeAdapter[Beam](Beam).validate_python  # from lists; it raises ValueError


@dataclass(frozen=True)
class Device:
    """One product."""

    name: str
    kind: DeviceKind = "surface"
    price: float = 0
    elements: int = 0  # N, of a surface
    tiles: int = 0  # that the elements come to; 0 for a repeater or a small cell
    loss_db: float = 0
    phase_bits: int | None = None  # None for continuous phases
    gain_db: float = 0  # an amplifier's largest
    power_dbm: float | None = None  # a small cell's power, or the most that an amplifier sends
    antenna_gain_dbi: float = 0  # of a small cell, or of each of a repeater's two antennas
    noise_figure_db: float = 0  # of an amplifier
    width_m: float | None = None
    height_m: float | None = None
    channel: str | None = None  # of a small cell; None for the first sector's
    beams: int | None = None  # that a surface can sweep for broadcasts; 1 is a static panel, None is `surface.beams`
    element_m2: float | None = None  # a surface's stated size over its elements; None for half a wavelength squared
    isolation_db: float | None = None  # between a repeater's antennas, back to back
    yearly_cost: float = 0

    @property
    def aspect(self) -> float:
        """Its width over its height."""
        return self.width_m / self.height_m if self.width_m and self.height_m else 1.0

    @property
    def phase_efficiency(self) -> float:
        """The share of the focused power that steps in phase leave: sinc²(π / 2^bits)."""
        if self.phase_bits is None:
            return 1.0
        half_step = math.pi / 2**self.phase_bits
        return (math.sin(half_step) / half_step) ** 2


class Installed(NamedTuple):
    """A device in one state. The indices count from 0, into the gain tables."""

    site: int
    height_index: int
    orientation_index: int
    device: Device
    donor: int = 0  # the sector that feeds it; 0 for a small cell, which needs none
    beam: Beam | None = None  # None to aim any fixed beams at the cells at hand


class PlacedDevice(NamedTuple):
    """A device in physical terms, which hold for any gain tables."""

    device: Device
    x_m: float
    y_m: float
    height_m: float  # of its centre, above the ground
    azimuth_deg: float = 0  # clockwise from north
    donor: str | None = None  # a sector's id; None for the one that it hears best
    site_id: str | None = None  # of the layout's site, if it stands on one
    beam: Beam | None = None


def tiled_name(tiles: int) -> str:
    """Name a surface that is bought by the tile. Plans store this name."""
    return f"{tiles} tile{'' if tiles == 1 else 's'}"


def tiled_surface(
    tiles: int, elements_per_tile: int = 256, loss_db: float = 0, tile_cost: float = 0, frequency_hz: float = 2.8e9
) -> Device:
    """Return the paper's surface of so many tiles."""
    width_m, height_m = panel_size_m(tiles, elements_per_tile, frequency_hz)
    name, price = tiled_name(tiles), float(f"{tiles * tile_cost:.15g}")
    return Device(name, "surface", price, tiles * elements_per_tile, tiles, loss_db, width_m=width_m, height_m=height_m)


def panel_size_m(tiles: int, elements_per_tile: int, frequency_hz: float) -> tuple[float, float]:
    """Return width and height, for square tiles of half-wavelength elements in rows that are as square as can be."""
    tile_m = math.sqrt(elements_per_tile) * _LIGHT_M_S / frequency_hz / 2
    columns, rows = _grid(tiles)
    return columns * tile_m, rows * tile_m


@dataclass(frozen=True)
class Panel:
    """An upright surface: square tiles of elements, in rows that are as square as can be.

    Seen from the front, rows fill from the bottom left. The middle of the rectangle around them is `centre_m`.
    """

    centre_m: Floats  # [3]
    azimuth_deg: float  # where it faces, clockwise from north
    tiles: int
    elements_per_tile: int
    wavelength_m: float
    aspect: float = 1.0  # a tile's width over its height
    area: float = 1.0  # an element's, in units of λ²/4

    @property
    def normal(self) -> Floats:
        """The unit vector out of its front."""
        azimuth = math.radians(self.azimuth_deg)
        return np.array([math.sin(azimuth), math.cos(azimuth), 0.0])

    @property
    def pitch_m(self) -> float:
        """How far apart the elements are."""
        return math.sqrt(self.area) * self.wavelength_m / 2

    @property
    def tile_grid(self) -> tuple[int, int]:
        """The columns and the rows of tiles."""
        return _grid(self.tiles)

    @property
    def element_grid(self) -> tuple[int, int]:
        """The columns and the rows of elements in a tile."""
        return _grid(self.elements_per_tile, self.aspect)

    @property
    def size_m(self) -> tuple[float, float]:
        """Its width and its height."""
        width_m, height_m = np.multiply(self.tile_grid, self.element_grid) * self.pitch_m
        return float(width_m), float(height_m)

    @cached_property
    def places(self) -> Longs:
        """[element, 2]: each element's column from the left and row from the bottom, counted from 0."""
        tile, in_tile = np.divmod(np.arange(self.tiles * self.elements_per_tile), self.elements_per_tile)
        row_and_column = np.divmod(tile, self.tile_grid[0]), np.divmod(in_tile, self.element_grid[0])
        outer, inner = (np.column_stack(each[::-1]) for each in row_and_column)
        return np.asarray(outer * self.element_grid + inner)

    @cached_property
    def offsets_m(self) -> Floats:
        """[element, 2]: how far right of the centre, seen from the front, and how far above it each element is."""
        return (self.places - self.places.max(axis=0) / 2) * self.pitch_m

    @cached_property
    def elements_m(self) -> Floats:
        """[element, 3], in the scene."""
        right, up = self.offsets_m.T
        return self.centre_m + np.column_stack([-right * self.normal[1], right * self.normal[0], up])


def _grid(count: int, aspect: float = 1.0) -> tuple[int, int]:
    columns = min(count, math.ceil(math.sqrt(count * aspect) - 1e-6))
    return columns, math.ceil(count / columns)
