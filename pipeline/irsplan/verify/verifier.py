"""Put element-level gains into the full link model, and set the result beside what was planned."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from irsplan.planning.plan import Plan
from irsplan.radio.devices import Installed
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import Emission, kind_of
from irsplan.radio.link_budget import LinkBudget, decibels, linear
from irsplan.radio.service import Service, emission, service
from irsplan.verify.powers import CaseGains, DirectLinks
from irsplan.verify.record import SHARE_TOLERANCE, Case
from irsplan.verify.waves import Floats


@dataclass(frozen=True)
class Judge:
    """Judges a plan by its own goal. Devices other than passive surfaces send what was planned."""

    plan: Plan
    gains: Gains
    link: LinkBudget  # with the margin that must be kept
    installed: Sequence[Installed]
    planned: Service  # with the plan's own margin

    @cached_property
    def surfaces(self) -> list[int]:
        """The places in the plan of the devices that are checked."""
        return [index for index, each in enumerate(self.installed) if kind_of(each.device).is_passive]

    @property
    def needed_cells(self) -> int:
        """The plan's target, or what it covers if it has a budget or weights, or misses the target."""
        plan = self.plan
        share = 1 if plan.weighted else plan.required_coverage or 1  # a robust plan's target is only a share
        return min(plan.required_cells or math.ceil(share * plan.cells - SHARE_TOLERANCE), plan.covered_cells)

    @property
    def needed_coverage(self) -> float:
        """The same as a weighted share."""
        plan = self.plan
        return min(plan.required_coverage or 1, plan.coverage) if plan.weighted else self.needed_cells / plan.cells

    def port_mw(self, sector: int) -> float:
        """Return a sector's power."""
        return linear(self.link.transmitters(self.gains)[sector].power_dbm)

    def needed_gain(self, sector: int) -> Floats:
        """Return [cell]: the gain from a sector's port that meets the goal, at the planned interference."""
        planned, goal_db = self.planned, self.link.min_sinr_db
        for_sinr_mw = 0 if goal_db is None else linear(goal_db) * (planned.noise_mw + planned.interference_mw)
        return np.maximum(self.link.threshold_mw, for_sinr_mw) / self.port_mw(sector) / self.link.reception(self.gains)

    def planned_gain(self, index: int) -> Floats:
        """Return [cell]: the gain from its donor's port that the plan counts on a device for."""
        sends, donor = self._emissions[index], self.installed[index].donor
        return sends.sent_mw.item() / self.port_mw(donor) * sends.spread[0]

    def static_share(self, index: int) -> Floats | None:
        """Return [cell]: the share of its focused gain that the plan counts on a static panel for."""
        each = self.installed[index]
        if self.link.beams_of(each.device) != 1:
            return None
        steered = each._replace(device=replace(each.device, beams=None))
        focused = emission(self.gains, replace(self.link, beams=None, bandwidth_hz=1), steered).spread[0]
        return self._emissions[index].spread[0] / np.maximum(focused, 1e-300)

    def without_devices(self, direct: Floats) -> Service:
        """Return the service with these gains [sector, cell]."""
        return service(self._table(direct), self.link)

    def as_planned(self, fits: bool) -> Case:
        """Return the case of the plan's own figures."""
        return self._case(replace(self.planned, link=self.link), fits)

    def case(self, name: str, direct: DirectLinks, gains: CaseGains, fits: bool) -> Case:
        """Judge one way of setting the phases."""
        steers = name != "fixed"
        means = {donor: added.mean(axis=1) for donor, added in gains.by_donor.items()}
        checked = self._service(direct.mean, means, gains.by_surface, steers)
        at_points = [
            self._service(
                point, {donor: added[:, at] for donor, added in gains.by_donor.items()}, gains.by_surface, steers
            )
            for at, point in enumerate(np.moveaxis(direct.at_points, 2, 0))
        ]
        point_coverage = float(np.mean([self._share(each.covered) for each in at_points]))
        # A fixed pattern's gain does not grow as N², which a new plan with a margin would count on.
        margin_db = (
            closing_margin_db(self.planned, checked, self.gains.cell_weight, self.needed_coverage) if steers else None
        )
        return self._case(checked, fits, point_coverage, margin_db)

    @cached_property
    def _emissions(self) -> list[Emission]:
        return [emission(self.gains, self.link, each) for each in self.installed]

    def _table(self, direct: Floats) -> Gains:
        return replace(self.gains, direct=direct)

    def _service(self, direct: Floats, by_donor: dict[int, Floats], by_surface: Floats, steers: bool) -> Service:
        """Each surface takes its share of what its donor's add. A fixed pattern interferes with all that it sends."""
        emissions = list(self._emissions)
        donors = np.array([self.installed[index].donor for index in self.surfaces])
        for index, donor, own in zip(self.surfaces, donors, by_surface, strict=True):
            share = np.divide(own, by_surface[donors == donor].sum(axis=0), out=np.zeros_like(own), where=own > 0)
            planned, spread = emissions[index], (share * by_donor[donor])[None]
            emissions[index] = planned._replace(
                sent_mw=np.full((1, 1), self.port_mw(donor)),
                spread=spread,
                broadcast=spread * planned.broadcast / np.maximum(planned.spread, 1e-300) if steers else spread,
                stray=planned.stray if steers else 1.0,
            )
        return service(self._table(direct), self.link, self.installed, emissions)

    def _share(self, cells: NDArray[np.bool_]) -> float:
        return float(np.average(cells, weights=self.gains.cell_weight))

    def _case(
        self, given: Service, fits: bool, point_coverage: float | None = None, margin_db: float | None = None
    ) -> Case:
        coverage = self._share(given.covered)
        return Case(
            covered_cells=int(given.covered.sum()),
            coverage=coverage,
            point_coverage=point_coverage,
            holds=fits and coverage >= self.needed_coverage - SHARE_TOLERANCE,
            margin_db=margin_db,
            power_dbm=rounded_dbm(given.level_mw),
            spare_db=spare_db(given, self.gains.cell_weight, self.needed_coverage),
        )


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
    clear = checked.headrooms[1:].min(axis=0) >= 1
    lost = planned.covered & ~checked.covered & clear & (checked.power_mw > 0)
    overrated_db = planned.level_dbm[lost] - checked.level_dbm[lost]
    order = np.argsort(overrated_db)
    enough = overrated_db[order][np.cumsum(shares[lost][order]) >= missing]
    margin_db = checked.link.margin_db + enough[0] if enough.size else math.inf
    return math.ceil(round(10 * margin_db, 6)) / 10 if margin_db <= 100 else None


def spare_db(given: Service, weights: Floats, needed_coverage: float) -> float | None:
    """Return by how much every goal could rise while that share stays covered; None if some of it receives nothing."""
    headroom = given.headrooms.min(axis=0)
    order = np.argsort(-headroom)
    last = order[np.argmax(np.cumsum(weights[order]) / weights.sum() >= needed_coverage - SHARE_TOLERANCE)]
    return math.floor(10 * decibels(headroom[last]) + 1e-6) / 10 if headroom[last] > 0 else None


def median_change_db(checked: Floats, planned: Floats, cells: NDArray[np.bool_]) -> float | None:
    """Return the median over some cells of one gain against another; None without cells, or if nothing arrives."""
    ratio = np.median(checked[cells] / planned[cells]) if cells.any() else 0
    return round(float(10 * np.log10(ratio)), 2) + 0.0 if ratio else None


def rounded_dbm(power_mw: Floats) -> tuple[float | None, ...]:
    """Round down to a hundredth of a dB, so that no cell that falls short shows the minimum; None for no link."""
    return tuple(float(np.floor(1000 * np.log10(mw) + 1e-6)) / 100 if mw > 0 else None for mw in power_mw)
