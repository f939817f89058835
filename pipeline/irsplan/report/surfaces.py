"""The plan's surfaces as a builder needs them: place, size, mounting and purpose."""

import math
from dataclasses import dataclass

from irsplan.errors import InputError
from irsplan.report.findings import Findings

_LIGHT_M_S = 299_792_458.0


@dataclass(frozen=True)
class SurfaceDetails:
    """One row of the surface table. The field names are the columns of the exports."""

    number: int  # from 1, as on the maps
    site_id: str
    latitude: float
    longitude: float
    x_m: float
    y_m: float
    height_m: float
    azimuth_deg: float
    tiles: int
    panel_width_m: float
    panel_height_m: float
    mounting: str  # "wall" or "mast"
    cost: float | None
    cells_lost_without: int


def panel_size_m(tiles: int, elements_per_tile: int, frequency_hz: float) -> tuple[float, float]:
    """Return width and height, for square tiles of half-wavelength elements in rows that are as square as can be."""
    tile_m = math.sqrt(elements_per_tile) * _LIGHT_M_S / frequency_hz / 2
    columns = math.ceil(math.sqrt(tiles))
    return columns * tile_m, math.ceil(tiles / columns) * tile_m


def surface_details(findings: Findings) -> list[SurfaceDetails]:
    """Describe each surface of the plan, in its order."""
    return [_details(findings, index) for index in range(len(findings.plan.surfaces))]


def _details(findings: Findings, index: int) -> SurfaceDetails:
    surface, gains, params = findings.plan.surfaces[index], findings.gains, findings.params
    if (
        gains.site_position_m is None
        or gains.site_on_wall is None
        or surface.height_m is None
        or surface.azimuth_deg is None
    ):
        raise InputError("The report needs the sites' positions, which these gains lack. Run `irsplan run`.")
    x_m, y_m = map(float, gains.site_position_m[surface.site])
    latitude, longitude = findings.frame.to_geographic(x_m, y_m)
    width_m, height_m = panel_size_m(surface.tiles, params.surface.elements_per_tile, params.radio.frequency_hz)
    return SurfaceDetails(
        number=index + 1,
        site_id=surface.site_id or str(surface.site),
        latitude=round(latitude, 6),
        longitude=round(longitude, 6),
        x_m=round(x_m, 2),
        y_m=round(y_m, 2),
        height_m=round(surface.height_m, 2),
        azimuth_deg=round(surface.azimuth_deg, 1) % 360,
        tiles=surface.tiles,
        panel_width_m=round(width_m, 2),
        panel_height_m=round(height_m, 2),
        mounting="wall" if gains.site_on_wall[surface.site, surface.height_index] else "mast",
        cost=surface.cost,
        cells_lost_without=int(findings.depends[index].sum()),
    )
