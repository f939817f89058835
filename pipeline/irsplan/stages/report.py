"""The report stage: the page, pictures, exports, metrics and a summary."""

import os
from pathlib import Path

from irsplan.files import read_arrays, read_json, replacing, write_json, write_text
from irsplan.inputs.frame import LocalFrame
from irsplan.layout.storage import read_layout
from irsplan.params.schema import Params
from irsplan.planning.storage import read_plan
from irsplan.radio.storage import read_gains
from irsplan.report import exports, pictures
from irsplan.report.figure_files import figure_bytes, save_figure
from irsplan.report.findings import Findings
from irsplan.report.page import render_report
from irsplan.report.scene_view import scene_picture
from irsplan.report.summary import summary_text
from irsplan.report.verification import verification_section
from irsplan.stages import outputs
from irsplan.stages.link import link_budget
from irsplan.stages.summary import print_summary
from irsplan.world.solids import read_solids


def run(root: Path, params: Params) -> None:
    """Write everything that presents the plan, and print its summary."""
    write_report(root, read_findings(root, params))
    if outputs.SUMMARY_FOLLOWS not in os.environ:
        print_summary(root)


def write_report(root: Path, findings: Findings) -> None:
    """Write the stage's outputs."""
    write_json(root / outputs.METRICS, exports.metrics(findings))
    exports.write_plan_exports(findings, geojson=root / outputs.PLAN_GEOJSON, csv=root / outputs.PLAN_CSV)
    exports.write_cell_exports(findings, geojson=root / outputs.CELLS_GEOJSON, csv=root / outputs.CELLS_CSV)
    exports.write_distribution(findings, root / outputs.DISTRIBUTION_CSV)

    save_figure(pictures.area_map(findings), root / outputs.AREA_MAP)
    save_figure(pictures.coverage_maps(findings), root / outputs.COVERAGE_MAPS)
    scene_png = figure_bytes(scene_picture(findings))
    with replacing(root / outputs.SCENE_PICTURE) as stream:
        stream.write(scene_png)
    verification = verification_section(root / outputs.VERIFICATION, findings)
    write_text(root / outputs.REPORT, render_report(findings, scene_png, verification))
    write_text(root / outputs.SUMMARY, summary_text(findings))


def read_findings(root: Path, params: Params) -> Findings:
    """Read the outputs of the earlier stages."""
    order = {method: place for place, method in enumerate(params.plan.methods)}
    plans = map(read_plan, sorted((root / outputs.PLANS).glob("*.json")))
    return Findings(
        params=params,
        plan=read_plan(root / outputs.PLAN),
        method_plans=sorted(plans, key=lambda plan: order.get(plan.method, len(order))),
        solids=read_solids(root / outputs.SOLIDS, LocalFrame(params.area.latitude, params.area.longitude)),
        scene_summary=read_json(root / outputs.SCENE_SUMMARY),
        layout=read_layout(root / outputs.LAYOUT),
        area_beta=read_arrays(root / outputs.AREA_GAINS)["beta"],
        gains=read_gains(root / outputs.GAINS),
        link=link_budget(params),
    )
