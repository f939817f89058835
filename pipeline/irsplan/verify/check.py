"""Check a plan element by element."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from irsplan.console import note, progress, warn
from irsplan.errors import ParameterError, SetupError
from irsplan.files import write_json
from irsplan.model.details import device_details, misfits, traced_point
from irsplan.model.findings import Findings
from irsplan.model.model import Model
from irsplan.planning import items
from irsplan.planning.solve import evaluate
from irsplan.planning.summary import listed
from irsplan.radio.kinds import kind_of
from irsplan.radio.laws import Legs, facing_cosine, largest
from irsplan.radio.link_budget import linear
from irsplan.radio.links import pruned
from irsplan.radio.panel import buried
from irsplan.store import digest
from irsplan.tracing.paths import PathTable
from irsplan.verify import fixed, record
from irsplan.verify.channels import Physics, Reflector
from irsplan.verify.powers import CaseGains, CellPoints, DirectLinks, case_gains, cell_points, direct_links
from irsplan.verify.record import CASES, CheckedSurface, Verification
from irsplan.verify.verifier import Judge, median_change_db, rounded_dbm
from irsplan.verify.waves import Fields, Floats, rays_from

_MOST_ELEMENTS = 1_000_000


def plan_digest(findings: Findings) -> str:
    """Hash all that a verification depends on. The plan's method, proof, prices and timing are no part of that."""
    params, plan, gains = findings.params, findings.plan, findings.gains
    devices = [
        (gains.site_id[site], planned.height_m, planned.azimuth_deg, replace(device, price=0, yearly_cost=0), fed)
        for planned, (site, _, _, device, *fed) in zip(plan.surfaces, findings.installed, strict=True)
    ]
    goal = plan.required_cells, plan.required_coverage, findings.link
    radio = params.radio.frequency_hz, params.grid.cell_m, params.surface.half_space_gain
    return digest(devices, goal, radio, findings.layout.cells, findings.after.power_dbm.round(6), gains.direct)


def on_site(model: Model, devices: Iterable[Any] | None = None, source: str = "The plan") -> tuple[Findings, Legs]:
    """Return what a check works on: the model's own plan, or any other `devices`, traced where they stand."""
    if devices is None:
        return model.findings(), model.legs()
    found = items.placed(model.scenario, devices, source)
    placed, places = [each for each, _ in found], [place for _, place in found]
    (scenario, installed), (layout, mounting) = model.traced(placed, places), model.placed(placed, places)
    legs = replace(model.route, search=replace(model.route.search, depth=None)).legs(layout, mounting.azimuth_deg)
    gains, plan = scenario.gains, evaluate(scenario, installed, source)
    findings = Findings(
        params=model.params,
        world=model.world,
        layout=layout,
        sectors=model.inputs.sectors,
        gains=gains,
        area_gains=gains.direct,
        link=scenario.link,
        plan=plan,
    )
    return findings, legs


def write_verification(folder: Path, findings: Findings, legs: Legs) -> Verification:
    """Write the result, its cells and any fixed patterns."""
    result, reflectors, patterns = verify_plan(findings, legs)
    record.write_cells(folder / "cells.csv", result, findings.layout.cells)
    if patterns:
        record.write_patterns(folder / "patterns.csv", result, [each.panel for each in reflectors], patterns)
    write_json(folder / "verification.json", result.model_dump(mode="json"))
    return result


def verify_plan(findings: Findings, legs: Legs) -> tuple[Verification, list[Reflector], list[Floats] | None]:
    """Return the result, the passive surfaces as they were modelled, and their fixed patterns if there are any."""
    params, settings, gains = findings.params, findings.params.verify, findings.gains
    link = findings.link if settings.margin_db is None else replace(findings.link, margin_db=settings.margin_db)
    judge = Judge(findings.plan, gains, link, findings.installed, findings.after)
    reflectors = _reflectors(findings, legs, judge)
    points = cell_points(
        findings.layout.cells, params.grid.cell_m, findings.world, count=settings.points_per_cell, seed=settings.seed
    )
    paths = pruned(legs.links.bs_cell, legs.model.medium.prune_db)
    direct = direct_links(paths, gains.direct, points, _physics(findings), speed_of_light / params.radio.frequency_hz)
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
        remarks=_remarks(findings, reflectors, has_patterns=patterns is not None),
    )
    return result, reflectors, patterns


@dataclass(frozen=True)
class ElementChannels:
    """Complex field gains at the centres of the squares, at the carrier, for a plan's passive surfaces in its order.

    With phases φ, square n receives `direct[donor[s], n] + Σ feed[s] · exp(jφ) · onward[s][n]` from surface s's donor.
    """

    direct: Fields  # [sector, cell], of the traced paths
    number: list[int]  # [surface]: among all the plan's devices, from 1
    donor: list[int]  # [surface]
    elements_m: list[Floats]  # [surface][element, 3]
    feed: list[Fields]  # [surface][element], with the element's gain on both legs and the surface's loss
    onward: list[Fields]  # [surface][cell, element]


def element_channels(findings: Findings, legs: Legs) -> ElementChannels:
    """Return each element's channel, with the physics of the `verify` section."""
    judge = Judge(findings.plan, findings.gains, findings.link, findings.installed, findings.after)
    reflectors, cells_m = _reflectors(findings, legs, judge), findings.layout.cells.position_m
    paths, direct = (
        pruned(legs.links.bs_cell, legs.model.medium.prune_db),
        np.zeros(findings.gains.direct.shape, np.complex64),
    )
    np.add.at(direct, (paths.source, paths.receiver), paths.gain)
    return ElementChannels(
        direct,
        [index + 1 for index in judge.surfaces],
        [each.donor for each in reflectors],
        [each.panel.elements_m for each in reflectors],
        [each.incident for each in reflectors],
        [np.vstack([each.onward(cell, at_m[None]) for cell, at_m in enumerate(cells_m)]) for each in reflectors],
    )


def _physics(findings: Findings, area: float = 1, loss_db: float = 0) -> Physics:
    settings = findings.params.verify
    return Physics(
        spherical=settings.spherical,
        cosine_peak=area * linear(settings.element_gain_dbi) if settings.cosine else None,
        half_space_gain=findings.params.surface.half_space_gain,
        loss_db=loss_db,
    )


def _reflectors(findings: Findings, legs: Legs, judge: Judge) -> list[Reflector]:
    """Give each passive surface the paths in front of it that are within `trace.prune_db` of their link's best."""
    link, medium = findings.link, legs.model.medium
    surfaces = [each for each in device_details(findings) if kind_of(each.device).is_passive]
    if (elements := max((each.device.elements for each in surfaces), default=0)) > _MOST_ELEMENTS:
        raise ParameterError(
            f"The plan has a surface of {elements:,} elements, and `irsplan verify` takes up to {_MOST_ELEMENTS:,}. "
            "Plan with smaller surfaces."
        )
    feeds, onward = (link.law.usable(paths, medium) for paths in (legs.links.bs_site, legs.links.site_cell))

    def in_front(paths: PathTable, away: Floats, azimuth_deg: float) -> PathTable:
        cosine = facing_cosine(away, azimuth_deg)
        merit = paths.power * (cosine if link.law.has_area else cosine > 0)
        least = largest(paths, merit)[paths.source, paths.receiver] / linear(medium.prune_db) * (1 - 1e-12)
        kept = np.flatnonzero((merit > 0) & (merit >= least))
        return paths.take(kept[np.argsort(-merit[kept], kind="stable")])

    reflectors = []
    for index, each in zip(judge.surfaces, surfaces, strict=True):
        assert each.panel and each.donor is not None
        point = traced_point(findings, index)
        own = feeds.take((feeds.source == each.donor) & (feeds.receiver == point)), onward.take(onward.source == point)
        inward = rays_from(in_front(own[0], own[0].arrival, each.azimuth_deg), each.donor)[point]
        reflectors.append(
            Reflector(
                each.panel,
                _physics(findings, each.panel.area, each.device.loss_db),
                [ray.reversed() for ray in inward],
                rays_from(in_front(own[1], own[1].departure, each.azimuth_deg), point),
                each.donor,
                each.device.phase_bits,
                link.occupied_hz / link.frequency_hz * link.law.has_area,
                judge.static_share(index),
            )
        )
    return reflectors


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


def _remarks(findings: Findings, reflectors: Sequence[Reflector], *, has_patterns: bool) -> tuple[str, ...]:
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
    if any(each.static_share is not None for each in reflectors):
        own = "its fixed pattern" if has_patterns else "its planned share of the ideal gain, as no pattern was sought,"
        remarks.append(f"A static panel has {own} in every case.")
    if findings.link.goal_is_rsrp and any(
        (findings.link.beams_of(each.device) or 0) > 1 for each in findings.installed
    ):
        remarks.append("Swept broadcast beams are taken to keep their planned share of the steered gain.")
    return tuple(remarks)
