"""Draw and describe the layout, before any tracing."""

from pathlib import Path

import numpy as np
import shapely

from irsplan.console import note, warn
from irsplan.errors import IrsplanError
from irsplan.layout.base_station import requested_position
from irsplan.layout.build import build_layout
from irsplan.layout.coordinates import frame_of
from irsplan.layout.grid import CellGrid
from irsplan.layout.model import Layout
from irsplan.layout.site_file import read_site_list, site_azimuths, site_list_remarks
from irsplan.layout.target import target_mask
from irsplan.params.schema import Params
from irsplan.report.figure_files import save_figure
from irsplan.report.preview import Sketch, draw_preview
from irsplan.stages.scene import load_city

PICTURE = Path("results/preview.png")


def run(root: Path, params: Params) -> None:
    """Write the picture and print a summary. A layout that fails is drawn as it was asked for, to show why."""
    city, antenna = load_city(root, params), params.base_station.antenna
    solids = city.solids
    sketch = Sketch(
        title=params.area.name,
        credit=params.report.credit,
        grid=CellGrid(params.area.size_m, params.grid.cell_m),
        station_m=requested_position(params),
        target=target_mask(root, params),
        listed_sites_m=np.reshape([site.position for site in read_site_list(root, params)], (-1, 2)),
        own_azimuths_deg=site_azimuths(root, params),
        sector_deg=antenna.azimuth_deg if antenna.pattern == "sector" else None,
        mapped=city.mapped,
    )
    try:
        layout = build_layout(solids, params, root)
    except IrsplanError:
        save_figure(draw_preview(solids, sketch, None), root / PICTURE, dpi=120)
        note(f"{root / PICTURE} shows what params.yaml asks for.")
        raise
    save_figure(draw_preview(solids, sketch, layout), root / PICTURE, dpi=120)
    for remark in (*site_list_remarks(root, params), *layout.notes):
        note(remark)
    cells_m = layout.cells.position_m[:, :2]
    if city.mapped is not None and (beyond := (~shapely.intersects_xy(city.mapped, cells_m)).sum()):
        warn(f"Target cells beyond the data: {beyond:,}. Buildings may stand there. Move the target, or use more data.")
    print(_summary(layout, sketch, params))
    print(f"Picture       {root / PICTURE}")


def _summary(layout: Layout, sketch: Sketch, params: Params) -> str:
    x, y, height_m = layout.base_station_m
    latitude, longitude = frame_of(params.area).to_geographic(x, y)
    sites, placements = len(layout.sites.site_id), np.isfinite(layout.sites.height_m).sum()
    limit = params.sites.max_count
    thinned = f"; {limit:,} of the sites will be traced" if limit and limit < sites else ""
    return (
        f"Base station  {latitude:.6f}, {longitude:.6f}, {height_m:g} m above the ground\n"
        f"Target        {len(layout.cells.row):,} outdoor cells of {sketch.target.sum():,}\n"
        f"Sites         {sites:,} by the {params.sites.rule} rule, {placements:,} counting each height{thinned}"
    )
