"""Draw and describe the layout, before any tracing."""

from pathlib import Path

import numpy as np

from irsplan.console import note
from irsplan.errors import IrsplanError
from irsplan.layout.base_station import requested_position
from irsplan.layout.build import build_layout
from irsplan.layout.coordinates import frame_of
from irsplan.layout.grid import CellGrid
from irsplan.layout.model import Layout
from irsplan.layout.site_file import read_site_list
from irsplan.layout.target import target_mask
from irsplan.params.schema import Params
from irsplan.report.figure_files import save_figure
from irsplan.report.preview import Sketch, draw_preview
from irsplan.stages.scene import load_solids

PICTURE = Path("results/preview.png")


def run(root: Path, params: Params) -> None:
    """Write the picture and print a summary. A layout that fails is drawn as it was asked for, to show why."""
    sketch = Sketch(
        title=params.area.name,
        grid=CellGrid(params.area.size_m, params.grid.cell_m),
        station_m=requested_position(params),
        target=target_mask(root, params),
        listed_sites_m=np.reshape([site.position for site in read_site_list(root, params)], (-1, 2)),
    )
    solids = load_solids(root, params)
    try:
        layout = build_layout(solids, params, root)
    except IrsplanError:
        save_figure(draw_preview(solids, sketch, None), root / PICTURE, dpi=120)
        note(f"{root / PICTURE} shows what params.yaml asks for.")
        raise
    save_figure(draw_preview(solids, sketch, layout), root / PICTURE, dpi=120)
    for remark in layout.notes:
        note(remark)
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
