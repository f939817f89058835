"""Lay out the cells and sites, and trace the paths between them and the base station."""

import os
import shutil
from pathlib import Path

from irsplan.console import note
from irsplan.files import write_arrays
from irsplan.params.schema import Params
from irsplan.stages import outputs


def run(root: Path, params: Params) -> None:
    """Write the layout, the three path tables and the area's gains. Finished sources survive an interruption."""
    from irsplan.inputs.frame import LocalFrame
    from irsplan.layout.build import build_layout
    from irsplan.layout.storage import write_layout
    from irsplan.radio.survey import Survey
    from irsplan.tracing.mesh import load_mesh
    from irsplan.tracing.tracer import Tracer
    from irsplan.world.solids import read_solids

    solids = read_solids(root / outputs.SOLIDS, LocalFrame(params.area.latitude, params.area.longitude))
    layout = build_layout(solids, params, root)
    for remark in layout.notes:
        note(remark)
    note(f"Tracing {len(layout.cells.row):,} cells and {len(layout.sites.site_id):,} candidate sites.")

    checkpoints = root / outputs.SCRATCH / "checkpoints"
    mesh = load_mesh(root / outputs.SCENE, params.radio.frequency_hz)
    tracer = Tracer(mesh, checkpoints=checkpoints, scheduler=os.environ.get("IRSPLAN_SCHEDULER"))
    survey = Survey(tracer, params.trace, params.base_station.antenna)
    layout = survey.with_fewer_sites(layout, params.sites.max_count)
    area_gains = survey.area_gains(layout)
    links = survey.links(layout)

    write_layout(root / outputs.LAYOUT, layout)
    links.bs_cell.save(root / outputs.BS_CELL_PATHS)
    links.bs_site.save(root / outputs.BS_SITE_PATHS)
    links.site_cell.save(root / outputs.SITE_CELL_PATHS)
    write_arrays(root / outputs.AREA_GAINS, {"beta": area_gains})
    shutil.rmtree(checkpoints, ignore_errors=True)
    note(f"Kept {len(links.bs_cell) + len(links.bs_site) + len(links.site_cell):,} paths.")
