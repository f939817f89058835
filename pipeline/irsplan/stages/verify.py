"""Check the plan element by element. This is no DVC stage: the report notices its file, and whose plan it is for."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.constants import speed_of_light

from irsplan.checking.elements import fixed, record
from irsplan.checking.elements.channels import Physics, Reflector
from irsplan.checking.elements.panel import buried
from irsplan.checking.elements.powers import CaseGains, CellPoints, DirectLinks, case_gains, cell_points, direct_links
from irsplan.checking.elements.record import CASES, CheckedSurface, Verification
from irsplan.checking.elements.verifier import Judge, median_change_db, reflector_of, rounded_dbm
from irsplan.checking.elements.waves import Floats
from irsplan.console import note, progress, show, warn
from irsplan.errors import ParameterError, SetupError
from irsplan.files import write_json
from irsplan.params.schema import Params
from irsplan.radio.links import Links
from irsplan.report.devices import device_details, misfits, traced_point
from irsplan.report.findings import Findings
from irsplan.report.page.verification import plan_digest
from irsplan.report.wording import device_name, joined
from irsplan.stages.context.tables import read_links
from irsplan.stages.flow import outputs
from irsplan.stages.report import read_findings

CELLS_CSV = outputs.VERIFICATION.with_name("cells.csv")
PATTERNS_CSV = outputs.VERIFICATION.with_name("patterns.csv")
_MOST_ELEMENTS = 1_000_000


def run(root: Path, params: Params) -> None:
    """Write results/verify/, and print how far the plan holds."""
    findings = read_findings(root, params)
    result, reflectors, patterns = verify_plan(findings, read_links(root, params)[1])

    for stale in (outputs.VERIFICATION, PATTERNS_CSV):
        (root / stale).unlink(missing_ok=True)
    record.write_cells(root / CELLS_CSV, result, findings.layout.cells)
    if patterns:
        record.write_patterns(root / PATTERNS_CSV, result, [each.panel for each in reflectors], patterns)
    write_json(root / outputs.VERIFICATION, result.model_dump(mode="json"))

    for warning in record.burial_warnings(result):
        warn(warning)
    show(record.summary_text(result))
    show(f"\nTables: {root / outputs.VERIFICATION.parent}")


def verify_plan(findings: Findings, links: Links) -> tuple[Verification, list[Reflector], list[Floats] | None]:
    """Return the result, the passive surfaces as they were modelled, and their fixed patterns if there are any."""
    params, settings, gains = findings.params, findings.params.verify, findings.gains
    link = findings.link if settings.margin_db is None else replace(findings.link, margin_db=settings.margin_db)
    judge = Judge(findings.plan, gains, link, findings.installed, findings.after)
    physics = Physics(
        spherical=settings.spherical,
        cosine_peak=10 ** (settings.element_gain_dbi / 10) if settings.cosine else None,
        half_space_gain=params.surface.half_space_gain,
    )
    reflectors = _reflectors(findings, links, physics)
    points = cell_points(
        findings.layout.cells, params.grid.cell_m, findings.world, count=settings.points_per_cell, seed=settings.seed
    )
    direct = direct_links(
        links.bs_cell, gains.sector_gains, points, physics, speed_of_light / params.radio.frequency_hz
    )
    patterns = _patterns(findings, judge, reflectors, points, direct) if settings.fixed_patterns else None
    with progress("Element-level channels", len(reflectors) * findings.plan.cells or 1) as advance:
        added = case_gains(direct, reflectors, points.checked_m, patterns, advance)

    surfaces = tuple(_checked(findings, judge, place, each, added) for place, each in enumerate(reflectors))
    fits = not misfits(findings) and not any(each.buried_elements for each in surfaces)
    cases = {name: judge.case(name, direct, added[name], fits) for name in CASES if name in added}
    result = Verification(
        plan_digest=plan_digest(findings),
        settings=settings,
        min_power_dbm=link.min_power_dbm,
        needed_cells=judge.needed_cells,
        cases={"planned": judge.as_planned(fits), **cases},
        direct_dbm=rounded_dbm(judge.without_devices(direct.mean).power_mw),
        surfaces=surfaces,
        kept_margin_db=link.margin_db,
        needed_coverage=judge.needed_coverage if findings.plan.weighted else None,
        misfits=tuple(misfits(findings)),
        remarks=_remarks(findings, reflectors),
    )
    return result, reflectors, patterns


def _reflectors(findings: Findings, links: Links, physics: Physics) -> list[Reflector]:
    params = findings.params
    surfaces = [each for each in device_details(findings) if each.device.kind == "surface"]
    if (elements := max((each.device.elements for each in surfaces), default=0)) > _MOST_ELEMENTS:
        raise ParameterError(
            f"The plan has a surface of {elements:,} elements, and `irsplan verify` takes up to {_MOST_ELEMENTS:,}. "
            "Plan with smaller surfaces."
        )
    prune_db = None if params.propagation.model == "ideal" else params.trace.prune_db
    return [
        reflector_of(findings.installed[index], each.panel, traced_point(findings, index), links, physics, prune_db)
        for index, each in ((each.number - 1, each) for each in surfaces)
        if each.panel
    ]


def _patterns(
    findings: Findings, judge: Judge, reflectors: Sequence[Reflector], points: CellPoints, direct: DirectLinks
) -> list[Floats] | None:
    """Without a working TensorFlow, say so and go on."""
    if not reflectors:
        return None
    seed, served = findings.params.verify.seed, [np.flatnonzero(findings.serves[index]) for index in judge.surfaces]
    tasks = [
        fixed.PatternTask(
            each,
            cells,
            points.spare_m[cells],
            direct.mean[each.donor, cells],
            judge.needed_gain(each.donor)[cells],
            seed,
        )
        for each, cells in zip(reflectors, served, strict=True)
    ]
    try:
        fixed.require_tensorflow()
        note("Finding one fixed phase pattern for each surface, with TensorFlow.")
        with progress("Fixed patterns", fixed.STEPS * sum(cells.size > 0 for cells in served) or 1) as advance:
            return fixed.fixed_patterns(tasks, advance)
    except SetupError as error:
        warn(f"{error} The rest of the check goes on.")
        return None


def _checked(
    findings: Findings, judge: Judge, place: int, reflector: Reflector, added: dict[str, CaseGains]
) -> CheckedSurface:
    index = judge.surfaces[place]
    planned = judge.planned_gain(index)
    served = findings.serves[index] & (planned > 0)
    return CheckedSurface(
        site_id=device_details(findings)[index].site_id,
        elements=len(reflector.panel.elements_m),
        buried_elements=int(buried(reflector.panel.elements_m, findings.world).sum()),
        served_cells=int(served.sum()),
        change_db={
            name: median_change_db(case.by_surface[place], planned, served)
            for name, case in added.items()
            if name != "in_phase"
        },
        number=index + 1,
        donor=findings.sectors[reflector.donor].sector_id,
    )


def _remarks(findings: Findings, reflectors: Sequence[Reflector]) -> tuple[str, ...]:
    remarks = []
    if others := [device_name(each) for each in device_details(findings) if each.device.kind != "surface"]:
        remarks.append(
            f"Not checked: {joined(others)}. Only passive surfaces are worked out element by element; every other "
            "device is taken to send what was planned, alike to all points of a cell."
        )
    if any(each.phase_bits for each in reflectors):
        remarks.append("A surface whose product has phase steps keeps them, where they are coarser than a case's.")
    return tuple(remarks)
