"""Check the plan element by element. This is no DVC stage: the report notices its file, and whose plan it is for."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from irsplan.checking.elements import fixed, record, verifier
from irsplan.checking.elements.channels import Physics, Reflector
from irsplan.checking.elements.powers import (
    CaseGains,
    CellPoints,
    DirectLink,
    buried,
    case_gains,
    cell_points,
    direct_link,
)
from irsplan.checking.elements.record import CheckedSurface, Verification
from irsplan.checking.elements.verifier import planned_reflectors
from irsplan.checking.elements.waves import Floats, rays_from
from irsplan.console import note, progress, warn
from irsplan.errors import ParameterError, SetupError
from irsplan.files import write_json
from irsplan.params.schema import Params
from irsplan.radio.links import Links
from irsplan.report.findings import Findings
from irsplan.report.verification import plan_digest
from irsplan.stages import outputs
from irsplan.stages.report import read_findings
from irsplan.stages.tables import read_links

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
    print(record.summary_text(result))
    print(f"\nTables: {root / outputs.VERIFICATION.parent}")


def verify_plan(findings: Findings, links: Links) -> tuple[Verification, list[Reflector], list[Floats] | None]:
    """Return the result, the surfaces as they were modelled, and their fixed patterns if there are any."""
    params, link, settings = findings.params, findings.link, findings.params.verify
    physics = Physics(
        spherical=settings.spherical,
        cosine_peak=10 ** (settings.element_gain_dbi / 10) if settings.cosine else None,
        half_space_gain=params.surface.half_space_gain,
        loss_db=link.loss_db,
    )
    wavelength_m = speed_of_light / params.radio.frequency_hz
    _refuse_too_large(findings)
    reflectors = planned_reflectors(
        findings.plan.surfaces, findings.gains, links, physics, link.elements_per_tile, wavelength_m
    )
    points = cell_points(
        findings.layout.cells, params.grid.cell_m, findings.solids, count=settings.points_per_cell, seed=settings.seed
    )
    direct = direct_link(rays_from(links.bs_cell, 0), points, physics, wavelength_m)
    gained = findings.covered_after & ~findings.covered_before
    served = fixed.served_cells(findings.depends, gained, findings.power.reflected_mw)
    patterns = _patterns(findings, reflectors, served, points, direct) if settings.fixed_patterns else None
    with progress("Element-level channels", served.size or 1) as advance:
        gains = case_gains(direct, reflectors, points.checked_m, patterns, advance)

    needed = verifier.needed_cells(findings.plan)
    result = Verification(
        plan_digest=plan_digest(findings),
        settings=settings,
        min_power_dbm=link.min_power_dbm,
        needed_cells=needed,
        cases=verifier.judged_cases(findings.power.total_mw, gains, link, needed),
        direct_dbm=verifier.rounded_dbm(link.direct_mw(direct.mean)),
        surfaces=tuple(_checked(findings, index, each, served[index], gains) for index, each in enumerate(reflectors)),
    )
    return result, reflectors, patterns


def _refuse_too_large(findings: Findings) -> None:
    elements = max((each.tiles for each in findings.plan.surfaces), default=0) * findings.link.elements_per_tile
    if elements > _MOST_ELEMENTS:
        raise ParameterError(
            f"The plan has a surface of {elements:,} elements, and `irsplan verify` takes up to {_MOST_ELEMENTS:,}. "
            "Lower surface.elements_per_tile or surface.max_tiles."
        )


def _patterns(
    findings: Findings,
    reflectors: Sequence[Reflector],
    served: NDArray[np.bool_],
    points: CellPoints,
    direct: DirectLink,
) -> list[Floats] | None:
    """Without a working TensorFlow, say so and go on."""
    if not reflectors:
        return None
    link, seed = findings.link, findings.params.verify.seed
    needed_gain = 10 ** ((link.min_power_dbm - link.tx_power_dbm - link.rx_gain_dbi) / 10)
    tasks = [
        fixed.PatternTask(each, np.flatnonzero(cells), points.spare_m[cells], direct.mean[cells], needed_gain, seed)
        for each, cells in zip(reflectors, served, strict=True)
    ]
    try:
        fixed.require_tensorflow()
        note("Finding one fixed phase pattern for each surface, with TensorFlow.")
        with progress("Fixed patterns", fixed.STEPS * served.any(axis=1).sum() or 1) as advance:
            return fixed.fixed_patterns(tasks, advance)
    except SetupError as error:
        warn(f"{error} The rest of the check goes on.")
        return None


def _checked(
    findings: Findings, index: int, reflector: Reflector, served: NDArray[np.bool_], gains: dict[str, CaseGains]
) -> CheckedSurface:
    surface, planned_mw = findings.plan.surfaces[index], findings.power.reflected_mw[index]
    return CheckedSurface(
        site_id=surface.site_id or str(surface.site),
        elements=len(reflector.panel.elements_m),
        buried_elements=int(buried(reflector.panel, findings.solids).sum()),
        served_cells=int(served.sum()),
        change_db={
            name: verifier.median_change_db(findings.link.direct_mw(case.by_surface[index]), planned_mw, served)
            for name, case in gains.items()
            if name != "in_phase"
        },
    )
