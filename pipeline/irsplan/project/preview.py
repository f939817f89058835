"""Draw and describe the layout, before any tracing."""

from collections import Counter

import numpy as np
import shapely

from irsplan.console import note, warn
from irsplan.errors import IrsplanError
from irsplan.inputs.frame import frame_of
from irsplan.layout.model import Layout
from irsplan.layout.mounts import mount_remarks
from irsplan.layout.sectors import Sector
from irsplan.model.checks import layout_remarks
from irsplan.params.schema import Params
from irsplan.project import outputs
from irsplan.project.folder import Folder
from irsplan.report.maps import save_figure
from irsplan.report.preview import draw_preview


def preview(folder: Folder) -> list[str]:
    """Write the picture, and return a summary. A layout that fails is drawn as it was asked for, to show why."""
    model, inputs, params, picture = folder.model, folder.inputs, folder.inputs.params, folder.root / outputs.PREVIEW
    world, sectors = model.world, inputs.sectors
    for warning in world.warnings:
        warn(warning)

    def draw(layout: Layout | None) -> None:
        figure = draw_preview(world, inputs, layout)
        folder.write("preview", lambda out: save_figure(figure, out / outputs.PREVIEW, dpi=120))

    try:
        layout = model.whole_layout
    except IrsplanError:
        draw(None)
        note(f"{picture} shows what params.yaml asks for.")
        raise
    draw(layout)
    for remark in (*layout_remarks(inputs), *layout.notes, *mount_remarks(params.mounts, layout.sites.mount)):
        note(remark)
    cells_m = layout.cells.position_m[:, :2]
    if world.mapped is not None and (beyond := (~shapely.intersects_xy(world.mapped, cells_m)).sum()):
        warn(
            f"Target squares beyond the data: {beyond:,}. Buildings may stand there. Move the target, or use more data."
        )
    places = zip(sectors, layout.sectors.position_m, layout.sectors.height_m, strict=True)
    lines = [_sector_line(sector, x_m, y_m, height_m, params) for sector, (x_m, y_m, _), height_m in places]
    return [*lines, _target_line(layout, inputs.target.count), _sites_line(layout, params), f"Picture       {picture}"]


def _sector_line(sector: Sector, x: float, y: float, height_m: float, params: Params) -> str:
    frame, antenna = frame_of(params.area), sector.antenna
    place = "{:.6f}, {:.6f}".format(*frame.to_geographic(x, y)) if frame else f"x {x:g} m, y {y:g} m"
    words = [f"{place}, {height_m:g} m above the ground"]
    if antenna.pattern not in ("isotropic", "omni"):
        name = antenna.file if antenna.pattern == "file" else antenna.pattern
        words.append(f"{name} towards {antenna.azimuth_deg % 360:g}°, tilted {antenna.downtilt_deg:g}°")
    if not sector.place:
        return f"Base station  {'; '.join(words)}"
    words.append(f"{sector.power_dbm:g} dBm" + f" on channel {sector.channel}" * bool(sector.channel))
    return f"Sector        {sector.sector_id}: {'; '.join(words)}"


def _target_line(layout: Layout, asked: int) -> str:
    cells = layout.cells
    indoors = np.count_nonzero(cells.entry_loss_db)
    counts = f"{len(cells.row) - indoors:,} outdoor{f' and {indoors:,} indoor' * bool(indoors)} squares of {asked:,}"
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
