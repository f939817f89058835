"""The files and the summary of `irsplan map`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from irsplan.mapping.area import Mapped
from irsplan.mapping.layers import Hole, Layers
from irsplan.model.findings import Place
from irsplan.project import outputs
from irsplan.report import maps
from irsplan.report.exports import Table, rounded, write_geojson
from irsplan.report.raster import write_raster
from irsplan.report.wording import percent
from irsplan.words import counted, one_line

_LISTED_HOLES, _LISTED_STREETS = 10, 2
_BANDS = ("power_dbm", "rsrp_dbm", "sinr_db", "server", "rate_bps", "uplink_bps", "uplink_limits", "covered", "used")
_HOLE_COLUMNS = ("rank", "area_m2", "street_m", "weight", "server", "cause", "rsrp_dbm", "sinr_db")


def write_map(root: Path, mapped: Mapped) -> str:
    """Write `results/map` under a folder, and return the summary."""
    folder, place, layers = root / outputs.MAP, Place.of_model(mapped.model), mapped.layers

    def raster(name: str, bands: dict[str, Any], server_id: Sequence[str] = ()) -> None:
        outdoors = {band: np.where(layers.outdoors, values, np.nan) for band, values in bands.items()}
        corner_m = layers.grid.corners_m(1, 1).tolist()
        write_raster(folder / name, outdoors, corner_m, layers.grid.cell_m, place.world.frame, server_id)

    def state(raster_name: str, holes_name: str, shown: Layers, holes: list[Hole]) -> None:
        """Servers and holes count from 1, and 0 is none."""
        bands = {name: getattr(shown, name) for name in _BANDS}
        bands |= {"server": shown.server + 1, "hole": np.zeros(shown.server.shape)}
        for hole in holes:
            bands["hole"].flat[hole.cells] = hole.rank
        raster(raster_name, bands, shown.server_id)
        columns = {name: [getattr(hole, name) for hole in holes] for name in _HOLE_COLUMNS}
        columns["streets"] = ["; ".join(hole.streets) for hole in holes]
        columns["x_m"], columns["y_m"] = np.reshape([hole.centre_m for hole in holes], (-1, 2)).T.tolist()
        columns |= {name: rounded(np.array(columns[name]), 1) for name in ("rsrp_dbm", "sinr_db")}
        write_geojson(folder / holes_name, Table.of(columns, [hole.outline for hole in holes], place.world.frame))

    state("coverage.tif", "holes.geojson", layers, mapped.holes)
    coverage = maps.coverage_figure(place, layers, mapped.holes, mapped.proposal, mapped.devices)
    maps.save_figure(coverage, folder / "coverage.png")
    maps.save_figure(maps.layers_figure(place, layers, mapped.devices), folder / "layers.png", dpi=120)
    if mapped.proposal:
        state("today.tif", "holes_today.geojson", mapped.today, mapped.holes_today)
        raster("change.tif", vars(mapped.change))
        maps.save_figure(maps.change_figure(place, mapped), folder / "change.png")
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
    return "\n".join([*lines, f"Files    {outputs.MAP}"])


def _described(hole: Hole) -> str:
    sizes = [f"weight {hole.weight:,.6g}"] if hole.weight else []
    sizes += [f"{hole.area_m2:,.0f} m²"]
    sizes += [f"{hole.street_m:,.0f} m of street"] * (hole.street_m >= 1)
    place = ", ".join(hole.streets[:_LISTED_STREETS]) or "x {:.0f} m, y {:.0f} m".format(*hole.centre_m)
    if (others := len(hole.streets) - _LISTED_STREETS) > 0:
        place += f" and {counted(others, 'more street')}"
    signal = f"{hole.cause}, best server {hole.server}" if hole.server else "no signal"
    return one_line(f"{place}: {', '.join(sizes)}; {signal}")
