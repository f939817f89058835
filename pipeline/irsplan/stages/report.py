"""The report stage: the page, pictures, exports, metrics and a summary."""

import os
from dataclasses import replace
from pathlib import Path

from irsplan.files import read_arrays, replacing, write_json, write_text
from irsplan.layout.sectors import sectors_of
from irsplan.layout.storage import read_layout
from irsplan.params.method_names import file_stem
from irsplan.params.schema import Params
from irsplan.planning.plan import Plan
from irsplan.planning.storage import read_plan
from irsplan.radio.storage import read_gains
from irsplan.radio.table import GainTable
from irsplan.report import exports, pictures
from irsplan.report.figure_files import figure_bytes, save_figure
from irsplan.report.findings import Findings
from irsplan.report.page.render import render_report
from irsplan.report.page.verification import verification_section
from irsplan.report.scene_view import scene_picture
from irsplan.report.tables import cell_table, plan_table
from irsplan.report.wording import summary_text
from irsplan.stages.assess import current_assessment
from irsplan.stages.context.link import link_budget
from irsplan.stages.context.model import calibration_of
from irsplan.stages.context.tables import read_feeds
from irsplan.stages.flow import outputs
from irsplan.stages.flow.outputs import print_summary
from irsplan.stages.scene import read_world


def run(root: Path, params: Params) -> None:
    """Write everything that presents the plan, and print its summary."""
    findings = read_findings(root, params)
    _write_exports(root, findings)
    save_figure(pictures.area_map(findings), root / outputs.AREA_MAP)
    save_figure(pictures.coverage_maps(findings), root / outputs.COVERAGE_MAPS)
    scene_png = figure_bytes(scene_picture(findings))
    with replacing(root / outputs.SCENE_PICTURE) as stream:
        stream.write(scene_png)
    verification = verification_section(root / outputs.VERIFICATION, findings)
    write_text(root / outputs.REPORT, render_report(findings, scene_png, verification))
    write_text(root / outputs.SUMMARY, summary_text(findings))
    if outputs.SUMMARY_FOLLOWS not in os.environ:
        print_summary(root)


def read_findings(root: Path, params: Params) -> Findings:
    """Read the outputs of the earlier stages. Without the sectors' paths, no device's feed is shown."""
    plans = (root / outputs.PLANS / f"{file_stem(method)}.json" for method in params.plan.methods)
    calibration, picture = calibration_of(root, params), root / outputs.CALIBRATION_PICTURE
    return replace(
        findings_of(root, params, read_gains(root / outputs.GAINS), read_plan(root / outputs.PLAN)),
        method_plans=[read_plan(path) for path in plans if path.is_file()],
        feeds=read_feeds(root, params) if (root / outputs.BS_SITE_PATHS).exists() else None,
        calibration=calibration,
        assessment=current_assessment(root, params),
        errors_png=picture.read_bytes() if calibration and picture.is_file() else b"",
    )


def findings_of(root: Path, params: Params, gains: GainTable, plan: Plan) -> Findings:
    """Set any plan for a workspace's gains in its place."""
    area_gains = gains.area_direct
    return Findings(
        params=params,
        world=read_world(root, params),
        layout=read_layout(root / outputs.LAYOUT),
        sectors=sectors_of(root, params),
        gains=gains,
        area_gains=read_arrays(root / outputs.AREA_GAINS)["beta"][None] if area_gains is None else area_gains,
        link=link_budget(params, root),
        plan=plan,
    )


def _write_exports(root: Path, findings: Findings) -> None:
    plan, cells = plan_table(findings), cell_table(findings)
    write_json(root / outputs.METRICS, exports.metrics(findings))
    exports.write_csv(root / outputs.PLAN_CSV, plan)
    exports.write_csv(root / outputs.CELLS_CSV, cells)
    exports.write_geojson(root / outputs.PLAN_GEOJSON, plan)
    exports.write_geojson(root / outputs.CELLS_GEOJSON, cells)
    exports.write_kml(root / outputs.PLAN_KML, findings, plan, cells)
    exports.write_geotiff(root / outputs.COVERAGE_TIFF, findings)
    exports.write_distribution(root / outputs.DISTRIBUTION_CSV, findings)
