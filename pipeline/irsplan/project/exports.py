"""What each stage writes. Each function has its stage's name, writes below a folder, and returns notes for the user."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from irsplan.errors import InputError
from irsplan.files import read_json, write_arrays, write_bytes, write_json, write_rows, write_text
from irsplan.inputs.text import locate
from irsplan.layout.model import point_ids
from irsplan.layout.mounts import mount_remarks
from irsplan.mapping.layers import Hole, Layers
from irsplan.model.findings import Findings, Place
from irsplan.model.model import Model
from irsplan.params.plan import file_stem
from irsplan.planning.plan import Plan, write_plan
from irsplan.planning.revision import diff
from irsplan.planning.summary import verdict
from irsplan.project import outputs
from irsplan.project.commands import errors_png
from irsplan.project.stages import STAGES
from irsplan.radio.calibration.comparison import calibration_text
from irsplan.radio.links import masts_of, strongest_paths
from irsplan.radio.search import Ends
from irsplan.remedies.harm import changed
from irsplan.store import step
from irsplan.uncertainty.record import assessment_content
from irsplan.words import plain
from irsplan.world.scene_files import write_world
from irsplan.world.sources.extract import write_extract


def fetch(model: Model, out: Path) -> list[str]:
    """The raw buildings, trees and streets."""
    if (extract := model.extract) is None:
        write_json(out / outputs.RAW_BUILDINGS, {"type": "FeatureCollection", "features": []})
        return ["There is nothing to fetch, as scene.file holds the buildings."]
    write_extract(out / outputs.RAW_BUILDINGS, extract)
    return [f"Buildings and parts in the area: {len(extract.buildings):,}.", *_warnings(extract.warnings)]


def scene(model: Model, out: Path) -> list[str]:
    """A Sionna RT scene, the solids, the trees and streets, and the account of what was repaired or guessed."""
    world, extract, folder = model.world, model.extract, (out / outputs.SCENE).parent
    write_world(folder, world, model.faces)
    guessed = f"; {world.guessed_height_share:.0%} of their area has a guessed height" if extract else ""
    notes = [f"Solids in the scene: {len(world.solids):,}{guessed}."]
    notes += [f"  {words}: {count:,}" for words, count in world.counts.items()]
    if not world.ground.is_level:
        low_m, high_m = world.ground.range_m
        notes += [f"The ground has {len(world.ground.corners_m):,} triangles, from z = {low_m:.1f} to {high_m:.1f} m."]
    if world.altitude_m is not None:
        notes.append(f"z = 0 is the ground at the area's centre, at an altitude of {world.altitude_m:.1f} m.")
    return notes + _warnings(world.warnings[len(extract.warnings) if extract else 0 :])  # fetch has shown its own


def calibrate(model: Model, out: Path) -> list[str]:
    """The calibration, its summary, and a picture of its errors on held-out ground."""
    if (result := model.calibration) is None:
        write_json(out / outputs.CALIBRATION, {"status": "none"})
        write_text(out / outputs.CALIBRATION_SUMMARY, "Nothing is calibrated, as measurements.file is not set.\n")
        return []
    summary = calibration_text(result, model.params.propagation)
    write_bytes(out / outputs.CALIBRATION_PICTURE, _errors_png(model))
    write_text(out / outputs.CALIBRATION_SUMMARY, "\n\n".join([summary, *result.warnings]) + "\n")
    write_json(out / outputs.CALIBRATION, result.model_dump(mode="json"))
    return [summary, *_warnings(result.warnings)]


def layout(model: Model, out: Path) -> list[str]:
    """The sectors, the cells and the candidate sites."""
    placed = model.layout
    write_json(out / outputs.LAYOUT, placed.as_json(), indent=None)
    counts = f"Squares: {len(placed.cells.row):,}. Candidate sites: {len(placed.sites.site_id):,}."
    return [*placed.notes, *mount_remarks(model.params.mounts, placed.sites.mount), counts]


def trace_sectors(model: Model, out: Path) -> list[str]:
    """The paths from the masts. A mast goes by its first sector."""
    placed, search, ends = model.layout, model.inputs.search(), Ends.of(model.layout)
    mast_id = placed.sectors.sector_id[np.unique(masts_of(ends.sectors_m)[1], return_index=True)[1]]
    to_cells, to_sites = search.direct(model.scene, ends), search.feeds(model.scene, ends)
    replace(to_cells, source_id=mast_id, receiver_id=placed.cells.cell_id).save(out / outputs.MAST_CELL_PATHS)
    replace(to_sites, source_id=mast_id, receiver_id=point_ids(placed.sites)).save(out / outputs.MAST_SITE_PATHS)
    return [f"Paths from the sectors: {len(to_cells) + len(to_sites):,}."]


def trace(model: Model, out: Path) -> list[str]:
    """The paths from the sites, with the depth that they are cut to and the feeds that set each site's floor."""
    placed, search = model.layout, model.route.search
    feeds, paths = search.by_way_of_sites(model.scene, Ends.of(placed))
    cut = {"depth_db": np.array(search.depth), "feed": strongest_paths(feeds).max(axis=0)} if search.depth else {}
    named = replace(paths, source_id=point_ids(placed.sites), receiver_id=placed.cells.cell_id)
    named.save(out / outputs.SITE_CELL_PATHS, **cut)
    return [f"Paths from the sites: {len(paths):,}."]


def kappa(model: Model, out: Path) -> list[str]:
    """The gain tables."""
    write_arrays(out / outputs.GAINS, model.gain_table().arrays())
    return model.candidates.notes


def solve(model: Model, out: Path) -> list[str]:
    """One plan for each method, and the best of them."""
    for plan in model.plans:
        write_plan(out / plan_file(plan.method), plan)
    write_plan(out / outputs.PLAN, model.plan)
    return [] if model.plan.meets_target else _warnings([verdict(model.plan)])


def plan_file(method: str) -> Path:
    """Return where a method's plan lies."""
    return outputs.PLANS / f"{file_stem(method)}.json"


def assess(model: Model, out: Path) -> list[str]:
    """What to expect of the plan."""
    assessment = model.assess(model.plan)
    write_json(out / outputs.ASSESSMENT, assessment_content(assessment))
    return [] if assessment else ["The plan is not assessed, as uncertainty.cities is 0."]


def report(model: Model, out: Path) -> list[str]:
    """The page, the pictures, the exports, the metrics and a summary."""
    checked, findings = model.inputs.folder / outputs.VERIFICATION, model.findings(assessed=True)
    asked, remedies, root = model.params.plan, model.remedies, model.inputs.folder
    shifts = {"the plan": _shift(model, findings.plan)}
    if remedies and remedies.tuning and remedies.tuning.changes:
        shifts["the tuning alone"] = _shift(model.with_sectors(remedies.tuning.applied(model.inputs.sectors)))
    earlier = asked.previous or asked.keep
    findings = replace(
        findings,
        params=findings.params.without("sweep", "verify"),
        remedies=remedies,
        shifts=shifts,
        revision=diff(locate(root, earlier), findings.plan) if earlier else None,
        issued=_issued(root / outputs.ISSUED, findings.plan_code),
    )
    today = model.today
    area_png = model.store.call(_area_png, Place.of_model(today), today.map.layers(), today.map.holes())
    verification = checked.read_bytes() if checked.is_file() else None
    files = model.store.call(_report_files, findings, area_png, _errors_png(model), verification)
    for name, content in zip(STAGES["report"].writes, files, strict=True):
        write_bytes(out / name, content)
    return []


def frontier(model: Model, out: Path) -> list[str]:
    """The cheapest cost for every number of covered cells."""
    from irsplan.study.frontier import summary, write_frontier

    return [summary(write_frontier(out / outputs.FRONTIER, model, ["exact"], 1.0))]


def sweep(model: Model, out: Path) -> list[str]:
    """The paper's study, or the user's own."""
    from irsplan.study.sweep import write_sweep

    return [write_sweep(out / outputs.SWEEP, model)]


def write_report(
    out: Path, findings: Findings, area_png: bytes = b"", errors_png: bytes = b"", verification: bytes | None = None
) -> None:
    """Write everything that presents a plan."""
    from irsplan.report import answer, exports, maps, pictures
    from irsplan.report.page.render import render_report
    from irsplan.report.page.verification import verification_section
    from irsplan.report.scene_view import scene_picture

    plan, cells, curves = exports.plan_table(findings), exports.cell_table(findings), findings.distribution
    for table, name in ((plan, outputs.PLAN_CSV), (cells, outputs.CELLS_CSV)):
        write_rows(out / name, list(table.columns), zip(*table.columns.values(), strict=True))
        exports.write_geojson(out / name.with_suffix(".geojson"), table)
    write_rows(out / outputs.DISTRIBUTION_CSV, list(curves), np.column_stack([*curves.values()]).round(6).tolist())
    write_json(out / outputs.METRICS, exports.metrics(findings))
    write_json(out / outputs.REMEDIES, findings.remedies.model_dump(mode="json") if findings.remedies else {"rows": []})
    exports.write_kml(out / outputs.PLAN_KML, findings, plan, cells)
    exports.write_bill(out / outputs.BILL, findings, plan)
    exports.write_geotiff(out / outputs.COVERAGE_TIFF, findings)
    write_bytes(out / outputs.AREA_MAP, area_png)
    maps.save_figure(pictures.coverage_maps(findings), out / outputs.COVERAGE_MAPS)
    write_bytes(out / outputs.SCENE_PICTURE, scene_png := maps.figure_bytes(scene_picture(findings)))
    page = render_report(findings, scene_png, errors_png, verification_section(verification, findings), area_png)
    write_text(out / outputs.REPORT, page)
    write_text(out / outputs.SUMMARY, plain(answer.summary_text(findings)))


@step("report")
def _report_files(findings: Findings, area_png: bytes, errors_png: bytes, verification: bytes | None) -> list[bytes]:
    with TemporaryDirectory() as folder:
        write_report(Path(folder), findings, area_png, errors_png, verification)
        return [(folder / name).read_bytes() for name in STAGES["report"].writes]


@step("report")
def _area_png(place: Place, layers: Layers, holes: list[Hole]) -> bytes:
    from irsplan.report.maps import coverage_figure, figure_bytes

    return figure_bytes(coverage_figure(place, layers, holes))


def _shift(model: Model, plan: Plan | None = None) -> list[np.ndarray]:
    gained, lost, *outside = changed(model, plan)
    inside_m = [model.target.position_m[flags, :2] for flags in (gained, lost)]
    outside_m = [model.map.grid.centres_m(*(np.argwhere(flags) + 1).T) for flags in outside]
    return list(map(np.vstack, zip(inside_m, outside_m, strict=True)))


def _issued(path: Path, code: str) -> str:
    """Return the day on which a revision was first written. No stage owns the file, so it outlasts a rerun."""
    days: dict[str, str] = {}
    with suppress(InputError, KeyError, TypeError, ValueError, AttributeError):
        days = {name: date.fromisoformat(day).isoformat() for name, day in read_json(path)["days"].items()}
    if code not in days:
        write_json(path, {"days": (days := days | {code: date.today().isoformat()})})
    return days[code]


def _errors_png(model: Model) -> bytes:
    fitted = model.calibrated
    return model.store.call(errors_png, model.drive, fitted.held_out_db, model.params.credit, False) if fitted else b""


def _warnings(lines: Sequence[str]) -> list[str]:
    return [f"Warning: {line}" for line in lines]
