"""Check a plan element by element: the gains at seeded points in every cell, put into the full link model."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from irsplan.arrays import Floats
from irsplan.console import progress, warn
from irsplan.errors import ParameterError, SetupError
from irsplan.files import write_json
from irsplan.layout.model import Cells
from irsplan.layout.obstacles import CLEARANCE_M
from irsplan.machine.threads import in_threads
from irsplan.model.details import DeviceDetails, buried, device_details, misfits
from irsplan.model.findings import Findings
from irsplan.model.model import Model
from irsplan.planning import items
from irsplan.planning.solve import evaluate
from irsplan.radio.kinds import kind_of
from irsplan.radio.laws import Legs, facing_cosine
from irsplan.radio.link_budget import decibels, linear
from irsplan.radio.links import is_kept, link_numbers, pruned
from irsplan.radio.service import Service, emission, service
from irsplan.tracing.paths import PathTable
from irsplan.verify import record, waves
from irsplan.verify.fixed import PatternTask, fixed_patterns
from irsplan.verify.record import CASES, SHARE_TOLERANCE, Case, CheckedSurface, Verification
from irsplan.verify.waves import Fields, Physics, Reflector, rays_from
from irsplan.words import listed
from irsplan.world.model import World

_MOST_ELEMENTS = 1_000_000
_MOST_PATTERNS = 8  # of a surface that sweeps its broadcast beams; a sector has no more below 6 GHz
_SPARE_POINTS = 1024
_DRAWN_BITS = 13  # 8,192 points: more than are kept, even where buildings take much of a cell
_FAINT = 1e-3  # of the gain of a cell's strongest sector
_FINEST_BITS = 5  # finer steps lose under 0.004 dB


def on_site(model: Model, devices: Iterable[Any] | None = None, source: str = "The plan") -> tuple[Findings, Legs]:
    """Return what a check works on: the model's own plan, or any other `devices`, traced where they stand."""
    if devices is None:
        return model.findings(), model.legs()
    found = items.placed(model.scenario, devices, source)
    placed, places = [each for each, _ in found], [place for _, place in found]
    (scenario, installed), (layout, mounting) = model.traced(placed, places), model.placed(placed, places)
    legs = replace(model.route, search=replace(model.route.search, depth=None)).legs(layout, mounting.azimuth_deg)
    gains, plan, sectors = scenario.gains, evaluate(scenario, installed, source), model.inputs.sectors
    return Findings(model.params, model.world, layout, sectors, gains, gains.direct, scenario.link, plan), legs


def write_verification(folder: Path, findings: Findings, legs: Legs) -> Verification:
    """Write the result, its cells and any fixed patterns."""
    check = Check(findings, legs)
    result = check.result()
    record.write_cells(folder / "cells.csv", result, findings.layout.cells)
    if check.patterns:
        record.write_patterns(folder / "patterns.csv", check.surfaces, check.patterns)
    write_json(folder / "verification.json", result.model_dump(mode="json"))
    return result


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
    check, direct = Check(findings, legs), np.zeros(findings.gains.direct.shape, np.complex64)
    paths, reflectors, cells_m = check.direct_paths, check.reflectors, findings.layout.cells.position_m
    np.add.at(direct, (paths.source, paths.receiver), paths.gain)
    return ElementChannels(
        direct,
        [each.number for each in check.surfaces],
        check.donors,
        [each.panel.elements_m for each in reflectors],
        [each.incident for each in reflectors],
        [np.vstack([each.onward(cell)(at_m[None]) for cell, at_m in enumerate(cells_m)]) for each in reflectors],
    )


class _Added(NamedTuple):
    """The power gains that the surfaces add, for one way of setting their phases."""

    by_donor: dict[int, Floats]  # [cell, checked point], of all the surfaces that one sector feeds
    by_surface: Floats  # [surface, cell], the mean of each surface's own link


class Check:
    """Judges a plan by its own goal. Devices other than passive surfaces send what was planned."""

    def __init__(self, findings: Findings, legs: Legs) -> None:
        self.findings, self.settings, self._legs = findings, findings.params.verify, legs
        plan, link, kept_db = findings.plan, findings.link, self.settings.margin_db
        self.link = link if kept_db is None else replace(link, margin_db=kept_db)
        self.surfaces = [each for each in device_details(findings) if kind_of(each.device).is_passive]
        if (elements := max((each.device.elements for each in self.surfaces), default=0)) > _MOST_ELEMENTS:
            raise ParameterError(
                f"The plan has a surface of {elements:,} elements, and `irsplan verify` takes up to "
                f"{_MOST_ELEMENTS:,}. Plan with smaller surfaces."
            )
        self.donors = [each.donor or 0 for each in self.surfaces]
        self.direct_paths = pruned(legs.links.bs_cell, legs.model.medium.prune_db)
        self._feeds = link.law.usable(legs.links.bs_site, legs.model.medium)
        self._onward = link.law.usable(legs.links.site_cell, legs.model.medium)
        self.reflectors = list(map(self._reflector, self.surfaces))
        self._port_mw = link.port_mw(findings.gains)
        self._emissions = [emission(findings.gains, self.link, each) for each in findings.installed]
        # What is needed is the plan's target, or what it covers if it has a budget or misses the target.
        share = 1 if plan.weighted else plan.required_coverage or 1  # a robust plan's target is only a share
        self._cells = min(plan.required_cells or math.ceil(share * plan.cells - SHARE_TOLERANCE), plan.covered_cells)
        self._needed = min(plan.required_coverage or 1, plan.coverage) if plan.weighted else self._cells / plan.cells

    def result(self) -> Verification:
        """Judge every way of setting the phases."""
        findings, link, added = self.findings, self.link, self._added()
        surfaces = tuple(self._checked(place, added) for place in range(len(self.surfaces)))
        fits = not misfits(findings) and not any(each.buried_elements for each in surfaces)
        cases = {"planned": self._judged(replace(findings.after, link=link), fits, None, None)}
        return Verification(
            plan_digest=record.plan_digest(findings),
            settings=self.settings,
            min_power_dbm=link.min_power_dbm,
            needed_cells=self._cells,
            cases=cases | {name: self._case(added[name], name != "fixed", fits) for name in CASES if name in added},
            direct_dbm=_rounded_dbm(service(replace(findings.gains, direct=self._direct[1]), link).power_mw),
            surfaces=surfaces,
            kept_margin_db=link.margin_db,
            needed_coverage=self._needed if findings.plan.weighted else None,
            misfits=tuple(misfits(findings)),
            remarks=self._remarks(),
            spare_is_for_street=findings.plan.goal_is_in_street or findings.plan.robust is not None,
        )

    @cached_property
    def patterns(self) -> list[Floats] | None:
        """[surface][beam, element]: the fixed phases. Without a working TensorFlow, it says so and goes on."""
        if not (self.settings.fixed_patterns and self.surfaces):
            return None
        findings, link, planned, tasks = self.findings, self.link, self.findings.after, []
        unwanted_mw = planned.noise_mw + planned.interference_mw
        for_sinr_mw = 0 if link.min_sinr_db is None else linear(link.min_sinr_db) * unwanted_mw
        need_mw = np.maximum(link.threshold_mw, for_sinr_mw) / link.reception(findings.gains)
        for each, reflector, donor in zip(self.surfaces, self.reflectors, self.donors, strict=True):
            cells = np.flatnonzero(findings.serves[each.number - 1])
            gains = self._direct[1][donor, cells], need_mw[cells] / self._port_mw[donor]
            beams = min(link.beams_of(each.device) or 1, _MOST_PATTERNS) if link.goal_is_rsrp else 1
            tasks.append(PatternTask(reflector, cells, self._points_m[1][cells], *gains, self.settings.seed, beams))
        try:
            return fixed_patterns(tasks)
        except SetupError as error:
            warn(f"{error} The rest of the check goes on.")
            return None

    def _physics(self, area: float = 1, loss_db: float = 0) -> Physics:
        return Physics(
            wave=waves.spherical_wave if self.settings.spherical else waves.plane_wave,
            cosine_peak=area * linear(self.settings.element_gain_dbi) if self.settings.cosine else None,
            half_space_gain=self.findings.params.surface.half_space_gain,
            loss_db=loss_db,
        )

    def _reflector(self, each: DeviceDetails) -> Reflector:
        """Give a surface the paths in front of it that are within `trace.prune_db` of their link's best."""
        assert each.panel and each.donor is not None
        link, prune_db = self.link, self._legs.model.medium.prune_db

        def in_front(paths: PathTable, away: Floats) -> PathTable:
            merit = link.law.merit(paths, facing_cosine(away, each.azimuth_deg))
            kept = np.flatnonzero(is_kept(link_numbers(paths), merit, prune_db))
            return paths.take(kept[np.argsort(-merit[kept], kind="stable")])

        feeds = self._feeds.take((self._feeds.source == each.donor) & (self._feeds.receiver == each.point))
        onward = self._onward.take(self._onward.source == each.point)
        inward = rays_from(in_front(feeds, feeds.arrival), each.donor)[each.point]
        return Reflector(
            each.panel,
            self._physics(each.panel.area, each.device.loss_db),
            [waves.Ray(gain, corners_m[::-1], interactions[::-1]) for gain, corners_m, interactions in inward],
            rays_from(in_front(onward, onward.departure), each.point),
            each.device.phase_bits,
            link.relative_band,
        )

    @cached_property
    def _points_m(self) -> tuple[Floats, Floats]:
        findings, count, seed = self.findings, self.settings.points_per_cell, self.settings.seed
        return cell_points(findings.layout.cells, findings.params.grid.cell_m, findings.world, count=count, seed=seed)

    @cached_property
    def _direct(self) -> tuple[Floats, Floats]:
        """|h|² as [sector, cell, checked point]; and its mean over the spare points, of which deep fading needs many.

        What the plan counts on beyond the paths, such as scattered power, does not fade. Nor does a sector that is too
        weak at a cell to matter there.
        """
        planned, traced, physics = self.findings.gains.direct, self.direct_paths.link_gain(), self._physics()
        at_points, mean = np.repeat(planned[..., None], self.settings.points_per_cell, axis=2), planned.copy()
        matters = (traced > 0) & (planned >= _FAINT * planned.max(axis=0))
        for sector in np.flatnonzero(matters.any(axis=1)).tolist():
            rays = rays_from(self.direct_paths, sector)
            for cell in np.flatnonzero(matters[sector]):
                fields = (physics.direct(rays[cell], at_m[cell], self.link.wavelength_m) for at_m in self._points_m)
                checked, spare = (np.abs(field).astype(np.float64) ** 2 / traced[sector, cell] for field in fields)
                kept = min(planned[sector, cell], traced[sector, cell])
                at_points[sector, cell] += kept * (checked - 1)
                mean[sector, cell] += kept * (spare.mean() - 1)
        return at_points, mean

    def _added(self) -> dict[str, _Added]:
        """Links add in power, as in planning; only for `in_phase` do the ideal amplitudes of one sector's links add."""
        names, direct = ("ideal", "two_bit", "one_bit", "fixed")[: 4 if self.patterns else 3], self._direct[0]
        by_donor = {donor: np.zeros((len(names), *direct.shape[1:])) for donor in self.donors}
        in_phase = {donor: np.sqrt(direct[donor]) for donor in self.donors}
        by_surface = np.zeros((len(names), len(self.surfaces), direct.shape[1]))
        reached = [[cell for cell, rays in enumerate(each.to_cells) if rays] for each in self.reflectors]
        with progress("Element-level channels", sum(map(len, reached)) or 1) as advance:
            for place, (donor, cells) in enumerate(zip(self.donors, reached, strict=True)):
                weights = np.exp(1j * self.patterns[place]).astype(np.complex64) if self.patterns else None
                work = in_threads(partial(self._amplitudes, place, weights), cells)
                for cell, amplitudes in zip(cells, work, strict=True):
                    by_donor[donor][:, cell] += amplitudes**2
                    by_surface[:, place, cell] = np.mean(amplitudes**2, axis=1)
                    in_phase[donor][cell] += amplitudes[0]
                    advance(1)
        cases = {
            name: _Added({donor: gains[case] for donor, gains in by_donor.items()}, by_surface[case])
            for case, name in enumerate(names)
        }
        added = {donor: np.maximum(field**2 - direct[donor], 0) for donor, field in in_phase.items()}
        return cases | {"in_phase": _Added(added, by_surface[0])}

    def _amplitudes(self, place: int, weights: Fields | None, cell: int) -> Floats:
        """Return [case, point]: ideal, 2-bit, 1-bit and, with `weights`, fixed. No case is finer than the hardware."""
        reflector, blocks = self.reflectors[place], []
        own = reflector.phase_bits if reflector.phase_bits and reflector.phase_bits <= _FINEST_BITS else None
        for channels in reflector.cascade(cell)(self._points_m[0][cell]):
            fixed = [] if weights is None else [np.max([np.abs((channels * w).sum(axis=1)) for w in weights], axis=0)]
            blocks.append([*waves.steered_amplitudes(channels, own, min(own or 2, 2), 1), *fixed])
        amplitudes = np.hstack(blocks)
        if self.link.beams_of(self.surfaces[place].device) == 1:  # It has only its pattern, in every case.
            amplitudes[:3] = np.sqrt(self._planned_gain(place)[cell]) if weights is None else amplitudes[3]
        else:
            amplitudes[:3] *= np.sqrt(reflector.band_share(cell))
        return amplitudes

    def _planned_gain(self, place: int, *, broadcast: bool = False) -> Floats:
        """Return [cell]: the gain from its donor's port that the plan counts on a surface for."""
        sends = self._emissions[self.surfaces[place].number - 1]
        spread = sends.broadcast if broadcast else sends.spread
        return np.asarray(sends.sent_mw.item() / self._port_mw[self.donors[place]] * spread[0])

    def _case(self, added: _Added, steers: bool, fits: bool) -> Case:
        """Each surface takes its share of what its donor's add. A fixed pattern interferes with all that it sends."""
        findings, donors, weights = self.findings, np.array(self.donors), self.findings.gains.cell_weight
        shares = added.by_surface / np.maximum((donors[:, None] == donors) @ added.by_surface, 1e-300)

        def served(direct: Floats, by_donor: dict[int, Floats]) -> Service:
            emissions = list(self._emissions)
            for each, donor, share in zip(self.surfaces, self.donors, shares, strict=True):
                planned, spread = emissions[each.number - 1], (share * by_donor[donor])[None]
                emissions[each.number - 1] = planned._replace(
                    sent_mw=np.full((1, 1), self._port_mw[donor]),
                    spread=spread,
                    broadcast=spread * planned.broadcast / np.maximum(planned.spread, 1e-300) if steers else spread,
                    stray=planned.stray if steers else 1.0,
                )
            return service(replace(findings.gains, direct=direct), self.link, findings.installed, emissions)

        checked = served(self._direct[1], {donor: gains.mean(axis=1) for donor, gains in added.by_donor.items()})
        at_points = [
            served(direct, {donor: gains[:, point] for donor, gains in added.by_donor.items()}).covered
            for point, direct in enumerate(np.moveaxis(self._direct[0], 2, 0))
        ]
        # A fixed pattern's gain does not grow as N², which a new plan with a margin would count on.
        margin_db = closing_margin_db(findings.after, checked, weights, self._needed) if steers else None
        return self._judged(checked, fits, float(findings.share_of(np.array(at_points)).mean()), margin_db)

    def _judged(self, given: Service, fits: bool, of_points: float | None, margin_db: float | None) -> Case:
        coverage, least = float(self.findings.share_of(given.covered)), self._needed - SHARE_TOLERANCE
        headroom, weights = given.headrooms.min(axis=0), self.findings.gains.cell_weight
        order = np.argsort(-headroom)
        spare = headroom[order[np.argmax(np.cumsum(weights[order]) / weights.sum() >= least)]]  # the last one needed
        return Case(
            covered_cells=int(given.covered.sum()),
            coverage=coverage,
            point_coverage=of_points,
            holds=fits and coverage >= least,
            margin_db=margin_db,
            power_dbm=_rounded_dbm(given.level_mw),
            spare_db=math.floor(10 * decibels(spare) + 1e-6) / 10 if spare > 0 else None,
        )

    def _checked(self, place: int, added: dict[str, _Added]) -> CheckedSurface:
        each, panel = self.surfaces[place], self.reflectors[place].panel
        served = self.findings.serves[each.number - 1] & (self._planned_gain(place) > 0)

        def change_db(name: str) -> float | None:
            planned = self._planned_gain(place, broadcast=name == "fixed" and self.link.goal_is_rsrp)
            ratio = np.median(added[name].by_surface[place, served] / planned[served]) if served.any() else 0
            return round(float(decibels(ratio)), 2) + 0.0 if ratio else None

        return CheckedSurface(
            site_id=each.site_id,
            elements=len(panel.places),
            buried_elements=int(buried(panel.elements_m, self.findings.world).sum()),
            served_cells=int(served.sum()),
            change_db={name: change_db(name) for name in added if name != "in_phase"},
            number=each.number,
            donor=self.findings.sectors[self.donors[place]].sector_id,
        )

    def _remarks(self) -> tuple[str, ...]:
        kinds = [(kind_of(each.device), each.number) for each in device_details(self.findings)]
        others = [f"{kind.noun} {number}" for kind, number in kinds if not kind.is_passive]
        beams = {self.link.beams_of(each.device) or 0 for each in self.surfaces}
        static = "is taken to send what was planned, as no pattern was sought"
        static = "has its fixed pattern in every case" if self.patterns else static
        has_steps = any(each.device.phase_bits for each in self.surfaces)
        remarks = {
            f"Not checked: {listed(others)}. Only passive surfaces are worked out element by element; every "
            "other device is taken to send what was planned, alike to all points of a cell.": others,
            "A surface whose product has phase steps keeps them, where they are coarser than a case's.": has_steps,
            f"A static panel {static}.": 1 in beams,
            "Swept broadcast beams are taken to keep their planned share of the steered gain. Fixed patterns, one for "
            f"each beam up to {_MOST_PATTERNS}, check that.": self.link.goal_is_rsrp and beams - {0, 1},
        }
        return tuple(remark for remark, applies in remarks.items() if applies)


def cell_points(cells: Cells, cell_m: float, world: World, *, count: int, seed: int) -> tuple[Floats, Floats]:
    """Return two sets [cell, point, 3] outside the buildings: `count` to check, and many spare ones to train on.

    They come from a scrambled Sobol sequence, seeded by row and column; with a `count` of 1, both sets are the centre.
    Points keep their receiver's height above the ground, or its level over a roof.
    """
    from scipy.stats import qmc  # slow to import

    centres_m, outdoors = cells.position_m[:, None], ~cells.on_roof
    if count == 1:
        return centres_m, centres_m
    tree = shapely.STRtree([solid.footprint for solid in world.solids])
    checked_m, spare_m = (np.repeat(centres_m, size, axis=1) for size in (count, _SPARE_POINTS))
    for cell, (x, y, z) in enumerate(cells.position_m):
        rng = np.random.default_rng([seed, cells.row[cell], cells.column[cell]])
        drawn_m = (qmc.Sobol(2, seed=rng).random_base2(_DRAWN_BITS) - 0.5) * cell_m + (x, y)
        for solid in map(world.solids.__getitem__, tree.query(shapely.Point(x, y), "dwithin", cell_m)):
            if solid.base_z_m < z < solid.top_z_m:
                drawn_m = drawn_m[~shapely.contains_xy(solid.footprint.buffer(CLEARANCE_M), *drawn_m.T)]
        if len(drawn_m) > 1:  # Else the cell is a crack between buildings, and its centre stands for it.
            for points_m, half_m in zip((checked_m, spare_m), np.array_split(drawn_m, 2), strict=True):
                points_m[cell, :, :2] = np.resize(half_m, (points_m.shape[1], 2))
    for points_m in checked_m, spare_m:
        points_m[outdoors, :, 2] += world.ground_m(points_m[outdoors]) - world.ground_m(centres_m[outdoors])
    return checked_m, spare_m


def closing_margin_db(planned: Service, checked: Service, weights: Floats, needed_coverage: float) -> float | None:
    """Return the `plan.margin_db` for that share to hold: the plan's own if it does, None if no margin is sure to help.

    A cell that the plan overrates by d dB is safe once it is planned d dB above what the check asks, however near to
    that it now is. So the least d is added that wins back enough of the lost cells, rounded up to 0.1 dB. The margin
    is on the power alone, so it wins back no cell that misses its SINR or its uplink.
    """
    shares = weights / weights.sum()
    missing = needed_coverage - SHARE_TOLERANCE - shares[checked.covered].sum()
    if missing <= 0:
        return planned.link.margin_db
    lost = planned.covered & ~checked.covered & (checked.headrooms[1:].min(axis=0) >= 1) & (checked.power_mw > 0)
    overrated_db = planned.level_dbm[lost] - checked.level_dbm[lost]
    order = np.argsort(overrated_db)
    enough = overrated_db[order][np.cumsum(shares[lost][order]) >= missing]
    margin_db = checked.link.margin_db + enough[0] if enough.size else math.inf
    return math.ceil(round(10 * margin_db, 6)) / 10 if margin_db <= 100 else None


def _rounded_dbm(power_mw: Floats) -> tuple[float | None, ...]:
    """Round down to a hundredth of a dB, so that no cell that falls short shows the minimum; None for no link."""
    return tuple(float(np.floor(1000 * np.log10(mw) + 1e-6)) / 100 if mw > 0 else None for mw in power_mw)
