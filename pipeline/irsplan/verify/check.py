"""Check a plan element by element."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.constants import speed_of_light

from irsplan.console import note, progress, warn
from irsplan.errors import ParameterError, SetupError
from irsplan.files import write_json
from irsplan.model.details import device_details, misfits, traced_point
from irsplan.model.findings import Findings
from irsplan.planning.summary import listed
from irsplan.radio.kinds import kind_of
from irsplan.radio.legs import Legs
from irsplan.radio.links import Links, pruned
from irsplan.radio.panel import buried
from irsplan.store import digest
from irsplan.verify import fixed, record
from irsplan.verify.channels import Physics, Reflector
from irsplan.verify.powers import CaseGains, CellPoints, DirectLinks, case_gains, cell_points, direct_links
from irsplan.verify.record import CASES, CheckedSurface, Verification
from irsplan.verify.verifier import Judge, median_change_db, reflector_of, rounded_dbm
from irsplan.verify.waves import Floats

_MOST_ELEMENTS = 1_000_000


def plan_digest(findings: Findings) -> str:
    """Hash all that a verification depends on. The plan's method, proof, prices and timing are no part of that."""
    params, plan, gains = findings.params, findings.plan, findings.gains
    devices = [
        (gains.site_id[site], planned.height_m, planned.azimuth_deg, replace(device, price=0), donor)
        for planned, (site, _, _, device, donor, _) in zip(plan.surfaces, findings.installed, strict=True)
    ]
    goal = plan.required_cells, plan.required_coverage, findings.link
    radio = params.radio.frequency_hz, params.grid.cell_m, params.surface.half_space_gain
    return digest(devices, goal, radio, findings.layout.cells, findings.after.power_dbm.round(6), gains.direct)


def write_verification(folder: Path, findings: Findings, legs: Legs) -> Verification:
    """Write the result, its cells and any fixed patterns."""
    medium, links = legs.model.medium, legs.links
    direct = pruned(links.bs_cell, medium.prune_db)  # Under the street model, each state still prunes its own legs.
    links = Links(direct, medium.for_surfaces(links.bs_site), medium.for_surfaces(links.site_cell))
    result, reflectors, patterns = verify_plan(findings, links)
    record.write_cells(folder / "cells.csv", result, findings.layout.cells)
    if patterns:
        record.write_patterns(folder / "patterns.csv", result, [each.panel for each in reflectors], patterns)
    write_json(folder / "verification.json", result.model_dump(mode="json"))
    return result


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
    direct = direct_links(links.bs_cell, gains.direct, points, physics, speed_of_light / params.radio.frequency_hz)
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
    surfaces = [each for each in device_details(findings) if kind_of(each.device).is_passive]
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
    if others := [
        f"{kind_of(each.device).noun} {each.number}"
        for each in device_details(findings)
        if not kind_of(each.device).is_passive
    ]:
        remarks.append(
            f"Not checked: {listed(others)}. Only passive surfaces are worked out element by element; every other "
            "device is taken to send what was planned, alike to all points of a cell."
        )
    if any(each.phase_bits for each in reflectors):
        remarks.append("A surface whose product has phase steps keeps them, where they are coarser than a case's.")
    return tuple(remarks)
