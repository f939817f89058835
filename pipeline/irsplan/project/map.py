"""The files and the summary of `irsplan map`."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from irsplan.files import write_json
from irsplan.inputs.frame import LocalFrame
from irsplan.mapping.area import Mapped
from irsplan.mapping.layers import Hole, Layers
from irsplan.report import map_pictures
from irsplan.report.maps import save_figure
from irsplan.report.raster import write_raster
from irsplan.report.wording import counted, one_line, percent
from irsplan.world.shapes import in_degrees

FOLDER = Path("results/map")
_LISTED_HOLES, _LISTED_STREETS = 10, 2
_DEGREE_DECIMALS = 7  # a centimetre
_BANDS = ("power_dbm", "rsrp_dbm", "sinr_db", "server", "rate_bps", "uplink_bps", "uplink_limits", "covered", "used")


def write_map(root: Path, mapped: Mapped) -> str:
    """Write `results/map` under a folder, and return the summary."""
    folder, frame, layers = root / FOLDER, mapped.model.world.frame, mapped.layers

    def raster(name: str, bands: dict[str, Any], server_id: tuple[str, ...] = ()) -> None:
        outdoors = {band: np.where(layers.outdoors, values, np.nan) for band, values in bands.items()}
        corner_m = layers.grid.corners_m(1, 1).tolist()
        write_raster(folder / name, outdoors, corner_m, layers.grid.cell_m, frame, server_id)

    raster("coverage.tif", _bands(layers, mapped.holes), layers.server_id)
    _write_holes(folder / "holes.geojson", mapped.holes, frame)
    save_figure(map_pictures.coverage_figure(mapped), folder / "coverage.png")
    save_figure(map_pictures.layers_figure(mapped), folder / "layers.png", dpi=120)
    if mapped.proposal:
        raster("today.tif", _bands(mapped.today, mapped.holes_today), mapped.today.server_id)
        raster("change.tif", vars(mapped.change))
        _write_holes(folder / "holes_today.geojson", mapped.holes_today, frame)
        save_figure(map_pictures.change_figure(mapped), folder / "change.png")
    return summary(mapped)


def summary(mapped: Mapped) -> str:
    """Say how much is covered, and list the worst holes."""
    layers, holes, square_m2 = mapped.layers, mapped.holes, mapped.layers.grid.cell_m**2
    lines = [f"Covered  {percent(layers.coverage)} of the {layers.used.sum() * square_m2:,.0f} m² that people use"]
    if mapped.proposal:
        gained, lost = ((flags & layers.used).sum() * square_m2 for flags in (mapped.change.gained, mapped.change.lost))
        lines[0] += f", with {mapped.proposal}"
        lines.append(f"Today    {percent(mapped.today.coverage)}; {gained:,.0f} m² are gained, and {lost:,.0f} m² lost")
    lines.append(f"Holes    {len(holes):,}" + f"; the worst {_LISTED_HOLES} are" * (len(holes) > _LISTED_HOLES))
    lines += [f"  {hole.rank:>2}  {_described(hole)}" for hole in holes[:_LISTED_HOLES]]
    return "\n".join([*lines, f"Files    {FOLDER}"])


def _described(hole: Hole) -> str:
    sizes = [f"weight {hole.weight:,.6g}"] if hole.weight else []
    sizes += [f"{hole.area_m2:,.0f} m²"]
    sizes += [f"{hole.street_m:,.0f} m of street"] * (hole.street_m >= 1)
    place = ", ".join(hole.streets[:_LISTED_STREETS]) or "x {:.0f} m, y {:.0f} m".format(*hole.centre_m)
    if (others := len(hole.streets) - _LISTED_STREETS) > 0:
        place += f" and {counted(others, 'more street')}"
    signal = f"{hole.cause}, best server {hole.server}" if hole.server else "no signal"
    return one_line(f"{place}: {', '.join(sizes)}; {signal}")


def _bands(layers: Layers, holes: list[Hole]) -> dict[str, Any]:
    """Servers and holes count from 1, and 0 is none."""
    rank = np.zeros(layers.server.shape)
    for hole in holes:
        rank.flat[hole.cells] = hole.rank
    return {name: getattr(layers, name) for name in _BANDS} | {"server": layers.server + 1, "hole": rank}


def _write_holes(path: Path, holes: list[Hole], frame: LocalFrame | None) -> None:
    """Without a latitude they have no geometry, since GeoJSON is always in WGS84."""

    def feature(hole: Hole) -> dict[str, Any]:
        known = {name: getattr(hole, name) for name in ("rank", "area_m2", "street_m", "weight", "server", "cause")}
        known |= {"streets": "; ".join(hole.streets), **dict(zip(("x_m", "y_m"), hole.centre_m.tolist(), strict=True))}
        for name in ("rsrp_dbm", "sinr_db"):
            known[name] = round(value, 1) if math.isfinite(value := getattr(hole, name)) else None
        shape = frame and shapely.orient_polygons(in_degrees(hole.outline, frame, _DEGREE_DECIMALS)).__geo_interface__
        return {"type": "Feature", "geometry": shape, "properties": known}

    write_json(path, {"type": "FeatureCollection", "features": list(map(feature, holes))}, indent=None)
