"""Draw and describe the layout, before any tracing."""

from collections import Counter
from pathlib import Path

import numpy as np
import shapely

from irsplan.console import note, show, warn
from irsplan.errors import IrsplanError
from irsplan.inputs.frame import frame_of
from irsplan.layout.build import build_layout
from irsplan.layout.model import CellGrid, Layout
from irsplan.layout.mounts import mount_remarks
from irsplan.layout.sectors import Sector, sectors_of
from irsplan.layout.site_file import read_site_list, site_list
from irsplan.layout.target import read_target
from irsplan.params.schema import Params
from irsplan.radio.antennas import antenna_of
from irsplan.report.figure_files import save_figure
from irsplan.report.preview import Beam, Sketch, draw_preview
from irsplan.stages.context.named_files import layout_remarks
from irsplan.stages.scene import load_world

PICTURE = Path("results/preview.png")


def run(root: Path, params: Params) -> None:
    """Write the picture and print a summary. A layout that fails is drawn as it was asked for, to show why."""
    world, sectors = load_world(root, params), sectors_of(root, params)
    grid = CellGrid(params.area.size_m, params.grid.cell_m)
    request = read_target(root, params.target, params.area, grid)
    sketch = Sketch(
        title=params.area.name,
        credit=params.report.credit,
        grid=grid,
        beams=[
            Beam(one.sector_id if one.place else "", one.position, antenna_of(one.antenna, root)) for one in sectors
        ],
        target=request.mask,
        listed_sites_m=np.reshape([site.position for site in read_site_list(root, params)], (-1, 2)),
        own_azimuths_deg=site_list(root, params).azimuths,
    )
    try:
        layout = build_layout(world, params, root)
    except IrsplanError:
        save_figure(draw_preview(world, sketch, None), root / PICTURE, dpi=120)
        note(f"{root / PICTURE} shows what params.yaml asks for.")
        raise
    save_figure(draw_preview(world, sketch, layout), root / PICTURE, dpi=120)
    for remark in (*layout_remarks(root, params), *layout.notes, *mount_remarks(params.mounts, layout.sites.mount)):
        note(remark)
    cells_m = layout.cells.position_m[:, :2]
    if world.mapped is not None and (beyond := (~shapely.intersects_xy(world.mapped, cells_m)).sum()):
        warn(f"Target cells beyond the data: {beyond:,}. Buildings may stand there. Move the target, or use more data.")
    for sector, position_m, height_m in zip(sectors, layout.sectors.position_m, layout.sectors.height_m, strict=True):
        show(_sector_line(sector, position_m[0], position_m[1], height_m, params))
    show(_target_line(layout, request.count))
    show(_sites_line(layout, params))
    show(f"Picture       {root / PICTURE}")


def _sector_line(sector: Sector, x: float, y: float, height_m: float, params: Params) -> str:
    frame, antenna = frame_of(params.area), sector.antenna
    place = "{:.6f}, {:.6f}".format(*frame.to_geographic(x, y)) if frame else f"x {x:g} m, y {y:g} m"
    words = [f"{place}, {height_m:g} m above the ground"]
    if antenna.pattern != "isotropic":
        name = antenna.file if antenna.pattern == "file" else antenna.pattern
        words.append(f"{name} towards {antenna.azimuth_deg % 360:g}°, tilted {antenna.downtilt_deg:g}°")
    if not sector.place:
        return f"Base station  {'; '.join(words)}"
    words.append(f"{sector.power_dbm:g} dBm" + f" on channel {sector.channel}" * bool(sector.channel))
    return f"Sector        {sector.sector_id}: {'; '.join(words)}"


def _target_line(layout: Layout, asked: int) -> str:
    cells = layout.cells
    indoors = np.count_nonzero(cells.entry_loss_db)
    counts = f"{len(cells.row) - indoors:,} outdoor{f' and {indoors:,} indoor' * bool(indoors)} cells of {asked:,}"
    return f"Target        {counts}" + f", weighing {cells.weight.sum():,.6g}" * bool((cells.weight != 1).any())


def _sites_line(layout: Layout, params: Params) -> str:
    sites, limit = layout.sites, params.sites.max_count
    count, rules = len(sites.site_id), list(dict.fromkeys((params.sites.rule, *params.sites.also)))
    mounts = ", ".join(f"{mount} {number:,}" for mount, number in Counter(sites.mount.tolist()).most_common())
    return (
        f"Sites         {count:,} by the {' + '.join(rules)} rule, "
        f"{np.isfinite(sites.height_m).sum():,} counting each height"
        + (f"; {limit:,} of the sites will be traced" if limit and limit < count else "")
        + f"\nMounts        {mounts}" * bool(count)
    )
