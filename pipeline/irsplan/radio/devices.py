"""What can be bought: passive and active surfaces, repeaters, small cells and macro sites."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from irsplan.params.layout import DeviceKind

MOST_DEVICES = 1000
_LIGHT_M_S = 299_792_458

# The window that a surface's fixed beams fill: its left, right, low and high edge, as sines from the panel's normal.
Beam = tuple[float, float, float, float]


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


def tiled_surface(
    tiles: int, elements_per_tile: int = 256, loss_db: float = 0, tile_cost: float = 0, frequency_hz: float = 2.8e9
) -> Device:
    """Return the paper's surface of so many tiles."""
    width_m, height_m = panel_size_m(tiles, elements_per_tile, frequency_hz)
    name, price = f"{tiles} tile{'' if tiles == 1 else 's'}", float(f"{tiles * tile_cost:.15g}")
    return Device(name, "surface", price, tiles * elements_per_tile, tiles, loss_db, width_m=width_m, height_m=height_m)


def panel_size_m(tiles: int, elements_per_tile: int, frequency_hz: float) -> tuple[float, float]:
    """Return width and height, for square tiles of half-wavelength elements in rows that are as square as can be."""
    tile_m = math.sqrt(elements_per_tile) * _LIGHT_M_S / frequency_hz / 2
    columns = math.ceil(math.sqrt(tiles))
    return columns * tile_m, math.ceil(tiles / columns) * tile_m
